//! The one [`Request`] and [`Reply`] type that every dialect shares.

use crate::tables::name::ServiceName;
use crate::tables::registry::Listing;
use binder_ipc::dialect::{LookupShape, Priority, Stability};
use binder_ipc::report::Rule;
use binder_ipc::{Exception, Handle, Object, Pid, Status, Uid};

/// A non-null binder, with the level that its sender declared if the dialect has levels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Binder {
    pub object: Object,
    pub stability: Option<Stability>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Add<'a> {
    pub name: &'a str,
    pub binder: Binder,
    pub allow_isolated: bool,
    pub priority: Priority,
}

/// Text in a request is as the peer sent it: any characters, cut to a bounded length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request<'a> {
    Lookup { name: &'a str, start: bool, shape: LookupShape },
    Add(Add<'a>),
    List(Priority),
    ListAt { index: usize, mask: Option<Priority> },
    Listen(&'a str, Binder),
    Unlisten(&'a str, Binder),
    IsDeclared(&'a str),
    DeclaredInstances(&'a str),
    UpdatableViaApex(&'a str),
    UpdatableNames(&'a str),
    ConnectionInfo(&'a str),
    RegisterClientCallback { name: &'a str, service: Binder, callback: Binder },
    TryUnregister(&'a str, Binder),
    DebugInfo,
    CheckAccess { label: &'a str, pid: Pid, uid: Uid, name: &'a str, permission: &'a str },
    Meta(Meta),
    Inspect(Inspect<'a>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meta {
    Ping,
    Interface,
    Dump,
    Shell { receiver: Option<Handle> },
    Extension,
    DebugPid,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inspect<'a> {
    Summary,
    Services { after: &'a str },
    Explain(&'a str),
    Watch(Handle),
    Format,
    Overview,
}

impl Request<'_> {
    pub fn try_each_binder<E>(&self, check: impl Fn(Binder) -> Result<(), E>) -> Result<(), E> {
        match *self {
            Request::Add(Add { binder, .. })
            | Request::Listen(_, binder)
            | Request::Unlisten(_, binder)
            | Request::TryUnregister(_, binder) => check(binder),
            Request::RegisterClientCallback { service, callback, .. } => {
                check(service)?;
                check(callback)
            }
            _ => Ok(()),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Found {
    pub object: Object,
    pub flags: u32,
    pub stability: Stability,
    pub is_lazy: bool,
}

#[derive(Debug)]
pub enum Reply<'a> {
    Done,
    Lookup(LookupShape, Option<Found>),
    Accessor(Option<Found>),
    Name(&'a str),
    Names(&'a Listing),
    Strings(Vec<String>),
    Bool(bool),
    OptionalString(Option<String>),
    Connection(Option<(String, u16)>),
    DebugInfo(Vec<(ServiceName, Pid)>),
    Json(Vec<u8>),
    // Meta transactions have no exception word.
    Empty,
    Descriptor,
    NullBinder,
    Pid(Pid),
}

/// A call that the peer got wrong or may not make. Legacy dialects say -1 for all of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    Status(Status),
    Exception(Exception, &'static str),
}

impl From<Rule> for Failure {
    fn from(rule: Rule) -> Failure {
        let exception = match rule {
            Rule::InvalidName | Rule::Undeclared => Exception::ILLEGAL_ARGUMENT,
            Rule::Limit => Exception::ILLEGAL_STATE,
            _ => Exception::SECURITY,
        };
        Failure::Exception(exception, rule.describe())
    }
}
