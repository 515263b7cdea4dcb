//! From the words of a command line to the parcel of a call, or of a stand-in's reply.

use super::defaults::Defaults;
use super::scalars;
use super::schema::*;
use super::value::Value;
use crate::terminal::words::{counted, nearest};
use anyhow::{anyhow, bail, ensure, Context, Result};
use binder_ipc::{Object, Parcel};
use serde_json::{Map, Value as Json};
use std::fs::File;
use std::os::fd::AsRawFd;

/// What is to stand in a binder's place.
#[derive(Clone, Copy, Debug)]
pub enum Binder<'a> {
    Null,
    Service {
        name: &'a str,
        interface: &'a str,
    },
    /// A reply must have one of this interface, and the user has named none.
    StandIn {
        interface: &'a str,
    },
}

pub type WriteBinder<'a> = &'a dyn Fn(Binder, &mut Parcel) -> Result<()>;

pub struct Encoder<'a> {
    pub parcel: Parcel,
    /// They must stay open until the parcel has been sent.
    pub files: Vec<File>,
    schema: &'a Schema,
    write_binder: WriteBinder<'a>,
    defaults: Defaults<'a>,
    is_reply: bool,
    /// Whether a binder or a file that cannot be null is made up, as in a reply's default values.
    makes_up_objects: bool,
}

impl<'a> Encoder<'a> {
    /// `parcel` holds the interface token.
    pub fn of_call(parcel: Parcel, schema: &'a Schema, write_binder: WriteBinder<'a>) -> Self {
        Encoder {
            parcel,
            files: Vec::new(),
            schema,
            write_binder,
            defaults: Defaults::new(schema),
            is_reply: false,
            makes_up_objects: false,
        }
    }

    /// The reply begins with the word for no exception.
    pub fn of_reply(schema: &'a Schema, write_binder: WriteBinder<'a>) -> Self {
        let mut parcel = Parcel::new();
        parcel.i32(0);
        Encoder { is_reply: true, ..Encoder::of_call(parcel, schema, write_binder) }
    }

    pub fn write_word(&mut self, kind: &Type, word: &str) -> Result<()> {
        let given = self.interpret(kind, word)?;
        self.write(kind, &given)
    }

    pub fn write_value(&mut self, kind: &Type, value: &Value) -> Result<()> {
        self.write(kind, &serde_json::to_value(value)?)
    }

    pub fn write_default(&mut self, kind: &Type, stated: Option<&Literal>) -> Result<()> {
        let default = self.defaults.of_type(kind, stated)?;
        let before = std::mem::replace(&mut self.makes_up_objects, self.is_reply);
        let outcome = self.write_value(kind, &default);
        self.makes_up_objects = before;
        outcome
    }

    pub fn write_arguments(&mut self, method: &Method, words: &[String]) -> Result<()> {
        let outcome = self.write_each(method, words);
        outcome.map_err(|error| anyhow!("{error:#}. The method is: {method}"))
    }

    fn write_each(&mut self, method: &Method, words: &[String]) -> Result<()> {
        let sent = Vec::from_iter(method.arguments.iter().filter(|argument| argument.is_sent()));
        if sent.len() != words.len() {
            let has_length = sent.iter().any(|argument| argument.sends_only_length());
            let hint = if has_length { " (for an `out` array, give its length)" } else { "" };
            let count = counted(sent.len() as u64, "argument");
            bail!("{} takes {count}, not {}{hint}", method.name, words.len());
        }
        for (argument, word) in sent.into_iter().zip(words) {
            self.write_argument(argument, word)
                .with_context(|| format!("argument {}", argument.name))?;
        }
        Ok(())
    }

    fn write_argument(&mut self, argument: &Argument, word: &str) -> Result<()> {
        if !argument.sends_only_length() {
            return self.write_word(&argument.kind, word);
        }
        let length = match word {
            "null" if argument.kind.is_nullable => Some(-1),
            _ => word.parse().ok().filter(|&length| length >= 0),
        };
        self.parcel.i32(length.context("for an `out` array, give its length")?);
        Ok(())
    }

    /// A simple type takes the word as it is, and any other as JSON.
    fn interpret(&self, kind: &Type, word: &str) -> Result<Json> {
        self.schema.ensure_no_faulty_constant(word)?;
        let is_compound = match &kind.shape {
            Shape::Text => return Ok(self.interpret_text(kind, word)),
            Shape::Defined(name) => !matches!(self.schema.definition(name)?, Definition::Enum(..)),
            Shape::Array(element, _) if self.schema.is_packed(element) => {
                Value::parse_bytes(word).is_none()
            }
            Shape::Array(..) | Shape::List(_) | Shape::Map(_) => true,
            _ => false,
        };
        if is_compound || word == "null" {
            return serde_json::from_str(word)
                .with_context(|| format!("a value of {kind} must be written as JSON"));
        }
        Ok(word.into())
    }

