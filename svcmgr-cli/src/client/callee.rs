//! A service that is about to be called, and how it wants to be addressed.

use super::bus::{result_of, Fault};
use super::manager::Manager;
use crate::global_options::GlobalOptions;
use anyhow::{ensure, Context, Result};
use binder_ipc::dialect::{Dialect, Header};
use binder_ipc::{Handle, Message, Parcel};
use std::time::Duration;

/// The transaction of a stable interface's `getInterfaceVersion`.
const GET_VERSION: u32 = 0xff_ffff;

pub struct Callee<'a> {
    pub manager: &'a Manager,
    pub name: String,
    pub dialect: Dialect,
    handle: Handle,
    header: Header,
    timeout: Duration,
}

impl<'a> Callee<'a> {
    pub fn find(
        manager: &'a Manager,
        name: &str,
        global: &GlobalOptions,
    ) -> Result<Option<Callee<'a>>> {
        let Some(handle) = manager.check(name)? else { return Ok(None) };
        // One daemon can serve several kinds of service, and each takes only its own token.
        let is_open = global.android.is_none() && manager.serves_several_releases();
        let must_ask = is_open || manager.has_linux_services();
        let explanation = if must_ask { manager.explain(name).ok() } else { None };
        let known = explanation.and_then(|it| it.service).unwrap_or_default();
        let mut dialect = manager.dialect();
        if let Some(release) = known.android.filter(|_| is_open) {
            dialect.release = release.parse().unwrap_or(dialect.release);
        }
        let header = if known.linux_header { Header::Linux } else { Header::Partition };
        let timeout = global.call_timeout();
        Ok(Some(Callee { manager, name: name.into(), dialect, handle, header, timeout }))
    }

    /// An object that this one has returned is addressed in the same way.
    pub fn other_object(&self, handle: Handle, name: String) -> Callee<'a> {
        Callee { handle, name, ..*self }
    }

    pub fn descriptor(&self) -> Result<String> {
        let name = &self.name;
        let descriptor = self.manager.bus.interface(self.handle, self.timeout);
        let descriptor = descriptor.with_context(|| format!("asking {name} for its interface"))?;
        ensure!(!descriptor.is_empty(), "{name} does not say which interface it has; use --raw to call it with no interface token");
        Ok(descriptor)
    }

    pub fn token(&self, descriptor: &str) -> Parcel {
        let mut parcel = Parcel::new();
        self.dialect.write_token_with(self.header, &mut parcel, descriptor);
        parcel
    }

    pub fn version(&self, descriptor: &str) -> Option<u32> {
        let reply = self.call(GET_VERSION, 0, &self.token(descriptor)).ok()?;
        let mut result = result_of(&reply).ok()?;
        let version = result.i32().ok()?;
        (version > 0).then_some(version as u32)
    }

    pub fn call(&self, code: u32, flags: u32, parcel: &Parcel) -> Result<Message, Fault> {
        self.manager.bus.call_with_flags(self.handle, code, flags, parcel, self.timeout)
    }

    pub fn send(&self, code: u32, flags: u32, parcel: &Parcel) -> Result<()> {
        Ok(self.manager.bus.connection.send_with_flags(self.handle, code, flags, parcel)?)
    }
}
