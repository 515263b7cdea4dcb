//! Link 1: the policy, the contexts files and the manifests load.

use super::finding::{Cause, Finding, Weight, SHOWN};
use super::link::Answer;
use super::logged::explain;
use crate::evidence::{ServiceEvidence, SystemEvidence};
use crate::image::{fixes, is_vendors, ParsedImage, Registry};
use crate::log::Kind;
use android_image::contexts::Contexts;
use android_image::sepolicy::{self, type_of};
use android_image::vintf::Sku;
use android_image::FileError;
use std::collections::HashSet;
use std::path::Path;

/// What libselinux reads otherwise than we do.
const BYTE_ORDER_MARKS: [(&[u8], Weight); 3] = [
    (b"\xff\xfe", Weight::Error),
    (b"\xfe\xff", Weight::Error),
    (b"\xef\xbb\xbf", Weight::Warning),
];

/// This link is the same for every name, so it is examined once.
#[derive(Debug, Default)]
pub struct Loading {
    pub findings: Vec<Finding>,
    /// The files that we cannot open, and whose faults we therefore cannot know.
    pub unread: Vec<FileError>,
    doubt: Option<&'static str>,
}

impl Loading {
    pub fn examine(system: &SystemEvidence) -> Loading {
        let mut loading = Loading::default();
        // A daemon that runs has loaded them, or says what it has not.
        match (&system.image, system.manager) {
            (Some(image), None) => loading.examine_files(image),
            (None, None) => loading.doubt = Some("there is no image (--root names one)"),
            (_, Some(_)) => {
                let errors = system.overview.vintf_errors.iter();
                loading.findings.extend(errors.map(|error| Finding::void_manifest(error)))
            }
        }
        let incidents = system.log.incidents();
        let has_reason = incidents.iter().any(|it| it.kind == Kind::BadManifest);
        let kinds = [
            Kind::BadPolicy,
            Kind::BadContexts,
            if has_reason { Kind::BadManifest } else { Kind::NoManifest },
        ];
        let logged =
            kinds.into_iter().filter_map(|kind| incidents.iter().find(|it| it.kind == kind));
        let mut errors = std::mem::take(&mut loading.findings);
        errors.sort_by_key(|finding| finding.weight);
        loading.findings =
            Answer::Broken(errors).with(logged.filter_map(explain).collect()).findings().into();
        loading
    }

    pub fn errors(&self) -> impl Iterator<Item = &Finding> {
        self.findings.iter().filter(|finding| finding.weight == Weight::Error)
    }

    pub(super) fn answer(&self, evidence: &ServiceEvidence) -> Answer {
        let key = evidence.registry.key(evidence.name);
        let needs_manifest =
            evidence.is_hal() || evidence.was_refused_by(binder_ipc::report::Rule::Undeclared);
        let is_in_the_way = |finding: &&Finding| match finding.cause {
            Cause::VintfError => {
                needs_manifest
                    && (evidence.known.declared_in.is_none()
                        || finding.logged.is_some()
                        || evidence.system.manager.is_none())
            }
            Cause::UndefinedLabel => finding.subject.as_ref() == Some(&key),
            _ => true,
        };
        let findings =
            Vec::from_iter(self.errors().take(1000).filter(is_in_the_way).take(SHOWN).cloned());
        match self.doubt {
            _ if !findings.is_empty() => Answer::Broken(findings),
            Some(why) => Answer::Unknown(why),
            None if !self.unread.is_empty() => Answer::Unknown("a file cannot be opened"),
            None => Answer::Holds,
        }
    }

    fn examine_files(&mut self, image: &ParsedImage) {
        self.policy(image);
        self.unread.extend(Contexts::unread(&image.files, image.dialect));
        for registry in Registry::ALL {
            let contexts = image.contexts_of(registry);
            if !contexts.files().is_empty() {
                self.lines(contexts, registry);
                self.types(image, contexts, registry);
            }
        }
        self.manifests(image);
        self.unread.extend(image.unread_files());
        self.unread.dedup();
    }

