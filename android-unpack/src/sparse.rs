//! Android's sparse images, read in place.

use crate::bytes::{Bytes, Origin};
use crate::limits;
use android_sparse_image::{ChunkHeader, ChunkType, FileHeader};
use android_sparse_image::{CHUNK_HEADER_BYTES_LEN, FILE_HEADER_BYTES_LEN};
use anyhow::{ensure, Context, Result};

const DAMAGED: &str = "the sparse image is damaged";

pub fn expand(bytes: &Bytes) -> Result<Bytes> {
    let header = FileHeader::from_bytes(&bytes.array(0)?).context(DAMAGED)?;
    let size_of = |blocks: u32| u64::from(blocks) * u64::from(header.block_size);
    limits::ensure_size(size_of(header.blocks), limits::IMAGE_SIZE)?;
    let most = limits::PIECES;
    ensure!(header.chunks <= most, "the sparse image has more than {most} chunks");

    let mut parts = Vec::new();
    let mut position = FILE_HEADER_BYTES_LEN as u64;
    for _ in 0..header.chunks {
        let chunk = ChunkHeader::from_bytes(&bytes.array(position)?).context(DAMAGED)?;
        let data = position + CHUNK_HEADER_BYTES_LEN as u64;
        let size = size_of(chunk.chunk_size);
        let origin = match chunk.chunk_type {
            ChunkType::Raw => {
                ensure!(chunk.data_size() as u64 == size, DAMAGED);
                Origin::At(data)
            }
            ChunkType::Fill => Origin::Fill(bytes.array(data)?),
            ChunkType::DontCare | ChunkType::Crc32 => Origin::Fill([0; 4]),
        };
        parts.push((size, origin));
        position = data + chunk.data_size() as u64;
    }
    let expanded = bytes.join(parts)?;
    ensure!(expanded.length == size_of(header.blocks), DAMAGED);
    Ok(expanded)
}
