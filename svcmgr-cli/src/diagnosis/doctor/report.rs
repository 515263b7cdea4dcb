//! What `doctor` finds.

use binder_ipc::report::FormatMethod;
use serde::Serialize;
use std::path::Path;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Diagnosis {
    #[default]
    Healthy,
    NoDriver,
    NoNode,
    WrongNode,
    Permission,
    ProtocolVersion,
    DeviceFailure,
    NoManager,
    StuckManager,
    ForeignManager,
    VoidManifest,
}

#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub device: String,
    pub diagnosis: Diagnosis,
    pub passed: Vec<String>,
    /// What is amiss, and does not keep the manager from its work.
    pub warnings: Vec<String>,
    pub problem: Option<String>,
    /// The Binder devices that exist, when the one named is not one.
    pub nodes: Vec<String>,
    pub android: Option<String>,
    pub partition: Option<&'static str>,
    /// What `android` and `methods` are known from.
    pub evidence: Option<String>,
    pub methods: Vec<FormatMethod>,
    pub selinux: Option<String>,
    /// The file of the rules that are in force.
    pub rules: Option<String>,
    /// Whether the daemon is the one that comes with svcmgr.
    pub our_daemon: Option<bool>,
    pub next: String,
}

impl Report {
    pub(super) fn new(device: &Path) -> Report {
        Report { device: device.display().to_string(), ..Report::default() }
    }

    pub(super) fn conclude(
        &mut self,
        diagnosis: Diagnosis,
        problem: String,
        next: impl Into<String>,
    ) {
        self.diagnosis = diagnosis;
        self.problem = Some(problem);
        self.next = next.into();
    }
}
