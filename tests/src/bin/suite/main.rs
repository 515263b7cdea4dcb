//! The black-box suite. `suite shim|kernel|selinux [WORD…]` runs the scenarios whose names hold
//! one of the words, each in a process, a directory and (on the shim) a driver of its own.
//! `-MODULE` leaves out a module's.

/// Lists a module's scenarios, each with what it needs.
macro_rules! scenarios {
    ($($name:ident $(: $($need:ident)+)?),* $(,)?) => {
        pub const SCENARIOS: &[crate::runner::Scenario] = &[$(crate::runner::Scenario {
            path: concat!(module_path!(), "::", stringify!($name)),
            run: $name,
            needs: &[$($(crate::runner::Need::$need),+)?],
        }),*];
    };
}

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
mod runner;
mod samples;
mod selinux;
mod shim;
mod shim_files;
mod shim_limits;
mod stand_in;
mod startup;
mod unpacking;
mod vintf;

fn main() -> std::process::ExitCode {
    runner::main(&[
        conformance::basics::SCENARIOS,
        conformance::references::SCENARIOS,
        conformance::parcels::SCENARIOS,
        conformance::threads::SCENARIOS,
        conformance::random::SCENARIOS,
        conformance::freezing::SCENARIOS,
        conformance::labels::SCENARIOS,
        shim::SCENARIOS,
        shim_files::SCENARIOS,
        shim_limits::SCENARIOS,
        exec::SCENARIOS,
        boot::SCENARIOS,
        monitor::SCENARIOS,
        startup::SCENARIOS,
        image::SCENARIOS,
        legacy::SCENARIOS,
        aidl::SCENARIOS,
        access::SCENARIOS,
        deaths::SCENARIOS,
        lazy::SCENARIOS,
        vintf::SCENARIOS,
        hostile::SCENARIOS,
        model::SCENARIOS,
        selinux::SCENARIOS,
        cli::SCENARIOS,
        dump_and_cmd::SCENARIOS,
        by_name::SCENARIOS,
        from_image::SCENARIOS,
        returned_objects::SCENARIOS,
        stand_in::SCENARIOS,
        hangs::SCENARIOS,
        diagnosis::SCENARIOS,
        doctor::SCENARIOS,
        lint::SCENARIOS,
        chain::SCENARIOS,
        logs::SCENARIOS,
        packed::SCENARIOS,
        unpacking::SCENARIOS,
        overlay::SCENARIOS,
        rules::SCENARIOS,
        policy_files::SCENARIOS,
        independent::SCENARIOS,
        samples::SCENARIOS,
        rehearsal::SCENARIOS,
    ])
}
