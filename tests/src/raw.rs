//! The driver's interface with nothing in between. The numbers are those of the ABI header.

use crate::parcel::{data, Cursor, Data};
use crate::sys::{self, Mapping};
use nix::errno::Errno;
use nix::fcntl::{fcntl, FcntlArg, OFlag};
use nix::poll::{poll, PollFd, PollFlags};
use std::fs::File;
use std::os::fd::AsFd;

pub const WRITE_READ: u32 = 0xc030_6201;
pub const SET_MAX_THREADS: u32 = 0x4004_6205;
pub const SET_CONTEXT_MGR: u32 = 0x4004_6207;
pub const THREAD_EXIT: u32 = 0x4004_6208;
pub const VERSION: u32 = 0xc004_6209;
pub const GET_NODE_DEBUG_INFO: u32 = 0xc018_620b;
pub const GET_NODE_INFO_FOR_REF: u32 = 0xc018_620c;
pub const SET_CONTEXT_MGR_EXT: u32 = 0x4018_620d;
pub const FREEZE: u32 = 0x400c_620e;
pub const GET_FROZEN_INFO: u32 = 0xc00c_620f;
pub const DETECT_SPAM: u32 = 0x4004_6210;
pub const CTL_ADD: u32 = 0xc108_6201;
pub const GET_EXTENDED_ERROR: u32 = 0xc00c_6211;

pub const BC_TRANSACTION: u32 = 0x4040_6300;
pub const BC_REPLY: u32 = 0x4040_6301;
pub const BC_FREE_BUFFER: u32 = 0x4008_6303;
pub const BC_INCREFS: u32 = 0x4004_6304;
pub const BC_ACQUIRE: u32 = 0x4004_6305;
pub const BC_RELEASE: u32 = 0x4004_6306;
pub const BC_DECREFS: u32 = 0x4004_6307;
pub const BC_INCREFS_DONE: u32 = 0x4010_6308;
pub const BC_ACQUIRE_DONE: u32 = 0x4010_6309;
pub const BC_REGISTER_LOOPER: u32 = 0x630b;
pub const BC_ENTER_LOOPER: u32 = 0x630c;
pub const BC_EXIT_LOOPER: u32 = 0x630d;
pub const BC_REQUEST_DEATH: u32 = 0x400c_630e;
pub const BC_CLEAR_DEATH: u32 = 0x400c_630f;
pub const BC_DEAD_BINDER_DONE: u32 = 0x4008_6310;
pub const BC_TRANSACTION_SG: u32 = 0x4048_6311;
pub const BC_REPLY_SG: u32 = 0x4048_6312;
pub const BC_REQUEST_FREEZE: u32 = 0x400c_6313;
pub const BC_CLEAR_FREEZE: u32 = 0x400c_6314;
pub const BC_FREEZE_DONE: u32 = 0x4008_6315;

pub const ONE_WAY: u32 = 1;
pub const STATUS_CODE: u32 = 8;
pub const ACCEPT_FDS: u32 = 0x10;
pub const UPDATE: u32 = 0x40;
pub const WANTS_LABELS: u32 = 0x1000;
pub const PING: u32 = 0x5f50_4e47;
pub const INTERFACE: u32 = 0x5f4e_5446;
pub const DUMP: u32 = 0x5f44_4d50;

/// A delivered transaction or reply.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Incoming {
    pub ptr: u64,
    pub cookie: u64,
    pub code: u32,
    pub flags: u32,
    pub pid: i32,
    pub euid: u32,
    pub buffer: u64,
    pub data: Data,
    /// The sender's label, and how far from the start of the buffer it is.
    pub label: Option<(u64, String)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    Transaction(Incoming),
    Reply(Incoming),
    Complete,
    DeadReply,
    FailedReply,
    Increfs(u64, u64),
    Acquire(u64, u64),
    Release(u64, u64),
    Decrefs(u64, u64),
    SpawnLooper,
    DeadBinder(u64),
    ClearDone(u64),
    FrozenReply,
    PendingFrozen,
    SpamSuspect,
    FrozenBinder(u64, bool),
    FreezeClearDone(u64),
}

/// `parcel` must outlive the command.
pub fn transaction(command: u32, handle: u32, code: u32, flags: u32, parcel: &Data) -> Data {
    // The sender's fields are forged: no driver may believe them.
    let header = data().u32(command).u64(handle.into()).u64(0).u32(code).u32(flags).i32(1).u32(7);
    let sizes = header.u64(parcel.bytes.len() as u64).u64(8 * parcel.offsets.len() as u64);
    sizes.u64(parcel.bytes.as_ptr() as u64).u64(parcel.offsets.as_ptr() as u64)
}

pub fn free(buffer: u64) -> Data {
    data().u32(BC_FREE_BUFFER).u64(buffer)
}

pub fn count(command: u32, handle: u32) -> Data {
    data().u32(command).u32(handle)
}

/// What a well-behaved program answers to a request for a reference.
pub fn acknowledgement(event: &Event) -> Data {
    match *event {
        Event::Increfs(ptr, cookie) => data().u32(BC_INCREFS_DONE).u64(ptr).u64(cookie),
        Event::Acquire(ptr, cookie) => data().u32(BC_ACQUIRE_DONE).u64(ptr).u64(cookie),
        _ => data(),
    }
}

#[derive(Debug)]
pub struct Exchange {
    pub result: nix::Result<()>,
    pub written: usize,
    pub events: Vec<Event>,
}

/// One open of a device, which to the driver is one process.
#[derive(Debug)]
pub struct Binder {
    pub file: File,
    pub mapping: Option<Mapping>,
}

