//! The first half of link 7: a manifest declares it.

use super::finding::{Answer, Finding, Problem, Scope};
use super::table::Kind;
use super::versions;
use crate::diagnosis::facts::{Certainty, ParsedImage, Registry, ServiceFacts};
use crate::diagnosis::fixes::Fix;
use crate::diagnosis::log::Logged;
use android_image::tools::{is_in_vendor, Hal, ServiceName};
use android_image::vintf::HalVersion;
use android_image::Place;
use binder_ipc::report::Rule;

const CANNOT_REGISTER: &str = "it cannot register, and clients take it for absent";

/// The service must be declared, and its name is not of a HAL's form.
struct Undeclarable;

impl Problem for Undeclarable {
    fn kind(&self) -> Kind {
        Kind::Undeclarable
    }

    fn message(&self) -> String {
        "no VINTF manifest declares it, and none can hold a name of this form".into()
    }

    fn consequence(&self) -> Option<String> {
        Some(CANNOT_REGISTER.into())
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice("name it like package.IFoo/default, or do not make it VINTF-stable"))
    }
}

/// A HIDL entry covers the versions before it, and not those after.
struct OlderVersionDeclared<'a> {
    name: ServiceName<'a>,
    older: HalVersion,
    entry: Fix,
}

impl Problem for OlderVersionDeclared<'_> {
    fn kind(&self) -> Kind {
        Kind::OlderVersionDeclared
    }

    fn message(&self) -> String {
        format!("no VINTF manifest declares {}, but only version {}", self.name, self.older)
    }

    fn consequence(&self) -> Option<String> {
        Some("a server of that version cannot register".into())
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::Advice(format!("replace the entry of {} with: {}", self.older, self.entry)))
    }
}

/// What the entry of the fix needs besides.
#[derive(Clone, Copy)]
enum Also {
    PlaceInTheMatrix,
    /// There is no image to show it.
    Version,
}

/// No manifest has the name. Only a VINTF-stable binder needs to be in one.
struct Undeclared<'a> {
    name: ServiceName<'a>,
    is_stable: bool,
    entry: Fix,
    also: Option<Also>,
}

impl Problem for Undeclared<'_> {
    fn kind(&self) -> Kind {
        if self.is_stable {
            Kind::StableHalUndeclared
        } else {
            Kind::HalUndeclared
        }
    }

    fn message(&self) -> String {
        let also = match self.also {
            None => "",
            Some(Also::PlaceInTheMatrix) => {
                "; the framework's compatibility matrix must name it too \
                 (DEVICE_FRAMEWORK_COMPATIBILITY_MATRIX_FILE)"
            }
            Some(Also::Version) => "; its entry also needs a <version>, if its server's is not 1",
        };
        format!("no VINTF manifest declares {}{also}", self.name)
    }

    fn consequence(&self) -> Option<String> {
        let condition = if self.is_stable { "" } else { "if it is a stable HAL " };
        Some(format!("{condition}{CANNOT_REGISTER}"))
    }

    fn fix(&self) -> Option<Fix> {
        Some(self.entry.clone())
    }
}

/// A HIDL entry of a version does not stand for that of another package which it extends.
pub struct SuperclassUndeclared<'a> {
    pub name: &'a str,
    pub superclass: &'a str,
}

impl Problem for SuperclassUndeclared<'_> {
    fn kind(&self) -> Kind {
        Kind::SuperclassUndeclared
    }

    fn message(&self) -> String {
        let SuperclassUndeclared { name, superclass } = self;
        format!("{name} cannot register, since no VINTF manifest declares {superclass}, which it extends")
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::Advice(format!("declare {} too, with the same instance", self.superclass)))
    }
}

