//! A dump priority, as it is written.

use binder_ipc::dialect::Priority;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Level {
    Critical,
    High,
    Normal,
    Default,
}

impl Level {
    pub fn priority(self) -> Priority {
        match self {
            Level::Critical => Priority::CRITICAL,
            Level::High => Priority::HIGH,
            Level::Normal => Priority::NORMAL,
            Level::Default => Priority::DEFAULT,
        }
    }
}
