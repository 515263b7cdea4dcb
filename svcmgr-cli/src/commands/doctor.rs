//! `doctor`: opens, maps and pings, and names the first thing that is wrong.

use crate::bus::{Bus, Fault};
use crate::manager::Manager;
use crate::options::Common;
use crate::output::{counted, span, Colour, Output};
use crate::Verdict;
use binder_ipc::report::FormatMethod;
use binder_ipc::{CallError, Device, Handle, OpenError};
use serde::Serialize;
use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Instant;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Diagnosis {
    #[default]
    Healthy,
    NoDriver,
    NoNode,
    WrongNode,
    Permission,
    ProtocolVersion,
    DeviceFailure,
    NoManager,
    StuckManager,
    ForeignManager,
}

#[derive(Debug, Default, Serialize)]
struct Report {
    device: String,
    diagnosis: Diagnosis,
    passed: Vec<String>,
    problem: Option<String>,
    /// The Binder devices that exist, when the one named is not one.
    nodes: Vec<String>,
    android: Option<String>,
    partition: Option<&'static str>,
    /// What `android` and `methods` are known from.
    evidence: Option<String>,
    methods: Vec<FormatMethod>,
    selinux: Option<String>,
    /// Whether the daemon is the one that comes with svcmgr.
    our_daemon: Option<bool>,
    next: String,
}

pub fn run(common: &Common, out: &mut Output) -> Verdict {
    let mut report = Report { device: common.device.display().to_string(), ..Report::default() };
    match Bus::open(&common.device) {
        Ok(bus) => report.examine_manager(bus, common),
        Err(error) => report.explain(&error, &common.device),
    }
    out.either(&report, |out| {
        report.passed.iter().for_each(|text| out.tagged(Colour::Green, "ok  ", text));
        report.problem.iter().for_each(|text| out.tagged(Colour::Red, "FAIL", text));
        if !report.nodes.is_empty() {
            out.line(format!("     these exist: {}", report.nodes.join(", ")));
        }
        out.tagged(Colour::Bold, "next", &report.next);
    });
    report.problem.is_none().into()
}

impl Report {
    fn conclude(&mut self, diagnosis: Diagnosis, problem: String, next: String) {
        (self.diagnosis, self.problem, self.next) = (diagnosis, Some(problem), next);
    }

    fn explain(&mut self, error: &OpenError, path: &Path) {
        let device = path.display();
        if matches!(
            error,
            OpenError::Missing(_) | OpenError::Directory(_) | OpenError::NotBinder(..)
        ) {
            self.nodes = existing_nodes(path);
        }
        let mentions = |file| fs::read_to_string(file).is_ok_and(|text| text.contains("binder"));
        let (has_driver, cure) = match self.nodes.first() {
            Some(node) => (true, format!("svcmgr --device {node} doctor")),
            None if mentions("/proc/filesystems") => {
                (true, "mkdir -p /dev/binderfs && mount -t binder binder /dev/binderfs".into())
            }
            None if mentions("/proc/misc") => (true, "grep binder /proc/misc".into()),
            None => {
                (false, "binder-shim run -- $SHELL   (or, as root: modprobe binder_linux)".into())
            }
        };
        let (diagnosis, problem, next) = match error {
            OpenError::Missing(_) if has_driver => {
                (Diagnosis::NoNode, format!("there is a Binder driver, but no {device}"), cure)
            }
            OpenError::Missing(_) => {
                (Diagnosis::NoDriver, format!("no Binder driver is loaded, so no {device}"), cure)
            }
            OpenError::Directory(_) | OpenError::NotBinder(..) => {
                (Diagnosis::WrongNode, format!("{device} is not a Binder device"), cure)
            }
            OpenError::Forbidden(_) => {
                let describe =
                    |m: fs::Metadata| format!("mode {:o}, uid {}", m.mode() & 0o777, m.uid());
                let state = fs::metadata(path).map_or("its directory is closed".into(), describe);
                let problem = format!("no permission to use {device} ({state})");
                (Diagnosis::Permission, problem, format!("chmod 666 {device}   (as root)"))
            }
            OpenError::Version(..) => {
                let next = "zcat /proc/config.gz | grep BINDER".into();
                (Diagnosis::ProtocolVersion, error.to_string(), next)
            }
            OpenError::Other(..) => (Diagnosis::DeviceFailure, error.to_string(), "dmesg".into()),
        };
        self.conclude(diagnosis, problem, next);
    }

