//! What log lines are marked with.

use binder_ipc::dialect::Partition;

/// The `log` target of `avc:` lines, which tools expect in their stock form.
pub const AUDIT_TARGET: &str = "SELinux";

pub fn program(partition: Partition) -> &'static str {
    match partition {
        Partition::Vendor => "vndservicemanager",
        Partition::System | Partition::Recovery => "servicemanager",
    }
}
