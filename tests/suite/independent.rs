//! Programs that others wrote, unmodified, from crates.io.

use crate::vintf::{hal, manifest, DEVICE_MANIFEST};
use black_box::process::*;

scenarios![
    rsb_service_uses_our_daemon: Rsbinder,
    an_rsbinder_service_starts_serves_and_leaves: Rsbinder,
    svcmgr_uses_rsb_hub: Rsbinder,
];

fn rsb_service_uses_our_daemon() {
    let inet = r#"<transport ip="10.0.0.1" port="99">inet</transport>"#;
    write(DEVICE_MANIFEST, manifest("device", &hal("", "IFoo/net", inet)));
    for arguments in ["", "--android 16", "--android 17"] {
        let _daemon = daemon(&format!("--root root {arguments}"));
        let service = echo_service("echo");
        assert_eq!(run("rsb_service list").exits(0).out, "echo\nmanager\n");
        run("rsb_service check echo").exits(0);
        assert_ne!(run("rsb_service check other").code, 0);
        run("rsb_service info").exits(0).says(&service.pid().to_string());
        run("rsb_service dump echo").exits(0).says("echoed");
        run("rsb_service declared a.b.IFoo/net").exits(0);
        run("rsb_service instances a.b.IFoo").exits(0).says("net");
        run("rsb_service connection a.b.IFoo/net").exits(0).says("10.0.0.1");
    }
}

fn an_rsbinder_service_starts_serves_and_leaves() {
    write_program("./start", r#"rsbinder-client serve "$1"; echo "exit $?" >>ended"#);
    let daemon = daemon("--start-command ./start");
    assert_eq!(run("rsbinder-client call adder").exits(0).out, "2 + 3 = 5\n");
    let by_hand = run("svcmgr --json call adder 1 i32 20 i32 22 --reply i32").exits(0);
    assert_eq!(by_hand.json()["values"][0], 42);
    until("it unregisters and exits", || !read("ended").is_empty());
    assert_eq!(read("ended"), "exit 0\n");
    crate::diagnosis::finding("adder", "unregistered");
    run("rsbinder-client call adder").exits(0);
    assert!(!daemon.log().contains("malformed"));
}

fn svcmgr_uses_rsb_hub() {
    until("an earlier manager has gone", || {
        run("svcmgr doctor").out.contains("no service manager")
    });
    let _hub = Running::start("rsb_hub --insecure-allow-all");
    run("svcmgr wait manager").exits(0);
    let watch = Running::start("svcmgr watch").once_it_says("only added and removed");
    let service = echo_service("echo");
    assert_eq!(run("svcmgr --json list echo").exits(0).json()[0]["pid"], service.pid().as_raw());
    run("svcmgr call echo 1 s16 hello --reply s16").exits(0).says("hello");
    run("svcmgr info echo && svcmgr ping echo && svcmgr dump echo").exits(0);
    let report = run("svcmgr --json doctor").exits(0).json();
    assert_eq!((&report["android"], &report["our_daemon"]), (&"16".into(), &false.into()));
    run("svcmgr why ecko").exits(1).says("did you mean echo").says("servicemanager");
    run("svcmgr stats").exits(2).says("servicemanager");
    watch.await_line("echo");
}
