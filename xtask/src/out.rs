//! The output directory. It is replaced whole or not at all, and only if nothing in it would be lost.

use crate::host;
use crate::program::Program;
use crate::soong::{HEADING, POLICY_FILES};
use anyhow::{bail, Context, Result};
use std::fs;
use std::path::{Path, PathBuf};

pub struct Out(PathBuf);

impl Out {
    pub fn claim(path: &Path) -> Result<Out> {
        // If it is a link, the directory that it leads to is replaced.
        let out = Out(path.canonicalize().or_else(|_| std::path::absolute(path))?);
        out.check_is_ours()?;
        Ok(out)
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// `fill` writes into a new directory, which takes this one's place if it succeeds.
    pub fn replace(&self, fill: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
        let failed = || format!("cannot replace {}", self.0.display());
        let parent = self.0.parent().with_context(failed)?;
        fs::create_dir_all(parent).with_context(failed)?;
        let scratch = tempfile::TempDir::with_prefix_in(".make-android-", parent);
        let scratch = scratch.with_context(failed)?;
        // If we are killed, Soong must not find what is left.
        host::write(&scratch.path().join(".find-ignore"), "")?;
        let (new, old) = (scratch.path().join("new"), scratch.path().join("old"));
        fs::create_dir(&new)?;
        fill(&new)?;

        // The build took minutes, in which somebody may have put a file there.
        self.check_is_ours()?;
        if self.0.exists() {
            fs::rename(&self.0, old).with_context(failed)?;
        }
        fs::rename(new, &self.0).with_context(failed)
    }

    fn check_is_ours(&self) -> Result<()> {
        if self.0.symlink_metadata().is_err() {
            return Ok(());
        }
        let shown = self.0.display();
        let blueprint = fs::read(self.0.join("Android.bp")).unwrap_or_default();
        let is_marked = blueprint.starts_with(HEADING.as_bytes());
        let foreign = self.first_foreign(Path::new(""), &|path| is_marked && is_written(path));
        match foreign.with_context(|| format!("cannot read {shown} as a directory"))? {
            None => Ok(()),
            Some(path) => bail!(
                "{shown} would be replaced whole, but it holds {}, which `make android` did not \
                 write. Move that away, or name a new or empty directory with OUT",
                path.display()
            ),
        }
    }

    fn first_foreign(
        &self,
        inside: &Path,
        is_ours: &dyn Fn(&Path) -> bool,
    ) -> Result<Option<PathBuf>> {
        for entry in self.0.join(inside).read_dir()? {
            let entry = entry?;
            let path = inside.join(entry.file_name());
            if !is_ours(&path) {
                return Ok(Some(path));
            }
            if entry.file_type()?.is_dir() {
                let Some(foreign) = self.first_foreign(&path, is_ours)? else { continue };
                return Ok(Some(foreign));
            }
        }
        Ok(None)
    }
}

/// Whether `make android` writes this file or directory, for any target.
fn is_written(path: &Path) -> bool {
    let programs = Program::SHIPPED.into_iter().flat_map(|it| [it.name().into(), it.unstripped()]);
    let others = ["Android.bp", "product.mk", "LICENSE"].into_iter().chain(POLICY_FILES);
    let mut files = programs.chain(others.map(PathBuf::from));
    let is_rc_file = host::checkout().join("init/android").join(path).is_file();
    is_rc_file || files.any(|file| file.starts_with(path))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names_in(directory: &Path) -> Vec<String> {
        let names = directory.read_dir().unwrap().map(|entry| entry.unwrap().file_name());
        let mut names = Vec::from_iter(names.map(|name| name.into_string().unwrap()));
        names.sort();
        names
    }

    fn fill(directory: &Path, file: &str) -> Result<()> {
        host::write(&directory.join("Android.bp"), "// Prebuilt for Android 14. Nothing here")?;
        host::write(&directory.join(file), "")
    }

    #[test]
    fn it_is_replaced_whole_or_not_at_all() {
        let tree = tempfile::tempdir().unwrap();
        let out = Out::claim(&tree.path().join("vendor/ours")).unwrap();
        out.replace(|new| fill(new, "servicemanager-13.rc")).unwrap();
        out.replace(|new| fill(new, "unstripped/svcmgr")).unwrap();
        assert_eq!(names_in(out.path()), ["Android.bp", "unstripped"]);
        out.replace(|new| fill(new, "svcmgr").and_then(|()| bail!("a check failed"))).unwrap_err();
        assert_eq!(names_in(out.path()), ["Android.bp", "unstripped"]);
        assert_eq!(names_in(&tree.path().join("vendor")), ["ours"]);
    }

    #[test]
    fn a_file_that_is_not_ours_is_never_lost() {
        for foreign in [".git", "notes.txt", "sepolicy/private/mine.te", "svcmgr/inside"] {
            let directory = tempfile::tempdir().unwrap();
            let out = Out::claim(directory.path()).unwrap();
            let error = out.replace(|_| fill(directory.path(), foreign)).unwrap_err().to_string();
            assert!(error.contains(&format!("it holds {foreign},")), "{error}");
            assert!(directory.path().join(foreign).exists());
            assert!(Out::claim(directory.path()).is_err());
        }
        let unmarked = tempfile::tempdir().unwrap();
        host::write(&unmarked.path().join("Android.bp"), "// Somebody's own.").unwrap();
        assert!(Out::claim(unmarked.path()).is_err());
        assert!(Out::claim(&unmarked.path().join("Android.bp")).is_err());
    }

    #[test]
    fn a_link_stays_a_link() {
        let tree = tempfile::tempdir().unwrap();
        let (link, real) = (tree.path().join("link"), tree.path().join("real"));
        fs::create_dir(&real).unwrap();
        std::os::unix::fs::symlink("real", &link).unwrap();
        Out::claim(&link).unwrap().replace(|new| fill(new, "svcmgr")).unwrap();
        assert!(link.is_symlink() && real.join("svcmgr").exists());
    }
}
