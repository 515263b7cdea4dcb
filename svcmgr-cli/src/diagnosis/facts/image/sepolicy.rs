//! What can be told of a policy without compiling it. Each answer is None where nothing can.

use android_image::sepolicy::{self, Access, Cil, Class, Party, Source, Types, Vocabulary};
use android_image::{FileError, Image};
use std::cell::{OnceCell, RefCell};
use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;

/// A type that the policy has, or one that a fix would declare with these attributes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Type {
    pub name: String,
    pub attributes: Vec<&'static str>,
}

impl Type {
    pub fn existing(name: &str) -> Type {
        Type { name: name.into(), attributes: Vec::new() }
    }

    pub fn is_new(&self) -> bool {
        !self.attributes.is_empty()
    }

    pub fn party(&self) -> Party<'_> {
        Party { name: &self.name, attributes: &self.attributes }
    }
}

#[derive(Debug, Default)]
pub struct Policy {
    cil: Option<Cil>,
    types: Option<Types>,
    #[cfg(not(target_os = "android"))]
    compiled: OnceCell<Option<sepolicy::Compiled>>,
    domains: OnceCell<Vec<String>>,
    /// For each attribute that was asked about, the places in `domains` of those that have it.
    members: RefCell<HashMap<String, Vec<usize>>>,
    pub files: Vec<PathBuf>,
    pub fault: Option<FileError>,
}

impl Policy {
    /// `paths` are a compiled policy, CIL or images; with none, the image's own files are read.
    pub fn read(image: &Image, paths: &[PathBuf]) -> Policy {
        let files = match Source::named(paths, image) {
            Ok(Source::Files(files)) => files,
            Ok(Source::Image(image)) => Some(sepolicy::cil_files(&image))
                .filter(|text| !text.is_empty())
                .unwrap_or_else(|| Vec::from_iter(sepolicy::compiled_file(&image))),
            Err(fault) => return Policy { fault: Some(fault), ..Policy::default() },
        };
        let mut policy = Policy { files, ..Policy::default() };
        policy.fault = policy.read_files().err();
        policy
    }

    fn read_files(&mut self) -> Result<(), FileError> {
        match &self.files[..] {
            [] => {}
            [file] if sepolicy::is_compiled(file) => self.types = Some(Types::read(file)?),
            files => self.cil = Some(Cil::read(files)?),
        }
        Ok(())
    }

    /// The text that a compiled policy came from still has its `neverallow` rules.
    #[cfg(not(target_os = "android"))]
    pub fn with_text_of(mut self, image: &Image) -> Policy {
        let files = sepolicy::cil_files(image);
        if self.cil.is_none() && !files.is_empty() {
            self.cil = Cil::read(&files).ok();
        }
        self
    }

    /// Whether init would load a policy that is older than this text.
    #[cfg(not(target_os = "android"))]
    pub fn staleness(&self, image: &Image) -> Option<sepolicy::Staleness> {
        sepolicy::staleness(image, self.cil.as_ref()?)
    }

    /// Why the kernel would not take a context, whatever its type.
    pub fn objection(&self, context: &str) -> Option<String> {
        self.whole_text().map_or(&Vocabulary::default(), Cil::vocabulary).objection(context)
    }

    pub fn has_permission(&self, class: &str, permission: &str) -> Option<bool> {
        Some(self.cil.as_ref()?.vocabulary().has_permission(class, permission))
    }

    pub fn whole_text(&self) -> Option<&Cil> {
        self.cil.as_ref().filter(|cil| cil.is_whole() && self.types.is_none())
    }

    pub fn knows_types(&self) -> bool {
        self.types.is_some() || self.whole_text().is_some()
    }

    pub fn has_type(&self, name: &str) -> Option<bool> {
        let compiled = self.types.as_ref().map(|types| types.has_type(name));
        compiled.or_else(|| Some(self.whole_text()?.has_type(name)))
    }

    pub fn types(&self) -> impl Iterator<Item = &str> {
        let compiled = self.types.iter().flat_map(Types::types);
        compiled.chain(self.whole_text().into_iter().flat_map(Cil::types))
    }

    pub fn domain_of(&self, program_type: &str) -> Option<&str> {
        self.cil.as_ref()?.domain_of(program_type)
    }

    pub fn has_attribute(&self, name: &str) -> Option<bool> {
        Some(self.cil.as_ref()?.has_attribute(name))
    }

    pub fn is_in(&self, name: &str, attribute: &str) -> bool {
        self.cil.as_ref().is_some_and(|cil| cil.is_in(name, attribute))
    }

    /// Whether the domain would get through: by a rule, or by being permissive.
    pub fn lets(&self, domain: Party, access: Access, target: Party) -> Option<bool> {
        match self.whole_text() {
            // The kernel does not check a class that the policy lacks.
            Some(cil) if access.0 == Class::Binder && !cil.has_class(Class::Binder) => Some(true),
            Some(cil) => Some(cil.grants(domain, target, access) || cil.is_permissive(domain.name)),
            None => self.ask_libsepol(domain.name, access, target.name),
        }
    }

    #[cfg(not(target_os = "android"))]
    fn ask_libsepol(&self, domain: &str, access: Access, target: &str) -> Option<bool> {
        self.types.as_ref()?;
        let mut permissions = binder_ipc::report::Permission::ALL.into_iter();
        let what = permissions.find(|it| access == (Class::ServiceManager, it.name()))?;
        let policy = self.compiled.get_or_init(|| sepolicy::Compiled::load(&self.files).ok());
        let source = format!("u:r:{domain}:s0");
        let target = format!("u:object_r:{target}:s0");
        let decision = policy.as_ref()?.decide(&source, &target, what).ok()?;
        Some(decision.is_granted || decision.is_permissive)
    }

    #[cfg(target_os = "android")]
    fn ask_libsepol(&self, _: &str, _: Access, _: &str) -> Option<bool> {
        None
    }

    /// A permission of the class `binder` that the domain lacks on the other, if it can be told.
    pub fn lacks_for_calls(&self, domain: Party, other: &str) -> Option<Option<&'static str>> {
        self.has_type(other).filter(|&is_known| is_known)?;
        for permission in ["call", "transfer"] {
            if !self.lets(domain, (Class::Binder, permission), other.into())? {
                return Some(Some(permission));
            }
        }
        Some(None)
    }

    /// Where a `neverallow` bars the rule that would allow this.
    pub fn bars(&self, domain: Party, access: Access, target: Party) -> Option<&str> {
        self.cil.as_ref()?.bars(domain, target, access)
    }

    /// The types and attributes that the rules name.
    pub fn holders(&self, access: Access, target: &str) -> Vec<&str> {
        self.cil.as_ref().map(|cil| cil.named_holders(target, access)).unwrap_or_default()
    }

    /// Every domain that a rule gives this to.
    pub fn domains_with(&self, access: Access, target: &str) -> Vec<&str> {
        let Some(cil) = &self.cil else { return Vec::new() };
        let list = || cil.types().filter(|it| cil.is_in(it, "domain")).map(String::from).collect();
        let domains = self.domains.get_or_init(list);
        let mut members = self.members.borrow_mut();
        let mut places = BTreeSet::<usize>::new();
        for holder in cil.named_holders(target, access) {
            let is_type = cil.has_type(holder);
            let is_member = |it: &String| it == holder || !is_type && cil.is_in(it, holder);
            let find = || (0..domains.len()).filter(|&at| is_member(&domains[at])).collect();
            places.extend(&*members.entry(holder.into()).or_insert_with(find));
        }
        places.into_iter().map(|at| domains[at].as_str()).collect()
    }
}
