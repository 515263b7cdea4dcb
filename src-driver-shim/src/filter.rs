//! Which system calls come to the shim: a seccomp program, and the table that it is built from.

use crate::mechanism::Mechanism;
use crate::sys::Listener;
use anyhow::{anyhow, Result};
use binder_ipc::abi::IOCTL_TYPE;
use libc::{c_long, sock_filter, BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD};
use nix::errno::Errno;

#[cfg(target_arch = "x86_64")]
const AUDIT_ARCH: u32 = 0xc000_003e;
#[cfg(target_arch = "aarch64")]
const AUDIT_ARCH: u32 = 0xc000_00b7;
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
compile_error!("binder-shim runs on x86-64 and aarch64");

/// The high word of an offset that no file has.
pub const EMULATED_IOCTL: u32 = 0x6269_6e64;
/// `TIOCGPTPEER`.
pub const OPEN_TERMINAL: u32 = 0x5441;

/// What a call asks about a path. The numbers are positions among its arguments.
#[derive(Clone, Copy, Debug)]
pub enum Question {
    Open {
        flags: usize,
    },
    /// The flags are the first field of the structure at `how`.
    OpenHow {
        how: usize,
    },
    Stat {
        out: usize,
    },
    Statx {
        out: usize,
    },
    Access {
        mode: usize,
    },
    ReadLink,
}

#[derive(Clone, Copy, Debug)]
pub enum Trapped {
    /// The path comes first.
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code, reason = "only x86-64 has these"))]
    Path(Question),
    /// A directory descriptor comes first, then the path.
    PathAt(Question),
    Ioctl,
    /// A `pread64` whose offset is [`EMULATED_IOCTL`] and a request, and whose buffer is the argument.
    EmulatedIoctl,
    Map,
    EpollAdd,
}

/// A condition on the low word of the argument at some position.
#[derive(Clone, Copy)]
enum Test {
    /// Under this mask it has this value.
    Is(u32, i32, i32),
    /// It has none of these bits.
    Lacks(u32, i32),
    /// It has one of these bits.
    Has(u32, i32),
    /// Its high word is this.
    HighIs(u32, u32),
}

/// A call is trapped if it passes all of its tests.
type Row = (c_long, Trapped, &'static [Test]);

use {Question::*, Test::*, Trapped::*};

/// What Binder itself needs.
const BINDER_CALLS: &[Row] = &[
    // Number 0 is no Binder ioctl, but dma-buf's frequent `SYNC`.
    (libc::SYS_ioctl, Ioctl, &[Is(1, 0xff00, (IOCTL_TYPE as i32) << 8), Has(1, 0xff)]),
    (libc::SYS_pread64, EmulatedIoctl, &[HighIs(3, EMULATED_IOCTL)]),
    // Loaders map code, from an offset, or with MAP_DENYWRITE.
    (
        libc::SYS_mmap,
        Map,
        &[
            Lacks(3, libc::MAP_ANONYMOUS | libc::MAP_DENYWRITE),
            Lacks(2, libc::PROT_EXEC),
            Lacks(5, -1),
        ],
    ),
    (libc::SYS_epoll_ctl, EpollAdd, &[Is(1, -1, libc::EPOLL_CTL_ADD)]),
];

const NAMESPACE_CALLS: &[Row] = &[(libc::SYS_ioctl, Ioctl, &[Is(1, -1, OPEN_TERMINAL as i32)])];

/// No device is opened with these.
const OTHER_OPENS: i32 = libc::O_DIRECTORY | libc::O_EXCL;
/// A walk of a tree asks about each file relative to its directory, and so goes untrapped.
const FROM_HERE: Test = Is(0, -1, libc::AT_FDCWD);

/// What makes the devices appear where there is no namespace.
const PATH_CALLS: &[Row] = &[
    (libc::SYS_openat, PathAt(Open { flags: 2 }), &[Lacks(2, OTHER_OPENS)]),
    (libc::SYS_openat2, PathAt(OpenHow { how: 2 }), &[]),
    (libc::SYS_newfstatat, PathAt(Stat { out: 2 }), &[FROM_HERE]),
    (libc::SYS_statx, PathAt(Statx { out: 4 }), &[FROM_HERE]),
    (libc::SYS_faccessat, PathAt(Access { mode: 2 }), &[FROM_HERE]),
    (libc::SYS_faccessat2, PathAt(Access { mode: 2 }), &[FROM_HERE]),
    (libc::SYS_readlinkat, PathAt(ReadLink), &[FROM_HERE]),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_open, Path(Open { flags: 1 }), &[Lacks(1, OTHER_OPENS)]),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_stat, Path(Stat { out: 1 }), &[]),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_lstat, Path(Stat { out: 1 }), &[]),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_access, Path(Access { mode: 1 }), &[]),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_readlink, Path(ReadLink), &[]),
];

