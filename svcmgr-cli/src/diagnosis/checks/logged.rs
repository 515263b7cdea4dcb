//! Which problem each kind of log line shows.

use super::adds::BaseDenied;
use super::calls::CutOff;
use super::finding::Finding;
use super::found::CallDenied;
use super::links::LinkerFailed;
use super::refusals::RefusalLogged;
use super::runs::{CannotExecute, NoTransition, ProgramAbsent};
use super::starts::{CouldNotRegister, Ending, ServerEnded};
use crate::diagnosis::facts::{Policy, Registry};
use crate::diagnosis::fixes::sepolicy;
use crate::diagnosis::log::{Incident, Logged};
use android_image::sepolicy::type_of;

/// None for what is no fault by itself.
pub fn explain(incident: &Incident) -> Option<Finding> {
    let Incident { name, actor, target, detail, .. } = incident;
    let ended = |ending| Finding::new(ServerEnded(ending, incident));
    let finding = match incident.kind {
        Logged::AbortMessage => ended(Ending::Aborted),
        Logged::Crashed => ended(Ending::Crashed),
        Logged::Exited => ended(Ending::Exited),
        Logged::Signalled => ended(Ending::Signalled),
        Logged::KeepsExiting => ended(Ending::KeepsExiting),
        Logged::CannotRegister => Finding::new(CouldNotRegister { name }),
        Logged::NoProgram => Finding::new(ProgramAbsent { program: actor, service: None }),
        Logged::CannotExecute => Finding::new(CannotExecute { program: actor }),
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
        // These say how a boot and its waits have gone.
        Logged::Waited
        | Logged::GaveUp
        | Logged::Asked
        | Logged::StartedOnDemand
        | Logged::Arrived
        | Logged::Started
        | Logged::BootCompleted => return None,
    };
    Some(finding.quoting(Some(&incident.first)))
}
