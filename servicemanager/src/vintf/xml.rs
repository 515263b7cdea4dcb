//! An XML file as a small tree that remembers line numbers.

use crate::text_file::{self, FileError};
use std::path::Path;
use xml::common::Position;
use xml::reader::{ErrorKind, ParserConfig, XmlEvent};
use xml::Encoding;

const MAX_DEPTH: usize = 32;

#[derive(Debug, Default)]
pub struct Element {
    pub name: String,
    pub line: u32,
    attributes: Vec<(String, String)>,
    children: Vec<Element>,
    text: String,
}

impl Element {
    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| key == name).map(|(_, value)| value.trim())
    }

    pub fn children<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Element> {
        self.children.iter().filter(move |child| child.name == name)
    }

    pub fn text(&self) -> &str {
        self.text.trim()
    }
}

/// Returns the root element, which must be called `root`.
pub fn parse(path: &Path, bytes: &[u8], root: &str) -> Result<Element, FileError> {
    let text = text_file::decode(path, bytes)?;
    // The stock parser allows any text before the first tag, and a Cuttlefish manifest has some.
    let body = &text[text.find('<').unwrap_or(0)..];
    let first_line = text[..text.len() - body.len()].matches('\n').count() as u32 + 1;
    let config =
        ParserConfig::new().cdata_to_characters(true).override_encoding(Some(Encoding::Utf8));
    let mut reader =
        config.ignore_invalid_encoding_declarations(true).create_reader(body.as_bytes());
    let mut open = vec![Element::default()];
    loop {
        let event = reader.next().map_err(|error| {
            let line = first_line + error.position().row as u32;
            match error.kind() {
                ErrorKind::Syntax(message) => FileError::at(path, line, message),
                _ => FileError::at(path, line, &error),
            }
        })?;
        let line = first_line + reader.position().row as u32;
        match event {
            XmlEvent::StartElement { .. } if open.len() > MAX_DEPTH => {
                return Err(FileError::at(path, line, "elements are nested too deeply"))
            }
            XmlEvent::StartElement { name, attributes, .. } => {
                let attributes = attributes.into_iter().map(|a| (a.name.local_name, a.value));
                let (name, attributes) = (name.local_name, attributes.collect());
                open.push(Element { name, line, attributes, ..Element::default() });
            }
            XmlEvent::Characters(text) => open.last_mut().into_iter().for_each(|e| e.text += &text),
            XmlEvent::EndElement { .. } => {
                if let (Some(closed), Some(parent)) = (open.pop(), open.last_mut()) {
                    parent.children.push(closed);
                }
            }
            XmlEvent::EndDocument => break,
            _ => {}
        }
    }
    let mut roots = open.into_iter().flat_map(|document| document.children);
    match (roots.next(), roots.next()) {
        (Some(element), None) if element.name == root => Ok(element),
        (first, second) => {
            let line = second.or(first).map_or(1, |element| element.line);
            Err(FileError::at(path, line, format!("the file must hold one <{root}> element")))
        }
    }
}
