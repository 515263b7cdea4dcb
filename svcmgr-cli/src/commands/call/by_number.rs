//! `call` with a transaction code.

use super::answer::{print_hex, Answer, Outcome};
use crate::client::bus::result_of;
use crate::client::callee::Callee;
use crate::commands::values::{self, Argument, Type};
use crate::terminal::output::{Colour, Output};
use anyhow::{Context, Result};
use binder_ipc::{Message, Parcel};

#[derive(Debug, Default, clap::Args)]
pub struct Form {
    /// Decode the result as these types: i32, i64, f, d, bool, s16, bytes, binder or TYPE[]
    #[arg(long, value_name = "TYPES", value_delimiter = ',')]
    reply: Vec<Type>,
    /// Send no interface token, and expect no exception code in the reply
    #[arg(long)]
    raw: bool,
    /// Do not wait for a reply
    #[arg(long, conflicts_with = "reply")]
    oneway: bool,
}

impl Form {
    pub fn is_plain(&self) -> bool {
        !self.raw && !self.oneway && self.reply.is_empty()
    }
}

pub struct NumberedCall {
    code: u32,
    arguments: Vec<Argument>,
}

impl NumberedCall {
    pub fn parse(code: &str, words: &[String]) -> Result<NumberedCall> {
        let code = values::integer(code, 32).with_context(|| format!("the code {code}"))? as u32;
        Ok(NumberedCall { code, arguments: values::parse(words)? })
    }

    pub fn run(&self, callee: &Callee, form: &Form, out: &mut Output) -> Result<Outcome> {
        let mut parcel = if form.raw { Parcel::new() } else { callee.token(&callee.descriptor()?) };
        for argument in &self.arguments {
            argument.write(callee.dialect, &mut parcel);
        }
        let mut answer = Answer::new(callee);
        if form.oneway {
            callee.send(self.code, 0, &parcel)?;
            out.either(&answer, |out| out.line("sent"));
            return Ok(answer.outcome());
        }
        let Some(reply) = answer.receive(callee, self.code, 0, &parcel)? else {
            out.either(&answer, |out| answer.print_failure(out));
            return Ok(answer.outcome());
        };
        let decoded = decode(form, callee, &reply, &mut answer);
        out.either(&answer, |out| {
            print_hex(&reply.data, out);
            answer.print_failure(out);
            answer
                .values
                .iter()
                .for_each(|value| out.tagged(Colour::Bold, "=", &value.to_string()));
        });
        decoded.map(|()| answer.outcome())
    }
}

fn decode(form: &Form, callee: &Callee, reply: &Message, answer: &mut Answer) -> Result<()> {
    let mut reader = reply.reader();
    if !form.raw {
        answer.note_exception(reply);
        // Interfaces written by hand have no exception word.
        reader = result_of(reply).unwrap_or(reader);
    }
    if answer.has_failed() {
        return Ok(());
    }
    for (kind, number) in form.reply.iter().zip(1..) {
        let value = kind.read(callee.dialect, &mut reader);
        answer.values.push(value.with_context(|| format!("value {number} of --reply"))?);
    }
    Ok(())
}
