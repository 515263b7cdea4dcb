//! What a log's line means, and what mends it.

use super::finding::{Cause, Finding};
use crate::image::{fixes, Policy, Registry, Type};
use crate::log::{Incident, Kind};
use crate::terminal::words::counted;
use android_image::sepolicy::{type_of, Class};

/// None for what is no fault, or is one only together with more evidence.
pub fn explain(incident: &Incident) -> Option<Finding> {
    let Incident { name, actor, detail, .. } = incident;
    let times = counted(incident.count, "time");
    let crash_fix =
        || Some("read the program's own lines before this one, and its tombstone".to_owned());
    let (cause, text, fix) = match incident.kind {
        Kind::BadPolicy => {
            let fix = "run `svcmgr lint` on the image, which names the file and the line";
            (Cause::PolicyError, "init cannot load the SELinux policy".into(), Some(fix.into()))
        }
        Kind::BadContexts => {
            let fix = "give each name one line with one label; `svcmgr lint` finds the others";
            (
                Cause::ContextsError,
                "a manager cannot load its contexts files".into(),
                Some(fix.into()),
            )
        }
        Kind::BadManifest => {
            return Some(Finding::void_manifest(detail).quoting(Some(&incident.first)))
        }
        Kind::NoManifest => {
            let fix = "run `svcmgr lint` on the image, which names the bad file";
            (
                Cause::VintfError,
                format!("the {detail} manifest is absent or void, with every HAL in it"),
                Some(fix.into()),
            )
        }
        Kind::NoProgram => {
            (Cause::NoProgram, format!("there is no {actor}"), Some(MISSING_PROGRAM_FIX.into()))
        }
        Kind::CannotExecute => {
            let fix = "check the program's mode, its label, and that its linker is there";
            (Cause::NoProgram, format!("init cannot execute {actor}"), Some(fix.into()))
        }
        Kind::NoTransition => {
            let fix = fixes::own_domain(actor, &Policy::default()).map(|(_, fix)| fix);
            (
                Cause::NoTransition,
                no_transition(actor, type_of(&incident.target).unwrap_or_default()),
                fix,
            )
        }
        Kind::CannotLink | Kind::CannotLoad => {
            let program = incident.actors().next().unwrap_or("a program");
            let verb = if incident.kind == Kind::CannotLink {
                "cannot be linked"
            } else {
                "cannot load a library"
            };
            (Cause::CannotLink, format!("{program} {verb}: {detail}"), link_fix(detail))
        }
        Kind::ManagerCallDenied => {
            let domain = type_of(actor)?;
            let manager = type_of(&incident.target)?;
            let registry = Registry::ALL.into_iter().find(|it| it.manager() == manager)?;
            (
                Cause::BinderDenied,
                cut_off(domain, detail, registry),
                fixes::binder_use(domain, registry),
            )
        }
        Kind::PeerCallDenied => {
            let [client, server] = [type_of(actor)?, type_of(&incident.target)?];
            let fix =
                fixes::binder_call(client, server).map(|it| format!("add to the policy: {it}"));
            (
                Cause::CallDenied,
                format!("the domain {client} was refused `{detail}` on {server}"),
                fix,
            )
        }
        Kind::AddDenied if name == "android.hidl.base::IBase" => {
            let [domain, target] =
                [type_of(actor)?, type_of(&incident.target)?].map(Type::existing);
            let fix = fixes::allow_rule(
                &domain,
                (Class::HwServiceManager, "add"),
                &target,
                &Policy::default(),
            );
            (
                Cause::AddDenied,
                format!("the domain {} may not add IBase, as every HIDL server must", domain.name),
                fix.ok(),
            )
        }
        Kind::Refused => {
            (Cause::AddDenied, format!("the daemon refused to add {name}: {detail}"), None)
        }
        Kind::CannotRegister => {
            (Cause::Exited, format!("its server could not register {name}"), crash_fix())
        }
        Kind::AbortMessage => (Cause::Exited, format!("{actor} aborted {times}: {detail}"), None),
        Kind::Crashed => (Cause::Exited, format!("{actor} crashed {times}"), crash_fix()),
        Kind::Exited => (
            Cause::Exited,
            format!("init's {actor} exited with status {detail}, {times}"),
            crash_fix(),
        ),
        Kind::Signalled => (
            Cause::Exited,
            format!("init's {actor} was ended by signal {detail}, {times}"),
            crash_fix(),
        ),
        Kind::KeepsExiting => {
            (Cause::Exited, format!("init's {actor} exited {detail}"), crash_fix())
        }
        _ => return None,
    };
    Some(Finding::new(cause, text).with_fix(fix).quoting(Some(&incident.first)))
}

pub const MISSING_PROGRAM_FIX: &str =
    "add the program to PRODUCT_PACKAGES, correct its path, or remove the service";

pub fn no_transition(program: &str, kind: &str) -> String {
    format!(
        "{program} has the type {kind}, from which the policy gives init no domain to start it in"
    )
}

pub fn cut_off(domain: &str, permission: &str, registry: Registry) -> String {
    format!(
        "the domain {domain} lacks the binder permission `{permission}` on {} itself",
        registry.manager()
    )
}

pub fn missing_library_fix(library: &str) -> String {
    format!("install {library} in the partition of what needs it (PRODUCT_PACKAGES, or proprietary-files.txt)")
}

fn link_fix(detail: &str) -> Option<String> {
    let quoted = |start: &str| Some(detail.split_once(start)?.1.split_once('"')?.0);
    let by_symbol = |symbol| {
        format!("rebuild it against this release's libraries, or ship a library that has {symbol}")
    };
    quoted("library \"")
        .map(missing_library_fix)
        .or(quoted("cannot locate symbol \"").map(by_symbol))
}
