// SPDX-License-Identifier: MPL-2.0

//! The progressive layout: `ftyp`, `pdin` (in F4V only), `moov`, XMP, `mdat`.
//!
//! `moov` comes first but is known last. The first megabyte of samples is held back, so a short
//! file is simply written in order. A longer one goes either straight to the output, behind room
//! reserved for `moov`, or to a spool that is copied out at the end.
//!
//! Room is not reserved until there is as much payload as room, so that a duration that is far too
//! long cannot fill a short file with padding.

use super::moov::{self, MoovContents};
use super::table::TableBuilders;
use super::{Brand, MovieDecision, MovieOutput, MovieProblem, MuxSample, MuxTracks};
use crate::format::f4v::boxes::{ProgressiveDownload, RateDelay};
use crate::format::f4v::layout::Atom;
use crate::format::media::time::Nanos;
use crate::format::media::{TrackKind, WriteStep};

/// Samples are interleaved in rounds of this length, with one chunk of each track in each round.
const ROUND: Nanos = Nanos::from_millis(500);
/// A round ends early at this many bytes, which bounds memory if the timestamps stand still.
const MAX_ROUND_LEN: usize = 16 << 20;
/// A payload of up to this size stays in memory until the end.
const HELD_LEN: usize = 1 << 20;
/// The longest duration that room is reserved for. A longer claim is seldom true.
pub(super) const MAX_RESERVED_DURATION: Nanos = Nanos::from_millis(24 * 3_600_000);
const MDAT_HEADER_LEN: u64 = 16;

#[derive(Debug)]
enum PayloadDestination {
    /// Memory, until there are more than `limit` bytes.
    Held {
        payload: Vec<u8>,
        limit: usize,
    },
    /// The output, after this many bytes of room.
    InPlace(usize),
    Spool,
}

#[derive(Debug)]
pub(super) struct ProgressiveLayout {
    /// The duration to reserve room for; `None` to spool.
    reserve_for: Option<Nanos>,
    destination: PayloadDestination,
    /// The samples of the open round, by track.
    round: Vec<Vec<MuxSample>>,
    round_start: Option<Nanos>,
    round_len: usize,
    tables: TableBuilders,
    payload_len: u64,
    /// When each round starts, and the offset in the payload at which it ends.
    rounds: Vec<(Nanos, u64)>,
}

impl ProgressiveLayout {
    pub fn new(reserve_for: Option<Nanos>) -> Self {
        Self {
            reserve_for,
            destination: PayloadDestination::Held {
                payload: Vec::new(),
                limit: HELD_LEN,
            },
            round: Vec::new(),
            round_start: None,
            round_len: 0,
            tables: TableBuilders::default(),
            payload_len: 0,
            rounds: Vec::new(),
        }
    }

    #[inline]
    pub fn handle_sample(&mut self, sample: MuxSample, tracks: &MuxTracks, out: &mut MovieOutput) {
        let is_over = |start| sample.timing.time - start >= ROUND;
        if self.round_start.is_some_and(is_over) || self.round_len > MAX_ROUND_LEN {
            self.write_round(out);
            self.choose_destination(tracks, out);
        }
        self.round_len += sample.data.len() + size_of::<MuxSample>();
        self.round_start.get_or_insert(sample.timing.time);
        if self.round.len() <= sample.track {
            self.round.resize_with(sample.track + 1, Vec::new);
        }
        self.round[sample.track].push(sample);
    }

    fn write_round(&mut self, out: &mut MovieOutput) {
        let Some(start) = self.round_start.take() else {
            return;
        };
        let mut chunks: Vec<_> = self.round.iter_mut().collect();
        chunks.sort_by_key(|samples| samples.first().map(|first| first.kind));
        for samples in chunks {
            for sample in samples.iter_mut() {
                self.tables.push(sample, self.payload_len);
                let data = std::mem::take(&mut sample.data);
                self.payload_len += data.len() as u64;
                match &mut self.destination {
                    PayloadDestination::Held { payload, .. } => payload.extend_from_slice(&data),
                    PayloadDestination::InPlace(_) => out.append(data),
                    PayloadDestination::Spool => out.steps.push(WriteStep::Spool(data)),
                }
            }
            samples.clear();
        }
        self.round_len = 0;
        self.rounds.push((start, self.payload_len));
    }

    /// Moves the payload from memory to the output or the spool, once there is enough of it.
    fn choose_destination(&mut self, tracks: &MuxTracks, out: &mut MovieOutput) {
        let payload = match &mut self.destination {
            PayloadDestination::Held { payload, limit } if payload.len() > *limit => {
                std::mem::take(payload)
            }
            _ => return,
        };
        let Some(duration) = self.reserve_for else {
            out.decisions.push(MovieDecision::Spool);
            out.steps.push(WriteStep::Spool(payload.into()));
            self.destination = PayloadDestination::Spool;
            return;
        };
        let room = self.room_for(duration, tracks);
        if room > payload.len() {
            self.destination = PayloadDestination::Held {
                payload,
                limit: room,
            };
            return;
        }
        out.decisions.push(MovieDecision::Reserve(room));
        out.extend(moov::free_space(room));
        // Until its size is known, `mdat` has size 0, which means to the end of the file.
        out.append([moov::box_header(b"free", 0), b"\0\0\0\0mdat".to_vec()].concat());
        out.append(payload);
        self.destination = PayloadDestination::InPlace(room);
    }

