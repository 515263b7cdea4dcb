//! The receive buffer, descriptors and scatter-gather buffers.

use super::{compare, note, pair, Actor};
use black_box::parcel::{data, Cursor, Data, BINDER, FDA, PTR};
use black_box::process::{descriptor_count, write};
use black_box::raw::*;
use black_box::sys;
use nix::sys::resource::{getrlimit, setrlimit, Resource};
use nix::unistd::Pid;
use std::fs::File;
use std::io::read_to_string;
use std::os::fd::AsRawFd;

scenarios![buffer_space, bad_objects, descriptors, scatter_gather, descriptor_arrays];

fn file_holding(text: &str) -> File {
    write(format!("./{text}"), text);
    File::open(text).unwrap()
}

fn buffer_space() {
    let (_manager, mut client, mut server) = pair();
    let call = |client: &mut Actor, server: &mut Actor, size: usize, flags| {
        let parcel = data().raw(&vec![0xee; size]);
        if !client.send(&format!("sends {size}"), 1, flags, &parcel).contains(&Event::FailedReply) {
            server.read();
            server.reply(&data());
            client.read();
            client.free_last();
        }
    };
    for size in [4000, 1, 2000, 0, 8000, 3000, 2368, 1] {
        call(&mut client, &mut server, size, 0);
    }
    let buffers = Vec::from_iter(server.received.iter().map(|it| it.buffer));
    server
        .write("frees wrong addresses", free(0).then(&free(buffers[0] + 8)).then(&free(u64::MAX)));
    call(&mut client, &mut server, 1, 0);
    server.write(
        "frees two, one twice",
        free(buffers[0]).then(&free(buffers[2])).then(&free(buffers[2])),
    );
    for size in [4001, 1500] {
        call(&mut client, &mut server, size, 0);
    }
    server.write("frees a neighbour", free(buffers[1]));
    call(&mut client, &mut server, 4008, 0x20);
    server.free_last();
    note("cleared", server.binder.mapping.as_ref().unwrap().copy(buffers[0], 8));

    client.send("sends", 1, ONE_WAY, &data().i32(5));
    server.write("frees it before reading it", free(buffers[2] + 1504));
    server.read();
    compare("buffer_space");
}

fn bad_objects() {
    let (_manager, mut client, mut server) = pair();
    let two = || data().local(0x20).local(0x30);
    let at = |offsets: &[u64]| Data { offsets: offsets.into(), ..two() };
    for (what, parcel) in [
        ("an unknown type", data().object(0x1234, 0).u64(0).u64(0)),
        ("a short object", data().object(BINDER, 0).u64(0x20)),
        ("an odd offset", at(&[2])),
        ("an offset at the end", at(&[48])),
        ("an offset far away", at(&[1 << 40])),
        ("objects out of order", at(&[24, 0])),
        ("one object twice", at(&[0, 0])),
    ] {
        client.send(&format!("sends {what}"), 1, ONE_WAY, &parcel);
    }
    client.send("hides an object from the offsets", 1, ONE_WAY, &at(&[24]));
    server.read();
    compare("bad_objects");
}

fn descriptors() {
    let (_manager, mut client, mut server) = pair();
    let closed_door = client.meet_object(&server, &data().object(BINDER, 0).u64(0x20).u64(0));
    let one = file_holding("one");
    let two = file_holding("two");
    let both = data().fd(one.as_raw_fd()).fd(two.as_raw_fd());
    let take = |actor: &Actor| {
        for (_, fd) in actor.received.last().unwrap().data.objects() {
            let file = sys::adopt(fd as i32);
            let flags = nix::fcntl::fcntl(&file, nix::fcntl::FcntlArg::F_GETFD);
            note("  got", (flags, read_to_string(file).unwrap()));
        }
    };
    client.send("sends to an object that takes none", closed_door, 0, &both);
    client.send("sends a closed one", 1, 0, &data().fd(999));
    client.send("sends two, and takes none back", 1, 0, &both);
    server.read();
    take(&server);
    server.reply(&both);
    client.attempt("reads", data());
    client.send("calls, and takes them", 1, ACCEPT_FDS, &data());
    server.read();
    server.reply(&both);
    client.step("reads, sharing the files' positions", data());
    take(&client);

    client.send("sends to a server with no room", 1, 0, &both);
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, 0, hard).unwrap();
    server.read();
    setrlimit(Resource::RLIMIT_NOFILE, soft, hard).unwrap();
    client.read();
    compare("descriptors");
}

