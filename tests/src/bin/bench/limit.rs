//! The least that any manager must do: the same replies and the same driver commands as a real one,
//! with no lookup and no check. It knows the order in which the benchmark asks.

use crate::lean::Lean;
use crate::managers::{name, MISSING};
use black_box::client::Client;
use black_box::parcel::{data, Cursor, BINDER};
use black_box::raw::{self, PING, STATUS_CODE};

const WANTS_LABELS: u32 = 0x1000;

pub fn respond(release: &str) -> ! {
    let client = Client::new(release);
    let release = client.release;
    let token = client.token().bytes.len();
    let [check, add] = ["checkService", "addService"].map(|method| release.code(method).unwrap());
    let head = if release.is_aidl() { data().i32(0) } else { data() };
    let mut hit = head.clone().then(&client.remote(0));
    let handle_at = head.bytes.len() + 8;
    let miss = if release.is_aidl() { head.u32(BINDER).words(&[0; 6]) } else { data().i32(0) };
    let empty = data();
    let done = data().i32(0);
    let refused = data().i32(-1);
    let entry = data().str(&name(0));
    let mut listing = data();
    let mut count = 0u32;
    let mut next = 0u32;
    client.binder.become_manager(WANTS_LABELS);
    let mut lean = Lean::new(client.binder);
    loop {
        let call = lean.receive();
        let arguments = lean.bytes(call).get(token..).unwrap_or_default();
        let (flags, reply) = match call.code {
            PING => (0, &empty),
            code if code == check && arguments[4] == MISSING as u8 => (0, &miss),
            code if code == check => {
                next = next % count + 1;
                hit.bytes[handle_at..][..4].copy_from_slice(&next.to_le_bytes());
                (0, &hit)
            }
            code if code == add => {
                // Handles are given in order, and each is its own death cookie.
                count += 1;
                lean.unqueue_free();
                lean.push(raw::BC_ACQUIRE, &count.to_le_bytes());
                lean.push(
                    raw::BC_REQUEST_DEATH,
                    [count, count, 0].map(u32::to_le_bytes).as_flattened(),
                );
                lean.push(raw::BC_FREE_BUFFER, &call.buffer.to_le_bytes());
                (0, &done)
            }
            _ if release.is_aidl() => {
                if listing.bytes.is_empty() {
                    listing = (0..count).fold(data().i32(0).u32(count), |all, _| all.then(&entry));
                }
                (0, &listing)
            }
            _ if Cursor(arguments).u32() < count => (0, &entry),
            _ => (STATUS_CODE, &refused),
        };
        lean.send(raw::BC_REPLY, 0, flags, reply);
    }
}
