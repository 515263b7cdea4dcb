//! Finding a daemon's dialect with calls that change nothing and start nothing.

use crate::bus::{result_of, Bus, Fault};
use anyhow::{bail, Result};
use binder_ipc::dialect::{Dialect, Method, Partition, DESCRIPTOR};
use binder_ipc::{CallError, Handle, Message, Parcel, Release, Status};
use std::time::Duration;

pub struct Probe<'a> {
    pub bus: &'a Bus,
    pub timeout: Duration,
}

impl Probe<'_> {
    pub fn dialect(&self, pinned: Option<Release>) -> Result<Dialect> {
        let system = |release| Dialect { release, partition: Partition::System };
        let is_aidl = match pinned {
            Some(release) => system(release).is_aidl(),
            None => status(self.bus.interface(Handle::CONTEXT_MANAGER, self.timeout))?
                .is_ok_and(|descriptor| descriptor == DESCRIPTOR),
        };
        if !is_aidl {
            return pinned.map_or_else(|| self.legacy_release(), Ok).map(system);
        }
        for partition in Partition::ALL {
            let dialect = Dialect { release: Release::V16, partition };
            if self.ask(dialect, 1, |_| {})?.err() != Some(Status::BAD_TYPE) {
                let release = pinned.map_or_else(|| self.aidl_release(partition), Ok)?;
                return Ok(Dialect { release, partition });
            }
        }
        bail!("the manager accepts no AIDL token: it is older than Android 11, or another kind")
    }

    fn legacy_release(&self) -> Result<Release> {
        for release in [Release::V10, Release::V9] {
            let dialect = Dialect { release, partition: Partition::System };
            if self.ask(dialect, 2, |parcel| _ = parcel.str("manager"))?.is_ok() {
                // Only a daemon that ignores the mask lists anything under mask 0.
                let lists = self.ask(dialect, 4, |parcel| _ = parcel.i32(0).i32(0))?.is_ok();
                return Ok(if lists && release == Release::V9 { Release::V8 } else { release });
            }
        }
        bail!(
            "the manager does not speak {DESCRIPTOR}; hwservicemanager, on /dev/hwbinder, does not"
        )
    }

    /// Each table is longer than the last. A method that gets no arguments fails before it acts.
    fn aidl_release(&self, partition: Partition) -> Result<Release> {
        use Release::*;
        for release in [V16, V15Qpr1, V14, V13, V12] {
            let dialect = Dialect { release, partition };
            let last = dialect.code(Method::DebugInfo).unwrap_or_default();
            if self.ask(dialect, last, |_| {})?.err() == Some(Status::UNKNOWN_TRANSACTION) {
                continue;
            }
            if release != V15Qpr1 {
                return Ok(release);
            }
            let check = dialect.code(Method::Check).unwrap_or_default();
            let reply = self.ask(dialect, check, |parcel| _ = parcel.str("manager"))?;
            // After the union's marker and tag, QPR2 has another marker and QPR1 an object.
            let words = reply.ok().and_then(|r| result_of(&r).ok()?.value::<[i32; 3]>().ok());
            return Ok(if words == Some([1, 0, 1]) { V15Qpr2 } else { V15Qpr1 });
        }
        Ok(V11)
    }

    fn ask(
        &self,
        dialect: Dialect,
        code: u32,
        arguments: impl FnOnce(&mut Parcel),
    ) -> Result<Result<Message, Status>, Fault> {
        let mut parcel = Parcel::new();
        arguments(dialect.write_token(&mut parcel, DESCRIPTOR));
        status(self.bus.call(Handle::CONTEXT_MANAGER, code, &parcel, self.timeout))
    }
}

/// A status is an answer here; any other fault ends the probing.
fn status<T>(outcome: Result<T, Fault>) -> Result<Result<T, Status>, Fault> {
    match outcome {
        Err(Fault::Call(CallError::Status(status))) => Ok(Err(status)),
        other => other.map(Ok),
    }
}
