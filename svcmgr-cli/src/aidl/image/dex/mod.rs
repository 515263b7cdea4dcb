//! An interface from the Java classes of a dex file.
//!
//! Its stub may have a `TRANSACTION_` field for each method. Its proxy has the code in its call of
//! `transact`, and shows the arguments. R8 renames classes, so a proxy is known by the token that it writes.

mod file;
mod signature;
mod tracer;

use super::flow::{Budget, Origins, Stage, Value};
use super::found::{self, IMPLIED_METHODS};
use crate::aidl::schema::Method;
use android_image::tools::is_identifier;
use anyhow::{ensure, Context, Result};
use file::{Class, DefinedMethod, Dex, Members, StaticValue};
use signature::Prototype;
use std::collections::{BTreeMap, BTreeSet};

/// Of one interface in one file. Each is counted twice, for its field and for its proxy.
const MAX_METHODS: usize = 8192;
const TOO_LARGE: &str = "its classes are too large";

struct Reader<'a, 'b> {
    dex: Dex<'a>,
    descriptor: &'b str,
    budget: &'b mut Budget,
    /// The static fields that hold the descriptor, by their classes and names.
    descriptor_fields: BTreeSet<(&'a str, &'a str)>,
    methods: Vec<Method>,
}

/// A method may come twice: from the stub, and from the proxy.
pub fn read(file: &[u8], descriptor: &str, budget: &mut Budget) -> Result<Vec<Method>> {
    let spellings = [descriptor.into(), descriptor.replace('.', "$")];
    let has = |text: &String| memchr::memmem::find(file, format!("{text}\0").as_bytes()).is_some();
    ensure!(Dex::all_in(file).next().is_some(), "it is not a dex file");
    let mut methods = Vec::new();
    if spellings.iter().any(has) {
        for dex in Dex::all_in(file) {
            let descriptor_fields = BTreeSet::new();
            let mut reader = Reader { dex, descriptor, budget, descriptor_fields, methods };
            reader.each_class(Reader::note_descriptor_fields)?;
            reader.each_class(Reader::read_class)?;
            methods = reader.methods;
        }
    }
    Ok(methods)
}

impl<'a> Reader<'a, '_> {
    fn each_class(&mut self, visit: fn(&mut Self, Class<'a>, &Members)) -> Result<()> {
        for class in self.dex.classes() {
            let (members, count) = self.dex.members(class).context("a class is malformed")?;
            self.budget.spend(1 + count / 4).context(TOO_LARGE)?;
            visit(self, class, &members);
            ensure!(self.methods.len() <= MAX_METHODS && !self.budget.is_spent(), TOO_LARGE);
        }
        Ok(())
    }

    fn is_descriptor(&self, value: Value) -> bool {
        match value {
            Value::Text(index) => {
                let text = self.dex.string(index).unwrap_or_default();
                text.len() == self.descriptor.len() && text.replace('$', ".") == self.descriptor
            }
            Value::Global(field) => (self.dex.field(field as u32))
                .is_some_and(|it| self.descriptor_fields.iter().any(|own| is_same_field(*own, it))),
            _ => false,
        }
    }

    fn is_named(&self, method: &DefinedMethod, name: &str) -> bool {
        self.dex.method(method.index).is_some_and(|it| it.name == name)
    }

    fn note_descriptor_fields(&mut self, class: Class<'a>, members: &Members) {
        let dex = self.dex;
        let is_likely = |&index: &u32| dex.field(index).is_some_and(|it| it.name == "DESCRIPTOR");
        if !members.static_fields.iter().any(is_likely) {
            return;
        }
        let mut values = BTreeMap::new();
        for (&field, value) in members.static_fields.iter().zip(dex.static_values(class)) {
            if let StaticValue::Text(index) = value {
                values.insert(field, Value::Text(index));
            }
        }
        let initialiser = members.direct_methods.iter().find(|it| self.is_named(it, "<clinit>"));
        let code = initialiser.and_then(|&it| dex.code(it));
        let trace = code.and_then(|code| tracer::trace(dex, &code, &[], self.budget));
        values.extend(trace.into_iter().flat_map(|trace| trace.stored));
        values.retain(|field, value| is_likely(field) && self.is_descriptor(*value));
        let fields = values.keys().filter_map(|&index| dex.field(index));
        self.descriptor_fields.extend(fields.map(|it| (it.class, it.name)));
    }

    fn read_class(&mut self, class: Class<'a>, members: &Members) {
        let stub = class.name.strip_prefix('L').and_then(|it| it.strip_suffix("$Stub;"));
        if stub.is_some_and(|it| it.replace(['/', '$'], ".") == self.descriptor) {
            self.read_stub(class, members);
        }
        if members.virtual_methods.iter().any(|it| self.is_named(it, "asBinder")) {
            for &method in members.virtual_methods.iter().take(MAX_METHODS) {
                let method = self.read_proxy_method(class, method);
                self.methods.extend(method);
            }
        }
    }

    fn read_stub(&mut self, class: Class, members: &Members) {
        for (&field, value) in members.static_fields.iter().zip(self.dex.static_values(class)) {
            let name = self.dex.field(field).and_then(|it| it.name.strip_prefix("TRANSACTION_"));
            if let (Some(name), StaticValue::Int(code @ 1..)) = (name.filter(is_own), value) {
                let why = "the image has no proxy that shows its arguments";
                self.methods.push(found::named(name, Some(code), why));
            }
        }
    }

    /// None unless it writes the interface's token.
    fn read_proxy_method(&mut self, class: Class, method: DefinedMethod) -> Option<Method> {
        let dex = self.dex;
        let name = Some(dex.method(method.index)?.name).filter(is_own)?;
        let is_renamed = name.len() <= 2 && !class.name.ends_with("$Stub$Proxy;");
        let (parameters, result) = dex.prototype(method.index).filter(|_| !is_renamed)?;
        self.budget.spend(1 + parameters.len())?;
        let code = dex.code(method).filter(|_| parameters.len() <= Origins::MAX_PLACES)?;
        let calls = tracer::trace(dex, &code, &parameters, self.budget)?.calls;
        let mut tokens = calls.of(Stage::Request).filter(|it| it.name == "writeInterfaceToken");
        let (token, None) = (tokens.next()?, tokens.next()) else { return None };
        self.is_descriptor(*token.arguments.get(1)?).then_some(())?;
        let prototype = Prototype { parameters, names: dex.parameter_names(&code), result };
        Some(found::sent_by(name, calls.transaction(), |method, transaction| {
            signature::add(method, transaction, &prototype, &calls)
        }))
    }
}

fn is_own(name: &&str) -> bool {
    is_identifier(name) && !IMPLIED_METHODS.contains(name)
}

/// An instruction may name a field of the interface by way of a class inside it, such as its stub.
fn is_same_field((class, name): (&str, &str), used: file::Member) -> bool {
    let inside = used.class.strip_prefix(class.trim_end_matches(';'));
    name == used.name && inside.is_some_and(|it| [";", "$Stub;", "$Stub$Proxy;"].contains(&it))
}
