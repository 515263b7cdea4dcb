//! The answers that the user gives: `--reply` and `--fail`.

use crate::aidl::{Method, Schema};
use binder_ipc::{Exception, Parcel};
use std::str::FromStr;

/// As in `open`, or `ISession.close`.
#[derive(Clone, Debug)]
pub struct MethodName {
    pub interface: Option<String>,
    pub method: String,
}

impl MethodName {
    fn new(text: &str) -> MethodName {
        let (interface, method) =
            text.rsplit_once('.').map_or((None, text), |it| (Some(it.0), it.1));
        MethodName { interface: interface.map(String::from), method: method.into() }
    }

    /// With no interface, it is a method of a service that has a name.
    pub fn may_be_of(&self, schema: &Schema, is_named: bool) -> bool {
        let is_meant =
            |name: &String| format!(".{}", schema.descriptor).ends_with(&format!(".{name}"));
        self.interface.as_ref().map_or(is_named, is_meant)
    }

    pub fn is(&self, schema: &Schema, is_named: bool, method: &Method) -> bool {
        self.method == method.name && self.may_be_of(schema, is_named)
    }
}

#[derive(Clone, Debug)]
pub struct Reply {
    pub name: MethodName,
    /// None for the result.
    pub argument: Option<String>,
    pub value: String,
}

impl FromStr for Reply {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Reply, Self::Err> {
        let (key, value) = text.split_once('=').ok_or("a reply is written METHOD=VALUE")?;
        let (name, argument) = key.split_once(':').map_or((key, None), |it| (it.0, Some(it.1)));
        let argument = argument.map(String::from);
        Ok(Reply { name: MethodName::new(name), argument, value: value.into() })
    }
}

#[derive(Clone, Debug)]
pub struct Failure {
    pub name: MethodName,
    exception: Exception,
    /// The service's own error number.
    number: Option<i32>,
    message: String,
}

impl FromStr for Failure {
    type Err = String;

    fn from_str(text: &str) -> Result<Failure, String> {
        let (name, rest) = text.split_once('=').ok_or("a failure is written METHOD=ERROR")?;
        let (error, message) = rest.split_once(':').unwrap_or((rest, ""));
        // The two after these carry more than a message.
        let known = (Exception::UNSUPPORTED_OPERATION.0..0).rev().map(Exception);
        let number = error.parse().ok();
        let named = known.clone().find(|it| it.name() == Some(error));
        let exception = named.or(number.map(|_| Exception::SERVICE_SPECIFIC)).ok_or_else(|| {
            let names = Vec::from_iter(known.filter_map(Exception::name)).join(", ");
            format!("ERROR is a number, or one of {names}")
        })?;
        Ok(Failure { name: MethodName::new(name), exception, number, message: message.into() })
    }
}

impl Failure {
    pub fn write<'p>(&self, parcel: &'p mut Parcel) -> &'p mut Parcel {
        const NO_STACK_TRACE: i32 = 0;
        parcel.i32(self.exception.0).str(&self.message).i32(NO_STACK_TRACE);
        match self.number {
            Some(number) => parcel.i32(number),
            None => parcel,
        }
    }
}
