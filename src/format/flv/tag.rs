// SPDX-License-Identifier: MPL-2.0

//! The FLV file header and tag framing (FLV 10.1, sections E.2 to E.4.1).

use bytes::BufMut;

/// The length of the file header, with the first PreviousTagSize.
pub(crate) const FILE_HEADER_LEN: usize = 13;
pub(crate) const TAG_HEADER_LEN: usize = 11;
/// The length of PreviousTagSize, which follows each tag and is called its trailer here.
pub(crate) const TRAILER_LEN: usize = 4;
pub(crate) const MAX_BODY_LEN: usize = 0xff_ffff;

const FILTER_BIT: u8 = 0x20;

/// What the file header says the file holds. Writers get it wrong, so it is only a hint.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct FileHeader {
    /// Audio tags are announced.
    pub audio: bool,
    /// Video tags are announced.
    pub video: bool,
}

impl FileHeader {
    pub(crate) const SIGNATURE: &[u8] = b"FLV";

    pub(crate) fn from_flags(flags: u8) -> Self {
        Self {
            audio: flags & 4 != 0,
            video: flags & 1 != 0,
        }
    }

    pub(crate) fn write(self, out: &mut Vec<u8>) {
        out.put_slice(Self::SIGNATURE);
        out.put_slice(&[1, u8::from(self.audio) << 2 | u8::from(self.video)]);
        out.put_u32((FILE_HEADER_LEN - TRAILER_LEN) as u32);
        out.put_u32(0);
    }
}

/// What a tag holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TagType {
    /// Type 8.
    Audio,
    /// Type 9.
    Video,
    /// Type 18: an AMF0 message.
    Script,
    /// Type 15: a zero byte, then an AMF0 message that may switch to AMF3.
    Amf3Script,
    /// Any other type.
    Other(u8),
}

impl TagType {
    pub(crate) fn from_id(id: u8) -> Self {
        match id {
            8 => Self::Audio,
            9 => Self::Video,
            15 => Self::Amf3Script,
            18 => Self::Script,
            other => Self::Other(other),
        }
    }

    /// Returns the TagType number that the file stores.
    pub fn id(self) -> u8 {
        match self {
            Self::Audio => 8,
            Self::Video => 9,
            Self::Amf3Script => 15,
            Self::Script => 18,
            Self::Other(id) => id,
        }
    }
}

/// The eleven bytes ahead of a tag's body.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct TagHeader {
    /// What the body holds.
    pub kind: TagType,
    /// The body has an encryption filter (Annex F).
    pub filtered: bool,
    /// The length of the body in bytes.
    pub body_len: u32,
    /// The time in milliseconds, as stored. It wraps, and some writers mean it as signed.
    pub timestamp: u32,
    /// StreamID. The specification says zero, but some recorders write other values.
    pub stream_id: u32,
}

impl TagHeader {
    /// Reads the header at the start of `data`. Returns `None` if `data` is too short.
    #[inline(always)]
    pub(crate) fn parse(data: &[u8]) -> Option<Self> {
        let &[first, l2, l1, l0, t2, t1, t0, t3, s2, s1, s0] = data.first_chunk()?;
        Some(Self {
            // The two top bits are reserved for Flash Media Server.
            kind: TagType::from_id(first & 0x1f),
            filtered: first & FILTER_BIT != 0,
            body_len: u32::from_be_bytes([0, l2, l1, l0]),
            timestamp: u32::from_be_bytes([t3, t2, t1, t0]),
            stream_id: u32::from_be_bytes([0, s2, s1, s0]),
        })
    }

    /// Makes a header. Returns `None` if `body_len` does not fit in 24 bits.
    pub(crate) fn new(kind: TagType, timestamp: u32, body_len: usize) -> Option<Self> {
        (body_len <= MAX_BODY_LEN).then_some(Self {
            kind,
            filtered: false,
            body_len: body_len as u32,
            timestamp,
            stream_id: 0,
        })
    }

    /// Returns the length of header and body, which is what PreviousTagSize should hold.
    pub(crate) fn tag_len(&self) -> u32 {
        TAG_HEADER_LEN as u32 + self.body_len
    }

    pub(crate) fn to_bytes(self) -> [u8; TAG_HEADER_LEN] {
        let first = self.kind.id() | if self.filtered { FILTER_BIT } else { 0 };
        let [_, l2, l1, l0] = self.body_len.to_be_bytes();
        let [t3, t2, t1, t0] = self.timestamp.to_be_bytes();
        let [_, s2, s1, s0] = self.stream_id.to_be_bytes();
        [first, l2, l1, l0, t2, t1, t0, t3, s2, s1, s0]
    }
}

/// A whole tag.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tag<'a> {
    /// Its header.
    pub header: TagHeader,
    /// Everything between the header and the trailer.
    pub body: &'a [u8],
}

impl<'a> Tag<'a> {
    /// Makes a tag. Returns `None` if the body is too long for one.
    pub(crate) fn new(kind: TagType, timestamp: u32, body: &'a [u8]) -> Option<Self> {
        Some(Self {
            header: TagHeader::new(kind, timestamp, body.len())?,
            body,
        })
    }

    /// Reads the tag at the start of `data`, if its body is complete. Ignores PreviousTagSize.
    pub(crate) fn parse(data: &'a [u8]) -> Option<Self> {
        let header = TagHeader::parse(data)?;
        Some(Self {
            header,
            body: data.get(TAG_HEADER_LEN..header.tag_len() as usize)?,
        })
    }

    /// Appends the tag and its trailer.
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        out.put_slice(&self.header.to_bytes());
        out.put_slice(self.body);
        out.put_u32(self.header.tag_len());
    }

    /// Returns the AMF0 data of a script tag, or `None` for other and encrypted tags.
    pub fn script(&self) -> Option<&'a [u8]> {
        match self.header.kind {
            _ if self.header.filtered => None,
            TagType::Script => Some(self.body),
            TagType::Amf3Script => Some(self.body.strip_prefix(&[0]).unwrap_or(self.body)),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_top_byte_of_the_time_comes_last() {
        let tag = Tag::new(TagType::Video, 0x0102_0304, b"ab").unwrap();
        let mut out = Vec::new();
        tag.write(&mut out);
        assert_eq!(out, b"\x09\0\0\x02\x02\x03\x04\x01\0\0\0ab\0\0\0\x0d");
        assert_eq!(Tag::parse(&out), Some(tag));
    }

    #[test]
    fn a_body_past_24_bits_is_refused() {
        assert_eq!(TagHeader::new(TagType::Video, 0, MAX_BODY_LEN + 1), None);
    }
}
