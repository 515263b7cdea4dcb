//! Declarations and their members.

use super::expressions::expression;
use super::named::Named;
use super::tokens::{Parsed, Tokens};
use super::tree::*;

const MAX_DIMENSIONS: usize = 8;
/// The codes above are the driver's and libbinder's own.
const MAX_METHOD_ID: i32 = 0xff_fffe;
const KINDS: [(&str, Kind); 4] = [
    ("interface", Kind::Interface),
    ("parcelable", Kind::Parcelable),
    ("union", Kind::Union),
    ("enum", Kind::Enum),
];

pub fn parse(text: &str) -> Parsed<Document> {
    let tokens = &mut Tokens::new(text);
    let mut document = Document::default();
    if tokens.take_word("package") {
        document.package = tokens.dotted_name()?;
        tokens.expect(";")?;
    }
    while tokens.take_word("import") {
        let import = tokens.dotted_name()?;
        let last_part = import.rsplit('.').next().unwrap_or_default();
        document.imports.push(last_part.into(), import);
        tokens.expect(";")?;
    }
    while !tokens.is_at_end() {
        let annotations = annotations(tokens)?;
        let kind = take_kind(tokens);
        let kind =
            kind.ok_or_else(|| tokens.expected("an interface, parcelable, union or enum"))?;
        let declaration = declaration(tokens, kind, annotations)?;
        document.declarations.push(declaration.name.clone(), declaration);
    }
    Ok(document)
}

fn take_kind(tokens: &mut Tokens) -> Option<Kind> {
    KINDS.into_iter().find(|(word, _)| tokens.take_word(word)).map(|(_, kind)| kind)
}

/// `oneway` may stand among them.
fn annotations(tokens: &mut Tokens) -> Parsed<Annotations> {
    let mut found = Annotations::default();
    loop {
        found.is_oneway |= tokens.take_word("oneway");
        if !tokens.take("@") {
            return Ok(found);
        }
        let name = tokens.dotted_name()?;
        let text = match tokens.take("(") {
            true => tokens.list(")", annotation_text)?.pop().flatten(),
            false => None,
        };
        match name.as_str() {
            "nullable" => found.is_nullable = true,
            "VintfStability" => found.is_vintf_stable = true,
            "FixedSize" => found.is_fixed_size = true,
            "SensitiveData" => found.is_sensitive = true,
            "Backing" => found.backing = text,
            "Descriptor" => found.descriptor = text,
            _ => {}
        }
    }
}

/// `key = value`, or a value alone.
fn annotation_text(tokens: &mut Tokens) -> Parsed<Option<String>> {
    let first = expression(tokens)?;
    Ok(match initial_value(tokens)?.unwrap_or(first) {
        Expression::Literal(Literal::Text(text)) => Some(text),
        _ => None,
    })
}

fn initial_value(tokens: &mut Tokens) -> Parsed<Option<Expression>> {
    tokens.take("=").then(|| expression(tokens)).transpose()
}

fn declaration(tokens: &mut Tokens, kind: Kind, annotations: Annotations) -> Parsed<Declaration> {
    let mut declaration = Declaration {
        name: tokens.dotted_name()?,
        annotations,
        kind,
        constants: Named::default(),
        fields: Vec::new(),
        methods: Vec::new(),
        nested: Named::default(),
    };
    // Type parameters leave no trace on the wire.
    if tokens.take("<") {
        tokens.list(">", type_name)?;
    }
    if !tokens.take("{") {
        while ["cpp_header", "ndk_header", "rust_type"].iter().any(|word| tokens.take_word(word)) {
            tokens.literal()?;
        }
        tokens.expect(";")?;
        if kind != Kind::Interface {
            declaration.kind = Kind::Unstructured;
        }
    } else if kind == Kind::Enum {
        declaration.constants = enumerators(tokens)?;
    } else {
        while !tokens.take("}") {
            tokens.nested(|tokens| member(tokens, &mut declaration))?;
        }
    }
    Ok(declaration)
}

