//! What a boot's log tells of each process: its names, its last words, and its death.
//!
//! Init, libc, the crash reporter and the process itself each write of one death, under different
//! names. Only the pid joins them.

use super::clock::Moment;
use super::header::{Format, Line};
use super::incident::{cut, Incident, Quote, Source};
use super::meaning::{Logged, Manner, Statement, Weight};
use nix::unistd::Pid;
use std::collections::HashMap;

pub const SYSTEM_SERVER: &str = "system_server";
pub const ZYGOTE: &str = "zygote";
/// When there are more, the half that has been silent longest is forgotten.
const MAX_PROCESSES: usize = 4096;
const MAX_FAULTS: usize = 4;

/// A death that comes with no pid is known by its line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Key {
    Pid(Pid),
    Line(u64),
}

#[derive(Clone, Debug)]
pub(super) struct Death {
    pub manner: Manner,
    pub detail: String,
    pub quote: Quote,
    pub at: Moment,
}

/// What a process is still to say of its death.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Expected {
    Reason,
    /// A Java exception's stack, which may name the exception that caused it.
    Stack,
}

#[derive(Debug, Default)]
pub(super) struct Process {
    pub service: Option<String>,
    /// Its program's path, or an app's name.
    pub program: Option<String>,
    /// The kernel's name for it.
    pub short_name: Option<String>,
    /// The first tag of its lines that may be its program's name.
    pub tag: Option<String>,
    pub last_error: Option<Quote>,
    /// Its last refusals and attempts, by their places among the incidents.
    pub faults: Vec<(usize, Moment)>,
    pub has_registered: bool,
    pub death: Option<Death>,
    /// Init has reported its end, and did not mean to restart it.
    pub is_oneshot: bool,
    pub is_reaped: bool,
    /// When it wrote its first and its last line to logcat.
    pub heard: Option<(Moment, Moment)>,
    /// The last line that was about it.
    last_line: u64,
}

impl Process {
    /// Whether it has gone on after a fault. One that gives its own reason, or has registered
    /// something, has not died of a mere attempt.
    pub fn has_survived(&self, fault: &Incident, at: Moment) -> bool {
        /// A process that dies of a fault does so within this many seconds.
        const AGONY: u64 = 2;
        let death = self.death.as_ref();
        let has_lived_on = death.is_some_and(|it| !it.at.is_within(AGONY, at));
        // system_server offers and looks for hundreds of names, and says so if a refusal has ended it.
        let of_java = death.filter(|it| matches!(it.manner, Manner::Watchdog | Manner::Exception));
        let is_unrelated = of_java.is_some_and(|it| !it.detail.contains("SecurityException"));
        let has_other_end =
            self.has_registered || death.is_some_and(|it| it.manner.has_last_words());
        has_lived_on || is_unrelated || fault.kind.weight() == Weight::Attempt && has_other_end
    }

    fn die(&mut self, death: Death) {
        match &mut self.death {
            Some(known) if known.manner >= death.manner => {}
            Some(known) => *known = Death { at: known.at, ..death },
            None => self.death = Some(death),
        }
    }
}

/// The boxes keep the table's empty slots small.
pub(super) type Table = HashMap<Key, Box<Process>>;

#[derive(Debug, Default)]
pub(super) struct Processes {
    pub table: Table,
    /// The crash reporter writes an abort's message under its own pid, after the one that it is about.
    last_dumped: Option<Key>,
    /// The dying process that is still speaking, and the pid under which it does.
    speaker: Option<(Key, Option<Pid>, Expected)>,
    /// Init's child says that `execv` has failed, and init then reports its status of 127.
    last_unexecuted: Option<String>,
    /// In the kernel's log, a program's lines have its name and seldom its pid.
    errors_by_tag: HashMap<String, Quote>,
    pub last_reaped: Option<String>,
    system_server: Option<Key>,
}

fn key_of(pid: Option<Pid>, source: Source) -> Key {
    pid.map_or(Key::Line(source.number), Key::Pid)
}

/// Libraries have tags of their own, and most of those have a capital.
fn may_be_a_program(tag: &str) -> bool {
    const OF_LIBRARIES: [&str; 6] = ["lib", "linker", "chatty", "cutils", "vndksupport", "auditd"];
    let is_plain = tag.starts_with(|first: char| first.is_ascii_lowercase() || first == '/');
    is_plain
        && !tag.contains(char::is_uppercase)
        && !OF_LIBRARIES.iter().any(|it| tag.starts_with(it))
}

