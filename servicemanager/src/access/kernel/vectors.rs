//! What both routes to the kernel give.

pub type Error = Box<dyn std::error::Error>;

/// The kernel's answer for two labels and a class: a bit for each permission.
#[derive(Clone, Copy, Debug)]
pub struct Vectors {
    pub allowed: u32,
    pub audit_if_allowed: u32,
    pub audit_if_denied: u32,
    pub flags: u32,
}
