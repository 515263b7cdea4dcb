//! Parcels to requests.

use super::messages::{Add, Binder, Failure, Inspect, Meta, Request};
use super::served::Served;
use binder_ipc::dialect::{meta, Dialect, Header, LookupShape, Method, Priority};
use binder_ipc::report::{self, Query};
use binder_ipc::{Exception, Object, Pid, ReadError, Reader, Release, Slot, Status, Uid};

/// Longer than any valid name, so a name that was cut is still invalid.
pub const MAX_TEXT: usize = 160;
/// An SELinux label can carry many categories.
const MAX_LABEL: usize = 1024;

const NULL: Failure =
    Failure::Exception(Exception::NULL_POINTER, "an argument is null or malformed");
const BAD_TOKEN: Failure = Failure::Status(Status::BAD_TYPE);

impl From<ReadError> for Failure {
    fn from(error: ReadError) -> Failure {
        match error {
            ReadError::Truncated => Failure::Status(Status::NOT_ENOUGH_DATA),
            ReadError::BadString => NULL,
            ReadError::BadObject => Failure::Status(Status::BAD_TYPE),
        }
    }
}

/// Holds the text of the latest request, so that decoding allocates nothing.
#[derive(Debug, Default)]
pub struct Decoder {
    texts: [String; 3],
}

impl Decoder {
    /// Returns the dialect to answer in, the header to call back with, and the request.
    pub fn decode(
        &mut self,
        served: &Served,
        code: u32,
        mut parcel: Reader,
    ) -> (Dialect, Header, Decoded<'_>) {
        let own = served.dialect();
        if code == report::TRANSACTION {
            // Answered in AIDL's shape whatever the release, so that a refusal can say why.
            let dialect = Dialect { release: Release::V16, ..own };
            return (dialect, Header::Partition, self.inspect(&mut parcel).map(Request::Inspect));
        }
        if let Some(request) = meta(own, code, &mut parcel) {
            return (own, Header::Partition, request.map(Request::Meta));
        }
        let (dialect, header) = served.read_token(&mut parcel);
        let request = match (served.method(dialect, code), served.protocol.slot(code)) {
            (None, _) => Err(Failure::Status(Status::UNKNOWN_TRANSACTION)),
            _ if header.is_none() => Err(BAD_TOKEN),
            (_, Some(slot)) if dialect.is_aidl() => self.aidl(dialect, slot, &mut parcel),
            (Some(method), _) => self.legacy(served, method, &mut parcel),
        };
        (dialect, header.unwrap_or_default(), request)
    }

