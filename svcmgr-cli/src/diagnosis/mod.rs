//! Why a service is missing. A [`Scene`] gathers what is known of the whole system, a `Case` what
//! is known of one name, and each of the other modules draws one kind of conclusion from that.

mod access;
mod case;
mod declaration;
mod finding;
mod formats;
mod inquiry;
mod life;
mod logs;
mod naming;
mod scene;
mod survey;

pub use finding::Finding;
pub use formats::wrong_format;
pub use inquiry::{diagnose, Diagnosis};
pub use scene::{overview_from_files, Scene, Sources};
pub use survey::{survey, Survey, Trouble};
