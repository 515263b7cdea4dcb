//! The daemon with a count of its allocations, whose address it prints first.

use black_box::sys::Counting;
use clap::Parser;
use std::sync::atomic::AtomicU64;

#[global_allocator]
static ALLOCATOR: Counting = Counting(AtomicU64::new(0));

fn main() -> std::process::ExitCode {
    println!("{}", ALLOCATOR.0.as_ptr() as usize);
    servicemanager::run(&servicemanager::Options::parse())
}
