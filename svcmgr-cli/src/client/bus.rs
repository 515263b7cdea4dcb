//! Binder calls that give up. The driver has no timeouts, so each call runs on a worker thread,
//! which is abandoned if no answer comes.

use crate::terminal::words::span;
use binder_ipc::dialect::meta;
use binder_ipc::{CallError, Connection, Exception, Handle, Message, OpenError, Parcel};
use binder_ipc::{Object, ReadError, Reader};
use std::path::Path;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("no answer within {}", span(*.0))]
    Timeout(Duration),
    #[error(transparent)]
    Call(#[from] CallError),
    #[error("exception {0}: {1}")]
    Exception(Exception, String),
    #[error("the reply is malformed: {0}")]
    Malformed(#[from] ReadError),
    #[error("cannot start a thread for the call")]
    NoThread,
}

#[derive(Debug)]
struct Call {
    to: Handle,
    code: u32,
    flags: u32,
    parcel: Parcel,
}

#[derive(Debug)]
struct Worker {
    calls: Sender<Call>,
    replies: Receiver<Result<Message, CallError>>,
}

#[derive(Debug)]
pub struct Bus {
    pub connection: Arc<Connection>,
    idle: Mutex<Vec<Worker>>,
}

impl Bus {
    pub fn open(path: &Path) -> Result<Bus, OpenError> {
        Ok(Bus { connection: Arc::new(Connection::open(path)?), idle: Mutex::default() })
    }

    pub fn call(
        &self,
        to: Handle,
        code: u32,
        parcel: &Parcel,
        timeout: Duration,
    ) -> Result<Message, Fault> {
        self.call_with_flags(to, code, 0, parcel, timeout)
    }

    pub fn call_with_flags(
        &self,
        to: Handle,
        code: u32,
        flags: u32,
        parcel: &Parcel,
        timeout: Duration,
    ) -> Result<Message, Fault> {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let worker = idle().pop();
        let worker = worker.map_or_else(|| self.hire(), Ok)?;
        let call = Call { to, code, flags, parcel: parcel.clone() };
        worker.calls.send(call).map_err(|_| Fault::NoThread)?;
        let reply = worker.replies.recv_timeout(timeout).map_err(|_| Fault::Timeout(timeout))?;
        idle().push(worker);
        Ok(reply?)
    }

    pub fn ping(&self, to: Handle, timeout: Duration) -> Result<(), Fault> {
        self.call(to, meta::PING, &Parcel::new(), timeout).map(drop)
    }

    /// The interface descriptor, which is empty for an object that has none.
    pub fn interface(&self, of: Handle, timeout: Duration) -> Result<String, Fault> {
        let reply = self.call(of, meta::INTERFACE, &Parcel::new(), timeout)?;
        let mut descriptor = String::new();
        if let Ok(text) = reply.reader().str() {
            text.copy_to(&mut descriptor, 1024);
        }
        Ok(descriptor)
    }

    /// The pid that a service says it has.
    pub fn debug_pid(&self, of: Handle, timeout: Duration) -> Result<i32, Fault> {
        let reply = self.call(of, meta::DEBUG_PID, &Parcel::new(), timeout)?;
        Ok(reply.reader().i32()?)
    }

    fn hire(&self) -> Result<Worker, Fault> {
        let (calls, queue) = mpsc::channel::<Call>();
        let (answer, replies) = mpsc::channel();
        let connection = self.connection.clone();
        let work = move || {
            for Call { to, code, flags, parcel } in queue {
                // If we were abandoned, the queue is closed too.
                let _ = answer.send(connection.call_with_flags(to, code, flags, &parcel));
            }
        };
        thread::Builder::new().stack_size(128 << 10).spawn(work).map_err(|_| Fault::NoThread)?;
        Ok(Worker { calls, replies })
    }
}

pub fn handles_in(message: &Message) -> Vec<Handle> {
    let handles = message.reader().objects().filter_map(|object| match object {
        Object::Remote(handle) => Some(handle),
        _ => None,
    });
    handles.collect()
}

/// Reads the exception word that starts an AIDL reply, and leaves the reader at the result.
pub fn result_of(reply: &Message) -> Result<Reader<'_>, Fault> {
    result_in(reply.reader())
}

pub fn result_in(mut reader: Reader<'_>) -> Result<Reader<'_>, Fault> {
    /// Java services put these before the result, with a size that counts itself.
    const HEADERS: [i32; 2] = [-127, -128];
    let mut word = reader.i32()?;
    while HEADERS.contains(&word) {
        let size = usize::try_from(reader.i32()?).unwrap_or(0);
        reader.raw(size.saturating_sub(4))?;
        word = if word == HEADERS[0] { reader.i32()? } else { 0 };
    }
    if word == 0 {
        return Ok(reader);
    }
    let mut message: String = reader.nullable_str()?.iter().flat_map(|s| s.chars()).collect();
    if Exception(word) == Exception::SERVICE_SPECIFIC {
        let trace = usize::try_from(reader.i32()?).unwrap_or(0);
        reader.raw(trace.saturating_sub(4))?;
        message = format!("error {} {message}", reader.i32()?).trim_end().into();
    }
    Err(Fault::Exception(Exception(word), message))
}
