//! What programs see of the shim in the file system, and that they see nothing else of it.

use crate::shim::{as_ordinary_user, named_shim};
use black_box::client::Client;
use black_box::parcel::{data, Data};
use black_box::process::*;
use black_box::raw::{self, Binder};
use black_box::sys;
use nix::errno::Errno;
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::process::Command;

scenarios![
    devices_appear_at_their_paths: OwnShim,
    devices_are_real_files: OwnShim Namespace,
    the_rest_of_the_host_is_as_it_was: OwnShim Namespace,
    root_stays_root_and_changes_nothing: OwnShim Namespace Root,
    nobody_admits_no_other_user: OwnShim Namespace Root,
    path_lookups_never_reach_the_supervisor: OwnShim Namespace,
    a_forbidden_namespace_falls_back: OwnShim,
    binderfs_adds_devices: Shim,
    openat2_needs_its_whole_argument,
    an_early_copy_is_the_same_open,
];

fn devices_appear_at_their_paths() {
    let script = "set -e
        test -c /dev/binder -a -w /dev/binderfs/hwbinder -a -d /dev/binderfs -a -c new/dir/extra
        test ! -e /dev/binder2
        servicemanager /dev/binderfs/vndbinder & one=$!
        servicemanager new/dir/extra & two=$!
        svcmgr -d /dev//./vndbinder wait manager
        svcmgr -d $PWD/new/dir/extra wait manager
        (cd /dev; svcmgr -d ../dev/vndbinder check manager)
        svcmgr doctor || true
        kill $one $two";
    let shim = finish(Command::new("binder-shim").args([
        "run",
        "--device",
        "new/dir/extra",
        "sh",
        "-c",
        script,
    ]));
    shim.exits(0).says("no service manager is running on /dev/binder");
    run("binder-shim run --device . true").exits(125).says("is a directory");
}

fn devices_are_real_files() {
    let script = "set -e; ls -l /dev/binder; ls /dev/binderfs /dev/binderfs/features
        ln -s /dev/binderfs/vndbinder /dev/linked
        servicemanager /dev/linked & svcmgr -d /dev/vndbinder wait manager; kill $!
        servicemanager placed & svcmgr -d placed wait manager; kill $!";
    write("./placed", "kept");
    let line = format!("binder-shim run --mechanism namespace --device placed sh -c '{script}'");
    finish(&mut as_ordinary_user(&line))
        .exits(0)
        .says("crw-rw-rw-")
        .says("binder\nbinder-control\nfeatures\nhwbinder\nvndbinder\n")
        .says("extended_error\nfreeze_notification\noneway_spam_detection\n");
    assert_eq!(read("placed"), "kept");
    assert!(std::fs::symlink_metadata("/dev/linked").is_err());
}

fn the_rest_of_the_host_is_as_it_was() {
    let script =
        "id -u; id -g; pwd; ls /dev | grep -v binder; head -c 3 /dev/zero | od; grep CapEff \
                  /proc/self/status; exec 3<>/dev/ptmx && echo a new terminal";
    let (_shim, name) = named_shim("");
    let seen_by = |runner: &str| {
        finish(&mut as_ordinary_user(&format!("{runner} sh -c '{script}'"))).exits(0).out
    };
    assert_eq!(seen_by("binder-shim run"), seen_by("env"));
    assert_eq!(seen_by(&format!("binder-shim join --name {name}")), seen_by("env"));

    if nix::unistd::geteuid().is_root() {
        write("./shared", "for the group");
        run("chown 0:77 shared && chmod 640 shared").exits(0);
        let member = fork(|| {
            nix::unistd::setgroups(&[77.into()]).unwrap();
            nix::unistd::setuid(1000.into()).unwrap();
            run("binder-shim run cat shared").exits(0).says("for the group");
        });
        member.join();
    }
}

fn root_stays_root_and_changes_nothing() {
    let host = || run("stat -c '%a %u' /dev/null; ls /dev; wc -l </proc/self/mountinfo").out;
    let before = host();
    let script = "touch owned; chown 5:6 owned; chmod 600 /dev/binder; chown 7 /dev/binder; true";
    run(&format!("binder-shim run sh -c '{script}'")).exits(0);
    assert_eq!(run("stat -c %u:%g owned").out, "5:6\n");
    assert_eq!(host(), before);
}

/// Inside its namespace, every other user looks like nobody.
fn nobody_admits_no_other_user() {
    use nix::sys::socket::*;
    use std::os::fd::AsRawFd;
    let name = format!("test{}", std::process::id());
    let mut command = shell(&format!("exec binder-shim run --name {name} servicemanager"));
    let _shim = Running::spawn(command.uid(65534)).once_it_says("serving");
    finish(shell(&format!("binder-shim join --name {name} svcmgr list")).uid(65534)).exits(0);
    let address = UnixAddr::new_abstract(format!("binder-shim/65534/{name}").as_bytes()).unwrap();
    let joiner = socket(AddressFamily::Unix, SockType::SeqPacket, SockFlag::empty(), None).unwrap();
    as_uid(Some(1001), || connect(joiner.as_raw_fd(), &address)).unwrap();
    assert_eq!(recv(joiner.as_raw_fd(), &mut [0], MsgFlags::empty()), Ok(0));
}

