//! A decoded value, for people and as JSON.

use crate::terminal::words::{counted, hex};
use anyhow::{anyhow, Result};
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::json;

/// A record or a list that fits in this stays on one line.
const SHORT: usize = 72;

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// A null, a number, a boolean or a string.
    Plain(serde_json::Value),
    /// An enumerator, or a number that JSON lacks.
    Word(String),
    Bytes(Vec<u8>),
    List(Vec<Value>),
    /// In the order of the file.
    Record(Vec<(String, Value)>),
    /// The name of a type, and the bytes from where it begins.
    Undecoded(String, Vec<u8>),
}

impl Value {
    pub const NULL: Value = Value::Plain(serde_json::Value::Null);

    pub fn plain(value: impl Into<serde_json::Value>) -> Value {
        Value::Plain(value.into())
    }

    pub fn entry(key: &str, value: Value) -> Value {
        Value::Record(vec![(key.into(), value)])
    }

    /// Through its shortest text, so that a float's 0.1 does not come out as 0.10000000149.
    pub fn real(number: impl ToString) -> Value {
        let text = number.to_string();
        match text.parse::<f64>() {
            Ok(number) if number.is_finite() => Value::plain(number),
            _ => Value::Word(text),
        }
    }

    /// Bytes as they are printed, or their digits alone. None for a word that looks like neither.
    pub fn parse_bytes(word: &str) -> Option<Result<Value>> {
        let printed =
            word.strip_prefix('<').and_then(|it| it.strip_suffix('>')?.split_once(" bytes:"));
        let digits = printed.map_or(word.strip_prefix("0x").unwrap_or(word), |it| it.1.trim());
        let digits = digits.chars().map(|c| c.to_digit(16)).collect::<Option<Vec<_>>>()?;
        let bytes =
            Vec::from_iter(digits.chunks_exact(2).map(|pair| (16 * pair[0] + pair[1]) as u8));
        Some(match printed {
            _ if digits.len() % 2 == 1 => {
                Err(anyhow!("{word} does not have two digits for each byte"))
            }
            Some((count, _)) if count.parse() != Ok(bytes.len()) => {
                Err(anyhow!("{word} has {}, not {count}", counted(bytes.len() as u64, "byte")))
            }
            _ => Ok(Value::Bytes(bytes)),
        })
    }

    pub fn lines(&self) -> Vec<String> {
        let (brackets, entries) = match self {
            Value::Plain(value) => return vec![value.to_string()],
            Value::Word(word) => return vec![word.clone()],
            Value::Bytes(bytes) => return vec![format!("<{} bytes: {}>", bytes.len(), hex(bytes))],
            Value::Undecoded(name, bytes) => {
                return vec![format!("<{name}, not decoded: {}>", hex(bytes))]
            }
            Value::List(items) => (["[", "]"], Vec::from_iter(items.iter().map(Value::lines))),
            Value::Record(fields) => (
                ["{", "}"],
                fields.iter().map(|(key, value)| value.labelled(&format!("{key}: "))).collect(),
            ),
        };
        let [open, close] = brackets;
        let length: usize = entries.iter().flatten().map(|line| line.len() + 2).sum();
        if length <= SHORT && entries.iter().all(|lines| lines.len() == 1) {
            return vec![format!("{open}{}{close}", entries.concat().join(", "))];
        }
        let indented = entries.into_iter().flatten().map(|line| format!("  {line}"));
        [open.to_owned()].into_iter().chain(indented).chain([close.to_owned()]).collect()
    }

    pub fn on_one_line(&self) -> String {
        let joined = |entries: Vec<String>| entries.join(", ");
        match self {
            Value::List(items) => {
                format!("[{}]", joined(items.iter().map(Value::on_one_line).collect()))
            }
            Value::Record(fields) => {
                format!(
                    "{{{}}}",
                    joined(
                        fields
                            .iter()
                            .map(|(key, it)| format!("{key}: {}", it.on_one_line()))
                            .collect()
                    )
                )
            }
            single => single.lines().concat(),
        }
    }

    pub fn as_text(&self) -> Option<&str> {
        match self {
            Value::Plain(value) => value.as_str(),
            _ => None,
        }
    }

    pub fn labelled(&self, label: &str) -> Vec<String> {
        let mut lines = self.lines();
        lines[0].insert_str(0, label);
        lines
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Value::Plain(value) => value.serialize(serializer),
            Value::Word(word) => word.serialize(serializer),
            Value::Bytes(bytes) => serializer.collect_seq(bytes.iter().map(|&byte| byte as i8)),
            Value::List(items) => items.serialize(serializer),
            Value::Undecoded(name, bytes) => {
                json!({ "undecoded": name, "hex": hex(bytes) }).serialize(serializer)
            }
            Value::Record(fields) => {
                let mut map = serializer.serialize_map(Some(fields.len()))?;
                for (key, value) in fields {
                    map.serialize_entry(key, value)?;
                }
                map.end()
            }
        }
    }
}
