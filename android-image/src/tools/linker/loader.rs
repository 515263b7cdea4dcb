//! Whether a program's libraries, and theirs, are found, and have the symbols that they need.

use super::config::{home_of, LinkerConfig};
use super::namespace::{Namespace, Section, Shared, Width, UNREAD_APEX};
use super::symbols::{SymbolName, Symbols};
use crate::tools::programs::{Presence, ENDINGS_OF_PIECES};
use crate::{read_text, text_file, Image, Needs};
use binder_ipc::Release;
use foldhash::{HashMap, HashSet};
use std::cell::{OnceCell, RefCell};
use std::path::PathBuf;
use std::rc::Rc;

/// Of one program. The largest have some hundreds, and `Needs` gives 1,024 of one file at most.
const MAX_LIBRARIES: usize = 1000;
/// It is in every namespace from the start, whether or not there is a file of its name.
const THE_LINKER: &str = "ld-android.so";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Linking {
    Links,
    Fails(LinkFault),
    /// The image lacks a file, or has a stub in its place.
    Unread(&'static str),
    /// No file would tell.
    Unknown(&'static str),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LinkFault {
    AbsentLibrary(AbsentLibrary),
    /// The first file of that name is for 32 bits and the program for 64, or the reverse.
    OtherWidth {
        file: String,
        needed_by: String,
        width: Width,
    },
    AbsentSymbol {
        symbol: String,
        needed_by: String,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AbsentLibrary {
    pub library: String,
    pub needed_by: String,
    /// Where the program's own libraries belong.
    pub home: String,
    /// Where a file of that name is, out of the linker's reach.
    pub elsewhere: Option<String>,
}

/// A program or a library.
#[derive(Debug)]
struct Elf {
    path: String,
    place: PathBuf,
    needs: Needs,
    symbols: OnceCell<Option<Symbols>>,
}

impl Elf {
    fn read(image: &Image, path: &str) -> Option<Rc<Elf>> {
        let place = image.path(path);
        let needs = Needs::of(&place)?;
        Some(Rc::new(Elf { path: path.into(), place, needs, symbols: OnceCell::new() }))
    }

    fn symbols(&self) -> Option<&Symbols> {
        self.symbols.get_or_init(|| Symbols::of(&self.place)).as_ref()
    }
}

/// What a directory has under a library's name.
#[derive(Clone, Debug)]
enum File {
    /// With where it leads, if it is a symbolic link.
    Elf(Rc<Elf>, Option<String>),
    Stub,
    LinkIntoUnreadApex,
    BrokenLink,
}

#[derive(Debug)]
pub struct Linker {
    config: LinkerConfig,
    listings: RefCell<HashMap<String, HashSet<String>>>,
    files: RefCell<HashMap<String, File>>,
    /// For a library and those that it needs, the symbols that they do not give it.
    left_over: RefCell<HashMap<Vec<*const Elf>, Rc<[SymbolName]>>>,
    has_shims: OnceCell<bool>,
}

impl Linker {
    pub fn new(image: &Image, release: Release) -> Linker {
        Linker {
            config: LinkerConfig::as_of(image, release),
            listings: RefCell::default(),
            files: RefCell::default(),
            left_over: RefCell::default(),
            has_shims: OnceCell::new(),
        }
    }

    /// `program` is its real path on the device.
    pub fn link(&self, image: &Image, program: &str) -> Linking {
        let File::Elf(elf, _) = self.file(image, program) else {
            let is_script = read_text(&image.path(program)).is_ok_and(|it| it.starts_with("#!"));
            return match is_script {
                true => Linking::Unknown("its program is a script"),
                false => Linking::Unread("its program cannot be read as ELF"),
            };
        };
        let width = if elf.needs.is_64_bit { Width::Bits64 } else { Width::Bits32 };
        let section = self.config.section(image, program, width);
        let loaded = vec![Loaded { elf, namespace: &section.own, needed: Vec::new() }];
        let mut process = Process {
            linker: self,
            image,
            section: &section,
            width,
            loaded,
            by_name: HashMap::default(),
            doubt: None,
            has_assumed: false,
        };
        match process.load().and_then(|()| process.bind()) {
            Err(fault) => Linking::Fails(fault),
            Ok(()) => process.doubt.unwrap_or(Linking::Links),
        }
    }

    fn listing<T>(
        &self,
        image: &Image,
        directory: &str,
        read: impl FnOnce(&HashSet<String>) -> T,
    ) -> T {
        let mut listings = self.listings.borrow_mut();
        if !listings.contains_key(directory) {
            let whole = |name: String| match name.rsplit_once('.') {
                Some((whole, ending)) if ENDINGS_OF_PIECES.contains(&ending) => whole.into(),
                _ => name,
            };
            listings.insert(
                directory.into(),
                image.names_in(directory).into_iter().map(whole).collect(),
            );
        }
        read(&listings[directory])
    }

    fn file(&self, image: &Image, path: &str) -> File {
        let read = || {
            let real_path =
                image.real_path(path).unwrap_or_default().to_string_lossy().into_owned();
            let apex = real_path.strip_prefix("/apex/").and_then(|it| it.split('/').next());
            match Elf::read(image, path) {
                Some(elf) => File::Elf(elf, (real_path != path).then_some(real_path)),
                None if Presence::of_file(&image.path(path)) != Presence::Absent => File::Stub,
                None if apex.is_some_and(|it| !image.path(format!("apex/{it}")).is_dir()) => {
                    File::LinkIntoUnreadApex
                }
                None => File::BrokenLink,
            }
        };
        self.files.borrow_mut().entry(path.into()).or_insert_with(read).clone()
    }

    /// Some ROMs build a list of `library|shim` into the linker, which then loads each shim too.
    fn has_shims(&self, image: &Image) -> bool {
        let has_list = |file| {
            let bytes = text_file::read(&image.path(file)).unwrap_or_default();
            let mut after_bars = bytes.split(|&byte| byte == b'|').skip(1);
            after_bars.any(|rest| {
                ["lib", "/system/", "/vendor/"].iter().any(|it| rest.starts_with(it.as_bytes()))
            })
        };
        let linkers =
            ["system/bin/linker", "system/bin/bootstrap/linker", "system/bin/bootstrap/linker64"];
        *self.has_shims.get_or_init(|| linkers.into_iter().any(has_list))
    }
}

struct Loaded<'a> {
    elf: Rc<Elf>,
    namespace: &'a str,
    /// The places among the loaded of those that it needs.
    needed: Vec<usize>,
}

/// What one namespace has of a library.
enum Found {
    Loaded(usize),
    Unread(&'static str),
    Nothing,
}

/// One program, as it is being loaded.
struct Process<'a> {
    linker: &'a Linker,
    image: &'a Image,
    section: &'a Section,
    width: Width,
    /// The program is the first.
    loaded: Vec<Loaded<'a>>,
    by_name: HashMap<(&'a str, String), usize>,
    doubt: Option<Linking>,
    /// Whether a library was taken to be there, so that its symbols are not known.
    has_assumed: bool,
}

impl<'a> Process<'a> {
    /// Breadth first, as the linker does.
    fn load(&mut self) -> Result<(), LinkFault> {
        let mut user = 0;
        while let Some(elf) = self.loaded.get(user).map(|it| it.elf.clone()) {
            for library in elf.needs.libraries.iter().filter(|it| *it != THE_LINKER) {
                let place = self.find(user, library)?;
                self.loaded[user].needed.extend(place);
                if self.loaded.len() > MAX_LIBRARIES {
                    self.doubt = Some(Linking::Unknown("it needs more than 1,000 libraries"));
                    return Ok(());
                }
            }
            user += 1;
        }
        Ok(())
    }

    /// None for one that may be there, and that we cannot read.
    fn find(&mut self, user: usize, library: &str) -> Result<Option<usize>, LinkFault> {
        let own = self.loaded[user].namespace;
        let links = self.section.namespaces.get(own).into_iter().flat_map(|it| &it.links);
        let links = Vec::from_iter(links.filter(|(_, shared)| shared.has(library)));
        let names = Vec::from_iter([own].into_iter().chain(links.iter().map(|it| it.0.as_str())));
        if let Some(&place) = names.iter().find_map(|&it| self.by_name.get(&(it, library.into()))) {
            return Ok(Some(place));
        }
        let mut doubt = None;
        for name in names {
            match self.find_in(name, user, library)? {
                Found::Loaded(place) => return Ok(Some(place)),
                Found::Unread(why) => doubt = doubt.or(Some(why)),
                Found::Nothing => {}
            }
        }
        if links.iter().any(|(_, shared)| matches!(shared, Shared::Assumed(_))) {
            self.has_assumed = true;
            return Ok(None);
        }
        let why = doubt.ok_or_else(|| self.absence(user, library))?;
        self.doubt.get_or_insert(Linking::Unread(why));
        Ok(None)
    }

    fn find_in(&mut self, name: &'a str, user: usize, library: &str) -> Result<Found, LinkFault> {
        let Some(namespace) = self.section.namespaces.get(name) else { return Ok(Found::Nothing) };
        let mut doubt = namespace.doubt.or_else(|| self.lacking_partition(namespace));
        for path in self.candidates(namespace, user, library) {
            match self.linker.file(self.image, &path) {
                File::Elf(_, Some(target)) if !namespace.permits(&target) => {}
                File::Elf(elf, _) => return self.add(elf, name, user, library).map(Found::Loaded),
                File::Stub => return Ok(Found::Unread("a library is a stub")),
                File::LinkIntoUnreadApex => doubt = Some(UNREAD_APEX),
                File::BrokenLink => {}
            }
        }
        Ok(doubt.map_or(Found::Nothing, Found::Unread))
    }

    fn candidates(&self, namespace: &Namespace, user: usize, library: &str) -> Vec<String> {
        if library.contains('/') {
            return vec![library.into()];
        }
        let Elf { path, needs, .. } = &*self.loaded[user].elf;
        let origin = path.rsplit_once('/').map_or("", |(directory, _)| directory);
        let expand = |path: &String| {
            let path = path.replace("${ORIGIN}", origin).replace("$ORIGIN", origin);
            path.replace("${LIB}", self.width.lib()).replace("$LIB", self.width.lib())
        };
        let run_path = Vec::from_iter(needs.run_path.iter().map(expand));
        let directories = run_path.iter().chain(&namespace.directories);
        let holders = directories
            .filter(|it| self.linker.listing(self.image, it, |names| names.contains(library)));
        holders.map(|directory| format!("{directory}/{library}")).collect()
    }

    fn lacking_partition(&self, namespace: &Namespace) -> Option<&'static str> {
        let is_lacking = |partition| {
            let directory = format!("/{partition}/{}", self.width.lib());
            namespace.directories.contains(&directory)
                && self.linker.listing(self.image, &directory, HashSet::is_empty)
        };
        let is_lacking = is_lacking("system") || is_lacking("vendor");
        is_lacking.then_some("the image lacks the directory of its libraries")
    }

    fn add(
        &mut self,
        elf: Rc<Elf>,
        namespace: &'a str,
        user: usize,
        library: &str,
    ) -> Result<usize, LinkFault> {
        if elf.needs.is_64_bit != (self.width == Width::Bits64) {
            let needed_by = self.loaded[user].elf.path.clone();
            return Err(LinkFault::OtherWidth {
                file: elf.path.clone(),
                needed_by,
                width: self.width,
            });
        }
        let place = self.loaded.len();
        for name in [library].into_iter().chain(elf.needs.soname.as_deref()) {
            self.by_name.entry((namespace, name.into())).or_insert(place);
        }
        self.loaded.push(Loaded { elf, namespace, needed: Vec::new() });
        Ok(place)
    }

    fn absence(&self, user: usize, library: &str) -> LinkFault {
        let places = ["system", "system_ext", "product", "vendor", "odm"].into_iter();
        let mut directories = places.flat_map(|it| [format!("/{it}/lib64"), format!("/{it}/lib")]);
        let has_it =
            |directory: &String| self.image.path(format!("{directory}/{library}")).is_file();
        LinkFault::AbsentLibrary(AbsentLibrary {
            library: library.into(),
            needed_by: self.loaded[user].elf.path.clone(),
            home: home_of(&self.loaded[0].elf.path, self.width),
            elsewhere: directories.find(has_it),
        })
    }

    /// Looks for each symbol that is needed, if every library was read.
    fn bind(&mut self) -> Result<(), LinkFault> {
        let uses_bionic = || self.loaded[0].elf.symbols().is_some_and(Symbols::uses_bionic);
        if self.doubt.is_some() || !uses_bionic() {
            return Ok(());
        }
        let all = self.loaded.iter().map(|it| it.elf.symbols()).collect::<Option<Vec<_>>>();
        let Some(all) = all.filter(|_| !self.has_assumed) else {
            self.doubt = Some(Linking::Unread("the symbols of a library cannot be read"));
            return Ok(());
        };
        let absent = |user| Some((user, self.absent_symbol(user, &all)?));
        match (0..all.len()).find_map(absent) {
            Some(_) if self.linker.has_shims(self.image) => {
                self.doubt =
                    Some(Linking::Unknown("a symbol may be in a shim that its linker loads"));
                Ok(())
            }
            Some((user, symbol)) => Err(LinkFault::AbsentSymbol {
                symbol,
                needed_by: self.loaded[user].elf.path.clone(),
            }),
            None => Ok(()),
        }
    }

    /// A library sees the program, its own namespace, and what that takes from others.
    fn absent_symbol(&self, user: usize, all: &[&Symbols]) -> Option<String> {
        let Loaded { namespace, needed, .. } = &self.loaded[user];
        let of = |places: &[usize]| Vec::from_iter(places.iter().map(|&place| all[place]));
        let key = [user].iter().chain(needed).map(|&it| Rc::as_ptr(&self.loaded[it].elf)).collect();
        let mut known = self.linker.left_over.borrow_mut();
        let left_over = known
            .entry(key)
            .or_insert_with(|| Symbols::undefined(&all[user].needed, &of(needed)).into());
        if left_over.is_empty() {
            return None;
        }
        let neighbours =
            self.loaded.iter().enumerate().filter(|(_, it)| it.namespace == *namespace);
        let mut visible = vec![0];
        for (place, neighbour) in neighbours {
            visible.extend([place].iter().chain(&neighbour.needed));
        }
        visible.sort();
        visible.dedup();
        let absent = Symbols::undefined(left_over, &of(&visible));
        absent.first().map(|name| String::from_utf8_lossy(name).into())
    }
}
