//! The whole output of `why` and `lint`, as text and as JSON, for each file in `fixtures/`. It must
//! equal the file of that name in `snapshots/`. `SNAPSHOTS=overwrite` writes those anew.

mod elf;
mod fixture;
mod init;
mod linker;
mod staged_daemon;

use snapbox::data::DataFormat;
use snapbox::{Assert, Data, IntoData};
use std::path::{Path, PathBuf};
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

/// This is one test, because each fixture runs in a directory of its own, and a process has one.
#[test]
fn each_fixture_gives_its_snapshot() {
    let assert = Assert::new().action_env("SNAPSHOTS");
    let mut differences = Vec::new();
    for name in files_in("fixtures") {
        let directory = tempfile::tempdir().unwrap();
        std::env::set_current_dir(&directory).unwrap();
        fixture::write(
            "root/system/etc/selinux/plat_sepolicy.cil",
            read("../../../tests/phone.cil"),
        );
        fixture::play(&read("phone.txt"));
        let transcript = fixture::play(&read(Path::new("fixtures").join(&name)));
        let snapshot = Path::new(HERE).join("snapshots").join(&name);
        let expected = Data::read_from(&snapshot, Some(DataFormat::Text)).raw();
        let outcome = assert.try_eq(Some(&name.display()), transcript.into_data(), expected);
        differences.extend(outcome.err().map(|difference| difference.to_string()));
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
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
