//! Who serves a name. Most rc files and log lines do not say, and every guess at it is made here.

use super::image::{Interfaces, ParsedImage, Registry};
use crate::diagnosis::log::{
    Incident, Log, Side as LoggedSide, MAX_INCIDENTS, SYSTEM_SERVER, ZYGOTE,
};
use android_image::init::Service;
use android_image::tools::{is_in_vendor, Presence, ServiceName};
use android_image::vintf::Side;
use binder_ipc::report::Permission;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;

/// AOSP's services whose names do not suggest their programs.
const KNOWN_SERVERS: [(&str, &str); 8] = [
    ("media.audio_flinger", "audioserver"),
    ("media.audio_policy", "audioserver"),
    ("media.camera", "cameraserver"),
    ("media.player", "mediaserver"),
    ("media.extractor", "mediaextractor"),
    ("media.metrics", "mediametrics"),
    ("SurfaceFlingerAIDL", "surfaceflinger"),
    ("apexservice", "apexd"),
];

/// The names of system_server's that native programs and apps wait for.
const OF_SYSTEM_SERVER: &str = "activity activity_task alarm appops audio batterystats \
    connectivity content display input inputflinger input_method location media_resource_monitor \
    mount network_management notification package package_native performance_hint permission \
    permission_checker platform_compat platform_compat_native power processinfo scheduling_policy \
    sensor_privacy sensorservice settings statscompanion thermalservice uimode user window \
    android.frameworks.devicestate android.frameworks.location.altitude \
    android.frameworks.schedulerservice android.frameworks.sensorservice android.frameworks.stats \
    android.frameworks.vibrator";

pub fn is_system_servers(name: ServiceName) -> bool {
    let known = name.package().unwrap_or(name.as_str());
    OF_SYSTEM_SERVER.split(' ').any(|it| it == known)
}

/// How sure we are that a fault of some program is a fault of a name's server.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Certainty {
    /// Only its name suggests it.
    Guess,
    /// The policy lets its domain add the name, or its symbols show a server of the interface.
    Likely,
    /// It has an `interface` line, or it does not matter who the server is.
    Stated,
    /// A log shows the fault happening.
    Seen,
}

#[derive(Clone, Copy, Debug)]
pub struct Server<'a> {
    pub service: &'a Service,
    pub certainty: Certainty,
}

/// The search of one image for the servers of one name.
pub struct ServerSearch<'a> {
    image: &'a ParsedImage,
    name: ServiceName<'a>,
    /// The domains that the policy lets add the name.
    pub adders: Vec<&'a str>,
}

impl<'a> ServerSearch<'a> {
    pub fn new(image: &'a ParsedImage, registry: Registry, name: ServiceName<'a>) -> Self {
        ServerSearch {
            image,
            name,
            adders: image.domains_that_may(Permission::Add, registry, name),
        }
    }

