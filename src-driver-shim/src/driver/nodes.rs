//! Objects, the handles to them, and the counts that keep both alive.

use super::ids::{NodeId, ProcessId, Queue, Strength, ThreadId};
use super::limits;
use super::model::Driver;
use super::state::{Node, Told, Work};
use binder_ipc::abi::{self, FlatObject, PtrCookie};
use binder_ipc::Handle;
use nix::errno::Errno;

impl Driver {
    pub(super) fn node(&mut self, id: NodeId) -> &mut Node {
        self.nodes.get_mut(&id).expect("a node lives while anything refers to it")
    }

    /// The node for one of `owner`'s objects. The flags count only the first time.
    pub(super) fn node_for(&mut self, owner: ProcessId, flat: &FlatObject) -> nix::Result<NodeId> {
        let id = NodeId(self.next_id());
        let nodes = &mut self.process(owner).nodes;
        if let Some(&known) = nodes.get(&flat.value) {
            return Ok(known);
        }
        if nodes.len() >= limits::NODES {
            return Err(Errno::ENOMEM);
        }
        nodes.insert(flat.value, id);
        let node = Node {
            owner: Some(owner),
            object: PtrCookie { ptr: flat.value, cookie: flat.cookie },
            accepts_fds: flat.flags & abi::FLAT_BINDER_FLAG_ACCEPTS_FDS != 0,
            wants_labels: flat.flags & abi::FLAT_BINDER_FLAG_TXN_SECURITY_CTX != 0,
            ..Node::default()
        };
        self.nodes.insert(id, node);
        Ok(id)
    }

    /// Gives `holder` one more reference to a node. Only a transaction from the owner, `sender`,
    /// can make a reference that the owner does not know of: it is told before it can let go.
    pub(super) fn add_reference(
        &mut self,
        holder: ProcessId,
        id: NodeId,
        strength: Strength,
        sender: Option<ThreadId>,
    ) -> nix::Result<Handle> {
        let is_manager = self.context_of(holder).manager == Some(id);
        let handles = &mut self.process(holder).handles;
        let handle = match handles.of(id) {
            Some(handle) => handle,
            None if handles.references.len() < limits::HANDLES => handles.add(id, is_manager),
            None => {
                self.settle(id, Strength::Weak);
                return Err(Errno::ENOMEM);
            }
        };
        self.node(id).holders.insert(holder);
        let result = self.count_up(holder, handle, strength, sender);
        self.drop_if_unused(holder, handle);
        result.map(|()| handle)
    }

    pub(super) fn count_up(
        &mut self,
        holder: ProcessId,
        handle: Handle,
        strength: Strength,
        sender: Option<ThreadId>,
    ) -> nix::Result<()> {
        let manager = self.context_of(holder).manager;
        let reference = self.process(holder).handles.get(handle, Strength::Weak);
        let reference = reference.ok_or(Errno::EINVAL)?;
        let id = reference.node;
        let is_first = *reference.count(strength) == 0;
        let node = self.node(id);
        let is_untold = node.side(strength).told == Told::Nothing;
        match (is_first, strength, sender) {
            (false, ..) => {}
            (true, Strength::Strong, None) if node.strong_holders == 0 && manager != Some(id) => {
                return Err(Errno::EINVAL)
            }
            (true, Strength::Strong, _) => {
                node.strong_holders += 1;
                if let Some(sender) = sender.filter(|_| is_untold) {
                    self.tell_sender(id, sender);
                }
            }
            (true, Strength::Weak, Some(sender)) if is_untold && node.queued.is_none() => {
                self.tell_sender(id, sender)
            }
            (true, Strength::Weak, _) => {}
        }
        if let Some(reference) = self.process(holder).handles.get(handle, Strength::Weak) {
            *reference.count(strength) += 1;
        }
        Ok(())
    }

    /// A count that is already zero stays so.
    pub(super) fn count_down(&mut self, holder: ProcessId, handle: Handle, strength: Strength) {
        let Some(reference) = self.process(holder).handles.get(handle, strength) else { return };
        let id = reference.node;
        let count = reference.count(strength);
        let Some(left) = count.checked_sub(1) else { return };
        *count = left;
        if left == 0 && strength == Strength::Strong {
            self.node(id).strong_holders -= 1;
            self.settle(id, Strength::Strong);
        }
        self.drop_if_unused(holder, handle);
    }

