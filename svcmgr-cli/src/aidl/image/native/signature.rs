//! A native method's arguments and result: its parameters, checked against what its proxy does with them.

use super::parameters::{Parameter, Passing};
use super::tracer::{parcel_method, NDK_TRANSACT};
use crate::aidl::image::flow::{Call, Calls, Origins, Stage, Transaction, Value};
use crate::aidl::image::found::{unknown_type, HAND_WRITTEN, SENDS_BACK, UNLIKE_ITS_ARGUMENTS};
use crate::aidl::schema::{Argument, Direction, Method, Shape, Type, Width};

/// Both processors have this many registers for floats and doubles.
const FLOAT_REGISTERS: usize = 8;

/// A parameter, and its place among the general registers and the stack.
pub type Placed = (Parameter, Option<usize>);

/// `registers` is how many places come before those on the stack. Also gives how many there are.
pub fn place(parameters: Vec<Parameter>, registers: usize) -> (Vec<Placed>, usize) {
    let mut floats = 0..FLOAT_REGISTERS;
    let mut general = 0..registers;
    let mut on_stack = registers..;
    let mut place = |it: &Parameter| match (it.passing, &it.kind.shape) {
        (Passing::Value, Shape::Float | Shape::Double) => {
            // A float is not followed, but may take a word of the stack.
            floats.next().or_else(|| on_stack.next());
            None
        }
        _ => general.next().or_else(|| on_stack.next()),
    };
    let placed = Vec::from_iter(parameters.into_iter().map(|it| (place(&it), it)));
    let count = placed.iter().filter_map(|it| it.0).max().map_or(0, |last| last + 1);
    (placed.into_iter().map(|(place, it)| (it, place)).collect(), count)
}

/// The calls of one stage that write to a parcel, or that read from one, each with its type's word.
fn accesses<'c, 'a>(calls: &'c Calls<'a>, stage: Stage) -> Vec<(&'a str, &'c Call<'a>)> {
    let verb = if stage == Stage::Reply { "read" } else { "write" };
    let with_word =
        |call: &'c Call<'a>| Some((parcel_method(call.name)?.strip_prefix(verb)?, call));
    let accesses = calls.of(stage).filter_map(with_word);
    accesses.filter(|(word, _)| !["InterfaceToken", "StatusHeader"].contains(word)).collect()
}

fn is_generated(calls: &Calls) -> bool {
    let shows_it = |call: &Call| {
        call.name == NDK_TRANSACT || call.name.starts_with("_ZN7android6binder6Status")
    };
    calls.of(Stage::Request).chain(calls.of(Stage::Reply)).any(shows_it)
}

pub fn add(
    method: &mut Method,
    transaction: Transaction,
    parameters: Option<&[Placed]>,
    calls: &Calls,
) -> Result<(), &'static str> {
    let parameters = parameters.filter(|_| is_generated(calls)).ok_or(HAND_WRITTEN)?;
    let is_used = |place: Option<usize>| place.is_some_and(|it| transaction.used_before.has(it));
    let (result, sent) = match parameters.split_last() {
        Some((last, others)) if last.0.passing == Passing::Pointer => (Some(last), others),
        _ => (None, parameters),
    };
    // An `out` argument that sends nothing and comes last is a result, for all that the wire shows.
    if result.is_some_and(|it| is_used(it.1))
        || sent.iter().any(|it| it.0.passing == Passing::Pointer)
    {
        return Err(SENDS_BACK);
    }
    let writes = accesses(calls, Stage::Request);
    let are_all_used = sent.iter().all(|&(_, place)| place.is_none() || is_used(place));
    if !are_all_used || !are_just_the_arguments(&writes, sent) {
        return Err(UNLIKE_ITS_ARGUMENTS);
    }
    for ((parameter, place), number) in sent.iter().zip(1..) {
        let own = Vec::from_iter(writes.iter().filter(|it| has(it.1.origins, *place)));
        let name = match &parameter.kind.shape {
            shape @ Shape::Unresolved { .. } => shape.to_string().to_lowercase(),
            _ => format!("arg{number}"),
        };
        let kind = match own[..] {
            [(word, _)] => with_enum(parameter, word),
            _ => parameter.kind.clone(),
        };
        method.arguments.push(Argument { name, direction: Direction::In, kind });
    }
    if let Some(result) = result {
        method.result = result_type(result, calls);
    }
    Ok(())
}

fn has(origins: Origins, place: Option<usize>) -> bool {
    place.is_some_and(|place| origins.has(place))
}

/// A value takes one write. Any other type may take several, some of them of constants.
fn are_just_the_arguments(writes: &[(&str, &Call)], sent: &[Placed]) -> bool {
    let is_in_turn = |&(ref parameter, place): &Placed| {
        let mut own = writes.iter().filter(|it| has(it.1.origins, place));
        let is_once = parameter.passing != Passing::Value || own.clone().count() <= 1;
        is_once && own.all(|it| place.is_some_and(|at| !it.1.used_before.has_any_after(at)))
    };
    let is_simple = |(parameter, _): &Placed| parameter.passing == Passing::Value;
    let floats = sent.iter().filter(|it| it.1.is_none()).count();
    let others = writes.iter().filter(|it| it.1.origins == Origins::NONE).count();
    sent.iter().all(is_in_turn) && (others <= floats || !sent.iter().all(is_simple))
}

fn result_type((parameter, place): &Placed, calls: &Calls) -> Type {
    let is_result = |value: &Value| Some(*value) == place.map(Value::Argument);
    let kind = match accesses(calls, Stage::Reply)[..] {
        [(word, call)] if call.arguments.iter().any(is_result) => with_enum(parameter, word),
        _ => parameter.kind.clone(),
    };
    match kind.shape {
        // How much room its elements take is not known either.
        Shape::Array(..) if kind.shape.why_unresolved().is_some() => {
            unknown_type(&kind.shape.to_string())
        }
        _ => kind,
    }
}

/// A class that goes through a parcel as one integer is an enum. `word` is as in `Int32Array`.
fn with_enum(Parameter { passing, kind }: &Parameter, word: &str) -> Type {
    let element_word = word.strip_suffix("Array");
    let width = match element_word.unwrap_or(word) {
        "Byte" => Width::Byte,
        "Int32" => Width::Int,
        "Int64" => Width::Long,
        _ => return kind.clone(),
    };
    let integer = Type::from(Shape::Integer(width));
    match (&kind.shape, element_word) {
        (Shape::Unresolved { .. }, None) if *passing != Passing::Reference => integer,
        (Shape::Array(element, size), Some(_))
            if matches!(element.shape, Shape::Unresolved { .. }) =>
        {
            Shape::Array(integer.into(), *size).into()
        }
        _ => kind.clone(),
    }
}
