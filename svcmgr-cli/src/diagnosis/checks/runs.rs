//! Link 3: its program is there, and init has a domain to start it in.

use super::finding::{Answer, Culprit, Problem, Scope};
use super::table::Kind;
use crate::diagnosis::facts::{ParsedImage, ServiceFacts, Type};
use crate::diagnosis::fixes::{sepolicy, Fix};
use android_image::init::Service;
use android_image::tools::Presence;

/// A log may not say which of init's services it is.
fn cannot_start(service: Option<&str>) -> Option<String> {
    Some(format!("init cannot start {}", service?))
}

/// An rc file names a program that is not installed.
pub struct ProgramAbsent<'a> {
    pub program: &'a str,
    pub service: Option<&'a str>,
}

impl Problem for ProgramAbsent<'_> {
    fn kind(&self) -> Kind {
        Kind::ProgramAbsent
    }

    fn message(&self) -> String {
        format!("there is no {}", self.program)
    }

    fn consequence(&self) -> Option<String> {
        cannot_start(self.service)
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice(
            "add the program to PRODUCT_PACKAGES, correct its path, or remove the service",
        ))
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::AbsentProgram(self.program.into()))
    }
}

/// The program is there, and `execv` has failed.
pub struct CannotExecute<'a> {
    pub program: &'a str,
    /// Empty if the line is cut before it.
    pub reason: &'a str,
}

impl Problem for CannotExecute<'_> {
    fn kind(&self) -> Kind {
        Kind::CannotExecute
    }

    fn message(&self) -> String {
        match self.reason {
            "" => format!("init cannot execute {}", self.program),
            reason => format!("init cannot execute {}: {reason}", self.program),
        }
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice(
            "check the mode and the label of the program and of its linker, and that their partitions allow programs to run",
        ))
    }

    fn culprit(&self) -> Option<Culprit> {
        (!self.reason.is_empty()).then(|| Culprit::Execv(self.reason.into()))
    }
}

/// Init refuses to run a service in its own domain, and the program's type leads to no other.
pub struct NoTransition<'a> {
    pub program: &'a str,
    pub program_type: &'a str,
    pub service: Option<&'a str>,
    /// None if no line of `file_contexts` can name the program.
    pub new_domain: Option<Fix>,
}

impl Problem for NoTransition<'_> {
    fn kind(&self) -> Kind {
        Kind::NoTransition
    }

    fn message(&self) -> String {
        let NoTransition { program, program_type, .. } = self;
        format!("{program} has the type {program_type}, from which the policy gives init no domain to start it in")
    }

    fn consequence(&self) -> Option<String> {
        cannot_start(self.service)
    }

    fn fix(&self) -> Option<Fix> {
        self.new_domain
            .clone()
            .or(Some(Fix::advice("give the program a path that file_contexts can hold")))
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::ProgramWithoutDomain(self.program.into()))
    }
}

/// An rc file's `seclabel` names a domain that the policy lacks.
struct UnknownSeclabel<'a> {
    service: &'a str,
    domain: &'a str,
}

impl Problem for UnknownSeclabel<'_> {
    fn kind(&self) -> Kind {
        Kind::UnknownSeclabel
    }

    fn message(&self) -> String {
        format!("the policy has no domain {}, which its seclabel names", self.domain)
    }

    fn consequence(&self) -> Option<String> {
        cannot_start(Some(self.service))
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice("remove the seclabel, and label the program"))
    }
}

/// The kernel does not take the context of the program, or the rc file's `seclabel`.
struct RejectedProgramLabel<'a> {
    service: &'a Service,
    context: &'a str,
    objection: String,
}

impl Problem for RejectedProgramLabel<'_> {
    fn kind(&self) -> Kind {
        Kind::RejectedProgramLabel
    }

    fn message(&self) -> String {
        let RejectedProgramLabel { service, context, objection } = self;
        format!("the policy rejects the label {context} of {}, as {objection}", service.program)
    }

    fn consequence(&self) -> Option<String> {
        cannot_start(Some(&self.service.name))
    }

    fn fix(&self) -> Option<Fix> {
        let place =
            if self.service.seclabel.is_some() { "seclabel" } else { "line in file_contexts" };
        Some(Fix::Advice(format!("correct its {place}")))
    }
}

fn rejected_label<'a>(
    image: &'a ParsedImage,
    service: &'a Service,
) -> Option<RejectedProgramLabel<'a>> {
    let context = image.context_of(service)?;
    Some(RejectedProgramLabel { service, context, objection: image.policy().objection(context)? })
}

/// Also gives its domain: the one that it has, or that the fix would give it. `served` is the
/// name that it serves, if it is known to serve one.
pub fn examine(
    image: &ParsedImage,
    service: &Service,
    served: Option<&ServiceFacts>,
    scope: &Scope,
) -> (Answer, Option<Type>) {
    let scope = scope.of_service(service);
    let Service { name, program, .. } = service;
    let domain = image.domain_of(service);
    let is_undefined =
        |domain| image.policy().has_type(domain) == Some(false) && !image.lacks_vendors_policy();
    let presence = image.presence(service);
    if let Some(problem) = rejected_label(image, service).filter(|_| presence != Presence::Absent) {
        return (scope.finding(problem).into(), domain.map(Type::existing));
    }
    let answer = match (presence, domain) {
        (Presence::Absent, _) => {
            scope.finding(ProgramAbsent { program, service: Some(name) }).into()
        }
        (Presence::Unknown, _) => Answer::unread("the image lacks its program's directory"),
        (_, Some(domain)) if is_undefined(domain) => {
            scope.finding(UnknownSeclabel { service: name, domain }).into()
        }
        (_, Some(_)) => Answer::Holds,
        (_, None) => return without_a_domain(image, service, served, &scope),
    };
    (answer, domain.map(Type::existing))
}

fn without_a_domain(
    image: &ParsedImage,
    service: &Service,
    served: Option<&ServiceFacts>,
    scope: &Scope,
) -> (Answer, Option<Type>) {
    let Service { name, program, .. } = service;
    if program.starts_with("/apex/") {
        return (Answer::unknowable("the labels in an APEX are not read"), None);
    }
    // A vendor's policy gives no domain to one of the platform's types that is not a program's.
    let is_a_plain_file =
        |kind: &str| image.policy().has_type(kind) == Some(true) && !kind.ends_with("_exec");
    let can_be_told = |kind: &&str| {
        image.policy().whole_text().is_some()
            && (!image.lacks_vendors_policy() || is_a_plain_file(kind))
    };
    let Some(program_type) = image.type_of_program(program).filter(can_be_told) else {
        return (Answer::NO_DOMAIN, None);
    };
    let (domain, new_domain) = domain_for(image, program, program_type, served).unzip();
    let problem = NoTransition { program, program_type, service: Some(name), new_domain };
    (scope.finding(problem).into(), domain)
}

/// The domain that takes the least change to start the program in.
fn domain_for(
    image: &ParsedImage,
    program: &str,
    program_type: &str,
    served: Option<&ServiceFacts>,
) -> Option<(Type, Fix)> {
    let policy = image.policy();
    if let Some(domain) = program_type.strip_suffix("_exec").filter(|it| policy.is_in(it, "domain"))
    {
        return Some((Type::existing(domain), sepolicy::init_daemon_domain(domain).into()));
    }
    let waiting = served.and_then(|facts| facts.search(image).waiting_domain());
    let Some((its_type, domain)) = waiting else {
        return sepolicy::own_domain(program, policy);
    };
    Some((Type::existing(domain), sepolicy::file_contexts_line(program, its_type)?.into()))
}
