//! The typed values of `call`: from words to a parcel, and from a reply to JSON.

use crate::terminal::words::hex;
use anyhow::{anyhow, bail, Context, Result};
use binder_ipc::dialect::Dialect;
use binder_ipc::{Object, Parcel, Reader};
use nix::sys::memfd::{memfd_create, MFdFlags};
use serde_json::{json, Value};
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::Seek;
use std::os::fd::AsRawFd;
use std::str::FromStr;

#[derive(Debug)]
pub enum Argument {
    Bytes(Parcel),
    NullBinder,
    File(File),
    Descriptor(i32),
}

impl Argument {
    pub fn write(&self, dialect: Dialect, parcel: &mut Parcel) {
        match self {
            Argument::Bytes(bytes) => parcel.raw(bytes.data()),
            Argument::NullBinder => dialect.write_binder(parcel, Object::Null),
            Argument::File(file) => parcel.object(Object::Fd(file.as_raw_fd())),
            Argument::Descriptor(fd) => parcel.object(Object::Fd(*fd)),
        };
    }
}

const WITH_OPERAND: [&str; 9] = ["i32", "i64", "f", "d", "s16", "bool", "fd", "afd", "nfd"];
/// No real argument can hold this.
const SHIELD: &str = "\0";

/// In a `call`, marks each negative number and each word after `s16`, so that it is not taken for
/// an option.
pub fn shield_strings(mut words: Vec<OsString>) -> Vec<OsString> {
    const OPTIONS_WITH_VALUE: [&str; 7] =
        ["-d", "--device", "--android", "-t", "--timeout", "--reply", "--aidl"];
    let is_call_by_number = |operands: &[OsString]| match operands {
        [command, _name, code] => command == "call" && integer(&code.to_string_lossy(), 32).is_ok(),
        _ => false,
    };
    let mut operands = Vec::new();
    let mut at = 1;
    while at < words.len() && words[at] != "--" {
        let word = words[at].to_string_lossy().into_owned();
        at += 1;
        let is_call = operands.first().is_some_and(|command| command == "call");
        if is_call && operands.len() == 3 && word.starts_with('-') && word.parse::<f64>().is_ok() {
            words[at - 1] = format!("{SHIELD}{word}").into();
        } else if word.starts_with('-') {
            at += usize::from(OPTIONS_WITH_VALUE.contains(&&*word));
        } else if !is_call_by_number(&operands) {
            operands.extend((operands.len() < 3).then(|| word.into()));
        } else if WITH_OPERAND.contains(&&*word) && at < words.len() {
            // `s16 -- -v` is another way to say `s16 -v`.
            if words[at] == "--" && at + 1 < words.len() {
                break;
            }
            if ["s16", "f", "d"].contains(&&*word) {
                words[at] = [OsStr::new(SHIELD), &words[at]].join(OsStr::new(""));
            }
            at += 1;
        }
    }
    words
}

pub fn unshielded(word: &str) -> Result<String, std::convert::Infallible> {
    Ok(word.strip_prefix(SHIELD).unwrap_or(word).into())
}

pub fn parse(words: &[String]) -> Result<Vec<Argument>> {
    let mut words = words.iter().map(String::as_str);
    let mut arguments = Vec::new();
    while let Some(kind) = words.next() {
        arguments.push(match kind {
            "null" => Argument::NullBinder,
            "intent" => Argument::Bytes(intent(&mut words)?),
            _ if WITH_OPERAND.contains(&kind) => {
                let word = words.next().with_context(|| format!("{kind} needs a value"))?;
                argument(kind, word).with_context(|| format!("{kind} {word}"))?
            }
            _ => {
                bail!("{kind} is no type; the types are {}, null, intent", WITH_OPERAND.join(", "))
            }
        });
    }
    Ok(arguments)
}

fn argument(kind: &str, word: &str) -> Result<Argument> {
    let mut bytes = Parcel::new();
    match kind {
        "i32" => bytes.i32(integer(word, 32)? as i32),
        "i64" => bytes.raw(&integer(word, 64)?.to_le_bytes()),
        "f" => bytes.raw(&word.parse::<f32>()?.to_le_bytes()),
        "d" => bytes.raw(&word.parse::<f64>()?.to_le_bytes()),
        "bool" => bytes.bool(word.parse()?),
        "s16" => bytes.str(word),
        "fd" => return Ok(Argument::File(File::open(word)?)),
        "afd" => {
            let mut memory = File::from(memfd_create("svcmgr", MFdFlags::MFD_CLOEXEC)?);
            std::io::copy(&mut File::open(word)?, &mut memory)?;
            memory.rewind()?;
            return Ok(Argument::File(memory));
        }
        _ => {
            let fd = word.parse()?;
            std::fs::read_link(format!("/proc/self/fd/{fd}")).context("it is not open")?;
            return Ok(Argument::Descriptor(fd));
        }
    };
    Ok(Argument::Bytes(bytes))
}

