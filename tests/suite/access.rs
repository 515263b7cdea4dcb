//! The uid rules.

use crate::SPARES;
use black_box::client::{Client, AIDL, LEGACY, SECURITY};
use black_box::parcel::{data, BINDER};
use black_box::process::{daemon, shell, until, Running};
use std::os::unix::process::CommandExt;

scenarios![
    apps_of_any_user_may_not_add: Root,
    isolated_callers_find_only_what_allows_them: Root,
    isolated_callers_cannot_get_a_binder_by_listening: Root,
    from_17_isolated_listeners_hear_of_what_allows_them: Root,
    only_its_uid_or_root_takes_over_a_live_name: Root,
    the_daemons_own_uid_is_never_an_app: Root,
    apps_may_not_inspect: Root,
];

fn apps_of_any_user_may_not_add() {
    for release in LEGACY.into_iter().chain(AIDL) {
        let _daemon = daemon(&format!("--android {}", release.0));
        let mut client = Client::new(release.0);
        for (uid, is_allowed) in
            [(9999, true), (10_000, false), (99_000, false), (1_001_000, true), (1_010_000, false)]
        {
            client.uid = Some(uid);
            let expected = if is_allowed { 0 } else { SECURITY };
            assert_eq!(client.add(&format!("by.{uid}"), 0x10), expected, "{release:?} {uid}");
        }
        client.uid = None;
        assert!(!client.has("by.10000"));
    }
}

fn isolated_callers_find_only_what_allows_them() {
    for release in LEGACY.into_iter().chain(AIDL) {
        let _daemon = daemon(&format!("--android {}", release.0));
        let mut client = Client::new(release.0);
        assert_eq!(client.add_with("open", &client.local(0x10), true, 8), 0);
        assert_eq!(client.add_with("closed", &client.local(0x10), true, 8), 0);
        assert_eq!(client.add("closed", 0x10), 0);
        for (uid, is_isolated) in [
            (89_999, false),
            (90_000, release.1 >= 100),
            (99_000, true),
            (1_099_999, true),
            (100_000, false),
        ] {
            client.uid = Some(uid);
            assert_eq!(
                [client.has("open"), client.has("closed")],
                [true, !is_isolated],
                "{release:?} {uid}"
            );
        }
    }
}

fn isolated_callers_cannot_get_a_binder_by_listening() {
    for release in ["11", "16"] {
        let _daemon = daemon(&format!("--android {release}"));
        let mut server = Client::new(release);
        let mut isolated = Client::with_uid(release, 99_000);
        assert_eq!(isolated.listen("a", 0x50), SECURITY);
        assert_eq!(server.add("a", 0x10), 0);
        assert_eq!(isolated.callbacks(), []);
    }
}

fn from_17_isolated_listeners_hear_of_what_allows_them() {
    let _daemon = daemon("--android 17");
    let mut server = Client::new("17");
    let mut isolated = Client::with_uid("17", 99_000);
    let mut add = |name, is_open| server.add_with(name, &server.local(0x10), is_open, 8);
    assert_eq!([add("open", true), add("closed", false)], [0, 0]);
    for (name, calls) in [("open", 1), ("closed", 0), ("later", 0)] {
        assert_eq!(isolated.listen(name, 0x50), 0);
        assert_eq!(isolated.callbacks().len(), calls, "{name}");
    }
    for (name, is_open) in [("later", false), ("later", true), ("open", false), ("closed", true)] {
        assert_eq!(add(name, is_open), 0);
        assert_eq!(isolated.callbacks().len(), usize::from(is_open), "{name} {is_open}");
    }
}

fn only_its_uid_or_root_takes_over_a_live_name() {
    let daemon = daemon("");
    let [mut owner, mut other, mut root] = [1000, 1001, 0].map(|uid| Client::with_uid("16", uid));
    assert_eq!(
        [owner.add("a", 0x10), other.add("a", 0x10), owner.add("a", 0x20)],
        [0, SECURITY, 0]
    );
    assert_eq!(Client::with_uid("10", 1001).add("a", 0x10), -1);
    assert_eq!(owner.find("a"), Some((BINDER, 0x20)));
    daemon.await_line("refused add name=a");
    assert_eq!(root.add("a", 0x10), 0);
    drop(root);
    until("the name is free", || other.add("a", 0x10) == 0);
}

fn the_daemons_own_uid_is_never_an_app() {
    let mut command = shell(&format!("exec servicemanager {}", SPARES[1]));
    let _daemon = Running::spawn(command.uid(99_500)).once_it_says("serving");
    let mut client = Client::on(SPARES[1], "16", 1 << 20);
    client.uid = Some(99_500);
    assert_eq!(client.add("a", 0x10), 0);
    assert!(client.has("a"));
    client.uid = Some(99_501);
    assert!(!client.has("a"));
}

fn apps_may_not_inspect() {
    let _daemon = daemon("");
    for (uid, expected) in [(2000, 0), (10_000, SECURITY), (99_000, SECURITY)] {
        let summary = data().words(&[1, 1]);
        let reply =
            Client::with_uid("16", uid).transact(0, u32::from_be_bytes(*b"_SMI"), 0, &summary);
        assert_eq!(reply.exception(), expected, "{uid}");
    }
}
