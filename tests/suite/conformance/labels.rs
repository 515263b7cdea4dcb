//! Callers' labels, for a node that asks for them.

use super::DEVICE;
use black_box::client::respond;
use black_box::parcel::data;
use black_box::process::{fork, read, until};
use black_box::raw::Binder;
use black_box::raw::WANTS_LABELS;
use black_box::selinux::command_in_domain;
use std::io::Write;

scenarios![a_label_follows_the_parcel: Labels];

fn a_label_follows_the_parcel() {
    let _manager = fork(|| {
        let binder = Binder::open(DEVICE, 4096);
        binder.become_manager(WANTS_LABELS);
        let mut seen = std::fs::File::create("seen").unwrap();
        respond(&binder, |call| {
            let (offset, label) = call.label.clone().unwrap();
            let parcel = call.data.bytes.len().next_multiple_of(8) + 8 * call.data.offsets.len();
            writeln!(seen, "{label} {}", offset - parcel as u64).unwrap();
            (0, data())
        })
    });
    until("the manager runs", || std::fs::exists("seen").unwrap());
    for domain in ["shell", "untrusted_app"] {
        // By an orphan, with no environment.
        let caller = "(env -i $(which svcmgr) --android 10 check a >/dev/null 2>&1; echo >done) &";
        command_in_domain(domain, caller).exits(0);
        until("it has called", || std::fs::remove_file("done").is_ok());
    }
    let seen = read("seen");
    let mut seen = Vec::from_iter(seen.lines());
    seen.dedup();
    assert_eq!(seen, ["u:r:shell:s0 0", "u:r:untrusted_app:s0 0"]);
}
