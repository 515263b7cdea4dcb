//! From a parcel that was seen in passing to what it means.

use super::stream::Packet;
use crate::aidl::{self, Interfaces, Schema, Value};
use crate::client::bus::{result_in, Fault};
use binder_ipc::dialect::{meta, Dialect, Partition, Token};
use binder_ipc::monitor::Step;
use binder_ipc::{Reader, Release, Status};
use serde::Serialize;
use std::collections::HashMap;
use std::rc::Rc;

/// A peer chooses the interfaces' names.
const MOST_SCHEMAS: usize = 1024;

/// A call, or its end.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Line {
    pub time: String,
    /// `call` or `reply`.
    pub event: &'static str,
    pub id: u64,
    pub pid: i32,
    pub process: String,
    pub server_pid: Option<i32>,
    /// The name that the object was added under.
    pub service: Option<String>,
    pub interface: Option<String>,
    pub code: u32,
    pub method: Option<String>,
    pub oneway: bool,
    pub size: u64,
    pub arguments: Option<Value>,
    /// `ok`, or what went wrong.
    pub status: Option<String>,
    pub result: Option<Value>,
    pub out: Option<Value>,
    pub duration_us: Option<u64>,
    /// Why its values were not decoded.
    pub note: Option<String>,
}

pub fn meta_method(code: u32) -> Option<&'static str> {
    Some(match code {
        meta::PING => "ping",
        meta::INTERFACE => "getInterfaceDescriptor",
        meta::DUMP => "dump",
        meta::SHELL => "shellCommand",
        meta::SYSPROPS => "syspropsChanged",
        meta::EXTENSION => "getExtension",
        meta::DEBUG_PID => "getDebugPid",
        binder_ipc::report::TRANSACTION => "inspect",
        _ => return None,
    })
}

/// The interface that a call names, the form of its token, and where its arguments begin.
pub fn read_token(packet: &Packet) -> Option<(String, Token, Reader<'_>)> {
    [(12, Token::Header), (8, Token::WorkSource), (4, Token::Plain)].into_iter().find_map(
        |(length, token)| {
            let mut reader = Reader::new(&packet.data, &packet.offsets);
            reader.raw(length).ok()?;
            let name = reader.string().ok()?;
            let is_name = name.contains('.')
                && name.len() < 256
                && name.bytes().all(|it| it.is_ascii_graphic());
            is_name.then_some((name, token, reader))
        },
    )
}

/// What the reply to a call is to be read by.
pub struct Signature {
    schema: Rc<Schema>,
    dialect: Dialect,
}

pub struct Decoder<'a> {
    interfaces: Interfaces<'a>,
    schemas: HashMap<String, Option<Rc<Schema>>>,
}

impl<'a> Decoder<'a> {
    pub fn new(interfaces: Interfaces<'a>) -> Decoder<'a> {
        Decoder { interfaces, schemas: HashMap::new() }
    }

    /// A service is not asked for its version, so of several the newest is taken: methods are only ever added.
    fn schema(&mut self, interface: &str) -> Option<Rc<Schema>> {
        if self.schemas.len() == MOST_SCHEMAS {
            self.schemas.clear();
        }
        let choose = || self.interfaces.newest(interface).ok().map(|choice| choice.schema.into());
        self.schemas.entry(interface.into()).or_insert_with(choose).clone()
    }

    /// `served` is the manager's dialect, if it is known.
    pub fn call(
        &mut self,
        packet: &Packet,
        served: Option<Dialect>,
        line: &mut Line,
    ) -> Option<Signature> {
        let (interface, token, reader) = read_token(packet)?;
        let schema = self.schema(&interface);
        line.interface = Some(interface);
        let schema = schema?;
        let method = schema.method_with_code(line.code)?;
        // The manager's own table outranks a file, which may be another release's.
        if *line.method.get_or_insert(method.name.clone()) != method.name {
            return None;
        }
        if let Some(refusal) = method.refusal.as_ref().filter(|_| !method.has_signature()) {
            line.note = Some(refusal.why.clone());
            return None;
        }
        let release: Release = token.usual_release();
        let dialect = served
            .filter(|it| it.token() == token)
            .unwrap_or(Dialect { release, partition: Partition::System });
        match aidl::decode_arguments(&schema, &method, dialect, reader) {
            Ok(arguments) => line.arguments = Some(Value::Record(arguments)),
            Err(error) => line.note = Some(why_not(packet, &error)),
        }
        Some(Signature { schema, dialect })
    }
}

fn why_not(packet: &Packet, error: &anyhow::Error) -> String {
    match packet.is_cut() {
        true => "the parcel is too large to be shown".into(),
        false => format!("it does not fit its interface: {error:#}"),
    }
}

/// `has_exception_word` is whether the reply is known to be an AIDL method's.
pub fn end(
    packet: &Packet,
    signature: Option<&Signature>,
    has_exception_word: bool,
    line: &mut Line,
) {
    let result = result_in(Reader::new(&packet.data, &packet.offsets));
    line.status = Some(match (packet.step, &result) {
        // With no file, only a message shows that a negative word is an exception.
        (Step::Reply, Err(fault @ Fault::Exception(exception, message)))
            if has_exception_word || (-9..0).contains(&exception.0) && !message.is_empty() =>
        {
            fault.to_string()
        }
        (Step::Reply, _) => "ok".into(),
        (Step::Status, _) => format!("status {}", Status(packet.head.code as i32)),
        (Step::Dead, _) => "dead".into(),
        (Step::Frozen, _) => "frozen".into(),
        _ => "failed".into(),
    });
    let (Some(Signature { schema, dialect }), Ok(reader), Step::Reply) =
        (signature, result, packet.step)
    else {
        return;
    };
    let Some(method) = schema.method_with_code(line.code) else { return };
    match aidl::decode_reply(schema, &method, *dialect, reader) {
        Ok(decoded) => {
            line.result = decoded.result;
            line.out = (!decoded.outputs.is_empty()).then_some(Value::Record(decoded.outputs));
        }
        Err(error) => line.note = Some(why_not(packet, &error)),
    }
}
