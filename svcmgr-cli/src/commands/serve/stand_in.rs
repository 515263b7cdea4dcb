//! The service that has a real interface, prints each call, and answers as it is told or by default.
//!
//! Where a reply must hold an object, that is one more stand-in. There is one for each interface.

use super::objects::{after_token, Answer, ObjectNumber, Objects};
use super::options::Arguments;
use super::replies::MethodName;
use crate::aidl::{self, Argument, Binder, Direction, Encoder, Interfaces, Method, Schema};
use crate::aidl::{Shape, Type, Value};
use crate::client::manager::Manager;
use crate::global_options::GlobalOptions;
use crate::terminal::output::Output;
use android_image::tools::ServiceName;
use anyhow::{bail, ensure, Context, Result};
use binder_ipc::dialect::Stability;
use binder_ipc::{Message, Object, Parcel, Status};
use serde_json::json;

/// Of those that replies may hold. Any further one is null.
const MOST_OBJECTS: usize = 64;

struct Served {
    /// The service's name, or the interface's for an object that has none.
    name: String,
    is_named: bool,
    schema: Schema,
    version: Option<u32>,
    hash: Option<String>,
}

pub struct StandIn<'a> {
    manager: &'a Manager,
    arguments: &'a Arguments,
    objects: Vec<Served>,
}

fn descriptor_of(name: &str, arguments: &Arguments, interfaces: &Interfaces) -> Result<String> {
    let name = ServiceName::new(name);
    ensure!(!name.is_hidl(), "{name} is a HIDL name, and a stand-in has an AIDL interface");
    let in_the_name = || name.hal().map(|_| name.interface());
    let found =
        arguments.interface.clone().or_else(in_the_name).or_else(|| interfaces.only_descriptor());
    found.with_context(|| format!("the name {name} does not show its interface: give --interface"))
}

