//! What each request means: the one handler behind every dialect.

mod callbacks;
mod declared;
mod dispatch;
mod inspect;
mod manifests;
mod overview;
mod services;
mod starter;
mod state;

pub use manifests::Vintf;
pub use starter::Starter;
pub use state::{Call, Manager};
