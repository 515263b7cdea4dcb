//! Android 11 to 17, byte for byte.

use black_box::client::*;
use black_box::parcel::{data, Data, BINDER, HANDLE};
use black_box::process::{daemon, Running};
use black_box::raw::{self, ACCEPT_FDS};
use std::os::fd::AsRawFd;

scenarios![
    lookups_have_each_releases_shape,
    listings,
    registration_callbacks,
    malformed_requests,
    stability_words,
    meta_transactions_and_the_manager_node,
    vendor_and_recovery_headers,
    libbinder_for_linux_is_called_back_with_its_own_header,
    a_client_of_another_release_is_named_once,
];

pub fn pinned(release: Release, arguments: &str) -> (Running, Client) {
    (daemon(&format!("--android {} {arguments}", release.0)), Client::new(release.0))
}

pub fn null_binder(release: Release) -> Data {
    data().u32(BINDER).words(&[0; 5]).then(&release.stability(0))
}

/// The flags of a null binder vary between releases, and clients ignore them.
pub fn without_null_flags(reply: Reply) -> Data {
    let mut reply = reply.data();
    if let Some(at) = reply.bytes.chunks(4).position(|word| word == BINDER.to_le_bytes()) {
        reply.bytes[4 * at + 4..][..4].fill(0);
    }
    reply
}

fn lookups_have_each_releases_shape() {
    for release in AIDL {
        let (_daemon, mut server) = pinned(release, "");
        let mut client = Client::new(release.0);
        let add = data().str("a").then(&server.local(0x10)).words(&[0, 8]);
        assert_eq!(server.call("addService", add), Reply::Data(data().i32(0)));
        assert_eq!(server.add_with("lazy", &server.local(0x10), false, 8 | 1 << 30), 0);
        let methods = ["getService", "getService2", "checkService", "checkService2"];
        for method in methods.into_iter().filter(|method| release.code(method).is_some()) {
            let is_service =
                method.ends_with('2') || (method == "checkService" && release.1 / 10 == 15);
            let hit = client.remote(1);
            let miss = null_binder(release);
            for (name, binder, is_lazy) in [("a", &hit, 0), ("lazy", &hit, 1), ("b", &miss, 0)] {
                let expected = match release.1 {
                    151 if is_service => data().words(&[0, 1, 0]).then(binder),
                    152.. if is_service => {
                        data().words(&[0, 1, 0, 1, 36]).then(binder).i32(is_lazy)
                    }
                    _ => data().i32(0).then(binder),
                };
                let reply = without_null_flags(client.call(method, data().str(name)));
                assert_eq!(reply, expected, "{release:?} {method} {name}");
            }
        }
    }
}

fn listings() {
    for release in AIDL {
        let (daemon, mut client) = pinned(release, "");
        for (name, priority) in [("z", 1), ("B", 8), ("none", 0)] {
            assert_eq!(client.add_with(name, &client.local(0x10), false, priority), 0);
        }
        let all = data().words(&[0, 3]).str("B").str("manager").str("z");
        assert_eq!(client.call("listServices", data().i32(15)), Reply::Data(all));
        assert_eq!(client.list_with(1), ["z"]);
        if release.code("getServiceDebugInfo").is_some() {
            let own = std::process::id() as i32;
            let theirs = daemon.pid().as_raw();
            let entries = [("B", own), ("manager", theirs), ("none", own), ("z", own)];
            let expected = entries.iter().fold(data().words(&[0, 4]), |all, &(name, pid)| {
                let fields = data().str(name).i32(pid);
                all.i32(1).u32(4 + fields.bytes.len() as u32).then(&fields)
            });
            assert_eq!(client.call("getServiceDebugInfo", data()), Reply::Data(expected));
        }
    }
}

