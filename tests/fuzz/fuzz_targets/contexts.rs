//! Any `service_contexts` file. A name that has a label must stand on the line given for it.
#![no_main]

use servicemanager::contexts::Contexts;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let mut contexts = Contexts::default();
    contexts.add("file".as_ref(), file);
    let Ok(text) = std::str::from_utf8(file) else { return };
    let text = text.replace('\u{feff}', "");
    let text = if text.contains('\n') { text } else { text.replace('\r', "\n") };
    for name in text.split_whitespace().take(20) {
        if let Some(label) = contexts.label(name).filter(|label| !label.is_default) {
            let line = text.lines().nth(label.line as usize - 1).unwrap();
            assert!(line.contains(name) && line.contains(&label.context));
        }
    }
});
