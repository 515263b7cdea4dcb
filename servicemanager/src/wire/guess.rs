//! What a request that we cannot decode would mean in another format.

use super::decode::{Decoder, MAX_TEXT};
use super::served::Served;
use binder_ipc::dialect::{Dialect, Header, Partition, Token};
use binder_ipc::{Reader, Release};

/// The formats that a request fits.
#[derive(Clone, Copy, Debug)]
pub struct Guess {
    pub oldest: Release,
    pub newest: Release,
    /// Tokens name one from Android 11.
    pub partition: Option<Partition>,
}

impl std::fmt::Display for Guess {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Android {}", self.oldest)?;
        if self.newest != self.oldest {
            write!(f, " to {}", self.newest)?;
        }
        self.partition.map_or(Ok(()), |partition| write!(f, " ({})", partition.name()))
    }
}

fn decodes(served: &Served, code: u32, parcel: &Reader) -> bool {
    let mut decoder = Decoder::default();
    let (_, _, request) = decoder.decode(served, code, parcel.clone());
    request.is_ok()
}

/// Oldest first.
fn releases_that_decode(partition: Partition, code: u32, parcel: &Reader) -> Vec<Release> {
    let mut releases = Release::ALL.to_vec();
    releases.retain(|&release| {
        let served = Served::only(Dialect { release, partition }, "");
        decodes(&served, code, parcel)
    });
    releases
}

pub fn guess_protocol(served: &Served, code: u32, parcel: &Reader) -> Option<Guess> {
    let own = served.dialect();
    let (token, header) = Token::recognise(&mut parcel.clone())?;
    let is_served = token == own.token() || served.is_mixed;
    let legacy = |oldest, newest| (!is_served).then_some(Guess { oldest, newest, partition: None });
    match token {
        Token::Plain => return legacy(Release::V5, Release::V9),
        Token::WorkSource => return legacy(Release::V10, Release::V10),
        Token::Header => {}
    }
    let header = if header == Header::LINUX { own.header() } else { header };
    let partition = Partition::from_header(header)?;
    let is_aidl = |release: &Release| *release >= Release::V11;
    let mut releases = releases_that_decode(partition, code, parcel);
    releases.retain(is_aidl);
    let is_foreign = !own.is_aidl() || header != own.header();
    if releases.is_empty() && is_foreign {
        releases.extend(Release::ALL.iter().copied().filter(is_aidl));
    }
    Some(Guess {
        oldest: *releases.first()?,
        newest: *releases.last()?,
        partition: Some(partition),
    })
}

/// The string after the token, which in most methods is a service's name.
pub fn first_name(mut parcel: Reader) -> Option<String> {
    Token::recognise(&mut parcel)?;
    let mut name = String::new();
    parcel.str().ok()?.copy_to(&mut name, MAX_TEXT);
    Some(name)
}

/// The fuzzer's way in: returns how many dialects took the parcel for a request.
pub fn decode_in_every_dialect(code: u32, parcel: &Reader) -> usize {
    let partition = Partition::System;
    let in_mixed = decodes(&Served::mixed(partition), code, parcel);
    releases_that_decode(partition, code, parcel).len() + usize::from(in_mixed)
}
