//! Link 4: the linker finds its libraries.

use super::finding::{Answer, Culprit, Problem, Scope};
use super::table::Kind;
use crate::diagnosis::facts::ParsedImage;
use crate::diagnosis::fixes::Fix;
use crate::diagnosis::log::{Incident, Logged};
use android_image::init::Service;
use android_image::tools::{AbsentLibrary, LinkFault, Linking, Presence, Width};

fn install(library: &str) -> Fix {
    Fix::Advice(format!(
        "install {library} in the partition of what needs it (PRODUCT_PACKAGES, or proprietary-files.txt)"
    ))
}

fn rebuild(symbol: &str) -> Fix {
    Fix::Advice(format!(
        "rebuild it against this release's libraries, or ship a library that has {symbol}"
    ))
}

/// The linker would refuse the program.
struct CannotLink<'a> {
    service: &'a str,
    fault: LinkFault,
}

impl Problem for CannotLink<'_> {
    fn kind(&self) -> Kind {
        match self.fault {
            LinkFault::AbsentLibrary(_) => Kind::LibraryAbsent,
            LinkFault::OtherWidth { .. } => Kind::LibraryOfOtherWidth,
            LinkFault::AbsentSymbol { .. } => Kind::SymbolAbsent,
        }
    }

    fn message(&self) -> String {
        match &self.fault {
            LinkFault::AbsentLibrary(AbsentLibrary { library, needed_by, home, elsewhere }) => {
                let other =
                    elsewhere.as_ref().map(|it| format!("; the one in {it} is out of its reach"));
                let other = other.unwrap_or_default();
                format!("{needed_by} needs {library}, which is not in {home} or wherever else its linker looks{other}")
            }
            LinkFault::OtherWidth { file, needed_by, width } => {
                let (own, other) = if *width == Width::Bits64 { (64, 32) } else { (32, 64) };
                format!("{needed_by} is for {own} bits, and its linker finds {file}, which is for {other}")
            }
            LinkFault::AbsentSymbol { symbol, needed_by } => {
                format!("{needed_by} needs the symbol {symbol}, which none of the libraries that it sees has")
            }
        }
    }

    fn consequence(&self) -> Option<String> {
        Some(format!("{} exits as soon as it starts", self.service))
    }

    fn fix(&self) -> Option<Fix> {
        Some(match &self.fault {
            LinkFault::AbsentLibrary(absent) => install(&absent.library),
            LinkFault::OtherWidth { width, .. } => Fix::Advice(format!(
                "replace it with the one from its source's {} directory",
                width.lib()
            )),
            LinkFault::AbsentSymbol { symbol, .. } => rebuild(symbol),
        })
    }

    fn culprit(&self) -> Option<Culprit> {
        match &self.fault {
            LinkFault::AbsentLibrary(absent) => {
                Some(Culprit::AbsentLibrary(absent.library.clone()))
            }
            LinkFault::OtherWidth { .. } => None,
            LinkFault::AbsentSymbol { symbol, .. } => Some(Culprit::AbsentSymbol(symbol.clone())),
        }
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
        Presence::Stub => return Answer::unread("its program is a stub"),
        Presence::Absent => return Answer::hidden("its program is not in the image"),
        Presence::Unknown => return Answer::unread("the image lacks its program's directory"),
    }
    match image.link(&service.program) {
        Linking::Links => Answer::Holds,
        Linking::Unread(why) => Answer::unread(why),
        Linking::Unknown(why) => Answer::unknowable(why),
        Linking::Fails(_) if service.sets_library_path => {
            Answer::unknowable("its rc file changes where the linker looks")
        }
        Linking::Fails(fault) => {
            scope.of_service(service).finding(CannotLink { service: &service.name, fault }).into()
        }
    }
}
