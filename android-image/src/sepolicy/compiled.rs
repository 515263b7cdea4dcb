//! Decisions from a compiled policy, made in user space by the host's libsepol.

use super::binary::{Types, MAGIC, MAX_MEBIBYTES};
use super::locations::{cil_files, compiled_file, missing_mapping, type_of, Source};
use super::newer::leave_out_unknown;
use super::sound_rules::leave_out_sound_rules;
use crate::sys::libsepol::{self, Class, Libsepol, Sid};
use crate::{text_file, FileError, Image, Place};
use binder_ipc::report::Permission;
use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

/// libsepol never forgets a label, and callers can make up levels.
const MAX_LABELS: usize = 16_384;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Decision {
    pub is_granted: bool,
    /// An `allow` rule is there, but a constraint overrules it.
    pub is_constrained: bool,
    /// The source's domain is permissive.
    pub is_permissive: bool,
    pub is_audited: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Undecided {
    #[error("the policy does not define the label {0}")]
    Source(String),
    #[error("the policy does not define the label {0}")]
    Target(String),
    #[error("{0}")]
    Other(String),
}

/// libsepol holds one policy for the whole process. This is which, and what was looked up in it.
struct Loaded {
    image: Arc<[u8]>,
    class: Class,
    sids: HashMap<String, Sid>,
}

static LOADED: Mutex<Option<Loaded>> = Mutex::new(None);

#[derive(Debug)]
pub struct Compiled {
    image: Arc<[u8]>,
    types: Types,
    files: Vec<PathBuf>,
    left_out: BTreeSet<String>,
}

impl Compiled {
    /// Takes one compiled policy, or CIL files, or an image.
    pub fn load(paths: &[PathBuf]) -> Result<Compiled, FileError> {
        match paths {
            [] => Compiled::from_files(&[]),
            _ => Compiled::from_source(&Source::named(paths, &Image::at("/".as_ref()))?),
        }
    }

    #[doc(hidden)]
    pub fn from_source(source: &Source) -> Result<Compiled, FileError> {
        match source {
            Source::Image(image) => Compiled::of(image),
            Source::Files(files) => Compiled::from_files(files),
        }
    }

    /// The policy that init would load. If the host cannot read that, the text that it came from.
    pub fn of(image: &Image) -> Result<Compiled, FileError> {
        let text = cil_files(image);
        match compiled_file(image).map(|file| Compiled::from_files(&[file])) {
            Some(loaded) if loaded.is_ok() || text.is_empty() => loaded,
            None if text.is_empty() => {
                let why =
                    "holds neither system/etc/selinux/plat_sepolicy.cil nor a compiled policy";
                Err(FileError::whole(image.source(), why))
            }
            _ => missing_mapping(image).map_or_else(|| Compiled::from_files(&text), Err),
        }
    }

    /// The compiler's objection to these CIL files, if it has one. It is an unread fault if this
    /// host cannot tell.
    pub fn objection(files: &[PathBuf]) -> Option<FileError> {
        let first = files.first()?;
        if let Err(why) = Libsepol::lock() {
            return Some(FileError::unread(first, why));
        }
        let fault = |why| FileError::whole(first, why);
        read_or_compile(files, &mut BTreeSet::new(), leave_out_sound_rules, fault).err()
    }

    fn from_files(files: &[PathBuf]) -> Result<Compiled, FileError> {
        let first = files.first().map_or(Path::new(""), PathBuf::as_path);
        let fault = |why: String| FileError::whole(first, why);
        let mut left_out = BTreeSet::new();
        let image = read_or_compile(files, &mut left_out, |_| {}, fault)?;
        let types = Types::parse(first, &image)?;
        let newest = Libsepol::lock().map_err(fault)?.newest_version();
        if types.version > newest {
            return Err(fault(format!(
                "the policy has version {}, and this host's libsepol reads up to {newest}",
                types.version
            )));
        }
        let policy = Compiled { image: image.into(), types, files: files.into(), left_out };
        policy.with_loaded(|_, _| ()).map_err(fault)?;
        Ok(policy)
    }

    /// The files that it was made from.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// One line that names what the host's libsepol is too old for, if there is any such thing.
    pub fn left_out(&self) -> Option<String> {
        let names = Vec::from_iter(self.left_out.iter().map(String::as_str)).join(", ");
        let why = "left out of the policy, as they are newer than this host's libsepol and do not \
                   bear on Binder";
        (!names.is_empty()).then(|| format!("{why}: {names}"))
    }

    pub fn types(&self) -> &Types {
        &self.types
    }

    fn with_loaded<T>(
        &self,
        act: impl FnOnce(&mut Libsepol, &mut Loaded) -> T,
    ) -> Result<T, String> {
        let mut library = Libsepol::lock()?;
        let mut slot = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
        let loaded = match slot.take().filter(|loaded| Arc::ptr_eq(&loaded.image, &self.image)) {
            Some(loaded) => loaded,
            None => {
                let class = library.load(&self.image)?;
                Loaded { image: self.image.clone(), class, sids: HashMap::new() }
            }
        };
        Ok(act(&mut library, slot.insert(loaded)))
    }

    /// Whether a rule allows this between two types. None if the policy has no such question.
    pub(super) fn has_rule(
        &self,
        [source, target]: [&str; 2],
        class: &str,
        permission: &str,
    ) -> Option<bool> {
        let [source, target] = [format!("u:r:{source}:s0"), format!("u:object_r:{target}:s0")];
        let decision = self.decide_in_class([&source, &target], class, permission)?;
        Some(decision.is_granted || decision.is_constrained)
    }

    /// As [`Self::decide`], for any class. None if the policy has no such question.
    #[doc(hidden)]
    pub fn decide_in_class(
        &self,
        [source, target]: [&str; 2],
        class: &str,
        permission: &str,
    ) -> Option<Decision> {
        let ask = |library: &mut Libsepol, loaded: &mut Loaded| {
            let source = loaded.sid(library, source, Undecided::Source).ok()?;
            let target = loaded.sid(library, target, Undecided::Target).ok()?;
            let (class, bit) = library.permission(class, permission)?;
            library.compute_bit(source, target, class, bit)
        };
        Some(self.decision(source, self.with_loaded(ask).ok()??))
    }

    fn decision(&self, source: &str, answer: libsepol::Answer) -> Decision {
        Decision {
            is_granted: answer.is_granted,
            is_constrained: answer.is_constrained,
            is_permissive: type_of(source).is_some_and(|domain| self.types.is_permissive(domain)),
            is_audited: answer.is_audited,
        }
    }

    pub fn decide(
        &self,
        source: &str,
        target: &str,
        what: Permission,
    ) -> Result<Decision, Undecided> {
        let ask = |library: &mut Libsepol, loaded: &mut Loaded| {
            let source = loaded.sid(library, source, Undecided::Source)?;
            let target = loaded.sid(library, target, Undecided::Target)?;
            let answer = library.compute(source, target, loaded.class, what);
            answer.ok_or_else(|| Undecided::Other("libsepol gives no answer".into()))
        };
        Ok(self.decision(source, self.with_loaded(ask).map_err(Undecided::Other)??))
    }
}

impl Loaded {
    fn sid(
        &mut self,
        library: &mut Libsepol,
        label: &str,
        undefined: fn(String) -> Undecided,
    ) -> Result<Sid, Undecided> {
        if let Some(&sid) = self.sids.get(label) {
            return Ok(sid);
        }
        if self.sids.len() >= MAX_LABELS {
            return Err(Undecided::Other(format!("{MAX_LABELS} labels have been asked about")));
        }
        let sid = library.sid(label).ok_or_else(|| undefined(label.into()))?;
        self.sids.insert(label.into(), sid);
        Ok(sid)
    }
}

fn read_or_compile(
    files: &[PathBuf],
    left_out: &mut BTreeSet<String>,
    shorten: fn(&mut [(String, String)]),
    fault: impl Fn(String) -> FileError,
) -> Result<Vec<u8>, FileError> {
    let mut texts = Vec::new();
    for file in files {
        let bytes = text_file::read_at_most(file, MAX_MEBIBYTES)?;
        match (bytes.starts_with(&MAGIC), files.len()) {
            (true, 1) => return Ok(bytes),
            (true, _) => {
                return Err(FileError::whole(
                    file,
                    "a compiled policy cannot be combined with other policy files",
                ))
            }
            (false, _) => {
                texts.push((Place::whole(file).file, text_file::decode(&bytes).into_owned()))
            }
        }
    }
    for (_, text) in &mut texts {
        leave_out_unknown(text, libsepol::knows_capability, left_out);
    }
    shorten(&mut texts);
    libsepol::compile(&texts).map_err(fault)
}
