//! The C toolchain: the NDK if there is one, and otherwise the host's clang, lld and llvm-strip.

use crate::host;
use crate::target::Target;
use android_image::{Image, Needs};
use anyhow::{Context, Result};
use nix::fcntl::{Flock, FlockArg};
use std::ffi::OsString;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;

pub const BIONIC: [&str; 3] = ["libc", "libm", "libdl"];
/// Some devices have pages of 16 KiB.
pub const PAGE_SIZE: u64 = 16384;
/// Android 8.0, the oldest release whose libraries were checked.
const OLDEST_SDK: u32 = 26;

/// Each function that the stand-in libraries have, after the name of its library.
const IMPORTS: &str = include_str!("../link/imports.txt");
const START: &str = include_str!("../link/start.c");

pub struct Linker {
    /// Empty for the host's own tools, which are on the search path.
    tools: PathBuf,
    options: Vec<OsString>,
    /// Changes with the files that the options name.
    inputs: DefaultHasher,
    /// Where everything for Android is built. One build at a time has it.
    pub work: PathBuf,
    _lock: Flock<File>,
}

impl Linker {
    pub fn new(target: &Target) -> Result<Linker> {
        let builds = host::checkout().join("target");
        // In a checkout that is inside an AOSP tree, Soong must not find an Android.bp that we write.
        host::write(&builds.join(".find-ignore"), "")?;
        let builds = host::variable("CARGO_TARGET_DIR").map_or(builds, PathBuf::from);
        let work = std::path::absolute(builds)?.join("for-android");
        let clang_target = target.processor.rust_target().replace("armv7", "armv7a");
        let options = [
            format!("--target={clang_target}{OLDEST_SDK}"),
            format!("-Wl,-z,max-page-size={PAGE_SIZE}"),
            // A tombstone finds its symbols by this.
            "-Wl,--build-id=md5".into(),
            // Packed relocations, and one copy of functions that are the same.
            "-Wl,--pack-dyn-relocs=android,--icf=all,--hash-style=gnu,-O2".into(),
        ];
        let mut linker = Linker {
            tools: PathBuf::new(),
            options: options.map(OsString::from).into(),
            inputs: DefaultHasher::new(),
            _lock: lock(&work)?,
            work,
        };
        match ["ANDROID_NDK_HOME", "ANDROID_NDK_ROOT", "NDK"].into_iter().find_map(host::variable) {
            Some(ndk) => linker.use_ndk(ndk.as_ref())?,
            None => linker.do_without_ndk(target)?,
        }
        Ok(linker)
    }

    fn use_ndk(&mut self, ndk: &Path) -> Result<()> {
        let hosts = ndk.join("toolchains/llvm/prebuilt").read_dir().into_iter().flatten().flatten();
        let tools = hosts.map(|host| host.path().join("bin")).find(|it| it.join("clang").is_file());
        let why = "it lacks toolchains/llvm/prebuilt/*/bin/clang";
        let tools = tools.with_context(|| format!("{} is not an NDK: {why}", ndk.display()))?;
        self.tools = std::path::absolute(tools)?;
        // This file has the NDK's version.
        fs::read(ndk.join("source.properties")).ok().hash(&mut self.inputs);
        Ok(())
    }

    /// Links against the image's own libraries, or stand-ins, so a function that they lack is an error.
    fn do_without_ndk(&mut self, target: &Target) -> Result<()> {
        let mut check = Command::new(host::checkout().join("scripts/need-packages"));
        let checked = host::run(check.args(["clang", "lld", "llvm"]));
        checked.context("install clang, lld and llvm, or set ANDROID_NDK_HOME to an NDK")?;
        let directory = self.work.join("link");
        if directory.exists() {
            fs::remove_dir_all(&directory)?;
        }
        // Rust asks for this library by name. Its functions are in start.o.
        host::write(&directory.join("libunwind.a"), "!<arch>\n")?;
        let start = directory.join("start.o");
        self.compile_source(START, &start, &["-O2", "-fPIC", "-fno-stack-protector", "-c"])?;
        START.hash(&mut self.inputs);
        for name in BIONIC.into_iter().chain(["liblog"]) {
            let library = directory.join(format!("{name}.so"));
            match &target.image {
                Some(image) => host::write(&library, images_library(image, target, name)?)?,
                None => self.make_stand_in(name, &library)?,
            }
            host::read(&library)?.hash(&mut self.inputs);
        }
        let options = ["-fuse-ld=lld", "-nostdlib", "-pie", "-Wl,--allow-shlib-undefined", "-L"];
        self.options.extend(options.map(OsString::from));
        self.options.extend([directory.into(), start.into()]);
        Ok(())
    }

