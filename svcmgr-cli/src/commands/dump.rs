//! `dump`: what `dumpsys` does.

use super::level::Level;
use crate::client::bus::Fault;
use crate::client::manager::Manager;
use crate::global_options::GlobalOptions;
use crate::terminal::output::Output;
use crate::terminal::words::hex;
use crate::verdict::Verdict;
use anyhow::{bail, Result};
use binder_ipc::dialect::{meta, Priority};
use binder_ipc::{Escaped, Handle, Object, Parcel};
use nix::errno::Errno;
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use serde::Serialize;
use std::io::IsTerminal;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::{Duration, Instant, SystemTime};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
/// Text is passed on as it comes, but JSON has to hold a dump whole.
const MAX_HELD: usize = 64 << 20;

/// Print a service's state, or every service's, as dumpsys does
#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The timeout for each service, in milliseconds
    #[arg(short = 'T', value_name = "MS")]
    timeout_ms: Option<u32>,
    /// Only services of this priority, which are told it
    #[arg(long, value_enum, ignore_case = true, value_name = "LEVEL")]
    priority: Option<Level>,
    /// Only services that can dump protocol buffers, in that form
    #[arg(long)]
    proto: bool,
    /// Leave these services out
    #[arg(long, value_name = "NAME", num_args = 1.., value_delimiter = ',')]
    skip: Vec<String>,
    /// Print each service's pid in place of its dump
    #[arg(long)]
    pid: bool,
    /// The service, then its own arguments
    #[arg(trailing_var_arg = true, value_name = "NAME [ARGS]")]
    target: Vec<String>,
}

#[derive(Debug, Default, Serialize)]
struct Dump {
    name: String,
    text: Option<String>,
    /// In place of `text`, with `--proto`.
    hex: Option<String>,
    pid: Option<i32>,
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
    let dumper = Dumper { manager, arguments, timeout, words: words(arguments) };
    if let Some(name) = arguments.target.first() {
        let Some(handle) = manager.check(name)? else {
            return Ok(super::not_found::not_found(name, out));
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
    let mut services = Vec::new();
    let say = |out: &mut Output, text: String| (!out.is_json).then(|| out.line(text));
    say(out, "Currently running services:".into());
    for name in names {
        if arguments.skip.contains(&name) {
            say(out, format!("  {name} (skipped)"));
        } else if let Ok(Some(handle)) = manager.check(&name) {
            say(out, format!("  {name}"));
            services.push((name, handle));
        }
    }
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
    arguments: &'a Arguments,
    timeout: Duration,
    words: Vec<String>,
}

impl Dumper<'_> {
    /// Prints a dump as it comes, or holds it for JSON.
    fn one(&self, name: &str, handle: Handle, out: &mut Output) -> Dump {
        let mut dump = Dump { name: name.into(), ..Dump::default() };
        let start = Instant::now();
        let mut held = Vec::new();
        let outcome = if self.arguments.pid {
            let pid = self.manager.bus.debug_pid(handle, self.timeout);
            pid.map(|pid| dump.pid = Some(pid)).map_err(Into::into)
        } else {
            self.fetch(handle, &mut |bytes| {
                held.extend_from_slice(bytes);
                if !out.is_json {
                    self.print(&mut held, false, out);
                } else if held.len() > MAX_HELD {
                    bail!("the dump is over 64 MiB, too much for --json");
                }
                Ok(out.is_open())
            })
        };
        dump.duration_ms = start.elapsed().as_millis();
        dump.error = outcome.as_ref().err().map(ToString::to_string);
        match (out.is_json, self.arguments.proto) {
            (true, _) if self.arguments.pid => {}
            (true, true) => dump.hex = Some(hex(&held)),
            (true, false) => dump.text = Some(String::from_utf8_lossy(&held).into()),
            (false, _) => {
                self.print(&mut held, true, out);
                if let Some(pid) = dump.pid {
                    out.line(pid.to_string());
                }
                if let Err(error) = &outcome {
                    self.print_failure(name, error, out);
                }
            }
        }
        dump
    }

    fn print_failure(&self, name: &str, error: &anyhow::Error, out: &mut Output) {
        if !matches!(error.downcast_ref(), Some(Fault::Timeout(_))) {
            return out.note(format!("cannot dump {name}: {error}"));
        }
        let millis = self.timeout.as_millis();
        out.line("");
        out.line(format!("*** SERVICE '{name}' DUMP TIMEOUT ({millis}ms) EXPIRED ***"));
    }

    /// Prints and removes `held`, but for a last character that may not be whole yet.
    fn print(&self, held: &mut Vec<u8>, is_end: bool, out: &mut Output) {
        if self.arguments.proto && !std::io::stdout().is_terminal() {
            return out.raw(&std::mem::take(held));
        }
        let partial = held.utf8_chunks().last().map_or(0, |chunk| chunk.invalid().len());
        let whole = if is_end { held.len() } else { held.len() - partial };
        let text = String::from_utf8_lossy(&held[..whole]);
        out.raw(Escaped::lines(&text).to_string().as_bytes());
        held.drain(..whole);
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
