//! The namespaces that `linkerconfig` makes at each boot, from Android 11 on.

use super::namespace::{bionic_directories, Names, Namespace, Shared, Width};
use super::namespace::{SYSTEM, UNREAD_APEX, UNREAD_VNDK};
use super::protobuf::Exchange;
use super::vndk::{libraries, Vndk};
use crate::Image;
use binder_ipc::Release;
use std::collections::BTreeMap;

const BIONIC: &str = "libc libdl libdl_android libm";
/// What the system takes from AOSP's APEXes. From Android 12 the image has a list of its own.
const FROM_APEXES: &str = "libadb_pairing_auth libadb_pairing_connection libadb_pairing_server \
    libandroidicu libandroidio libdexfile libdexfile_external libdexfiled_external libicu libicui18n \
    libicuuc libnativebridge libnativehelper libnativeloader libnetd_resolv libnetd_updatable \
    libneuralnetworks libpac libsigchain libstatspull libstatssocket";
/// It stands for all the APEXes that are not read, and has no directory.
const UNREAD: &str = "unread APEXes";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    System,
    Vendor,
    Product,
}

impl Owner {
    pub fn name(self) -> &'static str {
        match self {
            Owner::System => SYSTEM,
            Owner::Vendor => "vendor",
            Owner::Product => "product",
        }
    }
}

/// How far the partitions' programs are kept from each other's libraries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Separation {
    /// A device without Treble.
    None,
    /// The vendor's programs also see all of /system. It ends with Android 11.
    Light,
    /// The product's programs and libraries count as the system's.
    OfTheVendor,
    OfVendorAndProduct,
}

impl Separation {
    pub fn of(image: &Image, release: Release) -> Separation {
        let is = |name, value| image.property(name).is_some_and(|it| it == value);
        let has = |name| image.property(name).is_some();
        // Android 14's quarterly releases did away with the VNDK.
        let needs_no_vndk = release >= Release::V15 || has("ro.llndk.api_level");
        if is("ro.treble.enabled", "false") || release < Release::V14 && !has("ro.vndk.version") {
            Separation::None
        } else if release < Release::V9 || is("ro.vndk.lite", "true") {
            Separation::Light
        } else if needs_no_vndk || has("ro.product.vndk.version") {
            Separation::OfVendorAndProduct
        } else {
            Separation::OfTheVendor
        }
    }

    /// Whose namespace the programs of a partition start in.
    pub fn owner(self, partition: &str) -> Owner {
        match (partition, self) {
            (_, Separation::None) => Owner::System,
            ("vendor" | "odm", _) => Owner::Vendor,
            ("product", Separation::OfVendorAndProduct) => Owner::Product,
            _ => Owner::System,
        }
    }
}

pub struct Generator<'a> {
    pub image: &'a Image,
    pub release: Release,
    pub separation: Separation,
    pub width: Width,
    pub has_unread_apexes: bool,
    pub lacks_its_vndk: bool,
}

/// For each library, the active APEXes that provide it.
type Providers<'a> = BTreeMap<&'a str, Vec<&'a str>>;

