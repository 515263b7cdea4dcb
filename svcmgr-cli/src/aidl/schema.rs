//! An interface with every name resolved: all that is needed to call it.

pub use super::syntax::tree::{Direction, Literal};
use crate::terminal::words::nearest;
use anyhow::{bail, Result};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::PathBuf;

/// Of values inside values, in either direction.
pub const MAX_NESTING: usize = 64;

#[derive(Debug, Default, PartialEq)]
pub struct Schema {
    pub descriptor: String,
    /// An image does not show it.
    pub is_vintf_stable: bool,
    pub methods: Vec<Method>,
    /// By qualified name.
    pub definitions: BTreeMap<String, Definition>,
    /// The interface's own under their bare names, and those of all its types as `package.Type.NAME`.
    pub constants: BTreeMap<String, Literal>,
    /// Those whose values cannot be worked out, with the reason.
    pub faulty_constants: BTreeMap<String, String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Method {
    pub name: String,
    /// None if an image does not show it for certain.
    pub code: Option<u32>,
    pub is_oneway: bool,
    /// Whether the driver must clear its buffers after use.
    pub is_sensitive: bool,
    pub arguments: Vec<Argument>,
    pub result: Type,
    /// The file of an image that it was read from.
    pub file: Option<PathBuf>,
    pub refusal: Option<Refusal>,
}

/// Why a method that was read from an image cannot be called by its name.
#[derive(Clone, Debug, PartialEq)]
pub struct Refusal {
    pub why: String,
    /// If not, nothing is known but its name and perhaps its code.
    pub has_signature: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Argument {
    pub name: String,
    pub direction: Direction,
    pub kind: Type,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Type {
    pub shape: Shape,
    pub is_nullable: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    Byte = 8,
    Int = 32,
    Long = 64,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Shape {
    Void,
    Boolean,
    Integer(Width),
    Char,
    Float,
    Double,
    Text,
    /// With the name of its interface, or `IBinder`.
    Binder(String),
    FileDescriptor,
    ParcelFileDescriptor,
    ParcelableHolder {
        is_vintf_stable: bool,
    },
    Array(Box<Type>, Option<usize>),
    List(Box<Type>),
    /// Its keys are strings.
    Map(Box<Type>),
    /// A key of [`Schema::definitions`].
    Defined(String),
    /// Only its null is known, which is this word.
    Opaque {
        name: String,
        null: i32,
    },
    Unresolved {
        name: String,
        why: String,
    },
}

#[derive(Debug, PartialEq)]
pub enum Definition {
    Enum(Width, Vec<(String, i64)>),
    Parcelable(Vec<Field>),
    Union(Vec<Field>),
    /// With the reason.
    Faulty(String),
}

#[derive(Debug, PartialEq)]
pub struct Field {
    pub name: String,
    pub kind: Type,
    pub default: Option<Literal>,
}

impl Schema {
    fn find(&self, is_wanted: impl Fn(&Method) -> bool) -> Option<Method> {
        let implied = |name, code, shape| Method { code: Some(code), ..Method::new(name, shape) };
        // The compiler gives these to every stable interface.
        let implied = [
            implied("getInterfaceVersion", 0xff_ffff, Shape::Integer(Width::Int)),
            implied("getInterfaceHash", 0xff_fffe, Shape::Text),
        ];
        self.methods.iter().chain(&implied).find(|method| is_wanted(method)).cloned()
    }

    pub fn callable_names(&self) -> impl Iterator<Item = &str> {
        self.methods.iter().filter(|it| it.refusal.is_none()).map(|it| it.name.as_str())
    }

    pub fn method_with_code(&self, code: u32) -> Option<Method> {
        self.find(|method| method.code == Some(code))
    }

    /// Fails if `word` names a constant whose value is not known.
    pub fn ensure_no_faulty_constant(&self, word: &str) -> Result<()> {
        let suffix = format!(".{word}");
        let is_named = |key: &str| key == word || word.contains('.') && key.ends_with(&suffix);
        match self.faulty_constants.iter().find(|(key, _)| is_named(key)) {
            Some((_, why)) => bail!("the value of the constant {word} is not known: {why}"),
            None => Ok(()),
        }
    }

    pub fn method(&self, name: &str) -> Result<Method> {
        if let Some(method) = self.find(|method| method.name == name) {
            return Ok(method);
        }
        let names = self.methods.iter().map(|method| method.name.as_str());
        let distance =
            |other: &&str| strsim::damerau_levenshtein(&name.to_lowercase(), &other.to_lowercase());
        match nearest(name, names.clone()).or_else(|| names.min_by_key(distance)) {
            Some(near) => bail!("{} has no method {name}; the nearest is {near}", self.descriptor),
            None => bail!("{} has no methods", self.descriptor),
        }
    }

    pub fn definition(&self, name: &str) -> Result<&Definition> {
        match self.definitions.get(name) {
            Some(Definition::Faulty(why)) => bail!("{name}: {why}"),
            Some(definition) => Ok(definition),
            None => bail!("{name} is not defined"),
        }
    }

    /// One line for each of the interface's constants, and for each type that it uses.
    pub fn describe_types(&self) -> Vec<String> {
        let own = self.constants.iter().filter(|(name, _)| !name.contains('.'));
        let constants = own.map(|(name, value)| format!("const {name} = {value}"));
        constants.chain(self.definitions.iter().map(|(name, it)| it.describe(name))).collect()
    }

    /// The interfaces whose objects may be in a reply. `IBinder` is among them.
    pub fn returned_interfaces(&self) -> BTreeSet<&str> {
        let arguments = self.methods.iter().flat_map(|method| &method.arguments);
        let outputs = arguments.filter(|it| it.direction != Direction::In).map(|it| &it.kind);
        let mut pending = Vec::from_iter(self.methods.iter().map(|it| &it.result).chain(outputs));
        let mut seen = BTreeSet::new();
        let mut interfaces = BTreeSet::new();
        while let Some(kind) = pending.pop() {
            match &kind.shape {
                Shape::Binder(interface) => _ = interfaces.insert(interface.as_str()),
                Shape::Array(element, _) | Shape::List(element) | Shape::Map(element) => {
                    pending.push(element)
                }
                Shape::Defined(name) if seen.insert(name) => {
                    if let Ok(Definition::Parcelable(fields) | Definition::Union(fields)) =
                        self.definition(name)
                    {
                        pending.extend(fields.iter().map(|field| &field.kind));
                    }
                }
                _ => {}
            }
        }
        interfaces
    }

    /// Whether an array of these has four to a word.
    pub fn is_packed(&self, element: &Type) -> bool {
        match &element.shape {
            Shape::Defined(name) => {
                matches!(self.definition(name), Ok(Definition::Enum(Width::Byte, _)))
            }
            shape => *shape == Shape::Integer(Width::Byte),
        }
    }
}

impl Method {
    pub fn new(name: &str, result: Shape) -> Method {
        Method {
            name: name.into(),
            code: None,
            is_oneway: false,
            is_sensitive: false,
            arguments: Vec::new(),
            result: result.into(),
            file: None,
            refusal: None,
        }
    }

    pub fn has_signature(&self) -> bool {
        self.refusal.as_ref().is_none_or(|refusal| refusal.has_signature)
    }

    pub fn returns_an_object(&self) -> bool {
        matches!(self.result.shape, Shape::Binder(_))
    }

    /// Its code, unless it cannot be called by its name.
    pub fn code_to_call(&self) -> Result<u32> {
        let name = &self.name;
        let why = self.refusal.as_ref().map_or("its code is not known", |it| &it.why);
        match (self.code, &self.refusal) {
            (Some(code), None) => Ok(code),
            (Some(code), _) => {
                bail!("{name} can be called only by its code, which is {code}: {why}")
            }
            (None, _) => bail!("{name} cannot be called by its name: {why}"),
        }
    }
}

impl From<Shape> for Type {
    fn from(shape: Shape) -> Type {
        Type { shape, is_nullable: false }
    }
}

impl Shape {
    /// Why it, or its element, is not known.
    pub fn why_unresolved(&self) -> Option<&str> {
        match self {
            Shape::Unresolved { why, .. } => Some(why),
            Shape::Array(element, _) | Shape::List(element) => element.shape.why_unresolved(),
            _ => None,
        }
    }
}

impl Definition {
    fn describe(&self, name: &str) -> String {
        let field = |it: &Field| match &it.default {
            Some(default) => format!("{} {} = {default}", it.kind, it.name),
            None => format!("{} {}", it.kind, it.name),
        };
        let (keyword, members): (_, Vec<_>) = match self {
            Definition::Enum(_, values) => {
                ("enum", values.iter().map(|(name, it)| format!("{name} = {it}")).collect())
            }
            Definition::Parcelable(fields) => ("parcelable", fields.iter().map(field).collect()),
            Definition::Union(fields) => ("union", fields.iter().map(field).collect()),
            Definition::Faulty(why) => return format!("{name} cannot be used: {why}"),
        };
        format!("{keyword} {name} {{ {} }}", members.join(", "))
    }
}

impl fmt::Display for Literal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Literal::Bool(value) => value.fmt(f),
            Literal::Int(value) => value.fmt(f),
            Literal::Long(value) => value.fmt(f),
            Literal::Float(value) => value.fmt(f),
            Literal::Char(unit) => write!(f, "'{}'", String::from_utf16_lossy(&[*unit])),
            Literal::Text(text) => write!(f, "{text:?}"),
            Literal::List(items) => {
                write!(f, "[{}]", Vec::from_iter(items.iter().map(Literal::to_string)).join(", "))
            }
        }
    }
}

impl Argument {
    /// The service makes room for an `out` array by the length that the caller sends.
    pub fn sends_only_length(&self) -> bool {
        self.direction == Direction::Out && matches!(self.kind.shape, Shape::Array(_, None))
    }

