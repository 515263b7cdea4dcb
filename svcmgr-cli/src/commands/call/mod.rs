//! `call`: one call to a service, and then others to the objects that come back.

mod answer;
mod by_name;
mod by_number;

use super::interface_options::InterfaceOptions;
use super::literal_values::{self, THEN};
use super::not_found::not_found;
use crate::aidl::Interfaces;
use crate::client::callee::Callee;
use crate::client::manager::Manager;
use crate::global_options::GlobalOptions;
use crate::terminal::output::Output;
use crate::terminal::words::counted;
use crate::verdict::Verdict;
use answer::Outcome;
use anyhow::{bail, ensure, Context, Result};
use binder_ipc::Handle;
use by_number::{Form, NumberedCall};

const HELP: &str = "\
By name, an argument is a plain word, the name of a constant or an enumerator, or JSON for an array,
a parcelable or a union. A binder is a service's name, and a descriptor is FILE, >FILE or &N.

By number, the types are:
  i32 N, i64 N, f N, d N, bool true|false, s16 TEXT
  null           a null binder
  fd FILE        FILE, opened for reading
  afd FILE       shared memory that holds a copy of FILE
  nfd N          descriptor N of this process
  intent KEY=VALUE...   action, data, type, launchFlags, component, categories; comes last

After the arguments, `--then METHOD ARGS` calls the object that came back last, and may be repeated.
Of several objects in one reply, `--then 2:METHOD` calls the second. The options --reply, --raw and
--oneway are for the last call.

Examples:
  svcmgr call manager listServices 15
  svcmgr call --aidl frameworks/native manager listServices DUMP_FLAG_PRIORITY_ALL
  svcmgr call example.IFan/default openSession 1 --then setSpeed 3 --then close
  svcmgr call demo 1 i32 7 s16 hello --reply i32,s16";

/// Call a method by its name, or by its number as `service call` does
#[derive(Debug, clap::Args)]
#[command(after_help = HELP)]
pub struct Arguments {
    /// The name of the service
    name: String,
    /// The method's name, or its transaction code, in decimal or in hexadecimal after 0x
    #[arg(value_name = "METHOD|CODE")]
    method: String,
    /// The method's arguments. After a name, give one word for each. After a code, give a type and
    /// a value for each
    #[arg(value_name = "ARGS", allow_negative_numbers = true, value_parser = literal_values::unmarked)]
    words: Vec<String>,
    /// Start the service first, if it is a lazy one that is not running
    #[arg(long)]
    start: bool,
    #[command(flatten)]
    interfaces: InterfaceOptions,
    #[command(flatten)]
    form: Form,
}

struct Step<'a> {
    /// Which of the objects in the last reply that had any, from 1.
    object: Option<usize>,
    method: &'a str,
    words: &'a [String],
    by_number: Option<NumberedCall>,
}

impl<'a> Step<'a> {
    fn new(object: Option<usize>, method: &'a str, words: &'a [String]) -> Result<Step<'a>> {
        let is_name = method.starts_with(|c: char| c.is_alphabetic() || c == '_');
        let by_number = (!is_name).then(|| NumberedCall::parse(method, words)).transpose()?;
        Ok(Step { object, method, words, by_number })
    }

    fn after_then(words: &'a [String]) -> Result<Step<'a>> {
        let (word, words) = words.split_first().context("--then needs a method")?;
        let Some((number, method)) = word.split_once(':') else {
            return Step::new(None, word, words);
        };
        let number = number.parse().ok().filter(|&number| number > 0);
        let number = number.with_context(|| format!("{word}: write it like 2:METHOD"))?;
        Step::new(Some(number), method, words)
    }

    fn choose(&self, objects: &[Handle], source: &str) -> Result<Handle> {
        let method = self.method;
        let count = counted(objects.len() as u64, "object");
        match (objects, self.object) {
            ([], _) => bail!("{source} returned no object, so {method} was not called"),
            ([only], None) => Ok(*only),
            (_, None) => bail!("{source} returned {count}: choose one, as in `--then 1:{method}`"),
            (_, Some(number)) => objects
                .get(number - 1)
                .copied()
                .with_context(|| format!("{source} returned only {count}")),
        }
    }
}

fn steps(arguments: &Arguments) -> Result<Vec<Step<'_>>> {
    let mut parts = arguments.words.split(|word| word == THEN);
    let first = Step::new(None, &arguments.method, parts.next().unwrap_or_default());
    let steps =
        [first].into_iter().chain(parts.map(Step::after_then)).collect::<Result<Vec<_>>>()?;
    let ends_by_number = steps.last().is_some_and(|step| step.by_number.is_some());
    ensure!(
        ends_by_number || arguments.form.is_plain(),
        "--reply, --raw and --oneway are for a call by number"
    );
    Ok(steps)
}

pub fn run(arguments: &Arguments, global: &GlobalOptions, out: &mut Output) -> Result<Verdict> {
    let Arguments { name, start, .. } = arguments;
    let steps = steps(arguments)?;
    let has_a_name = steps.iter().any(|step| step.by_number.is_none());
    let interfaces = match has_a_name {
        true => arguments.interfaces.open(global)?,
        false => Interfaces::new(None, || Ok(None)),
    };
    let manager = Manager::connect(global)?;
    if *start {
        manager.start(name, global.call_timeout())?;
    }
    let Some(mut callee) = Callee::find(&manager, name, global)? else {
        return Ok(not_found(&manager, name, Some("--start").filter(|_| !start), out));
    };
    // The last method that has returned objects, or should have, and those objects.
    let mut returned: Option<(&str, Vec<Handle>)> = None;
    for (index, step) in steps.iter().enumerate() {
        if let Some((source, objects)) = &returned {
            let name = format!("the object from {source}");
            callee = callee.other_object(step.choose(objects, source)?, name);
        }
        let is_last = index + 1 == steps.len();
        let outcome = match &step.by_number {
            Some(call) if is_last => call.run(&callee, &arguments.form, out)?,
            Some(call) => call.run(&callee, &Form::default(), out)?,
            None => by_name::run(&callee, &interfaces, step.method, step.words, out)?,
        };
        match outcome {
            Outcome::Failed => return Ok(Verdict::No),
            Outcome::Objects(objects) if is_last => hint(&objects, out),
            Outcome::Objects(objects) => returned = Some((step.method, objects)),
            Outcome::Values => _ = returned.get_or_insert((step.method, Vec::new())),
        }
    }
    Ok(Verdict::Yes)
}

fn hint(objects: &[Handle], out: &Output) {
    if !objects.is_empty() && !out.is_json {
        out.note("an object lives only as long as this command; `--then METHOD` calls it");
    }
}
