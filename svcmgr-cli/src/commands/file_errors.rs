//! Faults in files, as JSON.

use android_image::FileError;
use serde_json::{json, Value};

pub fn describe<'a>(errors: impl IntoIterator<Item = &'a FileError>) -> Vec<Value> {
    let describe = |error: &FileError| {
        let file = error.place().file;
        json!({ "file": file, "line": error.line, "message": error.message })
    };
    errors.into_iter().map(describe).collect()
}
