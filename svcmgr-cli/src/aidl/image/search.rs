//! The search of an image for one interface.

use super::files::{File, Files, Kind, Unread};
use super::flow::Budget;
use super::{copies, dex, native};
use crate::aidl::choice::Choice;
use crate::aidl::schema::{Method, Schema};
use crate::terminal::words::counted;
use android_image::tools::has_symbol_with;
use android_image::Image;
use anyhow::{anyhow, bail, ensure, Result};
use std::io::{BufReader, Read, Seek};

/// Of a library that has the proxy, and of one dex file. Each is held whole, one at a time.
const MAX_MEBIBYTES: u64 = 64;
/// Of one jar.
const MAX_DEX_FILES: usize = 16;
/// Of all copies together.
const MAX_METHODS: usize = 1 << 15;

#[derive(Debug)]
pub struct Proxies {
    files: Files,
}

impl Proxies {
    pub fn of(image: &Image) -> Proxies {
        Proxies { files: Files::of(image) }
    }

    pub fn find(&self, descriptor: &str) -> Result<Choice> {
        let mut copies = Vec::new();
        let mut unread = self.files.unread.clone();
        let (narrow, others): (Vec<_>, Vec<_>) =
            self.files.all.iter().partition(|file| file.kind == Kind::Native32);
        let mut count = 0;
        for file in others {
            match read(file, descriptor) {
                Ok(methods) if methods.is_empty() => {}
                Ok(methods) => {
                    count += methods.len();
                    ensure!(count <= MAX_METHODS, "the image has too many copies of {descriptor}");
                    copies.push(methods);
                }
                Err(error) => unread.push((file.on_device.clone(), format!("{error:#}"))),
            }
        }
        let unread = describe_unread(&unread);
        if copies.is_empty() {
            let prefixes = native::symbol_prefixes(descriptor);
            let has_it = |file: &&File| has_symbol_with(&file.place, &prefixes) == Ok(true);
            if let Some(file) = narrow.into_iter().find(has_it) {
                let file = file.on_device.display();
                bail!("{file} has a proxy for {descriptor}, but 32-bit code cannot be read");
            }
            let unread = unread.map(|it| format!("; {it}")).unwrap_or_default();
            bail!("no jar or library of the image has a proxy for {descriptor}{unread}");
        }
        // So that most methods come from one file, the newest version's.
        let callable = |copy: &[Method]| copy.iter().filter(|it| it.refusal.is_none()).count();
        copies.sort_by_key(|copy| std::cmp::Reverse(callable(copy)));
        let file = copies[0][0].file.clone().unwrap_or_default();
        let methods = copies::merge(copies.concat());
        let schema = Schema { descriptor: descriptor.into(), methods, ..Schema::default() };
        let notes = unread.map(|it| format!("{it}, so another copy may have been missed"));
        Ok(Choice { schema, file, version: None, hash: None, notes: notes.into_iter().collect() })
    }
}

fn describe_unread(unread: &[Unread]) -> Option<String> {
    let (file, why) = unread.first()?;
    let count = counted(unread.len() as u64, "file");
    let such_as = if unread.len() == 1 { ":" } else { ", such as" };
    Some(format!("{count} of the image could not be read{such_as} {} ({why})", file.display()))
}

fn read(file: &File, descriptor: &str) -> Result<Vec<Method>> {
    let open = || std::fs::File::open(&file.place);
    let mut methods = if file.kind == Kind::Jar {
        read_jar(BufReader::new(open()?), descriptor)?
    } else {
        let has_it = has_symbol_with(&file.place, &native::symbol_prefixes(descriptor));
        if !has_it.map_err(|why| anyhow!(why))? {
            return Ok(Vec::new());
        }
        let library = open()?;
        native::read(&read_whole(&library, library.metadata()?.len())?, descriptor)?
    };
    methods.iter_mut().for_each(|method| method.file = Some(file.on_device.clone()));
    Ok(methods)
}

fn read_whole(source: impl Read, size: u64) -> Result<Vec<u8>> {
    ensure!(size <= MAX_MEBIBYTES << 20, "it is larger than {MAX_MEBIBYTES} MiB");
    let mut bytes = Vec::with_capacity(size as usize);
    source.take(size).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn read_jar(mut file: impl Read + Seek, descriptor: &str) -> Result<Vec<Method>> {
    ensure!(file.seek(std::io::SeekFrom::End(0))? > 0, "it is empty");
    let mut jar = zip::ZipArchive::new(file)?;
    let mut budget = Budget::of_one_file();
    let mut methods = Vec::new();
    for number in 1.. {
        let name = if number == 1 { "classes.dex".into() } else { format!("classes{number}.dex") };
        let Some(index) = jar.index_for_name(&name) else { break };
        ensure!(number <= MAX_DEX_FILES, "it has more than {MAX_DEX_FILES} dex files");
        let entry = jar.by_index(index)?;
        let size = entry.size();
        methods.extend(dex::read(&read_whole(entry, size)?, descriptor, &mut budget)?);
    }
    Ok(methods)
}

/// The interface as one library or dex file has it, for tests and fuzzers.
pub fn methods_in(file: &[u8], descriptor: &str) -> Result<Vec<Method>> {
    let methods = match file.starts_with(b"dex") {
        true => dex::read(file, descriptor, &mut Budget::of_one_file())?,
        false => native::read(file, descriptor)?,
    };
    Ok(copies::merge(methods))
}