    /// Quotes take the meaning from `null` or a constant's name, and are otherwise plain text.
    fn interpret_text(&self, kind: &Type, word: &str) -> Json {
        let meaning = |word: &str| match scalars::constant(self.schema, word) {
            Some(Literal::Text(text)) => Some(Json::from(text.as_str())),
            _ => (kind.is_nullable && word == "null").then_some(Json::Null),
        };
        let unquoted = word.strip_prefix('"').and_then(|word| word.strip_suffix('"'));
        let literal = unquoted
            .filter(|word| {
                meaning(word).is_some() || self.schema.ensure_no_faulty_constant(word).is_err()
            })
            .unwrap_or(word);
        meaning(word).unwrap_or(literal.into())
    }

    fn write(&mut self, kind: &Type, given: &Json) -> Result<()> {
        let schema = self.schema;
        if given.is_null() {
            return self.write_null(kind);
        }
        let text = || given.as_str().with_context(|| format!("{given} is not a string"));
        match &kind.shape {
            Shape::Boolean => _ = self.parcel.bool(scalars::boolean(schema, given)?),
            Shape::Integer(width) => self.write_integer(*width, self.integer(kind, given)?),
            Shape::Char => _ = self.parcel.i32(scalars::character(schema, given)?.into()),
            Shape::Float => {
                let number = scalars::real(schema, given, f32::MAX.into())? as f32;
                self.parcel.raw(&number.to_le_bytes());
            }
            Shape::Double => {
                let number = scalars::real(schema, given, f64::MAX)?;
                self.parcel.raw(&number.to_le_bytes());
            }
            Shape::Text => _ = self.parcel.str(text()?),
            Shape::Binder(interface) => {
                (self.write_binder)(Binder::Service { name: text()?, interface }, &mut self.parcel)?
            }
            Shape::FileDescriptor => self.write_file(text()?)?,
            Shape::ParcelFileDescriptor => {
                // It is there, and has no second descriptor for status reports.
                self.parcel.i32(1).i32(0);
                self.write_file(text()?)?;
            }
            Shape::Array(element, size) => self.write_array(element, *size, given)?,
            Shape::List(element) => self.write_array(element, None, given)?,
            Shape::Map(element) => self.write_map(element, given)?,
            Shape::Defined(name) => match schema.definition(name)? {
                Definition::Enum(width, _) => {
                    self.write_integer(*width, self.integer(kind, given)?)
                }
                Definition::Union(fields) => self.write_union(fields, given)?,
                Definition::Parcelable(fields) => self.write_parcelable(fields, given)?,
                Definition::Faulty(why) => bail!("{why}"),
            },
            Shape::Unresolved { why, .. } => bail!("{why}"),
            Shape::Void | Shape::ParcelableHolder { .. } | Shape::Opaque { .. } => {
                bail!("what is in {} is not known, so it can only be null", kind.shape)
            }
        }
        Ok(())
    }

    /// Interfaces for Java seldom say `@nullable`, so a binder or an opaque type may always be null.
    fn write_null(&mut self, kind: &Type) -> Result<()> {
        let is_record = |name| {
            matches!(
                self.schema.definition(name),
                Ok(Definition::Parcelable(_) | Definition::Union(_))
            )
        };
        match (&kind.shape, kind.is_nullable) {
            (Shape::Binder(interface), false) if self.makes_up_objects => {
                return (self.write_binder)(Binder::StandIn { interface }, &mut self.parcel)
            }
            (Shape::FileDescriptor | Shape::ParcelFileDescriptor, false)
                if self.makes_up_objects =>
            {
                return self.write(kind, &"/dev/null".into())
            }
            (Shape::Binder(_), _) => return (self.write_binder)(Binder::Null, &mut self.parcel),
            (Shape::Unresolved { why, .. }, _) => bail!("{why}"),
            (Shape::Opaque { null, .. }, _) => self.parcel.i32(*null),
            (Shape::ParcelableHolder { is_vintf_stable }, _) => {
                self.parcel.i32(1).bool(*is_vintf_stable).i32(0)
            }
            (Shape::Text | Shape::Array(..) | Shape::List(_) | Shape::Map(_), true) => {
                self.parcel.i32(-1)
            }
            (Shape::ParcelFileDescriptor, true) => self.parcel.i32(0),
            (Shape::Defined(name), true) if is_record(name) => self.parcel.i32(0),
            _ => bail!("{} needs a value, and cannot be null", kind.shape),
        };
        Ok(())
    }

    /// For an integer type or an enum.
    fn integer(&self, kind: &Type, given: &Json) -> Result<i64> {
        match &kind.shape {
            Shape::Integer(width) => scalars::integer(self.schema, given, *width, &[]),
            Shape::Defined(name) => match self.schema.definition(name)? {
                Definition::Enum(width, enumerators) => {
                    scalars::integer(self.schema, given, *width, enumerators)
                }
                _ => bail!("{name} is not an enum"),
            },
            shape => bail!("{shape} is not a number"),
        }
    }

