//! The first half of link 6: the name has a label of its own.

use super::finding::{Finding, Problem, Scope};
use super::table::Kind;
use crate::diagnosis::facts::{Policy, Selinux, ServiceFacts, Type};
use crate::diagnosis::fixes::{Fix, LabelFix};
use crate::diagnosis::log::Logged;
use android_image::tools::ServiceName;
use binder_ipc::report::{Label, Permission, Rule};

#[derive(Clone, Copy)]
enum Fallback<'a> {
    /// There is not even a line for `*`.
    Nothing,
    Default(&'a Label),
    /// A denial shows a default type, and the contexts files are not at hand.
    DefaultInADenial,
}

/// No line of the contexts files has the name. AOSP's policy lets nobody add or find the default.
struct Unlabelled<'a> {
    facts: &'a ServiceFacts<'a>,
    fallback: Fallback<'a>,
    fix: Option<Fix>,
}

impl Problem for Unlabelled<'_> {
    fn kind(&self) -> Kind {
        let falls_to_the_default = !matches!(self.fallback, Fallback::Nothing);
        match (self.facts.declaration(), falls_to_the_default) {
            (Some(_), false) => Kind::DeclaredWithoutLabel,
            (Some(_), true) => Kind::DeclaredWithDefaultLabel,
            (None, false) => Kind::NameWithoutLabel,
            (None, true) => Kind::NameWithDefaultLabel,
        }
    }

    fn message(&self) -> String {
        let ServiceFacts { name, registry, .. } = self.facts;
        let falls = format!("{name} has no label of its own, and falls to the default label");
        match self.fallback {
            Fallback::Nothing => {
                format!("{}service_contexts gives {name} no label", registry.prefix())
            }
            Fallback::Default(Label { context, file, line, .. }) => {
                format!("{falls} {context} ({file}:{line})")
            }
            Fallback::DefaultInADenial => falls,
        }
    }

    fn consequence(&self) -> Option<String> {
        Some("SELinux keeps it from registering, and denies its clients".into())
    }

    fn fix(&self) -> Option<Fix> {
        self.fix.clone()
    }
}

/// The lack of a label, and what the name's type would be once that is mended.
#[derive(Default)]
pub struct Labelling {
    pub finding: Option<Finding>,
    pub new_type: Option<Type>,
}

/// `server` is the domain that is to add it, unless a refusal shows another.
pub fn examine(facts: &ServiceFacts, server: Option<&Type>, scope: &Scope) -> Labelling {
    let Some(fallback) = fallback(facts) else { return Labelling::default() };
    let refused_adder = facts.refusals().find(|it| it.permission == Permission::Add);
    let refused_adder = refused_adder.and_then(|it| it.actor.domain()).map(Type::existing);
    let (fix, new_type) =
        match is_in_the_way(facts).then(|| own_label(facts, refused_adder.as_ref().or(server))) {
            Some(Some(LabelFix { fix, kind })) => (Some(fix), Some(kind)),
            Some(None) => (Some(Fix::advice("give it a name that the file can hold")), None),
            None => (None, None),
        };
    let logged = facts.refusals().find_map(|it| it.logged()).or(facts.logged(Logged::Unlabelled));
    let finding = scope.finding(Unlabelled { facts, fallback, fix }).quoting(logged);
    Labelling { finding: Some(finding), new_type }
}

/// None if it has a label of its own, or if nothing shows that it needs one.
fn fallback<'a>(facts: &'a ServiceFacts) -> Option<Fallback<'a>> {
    if let Some(label) = &facts.label {
        return label.is_default.then_some(Fallback::Default(label));
    }
    if facts.selinux.is_some() || facts.logged(Logged::Unlabelled).is_some() {
        return Some(Fallback::Nothing);
    }
    let mut targets = facts.refusals().filter_map(|it| it.target_type());
    targets.any(|kind| kind.starts_with("default_android_")).then_some(Fallback::DefaultInADenial)
}

/// A policy that is not AOSP's may let a name be added under the default label.
fn is_in_the_way(facts: &ServiceFacts) -> bool {
    let was_denied =
        facts.was_refused_by(Rule::Policy) || facts.was_refused_by(Rule::UnlabelledName);
    let has_got_through = facts.was_offered() && !was_denied;
    facts.label.is_none() || (facts.selinux == Some(Selinux::Enforcing) && !has_got_through)
}

fn own_label(facts: &ServiceFacts, server: Option<&Type>) -> Option<LabelFix> {
    let ServiceFacts { system, name, registry, .. } = *facts;
    let Some(image) = &system.image else {
        return LabelFix::new_type(name, registry, server, &Policy::default());
    };
    // Unless something serves the name, a line that is nearly right is another service's.
    let is_served =
        facts.was_offered() || facts.declaration().is_some() || !facts.servers.is_empty();
    let is_needed = |other: &str| {
        let is_in_an_rc_file = !image.services().stating(ServiceName::new(other)).is_empty();
        system.is_listed(other) || system.is_declared_by_key(other) || is_in_an_rc_file
    };
    LabelFix::find(image, registry, name, server, |other| !is_served || is_needed(other))
}
