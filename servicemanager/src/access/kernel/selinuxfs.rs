//! Through the kernel's own files. Android's libselinux does not export the functions that the
//! `selinux` crate needs for this, and a vendor program cannot link it statically.

use super::vectors::{Error, Vectors};
use crate::access::authority::SELINUXFS;
use crate::runtime::platform::read_proc;
use binder_ipc::Pid;
use std::fs::File;
use std::io::{Read, Write};

pub fn own_label() -> Result<Vec<u8>, Error> {
    label_of(Pid(std::process::id() as i32))
}

pub fn label_of(pid: Pid) -> Result<Vec<u8>, Error> {
    Ok(read_proc(pid, "attr/current")?)
}

pub fn compute_access(source: &str, target: &str, class: u16, bit: u32) -> Result<Vectors, Error> {
    let mut file = File::options().read(true).write(true).open(format!("{SELINUXFS}/access"))?;
    file.write_all(format!("{source} {target} {class} {bit:x}").as_bytes())?;
    let mut answer = [0; 128];
    let length = file.read(&mut answer)?;
    let fields = Vec::from_iter(std::str::from_utf8(&answer[..length])?.split(' '));
    let [allowed, _decided, if_allowed, if_denied, _sequence, flags] = fields[..] else {
        return Err("the answer does not have six fields".into());
    };
    let hex = |field| u32::from_str_radix(field, 16);
    Ok(Vectors {
        allowed: hex(allowed)?,
        audit_if_allowed: hex(if_allowed)?,
        audit_if_denied: hex(if_denied)?,
        flags: hex(flags)?,
    })
}
