//! What a file says, less its comments and the annotations that do not reach the wire.

use super::named::Named;

/// Of a type or a package, with its dots.
pub const MAX_NAME: usize = 1024;

#[derive(Debug, Default, PartialEq)]
pub struct Document {
    pub package: String,
    /// By the last part of each.
    pub imports: Named<String>,
    pub declarations: Named<Declaration>,
}

#[derive(Debug, PartialEq)]
pub struct Declaration {
    pub name: String,
    pub annotations: Annotations,
    pub kind: Kind,
    /// Its constants; for an enum, the enumerators.
    pub constants: Named<Constant>,
    pub fields: Vec<Field>,
    pub methods: Vec<Method>,
    pub nested: Named<Declaration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Interface,
    Parcelable,
    Union,
    Enum,
    /// A parcelable that is written by hand, in some other language.
    Unstructured,
}

#[derive(Debug, Default, PartialEq)]
pub struct Annotations {
    pub is_nullable: bool,
    pub is_vintf_stable: bool,
    pub is_fixed_size: bool,
    pub is_sensitive: bool,
    pub is_oneway: bool,
    pub backing: Option<String>,
    pub descriptor: Option<String>,
}

#[derive(Debug, PartialEq)]
pub struct Constant {
    pub name: String,
    pub value: ConstantValue,
}

#[derive(Debug, PartialEq)]
pub enum ConstantValue {
    Stated(Expression),
    /// An enumerator with no value counts on from the last that has one, at this index.
    Counted {
        from: Option<usize>,
    },
}

#[derive(Debug, PartialEq)]
pub struct Field {
    pub name: String,
    pub kind: TypeName,
    pub default: Option<Expression>,
}

#[derive(Debug, PartialEq)]
pub struct Method {
    pub name: String,
    pub is_oneway: bool,
    pub result: TypeName,
    pub arguments: Vec<Argument>,
    /// As written: one less than its transaction code.
    pub id: Option<u32>,
}

#[derive(Debug, PartialEq)]
pub struct Argument {
    pub name: String,
    pub direction: Direction,
    pub kind: TypeName,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    In,
    Out,
    InOut,
}

#[derive(Debug, PartialEq)]
pub struct TypeName {
    pub name: String,
    pub parameters: Vec<TypeName>,
    /// The outermost first, each with its size if that is fixed.
    pub dimensions: Vec<Option<Expression>>,
    pub is_nullable: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    Bool(bool),
    /// Narrower types are widened before any operation.
    Int(i32),
    Long(i64),
    Float(f64),
    Char(u16),
    Text(String),
    List(Vec<Literal>),
}

#[derive(Debug, PartialEq)]
pub enum Expression {
    Literal(Literal),
    Name(String),
    List(Vec<Expression>),
    Unary(char, Box<Expression>),
    /// Operators of one precedence, from the left. A list, so that a long one adds no depth.
    Chain(Box<Expression>, Vec<(&'static str, Expression)>),
}