    fn examine_manager(&mut self, bus: Bus, common: &Common) {
        let device = self.device.clone();
        self.passed.push(format!("{device} opens, speaks protocol 8 and maps"));
        let start = Instant::now();
        match bus.ping(Handle::CONTEXT_MANAGER, common.call_timeout()) {
            Ok(()) => self.passed.push(format!("a manager answers in {}", span(start.elapsed()))),
            Err(Fault::Call(CallError::Status(_))) => {}
            Err(Fault::Call(CallError::Dead)) => {
                let problem = format!("no service manager is running on {device}");
                return self.conclude(
                    Diagnosis::NoManager,
                    problem,
                    format!("servicemanager {device}"),
                );
            }
            Err(fault @ (Fault::Timeout(_) | Fault::Call(CallError::Frozen))) => {
                let problem = format!("a manager holds {device} but is stuck: {fault}");
                let next = "ps -A -o pid,stat,wchan,comm | grep servicemanager".into();
                return self.conclude(Diagnosis::StuckManager, problem, next);
            }
            Err(fault) => {
                let problem = format!("cannot ping the manager: {fault}");
                return self.conclude(Diagnosis::DeviceFailure, problem, "dmesg".into());
            }
        }
        match Manager::greet(bus, common) {
            Ok(manager) => self.describe(&manager),
            Err(error) => {
                let next = "svcmgr --device /dev/binder doctor".into();
                self.conclude(Diagnosis::ForeignManager, format!("{error:#}"), next)
            }
        }
    }

    fn describe(&mut self, manager: &Manager) {
        let protocol = &manager.own_protocol;
        let release = protocol.dialect().release;
        let partition = protocol.dialect().partition.name();
        let summary = manager.summary().ok();
        let is_mixed = manager.serves_several_releases();
        let releases = if is_mixed { "5 to 10 and 16".into() } else { release.to_string() };
        self.passed.push(match manager.summary() {
            Ok(summary) => {
                let services = counted(summary.services.into(), "service");
                format!(
                    "it is servicemanager {}, pid {}, with {services}",
                    summary.version, summary.pid
                )
            }
            Err(why) => why.to_string(),
        });
        let mut speaks = format!("it speaks the protocol of Android {releases} ({partition})");
        if !protocol.is_as_released() {
            speaks += &format!(" with the image's own {} methods", protocol.slots().len());
        }
        self.passed.push(speaks);
        self.passed.push(format!("that is known from {}", manager.evidence));
        self.evidence = Some(manager.evidence.clone());
        self.methods = protocol.slots().iter().map(FormatMethod::from).collect();
        let kernel_mode = match fs::read("/sys/fs/selinux/enforce").as_deref() {
            Ok(b"1") => "enforcing",
            Ok(_) => "permissive",
            Err(_) => "off",
        };
        let (mode, whose) = summary.map_or((kernel_mode, "kernel"), |s| (&s.selinux, "daemon"));
        self.passed.push(format!("SELinux is {mode} in the {whose}"));
        (self.android, self.partition) = (Some(release.to_string()), Some(partition));
        self.selinux = Some(mode.into());
        self.our_daemon = Some(manager.is_ours());
        self.next = match self.device.as_str() {
            "/dev/binder" => "svcmgr list".into(),
            device => format!("svcmgr --device {device} list"),
        };
    }
}

/// Only nodes with "binder" in their path are opened: opening another device can set it off.
fn existing_nodes(wanted: &Path) -> Vec<String> {
    // The shim's devices are in no directory listing.
    let usual = ["/dev/binder", "/dev/vndbinder", "/dev/hwbinder"].map(PathBuf::from);
    let listed = [Path::new("/dev"), Path::new("/dev/binderfs"), wanted].map(fs::read_dir);
    let listed = listed.into_iter().flatten().flatten().flatten().map(|entry| entry.path());
    let is_node = |path: &PathBuf| {
        path.to_string_lossy().contains("binder")
            && fs::metadata(path).is_ok_and(|metadata| metadata.file_type().is_char_device())
            && matches!(Device::open(path, 4096), Ok(_) | Err(OpenError::Forbidden(_)))
    };
    let nodes = usual.into_iter().chain(listed).filter(is_node);
    let mut nodes: Vec<_> = nodes.map(|path| path.display().to_string()).collect();
    nodes.sort_unstable();
    nodes.dedup();
    nodes
}
