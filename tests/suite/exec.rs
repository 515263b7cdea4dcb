//! `binder-shim exec`, on small images of our own. glibc's dynamic linker stands in for Android's.

use crate::shim::as_ordinary_user;
use black_box::images::{apex_manifest, make_apex, make_ext4};
use black_box::process::*;
use black_box::sys;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;

scenarios![
    an_images_program_calls_the_daemon: Shim Namespace Clang Emulator Packers,
    it_sees_the_image_and_changes_nothing: Shim Namespace Clang Emulator Packers,
    later_images_and_overlays_lie_over_it: Shim Namespace Clang Emulator,
    its_linker_looks_where_lint_does: Shim Namespace Clang Emulator Packers,
    its_log_status_and_signal_pass_through: Shim Namespace Clang Emulator,
    a_crash_gives_a_backtrace: Shim Namespace Clang Emulator,
    a_debugger_attaches_with_symbols: Shim Namespace Clang Emulator Gdb,
    files_go_in_and_out: Shim Namespace Clang Emulator,
    its_calls_carry_its_label: Shim Namespace Clang Emulator,
    what_cannot_run_is_told_why: Shim Namespace Clang Emulator,
    an_ordinary_user_needs_only_namespaces: Shim OwnShim Namespace Clang Emulator,
];

pub const MACHINES: [(&str, &str); 2] =
    [("x86_64", harness::X86_64_LINKER), ("aarch64", harness::ARM64_LINKER)];

/// An image for each machine, in a directory of the machine's name.
fn write_images() {
    MACHINES.into_iter().for_each(write_image);
}

pub fn write_image((machine, linker): (&str, &str)) {
    std::env::set_var("XDG_CACHE_HOME", std::env::current_dir().unwrap().join("cache"));
    write("./guest.c", include_str!("../guest.c"));
    write(format!("{machine}/system/bin/bootstrap/linker64"), std::fs::read(linker).unwrap());
    write(format!("{machine}/system/build.prop"), "ro.product.name=lab");
    write(
        format!("{machine}/system/etc/init/a.rc"),
        "on post-fs-data\n    mkdir /data/misc/lab 0700\n    mkdir /data/../x",
    );
    let options = "-O1 -w -ffreestanding -funwind-tables -fno-stack-protector -nostdlib -fuse-ld=lld -fPIC -pie -Wl,-z,undefs,--export-dynamic,--unresolved-symbols=ignore-all,--dynamic-linker=/system/bin/linker64";
    // The linker takes the undefined functions from a stand-in, and the preload then overrides it.
    let stubs = ["ioctl", "open", "connect", "writev", "selinux_check_access"];
    write("./stubs.c", stubs.map(|name| format!("void {name}() {{}}\n")).concat());
    let clang = format!("clang --target={machine}-linux-gnu {options}");
    run(&format!("{clang} -shared stubs.c -Wl,-soname,/dev/.shim/preload.so -o stubs.so && {clang} guest.c stubs.so -o {machine}/system/bin/guest")).exits(0);
}

fn exec(machine: &str, words: &str) -> Finished {
    run(&format!("binder-shim exec --image {machine} {words}"))
}

fn an_images_program_calls_the_daemon() {
    write_images();
    for (machine, _) in MACHINES {
        exec(machine, "guest ping").exits(1);
        let _daemon = daemon("");
        exec(machine, "/system/bin/guest ping").exits(0);
        run(&format!("cp {machine}/system/bin/guest fresh; chmod -x fresh")).exits(0);
        exec(machine, "./fresh ping").exits(0);
        make_ext4(machine, "system.img");
        exec("system.img", "guest ping").exits(0);
    }
}

