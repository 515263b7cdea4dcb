//! What each lazy service has been told about its clients. It does no I/O.
//!
//! The client library aborts if it hears the same value twice in a row, or hears of a binder that
//! it did not register. So the state belongs to a callback and a binder, not to a name: it is then
//! right through aliases, replacements, and unregistering and adding again.

use binder_ipc::dialect::Header;
use binder_ipc::{Handle, Uid};
use foldhash::HashMap;

/// What prompted a count of clients.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trigger {
    /// A call, during which a transaction may hold one more reference than ours.
    Call,
    /// The timer, which alone may report that the clients have gone.
    Timer,
}

#[derive(Debug)]
struct Callback {
    handle: Handle,
    header: Header,
    uid: Uid,
    heard_clients: bool,
}

#[derive(Debug, Default)]
pub struct LazyServices(HashMap<Handle, Vec<Callback>>);

impl LazyServices {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn services(&self) -> Vec<Handle> {
        self.0.keys().copied().collect()
    }

    fn callbacks(&self, service: Handle) -> &[Callback] {
        self.0.get(&service).map_or(&[], Vec::as_slice)
    }

    pub fn is_lazy(&self, service: Handle) -> bool {
        !self.callbacks(service).is_empty()
    }

    pub fn has_callback(&self, service: Handle, callback: Handle) -> bool {
        self.callbacks(service).iter().any(|known| known.handle == callback)
    }

    pub fn has_clients(&self, service: Handle) -> bool {
        self.callbacks(service).iter().any(|callback| callback.heard_clients)
    }

    pub fn insert(&mut self, service: Handle, handle: Handle, header: Header, uid: Uid) {
        self.0.entry(service).or_default().push(Callback {
            handle,
            header,
            uid,
            heard_clients: false,
        });
    }

    /// Returns the uid that registered the callback.
    pub fn remove(&mut self, service: Handle, handle: Handle) -> Option<Uid> {
        let callbacks = self.0.get_mut(&service)?;
        let index = callbacks.iter().position(|callback| callback.handle == handle)?;
        let callback = callbacks.remove(index);
        if callbacks.is_empty() {
            self.0.remove(&service);
        }
        Some(callback.uid)
    }

    /// Brings the callbacks up to date with the node's `strong_count`, and says whether the service
    /// is in use. `tell` says whether the callback will hear; if not, it is told at the next count.
    pub fn evaluate(
        &mut self,
        service: Handle,
        trigger: Trigger,
        strong_count: u32,
        handed_out: bool,
        mut tell: impl FnMut(Handle, Header, bool) -> bool,
    ) -> bool {
        let own_references = if trigger == Trigger::Timer { 1 } else { 2 };
        let busy = strong_count > own_references;
        let had_clients = busy || handed_out || self.has_clients(service);
        let deserted = trigger == Trigger::Timer && !busy;
        for callback in self.0.get_mut(&service).into_iter().flatten() {
            if had_clients && !callback.heard_clients {
                callback.heard_clients = tell(callback.handle, callback.header, true);
            }
            if deserted && callback.heard_clients {
                callback.heard_clients = !tell(callback.handle, callback.header, false);
            }
        }
        had_clients && !deserted
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), ..Default::default() })]
        #[test]
        fn values_alternate_even_when_deliveries_fail(
            steps in prop::collection::vec((any::<[bool; 4]>(), 1..4u32), 1..60),
        ) {
            let mut lazy = LazyServices::default();
            lazy.insert(Handle(1), Handle(2), Header::Partition, Uid(0));
            let mut heard = false;
            for ([timer, handed_out, true_arrives, false_arrives], count) in steps {
                let trigger = if timer { Trigger::Timer } else { Trigger::Call };
                let in_use = lazy.evaluate(Handle(1), trigger, count, handed_out, |_, _, value| {
                    assert_ne!(value, heard);
                    assert!(value || timer, "only the timer reports that clients have gone");
                    if if value { true_arrives } else { false_arrives } {
                        heard = value;
                    }
                    heard == value
                });
                prop_assert!(in_use || count < 3 && (timer || !handed_out));
            }
        }
    }
}
