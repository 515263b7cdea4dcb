//! Notices that the owner of a node was frozen or thawed. One is out at a time for each link, and
//! what happens meanwhile is told after its acknowledgement.

use super::ids::{LinkId, ProcessId, Queue, Strength};
use super::links::Stage;
use super::model::Driver;
use super::output::Output;
use super::state::Work;
use binder_ipc::{abi, Handle};
use nix::errno::Errno;

impl Driver {
    pub(super) fn request_freeze_notices(
        &mut self,
        holder: ProcessId,
        handle: Handle,
        cookie: u64,
    ) -> nix::Result<()> {
        let id = LinkId(self.next_id());
        let process = self.process(holder);
        let reference = process.handles.get(handle, Strength::Weak);
        let reference = reference.filter(|it| it.freeze.is_none()).ok_or(Errno::EINVAL)?;
        reference.freeze = Some(id);
        let node = reference.node;
        process.freeze_links.add(id, cookie);
        if let Some(owner) = self.node(node).owner {
            let is_frozen = self.process(owner).frost.is_frozen;
            self.update_freeze_link(holder, id, is_frozen);
        }
        Ok(())
    }

    pub(super) fn clear_freeze_notices(
        &mut self,
        holder: ProcessId,
        handle: Handle,
        cookie: u64,
    ) -> nix::Result<()> {
        let process = self.process(holder);
        let reference = process.handles.get(handle, Strength::Weak).ok_or(Errno::EINVAL)?;
        let id = reference.freeze.ok_or(Errno::EINVAL)?;
        let link = process.freeze_links.get(id).filter(|link| link.cookie == cookie);
        link.ok_or(Errno::EINVAL)?.is_cleared = true;
        reference.freeze = None;
        self.send_freeze_notice(holder, id);
        Ok(())
    }

    pub(super) fn acknowledge_freeze_notice(
        &mut self,
        holder: ProcessId,
        cookie: u64,
    ) -> nix::Result<()> {
        let links = &mut self.process(holder).freeze_links;
        let (id, link) = links.acknowledge(cookie).ok_or(Errno::EINVAL)?;
        if std::mem::take(&mut link.has_news) {
            self.send_freeze_notice(holder, id);
        }
        Ok(())
    }

    /// Tells everyone who watches a node of `owner`.
    pub(super) fn announce_frost(&mut self, owner: ProcessId, is_frozen: bool) {
        let nodes = Vec::from_iter(self.process(owner).nodes.values().copied());
        for node in nodes {
            for holder in self.node(node).holders.clone() {
                let reference = self.process(holder).handles.to_node(node);
                if let Some(link) = reference.and_then(|it| it.freeze) {
                    self.update_freeze_link(holder, link, is_frozen);
                }
            }
        }
    }

    fn update_freeze_link(&mut self, holder: ProcessId, id: LinkId, is_frozen: bool) {
        let Some(link) = self.process(holder).freeze_links.get(id) else { return };
        let was_frozen = std::mem::replace(&mut link.is_frozen, is_frozen);
        if was_frozen != is_frozen || matches!(link.stage, Stage::Quiet) {
            self.send_freeze_notice(holder, id);
        }
    }

    fn send_freeze_notice(&mut self, holder: ProcessId, id: LinkId) {
        let Some(link) = self.process(holder).freeze_links.get(id) else { return };
        match link.stage {
            Stage::Queued(_) => {}
            Stage::Unacknowledged => link.has_news = true,
            Stage::Quiet => {
                let ticket = self.post(Queue::Process(holder), Work::Frost(id));
                if let Some(link) = self.process(holder).freeze_links.get(id) {
                    link.stage = Stage::Queued(ticket);
                }
            }
        }
    }

    /// True if it was a notice, and false if it confirmed a clearing.
    pub(super) fn read_freeze_notice(
        &mut self,
        holder: ProcessId,
        id: LinkId,
        output: &mut Output,
    ) -> bool {
        let links = &mut self.process(holder).freeze_links;
        let Some(link) = links.deliver(id) else { return false };
        if link.is_cleared {
            output.push(abi::BR_CLEAR_FREEZE_NOTIFICATION_DONE, link.cookie);
            links.remove(id);
            return false;
        }
        output.push(abi::BR_FROZEN_BINDER, [link.cookie, link.is_frozen.into()]);
        true
    }

    pub(super) fn forget_freeze_link(&mut self, holder: ProcessId, id: LinkId) {
        let process = self.process(holder);
        if let Some(ticket) = process.freeze_links.remove(id) {
            process.todo.remove(&ticket);
        }
    }
}
