//! `cmd`: what Android's program of that name does.

use super::not_found::not_found;
use crate::client::manager::Manager;
use crate::global_options::GlobalOptions;
use crate::terminal::output::Output;
use crate::verdict::Verdict;
use anyhow::{bail, Context, Result};
use binder_ipc::dialect::meta;
use binder_ipc::{abi, Connection, Message, Object, Parcel, Status};
use std::fs::File;
use std::os::fd::AsRawFd;
use std::sync::mpsc::{self, Sender};
use std::sync::Arc;
use std::time::Duration;

/// Our two objects, by their addresses and their interfaces. Each has one method.
const SHELL_CALLBACK: (u64, &str) = (8, "com.android.internal.os.IShellCallback");
const RESULT_RECEIVER: (u64, &str) = (16, "com.android.internal.os.IResultReceiver");

/// Run a service's shell command, with this terminal as its input and output
#[derive(Debug, clap::Args)]
#[command(
    after_help = "As with Android's cmd, the service may ask for any file that you may open.\n\n\
    Exit status: the command's own; 1 if there is no such service, 2 if it could not be called."
)]
pub struct Arguments {
    /// The service, and then its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "NAME [ARG]")]
    words: Vec<String>,
}

enum Ending {
    Returned,
    Result(i32),
    Failed(anyhow::Error),
}

pub fn run(
    manager: &Manager,
    arguments: &Arguments,
    global: &GlobalOptions,
    out: &mut Output,
) -> Result<Verdict> {
    let (name, words) = arguments.words.split_first().context("name a service")?;
    let Some(handle) = manager.check(name)? else { return Ok(not_found(name, out)) };
    let mut parcel = Parcel::new();
    parcel
        .object(Object::Fd(0))
        .object(Object::Fd(1))
        .object(Object::Fd(2))
        .i32(words.len() as i32);
    words.iter().for_each(|word| _ = parcel.str(word));
    for (address, _) in [SHELL_CALLBACK, RESULT_RECEIVER] {
        manager.dialect().write_binder(&mut parcel, Object::Local(address));
    }

    let (sender, endings) = mpsc::channel();
    let connection = manager.bus.connection.clone();
    let (listener, results) = (connection.clone(), sender.clone());
    std::thread::Builder::new().spawn(move || {
        let Err(error) = listen(&listener, handle, &results);
        results.send(Ending::Failed(error))
    })?;
    std::thread::Builder::new().spawn(move || {
        let mut files = Vec::new();
        let outcome = connection
            .call_and_serve(handle, meta::SHELL, &parcel, |call| answer(call, &mut files, &sender));
        sender.send(outcome.map_or_else(|error| Ending::Failed(error.into()), |_| Ending::Returned))
    })?;

    let (mut has_returned, mut result) = (false, None);
    let status = loop {
        match endings.recv_timeout(global.timeout.unwrap_or(Duration::MAX)) {
            Ok(Ending::Returned) => has_returned = true,
            Ok(Ending::Result(status)) => result = Some(status),
            Ok(Ending::Failed(error)) if result.is_none() => {
                return Err(error.context(format!("the shell command of {name}")))
            }
            Ok(Ending::Failed(_)) => has_returned = true,
            Err(_) => bail!("{name} has not finished its command in time"),
        }
        if let Some(status) = result.filter(|_| has_returned) {
            break status;
        }
    };
    // libbinder gives this for every service that has no command of its own.
    if status == Status::INVALID_OPERATION.0 {
        out.note(format!("{name} has no shell command"));
    }
    std::process::exit(status)
}

/// Serves the calls that are not nested in ours, until the service dies.
fn listen(
    connection: &Arc<Connection>,
    service: binder_ipc::Handle,
    results: &Sender<Ending>,
) -> Result<std::convert::Infallible> {
    connection.enter_looper()?;
    connection.link_to_death(service)?;
    let mut files = Vec::new();
    loop {
        let Some(call) = connection.receive()? else { continue };
        let reply = answer(&call, &mut files, results);
        if call.header.flags & abi::TF_ONE_WAY == 0 {
            let _ = connection.reply(reply.as_ref().map_err(|&status| status));
        }
    }
}

/// `files` keeps what is opened until its reply has gone.
fn answer(
    call: &Message,
    files: &mut Vec<File>,
    results: &Sender<Ending>,
) -> Result<Parcel, Status> {
    files.clear();
    let object =
        [SHELL_CALLBACK, RESULT_RECEIVER].into_iter().find(|it| it.0 == call.header.target);
    let (address, interface) = object.ok_or(Status::UNKNOWN_TRANSACTION)?;
    let mut reply = Parcel::new();
    match call.header.code {
        meta::PING => return Ok(reply),
        meta::INTERFACE => return Ok(reply.str(interface).clone()),
        1 => {}
        _ => return Err(Status::UNKNOWN_TRANSACTION),
    }
    let after_token = |length: usize| {
        let mut reader = call.reader();
        reader.raw(length).ok()?;
        reader.str().ok()?.equals_ascii(interface).then_some(reader)
    };
    let mut reader = [12, 8, 4].into_iter().find_map(after_token).ok_or(Status::BAD_TYPE)?;
    reply.i32(0);
    if address == RESULT_RECEIVER.0 {
        let _ = results.send(Ending::Result(reader.i32().map_err(|_| Status::BAD_VALUE)?));
        return Ok(reply);
    }
    let path = reader.string().map_err(|_| Status::BAD_VALUE)?;
    let _selinux_context = reader.nullable_str();
    // Before Android 9 there is no mode, and the file is to be written.
    let mode = reader.string().unwrap_or("w".into());
    match open(&path, &mode) {
        Ok(file) => {
            // It is there, and has no second descriptor for status reports.
            reply.i32(1).i32(0).object(Object::Fd(file.as_raw_fd()));
            files.push(file);
        }
        Err(error) => {
            Output::new(false).note(format!("cannot open {path} for the service: {error:#}"));
            reply.i32(0);
        }
    }
    Ok(reply)
}

fn open(path: &str, mode: &str) -> Result<File> {
    let (reads, writes, starts_anew) = match mode {
        "r" => (true, false, false),
        "r+" => (true, true, false),
        "w" => (false, true, true),
        "w+" => (true, true, true),
        _ => bail!("there is no mode {mode}"),
    };
    Ok(File::options()
        .read(reads)
        .write(writes)
        .create(starts_anew)
        .truncate(starts_anew)
        .open(path)?)
}
