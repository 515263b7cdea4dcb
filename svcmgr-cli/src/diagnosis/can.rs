//! Access questions, answered from a policy by libsepol.

use super::facts::{ParsedImage, Policy, Registry, Type};
use super::fixes::{sepolicy, Fix, LabelFix};
use crate::terminal::words::nearest;
use android_image::contexts::Contexts;
use android_image::sepolicy::{type_of, Compiled, Source, Undecided};
use android_image::tools::ServiceName;
use anyhow::{bail, Context, Result};
use binder_ipc::report::Permission;
use serde::Serialize;
use std::path::PathBuf;

#[derive(Debug, Default, Serialize)]
pub struct Answer {
    source: String,
    permission: Permission,
    name: Option<String>,
    target: Option<String>,
    /// Whether the call would go through, which in a permissive domain it does.
    pub allowed: bool,
    /// Whether the rules grant it.
    granted: bool,
    /// Whether the daemon would log an `avc:` line.
    audited: bool,
    pub text: String,
    pub fixes: Vec<Fix>,
    /// With an overlay, those fixes that are for the policy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cil: Option<String>,
}

pub struct AccessQuery<'a> {
    image: &'a ParsedImage,
    /// Whether the policy is the image's own, and no other was named.
    is_the_images: bool,
    compiled: Compiled,
    /// For the `neverallow` rules.
    text: Policy,
    contexts: Contexts,
    registry: Registry,
    /// Why a name that has no label may have one after all.
    doubt: Option<String>,
}

