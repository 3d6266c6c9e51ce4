// SPDX-License-Identifier: MPL-2.0

//! Builds one fragment's `moof` and `mdat` (section 2.12).

use bytes::Bytes;

use super::clock::SampleTiming;
use super::moov::{self, BOX_HEADER_LEN};
use crate::format::f4v::boxes::*;
use crate::format::f4v::layout::Atom;

/// A sample's row in `trun`, with what its `traf` says of it.
#[derive(Debug, Clone, Copy)]
pub(super) struct RunRow {
    pub track_id: u32,
    pub description: u32,
    pub dts: i64,
    pub duration: u32,
    pub composition_offset: i32,
    pub flags: SampleFlags,
}

impl RunRow {
    pub fn new(track_id: u32, description: u32, timing: SampleTiming, flags: SampleFlags) -> Self {
        Self {
            track_id,
            description,
            dts: timing.dts,
            duration: timing.duration,
            composition_offset: timing.composition_offset,
            flags,
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct FragmentBuilder {
    tracks: Vec<TrackFragment>,
    /// For each track fragment, the offset in `mdat` at which its last run ends.
    ends: Vec<u64>,
    payload: Vec<Bytes>,
    payload_len: u64,
}

/// What the data offsets of a fragment count from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum DataBase {
    /// A position in the file, which is all that F4V 10.1 knows and what HDS has.
    File,
    /// The start of `moof`. Media Source Extensions accept nothing else.
    Moof,
}

/// A fragment, ready to be written at the position that it was built for.
#[derive(Debug)]
pub(super) struct BuiltFragment {
    /// `moof` and the header of `mdat`.
    pub head: Vec<u8>,
    pub payload: Vec<Bytes>,
    /// The first sync sample of each track, by its id.
    pub access_points: Vec<(u32, AccessPoint)>,
}

impl FragmentBuilder {
    /// Adds bytes to `mdat`, and gives their range in it.
    pub fn append(&mut self, data: impl Into<Bytes>) -> std::ops::Range<u64> {
        let data = data.into();
        let start = self.payload_len;
        self.payload_len += data.len() as u64;
        self.payload.push(data);
        start..self.payload_len
    }

    /// Makes a range of `mdat` the next sample of a track.
    pub fn add_sample(&mut self, row: RunRow, range: std::ops::Range<u64>) {
        let latest = self
            .tracks
            .iter()
            .rposition(|track| track.header.track_id == row.track_id);
        let same = |&index: &usize| self.tracks[index].header.description == Some(row.description);
        let index = latest.filter(same).unwrap_or_else(|| self.add_track(row));
        let runs = &mut self.tracks[index].runs;
        if std::mem::replace(&mut self.ends[index], range.end) != range.start {
            runs.push(TrackRun {
                data_offset: Some(range.start as i32),
                ..TrackRun::default()
            });
        }
        if let Some(run) = runs.last_mut() {
            run.count += 1;
            run.durations.push(row.duration);
            run.sizes.push((range.end - range.start) as u32);
            run.flags.push(row.flags.0);
            run.composition_offsets
                .push(row.composition_offset.cast_unsigned());
        }
    }

    fn add_track(&mut self, row: RunRow) -> usize {
        self.tracks.push(TrackFragment {
            header: TrackFragmentHeader {
                track_id: row.track_id,

                description: Some(row.description),
                ..TrackFragmentHeader::default()
            },
            decode_time: Some(DecodeTime {
                time: row.dts.max(0) as u64,
            }),
            runs: Vec::new(),
            dependencies: None,
        });
        self.ends.push(u64::MAX);
        self.tracks.len() - 1
    }

    pub fn build(mut self, sequence_number: u32, position: u64, base: DataBase) -> BuiltFragment {
        self.tracks.sort_by_key(|track| track.header.track_id);
        let mut access_points: Vec<_> = (self.tracks.iter().zip(1..))
            .filter_map(|(track, traf)| {
                Some((track.header.track_id, access_point(track, traf, position)?))
            })
            .collect();
        access_points.dedup_by_key(|&mut (track_id, _)| track_id);
        for track in &mut self.tracks {
            leave_out_defaults(track);
            track.header.base_is_moof = base == DataBase::Moof;
            track.header.base_data_offset = (base == DataBase::File).then_some(0);
        }

        let header = MovieFragmentHeader { sequence_number };
        let mut fragment = MovieFragment {
            header,
            tracks: self.tracks,
        };
        let head_len = fragment.to_vec().len() as u64 + BOX_HEADER_LEN;
        for track in &mut fragment.tracks {
            match base {
                DataBase::File => track.header.base_data_offset = Some(position + head_len),
                DataBase::Moof => {
                    for offset in track.runs.iter_mut().flat_map(|run| &mut run.data_offset) {
                        *offset += head_len as i32;
                    }
                }
            }
        }
        let head = [
            fragment.to_vec(),
            moov::box_header(b"mdat", self.payload_len),
        ]
        .concat();
        BuiltFragment {
            head,
            payload: self.payload,
            access_points,
        }
    }
}

/// Finds the first sync sample of a track fragment.
fn access_point(track: &TrackFragment, traf: u32, moof_offset: u64) -> Option<AccessPoint> {
    let mut dts = track.decode_time.as_ref()?.time;
    for (run, trun) in track.runs.iter().zip(1..) {
        for row in 0..run.count as usize {
            if SampleFlags(run.flags[row]).is_sync() {
                let time =
                    dts.saturating_add_signed(run.composition_offsets[row].cast_signed().into());
                return Some(AccessPoint {
                    time,
                    moof_offset,
                    traf,
                    trun,
                    sample: row as u32 + 1,
                });
            }
            dts += u64::from(run.durations[row]);
        }
    }
    None
}

/// Drops the columns in which all of a track's samples agree, which matters in HDS, where each
/// sample is a run of its own.
fn leave_out_defaults(track: &mut TrackFragment) {
    fn common(runs: &mut [TrackRun], column: fn(&mut TrackRun) -> &mut Vec<u32>) -> Option<u32> {
        let first = *column(runs.first_mut()?).first()?;
        let agree = runs
            .iter_mut()
            .all(|run| column(run).iter().all(|&value| value == first));
        if !agree {
            return None;
        }
        runs.iter_mut().for_each(|run| column(run).clear());
        Some(first)
    }
    track.header.duration = common(&mut track.runs, |run| &mut run.durations);
    track.header.flags = common(&mut track.runs, |run| &mut run.flags);
    if track
        .runs
        .iter()
        .flat_map(|run| &run.composition_offsets)
        .all(|&offset| offset == 0)
    {
        track
            .runs
            .iter_mut()
            .for_each(|run| run.composition_offsets.clear());
    }
}
