//! `svcmgr` does not depend on the daemon, so it carries a copy of the daemon's man page.

use clap::CommandFactory;

const COPY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../svcmgr-cli/servicemanager.1");

#[test]
fn the_daemon_s_man_page_is_current() {
    let fresh = tempfile::tempdir().unwrap();
    clap_mangen::generate_to(servicemanager::Options::command(), &fresh).unwrap();
    let fresh = std::fs::read_to_string(fresh.path().join("servicemanager.1")).unwrap();
    if std::env::var_os("RECORD").is_some() {
        std::fs::write(COPY, &fresh).unwrap();
    }
    let copy = std::fs::read_to_string(COPY).unwrap();
    assert_eq!(copy, fresh, "run this test with RECORD=1 to rewrite the copy");
}
