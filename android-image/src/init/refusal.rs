//! Why init throws a service away while it parses.

use super::script::{Refusal, Service};
use crate::{read_text, Image, Place};
use binder_ipc::Release;

/// The vendor API level of Android 15.
const LAST_WITHOUT_A_USER: u32 = 202_404;

/// What decides, of the image. A partition that it lacks is taken to be of the system's age.
#[derive(Clone, Copy, Debug)]
pub struct Rules {
    pub release: Release,
    /// The SDK level that the vendor's policy was built for.
    vendor_level: u32,
    needs_a_user: bool,
}

impl Rules {
    pub fn of(image: &Image, release: Release) -> Rules {
        let number = |name| image.property(name).and_then(|it| it.parse::<u32>().ok());
        let is_split = image.path("system/etc/selinux/plat_sepolicy.cil").exists();
        let stated = read_text(&image.path("vendor/etc/selinux/plat_sepolicy_vers.txt")).ok();
        let stated = stated.and_then(|it| it.trim().split('.').next()?.parse().ok());
        // Init works the property out, if no file sets it.
        let has_new_board = number("ro.board.first_api_level").is_none_or(|first| {
            number("ro.board.api_level").unwrap_or(first) > LAST_WITHOUT_A_USER
        });
        let first_sdk = number("ro.product.first_api_level").or(number("ro.build.version.sdk"));
        let is_new = match number("ro.vendor.api_level") {
            Some(level) => level > LAST_WITHOUT_A_USER,
            None => has_new_board && first_sdk.is_some_and(|first| first >= 36),
        };
        Rules {
            release,
            vendor_level: stated.filter(|_| is_split).unwrap_or(u32::MAX),
            needs_a_user: release >= Release::V15 && is_new,
        }
    }

    /// What is wrong with the service itself.
    pub fn refusal(self, service: &Service) -> Option<Refusal> {
        let may_be_critical_once = self.release < Release::V11 || self.vendor_level < 30;
        if !is_valid_name(&service.name) {
            Some(Refusal::InvalidName)
        } else if self.needs_a_user && !service.has_user {
            Some(Refusal::NoUser)
        } else if service.is_critical && service.is_oneshot && !may_be_critical_once {
            Some(Refusal::CriticalOneshot)
        } else {
            None
        }
    }

    /// What keeps it from taking the place of an earlier one of its name.
    pub fn conflict(self, service: &Service, earlier: &Service) -> Option<Refusal> {
        let place = Place::at(&earlier.file, earlier.line);
        let keeps_sides_apart = self.release >= Release::V12 && self.vendor_level >= 28;
        if !service.is_override {
            Some(Refusal::NameTaken(place))
        } else if service.apex.is_some() && !earlier.is_updatable {
            Some(Refusal::NotUpdatable(place))
        } else if keeps_sides_apart && service.is_vendors != earlier.is_vendors {
            Some(Refusal::AcrossTreble(place))
        } else {
            None
        }
    }
}

/// It becomes the end of a property's name, and the value of another.
fn is_valid_name(name: &str) -> bool {
    let is_word = |word: &str| {
        !word.is_empty()
            && word.bytes().all(|it| it.is_ascii_alphanumeric() || b"_-@:".contains(&it))
    };
    name.len() <= 92 && name.split('.').all(is_word)
}
