//! The first half of link 2: init keeps the service when it parses the rc file.

use super::finding::{Finding, Problem, Scope};
use super::table::Kind;
use crate::diagnosis::fixes::Fix;
use android_image::init::{Refusal, Service};

struct RefusedByInit<'a> {
    service: &'a str,
    refusal: &'a Refusal,
}

impl Problem for RefusedByInit<'_> {
    fn kind(&self) -> Kind {
        Kind::RefusedByInit
    }

    fn message(&self) -> String {
        let why = match self.refusal {
            Refusal::Quoted(line) => format!("a quotation that line {line} leaves open hides it"),
            Refusal::Misread => {
                "the file has a byte-order mark, a NUL byte or line ends that init misreads".into()
            }
            Refusal::Linked => "its file is a symbolic link".into(),
            Refusal::InvalidName => "a property cannot have that name".into(),
            Refusal::NoUser => {
                "it has no `user` line, which a vendor API level above 202404 requires".into()
            }
            Refusal::CriticalOneshot => "it is both `critical` and `oneshot`".into(),
            Refusal::NameTaken(earlier) => format!("{earlier} has taken that name"),
            Refusal::NotUpdatable(earlier) => format!(
                "it is in an APEX, and the one that it overrides at {earlier} is not `updatable`"
            ),
            Refusal::AcrossTreble(earlier) => format!(
                "the one that it overrides at {earlier} is on the other side of system and vendor"
            ),
        };
        format!("init throws the service {} away, as {why}", self.service)
    }

    fn consequence(&self) -> Option<String> {
        Some("its program is never started".into())
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice(match self.refusal {
            Refusal::Quoted(_) => "close that quotation on its own line",
            Refusal::Misread => "save the file as UTF-8 with no mark, and with Unix line ends",
            Refusal::Linked => "install the file itself",
            Refusal::InvalidName => {
                "name it with at most 92 letters, digits, single dots and `_-@:`"
            }
            Refusal::NoUser => "add `user system`, or `user root` if it must run as root",
            Refusal::CriticalOneshot => "remove one of the two lines",
            Refusal::NameTaken(_) | Refusal::AcrossTreble(_) => {
                "give the service a name of its own"
            }
            Refusal::NotUpdatable(_) => "add `updatable` to the earlier service",
        }))
    }
}

pub fn examine(service: &Service, scope: &Scope) -> Option<Finding> {
    let refusal = service.refusal.as_ref()?;
    Some(scope.of_service(service).finding(RefusedByInit { service: &service.name, refusal }))
}
