//! Reads the signal and the registers, walks the stack, and prints it as a tombstone has it.

use super::library::{Library, Mapping};
use crate::machine::Machine;
use crate::messages::warn;
use anyhow::{Context, Result};
use binder_ipc::Escaped;
use framehop::aarch64::{CacheAarch64, UnwindRegsAarch64, UnwinderAarch64};
use framehop::x86_64::{CacheX86_64, UnwindRegsX86_64, UnwinderX86_64};
use framehop::{FrameAddress, Module, Unwinder};
use nix::sys::signal::Signal;
use nix::unistd::getppid;
use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

const MOST_FRAMES: usize = 64;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    machine: Machine,
    thread: u64,
    /// The addresses of the handler's `siginfo_t` and `ucontext_t`.
    signal: u64,
    context: u64,
    program: PathBuf,
}

struct Crashed {
    memory: File,
    mappings: Vec<Mapping>,
    /// By the start of the mapping. Only those on the stack are read.
    libraries: HashMap<u64, Library>,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    const UNREADABLE: &str = "the program has crashed, and its memory cannot be read";
    let mut maps = Vec::new();
    let file = std::io::stdout().as_fd().try_clone_to_owned()?;
    File::from(file).read_to_end(&mut maps).context(UNREADABLE)?;
    let mut crashed = Crashed {
        memory: std::io::stdin().as_fd().try_clone_to_owned()?.into(),
        mappings: String::from_utf8_lossy(&maps).lines().filter_map(Mapping::parse).collect(),
        libraries: HashMap::new(),
    };
    warn(crashed.headline(arguments).context(UNREADABLE)?);
    let frames = crashed.frames(arguments).context(UNREADABLE)?;
    let mut text = String::new();
    for (number, &frame) in frames.iter().take(MOST_FRAMES).enumerate() {
        let place = crashed.describe(frame, arguments.machine);
        text += &format!("    #{number:02} pc {}\n", Escaped::line(&place));
    }
    if frames.len() > MOST_FRAMES {
        text += &format!("    Only the first {MOST_FRAMES} frames are shown.\n");
    }
    Ok(std::io::stderr().write_all(text.as_bytes())?)
}

fn word_at(memory: &File, address: u64) -> Option<u64> {
    let mut bytes = [0; 8];
    memory.read_exact_at(&mut bytes, address).ok()?;
    Some(u64::from_le_bytes(bytes))
}

impl Crashed {
    fn headline(&self, arguments: &Arguments) -> Option<String> {
        let Arguments { thread, signal, program, .. } = arguments;
        let [number, code, address] = [0, 8, 16].map(|at| word_at(&self.memory, signal + at));
        let signal = Signal::try_from(number? as i32).ok()?;
        // A signal that a process has sent has no address.
        let is_a_fault = code? as i32 > 0;
        let place = if is_a_fault { format!(" at address {:#x}", address?) } else { String::new() };
        let pid = getppid();
        let program = program.display();
        Some(format!("{program} (pid {pid}, thread {thread}) has crashed with {signal}{place}:"))
    }

    /// The numbers are the registers' places in a `ucontext_t`.
    fn frames(&mut self, arguments: &Arguments) -> Option<Vec<FrameAddress>> {
        let register = |at| word_at(&self.memory, arguments.context + at);
        match arguments.machine {
            Machine::Arm64 => {
                let [fp, lr, sp, pc] = [416, 424, 432, 440].map(register);
                let registers = UnwindRegsAarch64::new(lr?, sp?, fp?);
                let frames = self.first_frames(pc?, lr?);
                Some(self.walk(UnwinderAarch64::new(), CacheAarch64::new(), registers, frames))
            }
            Machine::X86_64 => {
                let [bp, sp, ip] = [120, 160, 168].map(register);
                let frames = self.first_frames(ip?, word_at(&self.memory, sp?).unwrap_or(0));
                let popped = 8 * (frames.len() as u64 - 1);
                let registers = UnwindRegsX86_64::new(frames.last()?.address(), sp? + popped, bp?);
                Some(self.walk(UnwinderX86_64::new(), CacheX86_64::new(), registers, frames))
            }
        }
    }

    /// A call to a bad address has made no frame, so the walk begins with its caller.
    fn first_frames(&mut self, pc: u64, return_address: u64) -> Vec<FrameAddress> {
        let is_astray = self.library_at(pc).is_none();
        let caller = FrameAddress::from_return_address(return_address).filter(|_| is_astray);
        [FrameAddress::InstructionPointer(pc)].into_iter().chain(caller).collect()
    }

    fn walk<U: Unwinder<Module = Module<Vec<u8>>>>(
        &mut self,
        mut unwinder: U,
        mut cache: U::Cache,
        mut registers: U::UnwindRegs,
        mut frames: Vec<FrameAddress>,
    ) -> Vec<FrameAddress> {
        while let Some(&frame) = frames.last().filter(|_| frames.len() <= MOST_FRAMES) {
            let library = self.library_at(frame.address_for_lookup());
            if let Some(module) = library.and_then(|library| library.module.take()) {
                unwinder.add_module(module);
            }
            let mut read = |address| word_at(&self.memory, address).ok_or(());
            let caller = unwinder.unwind_frame(frame, &mut registers, &mut cache, &mut read);
            match caller.ok().flatten().and_then(FrameAddress::from_return_address) {
                Some(caller) => frames.push(caller),
                None => break,
            }
        }
        frames
    }

    fn library_at(&mut self, address: u64) -> Option<&mut Library> {
        let mapping = self.mappings.iter().find(|mapping| mapping.addresses.contains(&address))?;
        Some(self.libraries.entry(mapping.addresses.start).or_insert_with(|| Library::of(mapping)))
    }

    fn describe(&mut self, frame: FrameAddress, machine: Machine) -> String {
        // As in a tombstone, a caller's address is that of its call.
        let address = match machine {
            Machine::Arm64 if frame.is_return_address() => frame.address().saturating_sub(4),
            _ => frame.address_for_lookup(),
        };
        let Some(library) = self.library_at(address) else {
            return format!("{address:016x}  <unknown>");
        };
        let address = address.wrapping_sub(library.base);
        let function = library.function_at(address).map(|name| format!(" ({name})"));
        format!("{address:016x}  {}{}", library.path, function.unwrap_or_default())
    }
}
