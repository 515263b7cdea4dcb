//! The programs that are built, and what each must ask of the device.

use crate::target::{DynamicLinker, Kind, Target};
use anyhow::{Context, Result};
use std::path::{Path, PathBuf};
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Program {
    Daemon,
    VendorDaemon,
    Svcmgr,
    /// Only `make bench-android` wants it.
    Meter,
}

impl Program {
    pub const SHIPPED: [Program; 3] = [Program::Daemon, Program::VendorDaemon, Program::Svcmgr];

    pub fn all_for(target: &Target) -> &'static [Program] {
        match target.kind {
            Kind::System { .. } => &Program::SHIPPED,
            Kind::Recovery => &[Program::Daemon, Program::Svcmgr],
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Program::Daemon => "servicemanager",
            Program::VendorDaemon => "vndservicemanager",
            Program::Svcmgr => "svcmgr",
            Program::Meter => "meter",
        }
    }

    /// The file as it was linked, from the directory's top. Soong strips and installs this one.
    pub fn unstripped(self) -> PathBuf {
        Path::new("unstripped").join(self.name())
    }

    pub fn is_daemon(self) -> bool {
        matches!(self, Program::Daemon | Program::VendorDaemon)
    }

    pub fn package(self) -> &'static str {
        match self {
            Program::VendorDaemon => Program::Daemon.name(),
            _ => self.name(),
        }
    }

    pub fn dynamic_linker(self, target: &Target) -> DynamicLinker {
        match (self, target.kind) {
            (Program::Daemon, Kind::System { daemon_linker, .. }) => daemon_linker,
            _ => DynamicLinker::Usual,
        }
    }

    /// What it may need beside bionic, which Soong gives to every module.
    pub fn shared_libraries(self) -> &'static [&'static str] {
        if self.is_daemon() {
            &["liblog"]
        } else {
            &[]
        }
    }
}

impl FromStr for Program {
    type Err = anyhow::Error;

    fn from_str(name: &str) -> Result<Program> {
        let mut all = Program::SHIPPED.into_iter().chain([Program::Meter]);
        all.find(|program| program.name() == name).with_context(|| format!("{name} is no program"))
    }
}
