//! pstore is memory that has lived through a reset, and some of its bits have flipped.

use std::collections::BTreeMap;

/// The names that are only a frequent one, spoilt. Each is given with how often it was seen.
pub(super) fn spoilt<'a>(seen: impl Iterator<Item = (&'a str, u64)>) -> Vec<String> {
    const FREQUENT: u64 = 4;
    const MAX_FREQUENT: usize = 256;
    let mut counts = BTreeMap::<&str, u64>::new();
    seen.for_each(|(name, count)| *counts.entry(name).or_default() += count);
    let frequent = counts.iter().filter(|(_, &count)| count >= FREQUENT);
    let frequent = Vec::from_iter(frequent.take(MAX_FREQUENT));
    let is_spoilt = |name: &str, count: u64| {
        frequent.iter().any(|(other, &often)| often >= FREQUENT * count && is_flipped(name, other))
    };
    counts
        .iter()
        .filter(|(name, &count)| is_spoilt(name, count))
        .map(|it| it.0.to_string())
        .collect()
}

/// Real names differ in a digit too, as slots and versions do.
fn is_flipped(name: &str, other: &str) -> bool {
    const MAX_FLIPS: u32 = 2;
    let differences = || name.bytes().zip(other.bytes()).filter(|(one, other)| one != other);
    name.len() == other.len()
        && differences().map(|(one, other)| (one ^ other).count_ones()).sum::<u32>() <= MAX_FLIPS
        && differences().any(|(one, other)| !one.is_ascii_digit() || !other.is_ascii_digit())
}
