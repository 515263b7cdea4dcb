//! What a line of a log can mean.

use nix::unistd::Pid;
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meaning {
    /// The boot has come this far. A line may mean something else too.
    Reached(Stage),
    /// A line may mean something else too.
    Shows(Sign),
    Ends(End),
    /// Init has started a service.
    Starts,
    Dies(Manner),
    /// The writer's next line says why it dies.
    DiesSaying(Manner),
    Tells(Logged),
    /// It is SELinux's, and `audit` reads it.
    Denies,
    /// It adds a part to what the line otherwise tells.
    Aside,
}

/// In the order of a boot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    Kernel,
    FirstStage,
    /// The policy is loaded, and init's second stage runs.
    Policy,
    Managers,
    Services,
    Zygote,
    SystemServer,
    Completed,
}

/// What kind of log it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sign {
    Android,
    /// Logcat begins its main buffer, which it does once each time that it is run.
    MainBuffer,
    /// Or the charger: neither starts the framework.
    Recovery,
    Apps,
    /// The kernel drops init's lines, so their absence means nothing.
    Muted,
    /// Our own daemon has started well.
    Serving,
}

/// A step towards a boot's end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum End {
    /// Before its second stage, init gives up at the first failure.
    InitFailed,
    /// Init reboots for a service that is `critical` or has `reboot_on_failure`.
    ServiceFailed,
    /// The kernel's fault, which a panic may follow.
    Oops,
    Panic,
    /// Init has crashed, or has decided on recovery.
    InitGaveUp,
    /// A program asks for a shutdown or a reboot.
    Requested,
    /// Init or the kernel does it.
    Reboot,
    PowerOff,
}

/// How a process has ended. Of several lines about one death, the later in this list says more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Manner {
    /// With status 0.
    Finished,
    /// No line says so, but a new process has taken its place.
    Replaced,
    /// The linker has refused to start it.
    Unlinked,
    /// By signal 9, or in a way that the line does not tell.
    Killed,
    /// Init has counted too many exits.
    Repeatedly,
    Exited,
    Signalled,
    /// libc names the signal, and the process by its first 15 letters.
    Faulted,
    /// A tombstone names its program.
    Crashed,
    Aborted,
    Panicked,
    Watchdog,
    Exception,
    /// Our own daemon says why it cannot serve.
    Fatal,
}

impl Manner {
    /// Whether the process has given its own reason.
    pub fn has_last_words(self) -> bool {
        self >= Manner::Aborted
    }
}

/// What a line tells of a name or of a program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Logged {
    /// A client is blocked on the name.
    Waited,
    /// A HIDL client asks again. It may log this beside each second of a wait.
    Retried,
    /// A client has stopped waiting, without it.
    GaveUp,
    /// A manager was asked for it, and did not have it.
    Asked,
    /// Init was asked to start it, and no rc file has its `interface` line.
    NoInterface,
    StartedOnDemand,
    /// A client or a manager says that it has come.
    Arrived,
    /// Its server says so.
    Registered,
    Started,
    /// Init has left a service of an rc file out.
    Dropped,
    NoProgram,
    NoTransition,
    CannotExecute,
    CannotLink,
    CannotLoad,
    DriverUnopened,
    DriverMismatch,
    NotContextManager,
    ManagerCallDenied,
    /// Between a client and a server.
    PeerCallDenied,
    AddDenied,
    FindDenied,
    /// By our daemon, for a reason other than the policy.
    Refused,
    Unlabelled,
    /// A manager's answer. Clients ask about what is optional all the time.
    Undeclared,
    /// A server's own complaint.
    MustBeDeclared,
    /// A HIDL manifest has a version of it, and not the version that this extends.
    SuperclassUndeclared,
    CannotRegister,
    /// A HIDL server has found no library that implements it. Servers try several versions.
    NoImplementation,
    BadManifest,
    NoManifest,
    BadContexts,
    BadPolicy,
}

/// Whose part in a service's life a line tells of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Client,
    Server,
}

/// Who has written a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Author {
    /// The process that it is about.
    Actor,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Weight {
    /// It is no fault.
    News,
    /// Someone waits for the name.
    Wait,
    /// Programs try for what is optional, and go on without it.
    Attempt,
    /// It stops what the program meant to do.
    Refusal,
}

impl Logged {
    fn traits(self) -> (Side, Author, Weight) {
        use {Author::*, Logged::*, Side::*, Weight::*};
        match self {
            Waited | Retried | GaveUp => (Client, Actor, Wait),
            Asked | NoInterface => (Client, Other, Wait),
            Arrived => (Client, Other, News),
            FindDenied | Undeclared | Unlabelled => (Client, Other, Attempt),
            Registered => (Server, Actor, News),
            StartedOnDemand | Started => (Server, Other, News),
            CannotLoad | NoImplementation => (Server, Actor, Attempt),
            NoProgram | PeerCallDenied => (Server, Other, Attempt),
            CannotLink | DriverUnopened | DriverMismatch | NotContextManager | MustBeDeclared
            | CannotRegister | BadContexts => (Server, Actor, Refusal),
            Dropped | NoTransition | CannotExecute | ManagerCallDenied | AddDenied | Refused
            | SuperclassUndeclared | BadManifest | NoManifest | BadPolicy => {
                (Server, Other, Refusal)
            }
        }
    }

    pub fn side(self) -> Side {
        self.traits().0
    }

    pub fn author(self) -> Author {
        self.traits().1
    }

    pub fn weight(self) -> Weight {
        self.traits().2
    }
}

/// What one line says. A part that it lacks is empty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Parts<'a> {
    /// The service's name.
    pub name: &'a str,
    /// A program, one of init's services, or an SELinux context.
    pub actor: &'a str,
    /// What was acted on: an SELinux context, a device, or another name.
    pub target: &'a str,
    pub detail: &'a str,
}

#[derive(Clone, Copy, Debug)]
pub struct Statement<'a> {
    pub meaning: Meaning,
    pub parts: Parts<'a>,
    /// The line from where its wording begins.
    pub words: &'a str,
    /// Another name of the actor.
    pub alias: &'a str,
    pub pid: Option<Pid>,
    pub uid: Option<u32>,
}

impl Statement<'_> {
    pub fn blank(meaning: Meaning) -> Self {
        Statement { meaning, parts: Parts::default(), words: "", alias: "", pid: None, uid: None }
    }
}
