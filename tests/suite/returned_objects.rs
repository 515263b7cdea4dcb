//! `svcmgr call --then`.

use black_box::client::respond;
use black_box::parcel::data;
use black_box::process::*;
use black_box::raw;
use black_box::services::server;
use serde_json::{json, Value};

scenarios![a_returned_object_is_called_by_name_and_by_number];

const FAN: u64 = 0x10;
const SESSIONS: [u64; 2] = [0x20, 0x30];

/// A session answers with its own address, its code, and the word that came last.
fn fan() -> Forked {
    write(
        "./IFan.aidl",
        "interface IFan { @nullable ISession open(int how); ISession[] both(); int count(); }",
    );
    write("./ISession.aidl", "@SensitiveData interface ISession { int[] set(int speed); }");
    server("16", "fan", |server| {
        respond(&server.binder, |call| {
            let last = call.data.bytes.last_chunk().map_or(0, |&word| i32::from_le_bytes(word));
            let [first, second] = SESSIONS.map(|it| server.local(it));
            let reply = match (call.ptr, call.code, last) {
                (FAN, raw::INTERFACE, _) => data().str("IFan"),
                (_, raw::INTERFACE, _) => data().str("ISession"),
                (FAN, 1, 0) => data().i32(0).u32(black_box::parcel::BINDER).words(&[0; 6]),
                (FAN, 1, 1) => data().i32(0).then(&first),
                (FAN, 1, _) => data().i32(-3).str("no such way").i32(0),
                (FAN, 2, _) => data().words(&[0, 2]).then(&first).then(&second),
                (FAN, ..) => data().words(&[0, 5]),
                (session, ..) => {
                    data().words(&[0, 3, session as i32, call.flags as i32 & 0x20, last])
                }
            };
            (0, reply)
        })
    })
}

fn a_returned_object_is_called_by_name_and_by_number() {
    let _running = (daemon(""), fan());
    let call = |words: &str| run(&format!("svcmgr call --aidl . fan {words}"));
    let answers = |words: &str| {
        let lines = call(&format!("{words} --json")).exits(0).out;
        Vec::from_iter(lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()))
    };
    let twice = answers("open 1 --then set -3 --then set 4");
    assert_eq!(
        [&twice[1]["result"], &twice[2]["result"]],
        [&json!([0x20, 0x20, -3]), &json!([0x20, 0x20, 4])]
    );
    assert_eq!(answers("both --then 2:set 1")[1]["result"][0], 0x30);
    let by_number = answers("1 i32 1 --then 1 i32 -7 --reply 'i32[]'");
    assert_eq!(by_number[1]["values"], json!([[0x20, 0, -7]]));

    call("open 1").exits(0).says("`--then METHOD` calls it");
    call("open 0 --then set 1").exits(2).says("open returned no object, so set was not called");
    call("count --then set 1").exits(2).says("count returned no object");
    assert_eq!(call("open 2 --then set 1").exits(1).out.lines().count(), 1);
    call("both --then set 1").exits(2).says("both returned 2 objects: choose one");
    call("both --then 3:set 1").exits(2).says("only 2 objects");
    assert_eq!(call("open 1 --then").exits(2).says("needs a method").out, "");
}
