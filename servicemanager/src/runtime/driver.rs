//! The daemon's end of the driver: queued commands, events, and one-way calls.

use binder_ipc::{abi, Commands, Device, Event, Handle, Parcel, Received};
use std::collections::VecDeque;
use std::time::Duration;

/// The events that the daemon acts on.
#[derive(Debug)]
pub enum Work<'d> {
    Call(Received<'d>),
    Death(u64),
}

#[derive(Debug)]
pub struct Driver<'d> {
    device: &'d Device,
    /// Sent with the next read, so a reply, its freed buffer and the wait share one system call.
    pub commands: Commands,
    work: VecDeque<Work<'d>>,
    nonblocking: bool,
}

impl<'d> Driver<'d> {
    pub fn new(device: &'d Device) -> Driver<'d> {
        let mut commands = Commands::new();
        commands.push(abi::BC_ENTER_LOOPER, ());
        Driver { device, commands, work: VecDeque::new(), nonblocking: false }
    }

    /// Waits for work. It may return without any, and does so by `timeout` at the latest.
    pub fn next(&mut self, timeout: Option<Duration>) -> nix::Result<Option<Work<'d>>> {
        if self.work.is_empty() {
            if self.nonblocking != timeout.is_some() {
                self.device.set_nonblocking(timeout.is_some())?;
                self.nonblocking = timeout.is_some();
            }
            if let Some(timeout) = timeout.filter(|_| self.commands.is_empty()) {
                // Read whatever it says: some drivers can lose a poll's wake-up.
                self.device.wait_readable(timeout)?;
            }
            self.exchange()?;
        }
        Ok(self.work.pop_front())
    }

    /// Makes a one-way call, and says whether the driver took it. This never waits for the
    /// receiver: one that is dead or whose buffer is full fails at once.
    pub fn send(&mut self, to: Handle, code: u32, parcel: &Parcel) -> bool {
        self.commands.transaction(to, code, abi::TF_ONE_WAY, parcel);
        loop {
            match self.exchange() {
                Ok(Some(taken)) => return taken,
                Ok(None) => {}
                Err(_) => return false,
            }
        }
    }

    pub fn strong_count(&self, handle: Handle) -> Option<u32> {
        self.device.strong_count(handle).ok()
    }

    /// Returns the fate of the transaction or reply that was sent, if the read told it.
    fn exchange(&mut self) -> nix::Result<Option<bool>> {
        let mut buffer = [0; 256];
        // After an error the commands may point at parcels that are gone, so they are dropped.
        let events = self.device.exchange(&mut self.commands, &mut buffer);
        let events = events.inspect_err(|_| self.commands = Commands::new())?;
        let mut taken = None;
        for event in events {
            match event {
                Event::Transaction(call) => self.work.push_back(Work::Call(call)),
                Event::Death(cookie) => self.work.push_back(Work::Death(cookie)),
                Event::Complete => taken = Some(true),
                Event::Failed(_) => taken = Some(false),
                Event::Acknowledge(code, node) => {
                    self.commands.push(code, node);
                }
                Event::Reply(unasked) => {
                    self.commands.free(unasked);
                }
            }
        }
        Ok(taken)
    }
}
