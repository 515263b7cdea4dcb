//! What arrives in the receive buffer.

use crate::abi::{self, TransactionData};
use crate::sys::{self, Mapping};
use crate::{Pid, Reader, Uid};
use std::os::fd::OwnedFd;

/// A transaction or reply in the receive buffer, until [`Commands::free`](crate::Commands::free) gives it back.
#[derive(Debug)]
#[must_use = "the buffer stays allocated until it is freed"]
pub struct Received<'d> {
    pub(crate) header: TransactionData,
    pub(crate) data: &'d [u8],
    pub(crate) offsets: &'d [u8],
    label: Option<&'d [u8]>,
    /// The descriptors that came with it.
    pub descriptors: Vec<OwnedFd>,
}

impl<'d> Received<'d> {
    /// `label` is the address of the sender's label.
    pub(crate) fn new(mapping: &'d Mapping, header: TransactionData, label: Option<u64>) -> Self {
        let bytes = |address, length| mapping.bytes(address, length).unwrap_or_default();
        let data = bytes(header.buffer, header.data_size);
        let offsets = bytes(header.offsets, header.offsets_size);
        let descriptors = sys::adopt_descriptors(&Reader::new(data, offsets));
        let label = label.and_then(|address| mapping.c_string(address));
        Received { header, data, offsets, label, descriptors }
    }

    pub fn code(&self) -> u32 {
        self.header.code
    }

    pub fn is_one_way(&self) -> bool {
        self.header.flags & abi::TF_ONE_WAY != 0
    }

    pub fn sender(&self) -> (Pid, Uid) {
        (Pid(self.header.sender_pid), Uid(self.header.sender_euid))
    }

    /// The sender's security label, if the target asked for it.
    pub fn label(&self) -> Option<&[u8]> {
        self.label
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader::new(self.data, self.offsets)
    }
}
