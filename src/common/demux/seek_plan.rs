// SPDX-License-Identifier: MPL-2.0

//! What a seek asks for, and the ranges that are played to carry it out.

use gst::SeekFlags;

use super::container::Container;
use super::playhead::{TimeSegment, start_at, start_of};
use super::upstream::Upstream;
use crate::format::media::seek_range::{RangeFilter, SeekPoint, Selection, Snap};
use crate::format::media::time::Nanos;

/// How much of a stream with no keyframes is played at a time in reverse.
const REVERSE_STRIDE: Nanos = Nanos::from_seconds(2);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum SeekStage {
    Requested,
    Forward,
    /// Reverse playback is in the range from the first time to the second.
    Reverse(Nanos, Nanos),
    /// Reverse playback has played everything from this time on, and needs the range before it.
    ReverseBefore(Nanos),
}

#[derive(Debug, Clone)]
pub(super) struct SeekPlan {
    pub segment: TimeSegment,
    pub seqnum: gst::Seqnum,
    snap: Option<Snap>,
    selection: Selection,
    stage: SeekStage,
}

impl SeekPlan {
    /// Applies a seek to the current segment. Gives `None` unless it is a valid seek in time.
    pub fn new(
        seek: &gst::event::Seek,
        mut segment: TimeSegment,
        duration: Option<gst::ClockTime>,
    ) -> Option<Self> {
        let (rate, flags, start_type, start, stop_type, stop) = seek.get();
        let resolve = |kind, value, current| {
            let gst::GenericFormattedValue::Time(value) = value else {
                return None;
            };
            Some(match kind {
                gst::SeekType::Set => (kind, value),
                gst::SeekType::End => {
                    let back = value.map_or(0, |value| value.nseconds() as i64);
                    let time = duration.map(|end| (Nanos::from(end) + Nanos(back)).into());
                    (gst::SeekType::Set, time)
                }
                _ => (kind, current),
            })
        };
        let (start_type, start) = resolve(start_type, start, segment.start())?;
        let (stop_type, stop) = resolve(stop_type, stop, segment.stop())?;
        // GStreamer asserts on a range that is the wrong way round.
        if start.zip(stop).is_some_and(|(start, stop)| start > stop) {
            return None;
        }
        // The duration may be an estimate, and must not clip the range.
        segment.set_duration(gst::ClockTime::NONE);
        segment.do_seek(rate, flags, start_type, start, stop_type, stop)?;
        segment.set_duration(duration);

        let snap = flags.contains(SeekFlags::KEY_UNIT).then(|| {
            if flags.contains(SeekFlags::SNAP_NEAREST) {
                Snap::Nearest
            } else if flags.contains(SeekFlags::SNAP_AFTER) {
                Snap::After
            } else if flags.contains(SeekFlags::SNAP_BEFORE) {
                Snap::Before
            } else {
                Snap::BeforeByDts
            }
        });
        let selection = Selection {
            stop: None,
            disjoint: snap.is_some() || rate < 0.0,
            keyframe_interval: flags
                .contains(SeekFlags::TRICKMODE_KEY_UNITS)
                .then(|| seek.trickmode_interval().unwrap_or_default().into()),
            no_audio: flags.contains(SeekFlags::TRICKMODE_NO_AUDIO),
        };
        Some(Self {
            segment,
            seqnum: seek.seqnum(),
            snap,
            selection,
            stage: SeekStage::Requested,
        })
    }

    pub fn is_new(&self) -> bool {
        self.stage == SeekStage::Requested
    }

    /// Tells whether [`find_range`](Self::find_range) is due.
    pub fn needs_range(&self) -> bool {
        self.is_new() || matches!(self.stage, SeekStage::ReverseBefore(_))
    }

    /// Moves the container to the next range, and gives the range's start and filter. For a new
    /// seek, this also settles the segment.
    pub fn find_range(
        &mut self,
        container: &mut dyn Container,
        upstream: &Upstream,
    ) -> Result<(Nanos, RangeFilter), gst::FlowError> {
        let point = if self.segment.rate() > 0.0 {
            self.find_forward(container, upstream)?
        } else {
            self.find_reverse(container, upstream)?
        };
        gst::debug!(
            upstream.category,
            obj = upstream.sinkpad,
            "{:?} from {point:?}",
            self.stage
        );
        Ok((point.time, RangeFilter::new(&point, self.selection)))
    }

    fn find_forward(
        &mut self,
        container: &mut dyn Container,
        upstream: &Upstream,
    ) -> Result<SeekPoint, gst::FlowError> {
        // A seek that only changes the rate goes on from the position.
        let target = self.segment.position().or(self.segment.start());
        let point = container.seek(upstream, target.unwrap_or_default().into(), self.snap)?;
        let stop = self.segment.stop().map(Nanos::from);
        start_at(
            &mut self.segment,
            point.time.min(stop.unwrap_or(Nanos::MAX)),
        );
        self.selection.stop = stop;
        self.stage = SeekStage::Forward;
        Ok(point)
    }

    fn find_reverse(
        &mut self,
        container: &mut dyn Container,
        upstream: &Upstream,
    ) -> Result<SeekPoint, gst::FlowError> {
        let end = if let SeekStage::ReverseBefore(time) = self.stage {
            time
        } else {
            let mut end = container.find_end(upstream)?;
            if let (Some(_), Some(position)) = (self.segment.stop(), self.segment.position()) {
                end = end.min(position.into());
            }
            end = end.max(start_of(&self.segment));
            self.segment.set_stop(gst::ClockTime::from(end));
            self.segment.set_position(gst::ClockTime::from(end));
            self.segment.set_offset(gst::ClockTime::ZERO);
            end
        };
        let mut point = container.seek(upstream, end - Nanos(1), Some(Snap::Before))?;
        if !point.on_keyframe {
            point = container.seek(upstream, end - REVERSE_STRIDE, None)?;
        }
        self.selection.stop = Some(end);
        self.stage = SeekStage::Reverse(point.time, end);
        Ok(point)
    }

    /// Ends a range of reverse playback and gives its start and end. If the stream and the segment
    /// go further back, the range before it becomes due.
    pub fn finish_reverse_range(&mut self, stream_start: Nanos) -> Option<(Nanos, Nanos)> {
        let SeekStage::Reverse(start, end) = self.stage else {
            return None;
        };
        if start > start_of(&self.segment).max(stream_start) && start < end {
            self.stage = SeekStage::ReverseBefore(start);
        }
        Some((start, end))
    }
}
