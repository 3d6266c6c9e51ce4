// SPDX-License-Identifier: MPL-2.0

//! Writes HTTP streaming fragments (Annex C.3): `afra`, `abst`, `moof`, and an `mdat` of FLV tags.
//!
//! The tags are the samples of the hint track, in its FLV-compatible mode (Annex C.5), and the
//! media tracks' runs point at the payloads inside them.

use std::collections::btree_map::{BTreeMap, Entry};

use bytes::Bytes;

use super::moof::{FragmentBuilder, Row};
use super::moov::{self, Contents, HINT_TRACK_ID};
use super::{Cut, Error, Sample, Track, Tracks};
use crate::format::crypto;
use crate::format::f4v::afra::{LocalEntry, RandomAccess};
use crate::format::f4v::bootstrap::{Bootstrap, FragmentRun, SegmentRun};
use crate::format::f4v::boxes::SampleFlags;
use crate::format::f4v::layout::Atom;
use crate::format::flv::{MAX_BODY_LEN, TagHeader, TagType};
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, TrackFormat, TrackKind};
use bytes::BufMut;

/// The unit of tags, bootstraps and random access boxes: milliseconds.
pub(crate) const TIMESCALE: u32 = 1000;
/// The most that headers and padding add to a payload.
const MAX_OVERHEAD: usize = 64;
/// `onTextData({text: …})` up to the string's length, with which a `tx3g` sample begins too.
const TEXT_OPENING: &[u8] = b"\x02\0\x0aonTextData\x08\0\0\0\x01\0\x04text\x02";
const TEXT_CLOSING: &[u8] = b"\0\0\x09";

/// Where a fragment belongs.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Place {
    pub segment: u32,
    pub fragment: u32,
    /// In its file.
    pub position: u64,
    /// The time on the common timeline at which tags' times are zero.
    pub zero: Nanos,
    pub live: bool,
}

#[derive(Debug)]
pub(crate) struct Fragment {
    pub pieces: Vec<Bytes>,
    pub len: u64,
    /// In milliseconds.
    pub start: u64,
    pub duration: u32,
    pub keyframes: Vec<LocalEntry>,
}

/// Refuses a frame that FLV cannot carry.
pub(crate) fn check(tracks: &Tracks, track: usize, len: usize) -> Result<(), Error> {
    const LIMIT: usize = MAX_BODY_LEN - MAX_OVERHEAD;
    let (list, kind) = (tracks.list(), tracks.list()[track].kind);
    let is_rival = |(index, other): (usize, &Track)| {
        index != track && other.kind == kind && other.has_samples() && !other.closed
    };
    match list[track].format().map(|format| format.codec) {
        _ if list.iter().enumerate().any(is_rival) => Err(Error::SecondOfKind { track }),
        Some(Codec::Jpeg | Codec::Png | Codec::Gif) => Err(Error::NotInFlv { track }),
        _ if len > LIMIT => Err(Error::FrameTooLarge {
            track,
            limit: LIMIT,
        }),
        _ => Ok(()),
    }
}

/// What opens a segment (Annex C.2) whose fragments are [whole](whole_fragment), and whose first
/// tag is at `start`.
pub(crate) fn segment_head(tracks: &Tracks, start: Nanos) -> Vec<u8> {
    let contents = Contents::Fragments {
        finished: false,
        hints_from: Some(start),
    };
    let movie = moov::movie(tracks, contents);
    [moov::file_type(), movie.to_vec()].concat()
}

/// A fragment in which every sample appears in its media track.
pub(crate) fn whole_fragment(
    tracks: &mut Tracks,
    cut: Cut,
    place: Place,
) -> Result<Fragment, Error> {
    fragment(tracks, cut, place, |sample| {
        let id = moov::track_id(sample.track, true);
        Some(Row::new(
            id,
            sample.description,
            sample.timing,
            sample.flags,
        ))
    })
}

