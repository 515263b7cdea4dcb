//! The two streams of `BINDER_WRITE_READ`: commands out, events in.

use crate::abi::{self, PtrCookie, TransactionData};
use crate::sys::Mapping;
use crate::{Handle, Parcel, Reader, Received};
use zerocopy::{Immutable, IntoBytes};

/// Commands that the driver has not taken yet.
#[derive(Debug, Default)]
pub struct Commands(pub(crate) Vec<u8>);

impl Commands {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Queues any `BC_` code with its argument.
    pub fn push(&mut self, code: u32, argument: impl IntoBytes + Immutable) -> &mut Self {
        self.0.extend_from_slice(code.as_bytes());
        self.0.extend_from_slice(argument.as_bytes());
        self
    }

    /// Queues a request for a death notice, or the clearing of one.
    pub fn push_death(&mut self, code: u32, handle: Handle, cookie: u64) -> &mut Self {
        self.push(code, handle.0);
        self.0.extend_from_slice(cookie.as_bytes());
        self
    }

    /// `parcel` must stay as it is until the driver has taken the command.
    pub fn transaction(&mut self, to: Handle, code: u32, flags: u32, parcel: &Parcel) -> &mut Self {
        let data = TransactionData { target: to.0.into(), code, ..describe(flags, parcel) };
        self.push(abi::BC_TRANSACTION, data)
    }

    /// `parcel` must stay as it is until the driver has taken the command.
    pub fn reply(&mut self, flags: u32, parcel: &Parcel) -> &mut Self {
        self.push(abi::BC_REPLY, describe(flags, parcel))
    }

    /// Gives a buffer back. Taking it by value is what frees each one exactly once.
    pub fn free(&mut self, received: Received<'_>) -> &mut Self {
        self.push(abi::BC_FREE_BUFFER, received.header.buffer)
    }
}

fn describe(flags: u32, parcel: &Parcel) -> TransactionData {
    TransactionData {
        flags,
        data_size: parcel.data().len() as u64,
        offsets_size: parcel.offsets().as_bytes().len() as u64,
        buffer: parcel.data().as_ptr() as u64,
        offsets: parcel.offsets().as_ptr() as u64,
        ..TransactionData::default()
    }
}

/// Something that the driver tells a thread.
#[derive(Debug)]
pub enum Event<'d> {
    Transaction(Received<'d>),
    Reply(Received<'d>),
    /// The driver has taken a transaction or a reply.
    Complete,
    /// A transaction failed with this `BR_` code.
    Failed(u32),
    /// The driver took a reference to a local object, and wants this command sent back.
    Acknowledge(u32, PtrCookie),
    /// The object linked with this cookie has died.
    Death(u64),
}

/// The events of one read. Codes that ask nothing of us, unknown ones too, are passed over.
#[derive(Debug)]
pub struct Events<'d, 'b> {
    pub(crate) mapping: &'d Mapping,
    pub(crate) stream: Reader<'b>,
}

impl<'d> Iterator for Events<'d, '_> {
    type Item = Event<'d>;

    fn next(&mut self) -> Option<Event<'d>> {
        loop {
            let code: u32 = self.stream.value().ok()?;
            let argument = self.stream.raw(abi::argument_size(code)).ok()?;
            let mut argument = Reader::new(argument, &[]);
            return Some(match code {
                abi::BR_TRANSACTION | abi::BR_TRANSACTION_SEC_CTX => {
                    let header = argument.value().ok()?;
                    Event::Transaction(Received::new(self.mapping, header, argument.value().ok()))
                }
                abi::BR_REPLY => {
                    Event::Reply(Received::new(self.mapping, argument.value().ok()?, None))
                }
                abi::BR_TRANSACTION_COMPLETE
                | abi::BR_ONEWAY_SPAM_SUSPECT
                | abi::BR_TRANSACTION_PENDING_FROZEN => Event::Complete,
                abi::BR_DEAD_REPLY
                | abi::BR_FAILED_REPLY
                | abi::BR_FROZEN_REPLY
                | abi::BR_ERROR => Event::Failed(code),
                abi::BR_INCREFS => Event::Acknowledge(abi::BC_INCREFS_DONE, argument.value().ok()?),
                abi::BR_ACQUIRE => Event::Acknowledge(abi::BC_ACQUIRE_DONE, argument.value().ok()?),
                abi::BR_DEAD_BINDER => Event::Death(argument.value().ok()?),
                _ => continue,
            });
        }
    }
}
