//! Security labels, for nodes that ask for their callers'.
//!
//! A process carries the number of its label in its soft `RLIMIT_LOCKS`. Linux does not enforce
//! that limit, and hands it down through `fork`, `exec`, a cleared environment and orphaning.

use crate::sys;
use anyhow::{bail, Context, Result};
use nix::errno::Errno;
use nix::sys::resource::{getrlimit, setrlimit, Resource};
use nix::unistd::Pid;
use std::path::Path;
use std::str::FromStr;

/// A copy of the label, from which `exec`'s preload answers a program that asks for its own.
pub const VARIABLE: &str = "BINDER_SHIM_LABEL";
/// No Android policy has this type, so a policy denies whoever was given no label.
const DEFAULT: &str = "u:r:unlabeled:s0";
const MOST_LABELS: usize = 4096;
/// Far above any limit that a person would set.
const FIRST_NUMBER: u64 = 0x5e11_0000_0000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Label(String);

impl Label {
    pub const LONGEST: usize = 4095;

    /// A bare domain stands for the label that Android gives its processes.
    pub fn in_full(self) -> Label {
        let is_domain =
            self.0.len() < 256 && self.0.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'_');
        if is_domain {
            Label::of_domain(&self.0)
        } else {
            self
        }
    }

    pub fn of_domain(domain: &str) -> Label {
        Label(format!("u:r:{domain}:s0"))
    }
}

impl FromStr for Label {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Label, Self::Err> {
        let is_plain = text.bytes().all(|byte| byte.is_ascii_graphic());
        match is_plain && (1..=Label::LONGEST).contains(&text.len()) {
            true => Ok(Label(text.into())),
            false => Err("use 1 to 4095 printable characters and no space, as in u:r:shell:s0"),
        }
    }
}

/// Gives this process and its descendants `label`.
pub fn assume(label: &Label) -> Result<()> {
    let number = match sys::ask_label_number(label.0.as_bytes()) {
        Ok(number) => number,
        Err(Errno::ENOSPC) => {
            bail!("this shim already has {MOST_LABELS} labels, and takes no more")
        }
        Err(_) => bail!("`as` works only inside a shim: put `binder-shim run --` before it"),
    };
    std::env::set_var(VARIABLE, &label.0);
    let (_, hard) = getrlimit(Resource::RLIMIT_LOCKS)?;
    setrlimit(Resource::RLIMIT_LOCKS, number, hard)
        .context("a label needs an unlimited hard limit on file locks (ulimit -Hx)")
}

/// The labels that the programs of one shim have assumed.
#[derive(Debug, Default)]
pub struct Labels(Vec<Label>);

impl Labels {
    pub fn number(&mut self, label: Label) -> nix::Result<u64> {
        let index = self.0.iter().position(|known| *known == label).unwrap_or(self.0.len());
        if index == MOST_LABELS {
            return Err(Errno::ENOSPC);
        }
        if index == self.0.len() {
            self.0.push(label);
        }
        Ok(FIRST_NUMBER + index as u64)
    }

    pub fn of(&self, pid: Pid) -> String {
        let assumed = self.assumed_by(pid).map(|label| label.0.clone());
        assumed.or_else(|| on_host(pid)).unwrap_or_else(|| DEFAULT.into())
    }

    fn assumed_by(&self, pid: Pid) -> Option<&Label> {
        if self.0.is_empty() {
            return None;
        }
        let limits = std::fs::read_to_string(format!("/proc/{pid}/limits")).ok()?;
        let line = limits.lines().find_map(|line| line.strip_prefix("Max file locks"))?;
        let number: u64 = line.split_whitespace().next()?.parse().ok()?;
        self.0.get(number.checked_sub(FIRST_NUMBER)? as usize)
    }
}

/// Its real label, if the host has SELinux.
fn on_host(pid: Pid) -> Option<String> {
    if !Path::new("/sys/fs/selinux/enforce").exists() {
        return None;
    }
    let label = std::fs::read_to_string(format!("/proc/{pid}/attr/current")).ok()?;
    Some(label.trim_end_matches(['\0', '\n']).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_table_still_knows_its_labels() {
        let mut labels = Labels::default();
        let mut number = |index: usize| labels.number(Label(index.to_string()));
        let first = number(0);
        assert!((1..4096).all(|index| number(index).is_ok()));
        assert_eq!(number(4096), Err(Errno::ENOSPC));
        assert_eq!(number(0), first);
    }
}
