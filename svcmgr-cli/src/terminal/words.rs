//! Durations, counts and names, as people say them.

use std::time::Duration;

/// A duration in its two largest units, or in one below a minute.
pub fn span(duration: Duration) -> String {
    let text = humantime::format_duration(duration).to_string();
    let units = if duration.as_secs() < 60 { 1 } else { 2 };
    let is_small = |part: &&str| units == 2 && (part.ends_with("ms") || part.ends_with("us"));
    text.split(' ').take(units).filter(|part| !is_small(part)).collect::<Vec<_>>().join(" ")
}

pub fn millis(count: u64) -> String {
    span(Duration::from_millis(count))
}

pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn hex(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 0xf]);
    digits.filter_map(|digit| char::from_digit(digit.into(), 16)).collect()
}

/// A word that a shell passes on as it is.
pub fn quoted(word: &str) -> String {
    shlex::try_quote(word).map_or_else(|_| format!("{word:?}"), String::from)
}

/// How many slips of the hand turn one into the other, if they are few enough to be likely.
pub fn slips(wanted: &str, other: &str) -> Option<usize> {
    let most = (wanted.len() / 4).min(3);
    if wanted == other || wanted.len().abs_diff(other.len()) > most {
        return None;
    }
    let edits = strsim::damerau_levenshtein(&wanted.to_lowercase(), &other.to_lowercase());
    (edits <= most).then_some(edits)
}

/// The candidate that `wanted` is most likely a misspelling of.
pub fn nearest<'a>(wanted: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let near = candidates.into_iter().filter_map(|other| Some((slips(wanted, other)?, other)));
    near.min().map(|(_, other)| other)
}

#[cfg(test)]
mod tests {
    #[test]
    fn durations_read_as_people_say_them() {
        let texts = [0, 500, 1500, 120_004, 125_000, 3_725_000].map(super::millis);
        assert_eq!(texts, ["0s", "500ms", "1s", "2m", "2m 5s", "1h 2m"]);
    }
}
