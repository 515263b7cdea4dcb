//! `cmd`: what Android's program of that name does.

mod files;
mod selinux;

use super::not_found::not_found;
use super::running;
use crate::client::manager::Manager;
use crate::global_options::GlobalOptions;
use crate::terminal::output::Output;
use crate::verdict::Verdict;
use anyhow::{bail, Context, Result};
use binder_ipc::dialect::{meta, Priority};
use binder_ipc::{abi, Connection, Message, Object, Parcel, ReadError, Reader, Status};
use files::{Files, Request};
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
    after_help = "While the command runs, the service may ask svcmgr to open a file for it. \
    On Android, SELinux decides whether it may, as with Android's cmd. \
    Elsewhere it may have only the files that the command line names.\n\n\
    The exit status is the command's own. It is 1 if there is no such service, and 2 if the service \
    could not be called."
)]
pub struct Arguments {
    /// The name of the service, and then the arguments of its command
    #[arg(required_unless_present = "list", trailing_var_arg = true, value_name = "NAME [ARG]")]
    words: Vec<String>,
    /// List the services, and do nothing else
    #[arg(short = 'l', conflicts_with = "words")]
    list: bool,
    /// Wait for the service, and start it if it is lazy
    #[arg(short = 'w', long)]
    start: bool,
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
    if arguments.list {
        running::list_only(manager, manager.names(Priority::ALL)?, out);
        return Ok(Verdict::Yes);
    }
    let (name, words) = arguments.words.split_first().context("name a service")?;
    let timeout = global.timeout.unwrap_or(Duration::MAX);
    if arguments.start {
        manager.start(name, timeout)?;
    }
    let Some(handle) = manager.check(name)? else {
        return Ok(not_found(manager, name, (!arguments.start).then_some("-w"), out));
    };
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
    let files = Arc::new(Files::for_command(words));
    let mut for_nested_calls = Callbacks { files, results: sender, opened: None };
    let mut for_other_calls = for_nested_calls.for_another_thread();
    let listener = connection.clone();
    std::thread::Builder::new().spawn(move || {
        let Err(error) = listen(&listener, handle, &mut for_other_calls);
        for_other_calls.results.send(Ending::Failed(error))
    })?;
    std::thread::Builder::new().spawn(move || {
        let serve = |call: &Message| for_nested_calls.answer(call);
        let outcome = connection.call_and_serve(handle, meta::SHELL, &parcel, serve);
        for_nested_calls.files.note_return();
        let ending =
            outcome.map_or_else(|error| Ending::Failed(error.into()), |_| Ending::Returned);
        for_nested_calls.results.send(ending)
    })?;

    let (mut has_returned, mut result) = (false, None);
    let status = loop {
        match endings.recv_timeout(timeout) {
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
    callbacks: &mut Callbacks,
) -> Result<std::convert::Infallible> {
    connection.enter_looper()?;
    connection.link_to_death(service)?;
    loop {
        let Some(call) = connection.receive()? else { continue };
        let reply = callbacks.answer(&call);
        if call.header.flags & abi::TF_ONE_WAY == 0 {
            let _ = connection.reply(reply.as_ref().map_err(|&status| status));
        }
    }
}

/// Our two objects, as one thread serves them.
struct Callbacks {
    files: Arc<Files>,
    results: Sender<Ending>,
    /// It stays open until its reply has gone.
    opened: Option<File>,
}

impl Callbacks {
    fn for_another_thread(&self) -> Callbacks {
        Callbacks { files: self.files.clone(), results: self.results.clone(), opened: None }
    }

    fn answer(&mut self, call: &Message) -> Result<Parcel, Status> {
        self.opened = None;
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
            let _ = self.results.send(Ending::Result(reader.i32().map_err(|_| Status::BAD_VALUE)?));
        } else {
            self.open_file(reader, &mut reply).map_err(|_| Status::BAD_VALUE)?;
        }
        Ok(reply)
    }

    fn open_file(&mut self, mut reader: Reader, reply: &mut Parcel) -> Result<(), ReadError> {
        let path = reader.string()?;
        let context = reader.nullable_str().ok().flatten();
        let context = String::from_iter(context.iter().flat_map(|text| text.chars()));
        // Before Android 9 there is no mode, and the file is to be written.
        let mode = reader.string().unwrap_or("w".into());
        match self.files.open(Request { path: path.as_ref(), context: &context, mode: &mode }) {
            Ok(file) => {
                // It is there, and has no second descriptor for status reports.
                reply.i32(1).i32(0).object(Object::Fd(file.as_raw_fd()));
                self.opened = Some(file);
            }
            Err(error) => {
                Output::new(false).note(format!("cannot open {path} for the service: {error:#}"));
                reply.i32(0);
            }
        }
        Ok(())
    }
}
