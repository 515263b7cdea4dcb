//! Through the `selinux` crate.

use super::vectors::{Error, Vectors};
use binder_ipc::Pid;
use selinux::{SecurityClass, SecurityContext};
use std::ffi::CString;

pub fn own_label() -> Result<Vec<u8>, Error> {
    Ok(SecurityContext::current(true)?.as_bytes().into())
}

pub fn label_of(pid: Pid) -> Result<Vec<u8>, Error> {
    Ok(SecurityContext::of_process(pid.0, true)?.as_bytes().into())
}

pub fn compute_access(source: &str, target: &str, class: u16, bit: u32) -> Result<Vectors, Error> {
    let source = CString::new(source)?;
    let target = CString::new(target)?;
    let [source, target] = [&source, &target].map(|it| SecurityContext::from_c_str(it, true));
    let answer = source.query_access_decision(&target, SecurityClass::new(class)?, bit)?;
    Ok(Vectors {
        allowed: answer.allowed,
        audit_if_allowed: answer.auditallow,
        audit_if_denied: answer.auditdeny,
        flags: answer.flags,
    })
}
