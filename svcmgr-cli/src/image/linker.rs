//! Whether a program's libraries, and theirs, are where its partition's linker looks.

use super::programs::{is_in_vendor, Presence};
use android_image::{read_text, Image, Needs};
use binder_ipc::Release;
use std::cell::RefCell;
use std::collections::{HashMap, HashSet, VecDeque};
use std::rc::Rc;

/// The system's libraries that a vendor may always use, in any release. An image may name more.
const LLNDK: &str = "libEGL libGLESv1_CM libGLESv2 libGLESv3 libRS libandroid_net libapexsupport \
    libbinder_ndk libc libcgrouprc libcom.android.tethering.connectivity_native libdl libft2 liblog \
    libm libmediandk libnativewindow libneuralnetworks libselinux libsync libvendorsupport \
    libvndksupport libvulkan ld-android";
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
    Lacks {
        library: String,
        needed_by: String,
        /// Where the program's linker looks first.
        directory: String,
        /// Where a file of that name is, out of the linker's reach.
        elsewhere: Option<String>,
    },
    Unknown(&'static str),
}

#[derive(Clone, Debug)]
enum Found {
    At(String, Rc<Needs>),
    /// It is the system's to link, in a namespace of its own.
    Provided,
    Stub,
}

/// Where one program's linker looks.
struct Search {
    lib: &'static str,
    directories: Vec<String>,
    is_vendors: bool,
}

#[derive(Debug)]
pub struct Linker {
    llndk: HashSet<String>,
    /// The VNDK's directories, with `LIB` in place of `lib` or `lib64`.
    vndk: Vec<String>,
    has_vndk_version: bool,
    /// Before Android 9, and with the light VNDK, the vendor's programs see all of /system.
    vendor_sees_system: bool,
    has_unread_apexes: bool,
    listings: RefCell<HashMap<String, HashSet<String>>>,
    files: RefCell<HashMap<String, Found>>,
}

fn is_listed(list: &str, library: &str) -> bool {
    library.strip_suffix(".so").is_some_and(|name| list.split_whitespace().any(|it| it == name))
}

impl Linker {
    pub fn new(image: &Image, release: Release) -> Linker {
        let version = image.property("ro.vndk.version");
        let suffix = version.as_deref().unwrap_or_default();
        let lists = ["llndk", "sanitizer", "vndkcorevariant"].into_iter().flat_map(|kind| {
            [
                format!("system/etc/{kind}.libraries.txt"),
                format!("system/etc/{kind}.libraries.{suffix}.txt"),
            ]
        });
        let texts = Vec::from_iter(lists.flat_map(|file| read_text(&image.path(file))));
        let is_light = image.property("ro.vndk.lite").is_some_and(|it| it == "true");
        Linker {
            llndk: texts
                .iter()
                .flat_map(|text| text.split_whitespace())
                .map(String::from)
                .collect(),
            vndk: vec![
                format!("/apex/com.android.vndk.v{suffix}/LIB"),
                format!("/system/LIB/vndk-{suffix}"),
                format!("/system/LIB/vndk-sp-{suffix}"),
            ],
            has_vndk_version: version.is_some(),
            vendor_sees_system: is_light
                || release < Release::V9
                || version.is_none() && release < Release::V14,
            has_unread_apexes: !image.unread_apexes().is_empty()
                || !image.path("apex/com.android.runtime").is_dir(),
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
        let search = self.search(image, program, &needs);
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

    fn search(&self, image: &Image, program: &str, needs: &Needs) -> Search {
        let lib = if needs.is_64_bit { "lib64" } else { "lib" };
        let apexes = image.apexes();
        let is_in = |directory: &str| program.starts_with(&format!("/{directory}/"));
        let own_apex = apexes.iter().find(|apex| is_in(&format!("apex/{}", apex.name)));
        let is_vendors = match own_apex {
            Some(apex) => matches!(apex.partition, Some("vendor" | "odm")),
            None => is_in_vendor(program),
        };
        let mut directories =
            Vec::from_iter(own_apex.map(|apex| format!("/apex/{}/LIB", apex.name)));
        if is_vendors {
            for partition in ["vendor", "odm"] {
                directories.extend(
                    ["", "/hw", "/egl", "/vndk", "/vndk-sp"]
                        .map(|it| format!("/{partition}/LIB{it}")),
                );
            }
        }
        let is_products = is_in("product") || is_in("system/product");
        directories.extend(is_products.then(|| "/product/LIB".into()));
        directories.extend(self.vndk.iter().filter(|_| is_vendors || is_products).cloned());
        if !is_vendors || self.vendor_sees_system {
            directories.extend(["system", "system_ext", "product"].map(|it| format!("/{it}/LIB")));
            directories.push("/system/LIB/bootstrap".into());
        }
        // Which of its libraries an APEX offers is not looked at.
        let offers = apexes.iter().filter(|apex| !apex.name.starts_with("com.android.vndk"));
        let offers =
            offers.filter(|apex| is_vendors == matches!(apex.partition, Some("vendor" | "odm")));
        directories.extend(offers.map(|apex| format!("/apex/{}/LIB", apex.name)));
        Search {
            lib,
            directories: directories.iter().map(|it| it.replace("LIB", lib)).collect(),
            is_vendors,
        }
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
            path.replace("${LIB}", search.lib).replace("$LIB", search.lib)
        };
        let run_path = Vec::from_iter(needs.run_path.iter().map(expand));
        let mut directories = run_path.iter().chain(&search.directories);
        if let Some(found) = directories.find_map(|directory| self.look(image, directory, library))
        {
            return Some(found);
        }
        let is_shared = is_listed(LLNDK, library)
            || self.llndk.contains(library)
            || library.starts_with("libclang_rt.");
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
        let is_empty = |directory: &str| {
            self.listing(image, &directory.replace("LIB", search.lib), HashSet::is_empty)
        };
        let sees_system = !search.is_vendors || self.vendor_sees_system;
        if sees_system && is_empty("/system/LIB") || search.is_vendors && is_empty("/vendor/LIB") {
            return Some("the image lacks the directory of its libraries");
        }
        let may_be_vndks = library.starts_with("android.") || is_listed(VNDK, library);
        if search.is_vendors
            && self.has_vndk_version
            && may_be_vndks
            && self.vndk.iter().all(|it| is_empty(it))
        {
            return Some("the VNDK is a stub, or is not in the image");
        }
        let may_be_an_apexs = FROM_APEXES.iter().any(|start| library.starts_with(start));
        (sees_system && may_be_an_apexs && self.has_unread_apexes)
            .then_some("a library is in an APEX that is not read")
    }

    fn lack(&self, image: &Image, search: &Search, library: &str, needed_by: String) -> Linking {
        let places = ["system", "system_ext", "product", "vendor"].into_iter();
        let mut directories = places.flat_map(|it| [format!("/{it}/lib64"), format!("/{it}/lib")]);
        let elsewhere =
            directories.find(|it| self.listing(image, it, |names| names.contains(library)));
        Linking::Lacks {
            library: library.into(),
            needed_by,
            directory: search.directories[0].clone(),
            elsewhere,
        }
    }
}
