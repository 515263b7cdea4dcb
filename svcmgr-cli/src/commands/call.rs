//! `call`.

use super::values::{self, Type};
use crate::bus::{result_of, Fault};
use crate::manager::Manager;
use crate::options::Common;
use crate::output::{Colour, Output};
use crate::Verdict;
use anyhow::{ensure, Context, Result};
use binder_ipc::dialect::Dialect;
use binder_ipc::{CallError, Parcel};
use serde::Serialize;
use serde_json::Value;

const HELP: &str = "\
Argument types:
  i32 N, i64 N, f N, d N, bool true|false, s16 TEXT
  null           a null binder
  fd FILE        FILE, opened for reading
  afd FILE       shared memory that holds a copy of FILE
  nfd N          descriptor N of this process
  intent KEY=VALUE...   action, data, type, launchFlags, component, categories; comes last

Examples:
  svcmgr call demo 1 i32 7 s16 hello --reply i32,s16
  svcmgr call manager 6 i32 15 --reply 's16[]'";

/// Call a method by its number, as `service call` does
#[derive(Debug, clap::Args)]
#[command(after_help = HELP)]
pub struct Arguments {
    name: String,
    /// The transaction code, in decimal or 0x hexadecimal
    #[arg(value_parser = |word: &str| values::integer(word, 32).map(|code| code as u32))]
    code: u32,
    /// Pairs of type and value
    #[arg(value_name = "ARGS", allow_negative_numbers = true)]
    words: Vec<String>,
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

#[derive(Debug, Serialize)]
struct Code {
    code: i32,
    name: Option<&'static str>,
    message: String,
}

#[derive(Debug, Default, Serialize)]
struct Answer {
    name: String,
    hex: String,
    status: Option<Code>,
    exception: Option<Code>,
    values: Vec<Value>,
}

pub fn run(arguments: &Arguments, common: &Common, out: &mut Output) -> Result<Verdict> {
    let (name, values) = (&arguments.name, values::parse(&arguments.words)?);
    let (manager, timeout) = (Manager::connect(common)?, common.call_timeout());
    let Some(handle) = manager.check(name)? else { return Ok(super::not_found(name, out)) };
    // One daemon can serve several releases, and a service takes only its own one's token.
    let spoken = || manager.explain(name).ok()?.service?.android?.parse().ok();
    let is_open = common.android.is_none() && manager.serves_several_releases();
    let release = is_open.then(spoken).flatten().unwrap_or(manager.dialect().release);
    let dialect = Dialect { release, ..manager.dialect() };
    let mut parcel = Parcel::new();
    if !arguments.raw {
        let descriptor = manager.bus.interface(handle, timeout);
        let descriptor = descriptor.with_context(|| format!("asking {name} for its interface"))?;
        ensure!(!descriptor.is_empty(), "{name} names no interface; --raw sends no token");
        dialect.write_token(&mut parcel, &descriptor);
    }
    values.iter().for_each(|value| value.write(dialect, &mut parcel));
    let mut answer = Answer { name: name.clone(), ..Answer::default() };
    if arguments.oneway {
        manager.bus.connection.send(handle, arguments.code, &parcel)?;
        out.either(&answer, |out| out.line("sent"));
        return Ok(Verdict::Yes);
    }
    let reply = match manager.bus.call(handle, arguments.code, &parcel, timeout) {
        Err(Fault::Call(error @ CallError::Status(status))) => {
            let message = error.to_string();
            answer.status = Some(Code { code: status.0, name: status.name(), message });
            out.either(&answer, |out| out.tagged(Colour::Red, "status", &status.to_string()));
            return Ok(Verdict::No);
        }
        reply => reply.with_context(|| name.clone())?,
    };
    answer.hex = values::hex(&reply.data);
    let decoded = match result_of(&reply) {
        Err(Fault::Exception(code, message)) if !arguments.raw && code.name().is_some() => {
            answer.exception = Some(Code { code: code.0, name: code.name(), message });
            Ok(())
        }
        // Interfaces written by hand have no exception word.
        result => {
            let mut reader = result.ok().filter(|_| !arguments.raw).unwrap_or(reply.reader());
            arguments.reply.iter().zip(1..).try_for_each(|(kind, number)| {
                let value = kind.read(dialect, &mut reader);
                let value = value.with_context(|| format!("value {number} of --reply"));
                value.map(|value| answer.values.push(value))
            })
        }
    };
    out.either(&answer, |out| {
        print_hex(&reply.data, out);
        if let Some(Code { code, name, message }) = &answer.exception {
            let name = name.unwrap_or_default();
            out.tagged(Colour::Red, "exception", &format!("{name} ({code}): {message}"));
        }
        answer.values.iter().for_each(|value| out.tagged(Colour::Bold, "=", &value.to_string()));
    });
    decoded.map(|()| answer.exception.is_none().into())
}

/// Words as `service call` shows them, beside the text that they may hold.
fn print_hex(data: &[u8], out: &mut Output) {
    if data.is_empty() {
        out.line("(empty reply)");
    }
    for (row, bytes) in data.chunks(16).enumerate() {
        let word = |word: &[u8]| values::hex(&word.iter().rev().copied().collect::<Vec<_>>());
        let words: Vec<_> = bytes.chunks(4).map(word).collect();
        let shown = |&byte: &u8| if matches!(byte, b' '..=b'~') { byte.into() } else { '.' };
        let text: String = bytes.iter().map(shown).collect();
        out.line(format!("{:06x}  {:<35}  {text}", row * 16, words.join(" ")));
    }
}
