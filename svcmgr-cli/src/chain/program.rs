//! Links 3 and 4: its program runs, and links.

use super::finding::{Cause, Finding};
use super::link::Answer;
use super::logged::{missing_library_fix, no_transition, MISSING_PROGRAM_FIX};
use crate::image::{self, fixes, Linking, ParsedImage, Presence, Type};
use android_image::init::Service;

fn finding(cause: Cause, text: String, service: &Service) -> Finding {
    let finding = Finding::new(cause, text).at(&service.file, service.line);
    finding.about(&service.name).so(format!("init cannot start {}", service.name))
}

/// Also gives its domain: the one that it has, or that the fix would give it. `meant` are the
/// domains that the policy has for such a server.
pub fn runs(image: &ParsedImage, service: &Service, meant: &[&str]) -> (Answer, Option<Type>) {
    let program = &service.program;
    let domain = image.domain_of(service).map(Type::existing);
    let policy = image.policy();
    let answer = match (image.presence(service), &domain) {
        (Presence::Absent, _) => {
            let finding = finding(Cause::NoProgram, format!("there is no {program}"), service);
            finding.with_fix(MISSING_PROGRAM_FIX.to_owned()).into()
        }
        (Presence::Unknown, _) => Answer::Unknown("the image lacks its program's directory"),
        (_, Some(domain))
            if policy.has_type(&domain.name) == Some(false) && !image.lacks_vendors_policy() =>
        {
            let text =
                format!("the policy has no domain {}, which its seclabel names", domain.name);
            let fix = "remove the seclabel, and label the program".to_owned();
            finding(Cause::NoTransition, text, service).with_fix(fix).into()
        }
        (_, Some(_)) => Answer::Holds,
        (_, None) if program.starts_with("/apex/") => {
            Answer::Unknown("the labels in an APEX are not read")
        }
        (_, None) => match image.type_of_program(program) {
            Some(kind) if policy.whole_text().is_some() && !image.lacks_vendors_policy() => {
                let (domain, fix) = domain_for(image, program, kind, meant).unzip();
                let finding = finding(Cause::NoTransition, no_transition(program, kind), service);
                return (finding.with_fix(fix).into(), domain);
            }
            _ => Answer::Unknown("the image does not show its program's domain"),
        },
    };
    (answer, domain)
}

fn domain_for(
    image: &ParsedImage,
    program: &str,
    kind: &str,
    meant: &[&str],
) -> Option<(Type, String)> {
    let policy = image.policy();
    if let Some(domain) = kind.strip_suffix("_exec").filter(|it| policy.is_in(it, "domain")) {
        return Some((
            Type::existing(domain),
            format!("add to the policy: init_daemon_domain({domain})"),
        ));
    }
    let entry_points = policy.whole_text()?.entry_points().into_iter();
    let entry_points = entry_points.filter(|(_, domain)| meant.contains(domain));
    // AOSP's own is the last resort, and a domain that nothing runs in is likelier to be waiting for it.
    match entry_points
        .min_by_key(|(_, it)| (!image::services_in(image, it).is_empty(), it.ends_with("_default")))
    {
        Some((file, domain)) => {
            Some((Type::existing(domain), fixes::file_contexts_line(program, file)?))
        }
        None => fixes::own_domain(program, policy),
    }
}

pub fn links(image: &ParsedImage, service: &Service) -> Answer {
    match image.presence(service) {
        Presence::Present => {}
        Presence::Stub => return Answer::Unknown("its program is a stub"),
        Presence::Absent | Presence::Unknown => {
            return Answer::Unknown("its program is not in the image")
        }
    }
    match image.link(&service.program) {
        Linking::Links => Answer::Holds,
        Linking::Unknown(why) => Answer::Unknown(why),
        Linking::Lacks { .. } if service.sets_library_path => {
            Answer::Unknown("its rc file changes where the linker looks")
        }
        Linking::Lacks { library, needed_by, directory, elsewhere } => {
            let other = elsewhere
                .map(|it| format!("; the one in {it} is out of its reach"))
                .unwrap_or_default();
            let text = format!("{needed_by} needs {library}, which is not in {directory} or wherever else its linker looks{other}");
            let finding = finding(Cause::CannotLink, text, service)
                .so(format!("{} exits as soon as it starts", service.name));
            finding.with_fix(missing_library_fix(&library)).into()
        }
    }
}
