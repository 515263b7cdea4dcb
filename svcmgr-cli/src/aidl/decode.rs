//! From a parcel to values. Whatever the file does not account for is an error, or is said.

use super::defaults::{character, enumerator, Defaults};
use super::schema::*;
use super::value::Value;
use anyhow::{bail, ensure, Context, Result};
use binder_ipc::dialect::Dialect;
use binder_ipc::{Object, Reader};
use std::collections::BTreeSet;

#[derive(Debug)]
pub struct Decoded {
    pub result: Option<Value>,
    /// The `out` and `inout` arguments.
    pub outputs: Vec<(String, Value)>,
    pub notes: BTreeSet<String>,
}

struct Decoder<'a> {
    schema: &'a Schema,
    dialect: Dialect,
    reader: Reader<'a>,
    defaults: Defaults<'a>,
    /// How many bytes of the reply lie after the innermost parcelable.
    beyond: usize,
    /// Set by a value of unknown length, up to the end of the parcelable around it.
    is_lost: bool,
    depth: usize,
    notes: BTreeSet<String>,
}

/// `reader` stands after the exception word.
pub fn decode_reply<'a>(
    schema: &'a Schema,
    method: &Method,
    dialect: Dialect,
    reader: Reader<'a>,
) -> Result<Decoded> {
    let mut decoder = Decoder::new(schema, dialect, reader);
    let result = match method.result.shape {
        Shape::Void => None,
        _ => Some(decoder.read(&method.result).context("the result")?),
    };
    let mut outputs = Vec::new();
    let returned = method.arguments.iter().filter(|it| it.direction != Direction::In);
    for Argument { name, kind, .. } in returned {
        let value = decoder.read(kind).with_context(|| format!("argument {name}"))?;
        outputs.push((name.clone(), value));
    }
    ensure!(decoder.left() == 0, "{} bytes are left over", decoder.left());
    Ok(Decoded { result, outputs, notes: decoder.notes })
}

/// `reader` stands after the token.
pub fn decode_arguments<'a>(
    schema: &'a Schema,
    method: &Method,
    dialect: Dialect,
    reader: Reader<'a>,
) -> Result<Vec<(String, Value)>> {
    let mut decoder = Decoder::new(schema, dialect, reader);
    let mut values = Vec::new();
    for argument in method.arguments.iter().filter(|it| it.is_sent()) {
        let value = match argument.sends_only_length() {
            true => Ok(Value::entry("length", Value::plain(decoder.reader.i32()?))),
            false => decoder.read(&argument.kind),
        };
        values.push((
            argument.name.clone(),
            value.with_context(|| format!("argument {}", argument.name))?,
        ));
    }
    ensure!(decoder.left() == 0, "{} bytes are left over", decoder.left());
    Ok(values)
}

