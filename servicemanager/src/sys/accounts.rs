//! The list of all users, which `nix` does not offer.

use binder_ipc::Uid;
use nix::unistd::Gid;
use std::sync::{Mutex, PoisonError};

/// Each user that the system will list, with its own group.
pub fn primary_groups() -> Vec<(Uid, Gid)> {
    static CURSOR: Mutex<()> = Mutex::new(());
    let _turn = CURSOR.lock().unwrap_or_else(PoisonError::into_inner);
    let mut users = Vec::new();
    // SAFETY: nothing else in the program uses this cursor or its buffer, and each entry is read
    // before the next is asked for.
    unsafe {
        libc::setpwent();
        while let Some(entry) = libc::getpwent().as_ref() {
            users.push((Uid(entry.pw_uid), Gid::from_raw(entry.pw_gid)));
        }
        libc::endpwent();
    }
    users
}