pub fn examine(facts: &ServiceFacts, scope: &Scope) -> Answer {
    let complaint = facts.logged(Logged::MustBeDeclared);
    let was_refused = facts.was_refused_by(Rule::Undeclared) || complaint.is_some();
    if !was_refused && !is_looked_for_in_manifests(facts) {
        return Answer::Holds;
    }
    let is_denied_by_the_daemon = facts.daemon_declares == Some(false) && !facts.is_declared();
    let in_the_image = facts.image().zip(facts.declaration());
    if let Some((image, declaration)) = in_the_image.filter(|_| !is_denied_by_the_daemon) {
        return versions::examine(image.manifests(), &declaration.entry, scope);
    }
    if facts.is_declared() {
        return Answer::unread("there is no image with a compatibility matrix");
    }
    // The void manifest may declare it already, and a second entry would void it again.
    let system = facts.system;
    let is_void_in_the_log =
        system.log.has(Logged::BadManifest) || system.log.has(Logged::NoManifest);
    if is_void_in_the_log || !system.manifest_errors.is_empty() {
        return Answer::hidden("a manifest is void");
    }
    let logged = complaint.or(facts.logged(Logged::Undeclared));
    let is_witnessed = logged.is_some() || is_denied_by_the_daemon;
    if let Some(why) = why_files_cannot_tell(facts).filter(|_| !is_witnessed) {
        return Answer::unread(why);
    }
    let mut finding = match facts.name.hal() {
        Some(hal) => undeclared(facts, hal, was_refused, scope),
        None => scope.finding(Undeclarable),
    };
    if logged.is_some() && !was_refused && facts.servers.is_empty() {
        finding.fix = finding.fix.and_then(|entry| only_with_a_server(facts, &entry));
    }
    finding.quoting(logged).into()
}

/// Only a lookup tells of the name. Clients try for versions that nothing serves, and would wait for
/// ever for one that is declared.
fn only_with_a_server(facts: &ServiceFacts, entry: &Fix) -> Option<Fix> {
    let advice =
        format!("make sure that its server is installed, and only then declare it: {entry}");
    facts.is_awaited_in_the_log().then_some(Fix::Advice(advice))
}

/// servicemanager has looked there since Android 11, and hwservicemanager always.
fn is_looked_for_in_manifests(facts: &ServiceFacts) -> bool {
    let is_before_aidl = facts.image().is_some_and(|image| !image.dialect.is_aidl());
    let has_no_vintf = facts.told.as_ref().is_some_and(|told| !told.uses_vintf);
    facts.registry == Registry::Hidl || (facts.is_hal() && !is_before_aidl && !has_no_vintf)
}

fn why_files_cannot_tell(facts: &ServiceFacts) -> Option<&'static str> {
    let mut known_servers = facts.servers.iter().filter(|it| it.certainty > Certainty::Guess);
    let is_served_from_a_partition = known_servers.any(|it| it.service.apex.is_none());
    match facts.image() {
        Some(image) if image.has_unread_vendor_apex() && !is_served_from_a_partition => {
            Some("an APEX that is not read may declare it")
        }
        Some(image) if image.manifests().has_device_manifest => None,
        Some(_) | None => Some("there is no device manifest"),
    }
}

fn undeclared(facts: &ServiceFacts, hal: Hal, was_refused: bool, scope: &Scope) -> Finding {
    let name = facts.name;
    let is_aidl = facts.registry != Registry::Hidl;
    let Some(image) = facts.image() else {
        let entry = Fix::manifest_entry(hal, None);
        let also = is_aidl.then_some(Also::Version);
        return scope.finding(Undeclared { name, is_stable: was_refused, entry, also });
    };
    let manifests = image.manifests();
    let accepted = manifests.accepted(hal);
    let built_for =
        facts.servers.first().and_then(|it| image.version_used(&it.service.program, name));
    let oldest = accepted.iter().flat_map(|it| &it.versions).map(|range| range.lowest).min();
    let entry = Fix::manifest_entry(hal, built_for.or(oldest));
    if let Some(older) = manifests.versions_of(name).find(|it| Some(it.version) < hal.version) {
        let problem = OlderVersionDeclared { name, older: older.version, entry };
        return scope.at(Place::at(&older.file, older.line)).finding(problem);
    }
    let must_be_in_the_matrix = accepted.is_empty() && manifests.framework_matrix.is_exhaustive;
    let also = must_be_in_the_matrix.then_some(Also::PlaceInTheMatrix);
    // What a matrix names is stable, and a server that starts at boot will try to add it.
    let is_stable_by_the_matrix = is_aidl && !accepted.is_empty();
    let will_be_refused = server_at_boot(facts, image).filter(|_| is_stable_by_the_matrix);
    let server = will_be_refused.filter(|_| !was_refused).unwrap_or(scope.server);
    let is_stable = was_refused || will_be_refused.is_some();
    Scope { server, ..scope.clone() }.finding(Undeclared { name, is_stable, entry, also })
}

/// How sure we are that a vendor's server starts at boot, with no APEX that we have missed to declare it.
fn server_at_boot(facts: &ServiceFacts, image: &ParsedImage) -> Option<Certainty> {
    let vendors = facts.servers.iter().filter(|it| is_in_vendor(&it.service.program));
    let certainty = vendors.filter(|it| !it.service.is_disabled).map(|it| it.certainty).max();
    certainty.filter(|_| !image.has_unread_vendor_apex())
}
