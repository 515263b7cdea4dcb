//! The write half of `BINDER_WRITE_READ`.

use super::buffers::Held;
use super::host::Host;
use super::ids::{ProcessId, Queue, Strength, ThreadId};
use super::limits;
use super::model::Driver;
use super::objects::Outgoing;
use binder_ipc::abi::{self, WriteRead};
use binder_ipc::{Handle, Reader};
use nix::errno::Errno;
use zerocopy::FromBytes;

fn next<T: FromBytes>(stream: &mut Reader) -> nix::Result<T> {
    stream.value().map_err(|_| Errno::EFAULT)
}

impl Driver {
    /// Runs commands until one fails, and counts those that ran in `write_consumed`.
    pub(super) fn write(
        &mut self,
        thread: ThreadId,
        argument: &mut WriteRead,
        host: &mut impl Host,
    ) -> nix::Result<()> {
        let left = argument.write_size.saturating_sub(argument.write_consumed);
        if left > limits::WRITE {
            return Err(Errno::ENOMEM);
        }
        let mut bytes = vec![0; left as usize];
        let address = argument.write_buffer.wrapping_add(argument.write_consumed);
        let readable = if left > 0 { host.read(address, &mut bytes) } else { 0 };
        let mut stream = Reader::new(&bytes[..readable], &[]);
        while argument.write_consumed < argument.write_size
            && !self.thread(thread).has_unread_refusal
        {
            let code = next(&mut stream)?;
            self.command(thread, code, &mut stream, host)?;
            argument.write_consumed += 4 + abi::argument_size(code) as u64;
        }
        Ok(())
    }

    fn command(
        &mut self,
        thread: ThreadId,
        code: u32,
        stream: &mut Reader,
        host: &mut impl Host,
    ) -> nix::Result<()> {
        use Strength::{Strong, Weak};
        let process = thread.process;
        match code {
            abi::BC_TRANSACTION | abi::BC_REPLY | abi::BC_TRANSACTION_SG | abi::BC_REPLY_SG => {
                let header = next(stream)?;
                let is_plain = matches!(code, abi::BC_TRANSACTION | abi::BC_REPLY);
                let outgoing = Outgoing { header, extra: if is_plain { 0 } else { next(stream)? } };
                self.check_backlog(thread)?;
                match code {
                    abi::BC_REPLY | abi::BC_REPLY_SG => self.reply(thread, &outgoing, host),
                    _ => self.transact(thread, &outgoing, host),
                }
            }
            abi::BC_FREE_BUFFER => self.free_delivered(process, next(stream)?, host),
            abi::BC_INCREFS => self.take_reference(process, Handle(next(stream)?), Weak)?,
            abi::BC_ACQUIRE => self.take_reference(process, Handle(next(stream)?), Strong)?,
            abi::BC_RELEASE => self.count_down(process, Handle(next(stream)?), Strong),
            abi::BC_DECREFS => self.count_down(process, Handle(next(stream)?), Weak),
            abi::BC_INCREFS_DONE => self.acknowledge(process, next(stream)?, Weak),
            abi::BC_ACQUIRE_DONE => self.acknowledge(process, next(stream)?, Strong),
            abi::BC_REGISTER_LOOPER => {
                self.thread(thread).has_registered = true;
                if !self.thread(thread).has_entered {
                    let pool = &mut self.process(process).pool;
                    pool.started += u32::from(std::mem::take(&mut pool.is_starting_one));
                }
            }
            abi::BC_ENTER_LOOPER => self.thread(thread).has_entered = true,
            // The kernel goes on giving work to a thread that has left the loop but still reads.
            abi::BC_EXIT_LOOPER => {}
            abi::BC_REQUEST_DEATH_NOTIFICATION => {
                self.check_backlog(thread)?;
                self.request_death(process, Handle(next(stream)?), next(stream)?)
            }
            abi::BC_CLEAR_DEATH_NOTIFICATION => {
                self.clear_death(thread, Handle(next(stream)?), next(stream)?)
            }
            abi::BC_DEAD_BINDER_DONE => self.acknowledge_death(thread, next(stream)?),
            abi::BC_REQUEST_FREEZE_NOTIFICATION => {
                self.check_backlog(thread)?;
                self.request_freeze_notices(process, Handle(next(stream)?), next(stream)?)?
            }
            abi::BC_CLEAR_FREEZE_NOTIFICATION => {
                self.clear_freeze_notices(process, Handle(next(stream)?), next(stream)?)?
            }
            abi::BC_FREEZE_NOTIFICATION_DONE => {
                self.acknowledge_freeze_notice(process, next(stream)?)?
            }
            _ => return Err(Errno::EINVAL),
        }
        Ok(())
    }

    /// Stops a program that asks for notices and never reads them.
    fn check_backlog(&mut self, thread: ThreadId) -> nix::Result<()> {
        let process = self.process(thread.process);
        let own = process.threads[&thread.tid].todo.len();
        let links = process.deaths.len().max(process.freeze_links.len());
        match own.max(process.todo.len()).max(links) {
            ..limits::UNREAD => Ok(()),
            _ => Err(Errno::ENOMEM),
        }
    }

    /// A handle that the process lacks is passed over, but anyone may take one to the manager.
    fn take_reference(
        &mut self,
        holder: ProcessId,
        handle: Handle,
        strength: Strength,
    ) -> nix::Result<()> {
        let manager = self.context_of(holder).manager.filter(|_| handle == Handle::CONTEXT_MANAGER);
        if let Some(manager) = manager {
            if self.node(manager).owner == Some(holder) {
                return Err(Errno::EINVAL);
            }
            let _ = self.add_reference(holder, manager, strength, None);
        } else if self.process(holder).handles.get(handle, strength).is_some() {
            let _ = self.count_up(holder, handle, strength, None);
        }
        Ok(())
    }

    /// An address that is not the start of a delivered buffer is passed over.
    fn free_delivered(&mut self, process: ProcessId, address: u64, host: &mut impl Host) {
        let buffers = &mut self.process(process).buffers;
        let offset = address.wrapping_sub(buffers.address);
        let buffer = match buffers.get(offset) {
            Some(buffer) if buffer.is_delivered => buffer,
            other => {
                let is_undelivered = other.is_some();
                return self.trace_bad_free(process, address, is_undelivered);
            }
        };
        buffer.array_fds.iter().for_each(|&fd| host.close_descriptor(fd));
        if buffer.clear_on_free {
            host.fill(offset, &vec![0; buffer.size as usize]);
        }
        self.free_buffer(process, offset);
    }

    /// Frees a buffer with the references in it, and lets the next one-way call through.
    pub(super) fn free_buffer(&mut self, process: ProcessId, offset: u64) {
        let Some(buffer) = self.process(process).buffers.free(offset) else { return };
        if let Some(target) = buffer.target {
            if buffer.is_one_way {
                let waiting = &mut self.node(target).one_way;
                match waiting.as_mut().and_then(|waiting| waiting.pop_front()) {
                    Some(work) => drop(self.post(Queue::Process(process), work)),
                    None => *waiting = None,
                }
            }
            self.drop_local(target, Strength::Strong);
        }
        for held in buffer.held {
            match held {
                Held::Local(node, strength) => self.drop_local(node, strength),
                Held::Remote(handle, strength) => self.count_down(process, handle, strength),
            }
        }
    }
}
