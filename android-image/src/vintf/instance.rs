//! One declared instance of a HAL.

use std::path::PathBuf;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    Device,
    Framework,
}

impl Side {
    pub fn name(self) -> &'static str {
        match self {
            Side::Device => "device",
            Side::Framework => "framework",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Instance {
    /// `package.IFoo/instance`, or `package/instance` for a native HAL.
    pub name: String,
    pub side: Side,
    pub file: PathBuf,
    pub line: u32,
    pub updatable_via_apex: Option<String>,
    pub accessor: Option<String>,
    pub connection: Option<(String, u16)>,
    /// Served only inside a virtual machine, so it does not count as declared here.
    pub vm_only: bool,
}

impl Instance {
    /// A native HAL's package has no dot.
    pub fn is_aidl(&self) -> bool {
        self.name.split('/').next().is_some_and(|interface| interface.contains('.'))
    }
}
