//! Logging on Android: to logcat, and to the kernel log, which works before logd is up.

use super::tags::{program, AUDIT_TARGET};
use crate::sys::android;
use android_image::Image;
use android_logger::{AndroidLogger, Config};
use binder_ipc::dialect::Partition;
use binder_ipc::Escaped;
use log::Level;
use std::fs::File;
use std::io::Write;

pub fn init(partition: Partition) {
    // This fails only if a logger is already there.
    let _ = log::set_boxed_logger(Box::new(Logger::new(partition)));
    log::set_max_level(log::LevelFilter::Info);
}

struct Logger {
    partition: Partition,
    logcat: AndroidLogger,
    kernel_log: Option<File>,
    has_event_log: bool,
}

impl Logger {
    fn new(partition: Partition) -> Logger {
        let tag = match partition {
            Partition::Vendor => "VendorServiceManager",
            Partition::System | Partition::Recovery => "ServiceManager",
        };
        let config = Config::default().with_tag(tag).with_max_level(log::LevelFilter::Info);
        // The usual format puts a module's name and a colon first.
        let config = config.format(|line, record| line.write_fmt(*record.args()));
        // Recovery has no logd, and its policy lets the daemon open the kernel log itself.
        let open = || File::options().write(true).open("/dev/kmsg").ok();
        let own_kernel_log = || (partition == Partition::Recovery).then(open).flatten();
        // From 8.1 on, the event log is closed to vendor programs.
        let sdk = || Image::at("/".as_ref()).property("ro.build.version.sdk");
        Logger {
            partition,
            logcat: AndroidLogger::new(config),
            kernel_log: android::kernel_log().or_else(own_kernel_log),
            has_event_log: partition != Partition::Vendor || sdk().as_deref() == Some("26"),
        }
    }

    /// Returns whether there is a kernel log.
    fn write_to_kernel(&self, level: Level, tag: &str, message: &str) -> bool {
        let Some(mut kernel_log) = self.kernel_log.as_ref() else { return false };
        let priority = match level {
            Level::Error => 3,
            Level::Warn => 4,
            _ => 6,
        };
        // There is nowhere left to report a failure to log.
        let _ = kernel_log.write(format!("<{priority}>{tag}: {message}\n").as_bytes());
        true
    }

    /// A stock daemon that is given the kernel log sends denials there in place of logcat.
    fn audit(&self, message: &str) {
        if !self.write_to_kernel(Level::Error, AUDIT_TARGET, message) {
            android::log_as_selinux(message);
        }
        if self.has_event_log {
            android::log_audit_event(message);
        }
    }
}

impl log::Log for Logger {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        let message = Escaped::line(&record.args().to_string()).to_string();
        if record.target() == AUDIT_TARGET {
            return self.audit(&message);
        }
        let mut escaped = log::Record::builder();
        self.logcat.log(&escaped.level(record.level()).args(format_args!("{message}")).build());
        self.write_to_kernel(record.level(), program(self.partition), &message);
    }

    fn flush(&self) {}
}
