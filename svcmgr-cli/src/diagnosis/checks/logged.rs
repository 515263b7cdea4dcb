//! Which problem each kind of log line shows.

use super::adds::BaseDenied;
use super::calls::CutOff;
use super::declared::SuperclassUndeclared;
use super::driver::{DriverMismatch, DriverUnopened, NotContextManager};
use super::ended::{CouldNotRegister, NoImplementation};
use super::finding::Finding;
use super::found::CallDenied;
use super::links::LinkerFailed;
use super::refusals::RefusalLogged;
use super::runs::{CannotExecute, NoTransition, ProgramAbsent};
use super::starts::ServiceDropped;
use crate::diagnosis::facts::{Policy, Registry};
use crate::diagnosis::fixes::sepolicy;
use crate::diagnosis::log::{Incident, Logged};
use android_image::sepolicy::type_of;

/// None for what is no fault by itself.
pub fn explain(incident: &Incident) -> Option<Finding> {
    let Incident { name, actor, target, detail, .. } = incident;
    let finding = match incident.kind {
        Logged::CannotRegister => Finding::new(CouldNotRegister { name, reason: detail }),
        Logged::NoImplementation => Finding::new(NoImplementation { name }),
        Logged::SuperclassUndeclared => {
            Finding::new(SuperclassUndeclared { name, superclass: target })
        }
        Logged::Dropped => Finding::new(ServiceDropped { service: actor }),
        Logged::DriverMismatch => Finding::new(DriverMismatch { kernel: target, programs: detail }),
        Logged::DriverUnopened => Finding::new(DriverUnopened { device: target, reason: detail }),
        Logged::NotContextManager => Finding::new(NotContextManager { reason: detail }),
        Logged::NoProgram => Finding::new(ProgramAbsent { program: actor, service: None }),
        Logged::CannotExecute => Finding::new(CannotExecute { program: actor, reason: detail }),
        Logged::NoTransition => {
            let new_domain = sepolicy::own_domain(actor, &Policy::default()).map(|(_, fix)| fix);
            let program_type = type_of(target).unwrap_or(target);
            Finding::new(NoTransition { program: actor, program_type, service: None, new_domain })
        }
        Logged::CannotLink | Logged::CannotLoad => Finding::new(LinkerFailed(incident)),
        Logged::ManagerCallDenied => {
            let manager = type_of(target)?;
            let registry = Registry::ALL.into_iter().find(|it| it.manager() == manager)?;
            Finding::new(CutOff { domain: type_of(actor)?, permission: detail, registry })
        }
        Logged::PeerCallDenied => Finding::new(CallDenied {
            client: type_of(actor)?,
            server: type_of(target)?,
            permission: detail,
        }),
        Logged::AddDenied if incident.service().is_none() => {
            Finding::new(BaseDenied { domain: type_of(actor)?, target: type_of(target)? })
        }
        Logged::Refused => Finding::new(RefusalLogged { name, reason: detail }),
        // These are facts about a name, which its links weigh together with the others.
        Logged::AddDenied
        | Logged::FindDenied
        | Logged::Unlabelled
        | Logged::Undeclared
        | Logged::MustBeDeclared
        | Logged::NoInterface => return None,
        // These concern every name, and `loads` reads them once.
        Logged::BadPolicy | Logged::BadContexts | Logged::BadManifest | Logged::NoManifest => {
            return None
        }
        // These say how starts and waits have gone.
        Logged::Waited
        | Logged::Retried
        | Logged::GaveUp
        | Logged::Asked
        | Logged::StartedOnDemand
        | Logged::Arrived
        | Logged::Registered
        | Logged::Started => return None,
    };
    let finding = finding.quoting(Some(&incident.first));
    Some(if incident.is_survived { finding.without_fix() } else { finding })
}