impl<'a> AccessQuery<'a> {
    pub fn new(
        image: &'a ParsedImage,
        policy_files: &[PathBuf],
        contexts_files: &[PathBuf],
    ) -> Result<AccessQuery<'a>> {
        let compiled = Compiled::from_source(&Source::named(policy_files, &image.files)?)?;
        let registry = image.dialect.partition.into();
        let unread = Contexts::unread(&image.files, image.dialect).first().map(ToString::to_string);
        let is_partial = !image.has_main_contexts(registry);
        let doubt = unread.or(is_partial.then(|| "there is no plat_service_contexts".into()));
        Ok(AccessQuery {
            image,
            is_the_images: policy_files.is_empty(),
            text: Policy::read(&image.files, compiled.files()).with_text_of(&image.files),
            compiled,
            contexts: Contexts::of(contexts_files, &image.files, image.dialect),
            registry,
            doubt: doubt.filter(|_| contexts_files.is_empty()),
        })
    }

    /// What the reader must know of the policy.
    pub fn notes(&self) -> Vec<String> {
        let stale = self.is_the_images.then(|| self.text.staleness(&self.image.files)).flatten();
        self.compiled.left_out().into_iter().chain(stale.map(|it| it.fault.to_string())).collect()
    }

    /// `words` are a domain, a permission, and but for `list` a name.
    pub fn ask(&self, words: &[&str]) -> Result<Answer> {
        let (domain, permission, name) = match *words {
            [domain, "add", name] => (domain, Permission::Add, Some(name)),
            [domain, "find", name] => (domain, Permission::Find, Some(name)),
            [domain, "list"] => (domain, Permission::List, None),
            _ => bail!("a question is DOMAIN add NAME, DOMAIN find NAME or DOMAIN list"),
        };
        let source = if domain.contains(':') { domain.into() } else { format!("u:r:{domain}:s0") };
        let target = self.target(name)?;
        let mut answer = Answer {
            source,
            permission,
            name: name.map(String::from),
            target,
            ..Answer::default()
        };
        let mut reason = self.decide(&mut answer)?;
        reason.extend(self.check_calls(&mut answer));
        let suited =
            Vec::from_iter(answer.fixes.iter().map(|fix| fix.clone().suited_to(self.image)));
        answer.cil = suited
            .iter()
            .filter_map(Fix::cil)
            .map(String::from)
            .reduce(|all, more| all + " " + &more);
        let may = if answer.allowed { "may" } else { "may not" };
        answer.text = format!("{domain} {may} {}: {reason}", words[1..].join(" "));
        Ok(answer)
    }

    fn target(&self, name: Option<&str>) -> Result<Option<String>> {
        let Some(name) = name else {
            return Ok(Some(format!("u:r:{}:s0", self.registry.manager())));
        };
        if let Some(fault) = self.contexts.errors().first() {
            bail!("{fault}");
        }
        let has_own_label = self.contexts.label(name).is_some_and(|label| !label.is_default);
        if let Some(doubt) = self.doubt.as_ref().filter(|_| !has_own_label) {
            bail!("cannot tell which label {name} has: {doubt}");
        }
        Ok(self.contexts.context(name).map(|context| context.to_string()))
    }

    /// Fills in the decision and its fixes, and returns the reason.
    fn decide(&self, answer: &mut Answer) -> Result<String> {
        let domain =
            type_of(&answer.source).context("a label is written like u:r:shell:s0")?.to_owned();
        self.check_source(&answer.source, &domain)?;
        let name = answer.name.clone();
        let name = name.as_deref().map(ServiceName::new);
        let domain = Type::existing(&domain);
        let access = self.registry.access(answer.permission);
        let Some(target) = answer.target.clone() else {
            return Ok(self.fix_label(answer, &domain, "it has no label"));
        };
        let kind = type_of(&target).unwrap_or(&target);
        let decision = match self.compiled.decide(&answer.source, &target, answer.permission) {
            Err(fault @ Undecided::Target(_)) => {
                if let Some(objection) = self.text.objection(&target) {
                    let label = name.and_then(|name| self.contexts.label(name.as_str()));
                    let advice =
                        label.map(|it| format!("correct the label at {}:{}", it.file, it.line));
                    answer.fixes.extend(advice.map(Fix::Advice));
                    return Ok(format!("the policy rejects the label {target}, as {objection}"));
                }
                let new_type = |name| {
                    sepolicy::service_type(kind, name, self.registry, Some(&domain), &self.text)
                };
                if let Some(kind) = name.map(new_type) {
                    answer.fixes.extend(sepolicy::type_declaration(&kind).map(Fix::from));
                    let rule = sepolicy::allow(&domain, access, &kind, &self.text);
                    answer.fixes.extend(rule.map(Fix::Sepolicy));
                }
                return Ok(fault.to_string());
            }
            decision => decision?,
        };
        answer.granted = decision.is_granted;
        answer.allowed = decision.is_granted || decision.is_permissive;
        answer.audited = decision.is_audited;
        if decision.is_granted {
            return Ok(format!("a rule grants it for {kind}"));
        }
        let permissive = if decision.is_permissive { "the domain is permissive, but " } else { "" };
        let label = name.and_then(|name| self.contexts.label(name.as_str()));
        let reason = if decision.is_constrained {
            "a rule is there, but a constraint overrules it".into()
        } else if label.is_some_and(|label| label.is_default) {
            self.fix_label(answer, &domain, &format!("it falls to the default label {kind}"))
        } else {
            match sepolicy::allow(&domain, access, &Type::existing(kind), &self.text) {
                Ok(rule) => {
                    answer.fixes.push(Fix::Sepolicy(rule));
                    format!("no rule grants it for {kind}")
                }
                Err(why_not) => why_not.to_string(),
            }
        };
        Ok(format!("{permissive}{reason}"))
    }

    /// The manager's answer is of no use to a domain that the kernel keeps from calling it.
    fn check_calls(&self, answer: &mut Answer) -> Option<String> {
        let domain = type_of(&answer.source)?;
        let manager = self.registry.manager();
        let lacking = self.text.lacks_for_calls(domain.into(), &manager)??;
        // Only a binder that is passed needs `transfer`.
        (lacking == "call" || answer.permission == Permission::Add).then_some(())?;
        answer.fixes.extend(sepolicy::binder_use(domain, self.registry).map(Fix::from));
        let joint = if std::mem::take(&mut answer.allowed) { ", but" } else { "; and" };
        Some(format!("{joint} it lacks the binder permission `{lacking}` on {manager} itself"))
    }

    fn check_source(&self, source: &str, domain: &str) -> Result<()> {
        let Err(fault) = self.compiled.decide(source, source, Permission::List) else {
            return Ok(());
        };
        match nearest(domain, self.compiled.types().types()) {
            Some(near) if !self.compiled.types().has_type(domain) => {
                bail!("{fault}; did you mean {near}?")
            }
            _ => bail!("{fault}"),
        }
    }

    fn fix_label(&self, answer: &mut Answer, domain: &Type, reason: &str) -> String {
        let Some(name) = answer.name.as_deref() else { return reason.into() };
        if let Some(near) = nearest(name, self.contexts.names()) {
            return format!("{reason}; did you mean {near}?");
        }
        let server = Some(domain).filter(|_| answer.permission == Permission::Add);
        if let Some(fix) =
            LabelFix::new_type(ServiceName::new(name), self.registry, server, &self.text)
        {
            let rule = sepolicy::allow(
                domain,
                self.registry.access(answer.permission),
                &fix.kind,
                &self.text,
            );
            answer.fixes.extend([fix.fix].into_iter().chain(rule.map(Fix::Sepolicy)));
        }
        reason.into()
    }
}
