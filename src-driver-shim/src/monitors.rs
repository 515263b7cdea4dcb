//! Those who watch the calls with `svcmgr monitor`. None of them can hold a call up.

use crate::driver::{Capture, Ending, Traced};
use crate::trace::process_name;
use binder_ipc::monitor::{self, Head, Step};
use nix::errno::Errno;
use nix::sys::socket::{send, setsockopt, sockopt, MsgFlags};
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::SystemTime;
use zerocopy::{FromZeros, IntoBytes};

const MOST_MONITORS: usize = 16;
/// The kernel gives what the host's `wmem_max` allows of this.
const BACKLOG_BYTES: usize = 8 << 20;

#[derive(Debug)]
struct Monitor {
    socket: OwnedFd,
    /// The calls and replies that it had no room for, since it was last told.
    missed: u64,
}

impl Monitor {
    /// False if it has gone.
    fn offer(&mut self, message: &[u8]) -> bool {
        if !self.catch_up() {
            return false;
        }
        let outcome = if self.missed == 0 { self.send(message) } else { Err(Errno::EAGAIN) };
        self.missed += u64::from(outcome.is_err());
        is_still_there(outcome)
    }

    fn catch_up(&mut self) -> bool {
        if self.missed == 0 {
            return true;
        }
        let outcome = self.send(
            Head { step: Step::Missed as u32, size: self.missed, ..Head::new_zeroed() }.as_bytes(),
        );
        self.missed *= u64::from(outcome.is_err());
        is_still_there(outcome)
    }

    fn send(&self, message: &[u8]) -> nix::Result<usize> {
        send(self.socket.as_raw_fd(), message, MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL)
    }
}

fn is_still_there(outcome: nix::Result<usize>) -> bool {
    matches!(outcome, Ok(_) | Err(Errno::EAGAIN | Errno::ENOBUFS | Errno::EINTR))
}

#[derive(Debug, Default)]
pub struct Monitors(Vec<Monitor>);

impl Monitors {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn attach(&mut self, socket: OwnedFd) {
        let _ = setsockopt(&socket, sockopt::SndBuf, &BACKLOG_BYTES);
        let greeting =
            Head { step: Step::Greeting as u32, code: monitor::VERSION, ..Head::new_zeroed() };
        // This also finds those that have gone since the last call.
        self.0.retain(|monitor| is_still_there(monitor.send(greeting.as_bytes())));
        let monitor = Monitor { socket, missed: 0 };
        if self.0.len() < MOST_MONITORS && monitor.send(greeting.as_bytes()).is_ok() {
            self.0.push(monitor);
        }
    }

    /// Whether one has yet to be told what it has missed.
    pub fn are_behind(&self) -> bool {
        self.0.iter().any(|monitor| monitor.missed > 0)
    }

    pub fn catch_up(&mut self) {
        self.0.retain_mut(Monitor::catch_up);
    }

    /// `devices` has a name for each context.
    pub fn note(&mut self, traced: &Traced, devices: &[String]) {
        let Some((mut head, capture, device)) = describe(traced, devices) else { return };
        head.nanoseconds = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
        head.carried = capture.carried.unwrap_or(0);
        head.lengths = [device.len() as u32, capture.data.len() as u32];
        let message =
            [head.as_bytes(), device.as_bytes(), &capture.data, &capture.offsets].concat();
        self.0.retain_mut(|monitor| monitor.offer(&message));
    }
}

fn describe<'a>(traced: &'a Traced, devices: &'a [String]) -> Option<(Head, &'a Capture, &'a str)> {
    let mut head = Head::new_zeroed();
    match traced {
        Traced::Sent { id, context, from, to, node, header, capture } => {
            let name = process_name(*from);
            let length = name.len().min(head.caller_name.len());
            head.caller_name[..length].copy_from_slice(&name[..length]);
            head = Head {
                step: Step::Call as u32,
                id: *id,
                caller: from.0,
                callee: to.map_or(0, |pid| pid.0),
                handle: header.target as u32,
                node: node.unwrap_or(0),
                code: header.code,
                flags: header.flags,
                size: header.data_size,
                ..head
            };
            Some((head, capture, &devices[context.0]))
        }
        Traced::Ended(id, ending, capture) => {
            let (step, code, size) = match *ending {
                Ending::Queued => (Step::Queued, 0, 0),
                Ending::Reply { size } => (Step::Reply, 0, size),
                Ending::Status(status) => (Step::Status, status as u32, 0),
                Ending::Dead => (Step::Dead, 0, 0),
                Ending::Frozen => (Step::Frozen, 0, 0),
                Ending::Failed(_) => (Step::Failed, 0, 0),
            };
            Some((Head { step: step as u32, id: *id, code, size, ..head }, capture, ""))
        }
        Traced::BadFree { .. } => None,
    }
}
