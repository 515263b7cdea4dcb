//! `soak [CALLS]`, in the guest with SELinux: a well-behaved client is served throughout, while
//! ill-behaved ones do their worst and the daemon's log pipe is never read.

use black_box::client::{Client, Reply};
use black_box::parcel::data;
use black_box::process::*;
use black_box::raw::{self, ONE_WAY, PING};
use black_box::selinux::in_domain;
use nix::unistd::Pid;
use std::time::{Duration, Instant};

const CALLS_PER_DEATH: u64 = 100;
const SAMPLES: u64 = 10;

fn client(domain: &str, release: &str, uid: u32) -> Client {
    in_domain(domain, || Client::with_uid(release, uid))
}

/// Repeats `act` in a process of its own, which must not end.
fn misbehave(pause_ms: u64, act: fn()) -> Forked {
    fork(|| loop {
        act();
        std::thread::sleep(Duration::from_millis(pause_ms));
    })
}

fn flood() {
    let mut app = client("untrusted_app", "16", 10_001);
    let lookup = app.token().str("media.player").raw(&[0; 4000]);
    (0..300).for_each(|_| drop(app.transact(0, 3, ONE_WAY, &lookup)));
}

fn send_oversized() {
    let mut app = client("untrusted_app", "16", 10_002);
    assert_eq!(app.transact(0, 3, 0, &data().raw(&vec![1; 2 << 20])), Reply::Failed);
    app.transact(0, 3, 0, &data().raw(&vec![1; 200_000]));
}

fn send_descriptors() {
    let mut shell = client("shell", "16", 2000);
    let manager = shell.get("manager");
    let files = (0..100).fold(data(), |all, _| all.fd(0));
    shell.transact(manager, raw::DUMP, 0, &files);
}

fn die_mid_call() {
    let server = client("system_server", "16", 1001);
    let add = server.token().str("dying").then(&server.local(0x10)).words(&[0, 8]);
    server.binder.write(&raw::transaction(raw::BC_TRANSACTION, 0, 5, 0, &add));
}

fn never_read() {
    let mut deaf = in_domain("shell", || Client::on("/dev/binder", "16", 4096));
    assert_eq!(deaf.listen("churn", 0x50), 0);
    std::thread::sleep(Duration::from_secs(20));
}

fn run_into_limits() {
    let mut app = client("shell", "16", 10_003);
    assert!((0..2000).any(|index| app.listen(&format!("heard{index}"), 0x50) != 0));
    (0..100).for_each(|index| drop(app.call("getService", data().str(&format!("lazy{index}")))));
    let mut server = client("system_server", "16", 1002);
    assert!((0..20_000).any(|index| server.add(&format!("hoard{index}"), 0x10) != 0));
    let watch = |ptr| data().words(&[1, 4]).local(ptr);
    let mut shell = client("shell", "16", 2001);
    let mut watch_with =
        |ptr| shell.transact(0, u32::from_be_bytes(*b"_SMI"), 0, &watch(ptr)).exception();
    assert!((1..100).any(|index| watch_with(16 * index) != 0));
}

fn sample(daemon: Pid) -> (u64, usize) {
    (status_figure(daemon, "RssAnon"), descriptor_count(daemon))
}

