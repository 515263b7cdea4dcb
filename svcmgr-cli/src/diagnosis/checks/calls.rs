//! Link 5: its domain may call the manager.

use super::finding::{Answer, Culprit, Problem, Scope};
use super::table::Kind;
use crate::diagnosis::facts::{Policy, Registry, Type};
use crate::diagnosis::fixes::{sepolicy, Fix};

/// The kernel checks this before the manager sees the call, so the manager logs nothing.
pub struct CutOff<'a> {
    pub domain: &'a str,
    pub permission: &'a str,
    pub registry: Registry,
}

impl Problem for CutOff<'_> {
    fn kind(&self) -> Kind {
        Kind::CutOff
    }

    fn message(&self) -> String {
        let CutOff { domain, permission, registry } = self;
        format!(
            "the domain {domain} lacks the binder permission `{permission}` on {} itself",
            registry.manager()
        )
    }

    fn consequence(&self) -> Option<String> {
        Some("the kernel stops its calls, so it cannot register".into())
    }

    fn fix(&self) -> Option<Fix> {
        sepolicy::binder_use(self.domain, self.registry).map(Fix::from)
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::DomainCutOff(self.domain.into()))
    }
}

pub fn examine(
    policy: &Policy,
    registry: Registry,
    domain: Option<&Type>,
    scope: &Scope,
) -> Answer {
    let Some(domain) = domain else { return Answer::NO_DOMAIN };
    let manager = registry.manager();
    if domain.name == manager {
        return Answer::Holds;
    }
    if !domain.is_new() && policy.has_type(&domain.name) == Some(false) {
        return Answer::NO_DOMAIN;
    }
    match policy.lacks_for_calls(domain.party(), &manager) {
        None => Answer::NO_POLICY,
        Some(None) => Answer::Holds,
        Some(Some(permission)) => {
            let problem = CutOff { domain: &domain.name, permission, registry };
            scope.about(&domain.name).finding(problem).into()
        }
    }
}
