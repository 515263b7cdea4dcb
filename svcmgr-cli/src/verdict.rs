//! A command's exit status.

/// A command's answer, which is its exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Yes = 0,
    No = 1,
    Unknown = 2,
}

impl From<bool> for Verdict {
    fn from(yes: bool) -> Verdict {
        if yes {
            Verdict::Yes
        } else {
            Verdict::No
        }
    }
}
