//! Handles, counts and death notices.

use super::{compare, note, pair, Actor};
use black_box::parcel::{data, Data, BINDER, HANDLE, WEAK_BINDER, WEAK_HANDLE};
use black_box::raw::*;

scenarios![handshake, handle_numbers, weak_references, objects_sent_home, death_notices];

fn note_nodes(actor: &Actor) {
    let after = |ptr: &Data| {
        let next = actor.binder.ioctl(GET_NODE_DEBUG_INFO, ptr.clone()).unwrap();
        (next.cursor().u64() != 0).then_some(next)
    };
    for node in std::iter::successors(after(&data().words(&[0; 6])), after) {
        let mut node = node.cursor();
        note("  node", format_args!("{:x?}", (node.u64(), node.u64(), node.u32(), node.u32())));
    }
}

fn handshake() {
    let (_manager, mut client, mut server) = pair();
    let asked = client.send("sends an object", 1, ONE_WAY, &data().local(0x20));
    note_nodes(&client);
    server.read();
    server.free_last();
    client.step("reads before it has acknowledged", data());
    client.write("acknowledges with a wrong cookie", data().u32(BC_ACQUIRE_DONE).u64(0x20).u64(9));
    client.read();
    client.step("acknowledges the strong one", acknowledgement(&asked[1]));
    note_nodes(&client);
    client.step("acknowledges it again", acknowledgement(&asked[1]));
    client.step("acknowledges the weak one", acknowledgement(&asked[0]));
    note_nodes(&client);

    let asked = client.send("sends one twice", 1, ONE_WAY, &data().local(0x30).local(0x30));
    client.acknowledge(&asked);
    let other_cookie = data().object(BINDER, 0).u64(0x30).u64(9);
    client.send("sends it with another cookie", 1, ONE_WAY, &other_cookie);
    server.read();
    server.write("keeps it", count(BC_INCREFS, 1).then(&count(BC_ACQUIRE, 1)));
    server.free_last();
    client.read();
    server.write("releases twice", count(BC_RELEASE, 1).then(&count(BC_RELEASE, 1)));
    client.read();
    server.write("tries to acquire it again", count(BC_ACQUIRE, 1));
    server.send("calls through the weak handle", 1, ONE_WAY, &data());
    server.write("lets go", count(BC_DECREFS, 1));
    client.read();

    let asked = client.send("sends an object", 1, ONE_WAY, &data().local(0x40));
    client.acknowledge(&asked);
    server.die();
    client.read();
    compare("handshake");
}

fn handle_numbers() {
    let (_manager, mut client, mut server) = pair();
    client.write("acquires the manager", count(BC_ACQUIRE, 0));
    let several = data().local(0x20).local(0x30).handle(0).local(0x40);
    client.send("sends three objects and the manager", 1, ONE_WAY, &several);
    server.read();
    server.write("keeps 1 and 3", count(BC_ACQUIRE, 1).then(&count(BC_ACQUIRE, 3)));
    server.free_last();
    client.send("sends more", 1, ONE_WAY, &data().local(0x50).local(0x40).local(0x60));
    server.read();
    server.write("counts a handle that it lacks", count(BC_ACQUIRE, 9).then(&count(BC_DECREFS, 9)));
    client.send("sends a handle that it lacks", 1, ONE_WAY, &data().local(0x70).handle(9));
    note_nodes(&client);
    compare("handle_numbers");
}

fn weak_references() {
    let (_manager, mut client, mut server) = pair();
    let weak = |kind, value| data().object(kind, 0).u64(value).u64(0);
    let asked = client.send("sends a weak object", 1, ONE_WAY, &weak(WEAK_BINDER, 0x20));
    client.acknowledge(&asked);
    server.read();
    server.write("keeps it", count(BC_INCREFS, 1));
    server.free_last();
    let back = server.meet(&client, 0x30);
    server.send("sends it as strong", back, ONE_WAY, &weak(HANDLE, 1));
    server.send("sends it as weak", back, ONE_WAY, &weak(WEAK_HANDLE, 1));
    client.read();
    server.write("lets go", count(BC_DECREFS, 1));
    client.read();
    client.free_last();
    client.read();
    compare("weak_references");
}

fn objects_sent_home() {
    let (_manager, mut client, mut server) = pair();
    let mut third = Actor::looper("third");
    let handle = client.meet(&third, 0x20);
    client.send("sends the server's own, and the third's", 1, 0, &data().handle(1).handle(handle));
    server.read();
    server.send("calls the third", 1, ONE_WAY, &data().handle(1));
    third.read();
    server.reply(&data().handle(1));
    client.read();
    client.write("releases the server", count(BC_RELEASE, 1));
    server.read();
    server.free_last();
    server.read();
    compare("objects_sent_home");
}

fn death_notices() {
    let (_manager, mut client, server) = pair();
    let link = |handle, cookie| data().u32(BC_REQUEST_DEATH).u32(handle).u64(cookie);
    let clear = |handle, cookie| data().u32(BC_CLEAR_DEATH).u32(handle).u64(cookie);
    let done = |cookie| data().u32(BC_DEAD_BINDER_DONE).u64(cookie);
    (2..=5).for_each(|handle| assert_eq!(client.meet(&server, 0x10 * u64::from(handle)), handle));
    client.step("links twice", link(1, 0xa).then(&link(1, 0xb)));
    client.step("clears the second", clear(1, 0xb));
    client.step("clears the first", clear(1, 0xa));
    client.step("links what it lacks", link(9, 9).then(&clear(9, 9)).then(&done(9)));
    client.step("links four", link(1, 1).then(&link(2, 2)).then(&link(3, 3)).then(&link(4, 4)));
    server.die();
    client.write("clears one unread", clear(2, 2));
    client.write("drops one unread", count(BC_RELEASE, 4));
    (0..4).for_each(|_| drop(client.read()));
    client.step("is done with the cleared one", done(2));
    client.step("is done, then clears", done(1).then(&clear(1, 1)));
    client.step("clears", clear(3, 3));
    client.step("is done twice", done(3).then(&done(3)));
    client.step("links to the dead", link(5, 5));
    compare("death_notices");
}
