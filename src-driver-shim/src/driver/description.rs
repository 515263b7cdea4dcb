//! The driver's state as text, with the keywords of the kernel's file `state`, for `svcmgr`.

use super::ids::{CallId, ProcessId, ThreadId};
use super::model::Driver;
use super::state::{Delivery, Kind, Process, Thread, Todo, Work};
use binder_ipc::Pid;
use std::fmt::{self, Write};

impl Driver {
    /// `devices` has a name for each context.
    pub fn describe(&self, devices: &[String], text: &mut String) -> fmt::Result {
        for (&id, process) in &self.processes {
            writeln!(text, "proc {}\ncontext {}", process.pid.0, devices[process.context.0])?;
            let pool = &process.pool;
            let asked = u8::from(pool.is_starting_one);
            writeln!(text, "  requested threads: {asked}+{}/{}", pool.started, pool.max)?;
            for (&tid, thread) in &process.threads {
                self.describe_thread(ThreadId { process: id, tid }, thread, text)?;
            }
            self.describe_objects(process, text)?;
            self.describe_queue(&process.todo, text)?;
        }
        Ok(())
    }

    fn pid_of(&self, process: ProcessId) -> Pid {
        self.processes.get(&process).map_or(Pid(0), |process| process.pid)
    }

    fn describe_thread(&self, id: ThreadId, thread: &Thread, text: &mut String) -> fmt::Result {
        let joined = u8::from(thread.has_registered) + 2 * u8::from(thread.has_entered);
        writeln!(text, "  thread {}: l {}{joined}", id.tid.0, u8::from(thread.is_blocked))?;
        for &call in thread.stack.iter().rev() {
            let is_served = self.calls.get(&call).is_some_and(|it| it.to == Some(id));
            self.describe_call(if is_served { "incoming" } else { "outgoing" }, call, text)?;
        }
        self.describe_queue(&thread.todo, text)
    }

    fn describe_call(&self, state: &str, id: CallId, text: &mut String) -> fmt::Result {
        let Some(call) = self.calls.get(&id) else { return Ok(()) };
        let from = call.from.map_or(0, |thread| self.pid_of(thread.process).0);
        let (id, code, node) = (id.0, call.code, call.node.0);
        writeln!(text, "    {state} transaction {id}: from {from} code {code:x} node {node}")
    }

    fn describe_queue(&self, queue: &Todo, text: &mut String) -> fmt::Result {
        for (ticket, work) in queue {
            let Work::Deliver(delivery) = work else { continue };
            let Delivery { kind, sender, header, .. } = &**delivery;
            match *kind {
                Kind::Call(id) => self.describe_call("pending", id, text)?,
                Kind::OneWay => {
                    let (id, from, code) = (ticket.0, sender.0, header.code);
                    writeln!(text, "    pending transaction {id}: from {from} code {code:x}")?
                }
                Kind::Reply => {}
            }
        }
        Ok(())
    }

    fn describe_objects(&self, process: &Process, text: &mut String) -> fmt::Result {
        for id in process.nodes.values() {
            write!(text, "  node {}: proc", id.0)?;
            for &holder in self.nodes.get(id).iter().flat_map(|node| &node.holders) {
                write!(text, " {}", self.pid_of(holder).0)?;
            }
            writeln!(text)?;
        }
        for (handle, reference) in &process.handles.references {
            writeln!(text, "  ref 0: desc {} node {}", handle.0, reference.node.0)?;
        }
        Ok(())
    }
}
