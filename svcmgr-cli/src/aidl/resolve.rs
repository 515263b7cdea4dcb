//! From a declaration to a [`Schema`]. What cannot be resolved spoils only the methods that use it.

use super::constants::{integer, Evaluator};
use super::library::{File, Item, Library};
use super::schema::*;
use super::syntax::tree::{self, Kind, TypeName};
use anyhow::{bail, Context, Result};
use std::collections::BTreeSet;
use std::rc::Rc;

/// No parcel has room for more.
const MAX_FIXED_SIZE: usize = 1 << 20;

struct Resolver<'a> {
    library: &'a Library,
    evaluator: Evaluator<'a>,
    schema: Schema,
    seen: BTreeSet<String>,
    pending: Vec<Item>,
    faults: Vec<String>,
}

pub fn resolve(library: &Library, interface: &Item) -> Schema {
    let mut resolver = Resolver::new(library);
    let stated = interface.declaration().annotations.descriptor.clone();
    resolver.schema.descriptor = stated.unwrap_or(interface.qualified_name());
    resolver.schema.is_vintf_stable = is_vintf_stable(interface);
    resolver.note_constants(interface, "");
    resolver.reach(interface);
    resolver.schema.methods = resolver.methods(interface);
    while let Some(item) = resolver.pending.pop() {
        resolver.define(&item);
    }
    resolver.schema
}

fn is_vintf_stable(item: &Item) -> bool {
    item.scopes().any(|it| it.declaration().annotations.is_vintf_stable)
}

/// All that cannot be resolved in a file's own declarations.
pub fn faults(library: &Library, file: &Rc<File>) -> Vec<String> {
    let mut resolver = Resolver::new(library);
    for item in Item::all_in(file) {
        resolver.methods(&item);
        resolver.define(&item);
    }
    resolver.faults
}

