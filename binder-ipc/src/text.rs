//! Showing a peer's text without letting it act on a terminal or forge a log line.

use std::fmt::{self, Write};

/// Displays text with control, invisible and direction-changing characters as Rust escapes.
#[derive(Clone, Copy, Debug)]
pub struct Escaped<'a> {
    text: &'a str,
    layout: Layout,
}

#[derive(Clone, Copy, Debug)]
enum Layout {
    Word,
    Line,
    Lines,
}

impl<'a> Escaped<'a> {
    /// For a `key=value` field: white space and backslashes are escaped too.
    pub fn word(text: &'a str) -> Self {
        Escaped { text, layout: Layout::Word }
    }

    pub fn line(text: &'a str) -> Self {
        Escaped { text, layout: Layout::Line }
    }

    /// Keeps newlines and tabs.
    pub fn lines(text: &'a str) -> Self {
        Escaped { text, layout: Layout::Lines }
    }
}

fn is_unsafe(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}')
        || matches!(c, '\u{2060}'..='\u{2069}' | '\u{feff}')
}

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.chars().try_for_each(|c| match (self.layout, c) {
            (Layout::Lines, '\n' | '\t') => f.write_char(c),
            (Layout::Word, '\\') => f.write_str("\\\\"),
            _ if is_unsafe(c) => write!(f, "{}", c.escape_default()),
            (Layout::Word, _) if c.is_whitespace() => write!(f, "{}", c.escape_unicode()),
            _ => f.write_char(c),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_layout_keeps_only_its_own_separators() {
        let text = "é a\n\x1b[2J\u{202e}";
        assert_eq!(Escaped::word(text).to_string(), r"é\u{20}a\n\u{1b}[2J\u{202e}");
        assert_eq!(Escaped::line(text).to_string(), r"é a\n\u{1b}[2J\u{202e}");
        assert_eq!(Escaped::lines(text).to_string(), "é a\n\\u{1b}[2J\\u{202e}");
    }
}
