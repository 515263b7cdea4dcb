//! The SELinux decisions that programs ask for themselves, as `hwservicemanager` and keystore2 do.

use crate::messages::warn;
use android_image::sepolicy::Compiled;
use android_image::{FileError, Image};
use std::cell::OnceCell;

#[derive(Debug)]
pub struct Policy {
    /// None unless the policy is enforced.
    image: Option<Image>,
    compiled: OnceCell<Result<Compiled, FileError>>,
}

impl Policy {
    pub fn new(image: Image, is_enforcing: bool) -> Policy {
        Policy { image: is_enforcing.then_some(image), compiled: OnceCell::new() }
    }

    /// What cannot be decided is denied. A denial is logged in the kernel's words.
    pub fn allows(&self, [source, target]: [&str; 2], class: &str, permission: &str) -> bool {
        let Some(image) = &self.image else { return true };
        let compiled = self.compiled.get_or_init(|| Compiled::of(image).inspect_err(|it| warn(it)));
        let decide = |it: &Compiled| it.decide_in_class([source, target], class, permission);
        let decision = compiled.as_ref().ok().and_then(decide);
        let is_granted = decision.is_some_and(|it| it.is_granted);
        let is_permissive = decision.is_some_and(|it| it.is_permissive);
        if !is_granted && decision.is_none_or(|it| it.is_audited) {
            warn(format_args!(
                "avc:  denied  {{ {permission} }} for scontext={source} tcontext={target} \
                 tclass={class} permissive={}",
                u8::from(is_permissive)
            ));
        }
        is_granted || is_permissive
    }
}
