//! Any parcel, with or without a true token, decoded in every dialect.
#![no_main]

use binder_ipc::dialect::{Dialect, Partition, DESCRIPTOR};
use binder_ipc::{Parcel, Reader, Release};

libfuzzer_sys::fuzz_target!(|input: (u32, u8, [u8; 3], &[u8])| {
    let (code, release, objects, body) = input;
    let mut parcel = Parcel::new();
    if let Some(&release) = Release::ALL.get(usize::from(release % 20)) {
        Dialect { release, partition: Partition::System }.write_token(&mut parcel, DESCRIPTOR);
    }
    let offsets =
        objects.map(|word| (parcel.data().len() as u64 + 4 * u64::from(word)).to_ne_bytes());
    let reader = Reader::new(parcel.raw(body).data(), offsets.as_flattened());
    servicemanager::decode_in_every_dialect(code, &reader);
});
