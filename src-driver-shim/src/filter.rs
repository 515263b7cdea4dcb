//! Which system calls come to the shim: a seccomp program, and the table that it is built from.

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
    Map,
    EpollAdd,
}

/// The call is trapped only if `argument & mask == value`.
#[derive(Clone, Copy)]
struct Only {
    argument: u32,
    mask: u32,
    value: u32,
}

const fn only(argument: u32, mask: i32, value: i32) -> Option<Only> {
    Some(Only { argument, mask: mask as u32, value: value as u32 })
}

use {Question::*, Trapped::*};
const CALLS: &[(c_long, Trapped, Option<Only>)] = &[
    (libc::SYS_ioctl, Ioctl, only(1, 0xff00, (IOCTL_TYPE as i32) << 8)),
    (libc::SYS_mmap, Map, only(3, libc::MAP_ANONYMOUS, 0)),
    (libc::SYS_epoll_ctl, EpollAdd, only(1, -1, libc::EPOLL_CTL_ADD)),
    (libc::SYS_openat, PathAt(Open { flags: 2 }), only(2, libc::O_DIRECTORY, 0)),
    (libc::SYS_openat2, PathAt(OpenHow { how: 2 }), None),
    (libc::SYS_newfstatat, PathAt(Stat { out: 2 }), only(3, libc::AT_EMPTY_PATH, 0)),
    (libc::SYS_statx, PathAt(Statx { out: 4 }), only(2, libc::AT_EMPTY_PATH, 0)),
    (libc::SYS_faccessat, PathAt(Access { mode: 2 }), None),
    (libc::SYS_faccessat2, PathAt(Access { mode: 2 }), None),
    (libc::SYS_readlinkat, PathAt(ReadLink), None),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_open, Path(Open { flags: 1 }), only(1, libc::O_DIRECTORY, 0)),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_stat, Path(Stat { out: 1 }), None),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_lstat, Path(Stat { out: 1 }), None),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_access, Path(Access { mode: 1 }), None),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_readlink, Path(ReadLink), None),
];

pub fn classify(number: c_long) -> Option<Trapped> {
    CALLS.iter().find(|call| call.0 == number).map(|call| call.1)
}

fn program() -> Vec<sock_filter> {
    let op = |code: u32, k: u32| sock_filter { code: code as u16, jt: 0, jf: 0, k };
    let load = |offset| op(BPF_LD | libc::BPF_W | BPF_ABS, offset);
    let unless =
        |k, skip: usize| sock_filter { jf: skip as u8, ..op(BPF_JMP | BPF_JEQ | BPF_K, k) };
    let trap = op(libc::BPF_RET | BPF_K, libc::SECCOMP_RET_USER_NOTIF);
    let allow = op(libc::BPF_RET | BPF_K, libc::SECCOMP_RET_ALLOW);
    let mut native = vec![load(0)];
    for &(number, _, condition) in CALLS {
        let body = match condition {
            None => vec![trap],
            Some(Only { argument, mask, value }) => {
                let masked = op(BPF_ALU | BPF_AND | BPF_K, mask);
                vec![load(16 + 8 * argument), masked, unless(value, 1), trap, allow]
            }
        };
        native.push(unless(number as u32, body.len()));
        native.extend(body);
    }
    [vec![load(4), unless(AUDIT_ARCH, native.len())], native, vec![allow]].concat()
}

/// Puts this process under the filter, or says what the host lacks.
pub fn install() -> Result<Listener> {
    let attempt = || Listener::install(&mut program());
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