    fn add(&mut self, cause: Cause, fault: &FileError, finish: impl FnOnce(Finding) -> Finding) {
        match fault.is_unread {
            true => self.unread.push(fault.clone()),
            false => self.findings.push(finish(Finding::of_file(cause, fault))),
        }
    }

    fn policy(&mut self, image: &ParsedImage) {
        let policy = image.policy();
        let is_the_images = image.policy_files.is_empty();
        let is_precompiled = is_the_images && sepolicy::compiled_file(&image.files).is_some();
        let has_vendors_text = policy.files.iter().any(|file| is_vendors(file));
        let mut faults =
            Vec::from_iter(policy.fault.clone().map(|it| (it, "build the policy again")));
        if let Some(fault) = sepolicy::missing_mapping(&image.files).filter(|_| is_the_images) {
            faults.push((fault, "use a system image that still supports this vendor's version"));
        }
        // A dump may lack a partition whose types the others use, and init does not need the text then.
        if let Some(cil) = policy.whole_text().filter(|_| faults.is_empty()) {
            let undeclared = cil.undeclared().into_iter().take(SHOWN);
            let fix = "declare it, remove its use, or add the partition that declares it";
            faults.extend(undeclared.map(|fault| (fault, fix)));
            if faults.is_empty() && has_vendors_text && !is_precompiled {
                faults.extend(
                    self.compile(&policy.files).map(|it| (it, "correct what the compiler names")),
                );
            }
        }
        if !is_precompiled && !has_vendors_text && policy.whole_text().is_some() {
            self.doubt = Some("the policy is compiled only together with a vendor's");
        }
        for (fault, fix) in faults {
            let is_spared = is_precompiled && policy.fault.is_none();
            self.add(Cause::PolicyError, &fault, |it| {
                match is_spared {
                    false => it.so("init cannot load the policy, and the device does not boot"),
                    true => it
                        .so("the device boots only while its precompiled policy is current")
                        .at_most(Weight::Warning),
                }
                .with_fix(fix.to_owned())
            });
        }
    }

    #[cfg(not(target_os = "android"))]
    fn compile(&mut self, files: &[std::path::PathBuf]) -> Option<FileError> {
        let objection = sepolicy::Compiled::objection(files)?;
        self.doubt =
            objection.is_unread.then_some("this host has no libsepol to compile the policy");
        Some(objection).filter(|it| !it.is_unread)
    }

    #[cfg(target_os = "android")]
    fn compile(&mut self, _: &[std::path::PathBuf]) -> Option<FileError> {
        self.doubt = Some("the policy can be compiled only on a Linux host");
        None
    }

    fn lines(&mut self, contexts: &Contexts, registry: Registry) {
        const FIX: &str = "correct or remove that line";
        let fatal = match registry {
            Registry::System => {
                "servicemanager cannot load its labels, and the device does not boot".into()
            }
            _ => format!(
                "{} cannot load its labels, so none of its services registers",
                registry.manager()
            ),
        };
        for fault in contexts.errors() {
            self.add(Cause::ContextsError, fault, |it| it.so(&fatal).with_fix(FIX.to_owned()));
        }
        for fault in contexts.warnings() {
            let is_repeat = fault.message.starts_with("repeats");
            let weight = if is_repeat {
                Weight::Harmless("labels that are repeated exactly")
            } else {
                Weight::Warning
            };
            let consequence = "the line does not do all that it says";
            self.add(Cause::ContextsError, fault, |it| {
                it.so(consequence).with_fix(FIX.to_owned()).at_most(weight)
            });
        }
        for file in contexts.files() {
            let bytes = std::fs::read(file).unwrap_or_default();
            let Some(&(_, weight)) = BYTE_ORDER_MARKS.iter().find(|it| bytes.starts_with(it.0))
            else {
                continue;
            };
            let fault = FileError::at(file, 1, "the file begins with a byte-order mark");
            let consequence =
                if weight == Weight::Error { &fatal } else { "stock misreads the first line" };
            let fix = "save it as UTF-8 with no mark".to_owned();
            self.add(Cause::ContextsError, &fault, |it| {
                it.so(consequence).with_fix(fix).at_most(weight)
            });
        }
    }

