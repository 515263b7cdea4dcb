//! `completions`: clap's script for a shell, and with it the names of services and of their methods.
//!
//! Each shell hands the words before the cursor to `svcmgr` itself, so that all three offer the same.

use super::global::GlobalArguments;
use super::interface_options::InterfaceOptions;
use crate::client::callee::Callee;
use crate::client::manager::Manager;
use crate::global_options::GlobalOptions;
use anyhow::Result;
use binder_ipc::dialect::{is_valid_name, Priority};
use clap::{Command, FromArgMatches};
use clap_complete::Shell;
use std::ffi::OsString;
use std::time::Duration;

/// With it set, `svcmgr` prints what may follow its command line, and does nothing else.
pub const VARIABLE: &str = "SVCMGR_COMPLETE";
/// Those whose first argument is a service.
const COMMANDS: [&str; 13] = [
    "check",
    "info",
    "ping",
    "dump",
    "call",
    "cmd",
    "introspect",
    "wait",
    "why",
    "label",
    "list",
    "watch",
    "monitor",
];
/// What those commands call it.
const NAME_ARGUMENTS: [&str; 4] = ["name", "pattern", "target", "words"];
const PATIENCE: Duration = Duration::from_secs(1);

const BASH: &str = r#"
_svcmgr_with_names() {
    _svcmgr "$@"
    local word=${COMP_WORDS[COMP_CWORD]} names name before=()
    [[ $word != -* ]] || return 0
    # Bash splits --option=value in three.
    for name in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        [[ $name == = ]] || before+=("${name/#\~/$HOME}")
    done
    names=$(SVCMGR_COMPLETE=1 svcmgr "${before[@]}" 2>/dev/null) || return 0
    COMPREPLY=()
    for name in $names; do
        [[ $name != "$word"* ]] || COMPREPLY+=("$name")
    done
}
complete -F _svcmgr_with_names -o bashdefault -o default svcmgr
"#;

const ZSH: &str = r#"_svcmgr_names() {
    local before=(${(Q)${(z)LBUFFER}})
    [[ $LBUFFER == *' ' ]] || before[-1]=()
    before=(${before[${before[(I)(*/|)svcmgr]}+1,-1]/#\~/$HOME})
    compadd -- $(SVCMGR_COMPLETE=1 svcmgr $before 2>/dev/null)
}

"#;

const FISH: &str = r#"complete -c svcmgr -n '__fish_seen_subcommand_from @COMMANDS@' -f -a "(SVCMGR_COMPLETE=1 svcmgr (commandline -opc)[2..] 2>/dev/null)"
"#;

pub fn script(shell: Shell, options: &mut Command) -> String {
    let mut bytes = Vec::new();
    clap_complete::generate(shell, options, "svcmgr", &mut bytes);
    let script = String::from_utf8_lossy(&bytes).into_owned();
    match shell {
        Shell::Bash => script + BASH,
        Shell::Fish => script + &FISH.replace("@COMMANDS@", &COMMANDS.join(" ")),
        Shell::Zsh => {
            with_names_for_zsh(&script).replacen("_svcmgr() {", &format!("{ZSH}_svcmgr() {{"), 1)
        }
        _ => script,
    }
}

fn with_names_for_zsh(script: &str) -> String {
    let is_for_a_name = |line: &str| {
        let argument = line.trim_start_matches(['\'', '*', ':']);
        line.starts_with('\'')
            && NAME_ARGUMENTS.iter().chain(&["method"]).any(|it| argument.starts_with(it))
    };
    let lines = script.split_inclusive('\n');
    lines
        .map(|line| {
            if is_for_a_name(line) {
                line.replace(":_default'", ":_svcmgr_names'")
            } else {
                line.into()
            }
        })
        .collect()
}

/// What may follow `words`. None unless that is the name of a service or of a method.
pub fn candidates(options: Command, words: impl Iterator<Item = OsString>) -> Option<Vec<String>> {
    /// No real argument can hold this.
    const CURSOR: &str = "\0cursor";
    let words = words.chain([CURSOR.into()]);
    let matches = options.ignore_errors(true).try_get_matches_from(words).ok()?;
    let (command, arguments) = matches.subcommand().filter(|it| COMMANDS.contains(&it.0))?;
    let first_of = |id| arguments.try_get_raw(id).ok()??.next()?.to_str();
    let global = GlobalOptions::from(GlobalArguments::from_arg_matches(arguments).ok()?);
    let global = GlobalOptions { timeout: Some(PATIENCE), ..global };
    let name = NAME_ARGUMENTS.into_iter().find_map(first_of)?;
    let names = match (command, first_of("method")) {
        _ if name == CURSOR => Manager::connect(&global).and_then(|it| it.names(Priority::ALL)),
        ("call", Some(CURSOR)) => {
            methods(name, &InterfaceOptions::from_arg_matches(arguments).ok()?, &global)
        }
        _ => return None,
    };
    // A name is a peer's text, so only those are offered that no shell could misread.
    let is_plain = |name: &String| is_valid_name(name) && !name.starts_with('-');
    Some(names.into_iter().flatten().filter(is_plain).collect())
}

fn methods(name: &str, options: &InterfaceOptions, global: &GlobalOptions) -> Result<Vec<String>> {
    let manager = Manager::connect(global)?;
    let Some(callee) = Callee::find(&manager, name, global)? else { return Ok(Vec::new()) };
    let choice = options.open(global)?.of_service(&callee)?;
    Ok(choice.schema.callable_names().map(String::from).collect())
}
