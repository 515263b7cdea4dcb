//! Benchmarks. `tests/bench` runs them in the right places; `docs/performance.md` explains them.

mod lean;
mod limit;
mod managers;
mod transport;

use std::time::Instant;

/// Thousands of nanoseconds for each call, which under `--icount` are thousands of instructions.
fn time_each(count: usize, mut act: impl FnMut(usize)) -> f64 {
    let start = Instant::now();
    (0..count).for_each(&mut act);
    start.elapsed().as_nanos() as f64 / 1000.0 / count as f64
}

/// Time that all of a process's threads have run for, in the same unit.
fn cpu_time(pid: nix::unistd::Pid) -> f64 {
    let threads = std::fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
    let nanos = |stat: String| stat.split(' ').next().unwrap().parse::<f64>().unwrap();
    threads.map(|it| nanos(black_box::process::read(it.path().join("schedstat")))).sum::<f64>()
        / 1000.0
}

fn main() {
    match Vec::from_iter(std::env::args().skip(1)).iter().map(String::as_str).collect::<Vec<_>>()[..]
    {
        ["managers"] => managers::compare(),
        ["limit", release] => limit::respond(release),
        ["transport"] => transport::measure(),
        _ => panic!("usage: bench managers|transport"),
    }
}
