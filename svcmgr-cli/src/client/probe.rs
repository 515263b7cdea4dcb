//! Finding a daemon's dialect with calls that change nothing and start nothing.

use super::bus::{result_of, Bus, Fault};
use anyhow::{bail, Result};
use binder_ipc::dialect::{Dialect, LookupShape, Method, Partition, DESCRIPTOR};
use binder_ipc::{CallError, Handle, Message, Parcel, Protocol, Release, Status};
use std::time::Duration;

pub struct Probe<'a> {
    pub bus: &'a Bus,
    pub timeout: Duration,
}

impl Probe<'_> {
    pub fn protocol(&self, pinned: Option<Release>) -> Result<Protocol> {
        let system = |release| Dialect { release, partition: Partition::System };
        let is_aidl = match pinned {
            Some(release) => system(release).is_aidl(),
            None => status(self.bus.interface(Handle::CONTEXT_MANAGER, self.timeout))?
                .is_ok_and(|descriptor| descriptor == DESCRIPTOR),
        };
        if !is_aidl {
            let release = match pinned {
                Some(release) => release,
                None => self.legacy_release()?,
            };
            return Ok(system(release).into());
        }
        for partition in Partition::ALL {
            let dialect = Dialect { release: Release::V16, partition };
            if self.ask(dialect, 1, |_| {})?.err() != Some(Status::BAD_TYPE) {
                return match pinned {
                    Some(release) => Ok(Dialect { release, partition }.into()),
                    None => self.aidl_protocol(partition),
                };
            }
        }
        bail!("the manager accepts no AIDL interface token, so it is older than Android 11, or of another kind")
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

    /// A build between releases may have one release's codes and the next one's results.
    fn aidl_protocol(&self, partition: Partition) -> Result<Protocol> {
        let mut dialect = self.dialect_by_length(partition)?;
        let check = dialect.code(Method::Check).unwrap_or_default();
        let reply = self.ask(dialect, check, |parcel| _ = parcel.str("manager"))?;
        let Ok(reply) = reply else { return Ok(dialect.into()) };
        let words = result_of(&reply).ok().and_then(|mut result| result.value::<[i32; 3]>().ok());
        let mut slots = Protocol::from(dialect).slots().to_vec();
        // A union begins with its marker and tag. Then comes another marker, or an object.
        let (release, shape) = match words {
            Some([1, 0, 1]) => (Release::V15Qpr2, LookupShape::UnionWithMetadata),
            Some([1, 0, _]) => (Release::V15Qpr1, LookupShape::Union),
            _ => return Ok(dialect.into()),
        };
        let newer_get =
            if dialect.code(Method::Get2).is_some() { Method::Get2 } else { Method::Get };
        for slot in &mut slots {
            if slot.method == Some(Method::Check) || slot.method == Some(newer_get) {
                slot.shape = shape;
            }
        }
        dialect.release = dialect.release.max(release);
        Ok(Protocol::new(dialect, slots))
    }

    /// Each table is longer than the last. A method that gets no arguments fails before it acts.
    fn dialect_by_length(&self, partition: Partition) -> Result<Dialect> {
        use Release::*;
        for release in [V16, V15Qpr1, V14, V13, V12] {
            let dialect = Dialect { release, partition };
            let last = dialect.code(Method::DebugInfo).unwrap_or_default();
            if self.ask(dialect, last, |_| {})?.err() != Some(Status::UNKNOWN_TRANSACTION) {
                return Ok(dialect);
            }
        }
        Ok(Dialect { release: V11, partition })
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