fn enumerators(tokens: &mut Tokens) -> Parsed<Named<Constant>> {
    let written = tokens.list("}", |tokens| {
        annotations(tokens)?;
        Ok((tokens.identifier()?, initial_value(tokens)?))
    })?;
    let mut constants = Named::default();
    let mut last_stated = None;
    for (index, (name, value)) in written.into_iter().enumerate() {
        if value.is_some() {
            last_stated = Some(index);
        }
        let value =
            value.map_or(ConstantValue::Counted { from: last_stated }, ConstantValue::Stated);
        constants.push(name.clone(), Constant { name, value });
    }
    Ok(constants)
}

fn member(tokens: &mut Tokens, owner: &mut Declaration) -> Parsed<()> {
    let annotations = annotations(tokens)?;
    if let Some(kind) = take_kind(tokens) {
        let nested = declaration(tokens, kind, annotations)?;
        owner.nested.push(nested.name.clone(), nested);
        return Ok(());
    }
    if tokens.take_word("const") {
        type_name(tokens)?;
        let name = tokens.identifier()?;
        tokens.expect("=")?;
        let value = ConstantValue::Stated(expression(tokens)?);
        owner.constants.push(name.clone(), Constant { name, value });
        return tokens.expect(";");
    }
    let mut kind = type_name(tokens)?;
    kind.is_nullable |= annotations.is_nullable;
    let name = tokens.identifier()?;
    if owner.kind != Kind::Interface {
        owner.fields.push(Field { name, kind, default: initial_value(tokens)? });
        return tokens.expect(";");
    }
    tokens.expect("(")?;
    let arguments = tokens.list(")", argument)?;
    let id = method_id(tokens)?;
    if owner.methods.first().is_some_and(|first| first.id.is_some() != id.is_some()) {
        return Err(tokens.error("either every method has a number, or none"));
    }
    let is_oneway = annotations.is_oneway || owner.annotations.is_oneway;
    owner.methods.push(Method { name, is_oneway, result: kind, arguments, id });
    tokens.expect(";")
}

fn method_id(tokens: &mut Tokens) -> Parsed<Option<u32>> {
    if !tokens.take("=") {
        return Ok(None);
    }
    match tokens.literal()? {
        Literal::Int(id @ 0..=MAX_METHOD_ID) => Ok(Some(id as u32)),
        _ => Err(tokens.error(format!("a method's number is from 0 to {MAX_METHOD_ID}"))),
    }
}

fn argument(tokens: &mut Tokens) -> Parsed<Argument> {
    const DIRECTIONS: [(&str, Direction); 3] =
        [("in", Direction::In), ("out", Direction::Out), ("inout", Direction::InOut)];
    let annotations = annotations(tokens)?;
    let stated = DIRECTIONS.into_iter().find(|(word, _)| tokens.take_word(word));
    let direction = stated.map_or(Direction::In, |(_, direction)| direction);
    let mut kind = type_name(tokens)?;
    kind.is_nullable |= annotations.is_nullable;
    Ok(Argument { name: tokens.identifier()?, direction, kind })
}

fn type_name(tokens: &mut Tokens) -> Parsed<TypeName> {
    let is_nullable = annotations(tokens)?.is_nullable;
    let name = tokens.dotted_name()?;
    let parameters = if tokens.take("<") { tokens.list(">", type_name)? } else { Vec::new() };
    let mut dimensions = Vec::new();
    while tokens.take("[") {
        if dimensions.len() == MAX_DIMENSIONS {
            return Err(tokens.error(format!("an array has at most {MAX_DIMENSIONS} dimensions")));
        }
        let is_fixed = !tokens.is_at("]");
        dimensions.push(is_fixed.then(|| expression(tokens)).transpose()?);
        tokens.expect("]")?;
    }
    Ok(TypeName { name, parameters, dimensions, is_nullable })
}
