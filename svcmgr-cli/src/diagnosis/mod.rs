//! Why a service is missing: the chain's broken links, and what else is known of the name.

mod causes;
mod formats;
mod inquiry;
mod life;
mod naming;
mod survey;

pub use causes::RootCause;
pub use formats::wrong_format;
pub use inquiry::{diagnose, Diagnosis};
pub use survey::{survey, Survey, Trouble, Troubled};
