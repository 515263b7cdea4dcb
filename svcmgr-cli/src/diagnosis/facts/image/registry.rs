//! The three service managers of a device. Their files, types and macros differ by a prefix.

use android_image::sepolicy::{Access, Class};
use android_image::tools::ServiceName;
use binder_ipc::dialect::Partition;
use binder_ipc::report::Permission;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Registry {
    System,
    Vendor,
    Hidl,
}

impl From<Partition> for Registry {
    fn from(partition: Partition) -> Registry {
        match partition {
            Partition::Vendor => Registry::Vendor,
            Partition::System | Partition::Recovery => Registry::System,
        }
    }
}

impl Registry {
    pub const ALL: [Registry; 3] = [Registry::System, Registry::Vendor, Registry::Hidl];

    pub fn prefix(self) -> &'static str {
        match self {
            Registry::System => "",
            Registry::Vendor => "vnd",
            Registry::Hidl => "hw",
        }
    }

    /// The name of its program, and of its domain.
    pub fn manager(self) -> String {
        format!("{}servicemanager", self.prefix())
    }

    pub fn access(self, what: Permission) -> Access {
        match self {
            Registry::Hidl => (Class::HwServiceManager, what.name()),
            _ => (Class::ServiceManager, what.name()),
        }
    }

    /// The attribute that each of its services' types has.
    pub fn attribute(self) -> &'static str {
        match self {
            Registry::System => "service_manager_type",
            Registry::Vendor => "vndservice_manager_type",
            Registry::Hidl => "hwservice_manager_type",
        }
    }

    /// What stands for a service in its contexts files.
    pub fn key(self, name: ServiceName) -> String {
        match self == Registry::Hidl && name.is_hidl() {
            true => name.interface(),
            false => name.as_str().into(),
        }
    }
}
