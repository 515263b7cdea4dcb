//! The typed values of `call`: from words to a parcel, and from a reply to JSON.

use crate::terminal::words::hex;
use anyhow::{bail, ensure, Context, Result};
use binder_ipc::dialect::Dialect;
use binder_ipc::{Object, Parcel, Reader};
use nix::sys::memfd::{memfd_create, MFdFlags};
use serde_json::{json, Value};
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

pub const WITH_OPERAND: [&str; 9] = ["i32", "i64", "f", "d", "s16", "bool", "fd", "afd", "nfd"];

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
                bail!(
                    "{kind} is not a type; the types are {}, null, intent",
                    WITH_OPERAND.join(", ")
                )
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
    let least_signed = -(1 << (bits - 1));
    let most_unsigned = (1 << bits) - 1;
    ensure!((least_signed..=most_unsigned).contains(&value), "it does not fit in {bits} bits");
    Ok(value as i64)
}

/// The layout that `service call` gives an intent. It takes all the words that are left.
fn intent<'a>(words: impl Iterator<Item = &'a str>) -> Result<Parcel> {
    const KEYS: [&str; 6] = ["action", "data", "type", "launchFlags", "component", "categories"];
    let mut values = [None; KEYS.len()];
    for word in words {
        let usage = || format!("{word}: an intent takes {}=", KEYS.join("=, "));
        let (key, value) = word.split_once('=').with_context(usage)?;
        let at = KEYS.iter().position(|&known| known == key).with_context(usage)?;
        values[at] = Some(value);
    }
    let [action, data, kind, flags, component, categories] = values;
    let flags = flags.map_or(Ok(0), |word| integer(word, 32)).context("launchFlags")?;
    let categories: Vec<_> = categories.iter().flat_map(|list| list.split(',')).collect();
    let mut parcel = Parcel::new();
    parcel.nullable_str(action).nullable_str(data).nullable_str(kind).i32(flags as i32);
    parcel.nullable_str(component).i32(categories.len() as i32);
    for category in categories {
        parcel.str(category);
    }
    // It has no extras.
    parcel.i32(-1);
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