impl Processes {
    fn process(&mut self, key: Key, source: Source) -> &mut Process {
        if self.table.len() == MAX_PROCESSES && !self.table.contains_key(&key) {
            let worth = |it: &Process| (it.service.is_some() || it.death.is_some(), it.last_line);
            let mut ranked = Vec::from_iter(self.table.iter().map(|(&key, it)| (worth(it), key)));
            ranked.select_nth_unstable(MAX_PROCESSES / 2);
            ranked[..MAX_PROCESSES / 2].iter().for_each(|(_, key)| _ = self.table.remove(key));
        }
        let process = self.table.entry(key).or_default();
        process.last_line = source.number;
        process
    }

    /// For every line, after its statements.
    pub fn hear(&mut self, line: &Line, source: Source, now: Moment) {
        let error = || Source { text: line.message, ..source }.quote();
        if line.header.format == Format::Stamped {
            if line.header.is_error && may_be_a_program(line.tag) {
                self.keep_by_tag(line.tag, error());
            }
        } else if let Some(writer) = line.header.writer {
            let process = self.process(Key::Pid(writer), source);
            process.heard = Some((process.heard.map_or(now, |(first, _)| first), now));
            if process.tag.is_none() && may_be_a_program(line.tag) {
                process.tag = line.tag.rsplit('/').next().map(cut);
            }
            if line.header.is_error && process.death.is_none() {
                process.last_error = Some(error());
            }
        }
    }

    fn keep_by_tag(&mut self, tag: &str, error: Quote) {
        const MAX_TAGS: usize = 256;
        if self.errors_by_tag.len() == MAX_TAGS {
            self.errors_by_tag.clear();
        }
        self.errors_by_tag.insert(cut(tag), error);
    }

    pub fn last_error_of_init(&self) -> Option<Quote> {
        self.errors_by_tag.get("init").cloned()
    }

    /// For every line, before its statements.
    pub fn hear_last_words(&mut self, line: &Line, source: Source) {
        const LONGEST_WRAPPER: usize = 160;
        let speaker = self.speaker.take_if(|(_, writer, _)| *writer == line.header.writer);
        let Some((key, writer, expected)) = speaker else { return };
        let message = line.message;
        let is_frame = message.starts_with("at ") || message.starts_with("...");
        let Some(death) = self.table.get_mut(&key).and_then(|it| it.death.as_mut()) else { return };
        match (expected, message.strip_prefix("Caused by: ")) {
            (Expected::Reason, _) => (death.detail, death.quote) = (cut(message), source.quote()),
            (Expected::Stack, Some(cause)) => {
                let wrapper = death.detail.split(", caused by ").next().unwrap_or_default();
                let wrapper = match wrapper.char_indices().nth(LONGEST_WRAPPER) {
                    Some((end, _)) => format!("{}…", &wrapper[..end]),
                    None => wrapper.into(),
                };
                death.detail = cut(&format!("{wrapper}, caused by {cause}"));
                death.quote = source.quote();
            }
            (Expected::Stack, None) if is_frame => {}
            (Expected::Stack, None) => return,
        }
        if death.manner == Manner::Exception {
            self.speaker = Some((key, writer, Expected::Stack));
        }
    }

    pub fn start(&mut self, service: &str, pid: Pid, source: Source) {
        let process = self.process(Key::Pid(pid), source);
        if process.is_reaped {
            *process = Process { last_line: source.number, ..Process::default() };
        }
        process.service = Some(cut(service));
    }

    /// The one before it has died, unless it had completed the boot: the log may then span a reboot.
    pub fn start_system_server(
        &mut self,
        pid: Pid,
        has_completed: bool,
        source: Source,
        at: Moment,
    ) {
        let key = Key::Pid(pid);
        self.process(key, source).service = Some(SYSTEM_SERVER.into());
        let earlier = self.system_server.replace(key).filter(|&it| it != key && !has_completed);
        if let Some(process) = earlier.and_then(|it| self.table.get_mut(&it)) {
            let quote = source.quote();
            process.die(Death { manner: Manner::Replaced, detail: String::new(), quote, at });
        }
    }

