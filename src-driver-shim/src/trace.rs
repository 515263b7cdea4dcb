//! `--trace`: one line for each transaction, when it ends, and for each bad buffer that is freed.

use crate::driver::{ContextId, Ending, Traced};
use binder_ipc::abi::TF_ONE_WAY;
use binder_ipc::dialect::{Dialect, Method, Partition, Token};
use binder_ipc::report::{self, Format, Query};
use binder_ipc::{Escaped, Pid, Reader, Release, Status};
use rustc_hash::FxHashMap;
use std::io::Write;
use std::time::Instant;

#[derive(Debug)]
struct OpenCall {
    sent: Instant,
    text: String,
    /// The manager that it asks for its methods.
    asks_format_of: Option<(ContextId, Pid)>,
}

#[derive(Debug)]
pub struct Tracer {
    release: Option<Release>,
    started: Instant,
    open: FxHashMap<u64, OpenCall>,
    /// For each device, its manager and the methods that this has told `svcmgr` of.
    methods: FxHashMap<ContextId, (Pid, Vec<String>)>,
}

impl Tracer {
    pub fn new(release: Option<Release>) -> Tracer {
        Tracer {
            release,
            started: Instant::now(),
            open: FxHashMap::default(),
            methods: FxHashMap::default(),
        }
    }

    /// `devices` has a name for each context.
    pub fn note(&mut self, traced: &Traced, devices: &[String]) {
        match *traced {
            Traced::Sent { id, context, from, to, header, ref capture, .. } => {
                let handle = header.target as u32;
                let manager = to.filter(|_| handle == 0).map(|pid| (context, pid));
                let question =
                    [report::VERSION, Query::Format as i32].map(i32::to_le_bytes).concat();
                let asks_format_of = manager
                    .filter(|_| header.code == report::TRANSACTION && capture.data == question);
                let device = Escaped::word(&devices[context.0]);
                let to = to.map_or("nobody".into(), process);
                let call = self.call(manager, header.code, &capture.data);
                let way = if header.flags & TF_ONE_WAY != 0 { " one-way" } else { "" };
                let from = process(from);
                let size = header.data_size;
                let text = format!("{device} {from} -> {to} handle {handle}{way} {call} {size} B");
                self.open.insert(id, OpenCall { sent: Instant::now(), text, asks_format_of });
            }
            Traced::Ended(id, ending, ref capture) => {
                let Some(OpenCall { sent, text, asks_format_of }) = self.open.remove(&id) else {
                    return;
                };
                if let Some(((context, pid), methods)) =
                    asks_format_of.and_then(|it| Some((it, stated_methods(&capture.data)?)))
                {
                    self.methods.insert(context, (pid, methods));
                }
                let at = (sent - self.started).as_secs_f64();
                let took = sent.elapsed().as_micros();
                let line = format!("{at:11.6} {text}: {} in {took} us\n", result(ending));
                let _ = std::io::stderr().write_all(line.as_bytes());
            }
            Traced::BadFree { context, by, address, is_undelivered } => {
                let at = self.started.elapsed().as_secs_f64();
                let device = Escaped::word(&devices[context.0]);
                let why = match is_undelivered {
                    true => "that buffer has not been given to it yet",
                    false => "no buffer begins there, so it may have been freed already",
                };
                let by = process(by);
                let line = format!("{at:11.6} {device} {by} BC_FREE_BUFFER {address:#x}: {why}\n");
                let _ = std::io::stderr().write_all(line.as_bytes());
            }
        }
    }

    fn call(&self, manager: Option<(ContextId, Pid)>, code: u32, data: &[u8]) -> String {
        let letters = code.to_be_bytes();
        if letters[0] == b'_' && letters[1..].iter().all(u8::is_ascii_uppercase) {
            return String::from_utf8_lossy(&letters).into();
        }
        let mut parcel = Reader::new(data, &[]);
        let Some((token, _)) = Token::recognise(&mut parcel) else { return format!("code {code}") };
        let method = self.method(manager, token, code);
        let has_no_name =
            [Method::List, Method::CheckAccess].iter().any(|it| Some(it.name()) == method);
        let name = parcel.string().ok().filter(|_| !has_no_name).unwrap_or_default();
        let name = Escaped::word(&name);
        method.map_or(format!("code {code} ({name})"), |method| {
            format!("{}({name})", Escaped::word(method))
        })
    }

    /// The codes are the same up to Android 10. After that they must be known, and are never guessed.
    fn method(&self, manager: Option<(ContextId, Pid)>, token: Token, code: u32) -> Option<&str> {
        let stated =
            manager.and_then(|(context, pid)| self.methods.get(&context).filter(|it| it.0 == pid));
        let dialect = |release| Dialect { release, partition: Partition::System };
        let release = match (token, stated) {
            (Token::Header, Some((_, methods))) => {
                return methods
                    .get(code.checked_sub(1)? as usize)
                    .map(String::as_str)
                    .filter(|it| !it.is_empty())
            }
            (Token::Header, None) => self.release.filter(|&it| dialect(it).is_aidl())?,
            (legacy, _) => legacy.usual_release(),
        };
        dialect(release).method(code).map(Method::name)
    }
}

fn stated_methods(reply: &[u8]) -> Option<Vec<String>> {
    let mut reader = Reader::new(reply, &[]);
    reader.i32().ok().filter(|&exception| exception == 0)?;
    let format: Format = serde_json::from_slice(reader.bytes().ok()?).ok()?;
    let release: Release =
        format.android.as_deref().map_or(Some(Release::V16), |it| it.parse().ok())?;
    let dialect = Dialect { release, partition: Partition::System };
    dialect
        .is_aidl()
        .then(|| format.protocol(dialect).slots().iter().map(|it| it.name.clone()).collect())
}

pub fn process_name(pid: Pid) -> Vec<u8> {
    std::fs::read(format!("/proc/{pid}/comm")).unwrap_or_default().trim_ascii_end().into()
}

fn process(pid: Pid) -> String {
    format!("{}[{pid}]", Escaped::word(&String::from_utf8_lossy(&process_name(pid))))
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