    fn make_stand_in(&self, name: &str, library: &Path) -> Result<()> {
        let imports = IMPORTS.lines().filter_map(|line| line.split_once(' '));
        let own = imports.filter(|(library, _)| *library == name);
        let source = String::from_iter(own.map(|(_, it)| format!("void {it}(void) {{}}\n")));
        let soname = format!("-Wl,-soname,{name}.so");
        let options = ["-fno-builtin", "-fuse-ld=lld", "-nostdlib", "-shared", &soname];
        self.compile_source(&source, library, &options)
    }

    fn compile_source(&self, source: &str, output: &Path, options: &[&str]) -> Result<()> {
        let file = output.with_extension("c");
        host::write(&file, source)?;
        let mut clang = Command::new(self.clang());
        clang.args(&self.options).arg("-w").args(options).arg(file).arg("-o").arg(output);
        host::run(&mut clang).map(drop)
    }

    fn clang(&self) -> PathBuf {
        self.tools.join("clang")
    }

    /// Compiles and links a test's helper.
    pub fn compile_c(&self, arguments: &[OsString]) -> Result<()> {
        let mut clang = Command::new(self.clang());
        host::run(clang.args(&self.options).args(arguments).arg("-lc")).map(drop)
    }

    /// What makes `rustc` link with this, for that dynamic linker.
    pub fn rustc_options(&self, dynamic_linker: &str) -> Vec<OsString> {
        let joined = |option: &str, value: OsString| OsString::from_iter([option.into(), value]);
        let last = [format!("-Wl,--dynamic-linker={dynamic_linker}").into(), "-lc".into()];
        let link_options = self.options.iter().cloned().chain(last);
        let mut options = Vec::from_iter(link_options.map(|it| joined("-Clink-arg=", it)));
        options.push(joined("-Clinker=", self.clang().into()));
        // Cargo does not look at the libraries. A change of this option makes it link again.
        options.push(format!("--cfg=link_{:x}", self.inputs.finish()).into());
        options
    }

    /// The command is Soong's, for a module that has `strip: { all: true }`.
    pub fn strip(&self, unstripped: &Path, stripped: &Path) -> Result<()> {
        let mut strip = Command::new(self.tools.join("llvm-strip"));
        strip.args(["--strip-all", "--keep-section=.ARM.attributes"]);
        host::run(strip.arg(unstripped).arg("-o").arg(stripped)).map(drop)
    }
}

fn lock(work: &Path) -> Result<Flock<File>> {
    let path = work.join("lock");
    host::write(&path, "")?;
    let locked = Flock::lock(File::open(&path)?, FlockArg::LockExclusive);
    locked.map_err(|(_, errno)| errno).with_context(|| format!("cannot lock {}", path.display()))
}

fn images_library(image: &Image, target: &Target, name: &str) -> Result<Vec<u8>> {
    let directory = format!("system/lib{}", target.processor.suffix());
    // From Android 10, bionic's usual paths are links into an APEX.
    let places = [format!("{directory}/bootstrap/{name}.so"), format!("{directory}/{name}.so")];
    let path = places.iter().map(|place| image.path(place)).find(|it| Needs::of(it).is_some());
    let why = "use RELEASE and ARCH in place of ROOT, or set ANDROID_NDK_HOME";
    host::read(&path.with_context(|| format!("the image has no {directory}/{name}.so; {why}"))?)
}
