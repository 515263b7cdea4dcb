//! A client of the service manager, ours or any other.

use super::bus::{handles_in, result_of, Bus, Fault};
use super::probe::Probe;
use crate::global_options::GlobalOptions;
use android_image::Image;
use anyhow::{anyhow, bail, ensure, Context, Result};
use binder_ipc::dialect::{
    Dialect, LookupShape, Method, Partition, Priority, Stability, DESCRIPTOR,
};
use binder_ipc::report::{self, Explanation, Format, Overview, Query, Service, Summary};
use binder_ipc::{CallError, Handle, Message, Object, Parcel, Protocol, Reader, Release};
use serde::de::DeserializeOwned;
use std::collections::HashMap;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

/// A daemon that lists without end must not keep us for ever.
const MAX_NAMES: usize = 1 << 20;

#[derive(Debug)]
pub struct Manager {
    pub bus: Bus,
    protocol: Protocol,
    /// The daemon's, which differs only under `--android`.
    pub own_protocol: Protocol,
    /// What that is known from.
    pub evidence: String,
    /// None unless the daemon is ours.
    format: Option<Format>,
    /// Asked for only when needed, since a refusal is logged as a denial.
    summary: OnceLock<Result<Summary, String>>,
    timeout: Duration,
}

impl Manager {
    pub fn connect(global: &GlobalOptions) -> Result<Manager> {
        let bus = Bus::open(&global.device)?;
        let device = global.device.display();
        match bus.ping(Handle::CONTEXT_MANAGER, global.call_timeout()) {
            Ok(()) => Manager::greet(bus, global),
            Err(Fault::Call(CallError::Dead)) => {
                bail!("no service manager is running on {device}; try `svcmgr doctor`")
            }
            Err(fault) => bail!("the service manager on {device}: {fault}; try `svcmgr doctor`"),
        }
    }

    /// Learns the dialect of a manager that has answered a ping.
    pub fn greet(bus: Bus, global: &GlobalOptions) -> Result<Manager> {
        let timeout = global.call_timeout();
        let format: Option<Format> = ask(&bus, timeout, Query::Format, |_| {}).ok();
        let stated = format.as_ref().and_then(stated_protocol);
        let (mut protocol, evidence) = match stated {
            Some(stated) => stated,
            None => foreign_protocol(Probe { bus: &bus, timeout }, global.android)?,
        };
        let own_protocol = protocol.clone();
        if let Some(release) = global.android {
            protocol = Dialect { release, ..protocol.dialect() }.into();
        }
        let summary = OnceLock::new();
        Ok(Manager { bus, protocol, own_protocol, evidence, format, summary, timeout })
    }

    /// The dialect that we speak.
    pub fn dialect(&self) -> Dialect {
        self.protocol.dialect()
    }

    pub fn is_ours(&self) -> bool {
        self.format.is_some()
    }

    pub fn serves_several_releases(&self) -> bool {
        self.format.as_ref().is_some_and(|format| format.android.is_none())
    }

    pub fn has_linux_services(&self) -> bool {
        self.format.as_ref().is_some_and(|format| format.has_linux_services)
    }

    /// The daemon's summary as of first asking, or the reason why it tells us nothing.
    pub fn summary(&self) -> Result<&Summary> {
        if !self.is_ours() {
            bail!("only the servicemanager that comes with svcmgr gives details, and this is another daemon");
        }
        let explain = |error: anyhow::Error| match error.downcast_ref() {
            Some(Fault::Exception(..)) => format!(
                "the daemon keeps its details from this caller ({error}); they need the `list` \
                 permission and a uid that is not an app's"
            ),
            _ => format!("the daemon gave no details: {error}"),
        };
        let summary =
            self.summary.get_or_init(|| self.query(Query::Summary, |_| {}).map_err(explain));
        summary.as_ref().map_err(|why| anyhow!("{why}"))
    }

    pub fn query<T: DeserializeOwned>(
        &self,
        query: Query,
        arguments: impl FnOnce(&mut Parcel),
    ) -> Result<T> {
        ask(&self.bus, self.timeout, query, arguments)
    }

    /// Our own pid, as our daemon sees it.
    pub fn caller_pid(&self) -> Option<i32> {
        self.format.as_ref()?.caller_pid
    }

    pub fn overview(&self) -> Option<Overview> {
        self.summary().ok()?;
        self.query(Query::Overview, |_| {}).ok()
    }

    pub fn explain(&self, name: &str) -> Result<Explanation> {
        self.summary()?;
        self.query(Query::Explain, |parcel| _ = parcel.str(name))
    }

