//! Each limit in docs/shim.md: what it allows, what it refuses, and that others go on.

use crate::shim::{as_ordinary_user, named_shim};
use crate::shim_files::add_device;
use black_box::client::{Client, Reply};
use black_box::parcel::{data, Data};
use black_box::process::*;
use black_box::raw::{self, Binder, Event};
use nix::errno::Errno;
use nix::sys::resource::{getrlimit, setrlimit, Resource};
use std::ops::Range;

scenarios![
    one_write: Shim,
    unread_notices: Shim,
    descriptors_in_flight: Shim,
    threads: Shim,
    objects_and_handles: Shim,
    nested_calls: Shim,
    opens: Shim,
    its_own_descriptors: Shim OwnShim,
    devices: Shim,
    joiners: Shim OwnShim,
];

fn one_write() {
    let binder = Binder::open("/dev/binder", 4096);
    let commands = |count| data().raw(&raw::BC_ENTER_LOOPER.to_le_bytes().repeat(count));
    assert_eq!(binder.exchange(&commands((4 << 20) + 1), 0).result, Err(Errno::ENOMEM));
    binder.write(&commands(4 << 20));
}

fn unread_notices() {
    let _daemon = daemon("");
    let link = |command| data().u32(command).u32(0).u64(0);
    for [request, clear] in [
        [raw::BC_REQUEST_DEATH, raw::BC_CLEAR_DEATH],
        [raw::BC_REQUEST_FREEZE, raw::BC_CLEAR_FREEZE],
    ] {
        let unread = link(request).then(&link(clear)).bytes.repeat(300_000);
        let hoarder = Binder::open("/dev/binder", 4096);
        hoarder.write(&raw::count(raw::BC_ACQUIRE, 0));
        let done = hoarder.exchange(&data().raw(&unread), 0);
        assert_eq!((done.result, done.written), (Err(Errno::ENOMEM), 32 << 18));
    }
    Client::new("16").ping();
}

fn descriptors_in_flight() {
    let _daemon = daemon("");
    let mut client = Client::new("16");
    let (_server, handle) = serve(&mut client, "a");
    let mut send = |count| {
        let files = (0..count).fold(data(), |all, _| all.fd(0));
        client.transact(handle, 1, raw::ONE_WAY, &files)
    };
    assert_eq!(send(1024), Reply::Data(data()));
    assert_eq!(send(1), Reply::Failed);
    client.ping();
}

fn threads() {
    let binder = Binder::open("/dev/binder", 4096);
    let version = || binder.ioctl(raw::VERSION, data().u32(0)).map(drop);
    let on_new_thread = || std::thread::scope(|scope| scope.spawn(version).join().unwrap());
    assert_eq!((1..4096).try_for_each(|_| on_new_thread()), Ok(()));
    assert_eq!(on_new_thread(), Err(Errno::ENOMEM));
    assert_eq!(version(), Ok(()));
}

/// A server that reads nothing by itself, and `client`'s handle to it.
fn serve(client: &mut Client, name: &str) -> (Client, u32) {
    let mut server = Client::on("/dev/binder", "16", 4 << 20);
    assert_eq!(server.add(name, 0x10), 0);
    (server, client.get(name))
}

/// Sends objects, of which `server` keeps a handle each. False if the driver refuses.
fn hand_over(client: &mut Client, handle: u32, server: &Client, objects: Range<u64>) -> bool {
    let parcel = objects.fold(data(), |all, index| all.local(8 * (index + 1)));
    if client.transact(handle, 1, raw::ONE_WAY, &parcel) == Reply::Failed {
        return false;
    }
    let Some(Event::Transaction(call)) = server.binder.talk(&data()).pop() else { panic!() };
    let keep = |all: Data, (_, handle)| all.u32(raw::BC_ACQUIRE).u32(handle as u32);
    let kept = call.data.objects().into_iter().fold(data(), keep);
    server.binder.write(&kept.then(&raw::free(call.buffer)));
    true
}

