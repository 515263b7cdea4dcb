//! Why a device does not open.

use super::report::{Diagnosis, Report};
use crate::client::nodes::{self, Purpose};
use crate::terminal::words::quoted;
use binder_ipc::OpenError;
use nix::errno::Errno;
use nix::sys::statvfs::{statvfs, FsFlags};
use nix::unistd::{access, AccessFlags};
use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

const MOUNT_BINDERFS: &str = "mkdir -p /dev/binderfs && mount -t binder binder /dev/binderfs";

pub fn explain(report: &mut Report, error: &OpenError, path: &Path) {
    match error {
        OpenError::Missing(_) => missing(report, path),
        OpenError::Directory(_) | OpenError::NotBinder(..) => wrong_node(report, path),
        OpenError::Forbidden(_) => forbidden(report, path),
        OpenError::Version(..) => {
            let next = "zcat /proc/config.gz | grep BINDER";
            report.conclude(Diagnosis::ProtocolVersion, error.to_string(), next)
        }
        OpenError::Other(..) => {
            report.conclude(Diagnosis::DeviceFailure, error.to_string(), "dmesg")
        }
    }
}

fn missing(report: &mut Report, path: &Path) {
    let device = path.display();
    match way_to_a_device(report, path) {
        Some(next) => {
            let problem = format!("there is a Binder driver, but no {device}");
            report.conclude(Diagnosis::NoNode, problem, next)
        }
        None => {
            let problem = format!("no Binder driver is loaded, so no {device}");
            report.conclude(Diagnosis::NoDriver, problem, way_to_a_driver())
        }
    }
}

fn wrong_node(report: &mut Report, path: &Path) {
    let next = way_to_a_device(report, path).unwrap_or_else(way_to_a_driver);
    report.conclude(
        Diagnosis::WrongNode,
        format!("{} is not a Binder device", path.display()),
        next,
    );
}

fn way_to_a_driver() -> String {
    "binder-shim run -- $SHELL   # or, as root: modprobe binder_linux".into()
}

/// None if there is no driver.
fn way_to_a_device(report: &mut Report, path: &Path) -> Option<String> {
    report.nodes = nodes::existing(path);
    let unlikeness = |node: &&String| {
        let node = Path::new(node);
        (node.file_name() != path.file_name(), Purpose::of(node) != Purpose::of(path))
    };
    if let Some(node) = report.nodes.iter().min_by_key(unlikeness) {
        return Some(format!("svcmgr --device {} doctor", quoted(node)));
    }
    let mentions = |file| fs::read_to_string(file).is_ok_and(|text| text.contains("binder"));
    if mentions("/proc/filesystems") {
        return Some(format!("{MOUNT_BINDERFS} && ln -s binderfs/binder /dev/binder   # as root"));
    }
    // The driver has devices of its own, and this /dev lacks their nodes.
    let misc = fs::read_to_string("/proc/misc").ok()?;
    let devices = misc.lines().filter_map(|line| line.trim().split_once(' '));
    let is_wanted =
        |name: &str| name.contains("binder") && Purpose::of(name.as_ref()) == Purpose::of(path);
    let (minor, name) = devices.into_iter().find(|(_, name)| is_wanted(name))?;
    Some(format!("mknod -m 666 {} c 10 {minor}   # as root", quoted(&format!("/dev/{name}"))))
}

fn forbidden(report: &mut Report, path: &Path) {
    let device = path.display();
    let Ok(metadata) = fs::metadata(path) else { return closed_directory(report, path) };
    if !metadata.file_type().is_char_device() {
        return wrong_node(report, path);
    }
    let (obstacle, next) = if access(path, AccessFlags::R_OK | AccessFlags::W_OK).is_err()
        && metadata.mode() & 0o666 != 0o666
    {
        let state = format!("mode {:o}, uid {}", metadata.mode() & 0o777, metadata.uid());
        (state, format!("chmod 666 {}   # as root", quoted(&report.device)))
    } else if statvfs(path).is_ok_and(|it| is_without_devices(it.flags())) {
        let mount = path
            .ancestors()
            .take_while(|it| fs::metadata(it).is_ok_and(|it| it.dev() == metadata.dev()))
            .last();
        let mount = quoted(&mount.unwrap_or(path).to_string_lossy());
        (
            "its file system is mounted nodev".into(),
            format!("mount -o remount,dev {mount}   # as root"),
        )
    } else {
        let why =
            "its mode allows it, so a security module or a container's device list forbids it";
        (why.into(), "dmesg | grep -i denied".into())
    };
    report.conclude(
        Diagnosis::Permission,
        format!("no permission to use {device} ({obstacle})"),
        next,
    );
}

fn is_without_devices(flags: FsFlags) -> bool {
    const ST_NODEV: u8 = 4;
    flags.intersects(FsFlags::from_bits_retain(ST_NODEV.into()))
}

fn closed_directory(report: &mut Report, path: &Path) {
    let target = fs::read_link(path).map(|target| path.with_file_name("").join(target));
    let target = target.unwrap_or(path.into());
    let is_closed =
        |it: &&Path| it.is_dir() && access(*it, AccessFlags::X_OK) == Err(Errno::EACCES);
    let problem = |obstacle| format!("no permission to use {} ({obstacle})", path.display());
    let Some(directory) = target.ancestors().find(is_closed) else {
        let problem = problem("a security module hides it".into());
        return report.conclude(Diagnosis::Permission, problem, "dmesg | grep -i denied");
    };
    let directory = directory.to_string_lossy();
    let next = format!("chmod a+x {}   # as root", quoted(&directory));
    report.conclude(Diagnosis::Permission, problem(format!("{directory} is closed")), next);
}
