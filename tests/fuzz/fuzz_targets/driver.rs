//! Any commands from three processes of two threads each. When all have gone, nothing may be left.
#![no_main]

use arbitrary::Arbitrary;
use binder_ipc::abi::*;
use binder_ipc::{Pid, Uid};
use binder_shim::driver::{ContextId, Driver, Host, Outcome, ProcessId, ThreadId, Wait};
use std::collections::HashMap;
use std::os::fd::{OwnedFd, RawFd};

const MAPPING: u64 = 4096;
/// Places in a program's memory.
const COMMANDS: usize = 64;
const DATA: usize = 512;
const OFFSETS: usize = 1024;
const READ: usize = 1536;

#[derive(Arbitrary, Debug)]
enum Step {
    Send {
        is_reply: bool,
        handle: u8,
        flags: u8,
        objects: [Option<[u8; 5]>; 4],
        extra: u8,
        skew: u8,
    },
    Command {
        which: u8,
        first: u8,
        second: u8,
    },
    Bytes([u8; 24]),
    Ioctl {
        which: u8,
        argument: u8,
    },
    Interrupt,
    Unmap,
    Reopen,
}

struct Memory(Vec<u8>);

impl Memory {
    fn put(&mut self, at: usize, words: &[u64]) {
        let bytes = Vec::from_iter(words.iter().flat_map(|word| word.to_ne_bytes()));
        self.0[at..][..bytes.len()].copy_from_slice(&bytes);
    }

    /// Returns the bytes of the data and of the offsets.
    fn put_objects(&mut self, objects: &[Option<[u8; 5]>], skew: u8) -> [u64; 2] {
        let mut size = 8;
        let mut count = 0;
        for [kind, a, b, c, d] in objects.iter().flatten().map(|it| it.map(u64::from)) {
            let head = |kind: u32, flags: u64| u64::from(kind) | flags << 32;
            let binders = [
                BINDER_TYPE_BINDER,
                BINDER_TYPE_WEAK_BINDER,
                BINDER_TYPE_HANDLE,
                BINDER_TYPE_WEAK_HANDLE,
            ];
            let words = match kind % 7 {
                4 => vec![head(BINDER_TYPE_FD, 0), a, 0],
                5 => vec![head(BINDER_TYPE_FDA, 0), a, b % 4, c],
                6 => vec![head(BINDER_TYPE_PTR, a & 1), 16 * a, b, c % 4, d],
                kind => vec![head(binders[kind as usize], b << 5), a % 4, c / 250],
            };
            self.put(DATA + size, &words);
            self.put(OFFSETS + 8 * count, &[size as u64 + u64::from(skew.saturating_sub(240))]);
            size += 8 * words.len();
            count += 1;
        }
        [size as u64, 8 * count as u64]
    }
}

impl Host for Memory {
    fn read(&mut self, address: u64, into: &mut [u8]) -> usize {
        let rest = self.0.get(address as usize..).unwrap_or_default();
        let length = rest.len().min(into.len());
        into[..length].copy_from_slice(&rest[..length]);
        length
    }

    fn write(&mut self, parts: &[(u64, &[u8])]) -> bool {
        parts.iter().all(|&(address, bytes)| {
            let place = self.0.get_mut(address as usize..).and_then(|it| it.get_mut(..bytes.len()));
            place.map(|place| place.copy_from_slice(bytes)).is_some()
        })
    }

    fn fill(&mut self, offset: u64, bytes: &[u8]) {
        assert!(offset + bytes.len() as u64 <= MAPPING);
    }

    fn euid(&mut self) -> Uid {
        Uid(0)
    }

    fn is_nonblocking(&mut self) -> bool {
        self.0[READ - 1] != 0
    }

    fn copy_descriptor(&mut self, fd: RawFd) -> Option<OwnedFd> {
        (fd < 200).then(|| std::fs::File::open("/dev/null").unwrap().into())
    }

    fn install_descriptor(&mut self, _: &OwnedFd) -> Option<RawFd> {
        (self.0[READ - 2] == 0).then_some(3)
    }

    fn close_descriptor(&mut self, _: RawFd) {}
}

