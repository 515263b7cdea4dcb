//! Which files a service may have of the user's, and their opening.

use super::selinux;
use anyhow::{bail, ensure, Context, Result};
use std::fs::File;
use std::io::ErrorKind;
use std::path::{absolute, Path, PathBuf};
use std::sync::{Mutex, PoisonError};

pub struct Files {
    /// Each word of the command, and what follows `=` in one, as a path.
    named: Vec<PathBuf>,
    /// It is locked while a file is opened.
    has_returned: Mutex<bool>,
}

/// What the service asks for.
pub struct Request<'a> {
    pub path: &'a Path,
    /// The label that the service says it has.
    pub context: &'a str,
    pub mode: &'a str,
}

impl Files {
    pub fn for_command(words: &[String]) -> Files {
        let values = words.iter().filter_map(|word| Some(word.split_once('=')?.1));
        let named = words.iter().map(String::as_str).chain(values).flat_map(absolute).collect();
        Files { named, has_returned: Mutex::new(false) }
    }

    pub fn note_return(&self) {
        *self.has_returned.lock().unwrap_or_else(PoisonError::into_inner) = true;
    }

    /// A file that is refused is left as it was.
    pub fn open(&self, Request { path, context, mode }: Request) -> Result<File> {
        let has_returned = self.has_returned.lock().unwrap_or_else(PoisonError::into_inner);
        ensure!(!*has_returned, "its call has already returned");
        let (permissions, starts_anew): (&[&str], _) = match mode {
            "r" => (&["read"], false),
            "r+" => (&["read", "write"], false),
            "w" => (&["write"], true),
            "w+" => (&["read", "write"], true),
            _ => bail!("there is no mode {mode}"),
        };
        let is_judged = selinux::knows(context);
        let is_named = self.named.contains(&absolute(path)?);
        ensure!(
            is_named || (is_judged && cfg!(target_os = "android")),
            "the command line does not name it"
        );
        let mut options = File::options();
        options.read(permissions.contains(&"read")).write(permissions.contains(&"write"));
        let (file, is_new) = match options.open(path) {
            Err(error) if starts_anew && error.kind() == ErrorKind::NotFound => {
                (options.create_new(true).open(path)?, true)
            }
            file => (file?, false),
        };
        if is_judged {
            let judgement = selinux::ensure_allowed(context, &file, permissions);
            if judgement.is_err() && is_new {
                std::fs::remove_file(path).context("it is refused, and cannot be removed again")?;
            }
            judgement?;
        }
        if starts_anew && file.metadata()?.is_file() {
            file.set_len(0)?;
        }
        Ok(file)
    }
}
