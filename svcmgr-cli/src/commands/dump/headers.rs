//! What `dumpsys` can tell of a service besides its dump, in the same words.

use crate::client::driver::{self, DriverState, NodeId};
use crate::client::manager::Manager;
use anyhow::Result;
use binder_ipc::dialect::Stability;
use binder_ipc::{Handle, Pid};
use serde::Serialize;
use std::path::Path;
use std::time::Duration;

#[derive(Debug, clap::Args)]
pub struct Wanted {
    /// Print each service's pid in place of its dump
    #[arg(long)]
    pid: bool,
    /// Print the stability level of each service
    #[arg(long)]
    stability: bool,
    /// Print how many threads of each service are in use. This needs root
    #[arg(long)]
    thread: bool,
    /// Print the pids of each service's clients. This needs root
    #[arg(long)]
    clients: bool,
    /// Print the dump as well as what --pid, --stability, --thread or --clients print
    #[arg(long)]
    dump: bool,
}

#[derive(Debug, Default, Serialize)]
pub struct Headers {
    pid: Option<i32>,
    stability: Option<&'static str>,
    threads_in_use: Option<usize>,
    threads: Option<usize>,
    clients: Option<Vec<i32>>,
}

pub struct Service<'a> {
    pub manager: &'a Manager,
    pub device: &'a Path,
    pub name: &'a str,
    pub handle: Handle,
    pub timeout: Duration,
}

impl Wanted {
    pub fn has_dump(&self) -> bool {
        self.dump || !(self.pid || self.stability || self.thread || self.clients)
    }

    /// One that cannot be had does not keep the others from being asked for.
    pub fn gather(&self, service: &Service) -> (Headers, Vec<anyhow::Error>) {
        let Service { manager, name, handle, timeout, .. } = *service;
        let mut headers = Headers::default();
        let mut errors = Vec::new();
        if self.pid {
            let pid = manager.bus.debug_pid(handle, timeout);
            headers.pid = pid.map_err(|fault| errors.push(fault.into())).ok();
        }
        if self.stability {
            headers.stability =
                manager.stability(name).map(level).map_err(|it| errors.push(it)).ok();
        }
        match (self.thread || self.clients).then(|| in_driver(service)) {
            Some(Ok((state, node, owner))) => {
                let threads = self.thread.then(|| state.threads_in_use(owner));
                (headers.threads_in_use, headers.threads) = threads.unzip();
                let clients = state.holders(node).into_iter().map(|Pid(pid)| pid);
                headers.clients = self.clients.then(|| clients.collect());
            }
            Some(Err(error)) => errors.push(error),
            None => {}
        }
        (headers, errors)
    }

    pub fn lines(&self, headers: &Headers) -> Vec<String> {
        let is_only_pid = !(self.stability || self.thread || self.clients || self.dump);
        let pid_title = if is_only_pid { "" } else { "Service host process PID: " };
        let threads = headers.threads_in_use.zip(headers.threads);
        let clients = headers.clients.as_ref().map(|pids| pids.iter().map(i32::to_string));
        let lines = [
            headers.pid.map(|pid| format!("{pid_title}{pid}")),
            headers.stability.map(|level| format!("Stability: {level} stability")),
            threads.map(|(in_use, all)| format!("Threads in use: {in_use}/{all}")),
            clients.map(|pids| format!("Client PIDs: {}", Vec::from_iter(pids).join(", "))),
        ];
        lines.into_iter().flatten().collect()
    }
}

fn in_driver(service: &Service) -> Result<(DriverState, NodeId, Pid)> {
    let state = driver::sample(service.device)?;
    let (node, owner) = state.node_of(service.handle)?;
    Ok((state, node, owner))
}

fn level(stability: Stability) -> &'static str {
    match stability {
        Stability::Undeclared => "undeclared",
        Stability::Vendor => "vendor",
        Stability::System => "system",
        Stability::Vintf => "vintf",
    }
}
