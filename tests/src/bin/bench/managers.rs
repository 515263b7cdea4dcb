//! One client against each manager, in the guest with SELinux enforcing.

use crate::lean::Lean;
use crate::{cpu_time, time_each};
use black_box::client::{Client, Reply};
use black_box::parcel::{data, Data};
use black_box::process::*;
use black_box::raw::{PING, STATUS_CODE};
use black_box::selinux::in_domain;
use std::thread::sleep;
use std::time::Duration;

const CALLS: usize = 3000;
/// The first letter of names that are labelled but never registered.
pub const MISSING: char = 'x';
const SETTLE: Duration = Duration::from_secs(2);

pub fn name(index: usize) -> String {
    format!("service.number.{index:04}")
}

fn missing_name(index: usize) -> String {
    format!("{MISSING}{}", &name(index % 300)[1..])
}

pub fn compare() {
    println!("Thousands of instructions: the round trip, and in brackets the manager's share.\n");
    println!("| Manager | Protocol | Services | ping | hit | miss | add | list | first list | death | start-up | KiB |");
    println!("|---|---|---|---|---|---|---|---|---|---|---|---|");
    for count in [300, 3000] {
        let names = (0..count).map(name).chain((0..300).map(missing_name));
        let lines: String =
            names.map(|name| format!("{name} u:object_r:system_service:s0\n")).collect();
        write("./contexts", lines + &read("/service_contexts"));
        for release in ["10", "16"] {
            let ours = format!(
                "servicemanager --android {release} --selinux require --service-contexts contexts"
            );
            measure("limit", &format!("bench limit {release}"), release, count);
            measure("servicemanager", &ours, release, count);
        }
        write_rules(count);
        let plain = "servicemanager-plain --android 16 --selinux off";
        measure("no SELinux", plain, "16", count);
        measure("no SELinux, 1,000 rules", &format!("{plain} --rules rules"), "16", count);
        measure("rsb_hub", "rsb_hub --insecure-allow-all", "16", count);
    }
}

/// Exact names and prefixes for other users, among which ours must be found.
fn write_rules(count: usize) {
    let rule = |index: usize| {
        let star = ["*", ""][index % 2];
        format!("{{ user = {index}, find = [\"{}{star}\"] }},\n", name(index * count / 1000))
    };
    let others: String = (1..1000).map(rule).collect();
    let own =
        format!(r#"{{ user = 0, add = ["*"], find = ["service.*", "{MISSING}*"], list = true }}"#);
    write("./rules", format!("version = 1\nallow = [\n{others}{own}\n]\n"));
}

fn measure(title: &str, command: &str, release: &str, count: usize) {
    let mut words = command.split(' ');
    let mut command = std::process::Command::new(words.next().unwrap());
    let manager = in_domain("servicemanager", || Running::spawn(command.args(words)));
    let [mut client, server] =
        [(); 2].map(|()| in_domain("system_server", || Client::new(release)));
    until("it answers", || client.transact(0, PING, 0, &data()) != Reply::Dead);
    let start_up = cpu_time(manager.pid());
    let timed = |count: usize, act: &mut dyn FnMut(usize)| {
        let before = cpu_time(manager.pid());
        let each = time_each(count, act);
        format!("{each:.1} ({:.1})", (cpu_time(manager.pid()) - before) / count as f64)
    };

    let release = client.release;
    let token = client.token();
    let code = |method| release.code(method).unwrap();
    let lookups = |name: fn(usize) -> String| {
        Vec::from_iter((0..count).map(|it| token.clone().str(&name(it))))
    };
    let hits = lookups(name);
    let misses = lookups(missing_name);
    let empty = data();
    let add = |index: usize| {
        hits[index].clone().then(&server.local(16 + 16 * index as u64)).words(&[0, 8])
    };
    let adds = Vec::from_iter((0..count).map(add));
    let pages: Vec<Data> = match release.is_aidl() {
        true => vec![token.clone().i32(15)],
        false => (0..=count as u32).map(|index| token.clone().u32(index).i32(15)).collect(),
    };
    let [add_code, check, list_code] = ["addService", "checkService", "listServices"].map(code);
    let mut client = Lean::new(client.binder);
    let mut server = Lean::new(server.binder);

    let add = timed(count, &mut |index| assert_eq!(server.call(add_code, &adds[index]).size, 4));
    let ping = timed(CALLS, &mut |_| assert_eq!(client.call(PING, &empty).size, 0));
    let hit =
        timed(CALLS, &mut |index| assert_eq!(client.call(check, &hits[index % count]).objects, 1));
    let miss = timed(CALLS, &mut |index| {
        assert_eq!(client.call(check, &misses[index % count]).objects, 0)
    });
    let mut list = |_| {
        let replies = pages.iter().map(|page| client.call(list_code, page));
        let size: u64 = replies.filter(|it| it.flags & STATUS_CODE == 0).map(|it| it.size).sum();
        assert!(size >= 44 * count as u64);
    };
    let first_list = timed(1, &mut list);
    let list = timed(10, &mut list);
    let memory = status_figure(manager.pid(), "RssAnon");
    let before = cpu_time(manager.pid());
    drop(server);
    sleep(SETTLE);
    let death = (cpu_time(manager.pid()) - before) / count as f64;
    let format = release.0;
    println!(
        "| {title} | {format} | {count} | {ping} | {hit} | {miss} | {add} | {list} | {first_list} | \
         ({death:.1}) | ({start_up:.0}) | {memory} |"
    );
    drop(manager);
    sleep(SETTLE);
}
