//! Where one program's linker looks.

use std::collections::{BTreeMap, BTreeSet};

pub type Names = BTreeSet<String>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Width {
    Bits32,
    Bits64,
}

impl Width {
    /// The name of the directories that hold its libraries.
    pub fn lib(self) -> &'static str {
        match self {
            Width::Bits32 => "lib",
            Width::Bits64 => "lib64",
        }
    }
}

/// Which libraries a link lets through.
#[derive(Clone, Debug)]
pub enum Shared {
    All,
    Only(Names),
    /// The image has no list. These are taken to be there even if they are not found.
    Assumed(Names),
    /// The image has no list, and this says which may be on it.
    Like(fn(&str) -> bool),
}

impl Shared {
    pub fn has(&self, library: &str) -> bool {
        match self {
            Shared::All => true,
            Shared::Only(names) | Shared::Assumed(names) => names.contains(library),
            Shared::Like(may_be) => may_be(library),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Namespace {
    pub directories: Vec<String>,
    /// Where else a symbolic link in those may lead. If this is empty, it may lead anywhere.
    pub permitted: Vec<String>,
    /// In order, the name of another namespace and what it is asked for.
    pub links: Vec<(String, Shared)>,
    /// Why a library's absence from its directories would prove nothing.
    pub doubt: Option<&'static str>,
}

impl Namespace {
    pub fn link(&mut self, other: &str, shared: Shared) {
        self.links.push((other.into(), shared));
    }

    pub fn permits(&self, file: &str) -> bool {
        let is_below = |directory: &String| std::path::Path::new(file).starts_with(directory);
        self.permitted.is_empty() || self.permitted.iter().chain(&self.directories).any(is_below)
    }
}

/// The namespaces of the programs of one partition, or of one APEX.
#[derive(Clone, Debug, Default)]
pub struct Section {
    /// The name of the program's own namespace.
    pub own: String,
    pub namespaces: BTreeMap<String, Namespace>,
}

/// The name that a section other than the system's own has for the system's namespace.
pub const SYSTEM: &str = "system";

/// Bionic goes with the linker. /system has links to it, which a dump may have lost, and a copy
/// for the time before its APEX is mounted.
pub fn bionic_directories(width: Width) -> [String; 2] {
    let lib = width.lib();
    [format!("/apex/com.android.runtime/{lib}/bionic"), format!("/system/{lib}/bootstrap")]
}

pub const UNREAD_APEX: &str = "a library is in an APEX that is not read";
pub const UNREAD_VNDK: &str = "the VNDK is a stub, or is not in the image";
