//! Raw-ioctl scenarios that the kernel's driver and the shim must answer alike.
//!
//! Each writes down all that it observes. That must equal its file in `$TRANSCRIPTS`, which holds
//! what the kernel gave; the kernel is held to the file as well, on every run.

pub mod basics;
pub mod freezing;
pub mod labels;
pub mod parcels;
pub mod random;
pub mod references;
pub mod threads;

use black_box::client::respond;
use black_box::parcel::{self, data, Cursor, Data};
use black_box::process::{fork, read, until, Forked};
use black_box::raw::{self, Binder, Event, Incoming};
use nix::errno::Errno;
use std::fmt::{Debug, Write};
use std::sync::Mutex;

const DEVICE: &str = "/dev/binder";
/// The calls of the manager that introduces processes to each other.
const PUT: u32 = 1;
const TAKE: u32 = 2;

static TRANSCRIPT: Mutex<String> = Mutex::new(String::new());

fn note(what: &str, seen: impl Debug) {
    writeln!(TRANSCRIPT.lock().unwrap(), "{what}: {seen:?}").unwrap();
}

fn take_transcript() -> String {
    std::mem::take(&mut TRANSCRIPT.lock().unwrap())
}

fn assert_same(kernel: &str, seen: &str) {
    let differs = |(_, (a, b)): &(usize, (&str, &str))| a != b;
    if let Some((line, (wanted, got))) = kernel.lines().zip(seen.lines()).enumerate().find(differs)
    {
        let before = Vec::from_iter(seen.lines().take(line).skip(line.saturating_sub(60)));
        panic!("{}\nkernel: {wanted}\n  here: {got}", before.join("\n"));
    }
    assert_eq!(kernel.lines().count(), seen.lines().count(), "the transcripts differ in length");
}

/// Ends a scenario. With `$RECORD` set, it stores what the kernel gave instead.
fn compare(name: &str) {
    let path = format!("{}/{name}.txt", std::env::var("TRANSCRIPTS").expect("TRANSCRIPTS"));
    if std::env::var_os("RECORD").is_some() && black_box::process::is_on_kernel() {
        return std::fs::write(path, take_transcript()).unwrap();
    }
    assert_same(&read(path), &take_transcript());
}

/// One process, as the driver sees it. Its reads never block.
struct Actor {
    name: &'static str,
    binder: Binder,
    /// What was delivered to it, oldest first.
    received: Vec<Incoming>,
}

impl Actor {
    fn new(name: &'static str, mapping: usize) -> Actor {
        let binder = Binder::open(DEVICE, mapping);
        binder.set_nonblocking(true);
        Actor { name, binder, received: Vec::new() }
    }

    fn looper(name: &'static str) -> Actor {
        let actor = Actor::new(name, 16 << 10);
        actor.binder.write(&data().u32(raw::BC_ENTER_LOOPER));
        actor
    }

    /// One write and one read, noted.
    fn step(&mut self, what: &str, commands: Data) -> Vec<Event> {
        self.step_with(what, commands, 1024)
    }

    fn write(&mut self, what: &str, commands: Data) {
        self.step_with(what, commands, 0);
    }

    fn step_with(&mut self, what: &str, commands: Data, read_size: usize) -> Vec<Event> {
        let done = self.binder.exchange(&commands, read_size);
        let mut seen = Vec::from_iter(done.events.iter().map(|event| self.describe(event)));
        if done.written != commands.bytes.len() {
            seen.push(format!("wrote {} of {}", done.written, commands.bytes.len()));
        }
        seen.extend(done.result.err().map(|errno| format!("{errno:?}")));
        note(&format!("{} {what}", self.name), format_args!("{}", seen.join(", ")));
        for event in &done.events {
            if let Event::Transaction(incoming) | Event::Reply(incoming) = event {
                self.received.push(incoming.clone());
            }
        }
        done.events
    }

    fn read(&mut self) -> Vec<Event> {
        self.step("reads", data())
    }

    /// Sends, and notes what the driver says of the attempt.
    fn send(&mut self, what: &str, handle: u32, flags: u32, parcel: &Data) -> Vec<Event> {
        self.attempt(what, raw::transaction(raw::BC_TRANSACTION, handle, 7, flags, parcel))
    }

    fn attempt(&mut self, what: &str, commands: Data) -> Vec<Event> {
        let events = self.step(what, commands);
        if events.iter().any(|event| {
            matches!(event, Event::FailedReply | Event::DeadReply | Event::FrozenReply)
        }) {
            self.note_error();
        }
        events
    }

    fn note_error(&self) {
        let error = self.binder.ioctl(raw::GET_EXTENDED_ERROR, data().words(&[0; 3])).unwrap();
        let mut error = Cursor(&error.bytes[4..]);
        note("  because", format_args!("{:#x} {:?}", error.u32(), Errno::from_raw(-error.i32())));
    }

    fn reply(&mut self, parcel: &Data) {
        self.attempt("replies", raw::transaction(raw::BC_REPLY, 0, 0, 0, parcel));
    }