/// `row` says how a sample appears in its media track, if it does.
pub(super) fn fragment(
    tracks: &mut Tracks,
    mut cut: Cut,
    place: Place,
    row: impl Fn(&Sample) -> Option<Row>,
) -> Result<Fragment, Error> {
    let millis = |time: Nanos| (time - place.zero).millis().max(0);
    // A live track that was not waited for is out of order, and may reach back before the start.
    let start = cut
        .samples
        .first()
        .map_or(0, |first| millis(first.timing.time));
    cut.samples.sort_by_key(|sample| sample.timing.time);
    let ends = cut
        .samples
        .iter()
        .map(|sample| sample.timing.time + tracks.duration_of(sample));
    let end = cut.next.or(ends.max()).map_or(0, millis).max(start + 1);

    let mut tags = Tags {
        tracks,
        builder: FragmentBuilder::default(),
        hints: Vec::new(),
    };
    let keyframes = tags.samples(&cut.samples, millis, row)?;

    let duration = u32::try_from(end - start).unwrap_or(u32::MAX);
    let bootstrap = own_bootstrap(place, start as u64, duration);
    let mut access = RandomAccess {
        timescale: TIMESCALE,
        local: keyframes,
        global: Vec::new(),
    };
    let mut head = Vec::new();
    access.write(&mut head);
    let moof_offset = (head.len() + bootstrap.len()) as u64;
    let built = tags
        .finish(end)
        .build(place.fragment, place.position + moof_offset);
    access
        .local
        .iter_mut()
        .for_each(|entry| entry.offset += moof_offset + built.head.len() as u64);
    head.clear();
    access.write(&mut head);
    head.extend(bootstrap.into_iter().chain(built.head));

    let pieces: Vec<Bytes> = std::iter::once(head.into()).chain(built.payload).collect();
    let len = pieces.iter().map(|piece| piece.len() as u64).sum();
    Ok(Fragment {
        pieces,
        len,
        start: start as u64,
        duration,
        keyframes: access.local,
    })
}

/// As in Flash Media Server's fragments, it describes that fragment alone.
fn own_bootstrap(place: Place, start: u64, duration: u32) -> Vec<u8> {
    let segments = vec![SegmentRun {
        first_segment: place.segment,
        fragments_per_segment: 1,
    }];
    let fragments = vec![FragmentRun::new(place.fragment, start, duration)];
    let bootstrap = Bootstrap::with_runs(segments, fragments, start + u64::from(duration));
    Bootstrap {
        live: place.live,
        ..bootstrap
    }
    .to_bytes()
}

/// The tags of one fragment.
struct Tags<'a> {
    tracks: &'a mut Tracks,
    builder: FragmentBuilder,
    /// The time, flags and place of each.
    hints: Vec<(i64, SampleFlags, std::ops::Range<u64>)>,
}

