//! Whether a program's libraries, and theirs, are where its partition's linker looks.

use super::library_search::{LinkerConfig, Search, Width};
use super::programs::Presence;
use crate::{read_text, Image, Needs};
use binder_ipc::Release;
use std::cell::RefCell;
use std::collections::{HashMap, HashSet, VecDeque};
use std::rc::Rc;

/// What AOSP's APEXes offer the rest of the system.
const FROM_APEXES: [&str; 18] = [
    "libadb",
    "libandroidicu",
    "libandroidio",
    "libart",
    "libc.so",
    "libclang_rt",
    "libcom.android.",
    "libdexfile",
    "libdl",
    "libicu",
    "libjdwp",
    "libm.so",
    "libnative",
    "libnetd_",
    "libneuralnetworks",
    "libpac",
    "libsigchain",
    "libstats",
];
const VNDK: &str = include_str!("vndk.txt");
/// Of one program. The largest have some hundreds, and `Needs` gives 1,024 of one file at most.
const MAX_LIBRARIES: usize = 1000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Linking {
    Links,
    Lacks(AbsentLibrary),
    Unknown(&'static str),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AbsentLibrary {
    pub library: String,
    pub needed_by: String,
    /// Where the program's own libraries belong.
    pub home: String,
    /// Where a file of that name is, out of the linker's reach.
    pub elsewhere: Option<String>,
}

#[derive(Clone, Debug)]
enum Found {
    At(String, Rc<Needs>),
    /// It is the system's to link, in a namespace of its own.
    Provided,
    Stub,
}

#[derive(Debug)]
pub struct Linker {
    config: LinkerConfig,
    has_unread_apexes: bool,
    listings: RefCell<HashMap<String, HashSet<String>>>,
    files: RefCell<HashMap<String, Found>>,
}

fn may_be_in_a_vndk(library: &str) -> bool {
    let is_listed = |name: &str| VNDK.split_whitespace().any(|it| it == name);
    library.starts_with("android.") || library.strip_suffix(".so").is_some_and(is_listed)
}

impl Linker {
    pub fn new(image: &Image, release: Release) -> Linker {
        let has_runtime_apex = image.path("apex/com.android.runtime").is_dir();
        Linker {
            config: LinkerConfig::of(image, release),
            has_unread_apexes: !image.unread_apexes().is_empty() || !has_runtime_apex,
            listings: RefCell::default(),
            files: RefCell::default(),
        }
    }

    /// `program` is its real path on the device.
    pub fn link(&self, image: &Image, program: &str) -> Linking {
        let Some(needs) = Needs::of(&image.path(program)) else {
            let is_script =
                read_text(&image.path(program)).is_ok_and(|text| text.starts_with("#!"));
            return Linking::Unknown(if is_script {
                "the program is a script"
            } else {
                "the program cannot be read as ELF"
            });
        };
        let width = if needs.is_64_bit { Width::Bits64 } else { Width::Bits32 };
        let search = self.config.search(program, width);
        let mut doubt = None;
        let mut seen = HashSet::new();
        let mut queue = VecDeque::from([(program.to_owned(), Rc::new(needs))]);
        while let Some((user, needs)) = queue.pop_front() {
            for library in needs.libraries.iter().filter(|&it| seen.insert(it.clone())) {
                match self.find(image, &search, (&user, &needs), library) {
                    Some(Found::At(path, needs)) => queue.push_back((path, needs)),
                    Some(Found::Provided) => {}
                    Some(Found::Stub) => doubt = Some("a library is a stub"),
                    None => match self.doubt(image, &search, library) {
                        Some(why) => doubt = doubt.or(Some(why)),
                        None => return self.lack(image, &search, library, user),
                    },
                }
            }
            if seen.len() > MAX_LIBRARIES {
                return Linking::Unknown("it needs more than 1,000 libraries");
            }
        }
        doubt.map_or(Linking::Links, Linking::Unknown)
    }

    fn find(
        &self,
        image: &Image,
        search: &Search,
        (user, needs): (&str, &Needs),
        library: &str,
    ) -> Option<Found> {
        let origin = user.rsplit_once('/').map_or("", |(directory, _)| directory);
        let expand = |path: &String| {
            let path = path.replace("${ORIGIN}", origin).replace("$ORIGIN", origin);
            path.replace("${LIB}", search.width.lib()).replace("$LIB", search.width.lib())
        };
        let run_path = Vec::from_iter(needs.run_path.iter().map(expand));
        let mut directories = run_path.iter().chain(&search.directories);
        if let Some(found) = directories.find_map(|directory| self.look(image, directory, library))
        {
            return Some(found);
        }
        let is_shared = self.config.shared.contains(library) || library.starts_with("libclang_rt.");
        (search.is_vendors && is_shared).then_some(Found::Provided)
    }

    fn listing<T>(
        &self,
        image: &Image,
        directory: &str,
        read: impl FnOnce(&HashSet<String>) -> T,
    ) -> T {
        let mut listings = self.listings.borrow_mut();
        if !listings.contains_key(directory) {
            let entries = image.path(directory).read_dir().into_iter().flatten().flatten();
            let names = entries.flat_map(|entry| entry.file_name().into_string());
            // A dump may hold `libfoo.so.xz`.
            let names = names.map(|name| {
                name.split_once(".so.").map_or(name.clone(), |it| format!("{}.so", it.0))
            });
            listings.insert(directory.into(), names.collect());
        }
        read(&listings[directory])
    }

    fn look(&self, image: &Image, directory: &str, library: &str) -> Option<Found> {
        if !self.listing(image, directory, |names| names.contains(library)) {
            return None;
        }
        let path = format!("{directory}/{library}");
        let read = || {
            let file = image.path(&path);
            match Needs::of(&file) {
                Some(needs) => Found::At(path.clone(), needs.into()),
                // A link to bionic, or to another library of an APEX that is not read.
                None if Presence::of_file(&file) == Presence::Absent => Found::Provided,
                None => Found::Stub,
            }
        };
        Some(self.files.borrow_mut().entry(path.clone()).or_insert_with(read).clone())
    }

    /// Why a library's absence from the image would prove nothing.
    fn doubt(&self, image: &Image, search: &Search, library: &str) -> Option<&'static str> {
        let is_empty = |directory: &str| self.listing(image, directory, HashSet::is_empty);
        let lacks = |partition: &str| is_empty(&format!("/{partition}/{}", search.width.lib()));
        let lacks_the_systems = search.sees_system && lacks("system");
        let lacks_the_vendors = search.is_vendors && lacks("vendor");
        if lacks_the_systems || lacks_the_vendors {
            return Some("the image lacks the directory of its libraries");
        }
        let vndk = self.config.vndk_directories(search.width);
        let lacks_its_vndk = !vndk.is_empty() && vndk.iter().all(|it| is_empty(it));
        if search.is_vendors && lacks_its_vndk && may_be_in_a_vndk(library) {
            return Some("the VNDK is a stub, or is not in the image");
        }
        let may_be_in_an_apex = FROM_APEXES.iter().any(|start| library.starts_with(start));
        (search.sees_system && may_be_in_an_apex && self.has_unread_apexes)
            .then_some("a library is in an APEX that is not read")
    }

    fn lack(&self, image: &Image, search: &Search, library: &str, needed_by: String) -> Linking {
        let places = ["system", "system_ext", "product", "vendor"].into_iter();
        let mut directories = places.flat_map(|it| [format!("/{it}/lib64"), format!("/{it}/lib")]);
        let elsewhere =
            directories.find(|it| self.listing(image, it, |names| names.contains(library)));
        let home = search.home.clone();
        Linking::Lacks(AbsentLibrary { library: library.into(), needed_by, home, elsewhere })
    }
}
