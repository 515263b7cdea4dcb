//! What only `svcmgr` and `binder-shim` need stays out of the daemon.

use std::process::Command;

fn has_tools(package: &str) -> bool {
    let output = Command::new(env!("CARGO"))
        .args(["tree", "--locked", "--edges=normal", "--prefix=none", "--format={lib} {f}"])
        .args(["--package", package])
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let tree = String::from_utf8(output.stdout).unwrap();
    let line = tree.lines().find(|line| line.starts_with("android_image")).unwrap();
    line.contains("tools")
}

#[test]
fn the_daemon_is_built_without_the_tools_of_android_image() {
    assert!(has_tools("svcmgr"));
    assert!(!has_tools("servicemanager"));
}
