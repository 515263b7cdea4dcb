//! The twin of `policy.rs` in a build without libselinux: a policy that cannot be made.

use super::{AccessError, Caller, ContextsSource, Denied};
use android_image::contexts::Contexts;
use binder_ipc::report::Permission;
use binder_ipc::{Pid, Uid};
use std::rc::Rc;

#[derive(Debug)]
pub enum Policy {}

impl Policy {
    pub fn new(source: ContextsSource) -> Result<Policy, AccessError> {
        let mut why = String::from(
            "the kernel's policy has the service_manager class, but this program was built \
             without `--features selinux`",
        );
        if let Err(error) = source.load() {
            why += &format!(" (and {error})");
        }
        Err(AccessError::Selinux(why))
    }

    pub fn try_a_decision(&mut self) -> Result<(), String> {
        match *self {}
    }

    pub fn may_read_proc(&self, _: &str) -> bool {
        match *self {}
    }

    pub fn is_enforcing(&mut self) -> bool {
        match *self {}
    }

    pub fn label_of(&mut self, _: Pid) -> Option<Rc<str>> {
        match *self {}
    }

    pub fn intern(&mut self, _: &[u8]) -> Option<Rc<str>> {
        match *self {}
    }

    pub fn own_label(&self) -> Rc<str> {
        match *self {}
    }

    pub fn check(&mut self, _: Uid, _: &Caller, _: Permission, _: &str) -> Result<(), Denied> {
        match *self {}
    }

    pub fn contexts(&mut self) -> &Contexts {
        match *self {}
    }
}
