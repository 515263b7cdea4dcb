//! `wait`.

use crate::client::bus::{Bus, Fault};
use crate::client::manager::Manager;
use crate::global_options::GlobalOptions;
use crate::terminal::output::Output;
use crate::terminal::words::span;
use crate::verdict::Verdict;
use anyhow::{bail, Result};
use binder_ipc::dialect::Method;
use binder_ipc::{CallError, Handle, Object};
use std::time::{Duration, Instant};

/// How often to ask a daemon that has no notifications, or is not there yet.
const POLL: Duration = Duration::from_millis(50);
/// How often to ask again for a start, as `waitForService` does.
const RETRY: Duration = Duration::from_secs(1);
/// However short the wait, a busy daemon gets this long for each answer.
const CALL_TIMEOUT: Duration = Duration::from_secs(5);

/// Wait until a service registers. If no service manager runs yet, wait for that too
#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The name of the service
    name: String,
    /// Start the service, if it is a lazy one that is not running
    #[arg(long)]
    start: bool,
}

pub fn run(arguments: &Arguments, global: &GlobalOptions, out: &mut Output) -> Result<Verdict> {
    let name = &arguments.name;
    let start = Instant::now();
    let left = || global.timeout.unwrap_or(Duration::MAX).saturating_sub(start.elapsed());
    let bus = Bus::open(&global.device)?;
    while let Err(fault) = bus.ping(Handle::CONTEXT_MANAGER, left().clamp(RETRY, CALL_TIMEOUT)) {
        if left().is_zero() {
            let absent = fault == Fault::Call(CallError::Dead);
            let state = if absent { "is not running".into() } else { format!("gave {fault}") };
            bail!("the service manager {state}; try `svcmgr doctor`");
        }
        std::thread::sleep(POLL.min(left()));
    }
    let manager =
        Manager::greet(bus, &GlobalOptions { timeout: Some(CALL_TIMEOUT), ..global.clone() })?;
    manager.start_receiving()?;
    manager.bus.connection.describe_objects("android.os.IServiceCallback");
    let method = if arguments.start { Method::Get } else { Method::Check };
    // Up to Android 10 the manager has no name, and a policy may hide it. That it answers is enough.
    let mut found = name == "manager" || manager.look_up(method, name)?.is_some();
    let is_notified = !found && manager.listen(name, Object::Local(8)).is_ok();
    while !found && !left().is_zero() {
        let pause = if is_notified { RETRY } else { POLL };
        found = manager.receive(pause.min(left()))?.is_some();
        if !found && (arguments.start || !is_notified) {
            found = manager.look_up(method, name)?.is_some();
        }
    }
    let waited = start.elapsed();
    let value =
        serde_json::json!({ "name": name, "found": found, "waited_ms": waited.as_millis() });
    out.either(&value, |out| {
        let state = if found { "found" } else { "not found" };
        out.line(format!("{name}: {state} after {}", span(waited)))
    });
    Ok(found.into())
}
