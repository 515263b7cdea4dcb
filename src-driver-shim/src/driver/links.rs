//! A process's requests for notices, of deaths or of freezing.

use super::ids::{LinkId, Ticket};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

#[derive(Clone, Copy, Debug, Default)]
pub enum Stage {
    /// Not sent yet, or sent and acknowledged.
    #[default]
    Quiet,
    Queued(Ticket),
    Unacknowledged,
}

#[derive(Debug, Default)]
pub struct Link {
    pub cookie: u64,
    pub stage: Stage,
    /// Cleared while its notice was out: the clearing is confirmed after the acknowledgement.
    pub is_cleared: bool,
    /// For a link to freezing: the state to report.
    pub is_frozen: bool,
    /// For a link to freezing: there has been news since the notice that is out.
    pub has_news: bool,
}

#[derive(Debug, Default)]
pub struct Links {
    links: FxHashMap<LinkId, Link>,
    unacknowledged: BTreeSet<(u64, LinkId)>,
}

impl Links {
    pub fn len(&self) -> usize {
        self.links.len()
    }

    pub fn add(&mut self, id: LinkId, cookie: u64) {
        self.links.insert(id, Link { cookie, ..Link::default() });
    }

    pub fn get(&mut self, id: LinkId) -> Option<&mut Link> {
        self.links.get_mut(&id)
    }

    /// Notes that the notice has been read.
    pub fn deliver(&mut self, id: LinkId) -> Option<&Link> {
        let link = self.links.get_mut(&id)?;
        link.stage = Stage::Unacknowledged;
        self.unacknowledged.insert((link.cookie, id));
        Some(link)
    }

    /// The oldest link with this cookie whose notice was out, and now is not.
    pub fn acknowledge(&mut self, cookie: u64) -> Option<(LinkId, &mut Link)> {
        let with_cookie = (cookie, LinkId(0))..=(cookie, LinkId(u64::MAX));
        let &(_, id) = self.unacknowledged.range(with_cookie).next()?;
        self.unacknowledged.remove(&(cookie, id));
        let link = self.links.get_mut(&id)?;
        link.stage = Stage::Quiet;
        Some((id, link))
    }

    /// Returns the place of its notice in the process's queue, if it has one.
    pub fn remove(&mut self, id: LinkId) -> Option<Ticket> {
        let link = self.links.remove(&id)?;
        self.unacknowledged.remove(&(link.cookie, id));
        match link.stage {
            Stage::Queued(ticket) => Some(ticket),
            _ => None,
        }
    }
}