fn buffer(parcel: Data, bytes: &[u8], parent: Option<(u64, u64)>) -> Data {
    let (index, offset) = parent.unwrap_or_default();
    let object = parcel.object(PTR, parent.is_some().into());
    object.u64(bytes.as_ptr() as u64).u64(bytes.len() as u64).u64(index).u64(offset)
}

fn send_sg(client: &mut Actor, what: &str, parcel: &Data, extra: u64) {
    client.attempt(what, transaction(BC_TRANSACTION_SG, 1, 0, ONE_WAY, parcel).u64(extra));
}

fn scatter_gather() {
    let (_manager, mut client, mut server) = pair();
    let root = [0x11; 24];
    let text = *b"hello";
    let start = || buffer(data().i32(0), &root, None);
    let child = |parcel, parent, offset| buffer(parcel, &text, Some((parent, offset)));
    send_sg(&mut client, "sends a tree", &child(child(start(), 0, 0), 0, 16), 40);
    server.read();
    let mapping = server.binder.mapping.as_ref().unwrap();
    let call = &server.received[0];
    let copied = mapping.copy(call.data.objects()[0].1, 24);
    let mut copied = Cursor(&copied);
    let first = copied.u64();
    let untouched = copied.u64();
    let second = copied.u64();
    note("  root", (first - mapping.address, untouched, second - mapping.address));
    note("  child", mapping.copy(second, 5));
    server.free_last();

    let unreadable = data().i32(0).object(PTR, 0).u64(8).u64(8).u64(0).u64(0);
    for (what, parcel, extra) in [
        ("too little room", child(start(), 0, 0), 24),
        ("an odd amount of room", start(), 28),
        ("a bad address", unreadable, 8),
        ("a later parent", child(start(), 1, 0), 64),
        ("a pointer past the parent's end", child(start(), 0, 17), 64),
        ("pointers out of order", child(child(start(), 0, 8), 0, 0), 64),
        ("a parent that is left behind", child(buffer(start(), &root, None), 0, 0), 64),
        ("a parent that is no buffer", child(data().i32(0).handle(1), 0, 0), 64),
        ("a parent at the very start", child(buffer(data(), &root, None), 0, 0), 64),
    ] {
        send_sg(&mut client, &format!("sends {what}"), &parcel, extra);
    }
    client.send("calls", 1, 0, &data());
    server.read();
    server.step("replies with a buffer", transaction(BC_REPLY_SG, 0, 0, 0, &start()).u64(24));
    client.read();
    compare("scatter_gather");
}

fn descriptor_arrays() {
    let (_manager, mut client, mut server) = pair();
    let one = file_holding("one");
    let two = file_holding("two");
    let list = data().words(&[-1, one.as_raw_fd(), two.as_raw_fd(), 999]).bytes;
    let array = |count, offset| {
        buffer(data().i32(0), &list, None).object(FDA, 0).u64(count).u64(0).u64(offset)
    };
    let mut counts = Vec::new();
    for _ in 0..3 {
        send_sg(&mut client, "sends an array", &array(2, 4), 16);
        server.read();
        let address = server.received[0].data.objects()[0].1;
        let numbers = server.binder.mapping.as_ref().unwrap().copy(address + 4, 8);
        let name = |number| {
            let target = std::fs::read_link(format!("/proc/self/fd/{}", Cursor(number).i32()));
            target.ok().filter(|it| it.is_file()).map(|it| it.file_name().unwrap().to_owned())
        };
        note("  got", Vec::from_iter(numbers.chunks(4).map(name)));
        server.free_last();
        note("  then", Vec::from_iter(numbers.chunks(4).map(name)));
        counts.push(descriptor_count(Pid::this()));
    }
    assert_eq!(counts[0], counts[2]);
    for (what, count, offset) in [
        ("a closed one", 3, 4),
        ("one past its parent", 4, 4),
        ("an odd offset", 1, 2),
        ("a huge count", 1 << 62, 0),
        ("none", 0, 0),
    ] {
        send_sg(&mut client, &format!("sends an array with {what}"), &array(count, offset), 16);
    }
    compare("descriptor_arrays");
}