impl Binder {
    pub fn open_unmapped(path: &str) -> Binder {
        let file = File::options().read(true).write(true).open(path);
        Binder { file: file.unwrap_or_else(|error| panic!("{path}: {error}")), mapping: None }
    }

    pub fn open(path: &str, size: usize) -> Binder {
        let mut binder = Binder::open_unmapped(path);
        binder.mapping = Some(Mapping::new(binder.file.as_fd(), size, libc::PROT_READ).unwrap());
        // Ends this thread's special first read.
        assert_eq!(binder.ioctl(VERSION, data().u32(0)), Ok(data().u32(8)));
        binder
    }

    pub fn set_nonblocking(&self, nonblocking: bool) {
        let flags = if nonblocking { OFlag::O_NONBLOCK } else { OFlag::empty() };
        fcntl(&self.file, FcntlArg::F_SETFL(flags)).unwrap();
    }

    pub fn ioctl(&self, request: u32, mut argument: Data) -> nix::Result<Data> {
        sys::ioctl(self.file.as_fd(), request, argument.bytes.as_mut_ptr() as u64)?;
        Ok(argument)
    }

    /// Waits out an earlier manager, whose claim the kernel drops a moment after its death.
    pub fn become_manager(&self, flags: u32) {
        let node = || data().u32(0).u32(flags).u64(0).u64(0);
        crate::process::until("handle 0 is free", || {
            self.ioctl(SET_CONTEXT_MGR_EXT, node()).is_ok()
        });
    }

    pub fn is_readable(&self, millis: u16) -> bool {
        poll(&mut [PollFd::new(self.file.as_fd(), PollFlags::POLLIN)], millis) == Ok(1)
    }

    /// One `BINDER_WRITE_READ`.
    pub fn exchange(&self, write: &Data, read_size: usize) -> Exchange {
        let mut read = [0u8; 1024];
        let mut argument = [write.bytes.len() as u64, 0, write.bytes.as_ptr() as u64, 0, 0, 0];
        (argument[3], argument[5]) = (read_size.min(1024) as u64, read.as_mut_ptr() as u64);
        let result = sys::ioctl(self.file.as_fd(), WRITE_READ, argument.as_mut_ptr() as u64);
        let mut stream = Cursor(&read[..argument[4] as usize]);
        let mut events = Vec::new();
        while !stream.0.is_empty() {
            events.extend(self.event(&mut stream));
        }
        Exchange { result, written: argument[1] as usize, events }
    }

    pub fn write(&self, commands: &Data) {
        let done = self.exchange(commands, 0);
        assert_eq!((done.result, done.written), (Ok(()), commands.bytes.len()));
    }

    /// Writes and reads, through any signal.
    pub fn talk(&self, commands: &Data) -> Vec<Event> {
        let done = self.exchange(commands, 1024);
        match done.result {
            Err(Errno::EINTR) => self.talk(&data().raw(&commands.bytes[done.written..])),
            Ok(()) | Err(Errno::EAGAIN) => done.events,
            Err(errno) => panic!("BINDER_WRITE_READ: {errno}"),
        }
    }

    fn event(&self, stream: &mut Cursor) -> Option<Event> {
        Some(match stream.u32() {
            0x8040_7202 => Event::Transaction(self.incoming(stream)),
            0x8048_7202 => {
                let incoming = self.incoming(stream);
                let address = stream.u64();
                let byte = |at| self.mapping.as_ref().unwrap().view(at, 1)[0] as char;
                let text = (address..).map(byte).take_while(|&it| it != '\0').collect();
                let label = Some((address - incoming.buffer, text));
                Event::Transaction(Incoming { label, ..incoming })
            }
            0x8040_7203 => Event::Reply(self.incoming(stream)),
            0x7205 => Event::DeadReply,
            0x7206 => Event::Complete,
            0x8010_7207 => Event::Increfs(stream.u64(), stream.u64()),
            0x8010_7208 => Event::Acquire(stream.u64(), stream.u64()),
            0x8010_7209 => Event::Release(stream.u64(), stream.u64()),
            0x8010_720a => Event::Decrefs(stream.u64(), stream.u64()),
            0x720c => return None,
            0x720d => Event::SpawnLooper,
            0x8008_720f => Event::DeadBinder(stream.u64()),
            0x8008_7210 => Event::ClearDone(stream.u64()),
            0x7211 => Event::FailedReply,
            0x7212 => Event::FrozenReply,
            0x7213 => Event::SpamSuspect,
            0x7214 => Event::PendingFrozen,
            0x8010_7215 => Event::FrozenBinder(stream.u64(), stream.u64() != 0),
            0x8008_7216 => Event::FreezeClearDone(stream.u64()),
            other => panic!("unknown return code {other:#x}"),
        })
    }

    fn incoming(&self, stream: &mut Cursor) -> Incoming {
        let ptr = stream.u64();
        let cookie = stream.u64();
        let code = stream.u32();
        let flags = stream.u32();
        let pid = stream.i32();
        let euid = stream.u32();
        let size = stream.u64();
        let offsets_size = stream.u64();
        let buffer = stream.u64();
        let mapping = self.mapping.as_ref().unwrap();
        let offsets = mapping.copy(stream.u64(), offsets_size);
        let offsets = offsets.chunks(8).map(|entry| Cursor(entry).u64()).collect();
        let data = Data { bytes: mapping.copy(buffer, size), offsets };
        Incoming { ptr, cookie, code, flags, pid, euid, buffer, data, label: None }
    }
}
