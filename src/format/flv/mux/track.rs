// SPDX-License-Identifier: MPL-2.0

//! One track of the output: its format, its timestamps, and the rates that its frames add up to.

use super::Error;
use super::problem::FlvWarning;
use super::track_headers::TrackHeaders;
use crate::format::codec::flac;
use crate::format::flv::packet::write::Packetizer;
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, Frame, Language, TrackFormat, TrackKind};

/// What the muxer is told of a track besides its `TrackInfo`.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct TrackLabels {
    /// The track's id among those of its kind. Legacy readers see only track 0.
    pub number: u32,
    pub title: Option<String>,
    /// In bits a second. It stands in `onMetaData` until the true rate is known.
    pub nominal_bitrate: Option<u32>,
}

/// Where a frame lies in the output, in milliseconds.
#[derive(Debug, Clone, Copy)]
pub(super) struct TagTime {
    pub dts: i64,
    /// PTS less DTS.
    pub composition: i64,
}

#[derive(Debug)]
pub(super) struct MuxedTrack {
    pub kind: TrackKind,
    pub labels: TrackLabels,
    pub language: Option<Language>,
    pub ended: bool,
    pub format: Option<TrackFormat>,
    /// `None` until the packets for `format` have been made.
    pub packetizer: Option<Packetizer>,
    pub headers: TrackHeaders,
    /// The format that `onMetaData` describes, and its codec id.
    pub described: Option<(TrackFormat, Option<f64>)>,
    pub totals: TrackTotals,
}

impl MuxedTrack {
    pub fn new(kind: TrackKind) -> Self {
        Self {
            kind,
            labels: TrackLabels::default(),
            language: None,
            ended: false,
            format: None,
            packetizer: None,
            headers: TrackHeaders::default(),
            described: None,
            totals: TrackTotals::default(),
        }
    }

    pub fn has_frames(&self) -> bool {
        self.totals.frames > 0
    }

    /// Tells whether the track has had frames, or may yet have some.
    pub fn is_expected(&self) -> bool {
        self.has_frames() || !self.ended
    }

    /// Tells whether a frame with this data needs a tag.
    #[inline]
    pub fn is_content(&self, data: &[u8]) -> bool {
        match &self.format {
            // Readers skip a tag without a payload, but an empty text clears the caption.
            _ if data.is_empty() => self.kind == TrackKind::Text,
            // flacparse 1.22 makes up a comment block, and does not flag it as a header.
            Some(format) if format.codec == Codec::Flac => !flac::is_metadata_block(data),
            _ => true,
        }
    }

    /// Puts the latest format in force, and tells whether its header packets are new. A file's
    /// metadata describes the first frame whose size is known, and a stream's the latest.
    pub fn apply_format(&mut self, is_stream: bool) -> Result<(Packetizer, bool), Error> {
        let format = self.format.as_ref().ok_or(Error::NoFormat)?;
        let number = self
            .labels
            .number
            .try_into()
            .map_err(|_| Error::NumberTooHigh)?;
        let packetizer = Packetizer::new(format, number)?;
        let had_size = |(format, _): &(TrackFormat, _)| format.picture.is_some();
        let lacks_size =
            self.kind == TrackKind::Video && !self.described.as_ref().is_some_and(had_size);
        if is_stream || !self.has_frames() || lacks_size {
            self.described = Some((format.clone(), packetizer.codec_id()));
            let rate = format.picture.and_then(|picture| picture.frame_rate);
            self.totals.period =
                rate.map(|rate| Nanos::from_ticks(rate.denominator.into(), rate.numerator));
        }
        self.packetizer = Some(packetizer);
        Ok((packetizer, self.headers.update(format, &packetizer)))
    }

    /// Works out a frame's timestamps, which count from `zero`. Each comes from the frame's own
    /// time, so rounding never adds up. `now` is the latest timestamp of any track.
    #[inline]
    pub fn place(&self, frame: &Frame, zero: Nanos, now: i64) -> (TagTime, Option<FlvWarning>) {
        let reorders = self
            .format
            .as_ref()
            .is_some_and(|format| format.codec.may_reorder());
        let given = if reorders {
            frame.dts.or(frame.pts)
        } else {
            frame.pts.or(frame.dts)
        };
        let wanted = match given {
            Some(time) => (time - zero).millis(),
            None if self.kind.is_sparse() || !self.has_frames() => now,
            None => self.totals.next_dts.millis(),
        };
        let dts = wanted.max(self.totals.last_dts);
        let composition = match frame.pts {
            Some(pts) if reorders => (pts - zero).millis() - dts,
            _ => 0,
        };
        // Video without a DTS steps back whenever frames are reordered, and loses nothing by it.
        let ran_backwards = wanted < dts - 1 && (!reorders || frame.dts.is_some());
        let warning = if frame.pts.is_none() || frame.inferred {
            Some(FlvWarning::MissingTimestamp)
        } else {
            ran_backwards.then_some(FlvWarning::TimeRanBackwards)
        };
        (TagTime { dts, composition }, warning)
    }
}

/// What a track's frames add up to. Times count from the start of the output.
#[derive(Debug, Default)]
pub(super) struct TrackTotals {
    frames: u64,
    bytes: u64,
    /// In milliseconds.
    first_dts: i64,
    last_dts: i64,
    /// The last DTS plus that frame's duration.
    next_dts: Nanos,
    /// When the last frame has been shown or heard.
    pub end: Nanos,
    pub ends_with_keyframe: bool,
    /// The time from frame to frame at the declared rate, and how many steps have matched it.
    period: Option<Nanos>,
    regular_steps: u64,
}

impl TrackTotals {
    #[inline]
    pub fn add(&mut self, time: TagTime, len: usize, duration: Option<Nanos>, keyframe: bool) {
        const ROUNDING: Nanos = Nanos::from_millis(1);
        if self.frames == 0 {
            self.first_dts = time.dts;
            self.last_dts = time.dts;
        }
        let step = Nanos::from_millis(time.dts - self.last_dts);
        let is_regular = self
            .period
            .is_some_and(|period| period.distance(step) <= ROUNDING);
        self.regular_steps += u64::from(is_regular);
        self.frames += 1;
        self.bytes += len as u64;
        self.last_dts = time.dts;
        self.ends_with_keyframe = keyframe;
        // A frame after a hole does not last as long as the hole.
        let duration = duration
            .or(self.period)
            .unwrap_or(step.min(Nanos::from_seconds(1)));
        // Frames without times build on `next_dts`, which keeps the fraction of a millisecond.
        let dts = Nanos::from_millis(time.dts);
        let exact = if self.next_dts.millis() == time.dts {
            self.next_dts
        } else {
            dts
        };
        self.next_dts = exact + duration;
        self.end = self
            .end
            .max(dts + Nanos::from_millis(time.composition) + duration);
    }

    /// Gives the average bits a second.
    pub fn bitrate(&self) -> Option<f64> {
        let seconds = (self.next_dts - Nanos::from_millis(self.first_dts)).seconds();
        (seconds > 0.0).then(|| self.bytes as f64 * 8.0 / seconds)
    }

    /// Gives the average frames a second, unless most frames keep to the declared rate.
    pub fn measured_frame_rate(&self) -> Option<f64> {
        let steps = self.frames.saturating_sub(1);
        let millis = self.last_dts - self.first_dts;
        (millis > 0 && self.regular_steps * 2 < steps)
            .then(|| steps as f64 * 1000.0 / millis as f64)
    }
}
