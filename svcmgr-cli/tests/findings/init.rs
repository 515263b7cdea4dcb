//! Which services init keeps of the files that `make test-init` gives it. Each expected answer is
//! what an image's own init has said.

use crate::fixture;
use android_image::init::Scripts;
use android_image::Image;
use binder_ipc::Release::{self, *};
use std::collections::BTreeSet;
use std::process::Command;

harness::scenarios![the_model_keeps_what_each_release_keeps,];

const MISTAKES: &str = include_str!("../../../tests/android/mistakes");
const ALWAYS_KEPT: &str = "lab@1.0:a-b=/x lab_after=/x lab_after_mark=/x lab_bad_option=/x \
    lab_before_nul=/x lab_before_quote=/x lab_commented_quote=/x lab_continued=/x \
    lab_continued_comment=/x lab_crlf=/x lab_imported=/x lab_importer=/x lab_no_end=/x \
    lab_other_ending=/x lab_taken=/x";

/// Each service's name and its program.
fn kept(release: Release, properties: &str) -> BTreeSet<String> {
    let root = tempfile::tempdir().unwrap();
    let write = |file: &str, bytes: &[u8]| {
        fixture::write(root.path().join(file).to_str().unwrap(), bytes);
    };
    let lines = MISTAKES.lines().filter(|line| !line.starts_with('#'));
    for (file, text) in lines.map(|line| line.split_once(' ').unwrap()) {
        write(file, &Command::new("printf").args(["%b", text]).output().unwrap().stdout);
    }
    write("system/etc/init/hw/init.rc", b"");
    write("vendor/build.prop", properties.as_bytes());
    let link = root.path().join("vendor/etc/init/lab_linked.rc");
    std::os::unix::fs::symlink("../lab_linked.rc", link).unwrap();
    let services = Scripts::as_of(&Image::at(root.path()), release).services;
    services.iter().map(|it| format!("{}={}", it.name, it.program)).collect()
}

fn the_model_keeps_what_each_release_keeps() {
    const OLD: &str = "lab_critical=/x lab_overridden=/y lab_odm_or_vendor=/y lab_by_odm=/y";
    const NEW: &str = "lab_overridden=/x lab_odm_or_vendor=/x lab_by_odm=/y";
    for (release, properties, more) in [
        (V10, "", [OLD, "lab_no_user=/x"]),
        (V15, "ro.vendor.api_level=202404", [NEW, "lab_no_user=/x"]),
        (V15, "ro.vendor.api_level=202504", [NEW, ""]),
    ] {
        let words = [ALWAYS_KEPT].into_iter().chain(more).flat_map(str::split_whitespace);
        assert_eq!(kept(release, properties), words.map(String::from).collect(), "{release}");
    }
}
