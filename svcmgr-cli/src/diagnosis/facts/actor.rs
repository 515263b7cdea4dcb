//! A process that has done something, by as much as is known of it.

use super::daemon::Daemon;
use crate::diagnosis::log::Incident;
use android_image::sepolicy::type_of;
use binder_ipc::report::Record;

#[derive(Clone, Debug, Default)]
pub struct Actor {
    pub pid: Option<i32>,
    pub uid: Option<u32>,
    /// Its SELinux context.
    pub label: Option<String>,
    /// When the daemon saw it. A pid from a log may be any process's by now.
    seen_ms_ago: Option<u64>,
}

impl Actor {
    /// The driver gives the pid 0 for a process that the daemon's pid namespace does not have.
    pub fn seen(pid: i32, uid: u32, ms_ago: u64) -> Actor {
        let pid = Some(pid).filter(|&pid| pid != 0);
        Actor { pid, uid: Some(uid), label: None, seen_ms_ago: Some(ms_ago) }
    }

    pub fn with_label(self, label: Option<String>) -> Actor {
        Actor { label, ..self }
    }

    pub fn of_record(record: &Record) -> Actor {
        Actor::seen(record.pid, record.uid, record.last_ms_ago).with_label(record.label.clone())
    }

    /// The source of an `avc:` line.
    pub fn of_denial(denial: &Incident) -> Actor {
        let pid = denial.pid().map(|pid| pid.as_raw());
        Actor { pid, uid: denial.uid, label: Some(denial.actor.clone()), seen_ms_ago: None }
    }

    pub fn domain(&self) -> Option<&str> {
        type_of(self.label.as_deref()?)
    }

    /// An app has a uid of its own, and categories in its label that keep it from other apps. Those
    /// that share the system's uid have neither, and `seapp_contexts` puts them all in one domain.
    pub fn is_app(&self) -> bool {
        const UIDS_OF_A_USER: u32 = 100_000;
        const FIRST_APP_UID: u32 = 10_000;
        let has_an_apps_uid = self.uid.is_some_and(|uid| uid % UIDS_OF_A_USER >= FIRST_APP_UID);
        let level = self.label.as_deref().and_then(|label| label.splitn(4, ':').nth(3));
        let has_categories = level.is_some_and(|level| level.starts_with("s0:c"));
        has_an_apps_uid || has_categories || self.domain() == Some("system_app")
    }

    /// With the name of its program, if `daemon` has seen it and it still runs.
    pub fn describe(&self, daemon: Option<&dyn Daemon>) -> String {
        let program = || daemon?.program_of(self.pid?, self.seen_ms_ago?);
        let known = [program(), self.uid.map(|uid| format!("uid {uid}")), self.label.clone()];
        let known = Vec::from_iter(known.into_iter().flatten()).join(", ");
        match self.pid {
            Some(pid) => format!("pid {pid} ({known})"),
            None => format!("a process ({known})"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Actor;

    #[test]
    fn an_app_is_not_known_by_the_letters_of_its_domain() {
        for (label, uid, is_app) in [
            ("u:r:untrusted_app:s0:c512,c768", None, true),
            ("u:r:vendor_camera_tool:s0:c512,c768", None, true),
            ("u:r:untrusted_app:s0", Some(1_010_050), true),
            ("u:r:system_app:s0", Some(1000), true),
            ("u:r:hal_secure_applet:s0", Some(1000), false),
            ("u:r:vendor_apps_monitor:s0", None, false),
            ("u:r:adbd:s0-s0:c0.c1023", Some(1_002_000), false),
        ] {
            let actor = Actor { uid, label: Some(label.into()), ..Actor::default() };
            assert_eq!(actor.is_app(), is_app, "{label}");
        }
    }
}
