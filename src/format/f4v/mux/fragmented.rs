// SPDX-License-Identifier: MPL-2.0

//! The layouts that put `moov` ahead of fragments: fragmented, recording and HDS.
//!
//! Where the output can seek, `moov` has room after it and is rewritten as tracks and formats turn
//! up. Where it cannot, `moov` waits until every track's format is known, and is then final.
//!
//! A recording hides each `moof` as a `free` box until its samples are written, so a file cut off
//! at any moment holds only whole fragments. At the end it gets a plain `moov`, and one last write
//! turns all that lies before that into a single `mdat`.

use std::collections::BTreeMap;

use super::fragment_boundaries::CutRole;
use super::moof::{DataBase, FragmentBuilder, RunRow};
use super::moov::{self, MOVIE_TIMESCALE, MoovContents};
use super::table::TableBuilders;
use super::{
    Error, FragmentSamples, Fragmenter, MovieDecision, MovieMetadata, MovieMode, MovieOptions,
    MovieOutput, MovieProblem, MuxSample, MuxTrack, MuxTracks, frames, hds,
};
use crate::format::f4v::boxes::{
    AccessPoint, MovieExtendsHeader, MovieFragment, MovieRandomAccess, RandomAccessOffset,
    TrackRandomAccess,
};
use crate::format::f4v::layout::Atom;
use crate::format::media::TrackKind;
use crate::format::media::time::Nanos;

/// The room after `moov` into which it can grow.
const SPARE: usize = 32 << 10;
/// Where the output cannot seek, `moov` waits this much at most for a track's format.
const MAX_HELD_LEN: usize = 64 << 20;
const MAX_HELD_LIVE: Nanos = Nanos::from_millis(5000);
/// The room for the `mdat` header that a recording gets at the end.
const PLACEHOLDER_LEN: usize = 16;

/// The `moov` that is in the output.
#[derive(Debug)]
struct WrittenMoov {
    position: u64,
    room: usize,
    revision: u64,
    /// The number of descriptions that it has for each track.
    descriptions: Vec<u32>,
    origin: Nanos,
    metadata: MovieMetadata,
    /// It cannot be rewritten, or has outgrown its room.
    is_final: bool,
}

#[derive(Debug)]
pub(super) struct FragmentedLayout {
    options: MovieOptions,
    fragmenter: Fragmenter,
    /// The memory that all samples so far have taken.
    received_len: usize,
    /// The time of the first sample.
    start: Option<Nanos>,
    head: Option<WrittenMoov>,
    /// The number of fragments written.
    written: u32,
    access_points: BTreeMap<u32, Vec<AccessPoint>>,
    /// For the final `moov` of a recording.
    tables: TableBuilders,
}

impl FragmentedLayout {
    pub fn new(options: MovieOptions) -> Self {
        let interval = options.fragment_duration;
        let max_wait = match options.mode {
            MovieMode::Recording => Nanos::from_millis(100),
            // qtdemux adds up durations, and corrects them only when they are further off than this.
            _ => Nanos::from_millis(1000).max(Nanos(interval.0 / 2)),
        };

        Self {
            options,
            fragmenter: Fragmenter::new(interval, max_wait),
            received_len: 0,
            start: None,
            head: None,
            written: 0,
            access_points: BTreeMap::new(),
            tables: TableBuilders::default(),
        }
    }

    pub fn handle_sample(
        &mut self,
        sample: MuxSample,
        tracks: &mut MuxTracks,
        out: &mut MovieOutput,
    ) -> Result<(), Error> {
        let is_video = |track: &MuxTrack| track.kind == TrackKind::Video && !track.closed;
        let role = match tracks.list().iter().position(is_video) {
            Some(_) if self.options.mode == MovieMode::Recording => CutRole::Free,
            Some(leader) if leader == sample.track => CutRole::Leads {
                may_cut: sample.flags.is_sync(),
            },
            Some(_) => CutRole::Follows,
            None => CutRole::Free,
        };
        let time = sample.timing.time;
        self.received_len = self
            .received_len
            .saturating_add(sample.data.len() + size_of::<MuxSample>());
        let elapsed = time - *self.start.get_or_insert(time);
        self.fragmenter.handle_sample(sample, role);

        let awaits_format = self.head.is_none()
            && !self.options.seekable
            && tracks.list().iter().any(MuxTrack::awaits_description)
            && self.received_len < MAX_HELD_LEN
            && !(self.options.live && elapsed > MAX_HELD_LIVE);
        if awaits_format {
            return Ok(());
        }
        self.write_fragments(tracks, out)
    }

