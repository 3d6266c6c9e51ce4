// SPDX-License-Identifier: MPL-2.0

//! Builds `moov`, with the edit lists that put all tracks on one timeline.

use bytes::Bytes;

use super::clock::TrackClock;
use super::table::{TableBuilder, TableBuilders};
use super::{Brand, MuxTrack, MuxTracks, presentation, sample_entry};
use crate::format::boxes::FourCc;
use crate::format::codec::opus;
use crate::format::f4v::boxes::*;
use crate::format::media::Codec;
use crate::format::media::Language;
use crate::format::media::TrackKind;
use crate::format::media::time::Nanos;
use bytes::BufMut;

/// Fine enough to state a track's offset to the audio sample.
pub(super) const MOVIE_TIMESCALE: u32 = 90_000;
/// The hint track of an HDS segment has the first ID, so that adding tracks does not change it.
pub(super) const HINT_TRACK_ID: u32 = 1;
pub(super) const BOX_HEADER_LEN: u64 = 8;

/// Builds the header of a box with `body_len` bytes to follow, in the 64-bit form if necessary.
pub(super) fn box_header(kind: &[u8; 4], body_len: u64) -> Vec<u8> {
    let mut header = Vec::new();
    let short = u32::try_from(body_len + BOX_HEADER_LEN);
    header.put_u32(short.unwrap_or(1));
    header.put_slice(kind);
    if short.is_err() {
        header.put_u64(body_len + 2 * BOX_HEADER_LEN);
    }
    header
}

/// Builds an `mdat` header that is always 16 bytes long: an empty `free` box pads the short form.
pub(super) fn wide_mdat_header(body_len: u64) -> Vec<u8> {
    let header = box_header(b"mdat", body_len);
    if header.len() as u64 == BOX_HEADER_LEN {
        [box_header(b"free", 0), header].concat()
    } else {
        header
    }
}

/// Brings `out` to `len` bytes with a `free` box, if there is room for one.
pub(super) fn pad(mut out: Vec<u8>, len: usize) -> Option<Vec<u8>> {
    let body_len = len.checked_sub(out.len() + BOX_HEADER_LEN as usize)?;
    out.extend(box_header(b"free", body_len as u64));
    out.resize(len, 0);
    Some(out)
}

/// Makes a `free` box of `len` bytes in all, in pieces that share their zeros.
pub(super) fn free_space(len: usize) -> Vec<Bytes> {
    let zeros = Bytes::from(vec![0; 64 << 10]);
    let body_len = len - BOX_HEADER_LEN as usize;
    let starts = (0..body_len).step_by(zeros.len());
    let body = starts.map(|start| zeros.slice(..zeros.len().min(body_len - start)));
    let header = box_header(b"free", body_len as u64).into();
    std::iter::once(header).chain(body).collect()
}

/// How a `moov` refers to samples.
#[derive(Clone, Copy)]
pub(super) enum MoovContents<'a> {
    /// In its own tables, whose offsets count from `base`.
    Tables {
        tables: &'a TableBuilders,
        base: u64,
    },
    /// In fragments. Until the movie is `finished` it has no durations.
    Fragments {
        finished: bool,
        /// The time of the first tag, if there is a hint track.
        hints_from: Option<Nanos>,
    },
}

/// Gives the ID of a media track, in a file with or without a hint track.
pub(super) fn track_id(track: usize, hinted: bool) -> u32 {
    track as u32 + 1 + u32::from(hinted)
}

/// Builds `moov`. It leaves out tracks without a description and, if it has the sample tables,
/// tracks without samples.
pub(super) fn movie(tracks: &MuxTracks, contents: MoovContents) -> Movie {
    let origin = tracks.origin();
    let date = tracks.metadata.date();
    let hints_from = match contents {
        MoovContents::Tables { .. } => None,
        MoovContents::Fragments { hints_from, .. } => hints_from,
    };
    let hinted = hints_from.is_some();
    let mut order: Vec<_> = (0..tracks.list().len()).collect();
    order.sort_by_key(|&index| tracks.list()[index].kind);
    let media = order.into_iter().filter_map(|index| {
        let mut track = media_track(tracks, index, origin, contents)?;
        track.header.track_id = track_id(index, hinted);
        Some((index, track))
    });
    let mut media: Vec<_> = media.collect();
    presentation::apply(tracks, &mut media);
    let mut boxes: Vec<_> = media.into_iter().map(|(_, track)| track).collect();
    let mut duration = boxes
        .iter()
        .map(|track| track.header.duration)
        .max()
        .unwrap_or(0);
    if let MoovContents::Tables { tables, .. } = contents {
        duration = cover_last_sync_samples(tracks, tables, duration);
        boxes
            .iter_mut()
            .for_each(|track| extend_short_media(&mut track.media.header, duration));
    }
    if let Some(start) = hints_from {
        let track_ids = boxes.iter().map(|track| track.header.track_id).collect();
        boxes.push(hint_track(track_ids, date, start, duration));
    }

    let header = MovieHeader {
        creation_time: date,
        modification_time: date,
        timescale: MOVIE_TIMESCALE,
        duration,
        rate: 0x1_0000,
        volume: 0x100,
        next_track_id: track_id(tracks.list().len(), hinted),
    };
    let mut movie = tracks.metadata.movie(tracks.brand, header, boxes, origin);
    if let MoovContents::Fragments { finished, .. } = contents {
        let defaults = movie.tracks.iter().map(|track| TrackExtends {
            track_id: track.header.track_id,
            description: 1,
            ..TrackExtends::default()
        });
        movie.extends = Some(MovieExtends {
            header: finished.then_some(MovieExtendsHeader {
                fragment_duration: duration,
            }),
            tracks: defaults.collect(),
        });
    }
    movie
}

