//! The SELinux type of each program, from `file_contexts`.

use android_image::sepolicy::type_of;
use android_image::{read_text, Image};
use regex_lite::Regex;
use std::cell::OnceCell;

const SPECIAL: [char; 11] = ['.', '^', '$', '?', '*', '+', '|', '[', '(', '{', '\\'];

#[derive(Debug)]
struct Line {
    pattern: String,
    compiled: OnceCell<Option<Regex>>,
    kind: String,
}

impl Line {
    fn is_literal(&self) -> bool {
        !self.pattern.replace("\\.", "").contains(SPECIAL)
    }

    fn matches(&self, path: &str) -> bool {
        // Compiling is the slow part, and the plain ends of a pattern rule most of them out.
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-/".contains(c);
        let ending = &self.pattern[self.pattern.trim_end_matches(is_plain).len()..];
        let is_certain = !self.pattern.contains(&format!("|{ending}"))
            && !self.pattern.contains(&format!("\\{ending}"));
        if is_certain && !path.ends_with(ending) {
            return false;
        }
        let compiled =
            self.compiled.get_or_init(|| Regex::new(&format!("^(?:{})$", self.pattern)).ok());
        compiled.as_ref().is_some_and(|pattern| pattern.is_match(path))
    }
}

/// Only the lines that give an `_exec` type, in the order in which they win.
#[derive(Debug)]
pub struct ProgramTypes(Vec<Line>);

impl ProgramTypes {
    pub fn read(image: &Image) -> ProgramTypes {
        let mut lines = Vec::new();
        for (partition, _) in image.partitions() {
            let prefix = if partition == "system" { "plat" } else { partition };
            let file = image.path(format!("{partition}/etc/selinux/{prefix}_file_contexts"));
            lines.extend(read_text(&file).unwrap_or_default().lines().filter_map(parse));
        }
        lines.reverse();
        lines.sort_by_cached_key(|line| !line.is_literal());
        ProgramTypes(lines)
    }

    pub fn of(&self, program: &str) -> Option<&str> {
        self.0.iter().find(|line| line.matches(program)).map(|line| line.kind.as_str())
    }
}

fn parse(line: &str) -> Option<Line> {
    let mut fields = line.split_whitespace();
    let pattern = fields.next().filter(|pattern| pattern.starts_with('/'))?;
    let kind = fields.find_map(type_of).filter(|kind| kind.ends_with("_exec"))?;
    Some(Line { pattern: pattern.into(), compiled: OnceCell::new(), kind: kind.into() })
}
