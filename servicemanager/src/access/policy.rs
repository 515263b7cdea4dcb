//! SELinux decisions for the `service_manager` class.

use super::{kernel, AccessError, Caller, ContextsSource, Denied, SELINUXFS};
use crate::logging::{self, Topic};
use crate::sys::selinux_status::{Status, StatusPage};
use android_image::contexts::Contexts;
use binder_ipc::report::{Permission, Rule};
use binder_ipc::{Escaped, Pid, Release, Uid};
use std::collections::{HashMap, HashSet};
use std::error::Error;
use std::path::Path;
use std::rc::Rc;

/// The most caller labels, and the most decisions, that are kept. A full cache is emptied.
const CACHE_LIMIT: usize = 4096;
const AVD_FLAGS_PERMISSIVE: u32 = 1;

/// The numbers that the loaded policy gives a class and some of its permissions.
#[derive(Clone, Copy, Debug)]
struct Class<const PERMISSIONS: usize = 3> {
    number: u16,
    bits: [u32; PERMISSIONS],
}

impl<const PERMISSIONS: usize> Class<PERMISSIONS> {
    /// Read from selinuxfs, because libselinux's copy would go stale at a reload.
    fn named(class: &str, permissions: [&str; PERMISSIONS]) -> Result<Self, Box<dyn Error>> {
        let number = |file: &str| -> Result<u16, Box<dyn Error>> {
            let path = format!("{SELINUXFS}/class/{class}/{file}");
            let text = std::fs::read_to_string(&path).map_err(|e| format!("{path}: {e}"))?;
            Ok(text.trim_matches(['\0', '\n']).parse()?)
        };
        let mut bits = [0; PERMISSIONS];
        for (bit, permission) in bits.iter_mut().zip(permissions) {
            let index = number(&format!("perms/{permission}"))?;
            let mask = index.checked_sub(1).and_then(|shift| 1u32.checked_shl(shift.into()));
            *bit = mask.ok_or("impossible permission number")?;
        }
        Ok(Class { number: number("index")?, bits })
    }
}

impl Class {
    fn read() -> Result<Class, Box<dyn Error>> {
        Class::named("service_manager", Permission::ALL.map(Permission::name))
    }
}

#[derive(Clone, Copy, Debug)]
struct Decision {
    granted: bool,
    /// Denied, but let through because the domain or the whole system is permissive.
    tolerated: bool,
    audit: bool,
}

/// A question for the policy. Labels are shared, so their addresses stand for their text, which is
/// slow to hash. A cached question keeps its labels, and so those addresses, from being reused.
#[derive(Clone, Debug)]
struct Question {
    source: Rc<str>,
    target: Rc<str>,
    what: Permission,
}

impl Question {
    fn identity(&self) -> [usize; 3] {
        [self.source.as_ptr() as usize, self.target.as_ptr() as usize, self.what as usize]
    }
}

#[derive(Debug)]
pub struct Policy {
    page: StatusPage,
    status: Status,
    class: Option<Class>,
    source: ContextsSource,
    contexts: Contexts,
    own_label: Rc<str>,
    labels: HashSet<Rc<str>>,
    decisions: HashMap<[usize; 3], (Question, Decision)>,
}

impl Policy {
    pub fn new(source: ContextsSource) -> Result<Policy, AccessError> {
        let failed = |what: &str, why: &dyn Error| AccessError::Selinux(format!("{what}: {why}"));
        let page = StatusPage::open(&Path::new(SELINUXFS).join("status"))
            .map_err(|error| failed("the status page", &error))?;
        let status = page.read();
        let own = kernel::own_label().map_err(|error| failed("our label", &*error))?;
        let own_label: Rc<str> = text(&own).unwrap_or_default().into();
        Ok(Policy {
            page,
            status,
            class: None,
            contexts: source.load()?,
            source,
            own_label,
            labels: HashSet::new(),
            decisions: HashMap::new(),
        })
    }

    /// Shows that decisions are real, or says why they are not.
    pub fn try_a_decision(&mut self) -> Result<(), String> {
        let class = Class::read().map_err(|error| format!("the service_manager class: {error}"))?;
        self.class = Some(class);
        let own = &self.own_label;
        let decision = ask_kernel(class, own, own, Permission::List, self.status.enforcing);
        decision.map(drop).map_err(|error| format!("the kernel gives no decisions: {error}"))
    }

    /// Asking is not audited, where trying would be.
    pub fn may_read_proc(&self, label: &str) -> bool {
        self.grants(label, "dir", ["search"]) && self.grants(label, "file", ["open", "read"])
    }

