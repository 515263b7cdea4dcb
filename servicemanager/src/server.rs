//! The loop: every call is decoded, answered once unless it is one-way, and freed once.

use crate::manager::{Call, Manager};
use crate::runtime::descriptors::Closer;
use crate::runtime::driver::Work;
use crate::runtime::logging::{self, Topic};
use crate::wire::{self, Decoder, Failure, Outbox, Served};
use binder_ipc::report::ProtocolMismatch;
use binder_ipc::{answer, Received};
use nix::errno::Errno;
use std::time::{Duration, Instant};

/// How often the clients of lazy services are counted.
const TIMER_PERIOD: Duration = Duration::from_secs(5);
/// Exiting reboots a phone, so a device that fails is given a second to recover.
const MAX_FAILURES: u32 = 100;
const FAILURE_PAUSE: Duration = Duration::from_millis(10);

#[derive(Debug)]
pub struct Server<'d> {
    manager: Manager<'d>,
    served: &'d Served,
    decoder: Decoder,
    /// The driver reads this when it takes the reply, which is before it brings the next call.
    reply: Outbox,
    closer: Closer,
    /// The codes of the image's methods that were already reported as unknown.
    unknown_methods: Vec<u32>,
}

impl<'d> Server<'d> {
    pub fn new(manager: Manager<'d>, served: &'d Served) -> Self {
        Server {
            manager,
            served,
            decoder: Decoder::default(),
            reply: Outbox::default(),
            closer: Closer::default(),
            unknown_methods: Vec::new(),
        }
    }

    /// Returns only if the device keeps failing.
    pub fn run(&mut self) -> Errno {
        let mut failures = 0;
        let mut timer = None;
        loop {
            let timeout = self.run_timer(&mut timer);
            let work = self.closer.while_reading(|| self.manager.driver.next(timeout));
            failures = if work.is_ok() { 0 } else { failures + 1 };
            match work {
                Ok(Some(Work::Call(call))) => self.answer(call),
                Ok(Some(Work::Death(cookie))) => self.manager.on_death(cookie),
                Ok(None) => {}
                Err(errno) if failures == MAX_FAILURES => return errno,
                Err(_) => std::thread::sleep(FAILURE_PAUSE),
            }
        }
    }

    /// Returns how long the loop may wait. Without lazy services there is no timer to wake it.
    fn run_timer(&mut self, timer: &mut Option<Instant>) -> Option<Duration> {
        if !self.manager.has_lazy_services() {
            *timer = None;
            return None;
        }
        let now = Instant::now();
        let due = timer.get_or_insert(now + TIMER_PERIOD);
        // With a reply still queued, its completion would be taken for a callback's.
        if now >= *due && self.manager.driver.commands.is_empty() {
            self.manager.on_timer();
            *due = now + TIMER_PERIOD;
        }
        Some(due.saturating_duration_since(now))
    }

    fn answer(&mut self, mut received: Received<'d>) {
        let (pid, uid) = received.sender();
        let code = received.code();
        let (dialect, header, request) = self.decoder.decode(self.served, code, received.reader());
        let flags = match request {
            Ok(request) => {
                let caller = self.manager.access.identify(pid, uid, received.label());
                let call =
                    Call { caller, dialect, header, code, descriptors: &received.descriptors };
                let outcome = self.manager.handle(&call, request);
                wire::encode(dialect, outcome, &mut self.reply)
            }
            Err(failure) => {
                self.report_malformed(&received, failure);
                wire::encode(dialect, Err(failure), &mut self.reply)
            }
        };
        while let Some(fd) = received.descriptors.pop() {
            self.closer.close(fd);
        }
        // The reply goes last: if it fails, the driver takes no command after it.
        let is_one_way = received.is_one_way();
        let commands = &mut self.manager.driver.commands;
        commands.free(received);
        if !is_one_way {
            commands.reply(flags, self.reply.parcel());
        }
    }

    #[cold]
    fn report_malformed(&mut self, received: &Received, failure: Failure) {
        self.manager.counters.malformed += 1;
        let (pid, uid) = received.sender();
        let code = received.code();
        if let Some(slot) = self.served.protocol.slot(code).filter(|slot| slot.method.is_none()) {
            if !self.unknown_methods.contains(&code) {
                self.unknown_methods.push(code);
                let name = if slot.name.is_empty() { "which has no name" } else { &slot.name };
                log::warn!(
                    "pid {pid} (uid {uid}) called the image's method {code}, {name}. This daemon \
                     does not know it, and answers UNKNOWN_TRANSACTION"
                );
            }
            return;
        }
        // Tools probe with meta transactions, which is not worth a line.
        let is_meta = code >> 24 == u32::from(b'_');
        if is_meta {
            return;
        }
        let known = self.manager.mismatches.known(pid);
        if let Some(mismatch) = known.filter(|mismatch| mismatch.uid == uid.0) {
            return self.remember(mismatch, received);
        }
        if !logging::admit(Topic::Malformed, uid) {
            return;
        }
        if let Some(guess) = wire::guess_protocol(self.served, code, &received.reader()) {
            log::warn!(
                "pid {pid} (uid {uid}) seems to speak {guess}, but we serve {}",
                self.served
            );
            let mismatch = answer!(ProtocolMismatch {
                pid: pid.0,
                uid: uid.0,
                oldest: guess.oldest.to_string(),
                newest: guess.newest.to_string(),
                partition: guess.partition.map(|partition| partition.name().into()),
            });
            return self.remember(mismatch, received);
        }
        let fault = match failure {
            Failure::Status(status) => status.to_string(),
            Failure::Exception(_, why) => why.into(),
        };
        log::warn!("malformed call {code} from pid {pid} (uid {uid}): {fault}");
    }

    fn remember(&mut self, mut mismatch: ProtocolMismatch, received: &Received) {
        mismatch.name = wire::first_name(received.reader());
        self.manager.mismatches.record(mismatch);
    }
}