    pub fn handle_end(
        &mut self,
        tracks: &mut MuxTracks,
        out: &mut MovieOutput,
    ) -> Result<(), Error> {
        self.fragmenter.handle_end();
        let result = self
            .update_head(tracks, out)
            .and(self.write_fragments(tracks, out));
        if self.options.mode == MovieMode::Recording {
            let start = out.start;
            let mdat = moov::wide_mdat_header(out.position - start - PLACEHOLDER_LEN as u64);
            let movie = moov::movie(
                tracks,
                MoovContents::Tables {
                    tables: &self.tables,
                    base: 0,
                },
            );
            let mut tail = Vec::new();
            tracks.metadata.write_after(&movie, &mut tail);
            out.note_moov(out.position, &tail);
            out.append(tail);
            out.overwrite(start, mdat);
            return result;
        }
        self.write_head(tracks, true, out);
        if self.options.mode == MovieMode::Fragmented {
            out.append(self.random_access());
        }
        result
    }

    /// Writes the fragments that are complete. After an error it still writes all that it can.
    fn write_fragments(
        &mut self,
        tracks: &mut MuxTracks,
        out: &mut MovieOutput,
    ) -> Result<(), Error> {
        let mut result = Ok(());
        while let Some(cut) = self.fragmenter.poll_fragment() {
            result = result.and(self.update_head(tracks, out));
            self.written = self.written.saturating_add(1);
            out.decisions.push(MovieDecision::Cut {
                number: self.written,
                samples: cut.samples.len(),
                reason: cut.reason,
            });
            result = result.and(match self.options.mode {
                MovieMode::Hds => self.write_hds(cut, tracks, out),
                _ => self.write_plain(cut, tracks, out),
            });
        }
        result
    }

    /// Writes `moov` if the output has none, or one that is out of date.
    fn update_head(&mut self, tracks: &mut MuxTracks, out: &mut MovieOutput) -> Result<(), Error> {
        let result = tracks.describe_all(!self.options.seekable);
        tracks.fix_fragment_delays(match &self.head {
            Some(head) if head.is_final => head.origin,
            _ => tracks.origin(),
        });
        if self
            .head
            .as_ref()
            .is_none_or(|head| head.revision != tracks.revision)
        {
            self.write_head(tracks, false, out);
        }
        result
    }

    fn write_head(&mut self, tracks: &mut MuxTracks, finished: bool, out: &mut MovieOutput) {
        let hints_from = (self.options.mode == MovieMode::Hds).then_some(Nanos::ZERO);
        let mut movie = moov::movie(
            tracks,
            MoovContents::Fragments {
                finished,
                hints_from,
            },
        );
        if let Some(extends) = &mut movie.extends
            && !self.options.seekable
        {
            let expected = self
                .options
                .duration
                .map(|duration| duration.ticks(MOVIE_TIMESCALE) as u64);
            extends.header =
                expected.map(|fragment_duration| MovieExtendsHeader { fragment_duration });
        }
        let mut data = Vec::new();
        tracks.metadata.write_after(&movie, &mut data);

        let (position, room) = match &mut self.head {
            None => {
                if self.options.mode == MovieMode::Recording {
                    out.append(moov::pad(Vec::new(), PLACEHOLDER_LEN).unwrap_or_default());
                }
                let room = data.len() + if self.options.seekable { SPARE } else { 0 };
                let position = out.position;
                out.note_moov(position, &data);
                out.append(moov::pad(data.clone(), room).unwrap_or(data));
                (position, room)
            }
            Some(head) => {
                let padded = if head.is_final {
                    None
                } else {
                    moov::pad(data, head.room)
                };
                let Some(data) = padded else {
                    head.revision = tracks.revision;
                    head.is_final = true;
                    tracks.freeze_described();
                    out.decisions.push(MovieDecision::MoovIsFinal);
                    if head.metadata != tracks.metadata && self.options.mode != MovieMode::Recording
                    {
                        tracks.warn(MovieProblem::MetadataTooLate.into());
                    }
                    return;
                };
                out.note_moov(head.position, &data);
                out.overwrite(head.position, data);
                (head.position, head.room)
            }
        };
        if !self.options.seekable {
            tracks.freeze_described();
        }
        let listed = |track: &MuxTrack| track.descriptions.len() as u32;
        self.head = Some(WrittenMoov {
            position,
            room,
            revision: tracks.revision,
            descriptions: tracks.list().iter().map(listed).collect(),
            origin: tracks.origin(),
            metadata: tracks.metadata.clone(),
            is_final: !self.options.seekable,
        });
    }

