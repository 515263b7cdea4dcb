//! A small client and server on a [`Device`], for tools. Any thread may use it.

use crate::abi::{self, TransactionData};
use crate::dialect::meta;
use crate::{Commands, Device, Event, Handle, Object, OpenError, Parcel, Reader, Received, Status};
use nix::errno::Errno;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::OnceLock;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CallError {
    #[error("the target process is gone")]
    Dead,
    #[error("the target process is frozen")]
    Frozen,
    #[error("the driver refused the call or its reply (too large, or not permitted)")]
    Failed,
    #[error("status {0}")]
    Status(Status),
    #[error("the Binder device failed: {0}")]
    Device(#[from] Errno),
}

/// A copy of a transaction or reply. Each handle in it holds a reference until
/// [`Connection::release`].
#[derive(Debug)]
pub struct Message {
    pub header: TransactionData,
    pub data: Vec<u8>,
    offsets: Vec<u8>,
    pub descriptors: Vec<OwnedFd>,
}

impl Message {
    pub fn reader(&self) -> Reader<'_> {
        Reader::new(&self.data, &self.offsets)
    }

    fn keep(mut received: Received<'_>, commands: &mut Commands) -> Message {
        let message = Message {
            header: received.header,
            data: received.data.to_vec(),
            offsets: received.offsets.to_vec(),
            descriptors: std::mem::take(&mut received.descriptors),
        };
        message.push_for_handles(abi::BC_ACQUIRE, commands);
        commands.free(received);
        message
    }

    fn push_for_handles(&self, code: u32, commands: &mut Commands) {
        for object in self.reader().objects() {
            if let Object::Remote(handle) = object {
                commands.push(code, handle.0);
            }
        }
    }
}

enum Outcome {
    Complete,
    Reply(Message),
    Call(Message),
    Failed(CallError),
    Death,
}

fn status_parcel(status: Status) -> Parcel {
    let mut parcel = Parcel::new();
    parcel.i32(status.0);
    parcel
}

#[derive(Debug)]
pub struct Connection {
    device: Device,
    descriptor: OnceLock<&'static str>,
}

impl Connection {
    pub fn open(path: &Path) -> Result<Connection, OpenError> {
        let device = Device::open(path, Device::default_mapping())?;
        Ok(Connection { device, descriptor: OnceLock::new() })
    }

    pub fn device(&self) -> &Device {
        &self.device
    }

    /// Names the interface of this process's objects. A peer may ask for it in the middle of the
    /// call that brings it one, as `rsb_hub` does.
    pub fn describe_objects(&self, descriptor: &'static str) {
        self.descriptor.get_or_init(|| descriptor);
    }

    /// Makes a two-way call, and waits for as long as it takes. Nested methods are refused.
    pub fn call(&self, to: Handle, code: u32, parcel: &Parcel) -> Result<Message, CallError> {
        self.call_with_flags(to, code, 0, parcel)
    }

    /// This is no promise.
    #[doc(hidden)]
    pub fn call_with_flags(
        &self,
        to: Handle,
        code: u32,
        flags: u32,
        parcel: &Parcel,
    ) -> Result<Message, CallError> {
        self.transact(to, code, flags, parcel, |call| {
            let mut reply = Parcel::new();
            match (call.header.code, self.descriptor.get()) {
                (meta::PING, _) => {}
                (meta::INTERFACE, Some(name)) => _ = reply.str(name),
                _ => return Err(Status::UNKNOWN_TRANSACTION),
            }
            Ok(reply)
        })
    }

    /// As [`Self::call`], but `serve` answers the calls that come back meanwhile.
    pub fn call_and_serve(
        &self,
        to: Handle,
        code: u32,
        parcel: &Parcel,
        serve: impl FnMut(&Message) -> Result<Parcel, Status>,
    ) -> Result<Message, CallError> {
        self.transact(to, code, 0, parcel, serve)
    }

    fn transact(
        &self,
        to: Handle,
        code: u32,
        flags: u32,
        parcel: &Parcel,
        mut serve: impl FnMut(&Message) -> Result<Parcel, Status>,
    ) -> Result<Message, CallError> {
        let mut commands = Commands::new();
        commands.transaction(to, code, abi::TF_ACCEPT_FDS | flags, parcel);
        // The driver reads it in the next step.
        let mut nested_reply;
        loop {
            match self.step(&mut commands)? {
                Some(Outcome::Reply(reply)) if reply.header.flags & abi::TF_STATUS_CODE == 0 => {
                    return Ok(reply)
                }
                Some(Outcome::Reply(reply)) => {
                    let status = reply.reader().i32().map_or(Status::UNKNOWN_ERROR, Status);
                    return Err(CallError::Status(status));
                }
                Some(Outcome::Call(call)) => {
                    let answer = serve(&call);
                    let flags = if answer.is_ok() { 0 } else { abi::TF_STATUS_CODE };
                    nested_reply = answer.unwrap_or_else(status_parcel);
                    commands.reply(flags, &nested_reply);
                }
                Some(Outcome::Failed(error)) => return Err(error),
                Some(Outcome::Complete | Outcome::Death) | None => {}
            }
        }
    }

