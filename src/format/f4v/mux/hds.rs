// SPDX-License-Identifier: MPL-2.0

//! Writes HTTP streaming fragments (Annex C.3): `afra`, `abst`, `moof`, and an `mdat` of FLV tags.
//!
//! The tags are the samples of the hint track, in its FLV-compatible mode (Annex C.5), and the
//! media tracks' runs point at the payloads inside them.

use std::collections::btree_map::{BTreeMap, Entry};

use bytes::{BufMut, Bytes};

use super::moof::{DataBase, FragmentBuilder, RunRow};
use super::moov::{self, HINT_TRACK_ID, MoovContents};
use super::{Brand, Error, FragmentSamples, MovieMode, MuxSample, MuxTrack, MuxTracks};
use crate::format::crypto;
use crate::format::f4v::afra::{FragmentRandomAccess, LocalEntry};
use crate::format::f4v::bootstrap::{Bootstrap, FragmentRun, SegmentRun};
use crate::format::f4v::boxes::SampleFlags;
use crate::format::f4v::layout::Atom;
use crate::format::flv::packet::write::{Envelope, Packetizer};
use crate::format::flv::{MAX_BODY_LEN, TagHeader, TagType};
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, TrackFormat, TrackKind};

/// The unit of tags, bootstraps and random access boxes: milliseconds.
pub(crate) const TIMESCALE: u32 = 1000;
/// The most bytes that packet and encryption headers and padding add to a payload.
const MAX_OVERHEAD: usize = 64;

/// A fragment's place in its presentation.
#[derive(Debug, Clone, Copy)]
pub(crate) struct FragmentLocation {
    pub segment: u32,
    pub fragment: u32,
    /// The fragment's byte offset in its file.
    pub position: u64,
    /// The time on the common timeline that tag timestamps count from.
    pub zero: Nanos,
    pub live: bool,
}

/// The bytes of a fragment, and what indexes say of it.
#[derive(Debug)]
pub(crate) struct HdsFragment {
    pub pieces: Vec<Bytes>,
    pub len: u64,
    /// The start and the duration are in milliseconds.
    pub start: u64,
    pub duration: u32,
    pub keyframes: Vec<LocalEntry>,
}

/// Refuses a frame that FLV cannot carry.
pub(crate) fn check(tracks: &MuxTracks, track: usize, len: usize) -> Result<(), Error> {
    const LIMIT: usize = MAX_BODY_LEN - MAX_OVERHEAD;
    let (list, kind) = (tracks.list(), tracks.list()[track].kind);
    let is_same_kind = |(index, other): (usize, &MuxTrack)| {
        index != track && other.kind == kind && other.has_samples() && !other.closed
    };
    match list[track].format() {
        _ if list.iter().enumerate().any(is_same_kind) => Err(Error::SecondOfKind { track }),
        Some(format) if !carries(format.codec) => Err(Error::NotInFlv { track }),
        _ if len > LIMIT => Err(Error::FrameTooLarge {
            track,
            limit: LIMIT,
        }),
        _ => Ok(()),
    }
}

/// Writes the `ftyp` and `moov` that open a segment (Annex C.2) of
/// [whole fragments](whole_fragment), whose first tag is at `start`.
pub(crate) fn segment_head(tracks: &MuxTracks, start: Nanos) -> Vec<u8> {
    let contents = MoovContents::Fragments {
        finished: false,
        hints_from: Some(start),
    };
    let movie = moov::movie(tracks, contents);
    [
        Brand::F4v.file_type(MovieMode::Hds, tracks.list()),
        movie.to_vec(),
    ]
    .concat()
}

/// Writes a fragment in which every sample appears in its media track.
pub(crate) fn whole_fragment(
    tracks: &mut MuxTracks,
    cut: FragmentSamples,
    location: FragmentLocation,
) -> Result<HdsFragment, Error> {
    fragment(tracks, cut, location, |sample| {
        let id = moov::track_id(sample.track, true);
        Some(RunRow::new(
            id,
            sample.description,
            sample.timing,
            sample.flags,
        ))
    })
}

