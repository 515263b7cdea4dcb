//! The ioctls, the mapping, plain calls, and bad commands.

use super::{compare, introducer, note, pair, Actor, DEVICE};
use crate::SPARES;
use black_box::parcel::data;
use black_box::process::{as_uid, fork, until};
use black_box::raw::{self, *};
use black_box::sys::{self, Mapping};
use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use std::os::fd::AsFd;

scenarios![
    ioctls,
    mapping,
    context_manager,
    manager_uid_is_remembered: Root,
    calls,
    nested_calls,
    one_way_order,
    bad_commands,
    polling,
    sender_uid_is_the_current_one: Root,
];

const BAD_ADDRESS: u64 = 8;

fn ioctls() {
    let binder = Binder::open_unmapped(DEVICE);
    note("version", binder.ioctl(VERSION, data().u32(0)).map(|it| it.bytes));
    note("max threads", binder.ioctl(SET_MAX_THREADS, data().u32(4)).map(drop));
    note(
        "no error yet",
        binder.ioctl(GET_EXTENDED_ERROR, data().words(&[9; 3])).map(|it| it.bytes),
    );
    note("thread exit", binder.ioctl(THREAD_EXIT, data().u32(0)).map(drop));
    for request in [0x4008_6203, 0x4004_6206, 0x4004_6263, 0xc020_6201] {
        note(&format!("{request:#x}"), binder.ioctl(request, data().words(&[0; 12])).map(drop));
    }
    let with_pointers = [WRITE_READ, SET_MAX_THREADS, SET_CONTEXT_MGR_EXT, VERSION];
    let queries = [GET_NODE_DEBUG_INFO, GET_NODE_INFO_FOR_REF, GET_EXTENDED_ERROR];
    for request in with_pointers.into_iter().chain(queries) {
        let result = sys::ioctl(binder.file.as_fd(), request, BAD_ADDRESS);
        note(&format!("{request:#x} at a bad address"), result);
    }
    let (pipe, _writer) = nix::unistd::pipe().unwrap();
    note("on a pipe", sys::ioctl(pipe.as_fd(), VERSION, BAD_ADDRESS));
    compare("ioctls");
}

fn mapping() {
    let (_manager, mut client, mut server) = pair();
    let fresh = Binder::open_unmapped(DEVICE);
    let map = |size, protection| Mapping::new(fresh.file.as_fd(), size, protection);
    note("writable", map(4096, libc::PROT_READ | libc::PROT_WRITE).map(drop));
    note("empty", map(0, libc::PROT_READ).map(drop));
    fork(|| assert_eq!(map(4096, libc::PROT_READ).err(), Some(Errno::EINVAL))).join();
    let first = map(4096, libc::PROT_READ).unwrap();
    note("a second time", map(4096, libc::PROT_READ).map(drop));
    drop(first);

    let mut large = Actor::new("large", 8 << 20);
    large.binder.write(&data().u32(BC_ENTER_LOOPER));
    let handle = client.meet(&large, 0x20);
    client.send("sends over 4 MiB", handle, 0, &data().raw(&vec![0; (4 << 20) + 1]));
    client.send("sends 4 MiB", handle, 0, &data().raw(&vec![1; 4 << 20]));
    large.read();
    large.reply(&data());
    client.read();

    server.binder.mapping = None;
    client.send("calls an unmapped server", 1, 0, &data());
    client.write("links", data().u32(BC_REQUEST_DEATH).u32(handle).u64(5));
    let Binder { file, mapping } = large.binder;
    drop(file);
    Actor::looper("another").die();
    client.step("reads while only the mapping is left", data());
    drop(mapping);
    Actor::looper("another").die();
    client.read();
    compare("mapping");
}

fn context_manager() {
    let mut client = Actor::looper("client");
    let is_vacant = |it: &Actor| it.ask_manager(PING, &data()).is_none();
    until("an earlier manager has gone", || is_vacant(&client));
    client.send("calls nobody", 0, 0, &data());
    client.write("acquires nobody", count(BC_ACQUIRE, 0));
    let mut manager = Actor::looper("manager");
    note("claim", manager.binder.ioctl(SET_CONTEXT_MGR, data().u32(0)).map(drop));
    note("again", manager.binder.ioctl(SET_CONTEXT_MGR, data().u32(0)).map(drop));
    note("by another", client.binder.ioctl(SET_CONTEXT_MGR_EXT, data().words(&[0; 6])).map(drop));
    let other_device = Binder::open("/dev/hwbinder", 4096);
    other_device.become_manager(0);
    client.send("calls from the manager's pid", 0, 0, &data());
    manager.write("acquires itself", count(BC_ACQUIRE, 0));
    let info = |actor: &Actor, words: [i32; 6]| {
        let answer = actor.binder.ioctl(GET_NODE_INFO_FOR_REF, data().words(&words));
        note(&format!("{} asks {words:?}", actor.name), answer.map(|it| it.bytes[..12].to_vec()));
    };
    let call = || {
        let caller = Binder::open(DEVICE, 4096);
        let parcel = data().local(0x30);
        caller.talk(&raw::transaction(BC_TRANSACTION, 0, 1, 0, &parcel));
    };
    let caller = fork(call);
    until("the call comes", || !manager.binder.talk(&data()).is_empty());
    info(&manager, [1, 0, 0, 0, 0, 0]);
    info(&manager, [2, 0, 0, 0, 0, 0]);
    info(&manager, [1, 0, 0, 0, 0, 1]);
    info(&client, [1, 0, 0, 0, 0, 0]);
    drop((caller, manager));
    Actor::looper("successor").binder.become_manager(0);
    compare("context_manager");
}

