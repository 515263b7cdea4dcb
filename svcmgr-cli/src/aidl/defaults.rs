//! What a field holds when nobody has given it a value.

use super::constants::integer;
use super::schema::*;
use super::value::Value;
use anyhow::{ensure, Result};

/// How many values may be made up for one call or one reply, which do not come from its bytes.
const MAX_VALUES: usize = 1 << 18;

pub struct Defaults<'a> {
    schema: &'a Schema,
    made: usize,
}

pub fn enumerator(enumerators: &[(String, i64)], number: i64) -> Value {
    let found = enumerators.iter().find(|(_, value)| *value == number);
    found.map_or(Value::plain(number), |(name, _)| Value::Word(name.clone()))
}

pub fn character(unit: u16) -> Value {
    char::from_u32(unit.into()).map_or(Value::plain(unit), |it| Value::plain(it.to_string()))
}

impl<'a> Defaults<'a> {
    pub fn new(schema: &'a Schema) -> Defaults<'a> {
        Defaults { schema, made: 0 }
    }

    pub fn of(&mut self, field: &Field) -> Result<Value> {
        self.of_type(&field.kind, field.default.as_ref())
    }

    pub fn of_type(&mut self, kind: &Type, stated: Option<&Literal>) -> Result<Value> {
        self.make(kind, stated, 0)
    }

    fn make(&mut self, kind: &Type, stated: Option<&Literal>, depth: usize) -> Result<Value> {
        self.made += 1;
        ensure!(self.made <= MAX_VALUES, "it needs more than {MAX_VALUES} default values");
        ensure!(depth < MAX_NESTING, "{kind} holds itself");
        let number = || stated.map_or(Ok(0), integer);
        Ok(match (&kind.shape, stated) {
            (Shape::Boolean, _) => Value::plain(number()? != 0),
            (Shape::Integer(_), _) => Value::plain(number()?),
            (Shape::Char, _) => character(number()? as u16),
            (Shape::Float | Shape::Double, Some(Literal::Float(value))) => Value::real(value),
            (Shape::Float | Shape::Double, _) => Value::real(number()?),
            (Shape::Text, Some(Literal::Text(text))) => Value::plain(text.as_str()),
            (Shape::Array(element, _) | Shape::List(element), Some(Literal::List(items))) => {
                let items = items.iter().map(|item| self.make(element, Some(item), depth + 1));
                Value::List(items.collect::<Result<_>>()?)
            }
            (Shape::Defined(name), _) => match self.schema.definition(name)? {
                Definition::Enum(_, enumerators) => enumerator(enumerators, number()?),
                _ if kind.is_nullable => Value::NULL,
                Definition::Union(fields) => self.record(&fields[..fields.len().min(1)], depth)?,
                Definition::Parcelable(fields) => self.record(fields, depth)?,
                Definition::Faulty(_) => Value::NULL,
            },
            _ if kind.is_nullable => Value::NULL,
            (Shape::Text, _) => Value::plain(""),
            (Shape::Array(element, Some(size)), _) => {
                let items = (0..*size).map(|_| self.make(element, None, depth + 1));
                Value::List(items.collect::<Result<_>>()?)
            }
            (Shape::Array(..) | Shape::List(_), _) => Value::List(Vec::new()),
            (Shape::Map(_), _) => Value::Record(Vec::new()),
            _ => Value::NULL,
        })
    }

    fn record(&mut self, fields: &[Field], depth: usize) -> Result<Value> {
        let entry = |it: &Field| {
            Ok((it.name.clone(), self.make(&it.kind, it.default.as_ref(), depth + 1)?))
        };
        fields.iter().map(entry).collect::<Result<_>>().map(Value::Record)
    }
}
