//! A phone's boot in small: both daemons confined, and 400 services starting at once.

use crate::vintf::{hal, manifest, DEVICE_MANIFEST};
use crate::SPARES;
use black_box::client::{respond, Client, SECURITY, VNDR};
use black_box::parcel::data;
use black_box::process::*;
use black_box::raw;
use black_box::selinux::{confined_daemon, in_domain, load_policy, set_enforcing};

scenarios![boot: Selinux];

/// Uid 1000 cannot manage a device that root has managed, so these stand for the usual two.
const SYSTEM: &str = SPARES[1];
const VENDOR: &str = SPARES[2];

struct Server {
    domain: &'static str,
    uid: u32,
    names: Vec<String>,
}

fn servers() -> Vec<Server> {
    let names = |prefix: &str, count| Vec::from_iter((0..count).map(|it| format!("{prefix}{it}")));
    let mut servers =
        vec![Server { domain: "system_server", uid: 1000, names: names("system", 250) }];
    for index in 0..15 {
        let media = format!("media{index}.");
        let hals = format!("a.b.IHal{index}/");
        servers.push(Server { domain: "mediaserver", uid: 1013, names: names(&media, 5) });
        servers.push(Server { domain: "hal", uid: 1050 + index, names: names(&hals, 5) });
    }
    servers
}

fn write_tree(servers: &[Server]) {
    let mut system = read("/service_contexts");
    let mut vendor = String::new();
    let mut hals = String::new();
    for (server, name) in servers.iter().flat_map(|it| it.names.iter().map(move |name| (it, name)))
    {
        let kind = server.domain.trim_end_matches("_server");
        let file = if kind == "hal" { &mut vendor } else { &mut system };
        *file += &format!("{name} u:object_r:{kind}_service:s0\n");
        hals.extend(name.strip_prefix("a.b.").map(|instance| hal("", instance, "")));
    }
    write("root/system/etc/selinux/plat_service_contexts", system);
    write("root/vendor/etc/selinux/vendor_service_contexts", vendor);
    let vendor_daemons =
        "manager u:object_r:service_manager_service:s0\n* u:object_r:hal_service:s0";
    write("root/vendor/etc/selinux/vndservice_contexts", vendor_daemons);
    write(DEVICE_MANIFEST, manifest("device", &hals));
}

fn client(domain: &str) -> Client {
    in_domain(domain, || Client::on(SYSTEM, "14", 1 << 20))
}

fn launch(server: &Server) -> Forked {
    fork(|| {
        let mut client = client(server.domain);
        nix::unistd::setuid(server.uid.into()).unwrap();
        for (index, name) in server.names.iter().enumerate() {
            let level = if server.domain == "hal" { 0x3f } else { 0x0c };
            let binder = data().local(16 + 16 * index as u64).u32(level);
            assert_eq!(client.add_with(name, &binder, false, 8), 0);
        }
        respond(&client.binder, |_| (0, data()))
    })
}

/// Waits for each name as libbinder does, and then calls it.
fn await_all<'a>(names: impl Iterator<Item = &'a String>) -> Forked {
    fork(|| {
        let mut client = client("shell");
        for name in names {
            if !client.has(name) {
                assert_eq!(client.listen(name, 0x50), 0);
                until(name, || client.callbacks().iter().any(|call| call.ptr == 0x50));
                assert_eq!(client.unlisten(name, 0x50), 0);
            }
            let handle = client.get(name);
            client.transact(handle, raw::PING, 0, &data()).data();
        }
    })
}

fn boot() {
    load_policy("base");
    set_enforcing(true);
    let servers = servers();
    let names = || servers.iter().flat_map(|server| &server.names);
    write_tree(&servers);
    let vendor_daemon =
        confined_daemon(&format!("--android 14 --root root --vendor {VENDOR}"), 1000);
    let mut vendor_hal = in_domain("hal", || Client::on(VENDOR, "14", 1 << 20));
    vendor_hal.header = VNDR;
    assert_eq!(vendor_hal.add("vendor.only", 0x10), 0);

    // The second round is init's restart of the daemon, and of all that depends on it.
    for _ in 0..2 {
        let daemon = confined_daemon(&format!("--android 14 --root root {SYSTEM}"), 1000);
        let waiters = Vec::from_iter((0..8).map(|index| await_all(names().skip(index).step_by(4))));
        let mut running = Vec::from_iter(servers.iter().map(launch));
        waiters.into_iter().for_each(Forked::join);
        let mut shell = client("shell");
        assert_eq!(shell.list().len(), 401);
        assert_eq!(daemon.log().lines().count(), 1, "a healthy boot is quiet");

        drop(running.remove(0));
        until("the large server's services are gone", || shell.list().len() == 151);
        assert_eq!(client("hal").add("system0", 0x10), SECURITY);
        let waiter = await_all(servers[0].names.iter());
        running.push(launch(&servers[0]));
        waiter.join();
        let listing = in_domain("shell", || run(&format!("svcmgr -d {SYSTEM} -t 30s --json list")));
        assert_eq!(listing.exits(0).json().as_array().unwrap().len(), 401);
        assert!(vendor_hal.has("vendor.only") && !shell.list().contains(&"vendor.only".into()));
    }
    assert_eq!(vendor_daemon.log().lines().count(), 1);
}
