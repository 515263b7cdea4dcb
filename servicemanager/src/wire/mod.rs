//! Between parcels and messages.

mod decode;
mod encode;
mod guess;
mod messages;
mod served;

pub use decode::Decoder;
pub use encode::{encode, on_clients, on_registration, shell_result, Outbox, CALLBACK_CODE};
pub use guess::{decode_in_every_dialect, first_name, guess_protocol};
pub use messages::{Add, Binder, Failure, Found, Inspect, Meta, Reply, Request};
pub use served::Served;
