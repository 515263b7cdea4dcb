//! The programs that Cargo has just built, under their real names, where any user can run them.
//!
//! Cargo builds only a test's own package's programs for it. So this package compiles the `main.rs`
//! of each product too, and `cargo test` never tests a stale one.

use std::env;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use tempfile::TempDir;

const PROGRAMS: &[(&str, &str)] = &[
    ("servicemanager", env!("CARGO_BIN_EXE_tested-servicemanager")),
    ("svcmgr", env!("CARGO_BIN_EXE_tested-svcmgr")),
    ("binder-shim", env!("CARGO_BIN_EXE_tested-binder-shim")),
    #[cfg(feature = "extras")]
    ("rsbinder-client", env!("CARGO_BIN_EXE_rsbinder-client")),
];

/// Puts the programs first on `PATH`, for as long as the result lives.
pub fn for_cargo() -> TempDir {
    let stage = tempfile::tempdir().unwrap();
    let open_to_all = |path: &Path| fs::set_permissions(path, Permissions::from_mode(0o755));
    let add = |name: &str, built: &Path| {
        let copy = stage.path().join(name);
        fs::hard_link(built, &copy).or_else(|_| fs::copy(built, &copy).map(drop)).unwrap();
        open_to_all(&copy).unwrap();
    };
    open_to_all(stage.path()).unwrap();
    add("suite", &env::current_exe().unwrap());
    for (name, built) in PROGRAMS {
        add(name, Path::new(built));
    }
    // An ordinary user's search path often lacks the place of `mke2fs`.
    let search_path = env::var("PATH").unwrap_or_default();
    env::set_var("PATH", format!("{}:{search_path}:/usr/sbin:/sbin", stage.path().display()));
    env::set_var("TRANSCRIPTS", concat!(env!("CARGO_MANIFEST_DIR"), "/transcripts"));
    stage
}
