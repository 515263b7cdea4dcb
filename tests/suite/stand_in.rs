//! `svcmgr serve --aidl`, with its replies pinned as bytes.

use crate::vintf::{hal, manifest, DEVICE_MANIFEST};
use black_box::client::{Client, Reply};
use black_box::parcel::{data, Data, FD};
use black_box::process::*;
use serde_json::json;

scenarios![
    it_answers_by_default_or_as_told,
    it_has_the_real_version_and_stability,
    a_wrong_answer_is_refused_at_the_start,
    an_independent_client_takes_it_for_real: Rsbinder,
];

const NAME: &str = "a.b.IFan/default";
const FAN: &str = "package a.b;
@VintfStability interface IFan {
    parcelable State { int speed = 20; String name; }
    @VintfStability interface ISession { long id(); }
    State state(int index, String why);
    ISession open();
    void fill(out int[] made, inout int[] kept, out State state);
    void stop();
    ParcelFileDescriptor log();
    void listen(IFan listener);
}";
const ACCEPTS_FDS: u32 = 0x10;
const GET_VERSION: u32 = 0xff_ffff;
const GET_HASH: u32 = 0xff_fffe;

fn serve(words: &str) -> Running {
    Running::start(&format!("svcmgr serve --aidl aidl {words}")).once_it_says("pid")
}

fn call(client: &mut Client, name: &str, code: u32, arguments: Data) -> Reply {
    let handle = client.get(name);
    client.transact(handle, code, ACCEPTS_FDS, &client.token_for("a.b.IFan").then(&arguments))
}

