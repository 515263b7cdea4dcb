//! `call` with a method's name.

use super::answer::{print_hex, Answer, Named};
use crate::aidl::{self, Choice, Library, Request, Value};
use crate::client::bus::result_of;
use crate::client::callee::Callee;
use crate::terminal::output::Output;
use crate::verdict::Verdict;
use anyhow::{bail, Result};
use binder_ipc::{Object, Parcel};

pub fn interface_of(callee: &Callee, library: &Library) -> Result<Choice> {
    let descriptor = callee.descriptor()?;
    aidl::choose(library, &descriptor, || callee.version(&descriptor))
}

pub fn run(
    callee: &Callee,
    library: &Library,
    method: &str,
    words: &[String],
    out: &mut Output,
) -> Result<Verdict> {
    let Choice { schema, file, notes, .. } = interface_of(callee, library)?;
    let method = &schema.method(method)?;
    let write_service = |name: Option<&str>, parcel: &mut Parcel| match name {
        Some(name) => callee.manager.write_service(name, parcel),
        None => {
            callee.dialect.write_binder(parcel, Object::Null);
            Ok(())
        }
    };
    let mut request = Request::new(callee.token(&schema.descriptor), &schema, &write_service);
    request.write_arguments(method, words)?;

    let mut answer = Answer::new(callee);
    let out_arguments = Value::Record(Vec::new());
    let mut named = Named {
        method: method.name.clone(),
        code: method.code,
        result: None,
        out: out_arguments,
        notes,
        mismatch: None,
    };
    let reply = match method.is_oneway {
        true => callee.send(method.code, &request.parcel).map(|()| None)?,
        false => answer.receive(callee, method.code, &request.parcel)?,
    };
    if let Some(reply) = &reply {
        answer.note_exception(reply);
    }
    if let Some(reply) = reply.as_ref().filter(|_| !answer.has_failed()) {
        let decode = || aidl::decode_reply(&schema, method, callee.dialect, result_of(reply)?);
        match decode() {
            Ok(decoded) => {
                named.result = decoded.result;
                named.out = Value::Record(decoded.outputs);
                named.notes.extend(decoded.notes);
            }
            Err(error) => named.mismatch = Some(format!("{error:#}")),
        }
    }
    if answer.status.is_some() {
        named.notes.push(format!("the service may be of another version than {}", file.display()));
    }

    let mismatch = named.mismatch.clone();
    if out.is_json {
        answer.named = Some(named);
        out.json(&answer);
    } else {
        match &reply {
            Some(reply) if mismatch.is_some() => print_hex(&reply.data, out),
            _ if answer.has_failed() => answer.print_failure(out),
            Some(_) => print_values(&named, out),
            None => out.line("sent"),
        }
        named.notes.iter().for_each(|note| out.note(note));
    }
    if let Some(mismatch) = mismatch {
        bail!(
            "the reply does not fit {}, so it is likely a version mismatch: {mismatch}",
            file.display()
        );
    }
    Ok((!answer.has_failed()).into())
}

fn print_values(named: &Named, out: &mut Output) {
    let mut lines = named.result.as_ref().map(Value::lines).unwrap_or_default();
    if let Value::Record(outputs) = &named.out {
        for (name, value) in outputs {
            lines.extend(value.labelled(&format!("{name} = ")));
        }
    }
    if lines.is_empty() {
        out.line("ok");
    }
    lines.iter().for_each(|line| out.line(line));
}
