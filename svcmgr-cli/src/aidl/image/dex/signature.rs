//! A Java method's arguments and result: its prototype, checked against what its proxy writes and reads.
//!
//! A prototype does not show `out`, nor what a list holds, and R8 may have changed it.

use crate::aidl::image::flow::{Call, Calls, Origins, Stage, Transaction, Value};
use crate::aidl::image::found::{unknown_type, HAND_WRITTEN, SENDS_BACK, UNLIKE_ITS_ARGUMENTS};
use crate::aidl::schema::{Argument, Direction, Method, Shape, Type, Width};

/// Methods of a parcel that move no value.
const HOUSEKEEPING: [&str; 5] =
    ["writeInterfaceToken", "markSensitive", "markForBinder", "recycle", "readException"];

pub struct Prototype<'a> {
    pub parameters: Vec<&'a str>,
    pub names: Vec<Option<&'a str>>,
    pub result: &'a str,
}

/// The calls of a stage that are given this parcel.
fn accesses<'c, 'a>(calls: &'c Calls<'a>, stage: Stage, parcel: Value) -> Vec<&'c Call<'a>> {
    let has_it =
        |call: &&Call| matches!(parcel, Value::Local(_)) && call.arguments.contains(&parcel);
    calls.of(stage).filter(has_it).filter(|call| !HOUSEKEEPING.contains(&call.name)).collect()
}

pub fn add(
    method: &mut Method,
    transaction: Transaction,
    prototype: &Prototype,
    calls: &Calls,
) -> Result<(), &'static str> {
    let reads_exception = calls.of(Stage::Reply).any(|call| call.name == "readException");
    if !(method.is_oneway || reads_exception) || !matches!(transaction.request, Value::Local(_)) {
        return Err(HAND_WRITTEN);
    }
    let reads = accesses(calls, Stage::Reply, transaction.reply);
    if reads.iter().any(|call| call.origins != Origins::NONE) {
        return Err(SENDS_BACK);
    }
    let writes = accesses(calls, Stage::Request, transaction.request);
    let kinds = argument_types(&writes, &prototype.parameters).ok_or(UNLIKE_ITS_ARGUMENTS)?;
    for (place, kind) in kinds.into_iter().enumerate() {
        let name = prototype.names.get(place).copied().flatten();
        let name = name.map_or_else(|| format!("arg{}", place + 1), String::from);
        method.arguments.push(Argument { name, direction: Direction::In, kind });
    }
    method.result = result_type(&reads, prototype.result);
    Ok(())
}

/// None unless each parameter is written once, in its turn, and nothing else is.
fn argument_types(writes: &[&Call], parameters: &[&str]) -> Option<Vec<Type>> {
    let (constants, own): (Vec<&Call>, Vec<&Call>) =
        writes.iter().partition(|call| call.origins == Origins::NONE);
    // Older proxies write 1 before a parcelable, or 0 in its place.
    let marked = own.iter().filter(|call| call.name == "writeToParcel").count();
    let is_mark = |call: &&Call| matches!(call.arguments[..], [_, Value::Constant(0 | 1)]);
    let has_only_marks = constants.len() == 2 * marked && constants.iter().all(is_mark);
    (has_only_marks && own.len() == parameters.len()).then_some(())?;
    let argument_type = |(place, declared): (usize, &&str)| {
        let write = own.iter().find(|call| call.origins == Origins::of(place))?;
        let is_unchanged =
            write.arguments.contains(&Value::Argument(place)) || write.name == "writeStrongBinder";
        (is_unchanged && !write.used_before.has_any_after(place)).then_some(())?;
        type_of(declared, write.name.rsplit_once("write")?.1)
    };
    parameters.iter().enumerate().map(argument_type).collect()
}

fn result_type(reads: &[&Call], declared: &str) -> Type {
    let word = |name: &str| Some(name.rsplit_once("read").or(name.split_once("create"))?.1.into());
    let word: Option<String> = match reads {
        [] if declared == "V" => return Shape::Void.into(),
        [read] => word(read.name),
        [mark, read] if mark.name == "readInt" && read.name == "createFromParcel" => {
            Some("TypedObject".into())
        }
        _ => None,
    };
    let kind = word.and_then(|word| type_of(declared, &word));
    kind.unwrap_or_else(|| unknown_type(&type_name(declared)))
}

/// `word` is what the parcel's method calls the type, as in `IntArray`. None unless the two agree.
fn type_of(declared: &str, word: &str) -> Option<Type> {
    let name = type_name(declared);
    let reference = |shape| Some(Type { shape, is_nullable: true });
    let is_class = declared.starts_with('L');
    let element = |word| match word {
        "Binder" | "Interface" => reference(Shape::Binder("IBinder".into())),
        "String" => reference(Shape::Text),
        _ => type_of(declared.strip_prefix('[')?, word),
    };
    let shape = match (declared, word) {
        ("Z", "Boolean" | "Int") => Shape::Boolean,
        ("B", "Byte") => Shape::Integer(Width::Byte),
        ("C", "Char" | "Int") => Shape::Char,
        ("I", "Int") => Shape::Integer(Width::Int),
        ("J", "Long") => Shape::Integer(Width::Long),
        ("F", "Float") => Shape::Float,
        ("D", "Double") => Shape::Double,
        ("Ljava/lang/String;", "String") => return reference(Shape::Text),
        ("Ljava/io/FileDescriptor;", "RawFileDescriptor") => Shape::FileDescriptor,
        ("Landroid/os/ParcelFileDescriptor;", "TypedObject" | "ToParcel") => {
            return reference(Shape::ParcelFileDescriptor)
        }
        (_, "StrongBinder" | "StrongInterface") if is_class => Shape::Binder(name),
        (_, "TypedObject" | "ToParcel") if is_class => {
            return reference(Shape::Opaque { name, null: 0 })
        }
        (
            _,
            "TypedArray" | "TypedList" | "TypedArrayList" | "List" | "ArrayList" | "Map"
            | "HashMap",
        ) => return reference(Shape::Opaque { name, null: -1 }),
        ("Ljava/util/List;", _) => {
            let word = word.strip_suffix("ArrayList").or(word.strip_suffix("List"))?;
            return reference(Shape::List(element(word)?.into()));
        }
        _ if declared.starts_with('[') => {
            return reference(Shape::Array(element(word.strip_suffix("Array")?)?.into(), None))
        }
        _ => return None,
    };
    Some(shape.into())
}

/// As Java's source has it.
fn type_name(declared: &str) -> String {
    let element = declared.trim_start_matches('[');
    let name = match element {
        "Z" => "boolean",
        "B" => "byte",
        "C" => "char",
        "I" => "int",
        "J" => "long",
        "F" => "float",
        "D" => "double",
        _ => element.strip_prefix('L').and_then(|it| it.strip_suffix(';')).unwrap_or("?"),
    };
    name.replace(['/', '$'], ".") + &"[]".repeat(declared.len() - element.len())
}
