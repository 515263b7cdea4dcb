//! Seeded random commands, played on the kernel's driver and on the shim in one guest.

use super::{assert_same, introducer, take_transcript, Actor};
use black_box::parcel::{data, Data, BINDER, HANDLE, WEAK_BINDER, WEAK_HANDLE};
use black_box::process::{finish, read};
use black_box::raw::*;
use fastrand::Rng;
use std::process::Command;

scenarios![random_commands_give_the_same_results: Kernel];

const NAMES: [&str; 3] = ["a", "b", "c"];
const STEPS: usize = 200;

fn random_commands_give_the_same_results() {
    let seeds = std::env::var("SEEDS").map_or(50, |count| count.parse().unwrap());
    let _manager = introducer();
    let transcripts = Vec::from_iter((0..seeds).map(play));
    let path = |seed| format!("shim-{seed}");
    if !black_box::process::is_on_kernel() {
        let save = |(seed, transcript)| std::fs::write(path(seed), transcript).unwrap();
        return transcripts.into_iter().enumerate().for_each(save);
    }
    finish(Command::new("binder-shim").arg("run").args(std::env::args())).exits(0);
    for (seed, kernel) in transcripts.iter().enumerate() {
        println!("seed {seed}");
        assert_same(kernel, &read(path(seed)));
    }
    let all = transcripts.concat();
    for event in ["Reply(", "DeadBinder", "ClearDone", "Decrefs", "DeadReply", "FailedReply"] {
        assert!(all.contains(event), "no sequence came to {event}");
    }
}

fn play(seed: u64) -> String {
    let mut rng = Rng::with_seed(seed);
    let mut actors = Vec::from(NAMES.map(Actor::looper));
    for (holder, owner) in [(0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)] {
        actors[holder].meet(&actors[owner], 0x10);
    }
    for step in 0..STEPS {
        let index = rng.usize(..actors.len());
        match step == STEPS * 3 / 4 {
            true => actors.swap_remove(index).die(),
            false => act(&mut actors[index], &mut rng),
        }
    }
    // Between gaps of one size the kernel chooses by the shape of a tree, so places are left out.
    let without_place = |part: &str| part.trim_start_matches(char::is_numeric).to_owned();
    take_transcript().split(" at ").map(without_place).collect()
}

fn parcel(rng: &mut Rng) -> Data {
    let count = rng.usize(..3);
    let object = |parcel: Data, _| {
        let kind = [BINDER, BINDER, HANDLE, HANDLE, WEAK_BINDER, WEAK_HANDLE][rng.usize(..6)];
        let is_local = matches!(kind, BINDER | WEAK_BINDER);
        let value = if is_local { 0x10 * rng.u64(1..5) } else { rng.u64(1..4) };
        parcel.object(kind, 0).u64(value).u64(value + 1)
    };
    (0..count).fold(data(), object)
}

fn act(actor: &mut Actor, rng: &mut Rng) {
    let handle = rng.u32(1..4);
    let cookie = rng.u64(..2);
    let parcel = parcel(rng);
    let ptr = 0x10 * rng.u64(1..5);
    let (what, commands) = match rng.u32(..32) {
        0..4 => ("calls", transaction(BC_TRANSACTION, handle, 0, 0, &parcel)),
        4..7 => ("sends", transaction(BC_TRANSACTION, handle, 0, ONE_WAY, &parcel)),
        7..12 => ("replies", transaction(BC_REPLY, 0, 0, 0, &parcel)),
        12..16 if !actor.received.is_empty() => {
            ("frees", free(actor.received.remove(rng.usize(..actor.received.len())).buffer))
        }
        16 => ("takes weak", count(BC_INCREFS, handle + 1)),
        17 => ("takes strong", count(BC_ACQUIRE, handle + 1)),
        18 => ("drops weak", count(BC_DECREFS, handle + 1)),
        19 => ("drops strong", count(BC_RELEASE, handle + 1)),
        20..22 => ("holds weak", acknowledgement(&Event::Increfs(ptr, ptr + 1))),
        22..24 => ("holds strong", acknowledgement(&Event::Acquire(ptr, ptr + 1))),
        24..26 => ("links", data().u32(BC_REQUEST_DEATH).u32(handle).u64(cookie)),
        26 => ("clears", data().u32(BC_CLEAR_DEATH).u32(handle).u64(cookie)),
        27 => ("is done", data().u32(BC_DEAD_BINDER_DONE).u64(cookie)),
        _ => ("reads", data()),
    };
    let what = format!("{what} ({handle} {cookie} {ptr:x} {:x?})", parcel.objects());
    actor.step_with(&what, commands, [0, 1024, 1024, 1024][rng.usize(..4)]);
}
