//! What the daemon says about itself: `svcmgr`'s queries, and the dump.

use super::{Call, Manager, Outcome};
use crate::access::{is_app, Caller};
use crate::descriptors;
use crate::references::Role;
use crate::registry::{Order, Service};
use crate::wire::{Failure, Inspect, Reply};
use binder_ipc::answer;
use binder_ipc::dialect::{Header, Method, Priority, Stability};
use binder_ipc::report::{self, Explanation, Permission, Rule, Summary, Waiter};
use binder_ipc::{Handle, Object};
use serde::Serialize;

/// These keep each answer well inside a client's buffer, and a dump inside a pipe's.
const PAGE_SIZE: usize = 256;
const MAX_WAITERS: usize = 64;
const MAX_RECORDS: usize = 256;
const RECORDS_PER_UID_AND_KIND: usize = 8;
const MAX_DUMP: usize = 60_000;

pub(super) fn json(answer: &impl Serialize) -> Vec<u8> {
    // Only a map whose keys are not text can fail, and no report has one.
    serde_json::to_vec(answer).unwrap_or_default()
}

impl Manager<'_> {
    fn permit_inspection(&mut self, who: &Caller) -> Result<(), Failure> {
        if is_app(who.uid) {
            return Err(self.refuse(who, Permission::List, "", Rule::AppUid));
        }
        self.permit(who, Permission::List, "")
    }

    pub(super) fn inspect(&mut self, who: &Caller, query: Inspect) -> Outcome<'static> {
        if !matches!(query, Inspect::Format) {
            self.permit_inspection(who)?;
        }
        Ok(Reply::Json(match query {
            Inspect::Format => json(&self.served.format()),
            Inspect::Summary => json(&self.summary()),
            Inspect::Services { after } => json(&self.services(after, PAGE_SIZE)),
            Inspect::Explain(name) => json(&self.explain(name)),
            Inspect::Watch(watcher) => json(&self.add_watcher(who, watcher)?),
        }))
    }

    fn add_watcher(&mut self, who: &Caller, watcher: Handle) -> Result<(), Failure> {
        let charged = self.watcher_quota.charge(who.uid);
        charged.map_err(|rule| self.refuse(who, Permission::List, "", rule))?;
        self.references.hold(&mut self.link.commands, watcher, None, Role::Watcher);
        self.watchers.push((watcher, who.uid));
        Ok(())
    }

    pub(super) fn remove_watcher(&mut self, watcher: Handle) {
        if let Some(index) = self.watchers.iter().position(|known| known.0 == watcher) {
            self.watcher_quota.refund(self.watchers.remove(index).1);
            self.let_go(watcher, &Role::Watcher);
        }
    }

    fn summary(&mut self) -> Summary {
        let report::Format { android, partition, .. } = self.served.format();
        let selinux = self.access.mode().into();
        let counters = &self.counters;
        let methods = Method::ALL.iter().map(|&m| (m.name(), counters.methods[m as usize]));
        let calls = methods.chain([("meta", counters.meta), ("inspect", counters.inspections)]);
        let quotas =
            [&self.registry.quota, &self.callback_quota, &self.starter.quota, &self.watcher_quota];
        answer!(Summary {
            version: env!("CARGO_PKG_VERSION").into(),
            pid: self.access.own_identity().pid.0,
            android,
            partition,
            selinux,
            uptime_ms: self.started.millis_ago(),
            services: self.registry.quota.total(),
            calls: calls.filter(|call| call.1 > 0).map(|(name, n)| (name.into(), n)).collect(),
            malformed: counters.malformed,
            denials: counters.denials,
            deaths: counters.deaths,
            limits: quotas.map(|quota| quota.report()).into(),
        })
    }

    fn services(&mut self, after: &str, limit: usize) -> Vec<report::Service> {
        let names = self.registry.listing(Order::ByName, None);
        let first = names.partition_point(|name| **name <= *after);
        let page: Vec<_> = names[first..].iter().take(limit).cloned().collect();
        page.iter().filter_map(|name| Some(self.describe(self.registry.get(name)?))).collect()
    }

    fn describe(&self, service: &Service) -> report::Service {
        let (has_callback, has_clients) = match service.binder {
            Object::Remote(handle) => (self.lazy.is_lazy(handle), self.lazy.has_clients(handle)),
            _ => (false, false),
        };
        answer!(report::Service {
            name: service.name.to_string(),
            pid: service.owner.pid.0,
            uid: service.owner.uid.0,
            label: service.owner.label.as_deref().map(String::from),
            age_ms: service.added.millis_ago(),
            priority: service.priority.0,
            allow_isolated: service.allow_isolated,
            vintf_stable: service.stability == Stability::Vintf,
            lazy: has_callback || service.priority.intersects(Priority::LAZY),
            has_clients,
            android: service.release.map(|release| release.name().into()),
            linux_header: service.header == Header::Linux,
        })
    }

    fn explain(&mut self, name: &str) -> Explanation {
        let waiters = self.listeners.of(name).iter().take(MAX_WAITERS).map(|listener| {
            answer!(Waiter {
                pid: listener.pid.0,
                uid: listener.uid.0,
                since_ms_ago: listener.since.millis_ago(),
            })
        });
        let mut history = self.history.about(name, RECORDS_PER_UID_AND_KIND);
        history.truncate(MAX_RECORDS);
        let declarations = self.vintf.current();
        answer!(Explanation {
            declared_in: declarations.find(name).map(|found| found.file.display().to_string()),
            vintf_errors: declarations.errors().iter().map(ToString::to_string).collect(),
            uses_vintf: self.vintf.is_used(),
            service: self.registry.get(name).map(|service| self.describe(service)),
            selinux: self.access.mode().into(),
            label: self.access.label(name),
            waiters: waiters.collect(),
            start: self.starter.report(name),
            history,
        })
    }

    pub(super) fn dump(&mut self, call: &Call) {
        let Some(pipe) = call.descriptors.first() else { return };
        let text = match self.permit_inspection(&call.caller) {
            Ok(()) => self.dump_text(),
            Err(_) => {
                "Permission denied: this needs `list`, and a uid that is not an app's\n".into()
            }
        };
        // A full pipe, or something that is no pipe, is the caller's own loss.
        let _ = descriptors::write_to_pipe(pipe, &text);
    }

    fn dump_text(&mut self) -> String {
        let Summary { version, pid, selinux, services, denials, deaths, .. } = self.summary();
        let mut text = format!(
            "servicemanager {version}, pid {pid}, up {}s\nserving {}, SELinux {selinux}\n\
             {services} services, {denials} denials, {deaths} deaths\n\n    PID      UID  NAME\n",
            self.started.elapsed().as_secs(),
            self.served,
        );
        let mut shown = 0;
        for service in self.services("", MAX_DUMP / 20) {
            if text.len() > MAX_DUMP {
                break;
            }
            text += &format!("{:>7} {:>8}  {}\n", service.pid, service.uid, service.name);
            shown += 1;
        }
        if shown < services {
            text += &format!("and {} more: see `svcmgr list`\n", services - shown);
        }
        text
    }
}
