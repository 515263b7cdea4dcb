//! The services in init's rc files: their programs, and the names that they say they serve.

use super::labels::{self, has_own_label};
use super::manifests::Declared;
use super::report::{Check, Report, Severity};
use crate::terminal::words::{counted, nearest};
use crate::tree::{cures, Tree};
use android_image::contexts::Contexts;
use android_image::init::Service;
use android_image::sepolicy::type_of;
use android_image::FileError;
use binder_ipc::report::Permission;

const INTERFACE_CHECKS: [Check; 3] =
    [Check::InterfaceDeclarations, Check::InterfaceLabels, Check::InterfaceAccess];

struct Linter<'a> {
    tree: &'a Tree,
    declared: &'a Declared,
    vendor_contexts: Contexts,
    report: &'a mut Report,
    /// Interfaces whose domain, or whose answer from the policy, is not known.
    undecided: u64,
}

/// One `interface aidl` line.
struct Interface<'a> {
    service: &'a Service,
    name: &'a str,
    line: u32,
}

impl Interface<'_> {
    fn fault(&self, message: String) -> FileError {
        FileError::at(&self.service.file, self.line, message)
    }

    fn severity(&self) -> Severity {
        if self.service.is_optional {
            Severity::Warning
        } else {
            Severity::Error
        }
    }
}

pub fn check(tree: &Tree, declared: &Declared, report: &mut Report) {
    if tree.services().is_empty() {
        for check in INTERFACE_CHECKS.into_iter().chain([Check::Programs]) {
            report.skip(check, "there is no rc file with a service");
        }
        return;
    }
    check_programs(tree, report);
    if let Some(why) = declared.doubt {
        report.skip(Check::InterfaceDeclarations, why);
    }
    if let Some(why) = labels::doubt(tree) {
        report.skip(Check::InterfaceLabels, why);
    }
    let vendor_contexts = labels::vendor_contexts(tree);
    let mut linter = Linter { tree, declared, vendor_contexts, report, undecided: 0 };
    for service in tree.services() {
        for (name, line) in &service.interfaces {
            linter.check(&Interface { service, name, line: *line });
        }
    }
    if linter.undecided > 0 {
        let count = counted(linter.undecided, "interface");
        let why = format!("for {count} the tree does not show the label, the domain or the policy");
        report.skip(Check::InterfaceAccess, why);
    }
}

fn check_programs(tree: &Tree, report: &mut Report) {
    let mut unknown = 0;
    for service in tree.services() {
        match tree.lacks_program(service) {
            Some(true) => report.add(
                (Severity::Warning, Check::Programs),
                FileError::at(
                    &service.file,
                    service.line,
                    format!("there is no {}", service.program),
                ),
                format!("init cannot start {}", service.name),
                "add the program to PRODUCT_PACKAGES, correct its path, or remove the service",
            ),
            Some(false) => {}
            None => unknown += 1,
        }
    }
    if unknown > 0 {
        let count = counted(unknown, "service");
        report.skip(
            Check::Programs,
            format!("for {count} the program's directory is not in the tree"),
        );
    }
}

impl Linter<'_> {
    /// The fix for a name that is nearly one which is declared, and which nobody serves.
    fn respelling(&self, name: &str) -> Option<String> {
        let declared = self.declared.instances.keys().map(String::as_str);
        let meant = nearest(name, declared.filter(|other| !self.tree.is_served(other)))?;
        Some(format!("write {meant}, which is declared"))
    }

    fn check(&mut self, interface: &Interface) {
        let name = interface.name;
        let is_labelled = has_own_label(self.tree.contexts(), name);
        if !is_labelled && has_own_label(&self.vendor_contexts, name) {
            // It registers with vndservicemanager, which knows no VINTF.
            return;
        }
        let is_declared = self.declared.instances.contains_key(name);
        let respelling = if is_declared { None } else { self.respelling(name) };
        if !is_declared && self.declared.doubt.is_none() && self.tree.dialect.is_aidl() {
            self.undeclared(interface, respelling.clone());
        }
        if is_labelled {
            return self.check_access(interface);
        }
        self.undecided += u64::from(labels::doubt(self.tree).is_some());
        // The check of declared instances has reported the others.
        if !is_declared && labels::doubt(self.tree).is_none() {
            let is_claimed = |other: &str| self.tree.is_served(other);
            let fix = respelling.unwrap_or_else(|| labels::label_fix(self.tree, name, is_claimed));
            self.report.add(
                (interface.severity(), Check::InterfaceLabels),
                interface.fault(format!("{name} has no label of its own")),
                "SELinux lets nobody add or find that name",
                fix,
            );
        }
    }

    /// Only a VINTF-stable binder needs a declaration, and no file shows whether it is one.
    fn undeclared(&mut self, interface: &Interface, respelling: Option<String>) {
        let Some(entry) = cures::manifest_entry(interface.name) else { return };
        self.report.add(
            (Severity::Warning, Check::InterfaceDeclarations),
            interface.fault(format!("no manifest declares {}", interface.name)),
            "if it is a stable HAL it cannot register, and clients take it for absent",
            respelling.unwrap_or(format!("add to the manifest: {entry}")),
        );
    }

    fn check_access(&mut self, interface: &Interface) {
        let policy = self.tree.policy();
        let name = interface.name;
        let is_known = |name: &&str| policy.has_type(name) == Some(true);
        let context = self.tree.contexts().context(name);
        let target = context.and_then(|context| type_of(context)).filter(is_known);
        let domain = self.tree.domain_of(interface.service).filter(is_known);
        let (Some(domain), Some(target)) = (domain, target) else { return self.undecided += 1 };
        match policy.lets(domain, Permission::Add, target) {
            Some(false) => {}
            Some(true) => return,
            None => return self.undecided += 1,
        }
        let fix = cures::allow_rule(domain, Permission::Add, target, policy);
        self.report.add(
            (interface.severity(), Check::InterfaceAccess),
            interface.fault(format!("the domain {domain} may not add {name}, which is {target}")),
            "it cannot register, and its clients wait",
            fix.unwrap_or_else(|why| {
                format!("give the domain that role, or the name another type: {why}")
            }),
        );
    }
}
