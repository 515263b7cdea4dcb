//! The options that name a host's files.

use super::policy_file::PolicyFile;
use super::reload::Reloader;
use super::rules::Rules;
use super::rules_format;
use crate::access::settings::{AccessError, ContextsSource};
use std::path::PathBuf;

#[derive(Clone, Debug, clap::Args)]
pub struct HostOptions {
    /// Allow only what the rules in FILE allow to each user and group. SIGHUP makes the daemon read
    /// the file again
    #[arg(long, value_name = "FILE", value_parser = absolute)]
    rules: Option<PathBuf>,

    /// Enforce this Android policy in user space, with the callers' labels from `binder-shim as`.
    /// FILE is a compiled policy, a CIL file or an image. If it is repeated, the CIL files add to
    /// the image's. SIGHUP makes the daemon read them again
    #[arg(long, value_name = "FILE", value_parser = absolute, conflicts_with = "selinux")]
    sepolicy: Vec<PathBuf>,
}

fn absolute(text: &str) -> std::io::Result<PathBuf> {
    std::path::absolute(text)
}

impl HostOptions {
    pub fn check(&self) -> Result<(), AccessError> {
        if let Some(file) = &self.rules {
            rules_format::read(file).map_err(AccessError::Rules)?;
            log::info!("{} is valid", file.display());
        }
        Ok(())
    }

    /// To be called before any thread is started.
    pub(in crate::access) fn open(
        &self,
        contexts: &ContextsSource,
    ) -> Result<(Option<Rules>, Option<PolicyFile>), AccessError> {
        let mut reloader = Reloader::default();
        let rules = self.rules.as_ref().map(|file| Rules::open(file, &mut reloader));
        let rules = rules.transpose().map_err(AccessError::Rules)?;
        let has_policy = !self.sepolicy.is_empty();
        let policy = has_policy.then(|| PolicyFile::open(&self.sepolicy, contexts, &mut reloader));
        let policy = policy.transpose().map_err(AccessError::PolicyFile)?;
        if let Err(error) = reloader.start() {
            log::error!("SIGHUP will reload nothing: {error}");
        }
        Ok((rules, policy))
    }
}
