//! SELinux decisions for the `service_manager` class: their cache, and their audit lines.

use super::authority::{Answer, Authority, Status, Undecided};
use super::caller::{Caller, Denied};
use super::settings::ContextsSource;
use crate::runtime::logging::{self, Topic};
use android_image::contexts::Contexts;
use android_image::FileError;
use binder_ipc::report::{Permission, Rule};
use binder_ipc::{Escaped, Pid, Release, Uid};
use foldhash::{HashMap, HashSet};
use std::hash::{Hash, Hasher};
use std::rc::Rc;

/// The most caller labels, and the most pairs of labels, that are kept. A full cache is emptied.
const CACHE_LIMIT: usize = 4096;

#[derive(Clone, Copy, Debug)]
struct Decision {
    granted: bool,
    /// Denied, but let through because the domain or the whole system is permissive.
    tolerated: bool,
    audit: bool,
    /// Why, if it is denied.
    rule: Rule,
}

type Decisions = [Decision; Permission::ALL.len()];

/// Two labels. They are shared, so their addresses stand for their text, which is slow to hash.
/// A cached pair keeps those addresses from being reused.
#[derive(Clone, Debug)]
struct Pair {
    source: Rc<str>,
    target: Rc<str>,
}

impl Pair {
    fn addresses(&self) -> (*const u8, *const u8) {
        (self.source.as_ptr(), self.target.as_ptr())
    }
}

impl PartialEq for Pair {
    fn eq(&self, other: &Pair) -> bool {
        self.addresses() == other.addresses()
    }
}

impl Eq for Pair {}

impl Hash for Pair {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.addresses().hash(hasher);
    }
}

#[derive(Debug)]
pub struct Policy {
    pub authority: Box<dyn Authority>,
    status: Status,
    source: ContextsSource,
    contexts: Contexts,
    own_label: Rc<str>,
    labels: HashSet<Rc<str>>,
    /// Calls come in runs from one caller.
    latest_label: Rc<str>,
    decisions: HashMap<Pair, Decisions>,
}

impl Policy {
    pub fn new(
        mut authority: Box<dyn Authority>,
        source: ContextsSource,
    ) -> Result<Policy, FileError> {
        Ok(Policy {
            status: authority.status(),
            own_label: authority.own_label().into(),
            authority,
            contexts: source.load()?,
            source,
            labels: HashSet::default(),
            latest_label: "".into(),
            decisions: HashMap::default(),
        })
    }

    /// Shows that decisions are real, or says why they are not.
    pub fn try_a_decision(&mut self) -> Result<(), String> {
        let own = &self.own_label;
        self.authority.decide(own, own).map(drop).map_err(|fault| fault.why)
    }

    /// Runs before every decision, so that none outlives the policy or the mode that made it.
    fn follow_changes(&mut self) {
        let status = self.authority.status();
        if status != self.status {
            self.start_afresh(status);
        }
    }

    #[cold]
    fn start_afresh(&mut self, status: Status) {
        self.decisions.clear();
        self.status = status;
        match self.source.load() {
            Ok(contexts) => self.contexts = contexts,
            Err(error) => log::error!("keeping the old service labels: {error}"),
        }
    }

    pub fn is_enforcing(&mut self) -> bool {
        self.follow_changes();
        self.status.enforcing
    }

    pub fn contexts(&mut self) -> &Contexts {
        self.follow_changes();
        &self.contexts
    }

    pub fn own_label(&self) -> Rc<str> {
        self.own_label.clone()
    }

    pub fn label_of(&mut self, pid: Pid) -> Option<Rc<str>> {
        self.intern(&self.authority.label_of(pid)?)
    }

    pub fn intern(&mut self, label: &[u8]) -> Option<Rc<str>> {
        let label = label.strip_suffix(b"\0").unwrap_or(label);
        if self.latest_label.as_bytes() != label {
            self.latest_label = self.shared(std::str::from_utf8(label).ok()?);
        }
        Some(self.latest_label.clone())
    }

