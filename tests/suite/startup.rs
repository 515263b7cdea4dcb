//! Starting, and each way of failing to.

use crate::SPARES;
use black_box::client::Client;
use black_box::process::*;
use black_box::{raw, sys};
use std::os::unix::net::UnixDatagram;
use std::os::unix::process::CommandExt;

scenarios![
    a_wrong_path_is_explained,
    a_closed_device_is_explained: Root,
    another_protocol_version_is_explained,
    a_second_manager_is_explained,
    a_remembered_uid_is_explained: Root,
    selinux_is_required_only_on_request,
    the_legacy_vendor_daemon_sleeps_without_a_device,
    readiness_is_announced_once_handle_zero_is_held,
];

fn a_wrong_path_is_explained() {
    run("servicemanager /dev/no-binder").exits(10).says("does not exist").says("modprobe");
    run("servicemanager /dev").exits(11).says("is a directory");
    run("touch file; servicemanager file").exits(11).says("not a Binder device");
    run("servicemanager /dev/null").exits(11).says("not a Binder device");
    run("servicemanager --android 4").exits(2).says("15-qpr1");
    run("servicemanager /dev/binder /dev/vndbinder").exits(2);
}

fn a_closed_device_is_explained() {
    run("touch closed; chmod 600 closed").exits(0);
    finish(shell("servicemanager closed").uid(1000)).exits(12).says("chmod 666");
}

/// No kernel with protocol 7 is at hand, so the version query is made to leave 0 as its answer.
pub fn with_another_protocol(act: impl FnOnce()) {
    fork(|| {
        sys::fake_syscall(libc::SYS_ioctl, Some(raw::VERSION), 0);
        act()
    })
    .join()
}

fn another_protocol_version_is_explained() {
    with_another_protocol(|| _ = run("servicemanager").exits(13).says("this program speaks 8"));
}

fn a_second_manager_is_explained() {
    let _first = daemon("");
    run("servicemanager").exits(14).says("another service manager is running");
    Client::new("16").ping();
}

fn a_remembered_uid_is_explained() {
    drop(daemon(SPARES[2]));
    let mut other_user = shell(&format!("servicemanager {}", SPARES[2]));
    finish(other_user.uid(1000)).exits(15).says("uid other than 1000");
}

fn selinux_is_required_only_on_request() {
    run("servicemanager --selinux require").exits(16).says("no selinuxfs");
    daemon("").await_line("SELinux is off, because no selinuxfs");
}

fn the_legacy_vendor_daemon_sleeps_without_a_device() {
    let mut vendor = Running::start("servicemanager --vendor --android 10 /dev/no-binder");
    vendor.await_line("sleeping for ever");
    run("servicemanager --vendor --android 11 /dev/no-binder").exits(10);
    assert!(vendor.child.try_wait().unwrap().is_none());
}

fn readiness_is_announced_once_handle_zero_is_held() {
    let socket = UnixDatagram::bind("notify").unwrap();
    let mut message = [0; 64];
    let _daemon = Running::start("env NOTIFY_SOCKET=notify servicemanager");
    let length = socket.recv(&mut message).unwrap();
    assert_eq!(&message[..length], b"READY=1");
    Client::new("16").ping();
    run("NOTIFY_SOCKET=notify servicemanager").exits(14);
    socket.set_nonblocking(true).unwrap();
    assert!(socket.recv(&mut message).is_err());
}
