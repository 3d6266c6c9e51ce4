// SPDX-License-Identifier: MPL-2.0

//! The Fragment Random Access box `afra` (F4V 10.1, section 2.11.1). One opens each fragment, and
//! an `.f4x` index consists of them.

use crate::format::boxes::{self, FourCc};
use crate::format::bytes::{Reader, Truncated};
use bytes::BufMut;

const LONG_IDS: u8 = 0x80;
const LONG_OFFSETS: u8 = 0x40;
const GLOBAL_ENTRIES: u8 = 0x20;

/// The content of an `afra` box.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct FragmentRandomAccess {
    /// The ticks per second of the entries' times.
    pub timescale: u32,
    pub local: Vec<LocalEntry>,
    pub global: Vec<GlobalEntry>,
}

/// A random access sample in the fragment that the box opens.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct LocalEntry {
    pub time: u64,
    /// The sample's offset from the start of the `afra` box.
    pub offset: u64,
}

/// A random access sample in any fragment.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct GlobalEntry {
    pub time: u64,
    pub segment: u32,
    pub fragment: u32,
    /// The offset of that fragment's `afra` box from the start of its segment.
    pub afra_offset: u64,
    pub offset_from_afra: u64,
}

impl FragmentRandomAccess {
    pub const KIND: FourCc = FourCc(*b"afra");

    /// Reads what follows the size and type of an `afra`.
    pub fn parse_body(body: &[u8]) -> Result<Self, Truncated> {
        let reader = &mut Reader::new(body);
        let _version_and_flags = reader.u32()?;
        let bits = reader.u8()?;
        let id = |reader: &mut Reader| match bits & LONG_IDS {
            0 => reader.u16().map(u32::from),
            _ => reader.u32(),
        };
        let offset = |reader: &mut Reader| match bits & LONG_OFFSETS {
            0 => reader.u32().map(u64::from),
            _ => reader.u64(),
        };

        let timescale = reader.u32()?;
        let local = (0..reader.u32()?)
            .map(|_| {
                Ok(LocalEntry {
                    time: reader.u64()?,
                    offset: offset(reader)?,
                })
            })
            .collect::<Result<_, _>>()?;
        let global_count = if bits & GLOBAL_ENTRIES == 0 {
            0
        } else {
            reader.u32()?
        };
        let global = (0..global_count).map(|_| {
            Ok(GlobalEntry {
                time: reader.u64()?,
                segment: id(reader)?,
                fragment: id(reader)?,
                afra_offset: offset(reader)?,
                offset_from_afra: offset(reader)?,
            })
        });
        Ok(Self {
            timescale,
            local,
            global: global.collect::<Result<_, _>>()?,
        })
    }

    /// Appends the box. Like Adobe's tools this always uses the long fields, so the size depends
    /// only on the number of entries and is known before the offsets are.
    pub fn write(&self, out: &mut Vec<u8>) {
        boxes::write_full_box(out, &Self::KIND.0, 0, 0, |out| {
            let has_global = !self.global.is_empty();
            out.put_u8(LONG_IDS | LONG_OFFSETS | (u8::from(has_global) * GLOBAL_ENTRIES));
            out.put_u32(self.timescale);
            out.put_u32(self.local.len() as u32);
            for entry in &self.local {
                out.put_u64(entry.time);
                out.put_u64(entry.offset);
            }
            if has_global {
                out.put_u32(self.global.len() as u32);
            }
            for entry in &self.global {
                out.put_u64(entry.time);
                out.put_u32(entry.segment);
                out.put_u32(entry.fragment);
                out.put_u64(entry.afra_offset);
                out.put_u64(entry.offset_from_afra);
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn short_ids_and_offsets_are_read() {
        let body = b"\0\0\0\0\x20\0\0\0\x01\0\0\0\x01\0\0\0\0\0\0\0\x02\0\0\0\x03\
            \0\0\0\x01\0\0\0\0\0\0\0\x04\0\x05\0\x06\0\0\0\x07\0\0\0\x08";
        let global = GlobalEntry {
            time: 4,
            segment: 5,
            fragment: 6,
            afra_offset: 7,
            offset_from_afra: 8,
        };
        let local = vec![LocalEntry { time: 2, offset: 3 }];
        let expected = FragmentRandomAccess {
            timescale: 1,
            local,
            global: vec![global],
        };
        assert_eq!(FragmentRandomAccess::parse_body(body), Ok(expected));
        assert!((0..body.len()).all(|len| FragmentRandomAccess::parse_body(&body[..len]).is_err()));
    }

    proptest! {
        #![proptest_config(crate::format::seeded(96))]

        #[test]
        fn every_field_survives_a_round_trip(
            timescale: u32,
            local: Vec<(u64, u64)>,
            global: Vec<(u64, u32, u32, u64, u64)>,
        ) {
            let local = local.into_iter().map(|(time, offset)| LocalEntry { time, offset });
            let global = global.into_iter().map(|(time, segment, fragment, afra_offset, offset_from_afra)| {
                GlobalEntry { time, segment, fragment, afra_offset, offset_from_afra }
            });
            let afra = FragmentRandomAccess { timescale, local: local.collect(), global: global.collect() };
            let mut data = Vec::new();
            afra.write(&mut data);
            prop_assert_eq!(FragmentRandomAccess::parse_body(&data[8..]), Ok(afra));
        }
    }
}
