//! Durations, counts and names, as people say them.

use android_image::tools::ServiceName;
use std::time::Duration;

/// A duration in its two largest units, or in one below a minute.
pub fn span(duration: Duration) -> String {
    let text = humantime::format_duration(duration).to_string();
    let units = if duration.as_secs() < 60 { 1 } else { 2 };
    let is_small = |part: &&str| units == 2 && (part.ends_with("ms") || part.ends_with("us"));
    let parts = text.split(' ').take(units).filter(|part| !is_small(part));
    Vec::from_iter(parts).join(" ")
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
    let (wanted, other) = without_common_ends(wanted.as_bytes(), other.as_bytes());
    // Counting edits is slow, and each brings in one new letter at most.
    let is_new = |letter: &&u8| !other.iter().any(|known| known.eq_ignore_ascii_case(letter));
    if wanted.iter().filter(is_new).nth(most).is_some() {
        return None;
    }
    let wanted = wanted.to_ascii_lowercase();
    let other = other.to_ascii_lowercase();
    let edits = strsim::generic_damerau_levenshtein(&wanted, &other);
    (edits <= most).then_some(edits)
}

fn without_common_ends<'a>(one: &'a [u8], other: &'a [u8]) -> (&'a [u8], &'a [u8]) {
    let start = one.iter().zip(other).take_while(|(a, b)| a == b).count();
    let one = &one[start..];
    let other = &other[start..];
    let end = one.iter().rev().zip(other.iter().rev()).take_while(|(a, b)| a == b).count();
    (&one[..one.len() - end], &other[..other.len() - end])
}

/// A process by its program's name, if that is known, and its pid.
pub fn named_process(program: Option<&str>, pid: i32) -> String {
    program.map_or(format!("pid {pid}"), |name| format!("{name} (pid {pid})"))
}

/// As `IPower` and `IPower/default` are for `android.hardware.power.IPower/default`.
pub fn is_short_for(short: &str, name: &str) -> bool {
    let whole = if short.contains('/') { name } else { ServiceName::new(name).stem() };
    let class = ServiceName::new(short).stem().rsplit('.').next().unwrap_or(short);
    let is_of_an_interface = class.starts_with(char::is_uppercase);
    let is_its_end = whole.strip_suffix(short).is_some_and(|it| it.is_empty() || it.ends_with('.'));
    is_of_an_interface && is_its_end && short != name
}

/// The candidate that `wanted` is most likely a misspelling of.
pub fn nearest<'a>(wanted: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let near = candidates.into_iter().filter_map(|other| Some((slips(wanted, other)?, other)));
    near.min().map(|(_, other)| other)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), ..Default::default() })]
        #[test]
        fn the_short_cuts_change_no_count(stem in "[ab.]{8}", one in "[a-fA]{0,6}", other in "[a-f]{0,6}") {
            let one = format!("{stem}{one}{stem}");
            let other = format!("{stem}{other}{stem}");
            let edits = strsim::damerau_levenshtein(&one.to_lowercase(), &other);
            let expected = (one != other && edits <= 3).then_some(edits);
            prop_assert_eq!(super::slips(&one, &other), expected);
        }
    }

    #[test]
    fn durations_read_as_people_say_them() {
        let texts = [0, 500, 1500, 120_004, 125_000, 3_725_000].map(super::millis);
        assert_eq!(texts, ["0s", "500ms", "1s", "2m", "2m 5s", "1h 2m"]);
    }
}
