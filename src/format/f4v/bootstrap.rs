// SPDX-License-Identifier: MPL-2.0

//! The Bootstrap Info box `abst` with its run tables `asrt` and `afrt` (F4V 10.1, section 2.11.2).
//!
//! This is the box as written. What it implies about fragments is worked out in `format::hds`.
//!
//! ```no_run
//! use gstflashmedia::format::f4v::bootstrap::Bootstrap;
//!
//! let bootstrap = Bootstrap::parse(&std::fs::read("live.bootstrap")?)?;
//! for run in bootstrap.fragment_tables.iter().flat_map(|table| &table.runs) {
//!     println!("fragment {} starts at {}", run.first_fragment, run.timestamp);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use crate::format::boxes::{self, BoxError, FourCc};
use crate::format::bytes::{Reader, Truncated};
use bytes::BufMut;

const ABST: FourCc = FourCc(*b"abst");
const ASRT: FourCc = FourCc(*b"asrt");
const AFRT: FourCc = FourCc(*b"afrt");

const PROFILE_SHIFT: u8 = 6;
const LIVE: u8 = 0x20;
const UPDATE: u8 = 0x10;
/// In the flags of a run table.
const TABLE_UPDATE: u32 = 1;

/// Why data could not be read as a bootstrap.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A required box is missing.
    #[error("it has no {0} box")]
    Missing(FourCc),
    /// A box is shorter than its sizes and counts say.
    #[error("it holds less than its sizes and counts promise")]
    Truncated,
}

impl From<Truncated> for Error {
    fn from(_: Truncated) -> Self {
        Self::Truncated
    }
}

/// The Bootstrap Info box, `abst`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bootstrap {
    /// BootstrapinfoVersion.
    pub version: u32,
    /// 0 for named access, 1 for range access.
    pub profile: u8,
    /// Whether the presentation is still growing.
    pub live: bool,
    /// Whether this only amends an earlier bootstrap.
    pub update: bool,
    /// The ticks per second of `current_media_time`.
    pub timescale: u32,
    /// Where the newest fragment ends, or with some packagers where it starts.
    pub current_media_time: u64,
    /// The offset of SMPTE timecodes from the media time, in milliseconds.
    pub smpte_timecode_offset: u64,
    /// Names the presentation.
    pub movie_identifier: String,
    /// Base addresses, the preferred one first.
    pub servers: Vec<String>,
    /// Names of quality levels, the highest first.
    pub qualities: Vec<String>,
    /// DRM metadata.
    pub drm_data: String,
    /// Other metadata.
    pub metadata: String,
    /// The segment run tables. There is usually one.
    pub segment_tables: Vec<SegmentRunTable>,
    /// The fragment run tables. There is usually one.
    pub fragment_tables: Vec<FragmentRunTable>,
}

/// The Segment Run Table box, `asrt`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SegmentRunTable {
    /// Whether this only amends an earlier table.
    pub update: bool,
    /// The quality levels that it applies to; empty for all.
    pub qualities: Vec<String>,
    /// The entries.
    pub runs: Vec<SegmentRun>,
}

/// Consecutive segments that hold the same number of fragments.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct SegmentRun {
    /// The number of the run's first segment.
    pub first_segment: u32,
    /// The fragments in each segment. Live packagers write `u32::MAX` for a segment without end.
    pub fragments_per_segment: u32,
}

/// The Fragment Run Table box, `afrt`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FragmentRunTable {
    /// Whether this only amends an earlier table.
    pub update: bool,
    /// The ticks per second of the entries' times.
    pub timescale: u32,
    /// The quality levels that it applies to; empty for all.
    pub qualities: Vec<String>,
    /// The entries.
    pub runs: Vec<FragmentRun>,
}

/// Consecutive fragments of the same duration, or a marker between such runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct FragmentRun {
    /// The number of the run's first fragment.
    pub first_fragment: u32,
    /// The start time of the run's first fragment.
    pub timestamp: u64,
    /// The duration of each fragment. It is zero in a marker.
    pub duration: u32,
    /// The kind of marker, or `None` for a run of fragments.
    pub discontinuity: Option<Discontinuity>,
}

