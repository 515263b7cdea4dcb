//! `call` with a method's name.

use super::answer::{print_hex, Answer, Named, Outcome};
use crate::aidl::{self, Binder, Choice, Encoder, Interfaces, Value};
use crate::client::bus::result_of;
use crate::client::callee::Callee;
use crate::terminal::output::Output;
use anyhow::{bail, Context, Result};
use binder_ipc::abi::TF_CLEAR_BUF;
use binder_ipc::dialect::Stability;
use binder_ipc::{Object, Parcel};

pub fn run(
    callee: &Callee,
    interfaces: &Interfaces,
    method: &str,
    words: &[String],
    out: &mut Output,
) -> Result<Outcome> {
    let Choice { schema, file, mut notes, .. } = interfaces.of_service(callee)?;
    let method = &schema.method(method)?;
    let file = method.file.as_ref().unwrap_or(&file).display().to_string();
    let code = method.code_to_call().with_context(|| file.clone())?;
    let flags = if method.is_sensitive { TF_CLEAR_BUF } else { 0 };
    notes.extend(method.file.iter().map(|_| format!("{} is code {code} in {file}", method.name)));
    let manager = callee.manager;
    let is_stable = || {
        schema.is_vintf_stable
            || manager.stability(&callee.name).is_ok_and(|it| it == Stability::Vintf)
    };
    let write_binder = |binder: Binder, parcel: &mut Parcel| match binder {
        // A HAL may call only a stable callback, and no manifest lets one be registered as such.
        Binder::Service { name, interface } if interface != "IBinder" && is_stable() => {
            let handle =
                manager.check(name)?.with_context(|| format!("there is no service {name}"))?;
            callee.dialect.write_stability(parcel.object(Object::Remote(handle)), Stability::Vintf);
            Ok(())
        }
        Binder::Service { name, .. } => manager.write_service(name, parcel),
        Binder::Null | Binder::StandIn { .. } => {
            callee.dialect.write_binder(parcel, Object::Null);
            Ok(())
        }
    };
    let mut request = Encoder::of_call(callee.token(&schema.descriptor), &schema, &write_binder);
    request.write_arguments(method, words)?;

    let mut answer = Answer::new(callee);
    let out_arguments = Value::Record(Vec::new());
    let mut named = Named {
        method: method.name.clone(),
        code,
        result: None,
        out: out_arguments,
        notes,
        mismatch: None,
        file: file.clone(),
    };
    let reply = match method.is_oneway {
        true => callee.send(code, flags, &request.parcel).map(|()| None)?,
        false => answer.receive(callee, code, flags, &request.parcel)?,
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
        named.notes.push(format!("the service may be of another version than {file}"));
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
        bail!("the reply does not fit {file}, so it is likely a version mismatch: {mismatch}");
    }
    Ok(match answer.outcome() {
        Outcome::Values if method.returns_an_object() => Outcome::Objects(Vec::new()),
        outcome => outcome,
    })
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
