//! The readers of proxies, on damaged files. `suite/from_image.rs` has what they make of whole ones.

use black_box::proxies::{dex_file, library, CFI, PROCESSORS};
use svcmgr::aidl::image::methods_in;

harness::scenarios![
    damage_gives_no_panic_and_a_cut_no_other_code: Clang,
];

fn main() -> std::process::ExitCode {
    harness::main(scenarios())
}

/// Each with an interface that it has.
fn files() -> Vec<(Vec<u8>, &'static str)> {
    let libraries = PROCESSORS
        .map(|it| [(library(it, "-O2"), "lab.ILamp"), (library(it, CFI), "lab.fan.IFan")]);
    [libraries.concat(), vec![(dex_file(), "lab.IBell")]].concat()
}

fn damage_gives_no_panic_and_a_cut_no_other_code() {
    let mut random = fastrand::Rng::with_seed(1);
    for (number, (whole, descriptor)) in files().into_iter().enumerate() {
        if let Some(corpus) = std::env::var_os("CORPUS") {
            std::fs::write(std::path::Path::new(&corpus).join(number.to_string()), &whole).unwrap();
        }
        let methods = methods_in(&whole, descriptor).unwrap();
        assert!(methods.iter().any(|method| method.refusal.is_none()));
        for length in (0..whole.len()).step_by(61) {
            for method in methods_in(&whole[..length], descriptor).unwrap_or_default() {
                assert!(method.refusal.is_some() || methods.contains(&method), "{method:?}");
            }
        }
        for _ in 0..300 {
            let mut bytes = whole.clone();
            for _ in 0..random.usize(1..20) {
                let value = random.u8(..);
                bytes[random.usize(..whole.len())] = random.choice([0, 0x7f, 0xff, value]).unwrap();
            }
            let _ = methods_in(&bytes, descriptor);
        }
    }
}
