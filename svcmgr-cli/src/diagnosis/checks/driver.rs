//! What a log tells of the Binder driver, without which no call reaches a manager.

use super::finding::{Culprit, Problem};
use super::table::Kind;
use crate::diagnosis::fixes::driver::{
    FIND_DENIALS, LOAD_DRIVER, MOUNT_BINDERFS, SHOW_CONFIGURATION,
};
use crate::diagnosis::fixes::Fix;
use crate::terminal::words::quoted;

/// Protocol 7 has 32-bit pointers, and 8 has 64-bit ones.
pub struct DriverMismatch<'a> {
    pub kernel: &'a str,
    pub programs: &'a str,
}

impl Problem for DriverMismatch<'_> {
    fn kind(&self) -> Kind {
        Kind::DriverMismatch
    }

    fn message(&self) -> String {
        let DriverMismatch { kernel, programs } = self;
        format!("the kernel's driver speaks Binder protocol {kernel}, and Android's programs speak {programs}")
    }

    fn fix(&self) -> Option<Fix> {
        let change = match (self.kernel, self.programs) {
            ("7", "8") => "build the kernel without CONFIG_ANDROID_BINDER_IPC_32BIT",
            ("8", "7") => {
                "set TARGET_USES_64_BIT_BINDER := true in BoardConfig.mk, and build again"
            }
            _ => "check that the device's node is the Binder driver's",
        };
        Some(Fix::Advice(format!("{change}; `{SHOW_CONFIGURATION}` shows what the kernel has")))
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::Driver(self.message()))
    }
}

pub struct DriverUnopened<'a> {
    pub device: &'a str,
    /// `service_manager.c` does not log it.
    pub reason: &'a str,
}

impl Problem for DriverUnopened<'_> {
    fn kind(&self) -> Kind {
        Kind::DriverUnopened
    }

    fn message(&self) -> String {
        match self.reason {
            "" => format!("{} cannot be opened", self.device),
            reason => format!("{} cannot be opened: {reason}", self.device),
        }
    }

    fn fix(&self) -> Option<Fix> {
        let device = quoted(self.device);
        Some(Fix::Advice(if self.reason.starts_with("No such") {
            format!(
                "give the kernel the driver and this device: CONFIG_ANDROID_BINDER_DEVICES, \
                 `{LOAD_DRIVER}`, or `{MOUNT_BINDERFS}` and a link"
            )
        } else if self.reason.starts_with("Permission denied") {
            format!("run `chmod 666 {device}`; if it has that mode, `{FIND_DENIALS}` shows who forbids it")
        } else {
            format!("run `svcmgr --device {device} doctor` there, which finds the reason")
        }))
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::Driver(self.message()))
    }
}

/// The driver has refused a manager the handle 0.
pub struct NotContextManager<'a> {
    pub reason: &'a str,
}

impl Problem for NotContextManager<'_> {
    fn kind(&self) -> Kind {
        Kind::NotContextManager
    }

    fn message(&self) -> String {
        format!("a manager cannot become its device's context manager: {}", self.reason)
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice(match self.reason {
            "Device or resource busy" => "stop the other manager, or give each a device of its own",
            "Permission denied" => "allow its domain `binder set_context_mgr`",
            "Operation not permitted" => {
                "run it under the uid of the device's first manager, or use a new device"
            }
            _ => "run `svcmgr doctor` there, which finds the reason",
        }))
    }
}
