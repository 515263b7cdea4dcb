//! Copying a parcel, and rewriting the objects in it for the process that receives it.

use super::buffers::Held;
use super::host::Host;
use super::ids::{ProcessId, Strength, ThreadId};
use super::limits;
use super::model::Driver;
use super::state::{Delivery, Kind, PassedFd};
use binder_ipc::abi::{self, BufferObject, FdArrayObject, FlatObject, TransactionData};
use binder_ipc::Handle;
use nix::errno::Errno;
use std::mem::size_of;
use zerocopy::{FromBytes, Immutable, IntoBytes};

#[derive(Debug)]
pub struct Outgoing {
    pub header: TransactionData,
    /// The room that scatter-gather buffers need.
    pub extra: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Route {
    pub from: ThreadId,
    pub to: ProcessId,
    pub accepts_fds: bool,
    pub wants_label: bool,
}

/// A scatter-gather buffer that has been placed in the image.
#[derive(Clone, Copy)]
struct Placed {
    at: usize,
    object: BufferObject,
    /// The kernel cannot use the object at the very start of a parcel as a parent.
    can_be_parent: bool,
}

/// A parcel being copied. `image` is the data, the offsets, scatter-gather buffers, and a label.
struct Translation<'a, H> {
    driver: &'a mut Driver,
    host: &'a mut H,
    route: Route,
    image: Vec<u8>,
    /// Where the image will be in the receiver's memory.
    address: u64,
    held: Vec<Held>,
    descriptors: Vec<PassedFd>,
    /// One entry for each object so far.
    placed: Vec<Option<Placed>>,
    free_extra: std::ops::Range<usize>,
    /// The buffer last patched or added, and the lowest offset in it that may still be patched.
    last_patch: Option<(usize, u64)>,
}

impl Driver {
    /// Takes room in the receiver's buffer and builds what will go there.
    pub(super) fn prepare(
        &mut self,
        kind: Kind,
        route: Route,
        outgoing: &Outgoing,
        host: &mut impl Host,
    ) -> nix::Result<Box<Delivery>> {
        let sent = &outgoing.header;
        let origin = self.process(route.from.process);
        let sender = origin.pid;
        let label = if route.wants_label { origin.label.clone() } else { Vec::new() };
        let label_room = (label.len() as u64).next_multiple_of(8);
        let extra = outgoing.extra.checked_add(label_room).ok_or(Errno::EINVAL)?;
        let buffers = &mut self.process(route.to).buffers;
        let parts = [sent.data_size, sent.offsets_size, extra];
        let (offset, size) = buffers.allocate(parts, kind == Kind::OneWay)?;
        let is_spam = kind == Kind::OneWay && buffers.charge(offset, sender);
        let address = buffers.address + offset;
        let label_offset = size - label_room;
        let mut image = vec![0; size as usize];
        image[label_offset as usize..][..label.len()].copy_from_slice(&label);
        let mut translation = Translation {
            driver: self,
            host,
            route,
            image,
            address,
            held: Vec::new(),
            descriptors: Vec::new(),
            placed: Vec::new(),
            free_extra: 0..0,
            last_patch: None,
        };
        let result = translation.run(outgoing);
        let Translation { image, held, descriptors, .. } = translation;
        if let Some(buffer) = self.process(route.to).buffers.get(offset) {
            buffer.held = held;
            buffer.clear_on_free = sent.flags & abi::TF_CLEAR_BUF != 0;
        }
        result.inspect_err(|_| self.free_buffer(route.to, offset))?;
        self.process(route.to).descriptors_in_flight += descriptors.len();
        let header = TransactionData {
            target: 0,
            cookie: 0,
            sender_pid: 0,
            sender_euid: host.euid().0,
            buffer: address,
            offsets: address + sent.data_size.next_multiple_of(8),
            ..*sent
        };
        let label = route.wants_label.then_some(address + label_offset);
        Ok(Box::new(Delivery { kind, header, offset, image, descriptors, sender, label, is_spam }))
    }
}

