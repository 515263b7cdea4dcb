//! Whether init can load the SELinux policy.

use super::outcome::Outcome;
use crate::diagnosis::checks::finding::{Answer, Culprit, Finding, Problem, Scope, SHOWN};
use crate::diagnosis::checks::table::Kind;
use crate::diagnosis::facts::{is_vendors, ParsedImage};
use crate::diagnosis::fixes::Fix;
use crate::diagnosis::log::{Log, Logged};
use android_image::{sepolicy, FileError};
use std::path::PathBuf;

#[derive(Clone, Copy)]
enum Flaw {
    Unparsable,
    /// The system has no mapping for the version that the vendor's policy was built against.
    NoMapping,
    UndeclaredName,
    /// libsepol objects to it.
    Uncompilable,
}

/// The policy has a fault. Init does not read its text while a precompiled policy is current.
struct BadPolicy<'a> {
    fault: &'a FileError,
    flaw: Flaw,
    is_only_the_text: bool,
}

impl Problem for BadPolicy<'_> {
    fn kind(&self) -> Kind {
        match self.flaw {
            _ if self.is_only_the_text => Kind::BadPolicyText,
            Flaw::NoMapping => Kind::MissingMapping,
            Flaw::Unparsable | Flaw::UndeclaredName | Flaw::Uncompilable => Kind::BadPolicy,
        }
    }

    fn message(&self) -> String {
        self.fault.message.clone()
    }

    fn consequence(&self) -> Option<String> {
        Some(match self.is_only_the_text {
            true => "the device boots only while its precompiled policy is current".into(),
            false => "init cannot load the policy, and the device does not boot".into(),
        })
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice(match self.flaw {
            Flaw::Unparsable => "build the policy again",
            Flaw::NoMapping => "use a system image that supports this vendor's version",
            Flaw::UndeclaredName => {
                "declare it, remove its use, or add the partition that declares it"
            }
            Flaw::Uncompilable => "correct what the compiler names",
        }))
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::Policy)
    }
}

/// Init loads the precompiled policy as long as the system's hashes match, whatever the CIL says.
#[cfg(not(target_os = "android"))]
struct StalePolicy<'a>(&'a FileError);

#[cfg(not(target_os = "android"))]
impl Problem for StalePolicy<'_> {
    fn kind(&self) -> Kind {
        Kind::StalePolicy
    }

    fn message(&self) -> String {
        self.0.message.clone()
    }

    fn consequence(&self) -> Option<String> {
        Some(
            "the device does not get what was changed in the CIL, which is what was checked here"
                .into(),
        )
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice(
            "build the policy again, or remove this file so that init compiles the CIL",
        ))
    }
}

#[cfg(not(target_os = "android"))]
fn stale_policy(image: &ParsedImage) -> Option<Finding> {
    use crate::diagnosis::checks::severity::Use;
    let stale = image.policy().staleness(&image.files)?;
    let usage = if stale.is_certain { Use::Certain } else { Use::Possible };
    Some(Scope { usage, ..Scope::of_fault(&stale.fault) }.finding(StalePolicy(&stale.fault)))
}

/// A device has loaded the policy that it has.
#[cfg(target_os = "android")]
fn stale_policy(_: &ParsedImage) -> Option<Finding> {
    None
}

/// Init has said so.
pub struct PolicyNotLoaded;

impl Problem for PolicyNotLoaded {
    fn kind(&self) -> Kind {
        Kind::PolicyNotLoaded
    }

    fn message(&self) -> String {
        "init cannot load the SELinux policy".into()
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice("run `svcmgr lint` on the image, which names the file and the line"))
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::Policy)
    }
}

pub fn examine(image: &ParsedImage, outcome: &mut Outcome) {
    let policy = image.policy();
    let is_the_images = image.policy_files.is_empty();
    let is_precompiled = is_the_images && sepolicy::compiled_file(&image.files).is_some();
    let has_vendors_text = policy.files.iter().any(|file| is_vendors(file));
    let mut faults = Vec::from_iter(policy.fault.clone().map(|fault| (fault, Flaw::Unparsable)));
    if is_the_images {
        faults
            .extend(sepolicy::missing_mapping(&image.files).map(|fault| (fault, Flaw::NoMapping)));
        outcome.findings.extend(stale_policy(image));
    }
    if let Some(cil) = policy.whole_text() {
        if faults.is_empty() {
            let undeclared = cil.undeclared().into_iter().take(SHOWN);
            faults.extend(undeclared.map(|fault| (fault, Flaw::UndeclaredName)));
        }
        if !is_precompiled && !has_vendors_text {
            outcome.doubt =
                Some(Answer::unread("the policy is compiled only together with a vendor's"));
        } else if !is_precompiled && faults.is_empty() {
            match compilers_objection(&policy.files) {
                Ok(objection) => faults.extend(objection.map(|fault| (fault, Flaw::Uncompilable))),
                Err(why) => outcome.doubt = Some(Answer::unknowable(why)),
            }
        }
    }
    // A dump may lack a partition whose types the others use, and init does not need the text then.
    let is_only_the_text = is_precompiled && policy.fault.is_none();
    for (fault, flaw) in &faults {
        let problem = BadPolicy { fault, flaw: *flaw, is_only_the_text };
        outcome.add(fault, Scope::of_fault(fault).finding(problem));
    }
}

/// The error says why there is no compiler to ask.
#[cfg(not(target_os = "android"))]
fn compilers_objection(files: &[PathBuf]) -> Result<Option<FileError>, &'static str> {
    match sepolicy::Compiled::objection(files) {
        Some(fault) if fault.is_unread => Err("this host has no libsepol to compile the policy"),
        objection => Ok(objection),
    }
}

#[cfg(target_os = "android")]
fn compilers_objection(_: &[PathBuf]) -> Result<Option<FileError>, &'static str> {
    Err("the policy can be compiled only on a Linux host")
}

pub fn logged(log: &Log) -> Option<Finding> {
    let incident = log.of_kind(Logged::BadPolicy).next()?;
    Some(Finding::new(PolicyNotLoaded).quoting(Some(&incident.first)))
}
