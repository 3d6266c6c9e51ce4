// SPDX-License-Identifier: MPL-2.0

//! Recognises the files that other demuxers of MP4 cannot play: encrypted F4V, HDS fragments, and
//! files whose only audio and video is in a hint track.

use std::ops::Range;

use memchr::memmem;

use crate::format::boxes::BoxHeader;

/// How many boxes are looked at, at each level.
const MAX_BOXES: usize = 16;

/// Gives `len` bytes at an offset, or `None` if they are not all at hand.
type Peek<'a> = &'a mut dyn FnMut(u64, usize) -> Option<Vec<u8>>;

/// Tells whether a file needs this demuxer. It gives `false` if `moov` is out of `peek`'s reach.
pub(crate) fn needs_f4v_demuxer(peek: Peek) -> bool {
    let Some(start) = peek(0, 12) else {
        return false;
    };
    if !matches!(&start[4..8], b"ftyp" | b"afra" | b"abst") {
        return false;
    }
    let mut seen: Vec<[u8; 4]> = Vec::new();
    let mut rest = 0..u64::MAX;
    while let Some((kind, body)) = next_box(peek, &mut rest)
        && seen.len() < MAX_BOXES
    {
        match (&kind, &seen[..]) {
            (b"moov", _) => {
                return movie_needs_f4v_demuxer(peek, body, start.ends_with(b"ftypf4v "));
            }
            // An index has nothing but `afra` boxes, and a bootstrap nothing but its `abst`.
            (b"abst", [[b'a', b'f', b'r', b'a']]) => return true,
            (b"moof" | b"mdat", [first, ..]) if first != b"ftyp" => return true,
            _ => seen.push(kind),
        }
    }
    false
}

fn movie_needs_f4v_demuxer(peek: Peek, mut moov: Range<u64>, has_f4v_brand: bool) -> bool {
    let mut has_hints = false;
    let mut has_media = false;
    for _ in 0..MAX_BOXES {
        let Some(track) = find(peek, &mut moov, b"trak") else {
            break;
        };
        match first_entry(peek, track) {
            // Common Encryption uses the same entries, and is for other demuxers.
            Some((kind, body)) if matches!(&kind, b"encv" | b"enca") => {
                return has_f4v_brand || names_adobe_scheme(peek, body);
            }
            Some((kind, _)) if &kind == b"rtmp" => has_hints = true,
            Some((kind, _)) if matches!(&kind, b"amf0" | b"amf3") => {}
            _ => has_media = true,
        }
    }
    has_hints && !has_media && moov.is_empty()
}

fn first_entry(peek: Peek, mut body: Range<u64>) -> Option<([u8; 4], Range<u64>)> {
    for kind in [b"mdia", b"minf", b"stbl", b"stsd"] {
        body = find(peek, &mut body, kind)?;
    }
    // The version, the flags and the number of entries come first.
    next_box(peek, &mut (body.start.checked_add(8)?..body.end))
}

fn names_adobe_scheme(peek: Peek, entry: Range<u64>) -> bool {
    // The scheme is named ahead of the DRM metadata, which may be longer than what is at hand.
    let mut starts = [4096, 1024, 512]
        .into_iter()
        .map(|len| (entry.end - entry.start).min(len));
    let start = starts.find_map(|len| peek(entry.start, len as usize));
    start.is_some_and(|start| memmem::find(&start, b"adkm").is_some())
}

fn find(peek: Peek, rest: &mut Range<u64>, wanted: &[u8; 4]) -> Option<Range<u64>> {
    let mut boxes = std::iter::from_fn(|| next_box(peek, rest)).take(MAX_BOXES);
    boxes.find(|(kind, _)| kind == wanted).map(|(_, body)| body)
}

/// Takes the first box off `rest`, and gives its type and where its body is.
fn next_box(peek: Peek, rest: &mut Range<u64>) -> Option<([u8; 4], Range<u64>)> {
    if rest.is_empty() {
        return None;
    }
    let header = BoxHeader::parse(&peek(rest.start, 16).or_else(|| peek(rest.start, 8))?).ok()?;
    let end = header
        .size
        .map_or(Some(rest.end), |size| rest.start.checked_add(size))?;
    let body = rest.start.checked_add(header.len as u64)?..end;
    rest.start = end;
    (body.start <= end && end <= rest.end).then_some((header.kind.0, body))
}