    /// By the best evidence that there is. Several are alternatives, of which one is enough.
    pub fn servers(&self) -> Vec<Server<'a>> {
        let stated = Some(self.image.services().stating(self.name)).filter(|it| !it.is_empty());
        let (certainty, services) = stated
            .map(|services| (Certainty::Stated, services))
            .or_else(|| Some((Certainty::Likely, self.likely()?)))
            .unwrap_or_else(|| (Certainty::Guess, self.guessed()));
        let rivals = services.iter().filter_map(|service| self.rival_of(service));
        let rivals =
            rivals.map(|service| Server { service, certainty: certainty.min(Certainty::Likely) });
        services.iter().map(|service| Server { service, certainty }).chain(rivals).collect()
    }

    /// The service that init keeps in place of one that it throws away, if it may serve the name too.
    fn rival_of(&self, refused: &Service) -> Option<&'a Service> {
        refused.refusal.as_ref()?;
        let mut all = self.image.services().all().iter();
        let kept = all.find(|it| it.name == refused.name && it.refusal.is_none())?;
        let may_add = self.image.domain_of(kept).is_some_and(|it| self.adders.contains(&it));
        (may_add || self.implements(kept)).then_some(kept)
    }

    /// None if neither the policy nor any symbol points to a service.
    fn likely(&self) -> Option<Vec<&'a Service>> {
        let allowed = Vec::from_iter(self.adders.iter().flat_map(|it| self.services_in(it)));
        let mut others = self.implementing();
        others.retain(|it| !is_among(&allowed, it));
        others.retain(|it| allowed.is_empty() || self.is_named_for_it(it));
        let mut likely = [allowed, others].concat();
        likely.retain(|it| self.is_on_its_side(it));
        prefer(&mut likely, |it| self.comes_with_its_fragment(&it.program));
        prefer(&mut likely, |it| self.implements(it) || self.is_named_for_it(it));
        if let Some(instance) =
            self.name.instance().map(str::to_lowercase).filter(|it| it != "default")
        {
            prefer(&mut likely, |it| it.program.contains(&instance) || it.name.contains(&instance));
        }
        if likely.iter().any(|it| self.implements(it)) {
            likely.retain(|it| self.implements(it) || self.image.presence(it) == Presence::Stub);
        }
        // Another service of the same domain does not stand in for a server that has lost its rc file.
        let best = likely.iter().map(|it| self.fitness(&it.program)).max()?;
        let is_perfect = best == (true, true);
        let is_outdone =
            !is_perfect && self.unstarted_program().is_some_and(|it| self.fitness(it) > best);
        Some(if is_outdone { Vec::new() } else { likely })
    }

    /// A HAL's program is named for its package, and a daemon for its one service.
    fn guessed(&self) -> Vec<&'a Service> {
        let name = self.name.as_str();
        let mut named = self.sharing_a_word();
        named.retain(|it| match self.name.package() {
            Some(_) if self.bears_its_package(&it.program) => true,
            Some(_) => self.adders.is_empty() && self.is_named_for_it(it),
            None => it.name == name || it.name.strip_suffix('d') == Some(name),
        });
        named.retain(|it| self.is_on_its_side(it));
        named
    }

    /// A program that would serve the name, and that no rc file starts.
    pub fn unstarted_program(&self) -> Option<&'a str> {
        let image = self.image;
        let may_add =
            |program| image.domain_of_program(program).is_some_and(|it| self.adders.contains(&it));
        let implements = |program| {
            Interfaces::of(&image.files.path(program)).served.contains(&self.name.interface())
        };
        let keyword = keyword(self.name);
        let programs = image.services().unstarted_programs(&image.files).iter().map(String::as_str);
        let named = programs.filter(|it| it.contains(&keyword) && looks_like_server(it, self.name));
        named.filter(|&it| may_add(it) || implements(it)).max_by_key(|it| self.fitness(it))
    }

    /// A vendor's service that starts at boot, and is evidently the server of a HAL that only a label
    /// tells of.
    pub fn server_at_boot(&self) -> Option<&'a Service> {
        let named =
            self.sharing_a_word().into_iter().filter(|it| self.bears_its_package(&it.program));
        let candidates = self.implementing().into_iter().chain(named);
        let mut at_boot = candidates.filter(|it| !it.is_disabled && !it.is_optional);
        let is_there = |it: &Service| self.image.presence(it) != Presence::Absent;
        let server = at_boot.find(|it| is_in_vendor(&it.program) && is_there(it))?;
        // A HIDL server's program is named for its package and version.
        let is_of_other_format = !self.name.is_hidl() && server.program.contains('@');
        let may_add = self.adders.contains(&self.image.domain_of(server)?);
        (may_add && !is_of_other_format).then_some(server)
    }

    /// Whether its symbols show a server of the name's interface.
    pub fn implements(&self, service: &Service) -> bool {
        is_among(&self.implementing(), service)
    }

    /// Whether the policy means the name for a service of another domain than this one's.
    pub fn is_meant_for_other_than(&self, service: &Service) -> bool {
        let mut others =
            self.adders.iter().filter(|&&it| self.image.domain_of(service) != Some(it));
        others.any(|domain| !self.services_in(domain).is_empty())
    }

    /// The type of program and the domain that the policy seems to keep for the name's server.
    pub fn waiting_domain(&self) -> Option<(&'a str, &'a str)> {
        let entry_points = self.image.policy().whole_text()?.entry_points().into_iter();
        let entry_points = entry_points.filter(|(_, domain)| self.adders.contains(domain));
        // AOSP's own is the last resort, and a domain that nothing runs in is likelier to be waiting for it.
        let is_taken = |domain| !self.services_in(domain).is_empty();
        entry_points.min_by_key(|(_, domain)| (is_taken(domain), domain.ends_with("_default")))
    }

    /// One whose program has the domain's own type counts too, though the policy may lack the transition.
    fn services_in(&self, domain: &str) -> Vec<&'a Service> {
        let image = self.image;
        let by_type = |it: &Service| image.type_of_program(&it.program)?.strip_suffix("_exec");
        image
            .services()
            .in_domain(domain, |it| image.domain_of(it).or(by_type(it)).map(String::from))
    }

    fn implementing(&self) -> Vec<&'a Service> {
        self.image.services().serving(&self.image.files, self.name)
    }

    fn sharing_a_word(&self) -> Vec<&'a Service> {
        let words_of = |it: &Service| [words(&it.name), words(&it.program)].concat();
        let wanted = [self.name.as_str().to_lowercase(), keyword(self.name)];
        let mut services =
            wanted.map(|word| self.image.services().with_word(&word, words_of)).concat();
        services.dedup();
        services
    }

    fn is_named_for_it(&self, service: &Service) -> bool {
        looks_like_server(&service.program, self.name)
            || looks_like_server(&service.name, self.name)
    }

    /// A vendor's program serves nothing that the framework declares.
    fn is_on_its_side(&self, service: &Service) -> bool {
        let side = self.image.manifests().find(self.name).map(|it| it.entry.side);
        side != Some(Side::Framework) || !is_in_vendor(&service.program)
    }

    fn fitness(&self, program: &str) -> (bool, bool) {
        (self.comes_with_its_fragment(program), self.bears_its_package(program))
    }

    /// Whether the program is named as the manifest fragment that declares the name.
    fn comes_with_its_fragment(&self, program: &str) -> bool {
        let stem = self.image.manifests().find(self.name).and_then(|it| it.entry.file.file_stem());
        stem.is_some() && stem == Path::new(program).file_name()
    }

    /// Whether it is named for the HAL's whole package, as AOSP's are.
    fn bears_its_package(&self, program: &str) -> bool {
        let has_package = self.name.package().is_some_and(|package| program.contains(package));
        has_package && looks_like_server(program, self.name)
    }
}