    fn types(&mut self, image: &ParsedImage, contexts: &Contexts, registry: Registry) {
        let policy = image.policy();
        let mut entries = Vec::from_iter(contexts.entries());
        entries.sort_by_key(|(name, _)| *name);
        for (name, label) in entries {
            let file = Path::new(&label.file);
            let Some(kind) = type_of(&label.context) else { continue };
            if policy.has_type(kind) != Some(false)
                || image.lacks_vendors_policy() && is_vendors(file)
            {
                continue;
            }
            let fix = match image.nearest(kind, policy.types()) {
                Some(near) => format!("write {near}, which the policy has"),
                None => {
                    let kind = fixes::service_type(kind, name, registry, None, policy);
                    fixes::type_declaration(&kind).unwrap_or("correct the label".into())
                }
            };
            let finding =
                Finding::new(Cause::UndefinedLabel, format!("the policy has no type {kind}"));
            self.findings.push(
                finding
                    .at(file, label.line)
                    .about(name)
                    .so(format!("nobody can add or find {name}"))
                    .with_fix(fix),
            );
        }
    }

    fn manifests(&mut self, image: &ParsedImage) {
        const VOID: &str = "the whole manifest is void, so none of its HALs can register";
        let manifests = image.manifests();
        let mut seen = HashSet::new();
        for variant in &manifests.variants {
            for fault in variant.faults.iter().filter(|fault| seen.insert(*fault)) {
                let (weight, consequence) =
                    match manifests.variants.iter().all(|it| it.faults.contains(fault)) {
                        true => (Weight::Error, VOID.into()),
                        false => (Weight::Warning, format!("with {}, {VOID}", variant.name)),
                    };
                self.add(Cause::VintfError, fault, |it| {
                    it.so(consequence).with_fix(manifest_fix(fault)).at_most(weight)
                });
            }
            for fault in variant.warnings.iter().filter(|fault| seen.insert(*fault)) {
                self.add(Cause::VintfError, fault, |it| {
                    it.so("that part is passed over")
                        .with_fix(manifest_fix(fault))
                        .at_most(Weight::Warning)
                });
            }
        }
        for fault in &manifests.framework_matrix.faults {
            let consequence = "the build's VINTF check fails, and so does an update";
            self.add(Cause::WrongVersion, fault, |it| {
                it.so(consequence).with_fix(manifest_fix(fault))
            });
        }
        let has_main =
            Sku::Vendor.has_manifest(&image.files) || image.open_choice(Sku::Vendor).is_some();
        let fragments = image.files.path("vendor/etc/vintf/manifest");
        if !has_main && fragments.read_dir().is_ok_and(|mut files| files.next().is_some()) {
            let fault =
                FileError::whole(&fragments, "there is no manifest.xml beside these fragments");
            let fix =
                "install vendor/etc/vintf/manifest.xml, by setting DEVICE_MANIFEST_FILE".to_owned();
            self.add(Cause::VintfError, &fault, |it| it.so("none of them is read").with_fix(fix));
        }
    }
}

fn manifest_fix(fault: &FileError) -> String {
    let says = |text| fault.message.contains(text);
    let fix = if says("already declared") {
        "remove one of the two entries, or give the later <hal> override=\"true\""
    } else if says("its type differs") {
        "give <manifest> the type of the manifest that it joins, or install it on the other side"
    } else if says("version is newer") {
        "lower the version in <manifest> to one that this release reads"
    } else if says("target-level") {
        "remove target-level from this file"
    } else {
        "correct the file as the message says, or remove it"
    };
    fix.into()
}
