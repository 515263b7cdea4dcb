//! Which of an image's files are worth unpacking.

use std::path::Path;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Contents {
    /// Properties, rc files, manifests, the policy, and libbinder.
    #[default]
    Configuration,
    /// Those, all else that native programs use, and the jars.
    Programs,
}

/// Directories that only ART, apps or hardware use. Under `etc` and `lib` the names mean other things.
const UNUSED_DIRECTORIES: [&str; 14] = [
    "app",
    "priv-app",
    "oat",
    "overlay",
    "preload",
    "fonts",
    "media",
    "tts",
    "srec",
    "hyphen-data",
    "firmware",
    "firmware_mnt",
    "lost+found",
    "modules",
];
const UNUSED_ENDINGS: [&str; 6] = ["apk", "odex", "vdex", "art", "oat", "ko"];

impl Contents {
    /// `path` is within a partition or an APEX.
    pub fn enters(self, directory: &Path) -> bool {
        let names = directory.iter().filter_map(|name| name.to_str());
        let mut outside_etc = names.take_while(|name| !["etc", "bin"].contains(name));
        !outside_etc.any(|name| UNUSED_DIRECTORIES.contains(&name))
    }

    /// Links and directories are always kept, since paths go through them.
    pub fn keeps(self, file: &Path) -> bool {
        let text = |part: Option<&'_ std::ffi::OsStr>| {
            part.unwrap_or_default().to_string_lossy().into_owned()
        };
        let name = text(file.file_name());
        let ending = text(file.extension());
        let directory = file.parent().unwrap_or(Path::new(""));
        if !self.enters(directory) || UNUSED_ENDINGS.contains(&ending.as_str()) {
            return false;
        }
        let is_under = |name: &str| directory.iter().any(|it| it == name);
        self == Contents::Programs
            || ["init", "selinux", "vintf"].into_iter().any(is_under)
            || directory.ends_with("apex")
            || ["prop", "default"].contains(&ending.as_str())
            || ending.ends_with("rc")
            || name.ends_with("_contexts")
            || ["manifest", "apex_", "compatibility_matrix"].iter().any(|it| name.starts_with(it))
            || ["sepolicy", "libbinder.so", "recovery"].contains(&name.as_str())
    }
}
