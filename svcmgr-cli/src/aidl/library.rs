//! The declarations in a set of files, each file parsed when it is first needed.

use super::index::{self, Index};
use super::syntax::parse;
use super::syntax::tree::{Declaration, Document, MAX_NAME};
use android_image::FileError;
use anyhow::{bail, Result};
use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::rc::Rc;

#[derive(Debug)]
pub struct File {
    pub path: PathBuf,
    pub document: Document,
}

impl File {
    /// The directory in which its package begins.
    fn root(&self) -> &Path {
        let directory = self.path.parent().unwrap_or(&self.path);
        let package = PathBuf::from(self.document.package.replace('.', "/"));
        let depth = if directory.ends_with(&package) { package.iter().count() } else { 0 };
        directory.ancestors().nth(depth).unwrap_or(directory)
    }

    /// The number of a frozen copy, as in `aidl_api/NAME/2`.
    pub fn version(&self) -> Option<u32> {
        self.root().file_name()?.to_str()?.parse().ok()
    }

    /// That of a frozen copy. Where one was frozen again, the last is the one that counts.
    pub fn hash(&self) -> Option<String> {
        let hashes = android_image::read_text(&self.root().join(".hash")).ok()?;
        hashes.split_whitespace().last().map(String::from)
    }
}

/// A declaration, and where it stands.
#[derive(Clone, Debug)]
pub struct Item {
    pub file: Rc<File>,
    /// The index of each declaration on the way to it, from the outermost. Never empty.
    way: Vec<usize>,
}

impl Item {
    fn declarations(&self) -> impl Iterator<Item = &Declaration> {
        let mut level = &self.file.document.declarations;
        self.way.iter().map(move |&index| {
            let declaration = &level[index];
            level = &declaration.nested;
            declaration
        })
    }

    pub fn declaration(&self) -> &Declaration {
        self.declarations().last().expect("the way is never empty")
    }

    pub fn qualified_name(&self) -> String {
        let package = Some(&self.file.document.package).filter(|package| !package.is_empty());
        let parts = package.into_iter().chain(self.declarations().map(|it| &it.name));
        Vec::from_iter(parts.map(String::as_str)).join(".")
    }

    /// Itself, and then each declaration around it.
    pub fn scopes(&self) -> impl Iterator<Item = Item> + '_ {
        let scope = |length| Item { file: self.file.clone(), way: self.way[..length].into() };
        (1..=self.way.len()).rev().map(scope)
    }

    /// Follows a dotted name down from the declaration at `way`, or from the top of the file.
    fn descend(file: &Rc<File>, way: &[usize], name: &str) -> Option<Item> {
        let mut way = way.to_vec();
        let mut level =
            way.iter().fold(&file.document.declarations, |level, &at| &level[at].nested);
        let mut rest = Some(name);
        while let Some(name) = rest {
            // `parcelable Outer.Inner;` has a dot in its own name, so the longest is tried first.
            let dots = name.rmatch_indices('.').map(|(at, _)| at).filter(|&at| at <= MAX_NAME);
            let shorter = dots.map(|at| (&name[..at], Some(&name[at + 1..])));
            let mut splits = std::iter::once((name, None)).chain(shorter);
            let (index, after) =
                splits.find_map(|(first, after)| Some((level.position(first)?, after)))?;
            rest = after;
            way.push(index);
            level = &level[index].nested;
        }
        Some(Item { file: file.clone(), way })
    }

    pub fn all_in(file: &Rc<File>) -> Vec<Item> {
        let top = 0..file.document.declarations.len();
        let mut items =
            Vec::from_iter(top.map(|index| Item { file: file.clone(), way: vec![index] }));
        let mut done = 0;
        while let Some(outer) = items.get(done).cloned() {
            for index in 0..outer.declaration().nested.len() {
                let mut inner = outer.clone();
                inner.way.push(index);
                items.push(inner);
            }
            done += 1;
        }
        items
    }

    fn in_file(file: &Rc<File>, qualified: &str) -> Option<Item> {
        let name = match file.document.package.as_str() {
            "" => qualified,
            package => qualified.strip_prefix(package)?.strip_prefix('.')?,
        };
        Item::descend(file, &[], name)
    }
}

#[derive(Debug)]
pub struct Library {
    index: Index,
    files: RefCell<HashMap<PathBuf, Result<Rc<File>, FileError>>>,
    /// The choices that were made between files that differ.
    notes: RefCell<BTreeSet<String>>,
}

impl Library {
    pub fn open(paths: &[PathBuf]) -> Result<Library> {
        let index = index::build(paths)?;
        if index.is_empty() {
            bail!("there is no .aidl file in {}", listed(paths.iter().map(PathBuf::as_path)));
        }
        Ok(Library { index, files: RefCell::default(), notes: RefCell::default() })
    }

    pub fn take_notes(&self) -> BTreeSet<String> {
        self.notes.take()
    }

