//! Builds the programs for Android, and the directory that puts them into an AOSP tree.
//! `make android` runs it, and docs/android.md describes the variables that it reads.

#![forbid(unsafe_code)]

mod check;
mod compiler;
mod host;
mod lay_out;
mod linker;
mod models;
mod out;
mod processor;
mod product_mk;
mod program;
mod soong;
mod target;
mod version;

use anyhow::{bail, Context, Result};
use binder_ipc::Escaped;
use compiler::Compiler;
use linker::Linker;
use out::Out;
use program::Program;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use target::Target;

const USAGE: &str = "the commands are `android`, `programs DIR NAME...`, `check DIR`, \
    `cc ARGUMENT...`, `lay-out IMAGE DIR`, `add-boot-files IMAGE DIR`, `services IMAGE` and `links IMAGE`";

fn main() -> ExitCode {
    let arguments = Vec::from_iter(std::env::args_os().skip(1));
    let Err(fault) = run(&arguments) else { return ExitCode::SUCCESS };
    eprintln!("error: {}", Escaped::line(&format!("{fault:#}")));
    ExitCode::from(2)
}

fn run(arguments: &[OsString]) -> Result<()> {
    let (command, arguments) = arguments.split_first().context(USAGE)?;
    let target = || Target::chosen(&host::variable);
    match (command.to_str(), arguments) {
        (Some("android"), []) => make_directory(&target()?),
        (Some("programs"), [directory, names @ ..]) => {
            make_programs(&target()?, directory.as_ref(), names)
        }
        (Some("check"), [directory]) => check::directory(&target()?, directory.as_ref()),
        (Some("cc"), _) => Linker::new(&target()?)?.compile_c(arguments),
        (Some("lay-out"), [image, directory]) => lay_out::run(image.as_ref(), directory.as_ref()),
        (Some("add-boot-files"), [image, copy, properties @ ..]) => models::add_boot_files(
            &models::open(image.as_ref(), properties)?,
            copy.as_ref(),
            properties,
        ),
        (Some("services"), [image, properties @ ..]) => {
            models::print_services(&models::open(image.as_ref(), properties)?)
        }
        (Some("links"), [image, properties @ ..]) => {
            models::print_links(&models::open(image.as_ref(), properties)?)
        }
        _ => bail!(USAGE),
    }
}

fn make_directory(target: &Target) -> Result<()> {
    let default = host::checkout().join("target/android");
    let out = Out::claim(&host::variable("OUT").map_or(default, PathBuf::from))?;
    let mut compiler = Compiler::new(target)?;
    let programs = Program::all_for(target);
    let linked = programs.iter().map(|&program| compiler.link(program));
    let linked = linked.collect::<Result<Vec<_>>>()?;
    out.replace(|directory| {
        linked.iter().try_for_each(|linked| compiler.write(linked, directory))?;
        soong::describe(target, directory)?;
        product_mk::write(target, directory)?;
        check::directory(target, directory)
    })?;
    println!(
        "Built and checked the programs for {target}, in {}.\n\
         That directory belongs in your tree, where OUT=AOSP/vendor/servicemanager would put it.\n\
         Then add this to the product's makefile:\n    \
         $(call inherit-product, vendor/servicemanager/product.mk)",
        out.path().display()
    );
    Ok(())
}

/// The programs alone, for a test or a benchmark.
fn make_programs(target: &Target, directory: &Path, names: &[OsString]) -> Result<()> {
    let mut compiler = Compiler::new(target)?;
    for name in names {
        let program: Program = name.to_string_lossy().parse()?;
        let linked = compiler.link(program)?;
        compiler.write(&linked, directory)?;
        check::program(target, program, directory)?;
    }
    Ok(())
}
