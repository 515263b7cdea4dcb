//! The protocol comes from the image's own libbinder, whatever its properties claim.

use black_box::client::*;
use black_box::elf::{method, Library, Relocations, BINDER_RESULT, NAME, UNION_RESULT};
use black_box::parcel::{data, Data};
use black_box::process::*;

scenarios![
    every_release_is_read_from_every_kind_of_library,
    a_build_between_releases_gets_its_own_table,
    a_future_table_is_served_around_its_unknown_methods,
    properties_do_not_overrule_the_library,
    legacy_releases_are_told_by_their_symbols,
    each_partition_reads_its_own_library,
    without_a_usable_library_it_guesses_and_says_so,
    the_option_overrides_the_image,
    a_recovery_ramdisk_needs_no_flag,
    a_vndk_may_go_by_its_codename,
    an_image_from_after_the_newest_source_is_named,
];

const SYSTEM_LIBRARY: &str = "root/system/lib64/libbinder.so";
const UNKNOWN_TRANSACTION: Reply = Reply::Status(-74);
const TRAILING_BYTES_CHECK: &str = "_ZNK7android6Parcel18enforceNoDataAvailEv";
const LEGACY_PROXY: &str = "_ZTVN7android16BpServiceManagerE";

fn parameters(release: Release, name: &str) -> String {
    let binder = "RKNS_2spINS_7IBinderEEE";
    let is_union = name.ends_with('2') || name == "checkService" && (151..160).contains(&release.1);
    match name {
        _ if is_union => format!("{NAME}{UNION_RESULT}"),
        "getService" | "checkService" => format!("{NAME}{BINDER_RESULT}"),
        "addService" => format!("{NAME}{binder}bi"),
        "listServices" => "iPNSt3__16vectorIiNS2_9allocatorIiEEEE".into(),
        "registerClientCallback" => format!("{NAME}{binder}RKNSB_INS0_15IClientCallbackEEE"),
        "getServiceDebugInfo" => "PNSt3__16vectorIiNS2_9allocatorIiEEEE".into(),
        "checkServiceAccess" => format!("RKNS0_15IServiceManager13CallerContextE{NAME}SE_Pb"),
        _ => format!("{NAME}Pb"),
    }
}

pub fn library_of(name: &str) -> Library {
    let release = Release::named(name);
    let methods = release.methods().into_iter().map(|it| method(it, &parameters(release, it)));
    let marks = [
        (110..120, "_ZN7android8internal9Stability3getEPNS_7IBinderE"),
        (120..130, "_ZN7android8internal9Stability11getCategoryEPNS_7IBinderE"),
        (130..999, TRAILING_BYTES_CHECK),
        (150..999, "_ZN7android8BpBinder32setBinderProxyCountEventCallbackEPFviES2_"),
        (152..160, "_ZNK7android2os19ServiceWithMetadata13writeToParcelEPNS_6ParcelE"),
    ];
    let marks = marks.into_iter().filter(|(releases, _)| releases.contains(&release.1));
    Library::new(methods.collect(), &Vec::from_iter(marks.map(|(_, symbol)| symbol)))
}

fn ask(client: &mut Client, code: u32, arguments: Data) -> Reply {
    let parcel = client.token().then(&arguments);
    client.transact(0, code, 0, &parcel)
}

/// The release that the daemon chooses, and all that it logs.
fn chosen(arguments: &str) -> (String, String) {
    let daemon = daemon(&format!("--root root {arguments}"));
    let report = run("svcmgr --json doctor").exits(0).json();
    (report["android"].as_str().unwrap().into(), daemon.log())
}

