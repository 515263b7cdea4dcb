//! What can be seen of the whole system: the daemon, its files, its logs and its neighbours.

use super::logs::Logs;
use crate::client::manager::Manager;
use crate::client::nodes;
use crate::client::processes::Processes;
use crate::common::Common;
use crate::tree::Tree;
use android_image::{Contents, Image};
use anyhow::Result;
use binder_ipc::answer;
use binder_ipc::dialect::Priority;
use binder_ipc::report::Overview;
use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// For calls that only add to an answer.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug, Default, clap::Args)]
pub struct Sources {
    /// The daemon's image, as this process sees it [default: the daemon's own; on a device, /]
    #[arg(long, value_name = "DIR")]
    root: Option<PathBuf>,
    /// Read the stock daemon's denials from this saved log, or - ; repeatable [default: on a device,
    /// logcat and dmesg]
    #[arg(long, value_name = "FILE")]
    log: Vec<PathBuf>,
}

pub struct Scene<'a> {
    pub(super) manager: &'a Manager,
    common: &'a Common,
    pub(super) processes: Processes,
    pub(super) overview: Overview,
    /// The files that the daemon reads, if we can see them.
    pub(super) tree: Option<Tree>,
    pub(super) logs: Logs,
    pub(super) has_logs: bool,
    pub(super) registered: BTreeSet<String>,
    declared: OnceCell<BTreeSet<String>>,
    neighbours: OnceCell<Vec<(String, Manager)>>,
    /// What the reader must know so as not to be misled.
    pub caveats: Vec<String>,
}

impl<'a> Scene<'a> {
    pub fn gather(manager: &'a Manager, sources: &Sources, common: &'a Common) -> Result<Self> {
        let overview = manager.overview();
        let processes = Processes::behind(manager);
        let mut caveats = Vec::from_iter(processes.caveat().map(String::from));
        let image = visible_image(sources, overview.as_ref())?;
        if image.is_none() && overview.is_some() {
            caveats.push(
                "the daemon sees other files than svcmgr, and the paths shown are its own".into(),
            );
        }
        let mut logs = Logs::default();
        for file in &sources.log {
            logs.read_file(file)?;
        }
        let is_on_device = image.as_ref().is_some_and(Image::is_running);
        let needs_logs = is_on_device && overview.is_none();
        let has_logs = !sources.log.is_empty() || needs_logs && logs.read_device();

        let mut tree = image.map(|image| Tree::of(image, manager.own_protocol.dialect()));
        let overview = overview.unwrap_or_else(|| overview_from_files(tree.as_ref()));
        if let Some(tree) = tree.as_mut().filter(|_| sources.root.is_none()) {
            tree.policy_files = overview.sepolicy.iter().map(PathBuf::from).collect();
        }
        let registered = manager.names(Priority::ALL).unwrap_or_default().into_iter().collect();
        Ok(Scene {
            manager,
            common,
            processes,
            overview,
            tree,
            logs,
            has_logs,
            registered,
            declared: OnceCell::new(),
            neighbours: OnceCell::new(),
            caveats,
        })
    }

    pub(super) fn device(&self) -> &Path {
        &self.common.device
    }

    pub(super) fn patience(&self) -> Duration {
        self.common.timeout.unwrap_or(PATIENCE)
    }

    /// The managers of the other devices.
    pub(super) fn neighbours(&self) -> &[(String, Manager)] {
        let connect = |node: String| {
            let device = node.clone().into();
            let common =
                Common { device, android: None, json: false, timeout: Some(self.patience()) };
            Some((node, Manager::connect(&common).ok()?))
        };
        let others = || nodes::others(self.device()).into_iter().filter_map(connect).collect();
        self.neighbours.get_or_init(others)
    }

    /// The names that should be there, by VINTF.
    pub(super) fn declared(&self) -> &BTreeSet<String> {
        self.declared.get_or_init(|| {
            let instances = self.tree.iter().flat_map(|tree| tree.declarations().instances());
            let services = instances.filter(|it| it.is_aidl() && !it.vm_only);
            let names = services.map(|it| it.accessor.as_ref().unwrap_or(&it.name));
            names.chain(&self.overview.absent).cloned().collect()
        })
    }

    /// A process, by all that is sure of it. A number that is not known is 0 or the largest.
    pub(super) fn who(
        &self,
        pid: i32,
        uid: u32,
        label: Option<&str>,
        seen_ms_ago: Option<u64>,
    ) -> String {
        let mut known = Vec::new();
        if seen_ms_ago.is_some() {
            known.extend(self.processes.name(pid, seen_ms_ago));
        }
        if uid != u32::MAX {
            known.push(format!("uid {uid}"));
        }
        known.extend(label.map(String::from));
        match pid {
            0 => format!("a process ({})", known.join(", ")),
            _ => format!("pid {pid} ({})", known.join(", ")),
        }
    }
}

/// As much as a daemon's files tell, when the daemon itself tells nothing.
pub fn overview_from_files(tree: Option<&Tree>) -> Overview {
    let errors = tree.map_or(&[][..], |tree| tree.declarations().errors());
    answer!(Overview { vintf_errors: errors.iter().map(ToString::to_string).collect() })
}

fn visible_image(sources: &Sources, overview: Option<&Overview>) -> Result<Option<Image>> {
    if let Some(root) = &sources.root {
        return Ok(Some(Image::open(root, Contents::Programs)?));
    }
    let Some(overview) = overview else {
        return Ok(Some(Image::at("/".as_ref())).filter(Image::is_running));
    };
    let root = Path::new(&overview.root);
    let is_the_same = Image::at(root).identity() == overview.root_identity;
    Ok(is_the_same.then(|| Image::open(root, Contents::Programs)).transpose()?)
}
