//! The table of services. It does no I/O.

use crate::access::Caller;
use crate::runtime::clock::{self, Moment};
use crate::tables::name::ServiceName;
use crate::tables::quota::Quota;
use binder_ipc::dialect::{Header, Priority, Stability};
use binder_ipc::report::Rule;
use binder_ipc::{Object, Parcel, Release};
use foldhash::HashMap;
use std::cell::OnceCell;
use std::rc::Rc;
use std::time::Duration;

/// What a phone has. Room for them spares the table its growing during a boot.
const USUAL_COUNT: usize = 400;
const NAMES_PER_UID: u32 = 16_384;
/// Legacy clients fetch a listing one index at a time, and several may be at it at once.
const CACHED_LISTINGS: usize = 8;
/// A listing that falls further behind is dropped, so that one which nobody reads costs nothing.
const MOST_CHANGES_BEHIND: usize = 64;

#[derive(Debug)]
pub struct Service {
    pub name: ServiceName,
    /// A handle, or the daemon's own `manager` object.
    pub binder: Object,
    pub stability: Stability,
    pub allow_isolated: bool,
    pub priority: Priority,
    pub owner: Caller,
    /// The format that it was added in, if that is not the daemon's own.
    pub release: Option<Release>,
    pub header: Header,
    pub added: Moment,
    /// When it was added, on the clock of process start times.
    pub added_since_boot: Duration,
    /// Handed out since its clients were last counted, so it must not unregister.
    pub handed_out: bool,
    /// The order of first registration, which a replacement inherits.
    serial: u64,
}

impl Service {
    pub fn new(name: ServiceName, binder: Object, stability: Stability, owner: Caller) -> Service {
        Service {
            name,
            binder,
            stability,
            allow_isolated: false,
            priority: Priority::DEFAULT,
            owner,
            release: None,
            header: Header::Partition,
            added: Moment::now(),
            added_since_boot: clock::since_boot(),
            handed_out: false,
            serial: 0,
        }
    }

    /// Legacy daemons do not register themselves, so legacy clients do not see that we did.
    pub fn exists_for_legacy_clients(&self) -> bool {
        matches!(self.binder, Object::Remote(_))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// What AIDL clients get.
    ByName,
    /// What legacy clients get.
    NewestFirst,
}

/// Boxed, so that the table's spare slots stay small.
type Services = HashMap<ServiceName, Box<Service>>;

#[derive(Debug)]
pub struct Listing {
    order: Order,
    mask: Option<Priority>,
    pub names: Vec<ServiceName>,
    /// The names that were added, replaced or removed since `names` was last right.
    changed: Vec<ServiceName>,
    /// The reply that lists them all, once one was needed.
    pub encoded: OnceCell<Rc<Parcel>>,
}

impl Listing {
    fn new(order: Order, mask: Option<Priority>, services: &Services) -> Listing {
        let mut listing = Listing {
            order,
            mask,
            names: Vec::new(),
            changed: Vec::new(),
            encoded: OnceCell::new(),
        };
        let mut listed = Vec::with_capacity(services.len());
        listed.extend(services.values().map(|it| &**it).filter(|it| listing.includes(it)));
        // With a library that is built for size, the unstable sort makes a listing a quarter dearer.
        listed.sort_by(|left, right| match order {
            Order::ByName => left.name.cmp(&right.name),
            Order::NewestFirst => right.serial.cmp(&left.serial),
        });
        listing.names = listed.iter().map(|service| service.name.clone()).collect();
        listing
    }

    fn includes(&self, service: &Service) -> bool {
        self.mask.is_none_or(|mask| service.priority.intersects(mask))
            && (self.order == Order::ByName || service.exists_for_legacy_clients())
    }

    /// Whether the listing is still worth keeping. Only one in the order of names can catch up.
    fn fall_behind(&mut self, name: &ServiceName) -> bool {
        self.encoded.take();
        self.changed.push(name.clone());
        self.order == Order::ByName && self.changed.len() <= MOST_CHANGES_BEHIND
    }