impl FragmentRun {
    /// The marker that ends a presentation.
    pub(crate) const END: Self = Self::marker(0, Discontinuity::End);

    pub(crate) const fn new(first_fragment: u32, timestamp: u64, duration: u32) -> Self {
        Self {
            first_fragment,
            timestamp,
            duration,
            discontinuity: None,
        }
    }

    /// Makes a marker that ends the previous run just before `first_fragment`.
    pub(crate) const fn marker(first_fragment: u32, kind: Discontinuity) -> Self {
        Self {
            first_fragment,
            timestamp: 0,
            duration: 0,
            discontinuity: Some(kind),
        }
    }
}

/// What a marker announces.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Discontinuity {
    /// The presentation ends.
    End,
    /// Fragment numbers jump.
    Numbering,
    /// Timestamps jump.
    Time,
    /// Both jump.
    NumberingAndTime,
    /// A value above 3.
    Reserved(u8),
}

impl Discontinuity {
    fn from_byte(byte: u8) -> Self {
        match byte {
            0 => Self::End,
            1 => Self::Numbering,
            2 => Self::Time,
            3 => Self::NumberingAndTime,
            _ => Self::Reserved(byte),
        }
    }

    fn to_byte(self) -> u8 {
        match self {
            Self::End => 0,
            Self::Numbering => 1,
            Self::Time => 2,
            Self::NumberingAndTime => 3,
            Self::Reserved(byte) => byte,
        }
    }
}

impl Bootstrap {
    /// Reads the first `abst` among the boxes in `data`.
    pub fn parse(data: &[u8]) -> Result<Self, Error> {
        Self::parse_body(find(&mut Reader::new(data), ABST)?)
    }

    /// Reads what follows the size and type of an `abst`.
    pub(crate) fn parse_body(body: &[u8]) -> Result<Self, Error> {
        let reader = &mut Reader::new(body);
        let _version_and_flags = reader.u32()?;
        let version = reader.u32()?;
        let bits = reader.u8()?;
        Ok(Self {
            version,
            profile: bits >> PROFILE_SHIFT,
            live: bits & LIVE != 0,
            update: bits & UPDATE != 0,
            timescale: reader.u32()?,
            current_media_time: reader.u64()?,
            smpte_timecode_offset: reader.u64()?,
            movie_identifier: string(reader)?,
            servers: strings(reader)?,
            qualities: strings(reader)?,
            drm_data: string(reader)?,
            metadata: string(reader)?,
            segment_tables: (0..reader.u8()?)
                .map(|_| SegmentRunTable::parse_body(find(reader, ASRT)?))
                .collect::<Result<_, _>>()?,
            fragment_tables: (0..reader.u8()?)
                .map(|_| FragmentRunTable::parse_body(find(reader, AFRT)?))
                .collect::<Result<_, _>>()?,
        })
    }

    /// Appends the box. It has room for 255 servers, qualities and tables of each kind.
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        boxes::write_full_box(out, &ABST.0, 0, 0, |out| {
            out.put_u32(self.version);
            let flags = (u8::from(self.live) * LIVE) | (u8::from(self.update) * UPDATE);
            out.put_u8(self.profile << PROFILE_SHIFT | flags);
            out.put_u32(self.timescale);
            out.put_u64(self.current_media_time);
            out.put_u64(self.smpte_timecode_offset);
            put_string(out, &self.movie_identifier);
            put_strings(out, &self.servers);
            put_strings(out, &self.qualities);
            put_string(out, &self.drm_data);
            put_string(out, &self.metadata);
            put_list(out, &self.segment_tables, |out, table| table.write(out));
            put_list(out, &self.fragment_tables, |out, table| table.write(out));
        });
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.write(&mut out);
        out
    }

    /// Makes the usual bootstrap: one table of each kind, with all times in milliseconds.
    pub(crate) fn with_runs(
        segments: Vec<SegmentRun>,
        fragments: Vec<FragmentRun>,
        current_media_time: u64,
    ) -> Self {
        let timescale = 1000;
        Self {
            timescale,
            current_media_time,
            segment_tables: vec![SegmentRunTable {
                runs: segments,
                ..Default::default()
            }],
            fragment_tables: vec![FragmentRunTable {
                timescale,
                runs: fragments,
                ..Default::default()
            }],
            ..Self::default()
        }
    }
}

