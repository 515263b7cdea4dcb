//! `--trace`: one line for each transaction, when it ends.

use crate::driver::{Ending, Traced};
use binder_ipc::abi::TF_ONE_WAY;
use binder_ipc::dialect::{Dialect, Method, Partition, Token};
use binder_ipc::{Escaped, Pid, Reader, Release, Status};
use rustc_hash::FxHashMap;
use std::io::Write;
use std::time::Instant;

#[derive(Debug)]
pub struct Tracer {
    release: Option<Release>,
    started: Instant,
    open: FxHashMap<u64, (Instant, String)>,
}

impl Tracer {
    pub fn new(release: Option<Release>) -> Tracer {
        Tracer { release, started: Instant::now(), open: FxHashMap::default() }
    }

    /// `devices` has a name for each context.
    pub fn note(&mut self, traced: Traced, devices: &[String]) {
        match traced {
            Traced::Sent { id, context, from, to, header, start } => {
                let device = Escaped::word(&devices[context.0]);
                let to = to.map_or("nobody".into(), process);
                let call = self.call(header.code, &start);
                let way = if header.flags & TF_ONE_WAY != 0 { " one-way" } else { "" };
                let from = process(from);
                let handle = header.target as u32;
                let size = header.data_size;
                let text = format!("{device} {from} -> {to} handle {handle}{way} {call} {size} B");
                self.open.insert(id, (Instant::now(), text));
            }
            Traced::Ended(id, ending) => {
                let Some((sent, text)) = self.open.remove(&id) else { return };
                let at = (sent - self.started).as_secs_f64();
                let took = sent.elapsed().as_micros();
                let line = format!("{at:11.6} {text}: {} in {took} us\n", result(ending));
                let _ = std::io::stderr().write_all(line.as_bytes());
            }
        }
    }

    fn call(&self, code: u32, start: &[u8]) -> String {
        let letters = code.to_be_bytes();
        if letters[0] == b'_' && letters[1..].iter().all(u8::is_ascii_uppercase) {
            return String::from_utf8_lossy(&letters).into();
        }
        self.manager_call(code, &mut Reader::new(start, &[])).unwrap_or(format!("code {code}"))
    }

    fn manager_call(&self, code: u32, parcel: &mut Reader) -> Option<String> {
        let (token, _) = Token::recognise(parcel)?;
        let dialect = |release| Dialect { release, partition: Partition::System };
        let chosen = self.release.map(dialect).filter(|chosen| chosen.token() == token);
        let method = chosen.unwrap_or(dialect(token.usual_release())).method(code)?;
        let name = match method {
            Method::List | Method::CheckAccess => None,
            _ => parcel.string().ok(),
        };
        let name = name.map(|name| Escaped::word(&name).to_string()).unwrap_or_default();
        Some(format!("{}({name})", method.name()))
    }
}

fn process(pid: Pid) -> String {
    let name = std::fs::read(format!("/proc/{pid}/comm")).unwrap_or_default();
    format!("{}[{pid}]", Escaped::word(String::from_utf8_lossy(&name).trim_end()))
}

fn result(ending: Ending) -> String {
    match ending {
        Ending::Queued => "queued".into(),
        Ending::Reply { size } => format!("reply {size} B"),
        Ending::Status(status) => format!("status {}", Status(status)),
        Ending::Dead => "dead".into(),
        Ending::Frozen => "frozen".into(),
        Ending::Failed(Some(errno)) => format!("failed ({errno:?})"),
        Ending::Failed(None) => "failed".into(),
    }
}
