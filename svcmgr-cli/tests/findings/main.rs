//! The whole output of `why` and `lint`, as text and as JSON, for each file in `fixtures/`. It must
//! equal the file of that name in `snapshots/`. `SNAPSHOTS=overwrite` writes those anew.

mod elf;
mod fixture;
mod init;
mod linker;
mod staged_daemon;

use harness::{Need, Scenario};
use snapbox::data::DataFormat;
use snapbox::{Assert, Data};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use svcmgr::diagnosis::checks::Kind;

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/findings");

fn files_in(directory: &str) -> Vec<PathBuf> {
    let entries = Path::new(HERE).join(directory).read_dir().unwrap();
    let mut names = Vec::from_iter(entries.map(|entry| PathBuf::from(entry.unwrap().file_name())));
    names.sort();
    names
}

fn read(file: impl AsRef<Path>) -> String {
    let file = Path::new(HERE).join(file);
    std::fs::read_to_string(&file).unwrap_or_else(|error| panic!("{}: {error}", file.display()))
}

harness::scenarios![each_kind_has_a_fixture_and_each_fixture_a_snapshot];

fn main() -> ExitCode {
    let fixtures = Vec::from_iter(files_in("fixtures").into_iter().map(scenario_of));
    let all = [fixtures, scenarios(), init::scenarios(), linker::scenarios()];
    harness::main(all.into_iter().flatten().collect())
}

fn scenario_of(file: PathBuf) -> Scenario {
    let steps = read(Path::new("fixtures").join(&file));
    let compiles = steps.lines().any(|step| step.starts_with("compile "));
    let needs: &[Need] = if compiles { &[Need::Secilc] } else { &[Need::Libsepol] };
    let name = format!("fixtures::{}", file.with_extension("").display());
    Scenario::new(&name, needs, move || assert_gives_its_snapshot(&file, &steps))
}

fn assert_gives_its_snapshot(file: &Path, steps: &str) {
    fixture::write("root/system/etc/selinux/plat_sepolicy.cil", read("../../../tests/phone.cil"));
    fixture::play(&read("phone.txt"));
    let transcript = fixture::play(steps);
    let snapshot = Path::new(HERE).join("snapshots").join(file);
    let expected = Data::read_from(&snapshot, Some(DataFormat::Text)).raw();
    Assert::new().action_env("SNAPSHOTS").eq(transcript, expected);
}

fn each_kind_has_a_fixture_and_each_fixture_a_snapshot() {
    assert_eq!(files_in("snapshots"), files_in("fixtures"));
    Kind::ALL.iter().copied().for_each(assert_has_its_fixture);
}

fn assert_has_its_fixture(kind: Kind) {
    let name = serde_json::to_value(kind).unwrap();
    let snapshot = read(format!("snapshots/{}.txt", name.as_str().unwrap()));
    let expected = match kind.check() {
        Some(check) => format!(r#""check":"{check}""#),
        None => format!(r#""cause":{}"#, serde_json::to_string(&kind.cause()).unwrap()),
    };
    assert!(snapshot.contains(&expected), "the snapshot of {name} has no {expected}");
}
