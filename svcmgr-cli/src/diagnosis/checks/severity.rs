//! How much a finding weighs. This is decided here, and nowhere else.

use super::table::{Gravity, Kind};
use crate::diagnosis::facts::Certainty;

/// The gravest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// It breaks something that is in use.
    Error,
    Warning,
    /// Shipped phones have many such, which are summed up under this name.
    Harmless(&'static str),
    Note,
}

/// Whether anything depends on what is being checked. The surest is first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Use {
    /// Every variant of the device has it, or the user has asked about it.
    Certain,
    Possible,
    /// A HIDL entry with neither a label nor a server. Vendors' manifests keep many.
    Abandoned,
    /// A service that starts at boot, and is not known to serve a name.
    Nameless,
    /// The same, and init may never try to start it.
    Idle,
}

pub fn severity(kind: Kind, server: Certainty, usage: Use) -> Severity {
    match (kind.gravity(), server, usage) {
        (Gravity::Note, ..) => Severity::Note,
        (_, Certainty::Seen, _) => Severity::Error,
        (Gravity::Harmless(family), ..) => Severity::Harmless(family),
        (.., Use::Abandoned) => {
            Severity::Harmless("HIDL entries with neither a label nor a server")
        }
        (.., Use::Nameless | Use::Idle) if kind == Kind::ProgramAbsent => {
            Severity::Harmless("services with no program, and no name that is in use")
        }
        (.., Use::Idle) => {
            Severity::Harmless("services that cannot start, and that init may never try")
        }
        (.., Use::Possible | Use::Nameless) => Severity::Warning,
        (Gravity::Risk, ..) | (_, Certainty::Guess, _) => Severity::Warning,
        (Gravity::Stops, Certainty::Likely | Certainty::Stated, Use::Certain) => Severity::Error,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const USES: [Use; 5] = [Use::Certain, Use::Possible, Use::Abandoned, Use::Nameless, Use::Idle];

    #[test]
    fn a_guess_never_makes_an_error() {
        for &kind in Kind::ALL {
            for usage in USES {
                assert_ne!(severity(kind, Certainty::Guess, usage), Severity::Error, "{kind:?}");
            }
        }
    }

    #[test]
    fn files_make_an_error_only_of_what_is_in_use() {
        for &kind in Kind::ALL {
            for usage in USES {
                let is_error = severity(kind, Certainty::Stated, usage) == Severity::Error;
                let is_due = kind.gravity() == Gravity::Stops && usage == Use::Certain;
                assert_eq!(is_error, is_due, "{kind:?} {usage:?}");
            }
        }
    }
}
