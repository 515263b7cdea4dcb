//! Logging on Android: to logcat, and to the kernel log, which works before logd is up.

use crate::sys::android;
use android_logger::{AndroidLogger, Config};
use binder_ipc::dialect::Partition;
use binder_ipc::Escaped;
use std::fs::File;
use std::io::Write;

pub struct Logger {
    partition: Partition,
    logcat: AndroidLogger,
    kernel_log: Option<File>,
}

impl Logger {
    pub fn new(partition: Partition) -> Logger {
        let tag = match partition {
            Partition::Vendor => "VendorServiceManager",
            Partition::System | Partition::Recovery => "ServiceManager",
        };
        let config = Config::default().with_tag(tag).with_max_level(log::LevelFilter::Info);
        Logger { partition, logcat: AndroidLogger::new(config), kernel_log: android::kernel_log() }
    }
}

impl log::Log for Logger {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        let message = Escaped::line(&record.args().to_string()).to_string();
        if record.target() == super::AUDIT_TARGET {
            return android::log_audit(&message, self.partition);
        }
        let mut escaped = log::Record::builder();
        self.logcat.log(&escaped.level(record.level()).args(format_args!("{message}")).build());
        if let Some(mut kernel_log) = self.kernel_log.as_ref() {
            let priority = match record.level() {
                log::Level::Error => 3,
                log::Level::Warn => 4,
                _ => 6,
            };
            let line = format!("<{priority}>{}: {message}\n", super::program(self.partition));
            // There is nowhere left to report a failure to log.
            let _ = kernel_log.write(line.as_bytes());
        }
    }

    fn flush(&self) {}
}
