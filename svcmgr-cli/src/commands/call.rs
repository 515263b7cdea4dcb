//! `call`.

use super::aidl_paths::AidlPaths;
use super::answer::{print_hex, Answer};
use super::not_found::not_found;
use super::values::{self, Type};
use super::{call_by_name, literal_values};
use crate::client::bus::result_of;
use crate::client::callee::Callee;
use crate::client::manager::Manager;
use crate::global_options::GlobalOptions;
use crate::terminal::output::{Colour, Output};
use crate::verdict::Verdict;
use anyhow::{ensure, Context, Result};
use binder_ipc::{Message, Parcel};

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

Examples:
  svcmgr call --aidl frameworks/native manager listServices DUMP_FLAG_PRIORITY_ALL
  svcmgr call demo 1 i32 7 s16 hello --reply i32,s16
  svcmgr call manager 6 i32 15 --reply 's16[]'";

/// Call a method by its name, or by its number as `service call` does
#[derive(Debug, clap::Args)]
#[command(after_help = HELP)]
pub struct Arguments {
    name: String,
    /// A method's name, or its transaction code in decimal or 0x hexadecimal
    #[arg(value_name = "METHOD|CODE")]
    method: String,
    /// For a name, one word for each argument; for a code, pairs of type and value
    #[arg(value_name = "ARGS", allow_negative_numbers = true, value_parser = literal_values::unmarked)]
    words: Vec<String>,
    #[command(flatten)]
    paths: AidlPaths,
    /// Decode the result as these: i32, i64, f, d, bool, s16, bytes, binder, TYPE[]
    #[arg(long, value_name = "TYPES", value_delimiter = ',')]
    reply: Vec<Type>,
    /// Send no interface token, and expect no exception word
    #[arg(long)]
    raw: bool,
    /// Do not wait for a reply
    #[arg(long, conflicts_with = "reply")]
    oneway: bool,
}

pub fn run(arguments: &Arguments, global: &GlobalOptions, out: &mut Output) -> Result<Verdict> {
    let Arguments { name, method, words, .. } = arguments;
    if !method.starts_with(|c: char| c.is_alphabetic() || c == '_') {
        return by_number(arguments, global, out);
    }
    let is_plain = !arguments.raw && !arguments.oneway && arguments.reply.is_empty();
    ensure!(is_plain, "--reply, --raw and --oneway are for a call by number");
    let library = arguments.paths.open()?;
    let manager = Manager::connect(global)?;
    match Callee::find(&manager, name, global)? {
        Some(callee) => call_by_name::run(&callee, &library, method, words, out),
        None => Ok(not_found(name, out)),
    }
}

fn by_number(arguments: &Arguments, global: &GlobalOptions, out: &mut Output) -> Result<Verdict> {
    let Arguments { name, method, .. } = arguments;
    let code = values::integer(method, 32).with_context(|| format!("the code {method}"))? as u32;
    let values = values::parse(&arguments.words)?;
    let manager = Manager::connect(global)?;
    let Some(callee) = Callee::find(&manager, name, global)? else {
        return Ok(not_found(name, out));
    };
    let mut parcel =
        if arguments.raw { Parcel::new() } else { callee.token(&callee.descriptor()?) };
    for value in &values {
        value.write(callee.dialect, &mut parcel);
    }

    let mut answer = Answer::new(&callee);
    if arguments.oneway {
        callee.send(code, &parcel)?;
        out.either(&answer, |out| out.line("sent"));
        return Ok(Verdict::Yes);
    }
    let Some(reply) = answer.receive(&callee, code, &parcel)? else {
        out.either(&answer, |out| answer.print_failure(out));
        return Ok(Verdict::No);
    };
    let decoded = decode(arguments, &callee, &reply, &mut answer);
    out.either(&answer, |out| {
        print_hex(&reply.data, out);
        answer.print_failure(out);
        answer.values.iter().for_each(|value| out.tagged(Colour::Bold, "=", &value.to_string()));
    });
    decoded?;
    Ok((!answer.has_failed()).into())
}

fn decode(
    arguments: &Arguments,
    callee: &Callee,
    reply: &Message,
    answer: &mut Answer,
) -> Result<()> {
    let mut reader = reply.reader();
    if !arguments.raw {
        answer.note_exception(reply);
        // Interfaces written by hand have no exception word.
        reader = result_of(reply).unwrap_or(reader);
    }
    if answer.has_failed() {
        return Ok(());
    }
    for (kind, number) in arguments.reply.iter().zip(1..) {
        let value = kind.read(callee.dialect, &mut reader);
        answer.values.push(value.with_context(|| format!("value {number} of --reply"))?);
    }
    Ok(())
}
