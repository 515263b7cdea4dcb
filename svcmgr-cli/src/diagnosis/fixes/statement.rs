//! A statement to add to a policy: as its sources have it, and as the CIL that the build makes of it.

use crate::diagnosis::facts::{Policy, Registry, Type};
use android_image::sepolicy::Access;
use std::fmt;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Statement {
    Allow {
        domain: String,
        target: String,
        access: Access,
    },
    Type(Type),
    /// Init starts a program of the type `DOMAIN_exec` in the domain.
    InitDaemonDomain(String),
    /// The domain may call the manager, and be called back.
    BinderUse(String, Registry),
    BinderCall {
        client: String,
        server: String,
    },
    /// The domain is one of a HAL's servers or clients.
    HalRole {
        domain: String,
        hal: String,
        role: &'static str,
    },
}

impl fmt::Display for Statement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Statement::Allow { domain, target, access: (class, permission) } => {
                write!(f, "allow {domain} {target}:{} {permission};", class.name())
            }
            Statement::Type(kind) => {
                write!(f, "type {}, {};", kind.name, kind.attributes.join(", "))
            }
            Statement::InitDaemonDomain(domain) => write!(f, "init_daemon_domain({domain})"),
            Statement::BinderUse(domain, registry) => {
                write!(f, "{}binder_use({domain})", registry.prefix())
            }
            Statement::BinderCall { client, server } => {
                write!(f, "binder_call({client}, {server})")
            }
            Statement::HalRole { domain, hal, role } => {
                write!(f, "hal_{role}_domain({domain}, {hal})")
            }
        }
    }
}

/// Writes only what the policy has the classes and the attributes for, so that it compiles.
struct Writer<'a> {
    policy: &'a Policy,
    statements: Vec<String>,
}

impl Writer<'_> {
    fn allow(&mut self, source: &str, target: &str, class: &str, permissions: &str) {
        let known = permissions
            .split(' ')
            .filter(|it| self.policy.has_permission(class, it) != Some(false));
        let known = Vec::from_iter(known).join(" ");
        if !known.is_empty() {
            self.statements.push(format!("(allow {source} {target} ({class} ({known})))"));
        }
    }

    fn give(&mut self, kind: &str, attribute: &str) {
        if self.policy.has_attribute(attribute) != Some(false) {
            self.statements.push(format!("(typeattributeset {attribute} ({kind}))"));
        }
    }

    fn write(&mut self, statement: &Statement) {
        match statement {
            Statement::Allow { domain, target, access } => {
                self.allow(domain, target, access.0.name(), access.1)
            }
            Statement::Type(Type { name, attributes }) => {
                let role = if attributes.contains(&"domain") { "r" } else { "object_r" };
                self.statements.push(format!("(type {name}) (roletype {role} {name})"));
                attributes.iter().for_each(|attribute| self.give(name, attribute));
            }
            Statement::InitDaemonDomain(domain) => {
                let program = format!("{domain}_exec");
                self.statements.push(format!("(typetransition init {program} process {domain})"));
                self.allow("init", &program, "file", "getattr open read execute map");
                self.allow("init", domain, "process", "transition siginh rlimitinh");
                self.allow(domain, &program, "file", "entrypoint getattr open read execute map");
            }
            Statement::BinderUse(domain, registry) => {
                self.allow(domain, &registry.manager(), "binder", "call transfer");
                self.allow(&registry.manager(), domain, "binder", "call transfer");
                if *registry == Registry::Vendor
                    && self.policy.has_type("vndbinder_device") != Some(false)
                {
                    self.allow(
                        domain,
                        "vndbinder_device",
                        "chr_file",
                        "getattr open read write ioctl map",
                    );
                }
            }
            Statement::BinderCall { client, server } => {
                self.allow(client, server, "binder", "call transfer");
                self.allow(server, client, "binder", "transfer");
                self.allow(client, server, "fd", "use");
            }
            Statement::HalRole { domain, hal, role } => {
                self.give(domain, &format!("hal{role}domain"));
                self.give(domain, &format!("{hal}_{role}"));
                if *role == "server" {
                    self.give(domain, hal);
                }
            }
        }
    }
}

pub fn as_cil<'a>(statements: impl Iterator<Item = &'a Statement>, policy: &Policy) -> String {
    let mut writer = Writer { policy, statements: Vec::new() };
    statements.for_each(|statement| writer.write(statement));
    writer.statements.join(" ")
}