impl<H: Host> Translation<'_, H> {
    /// The sizes fit the image, since the receiver had room for them.
    fn run(&mut self, outgoing: &Outgoing) -> nix::Result<()> {
        let sent = &outgoing.header;
        let data_size = sent.data_size as usize;
        let offsets_size = sent.offsets_size as usize;
        let offsets = data_size.next_multiple_of(8);
        self.copy_in(sent.offsets, offsets, offsets_size)?;
        if offsets_size % 8 != 0 || outgoing.extra % 8 != 0 {
            return Err(Errno::EINVAL);
        }
        self.copy_in(sent.buffer, 0, data_size)?;
        let extra = offsets + offsets_size;
        self.free_extra = extra..extra + outgoing.extra as usize;
        let mut end_of_last = 0;
        for entry in (offsets..extra).step_by(8) {
            let at = self.get::<u64>(entry, extra)?;
            if !(end_of_last as u64..=sent.data_size).contains(&at) {
                return Err(Errno::EFAULT);
            }
            if at % 4 != 0 {
                return Err(Errno::EINVAL);
            }
            end_of_last = at as usize + self.object(at as usize, data_size)?;
        }
        Ok(())
    }

    fn copy_in(&mut self, address: u64, at: usize, length: usize) -> nix::Result<()> {
        if length > 0 && self.host.read(address, &mut self.image[at..][..length]) < length {
            return Err(Errno::EFAULT);
        }
        Ok(())
    }

    fn get<T: FromBytes>(&self, at: usize, end: usize) -> nix::Result<T> {
        let bytes = self.image.get(at..end).ok_or(Errno::EINVAL)?;
        T::read_from_prefix(bytes).map(|(value, _)| value).map_err(|_| Errno::EINVAL)
    }

    fn put<T: IntoBytes + Immutable>(&mut self, at: usize, value: T) -> usize {
        self.image[at..][..size_of::<T>()].copy_from_slice(value.as_bytes());
        size_of::<T>()
    }

    /// Rewrites the object at `at`, and returns its size.
    fn object(&mut self, at: usize, end: usize) -> nix::Result<usize> {
        let mut placed = None;
        let size = match self.get(at, end)? {
            abi::BINDER_TYPE_PTR => {
                let buffer = self.buffer(self.get(at, end)?, at > 0)?;
                placed = Some(buffer);
                let address = self.address + buffer.at as u64;
                self.put(at, BufferObject { buffer: address, ..buffer.object })
            }
            abi::BINDER_TYPE_FDA => {
                self.descriptor_array(self.get(at, end)?)?;
                size_of::<FdArrayObject>()
            }
            abi::BINDER_TYPE_FD => {
                let flat: FlatObject = self.get(at, end)?;
                self.descriptor(flat.value as i32, at + 8, false)?;
                self.put(at, FlatObject { value: 0, ..flat })
            }
            _ => {
                let flat = self.binder(self.get(at, end)?)?;
                self.put(at, flat)
            }
        };
        self.placed.push(placed);
        Ok(size)
    }

    fn binder(&mut self, flat: FlatObject) -> nix::Result<FlatObject> {
        let Route { from, to, .. } = self.route;
        let (strength, local, remote) = match flat.kind {
            abi::BINDER_TYPE_BINDER | abi::BINDER_TYPE_HANDLE => {
                (Strength::Strong, abi::BINDER_TYPE_BINDER, abi::BINDER_TYPE_HANDLE)
            }
            abi::BINDER_TYPE_WEAK_BINDER | abi::BINDER_TYPE_WEAK_HANDLE => {
                (Strength::Weak, abi::BINDER_TYPE_WEAK_BINDER, abi::BINDER_TYPE_WEAK_HANDLE)
            }
            _ => return Err(Errno::EINVAL),
        };
        let is_own = flat.kind == local;
        let id = if is_own {
            self.driver.node_for(from.process, &flat)?
        } else {
            let handles = &mut self.driver.process(from.process).handles;
            handles.get(Handle(flat.value as u32), strength).ok_or(Errno::EINVAL)?.node
        };
        let node = self.driver.node(id);
        if is_own && node.object.cookie != flat.cookie {
            return Err(Errno::EINVAL);
        }
        if node.owner == Some(to) {
            node.side(strength).local += 1;
            self.held.push(Held::Local(id, strength));
            let value = node.object.ptr;
            let cookie = node.object.cookie;
            return Ok(FlatObject { kind: local, value, cookie, ..flat });
        }
        let handle = self.driver.add_reference(to, id, strength, is_own.then_some(from))?;
        self.held.push(Held::Remote(handle, strength));
        Ok(FlatObject { kind: remote, value: handle.0.into(), cookie: 0, ..flat })
    }

    fn descriptor(&mut self, fd: i32, at: usize, in_array: bool) -> nix::Result<()> {
        if !self.route.accepts_fds {
            return Err(Errno::EPERM);
        }
        let in_flight = self.driver.process(self.route.to).descriptors_in_flight;
        if in_flight + self.descriptors.len() >= limits::DESCRIPTORS {
            return Err(Errno::ENOMEM);
        }
        let file = self.host.copy_descriptor(fd).ok_or(Errno::EBADF)?;
        self.descriptors.push(PassedFd { file, at, in_array });
        Ok(())
    }

    fn buffer(&mut self, object: BufferObject, can_be_parent: bool) -> nix::Result<Placed> {
        if object.length > self.free_extra.len() as u64 {
            return Err(Errno::EINVAL);
        }
        let at = self.free_extra.start;
        let length = object.length as usize;
        self.free_extra.start += length.next_multiple_of(8);
        self.copy_in(object.buffer, at, length).map_err(|_| Errno::EINVAL)?;
        if object.flags & abi::BINDER_BUFFER_FLAG_HAS_PARENT != 0 {
            let pointer = self.patch_site(object.parent, object.parent_offset, 8)?;
            self.put(pointer, self.address + at as u64);
        }
        self.last_patch = Some((self.placed.len(), 0));
        Ok(Placed { at, object, can_be_parent })
    }

    fn descriptor_array(&mut self, array: FdArrayObject) -> nix::Result<()> {
        let size = array.num_fds.checked_mul(4).ok_or(Errno::EINVAL)?;
        let first = self.patch_site(array.parent, array.parent_offset, size)?;
        if size > 0 && first % 4 != 0 {
            return Err(Errno::EINVAL);
        }
        for at in (first..first + size as usize).step_by(4) {
            self.descriptor(self.get(at, at + 4)?, at, true)?;
        }
        self.last_patch = Some((array.parent as usize, array.parent_offset + size));
        Ok(())
    }

    /// Where `size` bytes at `offset` of an earlier buffer are in the image. Patches must come in
    /// depth-first order, which is what keeps one from overwriting another.
    fn patch_site(&self, parent: u64, offset: u64, size: u64) -> nix::Result<usize> {
        let placed = |index: usize| self.placed.get(index).copied().flatten().ok_or(Errno::EINVAL);
        let parent = usize::try_from(parent).map_err(|_| Errno::EINVAL)?;
        let (mut index, mut lowest) = self.last_patch.ok_or(Errno::EINVAL)?;
        if !placed(index)?.can_be_parent {
            return Err(Errno::EINVAL);
        }
        while index != parent {
            let child = placed(index)?.object;
            if child.flags & abi::BINDER_BUFFER_FLAG_HAS_PARENT == 0 {
                return Err(Errno::EINVAL);
            }
            index = child.parent as usize;
            lowest = child.parent_offset + 8;
        }
        let parent = placed(parent)?;
        match offset.checked_add(size) {
            Some(end) if offset >= lowest && end <= parent.object.length => {
                Ok(parent.at + offset as usize)
            }
            _ => Err(Errno::EINVAL),
        }
    }
}