impl<'a> Decoder<'a> {
    fn new(schema: &'a Schema, dialect: Dialect, reader: Reader<'a>) -> Decoder<'a> {
        let defaults = Defaults::new(schema);
        Decoder {
            schema,
            dialect,
            reader,
            defaults,
            beyond: 0,
            is_lost: false,
            depth: 0,
            notes: BTreeSet::new(),
        }
    }

    fn left(&self) -> usize {
        self.reader.rest().len().saturating_sub(self.beyond)
    }

    fn read(&mut self, kind: &Type) -> Result<Value> {
        if self.is_lost {
            return Ok(Value::Undecoded(kind.shape.to_string(), Vec::new()));
        }
        ensure!(self.depth < MAX_NESTING, "it is nested more than {MAX_NESTING} deep");
        self.depth += 1;
        let value = self.read_shape(&kind.shape)?;
        self.depth -= 1;
        ensure!(self.reader.rest().len() >= self.beyond, "it runs past the end of its parcelable");
        Ok(value)
    }

    /// Java services return null whether or not the file says `@nullable`.
    fn read_shape(&mut self, shape: &Shape) -> Result<Value> {
        Ok(match shape {
            Shape::Void => bail!("void is no value"),
            Shape::Boolean => Value::plain(self.flag("a boolean")?),
            Shape::Integer(width) => Value::plain(self.integer(*width)?),
            Shape::Char => {
                let unit = u16::try_from(self.reader.i32()?).ok();
                character(unit.context("it is too large for a char")?)
            }
            Shape::Float => Value::real(self.reader.value::<f32>()?),
            Shape::Double => Value::real(self.reader.value::<f64>()?),
            Shape::Text => {
                let text = self.reader.nullable_str()?;
                Value::plain(text.map(|text| String::from_iter(text.chars())))
            }
            Shape::Binder(_) => self.binder()?,
            Shape::FileDescriptor => self.descriptor()?,
            Shape::ParcelFileDescriptor => self.if_present(Self::wrapped_descriptor)?,
            Shape::ParcelableHolder { .. } => self.if_present(Self::holder)?,
            Shape::Array(element, size) => self.array(element, *size)?,
            Shape::List(element) => self.array(element, None)?,
            Shape::Map(element) => self.map(element)?,
            Shape::Defined(name) => self.defined(name)?,
            Shape::Opaque { null, .. } if self.reader.clone().i32()? == *null => {
                self.reader.i32()?;
                Value::NULL
            }
            Shape::Opaque { name, .. } => self.give_up(name, "what is in it is not known")?,
            Shape::Unresolved { name, why } => self.give_up(name, why)?,
        })
    }

    fn give_up(&mut self, name: &str, why: &str) -> Result<Value> {
        self.notes.insert(format!("{name} cannot be decoded, nor can what follows it: {why}"));
        self.is_lost = true;
        Ok(Value::Undecoded(name.into(), self.reader.raw(self.left())?.into()))
    }

    fn flag(&mut self, what: &str) -> Result<bool> {
        match self.reader.i32()? {
            word @ (0 | 1) => Ok(word == 1),
            word => bail!("{word} is not {what}"),
        }
    }

    fn if_present(&mut self, read: impl FnOnce(&mut Self) -> Result<Value>) -> Result<Value> {
        match self.flag("the beginning of a parcelable")? {
            true => read(self),
            false => Ok(Value::NULL),
        }
    }

    fn integer(&mut self, width: Width) -> Result<i64> {
        Ok(match width {
            Width::Byte => {
                let byte = i8::try_from(self.reader.i32()?).ok();
                byte.context("it is too large for a byte")?.into()
            }
            Width::Int => self.reader.i32()?.into(),
            Width::Long => self.reader.value()?,
        })
    }

    fn binder(&mut self) -> Result<Value> {
        let object = self.reader.object()?;
        if self.dialect.is_aidl() {
            let _stability = self.reader.i32()?;
        }
        match object {
            Object::Null => Ok(Value::NULL),
            Object::Remote(handle) => Ok(Value::entry("handle", Value::plain(handle.0))),
            _ => bail!("it is not a binder"),
        }
    }

    fn descriptor(&mut self) -> Result<Value> {
        let Object::Fd(fd) = self.reader.object()? else { bail!("it is not a descriptor") };
        let target = std::fs::read_link(format!("/proc/self/fd/{fd}")).ok();
        Ok(Value::entry("file", Value::plain(target.map(|it| it.display().to_string()))))
    }

    fn wrapped_descriptor(&mut self) -> Result<Value> {
        let has_status_channel = self.flag("the beginning of a descriptor")?;
        let value = self.descriptor()?;
        if has_status_channel {
            self.descriptor()?;
        }
        Ok(value)
    }

    /// Its bytes begin with the name of the parcelable that it holds.
    fn holder(&mut self) -> Result<Value> {
        self.flag("a holder's stability")?;
        let bytes = self.reader.bytes()?;
        if bytes.is_empty() {
            return Ok(Value::NULL);
        }
        let mut inside = Reader::new(bytes, &[]);
        let name = inside.string()?;
        self.notes.insert("what a ParcelableHolder holds is not decoded".into());
        Ok(Value::Undecoded(name, inside.rest().into()))
    }

    /// None for null. Each element takes `least` bytes, so no count is more than the reply holds.
    fn count(&mut self, least: usize) -> Result<Option<usize>> {
        let word = self.reader.i32()?;
        if word == -1 {
            return Ok(None);
        }
        match usize::try_from(word) {
            Ok(count) if count <= self.left() / least => Ok(Some(count)),
            _ => bail!("{word} elements cannot be in {} bytes", self.left()),
        }
    }

    fn array(&mut self, element: &Type, size: Option<usize>) -> Result<Value> {
        let is_packed = self.schema.is_packed(element);
        let Some(count) = self.count(if is_packed { 1 } else { 4 })? else {
            return Ok(Value::NULL);
        };
        if let Some(size) = size {
            ensure!(size == count, "it has {count} elements, not {size}");
        }
        if is_packed {
            return self.packed(element, count);
        }
        let mut items = Vec::new();
        while items.len() < count && !self.is_lost {
            items.push(self.read(element).with_context(|| format!("element {}", items.len()))?);
        }
        if items.len() < count {
            self.notes
                .insert(format!("an array of {} has more elements than are shown", element.shape));
        }
        Ok(Value::List(items))
    }

    fn packed(&mut self, element: &Type, count: usize) -> Result<Value> {
        let bytes = self.reader.raw(count)?;
        let Shape::Defined(name) = &element.shape else { return Ok(Value::Bytes(bytes.into())) };
        let Definition::Enum(_, enumerators) = self.schema.definition(name)? else {
            bail!("{name} is not an enum")
        };
        let items = bytes.iter().map(|&byte| enumerator(enumerators, (byte as i8).into()));
        Ok(Value::List(items.collect()))
    }

    fn map(&mut self, element: &Type) -> Result<Value> {
        let Some(count) = self.count(8)? else { return Ok(Value::NULL) };
        let mut entries = Vec::new();
        while entries.len() < count && !self.is_lost {
            let key = self.reader.string()?;
            entries.push((key, self.read(element)?));
        }
        Ok(Value::Record(entries))
    }

    fn defined(&mut self, name: &str) -> Result<Value> {
        match self.schema.definition(name) {
            Ok(Definition::Enum(width, enumerators)) => {
                Ok(enumerator(enumerators, self.integer(*width)?))
            }
            Ok(Definition::Union(fields)) => self.if_present(|it| it.union(name, fields)),
            Ok(Definition::Parcelable(fields)) => self.if_present(|it| it.parcelable(name, fields)),
            Ok(Definition::Faulty(why)) => self.give_up(name, why),
            Err(error) => self.give_up(name, &error.to_string()),
        }
    }

    fn field(&mut self, field: &Field) -> Result<Value> {
        self.read(&field.kind).with_context(|| format!("field {}", field.name))
    }

    fn union(&mut self, name: &str, fields: &[Field]) -> Result<Value> {
        let tag = self.reader.i32()?;
        let field = usize::try_from(tag).ok().and_then(|tag| fields.get(tag));
        let field = field.with_context(|| format!("{name} has no field number {tag}"))?;
        Ok(Value::entry(&field.name, self.field(field)?))
    }

    /// As generated readers do: missing fields keep their defaults, and unknown ones are skipped.
    fn parcelable(&mut self, name: &str, fields: &[Field]) -> Result<Value> {
        let size = self.reader.i32()?;
        let length = usize::try_from(size).ok().and_then(|size| size.checked_sub(4));
        let length = length.filter(|&length| length <= self.left() && length % 4 == 0);
        let length = length.with_context(|| format!("{size} is not the size of a {name}"))?;
        let outer = std::mem::replace(&mut self.beyond, self.reader.rest().len() - length);
        let mut entries = Vec::new();
        for field in fields {
            if self.is_lost {
                break;
            }
            let value = if self.left() > 0 {
                self.field(field)?
            } else {
                self.notes.insert(format!(
                    "the service's {name} is shorter; its last fields show defaults"
                ));
                self.defaults.of(field)?
            };
            entries.push((field.name.clone(), value));
        }
        if self.left() > 0 {
            self.notes
                .insert(format!("the service's {name} is longer; its last fields are skipped"));
            self.reader.raw(self.left())?;
        }
        self.beyond = outer;
        self.is_lost = false;
        Ok(Value::Record(entries))
    }
}
