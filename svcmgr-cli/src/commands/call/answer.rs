//! What `call` prints, by number or by name.

use crate::aidl::Value;
use crate::client::bus::{handles_in, result_of, Fault};
use crate::client::callee::Callee;
use crate::terminal::output::{Colour, Output};
use crate::terminal::words::hex;
use anyhow::{Context, Result};
use binder_ipc::{CallError, Handle, Message, Parcel};
use serde::Serialize;

#[derive(Debug, Serialize)]
pub struct Code {
    code: i32,
    name: Option<&'static str>,
    message: String,
}

pub enum Outcome {
    Failed,
    Values,
    /// It has none if the result should have been one, and is null.
    Objects(Vec<Handle>),
}

/// What a call by name adds.
#[derive(Debug, Serialize)]
pub struct Named {
    pub method: String,
    pub code: u32,
    pub result: Option<Value>,
    pub out: Value,
    pub notes: Vec<String>,
    /// How the reply does not fit the file.
    pub mismatch: Option<String>,
    /// Where the method was read from.
    pub file: String,
}

#[derive(Debug, Default, Serialize)]
pub struct Answer {
    name: String,
    hex: String,
    pub status: Option<Code>,
    pub exception: Option<Code>,
    pub values: Vec<serde_json::Value>,
    #[serde(flatten)]
    pub named: Option<Named>,
    #[serde(skip)]
    objects: Vec<Handle>,
}

impl Answer {
    pub fn new(callee: &Callee) -> Answer {
        Answer { name: callee.name.clone(), ..Answer::default() }
    }

    /// Makes the call. None if the service answers with a status.
    pub fn receive(
        &mut self,
        callee: &Callee,
        code: u32,
        flags: u32,
        parcel: &Parcel,
    ) -> Result<Option<Message>> {
        match callee.call(code, flags, parcel) {
            Err(Fault::Call(error @ CallError::Status(status))) => {
                self.status =
                    Some(Code { code: status.0, name: status.name(), message: error.to_string() });
                Ok(None)
            }
            reply => {
                let reply = reply.with_context(|| self.name.clone())?;
                self.hex = hex(&reply.data);
                self.objects = handles_in(&reply);
                Ok(Some(reply))
            }
        }
    }

    pub fn note_exception(&mut self, reply: &Message) {
        if let Err(Fault::Exception(code, message)) = result_of(reply) {
            let name = code.name();
            self.exception = name.map(|_| Code { code: code.0, name, message });
        }
    }

    pub fn has_failed(&self) -> bool {
        self.status.is_some() || self.exception.is_some()
    }

    pub fn outcome(&self) -> Outcome {
        match self.objects.is_empty() {
            _ if self.has_failed() => Outcome::Failed,
            true => Outcome::Values,
            false => Outcome::Objects(self.objects.clone()),
        }
    }

    pub fn print_failure(&self, out: &mut Output) {
        if let Some(status) = &self.status {
            out.tagged(Colour::Red, "status", &binder_ipc::Status(status.code).to_string());
        }
        if let Some(Code { code, name, message }) = &self.exception {
            let name = name.unwrap_or_default();
            out.tagged(Colour::Red, "exception", &format!("{name} ({code}): {message}"));
        }
    }
}

/// Words as `service call` shows them, beside the text that they may hold.
pub fn print_hex(data: &[u8], out: &mut Output) {
    if data.is_empty() {
        out.line("(empty reply)");
    }
    for (row, bytes) in data.chunks(16).enumerate() {
        let word = |word: &[u8]| hex(&word.iter().rev().copied().collect::<Vec<_>>());
        let words: Vec<_> = bytes.chunks(4).map(word).collect();
        let shown = |&byte: &u8| if matches!(byte, b' '..=b'~') { byte.into() } else { '.' };
        let text: String = bytes.iter().map(shown).collect();
        out.line(format!("{:06x}  {:<35}  {text}", row * 16, words.join(" ")));
    }
}
