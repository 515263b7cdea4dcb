//! What every reader makes of a proxy's method.

use super::flow::{Transaction, Value};
use crate::aidl::schema::{Method, Refusal, Shape, Type};
use binder_ipc::abi::{TF_CLEAR_BUF, TF_ONE_WAY};

pub const HAND_WRITTEN: &str = "its proxy was written by hand, so its arguments are not certain";
pub const UNLIKE_ITS_ARGUMENTS: &str =
    "its proxy does not write just its arguments, one after the other";
pub const SENDS_BACK: &str =
    "it has `out` or `inout` arguments, which the image does not tell apart";
/// Every stable interface has these, and so has every schema.
pub const IMPLIED_METHODS: [&str; 2] = ["getInterfaceVersion", "getInterfaceHash"];

/// A method of which nothing more is known.
pub fn named(name: &str, code: Option<u32>, why: &str) -> Method {
    let refusal = Some(Refusal { why: why.into(), has_signature: false });
    Method { code, refusal, ..Method::new(name, Shape::Void) }
}

/// The method has a code only if one constant reaches `transact`. `add_signature` says why it fails.
pub fn sent_by(
    name: &str,
    transaction: Option<Transaction>,
    add_signature: impl FnOnce(&mut Method, Transaction) -> Result<(), &'static str>,
) -> Method {
    let Some(
        transaction @ Transaction {
            code: Value::Constant(code), flags: Value::Constant(flags), ..
        },
    ) = transaction
    else {
        return named(name, None, "its proxy does not show one code that it always sends");
    };
    let code = Some(code as u32);
    let mut method = Method {
        code,
        is_oneway: flags as u32 & TF_ONE_WAY != 0,
        is_sensitive: flags as u32 & TF_CLEAR_BUF != 0,
        ..Method::new(name, Shape::Void)
    };
    if let Err(why) = add_signature(&mut method, transaction) {
        return named(name, code, why);
    }
    let why = method.arguments.iter().find_map(|it| it.kind.shape.why_unresolved());
    method.refusal = why.map(|why| Refusal { why: why.into(), has_signature: true });
    method
}

pub fn unknown_type(name: &str) -> Type {
    let why = format!("the image does not show what is in {name}");
    Shape::Unresolved { name: name.into(), why }.into()
}
