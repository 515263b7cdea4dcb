//! Pairs calls with their ends, and learns each object's name from the manager's own traffic.

use super::decoding::{self, Decoder, Line, Signature};
use super::stream::{Packet, Stream};
use crate::aidl::{Interfaces, Value};
use crate::client::manager::Manager;
use crate::client::processes::whole_name;
use crate::global_options::GlobalOptions;
use anyhow::Result;
use binder_ipc::abi::TF_ONE_WAY;
use binder_ipc::dialect::{Dialect, Method, Partition, Priority, Token, DESCRIPTOR};
use binder_ipc::monitor::Step;
use binder_ipc::report::Service;
use binder_ipc::Protocol;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, SystemTime};

/// Of calls that have not ended, and of names. The oldest are forgotten.
const MOST_REMEMBERED: usize = 1 << 16;

pub enum Seen {
    Step(Box<Line>),
    Missed(u64),
}

struct OpenCall {
    line: Line,
    nanoseconds: u64,
    signature: Option<Signature>,
    is_aidl: bool,
    /// The name that it asks the manager for.
    looks_up: Option<String>,
}

pub struct Session<'a> {
    global: &'a GlobalOptions,
    stream: Stream,
    decoder: Decoder<'a>,
    /// The manager's pid, and what it speaks.
    manager: (i32, Option<Protocol>),
    names: BTreeMap<u64, String>,
    open: BTreeMap<u64, OpenCall>,
    seen: VecDeque<Seen>,
}

fn remember<T>(map: &mut BTreeMap<u64, T>, key: u64, value: T) {
    map.insert(key, value);
    if map.len() > MOST_REMEMBERED {
        map.pop_first();
    }
}