impl<'a> StandIn<'a> {
    pub fn new(
        manager: &'a Manager,
        arguments: &'a Arguments,
        global: &GlobalOptions,
        out: &Output,
    ) -> Result<StandIn<'a>> {
        let interfaces = arguments.interfaces.open(global)?;
        let mut objects = Vec::new();
        for name in &arguments.names {
            let descriptor = descriptor_of(name, arguments, &interfaces)?;
            let declared = arguments.interfaces.declared_version(name, manager.dialect(), global);
            let version = arguments.interface_version.or(declared);
            let mut choice = interfaces.to_serve(&descriptor, version)?;
            choice.notes.iter().for_each(|note| out.note(note));
            choice.schema.is_vintf_stable |= declared.is_some();
            // A stable interface that has never been frozen is on its way to the first version.
            let version = version.or(choice.version).or(choice.schema.is_vintf_stable.then_some(1));
            let (schema, hash) = (choice.schema, choice.hash);
            objects.push(Served { name: name.clone(), is_named: true, schema, version, hash });
        }
        let mut stand_in = StandIn { manager, arguments, objects };
        stand_in.add_returned_objects(&interfaces);
        stand_in.check_answers()?;
        Ok(stand_in)
    }

    /// An interface that is not known has an object all the same, with no methods.
    fn add_returned_objects(&mut self, interfaces: &Interfaces) {
        let package = |name: &str| name.rsplit_once('.').map(|(package, _)| package.to_owned());
        let mut next = 0;
        while let Some(owner) = self.objects.get(next).filter(|_| next < MOST_OBJECTS) {
            let mut returned = Vec::new();
            for name in owner.schema.returned_interfaces() {
                if self.returned_object(name).is_some() {
                    continue;
                }
                let is_of_its_package = package(name) == package(&owner.schema.descriptor);
                let version = owner.version.filter(|_| is_of_its_package);
                let choice = (name != "IBinder").then(|| interfaces.to_serve(name, version).ok());
                let (mut schema, hash) =
                    choice.flatten().map(|it| (it.schema, it.hash)).unwrap_or_default();
                schema.is_vintf_stable |= owner.schema.is_vintf_stable;
                returned.push(Served { name: name.into(), is_named: false, schema, version, hash });
            }
            self.objects.extend(returned);
            next += 1;
        }
    }

    fn returned_object(&self, interface: &str) -> Option<ObjectNumber> {
        self.objects.iter().position(|it| !it.is_named && it.name == interface).map(ObjectNumber)
    }

    fn method(&self, name: &MethodName) -> Result<(&Served, Method)> {
        let owners = self.objects.iter().filter(|it| name.may_be_of(&it.schema, it.is_named));
        let methods = owners.map(|owner| Ok((owner, owner.schema.method(&name.method)?)));
        let interface = name.interface.as_deref().unwrap_or_default();
        let best = methods.min_by_key(Result::is_err);
        best.with_context(|| format!("it neither serves nor returns the interface {interface}"))?
    }

    /// A mistake in one is found now, and not when a client calls.
    fn check_answers(&self) -> Result<()> {
        for failure in &self.arguments.fail {
            let (_, method) = self.method(&failure.name)?;
            ensure!(!method.is_oneway, "{} is one-way, so it cannot fail", method.name);
        }
        for reply in &self.arguments.reply {
            let (owner, method) = self.method(&reply.name)?;
            let kind = match &reply.argument {
                None if method.result.shape != Shape::Void => &method.result,
                None => bail!("{} returns nothing. The method is: {method}", method.name),
                Some(name) => {
                    let argument = outputs(&method).find(|it| it.name == *name);
                    &argument
                        .with_context(|| format!("{method} has no `out` argument {name}"))?
                        .kind
                }
            };
            // A service that it names may come later.
            let mut encoder = Encoder::of_reply(&owner.schema, &|_, _| Ok(()));
            let written = encoder.write_word(kind, &reply.value);
            written.with_context(|| format!("the reply of {method}"))?;
        }
        Ok(())
    }

    fn write_binder(&self, binder: Binder, parcel: &mut Parcel) -> Result<()> {
        let number = match binder {
            Binder::Service { name, .. } => {
                match self.arguments.names.iter().position(|it| it == name) {
                    Some(own) => Some(ObjectNumber(own)),
                    None => return self.manager.write_service(name, parcel),
                }
            }
            Binder::StandIn { interface } => self.returned_object(interface),
            Binder::Null => None,
        };
        let dialect = self.manager.dialect();
        match number {
            Some(number) if self.is_vintf_stable(number) => {
                dialect.write_stability(parcel.object(number.object()), Stability::Vintf)
            }
            _ => dialect.write_binder(parcel, number.map_or(Object::Null, ObjectNumber::object)),
        };
        Ok(())
    }

    fn reply(
        &self,
        served: &Served,
        method: &Method,
        received: &[(String, Value)],
    ) -> Result<Answer> {
        let is_for_it = |name: &MethodName| name.is(&served.schema, served.is_named, method);
        if let Some(failure) = self.arguments.fail.iter().rfind(|it| is_for_it(&it.name)) {
            return Ok(Answer::with(|parcel| failure.write(parcel)));
        }
        let given = |argument: Option<&String>| {
            let mut replies = self.arguments.reply.iter().filter(|it| is_for_it(&it.name));
            replies.rfind(|it| it.argument.as_ref() == argument).map(|it| it.value.as_str())
        };
        let write_binder = |binder: Binder, parcel: &mut Parcel| self.write_binder(binder, parcel);
        let mut encoder = Encoder::of_reply(&served.schema, &write_binder);
        match (given(None), served.own_result(method)) {
            (Some(word), _) => encoder.write_word(&method.result, word)?,
            (None, Some(value)) => encoder.write_value(&method.result, &value)?,
            _ if method.result.shape == Shape::Void => {}
            _ => encoder.write_default(&method.result, None)?,
        }
        for argument @ Argument { name, kind, .. } in outputs(method) {
            let sent = received.iter().find(|it| it.0 == *name).map(|it| &it.1);
            match (given(Some(name)), sent) {
                (Some(word), _) => encoder.write_word(kind, word)?,
                (None, Some(sent)) if argument.sends_only_length() => {
                    encoder.write_default(&with_length(kind, sent), None)?
                }
                (None, Some(sent)) => encoder.write_value(kind, sent)?,
                (None, None) => encoder.write_default(kind, None)?,
            }
        }
        Ok(Answer { parcel: encoder.parcel, _files: encoder.files })
    }
}

