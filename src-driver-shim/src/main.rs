#![forbid(unsafe_code)]

fn main() -> std::process::ExitCode {
    binder_shim::main()
}