impl<'a> Session<'a> {
    pub fn attach(global: &'a GlobalOptions, interfaces: Interfaces<'a>) -> Result<Session<'a>> {
        let mut session = Session {
            global,
            stream: Stream::attach()?,
            decoder: Decoder::new(interfaces),
            manager: (0, None),
            names: BTreeMap::new(),
            open: BTreeMap::new(),
            seen: VecDeque::new(),
        };
        // The answers to these lookups show which object each name has. No reference outlives them.
        if let Some(manager) = session.connect() {
            // A lookup would keep an idle lazy service from leaving. Its next client's names it.
            let is_idle = |it: &Service| it.lazy && !it.has_clients;
            let services = manager.summary().and_then(|_| manager.services()).unwrap_or_default();
            let idle = BTreeSet::from_iter(services.into_iter().filter(is_idle).map(|it| it.name));
            let names = manager.names(Priority::ALL).unwrap_or_default();
            for name in names.into_iter().filter(|name| !idle.contains(name)) {
                let _ = manager.check(&name);
                while session.read(Duration::ZERO)? {}
            }
        }
        Ok(session)
    }

    fn connect(&self) -> Option<Manager> {
        Manager::connect(&GlobalOptions {
            timeout: Some(Duration::from_secs(1)),
            ..self.global.clone()
        })
        .ok()
    }

    pub fn next(&mut self, timeout: Duration) -> Result<Option<Seen>> {
        if self.seen.is_empty() {
            self.read(timeout)?;
        }
        Ok(self.seen.pop_front())
    }

    fn read(&mut self, timeout: Duration) -> Result<bool> {
        let Some(packet) = self.stream.next(timeout)? else { return Ok(false) };
        let line = match packet.step {
            Step::Greeting => None,
            Step::Missed => {
                self.seen.push_back(Seen::Missed(packet.head.size));
                None
            }
            Step::Call => self.call(&packet),
            _ => self.end(&packet),
        };
        if let Some(mut line) = line.filter(|line| line.pid as u32 != std::process::id()) {
            let time = SystemTime::UNIX_EPOCH + Duration::from_nanos(packet.head.nanoseconds);
            line.time = humantime::format_rfc3339_micros(time).to_string();
            self.seen.push_back(Seen::Step(line.into()));
        }
        Ok(true)
    }

    fn call(&mut self, packet: &Packet) -> Option<Line> {
        let head = &packet.head;
        (self.global.device.file_name()? == packet.device.as_str()).then_some(())?;
        let is_to_manager = head.handle == 0;
        if is_to_manager && head.callee != 0 && head.callee != self.manager.0 {
            self.manager = (head.callee, self.connect().map(|manager| manager.own_protocol));
        }
        let process = String::from_utf8_lossy(&head.caller_name);
        let mut line = Line {
            event: "call",
            id: head.id,
            pid: head.caller,
            process: whole_name(head.caller, process.trim_end_matches('\0').into()),
            server_pid: Some(head.callee).filter(|&pid| pid != 0),
            service: if is_to_manager {
                Some("manager".into())
            } else {
                self.names.get(&head.node).cloned()
            },
            code: head.code,
            method: decoding::meta_method(head.code).map(String::from),
            oneway: head.flags & TF_ONE_WAY != 0,
            size: head.size,
            ..Line::default()
        };
        let (is_aidl, looks_up) = is_to_manager
            .then(|| self.manager_call(packet, &mut line))
            .flatten()
            .unwrap_or_default();
        let served = self.manager.1.as_ref().map(Protocol::dialect);
        let signature = self.decoder.call(packet, served, &mut line);
        let call = OpenCall {
            line: line.clone(),
            nanoseconds: head.nanoseconds,
            is_aidl: is_aidl || signature.is_some(),
            signature,
            looks_up,
        };
        remember(&mut self.open, head.id, call);
        Some(line)
    }

    /// Whether it is in AIDL's form, and the name that it looks up.
    fn manager_call(&mut self, packet: &Packet, line: &mut Line) -> Option<(bool, Option<String>)> {
        let (_, token, mut reader) =
            decoding::read_token(packet).filter(|it| it.0 == DESCRIPTOR)?;
        let legacy = Protocol::from(Dialect {
            release: token.usual_release(),
            partition: Partition::System,
        });
        let protocol = match token {
            Token::Header => self.manager.1.as_ref().filter(|it| it.dialect().is_aidl())?,
            _ => &legacy,
        };
        let slot = protocol.slot(line.code).filter(|slot| !slot.name.is_empty())?;
        line.method = Some(slot.name.clone());
        let has_name = !matches!(slot.method, None | Some(Method::List | Method::CheckAccess));
        let name = reader.string().ok().filter(|name| has_name && name.len() < 256);
        line.arguments = name.as_deref().map(|name| Value::entry("name", Value::plain(name)));
        if let Some(name) =
            name.as_ref().filter(|_| slot.method == Some(Method::Add) && packet.head.carried != 0)
        {
            remember(&mut self.names, packet.head.carried, name.clone());
        }
        let is_lookup =
            ["getService", "checkService"].iter().any(|it| slot.name.trim_end_matches('2') == *it);
        Some((token == Token::Header, name.filter(|_| is_lookup)))
    }

    fn end(&mut self, packet: &Packet) -> Option<Line> {
        let head = &packet.head;
        let call = self.open.remove(&head.id).filter(|_| packet.step != Step::Queued)?;
        let has_missed = call.looks_up.is_some() && head.carried == 0;
        if let Some(name) = call.looks_up.filter(|_| head.carried != 0) {
            remember(&mut self.names, head.carried, name);
        }
        let duration_us = Some(head.nanoseconds.saturating_sub(call.nanoseconds) / 1000);
        let mut line =
            Line { event: "reply", size: head.size, duration_us, note: None, ..call.line };
        decoding::end(packet, call.signature.as_ref(), call.is_aidl, &mut line);
        if has_missed && line.status.as_deref() == Some("ok") {
            line.status = Some("not found".into());
        }
        Some(line)
    }
}
