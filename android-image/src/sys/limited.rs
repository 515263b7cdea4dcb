//! Work that a C library does on untrusted input, in a child process with limits.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Of processor time.
    pub seconds: u64,
    /// Beyond what the process has already.
    pub mebibytes: u64,
}

const SUCCEEDED: u8 = 0;
const FAILED: u8 = 1;

/// None if the work did not finish. It must take no lock that another thread may hold.
pub fn run_limited(
    limits: Limits,
    work: impl FnOnce() -> Result<Vec<u8>, String>,
) -> Option<Result<Vec<u8>, String>> {
    let cannot_start = |error| Some(Err(format!("cannot start a process: {error}")));
    let (mut ours, mut theirs) = match UnixStream::pair() {
        Ok(pair) => pair,
        Err(error) => return cannot_start(error),
    };
    // SAFETY: the child only allocates, which the C library makes safe after a fork, and ends in `_exit`.
    let child = unsafe { libc::fork() };
    if child < 0 {
        return cannot_start(std::io::Error::last_os_error());
    }
    if child == 0 {
        impose(limits);
        let (bytes, verdict) = match work() {
            Ok(bytes) => (bytes, SUCCEEDED),
            Err(why) => (why.into_bytes(), FAILED),
        };
        let length = (bytes.len() as u64).to_le_bytes();
        let _ =
            [&[verdict][..], &length, &bytes].iter().try_for_each(|part| theirs.write_all(part));
        // SAFETY: it ends the child without running what belongs to the parent.
        unsafe { libc::_exit(0) };
    }
    drop(theirs);
    let outcome = receive(&mut ours);
    // SAFETY: the child is ours, and no status is asked for.
    unsafe { libc::waitpid(child, std::ptr::null_mut(), 0) };
    outcome
}

fn receive(stream: &mut UnixStream) -> Option<Result<Vec<u8>, String>> {
    let mut header = [0; 9];
    stream.read_exact(&mut header).ok()?;
    let [verdict, length @ ..] = header;
    let mut bytes = vec![0; u64::from_le_bytes(length) as usize];
    stream.read_exact(&mut bytes).ok()?;
    Some(if verdict == SUCCEEDED { Ok(bytes) } else { Err(String::from_utf8_lossy(&bytes).into()) })
}

fn impose(limits: Limits) {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let size =
        status.lines().find_map(|line| line.strip_prefix("VmSize:")?.trim().strip_suffix(" kB"));
    let present = size.and_then(|size| size.parse::<u64>().ok()).unwrap_or(1 << 20) << 10;
    let wanted = [
        (libc::RLIMIT_CPU, limits.seconds),
        (libc::RLIMIT_AS, present + (limits.mebibytes << 20)),
        (libc::RLIMIT_CORE, 0),
    ];
    for (resource, most) in wanted {
        let limit = libc::rlimit { rlim_cur: most as _, rlim_max: most as _ };
        // SAFETY: it reads one structure. It fails only where a lower limit is in force already.
        unsafe { libc::setrlimit(resource, &limit) };
    }
    // SAFETY: this is the child. A failed allocation would write its last words there.
    unsafe { libc::close(libc::STDERR_FILENO) };
}