    fn shared(&mut self, label: &str) -> Rc<str> {
        if let Some(known) = self.labels.get(label) {
            return known.clone();
        }
        if self.labels.len() >= CACHE_LIMIT {
            self.labels.clear();
        }
        let label: Rc<str> = label.into();
        self.labels.insert(label.clone());
        label
    }

    /// As [`Self::check`], but with no audit line.
    pub fn would_allow(&mut self, asker: Uid, who: &Caller, what: Permission, name: &str) -> bool {
        let Ok(pair) = self.pair(who, what, name) else { return false };
        let decision = self.decision(asker, &pair, what);
        decision.granted || decision.tolerated
    }

    fn pair(&mut self, who: &Caller, what: Permission, name: &str) -> Result<Pair, Rule> {
        self.follow_changes();
        let source = who.label.clone().ok_or(Rule::UnlabelledCaller)?;
        let target = match what {
            Permission::List => self.own_label.clone(),
            _ => self.contexts.context(name).ok_or(Rule::UnlabelledName)?.clone(),
        };
        Ok(Pair { source, target })
    }

    fn decision(&mut self, asker: Uid, pair: &Pair, what: Permission) -> Decision {
        match self.decisions.get(pair) {
            Some(decisions) => decisions[what as usize],
            None => self.decide(asker, pair)[what as usize],
        }
    }

    pub fn check(
        &mut self,
        asker: Uid,
        who: &Caller,
        what: Permission,
        name: &str,
    ) -> Result<(), Denied> {
        let pair = self.pair(who, what, name)?;
        let decision = self.decision(asker, &pair, what);
        if decision.audit && logging::admit(Topic::Audit, asker) {
            self.audit(who, &pair, what, name, decision);
            // As in libselinux, a tolerated denial is logged once.
            if let Some(cached) = self.decisions.get_mut(&pair) {
                cached[what as usize].audit = !decision.tolerated;
            }
        }
        if decision.granted || decision.tolerated {
            return Ok(());
        }
        Err(Denied { rule: decision.rule, target: Some(pair.target) })
    }

    #[cold]
    fn decide(&mut self, asker: Uid, pair: &Pair) -> Decisions {
        let Pair { source, target } = pair;
        let enforcing = self.status.enforcing;
        let answers = match self.authority.decide(source, target) {
            Ok(answers) => answers,
            // Not cached: it may be passing.
            Err(Undecided { rule, why }) => {
                if logging::admit(Topic::Failure, asker) {
                    log::warn!("no SELinux decision for {source} on {target}: {why}");
                }
                let decision =
                    Decision { granted: false, tolerated: !enforcing, audit: false, rule };
                return Permission::ALL.map(|_| decision);
            }
        };
        let decisions = answers.map(|answer: Answer| Decision {
            granted: answer.is_granted,
            tolerated: !answer.is_granted && (!enforcing || answer.is_permissive),
            audit: answer.is_audited,
            rule: if answer.is_constrained { Rule::Constraint } else { Rule::Policy },
        });
        if self.decisions.len() >= CACHE_LIMIT {
            self.decisions.clear();
        }
        self.decisions.insert(pair.clone(), decisions);
        decisions
    }

    #[cold]
    fn audit(
        &self,
        Caller { pid, uid, .. }: &Caller,
        Pair { source, target }: &Pair,
        what: Permission,
        name: &str,
        decision: Decision,
    ) {
        let is_list = what == Permission::List;
        let name = Escaped::word(if is_list { "service_manager" } else { name });
        let details = match self.source.dialect.release {
            release if release >= Release::V11 => format!("pid={pid} uid={uid} name={name}"),
            _ if is_list => String::new(),
            release if release >= Release::V7 => format!("service={name} pid={pid} uid={uid}"),
            _ => format!("service={name}"),
        };
        let (verdict, mode) = match decision {
            Decision { granted: true, .. } => ("granted", ""),
            Decision { tolerated: true, .. } => ("denied", " permissive=1"),
            _ => ("denied", " permissive=0"),
        };
        log::warn!(
            target: logging::AUDIT_TARGET,
            "avc:  {verdict}  {{ {} }} for {details} scontext={} tcontext={target} \
             tclass=service_manager{mode}",
            what.name(),
            Escaped::word(source),
        );
    }
}