impl Tags<'_> {
    /// Writes samples that are in order of time, and says where a client can start among them.
    fn samples(
        &mut self,
        samples: &[Sample],
        millis: impl Fn(Nanos) -> i64,
        row: impl Fn(&Sample) -> Option<Row>,
    ) -> Result<Vec<LocalEntry>, Error> {
        // Each track's configuration opens the fragment, so that a client can start with any.
        let mut configured: BTreeMap<usize, &TrackFormat> = BTreeMap::new();
        for sample in samples {
            if let Entry::Vacant(entry) = configured.entry(sample.track) {
                entry.insert(&sample.format);
                self.config(sample, millis(samples[0].timing.time))?;
            }
        }
        let has_video = samples.iter().any(|sample| sample.kind == TrackKind::Video);
        let mut keyframes = Vec::new();
        for sample in samples {
            let time = millis(sample.timing.time);
            let before = configured.insert(sample.track, &sample.format);
            if before.is_some_and(|before| before.config != sample.format.config) {
                self.config(sample, time)?;
            }
            let offset = self.frame(sample, time, millis(sample.timing.pts) - time, row(sample))?;
            let is_entry = if has_video {
                sample.kind == TrackKind::Video
            } else {
                keyframes.is_empty()
            };
            if is_entry && sample.flags.is_sync() {
                keyframes.push(LocalEntry {
                    time: time as u64,
                    offset,
                });
            }
        }
        Ok(keyframes)
    }

    fn config(&mut self, sample: &Sample, time: i64) -> Result<(), Error> {
        let (kind, header): (_, &[u8]) = match sample.format.codec {
            Codec::H264 => (TagType::Video, &[0x17, 0, 0, 0, 0]),
            Codec::Aac => (TagType::Audio, &[0xaf, 0]),
            _ => return Ok(()),
        };
        let tag = Parts {
            kind,
            time,
            header,
            closing: &[],
            flags: SampleFlags::SYNC,
        };
        self.write(tag, sample.format.config().to_vec().into(), false)
            .map(drop)
    }

    /// Says where the tag starts.
    fn frame(
        &mut self,
        sample: &Sample,
        time: i64,
        delay: i64,
        row: Option<Row>,
    ) -> Result<u64, Error> {
        let format = &sample.format;
        let frame_type = if sample.flags.is_sync() { 0x10 } else { 0x20 };
        let [.., c2, c1, c0] = delay.clamp(-0x80_0000, 0x7f_ffff).to_be_bytes();
        let (kind, header, closing): (_, &[u8], &[u8]) = match format.codec {
            Codec::H264 => (TagType::Video, &[frame_type | 7, 1, c2, c1, c0], &[]),
            Codec::Vp6 => (TagType::Video, &[frame_type | 4], &[]),
            Codec::Vp6Alpha => (TagType::Video, &[frame_type | 5], &[]),
            Codec::Aac => (TagType::Audio, &[0xaf, 1], &[]),
            Codec::Mp3 => (TagType::Audio, &[mp3_flags(format)], &[]),
            Codec::Text | Codec::Markup => (TagType::Script, TEXT_OPENING, TEXT_CLOSING),
            Codec::Amf0 => (TagType::Script, &[], &[]),
            Codec::Amf3 => (TagType::Amf3Script, &[0], &[]),
            _ => {
                return Err(Error::NotInFlv {
                    track: sample.track,
                });
            }
        };
        // In FLV, and only there, a VP6 frame begins with how much to crop.
        let adjusted = matches!(format.codec, Codec::Vp6 | Codec::Vp6Alpha);
        let data = if adjusted {
            [&[vp6_adjustment(format)][..], &sample.data]
                .concat()
                .into()
        } else {
            sample.data.clone()
        };
        let encrypt = self
            .tracks
            .cipher
            .as_ref()
            .map(|cipher| cipher.encrypts(sample.kind, sample.flags.is_sync()));
        let tag = Parts {
            kind,
            time,
            header,
            closing,
            flags: sample.flags,
        };
        let (start, payload) = self.write(tag, data, encrypt == Some(true))?;
        // Once encrypted, that byte cannot be stepped over, and only the tag can be read.
        if let Some(row) = row.filter(|_| !(adjusted && encrypt.is_some())) {
            self.builder
                .add_sample(row, payload.start + u64::from(adjusted)..payload.end);
        }
        Ok(start)
    }

    /// Says where the tag starts, and where its payload lies.
    fn write(
        &mut self,
        tag: Parts,
        mut data: Bytes,
        encrypt: bool,
    ) -> Result<(u64, std::ops::Range<u64>), Error> {
        let mut filter = Vec::new();
        let is_media = matches!(tag.kind, TagType::Video | TagType::Audio);
        if let Some(cipher) = self.tracks.cipher.as_mut().filter(|_| is_media) {
            crypto::write_filter_header(&mut filter, encrypt);
            data = cipher.seal(&data, encrypt).map_err(Error::NoEntropy)?;
        }
        let header = TagHeader {
            kind: tag.kind,
            filtered: !filter.is_empty(),
            body_len: (tag.header.len() + filter.len() + data.len() + tag.closing.len()) as u32,
            // FLV's time wraps.
            timestamp: tag.time as u32,
            stream_id: 0,
        };
        let mut trailer = tag.closing.to_vec();
        trailer.put_u32(header.tag_len());

        let start = self
            .builder
            .append([&header.to_bytes(), tag.header, &filter].concat())
            .start;
        let payload = self.builder.append(data);
        let end = self.builder.append(trailer).end;
        self.hints.push((tag.time, tag.flags, start..end));
        Ok((start, payload))
    }

    /// Adds the hint track, whose last sample lasts until `end`.
    fn finish(mut self, end: i64) -> FragmentBuilder {
        let mut hints = self.hints.into_iter().peekable();
        while let Some((dts, flags, range)) = hints.next() {
            let next = hints.peek().map_or(end, |&(time, ..)| time);
            let duration = (next - dts).clamp(0, i32::MAX.into()) as u32;
            let row = Row {
                track_id: HINT_TRACK_ID,
                description: 1,
                dts,
                duration,
                composition_offset: 0,
                flags,
            };
            self.builder.add_sample(row, range);
        }
        self.builder
    }
}

/// What surrounds a tag's payload.
struct Parts<'a> {
    kind: TagType,
    time: i64,
    header: &'a [u8],
    closing: &'a [u8],
    flags: SampleFlags,
}

/// The nearest that an audio tag's flags come. Decoders go by the frames.
fn mp3_flags(format: &TrackFormat) -> u8 {
    const MP3_16_BIT: u8 = 0x22;
    let (rate, channels) = format
        .sound
        .map_or((44_100, 2), |sound| (sound.rate, sound.channels));
    let rate = [8000, 16_000, 32_000].partition_point(|&least| least <= rate) as u8;
    MP3_16_BIT | rate << 2 | u8::from(channels > 1)
}

/// VP6 codes whole blocks of 16 pixels.
fn vp6_adjustment(format: &TrackFormat) -> u8 {
    let excess = |size: u16| (size.wrapping_neg() % 16) as u8;
    format
        .config()
        .first()
        .copied()
        .unwrap_or(excess(format.size().0) << 4 | excess(format.size().1))
}

/// Lists the codecs that HDS can carry: F4V's, but for still pictures.
pub(crate) fn codecs() -> impl Iterator<Item = Codec> + Clone {
    super::codecs().filter(|codec| codec.kind() != TrackKind::Video || codec.has_delta_frames())
}
