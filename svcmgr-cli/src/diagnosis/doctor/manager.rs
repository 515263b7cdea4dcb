//! Whether a manager answers, and what it is.

use super::report::{Diagnosis, Report};
use crate::client::bus::{Bus, Fault};
use crate::client::manager::Manager;
use crate::client::nodes::Purpose;
use crate::client::processes::{stopped_managers, Processes};
use crate::diagnosis::checks::{protocol, void_manifest, Finding};
use crate::diagnosis::facts::ManifestError;
use crate::global_options::GlobalOptions;
use crate::terminal::words::{counted, quoted, span};
use android_image::vintf::Declarations;
use android_image::Image;
use binder_ipc::dialect::Priority;
use binder_ipc::report::{FormatMethod, Overview};
use binder_ipc::{CallError, Handle};
use std::time::Instant;

const MAX_WARNINGS: usize = 5;

pub fn examine(report: &mut Report, bus: Bus, global: &GlobalOptions) {
    let device = report.device.clone();
    report.passed.push(format!("{device} can be opened and mapped, and speaks Binder protocol 8"));
    let start = Instant::now();
    match bus.ping(Handle::CONTEXT_MANAGER, global.call_timeout()) {
        Ok(()) => report.passed.push(format!("a manager answers in {}", span(start.elapsed()))),
        Err(Fault::Call(CallError::Status(_))) => {}
        Err(Fault::Call(CallError::Dead)) => {
            let problem = format!("no service manager is running on {device}");
            return report.conclude(Diagnosis::NoManager, problem, way_to_start(&device));
        }
        Err(fault @ (Fault::Timeout(_) | Fault::Call(CallError::Frozen))) => {
            let problem = format!("a manager holds {device} but is stuck: {fault}");
            return report.conclude(Diagnosis::StuckManager, problem, way_to_wake());
        }
        Err(fault) => {
            let problem = format!("cannot ping the manager: {fault}");
            return report.conclude(Diagnosis::DeviceFailure, problem, "dmesg");
        }
    }
    // The report is of what the daemon speaks, whatever svcmgr has been told to.
    match Manager::greet(bus, &GlobalOptions { android: None, ..global.clone() }) {
        Ok(manager) => describe(report, &manager, global),
        Err(error) => {
            let next = match Purpose::of(device.as_ref()) {
                Purpose::Hidl => "lshal".into(),
                _ => format!("fuser -v {}   # shows who holds it", quoted(&device)),
            };
            report.conclude(Diagnosis::ForeignManager, format!("{error:#}"), next)
        }
    }
}

fn way_to_start(device: &str) -> String {
    let is_on_device = Image::at("/".as_ref()).is_running();
    match (Purpose::of(device.as_ref()), is_on_device) {
        (Purpose::System, true) => "start servicemanager".into(),
        (Purpose::Vendor, true) => "start vndservicemanager".into(),
        (Purpose::Hidl, true) => "start hwservicemanager".into(),
        (Purpose::System, false) => format!("servicemanager {}", quoted(device)),
        (Purpose::Vendor, false) => format!("servicemanager --vendor {}", quoted(device)),
        (Purpose::Hidl, false) => {
            "hwservicemanager   # Android's own: this device is for HIDL".into()
        }
    }
}

fn way_to_wake() -> String {
    let pids = Vec::from_iter(stopped_managers().iter().map(i32::to_string));
    match pids.is_empty() {
        true => "ps -A -o pid,stat,wchan,comm | grep servicemanager".into(),
        false => format!("kill -CONT {}", pids.join(" ")),
    }
}

fn describe(report: &mut Report, manager: &Manager, global: &GlobalOptions) {
    report.passed.push(match manager.summary() {
        Ok(summary) => {
            let services = counted(summary.services.into(), "service");
            format!(
                "it is servicemanager {}, pid {}, with {services}",
                summary.version, summary.pid
            )
        }
        Err(why) => why.to_string(),
    });
    report.warnings.extend(Processes::behind(manager).caveat().map(String::from));
    report.our_daemon = Some(manager.is_ours());
    report.next = match report.device.as_str() {
        "/dev/binder" => "svcmgr list".into(),
        device => format!("svcmgr --device {} list", quoted(device)),
    };
    check_own_access(report, manager);
    describe_protocol(report, manager);
    describe_selinux(report, manager);
    let is_served = |it| it == manager.dialect().release || manager.serves_several_releases();
    if let Some(release) = global.android.filter(|&release| !is_served(release)) {
        report.warnings.push(format!("--android {release} is not the daemon's release"));
    }
    check_clients_and_manifests(report, manager);
}