    /// Makes the sample's row, unless the `moov` in the output lacks its track. If that lacks only
    /// the sample's description, the row names the last one that it has.
    fn row(&self, sample: &MuxSample, delays: &[i64]) -> Option<RunRow> {
        let descriptions = *self.head.as_ref()?.descriptions.get(sample.track)?;
        let id = moov::track_id(sample.track, self.options.mode == MovieMode::Hds);
        let mut row = RunRow::new(
            id,
            sample.description.min(descriptions),
            sample.timing,
            sample.flags,
        );
        row.dts = row.dts.saturating_add(delays[sample.track]);
        (descriptions > 0).then_some(row)
    }

    fn write_hds(
        &self,
        cut: FragmentSamples,
        tracks: &mut MuxTracks,
        out: &mut MovieOutput,
    ) -> Result<(), Error> {
        let place = hds::FragmentLocation {
            segment: 1,
            fragment: self.written,
            position: out.position,
            zero: self.start.unwrap_or_default(),
            live: self.options.live,
        };
        let delays = tracks.fragment_delays();
        let undescribed = |sample: &&MuxSample| {
            self.row(sample, &delays)
                .is_none_or(|row| row.description != sample.description)
        };
        if let Some(sample) = cut.samples.iter().find(undescribed) {
            tracks.warn(MovieProblem::OnlyInTags.of(sample.track));
        }
        let fragment = hds::fragment(tracks, cut, place, |sample| self.row(sample, &delays))?;
        out.extend(fragment.pieces);
        Ok(())
    }

    fn write_plain(
        &mut self,
        mut cut: FragmentSamples,
        tracks: &MuxTracks,
        out: &mut MovieOutput,
    ) -> Result<(), Error> {
        let is_recording = self.options.mode == MovieMode::Recording;
        let delays = tracks.fragment_delays();
        let mut builder = FragmentBuilder::default();
        let mut offsets = Vec::new();
        let mut result = Ok(());
        cut.samples
            .sort_by_key(|sample| (sample.kind, sample.track));
        for sample in &cut.samples {
            let descriptions = &tracks.list()[sample.track].descriptions;
            let row = self.row(sample, &delays).filter(|row| {
                let (listed, _) = &descriptions[row.description as usize - 1];
                // Encrypted frames get no parameter sets.
                row.description == sample.description
                    || (tracks.cipher.is_none()
                        && frames::can_share_description(&sample.format, listed))
            });
            if row.is_none() && !is_recording {
                result = Err(Error::NotInHeader {
                    track: sample.track,
                });
                continue;
            }
            let range = builder.append(sample.data.clone());
            offsets.push(range.start);
            if let Some(row) = row {
                builder.add_sample(row, range);
            }
        }

        let position = out.position;
        let mut built = builder.build(self.written, position, DataBase::Moof);
        if is_recording {
            built.head[4..8].copy_from_slice(b"free");
        }
        out.append(built.head);
        let base = out.position;
        out.extend(built.payload);
        if is_recording {
            out.overwrite(position + 4, MovieFragment::KIND.0.to_vec());
            for (sample, offset) in cut.samples.iter().zip(offsets) {
                self.tables.push(sample, base + offset);
            }
        } else {
            for (track_id, point) in built.access_points {
                self.access_points.entry(track_id).or_default().push(point);
            }
        }
        result
    }

    /// Builds `mfra`.
    fn random_access(&mut self) -> Vec<u8> {
        let tracks = std::mem::take(&mut self.access_points).into_iter();
        let tracks = tracks.map(|(track_id, points)| TrackRandomAccess { track_id, points });
        let mut index = MovieRandomAccess {
            tracks: tracks.collect(),
            offset: RandomAccessOffset { size: 0 },
        };
        index.offset.size = index.to_vec().len() as u32;
        index.to_vec()
    }
}
