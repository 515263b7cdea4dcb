//! As much of C++'s name mangling as tells a method's name and parameters.

/// A method of `android::os::BpServiceManager`, the proxy that AIDL generates.
#[derive(Clone, Copy, Debug)]
pub struct ProxyMethod<'a> {
    pub name: &'a str,
    parameters: &'a str,
}

impl<'a> ProxyMethod<'a> {
    /// Constructors and destructors have no name, and so give none.
    pub fn parse(symbol: &'a [u8]) -> Option<ProxyMethod<'a>> {
        let rest = symbol.strip_prefix(b"_ZN7android2os16BpServiceManager")?;
        let (name, rest) = counted_name(std::str::from_utf8(rest).ok()?)?;
        let is_identifier = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        let parameters = rest.strip_prefix('E').filter(|_| is_identifier)?;
        Some(ProxyMethod { name, parameters })
    }

    /// The result is the last parameter: a pointer to where it goes.
    pub fn returns_service_union(self) -> bool {
        self.parameters.ends_with("_7ServiceE") || self.parameters.ends_with("2os7ServiceE")
    }

    pub fn returns_binder(self) -> bool {
        self.parameters.ends_with("7IBinderEEE")
    }

    /// None if the list uses a part of the grammar that AIDL's types do not.
    pub fn count_parameters(self) -> Option<usize> {
        let mut rest = self.parameters;
        let mut depth = 0usize;
        let mut count = 0;
        while let Some(first) = rest.chars().next() {
            let is_qualifier = matches!(first, 'R' | 'O' | 'P' | 'K');
            rest = match first {
                '0'..='9' => counted_name(rest)?.1,
                'S' if rest[1..].starts_with(|c: char| c.is_ascii_lowercase()) => &rest[2..],
                'S' => rest.split_once('_')?.1,
                'N' | 'I' | 'E' => {
                    depth = if first == 'E' { depth.checked_sub(1)? } else { depth + 1 };
                    &rest[1..]
                }
                _ if is_qualifier || first.is_ascii_lowercase() => &rest[1..],
                _ => return None,
            };
            // Template arguments belong to the name before them.
            count += usize::from(depth == 0 && !is_qualifier && !rest.starts_with('I'));
        }
        Some(count)
    }
}

/// Splits `3foo…` into `foo` and the rest.
fn counted_name(text: &str) -> Option<(&str, &str)> {
    let rest = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let length = text[..text.len() - rest.len()].parse().ok()?;
    rest.split_at_checked(length)
}

#[cfg(test)]
mod tests {
    use super::*;

    const STRING: &str = "RKNSt3__112basic_stringIcNS2_11char_traitsIcEENS2_9allocatorIcEEEE";

    #[test]
    fn parameters_are_counted_through_templates_and_substitutions() {
        for (parameters, count) in [
            (format!("{STRING}PNS0_7ServiceE"), Some(2)),
            (format!("{STRING}RKNS_2spINS_7IBinderEEEbi"), Some(4)),
            (format!("RKNS0_15IServiceManager13CallerContextE{STRING}SE_Pb"), Some(4)),
            ("PS3_IiE".into(), Some(1)),
            ("PFvvE".into(), None),
            ("N99cut".into(), None),
        ] {
            let symbol = format!("_ZN7android2os16BpServiceManager1fE{parameters}");
            let method = ProxyMethod::parse(symbol.as_bytes()).unwrap();
            assert_eq!((method.name, method.count_parameters()), ("f", count), "{parameters}");
        }
    }
}
