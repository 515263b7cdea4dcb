//! `introspect`.

use super::interface_options::InterfaceOptions;
use super::not_found::not_found;
use crate::aidl::{Choice, Library, Method};
use crate::client::callee::Callee;
use crate::client::manager::Manager;
use crate::global_options::GlobalOptions;
use crate::terminal::output::{Colour, Output};
use crate::terminal::words::{counted, is_short_for};
use crate::verdict::Verdict;
use android_image::tools::{is_identifier, ServiceName};
use anyhow::{ensure, Context, Result};
use serde_json::{json, Value};
use std::collections::BTreeSet;
use std::path::Path;

/// Show the methods of a service or an interface, from .aidl files or from the image
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  svcmgr introspect manager\n  \
    svcmgr introspect --root IMAGE android.hardware.power.IPower")]
pub struct Arguments {
    /// The name of a service, or the full name of an interface. An interface needs no running
    /// service
    #[arg(required_unless_present = "check", value_name = "NAME|INTERFACE")]
    name: Option<String>,
    #[command(flatten)]
    interfaces: InterfaceOptions,
    /// Print only the names of the methods that can be called, one on each line
    #[arg(long, conflicts_with = "check")]
    names: bool,
    /// Read every .aidl file, and name those that cannot be used. This calls no service
    #[arg(long, conflicts_with = "name")]
    check: bool,
}

pub fn run(arguments: &Arguments, global: &GlobalOptions, out: &mut Output) -> Result<Verdict> {
    let Some(name) = &arguments.name else {
        let library = arguments.interfaces.library()?;
        let library =
            library.context("--check needs files: give --aidl PATH, or set SVCMGR_AIDL")?;
        return Ok(check(&library, out));
    };
    let interfaces = arguments.interfaces.open(global)?;
    let manager = Manager::connect(global);
    let callee = manager.as_ref().ok().map(|it| Callee::find(it, name, global)).transpose()?;
    let interface = interface_in(name);
    let choice = match callee.flatten() {
        Some(callee) => Some(Ok(interfaces.of_service(&callee)?)),
        None => interface.map(|it| interfaces.newest(it)),
    };
    if let Some(Ok(choice)) = &choice {
        print(name, choice, arguments.names, out);
        return Ok(Verdict::Yes);
    }
    ensure_is_not_short(name, &arguments.interfaces.declared(global))?;
    // With an instance, it was a service that was asked for, and that is what is missing.
    let is_of_a_service = interface != Some(name) && manager.is_ok();
    if let Some(Err(error)) = choice.filter(|_| !is_of_a_service) {
        return Err(error);
    }
    let manager = manager.with_context(|| {
        format!("{name} is not the whole name of an interface, and no service can be asked")
    })?;
    Ok(not_found(&manager, name, None, out))
}

fn ensure_is_not_short(name: &str, declared: &[String]) -> Result<()> {
    let stem = ServiceName::new(name).stem();
    let interfaces = BTreeSet::from_iter(declared.iter().map(|it| ServiceName::new(it).stem()));
    let meant = Vec::from_iter(interfaces.into_iter().filter(|whole| is_short_for(stem, whole)));
    ensure!(meant.is_empty(), "{name}: not found; did you mean {}?", meant.join(" or "));
    Ok(())
}

/// The interface that a word names, as `package.IFoo` and `package.IFoo/default` do.
fn interface_in(word: &str) -> Option<&str> {
    let stem = ServiceName::new(word).stem();
    let (_package, class) = stem.rsplit_once('.')?;
    (stem.split('.').all(is_identifier) && class.starts_with(char::is_uppercase)).then_some(stem)
}

fn print(name: &str, choice: &Choice, has_only_names: bool, out: &mut Output) {
    let Choice { schema, file, version, notes, .. } = choice;
    let value = json!({
        "name": name,
        "interface": schema.descriptor,
        "file": file.to_string_lossy(),
        "version": version,
        "methods": Vec::from_iter(schema.methods.iter().map(|method| describe(method, file))),
        "types": schema.describe_types(),
        "notes": notes,
    });
    out.either(&value, |out| {
        if has_only_names {
            return schema.callable_names().for_each(|name| out.line(name));
        }
        let version = version.map(|version| format!("version {version}, ")).unwrap_or_default();
        out.tagged(Colour::Bold, &schema.descriptor, &format!("({version}{})", file.display()));
        schema.methods.iter().for_each(|method| print_method(method, file, out));
        schema.describe_types().iter().for_each(|line| out.line(line));
        notes.iter().for_each(|note| out.note(note));
    });
}

fn print_method(method: &Method, usual_file: &Path, out: &mut Output) {
    let code = method.code.map_or("?".into(), |code| code.to_string());
    let other_file = method.file.as_ref().filter(|&file| file != usual_file);
    let other_file = other_file.map(|file| format!(" (from {})", file.display()));
    out.line(format!("{code:>4}  {method}{}", other_file.unwrap_or_default()));
    if let Some(refusal) = &method.refusal {
        out.tagged(Colour::Yellow, "        not by name:", &refusal.why);
    }
}

fn describe(method: &Method, usual_file: &Path) -> Value {
    let arguments = method.arguments.iter().map(|it| {
        json!({ "name": it.name, "direction": it.direction.name(), "type": it.kind.to_string() })
    });
    let is_known = method.has_signature();
    json!({
        "code": method.code,
        "name": method.name,
        "oneway": is_known.then_some(method.is_oneway),
        "arguments": is_known.then(|| Vec::from_iter(arguments)),
        "result": is_known.then(|| method.result.to_string()),
        "file": method.file.as_deref().unwrap_or(usual_file).to_string_lossy(),
        "refusal": method.refusal.as_ref().map(|refusal| &refusal.why),
    })
}

fn check(library: &Library, out: &mut Output) -> Verdict {
    let report = crate::aidl::check(library);
    out.either(&report, |out| {
        report.unparsed.iter().for_each(|fault| out.tagged(Colour::Red, "syntax", fault));
        report.unresolved.iter().for_each(|fault| out.tagged(Colour::Yellow, "unresolved", fault));
        let files = counted(report.files as u64, "file");
        out.line(format!(
            "{files}: {} not parsed, {} unresolved",
            report.unparsed.len(),
            report.unresolved.len()
        ));
    });
    (report.unparsed.is_empty() && report.unresolved.is_empty()).into()
}