    fn load(&self, path: &Path) -> Result<Rc<File>, FileError> {
        let read = || {
            let text = android_image::read_text(path)?;
            let document =
                parse(&text).map_err(|it| FileError::at(path, it.line as u32, it.message))?;
            Ok(Rc::new(File { path: path.into(), document }))
        };
        self.files.borrow_mut().entry(path.into()).or_insert_with(read).clone()
    }

    /// Every file, for a check of them all.
    pub fn load_all(&self) -> Vec<Result<Rc<File>, FileError>> {
        let paths = BTreeSet::from_iter(self.index.values().flatten());
        paths.into_iter().map(|path| self.load(path)).collect()
    }

    /// Each declaration of that name, and the fault of each file that may hold another.
    pub fn find_all(&self, qualified: &str) -> (Vec<Item>, Vec<FileError>) {
        let mut items = Vec::new();
        let mut faults = Vec::new();
        let mut expected = PathBuf::new();
        for stem in qualified.split('.') {
            expected.push(stem);
            let paths = self.index.get(stem).map_or(&[][..], Vec::as_slice);
            let is_in_place = |path: &Path| path.with_extension("").ends_with(&expected);
            let has_usual_layout = paths.iter().any(|path| is_in_place(path));
            for path in paths {
                match self.load(path) {
                    Ok(file) => items.extend(Item::in_file(&file, qualified)),
                    Err(fault) if is_in_place(path) || !has_usual_layout => faults.push(fault),
                    Err(_) => {}
                }
            }
        }
        (items, faults)
    }

    /// Interfaces whose file is not named after their descriptor. This reads every file.
    pub fn search(&self, descriptor: &str) -> Vec<Item> {
        let stem = descriptor.rsplit('.').next().unwrap_or(descriptor);
        let mentions =
            |path: &&PathBuf| android_image::read_text(path).is_ok_and(|it| it.contains(stem));
        let mut items = Vec::new();
        for path in self.index.values().flatten().filter(mentions) {
            let Ok(file) = self.load(path) else { continue };
            let mut declarations = file.document.declarations.iter();
            let renamed = declarations
                .position(|it| it.annotations.descriptor.as_deref() == Some(descriptor));
            let renamed = renamed.map(|index| Item { file: file.clone(), way: vec![index] });
            items.extend(renamed.or_else(|| Item::in_file(&file, descriptor)));
        }
        items.sort_by(|a, b| a.file.path.cmp(&b.file.path));
        items
    }

    /// What `name` means inside `scope`.
    pub fn look_up(&self, scope: &Item, name: &str) -> Result<Item> {
        let file = &scope.file;
        let mut ways = (0..=scope.way.len()).rev().map(|length| &scope.way[..length]);
        if let Some(item) = ways.find_map(|way| Item::descend(file, way, name)) {
            return Ok(item);
        }
        let (first, rest) = name.split_at(name.find('.').unwrap_or(name.len()));
        let imports = &file.document.imports;
        if let Some(index) = imports.position(first) {
            return self.import(file, &format!("{}{rest}", imports[index]));
        }
        let in_package = self.import(file, &format!("{}.{name}", file.document.package));
        in_package.or_else(|_| self.import(file, name))
    }

    fn import(&self, importer: &Rc<File>, qualified: &str) -> Result<Item> {
        if let Some(item) = Item::in_file(importer, qualified) {
            return Ok(item);
        }
        let (mut items, faults) = self.find_all(qualified);
        if let Some(item) = items.iter().find(|item| item.file.root() == importer.root()) {
            return Ok(item.clone());
        }
        // Another version must not stand in for a broken file of the importer's own.
        let own_fault = faults.iter().find(|fault| fault.file.starts_with(importer.root()));
        if let Some(fault) = own_fault.or(faults.first().filter(|_| items.is_empty())) {
            bail!("{fault}");
        }
        items.sort_by_key(|item| item.file.version().unwrap_or(u32::MAX));
        let Some(newest) = items.last() else { bail!("no .aidl file declares {qualified}") };
        if items.iter().all(|item| item.declaration() == newest.declaration()) {
            return Ok(newest.clone());
        }
        if items.iter().all(|item| item.file.version().is_none()) {
            let paths = listed(items.iter().map(|item| item.file.path.as_path()));
            bail!("these files differ on {qualified}: {paths}");
        }
        // Versions only add to a type, so the newest can read them all.
        let root = newest.file.root().display();
        self.notes
            .borrow_mut()
            .insert(format!("where an import has several versions, the one in {root} is used"));
        Ok(newest.clone())
    }
}

pub fn listed<'a>(paths: impl Iterator<Item = &'a Path>) -> String {
    Vec::from_iter(paths.map(Path::to_string_lossy)).join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_name_is_found() {
        let document = parse("package p; interface I { parcelable A.B; }").unwrap();
        let file = Rc::new(File { path: "I.aidl".into(), document });
        let found = |name: &str| Item::in_file(&file, name).map(|item| item.qualified_name());
        assert_eq!(found("p.I.A.B").as_deref(), Some("p.I.A.B"));
        for name in ["p.", "p.I.", "p.I.A", &format!("p.I{}", ".a".repeat(100_000))] {
            assert_eq!(found(name), None);
        }
    }
}