fn manager_uid_is_remembered() {
    let claim = |uid| {
        let binder = Binder::open(SPARES[0], 4096);
        as_uid(Some(uid), || binder.ioctl(SET_CONTEXT_MGR, data().u32(0)).map(drop))
    };
    assert_eq!(claim(1000), Ok(()));
    until("root is refused", || claim(0) == Err(Errno::EPERM));
    assert_eq!(claim(1000), Ok(()));
}

fn calls() {
    let (_manager, mut client, mut server) = pair();
    client.send("calls", 1, ACCEPT_FDS, &data().raw(b"seven b"));
    client.send("calls again while it waits", 1, 0, &data());
    client.reply(&data());
    server.read();
    server.reply(&data().i32(42));
    client.read();
    server.reply(&data());
    client.send("calls an unknown handle", 9, 0, &data());
    client.send("calls with no data", 1, 0, &data());
    server.step_with("reads into 72 bytes", data(), 72);
    server.step_with("reads into 80 bytes", data(), 80);
    server.attempt("gives a status", transaction(BC_REPLY, 0, 0, STATUS_CODE, &data().i32(-1)));
    client.read();

    client.send("calls", 1, 0, &data());
    server.read();
    server.reply(&data().raw(&[0; 20_000]));
    client.attempt("reads a reply that did not fit", data());
    client.send("calls", 1, 0, &data());
    server.read();
    client.die();
    server.reply(&data());

    let mut served = Actor::looper("served");
    let mut queued = Actor::looper("queued");
    let handles = [served.meet(&server, 0x20), queued.meet(&server, 0x30)];
    server.read();
    served.send("calls", handles[0], 0, &data());
    queued.send("calls", handles[1], 0, &data());
    server.read();
    server.die();
    served.read();
    queued.read();
    served.send("calls the dead", handles[0], 0, &data());
    compare("calls");
}

fn nested_calls() {
    let (_manager, mut a, mut b) = pair();
    let mut c = Actor::looper("third");
    let b_to_c = b.meet(&c, 0x20);
    let c_to_a = c.meet(&a, 0x30);
    for dies in [false, true] {
        a.send("calls the server", 1, 0, &data());
        b.read();
        b.send("calls the third", b_to_c, 0, &data());
        c.read();
        c.send("calls the client back", c_to_a, 0, &data());
        a.read();
        a.reply(&data().i32(1));
        c.read();
        if dies {
            break;
        }
        c.reply(&data().i32(2));
        b.read();
        b.reply(&data().i32(3));
        a.read();
    }
    b.die();
    a.read();
    c.reply(&data());
    a.read();
    compare("nested_calls");
}

fn one_way_order() {
    let (_manager, mut client, mut server) = pair();
    let other = client.meet(&server, 0x20);
    for (handle, word) in [(1, 1), (1, 2), (other, 3), (1, 4)] {
        client.send("sends", handle, ONE_WAY, &data().i32(word));
    }
    client.send("calls", 1, 0, &data().i32(5));
    (0..3).for_each(|_| drop(server.read()));
    server.reply(&data());
    client.read();
    server.read();
    while !server.received.is_empty() {
        server.free_last();
        server.read();
    }
    for size in [4096, 4000, 200, 96, 1] {
        client.send(&format!("sends {size} bytes"), 1, ONE_WAY, &data().raw(&vec![0; size]));
    }
    client.send("calls with the other half", 1, 0, &data().raw(&[0; 8192]));
    compare("one_way_order");
}

