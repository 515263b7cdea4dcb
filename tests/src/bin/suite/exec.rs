//! `binder-shim exec`, on small images of our own. glibc's dynamic linker stands in for Android's.

use crate::shim::as_ordinary_user;
use black_box::images::{apex_manifest, make_apex, make_ext4};
use black_box::process::*;
use black_box::sys;
use std::os::unix::process::ExitStatusExt;

scenarios![
    an_images_program_calls_the_daemon: Shim Namespace,
    it_sees_the_image_and_changes_nothing: Shim Namespace,
    later_images_and_overlays_lie_over_it: Shim Namespace,
    its_linker_looks_where_lint_does: Shim Namespace,
    its_log_status_and_signal_pass_through: Shim Namespace,
    its_calls_carry_its_label: Shim Namespace,
    what_cannot_run_is_told_why: Shim Namespace,
    an_ordinary_user_needs_only_namespaces: Shim OwnShim Namespace,
];

const MACHINES: [(&str, &str); 2] = [
    ("x86_64", "/lib64/ld-linux-x86-64.so.2"),
    ("aarch64", "/usr/aarch64-linux-gnu/lib/ld-linux-aarch64.so.1"),
];

/// An image for each machine, in a directory of the machine's name.
fn write_images() {
    std::env::set_var("XDG_CACHE_HOME", std::env::current_dir().unwrap().join("cache"));
    write("./guest.c", include_str!("../../../guest.c"));
    for (machine, linker) in MACHINES {
        write(format!("{machine}/system/bin/bootstrap/linker64"), std::fs::read(linker).unwrap());
        write(format!("{machine}/system/build.prop"), "ro.product.name=lab");
        write(
            format!("{machine}/system/etc/init/a.rc"),
            "on post-fs-data\n    mkdir /data/misc/lab 0700\n    mkdir /data/../x",
        );
        let options = "-O1 -w -ffreestanding -fno-stack-protector -nostdlib -fuse-ld=lld -fPIC -pie -Wl,-z,undefs,--export-dynamic,--unresolved-symbols=ignore-all";
        // The linker takes the undefined functions from a stand-in, and the preload then overrides it.
        write("./stubs.c", "void ioctl() {} void open() {} void connect() {} void writev() {}");
        let clang = format!("clang --target={machine}-linux-gnu {options}");
        run(&format!("{clang} -shared stubs.c -Wl,-soname,/dev/.shim/preload.so -o stubs.so && {clang} guest.c stubs.so -o {machine}/system/bin/guest")).exits(0);
    }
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
    write_images();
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
    write_images();
    let (machine, _) = MACHINES[0];
    write(format!("{machine}/system/etc/llndk.libraries.txt"), "libshared.so");
    write(format!("{machine}/vendor/build.prop"), "ro.vndk.version=34");
    write(format!("{machine}/vendor/lib64/libbinder.so"), "");
    write(format!("{machine}/vendor/lib64/vndk/libextended.so"), "");
    run(&format!("install -D {machine}/system/bin/guest {machine}/vendor/bin/guest")).exits(0);
    exec(machine, "/vendor/bin/guest cat /linkerconfig/ld.config.txt")
        .exits(0)
        .says("namespace.default.search.paths = /vendor/lib64:/vendor/lib64/vndk\n")
        .says(":libshared.so\n");
}

fn its_log_status_and_signal_pass_through() {
    write_images();
    for (machine, _) in MACHINES {
        assert_eq!(exec(machine, "guest log").exits(0).err, "F tag: Check failed\n");
        exec(machine, "guest exit").exits(7);
        let mut aborted =
            Running::start(&format!("binder-shim exec --image {machine} guest abort"));
        assert_eq!(aborted.status().signal(), Some(libc::SIGABRT));
    }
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
