//! The Android releases that differ in how their service manager behaves.

use std::fmt;
use std::str::FromStr;

macro_rules! releases {
    ($($variant:ident $name:literal),*) => {
        /// An Android release, in order of age.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum Release { $($variant),* }

        impl Release {
            pub const ALL: &'static [Release] = &[$(Release::$variant),*];

            /// The spelling that `--android` takes.
            pub fn name(self) -> &'static str {
                match self { $(Release::$variant => $name),* }
            }
        }
    };
}

releases! {
    V5 "5", V6 "6", V7 "7", V8 "8", V9 "9", V10 "10", V11 "11", V12 "12", V12L "12l", V13 "13",
    V14 "14", V15 "15", V15Qpr1 "15-qpr1", V15Qpr2 "15-qpr2", V16 "16", V17 "17"
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Release {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = match text {
            "5.0" | "5.1" | "7.1" | "8.1" => &text[..1],
            "12.1" => "12l",
            _ => text.strip_suffix(".0").unwrap_or(text),
        };
        let found = Release::ALL.iter().find(|release| release.name().eq_ignore_ascii_case(name));
        found.copied().ok_or_else(|| {
            let names: Vec<_> = Release::ALL.iter().map(|release| release.name()).collect();
            format!("the Android releases are {}", names.join(", "))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn releases_parse_as_people_write_them() {
        for (text, release) in
            [("8.1", Release::V8), ("12L", Release::V12L), ("15.0", Release::V15)]
        {
            assert_eq!(text.parse(), Ok(release));
        }
        assert!("35".parse::<Release>().unwrap_err().contains("15-qpr1, 15-qpr2"));
    }
}