/// Keeps those that pass, if any does.
fn prefer(services: &mut Vec<&Service>, test: impl Fn(&Service) -> bool) {
    if services.iter().any(|service| test(service)) {
        services.retain(|service| test(service));
    }
}

fn is_among(services: &[&Service], service: &Service) -> bool {
    services.iter().any(|it| std::ptr::eq(*it, service))
}

/// The programs, services and domains that a log names, by the words in their names.
pub struct LoggedActors(HashMap<String, BTreeSet<String>>);

impl LoggedActors {
    pub fn of(log: &Log) -> LoggedActors {
        let mut seen = HashSet::new();
        let dead = log.deaths().iter().flat_map(|it| &it.names).map(String::as_str);
        let actors = dead.chain(log.incidents().iter().flat_map(Incident::actors));
        let actors = actors.filter(|it| seen.insert(*it));
        let mut by_word = HashMap::<_, BTreeSet<_>>::new();
        for actor in actors.take(MAX_INCIDENTS) {
            for word in words(actor) {
                by_word.entry(word).or_default().insert(actor.into());
            }
        }
        LoggedActors(by_word)
    }

    /// Those that serve the name, by the image's `servers` or else by the log.
    pub fn serving<'a>(
        &'a self,
        name: ServiceName,
        servers: &[Server<'a>],
        image: Option<&'a ParsedImage>,
        log: &'a Log,
    ) -> BTreeSet<&'a str> {
        const MAX_GUESSES: usize = 16;
        let is_guesswork = servers.iter().all(|it| it.certainty == Certainty::Guess);
        if is_system_servers(name) && is_guesswork {
            // While they are up, what else happens to them says nothing of one name.
            let framework = [SYSTEM_SERVER, ZYGOTE].into_iter();
            return framework.filter(|_| !log.is_framework_up()).collect();
        }
        let mut actors = BTreeSet::new();
        for Server { service, .. } in servers {
            actors.extend([service.name.as_str(), &service.program]);
            actors.extend(image.and_then(|image| image.domain_of(service)));
        }
        let offers = log.about(name).into_iter().filter(|it| it.kind.side() == LoggedSide::Server);
        actors.extend(offers.flat_map(Incident::actors));
        if is_guesswork {
            let named = self.0.get(&keyword(name)).into_iter().flatten().map(String::as_str);
            actors.extend(named.filter(|actor| looks_like_server(actor, name)).take(MAX_GUESSES));
        }
        // A line that has a program's path may also have given init's name for it.
        actors.extend(log.aliases_of(actors.clone()));
        actors
    }
}

