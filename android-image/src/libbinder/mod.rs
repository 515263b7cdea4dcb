//! What a `libbinder.so` says of the protocol that its users speak.
//!
//! From Android 11 it exports the vtable of the service manager's proxy, whose methods stand in
//! the order of their transaction codes. Other symbols show what the table does not.

mod mangled;

use crate::elf::{ElfError, Library, Pointer, Source};
use binder_ipc::dialect::{LookupShape, Method};
use binder_ipc::Slot;
use foldhash::HashMap;
use mangled::ProxyMethod;

const PROXY_VTABLE: &[u8] = b"_ZTVN7android2os16BpServiceManagerE";
const MAX_VTABLE_WORDS: u64 = 512;

/// A feature of libbinder that came or went with a change of protocol or rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    /// The proxy written by hand, up to Android 10.
    LegacyProxy,
    /// From 9, in the system's build only.
    UidObserver,
    /// From 10.
    WorkSource,
    /// The stability word of 12 and 12L.
    VersionedStability,
    /// The word of 11, and of 13 and later.
    PlainStability,
    /// From 13.
    TrailingBytesCheck,
    /// From 14, clients wait for `servicemanager.ready`.
    ReadyProperty,
    /// From 15.
    ProxyCountEvents,
    /// From 15 QPR1.
    SecondGet,
    /// From 15 QPR2.
    ServiceMetadata,
}

/// The start of a symbol that shows each mark.
const MARKS: [(&[u8], Mark); 12] = [
    (b"_ZTVN7android16BpServiceManagerE", Mark::LegacyProxy),
    (b"_ZTVN7android12IUidObserverE", Mark::UidObserver),
    (b"_ZN7android14IPCThreadState23setCallingWorkSourceUid", Mark::WorkSource),
    (b"_ZN7android8internal9Stability11getCategory", Mark::VersionedStability),
    (b"_ZN7android8internal9Stability3getE", Mark::PlainStability),
    (b"_ZN7android8internal9Stability7getRepr", Mark::PlainStability),
    (b"_ZNK7android6Parcel18enforceNoDataAvail", Mark::TrailingBytesCheck),
    (b"_ZN7android4base15WaitForPropertyE", Mark::ReadyProperty),
    (b"_ZN7android8BpBinder32setBinderProxyCountEventCallback", Mark::ProxyCountEvents),
    (b"_ZN7android2os16BpServiceManager11getService2", Mark::SecondGet),
    (b"_ZN7android2os19ServiceWithMetadata", Mark::ServiceMetadata),
    (b"_ZNK7android2os19ServiceWithMetadata", Mark::ServiceMetadata),
];

#[derive(Debug)]
pub struct Libbinder {
    /// Empty if the library has no such vtable, or none that could serve.
    pub slots: Vec<Slot>,
    marks: Vec<Mark>,
}

impl Libbinder {
    pub fn read(source: &dyn Source) -> Result<Libbinder, ElfError> {
        let library = Library::read(source)?;
        let mut libbinder = Libbinder { slots: Vec::new(), marks: Vec::new() };
        let mut vtable = None;
        let mut proxy_methods = HashMap::default();
        for symbol in library.symbols() {
            let mark = MARKS.iter().find(|(start, _)| symbol.name.starts_with(start));
            libbinder.marks.extend(mark.map(|&(_, mark)| mark));
            let Some(address) = symbol.address else { continue };
            if symbol.name == PROXY_VTABLE {
                vtable = Some(symbol);
            } else if let Some(method) = ProxyMethod::parse(symbol.name) {
                proxy_methods.insert(address, method);
            }
        }
        if let Some(vtable) = vtable {
            let pointers = library.pointers(vtable, MAX_VTABLE_WORDS)?;
            libbinder.take_table(&methods_in_order(&pointers, &proxy_methods));
        }
        Ok(libbinder)
    }

    pub fn has(&self, mark: Mark) -> bool {
        self.marks.contains(&mark)
    }

    pub fn has_method(&self, method: Method) -> bool {
        self.slots.iter().any(|slot| slot.method == Some(method))
    }

    fn take_table(&mut self, methods: &[Option<ProxyMethod>]) {
        // `checkService2` came after the metadata, whose own symbols need not be exported.
        if methods.iter().flatten().any(|method| method.name == Method::Check2.name()) {
            self.marks.push(Mark::ServiceMetadata);
        }
        for method in methods {
            let slot = match method {
                Some(method) => self.slot(*method),
                None => Slot::new("", LookupShape::Binder),
            };
            self.slots.push(slot);
        }
        let can_find = self.has_method(Method::Get) || self.has_method(Method::Check);
        if !can_find || !self.has_method(Method::Add) {
            self.slots.clear();
        }
    }

    fn slot(&self, proxy: ProxyMethod) -> Slot {
        let mut slot = Slot::new(proxy.name, LookupShape::Binder);
        let Some(method) = slot.method else { return slot };
        let is_union = match method {
            Method::Get | Method::Check => proxy.returns_service_union(),
            Method::Get2 | Method::Check2 => !proxy.returns_binder(),
            _ => false,
        };
        if is_union {
            slot.shape = match self.has(Mark::ServiceMetadata) {
                true => LookupShape::UnionWithMetadata,
                false => LookupShape::Union,
            };
        }
        // A method that has gained arguments is served without them.
        let is_as_known = proxy.count_parameters() == Some(known_parameters(method));
        slot.forbids_trailing_bytes = is_as_known && self.has(Mark::TrailingBytesCheck);
        slot
    }
}

/// The arguments, and the pointer to the result if there is one.
fn known_parameters(method: Method) -> usize {
    match method {
        Method::DebugInfo => 1,
        Method::RegisterClientCallback => 3,
        Method::Add | Method::CheckAccess => 4,
        _ => 2,
    }
}

/// The proxy's own methods follow the interface's `getInterfaceDescriptor`. One that is not
/// exported has no name, but keeps its place.
fn methods_in_order<'a>(
    vtable: &[Pointer<'a>],
    by_address: &HashMap<u64, ProxyMethod<'a>>,
) -> Vec<Option<ProxyMethod<'a>>> {
    let method = |pointer: &Pointer<'a>| match pointer {
        Pointer::To(symbol) => ProxyMethod::parse(symbol.name),
        Pointer::Value(address) => by_address.get(address).copied().filter(|_| *address != 0),
    };
    let methods: Vec<_> = vtable.iter().map(method).collect();
    let Some(first) = methods.iter().position(Option::is_some) else { return Vec::new() };
    let last = methods.iter().rposition(Option::is_some).unwrap_or(first);
    let named_before = vtable[..first].iter().enumerate().rev().find_map(|(index, it)| match it {
        Pointer::To(symbol) => Some((index, symbol.name)),
        Pointer::Value(_) => None,
    });
    let start = match named_before {
        Some((index, name)) if name.ends_with(b"22getInterfaceDescriptorEv") => index + 1,
        _ => first,
    };
    methods[start..=last].into()
}

/// The fuzzer's way in.
pub fn count_methods(library: &[u8]) -> usize {
    Libbinder::read(&library).map_or(0, |libbinder| libbinder.slots.len())
}
