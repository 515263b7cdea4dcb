//! `binder-shim` as a program: statuses, signals, joining, labels and tracing.

use black_box::process::*;
use black_box::sys;
use nix::sys::signal::{kill, Signal};
use nix::unistd::{geteuid, Pid};
use std::io::{Read, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Command;

scenarios![
    statuses_and_streams_pass_through: OwnShim,
    signals_pass_through: OwnShim,
    the_terminal_passes_through: OwnShim,
    new_terminals_and_listings_look_as_outside: Shim OwnShim Script Namespace,
    descendants_keep_their_devices: OwnShim,
    a_second_terminal_joins: OwnShim,
    other_users_cannot_join: OwnShim Root,
    trace_names_calls: OwnShim,
    trace_names_a_bad_free: OwnShim,
    a_forbidding_host_is_explained: OwnShim,
    a_strict_ptrace_scope_is_explained: Kernel,
    an_idle_shim_sleeps: OwnShim,
    labels_are_given_inside_a_shim: OwnShim,
    a_short_join_is_silent: OwnShim,
];

/// An ordinary user is what Yama restricts.
pub fn as_ordinary_user(line: &str) -> Command {
    let mut command = shell(line);
    if geteuid().is_root() {
        command.uid(1000).gid(1000);
    }
    command
}

fn statuses_and_streams_pass_through() {
    let both = run("echo in | binder-shim run -- sh -c 'cat; cat <&5 >&2; exit 7' 5<<E\nfive\nE\n");
    assert_eq!((both.code, &*both.out, &*both.err), (7, "in\n", "five\n"));
    run("binder-shim run no-such-program").exits(127).says("no-such-program");
    run("touch plain; binder-shim run ./plain").exits(126);
    run("binder-shim run").exits(125).says("COMMAND");
    assert_eq!(run("binder-shim run echo --trace -- x").out, "--trace -- x\n");
    let state = "grep -e SigBlk -e SigIgn /proc/self/status";
    assert_eq!(
        run(&format!("trap '' HUP; binder-shim run {state}")).out,
        run(&format!("trap '' HUP; env {state}")).out
    );
    assert_eq!(run("binder-shim run ls /proc/self/fd").out, run("env ls /proc/self/fd").out);
}

fn signals_pass_through() {
    let script = "trap \"exit 9\" TERM; echo ready $$; while :; do sleep 0.05; done";
    for (signal, code) in
        [(Signal::SIGTERM, Some(9)), (Signal::SIGUSR1, None), (Signal::SIGKILL, None)]
    {
        let mut shim =
            Running::start(&format!("binder-shim run sh -c '{script}'")).once_it_says("\n");
        let command = Pid::from_raw(shim.log()["ready ".len()..].trim().parse().unwrap());
        shim.signal(signal);
        let status = shim.status();
        assert_eq!(
            (status.code(), status.signal()),
            (code, code.is_none().then_some(signal as i32))
        );
        until("the command has ended too", || kill(command, None).is_err());
    }
}

fn the_terminal_passes_through() {
    // A suite that runs in the background inherits SIGINT ignored; a handler is not inherited.
    sys::catch(Signal::SIGINT, nix::sys::signal::SaFlags::empty());
    let terminal = nix::pty::openpty(None, None).unwrap();
    let name = nix::unistd::ttyname(&terminal.slave).unwrap();
    let script = "trap \"exit 3\" INT; echo ready >/dev/tty; read line; touch $line; while :; do sleep 0.05; done";
    let line = format!(
        "exec setsid sh -c 'exec binder-shim run sh -c \"$0\" <>{} >&0' '{script}'",
        name.display()
    );
    let mut shim = Running::spawn(&mut shell(&line));
    let mut keyboard = std::fs::File::from(terminal.master);
    keyboard.read_exact(&mut [0; 5]).unwrap();
    keyboard.write_all(b"typed\n").unwrap();
    until("it reads the keyboard", || std::fs::exists("typed").unwrap());
    keyboard.write_all(b"\x03").unwrap();
    assert_eq!(shim.status().code(), Some(3));
}

fn new_terminals_and_listings_look_as_outside() {
    for command in [shell, as_ordinary_user] {
        let inside = |line: &str| {
            finish(&mut command(&format!("binder-shim run --mechanism namespace {line}"))).out
        };
        let name = inside("script -qec tty /dev/null </dev/null");
        assert!(name.starts_with("/dev/pts/"), "{name}");
        let devices = inside("find /dev -maxdepth 1 -type c");
        assert!(devices.contains("/dev/zero\n") && devices.contains("/dev/urandom\n"), "{devices}");
    }
}

fn descendants_keep_their_devices() {
    let later = "until [ -e go ]; do sleep 0.05; done; servicemanager & svcmgr wait manager >found; kill $!";
    finish(&mut as_ordinary_user(&format!("binder-shim run sh -c '({later}) >/dev/null 2>&1 &'")))
        .exits(0);
    write("./go", "");
    until("the orphan is served", || read("found").contains("found"));
}

pub fn named_shim(options: &str) -> (Running, String) {
    let name = format!("test{}", std::process::id());
    let mut command =
        as_ordinary_user(&format!("exec binder-shim run {options} --name {name} servicemanager"));
    (Running::spawn(&mut command).once_it_says("serving"), name)
}

fn a_short_join_is_silent() {
    let (_shim, name) = named_shim("");
    let line = format!("for i in $(seq 100); do binder-shim join --name {name} true || exit; done");
    assert_eq!(finish(&mut as_ordinary_user(&line)).exits(0).err, "");
}

fn labels_are_given_inside_a_shim() {
    run("binder-shim as u:r:shell:s0 true").exits(125).says("only inside a shim");
    run("binder-shim run binder-shim as 'a b' true").exits(125).says("no space");
    run("binder-shim run binder-shim as a no-such-program").exits(127);
    let pids = run("binder-shim run sh -c 'echo $$; exec binder-shim as a sh -c \"echo \\$\\$\"'");
    let [before, after] = Vec::from_iter(pids.out.lines())[..] else { panic!("{pids:?}") };
    assert_eq!(before, after);
}

fn a_second_terminal_joins() {
    ["", "--mechanism traps"].into_iter().for_each(join_a_shim_with);
}

fn join_a_shim_with(options: &str) {
    let (mut shim, name) = named_shim(options);
    let join = |command: &str| {
        as_ordinary_user(&format!("exec binder-shim join --name {name} -- {command}"))
    };
    let service = Running::spawn(&mut join("svcmgr serve a")).once_it_says("serving a");
    finish(&mut join("svcmgr dump a")).exits(0).says("a: echoed");
    let long = "x".repeat(50_000);
    finish(&mut join(&format!("svcmgr call a 1 s16 {long} --reply s16"))).exits(0).says(&long);
    finish(&mut as_ordinary_user(&format!("binder-shim run --name {name} true")))
        .exits(125)
        .says("join it");
    drop(service);
    until("it is gone", || finish(&mut join("svcmgr check a")).code == 1);
    shim.signal(Signal::SIGTERM);
    shim.status();
    until("the shim has ended", || {
        finish(&mut join("true")).err.contains("no shim of yours is named")
    });
}

fn other_users_cannot_join() {
    use nix::sys::socket::{
        connect, recv, socket, AddressFamily, MsgFlags, SockFlag, SockType, UnixAddr,
    };
    use std::os::fd::AsRawFd;
    let (_shim, name) = named_shim("");
    finish(shell(&format!("binder-shim join --name {name} true")).uid(1001)).exits(125);
    let address = UnixAddr::new_abstract(format!("binder-shim/1000/{name}").as_bytes()).unwrap();
    let joiner = socket(AddressFamily::Unix, SockType::SeqPacket, SockFlag::empty(), None).unwrap();
    as_uid(Some(1001), || connect(joiner.as_raw_fd(), &address)).unwrap();
    assert_eq!(
        recv(joiner.as_raw_fd(), &mut [0], MsgFlags::empty()),
        Ok(0),
        "its connection is closed"
    );
}

fn trace_names_calls() {
    let script = "servicemanager & svcmgr wait manager; svcmgr check \"$(printf \"a\\033b\")\"; \
                  svcmgr --android 9 check old; svcmgr call manager 99; kill $!; wait; svcmgr doctor";
    let traced = run(&format!("binder-shim run --trace sh -c '{script}'"));
    let traced = traced
        .says("binder svcmgr[")
        .says("] -> servicemanager[")
        .says("handle 0 _PNG 0 B: reply 0 B in");
    let traced = traced
        .says("checkService(old)")
        .says("code 99")
        .says("status UNKNOWN_TRANSACTION")
        .says(": dead");
    assert!(!traced.err.contains('\u{1b}'));
}

fn trace_names_a_bad_free() {
    // The scenario runs itself again, as the program that is traced.
    if !black_box::process::is_on_kernel() {
        return black_box::raw::Binder::open("/dev/binder", 4096)
            .write(&black_box::raw::free(0x1230));
    }
    let again = format!("suite {} shim::trace_names_a_bad_free", harness::ONE);
    let traced = run(&format!("binder-shim run --trace {again}")).exits(0);
    traced.says("binder suite[").says("BC_FREE_BUFFER 0x1230: no buffer begins there");
}

fn a_forbidding_host_is_explained() {
    for (call, errno, advice) in [
        (libc::SYS_seccomp, libc::EINVAL, "Linux 5.19"),
        (libc::SYS_seccomp, libc::EPERM, "seccomp=unconfined"),
        (libc::SYS_pidfd_getfd, libc::EPERM, "SYS_PTRACE"),
        (libc::SYS_process_vm_readv, libc::EPERM, "SYS_PTRACE"),
    ] {
        let attempt = || {
            sys::fake_syscall(call, None, errno);
            let refusal = run("binder-shim run touch ran").exits(125).says(advice);
            assert_eq!(refusal.err.lines().count(), 1);
        };
        fork(attempt).join();
    }
    run("binder-shim run binder-shim run touch ran").exits(125).says("already has");
    assert!(!std::fs::exists("ran").unwrap());
}

fn a_strict_ptrace_scope_is_explained() {
    let set_scope = |scope| std::fs::write("/proc/sys/kernel/yama/ptrace_scope", scope).unwrap();
    set_scope("2");
    let refused = finish(&mut as_ordinary_user("binder-shim run --mechanism traps true"));
    set_scope("1");
    refused.exits(125).says("ptrace_scope=1");
}

fn an_idle_shim_sleeps() {
    let shim =
        Running::start("binder-shim run sh -c 'echo $PPID; exec sleep 100'").once_it_says("\n");
    let supervisor = Pid::from_raw(shim.log().trim().parse().unwrap());
    until("a second passes with no wake-up", || {
        let before = crate::lazy::wake_ups(supervisor);
        std::thread::sleep(std::time::Duration::from_secs(1));
        crate::lazy::wake_ups(supervisor) == before
    });
}
