//! Runs a program that follows an image's own names, so that they cannot lead it astray.

use anyhow::{anyhow, ensure, Context, Result};
use landlock::{AccessFs, PathBeneath, PathFd, Ruleset, RulesetAttr, RulesetCreatedAttr};
use landlock::{RulesetStatus, ABI};
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};
use std::path::Path;

/// Landlock does not cover modes, owners, times and attributes. We want none of them, and no
/// device nodes, so these calls do nothing and succeed.
const IGNORED_CALLS: &[i64] = &[
    libc::SYS_fchmod,
    libc::SYS_fchmodat,
    FCHMODAT2,
    libc::SYS_fchown,
    libc::SYS_fchownat,
    libc::SYS_utimensat,
    libc::SYS_setxattr,
    libc::SYS_lsetxattr,
    libc::SYS_fsetxattr,
    libc::SYS_mknodat,
    #[cfg(target_arch = "x86_64")]
    libc::SYS_chmod,
    #[cfg(target_arch = "x86_64")]
    libc::SYS_chown,
    #[cfg(target_arch = "x86_64")]
    libc::SYS_lchown,
    #[cfg(target_arch = "x86_64")]
    libc::SYS_utime,
    #[cfg(target_arch = "x86_64")]
    libc::SYS_utimes,
    #[cfg(target_arch = "x86_64")]
    libc::SYS_mknod,
];
const FCHMODAT2: i64 = 452;

/// Calls `act` on a thread that can change nothing outside `directory`. Nor can what it starts.
pub fn within<T: Send>(directory: &Path, act: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let confined = || {
        confine(directory).context(
            "this kernel cannot confine fsck.erofs, which takes Landlock and seccomp. If you trust \
             the image, run `fsck.erofs --extract=DIR` yourself",
        )?;
        act()
    };
    let outcome = std::thread::scope(|scope| scope.spawn(confined).join());
    outcome.unwrap_or_else(|_| Err(anyhow!("the unpacking thread failed")))
}

fn confine(directory: &Path) -> Result<()> {
    let writing = AccessFs::from_write(ABI::V3);
    let ruleset = Ruleset::default().handle_access(writing)?.create()?;
    let ruleset = ruleset.add_rule(PathBeneath::new(PathFd::new(directory)?, writing))?;
    ensure!(ruleset.restrict_self()?.ruleset != RulesetStatus::NotEnforced, "Landlock is off");

    let calls = IGNORED_CALLS.iter().map(|&call| (call, Vec::new())).collect();
    let machine = std::env::consts::ARCH.try_into()?;
    let filter = SeccompFilter::new(calls, SeccompAction::Allow, SeccompAction::Errno(0), machine)?;
    Ok(seccompiler::apply_filter(&BpfProgram::try_from(filter)?)?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::os::unix::fs::MetadataExt;

    #[test]
    fn nothing_outside_changes() {
        let [inside, outside] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let stamp = || outside.path().metadata().map(|it| (it.mode(), it.mtime())).unwrap();
        let before = stamp();
        let script = "echo x >$1/new; echo x >$2/new; mkdir $2/made; chmod 777 $2; touch -d @0 $2";
        let mut command = std::process::Command::new("sh");
        command.args(["-c", script, "sh"]).args([inside.path(), outside.path()]);
        within(inside.path(), || Ok(command.output()?)).unwrap();
        assert!(inside.path().join("new").exists());
        assert_eq!((outside.path().read_dir().unwrap().count(), stamp()), (0, before));
    }
}
