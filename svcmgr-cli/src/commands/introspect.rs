//! `introspect`.

use super::aidl_paths::AidlPaths;
use super::call_by_name::interface_of;
use super::not_found::not_found;
use crate::aidl::{Choice, Library, Method};
use crate::client::callee::Callee;
use crate::client::manager::Manager;
use crate::global_options::GlobalOptions;
use crate::terminal::output::{Colour, Output};
use crate::terminal::words::counted;
use crate::verdict::Verdict;
use anyhow::Result;
use serde_json::{json, Value};

/// Show a service's methods, from its .aidl files
#[derive(Debug, clap::Args)]
pub struct Arguments {
    #[arg(required_unless_present = "check")]
    name: Option<String>,
    #[command(flatten)]
    paths: AidlPaths,
    /// Ask no service: read every file, and name those that cannot be used
    #[arg(long, conflicts_with = "name")]
    check: bool,
}

pub fn run(arguments: &Arguments, global: &GlobalOptions, out: &mut Output) -> Result<Verdict> {
    let library = arguments.paths.open()?;
    let Some(name) = &arguments.name else { return Ok(check(&library, out)) };
    let manager = Manager::connect(global)?;
    let Some(callee) = Callee::find(&manager, name, global)? else {
        return Ok(not_found(name, out));
    };
    let Choice { schema, file, version, notes } = interface_of(&callee, &library)?;
    let value = json!({
        "name": name,
        "interface": schema.descriptor,
        "file": file.to_string_lossy(),
        "version": version,
        "methods": Vec::from_iter(schema.methods.iter().map(describe)),
        "types": schema.describe_types(),
        "notes": notes,
    });
    out.either(&value, |out| {
        let version = version.map(|version| format!("version {version}, ")).unwrap_or_default();
        out.tagged(Colour::Bold, &schema.descriptor, &format!("({version}{})", file.display()));
        for method in &schema.methods {
            out.line(format!("{:>4}  {method}", method.code));
        }
        schema.describe_types().iter().for_each(|line| out.line(line));
    });
    notes.iter().filter(|_| !out.is_json).for_each(|note| out.note(note));
    Ok(Verdict::Yes)
}

fn describe(method: &Method) -> Value {
    let arguments = method.arguments.iter().map(|it| {
        json!({ "name": it.name, "direction": it.direction.name(), "type": it.kind.to_string() })
    });
    json!({
        "code": method.code,
        "name": method.name,
        "oneway": method.is_oneway,
        "arguments": Vec::from_iter(arguments),
        "result": method.result.to_string(),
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
