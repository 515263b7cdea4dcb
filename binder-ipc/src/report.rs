//! What the daemon tells `svcmgr`, through a transaction of our own (`docs/inspection.md`).
//!
//! Answers are JSON. Within a version, fields and variants are only ever added.

use crate::dialect::{Dialect, LookupShape};
use crate::{Protocol, Slot};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Outside the range of AIDL method codes, and no release's meta transaction.
pub const TRANSACTION: u32 = u32::from_be_bytes(*b"_SMI");
pub const VERSION: i32 = 1;
/// The code of the one-way call that brings a watcher each [`Record`].
pub const WATCH_EVENT: u32 = 1;

/// The word after the version in a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Query {
    /// Answers a [`Summary`].
    Summary = 1,
    /// Takes a name; answers the next page of [`Service`]s after it, empty at the end.
    Services = 2,
    /// Takes a name; answers an [`Explanation`].
    Explain = 3,
    /// Takes a Binder object; answers `null`.
    Watch = 4,
    /// Answers the [`Format`] that it speaks, to anyone: a client could find that out by trying.
    Format = 5,
    /// Answers an [`Overview`].
    Overview = 6,
}

impl Query {
    pub fn numbered(number: i32) -> Option<Query> {
        use Query::*;
        [Summary, Services, Explain, Watch, Format, Overview]
            .into_iter()
            .find(|&it| it as i32 == number)
    }
}

