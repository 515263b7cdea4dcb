//! Registers the names, and answers what every Binder object must.

use super::echo::Echo;
use super::objects::{Answer, ObjectNumber, Objects};
use super::options::Arguments;
use super::stand_in::StandIn;
use crate::client::manager::Manager;
use crate::global_options::GlobalOptions;
use crate::terminal::output::Output;
use crate::terminal::words::counted;
use crate::verdict::Verdict;
use anyhow::{Context, Result};
use binder_ipc::dialect::{meta, Stability};
use binder_ipc::{abi, Message, Object, Status};
use nix::fcntl::{fcntl, FcntlArg, OFlag};
use std::time::Duration;

const METHOD_CODES: std::ops::RangeInclusive<u32> = 1..=0x00ff_ffff;

pub fn run(
    manager: &Manager,
    arguments: &Arguments,
    global: &GlobalOptions,
    out: &mut Output,
) -> Result<Verdict> {
    match arguments.is_for_a_stand_in() {
        true => serve(manager, arguments, StandIn::new(manager, arguments, global, out)?, out),
        false => serve(manager, arguments, Echo, out),
    }
}

fn serve<O: Objects>(
    manager: &Manager,
    arguments: &Arguments,
    objects: O,
    out: &mut Output,
) -> Result<Verdict> {
    let connection = &manager.bus.connection;
    manager.start_receiving()?;
    connection.describe_objects(objects.descriptor(ObjectNumber(0)).to_owned().leak());
    let pid = std::process::id();
    for (number, name) in arguments.names.iter().enumerate() {
        let added = add(manager, arguments, &objects, ObjectNumber(number), out);
        added.with_context(|| format!("cannot register {name} (`svcmgr why` can say why)"))?;
        out.either(&serde_json::json!({ "name": name, "pid": pid }), |out| {
            out.line(format!("serving {name} as pid {pid}"))
        });
    }
    let mut answered = 0;
    loop {
        let Some(call) = manager.receive(Duration::MAX)? else { continue };
        let object = ObjectNumber::of_target(&call);
        let answer = match call.header.code {
            meta::PING | meta::SYSPROPS => Ok(Answer::default()),
            meta::INTERFACE => Ok(Answer::with(|it| it.str(objects.descriptor(object)))),
            meta::DEBUG_PID => Ok(Answer::with(|it| it.i32(pid as i32))),
            meta::EXTENSION => {
                Ok(Answer::with(|it| manager.dialect().write_binder(it, Object::Null)))
            }
            meta::DUMP => {
                let name = arguments.names.get(object.0).map_or("", |name| name);
                dump(&call, &format!("{name}: {} {}", O::VERB, counted(answered, "call")))
            }
            code if METHOD_CODES.contains(&code) => {
                answered += 1;
                objects.answer(&call, out)
            }
            _ => Err(Status::UNKNOWN_TRANSACTION),
        };
        if call.header.flags & abi::TF_ONE_WAY == 0 {
            // A caller that has gone, or has no room, loses only its own reply.
            let _ =
                connection.reply(answer.as_ref().map(|it| &it.parcel).map_err(|&status| status));
        }
        connection.release(&call)?;
    }
}

/// A manager takes a stable service only under a name that a manifest declares, which a callback has not.
fn add(
    manager: &Manager,
    arguments: &Arguments,
    objects: &impl Objects,
    number: ObjectNumber,
    out: &Output,
) -> Result<()> {
    let name = &arguments.names[number.0];
    let add_as = |stability| {
        let binder = (number.object(), stability);
        manager.add(name, binder, arguments.allow_isolated, arguments.priority.priority())
    };
    let own = manager.dialect().partition.stability();
    if !objects.is_vintf_stable(number) || !manager.dialect().is_aidl() {
        return add_as(own);
    }
    if manager.is_declared(name)? {
        return add_as(Stability::Vintf);
    }
    if name.contains('/') {
        out.note(format!(
            "no manifest declares {name}, so it is not marked stable, and a vendor's programs \
             cannot call it"
        ));
    }
    add_as(own)
}

fn dump(call: &Message, summary: &str) -> Result<Answer, Status> {
    let mut reader = call.reader();
    reader.object().map_err(|_| Status::BAD_TYPE)?;
    let file = call.descriptors.first().ok_or(Status::BAD_TYPE)?;
    let count = reader.i32().unwrap_or(0);
    let words: Vec<_> = (0..count).map_while(|_| reader.string().ok()).collect();
    let text = format!("{summary}\narguments: {words:?}\n");
    // A full pipe must not stop the service.
    if fcntl(file, FcntlArg::F_GETPIPE_SZ).is_ok() {
        fcntl(file, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).map_err(|_| Status::BAD_VALUE)?;
    }
    nix::unistd::write(file, text.as_bytes()).map_err(|_| Status::BAD_VALUE)?;
    Ok(Answer::default())
}
