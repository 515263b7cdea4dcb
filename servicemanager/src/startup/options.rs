//! The command line.

use super::image_options::{absolute, ImageOptions};
use crate::access::SelinuxMode;
use android_image::Image;
use binder_ipc::dialect::Partition;
use binder_ipc::Release;
use std::path::PathBuf;

const EXIT_CODES: &str = "\
Exit status:
   1  The device failed.
   2  The command line is wrong.
  10  The device does not exist.
  11  The path is not a Binder device.
  12  There is no permission to use the device.
  13  The driver speaks another version of the Binder protocol.
  14  Another service manager is running.
  15  The device is tied to the uid of an earlier manager.
  16  SELinux cannot be enforced.
  17  A service_contexts file is bad or missing.
  18  The build names an Android release that does not exist.
  19  The rules file is bad.";

/// Android's Binder context manager. Processes register their services with it, and look up those
/// of others.
#[derive(Debug, clap::Parser)]
#[command(name = "servicemanager", version, after_help = EXIT_CODES)]
pub struct Options {
    /// The Binder device to manage
    #[arg(default_value = "/dev/binder")]
    pub(crate) device: PathBuf,

    /// Speak the protocol of this Android release: 5 to 17, 12l, 15-qpr1 or 15-qpr2. By default the
    /// protocol is read from the image's libbinder. With no image, the daemon speaks that of
    /// Android 16, and also answers clients of Android 5 to 10
    #[arg(long, value_name = "RELEASE")]
    pub(crate) android: Option<Release>,

    /// Choose whether SELinux decides who may add, find and list services. The default on Linux is
    /// auto. On Android the default is to enforce, as the stock daemon does
    #[arg(long, value_enum, value_name = "MODE")]
    pub(crate) selinux: Option<SelinuxMode>,

    /// Read the labels of services from FILE, in place of the image's service_contexts files. It
    /// may be repeated
    #[arg(long, value_name = "FILE", value_parser = absolute)]
    pub(crate) service_contexts: Vec<PathBuf>,

    #[cfg(not(target_os = "android"))]
    #[command(flatten)]
    pub(crate) files: crate::access::HostOptions,

    /// Check the file of --rules for mistakes, and exit
    #[cfg(not(target_os = "android"))]
    #[arg(long, requires = "rules")]
    pub(crate) check: bool,

    /// Act as vndservicemanager. This is the default if the program has that name
    #[arg(long)]
    vendor: bool,

    /// Act as the service manager of a recovery. This is the default if the image is a recovery
    #[arg(long, conflicts_with = "vendor")]
    recovery: bool,

    #[command(flatten)]
    pub(crate) image: ImageOptions,

    /// When a client asks for a missing service, run PROGRAM with the service's name as its
    /// argument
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
