//! Notes each step of a call, while anyone wants to know.

use super::buffers::Held;
use super::host::Host;
use super::ids::{CallId, NodeId, ProcessId};
use super::model::Driver;
use super::state::Delivery;
use super::traced::{Capture, Ending, Traced};
use binder_ipc::abi::{self, TransactionData};
use binder_ipc::monitor::MAX_DATA;
use nix::errno::Errno;

impl Driver {
    fn note(&mut self, traced: Traced) {
        if let Some(trace) = &mut self.trace {
            trace.push(traced);
        }
    }

    pub(super) fn trace_sent(
        &mut self,
        id: CallId,
        from: ProcessId,
        target: Option<(NodeId, ProcessId)>,
        header: TransactionData,
        host: &mut impl Host,
    ) {
        if self.trace.is_none() {
            return;
        }
        let mut read = |address, size: u64| {
            let mut bytes = vec![0; size.min(MAX_DATA as u64) as usize];
            let readable = if size > 0 { host.read(address, &mut bytes) } else { 0 };
            bytes.truncate(readable);
            bytes
        };
        let capture = Capture {
            data: read(header.buffer, header.data_size),
            offsets: read(header.offsets, header.offsets_size),
            carried: None,
        };
        let node = target.map(|(node, _)| node.0);
        let to = target.map(|(_, to)| self.process(to).pid);
        let context = self.process(from).context;
        let from = self.process(from).pid;
        self.note(Traced::Sent { id: id.0, context, from, to, node, header, capture });
    }

    pub(super) fn trace_bad_free(&mut self, by: ProcessId, address: u64, is_undelivered: bool) {
        let process = self.process(by);
        let (context, by) = (process.context, process.pid);
        self.note(Traced::BadFree { context, by, address, is_undelivered });
    }

    /// Adds to the call that was last noted, whose objects are known only once they are translated.
    pub(super) fn trace_carried(&mut self, to: ProcessId, delivery: &Delivery) {
        let carried = self.trace.is_some().then(|| self.first_object(to, delivery)).flatten();
        if let Some(Traced::Sent { capture, .. }) = self.trace.as_mut().and_then(|it| it.last_mut())
        {
            capture.carried = carried;
        }
    }

    fn first_object(&mut self, receiver: ProcessId, delivery: &Delivery) -> Option<u64> {
        let receiver = self.process(receiver);
        match *receiver.buffers.get(delivery.offset)?.held.first()? {
            Held::Local(node, _) => Some(node.0),
            Held::Remote(handle, strength) => Some(receiver.handles.get(handle, strength)?.node.0),
        }
    }

    pub(super) fn trace_queued(&mut self, id: CallId) {
        self.note(Traced::Ended(id.0, Ending::Queued, Capture::default()));
    }

    pub(super) fn trace_reply(&mut self, id: CallId, caller: ProcessId, reply: &Delivery) {
        if self.trace.is_none() {
            return;
        }
        let TransactionData { flags, data_size, offsets_size, .. } = reply.header;
        let ending = match reply.image.first_chunk().filter(|_| flags & abi::TF_STATUS_CODE != 0) {
            Some(&status) => Ending::Status(i32::from_le_bytes(status)),
            None => Ending::Reply { size: data_size },
        };
        let part = |start: u64, size: u64| {
            reply.image[start as usize..][..MAX_DATA.min(size as usize)].to_vec()
        };
        let capture = Capture {
            data: part(0, data_size),
            offsets: part(data_size.next_multiple_of(8), offsets_size),
            carried: self.first_object(caller, reply),
        };
        self.note(Traced::Ended(id.0, ending, capture));
    }

    pub(super) fn trace_failure(&mut self, id: CallId, code: u32, errno: Option<Errno>) {
        let ending = match code {
            abi::BR_DEAD_REPLY => Ending::Dead,
            abi::BR_FROZEN_REPLY => Ending::Frozen,
            _ => Ending::Failed(errno),
        };
        self.note(Traced::Ended(id.0, ending, Capture::default()));
    }
}