    fn catch_up(&mut self, services: &Services) {
        while let Some(name) = self.changed.pop() {
            let belongs = services.get(&name).is_some_and(|service| self.includes(service));
            match (self.names.binary_search(&name), belongs) {
                (Err(place), true) => self.names.insert(place, name),
                (Ok(place), false) => _ = self.names.remove(place),
                (Ok(_), true) | (Err(_), false) => {}
            }
        }
    }
}

#[derive(Debug)]
pub struct Registry {
    services: Services,
    pub quota: Quota,
    next_serial: u64,
    listings: Vec<Listing>,
}

impl Registry {
    pub fn new() -> Registry {
        // An app gets this far only if the rules name it.
        let quota = Quota::new("names", NAMES_PER_UID, NAMES_PER_UID);
        let services = HashMap::with_capacity_and_hasher(USUAL_COUNT, Default::default());
        Registry { services, quota, next_serial: 0, listings: Vec::new() }
    }

    pub fn get(&self, name: &str) -> Option<&Service> {
        self.services.get(name).map(|service| &**service)
    }

    pub fn get_mut(&mut self, name: &str) -> Option<&mut Service> {
        self.services.get_mut(name).map(|service| &mut **service)
    }

    /// Returns the service that was replaced.
    pub fn insert(&mut self, mut service: Service) -> Result<Option<Service>, Rule> {
        let name = service.name.clone();
        let old = match self.services.get_mut(&name) {
            Some(old) => {
                if old.owner.uid != service.owner.uid {
                    self.quota.charge(service.owner.uid)?;
                    self.quota.refund(old.owner.uid);
                }
                service.serial = old.serial;
                service.handed_out = old.handed_out && old.binder == service.binder;
                Some(std::mem::replace(&mut **old, service))
            }
            None => {
                self.quota.charge(service.owner.uid)?;
                self.next_serial += 1;
                service.serial = self.next_serial;
                self.services.insert(name.clone(), Box::new(service));
                None
            }
        };
        self.note_change(&name);
        Ok(old)
    }

    pub fn remove(&mut self, name: &str) -> Option<Service> {
        let service = self.services.remove(name)?;
        self.quota.refund(service.owner.uid);
        self.note_change(&service.name);
        if self.services.capacity() > 8 * self.services.len().max(64) {
            self.services.shrink_to(2 * self.services.len());
        }
        Some(*service)
    }

    fn note_change(&mut self, name: &ServiceName) {
        self.listings.retain_mut(|listing| listing.fall_behind(name));
    }

    /// The names whose priority is in `mask`, or all of them.
    pub fn listing(&mut self, order: Order, mask: Option<Priority>) -> &Listing {
        let kept = self.listings.iter().position(|it| it.order == order && it.mask == mask);
        if kept.is_none() {
            self.listings.truncate(CACHED_LISTINGS - 1);
            self.listings.insert(0, Listing::new(order, mask, &self.services));
        }
        let listing = &mut self.listings[kept.unwrap_or(0)];
        listing.catch_up(&self.services);
        listing
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use binder_ipc::{Handle, Pid, Uid};
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use std::collections::BTreeMap;

    /// A name, and the priority to add it with, or None to remove it.
    fn change() -> impl Strategy<Value = (String, Option<i32>)> {
        ((0..40).prop_map(|number| format!("s{number}")), proptest::option::of(1..4))
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_listing_is_right_after_any_number_of_changes(
            rounds in vec((vec(change(), 0..MOST_CHANGES_BEHIND + 8), 1..4), 1..12)
        ) {
            let mut registry = Registry::new();
            let mut model = BTreeMap::new();
            for (changes, mask) in rounds {
                for (name, priority) in changes {
                    let Some(priority) = priority else {
                        registry.remove(&name);
                        model.remove(&name);
                        continue;
                    };
                    let owner = Caller { pid: Pid(1), uid: Uid(1000), label: None };
                    let valid = ServiceName::strict(&name).unwrap();
                    let binder = Object::Remote(Handle(1));
                    let service = Service::new(valid, binder, Stability::System, owner);
                    registry.insert(Service { priority: Priority(priority), ..service }).unwrap();
                    model.insert(name, priority);
                }
                let listing = registry.listing(Order::ByName, Some(Priority(mask)));
                let expected = model.iter().filter(|(_, &priority)| priority & mask != 0);
                let expected = Vec::from_iter(expected.map(|(name, _)| name.as_str()));
                prop_assert_eq!(&Vec::from_iter(listing.names.iter().map(|it| &**it)), &expected);
                let reply = Rc::new(Parcel::new().str(&expected.join(" ")).clone());
                let kept = listing.encoded.get_or_init(|| reply.clone());
                prop_assert_eq!(kept.data(), reply.data());
            }
        }
    }
}