    /// A policy that lacks a class does not restrict it.
    fn grants<const N: usize>(&self, target: &str, class: &str, permissions: [&str; N]) -> bool {
        let Ok(class) = Class::named(class, permissions) else { return true };
        let wanted = class.bits.iter().fold(0, |all, bit| all | bit);
        let answer = kernel::compute_access(&self.own_label, target, class.number, wanted);
        answer.is_ok_and(|answer| answer.allowed & wanted == wanted)
    }

    /// Runs before every decision, so that none outlives the policy or the mode that made it.
    fn follow_kernel(&mut self) {
        let status = self.page.read();
        if status == self.status {
            return;
        }
        self.decisions.clear();
        if status.policy_serial != self.status.policy_serial {
            self.class = None;
        }
        self.status = status;
        match self.source.load() {
            Ok(contexts) => self.contexts = contexts,
            Err(error) => log::error!("keeping the old service labels: {error}"),
        }
    }

    pub fn is_enforcing(&mut self) -> bool {
        self.follow_kernel();
        self.status.enforcing
    }

    pub fn contexts(&mut self) -> &Contexts {
        self.follow_kernel();
        &self.contexts
    }

    pub fn own_label(&self) -> Rc<str> {
        self.own_label.clone()
    }

    pub fn label_of(&mut self, pid: Pid) -> Option<Rc<str>> {
        self.intern(&kernel::label_of(pid).ok()?)
    }

    pub fn intern(&mut self, label: &[u8]) -> Option<Rc<str>> {
        let label = text(label)?;
        if let Some(known) = self.labels.get(label) {
            return Some(known.clone());
        }
        if self.labels.len() >= CACHE_LIMIT {
            self.labels.clear();
        }
        let label: Rc<str> = label.into();
        self.labels.insert(label.clone());
        Some(label)
    }

    pub fn check(
        &mut self,
        asker: Uid,
        who: &Caller,
        what: Permission,
        name: &str,
    ) -> Result<(), Denied> {
        self.follow_kernel();
        let source = who.label.clone().ok_or(Rule::UnlabelledCaller)?;
        let target = match what {
            Permission::List => self.own_label.clone(),
            _ => self.contexts.context(name).ok_or(Rule::UnlabelledName)?.clone(),
        };
        let question = Question { source, target, what };
        let decision = match self.decisions.get(&question.identity()) {
            Some(&(_, decision)) => decision,
            None => self.decide(asker, &question),
        };
        if decision.audit && logging::admit(Topic::Audit, asker) {
            self.audit(who, &question, name, decision);
            // As in libselinux, a tolerated denial is logged once.
            if let Some((_, cached)) = self.decisions.get_mut(&question.identity()) {
                cached.audit = !decision.tolerated;
            }
        }
        if decision.granted || decision.tolerated {
            return Ok(());
        }
        Err(Denied { rule: Rule::Policy, target: Some(question.target) })
    }

    fn decide(&mut self, asker: Uid, question: &Question) -> Decision {
        let Question { source, target, what } = question;
        let enforcing = self.status.enforcing;
        let answer = self.class.map_or_else(Class::read, Ok).and_then(|class| {
            self.class = Some(class);
            ask_kernel(class, source, target, *what, enforcing)
        });
        match answer {
            Ok(decision) => {
                if self.decisions.len() >= CACHE_LIMIT {
                    self.decisions.clear();
                }
                self.decisions.insert(question.identity(), (question.clone(), decision));
                decision
            }
            // Most often a label that the policy does not define. Not cached: it may be passing.
            Err(error) => {
                if logging::admit(Topic::Failure, asker) {
                    log::warn!("no SELinux decision for {source} on {target}: {error}");
                }
                Decision { granted: false, tolerated: !enforcing, audit: false }
            }
        }
    }

    fn audit(
        &self,
        Caller { pid, uid, .. }: &Caller,
        Question { source, target, what }: &Question,
        name: &str,
        decision: Decision,
    ) {
        let is_list = *what == Permission::List;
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

fn text(label: &[u8]) -> Option<&str> {
    std::str::from_utf8(label.strip_suffix(b"\0").unwrap_or(label)).ok()
}

fn ask_kernel(
    class: Class,
    source: &str,
    target: &str,
    what: Permission,
    enforcing: bool,
) -> Result<Decision, Box<dyn Error>> {
    // The kernel's request is split at white space, and `checkServiceAccess` takes any label.
    if !source.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err("not a context".into());
    }
    let bit = class.bits[what as usize];
    let answer = kernel::compute_access(source, target, class.number, bit)?;
    let granted = answer.allowed & bit != 0;
    Ok(Decision {
        granted,
        tolerated: !granted && (!enforcing || answer.flags & AVD_FLAGS_PERMISSIVE != 0),
        audit: bit & if granted { answer.audit_if_allowed } else { answer.audit_if_denied } != 0,
    })
}