/// With the supervisor stopped, a trapped call would hang.
fn path_lookups_never_reach_the_supervisor() {
    let script = "kill -STOP $PPID
        [ -f /proc/version -a -r /dev/binder ] && read a </dev/binderfs/features/extended_error
        cd /dev/binderfs && echo $a b*; kill -CONT $PPID";
    let line = format!("binder-shim run sh -c '{script}'");
    Running::spawn(&mut as_ordinary_user(&line)).await_line("1 binder binder-control");
}

fn a_forbidden_namespace_falls_back() {
    std::env::remove_var("BINDER_SHIM_MECHANISM");
    for call in [libc::SYS_unshare, libc::SYS_mount] {
        let attempt = || {
            sys::fake_syscall(call, None, libc::EPERM);
            let fallback = run("binder-shim run test -c /dev/binder").exits(0);
            let fallback = fallback.says("EINTR").says("To mend that");
            assert_eq!(fallback.err.lines().count(), 1);
            assert_eq!(run("BINDER_SHIM_MECHANISM=traps binder-shim run true").exits(0).err, "");
            run("binder-shim run --mechanism namespace true").exits(125).says("cannot make a");
        };
        fork(attempt).join();
    }
    run("BINDER_SHIM_MECHANISM=magic binder-shim run true").exits(125).says("namespace or traps");
}

fn openat2_needs_its_whole_argument() {
    const OPEN_HOW: u64 = 24;
    write("zeros", [0; 8192]);
    let file = std::fs::File::options().read(true).write(true).open("zeros").unwrap();
    let pages = sys::Mapping::new(file.as_fd(), 8192, libc::PROT_READ).unwrap();
    // The second page is now past the file's end, and cannot be read.
    file.set_len(4096).unwrap();
    let open = |readable| sys::openat2(c"/dev/binder", pages.address + 4096 - readable).map(drop);
    assert_eq!(open(OPEN_HOW), Ok(()));
    for readable in [16, 8, 0] {
        assert_eq!(open(readable), Err(Errno::EFAULT), "with {readable} bytes");
    }
}

pub fn add_device(name: &str) -> nix::Result<Data> {
    let control = std::fs::File::open("/dev/binderfs/binder-control").unwrap();
    let mut argument = data().raw(name.as_bytes());
    argument.bytes.resize(264, 0);
    sys::ioctl(control.as_fd(), raw::CTL_ADD, argument.bytes.as_mut_ptr() as u64)?;
    Ok(argument)
}

fn binderfs_adds_devices() {
    use std::os::unix::fs::MetadataExt;
    let numbers = add_device("anbox-binder").unwrap().bytes[256..].to_vec();
    let device = std::fs::metadata("/dev/binderfs/anbox-binder").unwrap().rdev();
    assert_eq!(numbers, data().u32(libc::major(device)).u32(libc::minor(device)).bytes);
    for (name, errno) in [
        ("anbox-binder", Errno::EEXIST),
        ("features", Errno::EEXIST),
        ("../escape", Errno::EACCES),
        ("..", Errno::EACCES),
        ("", Errno::EACCES),
    ] {
        assert_eq!(add_device(name).err(), Some(errno), "{name}");
    }
    add_device(&"n".repeat(256)).unwrap();
    Binder::open(&format!("/dev/binderfs/{}", "n".repeat(255)), 4096);
    let control = Binder::open_unmapped("/dev/binderfs/binder-control");
    assert_eq!(control.ioctl(raw::VERSION, data().u32(0)), Err(Errno::EINVAL));
    assert_eq!(read("/dev/binderfs/features/freeze_notification"), "1\n");

    let _daemon = daemon("/dev/binderfs/anbox-binder");
    Client::on("/dev/binderfs/anbox-binder", "16", 4096).ping();
    assert_eq!(
        Client::new("16").transact(0, raw::PING, 0, &data()),
        black_box::client::Reply::Dead
    );
    assert_eq!(
        Binder::open_unmapped("/dev/null").ioctl(raw::VERSION, data().u32(0)),
        Err(Errno::ENOTTY)
    );
}

fn an_early_copy_is_the_same_open() {
    let first = Binder::open_unmapped("/dev/binder");
    let copy = first.file.try_clone().unwrap();
    let _mapping = sys::Mapping::new(first.file.as_fd(), 4096, libc::PROT_READ).unwrap();
    assert_eq!(sys::Mapping::new(copy.as_fd(), 4096, libc::PROT_READ).err(), Some(Errno::EBUSY));
}