impl SegmentRunTable {
    fn parse_body(body: &[u8]) -> Result<Self, Error> {
        let reader = &mut Reader::new(body);
        let update = reader.u32()? & TABLE_UPDATE != 0;
        let qualities = strings(reader)?;
        let runs = (0..reader.u32()?).map(|_| {
            Ok(SegmentRun {
                first_segment: reader.u32()?,
                fragments_per_segment: reader.u32()?,
            })
        });
        Ok(Self {
            update,
            qualities,
            runs: runs.collect::<Result<_, Truncated>>()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        boxes::write_full_box(out, &ASRT.0, 0, u32::from(self.update), |out| {
            put_strings(out, &self.qualities);
            out.put_u32(self.runs.len() as u32);
            for run in &self.runs {
                out.put_u32(run.first_segment);
                out.put_u32(run.fragments_per_segment);
            }
        });
    }
}

impl FragmentRunTable {
    fn parse_body(body: &[u8]) -> Result<Self, Error> {
        let reader = &mut Reader::new(body);
        let update = reader.u32()? & TABLE_UPDATE != 0;
        let timescale = reader.u32()?;
        let qualities = strings(reader)?;
        let runs = (0..reader.u32()?).map(|_| {
            let mut run = FragmentRun::new(reader.u32()?, reader.u64()?, reader.u32()?);
            if run.duration == 0 {
                run.discontinuity = Some(Discontinuity::from_byte(reader.u8()?));
            }
            Ok(run)
        });
        Ok(Self {
            update,
            timescale,
            qualities,
            runs: runs.collect::<Result<_, Truncated>>()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        boxes::write_full_box(out, &AFRT.0, 0, u32::from(self.update), |out| {
            out.put_u32(self.timescale);
            put_strings(out, &self.qualities);
            out.put_u32(self.runs.len() as u32);
            for run in &self.runs {
                out.put_u32(run.first_fragment);
                out.put_u64(run.timestamp);
                match run.discontinuity {
                    // A fragment of no duration would be read as a marker.
                    None => out.put_u32(run.duration.max(1)),
                    Some(kind) => out.put_slice(&[0, 0, 0, 0, kind.to_byte()]),
                }
            }
        });
    }
}

/// Reads boxes up to and including one of this kind, and returns its body.
fn find<'a>(reader: &mut Reader<'a>, kind: FourCc) -> Result<&'a [u8], Error> {
    for child in boxes::children(reader.rest()) {
        match child {
            Ok(child) if child.kind == kind => {
                reader.take(child.offset + child.header_len + child.body.len())?;
                return Ok(child.body);
            }
            Err(BoxError::BodyCut(cut)) if cut == kind => return Err(Error::Truncated),
            _ => {}
        }
    }
    Err(Error::Missing(kind))
}

fn string(reader: &mut Reader) -> Result<String, Truncated> {
    Ok(String::from_utf8_lossy(reader.cstring()?).into_owned())
}

/// Reads a list of strings. Wowza writes one empty string for an empty list.
fn strings(reader: &mut Reader) -> Result<Vec<String>, Truncated> {
    let mut strings = (0..reader.u8()?)
        .map(|_| string(reader))
        .collect::<Result<Vec<_>, _>>()?;
    strings.retain(|string| !string.is_empty());
    Ok(strings)
}

fn put_string(out: &mut Vec<u8>, string: &str) {
    out.extend(string.bytes().filter(|&byte| byte != 0));
    out.put_u8(0);
}

fn put_strings(out: &mut Vec<u8>, strings: &[String]) {
    put_list(out, strings, |out, string| put_string(out, string));
}

fn put_list<T>(out: &mut Vec<u8>, items: &[T], put: impl Fn(&mut Vec<u8>, &T)) {
    let count = u8::try_from(items.len()).unwrap_or(u8::MAX);
    out.put_u8(count);
    items
        .iter()
        .take(count.into())
        .for_each(|item| put(out, item));
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    const VERSION_1: &[u8] = b"\0\0\0\x6fabst\x01\0\0\0\0\0\0\x07\x30\0\0\x03\xe8\
        \0\0\0\0\0\0\x0f\xa0\0\0\0\0\0\0\0\0\0\x01\0\x01\0\0\0\
        \x01\0\0\0\x1aasrt\x01\0\0\0\x01\0\0\0\0\x01\0\0\0\x03\0\0\0\x02\
        \x01\0\0\0\x27afrt\x01\0\0\x01\0\0\x03\xe8\x01\0\0\0\0\x01\
        \0\0\0\x09\0\0\0\0\0\0\0\0\0\0\0\0\x02";

    #[test]
    fn version_1_boxes_with_empty_strings_are_read() {
        let segments = vec![SegmentRun {
            first_segment: 3,
            fragments_per_segment: 2,
        }];
        let fragments = vec![FragmentRun::marker(9, Discontinuity::Time)];
        let mut expected = Bootstrap::with_runs(segments, fragments, 4000);
        expected.version = 7;
        expected.live = true;
        expected.update = true;
        expected.fragment_tables[0].update = true;
        assert_eq!(Bootstrap::parse(VERSION_1), Ok(expected));
    }

    #[test]
    fn a_count_beyond_the_data_is_refused() {
        let mut data = VERSION_1.to_vec();
        data[59..63].fill(0xff);
        assert_eq!(Bootstrap::parse(&data), Err(Error::Truncated));
        assert!((0..VERSION_1.len()).all(|len| Bootstrap::parse(&VERSION_1[..len]).is_err()));
    }

    fn names() -> impl Strategy<Value = Vec<String>> {
        vec("[a-zé/]{1,5}", 0..3)
    }

    prop_compose! {
        fn segment_table()(update: bool, qualities in names(), runs: Vec<(u32, u32)>) -> SegmentRunTable {
            let run = |(first_segment, fragments_per_segment)| SegmentRun { first_segment, fragments_per_segment };
            SegmentRunTable { update, qualities, runs: runs.into_iter().map(run).collect() }
        }
    }

    prop_compose! {
        fn fragment_run()(first: u32, timestamp: u64, duration in 1u32.., kind in prop::option::of(0..6u8)) -> FragmentRun {
            match kind.map(Discontinuity::from_byte) {
                Some(kind) => FragmentRun { timestamp, ..FragmentRun::marker(first, kind) },
                None => FragmentRun::new(first, timestamp, duration),
            }
        }
    }

    prop_compose! {
        fn fragment_table()(update: bool, timescale: u32, qualities in names(), runs in vec(fragment_run(), 0..9)) -> FragmentRunTable {
            FragmentRunTable { update, timescale, qualities, runs }
        }
    }

    proptest! {
        #![proptest_config(crate::format::seeded(96))]

        #[test]
        fn every_field_survives_a_round_trip(
            (version, timescale, live, update) in any::<(u32, u32, bool, bool)>(),
            (current_media_time, smpte_timecode_offset) in any::<(u64, u64)>(),
            profile in 0..4u8,
            [movie_identifier, drm_data, metadata] in ["[a-z]{0,4}"; 3],
            (servers, qualities) in (names(), names()),
            segment_tables in vec(segment_table(), 0..3),
            fragment_tables in vec(fragment_table(), 0..3),
        ) {
            let bootstrap = Bootstrap {
                version, profile, live, update, timescale, current_media_time,
                smpte_timecode_offset, movie_identifier, servers, qualities, drm_data, metadata,
                segment_tables, fragment_tables,
            };
            prop_assert_eq!(Bootstrap::parse(&bootstrap.to_bytes()), Ok(bootstrap));
        }
    }
}
