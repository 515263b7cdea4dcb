//! The black-box suite. On a host, each scenario has a shim of its own. In the guests of `tests/vm`,
//! they share the kernel's driver. The programs come from Cargo if it runs this, or else from `PATH`.

#[macro_use]
extern crate harness;

mod access;
mod aidl;
mod boot;
mod by_name;
mod chain;
mod cli;
mod conformance;
mod deaths;
mod diagnosis;
mod doctor;
mod dump_and_cmd;
mod exec;
mod from_image;
mod growth;
mod hangs;
mod hostile;
mod image;
mod independent;
mod lazy;
mod legacy;
mod lint;
mod logs;
mod model;
mod monitor;
mod overlay;
mod packed;
mod policy_files;
mod rehearsal;
mod returned_objects;
mod rules;
mod samples;
mod selinux;
mod shim;
mod shim_files;
mod shim_limits;
mod stage;
mod stand_in;
mod startup;
mod unpacking;
mod vintf;

use harness::{Need, Place, Scenario};
use std::process::{Command, ExitCode};

/// A device remembers its first manager's uid for good, so each such scenario has a spare one.
const SPARES: [&str; 3] = ["/dev/spare0", "/dev/spare1", "/dev/spare2"];

fn main() -> ExitCode {
    let is_run_by_cargo = std::env::var_os("CARGO_MANIFEST_DIR").is_some();
    let _stage = (is_run_by_cargo && harness::name_of_one().is_none()).then(stage::for_cargo);
    harness::main_with(every_scenario().filter(belongs_here).collect(), launcher)
}

fn belongs_here(scenario: &Scenario) -> bool {
    let needs = |need| scenario.needs(need);
    match Place::current() {
        Place::Host => true,
        Place::KernelGuest => {
            ![Need::Selinux, Need::Samples, Need::Labels, Need::Shim].into_iter().any(needs)
        }
        // This guest has another kernel version, which the transcripts must fit as well.
        Place::SelinuxGuest => {
            let is_conformance = scenario.name.starts_with("conformance::");
            needs(Need::Selinux)
                || needs(Need::Labels)
                || (is_conformance && !needs(Need::NewDriver))
        }
    }
}

fn launcher(scenario: &Scenario) -> Command {
    let mut command = Command::new("suite");
    if Place::current() == Place::Host && !scenario.needs(Need::OwnShim) {
        command = Command::new("binder-shim");
        command.arg("run").args(SPARES.map(|path| format!("--device={path}"))).arg("suite");
    }
    if Need::Namespace.lack().is_some() {
        // Otherwise each shim would say that it falls back to this.
        command.env("BINDER_SHIM_MECHANISM", "traps");
    }
    command
}

fn every_scenario() -> impl Iterator<Item = Scenario> {
    let modules = [
        conformance::basics::scenarios(),
        conformance::references::scenarios(),
        conformance::parcels::scenarios(),
        conformance::threads::scenarios(),
        conformance::random::scenarios(),
        conformance::freezing::scenarios(),
        conformance::labels::scenarios(),
        shim::scenarios(),
        shim_files::scenarios(),
        shim_limits::scenarios(),
        exec::scenarios(),
        boot::scenarios(),
        monitor::scenarios(),
        startup::scenarios(),
        image::scenarios(),
        legacy::scenarios(),
        aidl::scenarios(),
        access::scenarios(),
        deaths::scenarios(),
        lazy::scenarios(),
        vintf::scenarios(),
        hostile::scenarios(),
        model::scenarios(),
        selinux::scenarios(),
        cli::scenarios(),
        dump_and_cmd::scenarios(),
        by_name::scenarios(),
        from_image::scenarios(),
        returned_objects::scenarios(),
        stand_in::scenarios(),
        hangs::scenarios(),
        diagnosis::scenarios(),
        doctor::scenarios(),
        lint::scenarios(),
        chain::scenarios(),
        logs::scenarios(),
        packed::scenarios(),
        unpacking::scenarios(),
        overlay::scenarios(),
        rules::scenarios(),
        policy_files::scenarios(),
        independent::scenarios(),
        growth::scenarios(),
        samples::scenarios(),
        rehearsal::scenarios(),
    ];
    modules.into_iter().flatten()
}
