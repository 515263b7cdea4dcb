//! `completions`: clap's script for a shell, and with it the names of the running services.

use clap_complete::Shell;

/// Those whose first argument is a service.
const COMMANDS: &str = "check info ping dump call cmd introspect wait why label list watch monitor";
/// A name is a peer's text, so only those are offered that no shell could misread.
const NAMES: &str =
    "svcmgr --timeout 1s list --names 2>/dev/null | grep -x '[A-Za-z0-9_./][A-Za-z0-9_./-]*'";

const BASH: &str = r#"
_svcmgr_with_names() {
    _svcmgr "$@"
    local word=${COMP_WORDS[COMP_CWORD]} device=${SVCMGR_DEVICE:-/dev/binder} at name
    [[ " @COMMANDS@ " == *" ${COMP_WORDS[COMP_CWORD - 1]} "* && $word != -* ]] || return 0
    for ((at = 1; at < COMP_CWORD - 1; at++)); do
        [[ ${COMP_WORDS[at]} != -d && ${COMP_WORDS[at]} != --device ]] || device=${COMP_WORDS[at + 1]}
    done
    COMPREPLY=()
    for name in $(SVCMGR_DEVICE=$device @NAMES@); do
        [[ $name != "$word"* ]] || COMPREPLY+=("$name")
    done
}
complete -F _svcmgr_with_names -o bashdefault -o default svcmgr
"#;

const ZSH: &str = r#"_svcmgr_names() {
    compadd -- $(@NAMES@)
}

"#;

const FISH: &str = r#"complete -c svcmgr -n '__fish_seen_subcommand_from @COMMANDS@' -f -a "(@NAMES@)"
"#;

pub fn script(shell: Shell, options: &mut clap::Command) -> String {
    let mut bytes = Vec::new();
    clap_complete::generate(shell, options, "svcmgr", &mut bytes);
    let script = String::from_utf8_lossy(&bytes).into_owned();
    let filled = |text: &str| text.replace("@COMMANDS@", COMMANDS).replace("@NAMES@", NAMES);
    match shell {
        Shell::Bash => script + &filled(BASH),
        Shell::Fish => script + &filled(FISH),
        Shell::Zsh => {
            with_names_for_zsh(&script).replacen("_svcmgr() {", &(filled(ZSH) + "_svcmgr() {"), 1)
        }
        _ => script,
    }
}

fn with_names_for_zsh(script: &str) -> String {
    let is_for_a_name = |line: &str| {
        let argument = line.trim_start_matches(['\'', '*', ':']);
        line.starts_with('\'')
            && ["name", "pattern", "words"].iter().any(|it| argument.starts_with(it))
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
