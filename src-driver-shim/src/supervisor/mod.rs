//! Connects trapped system calls to the model of the driver.
//!
//! The programs under one seccomp filter are a group, and the kernel hands us each of their trapped
//! calls while the thread waits. One loop serves all groups, a call at a time, so the driver needs
//! no lock. A call on anything but a Binder descriptor goes on to the kernel. A Binder ioctl goes to the
//! driver, with the thread as its host. If it cannot end yet, the thread is parked: its call stays
//! unanswered until the driver wakes it, its time runs out, or it has a signal.
//!
//! Each open of a device is one of the driver's processes. The program holds a pipe for it, which we
//! make readable when there is work, and whose closing tells us that the open has ended. Its receive
//! buffer is a memory file that we both map. Closes, unmappings, joiners and monitors are rare, and
//! share one epoll. They are attended to before the calls, so that whoever has seen a process end does
//! not then find it alive.

mod call;
mod caller;
mod control;
mod descriptor;
mod ioctls;
mod lifetime;
mod open;
mod parked;
mod paths;
mod programs;
mod serve;
mod shortage;
mod state;
mod terminals;

pub use state::Supervisor;