impl<'a> Resolver<'a> {
    fn new(library: &'a Library) -> Resolver<'a> {
        Resolver {
            library,
            evaluator: Evaluator::new(library),
            schema: Schema::default(),
            seen: BTreeSet::new(),
            pending: Vec::new(),
            faults: Vec::new(),
        }
    }

    fn reach(&mut self, item: &Item) {
        if self.seen.insert(item.qualified_name()) {
            self.pending.push(item.clone());
        }
    }

    fn note_fault(&mut self, scope: &Item, error: &anyhow::Error) -> String {
        let why = format!("{error:#}");
        self.faults.push(format!("{}: {why}", scope.file.path.display()));
        why
    }

    fn note_constants(&mut self, item: &Item, prefix: &str) {
        for (index, constant) in item.declaration().constants.iter().enumerate() {
            match self.evaluator.constant(item, index) {
                Ok(value) => {
                    _ = self.schema.constants.insert(format!("{prefix}{}", constant.name), value)
                }
                Err(error) => {
                    let why = self.note_fault(item, &error);
                    self.schema.faulty_constants.insert(format!("{prefix}{}", constant.name), why);
                }
            }
        }
    }

    fn methods(&mut self, interface: &Item) -> Vec<Method> {
        let numbered = (0..).zip(&interface.declaration().methods);
        numbered.map(|(index, method)| self.method(interface, method, index)).collect()
    }

    fn method(&mut self, scope: &Item, method: &tree::Method, index: u32) -> Method {
        let argument = |it: &tree::Argument| Argument {
            name: it.name.clone(),
            direction: it.direction,
            kind: self.resolve(scope, &it.kind),
        };
        Method {
            name: method.name.clone(),
            code: Some(method.id.unwrap_or(index) + 1),
            is_oneway: method.is_oneway,
            is_sensitive: scope.declaration().annotations.is_sensitive,
            arguments: method.arguments.iter().map(argument).collect(),
            result: self.resolve(scope, &method.result),
            file: None,
            refusal: None,
        }
    }

    fn define(&mut self, item: &Item) {
        let name = item.qualified_name();
        self.note_constants(item, &format!("{name}."));
        let definition = match item.declaration().kind {
            Kind::Enum => self.enumeration(item),
            Kind::Parcelable => self.fields(item).map(Definition::Parcelable),
            Kind::Union => self.fields(item).map(Definition::Union),
            Kind::Interface | Kind::Unstructured => return,
        };
        let definition =
            definition.unwrap_or_else(|it| Definition::Faulty(self.note_fault(item, &it)));
        self.schema.definitions.insert(name, definition);
    }

    fn enumeration(&mut self, item: &Item) -> Result<Definition> {
        let declaration = item.declaration();
        let backing = declaration.annotations.backing.as_deref().unwrap_or("byte");
        let width =
            [Width::Byte, Width::Int, Width::Long].into_iter().find(|it| it.name() == backing);
        let width = width.with_context(|| format!("an enum cannot be backed by {backing}"))?;
        let spare_bits = 64 - width as u32;
        let mut enumerators = Vec::new();
        for (index, constant) in declaration.constants.iter().enumerate() {
            let value = integer(&self.evaluator.constant(item, index)?)?;
            enumerators.push((constant.name.clone(), value << spare_bits >> spare_bits));
        }
        Ok(Definition::Enum(width, enumerators))
    }

    fn fields(&mut self, item: &Item) -> Result<Vec<Field>> {
        let mut fields = Vec::new();
        for field in &item.declaration().fields {
            let default = field.default.as_ref().map(|it| self.evaluator.evaluate(item, it));
            let default =
                default.transpose().with_context(|| format!("the default of {}", field.name))?;
            fields.push(Field {
                name: field.name.clone(),
                kind: self.resolve(item, &field.kind),
                default,
            });
        }
        Ok(fields)
    }

    fn resolve(&mut self, scope: &Item, name: &TypeName) -> Type {
        let shape = self.with_dimensions(scope, name).unwrap_or_else(|error| Shape::Unresolved {
            name: name.name.clone(),
            why: self.note_fault(scope, &error),
        });
        Type { shape, is_nullable: name.is_nullable }
    }

    /// The elements of a nullable array may be null too.
    fn with_dimensions(&mut self, scope: &Item, name: &TypeName) -> Result<Shape> {
        let mut shape = self.shape(scope, name)?;
        for dimension in name.dimensions.iter().rev() {
            let size = dimension.as_ref().map(|size| self.size(scope, size)).transpose()?;
            shape = Shape::Array(Type { shape, is_nullable: name.is_nullable }.into(), size);
        }
        Ok(shape)
    }

    fn size(&mut self, scope: &Item, expression: &tree::Expression) -> Result<usize> {
        let size = integer(&self.evaluator.evaluate(scope, expression)?)?;
        let fitting = usize::try_from(size).ok().filter(|&size| size <= MAX_FIXED_SIZE);
        fitting.with_context(|| format!("an array cannot have {size} elements"))
    }

    fn shape(&mut self, scope: &Item, name: &TypeName) -> Result<Shape> {
        let mut element = |parameter: &TypeName| {
            let kind = self.resolve(scope, parameter);
            Box::new(Type { is_nullable: kind.is_nullable || name.is_nullable, ..kind })
        };
        let packages = ["android.os.", "java.util.", "java.lang.", "java.io."];
        let bare = packages.iter().find_map(|it| name.name.strip_prefix(it)).unwrap_or(&name.name);
        Ok(match (bare, &name.parameters[..]) {
            ("void", _) => Shape::Void,
            ("boolean", _) => Shape::Boolean,
            ("byte", _) => Shape::Integer(Width::Byte),
            ("int", _) => Shape::Integer(Width::Int),
            ("long", _) => Shape::Integer(Width::Long),
            ("char", _) => Shape::Char,
            ("float", _) => Shape::Float,
            ("double", _) => Shape::Double,
            ("String", _) => Shape::Text,
            ("IBinder", _) => Shape::Binder(bare.into()),
            ("FileDescriptor", _) => Shape::FileDescriptor,
            ("ParcelFileDescriptor", _) => Shape::ParcelFileDescriptor,
            ("ParcelableHolder", _) => {
                Shape::ParcelableHolder { is_vintf_stable: is_vintf_stable(scope) }
            }
            ("List", [parameter]) => Shape::List(element(parameter)),
            ("Map", [_, parameter]) => Shape::Map(element(parameter)),
            ("List" | "Map", _) => Shape::Opaque { name: bare.into(), null: -1 },
            ("CharSequence", _) => Shape::Opaque { name: bare.into(), null: 0 },
            _ => self.declared(scope, &name.name)?,
        })
    }

    fn declared(&mut self, scope: &Item, name: &str) -> Result<Shape> {
        let item = match (self.library.look_up(scope, name), name.strip_suffix(".Tag")) {
            (Ok(item), _) => item,
            (Err(_), Some(union)) => return self.tag_of(scope, union),
            (Err(error), None) => return Err(error),
        };
        self.reach(&item);
        let name = item.qualified_name();
        Ok(match item.declaration().kind {
            Kind::Interface => Shape::Binder(name),
            Kind::Unstructured => Shape::Opaque { name, null: 0 },
            Kind::Parcelable | Kind::Union | Kind::Enum => Shape::Defined(name),
        })
    }

    /// Each union has an enum of its fields, which no file spells out.
    fn tag_of(&mut self, scope: &Item, union: &str) -> Result<Shape> {
        let item = self.library.look_up(scope, union)?;
        let declaration = item.declaration();
        if declaration.kind != Kind::Union {
            bail!("{union} has no Tag");
        }
        let width = if declaration.annotations.is_fixed_size { Width::Byte } else { Width::Int };
        let tags = declaration.fields.iter().map(|field| field.name.clone()).zip(0..);
        let name = format!("{}.Tag", item.qualified_name());
        self.schema.definitions.insert(name.clone(), Definition::Enum(width, tags.collect()));
        Ok(Shape::Defined(name))
    }
}