/// Our daemon gives its details to whoever may list, so only then is listing in doubt.
fn check_own_access(report: &mut Report, manager: &Manager) {
    if !manager.is_ours() || manager.summary().is_ok() || manager.names(Priority::ALL).is_ok() {
        return;
    }
    let mut warning = String::from("this caller may not list the services");
    if std::env::var_os("BINDER_SHIM").is_some() {
        warning += ": under --sepolicy it needs a domain, which `binder-shim as` gives; under --rules, a rule with list = true";
        report.next = format!("binder-shim as shell -- {}", report.next);
    }
    report.warnings.push(warning);
}

fn describe_protocol(report: &mut Report, manager: &Manager) {
    let protocol = &manager.own_protocol;
    let release = protocol.dialect().release.to_string();
    let partition = protocol.dialect().partition.name();
    let mut speaks = format!("it speaks the protocol of Android {release} ({partition})");
    if manager.serves_several_releases() {
        speaks += ", and also answers the older clients of Android 5 to 10";
    }
    if !protocol.is_as_released() {
        speaks += &format!(" with the image's own {} methods", protocol.slots().len());
    }
    report.passed.push(speaks);
    report.passed.push(format!("its protocol comes from {}", manager.evidence));
    report.evidence = Some(manager.evidence.clone());
    report.methods = protocol.slots().iter().map(FormatMethod::from).collect();
    report.android = Some(release);
    report.partition = Some(partition);
}

fn describe_selinux(report: &mut Report, manager: &Manager) {
    let kernel_mode = match std::fs::read("/sys/fs/selinux/enforce").as_deref() {
        Ok(b"1") => "enforcing",
        Ok(_) => "permissive",
        // Android always has SELinux, but shows its mode to few.
        Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => "on",
        Err(_) => "off",
    };
    let (mode, whose) = match manager.summary() {
        Ok(summary) => (summary.selinux.as_str(), "daemon"),
        Err(_) => (kernel_mode, "kernel"),
    };
    report.passed.push(format!("SELinux is {mode} in the {whose}"));
    report.selinux = Some(mode.into());
}

fn check_clients_and_manifests(report: &mut Report, manager: &Manager) {
    let image = Image::at("/".as_ref());
    let errors = match manager.overview() {
        Some(overview) => {
            check_rules_and_clients(report, manager, &overview);
            ManifestError::told_in(&overview)
        }
        None if image.is_running() => {
            ManifestError::found_in(&Declarations::of(&image, manager.dialect()))
        }
        None => Vec::new(),
    };
    if let Some(Finding { message, fix, .. }) = errors.first().map(void_manifest) {
        let next = fix.map_or("svcmgr declared".into(), |fix| fix.to_string());
        report.conclude(Diagnosis::VoidManifest, message, next);
    }
}

fn check_rules_and_clients(report: &mut Report, manager: &Manager, overview: &Overview) {
    report
        .passed
        .extend(overview.rules.iter().map(|file| format!("the rules of {file} are in force")));
    let failure = overview.rules_error.iter();
    report.warnings.extend(failure.map(|why| {
        format!("the last reload failed, and the rules from before it are in force: {why}")
    }));
    report.rules = overview.rules.clone();
    let of_each_caller = overview.strangers.chunk_by(|one, next| one.pid == next.pid);
    for mismatch in of_each_caller.filter_map(<[_]>::first).take(MAX_WARNINGS) {
        let who = format!("pid {} (uid {})", mismatch.pid, mismatch.uid);
        let Finding { message, fix, .. } =
            protocol::mismatch(manager.own_protocol.dialect(), &who, mismatch);
        report.warnings.push(fix.map_or(message.clone(), |fix| format!("{message}: {fix}")));
    }
}