fn media_track(
    tracks: &MuxTracks,
    index: usize,
    origin: Nanos,
    contents: MoovContents,
) -> Option<TrackBox> {
    let track = &tracks.list()[index];
    let clock = track.clock.as_ref()?;
    let (format, _) = track.descriptions.first()?;
    let none = TableBuilder::default();
    let (builder, base, finished, delay) = match contents {
        MoovContents::Tables { tables, base } => (tables.get(index)?, base, true, None),
        MoovContents::Fragments { finished, .. } => (&none, 0, finished, track.fragment_delay),
    };
    let mut table = builder.build(base);
    let bitrates = track.bitrates.bitrates(clock.timescale);
    let entries = track.descriptions.iter();
    let entries = entries.map(|(_, entry)| sample_entry::with_bitrates(entry, bitrates));
    table.descriptions.entries = entries.collect();
    if tracks.brand == Brand::Mp4 && builder.len() > 0 {
        add_roll_group(&mut table, track, format.codec, builder.len() as u32);
    }

    let mut boxed = bare_track(
        Some(track.kind),
        table,
        tracks.metadata.date(),
        clock.timescale,
    );
    let entries = edits(clock, origin, builder.composition_shift(), delay, finished);
    if finished {
        boxed.header.duration = entries.iter().map(|edit| edit.segment_duration).sum();
    }
    let (width, height) = format.display_size();
    boxed.header.width = u32::from(width) << 16;
    boxed.header.height = u32::from(height) << 16;
    boxed.edits = (!entries.is_empty()).then_some(Edits {
        list: Some(EditList { entries }),
    });
    boxed.media.header.duration = builder.duration() as u64;
    boxed.media.header.language = track.language;
    if (tracks.brand, track.kind) == (Brand::Mp4, TrackKind::Text) {
        // Apple's players offer only such a track as subtitles.
        boxed.media.handler.handler_type = FourCc(*b"sbtl");
    }
    Some(boxed)
}

/// States how many earlier frames a decoder needs after a seek. Opus's binding requires that, and
/// without it Apple's players assume 2112 samples of priming in AAC, whatever the edit list says.
fn add_roll_group(table: &mut SampleTable, track: &MuxTrack, codec: Codec, count: u32) {
    use Codec::*;
    /// 80 ms, from RFC 7845, section 4.6.
    const OPUS_PRE_ROLL: u32 = opus::RATE * 80 / 1000;
    let frames = match codec {
        Aac => 1,
        Opus => OPUS_PRE_ROLL.div_ceil(track.shortest_frame) as i16,
        H264 | H265 | H266 | Av1 | Vp8 | Vp9 | Sorenson | Screen | Screen2 | Vp6 | Vp6Alpha
        | H263 | Mpeg4 | Jpeg | Png | Gif | Mp3 | Pcm | Adpcm | Nellymoser | ALaw | MuLaw
        | Speex | Flac | Ac3 | Eac3 | Markup | Text | Amf0 | Amf3 => return,
    };
    let grouping_type = FourCc(*b"roll");
    table.roll_distances = Some(RollDistances {
        grouping_type,
        distances: vec![-frames],
    });
    table.groups = Some(SampleToGroup {
        grouping_type,
        runs: vec![ValueRun { count, value: 1 }],
    });
}

/// Extends the movie's duration, by up to 250 ms, to cover each track's last sync sample.
///
/// qtdemux 1.22 stops at a sync sample whose time, before the edit list is applied, is past that
/// duration. It would lose the last frame of audio that has priming.
fn cover_last_sync_samples(tracks: &MuxTracks, tables: &TableBuilders, duration: u64) -> u64 {
    const MOST_ADDED: u64 = MOVIE_TIMESCALE as u64 / 4;
    let needed = tracks
        .list()
        .iter()
        .enumerate()
        .filter_map(|(index, track)| {
            let table = tables.get(index)?;
            let clock = track.clock.as_ref()?;
            let time = Nanos::from_ticks(
                table.last_sync + i64::from(table.composition_shift()),
                clock.timescale,
            );
            u64::try_from(time.ticks(MOVIE_TIMESCALE))
                .ok()
                .map(|ticks| ticks + 1)
        });
    needed
        .filter(|&needed| needed.saturating_sub(duration) <= MOST_ADDED)
        .fold(duration, u64::max)
}

