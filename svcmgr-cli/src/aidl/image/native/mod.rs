//! An interface from the proxy that a native library has for it, such as `BpPower` for `IPower`.
//!
//! A symbol gives a method's name and the types of its parameters. Its instructions give the code, and
//! show which parameters are sent. The order of a virtual table is not the code, and is not used.

mod arm64;
mod parameters;
mod processor;
mod signature;
mod tracer;
mod x86_64;

use super::flow::{Budget, Calls, Origins};
use super::found::{self, IMPLIED_METHODS};
use crate::aidl::schema::Method;
use android_image::tools::{is_identifier, Function, MachineCode};
use anyhow::{ensure, Context, Result};
use tracer::{counted_name, Tracer};

/// Of one interface in one file.
const MAX_METHODS: usize = 4096;

/// How the symbols of the interface's proxy begin, with libbinder and with the NDK.
pub fn symbol_prefixes(descriptor: &str) -> [String; 2] {
    let (package, interface) = descriptor.rsplit_once('.').unwrap_or(("", descriptor));
    let stem = interface.strip_prefix('I').filter(|it| it.starts_with(char::is_uppercase));
    let class = format!("Bp{}", stem.unwrap_or(interface));
    let names = package.split_terminator('.').chain([class.as_str()]);
    let path = String::from_iter(names.map(|name| format!("{}{name}", name.len())));
    [format!("_ZN{path}"), format!("_ZN4aidl{path}")]
}

/// It has no methods unless the library has both the proxy and the descriptor.
pub fn read(file: &[u8], descriptor: &str) -> Result<Vec<Method>> {
    if !has_text(file, descriptor) {
        return Ok(Vec::new());
    }
    let code = MachineCode::read(&file)?;
    let tracer = Tracer::new(&code).context("only code for arm64 and x86-64 can be read")?;
    let prefixes = symbol_prefixes(descriptor);
    let mut budget = Budget::of_one_file();
    let mut methods = Vec::new();
    for function in code.functions() {
        let Some(name) = method_name(function.name, &prefixes) else { continue };
        methods.push(read_method(&tracer, name, &function, &mut budget));
        ensure!(methods.len() <= MAX_METHODS && !budget.is_spent(), "its proxy is too large");
    }
    Ok(methods)
}

/// A class's name does not prove its descriptor, which a proxy has in UTF-8 or in UTF-16.
fn has_text(file: &[u8], text: &str) -> bool {
    let narrow = Vec::from_iter(text.bytes().chain([0]));
    let wide = Vec::from_iter(text.encode_utf16().chain([0]).flat_map(u16::to_le_bytes));
    [narrow, wide].iter().any(|it| memchr::memmem::find(file, it).is_some())
}

/// None for a constructor too, and for what is not the interface's own.
fn method_name<'a>(symbol: &'a [u8], prefixes: &[String]) -> Option<&'a str> {
    let symbol = std::str::from_utf8(symbol).ok()?;
    let (name, rest) = counted_name(prefixes.iter().find_map(|it| symbol.strip_prefix(it))?)?;
    let is_own = name != "onAsBinder" && !IMPLIED_METHODS.contains(&name);
    let has_parameters = rest.starts_with(['E', 'B']) && rest.len() > 1;
    (is_own && is_identifier(name) && has_parameters).then_some(name)
}

fn read_method(tracer: &Tracer, name: &str, function: &Function, budget: &mut Budget) -> Method {
    let parameters = parameters::parameters(function.name);
    let placed = parameters.map(|it| signature::place(it, tracer.argument_registers()));
    let (placed, places) = placed.filter(|it| it.1 <= Origins::MAX_PLACES).unzip();
    let calls = tracer.calls(function.addresses.clone(), places.unwrap_or(0), budget);
    let calls: Calls = calls.unwrap_or_default();
    found::sent_by(name, calls.transaction(), |method, transaction| {
        signature::add(method, transaction, placed.as_deref(), &calls)
    })
}
