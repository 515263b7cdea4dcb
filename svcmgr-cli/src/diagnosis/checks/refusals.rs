//! Links 6 and 8, where a manager has refused someone: what it said, and what lifts that.

use super::finding::{Finding, Problem, SHOWN};
use super::table::Kind;
use crate::diagnosis::facts::{Policy, Refusal, ServiceFacts, Type, Witness};
use crate::diagnosis::fixes::sepolicy::{self, NoRule};
use crate::diagnosis::fixes::{Edit, Fix};
use crate::terminal::words::{counted, millis};
use android_image::read_text;
use binder_ipc::report::{Permission, Rule};
use nix::unistd::{Uid, User};

/// A fix, or what there is to say in place of one.
enum Remedy {
    Fix(Fix),
    NoRule(NoRule),
    RuleIsThere,
    Limit,
    /// It goes into the daemon's rules file.
    Grant {
        file: String,
        style: RulesStyle,
        fix: Fix,
    },
}

/// A rules file has either `allow = […]` or `[[allow]]` tables.
#[derive(Clone, Copy)]
enum RulesStyle {
    List,
    Tables,
}

/// A refusal that would happen again.
struct Refused<'a> {
    facts: &'a ServiceFacts<'a>,
    refusal: &'a Refusal<'a>,
    remedy: Option<Remedy>,
}

impl Problem for Refused<'_> {
    fn kind(&self) -> Kind {
        match (self.refusal.rule, self.refusal.permission) {
            (Rule::Isolated, _) => Kind::HiddenFromIsolated,
            (_, Permission::Add) => Kind::AddRefused,
            (_, Permission::Find | Permission::List) => Kind::FindRefused,
        }
    }

    fn message(&self) -> String {
        let Refusal { actor, permission, rule, witness, .. } = self.refusal;
        let who = actor.describe(self.facts.system.daemon);
        let when = match *witness {
            Witness::Daemon { count, last_ms_ago } => {
                format!("{}, last {} ago", counted(count, "time"), millis(last_ms_ago))
            }
            Witness::Log(incident) => format!("for {}", incident.name),
        };
        let refused =
            format!("{who} was refused `{}` {when}: {}", permission.name(), rule.describe());
        match &self.remedy {
            None | Some(Remedy::Fix(_)) => refused,
            Some(Remedy::NoRule(why)) => format!("{refused}; {why}"),
            Some(Remedy::RuleIsThere) => format!(
                "{refused}; the policy's files have the rule, so they were not loaded then, or a \
                 constraint overrules it"
            ),
            Some(Remedy::Limit) => {
                format!("{refused}; `svcmgr stats` shows the limit, and who uses it")
            }
            Some(Remedy::Grant { file, style: RulesStyle::List, .. }) => {
                format!("{refused}. The line below goes into `allow` in {file}; then send SIGHUP")
            }
            Some(Remedy::Grant { file, style: RulesStyle::Tables, .. }) => {
                format!("{refused}. The lines below go at the end of {file}; then send SIGHUP")
            }
        }
    }

    fn fix(&self) -> Option<Fix> {
        match self.remedy.as_ref()? {
            Remedy::Fix(fix) | Remedy::Grant { fix, .. } => Some(fix.clone()),
            Remedy::NoRule(_) | Remedy::RuleIsThere | Remedy::Limit => None,
        }
    }
}

/// Our daemon has logged a refusal that is not the policy's.
pub struct RefusalLogged<'a> {
    pub name: &'a str,
    pub reason: &'a str,
}

impl Problem for RefusalLogged<'_> {
    fn kind(&self) -> Kind {
        Kind::RefusalLogged
    }

    fn message(&self) -> String {
        format!("the daemon refused to add {}: {}", self.name, self.reason)
    }
}

/// `new_type` is the one that a fix would give the name.
pub fn examine(
    facts: &ServiceFacts,
    permission: Permission,
    new_type: Option<&Type>,
) -> Vec<Finding> {
    let refusals = facts.refusals().filter(|it| it.permission == permission).take(SHOWN);
    let finding = |refusal| {
        let remedy = remedy(facts, refusal, new_type);
        Finding::new(Refused { facts, refusal, remedy }).quoting(refusal.logged())
    };
    refusals.map(finding).collect()
}