    /// Makes a one-way call.
    pub fn send(&self, to: Handle, code: u32, parcel: &Parcel) -> Result<(), CallError> {
        self.send_with_flags(to, code, 0, parcel)
    }

    /// This is no promise.
    #[doc(hidden)]
    pub fn send_with_flags(
        &self,
        to: Handle,
        code: u32,
        flags: u32,
        parcel: &Parcel,
    ) -> Result<(), CallError> {
        self.submit(Commands::new().transaction(to, code, abi::TF_ONE_WAY | flags, parcel))
    }

    /// Lets this thread receive calls.
    pub fn enter_looper(&self) -> Result<(), CallError> {
        self.flush(Commands::new().push(abi::BC_ENTER_LOOPER, ()))
    }

    /// Makes [`Self::receive`] fail with [`CallError::Dead`] when the process behind `handle` goes.
    pub fn link_to_death(&self, handle: Handle) -> Result<(), CallError> {
        let mut commands = Commands::new();
        commands.push(abi::BC_ACQUIRE, handle.0);
        self.flush(commands.push_death(abi::BC_REQUEST_DEATH_NOTIFICATION, handle, handle.0.into()))
    }

    /// Reads once, and returns the incoming call if there was one. A two-way call must be answered
    /// with [`Self::reply`].
    pub fn receive(&self) -> Result<Option<Message>, CallError> {
        match self.step(&mut Commands::new())? {
            Some(Outcome::Call(call)) => Ok(Some(call)),
            Some(Outcome::Death) => Err(CallError::Dead),
            _ => Ok(None),
        }
    }

    pub fn reply(&self, answer: Result<&Parcel, Status>) -> Result<(), CallError> {
        match answer {
            Ok(parcel) => self.submit(Commands::new().reply(0, parcel)),
            Err(status) => {
                self.submit(Commands::new().reply(abi::TF_STATUS_CODE, &status_parcel(status)))
            }
        }
    }

    /// Drops the references that `message` brought.
    pub fn release(&self, message: &Message) -> Result<(), CallError> {
        let mut commands = Commands::new();
        message.push_for_handles(abi::BC_RELEASE, &mut commands);
        self.flush(&mut commands)
    }

    fn submit(&self, commands: &mut Commands) -> Result<(), CallError> {
        loop {
            match self.step(commands)? {
                Some(Outcome::Complete) => return Ok(()),
                Some(Outcome::Failed(error)) => return Err(error),
                _ => {}
            }
        }
    }

    fn flush(&self, commands: &mut Commands) -> Result<(), CallError> {
        while !commands.is_empty() {
            self.device.exchange(commands, &mut [])?;
        }
        Ok(())
    }

    /// One read. The driver ends it at a transaction, so the last outcome is the one that counts.
    fn step(&self, commands: &mut Commands) -> Result<Option<Outcome>, CallError> {
        let mut answers = Commands::new();
        let mut outcome = None;
        for event in self.device.exchange(commands, &mut [0; 256])? {
            match event {
                Event::Transaction(call) => {
                    outcome = Some(Outcome::Call(Message::keep(call, &mut answers)))
                }
                Event::Reply(reply) => {
                    outcome = Some(Outcome::Reply(Message::keep(reply, &mut answers)))
                }
                Event::Complete => outcome = outcome.or(Some(Outcome::Complete)),
                Event::Failed(code) => {
                    outcome = Some(Outcome::Failed(match code {
                        abi::BR_DEAD_REPLY => CallError::Dead,
                        abi::BR_FROZEN_REPLY => CallError::Frozen,
                        _ => CallError::Failed,
                    }))
                }
                Event::Acknowledge(code, node) => {
                    answers.push(code, node);
                }
                Event::Death(cookie) => {
                    answers.push(abi::BC_DEAD_BINDER_DONE, cookie);
                    outcome = outcome.or(Some(Outcome::Death));
                }
            }
        }
        self.flush(&mut answers)?;
        Ok(outcome)
    }
}
