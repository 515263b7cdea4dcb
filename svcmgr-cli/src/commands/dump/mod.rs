//! `dump`: what `dumpsys` does.

mod headers;

use super::level::Level;
use super::not_found::not_found;
use super::running;
use crate::client::bus::Fault;
use crate::client::manager::Manager;
use crate::global_options::GlobalOptions;
use crate::terminal::output::Output;
use crate::terminal::words::hex;
use crate::verdict::Verdict;
use anyhow::{bail, Result};
use binder_ipc::dialect::{meta, Priority};
use binder_ipc::{Escaped, Handle, Object, Parcel};
use headers::{Headers, Service, Wanted};
use nix::errno::Errno;
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use serde::Serialize;
use std::io::IsTerminal;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
/// Text is passed on as it comes, but JSON has to hold a dump whole.
const MAX_HELD: usize = 64 << 20;

/// Print a service's state, or every service's, as dumpsys does
#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Wait this many milliseconds for each service
    #[arg(short = 'T', value_name = "MS")]
    timeout_ms: Option<u32>,
    /// Dump only the services of this priority, and pass the priority on to them
    #[arg(long, value_enum, ignore_case = true, value_name = "LEVEL")]
    priority: Option<Level>,
    /// Dump only the services that can write protocol buffers, and ask them for that form
    #[arg(long)]
    proto: bool,
    /// Leave these services out
    #[arg(long, value_name = "NAME", num_args = 1.., value_delimiter = ',')]
    skip: Vec<String>,
    /// List the services, and do nothing else
    #[arg(short = 'l', conflicts_with_all = ["target", "skip"])]
    list: bool,
    #[command(flatten)]
    wanted: Wanted,
    /// Start the service first, if it is a lazy one that is not running
    #[arg(long, requires = "target")]
    start: bool,
    /// The name of the service, and then the arguments of its dump. With no name, every service is
    /// dumped
    #[arg(trailing_var_arg = true, value_name = "NAME [ARGS]")]
    target: Vec<String>,
}

#[derive(Debug, Default, Serialize)]
struct Dump {
    name: String,
    text: Option<String>,
    /// In place of `text` with `--proto`, and beside it if the dump is not UTF-8.
    hex: Option<String>,
    #[serde(flatten)]
    headers: Headers,
    duration_ms: u128,
    error: Option<String>,
}

pub fn run(
    manager: &Manager,
    arguments: &Arguments,
    global: &GlobalOptions,
    out: &mut Output,
) -> Result<Verdict> {
    let exact = arguments.timeout_ms.map(|count| Duration::from_millis(count.into()));
    let timeout = exact.or(global.timeout).unwrap_or(DEFAULT_TIMEOUT);
    let words = words(arguments);
    let is_proto = words.iter().any(|word| word == "--proto");
    let wanted = &arguments.wanted;
    let dumper = Dumper { manager, device: &global.device, wanted, timeout, words, is_proto };
    if let Some(name) = arguments.target.first() {
        if arguments.start {
            manager.start(name, timeout)?;
        }
        let Some(handle) = manager.check(name)? else {
            return Ok(not_found(manager, name, (!arguments.start).then_some("--start"), out));
        };
        let dump = dumper.one(name, handle, out);
        out.either(&dump, |_| {});
        return Ok(dump.error.is_none().into());
    }
    let mut names = manager.names(arguments.priority.map_or(Priority::ALL, Level::priority))?;
    if arguments.proto {
        let able = manager.names(Priority::PROTO)?;
        names.retain(|name| able.binary_search(name).is_ok());
    }
    if arguments.list {
        running::list_only(manager, names, out);
        return Ok(Verdict::Yes);
    }
    let services = running::list(manager, names, &arguments.skip, out);
    let say = |out: &mut Output, text: String| (!out.is_json).then(|| out.line(text));
    let level = match arguments.priority {
        Some(Level::Critical) => "CRITICAL ",
        Some(Level::High) => "HIGH ",
        _ => "",
    };
    let mut dumps = Vec::new();
    for (name, handle) in services {
        say(out, "-".repeat(79));
        say(out, format!("DUMP OF SERVICE {level}{name}:"));
        if !out.is_open() {
            break;
        }
        let dump = dumper.one(&name, handle, out);
        let end = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
        let seconds = dump.duration_ms as f64 / 1000.0;
        let end = end[..19].replace('T', " ");
        let footer = format!("{seconds:.3}s was the duration of dumpsys {name}, ending at: {end}");
        say(out, format!("--------- {footer}"));
        dumps.push(dump);
    }
    out.either(&dumps, |_| {});
    Ok(dumps.iter().all(|dump| dump.error.is_none()).into())
}

/// What each service is told.
fn words(arguments: &Arguments) -> Vec<String> {
    let mut words = Vec::new();
    if let Some(level) = arguments.priority.filter(|&level| level != Level::Default) {
        words.extend(["--dump-priority".into(), format!("{level:?}").to_uppercase()]);
    }
    let is_ordinary = !matches!(arguments.priority, Some(Level::Critical | Level::High));
    if arguments.target.is_empty() && is_ordinary {
        words.push("-a".into());
    }
    if arguments.proto {
        words.push("--proto".into());
    }
    words.extend(arguments.target.iter().skip(1).cloned());
    words
}

