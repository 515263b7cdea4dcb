//! A denial that has happened, and what lifts it.

use super::finding::{Cause, Finding};
use crate::evidence::{Refused, ServiceEvidence};
use crate::image::{self, fixes, LabelFix, Policy, Type};
use crate::terminal::words::{counted, millis};
use android_image::read_text;
use android_image::sepolicy::type_of;
use binder_ipc::report::{Permission, Rule};
use nix::unistd::{Uid, User};

pub struct Refusal<'a> {
    pub evidence: &'a ServiceEvidence<'a>,
    pub refused: Refused<'a>,
    pub label_fix: Option<&'a LabelFix>,
}

/// A fix, or what there is to say in place of one.
type Fix = Result<String, Option<String>>;

impl Refusal<'_> {
    pub fn finding(&self) -> Finding {
        let Refused { record, denial, logged } = self.refused;
        let cause = match (denial.rule, denial.permission) {
            (Rule::Isolated, _) => Cause::HiddenFromIsolated,
            (_, Permission::Add) => Cause::AddDenied,
            _ => Cause::FindDenied,
        };
        let when = match logged {
            None => format!(
                " {}, last {} ago",
                counted(record.count, "time"),
                millis(record.last_ms_ago)
            ),
            Some(_) => format!(" for {}", record.name),
        };
        let who = self.evidence.actor(record);
        let what = denial.permission.name();
        let mut text = format!("{who} was refused `{what}`{when}: {}", denial.rule.describe());
        if let (Rule::NoRule, Some(file)) = (denial.rule, &self.evidence.system.overview.rules) {
            text += &match self.has_list_of_rules() {
                true => format!(". The line below goes into `allow` in {file}; then send SIGHUP"),
                false => format!(". The lines below go at the end of {file}; then send SIGHUP"),
            };
        }
        let finding = match self.fix() {
            Ok(fix) => Finding::new(cause, text).with_fix(fix),
            Err(Some(remark)) => Finding::new(cause, format!("{text}; {remark}")),
            Err(None) => Finding::new(cause, text),
        };
        finding.quoting(logged)
    }

    fn fix(&self) -> Fix {
        let overview = &self.evidence.system.overview;
        let plain = |fix: &str| Ok(fix.into());
        match self.refused.denial.rule {
            Rule::Policy | Rule::UnlabelledName => self.allow_rule(),
            Rule::UndefinedLabel => {
                let unknown = Policy::default();
                let target = self.target(self.policy(&unknown)).ok_or(None)?;
                let declaration = fixes::type_declaration(&target).filter(|_| target.is_new());
                Ok(Vec::from_iter(declaration.into_iter().chain([self.allow_rule()?])).join(" "))
            }
            Rule::UnlabelledCaller if !overview.sepolicy.is_empty() => plain(
                "start it in a domain that the policy has: binder-shim as u:r:DOMAIN:s0 -- COMMAND",
            ),
            Rule::NoRule => self.rule_for_the_file().ok_or(None),
            Rule::AppUid if overview.rules.is_some() => self.rule_for_the_file().ok_or(None),
            Rule::AppUid => plain("run the service under a uid below 10000"),
            Rule::Isolated => plain("add the service with allowIsolated, and find it by lookup"),
            Rule::OwnedByOther => plain("stop the present owner, or use its uid or root"),
            Rule::Limit => Err(Some("`svcmgr stats` shows the limit, and who uses it".into())),
            _ => Err(None),
        }
    }

    fn policy<'a>(&'a self, unknown: &'a Policy) -> &'a Policy {
        self.evidence.image().map_or(unknown, |image| image.policy())
    }

    /// The type that the name has, or will have once its label is mended.
    fn target(&self, policy: &Policy) -> Option<Type> {
        if let Some(fix) = self.label_fix {
            return Some(fix.kind.clone());
        }
        let kind = type_of(self.refused.denial.target.as_deref()?)?;
        Some(match self.refused.denial.rule {
            Rule::UndefinedLabel => {
                fixes::service_type(kind, self.evidence.name, self.evidence.registry, None, policy)
            }
            _ => Type::existing(kind),
        })
    }

    fn allow_rule(&self) -> Fix {
        let unknown = Policy::default();
        let policy = self.policy(&unknown);
        let domain =
            Type::existing(self.refused.record.label.as_deref().and_then(type_of).ok_or(None)?);
        let target = self.target(policy).ok_or(None)?;
        let access = self.evidence.registry.access(self.refused.denial.permission);
        if policy.lets(domain.party(), access, target.party()) != Some(true) {
            let rule = fixes::allow_rule(&domain, access, &target, policy).map_err(Some)?;
            let calls = self.calls_to_the_server(&domain).filter(|_| rule.starts_with("allow"));
            return Ok(Vec::from_iter([rule].into_iter().chain(calls)).join(" "));
        }
        let remark = "the policy's files have the rule, so they were not loaded then, or a constraint overrules it";
        Err(self.label_fix.is_none().then(|| remark.into()))
    }

    /// A client that has found the service must also be let call it.
    fn calls_to_the_server(&self, client: &Type) -> Option<String> {
        let image =
            self.evidence.image().filter(|_| self.refused.denial.permission == Permission::Find)?;
        let server = image.domain_of(
            image::providers(image, self.evidence.registry, self.evidence.name).first()?.service,
        )?;
        image
            .policy()
            .lacks_for_calls(client.party(), server)?
            .filter(|_| server != client.name)?;
        fixes::binder_call(&client.name, server)
    }

    /// A file has either `allow = […]` or `[[allow]]` tables. One that we cannot see is taken for the first.
    fn has_list_of_rules(&self) -> bool {
        let system = self.evidence.system;
        let file = system.overview.rules.as_ref().filter(|_| system.caveats.is_empty());
        let is_list = |line: &str| {
            line.split_once('=')
                .is_some_and(|(key, _)| key.trim().trim_matches(['"', '\'']) == "allow")
        };
        file.and_then(|file| read_text(file.as_ref()).ok())
            .is_none_or(|text| text.lines().any(is_list))
    }

    fn rule_for_the_file(&self) -> Option<String> {
        let name = self.evidence.name;
        let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"*\"\\".contains(&byte);
        if name.is_empty() || !name.bytes().all(is_plain) {
            return None;
        }
        // Our names for users are the daemon's only if we see its files.
        let uid = self.refused.record.uid;
        let is_at_home = self.evidence.system.caveats.is_empty();
        let account =
            is_at_home.then(|| User::from_uid(Uid::from_raw(uid)).ok().flatten()).flatten();
        let user = account.map_or(uid.to_string(), |it| format!("{:?}", it.name));
        let grant = format!("{} = [\"{name}\"]", self.refused.denial.permission.name());
        Some(match self.has_list_of_rules() {
            true => format!("{{ user = {user}, {grant} }},"),
            false => format!("[[allow]]\nuser = {user}\n{grant}"),
        })
    }
}
