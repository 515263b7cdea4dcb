//! An XML file as a small tree that remembers line numbers.
//!
//! libvintf reads manifests with tinyxml2, which takes much that XML forbids, and shipped phones
//! rely on that. Every XML crate is stricter, so this reads what tinyxml2 reads.

use crate::{text_file, FileError};
use std::path::Path;

/// tinyxml2's own limit.
const MAX_DEPTH: usize = 500;
/// Each is compared with those before it.
const MAX_ATTRIBUTES: usize = 1000;

#[derive(Debug, Default)]
pub struct Element {
    pub name: String,
    pub line: u32,
    attributes: Vec<(String, String)>,
    children: Vec<Element>,
    /// The text that comes before any other content but comments.
    text: Option<String>,
}

impl Element {
    pub fn attribute(&self, name: &str) -> Option<&str> {
        let (_, value) = self.attributes.iter().find(|(key, _)| key == name)?;
        Some(value.trim())
    }

    pub fn children<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Element> {
        self.children.iter().filter(move |child| child.name == name)
    }

    pub fn text(&self) -> &str {
        self.text.as_deref().unwrap_or_default().trim()
    }

    /// libvintf trims nothing.
    pub fn is_padded(&self) -> bool {
        !self.text().is_empty() && self.text.as_deref() != Some(self.text())
    }
}

/// As [`parse`], for a file that is not read yet.
pub fn read(path: &Path, root: &str) -> Result<Element, FileError> {
    parse(path, &text_file::read(path)?, root)
}

/// Returns the first element, which must be called `root`.
pub fn parse(path: &Path, bytes: &[u8], root: &str) -> Result<Element, FileError> {
    let text = text_file::decode(bytes);
    // To tinyxml2 the file is a C string.
    let before_nul = text.split('\0').next().unwrap_or_default();
    let mut parser = Parser { path, rest: before_nul, line: 1 };
    let document = parser.document().map_err(|error| match before_nul.len() < text.len() {
        true => FileError { message: text_file::NUL_BYTE.into(), ..error },
        false => error,
    })?;
    match document.children.into_iter().next() {
        Some(element) if element.name == root => Ok(element),
        other => {
            let line = other.map_or(1, |element| element.line);
            Err(FileError::at(path, line, format!("the file must hold one <{root}> element")))
        }
    }
}

enum Node {
    Text(String),
    Comment,
    /// `<?…?>` or `<!…>`.
    Directive,
    Open(Element),
    Empty(Element),
    Close(Element),
}

struct Parser<'a> {
    path: &'a Path,
    rest: &'a str,
    line: u32,
}

impl<'a> Parser<'a> {
    fn document(&mut self) -> Result<Element, FileError> {
        let mut current = Element::default();
        let mut parents = Vec::new();
        while let Some(node) = self.node()? {
            let text = match node {
                Node::Comment => continue,
                Node::Text(text) => text,
                Node::Directive => String::new(),
                Node::Empty(child) => {
                    current.children.push(child);
                    String::new()
                }
                Node::Open(_) if parents.len() >= MAX_DEPTH => {
                    return Err(self.fault("elements are nested too deeply"))
                }
                Node::Open(child) => {
                    parents.push(std::mem::replace(&mut current, child));
                    continue;
                }
                Node::Close(tag) => {
                    // One too many ends the document.
                    let Some(parent) = parents.pop() else { break };
                    let child = std::mem::replace(&mut current, parent);
                    if child.name != tag.name {
                        let Element { name, line, .. } = child;
                        let message = format!("</{}> closes the <{name}> of line {line}", tag.name);
                        return Err(FileError::at(self.path, tag.line, message));
                    }
                    current.children.push(child);
                    String::new()
                }
            };
            current.text.get_or_insert(text);
        }
        if parents.is_empty() {
            return Ok(current);
        }
        Err(FileError::at(self.path, current.line, format!("<{}> is never closed", current.name)))
    }

