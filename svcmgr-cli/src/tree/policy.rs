//! What can be told of a policy without compiling it. Each answer is None where nothing can.

use android_image::sepolicy::{self, Cil, Types};
use android_image::{Contents, FileError, Image};
use binder_ipc::report::Permission;
use std::path::PathBuf;

#[derive(Debug, Default)]
pub struct Policy {
    cil: Option<Cil>,
    types: Option<Types>,
    #[cfg(not(target_os = "android"))]
    compiled: std::cell::OnceCell<Option<sepolicy::Compiled>>,
    pub files: Vec<PathBuf>,
    pub fault: Option<FileError>,
}

impl Policy {
    /// `files` are a compiled policy or CIL; with none, the image's own are read.
    pub fn read(image: &Image, files: &[PathBuf]) -> Policy {
        let mut files = match files {
            [other] if other.is_dir() || android_image::is_packed(other) => {
                return match Image::open(other, Contents::Configuration) {
                    Ok(other) => Policy::read(&other, &[]),
                    Err(fault) => Policy { fault: Some(fault), ..Policy::default() },
                }
            }
            [] => sepolicy::cil_files(image),
            files => files.to_vec(),
        };
        if files.is_empty() {
            files.extend(sepolicy::compiled_file(image));
        }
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

    fn whole_text(&self) -> Option<&Cil> {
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

    /// Whether the text has a rule for it.
    pub fn grants(&self, domain: &str, what: Permission, target: &str) -> bool {
        self.cil.as_ref().is_some_and(|cil| cil.allows(domain, target, what))
    }

    /// Whether the domain would get through: by a rule, or by being permissive.
    pub fn lets(&self, domain: &str, what: Permission, target: &str) -> Option<bool> {
        match self.whole_text() {
            Some(cil) => Some(cil.allows(domain, target, what) || cil.is_permissive(domain)),
            None => self.ask_libsepol(domain, what, target),
        }
    }

    #[cfg(not(target_os = "android"))]
    fn ask_libsepol(&self, domain: &str, what: Permission, target: &str) -> Option<bool> {
        self.types.as_ref()?;
        let policy = self.compiled.get_or_init(|| sepolicy::Compiled::load(&self.files).ok());
        let source = format!("u:r:{domain}:s0");
        let target = format!("u:object_r:{target}:s0");
        let decision = policy.as_ref()?.decide(&source, &target, what).ok()?;
        Some(decision.is_granted || decision.is_permissive)
    }

    #[cfg(target_os = "android")]
    fn ask_libsepol(&self, _: &str, _: Permission, _: &str) -> Option<bool> {
        None
    }

    /// Where a `neverallow` bars the rule that would allow this.
    pub fn forbids(&self, domain: &str, what: Permission, target: &str) -> Option<&str> {
        self.cil.as_ref()?.forbids(domain, target, what)
    }

    pub fn holders(&self, what: Permission, target: &str) -> Vec<&str> {
        self.cil.as_ref().map(|cil| cil.holders(target, what)).unwrap_or_default()
    }
}