    /// `place` is the incident's.
    pub fn tell(
        &mut self,
        kind: Logged,
        said: &Statement,
        place: usize,
        source: Source,
        at: Moment,
    ) {
        if kind == Logged::CannotExecute {
            self.last_unexecuted = Some(cut(said.parts.actor));
        }
        let is_fault = matches!(kind.weight(), Weight::Refusal | Weight::Attempt);
        let Some(pid) = said.pid.filter(|_| is_fault || kind == Logged::Registered) else { return };
        let process = self.process(Key::Pid(pid), source);
        if !is_fault {
            process.has_registered = true;
            return;
        }
        process.faults.retain(|(known, _)| *known != place);
        process.faults.drain(..usize::from(process.faults.len() == MAX_FAULTS));
        process.faults.push((place, at));
        if kind == Logged::CannotLink {
            process.program = Some(cut(said.parts.actor));
            process.die(Death {
                manner: Manner::Unlinked,
                detail: String::new(),
                quote: source.quote(),
                at,
            });
        }
    }

    /// Gives the key of the process that has died.
    pub fn die(
        &mut self,
        manner: Manner,
        said: &Statement,
        line: &Line,
        source: Source,
        at: Moment,
    ) -> Option<Key> {
        let (actor, detail) = (cut(said.parts.actor), said.parts.detail);
        let own_key = key_of(said.pid.or(line.header.writer), source);
        let death = |detail: &str| Death { manner, detail: cut(detail), quote: source.quote(), at };
        let (key, death) = match manner {
            Manner::Finished | Manner::Exited | Manner::Signalled => {
                self.reap(own_key, death(detail), actor, source);
                return Some(own_key);
            }
            Manner::Repeatedly => (Key::Line(source.number), death("")),
            Manner::Aborted => (self.last_dumped.take()?, death(detail.trim_end_matches('\''))),
            Manner::Fatal => (own_key, death(line.message)),
            _ => (own_key, death(detail)),
        };
        if manner == Manner::Crashed {
            self.last_dumped = Some(key);
        }
        let process = self.process(key, source);
        match manner {
            Manner::Repeatedly => process.service = Some(actor),
            Manner::Faulted => process.short_name = Some(actor),
            Manner::Crashed => process.program = Some(actor),
            Manner::Exception if line.tag == "Zygote" => {
                _ = process.service.get_or_insert(ZYGOTE.into())
            }
            Manner::Killed | Manner::Watchdog | Manner::Exception => {
                process.service.get_or_insert(SYSTEM_SERVER.into());
            }
            Manner::Fatal if line.tag == "vndservicemanager" => {
                process.service = Some(line.tag.into())
            }
            Manner::Fatal => _ = process.service.get_or_insert("servicemanager".into()),
            Manner::Panicked if may_be_a_program(line.tag) => {
                _ = process.tag.get_or_insert(cut(line.tag))
            }
            _ => {}
        }
        process.die(death);
        Some(key)
    }

    /// The reason is on the writer's next line.
    pub fn listen_to(&mut self, key: Key, writer: Option<Pid>) {
        self.speaker = Some((key, writer, Expected::Reason));
    }

    fn reap(&mut self, key: Key, mut death: Death, service: String, source: Source) {
        const EXECV_FAILED: &str = "127";
        let is_stopped = death.manner == Manner::Signalled
            && ["9", "15", "KILL", "TERM"].contains(&death.detail.as_str());
        // Init stops services with these signals. But zygote kills itself when system_server dies.
        let is_zygotes_own = service == ZYGOTE && ["9", "KILL"].contains(&death.detail.as_str());
        let unexecuted = self.last_unexecuted.take_if(|_| death.detail == EXECV_FAILED);
        // A service such as apexd-bootstrap may log under the name of its program.
        let tags = [service.as_str(), service.split('-').next().unwrap_or_default()];
        let error = tags.into_iter().find_map(|tag| self.errors_by_tag.remove(tag));
        self.last_reaped = Some(service.clone());
        let process = self.process(key, source);
        process.last_error = process.last_error.take().or(error);
        process.service = Some(service);
        process.program = process.program.take().or(unexecuted);
        process.is_reaped = true;
        process.is_oneshot = source.text.contains(" took ");
        if is_stopped {
            death.manner = Manner::Killed;
        }
        if !is_stopped || is_zygotes_own {
            process.die(death);
        }
    }
}
