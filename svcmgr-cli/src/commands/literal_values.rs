//! Keeps the values of a `call` from being taken for options: negative numbers, any text after
//! `s16`, and `--then`. They are marked before clap sees them.

use super::values::{integer, WITH_OPERAND};
use clap::{Arg, Command};
use std::ffi::OsString;

/// No real argument can hold this.
const MARK: &str = "\0";
/// What `--then` becomes. It stays among the values, as its place there matters.
pub const THEN: &str = "\0then";

/// `program` says which options take a value.
pub fn mark_values(program: &Command, mut words: Vec<OsString>) -> Vec<OsString> {
    // The command, the service and the method.
    let mut heads: Vec<String> = Vec::new();
    let mut rest = words.iter_mut().skip(1);
    while let Some(word) = rest.next().filter(|word| *word != "--") {
        let text = word.to_string_lossy().into_owned();
        let method = match &heads[..] {
            [command, _service, method] if command == "call" => Some(method),
            _ => None,
        };
        let is_by_number =
            method.and_then(|it| it.rsplit(':').next()).is_some_and(|it| integer(it, 32).is_ok());
        if text.starts_with('-') {
            if method.is_some() && text == "--then" {
                *word = THEN.into();
                mark(word);
                heads.pop();
            } else if method.is_some() && text.parse::<f64>().is_ok() {
                mark(word);
            } else if takes_value(program, &text) {
                rest.next();
            }
        } else if heads.len() < 3 {
            heads.push(text);
        } else if is_by_number && WITH_OPERAND.contains(&text.as_str()) {
            let Some(operand) = rest.next() else { break };
            // `s16 -- -v` is another way to say `s16 -v`.
            if operand == "--" && rest.len() > 0 {
                break;
            }
            if ["s16", "f", "d"].contains(&text.as_str()) {
                mark(operand);
            }
        }
    }
    words
}

fn mark(word: &mut OsString) {
    let mut marked = OsString::from(MARK);
    marked.push(&word);
    *word = marked;
}

pub fn unmarked(word: &str) -> Result<String, std::convert::Infallible> {
    Ok(word.strip_prefix(MARK).unwrap_or(word).into())
}

fn takes_value(program: &Command, word: &str) -> bool {
    let is_named = |option: &Arg| {
        let longs = option.get_long_and_visible_aliases().unwrap_or_default();
        let is_long = longs.iter().any(|long| word == format!("--{long}"));
        is_long || option.get_short().is_some_and(|short| word == format!("-{short}"))
    };
    let of_call = program.find_subcommand("call").into_iter().flat_map(Command::get_arguments);
    let mut options = program.get_arguments().chain(of_call);
    options.any(|option| is_named(option) && option.get_action().takes_values())
}
