//! The command line.

use super::image_options::{absolute, ImageOptions};
use crate::access::SelinuxMode;
use android_image::Image;
use binder_ipc::dialect::Partition;
use binder_ipc::Release;
use std::path::PathBuf;

const EXIT_CODES: &str = "\
Exit status:
   1  the device failed                 2  bad usage
  10  no such device                   11  not a Binder device
  12  no permission                    13  wrong Binder protocol version
  14  another manager is running       15  the device is tied to another uid
  16  SELinux cannot be enforced       17  bad or missing service_contexts
  18  cannot tell the Android release  19  bad rules";

/// The Binder context manager: processes register their services with it, and find each other's.
#[derive(Debug, clap::Parser)]
#[command(name = "servicemanager", version, after_help = EXIT_CODES)]
pub struct Options {
    /// The Binder device to manage
    #[arg(default_value = "/dev/binder")]
    pub(crate) device: PathBuf,

    /// Speak only this release's protocol: 5 to 17, 12l, 15-qpr1 or 15-qpr2 [default: that of
    /// the image's libbinder; with no image, 5 to 10 and 16 at once]
    #[arg(long, value_name = "RELEASE")]
    pub(crate) android: Option<Release>,

    /// Whether to ask SELinux who may add, find and list [default: auto; on Android as the stock
    /// daemon]
    #[arg(long, value_enum, value_name = "MODE")]
    pub(crate) selinux: Option<SelinuxMode>,

    /// Take service labels from FILE; repeatable [default: the release's files]
    #[arg(long, value_name = "FILE", value_parser = absolute)]
    pub(crate) service_contexts: Vec<PathBuf>,

    #[cfg(not(target_os = "android"))]
    #[command(flatten)]
    pub(crate) files: crate::access::HostOptions,

    /// Read the --rules file, say what is wrong with it, and exit
    #[cfg(not(target_os = "android"))]
    #[arg(long, requires = "rules")]
    pub(crate) check: bool,

    /// Be vndservicemanager; implied by that program name
    #[arg(long)]
    vendor: bool,

    /// Be the recovery image's service manager; implied by a recovery ramdisk
    #[arg(long, conflicts_with = "vendor")]
    recovery: bool,

    #[command(flatten)]
    pub(crate) image: ImageOptions,

    /// Start a missing service by running PROGRAM with its name as the one argument
    #[arg(long, value_name = "PROGRAM")]
    pub(crate) start_command: Option<PathBuf>,

    /// For `binder-shim boot`, under which more lookups start a service. It is no promise
    #[cfg(not(target_os = "android"))]
    #[arg(long, hide = true)]
    pub(crate) for_boot: bool,
}

impl Options {
    pub(crate) fn partition(&self, image: Option<&Image>) -> Partition {
        let program = PathBuf::from(std::env::args_os().next().unwrap_or_default());
        if self.vendor || program.ends_with("vndservicemanager") {
            Partition::Vendor
        } else if self.recovery || image.is_some_and(android_image::is_recovery) {
            Partition::Recovery
        } else {
            Partition::System
        }
    }
}
