//! From facts to findings.
//!
//! A service reaches its client only if each of eight links holds, and `walk` asks each in turn.
//! A link has a file here, and answers that it holds, is broken, or is unknown for a stated reason.
//! What is no link has a file too: a wrong name, a wrong protocol, a service's own life, who
//! expects it, and how a boot has ended.
//!
//! Each thing that can be wrong is a type that implements `Problem`. It carries its values, says
//! its message, consequence and fix, and stands beside the code that looks for it. Its [`Kind`] is a
//! row of `table`, which gives its cause, link, rank, check and gravity. A problem that is found
//! becomes a [`Finding`] within a [`Scope`], which says how sure we are of the server and whether the
//! name is in use. `severity` weighs those three, and no one stores or changes what it gives.

mod adds;
mod blocked;
pub mod boot;
mod calls;
mod declared;
mod driver;
mod ended;
pub mod expectations;
mod finding;
mod found;
mod labels;
pub mod lifecycle;
mod links;
mod loads;
mod logged;
pub mod naming;
mod pairing;
pub mod protocol;
mod refusals;
mod refused_by_init;
mod runs;
mod severity;
mod starts;
mod table;
mod versions;
mod walk;
mod wrong_line;

pub use ended::{ended, ended_as_an_effect};
pub use finding::{Answer, Culprit, Doubt, Finding, Remedy, Scope};
pub use loads::{void_manifest, Loading};
pub use logged::explain;
pub use pairing::unmet_versions;
pub use severity::{Severity, Use};
pub use table::{Cause, Check, Kind, Link};
pub use versions::absent_required_hals;
pub use walk::{program_alone, registered_name, walk, Walk};
pub use wrong_line::WrongLine;
