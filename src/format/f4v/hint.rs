// SPDX-License-Identifier: MPL-2.0

//! Turns the samples of an Adobe multiplexed hint track into FLV tags (section 2.13.1 and
//! Annex C.5), in all three modes.

use super::Error;
use super::boxes::HintMode;
use crate::format::bytes::Reader;
use crate::format::flv::{MAX_BODY_LEN, TAG_HEADER_LEN, Tag, TagHeader, TagType};
use bytes::BufMut;

/// The most bytes of tags that one hint sample may expand to. A few bytes can refer to many.
const MAX_TAGS_LEN: usize = 4 * MAX_BODY_LEN;

impl HintMode {
    fn has(self, field: u8) -> bool {
        self.fields & field != 0
    }
}

/// Expands a hint sample to FLV tags. `source` finds a media sample by track reference and number.
pub(super) fn flv_tags<'a>(
    sample: &[u8],
    modes: &[HintMode],
    source: impl Fn(i8, u32) -> Result<&'a [u8], Error>,
) -> Result<Vec<u8>, Error> {
    // Some fields precede the constructor's mode number, so all modes must agree on them.
    let &common = modes.first().ok_or(Error::Invalid("list of hint modes"))?;
    let reader = &mut Reader::new(sample);
    let count = common
        .has(HintMode::PACKET_COUNT_FIELD)
        .then(|| reader.u8())
        .transpose()?;
    let mut tags = Vec::new();
    let mut packets = 0_usize;
    while count.map_or(!reader.is_empty(), |count| packets < usize::from(count)) {
        let header = TagHeader::parse(reader.take(TAG_HEADER_LEN)?).ok_or(Error::Truncated)?;
        let mut body = reader
            .take(clear_header_len(header, reader.rest())?)?
            .to_vec();
        let constructors = if common.has(HintMode::CONSTRUCTOR_COUNT_FIELD) {
            reader.u8()?
        } else {
            1
        };
        let mut mode = common;
        for _ in 0..constructors {
            if common.has(HintMode::MODE_FIELD) {
                let number = reader.u8()?;
                mode = *modes
                    .iter()
                    .find(|mode| mode.mode == number)
                    .ok_or(Error::Invalid("hint mode"))?;
            }
            let missing = (header.body_len as usize).saturating_sub(body.len());
            body.put_slice(match mode.mode {
                HintMode::IMMEDIATE | HintMode::NO_DUPLICATION => {
                    let len = if mode.has(HintMode::LENGTH_FIELD) {
                        reader.u24()? as usize
                    } else {
                        missing
                    };
                    reader.take(len)?
                }
                HintMode::SAMPLE => referenced(reader, &source)?,
                _ => return Err(Error::Invalid("hint mode")),
            });
            if body.len() > MAX_BODY_LEN || tags.len() > MAX_TAGS_LEN {
                return Err(Error::Invalid("size of hint sample"));
            }
        }
        let trailer = if mode.has(HintMode::TRAILER_LENGTH_FIELD) {
            reader.u8()?
        } else {
            mode.trailer_default_size
        };
        reader.take(trailer.into())?;
        Tag {
            header: TagHeader {
                body_len: body.len() as u32,
                ..header
            },
            body: &body,
        }
        .write(&mut tags);
        packets += 1;
    }
    Ok(tags)
}

/// Reads an AdobeMuxHintSampleConstructor.
fn referenced<'a>(
    reader: &mut Reader,
    source: impl Fn(i8, u32) -> Result<&'a [u8], Error>,
) -> Result<&'a [u8], Error> {
    let reference = reader.u8()?.cast_signed();
    let len = reader.u24()?;
    let mut sample = Reader::new(source(reference, reader.u32()?)?);
    sample.take(reader.u32()? as usize)?;
    Ok(sample.take(len as usize)?)
}

/// Measures the audio or video header and the encryption header, which precede the constructors.
fn clear_header_len(header: TagHeader, body: &[u8]) -> Result<usize, Error> {
    const AAC: u8 = 10;
    const AVC: u8 = 7;
    let mut reader = Reader::new(body);
    reader.take(match (header.kind, body.first()) {
        _ if header.body_len == 0 => return Ok(0),
        (TagType::Audio, Some(flags)) if flags >> 4 == AAC => 2,
        (TagType::Video, Some(flags)) if flags & 0x0f == AVC => 5,
        (TagType::Audio | TagType::Video, _) => 1,
        _ => 0,
    })?;
    if header.filtered {
        let _filters = reader.u8()?;
        let _name = reader.cstring()?;
        let _params_len = reader.u24()?;
    }
    Ok(reader.position().min(header.body_len as usize))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An AAC frame at 7 ms, up to its payload of four bytes.
    const HEAD: &[u8] = b"\x08\0\0\x06\0\0\x07\0\0\0\0\xaf\x01";

    fn read(sample: &[&[u8]], modes: &[(u8, u8, u8)]) -> Result<Vec<u8>, Error> {
        let mode = |&(mode, fields, trailer_default_size)| HintMode {
            mode,
            fields,
            trailer_default_size,
        };
        let modes: Vec<_> = modes.iter().map(mode).collect();
        flv_tags(&sample.concat(), &modes, |reference, number| {
            match (reference, number) {
                (1, 9) => Ok(b"--data--"),
                _ => Err(Error::Invalid("track reference")),
            }
        })
    }

    fn tag() -> Vec<u8> {
        [HEAD, b"data", &[0, 0, 0, 17]].concat()
    }

    #[test]
    fn flv_compatible_samples_are_the_tags_themselves() {
        assert_eq!(read(&[&tag(), &tag()], &[(1, 0, 4)]), Ok(tag().repeat(2)));
    }

    #[test]
    fn the_immediate_mode_is_read_with_its_counts_and_lengths() {
        let sample = [b"\x01", HEAD, b"\x02\0\0\x01d\0\0\x03ata\x02xx"];
        assert_eq!(read(&sample, &[(0, 0xd8, 0)]), Ok(tag()));
    }

    #[test]
    fn the_sample_mode_copies_from_a_media_track() {
        let sample = [HEAD, b"\x01\0\0\x04\0\0\0\x09\0\0\0\x02"];
        assert_eq!(read(&sample, &[(2, 0x40, 0)]), Ok(tag()));
    }

    #[test]
    fn modes_can_be_mixed_in_one_packet() {
        let sample = [
            HEAD,
            b"\x02",
            b"\0\0\0\x02da",
            b"\x02\x01\0\0\x02\0\0\0\x09\0\0\0\x04",
        ];
        assert_eq!(read(&sample, &[(0, 0x70, 0), (2, 0x70, 0)]), Ok(tag()));
    }

    #[test]
    fn a_range_outside_the_media_sample_is_refused() {
        let sample = [HEAD, b"\x01\0\0\x04\0\0\0\x09\0\0\0\x06"];
        assert_eq!(read(&sample, &[(2, 0x40, 0)]), Err(Error::Truncated));
    }
}