fn every_release_is_read_from_every_kind_of_library() {
    use Relocations::*;
    let kinds = [Plain, Packed, PackedRelative, InPlace].map(|it| [(8, it), (4, it)]).concat();
    let releases = ["11", "12", "13", "14", "15", "15-qpr1", "15-qpr2", "16"];
    for (name, (word, relocations)) in releases.into_iter().zip(kinds) {
        let directory = if word == 8 { "lib64" } else { "lib" };
        let library = Library { word, relocations, ..library_of(name) };
        write(format!("{name}/system/{directory}/libbinder.so"), library.bytes());
        let daemon = daemon(&format!("--root {name}"));
        let expected = format!("serving Android {name} (system) on");
        assert!(daemon.log().contains(&expected), "{relocations:?}: {}", daemon.log());
        let mut server = Client::new(name);
        let mut client = Client::new(name);
        assert_eq!(server.add("a", 0x10), 0);
        assert!(client.has("a") && client.list() == ["a", "manager"]);
        let padded = client.call("listServices", data().i32(15).i32(0)).exception();
        assert_eq!(padded, if client.release.1 >= 130 { BAD_PARCELABLE } else { 0 }, "{name}");
    }
}

/// As in AP41.240726.009: the codes of 14, but both lookups return the union.
fn a_build_between_releases_gets_its_own_table() {
    let mut library = library_of("15");
    for lookup in &mut library.methods[..2] {
        *lookup = lookup.replace(BINDER_RESULT, UNION_RESULT);
    }
    write(SYSTEM_LIBRARY, library.bytes());
    let _daemon = daemon("--root root");
    let mut server = Client::new("15");
    let mut client = Client::new("15");
    assert_eq!(server.add("a", 0x10), 0);
    for code in [1, 2] {
        let expected = data().words(&[0, 1, 0]).then(&client.remote(1));
        assert_eq!(ask(&mut client, code, data().str("a")), Reply::Data(expected));
    }
    let _echo = echo_service("echo");
    run("svcmgr call echo 1 s16 hello --reply s16").exits(0).says("hello");
    run("svcmgr doctor").says("the image's own 14 methods").says("root/system/lib64/libbinder.so");
    let report = run("svcmgr --json doctor").json();
    assert_eq!(
        report["methods"][1],
        serde_json::json!({"name": "checkService", "returns": "service"})
    );
}

fn a_future_table_is_served_around_its_unknown_methods() {
    let mut library = library_of("16");
    library.methods[4] += "b";
    library.methods.insert(2, method("getService3", NAME));
    library.methods.insert(1, "not_a_name_of_the_proxy".into());
    write(SYSTEM_LIBRARY, library.bytes());
    let daemon = daemon("--root root");
    let mut client = Client::new("16");
    // addService has moved from 5 to 7, and has gained an argument.
    let arguments = data().str("a").then(&client.local(0x10)).words(&[0, 8, 1]);
    assert_eq!(ask(&mut client, 7, arguments).exception(), 0);
    for code in [4, 2, 4, 2] {
        assert_eq!(ask(&mut client, code, data().str("a")), UNKNOWN_TRANSACTION);
    }
    run("svcmgr check a").exits(0);
    let log = daemon.log();
    assert!(log.lines().next().unwrap().contains("newer than Android 17"), "{log}");
    let complaints = Vec::from_iter(log.lines().skip(2));
    assert!(complaints.len() == 2 && complaints[0].contains("method 4, getService3"), "{log}");
}

fn properties_do_not_overrule_the_library() {
    write(SYSTEM_LIBRARY, library_of("14").bytes());
    for (sdk, codename) in [(34, "Baklava"), (36, "REL"), (38, "REL"), (21, "REL")] {
        let properties =
            format!("ro.build.version.sdk={sdk}\nro.build.version.codename={codename}");
        write("root/system/build.prop", properties);
        assert_eq!(chosen("").0, "14");
    }
}

fn legacy_releases_are_told_by_their_symbols() {
    let observer = "_ZTVN7android12IUidObserverE";
    let work_source = "_ZN7android14IPCThreadState23setCallingWorkSourceUidEj";
    for (symbols, sdk, expected) in [
        (&[LEGACY_PROXY, observer, work_source][..], 36, "10"),
        (&[LEGACY_PROXY, observer], 29, "9"),
        (&[LEGACY_PROXY], 30, "8"),
        (&[LEGACY_PROXY], 25, "7"),
    ] {
        write(SYSTEM_LIBRARY, Library::new(Vec::new(), symbols).bytes());
        write("root/system/build.prop", format!("ro.build.version.sdk={sdk}"));
        assert_eq!(chosen("").0, expected);
    }
}

