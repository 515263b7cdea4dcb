//! An end of the driver that allocates nothing, so that it adds little to what is measured.

use black_box::parcel::{Cursor, Data};
use black_box::raw::{self, Binder};
use black_box::sys;
use std::os::fd::AsFd;

pub struct Lean {
    pub binder: Binder,
    commands: Vec<u8>,
}

/// A transaction or reply in the receive buffer.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub code: u32,
    pub flags: u32,
    pub size: u64,
    pub objects: u64,
    pub buffer: u64,
}

impl Lean {
    pub fn new(binder: Binder) -> Lean {
        Lean { binder, commands: Vec::with_capacity(512) }
    }

    pub fn push(&mut self, command: u32, argument: &[u8]) {
        self.commands.extend(command.to_le_bytes());
        self.commands.extend(argument);
    }

    /// `parcel` must stay as it is until the next [`Lean::receive`].
    pub fn send(&mut self, command: u32, code: u32, flags: u32, parcel: &Data) {
        let sizes = [parcel.bytes.len() as u64, 8 * parcel.offsets.len() as u64];
        let places = [parcel.bytes.as_ptr() as u64, parcel.offsets.as_ptr() as u64];
        let head = [0, 0, u64::from(flags) << 32 | u64::from(code), 0];
        self.push(command, &[]);
        for word in head.iter().chain(&sizes).chain(&places) {
            self.commands.extend(word.to_le_bytes());
        }
    }

    /// Its buffer is freed with the next write.
    pub fn receive(&mut self) -> Arrival {
        let mut read = [0u8; 256];
        loop {
            let write = (self.commands.len() as u64, self.commands.as_ptr() as u64);
            let mut argument = [write.0, 0, write.1, 256, 0, read.as_mut_ptr() as u64];
            let _ =
                sys::ioctl(self.binder.file.as_fd(), raw::WRITE_READ, argument.as_mut_ptr() as u64);
            self.commands.drain(..argument[1] as usize);
            let mut stream = Cursor(&read[..argument[4] as usize]);
            while !stream.0.is_empty() {
                let code = stream.u32();
                let body = stream.take((code >> 16 & 0x3fff) as usize);
                match code & 0xff {
                    2 | 3 => return self.arrival(Cursor(&body[16..])),
                    7 => self.push(raw::BC_INCREFS_DONE, body),
                    8 => self.push(raw::BC_ACQUIRE_DONE, body),
                    15 => {
                        self.push(raw::BC_DEAD_BINDER_DONE, body);
                        self.push(raw::BC_RELEASE, &body[..4]);
                    }
                    5 | 17 => panic!("the call failed"),
                    _ => {}
                }
            }
        }
    }

    fn arrival(&mut self, mut header: Cursor) -> Arrival {
        let code = header.u32();
        let flags = header.u32();
        let _sender = header.u64();
        let size = header.u64();
        let objects = header.u64() / 8;
        let buffer = header.u64();
        self.push(raw::BC_FREE_BUFFER, &buffer.to_le_bytes());
        Arrival { code, flags, size, objects, buffer }
    }

    /// Drops the queued freeing, so that other commands can go first.
    pub fn unqueue_free(&mut self) {
        self.commands.truncate(self.commands.len() - 12);
    }

    pub fn call(&mut self, code: u32, parcel: &Data) -> Arrival {
        self.send(raw::BC_TRANSACTION, code, raw::ACCEPT_FDS, parcel);
        let mut arrival = self.receive();
        // `rsb_hub` asks each new service for its interface.
        if arrival.code == raw::INTERFACE {
            let interface = black_box::parcel::data().str("bench.IService");
            self.send(raw::BC_REPLY, 0, 0, &interface);
            arrival = self.receive();
        }
        arrival
    }

    pub fn bytes(&self, arrival: Arrival) -> &[u8] {
        self.binder.mapping.as_ref().unwrap().view(arrival.buffer, arrival.size)
    }
}