fn registration_callbacks() {
    for release in AIDL {
        let (_daemon, mut server) = pinned(release, "");
        let mut listener = Client::new(release.0);
        assert_eq!([listener.listen("a", 0x50), listener.listen("a", 0x50)], [0, 0]);
        assert_eq!(listener.listen("a b", 0x50), ILLEGAL_ARGUMENT);
        assert_eq!(listener.callbacks(), []);
        assert_eq!(server.add("a", 0x10), 0);
        let [call] = &listener.callbacks()[..] else { panic!("expected one callback") };
        assert_eq!((call.ptr, call.code, call.flags & raw::ONE_WAY), (0x50, 1, 1));
        let token = listener.token_for("android.os.IServiceCallback");
        assert_eq!(call.data, token.str("a").then(&listener.remote(1)), "{release:?}");

        assert_eq!(listener.listen("a", 0x60), 0);
        assert_eq!(listener.callbacks().len(), 1, "a late listener hears at once");
        assert_eq!(
            [listener.unlisten("a", 0x50), listener.unlisten("a", 0x50)],
            [0, ILLEGAL_STATE]
        );
        assert_eq!(server.add("a", 0x20), 0);
        assert_eq!(Vec::from_iter(listener.callbacks().iter().map(|call| call.ptr)), [0x60]);
        assert_eq!(server.find("a"), Some((BINDER, 0x20)));
    }
}

fn malformed_requests() {
    for release in AIDL {
        let (_daemon, mut client) = pinned(release, "");
        let check = release.code("checkService").unwrap();
        let last = release.code("tryUnregisterService");
        let wrong_descriptor = client.token_for("android.os.IOther").str("a");
        assert_eq!(client.transact(0, check, 0, &wrong_descriptor), Reply::Status(BAD_TYPE));
        let last = ["checkServiceAccess", "getServiceDebugInfo"]
            .iter()
            .find_map(|it| release.code(it))
            .or(last);
        let unknown = client.transact(0, last.unwrap() + 1, 0, &client.token());
        assert_eq!(unknown, Reply::Status(-74));
        for name in [data(), data().i32(-1), data().i32(9).i32(0), data().i32(1).raw(b"a\0b\0")] {
            assert_eq!(client.call("checkService", name).exception(), NULL_POINTER);
        }
        assert_eq!(client.add_with("a", &null_binder(release), false, 8), NULL_POINTER);
        let unlisted = data().raw(&client.remote(1).bytes);
        for (binder, status) in
            [(data(), BAD_TYPE), (unlisted, BAD_TYPE), (client.local(0x10), -61)]
        {
            assert_eq!(
                client.call("addService", data().str("a").then(&binder)),
                Reply::Status(status)
            );
        }
        assert_eq!(client.call("listServices", data()), Reply::Status(-61));
        let trailing = client.call("checkService", data().str("a").i32(0)).exception();
        assert_eq!(trailing, if release.1 >= 130 { BAD_PARCELABLE } else { 0 });
        for name in ["", "a b", "a@b", "é", "a\0", &"n".repeat(128)] {
            assert_eq!(client.add(name, 0x10), ILLEGAL_ARGUMENT, "{name:?}");
        }
        assert_eq!(client.list(), ["manager"]);
    }
}

fn stability_words() {
    for release in AIDL {
        let (_daemon, mut server) = pinned(release, "");
        let mut add = |ptr, word: Data| {
            server.call("addService", data().str("a").local(ptr).then(&word).words(&[0, 8]))
        };
        assert_eq!(add(0x10, release.stability(3)).exception(), 0);
        let other_layout = data().u32(if release.1 / 10 == 12 { 0x0c } else { 0x0c00_0001 });
        assert_eq!(add(0x10, release.stability(0x0c)), Reply::Status(BAD_TYPE), "a second level");
        for word in [release.stability(0), release.stability(5), other_layout] {
            assert_eq!(add(0x20, word), Reply::Status(BAD_TYPE), "{release:?}");
        }
        let found = Client::new(release.0).call("getService", data().str("a"));
        assert_eq!(found, Reply::Data(data().i32(0).handle(1).then(&release.stability(3))));
    }
}

