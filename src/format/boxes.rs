// SPDX-License-Identifier: MPL-2.0

//! The box structure that F4V, fragments and bootstraps share (F4V 10.1, section 1.3).

use std::fmt;

use super::bytes::{Reader, Truncated};
use bytes::BufMut;

/// A four-character code.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct FourCc(pub [u8; 4]);

impl fmt::Display for FourCc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|&byte| match byte {
            b' '..=b'~' | 0xa9 => write!(f, "{}", char::from(byte)),
            _ => write!(f, "\\x{byte:02x}"),
        })
    }
}

impl fmt::Debug for FourCc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "'{self}'")
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum BoxError {
    #[error("the data ends inside a box header")]
    HeaderCut,
    #[error("the '{0}' box is smaller than its own header")]
    TooSmall(FourCc),
    #[error("the data ends inside the '{0}' box")]
    BodyCut(FourCc),
}

impl From<Truncated> for BoxError {
    fn from(_: Truncated) -> Self {
        Self::HeaderCut
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct BoxHeader {
    pub kind: FourCc,
    /// The length of the header: 8, or 16 with a 64-bit size.
    pub len: usize,
    /// The size of the whole box; `None` when it runs to the end of its container.
    pub size: Option<u64>,
}

impl BoxHeader {
    pub fn parse(data: &[u8]) -> Result<Self, BoxError> {
        let mut reader = Reader::new(data);
        let size = reader.u32()?;
        let kind = FourCc(reader.array()?);
        let size = match size {
            0 => None,
            1 => Some(reader.u64()?),
            size => Some(size.into()),
        };
        let len = reader.position();
        if size.is_some_and(|size| size < len as u64) {
            return Err(BoxError::TooSmall(kind));
        }
        Ok(Self { kind, len, size })
    }
}

/// A box whose bytes are all present.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct ChildBox<'a> {
    pub kind: FourCc,
    /// Where its header starts in the container.
    pub offset: usize,
    pub header_len: usize,
    pub body: &'a [u8],
}

/// Lists the boxes in `data`. An error is the last item.
pub(crate) fn children(data: &[u8]) -> impl Iterator<Item = Result<ChildBox<'_>, BoxError>> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let offset = std::mem::replace(&mut next, data.len());
        let rest = &data[offset..];
        (!rest.is_empty()).then(|| {
            let BoxHeader { kind, len, size } = BoxHeader::parse(rest)?;
            let size = size.map_or(Ok(rest.len()), usize::try_from).ok();
            let body = size
                .and_then(|size| rest.get(len..size))
                .ok_or(BoxError::BodyCut(kind))?;
            next = offset + len + body.len();
            Ok(ChildBox {
                kind,
                offset,
                header_len: len,
                body,
            })
        })
    })
}

/// Appends a box of less than 4 GiB, filling in its size once `body` has written the content.
pub(crate) fn write_box<T>(
    out: &mut Vec<u8>,
    kind: &[u8; 4],
    body: impl FnOnce(&mut Vec<u8>) -> T,
) -> T {
    let start = out.len();
    out.put_u32(0);
    out.put_slice(kind);
    let result = body(out);
    let size = (out.len() - start) as u32;
    out[start..start + 4].copy_from_slice(&size.to_be_bytes());
    result
}

/// Appends a box as [`write_box`] does, with a version and flags ahead of the content.
pub(crate) fn write_full_box<T>(
    out: &mut Vec<u8>,
    kind: &[u8; 4],
    version: u8,
    flags: u32,
    body: impl FnOnce(&mut Vec<u8>) -> T,
) -> T {
    write_box(out, kind, |out| {
        out.put_u8(version);
        out.put_uint(u64::from(flags), 3);
        body(out)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_three_forms_of_size_are_read() {
        let mut data = Vec::new();
        write_full_box(&mut data, b"mfhd", 1, 2, |out| out.put_u8(3));
        data.put_slice(b"\0\0\0\x01mdat\0\0\0\0\0\0\0\x11a\0\0\0\0freerest");
        let bodies: Vec<_> = children(&data).map(|child| child.unwrap().body).collect();
        assert_eq!(bodies, [&[1, 0, 0, 2, 3][..], b"a", b"rest"]);
    }

    #[test]
    fn a_bad_size_ends_the_walk_with_an_error() {
        let errors = |data| children(data).map(Result::unwrap_err).collect::<Vec<_>>();
        assert_eq!(
            errors(b"\0\0\0\x04free"),
            [BoxError::TooSmall(FourCc(*b"free"))]
        );
        assert_eq!(
            errors(b"\0\0\0\x09free"),
            [BoxError::BodyCut(FourCc(*b"free"))]
        );
        assert_eq!(errors(b"\0\0"), [BoxError::HeaderCut]);
    }
}