/// Decimal or `0x` hexadecimal, signed or unsigned, as long as it fits in `bits`.
pub fn integer(word: &str, bits: u32) -> Result<i64> {
    let value = match word.strip_prefix("0x") {
        Some(digits) => i128::from_str_radix(digits, 16)?,
        None => word.parse()?,
    };
    let fits = (-(1 << (bits - 1))..1 << bits).contains(&value);
    fits.then_some(value as i64).ok_or_else(|| anyhow!("it does not fit in {bits} bits"))
}

/// The layout that `service call` gives an intent. It takes all the words that are left.
fn intent<'a>(words: impl Iterator<Item = &'a str>) -> Result<Parcel> {
    const KEYS: [&str; 6] = ["action", "data", "type", "launchFlags", "component", "categories"];
    let mut values = [None; KEYS.len()];
    for word in words {
        let known = |(key, value)| Some((KEYS.iter().position(|&k| k == key)?, value));
        let found = word.split_once('=').and_then(known);
        let (at, value) =
            found.with_context(|| format!("{word}: an intent takes {}=", KEYS.join("=, ")))?;
        values[at] = Some(value);
    }
    let [action, data, kind, flags, component, categories] = values;
    let flags = flags.map_or(Ok(0), |word| integer(word, 32)).context("launchFlags")?;
    let categories: Vec<_> = categories.iter().flat_map(|list| list.split(',')).collect();
    let mut parcel = Parcel::new();
    parcel.nullable_str(action).nullable_str(data).nullable_str(kind).i32(flags as i32);
    parcel.nullable_str(component).i32(categories.len() as i32);
    categories.into_iter().fold(&mut parcel, Parcel::str).i32(-1);
    Ok(parcel)
}

#[derive(Clone, Debug)]
pub enum Type {
    I32,
    I64,
    Float,
    Double,
    Bool,
    Text,
    Bytes,
    Binder,
    Array(Box<Type>),
}

impl FromStr for Type {
    type Err = &'static str;

    fn from_str(word: &str) -> Result<Type, &'static str> {
        Ok(match (word, word.strip_suffix("[]")) {
            (_, Some(element)) => Type::Array(Box::new(element.parse()?)),
            ("i32", _) => Type::I32,
            ("i64", _) => Type::I64,
            ("f", _) => Type::Float,
            ("d", _) => Type::Double,
            ("bool", _) => Type::Bool,
            ("s16", _) => Type::Text,
            ("bytes", _) => Type::Bytes,
            ("binder", _) => Type::Binder,
            _ => return Err("the types are i32, i64, f, d, bool, s16, bytes, binder and TYPE[]"),
        })
    }
}

impl Type {
    pub fn read(&self, dialect: Dialect, reader: &mut Reader) -> Result<Value> {
        Ok(match self {
            Type::I32 => json!(reader.i32()?),
            Type::I64 => json!(reader.value::<i64>()?),
            // Through its shortest text, so that 0.1 does not come out as 0.10000000149.
            Type::Float => json!(reader.value::<f32>()?.to_string().parse::<f64>()?),
            Type::Double => json!(reader.value::<f64>()?),
            Type::Bool => json!(reader.bool()?),
            Type::Text => json!(reader.nullable_str()?.map(|s| s.chars().collect::<String>())),
            Type::Bytes => json!(hex(reader.bytes()?)),
            Type::Binder => {
                let object = reader.object()?;
                reader.raw(if dialect.is_aidl() { 4 } else { 0 })?;
                match object {
                    Object::Null => Value::Null,
                    Object::Remote(handle) => json!({ "handle": handle.0 }),
                    _ => bail!("it is not a binder"),
                }
            }
            Type::Array(element) => match reader.i32()? {
                -1 => Value::Null,
                count => {
                    (0..count).map(|_| element.read(dialect, reader)).collect::<Result<_>>()?
                }
            },
        })
    }
}
