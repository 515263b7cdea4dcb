//! The commands that `doctor` and `why` both advise for the Binder driver.

pub const FIND_DENIALS: &str = "dmesg | grep -i denied";
pub const LOAD_DRIVER: &str = "modprobe binder_linux";
pub const MOUNT_BINDERFS: &str = "mkdir -p /dev/binderfs && mount -t binder binder /dev/binderfs";
pub const SHOW_CONFIGURATION: &str = "zcat /proc/config.gz | grep BINDER";
