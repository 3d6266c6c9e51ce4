// SPDX-License-Identifier: MPL-2.0

//! From the bytes that a server sent to text that an XML parser accepts.

use std::borrow::Cow;
use std::str::Utf8Chunk;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::NAMESPACE_STEM;

/// Decodes by the byte order mark, the shape of the first character or the declaration, and
/// trims. In UTF-8, bytes that are not valid are taken as Windows-1252, with a warning.
pub(super) fn decode(data: &[u8], warnings: &mut Vec<String>) -> String {
    let encoding = match data {
        [0, 1..=0x7f, 0, 1..=0x7f, ..] => UTF_16BE,
        [1..=0x7f, 0, 1..=0x7f, 0, ..] => UTF_16LE,
        _ => declared_encoding(data).unwrap_or(UTF_8),
    };
    let (mut text, used, broken) = encoding.decode(data);
    if broken && used == UTF_8 {
        warnings.push("bytes that are not valid UTF-8 were read as Windows-1252".into());
        let repair = |chunk: Utf8Chunk| {
            chunk.valid().to_owned() + &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0
        };
        text = data.utf8_chunks().map(repair).collect::<String>().into();
    } else if broken {
        warnings.push(format!("some of it is not valid {}", used.name()));
    }
    let is_padding = |c: char| c.is_whitespace() || matches!(c, '\0' | '\u{1a}' | '\u{feff}');
    text.trim_matches(is_padding).to_owned()
}

fn declared_encoding(data: &[u8]) -> Option<&'static Encoding> {
    let head = String::from_utf8_lossy(&data[..data.len().min(256)]);
    let declaration = head.trim_start().strip_prefix("<?xml")?.split('>').next()?;
    let label = declaration
        .split_once("encoding")?
        .1
        .split(['"', '\''])
        .nth(1)?;
    // A declaration that could be read as ASCII is wrong if it says UTF-16.
    Encoding::for_label(label.as_bytes()).map(Encoding::output_encoding)
}

/// Escapes each ampersand that starts no predefined entity or character reference. Entities that
/// a document declares are thereby never expanded.
pub(super) fn escape_bare_ampersands(text: &str) -> Cow<'_, str> {
    let mut repaired = String::new();
    let mut copied = 0;
    for (at, _) in text.match_indices('&') {
        if !starts_with_reference(&text[at..]) {
            repaired.push_str(&text[copied..=at]);
            repaired.push_str("amp;");
            copied = at + 1;
        }
    }
    if copied == 0 {
        text.into()
    } else {
        (repaired + &text[copied..]).into()
    }
}

fn starts_with_reference(text: &str) -> bool {
    let end = text.bytes().take(12).position(|byte| byte == b';');
    end.is_some_and(|end| quick_xml::escape::unescape(&text[..=end]).is_ok())
}

/// Says what a document that is not XML appears to be.
pub(super) fn describe_foreign(data: &[u8], text: &str) -> Option<&'static str> {
    let starts = |prefix: &str| {
        text.get(..prefix.len())
            .is_some_and(|head| head.eq_ignore_ascii_case(prefix))
    };
    Some(match data.get(4..8) {
        Some(b"afra" | b"moof" | b"mdat") => "an HDS fragment",
        Some(b"abst") => "an HDS bootstrap",
        Some(b"ftyp" | b"moov") => "an MP4 or F4V file",
        _ if data.starts_with(b"FLV\x01") => "an FLV file",
        _ if data.starts_with(b"\x1f\x8b") => "gzip data",
        _ if text.is_empty() => "empty",
        _ if starts("#EXTM3U") => "an HLS playlist",
        _ if starts("<!DOCTYPE html") || starts("<html") => "a web page",
        _ if starts("{") || starts("[") => "JSON",
        _ if starts("<") => return None,
        _ if text.contains('\0') => "binary data",
        _ => "plain text",
    })
}

/// Returns whether `head` is the start of a manifest.
pub(crate) fn looks_like_manifest(head: &[u8]) -> bool {
    let text = decode(head, &mut Vec::new());
    // Android packages and others have a <manifest> root too.
    let lower = text.to_lowercase();
    let is_f4m = [NAMESPACE_STEM, "<bootstrapinfo", "<media", "<streamtype"]
        .iter()
        .any(|sign| lower.contains(sign));
    is_f4m && super::xml::root_name(&lower).is_some_and(|name| name == "manifest")
}
