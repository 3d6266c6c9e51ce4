// SPDX-License-Identifier: MPL-2.0

//! Content encodings. None is asked for, but object stores send a file as it was uploaded.

use std::io::Read;

use flate2::read::{MultiGzDecoder, ZlibDecoder};
use reqwest::header::{CONTENT_ENCODING, HeaderMap};

use crate::format::hds::client::{Fault, FaultKind};

pub(super) fn is_compressed(headers: &HeaderMap) -> bool {
    let name = headers.get(CONTENT_ENCODING).map(|name| name.as_bytes());
    matches!(
        &name.unwrap_or_default().to_ascii_lowercase()[..],
        b"gzip" | b"x-gzip" | b"deflate" | b"br" | b"zstd" | b"compress"
    )
}

/// Decompresses gzip and deflate. Other values are ignored, because servers also put character sets
/// and the like in the header.
pub(super) fn decode(headers: &HeaderMap, body: Vec<u8>, limit: usize) -> Result<Vec<u8>, Fault> {
    let name = headers.get(CONTENT_ENCODING).map(|name| name.as_bytes());
    let decoder: Box<dyn Read> = match &name.unwrap_or_default().to_ascii_lowercase()[..] {
        b"gzip" | b"x-gzip" => Box::new(MultiGzDecoder::new(&body[..])),
        b"deflate" => Box::new(ZlibDecoder::new(&body[..])),
        _ => return Ok(body),
    };
    let mut decoded = Vec::new();
    match decoder.take(limit as u64 + 1).read_to_end(&mut decoded) {
        Ok(len) if len > limit => Err(Fault::too_large(limit)),
        Ok(_) => Ok(decoded),
        Err(error) => Err(Fault::new(FaultKind::Damaged, error).context("it does not decompress")),
    }
}
