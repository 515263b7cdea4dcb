//! Services, listeners and callers that die.

use black_box::client::Client;
use black_box::parcel::data;
use black_box::process::{daemon, echo_service, until};
use black_box::raw;
use nix::sys::signal::Signal;

scenarios![
    a_killed_service_leaves_under_all_its_names,
    an_old_owners_death_spares_the_new_owner,
    a_binder_is_released_with_its_last_name,
    deaths_among_many_listeners_are_all_handled,
    a_caller_that_dies_mid_call_harms_nobody,
];

fn a_killed_service_leaves_under_all_its_names() {
    for release in ["8", "10", "16"] {
        let _daemon = daemon(&format!("--android {release}"));
        let service = echo_service("a b c");
        let _other = echo_service("other");
        let mut client = Client::new(release);
        assert!(client.has("b"));
        service.signal(Signal::SIGKILL);
        until("it is gone", || !client.has("b"));
        assert_eq!(
            Vec::from_iter(client.list().into_iter().filter(|it| it != "manager")),
            ["other"]
        );
    }
}

fn an_old_owners_death_spares_the_new_owner() {
    let _daemon = daemon("--android 10");
    let [mut old, mut new] = ["10"; 2].map(Client::new);
    assert_eq!([old.add("a", 0x10), old.add("alias", 0x10), new.add("a", 0x10)], [0; 3]);
    drop(old);
    until("the old owner is gone", || !new.has("alias"));
    assert_eq!(new.list(), ["a"]);
}

fn a_binder_is_released_with_its_last_name() {
    let _daemon = daemon("");
    let mut server = Client::new("16");
    for (name, ptr, released) in [
        ("a", 0x10, None),
        ("a", 0x10, None),
        ("b", 0x10, None),
        ("a", 0x20, None),
        ("b", 0x20, Some(0x10)),
    ] {
        assert_eq!(server.add(name, ptr), 0);
        server.ping();
        assert_eq!(server.released(), Vec::from_iter(released), "{name} {ptr:#x}");
    }
}

fn deaths_among_many_listeners_are_all_handled() {
    let _daemon = daemon("");
    let [mut doomed, mut survivor] = ["16"; 2].map(Client::new);
    for index in 0..50 {
        let name = format!("n{}", index % 7);
        assert_eq!(
            [doomed.listen(&name, 0x100 + 16 * (index % 5)), survivor.listen(&name, 0x50)],
            [0, 0]
        );
    }
    assert_eq!(doomed.add("marker", 0x100), 0);
    drop(doomed);
    until("only the survivor listens", || crate::hostile::limit_use("callbacks") == 7);
    assert_eq!(survivor.add("n3", 0x10), 0);
    assert_eq!(survivor.callbacks().len(), 1);
}

fn a_caller_that_dies_mid_call_harms_nobody() {
    let daemon = daemon("--android 10");
    daemon.signal(Signal::SIGSTOP);
    for _ in 0..20 {
        let caller = Client::new("10");
        let add = caller.token().str("a").local(0x10).words(&[0, 8]);
        caller.binder.write(&raw::transaction(raw::BC_TRANSACTION, 0, 3, 0, &add));
    }
    daemon.signal(Signal::SIGCONT);
    let mut client = Client::new("10");
    until("its service is gone", || client.list().is_empty());
    assert_eq!(client.call("checkService", data().str("a")).data(), data().i32(0));
}