    /// Estimates the room for `moov`. It allows for a tenth more than `duration`, at the higher of
    /// the stated and the measured frame rate, with an entry in each table for every sample.
    fn room_for(&self, duration: Nanos, tracks: &MuxTracks) -> usize {
        /// For metadata, descriptions and tracks that turn up later.
        const SPARE: usize = 32 << 10;
        /// An entry in each of `stsc` and `co64`.
        const CHUNK_LEN: f64 = 20.0;
        const HIGHEST_RATE: f64 = 250.0;

        let elapsed = match self.rounds[..] {
            [(first, _), .., (last, _)] => (last - first).max(Nanos::ZERO) + ROUND,
            _ => ROUND,
        };
        let per_second = tracks.list().iter().enumerate().map(|(index, track)| {
            let (sample_len, usual_rate) = match track.kind {
                TrackKind::Video => (22.0, 60.0),
                TrackKind::Audio => (12.0, 47.0),
                TrackKind::Text | TrackKind::Data => (12.0, 2.0),
            };
            let seen = self
                .tables
                .get(index)
                .map_or(0.0, |table| table.len() as f64 / elapsed.seconds());
            let stated = track.format().and_then(|format| format.frame_rate());
            let stated = stated.map(|rate| f64::from(rate.numerator) / f64::from(rate.denominator));
            let rate = seen.max(stated.unwrap_or(usual_rate)).min(HIGHEST_RATE);
            rate * sample_len + CHUNK_LEN / ROUND.seconds()
        });
        let tables = per_second.sum::<f64>() * duration.seconds() * 1.1;
        (self.head(tracks, 0).len() + tables as usize + SPARE).next_multiple_of(4096)
    }

    pub fn handle_end(&mut self, tracks: &mut MuxTracks, out: &mut MovieOutput) {
        self.write_round(out);
        let start = out.start;
        if let PayloadDestination::InPlace(room) = self.destination {
            let base = start + room as u64 + MDAT_HEADER_LEN;
            out.overwrite(
                base - MDAT_HEADER_LEN,
                moov::wide_mdat_header(self.payload_len),
            );
            match moov::pad(self.head(tracks, base), room) {
                Some(head) => {
                    out.note_moov(start, &head);
                    out.overwrite(start, head);
                }
                None => {
                    tracks.warn(MovieProblem::MoovLast.into());
                    let mut tail = Vec::new();
                    self.write_movie(tracks, base, &mut tail);
                    out.note_moov(out.position, &tail);
                    out.append(tail);
                }
            }
            return;
        }

        // The offsets depend on the length of the head, which grows if they come to need 64 bits.
        let mdat = moov::box_header(b"mdat", self.payload_len);
        let mut head = Vec::new();
        loop {
            let assumed = head.len();
            head = self.head(tracks, start + (assumed + mdat.len()) as u64);
            if head.len() == assumed {
                break;
            }
        }
        out.note_moov(start, &head);
        out.append(head);
        out.append(mdat);
        match &mut self.destination {
            PayloadDestination::Held { payload, .. } => out.append(std::mem::take(payload)),
            _ => out.steps.push(WriteStep::Unspool),
        }
    }

    /// Builds the boxes between `ftyp` and `mdat`, for a payload that starts at `base`.
    fn head(&self, tracks: &MuxTracks, base: u64) -> Vec<u8> {
        let mut head = match tracks.brand {
            Brand::F4v => self.download_delays(base).to_vec(),
            Brand::Mp4 => Vec::new(),
        };
        self.write_movie(tracks, base, &mut head);
        head
    }

    fn write_movie(&self, tracks: &MuxTracks, base: u64, out: &mut Vec<u8>) {
        let movie = moov::movie(
            tracks,
            MoovContents::Tables {
                tables: &self.tables,
                base,
            },
        );
        tracks.metadata.write_after(&movie, out);
    }

    /// Builds `pdin`: for a few download rates around the file's own bitrate, how long a player
    /// must wait so that each round arrives before it is due.
    fn download_delays(&self, base: u64) -> ProgressiveDownload {
        let (Some(&(start, _)), Some(&(last, _))) = (self.rounds.first(), self.rounds.last())
        else {
            return ProgressiveDownload { delays: Vec::new() };
        };
        let average = self.payload_len as f64 / ((last - start).max(Nanos::ZERO) + ROUND).seconds();
        let delays = [0.5, 0.75, 1.0, 1.5, 2.0, 4.0].map(|factor| {
            let rate = ((average * factor) as u32).max(1);
            let lateness = |&(due, len): &(Nanos, u64)| {
                (base + len) as f64 / f64::from(rate) - (due - start).seconds()
            };
            let seconds = self.rounds.iter().map(lateness).fold(0.0, f64::max);
            RateDelay {
                rate,
                initial_delay: (seconds * 1000.0).ceil() as u32,
            }
        });
        ProgressiveDownload {
            delays: delays.to_vec(),
        }
    }
}