    fn node(&mut self) -> Result<Option<Node>, FileError> {
        let before_space = self.rest;
        self.skip_space();
        let space = &before_space[..before_space.len() - self.rest.len()];
        let node = if self.rest.is_empty() {
            return Ok(None);
        } else if self.accept("<?") {
            self.until("?>", "the declaration that begins with <? is never closed")?;
            Node::Directive
        } else if self.accept("<!--") {
            self.until("-->", "the comment is never closed")?;
            Node::Comment
        } else if self.accept("<![CDATA[") {
            Node::Text(self.until("]]>", "the CDATA is never closed")?.into())
        } else if self.accept("<!") {
            self.until(">", "the declaration that begins with <! is never closed")?;
            Node::Directive
        } else if self.accept("<") {
            self.tag()?
        } else {
            let length = self
                .rest
                .find('<')
                .ok_or_else(|| self.fault("there is text after the last tag"))?;
            Node::Text(space.to_owned() + &expand_references(self.take(length)))
        };
        Ok(Some(node))
    }

    fn tag(&mut self) -> Result<Node, FileError> {
        let line = self.line;
        self.skip_space();
        let is_closing = self.accept("/");
        let name = self
            .name()
            .ok_or_else(|| self.fault("this < begins no tag; if it is text, write it as &lt;"))?;
        let mut element = Element { name: name.into(), line, ..Element::default() };
        loop {
            self.skip_space();
            if self.accept("/>") {
                return Ok(Node::Empty(element));
            }
            if self.accept(">") {
                return Ok(if is_closing { Node::Close(element) } else { Node::Open(element) });
            }
            self.attribute(&mut element)?;
        }
    }

    fn attribute(&mut self, element: &mut Element) -> Result<(), FileError> {
        let unfinished = || {
            format!(
                "the tag <{}> is not closed, or has something in it that is no attribute",
                element.name
            )
        };
        let name = self.name().ok_or_else(|| self.fault(unfinished()))?;
        self.skip_space();
        let has_value = self.accept("=");
        self.skip_space();
        let quote = ["\"", "'"].into_iter().find(|quote| has_value && self.accept(quote));
        let quote = quote
            .ok_or_else(|| self.fault(format!("the attribute {name} needs a value in quotes")))?;
        let value = self.until(quote, "the quote is never closed")?;
        if element.attribute(name).is_some() {
            return Err(self.fault(format!("{name} is given twice")));
        }
        if element.attributes.len() >= MAX_ATTRIBUTES {
            return Err(self.fault("the tag has more than 1000 attributes"));
        }
        element.attributes.push((name.into(), expand_references(value)));
        Ok(())
    }

    fn name(&mut self) -> Option<&'a str> {
        let can_start = |c: char| !c.is_ascii() || c.is_ascii_alphabetic() || c == ':' || c == '_';
        let can_follow = |c: char| can_start(c) || c.is_ascii_digit() || c == '.' || c == '-';
        let length = self.rest.len() - self.rest.trim_start_matches(can_follow).len();
        self.rest.starts_with(can_start).then(|| self.take(length))
    }

    fn fault(&self, message: impl std::fmt::Display) -> FileError {
        FileError::at(self.path, self.line, message)
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.line += taken.matches('\n').count() as u32;
        self.rest = rest;
        taken
    }

    fn accept(&mut self, token: &str) -> bool {
        let is_next = self.rest.starts_with(token);
        if is_next {
            self.take(token.len());
        }
        is_next
    }

    fn skip_space(&mut self) {
        let after_space = self.rest.trim_start_matches(text_file::is_space);
        self.take(self.rest.len() - after_space.len());
    }

    fn until(&mut self, end: &str, fault: &str) -> Result<&'a str, FileError> {
        let length = self.rest.find(end).ok_or_else(|| self.fault(fault))?;
        let body = self.take(length);
        self.accept(end);
        Ok(body)
    }
}

/// An `&` that begins no reference stands for itself.
fn expand_references(text: &str) -> String {
    let mut pieces = text.split('&');
    let mut expanded = String::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let reference =
            piece.split_once(';').and_then(|(name, rest)| Some((character(name)?, rest)));
        let (first, rest) = reference.unwrap_or(('&', piece));
        expanded.push(first);
        expanded.push_str(rest);
    }
    expanded
}

fn character(reference: &str) -> Option<char> {
    let number = |digits, radix| char::from_u32(u32::from_str_radix(digits, radix).ok()?);
    match reference {
        "amp" => Some('&'),
        "lt" => Some('<'),
        "gt" => Some('>'),
        "quot" => Some('"'),
        "apos" => Some('\''),
        _ => match reference.strip_prefix("#x") {
            Some(digits) => number(digits, 16),
            None => number(reference.strip_prefix('#')?, 10),
        },
    }
}