    fn write_integer(&mut self, width: Width, number: i64) {
        match width {
            Width::Long => self.parcel.raw(&number.to_le_bytes()),
            Width::Byte | Width::Int => self.parcel.i32(number as i32),
        };
    }

    /// As a shell does: `FILE` is read, `>FILE` is added to, and `&N` is a descriptor of ours.
    fn write_file(&mut self, word: &str) -> Result<()> {
        if let Some(fd) = word.strip_prefix('&').and_then(|number| number.parse().ok()) {
            std::fs::read_link(format!("/proc/self/fd/{fd}"))
                .with_context(|| format!("{word} is not open"))?;
            self.parcel.object(Object::Fd(fd));
            return Ok(());
        }
        let file = match word.strip_prefix('>') {
            Some(path) => File::options().append(true).create(true).open(path),
            None => File::open(word),
        };
        let file = file.with_context(|| format!("cannot open {word}"))?;
        self.parcel.object(Object::Fd(file.as_raw_fd()));
        self.files.push(file);
        Ok(())
    }

    fn write_array(&mut self, element: &Type, size: Option<usize>, given: &Json) -> Result<()> {
        let bytes = given.as_str().filter(|_| self.schema.is_packed(element));
        if let Some(bytes) = bytes.and_then(Value::parse_bytes) {
            return self.write_array(element, size, &serde_json::to_value(bytes?)?);
        }
        let items = given.as_array().with_context(|| format!("{given} is not an array"))?;
        if let Some(size) = size {
            ensure!(
                size == items.len(),
                "it must have {}, not {}",
                counted(size as u64, "element"),
                items.len()
            );
        }
        let place = |index| move || format!("element {index}");
        if self.schema.is_packed(element) {
            let mut bytes = Vec::new();
            for (index, item) in items.iter().enumerate() {
                let number = self.integer(element, item).with_context(place(index))?;
                bytes.push(number as u8);
            }
            self.parcel.bytes(&bytes);
            return Ok(());
        }
        self.parcel.i32(items.len() as i32);
        for (index, item) in items.iter().enumerate() {
            self.write(element, item).with_context(place(index))?;
        }
        Ok(())
    }

    fn write_map(&mut self, element: &Type, given: &Json) -> Result<()> {
        let entries = given.as_object().with_context(|| format!("{given} is not an object"))?;
        self.parcel.i32(entries.len() as i32);
        for (key, value) in entries {
            self.parcel.str(key);
            self.write(element, value).with_context(|| format!("key {key}"))?;
        }
        Ok(())
    }

    fn write_union(&mut self, fields: &[Field], given: &Json) -> Result<()> {
        let entries = entries_of(fields, given)?;
        let mut chosen =
            (0..).zip(fields).filter_map(|(tag, it)| Some((tag, it, entries.get(&it.name)?)));
        let (Some((tag, field, value)), None) = (chosen.next(), chosen.next()) else {
            bail!("a union takes just one of {}", names(fields));
        };
        self.parcel.i32(1).i32(tag);
        self.write(&field.kind, value).with_context(|| format!("field {}", field.name))
    }

    fn write_parcelable(&mut self, fields: &[Field], given: &Json) -> Result<()> {
        let entries = entries_of(fields, given)?;
        let mut parcel = std::mem::take(&mut self.parcel);
        let mut outcome = Ok(());
        parcel.structure(|parcel| {
            std::mem::swap(parcel, &mut self.parcel);
            outcome = fields.iter().try_for_each(|field| self.write_field(field, entries));
            std::mem::swap(parcel, &mut self.parcel);
        });
        self.parcel = parcel;
        outcome
    }

    fn write_field(&mut self, field: &Field, entries: &Map<String, Json>) -> Result<()> {
        let outcome = match entries.get(&field.name) {
            Some(value) => self.write(&field.kind, value),
            None => self.write_default(&field.kind, field.default.as_ref()),
        };
        outcome.with_context(|| format!("field {}", field.name))
    }
}

fn names(fields: &[Field]) -> String {
    Vec::from_iter(fields.iter().map(|field| field.name.as_str())).join(", ")
}

fn entries_of<'j>(fields: &[Field], given: &'j Json) -> Result<&'j Map<String, Json>> {
    let entries = given
        .as_object()
        .with_context(|| format!("{given} is not an object with {}", names(fields)))?;
    let Some(key) = entries.keys().find(|&key| fields.iter().all(|field| field.name != *key))
    else {
        return Ok(entries);
    };
    match nearest(key, fields.iter().map(|field| field.name.as_str())) {
        Some(near) => bail!("there is no field {key}; the nearest is {near}"),
        None => bail!("there is no field {key}; there are {}", names(fields)),
    }
}
