//! A packed image is read whole, or the command fails and says why.

use crate::packed::{make_partitions, write_phone};
use black_box::images::*;
use black_box::process::*;
use nix::sys::signal::Signal;

scenarios![
    each_layout_of_a_file_comes_out_whole: Shim Packers,
    random_damage_never_crashes_us: Shim Packers,
    what_the_extractor_gets_wrong_is_refused: Shim Packers,
    the_extractor_ends_when_we_do: Shim Packers,
    a_full_disk_is_called_so: Shim Namespace Packers,
    a_fault_at_any_depth_is_fatal_and_is_not_kept: Shim Packers,
    ordinary_zips_are_read: Shim Packers,
    other_files_beside_the_images_leave_the_cache_valid: Shim Packers,
];

const BLOCK: usize = 4096;
const LIBRARY: &str = "root/vendor/lib64/libholes.so";

fn cached(name: &str) -> String {
    run(&format!("find \"$XDG_CACHE_HOME\" -name {name}")).out.trim().into()
}

/// `mkfs.erofs` before 1.8 stores a block of zeros, where later ones leave a hole.
fn make_erofs_with_a_hole(directory: &str, image: &str) {
    run(&format!("mkfs.erofs -Enosbcrc --chunksize={BLOCK} {image} {directory}")).exits(0);
    let mut bytes = std::fs::read(image).unwrap();
    let first = bytes.chunks(BLOCK).position(|block| block == [1; BLOCK]).unwrap() as u32;
    let table = [first, first + 1, first + 2].map(u32::to_le_bytes).concat();
    let at = bytes.windows(table.len()).position(|window| window == table);
    at.into_iter().for_each(|at| bytes[at + 4..at + 8].fill(0xff));
    write(format!("./{image}"), bytes);
}

/// With small blocks, so that its lists of blocks have two levels.
fn make_ext2(directory: &str, image: &str) {
    run(&format!("rm {image}; mke2fs -q -t ext2 -b 1024 -d {directory} {image} 1M")).exits(0);
}

fn each_layout_of_a_file_comes_out_whole() {
    write_phone();
    // Every other block is zeros, which gives ext4 more extents than an inode holds.
    let blocks = (1..=100).flat_map(|number| [if number % 2 == 0 { 0 } else { number }; BLOCK]);
    write(LIBRARY, Vec::from_iter(blocks.chain(*b"a tail")));
    for make in [make_ext4, make_ext2, make_erofs, make_compressed_erofs, make_erofs_with_a_hole] {
        make("root/vendor", "vendor.img");
        run("rm -rf \"$XDG_CACHE_HOME\"; svcmgr lint vendor.img").says("vendor in ./vendor");
        run(&format!("cmp {LIBRARY} {}", cached("libholes.so"))).exits(0);
    }
}

fn random_damage_never_crashes_us() {
    write_phone();
    write(LIBRARY, [[1; BLOCK], [0; BLOCK], [3; BLOCK]].concat());
    let mut rng = fastrand::Rng::with_seed(1);
    for make in [make_ext4, make_ext2, make_erofs_with_a_hole] {
        make("root/vendor", "vendor.img");
        let whole = std::fs::read("vendor.img").unwrap();
        // Bitmaps and the library are runs of one byte, and of no interest.
        let places = Vec::from_iter((1..whole.len()).filter(|&at| whole[at] != whole[at - 1]));
        let mut refusals = 0;
        for _ in 0..40 {
            let mut bytes = whole.clone();
            for _ in 0..4 {
                bytes[places[rng.usize(..places.len())]] = rng.u8(..);
            }
            write("./vendor.img", bytes);
            let answer = run("svcmgr declared --root vendor.img");
            assert!((0..=2).contains(&answer.code), "{answer:?}");
            refusals += u32::from(answer.code == 2);
        }
        assert!(refusals > 0);
    }
}

