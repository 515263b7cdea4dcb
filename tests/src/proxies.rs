//! Files that hold proxies: libraries that clang compiles from `proxies.cpp`, and a dex file.

use crate::dex::{self, Class, Method, Step::*};
use crate::process::{finish, shell, write};

pub const PROCESSORS: [&str; 2] = ["aarch64", "x86_64"];
/// As Android builds its media and Bluetooth libraries.
pub const CFI: &str =
    "-O2 -flto -fvisibility=default -fsanitize=cfi-icall -fsanitize-cfi-cross-dso -fno-sanitize-ignorelist";

pub fn library(processor: &str, options: &str) -> Vec<u8> {
    let directory = tempfile::tempdir().unwrap();
    write(directory.path().join("proxies.cpp"), include_str!("../proxies.cpp"));
    let usual = "-std=c++17 -fno-exceptions -fno-rtti -fPIC -shared -nostdlib -fuse-ld=lld -s";
    let line = format!("clang --target={processor}-linux-android {usual} {options} proxies.cpp");
    finish(shell(&line).current_dir(&directory)).exits(0);
    std::fs::read(directory.path().join("a.out")).unwrap()
}

/// `lab.IBell`, with its stub and its proxy; and `lab.IShrunk`, of which R8 has left a renamed proxy.
pub fn dex_file() -> Vec<u8> {
    const TEXT: &str = "Ljava/lang/String;";
    let method = |name, parameters: &[_], result, steps: &[_]| Method {
        name,
        parameters: parameters.to_vec(),
        result,
        steps: steps.to_vec(),
    };
    let bell = Token("lab.IBell");
    let (first, second) = (Write("writeInt", 0), Write("writeInt", 1));
    let two_ints = [("I", "a"), ("I", "b")];
    let ring =
        [bell, Write("writeLong", 0), Write("writeString", 1), Transact(1, 0), Read("readInt")];
    let fill = [bell, Transact(5, 0), ReadInto("readIntArray", 0)];
    let proxy = vec![
        method("ring", &[("J", "millis"), (TEXT, "tune")], "I", &ring),
        method("mute", &[("Z", "on")], "V", &[bell, Write("writeBoolean", 0), Transact(300, 1)]),
        method("swapped", &two_ints, "V", &[bell, second, first, Transact(3, 0)]),
        method("contradicted", &[], "V", &[bell, Transact(4, 0)]),
        method("fill", &[("[I", "out")], "V", &fill),
        method("either", &[("Z", "which")], "V", &[bell, TransactEither(6, 7)]),
    ];
    let fields = [("ring", 1), ("mute", 300), ("contradicted", 9), ("removed", 8)];
    let fields = fields.map(|(name, code)| (format!("TRANSACTION_{name}"), code));
    let shrunk =
        method("knock", &two_ints, "V", &[Token("lab.IShrunk"), first, second, Transact(2, 0)]);
    dex::file(&[
        Class { name: "Llab/IBell$Stub;", constants: fields.to_vec(), methods: Vec::new() },
        Class { name: "Llab/IBell$Stub$Proxy;", constants: Vec::new(), methods: proxy },
        Class { name: "La/b;", constants: Vec::new(), methods: vec![shrunk] },
    ])
}
