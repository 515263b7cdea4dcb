//! The clients that a daemon serves.

use crate::runtime::platform::IS_ANDROID;
use binder_ipc::dialect::{Dialect, Header, Method, Partition, Token};
use binder_ipc::report::{Format, FormatMethod};
use binder_ipc::{answer, Protocol, Reader, Release};
use std::fmt;

#[derive(Debug)]
pub struct Served {
    pub protocol: Protocol,
    /// Every legacy release as well, told apart by their tokens.
    pub is_mixed: bool,
    /// What the choice rests on, as a phrase.
    pub evidence: String,
}

impl Served {
    pub fn only(protocol: impl Into<Protocol>, evidence: impl Into<String>) -> Served {
        Served { protocol: protocol.into(), is_mixed: false, evidence: evidence.into() }
    }

    pub fn mixed(partition: Partition) -> Served {
        let newest = Dialect { release: Release::V16, partition };
        Served {
            is_mixed: true,
            ..Served::only(newest, "the default, as there is no image to read it from")
        }
    }

    /// The dialect whose rules and files apply.
    pub fn dialect(&self) -> Dialect {
        self.protocol.dialect()
    }

    /// What `code` means to a client that speaks `dialect`.
    pub fn method(&self, dialect: Dialect, code: u32) -> Option<Method> {
        match dialect.is_aidl() {
            true => self.protocol.slot(code)?.method,
            false => dialect.method(code),
        }
    }

    /// Reads the token. Returns the dialect to answer in, and its header if the token was right.
    pub(super) fn read_token(&self, parcel: &mut Reader) -> (Dialect, Option<Header>) {
        let mut dialect = self.dialect();
        if self.is_mixed {
            dialect.release = token_of(parcel).usual_release();
        }
        let header = match dialect.token().read(parcel) {
            Some(word) if !dialect.is_aidl() || word == dialect.header() => Some(Header::Partition),
            Some(Header::LINUX) if !IS_ANDROID => Some(Header::Linux),
            _ => None,
        };
        (dialect, header)
    }

    pub fn format(&self) -> Format {
        let Dialect { release, partition } = self.dialect();
        answer!(Format {
            android: (!self.is_mixed).then(|| release.to_string()),
            partition: partition.name().into(),
            methods: self.protocol.slots().iter().map(FormatMethod::from).collect(),
            evidence: self.evidence.clone(),
        })
    }
}

fn token_of(parcel: &Reader) -> Token {
    let third_word = parcel.clone().value::<[u32; 3]>().map(|words| words[2]);
    let is_header = |word| word == Header::LINUX || Partition::from_header(word).is_some();
    if third_word.is_ok_and(is_header) {
        Token::Header
    } else if Token::WorkSource.read(&mut parcel.clone()).is_some() {
        Token::WorkSource
    } else {
        Token::Plain
    }
}

impl fmt::Display for Served {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Dialect { release, partition } = self.dialect();
        write!(f, "Android {release} ({})", partition.name())?;
        if self.is_mixed {
            f.write_str(" and the older clients of Android 5 to 10")?;
        }
        if !self.protocol.is_as_released() {
            write!(f, " with the image's own {} methods", self.protocol.slots().len())?;
        }
        Ok(())
    }
}
