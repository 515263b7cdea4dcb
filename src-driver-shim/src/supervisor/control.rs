//! The ioctls that are made on no open of a device: binderfs's, and the shim's own.

use super::call::Call;
use super::state::Supervisor;
use crate::devices::{Entry, BINDERFS};
use crate::labels::Label;
use crate::namespace::NULL_DEVICE;
use crate::sys::{self, Answer, FileId};
use nix::errno::Errno;
use std::ffi::OsStr;
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use zerocopy::IntoBytes;

/// Its argument is a name, then the major and minor numbers that it gives back.
const BINDER_CTL_ADD: u32 = 0xc108_6201;
const NAME_ROOM: usize = 256;
const MOST_DEVICES: usize = 1024;

fn read_all(call: &Call, address: u64, into: &mut [u8]) -> nix::Result<()> {
    match call.read(address, into) {
        Ok(length) if length == into.len() => Ok(()),
        _ => Err(Errno::EFAULT),
    }
}

impl Supervisor {
    pub(super) fn control(&mut self, call: &Call) -> Answer {
        let [fd, request, address, ..] = call.trap.args;
        match (fd as RawFd, request as u32) {
            (-1, sys::LABEL_NUMBER) => Answer::Return(self.number_label(call, address)),
            (fd, _) if !self.is_control(call, fd) => Answer::Continue,
            (_, BINDER_CTL_ADD) => Answer::Return(self.add_device(call, address)),
            _ => Answer::Return(Err(Errno::EINVAL)),
        }
    }

    fn is_control(&mut self, call: &Call, fd: RawFd) -> bool {
        let Ok((_, file)) = self.programs.descriptor(call, fd) else { return false };
        match &self.namespace {
            Some(namespace) => namespace.identify(&file) == Some(Entry::Control),
            None => FileId::of(&file) == FileId::of(&self.spares.control),
        }
    }

    fn add_device(&mut self, call: &Call, address: u64) -> nix::Result<()> {
        let mut argument = [0; NAME_ROOM + size_of_val(&NULL_DEVICE)];
        read_all(call, address, &mut argument)?;
        let name = argument[..NAME_ROOM - 1].split(|&byte| byte == 0).next().unwrap_or_default();
        if matches!(name, b"" | b"." | b"..") || name.contains(&b'/') {
            return Err(Errno::EACCES);
        }
        let path = Path::new(BINDERFS).join(OsStr::from_bytes(name));
        let is_taken = match self.namespace {
            Some(_) => path.symlink_metadata().is_ok(),
            None => self.devices.get(&path).is_some(),
        };
        if is_taken {
            return Err(Errno::EEXIST);
        }
        if self.devices.names().len() >= MOST_DEVICES {
            return Err(Errno::ENOSPC);
        }
        call.write(&[(address + NAME_ROOM as u64, NULL_DEVICE.as_bytes())])?;
        if let Some(namespace) = &mut self.namespace {
            let placed = namespace.place(&path, self.devices.next_device());
            placed.map_err(|error| Errno::from_raw(error.raw_os_error().unwrap_or(libc::EIO)))?;
        }
        self.devices.add_device(path);
        Ok(())
    }

    fn number_label(&mut self, call: &Call, address: u64) -> nix::Result<()> {
        let mut argument = [0u64; 3];
        read_all(call, address, argument.as_mut_bytes())?;
        let [text_address, length, _] = argument;
        if length > Label::LONGEST as u64 {
            return Err(Errno::EINVAL);
        }
        let mut text = vec![0; length as usize];
        read_all(call, text_address, &mut text)?;
        let label = String::from_utf8_lossy(&text).parse().map_err(|_| Errno::EINVAL)?;
        argument[2] = self.labels.number(label)?;
        call.write(&[(address, argument.as_bytes())])
    }
}
