//! Real configuration files from AOSP, read by the product and by a far simpler method.

use black_box::process::{read, run, write};
use std::collections::BTreeSet;
use std::path::PathBuf;

scenarios![every_contexts_file_labels_its_names: Samples, every_manifest_declares_its_instances: Samples];

fn files(directory: &str) -> Vec<PathBuf> {
    let directory = PathBuf::from(std::env::var_os("SAMPLES").unwrap()).join(directory);
    let files = Vec::from_iter(directory.read_dir().unwrap().map(|entry| entry.unwrap().path()));
    assert!(!files.is_empty());
    files
}

/// The file as it is, and as another editor might have saved it.
fn variants(text: &str) -> [String; 2] {
    [text.into(), format!("\u{feff}{}", text.replace('\n', "\r\n"))]
}

fn every_contexts_file_labels_its_names() {
    for text in files("service_contexts").iter().flat_map(|file| variants(&read(file))) {
        write("./sample", &text);
        let entry = |(index, line): (usize, &str)| {
            let mut fields =
                line.split('#').next()?.trim_start_matches('\u{feff}').split_whitespace();
            Some((index + 1, fields.next()?.to_owned(), fields.next()?.to_owned()))
        };
        let entries = Vec::from_iter(text.lines().enumerate().filter_map(entry));
        for (line, name, context) in entries.iter().rev().step_by(9) {
            let found = run(&format!("svcmgr --json label '{name}' --service-contexts sample"))
                .exits((name == "*").into())
                .json();
            assert_eq!(
                (&found["label"]["context"], &found["label"]["line"]),
                (&context.as_str().into(), &(*line).into())
            );
        }
    }
}

fn between<'a>(text: &'a str, open: &'a str, close: &'a str) -> impl Iterator<Item = &'a str> {
    text.split(open).skip(1).filter_map(move |rest| Some(rest.split_once(close)?.0.trim()))
}

fn aidl_instances(manifest: &str) -> BTreeSet<String> {
    let uncommented = |part: &str| part.split_once("-->").map_or(part, |it| it.1).to_owned();
    let manifest: String = manifest.split("<!--").map(uncommented).collect();
    let mut instances = BTreeSet::new();
    for hal in between(&manifest, "<hal", "</hal>").filter(|hal| hal.contains("format=\"aidl\"")) {
        let package = between(hal, "<name>", "</name>").next().unwrap();
        instances.extend(between(hal, "<fqname>", "</fqname>").map(|it| format!("{package}.{it}")));
        for interface in between(hal, "<interface>", "</interface>") {
            let name = between(interface, "<name>", "</name>").next().unwrap();
            let full_name = |instance| format!("{package}.{name}/{instance}");
            instances.extend(between(interface, "<instance>", "</instance>").map(full_name));
        }
    }
    instances
}

fn every_manifest_declares_its_instances() {
    for file in [files("vintf/cuttlefish"), files("vintf/fragments")].concat() {
        let expected = aidl_instances(&read(&file));
        let has_hidl = read(&file).contains("<transport");
        for text in variants(&read(&file)) {
            write("./sample", text);
            let found = run("svcmgr --json declared --manifest sample")
                .exits((expected.is_empty() && !has_hidl).into())
                .json();
            let name = |it: &serde_json::Value| it["name"].as_str().unwrap().to_owned();
            let names =
                BTreeSet::from_iter(found["instances"].as_array().unwrap().iter().map(name));
            assert_eq!(names, expected, "{}", file.display());
        }
    }
}