fn commands(step: &Step, memory: &mut Memory) -> Vec<u8> {
    let encode = |code: u32, words: &[u64]| {
        let argument = words.iter().flat_map(|word| word.to_ne_bytes()).take(argument_size(code));
        code.to_ne_bytes().into_iter().chain(argument).collect()
    };
    match *step {
        Step::Send { is_reply, handle, flags, ref objects, extra, skew } => {
            let [size, offsets] = memory.put_objects(objects, skew);
            let head = [u64::from(handle % 4), 0, u64::from(flags) << 32, 0];
            let rest = [size, offsets, DATA as u64, OFFSETS as u64, 4 * u64::from(extra)];
            encode(
                if is_reply { BC_REPLY_SG } else { BC_TRANSACTION_SG },
                &[&head[..], &rest].concat(),
            )
        }
        Step::Command { which, first, second } => {
            let codes = [
                BC_INCREFS,
                BC_ACQUIRE,
                BC_RELEASE,
                BC_DECREFS,
                BC_INCREFS_DONE,
                BC_ACQUIRE_DONE,
                BC_REGISTER_LOOPER,
                BC_ENTER_LOOPER,
                BC_REQUEST_DEATH_NOTIFICATION,
                BC_CLEAR_DEATH_NOTIFICATION,
                BC_DEAD_BINDER_DONE,
                BC_REQUEST_FREEZE_NOTIFICATION,
                BC_CLEAR_FREEZE_NOTIFICATION,
                BC_FREEZE_NOTIFICATION_DONE,
            ];
            match codes.get(usize::from(which % 17)) {
                Some(&code) => encode(code, &[u64::from(first % 4), u64::from(second % 2)]),
                None => encode(BC_FREE_BUFFER, &[8 * u64::from(first)]),
            }
        }
        Step::Bytes(bytes) => bytes.into(),
        _ => Vec::new(),
    }
}

fn open(driver: &mut Driver, index: usize) -> ProcessId {
    let process = driver.open(ContextId(0), Pid(index as i32));
    driver.map(process, 0, MAPPING);
    process
}

libfuzzer_sys::fuzz_target!(|steps: Vec<(u8, Step)>| {
    let mut driver = Driver::default();
    let mut memory = Memory(vec![0; 2048]);
    driver.start_tracing();
    let mut processes = [0, 1, 2].map(|index| open(&mut driver, index));
    let mut parked: HashMap<ThreadId, Wait> = HashMap::new();
    for (who, step) in steps {
        let index = usize::from(who & 3) % 3;
        let thread = ThreadId { process: processes[index], tid: Pid(i32::from(who >> 2 & 1)) };
        (memory.0[READ - 1], memory.0[READ - 2]) = (who & 8, u8::from(who >= 240));
        let outcome = match (&step, parked.remove(&thread)) {
            (Step::Reopen, _) => {
                parked.retain(|other, _| other.process != thread.process);
                driver.release(thread.process);
                processes[index] = open(&mut driver, index);
                None
            }
            (Step::Interrupt, Some(wait)) => Some(driver.interrupt(wait, &mut memory)),
            (Step::Unmap, Some(_)) => {
                // It was killed while it waited.
                driver.release_thread(thread);
                None
            }
            (Step::Unmap, None) => {
                driver.unmap(thread.process);
                None
            }
            (_, Some(wait)) => Some(driver.cut_short(wait, &mut memory)),
            (&Step::Ioctl { which, argument }, None) => {
                let requests = [
                    BINDER_SET_CONTEXT_MGR,
                    BINDER_SET_CONTEXT_MGR_EXT,
                    BINDER_THREAD_EXIT,
                    BINDER_SET_MAX_THREADS,
                    BINDER_GET_NODE_INFO_FOR_REF,
                    BINDER_GET_NODE_DEBUG_INFO,
                    BINDER_FREEZE,
                    BINDER_GET_FROZEN_INFO,
                    BINDER_ENABLE_ONEWAY_SPAM_DETECTION,
                ];
                let argument = u64::from(argument);
                memory.put(0, &[(argument % 4) | ((argument & 4) << 38), argument / 64, 0]);
                Some(driver.ioctl(thread, requests[usize::from(which % 9)], 0, &mut memory))
            }
            (_, None) => {
                let commands = commands(&step, &mut memory);
                memory.0[COMMANDS..][..commands.len()].copy_from_slice(&commands);
                let read_size = [0, 256, 256, 80][usize::from(who >> 4 & 3)];
                memory.put(
                    0,
                    &[commands.len() as u64, 0, COMMANDS as u64, read_size, 0, READ as u64],
                );
                Some(driver.ioctl(thread, BINDER_WRITE_READ, 0, &mut memory))
            }
        };
        if let Some(Outcome::Blocked(wait)) = outcome {
            parked.insert(thread, wait);
        }
        while let Some(thread) = driver.next_woken() {
            let outcome = parked.remove(&thread).map(|wait| driver.resume(wait, &mut memory));
            if let Some(Outcome::Blocked(wait)) = outcome {
                parked.insert(thread, wait);
            }
        }
        while let Some(process) = driver.next_changed() {
            driver.is_readable(process);
        }
    }
    processes.into_iter().for_each(|process| driver.release(process));
    assert!(driver.is_empty(), "{driver:#?}");
});