fn what_the_extractor_gets_wrong_is_refused() {
    write_phone();
    make_compressed_erofs("root/vendor", "vendor.img");
    let real = run("command -v fsck.erofs").exits(0).out;
    for mistake in ["rm", "truncate -s 3"] {
        let script = format!("{} \"$@\" && {mistake} \"${{1#*=}}/etc/init/foo.rc\"", real.trim());
        write_program("wrong/fsck.erofs", &script);
        run("PATH=$PWD/wrong:$PATH svcmgr lint vendor.img")
            .exits(2)
            .says("has not extracted /etc/init/foo.rc")
            .says("erofs-utils 1.8");
    }
}

fn the_extractor_ends_when_we_do() {
    write_phone();
    make_erofs("root/vendor", "vendor.img");
    write_program("slow/fsck.erofs", "exec sleep 100");
    let lint = Running::start("env PATH=$PWD/slow:$PATH svcmgr lint vendor.img");
    let children = || run(&format!("cat /proc/{}/task/*/children", lint.pid())).out;
    until("the extractor runs", || !children().is_empty());
    let state = format!("grep -qs '^State:.[SR]' /proc/{}/status", children().trim());
    until("it sleeps", || run(&state).code == 0);
    lint.signal(Signal::SIGKILL);
    until("it has ended", || run(&state).code != 0);
}

fn a_full_disk_is_called_so() {
    write_phone();
    for number in 0..100 {
        write(format!("root/vendor/lib64/{number}.so"), [1; 2 * BLOCK]);
    }
    for make in [make_ext4, make_erofs] {
        make("root/vendor", "vendor.img");
        let lint = "mount -t tmpfs -o size=256k small small && svcmgr lint vendor.img";
        run(&format!("mkdir -p small; XDG_CACHE_HOME=$PWD/small unshare -Urm sh -c '{lint}'"))
            .exits(2)
            .says("No space left");
    }
}

fn a_fault_at_any_depth_is_fatal_and_is_not_kept() {
    write_phone();
    make_partitions(make_ext4);
    run("zip -q0 stored.zip system.img vendor.img").exits(0);
    write("./stored.zip", replaced(&std::fs::read("stored.zip").unwrap(), "IFoo/", "IBar/"));
    run("svcmgr lint stored.zip").exits(2).says("vendor.img: its checksum");

    make_erofs("root/vendor", "vendor.img");
    run("zip -q inner.zip system.img vendor.img; zip -q0 factory.zip inner.zip").exits(0);
    run("own=$(command -v svcmgr); PATH=/absent $own lint factory.zip")
        .exits(2)
        .says("inner.zip: vendor.img");
    run("svcmgr declared --root factory.zip").exits(0).says("IFoo/default");

    run("cp system.img SYSTEM.IMG; gzip -c vendor.img >VENDOR.IMG.GZ").exits(0);
    run("zip -q upper.zip *.IMG*; svcmgr lint upper.zip").exits(2).says("VENDOR.IMG.GZ");
    run("mkdir mixed; cp -a root/system mixed; head -c 2000 vendor.img >mixed/vendor.img").exits(0);
    run("svcmgr lint mixed").exits(2).says("vendor.img").says("cut short");
}

fn ordinary_zips_are_read() {
    write_phone();
    make_partitions(make_ext4);
    run("zip -q 1.zip system.img vendor.img; zip -q 2.zip 1.zip; zip -q deep.zip 2.zip").exits(0);
    run("mkdir -p a/b; cp -a root/* a/b; zip -qry folders.zip a").exits(0);
    write("loose/system/bin/backup.sh", "#!/bin/sh");
    run("cp *.img loose; cd loose; zip -qr ../flashable.zip .").exits(0);
    for file in run("cd root; find * -type f").out.lines() {
        write(format!("windows/{}", file.replace('/', "\\")), read(format!("root/{file}")));
    }
    run("cd windows; zip -qr ../backslashes.zip .").exits(0);
    for zip in ["deep", "folders", "flashable", "backslashes"] {
        run(&format!("svcmgr declared --root {zip}.zip"))
            .exits(0)
            .says("IFoo/default")
            .says("Android 14");
    }
}

fn other_files_beside_the_images_leave_the_cache_valid() {
    write_phone();
    make_partitions(make_ext4);
    run("mkdir images; mv *.img images; cd images; for n in 1 2; do svcmgr lint . >$n.txt; done");
    assert_eq!(cached("foo.rc").lines().count(), 1);
}