    fn acknowledge(&mut self, events: &[Event]) {
        events.iter().for_each(|event| self.binder.write(&raw::acknowledgement(event)));
    }

    fn free_last(&mut self) {
        let buffer = self.received.pop().unwrap().buffer;
        self.write("frees", raw::free(buffer));
    }

    fn base(&self) -> u64 {
        self.binder.mapping.as_ref().unwrap().address
    }

    /// With addresses, pids and descriptor numbers taken out, since those vary.
    fn describe(&self, event: &Event) -> String {
        let (kind, it) = match event {
            Event::Transaction(it) => ("Transaction", it),
            Event::Reply(it) => ("Reply", it),
            other => return format!("{other:x?}"),
        };
        let mut bytes = it.data.bytes.clone();
        for (&at, (kind, value)) in it.data.offsets.iter().zip(it.data.objects()) {
            let value = match kind {
                parcel::FD => value >> 32,
                parcel::PTR => value - self.base(),
                _ => value,
            };
            bytes[at as usize + 8..][..8].copy_from_slice(&value.to_le_bytes());
        }
        let word = |word: &[u8]| word.iter().rev().fold(0u32, |all, &byte| all << 8 | byte as u32);
        let words = Vec::from_iter(bytes.chunks(4).take(40).map(word));
        let pid =
            if it.pid == std::process::id() as i32 { "ours".into() } else { it.pid.to_string() };
        assert_eq!(it.euid, nix::unistd::geteuid().as_raw());
        let Incoming { ptr, cookie, code, flags, .. } = it;
        let at = it.buffer - self.base();
        let size = bytes.len();
        format!(
            "{kind}(to {ptr:x}/{cookie:x} code {code} flags {flags:x} pid {pid} at {at} \
             size {size} {words:x?} objects {:?})",
            it.data.offsets
        )
    }

    /// A call to the manager, not noted. Returns a handle that came back, with one strong count.
    fn ask_manager(&self, code: u32, parcel: &Data) -> Option<u32> {
        let mut commands = raw::transaction(raw::BC_TRANSACTION, 0, code, 0, parcel);
        self.binder.set_nonblocking(false);
        let reply = 'waiting: loop {
            for event in self.binder.talk(&std::mem::take(&mut commands)) {
                match event {
                    Event::Reply(reply) => break 'waiting Some(reply),
                    Event::DeadReply => break 'waiting None,
                    event => self.binder.write(&raw::acknowledgement(&event)),
                }
            }
        };
        self.binder.set_nonblocking(true);
        let reply = reply?;
        let handle = reply.data.objects().pop().map_or(0, |(_, handle)| handle as u32);
        if handle != 0 {
            self.binder.write(&raw::count(raw::BC_ACQUIRE, handle));
        }
        self.binder.write(&raw::free(reply.buffer));
        Some(handle)
    }

    /// Gets the only reference to an object of `owner`'s.
    fn meet_object(&self, owner: &Actor, object: &Data) -> u32 {
        owner.ask_manager(PUT, object);
        let handle = self.ask_manager(TAKE, &data()).unwrap();
        self.ask_manager(raw::PING, &data());
        handle
    }

    fn meet(&self, owner: &Actor, ptr: u64) -> u32 {
        self.meet_object(owner, &data().local(ptr))
    }

    /// Lets go of the device, and waits until the driver has cleaned up.
    fn die(self) {
        note(self.name, format_args!("dies"));
        drop(self);
        // The kernel releases processes later, in one queue: when two more have been, so has this.
        for _ in 0..2 {
            let witness = Actor::looper("");
            let other = Actor::looper("");
            let link = data().u32(raw::BC_REQUEST_DEATH).u32(witness.meet(&other, 1)).u64(0);
            witness.binder.write(&link);
            drop(other);
            until("it is released", || {
                witness.binder.talk(&data()).contains(&Event::DeadBinder(0))
            });
        }
    }
}

/// Starts the manager, which has to be another process. Do this before opening anything.
fn introducer() -> Forked {
    let manager = fork(|| {
        let binder = Binder::open(DEVICE, 16 << 10);
        let mut held = 0;
        let mut given = None;
        binder.become_manager(0);
        std::fs::write("introducer", "").unwrap();
        respond(&binder, |call| {
            given.take().inspect(|&handle| binder.write(&raw::count(raw::BC_RELEASE, handle)));
            match call.code {
                PUT => {
                    held = call.data.objects()[0].1 as u32;
                    binder.write(&raw::count(raw::BC_ACQUIRE, held));
                    (0, data())
                }
                TAKE => (0, data().handle(*given.insert(held))),
                _ => (0, data()),
            }
        })
    });
    until("the manager runs", || std::fs::remove_file("introducer").is_ok());
    manager
}

/// A manager, a client, and a server whose object 0x10 is the client's handle 1.
fn pair() -> (Forked, Actor, Actor) {
    let manager = introducer();
    let client = Actor::looper("client");
    let server = Actor::looper("server");
    assert_eq!(client.meet(&server, 0x10), 1);
    (manager, client, server)
}
