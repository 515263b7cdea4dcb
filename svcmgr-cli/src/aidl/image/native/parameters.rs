//! A proxy's parameters, from its mangled name, as the types of AIDL that they stand for.

use crate::aidl::image::found::unknown_type;
use crate::aidl::schema::{Shape, Type, Width};
use cpp_demangle::{DemangleOptions, Symbol};
use std::fmt;

/// A short symbol can stand for a very long name.
const MAX_DEMANGLED: usize = 16 << 10;
const MAX_DEPTH: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Passing {
    Value,
    /// By a constant reference.
    Reference,
    /// The result, or an argument that comes back.
    Pointer,
}

#[derive(Clone, Debug)]
pub struct Parameter {
    pub passing: Passing,
    /// A class is unresolved, as its name does not tell an enum from a parcelable.
    pub kind: Type,
}

struct Demangled(String);

impl fmt::Write for Demangled {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0.push_str(text);
        (self.0.len() <= MAX_DEMANGLED).then_some(()).ok_or(fmt::Error)
    }
}

/// None unless they are passed as AIDL's compiler passes them.
pub fn parameters(symbol: &[u8]) -> Option<Vec<Parameter>> {
    let mut name = Demangled(String::new());
    Symbol::new(symbol).ok()?.structured_demangle(&mut name, &DemangleOptions::new()).ok()?;
    // So is the size of an array spelt.
    let name = name.0.replace("(unsigned long)", "");
    let list = name.split_once('(')?.1.strip_suffix(')')?;
    split_list(list).into_iter().map(parameter).collect()
}

fn parameter(text: &str) -> Option<Parameter> {
    let (passing, text) = match (text.strip_suffix(" const&"), text.strip_suffix('*')) {
        (Some(text), _) => (Passing::Reference, text),
        (_, Some(text)) => (Passing::Pointer, text),
        _ => (Passing::Value, text),
    };
    let is_plain = !text.contains(['*', '&', '(']) && !text.ends_with(" const");
    is_plain.then(|| Parameter { passing, kind: type_of(text, 0) })
}

/// At the commas that are outside all brackets.
fn split_list(list: &str) -> Vec<&str> {
    let mut depth = 0;
    let parts = list.split(|c| {
        depth += i32::from(c == '<') - i32::from(c == '>');
        c == ',' && depth == 0
    });
    parts.map(str::trim).filter(|part| !part.is_empty()).collect()
}

fn type_of(text: &str, depth: usize) -> Type {
    let (name, inside) = text.split_once('<').unwrap_or((text, ""));
    let inside = split_list(inside.strip_suffix('>').unwrap_or(inside));
    let standard = ["std::__1::", "std::__ndk1::", "std::__cxx11::", "std::"];
    let in_standard = standard.iter().find_map(|it| name.strip_prefix(it));
    let inner = |text| type_of(text, depth + 1);
    let shape = match (in_standard, name, &inside[..]) {
        _ if depth > MAX_DEPTH => return unknown_type(&dotted(name)),
        (Some("basic_string"), ..) | (_, "android::String16", _) => Shape::Text,
        (Some("optional" | "unique_ptr"), _, [kind, ..]) => return nullable(inner(kind)),
        (Some("vector"), _, [element, ..]) => Shape::Array(inner(element).into(), None),
        (Some("array"), _, [element, size]) => {
            let Ok(size) = size.parse() else { return unknown_type("array") };
            Shape::Array(inner(element).into(), Some(size))
        }
        (Some("shared_ptr"), _, [interface]) | (_, "android::sp", [interface]) => {
            Shape::Binder(dotted(interface))
        }
        (_, "ndk::SpAIBinder", _) => Shape::Binder("IBinder".into()),
        (_, "ndk::ScopedFileDescriptor" | "android::os::ParcelFileDescriptor", _) => {
            Shape::ParcelFileDescriptor
        }
        (_, "android::base::unique_fd_impl" | "android::binder::unique_fd", _) => {
            Shape::FileDescriptor
        }
        (_, "bool", _) => Shape::Boolean,
        (_, "signed char" | "unsigned char", _) => Shape::Integer(Width::Byte),
        (_, "int", _) => Shape::Integer(Width::Int),
        (_, "long", _) => Shape::Integer(Width::Long),
        (_, "char16_t", _) => Shape::Char,
        (_, "float", _) => Shape::Float,
        (_, "double", _) => Shape::Double,
        _ => return unknown_type(&dotted(name)),
    };
    shape.into()
}

/// Of a type that is not known, null still is.
fn nullable(kind: Type) -> Type {
    let shape = match &kind.shape {
        shape if shape.why_unresolved().is_none() => kind.shape,
        shape @ Shape::Array(..) => Shape::Opaque { name: shape.to_string(), null: -1 },
        shape => Shape::Opaque { name: shape.to_string(), null: 0 },
    };
    Type { shape, is_nullable: true }
}

fn dotted(name: &str) -> String {
    name.strip_prefix("aidl::").unwrap_or(name).replace("::", ".")
}
