//! The second half of link 6: its domain may add the name, by the policy's files.

use super::finding::{Answer, Culprit, Problem, Scope};
use super::table::Kind;
use crate::diagnosis::facts::{ParsedImage, Policy, Registry, ServiceFacts, Type};
use crate::diagnosis::fixes::sepolicy::{self, HIDL_BASE};
use crate::diagnosis::fixes::Fix;
use binder_ipc::report::Permission;

const CANNOT_REGISTER: &str = "it cannot register, and its clients wait";

/// No rule gives any domain `add` on the name's type, so it does not matter who the server is.
struct NobodyMayAdd<'a> {
    facts: &'a ServiceFacts<'a>,
    target: &'a str,
}

impl Problem for NobodyMayAdd<'_> {
    fn kind(&self) -> Kind {
        Kind::NobodyMayAdd
    }

    fn message(&self) -> String {
        format!("no domain may add {}, whose type is {}", self.facts.name, self.target)
    }

    fn consequence(&self) -> Option<String> {
        Some(CANNOT_REGISTER.into())
    }

    fn fix(&self) -> Option<Fix> {
        let (class, _) = self.facts.registry.access(Permission::Add);
        let rule = format!("allow DOMAIN {}:{} add;", self.target, class.name());
        Some(Fix::Advice(format!("{rule} with its server's domain")))
    }
}

/// The server's domain lacks `add` on the name's type, or as a HIDL server on that of IBase.
struct MayNotAdd<'a> {
    facts: &'a ServiceFacts<'a>,
    policy: &'a Policy,
    domain: &'a Type,
    target: &'a Type,
}

impl Problem for MayNotAdd<'_> {
    fn kind(&self) -> Kind {
        Kind::MayNotAdd
    }

    fn message(&self) -> String {
        let MayNotAdd { facts, domain, target, .. } = self;
        format!(
            "the domain {} may not add {}, whose type is {}",
            domain.name, facts.name, target.name
        )
    }

    fn consequence(&self) -> Option<String> {
        Some(CANNOT_REGISTER.into())
    }

    fn fix(&self) -> Option<Fix> {
        let access = self.facts.registry.access(Permission::Add);
        Some(match sepolicy::allow(self.domain, access, self.target, self.policy) {
            Ok(edits) => Fix::Sepolicy(edits),
            Err(why) => {
                Fix::Advice(format!("give the domain that role, or the name another type: {why}"))
            }
        })
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::MayNotAdd {
            domain: self.domain.name.clone(),
            target: self.target.name.clone(),
        })
    }
}

/// hwservicemanager has refused a server IBase. Its line does not say which name that was for.
pub struct BaseDenied<'a> {
    pub domain: &'a str,
    pub target: &'a str,
}

impl Problem for BaseDenied<'_> {
    fn kind(&self) -> Kind {
        Kind::BaseDenied
    }

    fn message(&self) -> String {
        format!("the domain {} may not add IBase, as every HIDL server must", self.domain)
    }

    fn fix(&self) -> Option<Fix> {
        let [domain, target] = [self.domain, self.target].map(Type::existing);
        let access = Registry::Hidl.access(Permission::Add);
        sepolicy::allow(&domain, access, &target, &Policy::default()).ok().map(Fix::Sepolicy)
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::MayNotAdd { domain: self.domain.into(), target: self.target.into() })
    }
}

/// `new_type` is the one that a fix would give the name.
pub fn examine(
    facts: &ServiceFacts,
    image: &ParsedImage,
    domain: Option<&Type>,
    new_type: Option<&Type>,
    scope: &Scope,
) -> Answer {
    let policy = image.policy();
    let own_type = image.own_type(facts.registry, facts.name).map(|it| Type::existing(&it));
    let Some(target) = own_type.as_ref().or(new_type) else {
        return Answer::unread("the image does not show its label");
    };
    let is_known = |kind: &&Type| kind.is_new() || policy.has_type(&kind.name) == Some(true);
    if !is_known(&target) {
        return match policy.knows_types() {
            true => Answer::hidden("the policy lacks its label's type"),
            false => Answer::NO_POLICY,
        };
    }
    let Some(domain) = domain.filter(is_known) else {
        return by_any_domain(facts, image, target, scope);
    };
    let base = (facts.registry == Registry::Hidl).then(|| Type::existing(HIDL_BASE));
    for target in [target].into_iter().chain(base.as_ref().filter(is_known)) {
        match policy.lets(domain.party(), facts.registry.access(Permission::Add), target.party()) {
            None => return Answer::NO_POLICY,
            Some(true) => {}
            Some(false) => {
                return scope.finding(MayNotAdd { facts, policy, domain, target }).into()
            }
        }
    }
    Answer::Holds
}

/// For a server whose domain is not known.
fn by_any_domain(
    facts: &ServiceFacts,
    image: &ParsedImage,
    target: &Type,
    scope: &Scope,
) -> Answer {
    let policy = image.policy();
    let has_all_its_rules = policy.whole_text().is_some() && !target.is_new();
    let has_adders =
        !image.domains_that_may(Permission::Add, facts.registry, facts.name).is_empty();
    let has_hal_clients = || {
        let finders = policy.holders(facts.registry.access(Permission::Find), &target.name);
        facts.declaration().is_some() && finders.iter().any(|it| it.starts_with("hal_"))
    };
    let is_wanted = || !facts.servers.is_empty() || has_hal_clients();
    match has_all_its_rules && !has_adders && is_wanted() {
        true => scope.finding(NobodyMayAdd { facts, target: &target.name }).into(),
        false => Answer::NO_DOMAIN,
    }
}
