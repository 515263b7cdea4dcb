//! Replies and callbacks to parcels.

use super::messages::{Failure, Found, Reply};
use binder_ipc::dialect::{Dialect, Header, LookupShape, Stability, DESCRIPTOR};
use binder_ipc::{abi, Object, Parcel, Status};
use std::rc::Rc;

/// Each callback interface has one method.
pub const CALLBACK_CODE: u32 = 1;

/// Holds the latest reply.
#[derive(Debug, Default)]
pub struct Outbox {
    own: Parcel,
    /// A listing is sent from where it is kept, which saves a copy.
    shared: Option<Rc<Parcel>>,
}

impl Outbox {
    pub fn parcel(&self) -> &Parcel {
        self.shared.as_deref().unwrap_or(&self.own)
    }
}

/// Replaces what `outbox` holds, and returns the reply's transaction flags.
pub fn encode(dialect: Dialect, outcome: Result<Reply, Failure>, outbox: &mut Outbox) -> u32 {
    outbox.shared = None;
    let parcel = &mut outbox.own;
    parcel.clear();
    let status = match outcome {
        Ok(Reply::Names(listing)) => {
            let encoded = listing.encoded.get_or_init(|| {
                write_reply(dialect, Reply::Names(listing), parcel);
                Rc::new(std::mem::take(parcel))
            });
            outbox.shared = Some(encoded.clone());
            return 0;
        }
        Ok(reply) => {
            write_reply(dialect, reply, parcel);
            return 0;
        }
        Err(_) if !dialect.is_aidl() => Status(-1),
        Err(Failure::Status(status)) => status,
        Err(Failure::Exception(exception, message)) => {
            parcel.i32(exception.0).str(message).i32(0);
            return 0;
        }
    };
    parcel.i32(status.0);
    abi::TF_STATUS_CODE
}

fn write_reply(dialect: Dialect, reply: Reply, parcel: &mut Parcel) {
    let binder = |parcel: &mut Parcel, found| write_binder(dialect, parcel, found);
    // The leading 0 says "no exception" in AIDL, and "success" or "not found" before it.
    match reply {
        Reply::Done => _ = parcel.i32(0),
        Reply::Lookup(_, None) if !dialect.is_aidl() => _ = parcel.i32(0),
        Reply::Lookup(_, found) if !dialect.is_aidl() => binder(parcel, found),
        Reply::Lookup(LookupShape::Binder, found) => binder(parcel.i32(0), found),
        Reply::Lookup(LookupShape::Union, found) => binder(union(parcel, 0), found),
        Reply::Lookup(LookupShape::UnionWithMetadata, found) => {
            union(parcel, 0).structure(|parcel| {
                binder(parcel, found);
                parcel.bool(found.is_some_and(|found| found.is_lazy));
            });
        }
        Reply::Accessor(found) => binder(union(parcel, 1), found),
        Reply::Name(name) => _ = parcel.str(name),
        Reply::Names(listing) => array(parcel, &listing.names, |parcel, name| parcel.str(name)),
        Reply::Strings(texts) => array(parcel, &texts, |parcel, text| parcel.str(text)),
        Reply::Bool(value) => _ = parcel.i32(0).bool(value),
        Reply::OptionalString(text) => _ = parcel.i32(0).nullable_str(text.as_deref()),
        Reply::Connection(None) => _ = parcel.i32(0).i32(0),
        Reply::Connection(Some((address, port))) => {
            parcel.i32(0).structure(|parcel| _ = parcel.str(&address).i32(port.into()));
        }
        Reply::DebugInfo(services) => array(parcel, &services, |parcel, (name, pid)| {
            parcel.structure(|parcel| _ = parcel.str(name).i32(pid.0))
        }),
        Reply::Json(json) => _ = parcel.i32(0).bytes(&json),
        Reply::Empty => {}
        Reply::Descriptor => _ = parcel.str(DESCRIPTOR),
        Reply::NullBinder => binder(parcel, None),
        Reply::Pid(pid) => _ = parcel.i32(pid.0),
    }
}

/// No exception, then a non-null union's tag.
fn union(parcel: &mut Parcel, tag: i32) -> &mut Parcel {
    parcel.i32(0).i32(1).i32(tag)
}

fn array<T>(
    parcel: &mut Parcel,
    items: &[T],
    write: impl for<'p> Fn(&'p mut Parcel, &T) -> &'p mut Parcel,
) {
    parcel.i32(0).i32(items.len() as i32);
    for item in items {
        write(parcel, item);
    }
}

fn write_binder(dialect: Dialect, parcel: &mut Parcel, found: Option<Found>) {
    let null =
        Found { object: Object::Null, flags: 0, stability: Stability::Undeclared, is_lazy: false };
    let Found { object, flags, stability, .. } = found.unwrap_or(null);
    parcel.object_with_flags(object, flags);
    dialect.write_stability(parcel, stability);
}

pub fn on_registration(dialect: Dialect, header: Header, name: &str, service: Found) -> Parcel {
    let mut parcel = Parcel::new();
    dialect.write_token_with(header, &mut parcel, "android.os.IServiceCallback").str(name);
    write_binder(dialect, &mut parcel, Some(service));
    parcel
}

pub fn on_clients(dialect: Dialect, header: Header, service: Found, has_clients: bool) -> Parcel {
    let mut parcel = Parcel::new();
    let token = dialect.write_token_with(header, &mut parcel, "android.os.IClientCallback");
    write_binder(dialect, token, Some(service));
    parcel.bool(has_clients);
    parcel
}

pub fn shell_result(dialect: Dialect, result: Status) -> Parcel {
    let mut parcel = Parcel::new();
    dialect.write_token(&mut parcel, "com.android.internal.os.IResultReceiver").i32(result.0);
    parcel
}
