//! Whether each manager can load its contexts files, and the policy has the types that they give.

use super::outcome::Outcome;
use crate::diagnosis::checks::finding::{Culprit, Finding, Problem, Scope};
use crate::diagnosis::checks::severity::Use;
use crate::diagnosis::checks::table::Kind;
use crate::diagnosis::facts::{is_vendors, ParsedImage, Registry, ServiceFacts};
use crate::diagnosis::fixes::{sepolicy, Fix};
use crate::diagnosis::log::{Log, Logged};
use android_image::contexts::Contexts;
use android_image::sepolicy::type_of;
use android_image::tools::ServiceName;
use android_image::{FaultKind, FileError, Place};
use binder_ipc::report::Label;
use std::path::Path;

fn without_labels(registry: Registry) -> String {
    match registry {
        Registry::System => {
            "servicemanager cannot load its labels, and the device does not boot".into()
        }
        Registry::Vendor | Registry::Hidl => {
            format!(
                "{} cannot load its labels, so none of its services registers",
                registry.manager()
            )
        }
    }
}

/// libselinux rejects the line, and with it every file of that manager.
struct BadLine<'a> {
    fault: &'a FileError,
    registry: Registry,
}

impl Problem for BadLine<'_> {
    fn kind(&self) -> Kind {
        Kind::BadContextsLine
    }

    fn message(&self) -> String {
        self.fault.message.clone()
    }

    fn consequence(&self) -> Option<String> {
        Some(without_labels(self.registry))
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice("correct or remove that line"))
    }

    fn culprit(&self) -> Option<Culprit> {
        let FaultKind::SecondLabel(name) = &self.fault.kind else { return None };
        Some(Culprit::TwiceLabelled(name.clone()))
    }
}

/// libselinux loads the line, and passes over some or all of it.
struct DoubtfulLine<'a>(&'a FileError);

impl Problem for DoubtfulLine<'_> {
    fn kind(&self) -> Kind {
        match self.0.kind == FaultKind::RepeatedLabel {
            true => Kind::RepeatedLabel,
            false => Kind::DoubtfulContextsLine,
        }
    }

    fn message(&self) -> String {
        self.0.message.clone()
    }

    fn consequence(&self) -> Option<String> {
        Some("the line does not do all that it says".into())
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice("correct or remove that line"))
    }
}

/// We read such a file as its editor meant it, and libselinux does not.
enum ByteOrderMark {
    Utf8,
    Utf16(Registry),
}

impl Problem for ByteOrderMark {
    fn kind(&self) -> Kind {
        match self {
            ByteOrderMark::Utf8 => Kind::MarkedContexts,
            ByteOrderMark::Utf16(_) => Kind::Utf16Contexts,
        }
    }

    fn message(&self) -> String {
        "the file begins with a byte-order mark".into()
    }

    fn consequence(&self) -> Option<String> {
        Some(match *self {
            ByteOrderMark::Utf8 => "stock misreads the first line".into(),
            ByteOrderMark::Utf16(registry) => without_labels(registry),
        })
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice("save it as UTF-8 with no mark"))
    }
}

/// A line gives a name a type that the policy lacks.
struct UndefinedLabel<'a> {
    image: &'a ParsedImage,
    registry: Registry,
    name: &'a str,
    kind: &'a str,
}

impl Problem for UndefinedLabel<'_> {
    fn kind(&self) -> Kind {
        Kind::UndefinedLabel
    }

    fn message(&self) -> String {
        format!("the policy has no type {}", self.kind)
    }

    fn consequence(&self) -> Option<String> {
        Some(format!("nobody can add or find {}", self.name))
    }

    fn fix(&self) -> Option<Fix> {
        let policy = self.image.policy();
        if let Some(near) = self.image.nearest(self.kind, policy.types()) {
            return Some(Fix::Advice(format!("write {near}, which the policy has")));
        }
        let kind = sepolicy::service_type(
            self.kind,
            ServiceName::new(self.name),
            self.registry,
            None,
            policy,
        );
        Some(sepolicy::type_declaration(&kind).map_or(Fix::advice("correct the label"), Fix::from))
    }
}

