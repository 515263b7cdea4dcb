//! The checks of `doctor`: the driver, the device and the manager, up to the first that fails.

mod device;
mod manager;
mod report;

use crate::client::bus::Bus;
use crate::common::Common;
pub use report::Report;

pub fn examine(common: &Common) -> Report {
    let mut report = Report::new(&common.device);
    match Bus::open(&common.device) {
        Ok(bus) => manager::examine(&mut report, bus, common),
        Err(error) => device::explain(&mut report, &error, &common.device),
    }
    report
}
