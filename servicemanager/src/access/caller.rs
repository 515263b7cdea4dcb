//! Who is asking, and Android's rules for uids.

use binder_ipc::report::Rule;
use binder_ipc::{Pid, Release, Uid};
use std::rc::Rc;
use std::sync::OnceLock;

const UIDS_PER_USER: u32 = 100_000;
const FIRST_APP: u32 = 10_000;

/// The sender of a request, as the driver vouches for it.
#[derive(Clone, Debug)]
pub struct Caller {
    pub pid: Pid,
    pub uid: Uid,
    pub label: Option<Rc<str>>,
}

pub fn own_uid() -> Uid {
    static OWN: OnceLock<Uid> = OnceLock::new();
    *OWN.get_or_init(|| Uid(nix::unistd::geteuid().as_raw()))
}

/// True of isolated uids too. Our own uid is never an app: Linux accounts can be that high.
pub fn is_app(uid: Uid) -> bool {
    uid.0 % UIDS_PER_USER >= FIRST_APP && uid != own_uid()
}

pub fn is_isolated(uid: Uid, release: Release) -> bool {
    let first = if release >= Release::V10 { 90_000 } else { 99_000 };
    uid.0 % UIDS_PER_USER >= first && uid != own_uid()
}

/// A refusal, and for one by the policy, the label that it was asked about.
#[derive(Clone, Debug)]
pub struct Denied {
    pub rule: Rule,
    pub target: Option<Rc<str>>,
}

impl From<Rule> for Denied {
    fn from(rule: Rule) -> Denied {
        Denied { rule, target: None }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_uid_rules_hold_for_every_user() {
        for user in [0u32, 10, 999] {
            let uid = |app: u32| Uid(user * 100_000 + app);
            assert_eq!([9_999, 10_000, 99_999].map(|app| is_app(uid(app))), [false, true, true]);
            let isolated = |release| {
                [89_999, 90_000, 98_999, 99_000].map(|app| is_isolated(uid(app), release))
            };
            assert_eq!(isolated(Release::V9), [false, false, false, true]);
            assert_eq!(isolated(Release::V10), [false, true, true, true]);
        }
    }
}