fn it_sees_the_image_and_changes_nothing() {
    write_images();
    write("payload/apex_manifest.pb", apex_manifest("com.lab"));
    write("payload/etc/word", "from an APEX");
    for (machine, _) in MACHINES {
        make_apex("payload", make_ext4, &format!("{machine}/system/apex/com.lab.apex"));
        write(format!("{machine}/vendor/etc/word"), "from the vendor");
        exec(machine, "guest cat /apex/com.lab/etc/word").exits(0).says("from an APEX");
        exec(machine, "guest cat /vendor/etc/word").exits(0).says("from the vendor");
        exec(machine, "--property a.b=given guest cat /dev/__properties__")
            .says("ro.product.name")
            .says("given");
        write(
            format!("{machine}/init.environ.rc"),
            "on init\n    export A image\n    export B image",
        );
        let environment = exec(machine, "--env B=given guest cat /proc/self/environ").exits(0);
        let environment = environment.says("A=image").says("B=given");
        assert!(!environment.out.contains("XDG_CACHE_HOME"));
        exec(machine, "guest cat /etc/passwd").exits(1);
        for file in [
            "/system/build.prop",
            "/vendor/new",
            "/apex/com.lab/etc/word",
            "/proc/sys/kernel/hostname",
        ] {
            exec(machine, &format!("guest write {file}")).exits(1);
        }
        exec(machine, "guest write /data/misc/lab/new").exits(0);
        exec(machine, "guest cat /data/misc/lab/new").exits(1);
    }
}

fn later_images_and_overlays_lie_over_it() {
    write_image(MACHINES[0]);
    let (machine, _) = MACHINES[0];
    write(format!("{machine}/vendor/etc/word"), "replaced");
    write("later/vendor/etc/word", "from the later image");
    write("later/vendor/etc/selinux/vendor_service_contexts", "own");
    write("new/vendor/etc/selinux/vendor_service_contexts", "added");
    run(&format!("install -D {machine}/system/bin/guest new/vendor/bin/new")).exits(0);
    let cat =
        |file| exec(machine, &format!("--image later --overlay new /vendor/bin/new cat {file}"));
    cat("/vendor/etc/word").exits(0).says("from the later image");
    cat("/vendor/etc/selinux/vendor_service_contexts").exits(0).says("own\nadded");
}

fn its_linker_looks_where_lint_does() {
    write_image(MACHINES[0]);
    let (machine, _) = MACHINES[0];
    write(format!("{machine}/system/etc/llndk.libraries.txt"), "libshared.so");
    write(format!("{machine}/vendor/build.prop"), "ro.vndk.version=34");
    write(format!("{machine}/vendor/lib64/libown.so"), "");
    for library in ["libshared", "libbinder", "libonly_the_systems"] {
        write(format!("{machine}/system/lib64/{library}.so"), "");
    }
    run(&format!("install -D {machine}/system/bin/guest {machine}/vendor/bin/guest")).exits(0);
    run(&format!("cp {machine}/system/bin/guest mine")).exits(0);
    write(format!("{machine}/system/apex/com.android.vndk.v34.apex"), "");
    write("payload/apex_manifest.pb", apex_manifest("com.lab"));
    run("mkdir payload/lib64; ln -s /apex/sharedlibs/lib64/libbase.so/0/libbase.so payload/lib64")
        .exits(0);
    make_apex("payload", make_ext4, &format!("{machine}/system/apex/com.lab.apex"));
    let setting = |program: &str, key: &str| {
        let text =
            exec(machine, &format!("{program} cat /linkerconfig/ld.config.txt")).exits(0).out;
        let value = text.lines().find_map(|it| it.strip_prefix(&format!("namespace.{key} = ")));
        Vec::from_iter(value.unwrap_or_default().split(':').map(String::from))
    };
    let has = |program, key, word: &str| setting(program, key).iter().any(|it| it == word);
    let vendors = "/vendor/bin/guest";
    assert!(has(vendors, "default.search.paths", "/vendor/lib64"));
    assert!(!has(vendors, "default.search.paths", "/system/lib64"));
    assert!(has(vendors, "default.link.system.shared_libs", "libshared.so"));
    assert!(!has(vendors, "default.link.system.shared_libs", "libonly_the_systems.so"));
    assert!(!has(vendors, "default.link.system.allow_all_shared_libs", "true"));
    // The image lacks its VNDK. The system's libraries stand in, but only those that a VNDK has.
    assert!(has(vendors, "vndk.search.paths", "/system/lib64"));
    assert_eq!(setting(vendors, "default.link.vndk.shared_libs"), ["libbinder.so"]);
    assert!(!has("guest", "default.search.paths", "/vendor/lib64"));
    assert!(has("guest", "com_lab.link.default.shared_libs", "libbase.so"));
    assert!(has("guest", "sphal.search.paths", "/vendor/lib64"));
    for directory in ["/data/local/host", "/system/lib64", "/vendor/lib64"] {
        assert!(has("./mine", "default.search.paths", directory));
    }
}

