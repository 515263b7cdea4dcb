//! `--gdb`: QEMU's own stub serves the debugger, for a program of any processor.
//!
//! QEMU would listen on every address of the host, so it gets a Unix socket, and a helper relays.
//! The program is started by its own header and not through the linker, since gdb finds its load
//! address and its libraries from there.

use super::gdb_script;
use super::helper::{self, Helped};
use super::layout::{Entries, LINKER};
use super::program::Program;
use super::root::Entry;
use crate::messages::warn;
use anyhow::{Context, Result};
use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

const STUB: &str = "/dev/.shim/gdb";
/// QEMU looks here first for the linker that a program's header names, which a dump may lack.
const LINKER_PREFIX: &str = "/dev/.shim/prefix";
/// QEMU wants it to be executable, and a dump has lost its files' modes.
const COPY: &str = "/dev/.shim/program";
pub const EMULATOR_OPTIONS: [&str; 4] = ["-g", STUB, "-L", LINKER_PREFIX];

pub fn entries(program: &Program) -> Result<Entries> {
    let names = ["system/bin/linker64", "system/bin/bootstrap/linker64"];
    let links = names.map(|name| (Path::new(LINKER_PREFIX).join(name), Entry::Link(LINKER)));
    let mut entries = Entries::from(links);
    entries.push((COPY.into(), Entry::File(std::fs::read(&program.file)?)));
    entries.push((program.real_path.clone(), Entry::Cover(COPY)));
    Ok(entries)
}

/// To be called in the program's root directory, which gdb then reads through /proc.
pub fn listen(port: u16, program: &Program) -> Result<()> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port));
    let listener = listener.with_context(|| format!("cannot listen on port {port}"))?;
    let root = format!("/proc/{}/root", std::process::id());
    let script = gdb_script::write(&root, program, listener.local_addr()?)?;
    helper::start(|program| _ = relay(&listener, &program))?;
    let gdb = if program.machine.is_the_hosts() { "gdb" } else { "gdb-multiarch" };
    warn(format_args!("{} waits for a debugger. Attach with:", program.path.display()));
    warn(format_args!("{gdb} -q -x {root}{script}"));
    Ok(())
}

fn relay(listener: &TcpListener, program: &Helped) -> Option<()> {
    /// QEMU may still be starting.
    const TRIES: u32 = 500;
    program.wait_for(&[listener])?;
    let (mut gdb, _) = listener.accept().ok()?;
    gdb.set_nodelay(true).ok()?;
    let pause = |_: &_| std::thread::sleep(Duration::from_millis(10));
    let mut stub = (0..TRIES).find_map(|_| UnixStream::connect(STUB).inspect_err(pause).ok())?;
    loop {
        match program.wait_for(&[&gdb, &stub])? {
            0 => pass_on(&mut gdb, &mut stub)?,
            _ => pass_on(&mut stub, &mut gdb)?,
        }
    }
}

/// None once either side has gone.
fn pass_on(from: &mut impl Read, to: &mut impl Write) -> Option<()> {
    let mut bytes = [0; 8192];
    let length = from.read(&mut bytes).ok().filter(|&length| length > 0)?;
    to.write_all(&bytes[..length]).ok()
}
