//! The reader of libbinder, on libraries that are whole and on ones that are not.

use android_image::count_methods;
use black_box::elf::{method, Library, Relocations};

fn libraries() -> impl Iterator<Item = Library> {
    use Relocations::*;
    let methods = ["getService", "unheardOf", "addService"].map(|name| method(name, "i"));
    let kinds = [Plain, Packed, PackedRelative, InPlace].map(|it| [(8, it), (4, it)]).concat();
    kinds.into_iter().map(move |(word, relocations)| Library {
        word,
        relocations,
        ..Library::new(methods.to_vec(), &[])
    })
}

#[test]
fn a_library_gives_all_its_methods_or_if_cut_short_none() {
    for library in libraries() {
        let bytes = library.bytes();
        assert_eq!(count_methods(&bytes), 3, "{library:?}");
        if let Some(corpus) = std::env::var_os("CORPUS") {
            let name = format!("{}-{:?}", library.word, library.relocations);
            std::fs::write(std::path::Path::new(&corpus).join(name), &bytes).unwrap();
        }
        assert!((0..bytes.len()).all(|length| count_methods(&bytes[..length]) == 0));
    }
}

#[test]
fn damage_gives_no_panic_and_no_table_beyond_the_limit() {
    let mut random = fastrand::Rng::with_seed(1);
    for whole in libraries().map(|library| library.bytes()) {
        for _ in 0..2000 {
            let mut bytes = whole.clone();
            for _ in 0..random.usize(1..4) {
                let at = random.usize(..bytes.len() - 8);
                let value = random.choice([0, 0x7f, 0x80, 0xff]).unwrap();
                bytes[at..at + random.usize(1..=8)].fill(value);
            }
            assert!(count_methods(&bytes) <= 512);
        }
    }
}
