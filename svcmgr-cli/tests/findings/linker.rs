//! Where the linker looks. `make test-linker` has seen Android's own linker answer each kind of case.

use crate::{elf, fixture};
use android_image::tools::{LinkFault, Linker, Linking};
use android_image::Image;
use binder_ipc::Release::{self, *};

harness::scenarios![
    each_partition_searches_its_own_directories,
    a_library_is_the_first_file_of_exactly_its_name_that_may_be_loaded,
    a_namespace_gives_others_only_what_it_lists,
    an_apex_sees_less_of_the_system_than_the_systems_programs_do,
    an_images_own_file_outranks_the_model,
    a_symbol_counts_if_the_library_that_needs_it_can_see_it,
];

const VENDORS: &str = "vendor/bin/p";
const SYSTEMS: &str = "system/bin/p";
const VNDK: &str = "vendor/build.prop: ro.vndk.version=30";

/// Each of `files` is a path, and after a colon its text, what an ELF file needs, or `>` and a link's
/// target. Gives `links`, `unknown`, or what is at fault.
fn link(release: Release, program: &str, files: &[&str]) -> String {
    let root = tempfile::tempdir().unwrap();
    for file in
        ["system/lib64/libc.so: =__libc_init", "vendor/lib64/libother.so:"].iter().chain(files)
    {
        let (path, content) = file.split_once(':').unwrap();
        let place = root.path().join(path);
        let is_elf = path.contains("/lib") || path.contains("/bin/");
        let bytes =
            if is_elf { elf::program(content) } else { content.trim_start_matches(' ').into() };
        fixture::write(place.to_str().unwrap(), bytes);
        if let Some(target) = content.strip_prefix('>') {
            std::fs::remove_file(&place).unwrap();
            std::os::unix::fs::symlink(target, &place).unwrap();
        }
    }
    let image = Image::open(root.path(), android_image::Contents::Programs).unwrap();
    match Linker::new(&image, release).link(&image, &format!("/{program}")) {
        Linking::Links => "links".into(),
        Linking::Unread(_) | Linking::Unknown(_) => "unknown".into(),
        Linking::Fails(LinkFault::AbsentLibrary(absent)) => absent.library,
        Linking::Fails(LinkFault::OtherWidth { file, .. }) => file,
        Linking::Fails(LinkFault::AbsentSymbol { symbol, .. }) => symbol,
    }
}

fn each_partition_searches_its_own_directories() {
    const NO_TREBLE: &str = "system/build.prop: ro.treble.enabled=false";
    const LIGHT: &str = "system/build.prop: ro.vndk.lite=true";
    const NONE: &str = "system/build.prop:";
    for (release, program, directory, property, is_found) in [
        (V15, VENDORS, "odm/lib64", NONE, true),
        (V15, VENDORS, "odm/lib64/hw", NONE, false),
        (V12, VENDORS, "vendor/lib64/hw", NONE, true),
        (V11, VENDORS, "vendor/lib64/hw", NONE, false),
        (V15, VENDORS, "system/lib64", NONE, false),
        (V15, VENDORS, "system/lib64", NO_TREBLE, true),
        (V11, VENDORS, "system/lib64", LIGHT, true),
        (V15, SYSTEMS, "vendor/lib64", NONE, false),
        (V15, SYSTEMS, "vendor/lib64", NO_TREBLE, true),
        (V15, SYSTEMS, "system_ext/lib64", NONE, true),
        (V15, SYSTEMS, "product/lib64", NONE, false),
        (V11, SYSTEMS, "product/lib64", NONE, true),
        (V15, "product/bin/p", "system/lib64", NONE, false),
    ] {
        let files =
            [&format!("{program}: libx.so"), &format!("{directory}/libx.so:"), property, VNDK];
        let expected = if is_found { "links" } else { "libx.so" };
        assert_eq!(link(release, program, &files), expected, "{release} {files:?}");
    }
}

fn a_library_is_the_first_file_of_exactly_its_name_that_may_be_loaded() {
    for (program, files, expected) in [
        (VENDORS, &["vendor/bin/p: libx.so.1", "vendor/lib64/libx.so.1:"][..], "links"),
        (VENDORS, &["vendor/bin/p: libx.so", "vendor/lib64/libx.so.1:"], "libx.so"),
        (VENDORS, &["vendor/bin/p: libx.so", "vendor/lib64/libx.so.xz:"], "unknown"),
        (
            VENDORS,
            &["vendor/bin/p: libx.so", "odm/lib64/libx.so:", "vendor/lib64/libx.so: liby.so"],
            "links",
        ),
        (VENDORS, &["vendor/bin/p: libx.so", "vendor/lib64/libx.so: 32"], "/vendor/lib64/libx.so"),
        (
            VENDORS,
            &["vendor/bin/p: libx.so", "vendor/lib64/libx.so:>/vendor/lib64/libother.so"],
            "links",
        ),
        (
            VENDORS,
            &["vendor/bin/p: libx.so", "vendor/lib64/libx.so:>/system/lib64/libc.so"],
            "libx.so",
        ),
        (
            SYSTEMS,
            &["system/bin/p: libx.so", "system/lib64/libx.so:>/vendor/lib64/libother.so"],
            "libx.so",
        ),
        (SYSTEMS, &["system/bin/p: libc.so ld-android.so __libc_init __loader_dlopen"], "links"),
        (SYSTEMS, &["system/bin/p: libnativehelper.so"], "unknown"),
        (SYSTEMS, &["system/bin/p: libnative_own.so"], "libnative_own.so"),
        (VENDORS, &["vendor/bin/p: android.hardware.light@2.0.so"], "unknown"),
        (VENDORS, &["vendor/bin/p: android.own.so"], "android.own.so"),
    ] {
        assert_eq!(link(V14, program, &[files, &[VNDK]].concat()), expected, "{files:?}");
    }
}

