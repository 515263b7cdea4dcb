//! VINTF, as clients see it.

use crate::aidl::{null_binder, pinned, without_null_flags};
use black_box::client::*;
use black_box::parcel::{data, Data};
use black_box::process::{daemon, until, write};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};
use std::time::Instant;

scenarios![
    every_query_in_every_release,
    a_stable_binder_must_be_declared,
    accessors_stand_in_for_their_instances,
    an_apex_that_appears_is_read,
    early_boot_reads_the_apexes_that_are_mounted,
    a_bad_manifest_is_reported_and_tried_again,
    a_void_manifest_is_not_read_for_each_query,
];

pub const DEVICE_MANIFEST: &str = "root/vendor/etc/vintf/manifest.xml";

pub fn manifest(kind: &str, hals: &str) -> String {
    format!("<manifest version=\"8.0\" type=\"{kind}\">\n{hals}\n</manifest>\n")
}

pub fn hal(attributes: &str, instance: &str, more: &str) -> String {
    format!(
        "<hal format=\"aidl\" {attributes}><name>a.b</name><fqname>{instance}</fqname>{more}</hal>"
    )
}

pub fn is_declared(client: &mut Client, name: &str) -> bool {
    client.call("isDeclared", data().str(name)).data() == data().words(&[0, 1])
}

