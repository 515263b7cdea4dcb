//! What `serve` needs of either kind of service.

use crate::terminal::output::Output;
use binder_ipc::{Message, Object, Parcel, Reader, Status};
use std::fs::File;

/// Objects are known by multiples of this, as if they were aligned pointers.
const STRIDE: u64 = 8;

/// The first ones are those of the names, in their order.
#[derive(Clone, Copy, Debug)]
pub struct ObjectNumber(pub usize);

impl ObjectNumber {
    pub fn of_target(call: &Message) -> ObjectNumber {
        ObjectNumber((call.header.target / STRIDE).saturating_sub(1) as usize)
    }

    pub fn object(self) -> Object {
        Object::Local((self.0 as u64 + 1) * STRIDE)
    }
}

#[derive(Debug, Default)]
pub struct Answer {
    pub parcel: Parcel,
    /// They must stay open until it has been sent.
    pub _files: Vec<File>,
}

impl Answer {
    pub fn with(write: impl FnOnce(&mut Parcel) -> &mut Parcel) -> Answer {
        let mut answer = Answer::default();
        write(&mut answer.parcel);
        answer
    }
}

pub trait Objects {
    /// As in "echoed 3 calls", for a dump.
    const VERB: &'static str;

    fn descriptor(&self, object: ObjectNumber) -> &str;

    fn is_vintf_stable(&self, object: ObjectNumber) -> bool;

    /// For a method of the interface.
    fn answer(&self, call: &Message, out: &mut Output) -> Result<Answer, Status>;
}

/// What follows the token of any release, if the token names this interface.
pub fn after_token<'a>(call: &'a Message, descriptor: &str) -> Option<Reader<'a>> {
    let skip = |header: usize| {
        let mut reader = call.reader();
        reader.raw(header).ok()?;
        reader.str().ok()?.equals_ascii(descriptor).then_some(reader)
    };
    [12, 8, 4].into_iter().find_map(skip)
}
