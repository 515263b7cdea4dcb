//! The library that is loaded into the program, built from `preload.c` when it is first needed.

use crate::filter::EMULATED_IOCTL;
use crate::machine::Machine;
use anyhow::{ensure, Context, Result};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

const SOURCE: &str = include_str!("preload.c");
const ADVICE: &str =
    "`exec` builds a small library at its first use: install the packages clang and lld";

pub fn library(machine: Machine, is_emulated: bool) -> Result<Vec<u8>> {
    let mut options = vec![format!("--target={}-linux-android29", machine.name())];
    // There is no library to hold them.
    options.extend((machine == Machine::Arm64).then(|| "-mno-outline-atomics".into()));
    options.extend(is_emulated.then(|| format!("-DEMULATED_IOCTL={EMULATED_IOCTL}")));
    let mut hasher = DefaultHasher::new();
    (SOURCE, &options).hash(&mut hasher);
    let kept = cache_directory().map(|it| it.join(format!("{:016x}.so", hasher.finish())));
    if let Some(library) = kept.as_ref().and_then(|file| std::fs::read(file).ok()) {
        return Ok(library);
    }
    let library = compile(&options)?;
    if let Some(file) = kept {
        // Without a cache it is built each time.
        let draft = file.with_extension(std::process::id().to_string());
        let _ = std::fs::write(&draft, &library).and_then(|()| std::fs::rename(&draft, file));
    }
    Ok(library)
}

fn cache_directory() -> Option<PathBuf> {
    let directory = android_unpack::cache_directory().ok()?.join("preload");
    std::fs::create_dir_all(&directory).ok().map(|()| directory)
}

fn compile(options: &[String]) -> Result<Vec<u8>> {
    let fixed = "-O2 -w -fPIC -ffreestanding -fno-stack-protector -nostdlib -shared -fuse-ld=lld -x c - -o -";
    let mut clang = Command::new("clang");
    clang.args(options).args(fixed.split(' '));
    let mut child = clang.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().context(ADVICE)?;
    child.stdin.take().context(ADVICE)?.write_all(SOURCE.as_bytes()).context(ADVICE)?;
    let output = child.wait_with_output()?;
    ensure!(output.status.success() && !output.stdout.is_empty(), "clang failed; {ADVICE}");
    Ok(output.stdout)
}
