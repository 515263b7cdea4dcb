//! How init, the linker, the managers and their client libraries word what they log.

use super::audit;
use super::incident::{Logged, Parts, Statement};
use super::prefix::logcat_pid;
use aho_corasick::AhoCorasick;
use android_image::sepolicy::type_of;
use android_image::tools::ServiceName;
use anyhow::Result;

/// The first that fits a line is taken. `<name>` and the like run up to the text that follows them,
/// and each line is given a space at its end.
const WORDINGS: &[(Logged, &str)] = &[
    // libbinder and libhidl
    (Logged::Arrived, "Waiting for service '<name>' on '<>' successful after waiting"),
    (Logged::Waited, "Waiting for service '<name>'"),
    (Logged::Waited, "Waiting for service <name>..."),
    (Logged::Waited, "Waited one second for <name> "),
    (Logged::Waited, "getService: Trying again for <name>..."),
    (Logged::GaveUp, "Service <name> didn't start. Returning NULL"),
    (Logged::Arrived, ": Registered <name> "),
    (Logged::MustBeDeclared, "Service <name> must be in VINTF manifest in order to register"),
    (Logged::CannotRegister, "Could not register service <name> (<detail>)"),
    (Logged::CannotRegister, "Could not get passthrough implementation for <name> "),
    (Logged::CannotLoad, "Failed to dlopen <actor>: <detail>"),
    // The managers and libvintf
    (Logged::Asked, "Since '<name>' could not be found"),
    (Logged::Asked, "Since <name> is not registered, trying to start it"),
    (Logged::Arrived, "Notifying <name> they do "),
    (Logged::Undeclared, "Could not find <name> in the VINTF manifest"),
    (Logged::Undeclared, "Cannot find entry <name> in either framework or device"),
    (Logged::Unlabelled, "No match for interface <name> in hwservice_contexts"),
    (Logged::Unlabelled, "No match for <name> in service_contexts"),
    (Logged::BadManifest, "HalManifest<> VINTF parse error: <detail>"),
    (Logged::NoManifest, "NULL VINTF MANIFEST!: <detail>"),
    (Logged::BadContexts, "_contexts: Multiple different specifications for <detail>"),
    (Logged::BadContexts, "Error getting service context handle<detail>"),
    // Our own daemon
    (
        Logged::MustBeDeclared,
        "refused add name=<name> pid=<pid> uid=<>: a VINTF-stable service must be declared",
    ),
    (Logged::Refused, "refused add name=<name> pid=<pid> uid=<>: <detail>"),
    (Logged::BadManifest, "ignoring a whole VINTF manifest: <detail>"),
    // init
    (Logged::NoInterface, "Could not find '<name>' for ctl.interface_start"),
    (Logged::NoInterface, "Could not find service hosting interface <name> "),
    (Logged::StartedOnDemand, "Processed ctl.interface_start for '<name>'"),
    (
        Logged::NoTransition,
        "File <actor>(labeled \"<target>\") has incorrect label or no domain transition",
    ),
    (Logged::NoProgram, "annot find '<actor>'"),
    (Logged::CannotExecute, "cannot execv<>('<actor>')<detail>"),
    (Logged::Started, "started service '<actor>' has pid <pid> "),
    (Logged::Started, "starting service '<actor>'"),
    (Logged::Started, "Service '<actor>' (pid <pid>) exited with status 0 "),
    (Logged::Exited, "Service '<actor>' (pid <pid>) exited with status <detail> "),
    (Logged::Signalled, "Service '<actor>' (pid <pid>) received signal <detail> "),
    (Logged::Signalled, "Service '<actor>' (pid <pid>) killed by signal <detail> "),
    (Logged::Signalled, "Service '<actor>' (pid <pid>) received SIG<detail> "),
    (Logged::KeepsExiting, "critical process '<actor>' exited <detail>"),
    (Logged::KeepsExiting, "process with updatable components '<actor>' exited <detail>"),
    (Logged::BadPolicy, "secilc: Failed to <detail>"),
    (Logged::BadPolicy, "Unable to open SELinux policy<detail>"),
    (Logged::BadPolicy, "Unable to load SELinux policy<detail>"),
    (Logged::BadPolicy, "Could not load policy<detail>"),
    (Logged::BootCompleted, "processing action (sys.boot_completed=1"),
    (Logged::BootCompleted, "Boot is finished"),
    (Logged::BootCompleted, "VIRTUAL_DEVICE_BOOT_COMPLETED"),
    // The linker and the crash reporter
    (Logged::CannotLink, "CANNOT LINK EXECUTABLE \"<actor>\": <detail>"),
    (Logged::CannotLoad, "dlopen failed: <detail>"),
    (Logged::Crashed, "pid: <pid>, tid: <>, name: <> >>> <actor> "),
    (Logged::AbortMessage, "Abort message: '<detail>"),
];

