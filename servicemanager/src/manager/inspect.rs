//! What the daemon says about itself: `svcmgr`'s queries, and the dump.

use super::state::{json, Call, Manager, Outcome};
use crate::access::Caller;
use crate::runtime::descriptors;
use crate::tables::references::Role;
use crate::tables::registry::{Order, Service};
use crate::wire::{Failure, Inspect, Reply};
use android_image::Place;
use binder_ipc::answer;
use binder_ipc::dialect::{Header, Priority, Stability};
use binder_ipc::report::{self, Denial, Explanation, Permission, Record, Rule, Summary, Waiter};
use binder_ipc::{Handle, Object, Pid, Uid};

/// These keep each answer well inside a client's buffer, and a dump inside a pipe's.
const PAGE_SIZE: usize = 256;
const MAX_WAITERS: usize = 64;
const MAX_RECORDS: usize = 256;
const RECORDS_PER_UID_AND_KIND: usize = 8;
const MAX_DUMP: usize = 60_000;

impl Manager<'_> {
    fn permit_inspection(&mut self, who: &Caller) -> Result<(), Failure> {
        if self.access.is_barred_app(who.uid, Permission::List, "") {
            return Err(self.refuse(who, Permission::List, "", Rule::AppUid));
        }
        self.permit(who, Permission::List, "")
    }

    pub(super) fn inspect(&mut self, who: &Caller, query: Inspect) -> Outcome<'static> {
        if !matches!(query, Inspect::Format) {
            self.permit_inspection(who)?;
        }
        Ok(Reply::Json(match query {
            Inspect::Format => {
                let mut format = self.served.format();
                format.caller_pid = Some(who.pid.0);
                format.has_linux_services = self.counters.linux_services > 0;
                json(&format)
            }
            Inspect::Overview => json(&self.overview()),
            Inspect::Summary => json(&self.summary()),
            Inspect::Services { after } => json(&self.services(after, PAGE_SIZE)),
            Inspect::Explain(name) => json(&self.explain(who, name)),
            Inspect::Watch(watcher) => json(&self.add_watcher(who, watcher)?),
        }))
    }

    fn add_watcher(&mut self, who: &Caller, watcher: Handle) -> Result<(), Failure> {
        let charged = self.watcher_quota.charge(who.uid);
        charged.map_err(|rule| self.refuse(who, Permission::List, "", rule))?;
        self.references.hold(&mut self.driver.commands, watcher, None, Role::Watcher);
        self.watchers.push((watcher, who.uid));
        Ok(())
    }

    pub(super) fn remove_watcher(&mut self, watcher: Handle) {
        if let Some(index) = self.watchers.iter().position(|&(known, _)| known == watcher) {
            let (_, uid) = self.watchers.remove(index);
            self.watcher_quota.refund(uid);
            self.let_go(watcher, &Role::Watcher);
        }
    }

    fn summary(&mut self) -> Summary {
        let report::Format { android, partition, .. } = self.served.format();
        let selinux = self.access.mode().into();
        let counters = &self.counters;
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
            calls: counters.calls(),
            malformed: counters.malformed,
            denials: counters.denials,
            deaths: counters.deaths,
            limits: quotas.map(|quota| quota.report()).into(),
        })
    }

    fn services(&mut self, after: &str, limit: usize) -> Vec<report::Service> {
        let names = &self.registry.listing(Order::ByName, None).names;
        let first = names.partition_point(|name| **name <= *after);
        let page: Vec<_> = names[first..].iter().take(limit).cloned().collect();
        let services = page.iter().filter_map(|name| self.registry.get(name));
        services.map(|service| self.describe(service)).collect()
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

    fn is_lifted(&mut self, asker: Uid, record: &Record, denial: &Denial) -> bool {
        let label = record.label.as_deref().map(|label| self.access.shared_label(label));
        let who = Caller { pid: Pid(record.pid), uid: Uid(record.uid), label };
        let what = denial.permission;
        let name = &record.name;
        match denial.rule {
            Rule::AppUid => !self.access.is_barred_app(who.uid, what, name),
            Rule::Undeclared => self.vintf.allows_stable(name),
            Rule::OwnedByOther => self.registry.get(name).is_none_or(|it| it.owner.uid == who.uid),
            Rule::Isolated => self.registry.get(name).is_some_and(|it| it.allow_isolated),
            Rule::InvalidName | Rule::Limit => false,
            _ => {
                let accessor = self.vintf.accessor(name);
                let mut allows = |name: &str| self.access.would_allow(asker, &who, what, name);
                allows(name) && accessor.as_deref().is_none_or(allows)
            }
        }
    }

    fn history_of(&mut self, asker: Uid, name: &str) -> Vec<Record> {
        let mut history = self.history.about(name, RECORDS_PER_UID_AND_KIND);
        history.truncate(MAX_RECORDS);
        for record in &mut history {
            if let Some(mut denial) = record.denial.take() {
                denial.is_lifted = self.is_lifted(asker, record, &denial);
                record.denial = Some(denial);
            }
        }
        history
    }

    fn explain(&mut self, who: &Caller, name: &str) -> Explanation {
        let history = self.history_of(who.uid, name);
        let is_hidden_from_caller = !self.access.would_allow(who.uid, who, Permission::Find, name);
        let waiters = self.listeners.of(name).iter().take(MAX_WAITERS).map(|listener| {
            answer!(Waiter {
                pid: listener.pid.0,
                uid: listener.uid.0,
                since_ms_ago: listener.since.millis_ago(),
            })
        });
        let declarations = self.vintf.current();
        answer!(Explanation {
            declared_in: declarations.find(name).map(|found| Place::whole(&found.file).file),
            vintf_errors: declarations.errors().iter().map(ToString::to_string).collect(),
            uses_vintf: self.vintf.is_used(),
            service: self.registry.get(name).map(|service| self.describe(service)),
            selinux: self.access.mode().into(),
            label: self.access.label(name),
            waiters: waiters.collect(),
            start: self.starter.report(name),
            is_hidden_from_caller,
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
             services: {services}, denials: {denials}, deaths: {deaths}\n\n    PID      UID  NAME\n",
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