    pub fn is_sent(&self) -> bool {
        self.direction != Direction::Out || self.sends_only_length()
    }
}

impl Direction {
    pub fn name(self) -> &'static str {
        match self {
            Direction::In => "in",
            Direction::Out => "out",
            Direction::InOut => "inout",
        }
    }
}

impl Width {
    pub fn name(self) -> &'static str {
        match self {
            Width::Byte => "byte",
            Width::Int => "int",
            Width::Long => "long",
        }
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match self {
            Shape::Void => "void",
            Shape::Boolean => "boolean",
            Shape::Integer(width) => width.name(),
            Shape::Char => "char",
            Shape::Float => "float",
            Shape::Double => "double",
            Shape::Text => "String",
            Shape::FileDescriptor => "FileDescriptor",
            Shape::ParcelFileDescriptor => "ParcelFileDescriptor",
            Shape::ParcelableHolder { .. } => "ParcelableHolder",
            Shape::List(element) => return write!(f, "List<{}>", element.shape),
            Shape::Map(element) => return write!(f, "Map<String, {}>", element.shape),
            Shape::Array(element, size) => {
                let inner = element.shape.to_string();
                let (base, dimensions) = inner.split_at(inner.find('[').unwrap_or(inner.len()));
                let size = size.map(|size| size.to_string()).unwrap_or_default();
                return write!(f, "{base}[{size}]{dimensions}");
            }
            Shape::Binder(name)
            | Shape::Defined(name)
            | Shape::Opaque { name, .. }
            | Shape::Unresolved { name, .. } => name.rsplit('.').next().unwrap_or(name),
        };
        f.write_str(name)
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.is_nullable { "@nullable " } else { "" }, self.shape)
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.has_signature() {
            return write!(f, "{}(...)", self.name);
        }
        let describe = |Argument { name, direction, kind }: &Argument| match direction {
            Direction::In => format!("{kind} {name}"),
            _ => format!("{} {kind} {name}", direction.name()),
        };
        let arguments = Vec::from_iter(self.arguments.iter().map(describe)).join(", ");
        let oneway = if self.is_oneway { "oneway " } else { "" };
        write!(f, "{oneway}{} {}({arguments})", self.result, self.name)
    }
}
