//! The processors that the programs are built for.

use anyhow::{bail, Result};
use object::Architecture;
use std::fmt;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Processor {
    Arm64,
    X86_64,
    Arm,
}

impl Processor {
    pub fn of(architecture: Architecture) -> Option<Processor> {
        match architecture {
            Architecture::Aarch64 => Some(Processor::Arm64),
            Architecture::X86_64 => Some(Processor::X86_64),
            Architecture::Arm => Some(Processor::Arm),
            _ => None,
        }
    }

    pub fn rust_target(self) -> &'static str {
        match self {
            Processor::Arm64 => "aarch64-linux-android",
            Processor::X86_64 => "x86_64-linux-android",
            Processor::Arm => "armv7-linux-androideabi",
        }
    }

    /// What follows `lib` and `linker` in a path.
    pub fn suffix(self) -> &'static str {
        match self {
            Processor::Arm64 | Processor::X86_64 => "64",
            Processor::Arm => "",
        }
    }
}

/// As a tree's `TARGET_ARCH` has it.
impl fmt::Display for Processor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Processor::Arm64 => "arm64",
            Processor::X86_64 => "x86_64",
            Processor::Arm => "arm",
        })
    }
}

impl FromStr for Processor {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Processor> {
        match text {
            "arm64" | "aarch64" | "arm64-v8a" => Ok(Processor::Arm64),
            "x86_64" | "x86-64" | "amd64" => Ok(Processor::X86_64),
            "arm" | "armv7" | "armeabi-v7a" => Ok(Processor::Arm),
            _ => bail!("the processors are arm64, x86_64 and arm"),
        }
    }
}
