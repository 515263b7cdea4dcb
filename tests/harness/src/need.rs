//! What a scenario may need, and whether this machine has it.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

pub const X86_64_LINKER: &str = "/lib64/ld-linux-x86-64.so.2";
pub const ARM64_LINKER: &str = "/usr/aarch64-linux-gnu/lib/ld-linux-aarch64.so.1";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Need {
    Root,
    /// A guest, with the kernel's driver.
    Kernel,
    /// The guest with SELinux.
    Selinux,
    /// A driver that gives labels, and a policy: the guest with SELinux, or the shim with `secilc`.
    Labels,
    /// The shim, or the guest with the newer kernel.
    NewDriver,
    /// The shim on this host.
    Shim,
    /// The shim's namespace.
    Namespace,
    /// No shim around it, since it starts its own.
    OwnShim,
    /// The directory of real configuration files that `$SAMPLES` names.
    Samples,
    Libsepol,
    /// `secilc`, and libsepol to read what it compiles.
    Secilc,
    /// Clang, with LLVM's linker and tools.
    Clang,
    /// What runs a program for x86-64 and one for arm64: qemu-user, and Debian's linker of each.
    Emulator,
    Gdb,
    /// The programs that make and read partition images and zips.
    Packers,
    Zip,
    /// `script`, which gives a command a terminal.
    Script,
    Valgrind,
    /// Programs on the `rsbinder` crate, whose Binder code is not ours.
    Rsbinder,
}

/// Where the scenarios run. `tests/vm/run` sets `TEST_GUEST`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Place {
    Host,
    KernelGuest,
    SelinuxGuest,
}

impl Place {
    pub fn current() -> Place {
        match env::var("TEST_GUEST").as_deref() {
            Ok("kernel") => Place::KernelGuest,
            Ok("selinux") => Place::SelinuxGuest,
            _ => Place::Host,
        }
    }
}

impl Need {
    /// Why the need is not met here, if it is not.
    pub fn lack(self) -> Option<String> {
        let unless = |is_met: bool, what: &str| (!is_met).then(|| format!("it needs {what}"));
        let place = Place::current();
        match self {
            Need::NewDriver | Need::Shim | Need::OwnShim => None,
            Need::Root => unless(nix::unistd::geteuid().is_root(), "root, to act as other users"),
            Need::Kernel => {
                unless(place != Place::Host, "the kernel's driver: run `make test-kernel`")
            }
            Need::Selinux => {
                unless(place == Place::SelinuxGuest, "SELinux: run `make test-selinux`")
            }
            Need::Labels if place == Place::SelinuxGuest => None,
            Need::Labels => Need::Secilc.lack(),
            Need::Namespace => unless(*HAS_NAMESPACE, "a host that allows user namespaces"),
            Need::Samples => unless(
                env::var_os("SAMPLES").is_some(),
                "SAMPLES to name a directory of AOSP files",
            ),
            Need::Libsepol => unless(*HAS_LIBSEPOL, "libsepol 3.4 or later"),
            Need::Secilc => lack_of(&["secilc"]).or_else(|| Need::Libsepol.lack()),
            Need::Clang => lack_of(&["clang", "ld.lld", "llvm-strip"]),
            Need::Emulator => lack_of(&["qemu-aarch64", "xz", X86_64_LINKER, ARM64_LINKER]),
            Need::Gdb => lack_of(&["gdb-multiarch"]),
            Need::Packers => {
                lack_of(&["mke2fs", "mkfs.erofs", "fsck.erofs", "img2simg", "zip", "gzip"])
            }
            Need::Zip => lack_of(&["zip", "gzip"]),
            Need::Script => lack_of(&["script"]),
            Need::Valgrind => lack_of(&["valgrind"]),
            Need::Rsbinder => {
                let lack = lack_of(&["rsbinder-client", "rsb_hub", "rsb_service"])?;
                Some(format!("{lack}, which `make check` builds"))
            }
        }
    }
}

/// Each is a program on `PATH`, or an absolute path.
fn lack_of(programs: &[&str]) -> Option<String> {
    let search_path = env::var_os("PATH").unwrap_or_default();
    let is_found =
        |program: &str| env::split_paths(&search_path).any(|it| it.join(program).is_file());
    let absent = Vec::from_iter(programs.iter().copied().filter(|program| !is_found(program)));
    (!absent.is_empty()).then(|| format!("it needs {}", absent.join(", ")))
}

static HAS_NAMESPACE: LazyLock<bool> = LazyLock::new(|| {
    let is_declined = env::var("BINDER_SHIM_MECHANISM").is_ok_and(|it| it == "traps");
    let mut shim = Command::new("binder-shim");
    shim.args(["run", "--mechanism", "namespace", "true"]);
    !is_declined && shim.output().expect("binder-shim is not on PATH").status.success()
});

static HAS_LIBSEPOL: LazyLock<bool> = LazyLock::new(|| {
    const VERSION: &[u8] = b"LIBSEPOL_3.4";
    let debian = format!("/lib/{}-linux-gnu", env::consts::ARCH);
    let usual = [&debian, "/usr/lib64", "/usr/lib"].map(PathBuf::from);
    let chosen = env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
    let has_it = |directory: &Path| {
        let library = std::fs::read(directory.join("libsepol.so.2")).unwrap_or_default();
        library.windows(VERSION.len()).any(|bytes| bytes == VERSION)
    };
    env::split_paths(&chosen).chain(usual).any(|directory| has_it(&directory))
});