/// Every answer is checked, so a single refused or failed call ends the soak.
fn behave(calls: u64, daemon: Pid) -> Vec<u64> {
    let mut clients = ["16", "10"].map(|release| client("system_server", release, 1000));
    assert_eq!(clients[0].add("steady", 0x10), 0);
    let mut rng = fastrand::Rng::with_seed(1);
    let mut memory = Vec::new();
    let mut slowest = Duration::ZERO;
    for call in 1..=calls {
        let start = Instant::now();
        let client = &mut clients[rng.usize(..2)];
        match rng.u8(..20) {
            _ if call % CALLS_PER_DEATH == 0 => {
                let mut mortal = self::client("system_server", "16", 1000);
                assert_eq!(mortal.add(&format!("mortal{call}"), 0x10), 0);
            }
            0..10 => assert!(client.has("steady")),
            10..15 => assert!(!client.has(&format!("missing{}", rng.u16(..)))),
            15..17 => client.ping(),
            17 => assert_eq!(client.add("churn", 16 * rng.u64(2..50)), 0),
            18 => assert_eq!(clients[0].listen("steady", 0x50), 0),
            _ => assert_eq!(clients[0].list_with(1), [""; 0]),
        }
        slowest = slowest.max(start.elapsed());
        if call % 50 == 0 {
            clients.iter_mut().for_each(|client| drop(client.events()));
        }
        if call % (calls / SAMPLES) == 0 {
            let (kib, descriptors) = sample(daemon);
            println!(
                "{call} calls: {kib} KiB, {descriptors} descriptors, slowest call {slowest:.0?}"
            );
            memory.push(status_figure(daemon, "VmHWM"));
        }
    }
    memory
}

/// The kernel lets two-way calls fill the whole receive buffer, and then refuses everyone else's.
fn measure_starvation() {
    // The daemon's mapping, less the room that the caller's label takes.
    let size = (1 << 20) - 8192 - 24;
    let _hog = fork(|| {
        let mut app = client("untrusted_app", "16", 10_004);
        let large = vec![0; size];
        let large = data().raw(&large);
        loop {
            app.transact(0, PING, 0, &large);
        }
    });
    std::thread::sleep(Duration::from_secs(1));
    let mut victim = Client::new("16");
    let start = Instant::now();
    let mut failed = 0;
    let mut made = 0;
    while start.elapsed() < Duration::from_secs(10) {
        failed += u32::from(victim.transact(0, PING, 0, &data()) == Reply::Failed);
        made += 1;
        std::thread::sleep(Duration::from_millis(5));
    }
    println!("beside a client that keeps the receive buffer full, the kernel refused {failed} of {made} pings");
}

fn main() {
    let calls = std::env::args().nth(1).map_or(1_000_000, |count| count.parse().unwrap());
    write("./contexts", read("/service_contexts").replace("default_android", "system"));
    write_program("./start", "exec sleep 5");
    let (_unread, log) = nix::unistd::pipe().unwrap();
    let mut command =
        shell("exec servicemanager --service-contexts contexts --start-command ./start");
    let mut daemon = in_domain("servicemanager", || command.stderr(log).spawn().unwrap());
    let pid = Pid::from_raw(daemon.id() as i32);
    until("it serves", || Client::new("16").transact(0, PING, 0, &data()) != Reply::Dead);
    let (_, descriptors) = sample(pid);

    let ill_behaved = [
        misbehave(1000, flood),
        misbehave(500, send_oversized),
        misbehave(500, send_descriptors),
        misbehave(100, die_mid_call),
        misbehave(0, never_read),
        misbehave(30_000, run_into_limits),
    ];
    let peaks = behave(calls, pid);
    for process in ill_behaved {
        assert!(!read(format!("/proc/{}/stat", process.0)).contains(") Z"), "one of them gave up");
    }
    let halfway = peaks[peaks.len() / 2 - 1];
    let end = peaks[peaks.len() - 1];
    println!("peak memory: {halfway} KiB halfway, {end} KiB at the end");
    assert!(end <= halfway + halfway / 20, "memory grew");

    measure_starvation();
    until("the kernel lists no reference or buffer", || kernel_holdings(pid).is_empty());
    until("its descriptors are as at the start", || sample(pid).1 <= descriptors);
    let stats = in_domain("shell", || run("svcmgr --json stats")).exits(0).json();
    assert!(stats["deaths"].as_u64().unwrap() >= calls / CALLS_PER_DEATH && stats["services"] == 1);
    println!(
        "{} deaths in all; nothing is left over, and the daemon has {} KiB",
        stats["deaths"],
        sample(pid).0
    );
    daemon.kill().and_then(|()| daemon.wait()).unwrap();
}