fn bad_commands() {
    let (_manager, mut client, mut server) = pair();
    let empty = data();
    let good = count(BC_ACQUIRE, 1);
    client.step("writes an unknown command", good.clone().u32(0x1234).then(&good));
    client.step("attempts to acquire", data().u32(0x4008_630a).u64(0));
    let failing = transaction(BC_TRANSACTION, 9, 0, 0, &empty);
    let one_way = transaction(BC_TRANSACTION, 1, 0, 1, &empty);
    client.write("goes on after a failure", failing.then(&one_way));
    client.write("writes before reading of it", good);
    client.read();
    server.read();

    for (what, mut argument) in
        [("write", [4, 0, BAD_ADDRESS, 0, 0, 0]), ("read", [0, 0, 0, 256, 0, BAD_ADDRESS])]
    {
        client.binder.ioctl(THREAD_EXIT, data().u32(0)).unwrap();
        let result =
            sys::ioctl(client.binder.file.as_fd(), WRITE_READ, argument.as_mut_ptr() as u64);
        note(&format!("a bad {what} buffer"), (result, argument[1], argument[4]));
    }
    let header = || data().u32(BC_TRANSACTION).u64(1).u64(0).words(&[0; 4]);
    let valid = [0u64; 4];
    let valid = valid.as_ptr() as u64;
    for (what, [size, offsets_size, buffer, offsets]) in [
        ("bad data", [8, 0, BAD_ADDRESS, 0]),
        ("bad offsets", [32, 8, valid, BAD_ADDRESS]),
        ("half an offset", [32, 4, valid, valid]),
        ("a huge size", [u64::MAX, 0, valid, 0]),
        ("sizes that wrap", [1 << 63, 1 << 63, valid, valid]),
    ] {
        let command = header().u64(size).u64(offsets_size).u64(buffer).u64(offsets);
        client.attempt(&format!("sends {what}"), command);
    }
    client.send("is still served", 1, ONE_WAY, &data());
    server.read();
    compare("bad_commands");
}

fn polling() {
    let (_manager, mut client, mut server) = pair();
    let epoll = Epoll::new(EpollCreateFlags::empty()).unwrap();
    epoll.add(&server.binder.file, EpollEvent::new(EpollFlags::EPOLLIN, 0)).unwrap();
    let look = |actor: &Actor| {
        let ready = epoll.wait(&mut [EpollEvent::empty()], 0u8).unwrap();
        note(
            &format!("{} polls; the server's epoll", actor.name),
            (actor.binder.is_readable(0), ready),
        );
    };
    look(&server);
    client.send("calls", 1, 0, &data());
    look(&client);
    look(&server);
    server.read();
    look(&server);
    server.reply(&data());
    look(&client);
    client.read();
    look(&client);

    // Added straight after the mapping, and used through a copy of the descriptor.
    let mut fresh = Binder::open_unmapped(DEVICE);
    fresh.mapping = Some(Mapping::new(fresh.file.as_fd(), 4096, libc::PROT_READ).unwrap());
    note("epoll_ctl", epoll.add(&fresh.file, EpollEvent::new(EpollFlags::EPOLLIN, 0)));
    note("close on exec", nix::fcntl::fcntl(&fresh.file, nix::fcntl::FcntlArg::F_GETFD));
    fresh.file = fresh.file.try_clone().unwrap();
    let fresh = Actor { name: "fresh", binder: fresh, received: Vec::new() };
    note("a ping through the copy", fresh.ask_manager(PING, &data()));
    compare("polling");
}

fn sender_uid_is_the_current_one() {
    let _manager = introducer();
    let client = Actor::looper("client");
    let server = Actor::looper("server");
    let handle = client.meet(&server, 0x10);
    let empty = data();
    let send =
        || drop(client.binder.talk(&transaction(BC_TRANSACTION, handle, 0, ONE_WAY, &empty)));
    let seen_uid = |server: &Actor| loop {
        if let Some(Event::Transaction(call)) = server.binder.talk(&data()).pop() {
            server.binder.write(&free(call.buffer));
            break call.euid;
        }
    };
    for uid in [1234, 0, 99_000] {
        as_uid(Some(uid), send);
        assert_eq!(seen_uid(&server), uid);
    }

    // A child that outlives the opener speaks with the opener's last uid, and never as root.
    server.ask_manager(super::PUT, &data().local(0x10));
    let opener = fork(|| {
        nix::unistd::setuid(4321.into()).unwrap();
        let orphan = Actor::looper("orphan");
        let handle = orphan.ask_manager(super::TAKE, &data()).unwrap();
        std::mem::forget(fork(|| {
            until("the opener is gone", || std::path::Path::new("reaped").exists());
            let command = transaction(BC_TRANSACTION, handle, 0, ONE_WAY, &empty);
            orphan.binder.write(&command);
        }));
    });
    opener.join();
    std::fs::write("reaped", "").unwrap();
    server.binder.set_nonblocking(false);
    assert_eq!(seen_uid(&server), 4321);
}
