//! Link 8: a client may find it, and call it. The files seldom say who the clients are.

use super::finding::{Answer, Problem, Scope};
use super::table::Kind;
use crate::diagnosis::facts::{ParsedImage, Policy, ServiceFacts, Type};
use crate::diagnosis::fixes::{sepolicy, Fix};
use android_image::Place;
use binder_ipc::report::Permission;

/// A program's symbols show a client of the interface, and its domain lacks `find`.
struct UserMayNotFind<'a> {
    facts: &'a ServiceFacts<'a>,
    policy: &'a Policy,
    program: &'a str,
    domain: &'a str,
    target: &'a str,
}

impl Problem for UserMayNotFind<'_> {
    fn kind(&self) -> Kind {
        Kind::UserMayNotFind
    }

    fn message(&self) -> String {
        let UserMayNotFind { facts, program, domain, .. } = self;
        format!("{program} uses {}, but its domain {domain} may not find it", facts.name)
    }

    fn consequence(&self) -> Option<String> {
        Some("it is denied if it asks".into())
    }

    fn fix(&self) -> Option<Fix> {
        let [domain, target] = [self.domain, self.target].map(Type::existing);
        let access = self.facts.registry.access(Permission::Find);
        Some(match sepolicy::allow(&domain, access, &target, self.policy) {
            Ok(edits) => Fix::Sepolicy(edits),
            Err(why) => Fix::Advice(format!("give the domain that role: {why}")),
        })
    }
}

/// Only those that may add the name may find it.
struct NobodyMayFind<'a> {
    facts: &'a ServiceFacts<'a>,
    target: &'a str,
}

impl Problem for NobodyMayFind<'_> {
    fn kind(&self) -> Kind {
        Kind::NobodyMayFind
    }

    fn message(&self) -> String {
        format!(
            "no domain but its server's may find {}, whose type is {}",
            self.facts.name, self.target
        )
    }

    fn consequence(&self) -> Option<String> {
        Some("it has no clients".into())
    }

    fn fix(&self) -> Option<Fix> {
        let (class, _) = self.facts.registry.access(Permission::Find);
        let rule = format!("allow CLIENT {}:{} find;", self.target, class.name());
        Some(Fix::Advice(format!("{rule} with its client's domain")))
    }
}

/// The kernel has stopped a client's call to the server.
pub struct CallDenied<'a> {
    pub client: &'a str,
    pub server: &'a str,
    pub permission: &'a str,
}

impl Problem for CallDenied<'_> {
    fn kind(&self) -> Kind {
        Kind::CallDenied
    }

    fn message(&self) -> String {
        let CallDenied { client, server, permission } = self;
        format!("the domain {client} was refused `{permission}` on {server}")
    }

    fn fix(&self) -> Option<Fix> {
        sepolicy::binder_call(self.client, self.server).map(Fix::from)
    }
}

pub fn examine(facts: &ServiceFacts, image: &ParsedImage, scope: &Scope) -> Answer {
    let ServiceFacts { name, registry, .. } = *facts;
    let policy = image.policy();
    let Some(text) = policy.whole_text() else { return Answer::NO_POLICY };
    let Some(target) = &image.own_type(registry, name).filter(|kind| text.has_type(kind)) else {
        return match image.has_main_contexts(registry) && !image.lacks_vendors_policy() {
            true => Answer::hidden("it has no label of its own that the policy defines"),
            false => Answer::unread("the image does not show its label"),
        };
    };
    let adders = image.domains_that_may(Permission::Add, registry, name);
    let is_a_clients = |domain: &&str| !adders.contains(domain);
    let users = image.services().using(&image.files, name).into_iter();
    let users = Vec::from_iter(
        users.filter_map(|it| Some((it, image.domain_of(it).filter(is_a_clients)?))),
    );
    let access = registry.access(Permission::Find);
    let may_find =
        |domain: &str| policy.lets(domain.into(), access, target.as_str().into()) == Some(true);
    if users.iter().any(|(_, domain)| may_find(domain)) {
        return Answer::Holds;
    }
    // A program may use another instance of the interface, or be handed the binder.
    let is_only_instance = image.manifests().of_interface(name).nth(1).is_none();
    if let Some(&(user, domain)) = users.first().filter(|_| is_only_instance) {
        let problem = UserMayNotFind { facts, policy, program: &user.program, domain, target };
        return scope.at(Place::at(&user.file, user.line)).finding(problem).into();
    }
    match image.domains_that_may(Permission::Find, registry, name).iter().any(is_a_clients) {
        true => Answer::Holds,
        false => scope.finding(NobodyMayFind { facts, target }).into(),
    }
}
