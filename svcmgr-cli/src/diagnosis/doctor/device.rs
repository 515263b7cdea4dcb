//! Why a device does not open.

use super::report::{Diagnosis, Report};
use crate::client::nodes::{self, Purpose};
use crate::diagnosis::fixes::driver::{
    FIND_DENIALS, LOAD_DRIVER, MOUNT_BINDERFS, SHOW_CONFIGURATION,
};
use crate::terminal::words::quoted;
use binder_ipc::OpenError;
use nix::errno::Errno;
use nix::sys::statvfs::{statvfs, FsFlags};
use nix::unistd::{access, AccessFlags};
use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

pub fn explain(report: &mut Report, error: &OpenError, path: &Path) {
    match error {
        OpenError::Missing(_) => missing(report, path),
        OpenError::Directory(_) | OpenError::NotBinder(..) => wrong_node(report, path),
        OpenError::Forbidden(_) => forbidden(report, path),
        OpenError::Version(..) => {
            report.conclude(Diagnosis::ProtocolVersion, error.to_string(), SHOW_CONFIGURATION)
        }
        OpenError::Other(..) => {
            report.conclude(Diagnosis::DeviceFailure, error.to_string(), "dmesg")
        }
    }
}

fn missing(report: &mut Report, path: &Path) {
    let device = path.display();
    if let Ok(target) = fs::read_link(path) {
        let target = path.with_file_name("").join(target);
        let control = target.with_file_name("binder-control");
        let problem = format!("{device} is a link to {}, which is not there", target.display());
        if let Some(directory) = target.parent().filter(|_| control.exists()) {
            // Mounting makes the devices that the kernel was told of, and this one was not among them.
            let problem =
                format!("{problem}, though binderfs is mounted and has its binder-control");
            let directory = quoted(&directory.to_string_lossy());
            let name = quoted(&target.file_name().unwrap_or_default().to_string_lossy());
            let next = format!("umount {directory} && modprobe -r binder_linux && modprobe binder_linux devices={name} && mount -t binder binder {directory}   # as root; or boot with binder.devices={name}");
            return report.conclude(Diagnosis::NoNode, problem, next);
        }
        report.warnings.push(problem);
    }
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
    let problem = format!("{} is not a Binder device", path.display());
    report.conclude(Diagnosis::WrongNode, problem, next);
}

fn way_to_a_driver() -> String {
    format!("binder-shim run -- $SHELL   # or, as root: {LOAD_DRIVER}")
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
    let Ok(metadata) = fs::metadata(path) else { return closed_directory(report, path) };
    if !metadata.file_type().is_char_device() {
        return wrong_node(report, path);
    }
    let is_refused = access(path, AccessFlags::R_OK | AccessFlags::W_OK).is_err();
    if is_refused && metadata.mode() & 0o666 != 0o666 {
        let obstacle = format!("mode {:o}, uid {}", metadata.mode() & 0o777, metadata.uid());
        let next = format!("chmod 666 {}   # as root", quoted(&report.device));
        return no_permission(report, &obstacle, &next);
    }
    if statvfs(path).is_ok_and(|it| is_without_devices(it.flags())) {
        let mount = mount_point(path, metadata.dev()).to_string_lossy();
        let next = format!("mount -o remount,dev {}   # as root", quoted(&mount));
        return no_permission(report, "its file system is mounted nodev", &next);
    }
    let obstacle =
        "its mode allows it, so a security module or a container's device list forbids it";
    no_permission(report, obstacle, FIND_DENIALS)
}

fn no_permission(report: &mut Report, obstacle: &str, next: &str) {
    let problem = format!("no permission to use {} ({obstacle})", report.device);
    report.conclude(Diagnosis::Permission, problem, next);
}

fn mount_point(path: &Path, file_system: u64) -> &Path {
    let is_inside = |path: &&Path| fs::metadata(path).is_ok_and(|it| it.dev() == file_system);
    path.ancestors().take_while(is_inside).last().unwrap_or(path)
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
    let Some(directory) = target.ancestors().find(is_closed) else {
        return no_permission(report, "a security module hides it", FIND_DENIALS);
    };
    let directory = directory.to_string_lossy();
    let next = format!("chmod a+x {}   # as root", quoted(&directory));
    no_permission(report, &format!("{directory} is closed"), &next);
}
