//! Lazy services: client callbacks, unregistering, and starting on demand.

use crate::aidl::pinned;
use black_box::client::*;
use black_box::parcel::data;
use black_box::process::*;
use nix::unistd::Pid;
use std::time::Duration;

scenarios![
    client_callbacks_have_each_releases_bytes,
    refusals_in_order,
    the_timer_reports_the_last_client_leaving,
    a_short_lived_client_is_reported_and_blocks_unregistering,
    adding_again_never_repeats_a_value,
    a_reused_pid_does_not_own_the_service: Kernel,
    a_miss_starts_the_service,
    starts_are_checked_single_and_backed_off,
    the_idle_daemon_never_wakes,
];

const SERVICE: u64 = 0x10;
const CALLBACK: u64 = 0x50;

fn lazy_server(release: &str) -> Client {
    let mut server = Client::new(release);
    assert_eq!([server.add("a", SERVICE), server.watch_clients("a", SERVICE, CALLBACK)], [0, 0]);
    server
}

fn await_news(server: &mut Client) -> Vec<bool> {
    let mut news = Vec::new();
    until("a callback comes", || {
        news = server.client_news();
        !news.is_empty()
    });
    news
}

fn client_callbacks_have_each_releases_bytes() {
    for release in AIDL {
        let (_daemon, mut client) = pinned(release, "");
        let mut server = lazy_server(release.0);
        assert_eq!(server.unregister("a", SERVICE), 0, "{release:?}");
        assert!(!client.has("a"));
        // Its callback is kept for when it adds itself again.
        assert_eq!(server.add("a", SERVICE), 0);
        client.get("a");
        let [call] = &server.callbacks()[..] else { panic!("expected one callback") };
        let own = data().object(black_box::parcel::BINDER, 0x17f).u64(SERVICE).u64(SERVICE + 1);
        let expected = server.token_for("android.os.IClientCallback").then(&own);
        assert_eq!(call.data, expected.then(&release.stability(0x0c)).i32(1));
        assert_eq!((call.ptr, call.code, call.flags & 1), (CALLBACK, 1, 1));
        assert_eq!(server.unregister("a", SERVICE), ILLEGAL_STATE);
    }
}

fn refusals_in_order() {
    let _daemon = daemon("");
    let mut server = Client::new("16");
    assert_eq!(server.watch_clients("a", SERVICE, CALLBACK), ILLEGAL_ARGUMENT);
    assert_eq!(server.unregister("a", SERVICE), ILLEGAL_STATE);
    assert_eq!(server.add("a", SERVICE), 0);
    assert_eq!(server.watch_clients("a", 0x20, CALLBACK), ILLEGAL_ARGUMENT);
    assert_eq!(server.unregister("a", 0x20), ILLEGAL_STATE);
    assert_eq!(server.unregister("a", SERVICE), ILLEGAL_STATE, "it has no client callback");
    fork(|| assert_is_not_the_owner(&mut Client::new("16"))).join();
}

fn assert_is_not_the_owner(other: &mut Client) {
    let handle = other.get("a");
    let service = data().str("a").then(&other.remote(handle));
    let register = service.clone().then(&other.local(CALLBACK));
    assert_eq!(other.call("registerClientCallback", register).exception(), UNSUPPORTED_OPERATION);
    assert_eq!(other.call("tryUnregisterService", service).exception(), UNSUPPORTED_OPERATION);
}

fn the_timer_reports_the_last_client_leaving() {
    let _daemon = daemon("");
    let mut server = lazy_server("16");
    let mut client = Client::new("16");
    let handle = client.get("a");
    assert!(Client::new("10").has("a"));
    assert_eq!(server.client_news(), [true]);
    assert_eq!(server.watch_clients("a", SERVICE, 0x60), 0);
    assert_eq!(server.client_news(), [true], "a late callback hears of the client");
    std::thread::sleep(Duration::from_millis(5500));
    assert!(server.client_news().is_empty(), "the client is still there");
    client.release(handle);
    let mut news = await_news(&mut server);
    server.ping();
    news.extend(server.client_news());
    assert_eq!(news, [false, false]);
    assert_eq!(server.unregister("a", SERVICE), 0);
    server.ping();
    assert!(!client.has("a"));
}

