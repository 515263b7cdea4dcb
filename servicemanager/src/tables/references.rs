//! The handles that the daemon holds, why it holds each, and their death links.
//!
//! Each role takes one driver reference. A handle has one death link, from its first role to its
//! last. The driver reuses handle numbers and can deliver a notice after its link was cleared, so
//! the cookie names the link and not only the handle.

use crate::tables::name::ServiceName;
use binder_ipc::dialect::Stability;
use binder_ipc::{abi, Commands, Handle};
use foldhash::HashMap;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Role {
    Service(ServiceName),
    Listener(ServiceName),
    ClientCallback {
        service: Handle,
    },
    /// A weak reference: it lets an unregistered lazy service be recognised when it is added
    /// again, without counting as one of its clients.
    LazyService {
        callback: Handle,
    },
    Watcher,
}

impl Role {
    fn take_and_drop(&self) -> (u32, u32) {
        match self {
            Role::LazyService { .. } => (abi::BC_INCREFS, abi::BC_DECREFS),
            _ => (abi::BC_ACQUIRE, abi::BC_RELEASE),
        }
    }
}

#[derive(Debug)]
struct Held {
    cookie: u64,
    stability: Option<Stability>,
    roles: Vec<Role>,
}

#[derive(Debug, Default)]
pub struct References {
    held: HashMap<Handle, Held>,
    links_made: u32,
}

impl References {
    /// `stability` is the level that the sender declared, where its dialect has one.
    pub fn hold(
        &mut self,
        commands: &mut Commands,
        handle: Handle,
        stability: Option<Stability>,
        role: Role,
    ) {
        commands.push(role.take_and_drop().0, handle.0);
        let held = self.held.entry(handle).or_insert_with(|| {
            self.links_made = self.links_made.wrapping_add(1);
            let cookie = u64::from(self.links_made) << 32 | u64::from(handle.0);
            commands.push_death(abi::BC_REQUEST_DEATH_NOTIFICATION, handle, cookie);
            Held { cookie, stability, roles: Vec::with_capacity(1) }
        });
        held.stability = held.stability.or(stability);
        held.roles.push(role);
    }

    pub fn let_go(&mut self, commands: &mut Commands, handle: Handle, role: &Role) {
        let Some(held) = self.held.get_mut(&handle) else { return };
        let Some(index) = held.roles.iter().rposition(|other| other == role) else { return };
        held.roles.swap_remove(index);
        if held.roles.is_empty() {
            commands.push_death(abi::BC_CLEAR_DEATH_NOTIFICATION, handle, held.cookie);
            self.held.remove(&handle);
        }
        commands.push(role.take_and_drop().1, handle.0);
    }

    /// The handle that a death notice is about, unless its link was cleared in the meantime.
    pub fn linked(&self, cookie: u64) -> Option<Handle> {
        let handle = Handle(cookie as u32);
        (self.held.get(&handle)?.cookie == cookie).then_some(handle)
    }

    pub fn roles(&self, handle: Handle) -> &[Role] {
        self.held.get(&handle).map_or(&[], |held| &held.roles)
    }

    pub fn stability(&self, handle: Handle) -> Option<Stability> {
        self.held.get(&handle)?.stability
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_notice_does_not_reach_the_next_user_of_a_handle() {
        let mut references = References::default();
        let commands = &mut Commands::new();
        references.hold(commands, Handle(1), None, Role::Watcher);
        let first = references.held[&Handle(1)].cookie;
        assert_eq!(references.linked(first), Some(Handle(1)));
        references.let_go(commands, Handle(1), &Role::Watcher);
        references.hold(commands, Handle(1), None, Role::Watcher);
        assert_eq!(references.linked(first), None);
    }
}
