//! The SELinux label of each program, from `file_contexts`.

use crate::sepolicy::type_of;
use crate::text_file::may_exist;
use crate::{read_text, FileError, Image};
use regex_lite::Regex;
use std::cell::OnceCell;
use std::collections::HashMap;
use std::path::Path;

const SPECIAL: [char; 11] = ['.', '^', '$', '?', '*', '+', '|', '[', '(', '{', '\\'];

#[derive(Debug)]
struct Pattern {
    text: String,
    /// Text that every path which matches must hold. Compiling is slow, and this rules most out.
    required: String,
    compiled: OnceCell<Option<Regex>>,
    context: String,
}

impl Pattern {
    fn matches(&self, path: &str) -> bool {
        let compile = || Regex::new(&format!("^(?:{})$", self.text)).ok();
        path.contains(&self.required)
            && self.compiled.get_or_init(compile).as_ref().is_some_and(|it| it.is_match(path))
    }
}

/// The longest run of plain characters that is outside every group, and that nothing makes optional.
fn required_text(pattern: &str) -> String {
    let mut runs = vec![String::new()];
    let mut depth = 0u32;
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        let run = runs.len() - 1;
        let plain = match character {
            '\\' => characters.next().filter(char::is_ascii_punctuation),
            character => Some(character).filter(|it| !SPECIAL.contains(it) && !")]}".contains(*it)),
        };
        match (plain, character) {
            (Some(plain), _) if depth == 0 => {
                runs[run].push(plain);
                continue;
            }
            (None, '|') if depth == 0 => return String::new(),
            (None, '(' | '[' | '{') => depth += 1,
            (None, ')' | ']' | '}') => depth = depth.saturating_sub(1),
            _ => {}
        }
        if "?*{".contains(character) {
            runs[run].pop();
        }
        runs.push(String::new());
    }
    runs.into_iter().max_by_key(String::len).unwrap_or_default()
}

/// As in libselinux, a plain path wins over any pattern, and a later line over an earlier one.
#[derive(Debug, Default)]
pub struct FileLabels {
    paths: HashMap<String, String>,
    patterns: Vec<Pattern>,
    /// The partitions whose files were read.
    pub partitions: Vec<&'static str>,
    pub unread: Vec<FileError>,
}

impl FileLabels {
    pub fn read(image: &Image) -> FileLabels {
        let mut labels = FileLabels::default();
        for partition in ["system", "system_ext", "product", "vendor", "odm"] {
            let prefix = if partition == "system" { "plat" } else { partition };
            let name = format!("{prefix}_file_contexts");
            let places = [format!("{partition}/etc/selinux/{name}"), name].map(|it| image.path(it));
            if let Some(file) = places.iter().find(|file| may_exist(file)) {
                let is_read = labels.add_file(file);
                labels.partitions.extend(is_read.then_some(partition));
            }
        }
        for file in image.additions(|name| name.ends_with("file_contexts")) {
            labels.add_file(&file);
        }
        labels
    }

    /// Says whether it could be read.
    fn add_file(&mut self, file: &Path) -> bool {
        match read_text(file) {
            Ok(text) => text.lines().for_each(|line| _ = self.add(line)),
            Err(fault) => {
                self.unread.push(fault);
                return false;
            }
        }
        true
    }

    fn add(&mut self, line: &str) -> Option<()> {
        let (pattern, context) = match line.split_whitespace().collect::<Vec<_>>()[..] {
            [pattern, "--", context, ..] => (pattern, context),
            [pattern, context, ..] if !pattern.starts_with('#') => (pattern, context),
            _ => return None,
        };
        let context = type_of(context).map(|_| context.to_owned())?;
        if pattern.replace("\\.", "").contains(SPECIAL) {
            let required = required_text(pattern);
            self.patterns.push(Pattern {
                text: pattern.into(),
                required,
                compiled: OnceCell::new(),
                context,
            });
        } else {
            self.paths.insert(pattern.replace("\\.", "."), context);
        }
        Some(())
    }

    /// The whole context.
    pub fn of(&self, path: &str) -> Option<&str> {
        let by_pattern = || self.patterns.iter().rfind(|it| it.matches(path)).map(|it| &it.context);
        self.paths.get(path).or_else(by_pattern).map(String::as_str)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), cases: 4000, ..Default::default() })]
        #[test]
        fn the_short_cut_rules_out_no_match(
            pattern in r"([ab]|\\\.|\.|\(a\|b\)|\[ab\]|\||a\?|b\*|\(ab\)\?|a\{0,1\}|b\+){1,5}",
            path in "[ab.]{0,4}",
        ) {
            let is_match = Regex::new(&format!("^(?:{pattern})$")).unwrap().is_match(&path);
            prop_assert!(!is_match || path.contains(&required_text(&pattern)));
        }
    }
}
