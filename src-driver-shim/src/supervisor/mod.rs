//! Connects trapped system calls to the model of the driver.

mod call;
mod caller;
mod control;
mod descriptor;
mod ioctls;
mod lifetime;
mod open;
mod parked;
mod paths;
mod prefetch;
mod serve;
mod state;
mod terminals;

pub use state::Supervisor;
