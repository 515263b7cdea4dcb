//! The service that answers every method with its arguments.

use super::objects::{after_token, Answer, ObjectNumber, Objects};
use crate::terminal::output::Output;
use binder_ipc::{Message, Status};

const DESCRIPTOR: &str = "svcmgr.IEcho";

pub struct Echo;

impl Objects for Echo {
    const VERB: &'static str = "echoed";

    fn descriptor(&self, _: ObjectNumber) -> &str {
        DESCRIPTOR
    }

    fn is_vintf_stable(&self, _: ObjectNumber) -> bool {
        false
    }

    fn answer(&self, call: &Message, _: &mut Output) -> Result<Answer, Status> {
        let arguments = after_token(call, DESCRIPTOR).map_or(&call.data[..], |it| it.rest());
        Ok(Answer::with(|parcel| parcel.i32(0).raw(arguments)))
    }
}