    fn drop_if_unused(&mut self, holder: ProcessId, handle: Handle) {
        let reference = self.process(holder).handles.get(handle, Strength::Weak);
        if reference.is_some_and(|it| it.strong == 0 && it.weak == 0) {
            self.drop_handle(holder, handle);
        }
    }

    pub(super) fn drop_handle(&mut self, holder: ProcessId, handle: Handle) {
        let Some(reference) = self.process(holder).handles.remove(handle) else { return };
        if let Some(death) = reference.death {
            self.forget_death(holder, death);
        }
        if let Some(link) = reference.freeze {
            self.forget_freeze_link(holder, link);
        }
        if reference.strong > 0 {
            self.node(reference.node).strong_holders -= 1;
            self.settle(reference.node, Strength::Strong);
        }
        self.node(reference.node).holders.remove(&holder);
        self.settle(reference.node, Strength::Weak);
    }

    pub(super) fn drop_local(&mut self, id: NodeId, strength: Strength) {
        self.node(id).side(strength).local -= 1;
        self.settle(id, strength);
    }

    /// The owner says that it now holds the reference that it was asked to take.
    pub(super) fn acknowledge(&mut self, owner: ProcessId, object: PtrCookie, strength: Strength) {
        let Some(&id) = self.process(owner).nodes.get(&object.ptr) else { return };
        let node = self.node(id);
        if node.object == object && node.side(strength).told == Told::ToHold {
            node.side(strength).told = Told::Holding;
            self.drop_local(id, strength);
        }
    }

    /// After a count fell: has the owner told if it was the last, or forgets a node nobody knows.
    fn settle(&mut self, id: NodeId, strength: Strength) {
        let node = self.node(id);
        if node.has_references(strength) {
            return;
        }
        match node.owner.filter(|_| node.weak.told != Told::Nothing) {
            Some(_) if node.queued.is_some() => {}
            Some(owner) => {
                let queue = Queue::Process(owner);
                self.node(id).queued = Some((queue, self.post(queue, Work::Counts(id))));
            }
            None if node.is_wanted(Strength::Weak) => {}
            None => self.remove_node(id),
        }
    }

    /// What the owner must hear to bring its own counts in line with ours.
    pub(super) fn count_notices(&mut self, id: NodeId) -> Vec<(u32, PtrCookie)> {
        let node = self.node(id);
        node.queued = None;
        let wanted = |strength| (strength, node.is_wanted(strength));
        let weak = wanted(Strength::Weak);
        let strong = wanted(Strength::Strong);
        let mut notices = Vec::new();
        for ((strength, is_wanted), code) in [(weak, abi::BR_INCREFS), (strong, abi::BR_ACQUIRE)] {
            let side = node.side(strength);
            if is_wanted && side.told == Told::Nothing {
                side.told = Told::ToHold;
                side.local += 1;
                notices.push((code, node.object));
            }
        }
        for ((strength, is_wanted), code) in [(strong, abi::BR_RELEASE), (weak, abi::BR_DECREFS)] {
            if !is_wanted && std::mem::take(&mut node.side(strength).told) != Told::Nothing {
                notices.push((code, node.object));
            }
        }
        if !weak.1 {
            self.remove_node(id);
        }
        notices
    }

    fn tell_sender(&mut self, id: NodeId, sender: ThreadId) {
        self.unqueue(id);
        let queue = Queue::Thread(sender);
        self.node(id).queued = Some((queue, self.defer(queue, Work::Counts(id))));
    }

    pub(super) fn unqueue(&mut self, id: NodeId) {
        if let Some((queue, ticket)) = self.node(id).queued.take() {
            self.queue(queue).remove(&ticket);
        }
    }

    pub(super) fn remove_node(&mut self, id: NodeId) {
        self.unqueue(id);
        if let Some(Node { owner: Some(owner), object, .. }) = self.nodes.remove(&id) {
            self.process(owner).nodes.remove(&object.ptr);
        }
    }
}
