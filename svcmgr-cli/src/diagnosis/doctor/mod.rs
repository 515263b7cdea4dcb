//! The checks of `doctor`: the driver, the device and the manager, up to the first that fails.
//!
//! Each step needs the one before it: the device opens, a manager answers, and then it says what it
//! is. So a [`Report`] has at most one problem, and one command to run next. What does not keep the
//! manager from its work is a warning, which it words as `why` does.

mod device;
mod manager;
mod report;

use crate::client::bus::Bus;
use crate::global_options::GlobalOptions;
pub use report::Report;

pub fn examine(global: &GlobalOptions) -> Report {
    let mut report = Report::new(&global.device);
    match Bus::open(&global.device) {
        Ok(bus) => manager::examine(&mut report, bus, global),
        Err(error) => device::explain(&mut report, &error, &global.device),
    }
    report
}