fn every_query_in_every_release() {
    let inet = r#"<transport ip="10.0.0.1" port="99">inet</transport>"#;
    let hals = hal(r#"updatable-via-apex="com.x""#, "IFoo/z", "") + &hal("", "INet/default", inet);
    write(DEVICE_MANIFEST, manifest("device", &hals));
    write("root/system/etc/vintf/manifest.xml", manifest("framework", &hal("", "IFoo/a", "")));
    let address = data().str("10.0.0.1").i32(99);
    let connection = data().i32(1).u32(4 + address.bytes.len() as u32).then(&address);
    for release in AIDL {
        let (_daemon, mut client) = pinned(release, "--root root");
        let answers: [(&str, &str, Data); 11] = [
            ("isDeclared", "a.b.IFoo/z", data().i32(1)),
            ("isDeclared", "a.b.IFoo/a", data().i32(1)),
            ("isDeclared", "a.b.IFoo/default", data().i32(0)),
            ("getDeclaredInstances", "a.b.IFoo", data().i32(2).str("z").str("a")),
            ("getDeclaredInstances", "a.b.IBar", data().i32(0)),
            ("updatableViaApex", "a.b.IFoo/z", data().str("com.x")),
            ("updatableViaApex", "a.b.IFoo/a", data().i32(-1)),
            ("getUpdatableNames", "com.x", data().i32(1).str("a.b.IFoo/z")),
            ("getUpdatableNames", "com.y", data().i32(0)),
            ("getConnectionInfo", "a.b.INet/default", connection.clone()),
            ("getConnectionInfo", "a.b.IFoo/z", data().i32(0)),
        ];
        for (method, name, answer) in answers.iter().filter(|it| release.code(it.0).is_some()) {
            let reply = client.call(method, data().str(name));
            assert_eq!(
                reply,
                Reply::Data(data().i32(0).then(answer)),
                "{release:?} {method} {name}"
            );
        }
    }
}

fn a_stable_binder_must_be_declared() {
    write(DEVICE_MANIFEST, manifest("device", &hal("", "IFoo/default", "")));
    for release in AIDL {
        let (_daemon, mut client) = pinned(release, "--root root");
        let stable = data().local(0x10).then(&release.stability(0x3f));
        let names = ["a.b.IFoo/default", "a.b.IFoo/other", "plain"];
        let results = names.map(|name| client.add_with(name, &stable, false, 8));
        assert_eq!(results, [0, ILLEGAL_ARGUMENT, ILLEGAL_ARGUMENT]);
        assert_eq!(client.add("a.b.IFoo/other", 0x20), 0);
    }
}

fn accessors_stand_in_for_their_instances() {
    write(DEVICE_MANIFEST, manifest("device", &hal("", "IFoo/vm", "<accessor>door</accessor>")));
    for release in ["15-qpr1", "15-qpr2", "16"].map(Release::named) {
        let (_daemon, mut client) = pinned(release, "--root root");
        let mut get = |method| without_null_flags(client.call(method, data().str("a.b.IFoo/vm")));
        assert_eq!(get("getService2"), data().words(&[0, 1, 1]).then(&null_binder(release)));
        let mut server = Client::new(release.0);
        assert_eq!(server.add("door", 0x10), 0);
        assert_eq!(get("getService2"), data().words(&[0, 1, 1]).then(&server.remote(1)));
        assert_eq!(get("getService"), data().i32(0).then(&null_binder(release)));
    }
}

fn an_apex_that_appears_is_read() {
    write(DEVICE_MANIFEST, manifest("device", ""));
    let _daemon = daemon("--root root");
    let mut client = Client::new("16");
    assert!(!is_declared(&mut client, "a.b.IFoo/default"));
    write("root/apex/com.x/etc/vintf/x.xml", manifest("device", &hal("", "IFoo/default", "")));
    let apex = r#"<apex-info moduleName="com.x" preinstalledModulePath="/vendor/apex/x.apex"
        isActive="true" partition="VENDOR"/>"#;
    write("root/apex/apex-info-list.xml", format!("<apex-info-list>{apex}</apex-info-list>"));
    assert!(is_declared(&mut client, "a.b.IFoo/default"));
    let owner = client.call("updatableViaApex", data().str("a.b.IFoo/default"));
    assert_eq!(owner.data(), data().i32(0).str("com.x"));
}

fn early_boot_reads_the_apexes_that_are_mounted() {
    write(DEVICE_MANIFEST, manifest("device", ""));
    let list = r#"<apex-info-list><apex-info moduleName="x" isActive="true" partition="VENDOR"/></apex-info-list>"#;
    for directory in ["apex", "bootstrap-apex"] {
        let entry = hal("", &format!("IFoo/{directory}"), "");
        write(format!("root/{directory}/x/etc/vintf/x.xml"), manifest("device", &entry));
        write(format!("root/{directory}/apex-info-list.xml"), list);
    }
    for (ready, namespaces, directory) in [
        ("false", "", "bootstrap-apex"),
        ("false", "2", "bootstrap-apex"),
        ("false", "1", "apex"),
        ("true", "2", "apex"),
        ("1", "2", "apex"),
    ] {
        let properties = format!("apex.all.ready={ready}\nro.init.mnt_ns.count={namespaces}");
        write("root/system/build.prop", &properties);
        let _daemon = daemon("--android 17 --root root");
        let instances = Client::new("17").call("getDeclaredInstances", data().str("a.b.IFoo"));
        assert_eq!(instances.data(), data().words(&[0, 1]).str(directory), "{properties}");
    }
}

fn a_bad_manifest_is_reported_and_tried_again() {
    write(DEVICE_MANIFEST, manifest("device", &hal("", "IFoo/default", "")));
    let fragment = "root/vendor/etc/vintf/manifest/bad.xml";
    write(fragment, manifest("device", "<hal format=\"aidl\">\n</hol>"));
    let daemon = daemon("--root root");
    let mut client = Client::new("16");
    assert!(!is_declared(&mut client, "a.b.IFoo/default"));
    daemon.await_line("bad.xml:3");
    write(fragment, manifest("device", ""));
    until("the mended manifest is read", || is_declared(&mut client, "a.b.IFoo/default"));
}

fn a_void_manifest_is_not_read_for_each_query() {
    write(DEVICE_MANIFEST, manifest("device", &hal("", "IFoo/default", "")));
    write("root/vendor/etc/vintf/manifest/bad.xml", "<manifest");
    let opens = Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC).unwrap();
    opens.add_watch(DEVICE_MANIFEST, AddWatchFlags::IN_OPEN).unwrap();
    let start = Instant::now();
    let _daemon = daemon("--root root");
    let mut client = Client::new("16");
    let mut readings = 0;
    for _ in 0..200 {
        assert!(!is_declared(&mut client, "a.b.IFoo/default"));
        readings += u64::from(opens.read_events().is_ok());
    }
    // One at first use, and then one a second at most, however slow the machine is.
    let most = 1 + start.elapsed().as_secs();
    assert!((1..=most).contains(&readings), "{readings} readings, of {most} at most");
}
