//! Frozen processes, notices of them, and floods of one-way calls.

use super::{compare, introducer, note, pair, Actor, DEVICE, PUT, TAKE};
use black_box::parcel::{data, Data};
use black_box::process::{fork, until, Forked};
use black_box::raw::*;
use black_box::sys;
use nix::errno::Errno;
use nix::unistd::Pid;
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::thread;

scenarios![
    freezing: NewDriver,
    freeze_notices: NewDriver,
    a_freeze_waits_for_calls_to_drain,
    spam_detection: NewDriver,
];

/// A process with a pid of its own, since a freeze takes every open of a pid. Its object is the
/// client's handle 1, and it acts only when told to.
struct Sleeper {
    process: Forked,
    line: UnixStream,
}

#[derive(Clone, Copy)]
enum Order {
    /// Reads once, and answers with the first word of the transaction that came, or 0.
    Read,
    Reply,
    Free,
}

impl Sleeper {
    fn met_by(client: &Actor) -> Sleeper {
        let (mut line, mut far) = UnixStream::pair().unwrap();
        let process = fork(move || {
            let mut actor = Actor::looper("sleeper");
            actor.ask_manager(PUT, &data().local(0x10));
            let mut byte = [0];
            while far.write_all(&byte).and_then(|()| far.read_exact(&mut byte)).is_ok() {
                let before = actor.received.len();
                match [Order::Read, Order::Reply, Order::Free][usize::from(byte[0])] {
                    Order::Read => drop(actor.read()),
                    Order::Reply => actor.reply(&data()),
                    Order::Free => actor.free_last(),
                }
                byte[0] = actor.received.get(before).map_or(0, |it| it.data.bytes[0]);
            }
        });
        line.read_exact(&mut [0]).unwrap();
        assert_eq!(client.ask_manager(TAKE, &data()), Some(1));
        client.ask_manager(PING, &data());
        Sleeper { process, line }
    }

    fn order(&mut self, order: Order) -> u8 {
        let mut byte = [order as u8];
        self.line.write_all(&byte).and_then(|()| self.line.read_exact(&mut byte)).unwrap();
        byte[0]
    }

    fn set_frozen(&self, by: &Actor, frozen: bool) {
        let what = if frozen { "freeze" } else { "thaw" };
        note(what, freeze(&by.binder, self.process.0, frozen, 0));
    }

    fn status(&self, asker: &Binder) -> [u32; 2] {
        let asked = data().words(&[self.process.0.as_raw(), 9, 9]);
        let answer = asker.ioctl(GET_FROZEN_INFO, asked).unwrap();
        [answer.bytes[4], answer.bytes[8]].map(u32::from)
    }
}

fn freeze(by: &Binder, pid: Pid, frozen: bool, timeout_ms: i32) -> nix::Result<()> {
    by.ioctl(FREEZE, data().words(&[pid.as_raw(), frozen.into(), timeout_ms])).map(drop)
}

fn freezing() {
    let _manager = introducer();
    let mut client = Actor::looper("client");
    let mut sleeper = Sleeper::met_by(&client);
    note("a pid with no open", freeze(&client.binder, Pid::from_raw(1), true, 0));
    note("its status", client.binder.ioctl(GET_FROZEN_INFO, data().words(&[1, 0, 0])).map(drop));
    for request in [FREEZE, GET_FROZEN_INFO, DETECT_SPAM] {
        note("a bad address", sys::ioctl(client.binder.file.as_fd(), request, 8));
    }

    client.send("calls", 1, 0, &data().i32(1));
    for order in [Order::Read, Order::Reply] {
        note("status", sleeper.status(&client.binder));
        sleeper.set_frozen(&client, true);
        note("the sleeper sees", sleeper.order(order));
    }
    client.read();
    sleeper.set_frozen(&client, true);
    note("status", sleeper.status(&client.binder));
    let events = client.send("calls with an object", 1, 0, &data().i32(2).local(0x20));
    client.acknowledge(&events);
    client.read();
    note("status", sleeper.status(&client.binder));
    for (word, flags) in [(3, UPDATE), (4, UPDATE), (5, 0), (6, UPDATE), (7, 0), (8, UPDATE)] {
        client.send("sends", 1, ONE_WAY | flags, &data().i32(word));
    }
    note("status", sleeper.status(&client.binder));
    sleeper.set_frozen(&client, false);
    note("status", sleeper.status(&client.binder));
    client.send("sends", 1, ONE_WAY | UPDATE, &data().i32(9));
    for _ in 0..5 {
        note("the sleeper sees", sleeper.order(Order::Read));
        sleeper.order(Order::Free);
    }
    note("status", sleeper.status(&client.binder));
    compare("freezing");
}

