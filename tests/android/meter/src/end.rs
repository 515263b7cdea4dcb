//! An end of the driver that allocates nothing, so that it adds little to what is measured.

use android_image::contexts::Contexts;
use binder_ipc::dialect::Dialect;
use binder_ipc::{abi, Commands, Device, Event, Handle, Parcel, Received};

pub const SERVICES: usize = 300;

/// The first letter of the names that are made up, and so share the default label.
pub const MADE_UP: char = 'L';

pub fn made_up_names() -> Vec<String> {
    (0..SERVICES).map(|number| format!("{MADE_UP}ab.service.{number:04}")).collect()
}

/// The image's own names, as far as they go. Nearly each has a label of its own.
pub fn real_names(dialect: Dialect) -> Vec<String> {
    let contexts = Contexts::load(&[], "/".as_ref(), dialect);
    let mut names = Vec::from_iter(contexts.entries().map(|(name, _)| name.to_owned()));
    let is_plain =
        |name: &str| name.bytes().all(|it| it.is_ascii_lowercase() || b"._".contains(&it));
    names.retain(|name| is_plain(name) && name != "manager");
    names.sort();
    names.extend(made_up_names());
    names.truncate(SERVICES);
    names
}

pub fn open() -> Device {
    Device::open("/dev/binder".as_ref(), Device::DEFAULT_MAPPING).unwrap()
}

pub struct End<'d> {
    device: &'d Device,
    pub commands: Commands,
}

impl<'d> End<'d> {
    pub fn new(device: &'d Device) -> End<'d> {
        End { device, commands: Commands::new() }
    }

    /// The next call or reply. None if our own call has failed.
    pub fn receive(&mut self) -> Option<Received<'d>> {
        let mut buffer = [0; 256];
        loop {
            for event in self.device.exchange(&mut self.commands, &mut buffer).unwrap() {
                match event {
                    Event::Transaction(it) | Event::Reply(it) => return Some(it),
                    Event::Failed(_) => return None,
                    Event::Acknowledge(code, node) => _ = self.commands.push(code, node),
                    Event::Death(cookie) => {
                        _ = self.commands.push(abi::BC_DEAD_BINDER_DONE, cookie)
                    }
                    Event::Complete => {}
                }
            }
        }
    }

    /// The reply's size, and how many objects it has.
    pub fn call(&mut self, code: u32, parcel: &Parcel) -> Option<(usize, usize)> {
        self.commands.transaction(Handle::CONTEXT_MANAGER, code, abi::TF_ACCEPT_FDS, parcel);
        let reply = self.receive()?;
        let reader = reply.reader();
        let shape = (reader.rest().len(), reader.objects().count());
        self.commands.free(reply);
        Some(shape)
    }
}
