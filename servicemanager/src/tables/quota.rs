//! Per-uid limits on what a caller can make the daemon keep.

use crate::access::is_app;
use binder_ipc::answer;
use binder_ipc::report::{LimitUse, Rule};
use binder_ipc::Uid;
use foldhash::HashMap;

#[derive(Debug)]
pub struct Quota {
    what: &'static str,
    limit: u32,
    app_limit: u32,
    used: HashMap<Uid, u32>,
}

impl Quota {
    /// Apps get their own, lower limit because a device has hundreds of app uids.
    pub fn new(what: &'static str, limit: u32, app_limit: u32) -> Quota {
        Quota { what, limit, app_limit, used: HashMap::default() }
    }

    fn limit(&self, uid: Uid) -> u32 {
        if is_app(uid) {
            self.app_limit
        } else {
            self.limit
        }
    }

    pub fn has_room(&self, uid: Uid) -> bool {
        self.used.get(&uid).copied().unwrap_or(0) < self.limit(uid)
    }

    pub fn charge(&mut self, uid: Uid) -> Result<(), Rule> {
        if !self.has_room(uid) {
            return Err(Rule::Limit);
        }
        *self.used.entry(uid).or_default() += 1;
        Ok(())
    }

    pub fn refund(&mut self, uid: Uid) {
        match self.used.get_mut(&uid) {
            Some(used) if *used > 1 => *used -= 1,
            _ => drop(self.used.remove(&uid)),
        }
    }

    pub fn total(&self) -> u32 {
        self.used.values().sum()
    }

    /// The uid that uses most.
    pub fn report(&self) -> LimitUse {
        let busiest = self.used.iter().max_by_key(|&(uid, used)| (used, uid));
        answer!(LimitUse {
            what: self.what.into(),
            total: self.total(),
            uid: busiest.map(|(uid, _)| uid.0),
            used: busiest.map_or(0, |(_, used)| *used),
            limit: busiest.map_or(self.limit, |(uid, _)| self.limit(*uid)),
        })
    }
}
