//! Classes and permissions, as the loaded policy numbers them.

use super::vectors::Error;
use crate::access::authority::SELINUXFS;

/// The numbers that the loaded policy gives a class and some of its permissions.
#[derive(Clone, Copy, Debug)]
pub struct Class<const PERMISSIONS: usize> {
    pub number: u16,
    pub bits: [u32; PERMISSIONS],
}

impl<const PERMISSIONS: usize> Class<PERMISSIONS> {
    /// Read from selinuxfs, because libselinux's copy would go stale at a reload.
    pub fn named(class: &str, permissions: [&str; PERMISSIONS]) -> Result<Self, Error> {
        let number = |file: &str| -> Result<u16, Error> {
            let path = format!("{SELINUXFS}/class/{class}/{file}");
            let text = std::fs::read_to_string(&path).map_err(|e| format!("{path}: {e}"))?;
            Ok(text.trim_matches(['\0', '\n']).parse()?)
        };
        let mut bits = [0; PERMISSIONS];
        for (bit, permission) in bits.iter_mut().zip(permissions) {
            let index = number(&format!("perms/{permission}"))?;
            let mask = index.checked_sub(1).and_then(|shift| 1u32.checked_shl(shift.into()));
            *bit = mask.ok_or("impossible permission number")?;
        }
        Ok(Class { number: number("index")?, bits })
    }
}
