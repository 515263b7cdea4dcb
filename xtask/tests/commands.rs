//! What can be seen without compiling any Rust. The programs here are a line of C.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;
use tempfile::TempDir;

harness::scenarios![
    a_program_that_would_not_start_is_refused: Clang,
    the_two_copies_must_be_one_program: Clang,
    an_image_tells_its_release_its_processor_and_its_daemons_linker: Clang,
    without_an_ndk_an_images_own_libraries_are_linked_against: Clang,
    an_ndk_links_with_its_own_libraries,
    bad_variables_are_named_before_anything_is_built,
];

fn main() -> std::process::ExitCode {
    harness::main(scenarios())
}

const ANDROID_14: &str = "RELEASE=14 ARCH=arm64";
const BOOTSTRAP: &str = "-Wl,--dynamic-linker=/system/bin/bootstrap/linker64";
const USUAL: &str = "-Wl,--dynamic-linker=/system/bin/linker64";

struct Scratch(TempDir);

impl Scratch {
    fn new() -> Scratch {
        Scratch(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    fn xtask(&self, variables: &str, arguments: &str) -> Result<(), String> {
        let mut xtask = Command::new(env!("CARGO_BIN_EXE_xtask"));
        xtask.env_clear().envs(std::env::vars().filter(|(name, _)| name == "PATH"));
        xtask.envs(variables.split(' ').filter_map(|variable| variable.split_once('=')));
        xtask.env("CARGO_TARGET_DIR", self.path("target")).current_dir(self.0.path());
        let output = xtask.args(arguments.split_whitespace()).output().unwrap();
        output.status.success().then_some(()).ok_or(String::from_utf8(output.stderr).unwrap())
    }

    fn refuses(&self, variables: &str, arguments: &str, why: &str) {
        let error = self.xtask(variables, arguments).expect_err(why);
        assert!(error.contains(why), "{error}");
    }

    fn link(&self, output: &str, variables: &str, options: &str) {
        self.write("main.c", "int main(void) { return 0; }");
        self.path(output);
        self.xtask(variables, &format!("cc main.c -o {output} {options}")).unwrap();
    }

    /// Both copies, in `out`.
    fn program(&self, name: &str, variables: &str, options: &str) {
        let [unstripped, stripped] = [format!("out/unstripped/{name}"), format!("out/{name}")];
        self.link(&unstripped, variables, options);
        let mut strip = Command::new("llvm-strip");
        strip.arg(self.path(&unstripped)).arg("-o").arg(self.path(&stripped));
        assert!(strip.status().unwrap().success());
    }

    fn with_directory_for_14() -> Scratch {
        let scratch = Scratch::new();
        scratch.program("servicemanager", ANDROID_14, BOOTSTRAP);
        scratch.program("vndservicemanager", ANDROID_14, USUAL);
        scratch.program("svcmgr", ANDROID_14, USUAL);
        scratch.write("out/servicemanager-14.rc", "");
        assert_eq!(scratch.xtask(ANDROID_14, "check out"), Ok(()));
        scratch
    }

    fn copy(&self, from: &str, to: &str) {
        fs::copy(self.path(from), self.path(to)).unwrap();
    }
}

fn a_program_that_would_not_start_is_refused() {
    let scratch = Scratch::with_directory_for_14();
    let refuses = |why| scratch.refuses(ANDROID_14, "check out", why);
    scratch.program("svcmgr", ANDROID_14, &format!("{USUAL} -llog"));
    refuses("it needs liblog.so");
    scratch.program("svcmgr", ANDROID_14, &format!("{USUAL} -Wl,--build-id=none"));
    refuses("it has no build id");
    scratch.program("svcmgr", ANDROID_14, &format!("{USUAL} -Wl,-z,max-page-size=4096"));
    refuses("pages have 16 KiB");
    scratch.program("svcmgr", "RELEASE=14 ARCH=x86_64", USUAL);
    refuses("its processor is X86_64");
    scratch.write("out/svcmgr", "text");
    refuses("it is not an ELF file");
    scratch.link("out/unstripped/servicemanager", ANDROID_14, USUAL);
    refuses("unstripped/servicemanager is wrong for Android 14 on arm64: it asks for the linker");
}

fn the_two_copies_must_be_one_program() {
    let scratch = Scratch::with_directory_for_14();
    let refuses = |why| scratch.refuses(ANDROID_14, "check out", why);
    scratch.link("out/unstripped/svcmgr", ANDROID_14, &format!("{USUAL} -O2"));
    refuses("differ in build id");
    let same_id = format!("{USUAL} -Wl,--build-id=0x1234");
    scratch.program("svcmgr", ANDROID_14, &same_id);
    scratch.link("out/unstripped/svcmgr", ANDROID_14, &format!("{same_id} -O2"));
    refuses("differ in contents");
    scratch.copy("out/svcmgr", "out/unstripped/svcmgr");
    refuses("has no symbols");
    scratch.copy("out/unstripped/vndservicemanager", "out/svcmgr");
    scratch.copy("out/svcmgr", "out/unstripped/svcmgr");
    refuses("is not stripped");
}

fn an_image_tells_its_release_its_processor_and_its_daemons_linker() {
    let scratch = Scratch::with_directory_for_14();
    let image = |sdk: u32, codename: &str, daemon: &str| {
        let text = format!("ro.build.version.sdk={sdk}\nro.build.version.codename={codename}\n");
        scratch.write("image/system/build.prop", &text);
        scratch.copy(daemon, "image/system/bin/servicemanager");
    };
    let is = |target: &str| scratch.refuses("ROOT=image ARCH=arm", "android", target);
    // An earlier build may have left a wrong daemon in the image. The release still counts.
    for daemon in ["out/servicemanager", "out/svcmgr"] {
        image(34, "REL", daemon);
        assert_eq!(scratch.xtask("ROOT=image RELEASE=14", "check out"), Ok(()));
    }
    image(33, "REL", "out/svcmgr");
    scratch.refuses("ROOT=image", "check out", "and not /system/bin/linker64");
    image(33, "REL", "out/servicemanager");
    scratch.refuses("ROOT=image", "check out", "servicemanager-13.rc, which is missing");
    image(26, "REL", "out/svcmgr");
    is("an image of Android 8.0 on arm64, and ARCH says otherwise");
    image(34, "VanillaIceCream", "out/svcmgr");
    is("Android 15 on arm64");
    image(37, "Dango", "out/svcmgr");
    is("Android 17 (Dango) on arm64");
    image(34, "$(shell true)", "out/svcmgr");
    is("only letters, digits and underscores");
    image(25, "REL", "out/svcmgr");
    is("before 8.0");
    image(36, "REL", "out/svcmgr");
    scratch.write("image/system/bin/recovery", "");
    is("Android 16 recovery on arm64");
}

fn without_an_ndk_an_images_own_libraries_are_linked_against() {
    let scratch = Scratch::new();
    scratch.link("image/system/bin/servicemanager", ANDROID_14, USUAL);
    scratch.write("image/system/build.prop", "ro.build.version.sdk=34");
    scratch.refuses("ROOT=image", "cc main.c", "the image has no system/lib64/libc.so");
    for name in ["libc", "libm", "libdl", "liblog"] {
        let stand_in = format!("target/for-android/link/{name}.so");
        scratch.link("unused", ANDROID_14, "");
        scratch.copy(&stand_in, &format!("image/system/lib64/bootstrap/{name}.so"));
    }
    scratch.link("program", "ROOT=image", "");
    scratch.copy("image/system/lib64/bootstrap/libm.so", "image/system/lib64/bootstrap/libc.so");
    scratch.refuses("ROOT=image", "cc main.c", "undefined symbol: __libc_init");
}

fn an_ndk_links_with_its_own_libraries() {
    let scratch = Scratch::new();
    scratch.refuses("RELEASE=14 ARCH=arm NDK=ndk", "cc", "ndk is not an NDK");
    let clang = "ndk/toolchains/llvm/prebuilt/linux-x86_64/bin/clang";
    scratch.write(clang, "#!/bin/sh\necho \"$@\" >arguments");
    fs::set_permissions(scratch.path(clang), fs::Permissions::from_mode(0o755)).unwrap();
    scratch.xtask("RELEASE=14 ARCH=arm ANDROID_NDK_HOME=ndk", "cc main.c").unwrap();
    let arguments = fs::read_to_string(scratch.path("arguments")).unwrap();
    assert!(arguments.starts_with("--target=armv7a-linux-androideabi26 "), "{arguments}");
    assert!(!arguments.contains("-nostdlib"), "{arguments}");
}

fn bad_variables_are_named_before_anything_is_built() {
    let scratch = Scratch::new();
    scratch.write("mine/notes.txt", "");
    for (variables, why) in [
        ("", "RELEASE=14 ARCH=arm64"),
        ("RELEASE=14 ROOT=", "name a release and a processor"),
        ("RELEASE=7 ARCH=arm", "RELEASE=7 cannot be used: the releases are 8.0, 8.1, 9,"),
        ("RELEASE=14 ARCH=riscv64", "the processors are arm64, x86_64 and arm"),
        ("RELEASE=12 ARCH=arm RECOVERY=yes", "before Android 13"),
        ("RELEASE=14 ARCH=arm RECOVERY=1", "RECOVERY is yes or no"),
        ("RELEASE=13 ARCH=arm PREVIEW=UpsideDownCake", "use RELEASE=14"),
        ("RELEASE=17 ARCH=arm PREVIEW=25", "older than Android 8.0"),
        ("RELEASE=17 ARCH=arm PREVIEW=REL", "no preview"),
        ("RELEASE=14 ARCH=arm OUT=mine", "it holds notes.txt"),
        ("RELEASE=14 ARCH=arm OUT=new STD=small", "STD is source or prebuilt"),
        ("ROOT=mine", "it is not an Android system image"),
    ] {
        scratch.refuses(variables, "android", why);
    }
    assert!(!scratch.path("target").exists() && !scratch.path("new").exists());
}
