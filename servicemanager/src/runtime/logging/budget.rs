//! How a peer is kept from flooding the log.

use crate::runtime::clock::Moment;
use binder_ipc::Uid;
use foldhash::HashMap;
use std::fmt;
use std::sync::{LazyLock, Mutex};

/// Each uid has a budget for each topic, so that noise of one kind hides nothing else.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Topic {
    Audit,
    Refusal,
    Malformed,
    Failure,
}

const BURST: u64 = 30;
const MILLIS_PER_LINE: u64 = 500;
/// Beyond this many budgets, newcomers share one.
const MAX_BUDGETS: usize = 256;
const SHARED: Uid = Uid(u32::MAX);

#[derive(Debug, Default)]
struct Budget {
    /// The time it takes to earn back what was spent, as of `updated`.
    debt_millis: u64,
    updated: Moment,
    suppressed: u64,
}

impl Budget {
    fn debt(&self) -> u64 {
        self.debt_millis.saturating_sub(self.updated.millis_ago())
    }
}

static BUDGETS: LazyLock<Mutex<HashMap<(Topic, Uid), Budget>>> = LazyLock::new(Mutex::default);

/// Whether a line that `uid` brought about may be written now.
pub fn admit(topic: Topic, uid: Uid) -> bool {
    let Ok(mut budgets) = BUDGETS.lock() else { return false };
    let mut key = (topic, uid);
    if budgets.len() >= MAX_BUDGETS && !budgets.contains_key(&key) {
        budgets.retain(|_, budget| budget.debt() > 0);
        if budgets.len() >= MAX_BUDGETS {
            key = (topic, SHARED);
        }
    }
    let budget = budgets.entry(key).or_default();
    let debt_millis = budget.debt() + MILLIS_PER_LINE;
    if debt_millis > BURST * MILLIS_PER_LINE {
        budget.suppressed += 1;
        return false;
    }
    if budget.suppressed > 0 {
        log::warn!("suppressed {} lines caused by uid {uid}", budget.suppressed);
    }
    *budget = Budget { debt_millis, updated: Moment::now(), suppressed: 0 };
    true
}

/// Logs a line that `uid` brought about, if its budget allows.
pub fn throttled(topic: Topic, uid: Uid, line: fmt::Arguments) {
    if admit(topic, uid) {
        log::warn!("{line}");
    }
}
