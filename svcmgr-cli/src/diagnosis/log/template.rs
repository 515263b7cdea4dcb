//! From a line to what it states, by the table of wordings.
//!
//! A template may begin anywhere in a line. A field such as `<name>` runs up to the text that follows
//! it, and each line is given a space at its end. A field at a template's start is one word. Of the
//! rows that fit a line, every stage and sign is taken, and the first of the others.

use super::audit;
use super::header::{pid, Line};
use super::meaning::{Logged, Manner, Meaning, Parts, Statement};
use super::wording::WORDINGS;
use aho_corasick::{AhoCorasick, AhoCorasickKind};
use android_image::sepolicy::type_of;
use android_image::tools::ServiceName;
use memchr::memmem::Finder;
use std::sync::LazyLock;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Field {
    Skipped,
    Name,
    Actor,
    Target,
    Detail,
    Alias,
    Pid,
    /// An SELinux context, whose domain is an alias.
    Context,
}

const FIELDS: [(&str, Field); 8] = [
    ("<>", Field::Skipped),
    ("<name>", Field::Name),
    ("<actor>", Field::Actor),
    ("<target>", Field::Target),
    ("<detail>", Field::Detail),
    ("<alias>", Field::Alias),
    ("<pid>", Field::Pid),
    ("<context>", Field::Context),
];

/// Its first text, and then each field with the text that ends it.
struct Template {
    start: Finder<'static>,
    fields: Vec<(Field, Finder<'static>)>,
}

impl Template {
    fn new(wording: &'static str) -> Template {
        let next_field = |text: &str| {
            let places = FIELDS.map(|(mark, field)| Some((text.find(mark)?, mark.len(), field)));
            places.into_iter().flatten().min()
        };
        let up_to_field = |text: &'static str| {
            Finder::new(&text[..next_field(text).map_or(text.len(), |it| it.0)])
        };
        let mut fields = Vec::new();
        let mut rest = wording;
        while let Some((at, length, field)) = next_field(rest) {
            rest = &rest[at + length..];
            fields.push((field, up_to_field(rest)));
        }
        Template { start: up_to_field(wording), fields }
    }

    /// Its longest text, by which lines are sifted.
    fn mark(&self) -> &[u8] {
        let texts =
            self.fields.iter().map(|(_, text)| text).chain([&self.start]).map(Finder::needle);
        texts.max_by_key(|text| text.len()).unwrap_or_default().trim_ascii_end()
    }

    fn fill<'a>(&self, line: &'a str, mut statement: Statement<'a>) -> Option<Statement<'a>> {
        let start = match (self.start.needle(), self.fields.first()) {
            ([], Some((_, end))) => {
                line[..end.find(line.as_bytes())?].rfind(' ').map_or(0, |space| space + 1)
            }
            _ => self.start.find(line.as_bytes())?,
        };
        let mut rest = &line[start + self.start.needle().len()..];
        statement.words = line[start..].trim_ascii();
        for (field, end) in &self.fields {
            let length =
                if end.needle().is_empty() { rest.len() } else { end.find(rest.as_bytes())? };
            let value = rest[..length].trim_ascii();
            rest = &rest[length + end.needle().len()..];
            match field {
                Field::Skipped => {}
                Field::Name => statement.parts.name = name_in(value)?,
                Field::Actor => statement.parts.actor = value,
                Field::Target => statement.parts.target = value,
                Field::Detail => statement.parts.detail = value,
                Field::Alias => statement.alias = value,
                Field::Context => statement.alias = type_of(value).unwrap_or_default(),
                Field::Pid => statement.pid = Some(pid(value)?),
            }
        }
        Some(statement)
    }
}

fn name_in(text: &str) -> Option<&str> {
    let name = text.strip_prefix("aidl/").unwrap_or(text).trim_end_matches('.');
    (!name.is_empty() && !name.contains(' ')).then_some(name)
}

