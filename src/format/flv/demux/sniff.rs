// SPDX-License-Identifier: MPL-2.0

//! Recognises other kinds of file, so that the error can say what was given in place of FLV.

/// How many bytes are needed to recognise a file.
pub(super) const SNIFF_LEN: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Resemblance {
    #[error("it is empty")]
    Empty,
    /// A container that may hold FLV tags. It is refused without a search for tags.
    #[error("it looks like {0}")]
    Container(&'static str),
    /// Data that a broken server may send ahead of a good stream, so tags are searched for.
    #[error("it looks like {0}")]
    Other(&'static str),
    #[error("it has no FLV header and no FLV tags")]
    Unknown,
}

impl Resemblance {
    pub(super) fn of(start: &[u8]) -> Self {
        let text = start
            .strip_prefix(b"\xef\xbb\xbf")
            .unwrap_or(start)
            .trim_ascii_start()
            .to_ascii_lowercase();
        match (start, start.get(4..8).unwrap_or_default()) {
            ([], _) => Self::Empty,
            (_, b"ftyp" | b"moov" | b"mdat" | b"free" | b"wide") => {
                Self::Container("an F4V/MP4 file, which qtdemux reads")
            }
            (_, b"afra" | b"abst" | b"moof") => {
                Self::Container("part of an HDS presentation; give its manifest to hdssrc")
            }
            ([0x1a, 0x45, 0xdf, 0xa3, ..], _) => Self::Container("a Matroska or WebM file"),
            ([b'F' | b'C' | b'Z', b'W', b'S', ..], _) => Self::Container("a Flash program (SWF)"),
            ([b'R', b'I', b'F', b'F', ..], _) => Self::Container("an AVI or WAV file"),
            ([b'O', b'g', b'g', b'S', ..], _) => Self::Container("an Ogg file"),
            ([0x30, 0x26, 0xb2, 0x75, ..], _) => Self::Container("a Windows Media file"),
            ([b'P', b'K', 3, 4, ..] | [0x1f, 0x8b, 8, ..] | [b'R', b'a', b'r', b'!', ..], _) => {
                Self::Container("a compressed archive")
            }
            ([0x47, 0x40, ..], _) => Self::Other("an MPEG transport stream"),
            ([0xff, 0xe0..=0xff, ..], _) => Self::Other("an MP3 or AAC file"),
            _ if text.starts_with(b"#extm3u") => Self::Other("an HLS playlist"),
            _ if text.starts_with(b"<?xml") || text.starts_with(b"<manifest") => {
                Self::Other("an XML document, such as a web page or an HDS manifest")
            }
            _ if text.starts_with(b"<") => Self::Other("a web page (HTML)"),
            _ if text
                .iter()
                .all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace()) =>
            {
                Self::Other("text")
            }
            _ => Self::Unknown,
        }
    }
}