fn each_partition_reads_its_own_library() {
    write(SYSTEM_LIBRARY, library_of("16").bytes());
    assert_eq!(chosen("--recovery").0, "16");
    write("root/vendor/build.prop", "ro.vndk.version=31");
    assert_eq!(chosen("--vendor").0, "12", "with a VNDK, the system's library is not the vendor's");
    write("root/apex/com.android.vndk.v31/lib64/libbinder.so", library_of("13").bytes());
    assert_eq!(chosen("--vendor").0, "13");
    write("root/vendor/lib64/libbinder.so", library_of("14").bytes());
    assert_eq!([chosen("--vendor").0, chosen("").0], ["14", "16"]);
}

fn without_a_usable_library_it_guesses_and_says_so() {
    let whole = library_of("14").bytes();
    for (library, sdk, expected, reason) in [
        (&whole[..whole.len() / 2], 33, "13", "is cut short"),
        (b"version https://git-lfs", 99, "17", "not a little-endian ELF"),
        (&Library::new(Vec::new(), &[]).bytes(), 35, "15", "has no method table"),
    ] {
        write(SYSTEM_LIBRARY, library);
        write("root/system/build.prop", format!("ro.build.version.sdk={sdk}"));
        let (release, log) = chosen("");
        assert!(release == expected && log.contains(reason), "{release}: {log}");
    }
    write("root/system/build.prop", "");
    assert!(chosen("").1.contains("Android 16 (system) and the older clients of Android 5 to 10"));
}

fn the_option_overrides_the_image() {
    write(SYSTEM_LIBRARY, library_of("16").bytes());
    let (release, log) = chosen("--android 11");
    assert!(release == "11" && log.contains("The protocol comes from --android"), "{log}");
}

fn a_recovery_ramdisk_needs_no_flag() {
    let serves = |header| {
        let _daemon = daemon("--root root");
        let mut client = Client::new("16");
        client.header = header;
        client.call("listServices", data().i32(15)) != Reply::Status(BAD_TYPE)
    };
    write(SYSTEM_LIBRARY, library_of("16").bytes());
    assert_eq!([serves(SYST), serves(RECO)], [true, false]);
    write("root/system/bin/recovery", "");
    assert_eq!([serves(SYST), serves(RECO)], [false, true]);
    // As in TWRP, which carries the system's own library.
    write(SYSTEM_LIBRARY, [&library_of("16").bytes()[..], b"AndroidRuntimeGetJavaVM"].concat());
    assert_eq!([serves(SYST), serves(RECO)], [true, false]);
}

fn a_vndk_may_go_by_its_codename() {
    write("root/system/build.prop", "ro.build.version.sdk=35");
    for (codename, release) in
        [("R", "11"), ("Sv2", "12l"), ("Tiramisu", "13"), ("UpsideDownCake", "14")]
    {
        write("root/vendor/build.prop", format!("ro.vndk.version={codename}"));
        assert_eq!(chosen("--vendor").0, release);
    }
}

fn an_image_from_after_the_newest_source_is_named() {
    write(SYSTEM_LIBRARY, library_of("16").bytes());
    for (sdk, codename, release, is_newer) in [
        (36, "REL", "16", false),
        (36, "Baklava", "16", false),
        (36, "CinnamonBun", "17", false),
        (37, "REL", "17", false),
        (37, "Next", "17", true),
        (38, "REL", "17", true),
    ] {
        let properties =
            format!("ro.build.version.sdk={sdk}\nro.build.version.codename={codename}");
        write("root/system/build.prop", properties);
        let (chosen, log) = chosen("");
        assert_eq!((&*chosen, log.contains("newer than Android 17")), (release, is_newer), "{log}");
    }
}
