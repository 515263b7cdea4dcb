//! A file as words, literals and punctuation.

use super::tree::{Literal, MAX_NAME};

/// Of brackets and unary operators. It bounds the parser's stack.
const MAX_DEPTH: usize = 32;

#[derive(Debug, PartialEq, Eq)]
pub struct SyntaxError {
    pub line: usize,
    pub message: String,
}

pub type Parsed<T> = Result<T, SyntaxError>;

#[derive(Debug)]
pub struct Tokens<'a> {
    text: &'a str,
    /// Never begins with space or a whole comment.
    rest: &'a str,
    depth: usize,
}

fn is_word_part(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

/// What follows the comment that `text` begins with, if it does.
fn after_comment(text: &str) -> Option<&str> {
    if let Some(comment) = text.strip_prefix("//") {
        return Some(comment.split_once('\n').map_or("", |(_, after)| after));
    }
    let (_, after) = text.strip_prefix("/*")?.split_once("*/")?;
    Some(after)
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str) -> Tokens<'a> {
        let mut tokens = Tokens { text, rest: text.trim_start_matches('\u{feff}'), depth: 0 };
        tokens.advance(0);
        tokens
    }

    fn advance(&mut self, length: usize) {
        self.rest = self.rest[length..].trim_start();
        while let Some(after) = after_comment(self.rest) {
            self.rest = after.trim_start();
        }
    }

    pub fn error(&self, message: impl Into<String>) -> SyntaxError {
        let read = &self.text[..self.text.len() - self.rest.len()];
        SyntaxError { line: read.matches('\n').count() + 1, message: message.into() }
    }

    pub fn expected(&self, what: &str) -> SyntaxError {
        let found: String = self.rest.chars().take_while(|c| !c.is_whitespace()).take(24).collect();
        match found.is_empty() {
            true => self.error(format!("expected {what}, but the file ends")),
            false => self.error(format!("expected {what}, but found `{found}`")),
        }
    }

    pub fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.depth == MAX_DEPTH {
            return Err(self.error(format!("it is nested more than {MAX_DEPTH} deep")));
        }
        self.depth += 1;
        let parsed = parse(self);
        self.depth -= 1;
        parsed
    }

    pub fn is_at_end(&self) -> bool {
        self.rest.is_empty()
    }

    pub fn is_at(&self, symbol: &str) -> bool {
        self.rest.starts_with(symbol)
    }

    pub fn take(&mut self, symbol: &str) -> bool {
        let is_there = self.is_at(symbol);
        if is_there {
            self.advance(symbol.len());
        }
        is_there
    }

    pub fn expect(&mut self, symbol: &str) -> Parsed<()> {
        if !self.take(symbol) {
            return Err(self.expected(&format!("`{symbol}`")));
        }
        Ok(())
    }

    /// Empty if something else comes next.
    pub fn peek_word(&self) -> &'a str {
        let length = self.rest.find(|c| !is_word_part(c)).unwrap_or(self.rest.len());
        let is_number = self.rest.starts_with(|c: char| c.is_ascii_digit());
        &self.rest[..if is_number { 0 } else { length }]
    }

    pub fn take_word(&mut self, word: &str) -> bool {
        self.peek_word() == word && self.take(word)
    }

    pub fn identifier(&mut self) -> Parsed<String> {
        let word = self.peek_word();
        if word.is_empty() {
            return Err(self.expected("a name"));
        }
        self.advance(word.len());
        Ok(word.into())
    }

    pub fn dotted_name(&mut self) -> Parsed<String> {
        let mut name = self.identifier()?;
        while self.take(".") {
            name.push('.');
            name += &self.identifier()?;
        }
        if name.len() > MAX_NAME {
            return Err(self.error(format!("a name has more than {MAX_NAME} characters")));
        }
        Ok(name)
    }

    /// Items between commas, up to `end`. The last may have a comma too.
    pub fn list<T>(
        &mut self,
        end: &str,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let mut items = Vec::new();
        while !self.take(end) {
            items.push(self.nested(&mut item)?);
            if !self.take(",") && !self.is_at(end) {
                return Err(self.expected(&format!("`,` or `{end}`")));
            }
        }
        Ok(items)
    }

    pub fn literal(&mut self) -> Parsed<Literal> {
        if self.is_at("\"") {
            return self.quoted('"').map(Literal::Text);
        }
        if self.is_at("'") {
            return match Vec::from_iter(self.quoted('\'')?.encode_utf16())[..] {
                [unit] => Ok(Literal::Char(unit)),
                _ => Err(self.error("a char holds one UTF-16 unit")),
            };
        }
        let word = self.number_word();
        let literal = number(&word.replace('_', "")).ok_or_else(|| self.expected("a value"))?;
        self.advance(word.len());
        Ok(literal)
    }

    fn number_word(&self) -> &'a str {
        let is_hex = self.is_at("0x") || self.is_at("0X");
        let mut previous = ' ';
        let ends = |c: char| {
            let is_exponents_sign = !is_hex && "+-".contains(c) && "eE".contains(previous);
            previous = c;
            !(is_word_part(c) || c == '.' || is_exponents_sign)
        };
        &self.rest[..self.rest.find(ends).unwrap_or(self.rest.len())]
    }

    fn quoted(&mut self, quote: char) -> Parsed<String> {
        let mut text = String::new();
        let mut chars = self.rest[1..].chars();
        loop {
            match chars.next() {
                Some(c) if c == quote => break,
                Some('\\') => text.extend(chars.next().map(unescaped)),
                Some(c) => text.push(c),
                None => return Err(self.error("the quotation has no end")),
            }
        }
        self.advance(self.rest.len() - chars.as_str().len());
        Ok(text)
    }
}

fn unescaped(c: char) -> char {
    match c {
        'n' => '\n',
        't' => '\t',
        'r' => '\r',
        '0' => '\0',
        other => other,
    }
}

/// A hexadecimal number gives the bits of the narrowest type that has room for them.
fn number(word: &str) -> Option<Literal> {
    if !word.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
        return None;
    }
    let word = word.to_ascii_lowercase().replace('_', "");
    let (digits, radix) = word.strip_prefix("0x").map_or((&*word, 10), |digits| (digits, 16));
    if let Some(digits) = digits.strip_suffix("u8") {
        return Some(Literal::Int((u8::from_str_radix(digits, radix).ok()? as i8).into()));
    }
    if let Some(digits) = digits.strip_suffix("u32") {
        return Some(Literal::Int(u32::from_str_radix(digits, radix).ok()? as i32));
    }
    if let Some(digits) = digits.strip_suffix("u64").or(digits.strip_suffix('l')) {
        return Some(Literal::Long(u64::from_str_radix(digits, radix).ok()? as i64));
    }
    let largest_int = if radix == 16 { u32::MAX } else { i32::MAX as u32 };
    match u64::from_str_radix(digits, radix) {
        Ok(value) if value <= largest_int.into() => Some(Literal::Int(value as i32)),
        Ok(value) => Some(Literal::Long(value as i64)),
        Err(_) => word.trim_end_matches('f').parse().ok().map(Literal::Float),
    }
}