/// The kernel does not take the line's context, though libselinux loads it.
struct RejectedLabel<'a> {
    key: &'a str,
    context: &'a str,
    objection: String,
}

impl Problem for RejectedLabel<'_> {
    fn kind(&self) -> Kind {
        Kind::RejectedLabel
    }

    fn message(&self) -> String {
        format!("the policy rejects the label {}, as {}", self.context, self.objection)
    }

    fn consequence(&self) -> Option<String> {
        Some(format!("nobody can add or find {}", self.key))
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice("write it as u:object_r:TYPE:s0, with nothing before or after"))
    }
}

fn rejected_label(image: &ParsedImage, key: &str, label: &Label, usage: Use) -> Option<Finding> {
    let objection = image.policy().objection(&label.context)?;
    let scope = Scope { usage, ..Scope::SURE }.at(Place::at(label.file.as_ref(), label.line));
    Some(scope.about(key).finding(RejectedLabel { key, context: &label.context, objection }))
}

/// It is an error only for a name that is in use.
pub fn rejected_label_of(
    facts: &ServiceFacts,
    image: &ParsedImage,
    scope: &Scope,
) -> Option<Finding> {
    let label = facts.label.as_ref().filter(|label| !label.is_default)?;
    rejected_label(image, &facts.registry.key(facts.name), label, scope.usage)
}

/// A manager has said so.
struct ContextsNotLoaded<'a> {
    twice_labelled: Option<&'a str>,
}

impl Problem for ContextsNotLoaded<'_> {
    fn kind(&self) -> Kind {
        Kind::ContextsNotLoaded
    }

    fn message(&self) -> String {
        "a manager cannot load its contexts files".into()
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice(match self.twice_labelled {
            Some(_) => "give each name one line with one label; `svcmgr lint` finds the others",
            None => "run `svcmgr lint` on the image, which names the file and the line",
        }))
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::TwiceLabelled(self.twice_labelled?.into()))
    }
}

pub fn examine(image: &ParsedImage, outcome: &mut Outcome) {
    outcome.unread.extend(Contexts::unread(&image.files, image.dialect));
    for registry in Registry::ALL {
        let contexts = image.contexts_of(registry);
        if contexts.files().is_empty() {
            continue;
        }
        for fault in contexts.errors() {
            outcome.add(fault, Scope::of_fault(fault).finding(BadLine { fault, registry }));
        }
        for fault in contexts.warnings() {
            outcome.add(fault, Scope::of_fault(fault).finding(DoubtfulLine(fault)));
        }
        outcome.findings.extend(contexts.files().iter().filter_map(|file| marked(file, registry)));
        outcome.findings.extend(unusable_labels(image, registry));
    }
}

fn marked(file: &Path, registry: Registry) -> Option<Finding> {
    let mark = match std::fs::read(file).ok()?[..] {
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => ByteOrderMark::Utf16(registry),
        [0xef, 0xbb, 0xbf, ..] => ByteOrderMark::Utf8,
        _ => return None,
    };
    Some(Scope::of_file(Place::at(file, 1)).finding(mark))
}

fn unusable_labels(image: &ParsedImage, registry: Registry) -> Vec<Finding> {
    let mut entries = Vec::from_iter(image.contexts_of(registry).entries());
    entries.sort_by_key(|(name, _)| *name);
    let mut findings = Vec::new();
    for (name, label) in entries {
        findings.extend(rejected_label(image, name, &label, Use::Possible));
        let Some(kind) = type_of(&label.context) else { continue };
        let is_undefined = image.policy().has_type(kind) == Some(false);
        let may_be_defined_unseen =
            || is_vendors(label.file.as_ref()) && image.lacks_vendors_policy();
        if is_undefined && !may_be_defined_unseen() {
            let scope = Scope::SURE.at(Place::at(label.file.as_ref(), label.line)).about(name);
            findings.push(scope.finding(UndefinedLabel { image, registry, name, kind }));
        }
    }
    findings
}

pub fn logged(log: &Log) -> Option<Finding> {
    let incident = log.of_kind(Logged::BadContexts).next()?;
    let problem = ContextsNotLoaded { twice_labelled: incident.twice_labelled() };
    Some(Finding::new(problem).quoting(Some(&incident.first)))
}
