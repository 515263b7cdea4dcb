//! `svcmgr`: lists, dumps and calls Binder services, and says why one is missing.

fn main() -> std::process::ExitCode {
    svcmgr::commands::main()
}