/// Raises the duration in `mdhd` to a fifth of the movie's, because qtdemux 1.22 skips a shorter
/// track as a preview image. The samples and the edit list still give the true end.
fn extend_short_media(media: &mut MediaHeader, movie_duration: u64) {
    let least = (u128::from(movie_duration) * u128::from(media.timescale))
        .div_ceil(5 * u128::from(MOVIE_TIMESCALE));
    media.duration = media.duration.max(least.try_into().unwrap_or(0));
}

/// Builds the edit list: an empty edit for a late start, then one for what the track shows from `origin` on.
///
/// If fragments add a `fragment_delay` to each DTS, the second edit begins that far ahead of the
/// first sample, and no empty one is needed.
fn edits(
    clock: &TrackClock,
    origin: Nanos,
    composition_shift: u32,
    fragment_delay: Option<i64>,
    finished: bool,
) -> Vec<Edit> {
    let Some(shown) = clock.shown() else {
        return Vec::new();
    };
    let mut start = clock.start_at(origin);
    let mut delay = (clock.time_of(shown.start) - origin).ticks(MOVIE_TIMESCALE);
    if let Some(added) = fragment_delay
        && delay > 0
    {
        let wanted = clock.tick_of(origin);
        start = wanted.max(-added);
        // What remains comes from a track that turned up later, and began before all others.
        delay =
            Nanos::from_ticks(start.saturating_sub(wanted), clock.timescale).ticks(MOVIE_TIMESCALE);
    }
    let shift = fragment_delay.unwrap_or(composition_shift.into());
    // Rounded up, so that the last frame lies inside.
    let ticks = u128::try_from(shown.end.saturating_sub(start)).unwrap_or(0);
    let length = (ticks * u128::from(MOVIE_TIMESCALE)).div_ceil(clock.timescale.into());
    let empty = Edit {
        segment_duration: delay as u64,
        media_time: Edit::EMPTY,
        media_rate: 1,
    };
    let media = Edit {
        segment_duration: if finished { length as u64 } else { 0 },
        media_time: start.saturating_add(shift).max(0),
        media_rate: 1,
    };
    (delay > 0)
        .then_some(empty)
        .into_iter()
        .chain([media])
        .collect()
}

fn hint_track(track_ids: Vec<u32>, date: u64, start: Nanos, duration: u64) -> TrackBox {
    let entry = HintEntry {
        hint_track_version: 1,
        highest_compatible_version: 1,
        max_packet_size: u16::MAX,
        process: HintProcess {
            modes: vec![HintMode::FLV_COMPATIBLE],
        },
        // The value wraps at 32 bits, as FLV's timestamps do.
        time_offset: Some(HintTimeOffset {
            milliseconds: start.millis().max(0) as u32,
        }),
    };
    let mut table = TableBuilder::default().build(0);
    table.descriptions.entries = vec![SampleEntry {
        kind: FourCc(*b"rtmp"),
        body: EntryBody::Hint(entry),
    }];
    let mut track = bare_track(None, table, date, 1000);
    (track.header.track_id, track.header.duration) = (HINT_TRACK_ID, duration);
    track.references = Some(TrackReferences {
        hinted: Some(HintedTracks { track_ids }),
    });
    track
}

/// Builds a `trak` with the fields that depend only on its kind, which is `None` for a hint track.
fn bare_track(kind: Option<TrackKind>, table: SampleTable, date: u64, timescale: u32) -> TrackBox {
    let (handler, name) = match kind {
        Some(TrackKind::Video) => (b"vide", "Video"),
        Some(TrackKind::Audio) => (b"soun", "Audio"),
        Some(TrackKind::Text) => (b"text", "Timed text"),
        Some(TrackKind::Data) => (b"data", "Timed metadata"),
        None => (b"hint", "FLV tags"),
    };
    let information = MediaInformation {
        video: (kind == Some(TrackKind::Video)).then_some(VideoHeader { graphics_mode: 0 }),
        sound: (kind == Some(TrackKind::Audio)).then_some(SoundHeader { balance: 0 }),
        hint: kind.is_none().then(HintHeader::default),
        null: kind
            .is_some_and(TrackKind::is_sparse)
            .then_some(NullHeader {}),
        data: Some(DataInformation {
            reference: DataReference {
                url: Some(SameFile {}),
            },
        }),
        table,
    };
    TrackBox {
        header: TrackHeader {
            flags: TrackHeader::ENABLED | TrackHeader::IN_MOVIE_AND_PREVIEW,
            creation_time: date,
            modification_time: date,
            track_id: 0,
            duration: 0,
            layer: 0,
            alternate_group: 0,
            volume: if kind == Some(TrackKind::Audio) {
                0x100
            } else {
                0
            },
            matrix: DisplayMatrix::IDENTITY,
            width: 0,
            height: 0,
        },
        references: None,
        edits: None,
        user_data: None,
        media: MediaBox {
            header: MediaHeader {
                creation_time: date,
                modification_time: date,
                timescale,
                duration: 0,
                language: Language::default(),
            },
            handler: Handler {
                handler_type: FourCc(*handler),
                name: name.into(),
            },
            information,
        },
    }
}
