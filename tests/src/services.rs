//! Services of the tests' own, each in a child process.

use crate::client::{respond, Client};
use crate::parcel::{data, Data};
use crate::process::{fork, run, Forked};
use crate::raw::{self, Event, Incoming};

/// Registers `name` with the object 0x10, and then acts.
pub fn server(release: &str, name: &str, act: impl FnOnce(Client)) -> Forked {
    let server = fork(|| {
        let mut client = Client::new(release);
        assert_eq!(client.add(name, 0x10), 0);
        act(client)
    });
    run(&format!("svcmgr wait {name}")).exits(0);
    server
}

/// Its interface is `descriptor`.
pub fn service(
    release: &str,
    name: &str,
    descriptor: &str,
    answer: impl Fn(&Incoming) -> Data,
) -> Forked {
    server(release, name, |server| {
        respond(&server.binder, |call| match call.code {
            raw::INTERFACE => (0, data().str(descriptor)),
            _ => (0, answer(call)),
        })
    })
}

/// Waits for one, and leaves it unanswered.
pub fn next_call(server: &Client) -> Incoming {
    let call = |event| if let Event::Transaction(call) = event { Some(call) } else { None };
    std::iter::repeat_with(|| server.binder.talk(&data())).flatten().find_map(call).unwrap()
}
