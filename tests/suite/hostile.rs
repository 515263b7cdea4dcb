//! Clients that try to stall, fill or fool the daemon.

use black_box::client::{Client, Reply, ILLEGAL_STATE};
use black_box::parcel::data;
use black_box::process::*;
use black_box::raw;
use nix::fcntl::{fcntl, FcntlArg, OFlag};
use nix::sys::signal::Signal;
use std::io::Write;
use std::os::fd::AsRawFd;

scenarios![
    the_name_limit_binds_one_uid: Root,
    the_listener_limit_binds_one_uid: Root,
    the_start_limit_binds_one_uid: Root,
    a_listing_too_large_fails_that_call_alone,
    a_listener_that_never_reads_delays_nobody,
    a_frozen_listener_delays_nobody: Kernel,
    a_blocked_log_pipe_delays_nobody,
    a_full_dump_pipe_delays_nobody,
    unwanted_descriptors_are_closed,
    log_lines_are_few_and_escaped,
    one_caller_cannot_flush_the_history: Root,
    random_parcels_are_all_answered,
];

/// What `svcmgr stats` counts against a limit, over all uids.
pub fn limit_use(what: &str) -> u64 {
    let stats = run("svcmgr --json stats").exits(0).json();
    let limit = stats["limits"].as_array().unwrap().iter().find(|limit| limit["what"] == what);
    limit.expect(what)["total"].as_u64().unwrap()
}

fn the_name_limit_binds_one_uid() {
    let _daemon = daemon("");
    let [mut greedy, mut other] = [1000, 1001].map(|uid| Client::with_uid("16", uid));
    let accepted = (0..20_000).take_while(|index| greedy.add(&format!("n{index}"), 0x10) == 0);
    assert_eq!(accepted.count(), 16_384);
    assert_eq!([greedy.add("more", 0x10), greedy.add("n7", 0x20)], [ILLEGAL_STATE, 0]);
    assert_eq!(other.add("more", 0x10), 0);
    assert_eq!(other.list().len(), 16_386);
    drop(greedy);
    until("its names are gone", || other.list() == ["manager", "more"]);
    assert_eq!(Client::with_uid("16", 1000).add("again", 0x10), 0);
}

fn the_listener_limit_binds_one_uid() {
    let _daemon = daemon("");
    let [mut greedy, mut other] = [10_001, 10_002].map(|uid| Client::with_uid("16", uid));
    let accepted = (0..2000).take_while(|index| greedy.listen(&format!("n{index}"), 0x50) == 0);
    assert_eq!(accepted.count(), 1024);
    assert_eq!([greedy.listen("more", 0x50), other.listen("more", 0x50)], [ILLEGAL_STATE, 0]);
    assert_eq!([greedy.unlisten("n0", 0x50), greedy.listen("more", 0x50)], [0, 0]);
}

