//! Numbers, from digits or from the names of constants.

use super::constants;
use super::schema::{Literal, Schema, Width};
use crate::terminal::words::nearest;
use anyhow::{bail, ensure, Context, Result};
use serde_json::Value as Json;

/// The text of a number or a string.
fn spelling(given: &Json) -> Result<String> {
    match given {
        Json::String(text) => Ok(text.clone()),
        Json::Number(_) | Json::Bool(_) => Ok(given.to_string()),
        _ => bail!("{given} is not a single value"),
    }
}

/// By its bare name if it is the interface's own, or else as `Type.NAME`.
pub fn constant<'a>(schema: &'a Schema, name: &str) -> Option<&'a Literal> {
    let suffix = format!(".{name}");
    let mut fitting =
        schema.constants.iter().filter(|(key, _)| name.contains('.') && key.ends_with(&suffix));
    let first = fitting.next().map(|(_, value)| value);
    let is_unambiguous = fitting.all(|(_, value)| Some(value) == first);
    schema.constants.get(name).or(first.filter(|_| is_unambiguous))
}

/// Numbers and names, which `|` may join. With `enumerators`, only those names count.
pub fn integer(
    schema: &Schema,
    given: &Json,
    width: Width,
    enumerators: &[(String, i64)],
) -> Result<i64> {
    let mut number = 0;
    for part in spelling(given)?.split('|').map(str::trim) {
        let is_name = part.starts_with(|c: char| c.is_alphabetic() || c == '_');
        let value = match (is_name, enumerators) {
            (false, _) => digits(part, width)?,
            (true, []) => named(schema, part)?.into(),
            (true, _) => enumerator(enumerators, part)?.into(),
        };
        let half = 1i128 << (width as u32 - 1);
        let least = -half;
        let most = half - 1;
        ensure!((least..=most).contains(&value), "{part} is not from {least} to {most}");
        number |= value as i64;
    }
    Ok(number)
}

/// Hexadecimal gives the bits, so 0xff is a byte.
fn digits(word: &str, width: Width) -> Result<i128> {
    let Some(hex) = word.strip_prefix("0x") else {
        return word.parse().ok().with_context(|| format!("{word:?} is not a whole number"));
    };
    let value = u64::from_str_radix(hex, 16)
        .ok()
        .with_context(|| format!("{word} is not a number of 64 bits"))?;
    let range = 1i128 << width as u32;
    let value = i128::from(value);
    Ok(if (range / 2..range).contains(&value) { value - range } else { value })
}

fn named(schema: &Schema, name: &str) -> Result<i64> {
    schema.ensure_no_faulty_constant(name)?;
    if let Some(value) = constant(schema, name) {
        return constants::integer(value)
            .ok()
            .with_context(|| format!("{name} is not a whole number"));
    }
    match nearest(name, schema.constants.keys().map(String::as_str)) {
        Some(near) => bail!("there is no constant {name}; the nearest is {near}"),
        None => bail!("{name} is neither a number nor a constant"),
    }
}

fn enumerator(enumerators: &[(String, i64)], name: &str) -> Result<i64> {
    const SHOWN: usize = 12;
    let bare = name.rsplit('.').next().unwrap_or(name);
    if let Some((_, value)) = enumerators.iter().find(|(known, _)| known == bare) {
        return Ok(*value);
    }
    let names = enumerators.iter().map(|(name, _)| name.as_str());
    match nearest(bare, names.clone()) {
        Some(near) => bail!("there is no {name}; the nearest is {near}"),
        None => bail!(
            "there is no {name}; the names include {}",
            Vec::from_iter(names.take(SHOWN)).join(", ")
        ),
    }
}

pub fn real(schema: &Schema, given: &Json, largest: f64) -> Result<f64> {
    let word = spelling(given)?;
    let number = match constant(schema, &word) {
        Some(Literal::Float(number)) => *number,
        Some(other) => constants::integer(other)? as f64,
        None => word.parse().ok().with_context(|| format!("{word:?} is not a number"))?,
    };
    let is_spelt_infinite = word.to_lowercase().contains("inf");
    // The largest number's shortest text lies a little above it.
    let is_too_large = number.abs() / (1.0 + f64::from(f32::EPSILON) / 4.0) > largest;
    ensure!(!is_too_large || is_spelt_infinite, "{word} is too large");
    Ok(number)
}

pub fn boolean(schema: &Schema, given: &Json) -> Result<bool> {
    let word = spelling(given)?;
    match constant(schema, &word) {
        Some(Literal::Bool(value)) => Ok(*value),
        _ => word.parse().ok().with_context(|| format!("{word:?} is neither true nor false")),
    }
}

pub fn character(schema: &Schema, given: &Json) -> Result<u16> {
    if let Some(unit) = given.as_u64().and_then(|number| u16::try_from(number).ok()) {
        return Ok(unit);
    }
    let word = spelling(given)?;
    match (&Vec::from_iter(word.encode_utf16())[..], constant(schema, &word)) {
        (&[unit], _) | (_, Some(&Literal::Char(unit))) => Ok(unit),
        _ => bail!("{word:?} is not one UTF-16 unit"),
    }
}