fn a_short_lived_client_is_reported_and_blocks_unregistering() {
    let _daemon = daemon("");
    let mut server = lazy_server("16");
    assert!(Client::new("16").has("a"));
    assert_eq!(server.unregister("a", SERVICE), ILLEGAL_STATE);
    assert_eq!(server.client_news(), [true]);
    assert_eq!(await_news(&mut server), [false]);
}

fn adding_again_never_repeats_a_value() {
    let _daemon = daemon("");
    let mut server = lazy_server("16");
    let mut client = Client::new("16");
    assert_eq!(client.listen("a", 0x70), 0);
    for _ in 0..3 {
        client.get("a");
        assert_eq!(
            [server.add("a", SERVICE), server.watch_clients("a", SERVICE, CALLBACK)],
            [0, 0]
        );
    }
    assert_eq!(server.client_news(), [true]);
    // A client library aborts at news of a binder that it did not register.
    let mut successor = Client::new("16");
    assert_eq!(successor.add("a", SERVICE), 0);
    client.get("a");
    assert!(server
        .callbacks()
        .iter()
        .all(|call| call.data.objects() == [(black_box::parcel::BINDER, SERVICE)]));
}

fn a_reused_pid_does_not_own_the_service() {
    let _daemon = daemon("");
    // The owner ends, while a child of its own keeps the device, and so the service, alive.
    let owner = fork(|| {
        let _server = lazy_server("16");
        std::mem::forget(fork(|| std::thread::sleep(Duration::from_secs(100))));
    });
    let pid = owner.0;
    owner.join();
    std::thread::sleep(Duration::from_millis(50));
    std::fs::write("/proc/sys/kernel/ns_last_pid", (pid.as_raw() - 1).to_string()).unwrap();
    let heir = fork(|| assert_is_not_the_owner(&mut Client::new("16")));
    assert_eq!(heir.0, pid);
    heir.join();
}

fn a_miss_starts_the_service() {
    write_program("./start", r#"echo "$# $1" >>starts; exec svcmgr serve "$1""#);
    let _daemon = daemon("--start-command ./start");
    let mut client = Client::new("16");
    assert!(!client.has("only.checked"));
    assert_eq!(client.listen("a.IB/c", CALLBACK), 0);
    assert_eq!(client.call("getService2", data().str("a.IB/c")).data().objects(), []);
    until("it registers", || !client.callbacks().is_empty());
    assert_eq!(read("starts"), "1 a.IB/c\n");
}

fn starts_are_checked_single_and_backed_off() {
    write_program("./start", r#"echo "$1" >>starts; [ "$1" = stuck ] && exec sleep 100; exit 1"#);
    let _daemon = daemon("--start-command ./start");
    let mut client = Client::new("16");
    let mut get = |name: &str| client.call("getService", data().str(name)).exception();
    let count = |name| read("starts").lines().filter(|&line| line == name).count();
    let start = std::time::Instant::now();
    let mut gets = 0;
    until("a failed start is tried again", || {
        for name in ["stuck", "failing", "a;b", "$(x)", "-rf", "../a", "/a", ""] {
            assert_eq!(get(name), 0);
        }
        gets += 1;
        count("failing") >= 3
    });
    // The pauses come to 1.5 seconds, but by the daemon's coarse clock, which may be some ticks behind.
    assert!(start.elapsed() >= Duration::from_millis(1400), "{gets} gets, and no back-off");
    assert_eq!(read("starts").lines().count(), count("failing") + 1);
    assert_eq!(count("stuck"), 1);
}

pub fn wake_ups(pid: Pid) -> u64 {
    status_figure(pid, "voluntary_ctxt_switches") + status_figure(pid, "nonvoluntary_ctxt_switches")
}

fn the_idle_daemon_never_wakes() {
    let daemon = daemon("");
    let lazy = lazy_server("16");
    let mut plain = Client::new("16");
    assert_eq!(plain.add("plain", SERVICE), 0);
    drop(lazy);
    until("the lazy service is gone", || plain.list() == ["manager", "plain"]);
    std::thread::sleep(Duration::from_millis(500));
    let before = wake_ups(daemon.pid());
    std::thread::sleep(Duration::from_millis(5500));
    assert_eq!(wake_ups(daemon.pid()), before);
}
