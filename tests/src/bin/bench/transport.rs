//! A ping to the daemon on whichever driver is here, beside a round trip on a Unix socket.

use crate::lean::Lean;
use crate::{cpu_time, time_each};
use black_box::client::{respond, Client};
use black_box::parcel::data;
use black_box::process::{daemon, fork, until};
use black_box::raw::{PING, VERSION};
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

const IDLE_PROCESSES: usize = 200;
const IDLE_TIME: Duration = Duration::from_secs(20);

fn median(mut round_trip: impl FnMut(usize)) -> f64 {
    let mut times = [(); 9].map(|()| time_each(1000, &mut round_trip));
    times.sort_by(f64::total_cmp);
    times[4]
}

/// The shim is our parent. Its share of one CPU, once it has had time to settle.
fn idle_load() -> String {
    if std::env::var_os("BINDER_SHIM").is_none() {
        return "-".into();
    }
    std::thread::sleep(IDLE_TIME);
    let before = cpu_time(nix::unistd::getppid());
    std::thread::sleep(IDLE_TIME);
    let share = (cpu_time(nix::unistd::getppid()) - before) / IDLE_TIME.as_micros() as f64;
    format!("{:.3}%", 100.0 * share)
}

pub fn measure() {
    let (mut near, mut far) = UnixStream::pair().unwrap();
    let _echo =
        fork(move || while far.read_exact(&mut [0]).and_then(|()| far.write_all(&[0])).is_ok() {});
    let socket = median(|_| near.write_all(&[0]).and_then(|()| near.read_exact(&mut [0])).unwrap());

    // The supervisor lets an ioctl on no descriptor go on at once, without looking at anything.
    let floor = median(|_| (0..3).for_each(|_| black_box::sys::ioctl_on_nothing(VERSION)));

    let _daemon = daemon("--selinux off");
    let empty = data();
    let mut client = Lean::new(Client::new("16").binder);
    let mut ping = || median(|_| _ = client.call(PING, &empty));
    let alone = ping();
    let alone_load = idle_load();
    let idle = |index| {
        fork(move || {
            let mut server = Client::new("16");
            assert_eq!(server.add(&format!("idle{index}"), 0x10), 0);
            respond(&server.binder, |_| (0, data()))
        })
    };
    let _idle = Vec::from_iter((0..IDLE_PROCESSES).map(idle));
    let mut observer = Client::new("16");
    until("all are attached", || observer.list().len() > IDLE_PROCESSES);
    let crowded_load = idle_load();
    let crowded = ping();
    println!(
        "{socket:.1} | {floor:.1} | {alone:.1} | {crowded:.1} | {alone_load} | {crowded_load} |"
    );
}