fn remedy(facts: &ServiceFacts, refusal: &Refusal, new_type: Option<&Type>) -> Option<Remedy> {
    let overview = &facts.system.overview;
    let advice = |text| Some(Remedy::Fix(Fix::advice(text)));
    match refusal.rule {
        Rule::Policy | Rule::UnlabelledName | Rule::UndefinedLabel => {
            in_the_policy(facts, refusal, new_type)
        }
        Rule::UnlabelledCaller if !overview.sepolicy.is_empty() => advice(
            "start it in a domain that the policy has: binder-shim as u:r:DOMAIN:s0 -- COMMAND",
        ),
        Rule::AppUid if overview.rules.is_none() => {
            advice("run the service under a uid below 10000")
        }
        Rule::AppUid | Rule::NoRule => in_the_rules_file(facts, refusal),
        Rule::Isolated => advice("add the service with allowIsolated, and find it by lookup"),
        Rule::OwnedByOther => advice("stop the present owner, or use its uid or root"),
        Rule::Limit => Some(Remedy::Limit),
        // A bad name and a missing declaration have findings of their own, and a newer daemon has more rules.
        _ => None,
    }
}

fn in_the_policy(
    facts: &ServiceFacts,
    refusal: &Refusal,
    new_type: Option<&Type>,
) -> Option<Remedy> {
    let unknown = Policy::default();
    let policy = facts.image().map_or(&unknown, |image| image.policy());
    let domain = Type::existing(refusal.actor.domain()?);
    let is_undefined = refusal.rule == Rule::UndefinedLabel;
    let target = match (new_type, refusal.target_type()) {
        (Some(kind), _) => kind.clone(),
        (None, kind) if is_undefined => {
            sepolicy::service_type(kind?, facts.name, facts.registry, None, policy)
        }
        (None, kind) => Type::existing(kind?),
    };
    let access = facts.registry.access(refusal.permission);
    if policy.lets(domain.party(), access, target.party()) == Some(true) {
        // With a new type, the label's own fix is all that it takes.
        return new_type.is_none().then_some(Remedy::RuleIsThere);
    }
    let rules = match sepolicy::allow(&domain, access, &target, policy) {
        Ok(rules) => rules,
        Err(why) => return Some(Remedy::NoRule(why)),
    };
    // A HAL's role brings the calls with it, and a plain rule does not.
    let needs_calls =
        refusal.permission == Permission::Find && matches!(&rules[..], [rule] if rule.is_a_rule());
    let mut edits = Vec::from_iter(sepolicy::type_declaration(&target).filter(|_| is_undefined));
    edits.extend(rules);
    edits.extend(needs_calls.then(|| calls_to_the_server(facts, &domain)).flatten());
    Some(Remedy::Fix(Fix::Sepolicy(edits)))
}

/// A client that has found the service must also be let call it.
fn calls_to_the_server(facts: &ServiceFacts, client: &Type) -> Option<Edit> {
    let image = facts.image()?;
    let server = image.domain_of(facts.search(image).servers().first()?.service)?;
    let lacking = image.policy().lacks_for_calls(client.party(), server)?;
    let is_needed = lacking.is_some() && server != client.name;
    is_needed.then(|| sepolicy::binder_call(&client.name, server))?
}

fn in_the_rules_file(facts: &ServiceFacts, refusal: &Refusal) -> Option<Remedy> {
    let name = facts.name.as_str();
    let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"*\"\\".contains(&byte);
    if name.is_empty() || !name.bytes().all(is_plain) {
        return None;
    }
    let file = facts.system.overview.rules.clone()?;
    let uid = refusal.actor.uid?;
    let is_at_home = facts.system.is_daemon_beside_us;
    // A file that we cannot see is taken to be written as the manual's example is.
    let style = is_at_home.then(|| style_of(&file)).flatten().unwrap_or(RulesStyle::List);
    let account = is_at_home.then(|| User::from_uid(Uid::from_raw(uid)).ok().flatten()).flatten();
    let user = format!("user = {}", account.map_or(uid.to_string(), |it| format!("{:?}", it.name)));
    let grant = format!("{} = [\"{name}\"]", refusal.permission.name());
    let lines = match style {
        RulesStyle::List => vec![format!("{{ {user}, {grant} }},")],
        RulesStyle::Tables => vec!["[[allow]]".into(), user, grant],
    };
    Some(Remedy::Grant { file, style, fix: Fix::Rules(lines) })
}

fn style_of(rules_file: &str) -> Option<RulesStyle> {
    let text = read_text(rules_file.as_ref()).ok()?;
    let mut keys = text.lines().filter_map(|line| Some(line.split_once('=')?.0));
    let has_list = keys.any(|key| key.trim().trim_matches(['"', '\'']) == "allow");
    Some(if has_list { RulesStyle::List } else { RulesStyle::Tables })
}