macro_rules! answers {
    ($($(#[$doc:meta])* $name:ident { $($(#[$note:meta])* $field:ident: $type:ty),* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        #[serde(default)]
        #[non_exhaustive]
        pub struct $name { $($(#[$note])* pub $field: $type),* }
    )*};
}

/// Makes an answer from its fields. Outside this crate they have no literals, so that they can grow.
#[doc(hidden)]
#[macro_export]
macro_rules! answer {
    (@value $field:ident) => { $field };
    (@value $field:ident $value:expr) => { $value };
    ($type:ty { $($field:ident $(: $value:expr)?),* $(,)? }) => {{
        let mut answer = <$type>::default();
        $(answer.$field = $crate::answer!(@value $field $($value)?);)*
        answer
    }};
}

answers! {
    /// `android` is none where the daemon serves several releases.
    Format {
        android: Option<String>,
        partition: String,
        /// In the order of their codes, from 1. They need not be those of `android`.
        methods: Vec<FormatMethod>,
        /// What the daemon's choice rests on.
        evidence: String,
        /// The asker's pid as the daemon sees it, which shows whether they share a pid namespace.
        caller_pid: Option<i32>,
        /// Whether any service has had [`Service::linux_header`].
        has_linux_services: bool
    }
    FormatMethod {
        name: String,
        /// For a lookup that returns the `Service` union: `service` or `service_with_metadata`.
        returns: Option<String>
    }
    Summary {
        version: String,
        pid: i32,
        /// Absent when the daemon serves several releases at once.
        android: Option<String>,
        partition: String,
        /// `enforcing`, `permissive` or `off`.
        selinux: String,
        uptime_ms: u64,
        services: u32,
        calls: BTreeMap<String, u64>,
        malformed: u64,
        denials: u64,
        deaths: u64,
        limits: Vec<LimitUse>
    }
    /// One per-uid limit: `used` and `limit` are those of `uid`, who uses most.
    LimitUse { what: String, total: u32, uid: Option<u32>, used: u32, limit: u32 }
    Service {
        name: String,
        pid: i32,
        uid: u32,
        /// The SELinux context of the process that registered it.
        label: Option<String>,
        age_ms: u64,
        priority: i32,
        allow_isolated: bool,
        vintf_stable: bool,
        lazy: bool,
        /// What a lazy service was last told.
        has_clients: bool,
        /// The release whose format it was added in, where the daemon serves several.
        android: Option<String>,
        /// Whether it was added by a libbinder built for Linux, which expects the header `UNKN`.
        linux_header: bool
    }
    /// The `service_contexts` line that labels a name.
    Label { context: String, file: String, line: u32, is_default: bool }
    /// Something that happened `count` times to one name and one process.
    Record {
        event: Event,
        name: String,
        pid: i32,
        uid: u32,
        label: Option<String>,
        count: u64,
        first_ms_ago: u64,
        last_ms_ago: u64,
        denial: Option<Denial>
    }
    Denial {
        permission: Permission,
        rule: Rule,
        /// The label that the policy was asked about.
        target: Option<String>,
        /// In an [`Explanation`]: the policy and the rules would allow it now.
        is_lifted: bool
    }
    Waiter { pid: i32, uid: u32, since_ms_ago: u64 }
    /// Attempts to start a service that has not registered since.
    Start {
        attempts: u32,
        first_ms_ago: u64,
        /// How the last one ended; absent while it runs.
        outcome: Option<String>
    }
    /// A process that spoke a protocol which is not served: that of some release from `oldest` to
    /// `newest`.
    ProtocolMismatch {
        pid: i32,
        uid: u32,
        oldest: String,
        newest: String,
        /// Absent up to Android 10.
        partition: Option<String>,
        /// The name that it seemed to be about.
        name: Option<String>,
        last_ms_ago: u64
    }
    /// The daemon's surroundings, and where to look for trouble. Paths are as the daemon sees them.
    Overview {
        root: String,
        /// The device and inode by which another process can tell if it sees the same files.
        root_identity: Option<[u64; 2]>,
        /// The images that replace some of the root's partitions, and the directories laid over all.
        later_roots: Vec<String>,
        overlays: Vec<String>,
        /// Those that its options have named.
        sku: Option<String>,
        odm_sku: Option<String>,
        rules: Option<String>,
        /// Why the last reload of the rules failed, so that older ones are in force.
        rules_error: Option<String>,
        /// The files of a policy that is decided in user space.
        sepolicy: Vec<String>,
        vintf_errors: Vec<String>,
        /// The file that each of those errors is in.
        vintf_error_files: Vec<String>,
        strangers: Vec<ProtocolMismatch>,
        /// Names that were denied, or are absent and were awaited, missed or died.
        troubled: Vec<String>,
        /// Declared, and not registered.
        absent: Vec<String>,
        /// Whether either list may lack some names.
        is_cut: bool
    }
    /// All that the daemon knows of a name.
    Explanation {
        service: Option<Service>,
        selinux: String,
        label: Option<Label>,
        /// The manifest file that declares it.
        declared_in: Option<String>,
        /// Whether this daemon consults VINTF at all.
        uses_vintf: bool,
        vintf_errors: Vec<String>,
        waiters: Vec<Waiter>,
        start: Option<Start>,
        /// Whether the asker's own lookup would be denied.
        is_hidden_from_caller: bool,
        /// Newest first.
        history: Vec<Record>
    }
}

/// The name that [`ProtocolMismatch`] was released under.
pub type Stranger = ProtocolMismatch;

const UNIONS: [(LookupShape, &str); 2] =
    [(LookupShape::Union, "service"), (LookupShape::UnionWithMetadata, "service_with_metadata")];

impl From<&Slot> for FormatMethod {
    fn from(slot: &Slot) -> FormatMethod {
        let union = UNIONS.iter().find(|(shape, _)| *shape == slot.shape);
        FormatMethod { name: slot.name.clone(), returns: union.map(|(_, name)| name.to_string()) }
    }
}

impl Format {
    /// The stated table in `dialect`, or the dialect's own if the daemon states none.
    pub fn protocol(&self, dialect: Dialect) -> Protocol {
        if self.methods.is_empty() {
            return dialect.into();
        }
        let slot = |method: &FormatMethod| {
            let union = UNIONS.iter().find(|(_, name)| method.returns.as_deref() == Some(name));
            Slot::new(&method.name, union.map_or(LookupShape::Binder, |&(shape, _)| shape))
        };
        Protocol::new(dialect, self.methods.iter().map(slot).collect())
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    Added,
    Replaced,
    Died,
    Unregistered,
    Missed,
    Denied,
    #[default]
    #[serde(other)]
    Unknown,
}

/// The permissions of SELinux's `service_manager` class.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Permission {
    Add,
    #[default]
    Find,
    List,
}

impl Permission {
    pub const ALL: [Permission; 3] = [Permission::Add, Permission::Find, Permission::List];

    pub fn name(self) -> &'static str {
        match self {
            Permission::Add => "add",
            Permission::Find => "find",
            Permission::List => "list",
        }
    }
}

/// The rule by which a caller was turned away.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Rule {
    AppUid,
    Isolated,
    Policy,
    UnlabelledName,
    UnlabelledCaller,
    OwnedByOther,
    InvalidName,
    Undeclared,
    Limit,
    NoRule = 10,
    UndefinedLabel,
    Constraint,
    #[default]
    #[serde(other)]
    Unknown = 9,
}

impl Rule {
    pub fn describe(self) -> &'static str {
        match self {
            Rule::AppUid => "app uids may not do this",
            Rule::Isolated => "hidden from isolated processes",
            Rule::Policy => "denied by SELinux policy",
            Rule::UnlabelledName => "the name has no label in service_contexts",
            Rule::UnlabelledCaller => "the caller's SELinux label is unknown",
            Rule::OwnedByOther => "the name belongs to a live service of another uid",
            Rule::InvalidName => "invalid service name",
            Rule::Undeclared => "a VINTF-stable service must be declared in a VINTF manifest",
            Rule::Limit => "this uid has reached its limit",
            Rule::NoRule => "no rule in the daemon's rules file allows it",
            Rule::UndefinedLabel => "the SELinux policy does not define the name's label",
            Rule::Constraint => "denied by a constraint of the SELinux policy",
            Rule::Unknown => "refused by a rule that this program does not know",
        }
    }
}
