#![forbid(unsafe_code)]

use clap::Parser;

fn main() -> std::process::ExitCode {
    servicemanager::run(&servicemanager::Options::parse())
}