/// What else a line that fits may tell.
const ASIDES: [&str; 5] = [
    "Could not start service '<alias>'",
    "Command 'start <alias>'",
    "ctl.start for '<alias>'",
    "ctl.interface_start for '<name>'",
    "Caller(pid=<pid>,uid=<>,sid=<context>)",
];

const AUDIT: &str = "avc: ";
const FIELDS: [&str; 8] =
    ["<>", "<name>", "<actor>", "<target>", "<detail>", "<alias>", "<pid>", "<context>"];

/// A wording, as its first text and then each field with the text that ends it.
struct Template {
    start: &'static str,
    fields: Vec<(&'static str, &'static str)>,
}

impl Template {
    fn new(wording: &'static str) -> Template {
        let next_field = |text: &str| {
            FIELDS.into_iter().filter_map(|field| Some((text.find(field)?, field))).min()
        };
        let up_to_field =
            |text: &'static str| &text[..next_field(text).map_or(text.len(), |it| it.0)];
        let mut fields = Vec::new();
        let mut rest = wording;
        while let Some((at, field)) = next_field(rest) {
            rest = &rest[at + field.len()..];
            fields.push((field, up_to_field(rest)));
        }
        Template { start: up_to_field(wording), fields }
    }

    /// Its longest text, by which lines are sifted.
    fn mark(&self) -> &'static str {
        let texts = self.fields.iter().map(|(_, text)| *text).chain([self.start]);
        texts.max_by_key(|text| text.len()).unwrap_or(self.start)
    }

    fn fill<'a>(&self, line: &'a str, mut statement: Statement<'a>) -> Option<Statement<'a>> {
        let (_, mut rest) = line.split_once(self.start)?;
        for &(field, end) in &self.fields {
            let value;
            (value, rest) = if end.is_empty() { (rest, "") } else { rest.split_once(end)? };
            let value = value.trim();
            match field {
                "<name>" => statement.parts.name = name_in(value)?,
                "<actor>" => statement.parts.actor = value,
                "<target>" => statement.parts.target = value,
                "<detail>" => statement.parts.detail = value,
                "<alias>" => statement.alias = value,
                "<context>" => statement.alias = type_of(value).unwrap_or_default(),
                "<pid>" => statement.pid = Some(value.parse().ok()?),
                _ => {}
            }
        }
        Some(statement)
    }
}

fn name_in(text: &str) -> Option<&str> {
    let name = text.strip_prefix("aidl/").unwrap_or(text).trim_end_matches('.');
    (!name.is_empty() && !name.contains(' ')).then_some(name)
}

/// Whether a line that fits is one of those that were meant: other programs use such words too.
fn is_meant(statement: &Statement, line: &str) -> bool {
    let Parts { name, actor, detail, .. } = statement.parts;
    match statement.kind {
        Logged::NoProgram => actor.starts_with('/') && line.contains("init"),
        Logged::Arrived if line.contains(": Registered ") => ServiceName::new(name).is_hidl(),
        // Init itself stops services with these.
        Logged::Signalled => !["9", "15", "KILL", "TERM"].contains(&detail),
        _ => true,
    }
}

pub struct Reader {
    marks: AhoCorasick,
    templates: Vec<Template>,
    asides: Vec<Template>,
}

impl Reader {
    pub fn new() -> Result<Reader> {
        let templates = Vec::from_iter(WORDINGS.iter().map(|(_, wording)| Template::new(wording)));
        let marks = AhoCorasick::new(templates.iter().map(Template::mark).chain([AUDIT]))?;
        Ok(Reader { marks, templates, asides: ASIDES.map(Template::new).into() })
    }

    /// The places of the wordings that the line may fit, in order. Most lines have none.
    pub fn candidates(&self, line: &[u8]) -> Vec<usize> {
        let found = self.marks.find_overlapping_iter(line);
        let mut places = Vec::from_iter(found.map(|it| it.pattern().as_usize()));
        places.sort_unstable();
        places.dedup();
        places
    }

    /// `line` ends in a space.
    pub fn read<'a>(&self, line: &'a str, candidates: &[usize]) -> Option<Statement<'a>> {
        if candidates.last() == Some(&WORDINGS.len()) {
            return audit::denial(line.split_once(AUDIT)?.1);
        }
        let fit = |&place: &usize| {
            let (kind, _) = WORDINGS[place];
            let blank =
                Statement { kind, parts: Parts::default(), alias: "", pid: None, uid: None };
            self.templates[place].fill(line, blank).filter(|it| is_meant(it, line))
        };
        let mut statement = candidates.iter().find_map(fit)?;
        if is_written_by_its_actor(statement.kind) {
            statement.pid = statement.pid.or_else(|| logcat_pid(line));
        } else {
            for aside in &self.asides {
                statement = aside.fill(line, statement).unwrap_or(statement);
            }
        }
        Some(statement)
    }
}

fn is_written_by_its_actor(kind: Logged) -> bool {
    use Logged::*;
    matches!(kind, Waited | GaveUp | MustBeDeclared | CannotRegister | CannotLoad | CannotLink)
}