    fn legacy(&mut self, served: &Served, method: Method, parcel: &mut Reader) -> Decoded<'_> {
        // A missing integer reads as 0, except where it tells Android 5 to 8 from 9.
        let priority = |parcel: &mut Reader| match served.is_mixed {
            true => parcel.i32().ok().map(Priority),
            false => served.dialect().has_priorities().then(|| Priority(parcel.i32().unwrap_or(0))),
        };
        if method == Method::List {
            let index = parcel.value::<u32>().unwrap_or(0) as usize;
            return Ok(Request::ListAt { index, mask: priority(parcel) });
        }
        let name = text(&mut self.texts[0], parcel)?;
        if method != Method::Add {
            let start = method == Method::Get;
            return Ok(Request::Lookup { name, start, shape: LookupShape::Binder });
        }
        let object @ Object::Remote(_) = parcel.object()? else { return Err(NULL) };
        Ok(Request::Add(Add {
            name,
            binder: Binder { object, stability: None },
            allow_isolated: parcel.bool().unwrap_or(false),
            priority: priority(parcel).unwrap_or(Priority::DEFAULT),
        }))
    }

    fn aidl(&mut self, dialect: Dialect, slot: &Slot, parcel: &mut Reader) -> Decoded<'_> {
        let method = slot.method.ok_or(Failure::Status(Status::UNKNOWN_TRANSACTION))?;
        let binder = |parcel: &mut Reader| match dialect.read_binder(parcel)? {
            (Object::Null, _) => Err(NULL),
            (object, level) => Ok(Binder { object, stability: Some(level) }),
        };
        let [name, label, permission] = &mut self.texts;
        let request = match method {
            Method::Get | Method::Get2 | Method::Check | Method::Check2 => Request::Lookup {
                name: text(name, parcel)?,
                start: matches!(method, Method::Get | Method::Get2),
                shape: slot.shape,
            },
            Method::Add => Request::Add(Add {
                name: text(name, parcel)?,
                binder: binder(parcel)?,
                allow_isolated: parcel.bool()?,
                priority: Priority(parcel.i32()?),
            }),
            Method::List => Request::List(Priority(parcel.i32()?)),
            Method::Listen => Request::Listen(text(name, parcel)?, binder(parcel)?),
            Method::Unlisten => Request::Unlisten(text(name, parcel)?, binder(parcel)?),
            Method::IsDeclared => Request::IsDeclared(text(name, parcel)?),
            Method::DeclaredInstances => Request::DeclaredInstances(text(name, parcel)?),
            Method::UpdatableViaApex => Request::UpdatableViaApex(text(name, parcel)?),
            Method::UpdatableNames => Request::UpdatableNames(text(name, parcel)?),
            Method::ConnectionInfo => Request::ConnectionInfo(text(name, parcel)?),
            Method::RegisterClientCallback => Request::RegisterClientCallback {
                name: text(name, parcel)?,
                service: binder(parcel)?,
                callback: binder(parcel)?,
            },
            Method::TryUnregister => Request::TryUnregister(text(name, parcel)?, binder(parcel)?),
            Method::DebugInfo => Request::DebugInfo,
            Method::CheckAccess => {
                let (pid, uid) = caller_context(label, parcel)?;
                let name = text(name, parcel)?;
                let permission = text(permission, parcel)?;
                Request::CheckAccess { label, pid, uid, name, permission }
            }
            _ => return Err(Failure::Status(Status::UNKNOWN_TRANSACTION)),
        };
        if slot.forbids_trailing_bytes && !parcel.rest().is_empty() {
            let why = "there are bytes after the last argument";
            return Err(Failure::Exception(Exception::BAD_PARCELABLE, why));
        }
        Ok(request)
    }

    fn inspect(&mut self, parcel: &mut Reader) -> Result<Inspect<'_>, Failure> {
        let unsupported = |why| Err(Failure::Exception(Exception::UNSUPPORTED_OPERATION, why));
        if parcel.i32()? != report::VERSION {
            return unsupported("this daemon answers version 1 queries only");
        }
        let name = &mut self.texts[0];
        Ok(match Query::numbered(parcel.i32()?) {
            Some(Query::Overview) => Inspect::Overview,
            Some(Query::Summary) => Inspect::Summary,
            Some(Query::Format) => Inspect::Format,
            Some(Query::Services) => Inspect::Services { after: text(name, parcel)? },
            Some(Query::Explain) => Inspect::Explain(text(name, parcel)?),
            Some(Query::Watch) => match parcel.object()? {
                Object::Remote(watcher) => Inspect::Watch(watcher),
                _ => return Err(NULL),
            },
            _ => return unsupported("unknown query"),
        })
    }
}

type Decoded<'a> = Result<Request<'a>, Failure>;

fn text<'a>(slot: &'a mut String, parcel: &mut Reader) -> Result<&'a str, Failure> {
    parcel.str()?.copy_to(slot, MAX_TEXT);
    Ok(slot)
}

/// As in any AIDL structure, fields beyond the stated size keep their defaults.
fn caller_context(label: &mut String, parcel: &mut Reader) -> Result<(Pid, Uid), Failure> {
    if !parcel.bool()? {
        return Err(NULL);
    }
    // The size counts its own four bytes.
    let size @ 4.. = parcel.i32()? else { return Err(Failure::Status(Status::BAD_VALUE)) };
    let mut fields = Reader::new(parcel.raw(size as usize - 4)?, &[]);
    label.clear();
    if !fields.rest().is_empty() {
        fields.str()?.copy_to(label, MAX_LABEL);
    }
    let pid = Pid(fields.i32().unwrap_or(0));
    let uid = Uid(fields.value().unwrap_or(0));
    Ok((pid, uid))
}

fn meta(dialect: Dialect, code: u32, parcel: &mut Reader) -> Option<Result<Meta, Failure>> {
    Some(Ok(match code {
        meta::PING => Meta::Ping,
        _ if !dialect.is_aidl() => return None,
        meta::SYSPROPS => Meta::Ping,
        meta::INTERFACE => Meta::Interface,
        meta::DUMP => Meta::Dump,
        meta::SHELL => Meta::Shell {
            receiver: match shell_receiver(dialect, parcel) {
                Ok(Object::Remote(receiver)) => Some(receiver),
                _ => None,
            },
        },
        meta::EXTENSION => Meta::Extension,
        meta::DEBUG_PID => Meta::DebugPid,
        meta::SET_RPC_CLIENT | meta::START_RECORDING | meta::STOP_RECORDING => {
            return Some(Err(Failure::Status(Status::INVALID_OPERATION)))
        }
        _ => return None,
    }))
}

fn shell_receiver(dialect: Dialect, parcel: &mut Reader) -> Result<Object, ReadError> {
    for _standard_stream in 0..3 {
        parcel.object()?;
    }
    for _argument in 0..parcel.i32()? {
        parcel.str()?;
    }
    let _shell_callback = dialect.read_binder(parcel)?;
    let (receiver, _) = dialect.read_binder(parcel)?;
    Ok(receiver)
}
