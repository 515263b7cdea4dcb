//! Every kind of problem, with all that is known of it before it is found.

use serde::Serialize;
use std::collections::BTreeSet;
use std::fmt;

/// In the order in which a service passes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Link {
    Loads,
    Starts,
    Runs,
    Links,
    Calls,
    Adds,
    Declared,
    Found,
}

impl Link {
    pub const COUNT: u64 = Link::Found as u64 + 1;

    /// Follows "whether".
    pub fn question(self) -> &'static str {
        match self {
            Link::Loads => "the policy, labels and manifests load",
            Link::Starts => "something starts it",
            Link::Runs => "its program runs",
            Link::Links => "it links",
            Link::Calls => "it may call the manager",
            Link::Adds => "it may add the name",
            Link::Declared => "it is declared, at an accepted version",
            Link::Found => "a client may find it",
        }
    }
}

/// The word by which `lint` reports a finding, and a user waives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Check {
    Manifests,
    Contexts,
    Policy,
    DeclaredLabels,
    LabelTypes,
    InterfaceDeclarations,
    InterfaceLabels,
    InterfaceAccess,
    Programs,
    Starting,
    Transitions,
    Libraries,
    BinderAccess,
    Versions,
    Clients,
}

impl Check {
    pub fn all() -> BTreeSet<Check> {
        Kind::ALL.iter().filter_map(|kind| kind.check()).collect()
    }
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// How much a problem weighs at most.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gravity {
    /// It keeps a service from its clients, or fails a build.
    Stops,
    /// The files cannot show whether it does.
    Risk,
    /// Shipped phones have many such, which are summed up under this name.
    Harmless(&'static str),
    /// It is no fault, and helps to understand one.
    Note,
}

/// Makes [`Cause`] and [`Kind`], so that neither can have a member that lacks a column.
macro_rules! table {
    ($($cause:ident $(breaks $link:ident)? { $($kind:ident: $gravity:expr $(, $check:ident)?;)+ })+) => {
        /// The word by which `why` reports a finding. A cause ranks before its consequences.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
        #[serde(rename_all = "snake_case")]
        pub enum Cause { $($cause),+ }

        impl Cause {
            /// None for one that is no broken link.
            pub fn link(self) -> Option<Link> {
                match self { $(Cause::$cause => None$(.or(Some(Link::$link)))?),+ }
            }
        }

        /// Each has a fixture of its name.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
        #[serde(rename_all = "snake_case")]
        pub enum Kind { $($($kind),+),+ }

        impl Kind {
            pub const ALL: &[Kind] = &[$($(Kind::$kind),+),+];

            pub fn cause(self) -> Cause {
                match self { $($(Kind::$kind)|+ => Cause::$cause),+ }
            }

            pub fn gravity(self) -> Gravity {
                use Gravity::*;
                match self { $($(Kind::$kind => $gravity),+),+ }
            }

            /// None for one that only a log or a daemon can show.
            pub fn check(self) -> Option<Check> {
                match self { $($(Kind::$kind => None$(.or(Some(Check::$check)))?),+),+ }
            }
        }
    };
}

impl Kind {
    /// If it shows that the system does not support the vendor, the checks that may then fail too.
    pub fn undermines(self) -> &'static [Check] {
        use Check::*;
        // The two are of releases that are far apart, so only a file's own faults still count.
        const OF_BOTH_SIDES: &[Check] = &[
            Policy,
            LabelTypes,
            Manifests,
            Transitions,
            Libraries,
            BinderAccess,
            DeclaredLabels,
            InterfaceLabels,
            InterfaceAccess,
            InterfaceDeclarations,
            Versions,
            Clients,
        ];
        let foundations: [(Kind, &'static [Check]); 3] = [
            (Kind::MissingMapping, OF_BOTH_SIDES),
            (Kind::NoMatrixForLevel, &[Manifests, InterfaceDeclarations, Versions]),
            (Kind::NoVndk, &[Libraries]),
        ];
        foundations.iter().find(|(kind, _)| *kind == self).map_or(&[], |&(_, checks)| checks)
    }
}

// Cause, in the order of rank, and its link { Kind: gravity, and its check; }
table! {
    HidlName { HidlName: Stops; }
    OtherDevice { OtherDevice: Stops; }
    WrongFormat {
        WrongPartition: Stops;
        WrongRelease: Stops;
    }
    NearMiss { NearMiss: Stops; }
    InvalidName { InvalidName: Stops; }
    KernelPanic {
        KernelPanic: Stops;
        KernelFault: Stops;
    }
    InitFailed { InitFailed: Stops; }
    Rebooted {
        RebootedForService: Stops;
        Rebooted: Stops;
        Reset: Stops;
    }
    DriverError breaks Calls {
        DriverMismatch: Stops;
        DriverUnopened: Stops;
        NotContextManager: Stops;
    }
    PolicyError breaks Loads {
        MissingMapping: Stops, Policy;
        BadPolicy: Stops, Policy;
        StalePolicy: Stops, Policy;
        BadPolicyText: Risk, Policy;
        PolicyNotLoaded: Stops;
    }
    ContextsError breaks Loads {
        BadContextsLine: Stops, Contexts;
        DoubtfulContextsLine: Risk, Contexts;
        RepeatedLabel: Harmless("labels that are repeated exactly"), Contexts;
        Utf16Contexts: Stops, Contexts;
        MarkedContexts: Risk, Contexts;
        ContextsNotLoaded: Stops;
    }
    VintfError breaks Loads {
        BadManifest: Stops, Manifests;
        IgnoredManifestPart: Risk, Manifests;
        FragmentsWithoutManifest: Stops, Manifests;
        VoidManifest: Stops;
        NoManifest: Stops;
    }
    UndefinedLabel breaks Loads {
        UndefinedLabel: Stops, LabelTypes;
        RejectedLabel: Stops, LabelTypes;
    }
    NotStarted breaks Starts {
        NoRcFile: Stops, Starting;
        RefusedByInit: Stops, Starting;
        NeverStarted: Risk, Starting;
        NoServer: Risk, Starting;
        ServiceDropped: Stops;
    }
    NoProgram breaks Runs {
        ProgramAbsent: Stops, Programs;
        CannotExecute: Stops;
    }
    NoTransition breaks Runs {
        NoTransition: Stops, Transitions;
        UnknownSeclabel: Stops, Transitions;
        RejectedProgramLabel: Stops, Transitions;
    }
    CannotLink breaks Links {
        NoVndk: Stops, Libraries;
        LibraryAbsent: Stops, Libraries;
        LibraryOfOtherWidth: Stops, Libraries;
        SymbolAbsent: Stops, Libraries;
        LinkerFailed: Stops;
    }
    NoLabel breaks Adds {
        DeclaredWithoutLabel: Stops, DeclaredLabels;
        NameWithoutLabel: Stops, InterfaceLabels;
    }
    DefaultLabel breaks Adds {
        DeclaredWithDefaultLabel: Stops, DeclaredLabels;
        NameWithDefaultLabel: Stops, InterfaceLabels;
    }
    BinderDenied breaks Calls { CutOff: Stops, BinderAccess; }
    AddDenied breaks Adds {
        NobodyMayAdd: Stops, InterfaceAccess;
        MayNotAdd: Stops, InterfaceAccess;
        BaseDenied: Stops;
        AddRefused: Stops;
        RefusalLogged: Stops;
    }
    NotDeclared breaks Declared {
        Undeclarable: Stops, InterfaceDeclarations;
        OlderVersionDeclared: Risk, InterfaceDeclarations;
        StableHalUndeclared: Stops, InterfaceDeclarations;
        HalUndeclared: Risk, InterfaceDeclarations;
        SuperclassUndeclared: Stops;
    }
    // A program also exits because of each cause above.
    Exited breaks Starts {
        ServerEnded: Stops;
        CouldNotRegister: Stops;
        NoImplementation: Stops;
    }
    FindDenied breaks Found {
        FindRefused: Stops;
        UserMayNotFind: Risk, Clients;
        NobodyMayFind: Harmless("services that no client may find"), Clients;
    }
    CallDenied breaks Found { CallDenied: Stops; }
    HiddenFromIsolated breaks Found { HiddenFromIsolated: Stops; }
    NoInterface breaks Starts { NoInterface: Stops; }
    NoSystemServer breaks Starts { NoSystemServer: Stops; }
    // These are harm whose cause the log does not show.
    Unexplained {
        Blocked: Stops;
        Stalled: Stops;
    }
    Stopped { Stopped: Stops; }
    Frozen { Frozen: Stops; }
    Hung { Hung: Stops; }
    Deadlock { Deadlock: Stops; }
    NoFreeThread {
        NoThreadPool: Stops;
        PoolExhausted: Stops;
    }
    HeldUp {
        StuckThread: Stops;
        LongCall: Note;
        MoreThreads: Note;
        DriverStateUnread: Note;
    }
    Died {
        Died: Stops;
        Dead: Stops;
    }
    Unregistered { Unregistered: Stops; }
    // These fail a build or an update. No manager looks at the matrix.
    WrongVersion breaks Declared {
        NoMatrixForLevel: Stops, Versions;
        BadMatrix: Stops, Versions;
        UnmetVersion: Stops, Versions;
        RequiredHalAbsent: Stops, Versions;
        VersionRejected: Stops, Versions;
        VersionDeprecated: Stops, Versions;
        VersionNotNamed: Risk, Versions;
        NotInMatrix: Risk, Versions;
    }
    InitService { InitService: Note; }
    StartRequested { StartRequested: Note; }
    Registered { Registered: Note; }
    NeverRegistered { NeverRegistered: Note; }
    NotFound { NotFound: Note; }
    Declared { Declared: Note; }
    Nearby { Nearby: Note; }
    Waiting { Waiting: Note; }
    Asked { Asked: Note; }
    NoDetails { NoDetails: Note; }
}