/// Writes a fragment. `row` gives a sample's entry in its media track's run, if it has one.
pub(super) fn fragment(
    tracks: &mut MuxTracks,
    mut cut: FragmentSamples,
    location: FragmentLocation,
    row: impl Fn(&MuxSample) -> Option<RunRow>,
) -> Result<HdsFragment, Error> {
    let millis = |time: Nanos| (time - location.zero).millis().max(0);
    // Read before sorting: a live track that arrived late may have samples before the cut.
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

    let mut tags = FragmentTags {
        tracks,
        builder: FragmentBuilder::default(),
        hints: Vec::new(),
    };
    let keyframes = tags.write_samples(&cut.samples, millis, row)?;

    let duration = u32::try_from(end - start).unwrap_or(u32::MAX);
    let bootstrap = fragment_bootstrap(location, start as u64, duration);
    let mut access = FragmentRandomAccess {
        timescale: TIMESCALE,
        local: keyframes,
        global: Vec::new(),
    };
    let mut head = Vec::new();
    access.write(&mut head);
    let moof_offset = (head.len() + bootstrap.len()) as u64;
    let built = tags.finish(end).build(
        location.fragment,
        location.position + moof_offset,
        DataBase::File,
    );
    access
        .local
        .iter_mut()
        .for_each(|entry| entry.offset += moof_offset + built.head.len() as u64);
    head.clear();
    access.write(&mut head);
    head.extend(bootstrap.into_iter().chain(built.head));

    let pieces: Vec<Bytes> = std::iter::once(head.into()).chain(built.payload).collect();
    let len = pieces.iter().map(|piece| piece.len() as u64).sum();
    Ok(HdsFragment {
        pieces,
        len,
        start: start as u64,
        duration,
        keyframes: access.local,
    })
}

/// Writes the `abst` inside a fragment. Like Flash Media Server's, it lists that fragment alone.
fn fragment_bootstrap(location: FragmentLocation, start: u64, duration: u32) -> Vec<u8> {
    let segments = vec![SegmentRun {
        first_segment: location.segment,
        fragments_per_segment: 1,
    }];
    let fragments = vec![FragmentRun::new(location.fragment, start, duration)];
    let bootstrap = Bootstrap::with_runs(segments, fragments, start + u64::from(duration));
    Bootstrap {
        live: location.live,
        ..bootstrap
    }
    .to_bytes()
}

/// Writes the FLV tags of one fragment.
struct FragmentTags<'a> {
    tracks: &'a mut MuxTracks,
    builder: FragmentBuilder,
    /// Each tag's timestamp, flags and byte range in `mdat`, for the hint track.
    hints: Vec<(i64, SampleFlags, std::ops::Range<u64>)>,
}