fn objects_and_handles() {
    const HALF: u64 = 1 << 16;
    let _daemon = daemon("");
    let mut owner = Client::new("16");
    let mut other = Client::new("16");
    let (full, to_full) = serve(&mut owner, "full");
    let (spare, to_spare) = serve(&mut owner, "spare");
    assert!(hand_over(&mut owner, to_full, &full, 0..HALF));
    assert!(hand_over(&mut owner, to_full, &full, HALF..2 * HALF));
    assert!(!hand_over(&mut owner, to_spare, &spare, 2 * HALF..2 * HALF + 1), "one more object");
    assert!(hand_over(&mut owner, to_spare, &spare, 0..1));
    let handles = [other.get("full"), other.get("spare")];
    assert!(!hand_over(&mut other, handles[0], &full, 0..1), "one more handle");
    assert!(hand_over(&mut other, handles[1], &spare, 0..1));
}

fn nested_calls() {
    let _daemon = daemon("");
    let mut one = Client::new("16");
    let (mut other, to_other) = serve(&mut one, "other");
    assert_eq!(one.add("one", 0x10), 0);
    let to_one = other.get("one");
    let parties = [(&one.binder, to_other), (&other.binder, to_one)];
    parties.iter().for_each(|(binder, _)| binder.set_nonblocking(true));
    let is_taken = |depth: &usize| {
        let (caller, handle) = parties[depth % 2];
        let events = caller.talk(&raw::transaction(raw::BC_TRANSACTION, handle, 1, 0, &data()));
        parties[1 - depth % 2].0.talk(&data());
        !events.contains(&Event::FailedReply)
    };
    assert_eq!((0..2000).take_while(is_taken).count(), 1024);
}

fn opens() {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    assert!(most > 17_000, "the shim needs four descriptors for each open: raise ulimit -Hn");
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
    let open = || {
        let file = std::fs::File::open("/dev/binder").map_err(|_| Errno::last())?;
        let binder = Binder { file, mapping: None };
        binder.ioctl(raw::VERSION, data().u32(0)).map(|_| binder)
    };
    let mut all = Vec::from_iter((0..4096).map(|_| open().unwrap()));
    assert_eq!(open().err(), Some(Errno::ENFILE));
    all.pop();
    until("there is room again", || open().is_ok());
}

/// Under this limit, a shim that kept one for each program would fail before the end of the loop.
fn its_own_descriptors() {
    write(
        "./script",
        "servicemanager & svcmgr wait manager
        for _ in $(seq 60); do svcmgr check manager || exit 9; done
        for name in $(seq 20); do svcmgr serve $name 2>>errors & pids=\"$pids $!\"; done
        until test -s errors; do sleep 0.05; done
        kill $pids; wait $pids; svcmgr check manager",
    );
    let limited = run("ulimit -n 64; binder-shim run --end-all sh script").exits(0);
    let limited = limited.says("the shim has used all of its 64 file descriptors");
    assert_eq!(limited.err.matches("file descriptors").count(), 1);
    assert!(read("errors").contains("Too many open files"));
    assert!(!read("errors").contains("not a Binder device"), "{}", read("errors"));
}

fn devices() {
    let standard_and_spare = 6;
    for index in standard_and_spare..1024 {
        add_device(&index.to_string()).unwrap();
    }
    assert_eq!(add_device("more").err(), Some(Errno::ENOSPC));
}

fn joiners() {
    let (_shim, name) = named_shim("");
    let join =
        |line: &str| as_ordinary_user(&format!("exec binder-shim join --name {name} {line}"));
    let stay = |_| Running::spawn(&mut join("sh -c 'echo in; exec sleep 200'")).once_it_says("in");
    let mut joiners = Vec::from_iter((0..64).map(stay));
    finish(&mut join("true")).exits(125).says("too many commands");
    joiners.pop();
    until("there is room again", || finish(&mut join("svcmgr list")).code == 0);
}