impl Generator<'_> {
    /// `own` is the name of the program's.
    pub fn namespaces(&self, own: &str) -> BTreeMap<String, Namespace> {
        let apexes = self.image.apexes().into_iter();
        let apexes = Vec::from_iter(apexes.map(|it| (it, Exchange::of_apex(self.image, &it.name))));
        let mut providers = Providers::new();
        for (apex, exchange) in &apexes {
            for library in &exchange.provides {
                providers.entry(library).or_default().push(&apex.name);
            }
        }
        let unread = Namespace { doubt: Some(UNREAD_APEX), ..Namespace::default() };
        let mut all = BTreeMap::from([
            (SYSTEM.into(), self.system(own, &providers)),
            (UNREAD.into(), unread),
        ]);
        for owner in [Owner::Vendor, Owner::Product] {
            all.insert(owner.name().into(), self.unbundled(owner, &providers));
            all.insert(vndk_name(owner), self.vndk_namespace(owner, &providers));
        }
        for (apex, exchange) in &apexes {
            let name = &apex.name;
            let owner = self.separation.owner(apex.partition.unwrap_or(SYSTEM));
            all.insert(
                format!("/apex/{name}"),
                self.apex(name, owner, &exchange.requires, &providers),
            );
        }
        all
    }

    fn directories(&self, patterns: &[&str]) -> Vec<String> {
        patterns.iter().map(|pattern| pattern.replace('*', self.width.lib())).collect()
    }

    fn vndk(&self, owner: Owner) -> Vndk<'_> {
        let property =
            if owner == Owner::Product { "ro.product.vndk.version" } else { "ro.vndk.version" };
        Vndk { image: self.image, version: self.image.property(property) }
    }

    fn link_to_apexes(&self, namespace: &mut Namespace, wanted: &Names, providers: &Providers) {
        let mut left = Names::new();
        let mut provided = BTreeMap::<&str, Names>::new();
        for library in wanted {
            let apexes = providers.get(library.as_str());
            if apexes.is_none() {
                left.insert(library.clone());
            }
            for apex in apexes.into_iter().flatten() {
                provided.entry(apex).or_default().insert(library.clone());
            }
        }
        for (apex, libraries) in provided {
            namespace.link(&format!("/apex/{apex}"), Shared::Only(libraries));
        }
        if self.has_unread_apexes {
            namespace.link(UNREAD, Shared::Only(left));
        }
    }

    fn system_directories(&self) -> Vec<String> {
        let mut directories = self.directories(&["/system/*", "/system_ext/*"]);
        if self.separation != Separation::OfVendorAndProduct {
            directories.extend(self.directories(&["/product/*"]));
        }
        if self.separation == Separation::None {
            directories.extend(self.directories(&["/vendor/*", "/odm/*"]));
        }
        directories.extend(bionic_directories(self.width));
        directories
    }

    fn taken_from_apexes(&self) -> Names {
        let listed = Exchange::of_partition(self.image, SYSTEM).map(|it| it.requires);
        &listed.unwrap_or_else(|| libraries(FROM_APEXES)) | &libraries(BIONIC)
    }

    fn system(&self, own: &str, providers: &Providers) -> Namespace {
        let mut namespace =
            Namespace { directories: self.system_directories(), ..Namespace::default() };
        let is_for_an_apex = own.starts_with("/apex/");
        let is_separate = !matches!(self.separation, Separation::None | Separation::Light);
        if is_for_an_apex || own == SYSTEM && is_separate {
            namespace.permitted = ["/system", "/system_ext"].map(String::from).into();
        }
        if is_for_an_apex && self.release <= Release::V11 {
            namespace
                .directories
                .retain(|it| it.starts_with("/system/") || it.starts_with("/apex/"));
        }
        self.link_to_apexes(&mut namespace, &self.taken_from_apexes(), providers);
        namespace
    }

    /// Every namespace may have bionic and the sanitizers' libraries.
    fn link_to_bionic(&self, namespace: &mut Namespace) {
        namespace.link(SYSTEM, Shared::Assumed(libraries(BIONIC)));
        let sanitizers = self.vndk(Owner::Vendor).list("sanitizer");
        let is_a_sanitizer = |library: &str| library.starts_with("libclang_rt.");
        // The list also has the system's own libc++, which those that have a VNDK must not get.
        let sanitizers =
            sanitizers.map(|all| all.into_iter().filter(|it| is_a_sanitizer(it)).collect());
        namespace.link(SYSTEM, Shared::Only(sanitizers.unwrap_or_default()));
    }

    fn link_to_llndk(&self, namespace: &mut Namespace, owner: Owner, providers: &Providers) {
        let llndk = self.vndk(owner).llndk();
        let mut in_apexes = &self.taken_from_apexes() - &libraries(BIONIC);
        in_apexes.retain(|library| llndk.has(library));
        self.link_to_apexes(namespace, &in_apexes, providers);
        namespace.link(SYSTEM, llndk);
        self.link_to_bionic(namespace);
    }

    fn link_to_vndk(&self, namespace: &mut Namespace, owner: Owner) {
        let vndk = self.vndk(owner);
        if vndk.version.is_some() {
            namespace.link(&vndk_name(owner), vndk.offered(self.width));
            namespace.link(SYSTEM, Shared::Only(vndk.list("vndkcorevariant").unwrap_or_default()));
        }
    }

    /// That of the vendor or of the product.
    fn unbundled(&self, owner: Owner, providers: &Providers) -> Namespace {
        let mut namespace = Namespace::default();
        let vndk = self.vndk(owner);
        if owner == Owner::Product {
            namespace.directories = self.directories(&["/product/*"]);
        } else if self.separation == Separation::Light {
            namespace.directories =
                self.directories(&["/odm/*", "/vendor/*", "/vendor/*/hw", "/vendor/*/egl"]);
            namespace.directories.extend(self.system_directories());
            self.link_to_apexes(&mut namespace, &self.taken_from_apexes(), providers);
        } else {
            namespace.directories = self.directories(&["/odm/*", "/vendor/*"]);
            if self.release >= Release::V12 || vndk.version.as_deref() == Some("27") {
                namespace.directories.extend(self.directories(&["/vendor/*/hw", "/vendor/*/egl"]));
            }
            namespace.permitted = ["/odm", "/vendor", "/system/vendor"].map(String::from).into();
            namespace.link(SYSTEM, Shared::Assumed(libraries("libRS_internal")));
        }
        self.link_to_llndk(&mut namespace, owner, providers);
        self.link_to_vndk(&mut namespace, owner);
        let required =
            Exchange::of_partition(self.image, owner.name()).unwrap_or_default().requires;
        self.link_to_providers(&mut namespace, &required, providers);
        namespace
    }

    fn vndk_namespace(&self, owner: Owner, providers: &Providers) -> Namespace {
        let vndk = self.vndk(owner);
        let mut namespace = Namespace::default();
        let partitions =
            if owner == Owner::Product { &["product"][..] } else { &["odm", "vendor"] };
        for partition in partitions {
            let extensions =
                ["vndk-sp", "vndk"].map(|it| format!("/{partition}/{}/{it}", self.width.lib()));
            namespace.directories.extend(extensions);
        }
        namespace.directories.extend(vndk.directories(self.width));
        let is_unread = !vndk.is_in_the_image(self.width) && !self.lacks_its_vndk;
        namespace.doubt = is_unread.then_some(UNREAD_VNDK);
        self.link_to_llndk(&mut namespace, owner, providers);
        namespace.link(SYSTEM, Shared::Only(vndk.list("vndkcorevariant").unwrap_or_default()));
        namespace.link(owner.name(), Shared::All);
        namespace
    }

    /// The system gives what it says that it provides, and APEXes the rest.
    fn link_to_providers(
        &self,
        namespace: &mut Namespace,
        required: &Names,
        providers: &Providers,
    ) {
        let provided = Exchange::of_partition(self.image, SYSTEM).map(|it| required & &it.provides);
        let others = required - provided.as_ref().unwrap_or(&Names::new());
        self.link_to_apexes(namespace, &others, providers);
        namespace.link(SYSTEM, Shared::Only(provided.unwrap_or(others)));
    }

    fn apex(&self, name: &str, owner: Owner, required: &Names, providers: &Providers) -> Namespace {
        let own = format!("/apex/{name}/{}", self.width.lib());
        let mut namespace = Namespace { directories: vec![own.clone()], ..Namespace::default() };
        if owner == Owner::Vendor {
            namespace.directories.push(format!("{own}/hw"));
        }
        if owner != Owner::System {
            let provided =
                Exchange::of_partition(self.image, owner.name()).unwrap_or_default().provides;
            namespace.link(owner.name(), Shared::Only(required & &provided));
        }
        self.link_to_providers(&mut namespace, required, providers);
        self.link_to_bionic(&mut namespace);
        if required.contains(":vndk") {
            self.link_to_vndk(&mut namespace, owner);
        }
        if name == "com.android.art" && self.release <= Release::V11 {
            namespace.link(SYSTEM, Shared::All);
        }
        namespace
    }
}

fn vndk_name(owner: Owner) -> String {
    format!("{} VNDK", owner.name())
}