struct Dumper<'a> {
    manager: &'a Manager,
    device: &'a Path,
    wanted: &'a Wanted,
    timeout: Duration,
    words: Vec<String>,
    is_proto: bool,
}

impl Dumper<'_> {
    fn one(&self, name: &str, handle: Handle, out: &mut Output) -> Dump {
        let Dumper { manager, device, timeout, .. } = *self;
        let start = Instant::now();
        let service = Service { manager, device, name, handle, timeout };
        let (headers, mut errors) = self.wanted.gather(&service);
        if !out.is_json {
            self.wanted.lines(&headers).iter().for_each(|line| out.line(line));
        }
        let mut dump = Dump { name: name.into(), headers, ..Dump::default() };
        if self.wanted.has_dump() {
            errors.extend(self.pass_on(handle, &mut dump, out).err());
        }
        dump.duration_ms = start.elapsed().as_millis();
        dump.error = errors.first().map(ToString::to_string);
        if !out.is_json {
            errors.iter().for_each(|error| self.print_failure(name, error, out));
        }
        dump
    }

    /// Prints a dump as it comes, or holds it for JSON.
    fn pass_on(&self, handle: Handle, dump: &mut Dump, out: &mut Output) -> Result<()> {
        let mut held = Vec::new();
        let outcome = self.fetch(handle, &mut |bytes| {
            held.extend_from_slice(bytes);
            if !out.is_json {
                print(&mut held, false, out);
            } else if held.len() > MAX_HELD {
                bail!("the dump is over 64 MiB, too much for --json");
            }
            Ok(out.is_open())
        });
        if out.is_json {
            let is_binary = self.is_proto || std::str::from_utf8(&held).is_err();
            dump.hex = is_binary.then(|| hex(&held));
            dump.text = (!self.is_proto).then(|| String::from_utf8_lossy(&held).into());
        } else {
            print(&mut held, true, out);
        }
        outcome
    }

    /// A protocol buffer must not end in our words.
    fn print_failure(&self, name: &str, error: &anyhow::Error, out: &mut Output) {
        if self.is_proto || !matches!(error.downcast_ref(), Some(Fault::Timeout(_))) {
            return out.note(format!("cannot dump {name}: {error}"));
        }
        let millis = self.timeout.as_millis();
        out.line("");
        out.line(format!("*** SERVICE '{name}' DUMP TIMEOUT ({millis}ms) EXPIRED ***"));
    }

    /// Hands `sink` each piece until the service is done, or `sink` says false.
    fn fetch(&self, handle: Handle, sink: &mut dyn FnMut(&[u8]) -> Result<bool>) -> Result<()> {
        let (pipe, far_end) = nix::unistd::pipe()?;
        let bus = &self.manager.bus;
        let timeout = self.timeout;
        let mut parcel = Parcel::new();
        parcel.object(Object::Fd(far_end.as_raw_fd())).i32(self.words.len() as i32);
        for word in &self.words {
            parcel.str(word);
        }
        std::thread::scope(|scope| {
            let call = scope.spawn(move || {
                let _open_until_sent = far_end;
                bus.call(handle, meta::DUMP, &parcel, timeout)
            });
            let read = read_until(pipe, timeout, sink);
            call.join().map_err(|_| Fault::NoThread)??;
            read
        })
    }
}

/// Prints and removes `held`. A terminal gets it as text, but for a last character that may not be whole yet.
fn print(held: &mut Vec<u8>, is_end: bool, out: &mut Output) {
    if !std::io::stdout().is_terminal() {
        return out.raw(&std::mem::take(held));
    }
    let partial = held.utf8_chunks().last().map_or(0, |chunk| chunk.invalid().len());
    let whole = if is_end { held.len() } else { held.len() - partial };
    let text = String::from_utf8_lossy(&held[..whole]);
    out.raw(Escaped::lines(&text).to_string().as_bytes());
    held.drain(..whole);
}

fn read_until(
    pipe: OwnedFd,
    timeout: Duration,
    sink: &mut dyn FnMut(&[u8]) -> Result<bool>,
) -> Result<()> {
    let mut buffer = vec![0; 64 << 10];
    let start = Instant::now();
    while let Some(left) = timeout.checked_sub(start.elapsed()) {
        let left = PollTimeout::try_from(left).unwrap_or(PollTimeout::MAX);
        match poll(&mut [PollFd::new(pipe.as_fd(), PollFlags::POLLIN)], left) {
            Ok(0) | Err(Errno::EINTR) => continue,
            ready => ready?,
        };
        let length = nix::unistd::read(&pipe, &mut buffer)?;
        if length == 0 || !sink(&buffer[..length])? {
            return Ok(());
        }
    }
    Err(Fault::Timeout(timeout).into())
}
