//! Link 4: the linker finds its libraries.

use super::finding::{Answer, Culprit, Problem, Scope};
use super::table::Kind;
use crate::diagnosis::facts::ParsedImage;
use crate::diagnosis::fixes::Fix;
use crate::diagnosis::log::{Incident, Logged};
use android_image::init::Service;
use android_image::tools::{AbsentLibrary, Linking, Presence};

fn install(library: &str) -> Fix {
    Fix::Advice(format!(
        "install {library} in the partition of what needs it (PRODUCT_PACKAGES, or proprietary-files.txt)"
    ))
}

/// The program or one of its libraries needs a library that its partition's linker does not see.
struct LibraryAbsent<'a> {
    service: &'a str,
    absent: AbsentLibrary,
}

impl Problem for LibraryAbsent<'_> {
    fn kind(&self) -> Kind {
        Kind::LibraryAbsent
    }

    fn message(&self) -> String {
        let AbsentLibrary { library, needed_by, home, elsewhere } = &self.absent;
        let other = elsewhere.as_ref().map(|it| format!("; the one in {it} is out of its reach"));
        let other = other.unwrap_or_default();
        format!("{needed_by} needs {library}, which is not in {home} or wherever else its linker looks{other}")
    }

    fn consequence(&self) -> Option<String> {
        Some(format!("{} exits as soon as it starts", self.service))
    }

    fn fix(&self) -> Option<Fix> {
        Some(install(&self.absent.library))
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::AbsentLibrary(self.absent.library.clone()))
    }
}

/// The linker has said so, at the program's start or in `dlopen`.
pub struct LinkerFailed<'a>(pub &'a Incident);

impl Problem for LinkerFailed<'_> {
    fn kind(&self) -> Kind {
        Kind::LinkerFailed
    }

    fn message(&self) -> String {
        let Incident { kind, actor, detail, aliases, .. } = self.0;
        if *kind == Logged::CannotLink {
            return format!("{actor} cannot be linked: {detail}");
        }
        let library = if actor.is_empty() { "a library" } else { actor };
        match aliases.first() {
            Some(program) => format!("{program} cannot load {library}: {detail}"),
            None => format!("{library} cannot be loaded: {detail}"),
        }
    }

    fn fix(&self) -> Option<Fix> {
        let rebuild = |symbol| {
            Fix::Advice(format!(
                "rebuild it against this release's libraries, or ship a library that has {symbol}"
            ))
        };
        self.0.absent_library().map(install).or(self.0.absent_symbol().map(rebuild))
    }

    fn culprit(&self) -> Option<Culprit> {
        let library = self.0.absent_library().map(|it| Culprit::AbsentLibrary(it.into()));
        library.or(self.0.absent_symbol().map(|it| Culprit::AbsentSymbol(it.into())))
    }
}

pub fn examine(image: &ParsedImage, service: &Service, scope: &Scope) -> Answer {
    match image.presence(service) {
        Presence::Present => {}
        Presence::Stub => return Answer::Unknown("its program is a stub"),
        Presence::Absent | Presence::Unknown => {
            return Answer::Unknown("its program is not in the image")
        }
    }
    match image.link(&service.program) {
        Linking::Links => Answer::Holds,
        Linking::Unknown(why) => Answer::Unknown(why),
        Linking::Lacks(_) if service.sets_library_path => {
            Answer::Unknown("its rc file changes where the linker looks")
        }
        Linking::Lacks(absent) => scope
            .of_service(service)
            .finding(LibraryAbsent { service: &service.name, absent })
            .into(),
    }
}