fn outputs(method: &Method) -> impl Iterator<Item = &Argument> {
    method.arguments.iter().filter(|argument| argument.direction != Direction::In)
}

/// An `out` array goes back as long as its caller has made it.
fn with_length(kind: &Type, sent: &Value) -> Type {
    let length = serde_json::to_value(sent).ok().and_then(|it| it["length"].as_u64());
    match (&kind.shape, length) {
        (Shape::Array(element, _), Some(length)) => {
            Shape::Array(element.clone(), Some(length as usize)).into()
        }
        _ => kind.clone(),
    }
}

impl Served {
    /// None for a method that it lacks, as an interface with no versions lacks the two that tell them.
    fn method(&self, code: u32) -> Option<Method> {
        let is_declared = self.schema.methods.iter().any(|it| it.code == Some(code));
        self.schema.method_with_code(code).filter(|_| is_declared || self.version.is_some())
    }

    /// For the methods that the compiler adds.
    fn own_result(&self, method: &Method) -> Option<Value> {
        match method.name.as_str() {
            "getInterfaceVersion" => Some(Value::plain(self.version?)),
            "getInterfaceHash" => Some(Value::plain(self.hash.as_deref().unwrap_or("notfrozen"))),
            _ => None,
        }
    }
}

impl Objects for StandIn<'_> {
    const VERB: &'static str = "answered";

    fn descriptor(&self, object: ObjectNumber) -> &str {
        self.objects.get(object.0).map_or("", |served| &served.schema.descriptor)
    }

    fn is_vintf_stable(&self, object: ObjectNumber) -> bool {
        self.objects.get(object.0).is_some_and(|served| served.schema.is_vintf_stable)
    }

    fn answer(&self, call: &Message, out: &mut Output) -> Result<Answer, Status> {
        let served =
            self.objects.get(ObjectNumber::of_target(call).0).ok_or(Status::DEAD_OBJECT)?;
        let Served { name, schema, .. } = served;
        let code = call.header.code;
        let refuse = |out: &Output, status: Status, why: String| {
            out.note(format!("{name} answers {status} to code {code}: {why}"));
            status
        };
        let interface = &schema.descriptor;
        let reader = after_token(call, interface).ok_or_else(|| {
            refuse(out, Status::BAD_TYPE, format!("the call is not for {interface}"))
        })?;
        let method = served.method(code).filter(Method::has_signature).ok_or_else(|| {
            refuse(
                out,
                Status::UNKNOWN_TRANSACTION,
                format!("no such method of {interface} is known"),
            )
        })?;
        let received = aidl::decode_arguments(schema, &method, self.manager.dialect(), reader)
            .map_err(|error| {
                refuse(out, Status::BAD_VALUE, format!("it does not fit {method}: {error:#}"))
            })?;
        print_call(call, name, &method, &received, out);
        self.reply(served, &method, &received).map_err(|error| {
            refuse(out, Status::UNKNOWN_ERROR, format!("{method} needs a --reply: {error:#}"))
        })
    }
}

fn print_call(
    call: &Message,
    name: &str,
    method: &Method,
    received: &[(String, Value)],
    out: &mut Output,
) {
    // The driver does not say who has sent a one-way call.
    let pid = Some(call.header.sender_pid).filter(|&pid| pid != 0);
    let line = json!({
        "service": name, "method": method.name, "code": call.header.code, "pid": pid,
        "uid": call.header.sender_euid, "arguments": Value::Record(received.into()),
    });
    out.either(&line, |out| {
        let each = received.iter().map(|(name, value)| format!("{name}: {}", value.on_one_line()));
        let caller = pid.map(|pid| format!(" from pid {pid}")).unwrap_or_default();
        out.line(format!("{name} {}({}){caller}", method.name, Vec::from_iter(each).join(", ")))
    });
}