fn a_namespace_gives_others_only_what_it_lists() {
    const LLNDK: &str = "system/etc/llndk.libraries.txt: liblog.so";
    const APEX: &str = "system/apex/x/apex_manifest.pb:\n\x01x\x3a\x07libx.so";
    const IN_APEX: &str = "system/apex/x/lib64/libx.so:";
    for (program, files, expected) in [
        (
            VENDORS,
            &[
                "vendor/bin/p: liblog.so",
                LLNDK,
                "system/lib64/liblog.so: liby.so",
                "system/lib64/liby.so:",
            ][..],
            "links",
        ),
        (
            VENDORS,
            &["vendor/bin/p: liblog.so", LLNDK, "system/lib64/liblog.so: libother.so"],
            "libother.so",
        ),
        (VENDORS, &["vendor/bin/p: libsync.so", LLNDK, "system/lib64/libsync.so:"], "libsync.so"),
        (
            SYSTEMS,
            &[
                "system/bin/p: libx.so",
                APEX,
                IN_APEX,
                "system/etc/linker.config.pb:\x22\x07libx.so",
            ],
            "links",
        ),
        (
            SYSTEMS,
            &["system/bin/p: libx.so", APEX, IN_APEX, "system/etc/linker.config.pb:"],
            "libx.so",
        ),
    ] {
        assert_eq!(link(V15, program, files), expected, "{files:?}");
    }
}

fn an_apex_sees_less_of_the_system_than_the_systems_programs_do() {
    const FILES: [&str; 3] = [
        "system/apex/x/apex_manifest.pb:\n\x01x\x42\x07libx.so",
        "system/apex/x/bin/p: libx.so",
        VNDK,
    ];
    for (release, library, expected) in [
        (V11, "system/lib64/libx.so:", "links"),
        (V11, "system_ext/lib64/libx.so:", "libx.so"),
        (V12, "system_ext/lib64/libx.so:", "links"),
        (V11, "system/lib64/libx.so:>/vendor/lib64/libother.so", "libx.so"),
    ] {
        let files = [
            &FILES[..],
            &[
                library,
                "system/apex/com.android.runtime/apex_manifest.pb:\n\x13com.android.runtime",
            ],
        ]
        .concat();
        assert_eq!(link(release, "apex/x/bin/p", &files), expected, "{release} {library}");
    }
}

fn an_images_own_file_outranks_the_model() {
    const FILE: &str = "system/etc/ld.config.30.txt: dir.own = /vendor/bin/\n[own]\nadditional.namespaces = far\n\
        namespace.default.search.paths = /vendor/${LIB}\nnamespace.default.links = far\n\
        namespace.default.link.far.shared_libs = liba.so\nnamespace.default.link.far.shared_libs += libx.so\n\
        namespace.far.search.paths = /system/${LIB}/far${VNDK_VER} # a comment";
    for (library, expected) in [("libx.so", "links"), ("liby.so", "liby.so")] {
        let files = [
            FILE,
            VNDK,
            &format!("{VENDORS}: {library}"),
            &format!("system/lib64/far-30/{library}:"),
        ];
        assert_eq!(link(V10, VENDORS, &files), expected);
    }
}

fn a_symbol_counts_if_the_library_that_needs_it_can_see_it() {
    const PROGRAM: &str = "vendor/bin/p: libc.so libx.so liby.so liblog.so __libc_init";
    const NEEDING: &str = "vendor/lib64/libx.so: spin";
    const LOG: &str = "system/lib64/liblog.so: libz.so";
    for (files, expected) in [
        (&["vendor/lib64/liby.so: =spin", "system/lib64/libz.so:"][..], "links"),
        (&["vendor/lib64/liby.so:", "system/lib64/libz.so: =spin"], "spin"),
        (
            &[
                "vendor/lib64/liby.so:",
                "system/lib64/libz.so:",
                "system/bin/linker: /a.so|libshim.so",
            ],
            "unknown",
        ),
    ] {
        assert_eq!(
            link(V15, VENDORS, &[&[PROGRAM, NEEDING, LOG], files].concat()),
            expected,
            "{files:?}"
        );
    }
}