fn meta_transactions_and_the_manager_node() {
    for release in ["11", "12", "16"].map(Release::named) {
        let (daemon, mut client) = pinned(release, "");
        let manager = client.get("manager");
        assert_ne!(manager, 0);
        for handle in [0, manager] {
            let mut meta =
                |code: &[u8; 4]| client.transact(handle, u32::from_be_bytes(*code), 0, &data());
            assert_eq!(meta(b"_PNG"), Reply::Data(data()));
            assert_eq!(meta(b"_SPR"), Reply::Data(data()));
            assert_eq!(meta(b"_NTF"), Reply::Data(data().str(DESCRIPTOR)));
            assert_eq!(meta(b"_PID"), Reply::Data(data().i32(daemon.pid().as_raw())));
            assert_eq!(without_null_flags(meta(b"_EXT")), null_binder(release));
            assert_eq!([meta(b"_RPC"), meta(b"_SRD"), meta(b"_ERD")], [-38; 3].map(Reply::Status));
        }
        let get = client.transact(manager, 1, ACCEPT_FDS, &client.token().str("manager"));
        assert_eq!(get.data().objects(), [(HANDLE, manager.into())]);

        let null = std::fs::File::open("/dev/null").unwrap();
        let with_fd = data().fd(null.as_raw_fd());
        assert_eq!(client.transact(0, raw::DUMP, 0, &with_fd.clone().i32(0)), Reply::Failed);
        let fds = data().then(&with_fd).then(&with_fd).then(&with_fd);
        let shell = fds.i32(1).str("help").then(&null_binder(release)).then(&client.local(0x70));
        assert_eq!(client.transact(manager, 0x5f43_4d44, 0, &shell), Reply::Data(data()));
        let [result] = &client.callbacks()[..] else { panic!("expected a result") };
        assert_eq!(
            result.data,
            client.token_for("com.android.internal.os.IResultReceiver").i32(-38)
        );
    }
}

fn vendor_and_recovery_headers() {
    std::os::unix::fs::symlink(
        black_box::process::run("which servicemanager").out.trim(),
        "vndservicemanager",
    )
    .unwrap();
    for (line, header) in [
        ("servicemanager --vendor", VNDR),
        ("./vndservicemanager", VNDR),
        ("servicemanager --recovery", RECO),
    ] {
        let _daemon =
            Running::start(&format!("{line} --android 14 /dev/vndbinder")).once_it_says("serving");
        let mut client = Client::on("/dev/vndbinder", "14", 1 << 20);
        assert_eq!(client.call("checkService", data().str("a")), Reply::Status(BAD_TYPE));
        client.header = header;
        let own_level = client.call("checkService", data().str("manager")).data().bytes[28];
        assert_eq!(own_level, if header == VNDR { 3 } else { 0x0c });
        let undeclared = client.add_with("a.IB/c", &data().local(0x10).u32(0x3f), false, 8);
        assert_eq!(undeclared, if header == VNDR { 0 } else { ILLEGAL_ARGUMENT });
        assert_eq!(
            client.call("isDeclared", data().str("a.IB/c")),
            Reply::Data(data().words(&[0, 0]))
        );
    }
}

fn libbinder_for_linux_is_called_back_with_its_own_header() {
    for (options, release) in [("", "16"), ("--android 15", "15")] {
        let _daemon = daemon(options);
        let mut clients = [SYST, UNKN].map(|header| {
            let mut client = Client::new(release);
            client.header = header;
            assert_eq!(client.listen("a", 0x20), 0);
            client
        });
        assert_eq!(clients[1].add("a", 0x10), 0);
        assert_eq!(clients[1].watch_clients("a", 0x10, 0x30), 0);
        clients[0].get("a");
        let headers = clients.each_mut().map(|client| {
            Vec::from_iter(client.callbacks().iter().map(|it| it.data.bytes[8..12].to_vec()))
        });
        assert_eq!(headers, [vec![b"TSYS"], vec![b"NKNU", b"NKNU"]]);
        clients[0].header = UNKN + 1;
        assert!(matches!(clients[0].call("checkService", data().str("a")), Reply::Status(_)));
    }
}

fn a_client_of_another_release_is_named_once() {
    for (served, spoken, status) in [("14", "9", BAD_TYPE), ("10", "16", -1)] {
        let daemon = daemon(&format!("--android {served}"));
        let mut stranger = Client::new(spoken);
        for _ in 0..3 {
            assert_eq!(stranger.call("getService", data().str("a")), Reply::Status(status));
        }
        let log = daemon.log();
        let [_, line] = Vec::from_iter(log.lines())[..] else { panic!("expected two lines") };
        assert!(line.contains(&format!("pid {} ", std::process::id())), "{line}");
        assert!(line.contains("seems to speak Android"), "{line}");
    }
}