    pub fn services(&self) -> Result<Vec<Service>> {
        let mut services: Vec<Service> = Vec::new();
        while services.len() < MAX_NAMES {
            let last = services.last().map_or("", |service| &service.name);
            let page: Vec<Service> = self.query(Query::Services, |parcel| _ = parcel.str(last))?;
            if page.is_empty() {
                break;
            }
            services.extend(page);
        }
        Ok(services)
    }

    fn invoke(&self, method: Method, arguments: impl FnOnce(&mut Parcel)) -> Result<Message> {
        let dialect = self.dialect();
        let name = method.name();
        let code = self.protocol.find(method).map(|(code, _)| code);
        let code = code.with_context(|| format!("Android {} has no {name}", dialect.release))?;
        let mut parcel = Parcel::new();
        arguments(dialect.write_token(&mut parcel, DESCRIPTOR));
        let reply = self.bus.call(Handle::CONTEXT_MANAGER, code, &parcel, self.timeout);
        let reply = reply.context(name)?;
        if dialect.is_aidl() {
            result_of(&reply).context(name)?;
        }
        Ok(reply)
    }

    /// Finds a service without starting it.
    pub fn check(&self, name: &str) -> Result<Option<Handle>> {
        self.look_up(Method::Check, name)
    }

    /// Asks for a lazy service to be started, and waits until it is there or the time is up.
    pub fn start(&self, name: &str, timeout: Duration) -> Result<()> {
        /// Each second a start is asked for again, as `waitForService` does.
        const LOOKS_IN_A_SECOND: u32 = 20;
        let start = Instant::now();
        for look in (0..LOOKS_IN_A_SECOND).cycle() {
            let method = if look == 0 { Method::Get } else { Method::Check };
            if self.look_up(method, name)?.is_some() || start.elapsed() >= timeout {
                break;
            }
            std::thread::sleep(Duration::from_secs(1) / LOOKS_IN_A_SECOND);
        }
        Ok(())
    }

    pub fn stability(&self, name: &str) -> Result<Stability> {
        ensure!(self.dialect().is_aidl(), "before Android 11, a service has no stability");
        let reply = self.find(Method::Check, name)?;
        Ok(self.dialect().read_binder(&mut at_handle(&reply)?)?.1)
    }

    /// A service as an argument, with the stability that it came with.
    pub fn write_service(&self, name: &str, parcel: &mut Parcel) -> Result<()> {
        let reply = self.find(Method::Check, name)?;
        let handle =
            *handles_in(&reply).first().with_context(|| format!("there is no service {name}"))?;
        parcel.object(Object::Remote(handle));
        if self.dialect().is_aidl() {
            let mut reader = at_handle(&reply)?;
            reader.object()?;
            parcel.i32(reader.i32()?);
        }
        Ok(())
    }

    pub fn look_up(&self, method: Method, name: &str) -> Result<Option<Handle>> {
        Ok(handles_in(&self.find(method, name)?).first().copied())
    }

    /// The reply to a lookup, unless it is an accessor.
    fn find(&self, method: Method, name: &str) -> Result<Message> {
        /// A union's marker, and the tag of that member.
        const ACCESSOR: [i32; 2] = [1, 1];
        let reply = self.invoke(method, |parcel| _ = parcel.str(name))?;
        let shape = self.protocol.find(method).map(|(_, slot)| slot.shape);
        let is_union = shape != Some(LookupShape::Binder);
        if is_union && result_of(&reply)?.value::<[i32; 2]>()? == ACCESSOR {
            bail!(
                "{name} is reached through a VINTF accessor, over a socket that svcmgr cannot use"
            );
        }
        Ok(reply)
    }

    /// The names whose priority is in `mask`, sorted.
    pub fn names(&self, mask: Priority) -> Result<Vec<String>> {
        let mut names = match self.summary() {
            Ok(_) => {
                let services = self.services()?.into_iter();
                let wanted = |s: &Service| mask == Priority::ALL || s.priority & mask.0 != 0;
                services.filter(wanted).map(|service| service.name).collect()
            }
            _ if self.dialect().is_aidl() => {
                let reply = self.invoke(Method::List, |parcel| _ = parcel.i32(mask.0))?;
                let mut reader = result_of(&reply)?;
                (0..reader.i32()?).map(|_| reader.string()).collect::<Result<_, _>>()?
            }
            _ => self.legacy_names(mask)?,
        };
        names.sort_unstable();
        names.dedup();
        Ok(names)
    }

    fn legacy_names(&self, mask: Priority) -> Result<Vec<String>> {
        // Such a daemon takes every service for one of default priority.
        if !self.dialect().has_priorities() && !mask.intersects(Priority::DEFAULT) {
            return Ok(Vec::new());
        }
        let mut names = Vec::new();
        for index in 0..MAX_NAMES as i32 {
            match self.invoke(Method::List, |parcel| _ = parcel.i32(index).i32(mask.0)) {
                Ok(reply) => names.push(reply.reader().string()?),
                Err(error) => match error.downcast_ref() {
                    Some(Fault::Call(CallError::Status(_))) => break,
                    _ => return Err(error),
                },
            }
        }
        // A denial looks like the end of the list.
        match self.summary() {
            Err(why) if self.is_ours() && names.is_empty() => {
                bail!("the list is empty or hidden from this caller: {why}")
            }
            _ => Ok(names),
        }
    }