/// None for a line that fits and was not meant: other programs use such words too.
fn as_meant<'a>(mut statement: Statement<'a>, text: &str, line: &Line) -> Option<Statement<'a>> {
    let Parts { name, actor, target, detail } = statement.parts;
    let is_meant = match statement.meaning {
        Meaning::Denies => return audit::denial(detail),
        Meaning::Tells(Logged::Waited) if name.is_empty() => {
            statement.parts = Parts { name: manager_of(target), ..Parts::default() };
            true
        }
        Meaning::Tells(Logged::CannotExecute) => {
            statement.parts.detail = detail.rsplit_once(": ").map_or("", |(_, reason)| reason);
            true
        }
        Meaning::Tells(Logged::NoProgram) => actor.starts_with('/') && text.contains("init"),
        Meaning::Tells(Logged::Registered) => ServiceName::new(name).version().is_some(),
        Meaning::Tells(Logged::DriverUnopened) => target.contains("binder"),
        Meaning::Dies(Manner::Fatal) => line.tag.is_empty() || text.contains("servicemanager"),
        _ => true,
    };
    is_meant.then_some(statement)
}

fn manager_of(device: &str) -> &'static str {
    match device.contains("vndbinder") {
        true => "vndservicemanager",
        false => "servicemanager",
    }
}

pub struct Templates {
    marks: AhoCorasick,
    rows: Vec<Template>,
}

pub static TEMPLATES: LazyLock<Templates> = LazyLock::new(|| {
    let rows = Vec::from_iter(WORDINGS.iter().map(|wording| Template::new(wording.1)));
    let mut builder = AhoCorasick::builder();
    let marks = builder.kind(Some(AhoCorasickKind::DFA)).build(rows.iter().map(Template::mark));
    Templates { marks: marks.expect("the table is far too small to overflow an automaton"), rows }
});

impl Templates {
    /// Fills `rows` with those that the line may fit, in order. Most lines have none.
    pub fn sift(&self, text: &str, rows: &mut Vec<usize>) {
        rows.clear();
        rows.extend(self.marks.find_overlapping_iter(text).map(|it| it.pattern().as_usize()));
        rows.sort_unstable();
        rows.dedup();
    }

    /// Gives `take` each statement with its row. `text` is the line up to its message's end, and a space.
    pub fn read<'a>(
        &self,
        text: &'a str,
        line: &Line,
        rows: &[usize],
        mut take: impl FnMut(usize, Statement<'a>),
    ) {
        let mut has_its_event = false;
        for &row in rows {
            let meaning = WORDINGS[row].0;
            let is_event = !matches!(meaning, Meaning::Reached(_) | Meaning::Shows(_));
            if meaning == Meaning::Aside || is_event && has_its_event {
                continue;
            }
            let filled = self.rows[row].fill(text, Statement::blank(meaning));
            if let Some(statement) = filled.and_then(|it| as_meant(it, text, line)) {
                has_its_event |= is_event;
                take(row, self.with_asides(statement, text, rows));
            }
        }
    }

    fn with_asides<'a>(
        &self,
        statement: Statement<'a>,
        text: &'a str,
        rows: &[usize],
    ) -> Statement<'a> {
        let asides = rows.iter().filter(|&&row| WORDINGS[row].0 == Meaning::Aside);
        asides.fold(statement, |statement, &row| {
            self.rows[row].fill(text, statement).unwrap_or(statement)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::fmt::Write;

    /// The snapshot shows what is taken from each.
    #[test]
    fn each_sample_is_read_by_its_own_row() {
        let templates = &*TEMPLATES;
        let mut table = String::new();
        for (row, wording) in WORDINGS.iter().enumerate() {
            let (sample, text) = (wording.2, format!("{} ", wording.2));
            let mut rows = Vec::new();
            templates.sift(sample, &mut rows);
            let mut own = None;
            templates.read(&text, &Line::parse(sample), &rows, |read, statement| {
                own = own.or((read == row).then_some(statement));
            });
            if wording.0 == Meaning::Aside && rows.contains(&row) {
                own = templates.rows[row].fill(&text, Statement::blank(wording.0));
            }
            let Some(Statement { meaning, parts, alias, pid, .. }) = own else {
                panic!("{sample}")
            };
            let pid = pid.map(|pid| pid.to_string()).unwrap_or_default();
            let values = [parts.name, parts.actor, parts.target, parts.detail, alias, &pid];
            let named =
                ["name", "actor", "target", "detail", "alias", "pid"].into_iter().zip(values);
            writeln!(table, "{meaning:?} {sample}").unwrap();
            for (field, value) in named.filter(|it| !it.1.is_empty()) {
                writeln!(table, "    {field}: {value}").unwrap();
            }
        }
        let assert = snapbox::Assert::new().action_env("SNAPSHOTS");
        assert.eq(table, snapbox::IntoData::raw(snapbox::file!["wording.txt"]));
    }
}
