//! Labels and denials.

use super::case::Case;
use super::finding::{Cause, Finding, SHOWN};
use crate::terminal::words::{counted, millis};
use crate::tree::{cures, LabelCure, Policy};
use android_image::sepolicy::type_of;
use binder_ipc::report::{Denial, Permission, Record, Rule};
use nix::unistd::{Uid, User};

pub fn examine(case: &Case) -> Vec<Finding> {
    let label_cure = label_cure(case);
    let mut findings = Vec::from_iter(label(case, label_cure.as_ref()));
    for permission in [Permission::Add, Permission::Find] {
        let denials = case.denials().filter(|(_, denial)| denial.permission == permission);
        for (record, denial) in denials.take(SHOWN) {
            let refusal = Refusal { case, record, denial, label_cure: label_cure.as_ref() };
            findings.push(refusal.finding());
        }
    }
    findings
}

/// What gives the name a label of its own, if the lack of one is in the way.
fn label_cure(case: &Case) -> Option<LabelCure> {
    let is_denied = case.was_refused_by(Rule::Policy) || case.was_refused_by(Rule::UnlabelledName);
    let is_obstacle = match (case.known.selinux.as_str(), &case.known.label) {
        ("off", _) => is_denied && is_logged_as_default(case),
        (_, None) => true,
        ("enforcing", Some(label)) => label.is_default && (is_denied || !case.was_offered()),
        (_, Some(_)) => false,
    };
    if !is_obstacle {
        return None;
    }
    let scene = case.scene;
    let Some(tree) = &scene.tree else {
        let partition = scene.manager.dialect().partition;
        return LabelCure::new_type(case.name, partition, &Policy::default());
    };
    let declared = scene.declared();
    // With no process that offers the name, a line that is nearly right is another service's.
    let is_claimed = |other: &str| {
        !case.was_offered() || scene.registered.contains(other) || declared.contains(other)
    };
    LabelCure::find(tree, case.name, is_claimed)
}

/// With no contexts file at hand, AOSP's names for the default types tell.
fn is_logged_as_default(case: &Case) -> bool {
    let mut targets = case.denials().filter_map(|(_, denial)| type_of(denial.target.as_deref()?));
    targets.any(|kind| kind.starts_with("default_android_"))
}

fn label(case: &Case, cure: Option<&LabelCure>) -> Option<Finding> {
    let finding = match &case.known.label {
        Some(label) if label.is_default => {
            let place = format!("{}:{}", label.file, label.line);
            let text = format!("it falls to the default label {} ({place})", label.context);
            Finding::new(Cause::DefaultLabel, text)
        }
        Some(_) => return None,
        None if case.known.selinux != "off" => {
            Finding::new(Cause::NoLabel, "service_contexts gives it no label")
        }
        None if cure.is_some() => {
            Finding::new(Cause::DefaultLabel, "it falls to the default label")
        }
        None => return None,
    };
    Some(finding.with_fix(cure.map(|cure| cure.text.clone())))
}

struct Refusal<'a> {
    case: &'a Case<'a>,
    record: &'a Record,
    denial: &'a Denial,
    label_cure: Option<&'a LabelCure>,
}

/// A fix, or what there is to say in place of one.
type Cure = Result<String, Option<String>>;

impl Refusal<'_> {
    fn finding(&self) -> Finding {
        let Refusal { case, record, denial, .. } = self;
        let cause = match (denial.rule, denial.permission) {
            (Rule::Isolated, _) => Cause::HiddenFromIsolated,
            (_, Permission::Add) => Cause::AddDenied,
            _ => Cause::FindDenied,
        };
        let when = match case.is_first_hand {
            true => format!(
                " {}, last {} ago",
                counted(record.count, "time"),
                millis(record.last_ms_ago)
            ),
            false => ", by the log".into(),
        };
        let who = case.actor(record);
        let what = denial.permission.name();
        let mut text = format!("{who} was refused `{what}`{when}: {}", denial.rule.describe());
        if let (Rule::NoRule, Some(file)) = (denial.rule, &case.scene.overview.rules) {
            text += &format!(". The line below goes into `allow` in {file}; then send SIGHUP");
        }
        match self.cure() {
            Ok(fix) => Finding::new(cause, text).with_fix(fix),
            Err(Some(remark)) => Finding::new(cause, format!("{text}; {remark}")),
            Err(None) => Finding::new(cause, text),
        }
    }

    fn cure(&self) -> Cure {
        let has_rules = self.case.scene.overview.rules.is_some();
        let plain = |fix: &str| Ok(fix.into());
        match self.denial.rule {
            Rule::Policy | Rule::UnlabelledName => self.allow_rule(),
            Rule::UndefinedLabel => {
                let partition = self.case.scene.manager.dialect().partition;
                let target = self.target().ok_or(None)?;
                let declaration = cures::type_declaration(target, partition).ok_or(None)?;
                Ok(format!("{declaration} {}", self.allow_rule()?))
            }
            Rule::UnlabelledCaller if !self.case.scene.overview.sepolicy.is_empty() => plain(
                "start it in a domain that the policy has: binder-shim as u:r:DOMAIN:s0 -- COMMAND",
            ),
            Rule::NoRule => self.rules_line().ok_or(None),
            Rule::AppUid if has_rules => self.rules_line().ok_or(None),
            Rule::AppUid => plain("run the service under a uid below 10000"),
            Rule::Isolated => plain("add the service with allowIsolated, and find it by lookup"),
            Rule::OwnedByOther => plain("stop the present owner, or use its uid or root"),
            Rule::Limit => Err(Some("`svcmgr stats` shows the limit, and who uses it".into())),
            _ => Err(None),
        }
    }

    /// The type that the name has, or will have once its label is mended.
    fn target(&self) -> Option<&str> {
        match self.label_cure {
            Some(cure) => Some(&cure.kind),
            None => type_of(self.denial.target.as_deref()?),
        }
    }

    fn allow_rule(&self) -> Cure {
        let unknown = Policy::default();
        let policy = self.case.scene.tree.as_ref().map_or(&unknown, |tree| tree.policy());
        let domain = self.record.label.as_deref().and_then(type_of).ok_or(None)?;
        let target = self.target().ok_or(None)?;
        let what = self.denial.permission;
        if policy.lets(domain, what, target) != Some(true) {
            return cures::allow_rule(domain, what, target, policy).map_err(Some);
        }
        let remark = "the policy's files have the rule, so they were not loaded then, or a \
                      constraint overrules it";
        Err(self.label_cure.is_none().then(|| remark.into()))
    }

    fn rules_line(&self) -> Option<String> {
        let name = self.case.name;
        let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"*\"\\".contains(&byte);
        if name.is_empty() || !name.bytes().all(is_plain) {
            return None;
        }
        // Our names for users are the daemon's only if we see its files.
        let scene = self.case.scene;
        let is_at_home = scene.caveats.is_empty();
        let look_up = || User::from_uid(Uid::from_raw(self.record.uid)).ok().flatten();
        let account = is_at_home.then(look_up).flatten();
        let user = account.map_or(self.record.uid.to_string(), |it| format!("{:?}", it.name));
        Some(format!("{{ user = {user}, {} = [\"{name}\"] }},", self.denial.permission.name()))
    }
}