fn it_answers_by_default_or_as_told() {
    write("aidl/a/b/IFan.aidl", FAN);
    let _daemon = daemon("--android 14");
    let mut client = Client::new("14");
    let mut plain = |code, arguments| call(&mut client, NAME, code, arguments);
    let state = |speed| data().words(&[1, 16, speed]).str("");
    let stand_in = serve(NAME);
    assert_eq!(plain(1, data().i32(3).str("a\x1b")).data(), data().i32(0).then(&state(20)));
    stand_in.await_line(r#"a.b.IFan/default state(index: 3, why: "a\u001b") from pid"#);
    let filled = data().words(&[0, 2, 0, 0, 1, 9]).then(&state(20));
    assert_eq!(plain(3, data().words(&[2, 1, 9])).data(), filled);
    assert_eq!(plain(4, data()).data(), data().i32(0));
    assert_eq!(plain(5, data()).data().objects()[0].0, FD);
    assert_eq!(plain(1, data()), Reply::Status(-22));
    assert_eq!(plain(7, data()), Reply::Status(-74));
    // A peer's number must not make it grow.
    assert_eq!(plain(3, data().words(&[i32::MAX, 0])), Reply::Status(i32::MIN));
    run(&format!("svcmgr call --aidl aidl {NAME} open --then id")).exits(0).says("\n0\n");
    run(&format!("svcmgr dump {NAME}")).exits(0).says("answered");

    let told = serve(
        r#"--json told --interface a.b.IFan --reply 'state={"speed":7}' --reply fill:made=[5] \
        --reply ISession.id=77 --fail stop=UNSUPPORTED_OPERATION:no --fail log=12"#,
    );
    let mut answer = |code, arguments| call(&mut client, "told", code, arguments).data();
    assert_eq!(answer(1, data().i32(3).str("")), data().i32(0).then(&state(7)));
    assert_eq!(answer(3, data().words(&[2, 0])), data().words(&[0, 1, 5, 0]).then(&state(20)));
    assert_eq!(answer(4, data()), data().i32(-7).str("no").i32(0));
    assert_eq!(answer(5, data()), data().i32(-8).str("").words(&[0, 12]));
    run("svcmgr call --aidl aidl told open --then id").exits(0).says("77");
    let line: serde_json::Value = told.log().lines().nth(1).unwrap().parse().unwrap();
    assert_eq!(
        (&line["method"], &line["arguments"]),
        (&json!("state"), &json!({"index": 3, "why": ""}))
    );

    let handle = client.get("told");
    assert_eq!(
        client.transact(handle, 4, 0, &client.token_for("a.b.IOther")),
        Reply::Status(i32::MIN + 1)
    );
    let _echo = Running::start("env SVCMGR_AIDL=aidl svcmgr serve echo").once_it_says("serving");
    run("svcmgr info echo").exits(0).says("svcmgr.IEcho");
}

fn it_has_the_real_version_and_stability() {
    const VINTF: i32 = 0b11_1111;
    const SYSTEM: i32 = 0b1100;
    let old = FAN.replace("void listen(IFan listener);", "");
    for (directory, text) in
        [("aidl/aidl_api/a.b/1", &*old), ("aidl/aidl_api/a.b/2", FAN), ("aidl", FAN)]
    {
        write(format!("{directory}/a/b/IFan.aidl"), text);
    }
    write("aidl/aidl_api/a.b/1/.hash", "withdrawn\none\n");
    write("aidl/aidl_api/a.b/2/.hash", "two\n");
    write(DEVICE_MANIFEST, manifest("device", &hal("", "IFan/default", "")));
    let _daemon = daemon("--android 14 --root root");
    let mut client = Client::new("14");
    let mut identity = |name: &str, options: &str| {
        let _stand_in = serve(&format!("{name} {options}"));
        let found = client.call("checkService", data().str(name)).data();
        let stability = i32::from_le_bytes(*found.bytes.last_chunk().unwrap());
        let version = call(&mut client, name, GET_VERSION, data()).data();
        let hash = call(&mut client, name, GET_HASH, data()).data();
        let [mut version, mut hash] = [version.cursor(), hash.cursor()];
        assert_eq!((version.i32(), hash.i32()), (0, 0));
        (version.i32(), hash.str(), stability)
    };
    assert_eq!(identity(NAME, ""), (1, "one".into(), VINTF));
    assert_eq!(identity("a.b.IFan/other", ""), (2, "two".into(), SYSTEM));
    assert_eq!(identity("a.b.IFan/next", "--interface-version 3"), (3, "notfrozen".into(), SYSTEM));

    // As a callback it is passed on as stable, which it cannot be under its own name.
    let _callback = serve("callback --interface a.b.IFan");
    assert_eq!(client.add("hal", 0x10), 0);
    let _call = Running::start("svcmgr call --aidl aidl/a hal listen callback");
    let mut calls = Vec::new();
    until("the callback comes", || {
        for incoming in client.callbacks() {
            let reply = data().str("a.b.IFan");
            client.binder.write(&black_box::raw::transaction(
                black_box::raw::BC_REPLY,
                0,
                0,
                0,
                &reply,
            ));
            calls.extend((incoming.code == 6).then_some(incoming.data));
        }
        !calls.is_empty()
    });
    assert!(calls[0].bytes.ends_with(&VINTF.to_le_bytes()));
}

fn a_wrong_answer_is_refused_at_the_start() {
    write("aidl/a/b/IFan.aidl", FAN);
    let _daemon = daemon("");
    for (words, why) in [
        ("--reply stat={}", "the nearest is state"),
        ("--reply 'state={\"sped\":1}'", "the nearest is speed"),
        ("--reply stop=1", "stop returns nothing"),
        ("--reply fill:absent=1", "has no `out` argument absent"),
        ("--reply IOther.id=1", "neither serves nor returns the interface IOther"),
        ("--fail stop=BROKEN", "ILLEGAL_ARGUMENT"),
        ("--interface a.b.IAbsent", "a.b.IAbsent"),
        ("plain", "give --interface"),
        ("a.b@1.0::IFan/default", "is a HIDL name"),
    ] {
        run(&format!("svcmgr serve --aidl aidl {NAME} {words}")).exits(2).says(why);
    }
    run(&format!("svcmgr check {NAME}")).exits(1);
}

fn an_independent_client_takes_it_for_real() {
    write("aidl/IAdder.aidl", "package test; interface IAdder { int add(int a, int b); }");
    let _daemon = daemon("");
    let stand_in = serve("adder --reply add=42");
    run("rsbinder-client call adder").exits(0).says("2 + 3 = 42");
    stand_in.await_line("adder add(a: 2, b: 3)");
}
