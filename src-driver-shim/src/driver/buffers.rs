//! Space in a process's receive buffer: best fit, with half at most for one-way calls.

use super::ids::{NodeId, Strength};
use binder_ipc::{Handle, Pid};
use nix::errno::Errno;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use std::os::fd::RawFd;

/// A sender with more one-way calls than this in a crowded buffer is suspected of a flood.
const SUSPECT_CALLS: u64 = 50;

/// A reference that lasts as long as the buffer that carries it.
#[derive(Clone, Copy, Debug)]
pub enum Held {
    Local(NodeId, Strength),
    Remote(Handle, Strength),
}

#[derive(Debug, Default)]
pub struct Buffer {
    pub size: u64,
    pub is_one_way: bool,
    /// Who is charged for it, if it is a one-way call.
    sender: Option<Pid>,
    pub is_delivered: bool,
    pub clear_on_free: bool,
    pub target: Option<NodeId>,
    pub held: Vec<Held>,
    pub array_fds: Vec<RawFd>,
}

/// The one-way calls of one sender.
#[derive(Debug, Default)]
struct Share {
    calls: u64,
    bytes: u64,
}

#[derive(Debug, Default)]
pub struct Buffers {
    pub address: u64,
    is_mapped: bool,
    size: u64,
    one_way_room: u64,
    shares: FxHashMap<Pid, Share>,
    has_reported_spam: bool,
    used: FxHashMap<u64, Buffer>,
    /// The same gaps twice: offset to size, and ordered by size.
    gaps: BTreeMap<u64, u64>,
    gaps_by_size: BTreeSet<(u64, u64)>,
}

impl Buffers {
    pub fn map(&mut self, address: u64, size: u64) {
        self.address = address;
        self.is_mapped = true;
        self.size = size;
        self.one_way_room = size / 2;
        self.add_gap(0, size);
    }

    pub fn unmap(&mut self) {
        self.is_mapped = false;
    }

    /// Takes room for the parts, each rounded up to 8 bytes, and returns its offset and size.
    pub fn allocate(&mut self, parts: [u64; 3], is_one_way: bool) -> nix::Result<(u64, u64)> {
        if !self.is_mapped {
            return Err(Errno::ESRCH);
        }
        let add = |sum: u64, part: &u64| sum.checked_add(part.checked_next_multiple_of(8)?);
        // An empty buffer needs an address of its own too.
        let size = parts.iter().try_fold(0, add).ok_or(Errno::EINVAL)?.max(8);
        if is_one_way && size > self.one_way_room {
            return Err(Errno::ENOSPC);
        }
        let &(room, offset) = self.gaps_by_size.range((size, 0)..).next().ok_or(Errno::ENOSPC)?;
        self.remove_gap(offset, room);
        self.add_gap(offset + size, room - size);
        self.one_way_room -= if is_one_way { size } else { 0 };
        self.used.insert(offset, Buffer { size, is_one_way, ..Buffer::default() });
        Ok((offset, size))
    }

    /// Charges a new one-way buffer to its sender. True once in each flood, for whoever caused it.
    pub fn charge(&mut self, offset: u64, sender: Pid) -> bool {
        let Some(buffer) = self.used.get_mut(&offset) else { return false };
        buffer.sender = Some(sender);
        let share = self.shares.entry(sender).or_default();
        share.calls += 1;
        share.bytes += buffer.size;
        if self.one_way_room >= self.size / 10 {
            self.has_reported_spam = false;
            return false;
        }
        let is_greedy = share.calls > SUSPECT_CALLS || share.bytes > self.size / 4;
        is_greedy && !std::mem::replace(&mut self.has_reported_spam, true)
    }

    fn refund(&mut self, sender: Pid, bytes: u64) {
        let Some(share) = self.shares.get_mut(&sender) else { return };
        share.calls -= 1;
        share.bytes -= bytes;
        if share.calls == 0 {
            self.shares.remove(&sender);
        }
    }

    pub fn get(&mut self, offset: u64) -> Option<&mut Buffer> {
        self.used.get_mut(&offset)
    }

    pub fn free(&mut self, offset: u64) -> Option<Buffer> {
        let buffer = self.used.remove(&offset)?;
        self.one_way_room += if buffer.is_one_way { buffer.size } else { 0 };
        if let Some(sender) = buffer.sender {
            self.refund(sender, buffer.size);
        }
        let mut start = offset;
        let mut end = offset + buffer.size;
        if let Some(&size) = self.gaps.get(&end) {
            self.remove_gap(end, size);
            end += size;
        }
        if let Some((&before, &size)) = self.gaps.range(..start).next_back() {
            if before + size == start {
                self.remove_gap(before, size);
                start = before;
            }
        }
        self.add_gap(start, end - start);
        Some(buffer)
    }

    fn add_gap(&mut self, offset: u64, size: u64) {
        if size > 0 {
            self.gaps.insert(offset, size);
            self.gaps_by_size.insert((size, offset));
        }
    }

    fn remove_gap(&mut self, offset: u64, size: u64) {
        self.gaps.remove(&offset);
        self.gaps_by_size.remove(&(size, offset));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn buffers_never_overlap_and_all_space_comes_back(
            steps in prop::collection::vec((0..900u64, any::<bool>(), any::<bool>()), 0..80)
        ) {
            let mut buffers = Buffers::default();
            buffers.map(0, 4096);
            let mut taken: Vec<(u64, u64)> = Vec::new();
            for (size, is_one_way, is_free) in steps {
                if is_free && !taken.is_empty() {
                    let (offset, _) = taken.swap_remove(size as usize % taken.len());
                    prop_assert!(buffers.free(offset).is_some());
                } else if let Ok((offset, size)) = buffers.allocate([size, 0, 0], is_one_way) {
                    prop_assert!(offset + size <= 4096);
                    prop_assert!(taken.iter().all(|&(o, s)| o + s <= offset || offset + size <= o));
                    taken.push((offset, size));
                }
            }
            taken.iter().for_each(|&(offset, _)| drop(buffers.free(offset)));
            prop_assert_eq!(buffers.one_way_room, 2048);
            prop_assert_eq!(buffers.allocate([4096, 0, 0], false), Ok((0, 4096)));
        }
    }
}