fn the_start_limit_binds_one_uid() {
    write_program("./start", r#"echo "$1" >>starts; exec sleep 100"#);
    let _daemon = daemon("--start-command ./start");
    let [mut greedy, mut other] = [10_001, 10_002].map(|uid| Client::with_uid("16", uid));
    for index in 0..100 {
        assert_eq!(greedy.call("getService", data().str(&format!("n{index}"))).exception(), 0);
    }
    other.call("getService", data().str("wanted"));
    until("the other's is started", || read("starts").contains("wanted"));
    assert_eq!(limit_use("pending starts"), 33);
}

fn a_listing_too_large_fails_that_call_alone() {
    let _daemon = daemon("");
    let mut server = Client::new("16");
    let mut small = Client::on("/dev/binder", "16", 4096);
    (0..40).for_each(|index| assert_eq!(server.add(&format!("{index:0100}"), 0x10), 0));
    assert_eq!(small.call("listServices", data().i32(15)), Reply::Failed);
    assert!(small.has("manager"));
    assert_eq!(server.list().len(), 41);
}

fn a_listener_that_never_reads_delays_nobody() {
    let _daemon = daemon("");
    let mut deaf = Client::on("/dev/binder", "16", 4096);
    let [mut server, mut listener] = ["16"; 2].map(Client::new);
    let stopped = Running::start("svcmgr watch").once_it_says("watching");
    stopped.signal(Signal::SIGSTOP);
    assert_eq!([deaf.listen("a", 0x50), listener.listen("a", 0x50)], [0, 0]);
    for _ in 0..300 {
        assert_eq!(server.add("a", 0x10), 0);
        assert_eq!(listener.callbacks().len(), 1);
    }
    assert!(deaf.callbacks().len() < 300, "its buffer should have filled");
}

fn a_frozen_listener_delays_nobody() {
    let _daemon = daemon("");
    let service = echo_service("frozen");
    let mut waiter = Running::start("svcmgr wait a");
    let mut server = Client::new("16");
    until("it listens", || limit_use("callbacks") == 1);
    let freeze = |client: &Client, pid: nix::unistd::Pid, on: i32| {
        client.binder.ioctl(raw::FREEZE, data().words(&[pid.as_raw(), on, 5000])).unwrap();
    };
    waiter.signal(Signal::SIGSTOP);
    freeze(&server, waiter.pid(), 1);
    freeze(&server, service.pid(), 1);
    (0..20).for_each(|_| assert_eq!(server.add("a", 0x10), 0));
    assert_eq!(run("svcmgr --json list frozen").json()[0]["state"], "frozen");
    freeze(&server, waiter.pid(), 0);
    waiter.signal(Signal::SIGCONT);
    assert!(waiter.status().success());
}

fn full_pipe() -> (std::os::fd::OwnedFd, std::fs::File) {
    let (reader, writer) = nix::unistd::pipe2(OFlag::O_NONBLOCK | OFlag::O_CLOEXEC).unwrap();
    let mut writer = std::fs::File::from(writer);
    while writer.write(&[b'.'; 4096]).is_ok() {}
    fcntl(&writer, FcntlArg::F_SETFL(OFlag::empty())).unwrap();
    (reader, writer)
}

fn a_blocked_log_pipe_delays_nobody() {
    let (reader, writer) = full_pipe();
    let mut daemon = shell("exec servicemanager").stderr(writer).spawn().unwrap();
    let mut client = Client::new("16");
    until("it serves", || client.transact(0, raw::PING, 0, &data()) != Reply::Dead);
    (0..20).for_each(|_| assert_ne!(client.add("bad name", 0x10), 0));
    drop(reader);
    assert_ne!(client.add("bad name", 0x10), 0);
    assert!(client.has("manager"));
    daemon.kill().and_then(|()| daemon.wait()).unwrap();
}

fn a_full_dump_pipe_delays_nobody() {
    let _daemon = daemon("");
    let (mut client, (reader, writer)) = (Client::new("16"), full_pipe());
    let manager = client.get("manager");
    let request = data().fd(writer.as_raw_fd()).i32(0);
    assert_eq!(client.transact(manager, raw::DUMP, 0, &request), Reply::Data(data()));
    drop(reader);
    assert_eq!(client.transact(manager, raw::DUMP, 0, &request), Reply::Data(data()));
}

fn unwanted_descriptors_are_closed() {
    let daemon = daemon("");
    let mut client = Client::new("16");
    let file = std::fs::File::open("/dev/null").unwrap();
    let manager = client.get("manager");
    let before = descriptor_count(daemon.pid());
    let files = (0..50).fold(data(), |all, _| all.fd(file.as_raw_fd()));
    for code in [1, 5, 99, raw::PING, raw::DUMP].repeat(10) {
        client.transact(manager, code, 0, &client.token().str("a").then(&files));
        client.transact(manager, code, raw::ONE_WAY, &files);
    }
    client.ping();
    until("they are closed", || descriptor_count(daemon.pid()) <= before);
}

fn log_lines_are_few_and_escaped() {
    let daemon = daemon("");
    let mut client = Client::new("16");
    assert_eq!([client.add("good", 0x10), i32::from(client.has("missing"))], [0, 0]);
    assert_eq!(daemon.log().lines().count(), 1, "quiet when healthy");
    let start = std::time::Instant::now();
    (0..1000).for_each(|_| assert_ne!(client.add("x\navc: forged \u{1b}[2J\u{202e}", 0x10), 0));
    let log = daemon.log();
    assert!(log.lines().count() as u64 <= 40 + 4 * start.elapsed().as_secs(), "{log}");
    assert!(log.contains("forged") && log.is_ascii() && !log.contains('\u{1b}'), "{log}");
    assert!(log.lines().all(|line| line.starts_with("servicemanager: ")), "{log}");
}

fn one_caller_cannot_flush_the_history() {
    let _daemon = daemon("");
    assert!(!Client::with_uid("16", 1000).has("wanted"));
    let mut noisy = Client::with_uid("16", 10_001);
    for index in 0..2000 {
        noisy.uid = Some(10_001 + index % 200);
        assert!(!noisy.has(&format!("noise{index}")));
    }
    run("svcmgr why wanted").exits(1).says("uid 1000) asked for it");
}

fn random_parcels_are_all_answered() {
    let mut rng = fastrand::Rng::with_seed(1);
    for release in ["8", "10", "12", "15-qpr1", "16"] {
        let _daemon = daemon(&format!("--android {release}"));
        let mut client = Client::new(release);
        client.binder.write(&raw::count(raw::BC_ACQUIRE, 0));
        for _ in 0..1000 {
            let mut parcel = if rng.u8(..8) == 0 { data() } else { client.token() };
            for _ in 0..rng.u8(..6) {
                parcel = match rng.u8(..6) {
                    0 | 1 => parcel.str(["a", "b.IC/d", "manager", "", "add"][rng.usize(..5)]),
                    2 => parcel.then(&client.local(16 * rng.u64(1..4))),
                    3 => parcel.then(&client.remote(0)),
                    4 => parcel.i32(rng.i32(-2..17)),
                    _ => parcel.u32(rng.u32(..)),
                };
            }
            let inspect = u32::from_be_bytes(*b"_SMI");
            let code = rng.choice((0..19).chain([inspect, raw::DUMP]).collect::<Vec<_>>()).unwrap();
            let reply = client.transact(0, code, 0, &parcel);
            assert!(
                matches!(reply, Reply::Data(_) | Reply::Status(_)),
                "{reply:?} to {code} {parcel:?}"
            );
            client.events();
        }
    }
}
