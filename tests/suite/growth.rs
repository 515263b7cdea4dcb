//! No reader's work grows faster than its input. Valgrind counts a command's instructions on an
//! input of one size and on ten times that, so the machine's speed and load make no difference.

use black_box::dex::{self, Class, Method, Step};
use black_box::elf::Library;
use black_box::images::{apex_manifest, make_ext4};
use black_box::process::{read, run, write};
use harness::{Need, Scenario};

/// Ten times the input may cost this many times the work. The margin is for sorting.
const MOST_GROWTH: f64 = 14.0;
const NEEDS: &[Need] = &[Need::Shim, Need::OwnShim, Need::Valgrind, Need::Libsepol];
const LINT: &str = "svcmgr lint root";
const CHECK_AIDL: &str = "svcmgr introspect --check --aidl root/aidl";
const READ_LOG: &str = "svcmgr why --log root/log";
const HAL: &str = r#"<hal format="aidl"><name>lab.p#</name><fqname>IFoo/default</fqname></hal>"#;
const HIDL_HAL: &str = "<hal><name>lab.p#</name><transport>hwbinder</transport><fqname>@1.0::IFoo/default</fqname></hal>";
const MANIFEST: [&str; 2] =
    [r#"<manifest version="7.0" type="device" target-level="8">"#, "</manifest>"];

/// A name, a size, the command that is counted, and what adds an input of any size to a small phone.
type Reader = (&'static str, usize, &'static str, fn(usize));

#[rustfmt::skip]
const READERS: &[Reader] = &[
    ("service_contexts", 1000, "svcmgr label a --root root", |n| {
        append("system/etc/selinux/plat_service_contexts", &lines(n, "name# u:object_r:t#:s0"))
    }),
    ("hwservice_contexts", 500, LINT, |n| {
        append("system/etc/selinux/plat_hwservice_contexts", &lines(n, "lab.p#::IFoo u:object_r:hal_pump_hwservice:s0"))
    }),
    ("file_contexts", 300, LINT, |n| {
        append("system/etc/selinux/plat_file_contexts", &lines(n, "/system/bin/(hw/)?s# u:object_r:vendor_file:s0"))
    }),
    ("cil", 1000, LINT, |n| {
        append("vendor/etc/selinux/vendor_sepolicy.cil", &lines(n, "(type t#) (allow t# t# (service_manager (find)))"))
    }),
    ("properties", 1000, LINT, |n| append("system/build.prop", &lines(n, "ro.name#=value"))),
    ("a_manifest", 150, "svcmgr declared --root root", |n| manifest("a", n, HAL)),
    ("a_hidl_manifest", 100, "svcmgr declared --root root", |n| manifest("a", n, HIDL_HAL)),
    ("manifest_files", 50, "svcmgr declared --root root", |n| {
        (0..n).for_each(|number| manifest(&number.to_string(), 1, &HAL.replace('#', &number.to_string())))
    }),
    ("a_matrix", 300, LINT, |n| {
        let hal = r#"<hal format="aidl" optional="true"><name>lab.p#</name><interface><name>IFoo</name><instance>default</instance></interface></hal>"#;
        let head = r#"<compatibility-matrix version="7.0" type="framework" level="8">"#;
        write("root/system/etc/vintf/compatibility_matrix.8.xml", [head, &lines(n, hal), "</compatibility-matrix>"].concat())
    }),
    ("an_rc_file", 200, LINT, |n| append("system/etc/init/a.rc", &lines(n, "service s# /system/bin/s#"))),
    ("rc_actions", 300, LINT, |n| {
        append("system/etc/init/a.rc", &lines(n, "on property:a#=1\n    setprop b# 1\n    start fan"))
    }),
    ("hals_that_each_need_a_fix", 60, LINT, |n| {
        manifest("a", n, HAL);
        append("vendor/etc/init/a.rc", &lines(n, "service s# /vendor/bin/s#\n    interface aidl lab.p#.IFoo/default"))
    }),
    ("a_linker_configuration", 1000, LINT, |n| {
        let head = "dir.own = /vendor/bin/\n[own]\nadditional.namespaces = far\nnamespace.default.links = far\n";
        let shared = lines(n, "namespace.default.link.far.shared_libs += lib#.so");
        append("system/etc/ld.config.txt", &[head, &shared].concat());
        write("root/system/build.prop", "ro.build.version.sdk=29")
    }),
    ("symbols", 1000, LINT, |n| {
        write("./defines.c", lines(n, "void f#(void) {}") + "void __libc_init(void) {}");
        write("./uses.c", lines(n, "void f#(void); void (*p#)(void) = f#;") + "void start(void) { __libc_init(); }");
        write("root/vendor/lib64/libspin.so", "");
        let clang = "clang -std=c89 -w -fPIC -nostdlib -shared -fuse-ld=lld -Wl,-soname,libspin.so";
        run(&format!("{clang} defines.c -o root/vendor/lib64/libspin.so")).exits(0);
        run(&format!("{clang} uses.c root/vendor/lib64/libspin.so -o root/vendor/bin/fand")).exits(0);
    }),
    ("apexes", 30, LINT, |n| {
        for name in (0..n).map(|number| format!("com.lab{number}")) {
            write(format!("root/system/apex/{name}/apex_manifest.pb"), apex_manifest(&name));
        }
    }),
    ("a_zip", 200, "svcmgr declared --root root.zip", |n| {
        many_files(n);
        run("rm -f root.zip; cd root; zip -qr ../root.zip .").exits(0);
    }),
    ("an_ext4_image", 200, "svcmgr declared --root vendor.img", |n| {
        many_files(n);
        make_ext4("root/vendor", "vendor.img")
    }),
    ("a_dex_file", 100, "svcmgr introspect --root root lab.IBell", many_proxies),
    ("a_rules_file", 300, "servicemanager --check --rules root/rules", |n| {
        append("rules", &["version = 1\n", &lines(n, "[[allow]]\nuser = #\nadd = [\"a#\"]")].concat())
    }),
    ("aidl_methods", 500, CHECK_AIDL, |n| interface(n, "int m#(String a);")),
    ("aidl_constants", 250, CHECK_AIDL, |n| interface(n, "const int A# = 1; const int B# = A#;")),
    ("aidl_types", 200, CHECK_AIDL, |n| interface(n, "parcelable P# { int a; } P# m#();")),
    ("aidl_enumerators", 1000, CHECK_AIDL, |n| {
        append("aidl/E.aidl", &[r#"@Backing(type="int") enum E { Z,"#, &lines(n, "A#,"), "}"].concat())
    }),
    ("aidl_files", 100, CHECK_AIDL, |n| {
        for number in 0..=n {
            append(&format!("aidl/P{number}.aidl"), &format!("parcelable P{number} {{ P0[] a; }}"));
        }
    }),
    ("a_log_of_waits", 300, READ_LOG, |n| log(n, "W ServiceManager: Waited one second for lab.p#.IFoo/default")),
    ("a_log_of_deaths", 300, READ_LOG, |n| log(n, "I init    : Service 's#' (pid 1#) exited with status 1")),
    ("a_log_of_denials", 300, READ_LOG, |n| {
        log(n, "E SELinux : avc:  denied  { find } for pid=1# uid=0 name=n# scontext=u:r:d#:s0 tcontext=u:object_r:t#:s0 tclass=service_manager permissive=0")
    }),
    ("a_log_of_one_domains_denials", 300, READ_LOG, |n| {
        log(n, "E SELinux : avc:  denied  { add } for pid=1 uid=0 name=n# scontext=u:r:d:s0 tcontext=u:object_r:t#:s0 tclass=service_manager permissive=0")
    }),
    ("a_log_of_other_lines", 2000, READ_LOG, |n| log(n, "E fand    : the wheel # turns too slowly")),
];

pub fn scenarios() -> Vec<Scenario> {
    let of_reader = |&(name, size, command, add): &'static Reader| {
        let tools: &[Need] = match name {
            "symbols" => &[Need::Clang],
            "a_zip" | "a_dex_file" | "an_ext4_image" => &[Need::Packers],
            _ => &[],
        };
        Scenario::new(&format!("growth::{name}"), &[NEEDS, tools].concat(), move || {
            let growth = growth(size, |size| {
                write_phone();
                add(size);
                instructions(command)
            });
            assert!(growth <= MOST_GROWTH, "ten times the input cost {growth:.1} times the work");
        })
    };
    let own = Scenario::new("growth::is_seen", NEEDS, quadratic_work_is_seen);
    READERS.iter().map(of_reader).chain([own]).collect()
}

fn quadratic_work_is_seen() {
    let growth = growth(5, |size| {
        let numbers = lines(size, "#").replace('\n', " ");
        instructions(&format!(
            "sh -c 'for a in {numbers}; do for b in {numbers}; do :; done; done'"
        ))
    });
    assert!(growth > MOST_GROWTH, "{growth}");
}

/// By what factor the work grows from `size` to ten times that, without what an empty input costs.
fn growth(size: usize, work: impl Fn(usize) -> u64) -> f64 {
    let [empty, usual, large] = [0, size, 10 * size].map(|size| work(size) as f64);
    let growth = (large - empty) / (usual - empty);
    let is_read = usual - empty > 100.0 * size as f64 && growth > 5.0;
    assert!(is_read, "the input was not read whole: {empty}, {usual} and {large} instructions");
    growth
}

fn instructions(command: &str) -> u64 {
    let valgrind = "valgrind -q --tool=cachegrind --cache-sim=no --cachegrind-out-file=counts";
    let finished = run(&format!("{valgrind} {command} >/dev/null"));
    assert!((0..=2).contains(&finished.code), "{finished:#?}");
    let counts = read("counts");
    counts.lines().find_map(|line| line.strip_prefix("summary: ")).unwrap().trim().parse().unwrap()
}

/// It has one HAL, so that `lint` has a reason to read each kind of file.
fn write_phone() {
    run("rm -rf root .cache").exits(0);
    write("root/vendor/bin/fand", Library::new(Vec::new(), &[]).bytes());
    append("system/build.prop", "ro.build.version.sdk=34");
    append("system/lib64/libc.so", "");
    append("system/etc/selinux/plat_sepolicy.cil", include_str!("../phone.cil"));
    append("system/etc/selinux/plat_service_contexts", "* u:object_r:default_android_service:s0");
    append("system/etc/selinux/plat_file_contexts", "/vendor(/.*)? u:object_r:vendor_file:s0");
    append("vendor/etc/init/fan.rc", "service fan /vendor/bin/fand");
    let hals = [HAL, HIDL_HAL].concat().replace('#', "fan");
    write("root/vendor/etc/vintf/manifest.xml", [MANIFEST[0], &hals, MANIFEST[1]].concat());
}

/// `count` lines, in each of which `#` is its number.
fn lines(count: usize, line: &str) -> String {
    (0..count).map(|number| line.replace('#', &number.to_string()) + "\n").collect()
}

fn append(file: &str, text: &str) {
    let file = format!("root/{file}");
    write(&file, read(&file) + "\n" + text);
}

fn manifest(name: &str, count: usize, hal: &str) {
    let text = [MANIFEST[0], &lines(count, hal), MANIFEST[1]].concat();
    write(format!("root/vendor/etc/vintf/manifest/{name}.xml"), text);
}

fn interface(count: usize, member: &str) {
    append("aidl/I.aidl", &["interface I {", &lines(count, member), "}"].concat());
}

fn log(count: usize, line: &str) {
    let prefix = "01-02 03:04:05.100   700   700";
    let first = format!("{prefix} I init    : init second stage started!\n");
    write("root/log", first + &lines(count, &format!("{prefix} {line}")));
}

fn many_files(count: usize) {
    (0..count).for_each(|number| write(format!("root/vendor/etc/init/{number}.rc"), "#"));
}

fn many_proxies(count: usize) {
    let proxy = |name: String| {
        let steps = vec![Step::Token(name.clone().leak()), Step::Transact(1, 0)];
        let methods = vec![Method { name: "ring", parameters: Vec::new(), result: "V", steps }];
        let name = format!("L{}$Stub$Proxy;", name.replace('.', "/")).leak();
        Class { name, constants: Vec::new(), methods }
    };
    let names = (0..count).map(|number| format!("lab.I{number}")).chain(["lab.IBell".into()]);
    write("./classes.dex", dex::file(&Vec::from_iter(names.map(proxy))));
    run("mkdir -p root/system/framework; zip -q root/system/framework/lab.jar classes.dex")
        .exits(0);
}
