//! The packets that the shim sends.

use crate::client::shim;
use anyhow::{bail, ensure, Context, Result};
use binder_ipc::monitor::{self, Head, Step};
use nix::errno::Errno;
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use nix::sys::socket::{self, MsgFlags};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::Duration;
use zerocopy::FromBytes;

pub struct Packet {
    pub step: Step,
    pub head: Head,
    pub device: String,
    pub data: Vec<u8>,
    pub offsets: Vec<u8>,
}

impl Packet {
    fn parse(bytes: &[u8]) -> Option<Packet> {
        let (head, rest) = Head::read_from_prefix(bytes).ok()?;
        let (device, rest) = rest.split_at_checked(head.lengths[0] as usize)?;
        let (data, offsets) = rest.split_at_checked(head.lengths[1] as usize)?;
        let device = String::from_utf8_lossy(device).into();
        Some(Packet {
            step: Step::numbered(head.step)?,
            head,
            device,
            data: data.into(),
            offsets: offsets.into(),
        })
    }

    pub fn is_cut(&self) -> bool {
        (self.data.len() as u64) < self.head.size
    }
}

pub struct Stream {
    socket: OwnedFd,
    buffer: Vec<u8>,
}

impl Stream {
    pub fn attach() -> Result<Stream> {
        const PATIENCE: Duration = Duration::from_secs(10);
        let shim = shim::name().context(
            "`monitor` needs the shim, as a kernel's driver shows nobody the calls of others. Run the programs \
             under `binder-shim run`, and this under `binder-shim join`",
        )?;
        let socket = shim::connect(&shim, monitor::address)?;
        let mut stream = Stream { socket, buffer: vec![0; monitor::MAX_PACKET] };
        let greeting =
            stream.next(PATIENCE).ok().flatten().context("the shim takes no more monitors")?;
        ensure!(
            greeting.head.code == monitor::VERSION,
            "the shim is of another version than svcmgr"
        );
        Ok(stream)
    }

    pub fn next(&mut self, timeout: Duration) -> Result<Option<Packet>> {
        let timeout = PollTimeout::try_from(timeout).unwrap_or(PollTimeout::MAX);
        let _ = poll(&mut [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)], timeout);
        match socket::recv(self.socket.as_raw_fd(), &mut self.buffer, MsgFlags::MSG_DONTWAIT) {
            Err(Errno::EAGAIN | Errno::EINTR) => Ok(None),
            Ok(0) | Err(_) => bail!("the shim has ended"),
            Ok(length) => Packet::parse(&self.buffer[..length])
                .context("the shim sent what svcmgr cannot read")
                .map(Some),
        }
    }
}
