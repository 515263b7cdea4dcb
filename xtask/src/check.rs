//! Reads back what was written. A daemon that cannot start is a phone that does not boot.

use crate::linker::{BIONIC, PAGE_SIZE};
use crate::processor::Processor;
use crate::program::Program;
use crate::target::{interpreter, Target};
use crate::{host, soong};
use android_image::Needs;
use anyhow::{ensure, Context, Result};
use object::{Object, ObjectKind, ObjectSegment};
use std::path::Path;

pub fn directory(target: &Target, directory: &Path) -> Result<()> {
    Program::all_for(target).iter().try_for_each(|&each| program(target, each, directory))?;
    let rc = directory.join(soong::rc_file(target, Program::Daemon));
    ensure!(rc.is_file(), "{target} needs {}, which is missing", rc.display());
    Ok(())
}

/// Checks both copies of a program, and that they are one program.
pub fn program(target: &Target, program: Program, directory: &Path) -> Result<()> {
    let examined = |path: &Path| {
        let contents = host::read(&directory.join(path))?;
        let examined = examine(target, program, &contents);
        examined.with_context(|| format!("{} is wrong for {target}", path.display()))
    };
    let name = program.name();
    let stripped = examined(name.as_ref())?;
    let unstripped = examined(&program.unstripped())?;
    ensure!(
        stripped.build_id == unstripped.build_id,
        "the two copies of {name} differ in build id"
    );
    ensure!(stripped.loaded == unstripped.loaded, "the two copies of {name} differ in contents");
    ensure!(unstripped.has_symbols, "unstripped/{name} has no symbols");
    ensure!(!stripped.has_symbols, "{name} is not stripped");
    Ok(())
}

struct Examined {
    build_id: Vec<u8>,
    /// What the dynamic linker maps.
    loaded: Vec<u8>,
    has_symbols: bool,
}

fn examine(target: &Target, program: Program, contents: &[u8]) -> Result<Examined> {
    let file = object::File::parse(contents).context("it is not an ELF file")?;
    let architecture = file.architecture();
    let is_for_processor = Processor::of(architecture) == Some(target.processor);
    ensure!(is_for_processor, "its processor is {architecture:?}");
    ensure!(file.kind() == ObjectKind::Dynamic, "it is not position-independent");

    let wanted = program.dynamic_linker(target).path(target.processor);
    let asked = interpreter(&file).context("it names no dynamic linker")?;
    ensure!(asked == wanted, "it asks for the linker {asked}, and not {wanted}");

    let needed = Needs::of_bytes(contents).context("its libraries cannot be read")?.libraries;
    ensure!(needed.iter().any(|library| library == "libc.so"), "it does not load libc.so");
    let allowed = BIONIC.iter().chain(program.shared_libraries());
    let allowed = Vec::from_iter(allowed.map(|name| format!("{name}.so")));
    for library in needed {
        ensure!(
            allowed.contains(&library),
            "it needs {library}, which Android.bp does not give it"
        );
    }

    let build_id = file.build_id()?.context("it has no build id")?.to_vec();
    let mut loaded = Vec::new();
    for segment in file.segments() {
        ensure!(segment.align() >= PAGE_SIZE, "it cannot be loaded where pages have 16 KiB");
        loaded.extend(segment.data()?);
    }
    // The file's header is mapped too. It tells where the sections are, and stripping moves them.
    let header_size = if file.is_64() { 64 } else { 52 };
    loaded.drain(..header_size.min(loaded.len()));
    Ok(Examined { build_id, loaded, has_symbols: file.symbol_table().is_some() })
}