fn its_log_status_and_signal_pass_through() {
    write_images();
    let hostile = "é\x1b[2J\u{9b}\u{202e}\u{feff}\r\x7f\tend";
    let escaped = "é\\u{1b}[2J\\u{9b}\\u{202e}\\u{feff}\\r\\u{7f}\tend";
    for (machine, _) in MACHINES {
        let log = |words: &str| exec(machine, &format!("guest {words}")).exits(0).err;
        assert_eq!(
            log(&format!("log '{hostile}\nE forged: x\n'")),
            format!("F tag: {escaped}\nF tag: E forged: x\n")
        );
        assert_eq!(log(&format!("kmsg '<3>{hostile}'")), format!("E kmsg: {escaped}\n"));
        assert_eq!(log(r#"log "$(printf '\300\233\342')""#), "F tag: \u{fffd}\u{fffd}\u{fffd}\n");
        assert_eq!(
            log(&format!("log {}", "é".repeat(2000))),
            format!("F tag: {}\n", "é".repeat(2000))
        );
        exec(machine, "guest exit").exits(7);
        let mut aborted =
            Running::start(&format!("binder-shim exec --image {machine} guest abort"));
        assert_eq!(aborted.status().signal(), Some(libc::SIGABRT));
    }
}

/// The address, the file and the function of each frame.
fn frames(log: &str) -> Vec<(u64, String, String)> {
    let frame = |line: &str| {
        let words = Vec::from_iter(
            line.trim_start().strip_prefix('#')?.split([' ', '(', '+']).filter(|it| !it.is_empty()),
        );
        let function = words.get(4).unwrap_or(&"").to_string();
        Some((u64::from_str_radix(words[2], 16).unwrap(), words[3].into(), function))
    };
    log.lines().filter_map(frame).collect()
}

fn a_crash_gives_a_backtrace() {
    write_images();
    for (machine, _) in MACHINES {
        let crash = |verb| {
            let mut guest =
                Running::start(&format!("binder-shim exec --image {machine} guest {verb}"));
            assert_eq!(guest.status().signal(), Some(libc::SIGSEGV));
            guest.log()
        };
        let functions = |log: &str| Vec::from_iter(frames(log).into_iter().take(3).map(|it| it.2));
        let log = crash("break");
        assert!(
            log.contains("has crashed with SIGSEGV at address 0x8:") && !log.contains("qemu"),
            "{log}"
        );
        assert_eq!(functions(&log), ["inner", "outer", "run"], "{log}");
        let guest = format!("{machine}/system/bin/guest");
        for (address, file, function) in frames(&log).into_iter().take(3) {
            assert_eq!(file, "/system/bin/guest");
            let by_llvm = run(&format!("llvm-addr2line -f -e {guest} {address:#x}")).exits(0);
            assert_eq!(by_llvm.out.lines().next(), Some(&*function));
        }
        assert_eq!(functions(&crash("jump")), ["", "outer", "run"]);

        // Android strips its files, and keeps their symbols compressed in a section.
        run(&format!(
            "llvm-objcopy --only-keep-debug {guest} symbols && xz -f symbols && llvm-strip {guest}"
        ))
        .exits(0);
        assert_eq!(functions(&crash("break")), ["", "", ""]);
        run(&format!("llvm-objcopy --add-section .gnu_debugdata=symbols.xz {guest}")).exits(0);
        assert_eq!(functions(&crash("break")), ["inner", "outer", "run"]);
    }
}

fn a_debugger_attaches_with_symbols() {
    write_images();
    for (machine, _) in MACHINES {
        run(&format!("chmod -x {machine}/system/bin/guest")).exits(0);
        let guest =
            Running::start(&format!("binder-shim exec --image {machine} --gdb 0 guest break"));
        let guest = guest.once_it_says("attach.gdb\n");
        let log = guest.log();
        let (_, command) = log.trim_end().rsplit_once("binder-shim: ").unwrap();
        let session =
            run(&format!("{command} -batch -ex continue -ex backtrace -ex 'info symbol writev'"));
        session.exits(0).says("SIGSEGV").says(" in inner (").says(" in outer (").says("preload.so");
    }
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    exec("x86_64", &format!("--gdb {port} guest exit")).exits(125).says("cannot listen on port");
}

fn files_go_in_and_out() {
    write_image(MACHINES[0]);
    let exec = |words: &str| exec(MACHINES[0].0, words);
    write("fake/speed", "42");
    write("x86_64/vendor/etc/kept", "the image's");
    for guest in
        ["/sys/class/fan/0:1", "/vendor/etc/fan", "/data/fan", "/etc/fan", "/dev/fan", "/fan"]
    {
        exec(&format!("--bind fake:{guest} guest cat {guest}/speed")).exits(0).says("42");
    }
    exec("--bind fake:/vendor/etc/fan guest cat /vendor/etc/kept").exits(0).says("the image's");
    exec("--bind fake:/vendor/etc/fan guest write /vendor/etc/kept").exits(1);
    exec("--bind fake/speed:/vendor/etc/kept guest cat /vendor/etc/kept").exits(0).says("42");
    exec("--bind fake:/sys/class/fan guest write /sys/class/fan/report").exits(0);
    assert!(Path::new("fake/report").exists() && !Path::new("x86_64/vendor/etc/fan").exists());
    exec("--bind fake:/vendor/etc/kept guest exit")
        .exits(125)
        .says("one of the two is a directory");
    exec("--bind absent:/a guest exit").exits(125).says("cannot find absent");
    exec("--bind fake:a guest exit").exits(125).says("absolute path");

    exec("--data kept/data guest write /data/misc/lab/new").exits(0);
    exec("--data kept/data guest cat /data/misc/lab/new").exits(0);
    exec("guest set a.b c").exits(0);
    exec("guest set ro.product.name other").exits(1);
}

fn its_calls_carry_its_label() {
    const WANTS_LABELS: u32 = 0x1000;
    write_images();
    let mut manager = black_box::client::Client::new("16");
    manager.binder.become_manager(WANTS_LABELS);
    for (machine, _) in MACHINES {
        let _guest = Running::start(&format!(
            "binder-shim as hal_lab -- binder-shim exec --image {machine} guest ping"
        ));
        let mut calls = Vec::new();
        until("it calls", || {
            calls = manager.callbacks();
            !calls.is_empty()
        });
        assert_eq!(calls[0].label.as_ref().unwrap().1, "u:r:hal_lab:s0");
        manager.binder.talk(&black_box::raw::transaction(
            black_box::raw::BC_REPLY,
            0,
            0,
            0,
            &black_box::parcel::data(),
        ));
    }
}

fn what_cannot_run_is_told_why() {
    write_images();
    exec("aarch64", "absent").exits(127).says("neither the image nor this host");
    exec("aarch64", "x86_64/system/bin/guest").exits(126).says("the image is for aarch64");
    run("clang --target=armv7-linux-gnueabi -nostdlib -shared -fuse-ld=lld stubs.c -o aarch64/system/bin/old").exits(0);
    exec("aarch64", "old").exits(126).says("32-bit");
    run("clang --target=aarch64-linux-gnu -w -nostdlib -static -fuse-ld=lld stubs.c -o aarch64/system/bin/whole").exits(0);
    exec("aarch64", "whole").exits(126).says("it is static");
    write("aarch64/system/bin/stub", "");
    exec("aarch64", "stub").exits(126).says("stub");
    let with_no_tools = "mkdir -p tools; ln -sf $(command -v binder-shim) tools; PATH=$PWD/tools binder-shim exec --image";
    run(&format!("{with_no_tools} aarch64 guest exit")).exits(125).says("qemu-user");
    run(&format!("{with_no_tools} x86_64 guest exit")).exits(125).says("clang and lld");
    exec("x86_64", "guest exit").exits(7);
    run(&format!("{with_no_tools} x86_64 guest exit")).exits(7);
}

fn an_ordinary_user_needs_only_namespaces() {
    write_images();
    let ping = "servicemanager & svcmgr wait manager; binder-shim exec --image aarch64 guest ping; status=$?; kill $!; exit $status";
    finish(&mut as_ordinary_user(&format!("binder-shim run sh -c '{ping}'"))).exits(0);
    exec("x86_64", "guest exit").exits(125).says("only inside a shim");
    run("binder-shim run --mechanism traps binder-shim exec --image x86_64 guest exit")
        .exits(125)
        .says("does not work under path traps");
    let attempt = || {
        sys::fake_syscall(libc::SYS_unshare, None, libc::EPERM);
        run("binder-shim run binder-shim exec --image x86_64 guest exit")
            .exits(125)
            .says("which this host forbids");
    };
    fork(attempt).join();
}
