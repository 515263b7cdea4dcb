//! Why a service is missing: the chain's broken links, and what else is known of the name.

mod all_services;
mod lifecycle;
mod naming;
mod one_service;
mod root_causes;
mod wrong_protocol;

pub use all_services::{survey, Survey, Trouble, Troubled};
pub use one_service::{diagnose, Diagnosis};
pub use root_causes::RootCause;
pub use wrong_protocol::wrong_protocol;