pub fn classify(number: c_long) -> Option<Trapped> {
    BINDER_CALLS.iter().chain(PATH_CALLS).find(|call| call.0 == number).map(|call| call.1)
}

fn op(code: u32, k: u32) -> sock_filter {
    sock_filter { code: code as u16, jt: 0, jf: 0, k }
}

fn load(offset: u32) -> sock_filter {
    op(BPF_LD | libc::BPF_W | BPF_ABS, offset)
}

fn skip_unless_equal(value: u32, count: usize) -> sock_filter {
    sock_filter { jf: count as u8, ..op(BPF_JMP | BPF_JEQ | BPF_K, value) }
}

impl Test {
    /// Instructions that skip `count` more if the test fails.
    fn or_skip(self, count: usize) -> [sock_filter; 3] {
        let (position, mask, jump) = match self {
            HighIs(position, value) => {
                return [
                    load(20 + 8 * position),
                    op(BPF_ALU | BPF_AND | BPF_K, u32::MAX),
                    skip_unless_equal(value, count),
                ]
            }
            Is(position, mask, value) => (position, mask, skip_unless_equal(value as u32, count)),
            Lacks(position, bits) => (position, bits, skip_unless_equal(0, count)),
            Has(position, bits) => {
                (position, bits, sock_filter { jt: count as u8, ..skip_unless_equal(0, 0) })
            }
        };
        [load(16 + 8 * position), op(BPF_ALU | BPF_AND | BPF_K, mask as u32), jump]
    }
}

fn program(mechanism: Mechanism) -> Vec<sock_filter> {
    let trap = op(libc::BPF_RET | BPF_K, libc::SECCOMP_RET_USER_NOTIF);
    let allow = op(libc::BPF_RET | BPF_K, libc::SECCOMP_RET_ALLOW);
    let more = if mechanism == Mechanism::Traps { PATH_CALLS } else { NAMESPACE_CALLS };
    let mut native = vec![load(0)];
    for &(number, _, tests) in BINDER_CALLS.iter().chain(more) {
        // A call that fails a test goes on to the next row, which may have its number too.
        let mut body = vec![trap, load(0)];
        for test in tests.iter().rev() {
            body.splice(0..0, test.or_skip(body.len() - 1));
        }
        native.push(skip_unless_equal(number as u32, body.len()));
        native.extend(body);
    }
    [vec![load(4), skip_unless_equal(AUDIT_ARCH, native.len())], native, vec![allow]].concat()
}

/// Puts this process under the filter, or says what the host lacks.
pub fn install(mechanism: Mechanism) -> Result<Listener> {
    let attempt = || Listener::install(&mut program(mechanism));
    // Only a user without CAP_SYS_ADMIN has to give up set-uid programs.
    let installed = match attempt() {
        Err(Errno::EACCES) => nix::sys::prctl::set_no_new_privs().and_then(|()| attempt()),
        other => other,
    };
    installed.map_err(|errno| match errno {
        Errno::EBUSY => anyhow!(
            "this process already has a seccomp supervisor, and can have only one: if that is \
             binder-shim, the devices are here already; otherwise start the shim outside it"
        ),
        Errno::EINVAL => anyhow!(
            "this kernel's seccomp cannot hold a call through a signal: the shim needs Linux 5.19 \
             or later, with CONFIG_SECCOMP_FILTER"
        ),
        _ => anyhow!(
            "the seccomp system call is refused ({errno}): the kernel needs CONFIG_SECCOMP_FILTER, \
             and a container's profile must allow it (docker run --security-opt seccomp=unconfined)"
        ),
    })
}
