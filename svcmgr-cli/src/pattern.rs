//! The patterns by which commands pick names.

/// Whether `name` holds `pattern`, or matches it whole if it has `*` or `?`.
pub fn matches(pattern: Option<&str>, name: &str) -> bool {
    match pattern {
        Some(pattern) if pattern.contains(['*', '?']) => {
            wildmatch::WildMatch::new(pattern).matches(name)
        }
        part => part.is_none_or(|part| name.contains(part)),
    }
}
