//! Link 2: something starts it, and it stays up.

use super::finding::{Answer, Culprit, Finding, Problem, Scope};
use super::refused_by_init;
use super::table::Kind;
use crate::diagnosis::facts::{
    is_system_servers, Certainty, ParsedImage, Registry, Server, ServiceFacts,
};
use crate::diagnosis::fixes::Fix;
use crate::diagnosis::log::Logged;
use android_image::vintf::Side;

fn interface_line(facts: &ServiceFacts) -> String {
    match (facts.registry, facts.name.instance()) {
        (Registry::Hidl, Some(instance)) => format!("interface {} {instance}", facts.name.stem()),
        _ => format!("interface aidl {}", facts.name),
    }
}

/// Clients wait for a HAL because it is declared, and do without one that is not.
pub fn or_remove_it(facts: &ServiceFacts) -> &'static str {
    match facts.is_hal() && facts.logged(Logged::Undeclared).is_none() {
        true => ", or remove it from the VINTF manifest if the device has no such HAL",
        false => "",
    }
}

/// The server's program is installed, and its rc file is not.
struct NoRcFile<'a> {
    facts: &'a ServiceFacts<'a>,
    program: &'a str,
}

impl Problem for NoRcFile<'_> {
    fn kind(&self) -> Kind {
        Kind::NoRcFile
    }

    fn message(&self) -> String {
        format!("{} would serve {}, but no rc file starts it", self.program, self.facts.name)
    }

    fn consequence(&self) -> Option<String> {
        Some("it never registers, and its clients wait".into())
    }

    fn fix(&self) -> Option<Fix> {
        let program = self.program;
        let service = program.rsplit('/').next()?;
        let lines =
            format!("service {service} {program}, class hal, and {}", interface_line(self.facts));
        Some(Fix::Advice(format!("install its rc file (init_rc in Android.bp), with: {lines}")))
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::NoStart(self.facts.name.to_string()))
    }
}

/// Neither a class, a command nor a client's request starts the service. A program still may.
struct NeverStarted<'a> {
    facts: &'a ServiceFacts<'a>,
    service: &'a str,
}

impl Problem for NeverStarted<'_> {
    fn kind(&self) -> Kind {
        Kind::NeverStarted
    }

    fn message(&self) -> String {
        let service = self.service;
        format!(
            "init's {service} is disabled and lacks an `interface` line, and no rc file starts it"
        )
    }

    fn consequence(&self) -> Option<String> {
        Some("it runs only if a program starts it".into())
    }

    fn fix(&self) -> Option<Fix> {
        let line = interface_line(self.facts);
        Some(Fix::Advice(format!("remove `disabled`, or add for each name a line like: {line}")))
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::NoStart(self.facts.name.to_string()))
    }
}

/// A manifest declares the name, and nothing in the image points to a server.
struct NoServer<'a>(&'a ServiceFacts<'a>);

impl Problem for NoServer<'_> {
    fn kind(&self) -> Kind {
        Kind::NoServer
    }

    fn message(&self) -> String {
        format!("{} is declared, but no rc file has a service that seems to serve it", self.0.name)
    }

    fn consequence(&self) -> Option<String> {
        Some("a client that asks for it waits for ever".into())
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice("add its server to PRODUCT_PACKAGES, or remove the entry"))
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::NoStart(self.0.name.to_string()))
    }
}

/// Init was asked to start the name's server, and knows of none.
struct NoInterface<'a>(&'a ServiceFacts<'a>);

impl Problem for NoInterface<'_> {
    fn kind(&self) -> Kind {
        Kind::NoInterface
    }

    fn message(&self) -> String {
        let name = self.0.name;
        format!("init has no service with an `interface` line for {name}, and the log shows no server of it starting")
    }

    fn fix(&self) -> Option<Fix> {
        let line = interface_line(self.0);
        let removal = or_remove_it(self.0);
        Some(Fix::Advice(format!(
            "install and start its server (a lazy one needs `{line}`){removal}"
        )))
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::NoStart(self.0.name.to_string()))
    }
}

/// A client waits for one of system_server's names. No rc file starts those.
pub struct NoSystemServer;

impl Problem for NoSystemServer {
    fn kind(&self) -> Kind {
        Kind::NoSystemServer
    }

    fn message(&self) -> String {
        "system_server has not registered a service of its own: it may be stuck, or zygote may not have started it".into()
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice(
            "read the last lines of system_server and of zygote in `adb logcat -b all -d`",
        ))
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::SystemServer)
    }
}

/// Init has found fault with the service's entry in an rc file. Its line says what.
pub struct ServiceDropped<'a> {
    pub service: &'a str,
}

impl Problem for ServiceDropped<'_> {
    fn kind(&self) -> Kind {
        Kind::ServiceDropped
    }

    fn message(&self) -> String {
        format!(
            "init does not accept this entry of the service {}, and so does not start it",
            self.service
        )
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice(
            "correct what init's line names, in the service's rc file or in its label",
        ))
    }
}

pub fn examine(facts: &ServiceFacts, image: &ParsedImage, server: Server, scope: &Scope) -> Answer {
    let Server { service, certainty } = server;
    if let Some(refusal) = refused_by_init::examine(service, scope) {
        return refusal.into();
    }
    let has_interface_line = certainty == Certainty::Stated;
    if has_interface_line || !image.services().is_lazy(service) {
        return Answer::Holds;
    }
    scope.of_service(service).finding(NeverStarted { facts, service: &service.name }).into()
}

/// For a name that none of init's services seems to serve.
pub fn without_a_server<'a>(
    facts: &ServiceFacts<'a>,
    image: &'a ParsedImage,
    scope: &Scope,
) -> Answer {
    if image.services().all().is_empty() {
        return Answer::unread("there is no rc file with a service");
    }
    let search = facts.search(image);
    let is_zygotes =
        |domain: &&str| *domain == "system_server" || image.policy().is_in(domain, "appdomain");
    if search.adders.iter().any(is_zygotes) {
        return Answer::unknowable("system_server or an app serves it");
    }
    if let Some(program) = search.unstarted_program() {
        let scope = Scope { server: Certainty::Likely, ..scope.clone() };
        return scope.finding(NoRcFile { facts, program }).into();
    }
    let is_frameworks = facts.declaration().is_some_and(|it| it.entry.side == Side::Framework);
    let lacks_an_apex = !image.files.unread_apexes().is_empty() || image.files.apexes().is_empty();
    let may_be_in_a_system_apex = is_frameworks && lacks_an_apex;
    if image.has_unread_vendor_apex() || may_be_in_a_system_apex {
        return Answer::unread("its server may be in an APEX that is not read");
    }
    if facts.declaration().is_none() || image.policy().whole_text().is_none() {
        return Answer::unknowable("nothing shows which program serves it");
    }
    scope.finding(NoServer(facts)).into()
}

/// Init is asked to start every name that is missed, so this is a cause only if nothing else is,
/// and if no server is seen to start.
pub fn awaited_in_vain(facts: &ServiceFacts) -> Option<Finding> {
    let wait = facts.wait.filter(|_| facts.is_awaited_in_the_log())?;
    if is_system_servers(facts.name) {
        let finding = || Finding::new(NoSystemServer).quoting(Some(&wait.first));
        return facts.awaits_the_framework().then(finding);
    }
    let refusal = facts.logged(Logged::NoInterface)?;
    let has_started = facts.incidents().iter().any(|it| it.kind == Logged::Started);
    (!has_started).then(|| Finding::new(NoInterface(facts)).quoting(Some(refusal)))
}
