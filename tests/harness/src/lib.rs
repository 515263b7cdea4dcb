//! Runs scenarios under `cargo test` and `cargo nextest`, each in a process and a directory of its
//! own. A scenario that lacks something is ignored, with the reason.
//!
//! `make test` sets `LEAVE_OUT` to a list of needs, such as `Kernel Selinux`. Scenarios with
//! one of those are then left out, and any other lack is a failure.

mod need;

pub use need::{Need, Place, ARM64_LINKER, X86_64_LINKER};

use libtest_mimic::{Arguments, Completion, Failed, Trial};
use nix::sys::signal::{killpg, Signal};
use nix::unistd::Pid;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode, Stdio};
use std::time::{Duration, Instant};

const TIME_LIMIT: Duration = Duration::from_secs(240);
/// With a scenario's name after it, this makes a test program run that scenario in its own process.
pub const ONE: &str = "--one";

/// Defines `scenarios()`, from a module's functions and what each needs.
#[macro_export]
macro_rules! scenarios {
    ($($name:ident $(: $($need:ident)+)?),* $(,)?) => {
        pub fn scenarios() -> Vec<$crate::Scenario> {
            vec![$($crate::Scenario::new(
                concat!(module_path!(), "::", stringify!($name)).split_once("::").unwrap().1,
                &[$($($crate::Need::$need),+)?],
                $name,
            )),*]
        }
    };
}

pub struct Scenario {
    pub name: String,
    needs: Vec<Need>,
    run: Box<dyn FnOnce()>,
}

impl Scenario {
    pub fn new(name: &str, needs: &[Need], run: impl FnOnce() + 'static) -> Scenario {
        Scenario { name: name.into(), needs: needs.into(), run: Box::new(run) }
    }

    pub fn needs(&self, need: Need) -> bool {
        self.needs.contains(&need)
    }
}

/// The `main` of a test program whose scenarios need nothing around them.
pub fn main(scenarios: Vec<Scenario>) -> ExitCode {
    main_with(scenarios, |_| Command::new(std::env::current_exe().unwrap()))
}

/// `launcher` gives the command that starts this program again for a scenario.
pub fn main_with(mut scenarios: Vec<Scenario>, launcher: fn(&Scenario) -> Command) -> ExitCode {
    if let Some(name) = name_of_one() {
        let scenario = scenarios.into_iter().find(|it| it.name == name);
        (scenario.expect("there is no such scenario").run)();
        return ExitCode::SUCCESS;
    }
    let mut arguments = Arguments::from_args();
    let is_in_guest = Place::current() != Place::Host;
    if is_in_guest {
        // The guests have one driver for all.
        arguments.test_threads = Some(1);
    }
    let left_out = std::env::var("LEAVE_OUT").ok();
    for need in left_out.iter().flat_map(|list| list.split_whitespace()) {
        scenarios.retain(|it| !it.needs.iter().any(|own| format!("{own:?}") == need));
    }
    let must_run = left_out.is_some() || arguments.ignored || arguments.include_ignored;
    // Only an ignored flag reaches nextest, and only a run can print a reason.
    let wants_flags = arguments.list || arguments.ignored;
    let trials = scenarios.iter().map(|scenario| {
        let is_flagged = wants_flags && left_out.is_none() && lack(&scenario.needs).is_some();
        let (name, needs, command) =
            (scenario.name.clone(), scenario.needs.clone(), launcher(scenario));
        let trial = Trial::ignorable_test(&scenario.name, move || match lack(&needs) {
            Some(reason) if must_run => Err(format!("It cannot run, because {reason}.").into()),
            Some(reason) => Ok(Completion::ignored_with(reason)),
            None => run_apart(command, &name),
        });
        trial.with_ignored_flag(is_flagged)
    });
    let conclusion = libtest_mimic::run(&arguments, trials.collect());
    if is_in_guest && !arguments.list && conclusion.num_passed + conclusion.num_failed == 0 {
        eprintln!("No scenario of this guest has such a name.");
        return ExitCode::FAILURE;
    }
    conclusion.exit_code()
}

/// The scenario that this process is to run itself, if it was started for one.
pub fn name_of_one() -> Option<String> {
    let mut arguments = std::env::args().skip(1);
    arguments.next().filter(|first| first == ONE).and(arguments.next())
}

fn lack(needs: &[Need]) -> Option<String> {
    needs.iter().find_map(|need| need.lack())
}

fn run_apart(mut command: Command, name: &str) -> Result<Completion, Failed> {
    let directory = tempfile::tempdir()?;
    fs::set_permissions(&directory, Permissions::from_mode(0o777))?;
    let log = directory.path().join("scenario.log");
    let output = File::create(&log)?;
    command.args([ONE, name]).current_dir(&directory).process_group(0);
    command.env("XDG_CACHE_HOME", directory.path().join(".cache"));
    command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output);
    let mut child = command.spawn()?;
    let start = Instant::now();
    while child.try_wait()?.is_none() && start.elapsed() < TIME_LIMIT {
        std::thread::sleep(Duration::from_millis(10));
    }
    let _ = killpg(Pid::from_raw(child.id() as i32), Signal::SIGKILL);
    let status = child.wait()?;
    if !status.success() {
        let output = String::from_utf8_lossy(&fs::read(log)?).into_owned();
        return Err(
            format!("It ended after {:.0?} with {status}.\n{output}", start.elapsed()).into()
        );
    }
    Ok(Completion::Completed)
}