fn freeze_notices() {
    let _manager = introducer();
    let mut client = Actor::looper("client");
    let sleeper = Sleeper::met_by(&client);
    let link = |command, handle, cookie| data().u32(command).u32(handle).u64(cookie);
    let request = |cookie| link(BC_REQUEST_FREEZE, 1, cookie);
    let clear = |cookie| link(BC_CLEAR_FREEZE, 1, cookie);
    let done = |cookie| -> Data { data().u32(BC_FREEZE_DONE).u64(cookie) };

    client.step("asks about an unknown handle", link(BC_REQUEST_FREEZE, 9, 5));
    client.step("clears nothing", clear(5));
    client.step("acknowledges nothing", done(5));
    client.step("asks", request(5));
    client.step("asks again", request(6));
    client.step("clears another cookie", clear(6));
    client.step("acknowledges", done(5));
    for states in [&[true][..], &[true], &[false, true], &[false]] {
        states.iter().for_each(|&frozen| sleeper.set_frozen(&client, frozen));
        client.read();
        client.step("acknowledges", done(5));
    }
    // With a notice out.
    for states in [&[true][..], &[false], &[false, true]] {
        sleeper.set_frozen(&client, true);
        client.read();
        states.iter().for_each(|&frozen| sleeper.set_frozen(&client, frozen));
        client.read();
        client.step("acknowledges", done(5));
        client.step("acknowledges", done(5));
    }
    client.step("clears", clear(5));
    client.step("asks and clears", request(7).then(&clear(7)));
    client.step("asks", request(8));
    client.step("clears with the notice out", clear(8));
    client.step("acknowledges", done(8));
    client.step("asks and lets go", request(9).then(&count(BC_RELEASE, 1)));
    compare("freeze_notices");
}

fn a_freeze_waits_for_calls_to_drain() {
    let _manager = introducer();
    let mut client = Actor::looper("client");
    let mut sleeper = Sleeper::met_by(&client);
    let pid = sleeper.process.0;
    client.send("calls", 1, 0, &data().i32(1));
    assert_eq!(freeze(&Binder::open_unmapped(DEVICE), pid, true, 50), Err(Errno::EAGAIN));
    sleeper.order(Order::Read);
    let freezer = thread::spawn(move || freeze(&Binder::open(DEVICE, 4096), pid, true, 200_000));
    thread::sleep(std::time::Duration::from_millis(200));
    assert!(!freezer.is_finished());
    sleeper.order(Order::Reply);
    until("the freeze ends", || freezer.is_finished());
    assert_eq!(freezer.join().unwrap(), Ok(()));
    client.read();
    assert_eq!(client.send("calls", 1, 0, &data()), [Event::FrozenReply]);
}

fn spam_detection() {
    let (_manager, mut client, mut server) = pair();
    for (is_on, size, calls) in [(1, 1024, 8), (0, 1024, 8), (1, 64, 110), (1, 2048, 4)] {
        client.binder.ioctl(DETECT_SPAM, data().u32(is_on)).unwrap();
        let parcel = data().raw(&vec![0; size]);
        let send = |_| client.binder.talk(&transaction(BC_TRANSACTION, 1, 0, ONE_WAY, &parcel));
        let answers = (0..calls).flat_map(send).enumerate();
        let unusual = Vec::from_iter(answers.filter(|(_, event)| *event != Event::Complete));
        note(&format!("{calls} calls of {size} bytes, detection {is_on}"), unusual);
        while let Some(Event::Transaction(call)) = server.binder.talk(&data()).pop() {
            server.binder.write(&free(call.buffer));
        }
    }
    client.read();
    server.read();
    compare("spam_detection");
}
