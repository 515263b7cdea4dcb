//! Compiles a program with Cargo, links it once, and makes its stripped copy from that file.

use crate::host;
use crate::linker::Linker;
use crate::processor::Processor;
use crate::program::Program;
use crate::target::Target;
use anyhow::{bail, Context, Result};
use std::ffi::OsString;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

/// Rust's ready-made library makes the daemon much larger, mostly for backtraces that it never
/// prints. So the library is compiled too, which takes options that are not stable yet.
const BUILD_STD: [&str; 4] = [
    "-Zbuild-std=std,panic_abort",
    "-Zbuild-std-features=optimize_for_size",
    "-Ztrim-paths",
    "--config=profile.android.trim-paths=true",
];

/// Repeated code becomes a function, but only if that saves more than the function's unwind entry
/// costs. It takes 4% off the daemon for arm64. These options are not stable either.
const OUTLINE: [&str; 2] =
    ["-Cllvm-args=-enable-machine-outliner=always", "-Cllvm-args=-outliner-benefit-threshold=36"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Std {
    Source,
    Prebuilt,
}

pub struct Compiler<'t> {
    target: &'t Target,
    linker: Linker,
    /// Where `cargo` and `rustc` are. Empty for the user's own, which are on the search path.
    toolchain: PathBuf,
    std: Std,
}

/// Held in memory, since Cargo writes both daemons to one path.
pub struct Linked {
    program: Program,
    contents: Vec<u8>,
}

impl<'t> Compiler<'t> {
    pub fn new(target: &'t Target) -> Result<Compiler<'t>> {
        let std = match host::variable("STD") {
            None => Std::Source,
            Some(value) if value == "source" => Std::Source,
            Some(value) if value == "prebuilt" => Std::Prebuilt,
            Some(value) => bail!("STD is source or prebuilt, not {}", value.to_string_lossy()),
        };
        let linker = Linker::new(target)?;
        let toolchain = toolchain_for(target.processor.rust_target())?;
        let compiler = Compiler { target, linker, toolchain, std };
        if std == Std::Source && !compiler.has_source() {
            // If this fails, so does the first attempt to compile, which says so.
            host::succeeds("rustup", &["component", "add", "rust-src"]);
        }
        Ok(compiler)
    }

    fn has_source(&self) -> bool {
        let sysroot = host::run(Command::new(self.toolchain.join("rustc")).arg("--print=sysroot"));
        sysroot.is_ok_and(|it| Path::new(&it).join("lib/rustlib/src/rust/library").is_dir())
    }

    pub fn link(&mut self, program: Program) -> Result<Linked> {
        let mut messages = host::run(&mut self.cargo(program));
        if messages.is_err() && self.std == Std::Source {
            eprintln!(
                "Cannot compile with Rust's library from source (rust-src). \
                 Using the ready-made one, which is larger."
            );
            self.std = Std::Prebuilt;
            messages = host::run(&mut self.cargo(program));
        }
        let messages = messages.with_context(|| format!("{} does not build", program.name()))?;
        let path = messages.lines().rev().find_map(|line| {
            let message: serde_json::Value = serde_json::from_str(line).ok()?;
            message["executable"].as_str().map(PathBuf::from)
        });
        let path = path.context("Cargo did not say where it put the program")?;
        Ok(Linked { program, contents: host::read(&path)? })
    }

    fn cargo(&self, program: Program) -> Command {
        let mut cargo = Command::new(self.toolchain.join("cargo"));
        cargo.current_dir(host::checkout());
        if self.toolchain != Path::new("") {
            cargo.env("RUSTC", self.toolchain.join("rustc"));
        }
        if self.std == Std::Source {
            cargo.env("RUSTC_BOOTSTRAP", "1").args(BUILD_STD);
        }
        cargo.args(["rustc", "--locked", "--message-format=json-render-diagnostics"]);
        cargo.arg("--profile").arg(host::variable("PROFILE").unwrap_or(OsString::from("android")));
        cargo.args(["--target", self.target.processor.rust_target()]);
        cargo.arg("--target-dir").arg(&self.linker.work);
        cargo.args(["--package", program.package(), "--bin", program.package()]);
        if program.is_daemon() && host::variable("HEAP").is_none_or(|heap| heap != "bionic") {
            cargo.arg("--features=small-heap");
        }
        let dynamic_linker = program.dynamic_linker(self.target).path(self.target.processor);
        cargo.args(["--", "-Cstrip=none"]).args(self.linker.rustc_options(&dynamic_linker));
        if self.std == Std::Source && self.target.processor == Processor::Arm64 {
            cargo.args(OUTLINE);
        }
        cargo
    }

    /// Writes both copies of the program.
    pub fn write(&self, linked: &Linked, directory: &Path) -> Result<()> {
        let unstripped = directory.join(linked.program.unstripped());
        host::write(&unstripped, &linked.contents)?;
        fs::set_permissions(&unstripped, Permissions::from_mode(0o755))?;
        self.linker.strip(&unstripped, &directory.join(linked.program.name()))
    }
}

fn toolchain_for(rust_target: &str) -> Result<PathBuf> {
    let mut rustc = Command::new("rustc");
    let library = host::run(rustc.args(["--print=target-libdir", "--target", rust_target]))?;
    if Path::new(&library).is_dir() || host::succeeds("rustup", &["target", "add", rust_target]) {
        return Ok(PathBuf::new());
    }
    let oldest = concat!(env!("CARGO_PKG_RUST_VERSION"), ".0");
    eprintln!(
        "This Rust has no {rust_target} library, and rustup cannot add it. Using Rust {oldest}."
    );
    let mut install = Command::new(host::checkout().join("scripts/toolchain"));
    host::run(install.args([oldest, rust_target])).map(PathBuf::from)
}