impl FragmentTags<'_> {
    /// Writes samples that are in order of time, and returns the random access points.
    fn write_samples(
        &mut self,
        samples: &[MuxSample],
        millis: impl Fn(Nanos) -> i64,
        row: impl Fn(&MuxSample) -> Option<RunRow>,
    ) -> Result<Vec<LocalEntry>, Error> {
        // Each track's configuration opens the fragment, so that a client can start with any.
        let mut configured: BTreeMap<usize, &TrackFormat> = BTreeMap::new();
        for sample in samples {
            if let Entry::Vacant(entry) = configured.entry(sample.track) {
                entry.insert(&sample.format);
                self.write_config(sample, millis(samples[0].timing.time))?;
            }
        }
        let has_video = samples.iter().any(|sample| sample.kind == TrackKind::Video);
        let mut keyframes = Vec::new();
        for sample in samples {
            let time = millis(sample.timing.time);
            let before = configured.insert(sample.track, &sample.format);
            if before.is_some_and(|before| before.config != sample.format.config) {
                self.write_config(sample, time)?;
            }
            let offset =
                self.write_frame(sample, time, millis(sample.timing.pts) - time, row(sample))?;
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

    fn write_config(&mut self, sample: &MuxSample, time: i64) -> Result<(), Error> {
        if let Some(envelope) = packetizer(sample)?.config() {
            let config = sample.format.config().to_vec().into();
            self.write_tag(envelope, time, SampleFlags::SYNC, config, false)?;
        }
        Ok(())
    }

    /// Writes a frame's tag, and returns its offset in `mdat`.
    fn write_frame(
        &mut self,
        sample: &MuxSample,
        time: i64,
        composition: i64,
        row: Option<RunRow>,
    ) -> Result<u64, Error> {
        let keyframe = sample.flags.is_sync();
        let envelope = packetizer(sample)?.frame(keyframe, false, composition);
        let data = match envelope.crop {
            Some(crop) => [&[crop][..], &sample.data].concat().into(),
            None => sample.data.clone(),
        };
        let cipher = self.tracks.cipher.as_ref();
        let encrypt = cipher.is_some_and(|cipher| cipher.encrypts(sample.kind, keyframe));
        // A run cannot skip a crop byte that is encrypted, so such a frame is only in its tag.
        let has_crop = envelope.crop.is_some();
        let only_in_tag = has_crop && cipher.is_some();
        let (start, payload) = self.write_tag(envelope, time, sample.flags, data, encrypt)?;
        if let Some(row) = row
            && !only_in_tag
        {
            self.builder
                .add_sample(row, payload.start + u64::from(has_crop)..payload.end);
        }
        Ok(start)
    }

    /// Writes a tag, and returns its offset and its payload's byte range in `mdat`.
    fn write_tag(
        &mut self,
        envelope: Envelope,
        time: i64,
        flags: SampleFlags,
        mut data: Bytes,
        encrypt: bool,
    ) -> Result<(u64, std::ops::Range<u64>), Error> {
        let mut filter = Vec::new();
        let is_media = matches!(envelope.tag_type, TagType::Video | TagType::Audio);
        if let Some(cipher) = self.tracks.cipher.as_mut().filter(|_| is_media) {
            crypto::write_filter_header(&mut filter, encrypt);
            data = cipher.seal(&data, encrypt).map_err(Error::NoEntropy)?;
        }
        let header = TagHeader {
            kind: envelope.tag_type,
            filtered: !filter.is_empty(),
            body_len: (envelope.header().len() + filter.len() + data.len() + envelope.closing.len())
                as u32,
            // An FLV timestamp wraps at 32 bits.
            timestamp: time as u32,
            stream_id: 0,
        };
        let mut trailer = envelope.closing.to_vec();
        trailer.put_u32(header.tag_len());

        let start = self
            .builder
            .append([&header.to_bytes(), envelope.header(), &filter].concat())
            .start;
        let payload = self.builder.append(data);
        let end = self.builder.append(trailer).end;
        self.hints.push((time, flags, start..end));
        Ok((start, payload))
    }

    /// Adds the hint track, whose last sample lasts until `end`.
    fn finish(mut self, end: i64) -> FragmentBuilder {
        let mut hints = self.hints.into_iter().peekable();
        while let Some((dts, flags, range)) = hints.next() {
            let next = hints.peek().map_or(end, |&(time, ..)| time);
            let duration = (next - dts).clamp(0, i32::MAX.into()) as u32;
            let row = RunRow {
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

fn packetizer(sample: &MuxSample) -> Result<Packetizer, Error> {
    let track = sample.track;
    Packetizer::new(&sample.format, 0).map_err(|_| Error::NotInFlv { track })
}

/// Tells whether HDS can carry a codec of F4V's. It has no tag for still pictures.
fn carries(codec: Codec) -> bool {
    codec.kind() != TrackKind::Video || codec.has_delta_frames()
}

/// Lists the codecs that HDS can carry.
pub(crate) fn codecs() -> impl Iterator<Item = Codec> + Clone {
    Codec::ALL
        .iter()
        .copied()
        .filter(|&codec| Brand::F4v.holds(codec) && carries(codec))
}
