//! Android 5 to 10, byte for byte.

use black_box::client::{Client, Reply, LEGACY};
use black_box::parcel::{data, BINDER, WEAK_BINDER};
use black_box::process::daemon;
use black_box::raw::{self, Event};

scenarios![
    wire_bytes,
    one_daemon_serves_every_legacy_release_and_android_16,
    list_order_and_priorities,
    adding_again_replaces_the_flags_too,
    the_longest_names_can_be_listed,
    names_that_could_pass_for_another_are_refused,
    malformed_requests_get_status_minus_one,
    one_way_calls_get_no_reply,
    every_buffer_is_freed,
];

const REFUSED: Reply = Reply::Status(-1);

fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

fn wire_bytes() {
    for release in LEGACY {
        let _daemon = daemon(&format!("--android {}", release.0));
        let mut server = Client::new(release.0);
        let mut client = Client::new(release.0);
        client.ping();
        let priority = if release.1 >= 90 { data().i32(8) } else { data() };
        let add = server.token().str("ab").local(0x10).i32(0).then(&priority);
        assert_eq!(server.transact(0, 3, 0, &add).data().bytes, hex("00000000"));
        for code in [1, 2] {
            let hit = client.transact(0, code, 0, &client.token().str("ab")).data();
            assert_eq!(hit.bytes, hex("852a6873 7f010000 0100000000000000 0000000000000000"));
            assert_eq!(hit.offsets, [0]);
            let miss = client.transact(0, code, 0, &client.token().str("cd").i32(7));
            assert_eq!(miss, Reply::Data(data().raw(&hex("00000000"))));
        }
        let list = |client: &Client, index| client.token().i32(index).i32(15);
        let first = client.transact(0, 4, 0, &list(&client, 0)).data();
        assert_eq!(first.bytes, hex("02000000 6100 6200 0000 0000"));
        for index in [1, -1] {
            assert_eq!(client.transact(0, 4, 0, &list(&client, index)), REFUSED);
        }
        assert_eq!(server.find("ab"), Some((BINDER, 0x10)));
    }
}

fn one_daemon_serves_every_legacy_release_and_android_16() {
    let _daemon = daemon("");
    let releases = ["5", "6", "7", "8", "9", "10", "16"];
    let mut clients = releases.map(Client::new);
    for client in &mut clients {
        assert_eq!(client.add(&format!("from.{}", client.release.0), 0x10), 0);
    }
    for client in &mut clients {
        assert!(releases.iter().all(|release| client.has(&format!("from.{release}"))));
        assert_eq!(client.list().len(), releases.len() + usize::from(client.release.is_aidl()));
    }
}

fn list_order_and_priorities() {
    for release in ["9", "10"] {
        let _daemon = daemon(&format!("--android {release}"));
        let mut client = Client::new(release);
        for (name, priority) in [("m", 1), ("z", 8), ("none", 0), ("a", 4 | 16), ("z", 8)] {
            assert_eq!(client.add_with(name, &client.local(0x10), false, priority), 0);
        }
        assert_eq!(client.list(), ["a", "z", "m"]);
        assert_eq!(client.list_with(1 | 4), ["a", "m"]);
        assert_eq!(client.list_with(16), ["a"]);
        assert!(client.list_with(2).is_empty() && client.has("none"));
        // A missing mask reads as 0.
        assert_eq!(client.call("listServices", data().i32(0)), REFUSED);
    }
}

fn adding_again_replaces_the_flags_too() {
    let _daemon = daemon("--android 10");
    let mut client = Client::new("10");
    assert_eq!(client.add_with("a", &client.local(0x10), false, 1), 0);
    assert_eq!(client.add_with("a", &client.local(0x20), false, 2), 0);
    assert_eq!(client.find("a"), Some((BINDER, 0x20)));
    assert_eq!((client.list_with(1).len(), client.list_with(2).len()), (0, 1));
}

fn the_longest_names_can_be_listed() {
    let _daemon = daemon("--android 8");
    let mut client = Client::new("8");
    let longest = "n".repeat(127);
    assert_eq!([&longest, "", &"n".repeat(128)].map(|name| client.add(name, 0x10)), [0, -1, -1]);
    assert_eq!(client.list(), [longest]);
    assert!(!client.has(&"n".repeat(128)));
}

fn names_that_could_pass_for_another_are_refused() {
    let _daemon = daemon("--android 10");
    let mut client = Client::new("10");
    assert_eq!(client.add("wifi", 0x10), 0);
    // The second is "wifi" when each unit is cut to 8 bits.
    for name in ["wifi\0x", "\u{177}ifi", "wi\nfi", "*"] {
        assert_eq!(client.add(name, 0x20), -1, "{name:?}");
        assert!(!client.has(name), "{name:?}");
    }
    assert_eq!(client.add("vendor.qti@1.0::IFoo/default", 0x20), 0);
}

fn malformed_requests_get_status_minus_one() {
    let daemon = daemon("--android 10");
    let mut client = Client::new("10");
    let token = client.token();
    let named = || token.clone().str("a");
    for (code, parcel) in [
        (2, data()),
        (2, client.token_for("android.os.IServiceManagex").str("a")),
        (2, token.clone()),
        (2, token.clone().i32(-1)),
        (2, token.clone().i32(i32::MAX).i32(0)),
        (2, token.clone().i32(1).raw(b"a\0b\0")),
        (3, named()),
        (3, named().u32(BINDER).words(&[0; 7])),
        (3, named().raw(&data().handle(1).bytes).words(&[0, 8])),
        (3, named().object(WEAK_BINDER, 0).u64(0x30).u64(0).words(&[0, 8])),
        (0, named()),
        (5, named()),
        (raw::INTERFACE, data()),
        (raw::DUMP, data()),
    ] {
        assert_eq!(client.transact(0, code, 0, &parcel), REFUSED, "{code} {parcel:?}");
    }
    assert!(client.list().is_empty());
    daemon.await_line(&format!("malformed call 2 from pid {}", std::process::id()));
}

fn one_way_calls_get_no_reply() {
    let _daemon = daemon("--android 5");
    let mut client = Client::new("5");
    for (code, parcel) in [(3, client.token().str("a").local(0x10).i32(0)), (9, data())] {
        client.transact(0, code, raw::ONE_WAY, &parcel);
    }
    assert!(client.has("a"));
    assert_eq!(client.events(), Vec::<Event>::new());
}

fn every_buffer_is_freed() {
    let _daemon = daemon("--android 10");
    let mut client = Client::new("10");
    // An empty call takes 8 bytes, so these would fill the 128 KiB.
    (0..17_000).for_each(|_| client.ping());
    for (code, flags) in [(2, 0), (2, raw::ONE_WAY), (9, 0), (9, raw::ONE_WAY)] {
        client.transact(0, code, flags, &client.token().str("a"));
        client.ping();
    }
    let whole = |size| data().raw(&vec![0; size]);
    assert_eq!(client.transact(0, raw::PING, 0, &whole(128 << 10)), Reply::Data(data()));
    assert_eq!(client.transact(0, raw::PING, 0, &whole((128 << 10) + 1)), Reply::Failed);
}