    /// The registrants' pids, which daemons tell from Android 12 on.
    pub fn pids(&self) -> Result<HashMap<String, i32>> {
        let reply = self.invoke(Method::DebugInfo, |_| {})?;
        let mut reader = result_of(&reply)?;
        let mut pids = HashMap::new();
        for _ in 0..reader.i32()? {
            let [_marker, size] = reader.value::<[u32; 2]>()?;
            let fields = reader.raw((size as usize).saturating_sub(4))?;
            let mut fields = Reader::new(fields, &[]);
            pids.insert(fields.string()?, fields.i32()?);
        }
        Ok(pids)
    }

    pub fn is_declared(&self, name: &str) -> Result<bool> {
        let reply = self.invoke(Method::IsDeclared, |parcel| _ = parcel.str(name))?;
        Ok(result_of(&reply)?.bool()?)
    }

    pub fn add(
        &self,
        name: &str,
        (object, stability): (Object, Stability),
        isolated: bool,
        priority: Priority,
    ) -> Result<()> {
        let arguments = |parcel: &mut Parcel| {
            self.dialect()
                .write_stability(parcel.str(name).object(object), stability)
                .bool(isolated);
            if self.dialect().has_priorities() {
                parcel.i32(priority.0);
            }
        };
        self.invoke(Method::Add, arguments).map(drop)
    }

    pub fn listen(&self, name: &str, callback: Object) -> Result<()> {
        let arguments =
            |parcel: &mut Parcel| _ = self.dialect().write_binder(parcel.str(name), callback);
        self.invoke(Method::Listen, arguments).map(drop)
    }

    /// Makes this thread the one that receives calls, and hears of the manager's death.
    pub fn start_receiving(&self) -> Result<()> {
        self.bus.connection.enter_looper()?;
        Ok(self.bus.connection.link_to_death(Handle::CONTEXT_MANAGER)?)
    }

    /// The next call to one of our objects, if one comes in time.
    pub fn receive(&self, timeout: Duration) -> Result<Option<Message>> {
        let connection = &self.bus.connection;
        if !connection.device().wait_readable(timeout)? {
            return Ok(None);
        }
        match connection.receive() {
            Err(CallError::Dead) => bail!("the service manager has died"),
            received => Ok(received?),
        }
    }
}

fn at_handle(reply: &Message) -> Result<Reader<'_>> {
    let mut reader = reply.reader();
    while !matches!(reader.clone().object(), Ok(Object::Remote(_))) {
        reader.i32()?;
    }
    Ok(reader)
}

fn ask<T: DeserializeOwned>(
    bus: &Bus,
    timeout: Duration,
    query: Query,
    arguments: impl FnOnce(&mut Parcel),
) -> Result<T> {
    let mut parcel = Parcel::new();
    arguments(parcel.i32(report::VERSION).i32(query as i32));
    let reply = bus.call(Handle::CONTEXT_MANAGER, report::TRANSACTION, &parcel, timeout)?;
    Ok(serde_json::from_slice(result_of(&reply)?.bytes()?)?)
}

fn stated_protocol(format: &Format) -> Option<(Protocol, String)> {
    let partition = Partition::ALL.into_iter().find(|it| it.name() == format.partition)?;
    let release = match format.android.as_deref().map(str::parse) {
        None => Release::V16,
        Some(Ok(release)) => release,
        // A newer daemon knows newer releases, and its table says what we need.
        Some(Err(_)) => Release::ALL.last().copied().filter(|_| !format.methods.is_empty())?,
    };
    let evidence = match format.evidence.as_str() {
        "" => "what the daemon says",
        stated => stated,
    };
    Some((format.protocol(Dialect { release, partition }), evidence.into()))
}

/// On Android another daemon speaks as its partition's libbinder does, which no probe shows in full.
fn foreign_protocol(probe: Probe, pinned: Option<Release>) -> Result<(Protocol, String)> {
    let probed = probe.protocol(pinned)?;
    if pinned.is_some() {
        return Ok((probed, "--android".into()));
    }
    let dialect = probed.dialect();
    let detected = android_image::detect(&Image::at("/".as_ref()), dialect.partition);
    Ok(match detected.filter(|it| it.protocol.dialect().token() == dialect.token()) {
        Some(detected) => (detected.protocol, detected.evidence),
        None => (probed, "its answers to harmless calls".into()),
    })
}
