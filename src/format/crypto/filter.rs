// SPDX-License-Identifier: MPL-2.0

//! The headers in front of encrypted data: F4V's access unit header (section D.3.1) and FLV's
//! filter header (sections F.3.1 and F.3.2).

use super::{Error, Iv, Key};
use crate::format::bytes::Reader;
use bytes::BufMut;

const ENCRYPTED_UNIT: u8 = 0x80;
const FULL_FILTER: &[u8] = b"Encryption";
const SELECTIVE_FILTER: &[u8] = b"SE";

/// A sample or payload of a protected stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protected<'a> {
    Clear(&'a [u8]),
    Encrypted { iv: Iv, data: &'a [u8] },
}

impl<'a> Protected<'a> {
    /// Reads an F4V sample, which begins with an access unit header.
    pub fn from_sample(sample: &'a [u8]) -> Result<Self, Error> {
        let mut reader = Reader::new(sample);
        let iv = selective_iv(&mut reader)?;
        Ok(Self::new(iv, reader.rest()))
    }

    /// Reads the part of a filtered FLV tag that follows its audio or video header.
    pub fn from_filtered(data: &'a [u8]) -> Result<Self, Error> {
        let mut reader = Reader::new(data);
        let filters = reader.u8()?;
        if filters != 1 {
            return Err(Error::Unsupported(format!("a chain of {filters} filters")));
        }
        let name = reader.cstring()?;
        let len = reader.u24()?;
        let mut params = Reader::new(reader.take(len as usize)?);
        let iv = match name {
            FULL_FILTER => Some(params.array()?),
            SELECTIVE_FILTER => selective_iv(&mut params)?,
            _ => {
                let name = name[..name.len().min(32)].escape_ascii();
                return Err(Error::Unsupported(format!("the filter \"{name}\"")));
            }
        };
        Ok(Self::new(iv, reader.rest()))
    }

    fn new(iv: Option<Iv>, data: &'a [u8]) -> Self {
        iv.map_or(Self::Clear(data), |iv| Self::Encrypted { iv, data })
    }
}

fn selective_iv(reader: &mut Reader) -> Result<Option<Iv>, Error> {
    Ok(if reader.u8()? & ENCRYPTED_UNIT == 0 {
        None
    } else {
        Some(reader.array()?)
    })
}

/// Appends an access unit header and the sample, encrypted if there is an IV. This is also what
/// follows a version 2 filter header, so an HDS fragment's tags and samples can share their bytes.
pub(crate) fn write_sample(out: &mut Vec<u8>, key: &Key, iv: Option<&Iv>, plain: &[u8]) {
    match iv {
        Some(iv) => {
            out.put_u8(ENCRYPTED_UNIT);
            out.put_slice(iv);
            key.encrypt(iv, plain, out);
        }
        None => {
            out.put_u8(0);
            out.put_slice(plain);
        }
    }
}

/// Appends the filter header of a version 2 tag. [`write_sample`] writes what follows it.
pub(crate) fn write_filter_header(out: &mut Vec<u8>, encrypted: bool) {
    out.put_u8(1);
    out.put_slice(SELECTIVE_FILTER);
    out.put_u8(0);
    out.put_uint(
        u64::from(1 + u32::from(encrypted) * size_of::<Iv>() as u32),
        3,
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_version_2_tag_ends_in_an_f4v_sample() {
        let key: Key = "0".repeat(32).parse().unwrap();
        for iv in [None, Some([7; 16])] {
            let mut out = Vec::new();
            write_filter_header(&mut out, iv.is_some());
            let sample = out.len();
            write_sample(&mut out, &key, iv.as_ref(), b"frame");
            let read = Protected::from_filtered(&out).unwrap();
            assert_eq!(Ok(read), Protected::from_sample(&out[sample..]));
            assert_eq!(read == Protected::Clear(b"frame"), iv.is_none());
        }
    }

    #[test]
    fn version_1_has_a_bare_iv() {
        let mut out = b"\x01Encryption\0\0\0\x10".to_vec();
        out.extend([7; 32]);
        assert_eq!(
            Protected::from_filtered(&out),
            Ok(Protected::Encrypted {
                iv: [7; 16],
                data: &[7; 16]
            })
        );
    }
}
