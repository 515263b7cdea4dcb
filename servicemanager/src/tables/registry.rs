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
use std::cmp::Reverse;
use std::rc::Rc;
use std::time::Duration;

/// What a phone has. Room for them spares the table its growing during a boot.
const USUAL_COUNT: usize = 400;
const NAMES_PER_UID: u32 = 16_384;
/// Legacy clients fetch a listing one index at a time, and several may be at it at once.
const CACHED_LISTINGS: usize = 8;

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

#[derive(Debug)]
pub struct Listing {
    key: (Order, Option<Priority>),
    pub names: Vec<ServiceName>,
    /// The reply that lists them all, once one was needed.
    pub encoded: OnceCell<Rc<Parcel>>,
}

#[derive(Debug)]
pub struct Registry {
    /// Boxed, so that the table's spare slots stay small.
    services: HashMap<ServiceName, Box<Service>>,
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
        let old = match self.services.get_mut(&service.name) {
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
                self.services.insert(service.name.clone(), Box::new(service));
                None
            }
        };
        self.listings.clear();
        Ok(old)
    }

    pub fn remove(&mut self, name: &str) -> Option<Service> {
        let service = self.services.remove(name)?;
        self.quota.refund(service.owner.uid);
        self.listings.clear();
        if self.services.capacity() > 8 * self.services.len().max(64) {
            self.services.shrink_to(2 * self.services.len());
        }
        Some(*service)
    }

    /// The names whose priority is in `mask`, or all of them. Kept until the table changes.
    pub fn listing(&mut self, order: Order, mask: Option<Priority>) -> &Listing {
        let key = (order, mask);
        if let Some(index) = self.listings.iter().position(|listing| listing.key == key) {
            return &self.listings[index];
        }
        let wanted = |service: &&Service| {
            mask.is_none_or(|mask| service.priority.intersects(mask))
                && (order == Order::ByName || service.exists_for_legacy_clients())
        };
        let mut services: Vec<&Service> =
            self.services.values().map(|service| &**service).filter(wanted).collect();
        match order {
            Order::ByName => services.sort_unstable_by_key(|service| &*service.name),
            Order::NewestFirst => services.sort_unstable_by_key(|service| Reverse(service.serial)),
        }
        let names = services.iter().map(|service| service.name.clone()).collect();
        self.listings.truncate(CACHED_LISTINGS - 1);
        self.listings.insert(0, Listing { key, names, encoded: OnceCell::new() });
        &self.listings[0]
    }
}