/// Whether the name is vndservicemanager's, which logs its denials as servicemanager does.
pub fn seems_vendors(name: ServiceName, image: Option<&ParsedImage>, log: &Log) -> bool {
    let has_a_vendors_type = log.about(name).iter().any(|it| it.target.contains("vndservice"));
    let is_only_in_vendors_contexts = image.is_some_and(|image| {
        let is_labelled = |registry| image.own_type(registry, name).is_some();
        let is_systems = is_labelled(Registry::System) || image.manifests().find(name).is_some();
        is_labelled(Registry::Vendor) && !is_systems
    });
    has_a_vendors_type || is_only_in_vendors_contexts
}

/// The word by which the name's server is likely to be known.
pub fn keyword(name: ServiceName) -> String {
    const EMPTY_WORDS: [&str; 5] = ["service", "provider", "core", "aidl", "hal"];
    let known = KNOWN_SERVERS.iter().find(|(service, _)| *service == name.as_str()).map(|it| it.1);
    let mut words = name.package().unwrap_or(name.as_str()).rsplit('.');
    let last_word = words.find(|it| !EMPTY_WORDS.contains(it));
    known.or(last_word).unwrap_or(name.as_str()).to_lowercase()
}

/// The words of a program's, a service's or a domain's name, each also without a daemon's ending.
fn words(actor: &str) -> Vec<String> {
    let own_name = actor.rsplit('/').next().unwrap_or(actor).to_lowercase();
    let mut words = vec![own_name.clone()];
    for word in own_name.split(|c: char| !c.is_ascii_alphanumeric()).take(32) {
        let stems = ["d", "server", "service", "hal"].map(|ending| word.strip_suffix(ending));
        words.extend(stems.into_iter().flatten().chain([word]).map(String::from));
        // As in hwcomposer.
        words.extend(word.strip_prefix("hw").map(String::from));
    }
    words.extend(own_name.split(['.', '@', '-']).take(32).map(String::from));
    words.retain(|word| word.len() > 1);
    words.sort();
    words.dedup();
    words
}

/// Whether a program, one of init's services or a domain is named as the server of `name` would be.
fn looks_like_server(actor: &str, name: ServiceName) -> bool {
    if !words(actor).contains(&keyword(name)) {
        return false;
    }
    let own_name = actor.rsplit('/').next().unwrap_or(actor);
    let Some(package) = name.package() else {
        // A HAL is not the server of the framework's service of the same word.
        let is_a_hals = own_name.contains(['.', '@']) || own_name.starts_with("hal_");
        return !is_a_hals || own_name == name.as_str();
    };
    // `android.hardware.power.stats-service` does not serve `android.hardware.power`.
    match own_name.strip_prefix(package).and_then(|rest| rest.strip_prefix('.')) {
        Some(rest) => rest.starts_with("service"),
        None => own_name.starts_with(package) || !own_name.starts_with("android."),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_suggests_its_server_and_not_its_neighbours() {
        const POWER: &str = "android.hardware.power.IPower/default";
        for (actor, name, is_like) in [
            ("/vendor/bin/hw/android.hardware.power-service.example", POWER, true),
            ("vendor.power-default", POWER, true),
            ("hal_power_default", POWER, true),
            ("/vendor/bin/hw/android.hardware.power.stats-service", POWER, false),
            ("/vendor/bin/hw/fand", "example.fan@1.0::IFan/default", true),
            (
                "vendor.hwcomposer-2-1",
                "android.hardware.graphics.composer@2.1::IComposer/default",
                true,
            ),
            ("/system/bin/surfaceflinger", "SurfaceFlinger", true),
            ("hal_power_default", "power", false),
            ("audioserver", "media.audio_flinger", true),
        ] {
            assert_eq!(
                looks_like_server(actor, ServiceName::new(name)),
                is_like,
                "{actor} and {name}"
            );
        }
    }
}
