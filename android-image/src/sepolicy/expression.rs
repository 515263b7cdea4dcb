//! CIL's syntax: words in nested brackets.

use std::ops::Range;

const MAX_DEPTH: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Expression<'a> {
    Word(&'a str),
    List(Vec<Expression<'a>>),
}

/// One outermost bracket.
#[derive(Debug)]
pub struct Statement<'a> {
    pub items: Vec<Expression<'a>>,
    pub line: u32,
    /// Where it is in the text, brackets included.
    #[cfg_attr(target_os = "android", allow(dead_code))]
    pub span: Range<usize>,
    /// The line and the file that it was compiled from, if a mark before it says so.
    pub origin: Option<(&'a str, &'a str)>,
}

/// Hands each statement to `take`. A fault is a line and its cause.
pub fn parse<'a>(
    text: &'a str,
    mut take: impl FnMut(Statement<'a>),
) -> Result<(), (u32, &'static str)> {
    let mut open: Vec<Vec<Expression>> = Vec::new();
    let mut origin = None;
    let mut first_line = 1;
    let mut start = 0;
    let offset_of = |token: &str| token.as_ptr() as usize - text.as_ptr() as usize;
    for (line, text) in (1..).zip(text.lines()) {
        if let Some(mark) = text.strip_prefix(";;* ") {
            origin = mark.strip_prefix("lmx ").and_then(|place| place.split_once(' '));
        }
        let mut rest = text.trim_ascii_start();
        while !rest.is_empty() && !rest.starts_with(';') {
            let token = first_token(rest);
            rest = rest[token.len()..].trim_ascii_start();
            let finished = match token {
                "(" if open.len() == MAX_DEPTH => return Err((line, "brackets nest too deeply")),
                "(" => {
                    if open.is_empty() {
                        first_line = line;
                        start = offset_of(token);
                    }
                    open.push(Vec::new());
                    continue;
                }
                ")" => Expression::List(open.pop().ok_or((line, "a ) closes nothing"))?),
                word => Expression::Word(word),
            };
            match (open.last_mut(), finished) {
                (Some(list), item) => list.push(item),
                (None, Expression::List(items)) => {
                    let span = start..offset_of(token) + 1;
                    take(Statement { items, line: first_line, span, origin })
                }
                (None, Expression::Word(_)) => return Err((line, "this is not CIL")),
            }
        }
    }
    match open.is_empty() {
        true => Ok(()),
        false => Err((first_line, "a ( is never closed")),
    }
}

/// Puts spaces in place of these statements, so that lines keep their numbers.
#[cfg(not(target_os = "android"))]
pub fn blank(text: &mut String, spans: &[Range<usize>]) {
    let mut bytes = std::mem::take(text).into_bytes();
    for span in spans {
        bytes[span.clone()].iter_mut().filter(|byte| **byte != b'\n').for_each(|byte| *byte = b' ');
    }
    *text = String::from_utf8_lossy(&bytes).into_owned();
}

fn first_token(text: &str) -> &str {
    let ends_word = |byte: u8| byte.is_ascii_whitespace() || matches!(byte, b'(' | b')' | b';');
    let length = match text.as_bytes()[0] {
        b'(' | b')' => Some(1),
        b'"' => text[1..].find('"').map(|end| end + 2),
        _ => text.bytes().position(ends_word),
    };
    &text[..length.unwrap_or(text.len())]
}
