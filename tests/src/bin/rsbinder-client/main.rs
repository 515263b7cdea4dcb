//! Programs written on the `rsbinder` crate: a lazy service (`serve NAME`), its client (`call NAME`),
//! and a service that takes every AIDL type (`echo NAME`).

mod echo;

use rsbinder::lazy_service::LazyServiceRegistrar;
use rsbinder::{hub, BinderResult, Interface, ProcessState, Strong};

#[rsbinder::interface(descriptor = "test.IAdder")]
pub trait IAdder {
    fn add(&self, a: i32, b: i32) -> BinderResult<i32>;
}

struct Adder;

impl Interface for Adder {}

impl IAdder for Adder {
    fn add(&self, a: i32, b: i32) -> BinderResult<i32> {
        Ok(a + b)
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, role, name] = &Vec::from_iter(std::env::args())[..] else {
        return Err("usage: rsbinder-client serve|call|echo NAME".into());
    };
    ProcessState::init_default()?;
    ProcessState::start_thread_pool();
    if role == "echo" {
        hub::add_service(name, echo::binder())?;
        println!("serving");
        return Ok(ProcessState::join_thread_pool()?);
    }
    if role == "serve" {
        let service = BnAdder::new_binder(Adder).as_binder();
        LazyServiceRegistrar::instance().register_service(name, service)?;
        return Ok(ProcessState::join_thread_pool()?);
    }
    let adder: Strong<dyn IAdder> = hub::wait_for_interface(name)?;
    println!("2 + 3 = {}", adder.add(2, 3)?);
    Ok(())
}
