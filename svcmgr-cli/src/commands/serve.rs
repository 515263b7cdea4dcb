//! `serve`: an echo service, for trying things out.

use super::level::Level;
use crate::client::manager::Manager;
use crate::terminal::output::Output;
use crate::terminal::words::counted;
use crate::verdict::Verdict;
use anyhow::{Context, Result};
use binder_ipc::dialect::meta;
use binder_ipc::{abi, Message, Object, Parcel, Status};
use nix::fcntl::{fcntl, FcntlArg, OFlag};
use std::time::Duration;

const DESCRIPTOR: &str = "svcmgr.IEcho";
const METHOD_CODES: std::ops::RangeInclusive<u32> = 1..=0x00ff_ffff;
/// Objects are known by multiples of this, as if they were aligned pointers.
const STRIDE: u64 = 8;

/// Register an echo service, which answers every method with its arguments, until killed
#[derive(Debug, clap::Args)]
pub struct Arguments {
    #[arg(required = true, value_name = "NAME")]
    names: Vec<String>,
    /// Let isolated processes find it
    #[arg(long)]
    allow_isolated: bool,
    /// Its dump priority
    #[arg(long, value_enum, ignore_case = true, value_name = "LEVEL", default_value = "default")]
    priority: Level,
}

pub fn run(manager: &Manager, arguments: &Arguments, out: &mut Output) -> Result<Verdict> {
    manager.start_receiving()?;
    manager.bus.connection.describe_objects(DESCRIPTOR);
    let pid = std::process::id();
    let priority = arguments.priority.priority();
    for (name, number) in arguments.names.iter().zip(1..) {
        let object = Object::Local(number * STRIDE);
        let added = manager.add(name, object, arguments.allow_isolated, priority);
        added.with_context(|| format!("cannot register {name} (`svcmgr why` can say why)"))?;
        out.either(&serde_json::json!({ "name": name, "pid": pid }), |out| {
            out.line(format!("serving {name} as pid {pid}"))
        });
    }
    let connection = &manager.bus.connection;
    let mut echoed = 0;
    loop {
        let Some(call) = manager.receive(Duration::MAX)? else { continue };
        let number = (call.header.target / STRIDE) as usize;
        let name = arguments.names.get(number.wrapping_sub(1));
        let mut reply = Parcel::new();
        let answer = match call.header.code {
            meta::PING | meta::SYSPROPS => Ok(&reply),
            meta::INTERFACE => Ok(&*reply.str(DESCRIPTOR)),
            meta::DEBUG_PID => Ok(&*reply.i32(pid as i32)),
            meta::EXTENSION => Ok(&*manager.dialect().write_binder(&mut reply, Object::Null)),
            meta::DUMP => dump(&call, name.map_or("", |name| name), echoed).map(|()| &reply),
            code if METHOD_CODES.contains(&code) => {
                echoed += 1;
                Ok(&*reply.i32(0).raw(after_token(&call)))
            }
            _ => Err(Status::UNKNOWN_TRANSACTION),
        };
        if call.header.flags & abi::TF_ONE_WAY == 0 {
            // A caller that has gone, or has no room, loses only its own reply.
            let _ = connection.reply(answer);
        }
        connection.release(&call)?;
    }
}

/// The arguments: what follows a token of any release, or everything if there is none.
fn after_token(call: &Message) -> &[u8] {
    let skip = |header: usize| {
        let mut reader = call.reader();
        reader.raw(header).ok()?;
        reader.str().ok()?.equals_ascii(DESCRIPTOR).then(|| reader.rest())
    };
    [12, 8, 4].into_iter().find_map(skip).unwrap_or(&call.data)
}

fn dump(call: &Message, name: &str, echoed: u64) -> Result<(), Status> {
    let mut reader = call.reader();
    reader.object().map_err(|_| Status::BAD_TYPE)?;
    let file = call.descriptors.first().ok_or(Status::BAD_TYPE)?;
    let count = reader.i32().unwrap_or(0);
    let words: Vec<_> = (0..count).map_while(|_| reader.string().ok()).collect();
    let text = format!("{name}: echoed {}\narguments: {words:?}\n", counted(echoed, "call"));
    // A full pipe must not stop the service.
    if fcntl(file, FcntlArg::F_GETPIPE_SZ).is_ok() {
        fcntl(file, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).map_err(|_| Status::BAD_VALUE)?;
    }
    nix::unistd::write(file, text.as_bytes()).map(drop).map_err(|_| Status::BAD_VALUE)
}
