//! Thread pools, blocking reads, signals and killed processes.

use super::{compare, introducer, note, pair, Actor, PUT, TAKE};
use black_box::client::respond;
use black_box::parcel::data;
use black_box::process::{fork, read, until};
use black_box::raw::*;
use black_box::sys;
use nix::errno::Errno;
use nix::sys::signal::{kill, SaFlags, Signal};
use nix::unistd::{gettid, Pid};
use std::sync::mpsc::channel;
use std::thread;
use std::time::Duration;

scenarios![
    thread_pool,
    a_nested_call_returns_to_the_thread_that_waits,
    a_signal_interrupts_a_read,
    signals_neither_repeat_nor_lose_a_call,
    a_server_killed_mid_call_gives_a_dead_reply,
];

fn on_new_thread(act: impl FnOnce() + Send) {
    thread::scope(|scope| scope.spawn(act).join().unwrap());
}

fn await_sleep_in_ioctl(tid: Pid) {
    let number = format!("{} ", libc::SYS_ioctl);
    until("it blocks", || read(format!("/proc/{tid}/syscall")).starts_with(&number));
    // Under the shim it is in the system call a moment before the driver has it.
    thread::sleep(Duration::from_millis(100));
}

fn thread_pool() {
    let (_manager, mut client, mut server) = pair();
    server.binder.ioctl(SET_MAX_THREADS, data().u32(2)).unwrap();
    let serve = |client: &mut Actor, server: &mut Actor| {
        client.send("sends", 1, ONE_WAY, &data());
        server.read();
        server.free_last();
    };
    for _ in 0..3 {
        serve(&mut client, &mut server);
        serve(&mut client, &mut server);
        on_new_thread(|| server.write("registers a thread", data().u32(BC_REGISTER_LOOPER)));
    }
    client.send("calls", 1, 0, &data());
    on_new_thread(|| {
        server.step("reads on a new thread", data());
        server.step("reads there again", data());
        server.write("leaves the loop", data().u32(BC_EXIT_LOOPER));
        note("thread exit", server.binder.ioctl(THREAD_EXIT, data().u32(0)).map(drop));
    });
    client.read();
    compare("thread_pool");
}

fn a_nested_call_returns_to_the_thread_that_waits() {
    let (_manager, client, server) = pair();
    let back = server.meet(&client, 0x20);
    let empty = data();
    client.binder.set_nonblocking(false);
    let next_call = || loop {
        if let Some(Event::Transaction(call)) = client.binder.talk(&data()).pop() {
            break call.code;
        }
    };
    let send = |actor: &Actor, handle, code, flags| {
        actor.binder.write(&transaction(BC_TRANSACTION, handle, code, flags, &empty))
    };
    thread::scope(|scope| {
        let (sender, tid) = channel();
        let idle = scope.spawn(|| {
            client.binder.write(&data().u32(BC_ENTER_LOOPER));
            { sender }.send(gettid()).unwrap();
            next_call()
        });
        await_sleep_in_ioctl(tid.recv().unwrap());
        send(&client, 1, 1, 0);
        assert!(matches!(server.binder.talk(&data())[..], [Event::Transaction(_)]));
        send(&server, back, 2, 0);
        send(&server, back, 3, ONE_WAY);
        assert_eq!((next_call(), idle.join().unwrap()), (2, 3));
    });
}

fn a_signal_interrupts_a_read() {
    let (_manager, mut client, mut server) = pair();
    client.binder.set_nonblocking(false);
    let caller = Pid::this();
    for flags in [SaFlags::empty(), SaFlags::SA_RESTART] {
        sys::catch(Signal::SIGUSR1, flags);
        thread::scope(|scope| {
            scope.spawn(|| {
                await_sleep_in_ioctl(caller);
                kill(caller, Signal::SIGUSR1).unwrap();
            });
            client.send("calls, and gets a signal", 1, 0, &data());
        });
        server.read();
        server.reply(&data());
        server.read();
        client.read();
    }
    compare("signal");
}

fn signals_neither_repeat_nor_lose_a_call() {
    let _manager = introducer();
    let _server = fork(|| {
        let server = Actor::looper("server");
        let mut calls = 0;
        server.ask_manager(PUT, &data().local(0x10));
        server.binder.set_nonblocking(false);
        std::fs::write("ready", "").unwrap();
        respond(&server.binder, |_| {
            calls += 1;
            thread::sleep(Duration::from_millis(if calls % 100 == 0 { 40 } else { 0 }));
            (0, data().i32(calls))
        })
    });
    until("the server runs", || std::fs::exists("ready").unwrap());
    let client = Actor::looper("client");
    let caller = Pid::this();
    let empty = data();
    let handle = client.ask_manager(TAKE, &data()).unwrap();
    client.binder.set_nonblocking(false);
    sys::catch(Signal::SIGUSR1, SaFlags::empty());
    sys::catch(Signal::SIGUSR2, SaFlags::SA_RESTART);
    let _storm = fork(|| {
        for signal in [Signal::SIGUSR1, Signal::SIGUSR2].into_iter().cycle() {
            kill(caller, signal).unwrap();
            thread::sleep(Duration::from_micros(fastrand::u64(..500)));
        }
    });
    let mut commands = data();
    let mut interruptions = 0;
    for expected in 1..=1000 {
        commands = commands.then(&transaction(BC_TRANSACTION, handle, 0, 0, &empty));
        let reply = loop {
            let mut done = client.binder.exchange(&commands, 256);
            commands.bytes.drain(..done.written);
            interruptions += u32::from(done.result == Err(Errno::EINTR));
            match done.events.pop() {
                Some(Event::Reply(reply)) => break reply,
                other => assert!(matches!(other, None | Some(Event::Complete)), "{other:?}"),
            }
        };
        assert_eq!(reply.data.cursor().i32(), expected);
        commands = free(reply.buffer);
    }
    assert!(interruptions > 0);
}

fn a_server_killed_mid_call_gives_a_dead_reply() {
    let _manager = introducer();
    let server = fork(|| {
        let server = Actor::looper("server");
        server.ask_manager(PUT, &data().local(0x10));
        server.binder.set_nonblocking(false);
        std::fs::write("ready", "").unwrap();
        respond(&server.binder, |_| {
            kill(Pid::this(), Signal::SIGKILL).unwrap();
            unreachable!()
        })
    });
    until("the server runs", || std::fs::exists("ready").unwrap());
    let client = Actor::looper("client");
    let empty = data();
    let handle = client.ask_manager(TAKE, &data()).unwrap();
    client.binder.set_nonblocking(false);
    let events = client.binder.talk(&transaction(BC_TRANSACTION, handle, 0, 0, &empty));
    assert_eq!(events, [Event::Complete, Event::DeadReply]);
    drop(server);
}
