// SPDX-License-Identifier: MPL-2.0

//! Seek events, and carrying them out in the task.

use std::sync::atomic::Ordering;

use gst::SeekFlags as Flags;
use gst::prelude::*;
use gst::subclass::prelude::*;

use super::CAT;
use super::imp::{Drive, FlvDemux2};
use super::time::{Segment, start_at, start_of};
use crate::format::flv::seek::{Landing, Navigator, Selection, Snap, Walker};
use crate::format::media::time::Nanos;

/// How much of a stream with no keyframes is played at a time in reverse.
const REVERSE_STRIDE: Nanos = Nanos::from_seconds(2);

/// What the last seek asked for, and how far that has got.
#[derive(Debug, Clone)]
pub(super) struct Plan {
    segment: Segment,
    seqnum: gst::Seqnum,
    snap: Option<Snap>,
    selection: Selection,
    stage: Stage,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    Requested,
    Forward,
    /// In reverse, playing from the first time to the second.
    Chunk(Nanos, Nanos),
    /// In reverse, with everything from this time on played.
    Before(Nanos),
}

fn snap(flags: Flags) -> Option<Snap> {
    flags.contains(Flags::KEY_UNIT).then_some(
        match (
            flags.contains(Flags::SNAP_BEFORE),
            flags.contains(Flags::SNAP_AFTER),
        ) {
            (true, true) => Snap::Nearest,
            (false, true) => Snap::After,
            (_, false) => Snap::Before,
        },
    )
}

impl FlvDemux2 {
    pub(super) fn src_event(&self, pad: &gst::Pad, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::Seek(seek) => self.seek(seek),
            // Nothing about the input follows from it, and the allocation query that a source would
            // answer it with gets lost in a `queue` at EOS.
            gst::EventView::Reconfigure(_) => true,
            // Every stream is sent anyway.
            gst::EventView::SelectStreams(_) => false,
            _ => gst::Pad::event_default(pad, Some(&*self.obj()), event),
        }
    }

    pub(super) fn seek(&self, seek: &gst::event::Seek) -> bool {
        // Each sink sends its own copy.
        if *self.last_seek.lock().unwrap() == Some(seek.seqnum()) {
            return true;
        }
        let done = self.drive() == Drive::Pushed
            && self.sinkpad.push_event(seek.event().to_owned())
            || self.seek_here(seek);
        if done {
            *self.last_seek.lock().unwrap() = Some(seek.seqnum());
        }
        done
    }

    /// The segment after a seek, if that is a valid one.
    fn sought_segment(&self, seek: &gst::event::Seek) -> Option<Segment> {
        let (rate, flags, start_type, start, stop_type, stop) = seek.get();
        let (gst::GenericFormattedValue::Time(start), gst::GenericFormattedValue::Time(stop)) =
            (start, stop)
        else {
            return None;
        };
        let stream = self.stream();
        let mut segment = stream.output.segment.clone();
        segment.set_duration(stream.output.duration());
        // GStreamer asserts on a range that is the wrong way round.
        let resolve = |kind, value: Option<gst::ClockTime>, current| match kind {
            gst::SeekType::Set => value,
            gst::SeekType::End => segment
                .duration()
                .zip(value)
                .map(|(end, back)| {
                    gst::ClockTime::from_nseconds(
                        end.nseconds().saturating_add_signed(back.nseconds() as i64),
                    )
                })
                .or(segment.duration()),
            _ => current,
        };
        let (from, to) = (
            resolve(start_type, start, segment.start()),
            resolve(stop_type, stop, segment.stop()),
        );
        if from.zip(to).is_some_and(|(from, to)| from > to) {
            return None;
        }
        // The duration may be an estimate, and must not clip the range.
        let duration = segment.duration();
        segment.set_duration(gst::ClockTime::NONE);
        let kind = |kind| {
            if kind == gst::SeekType::End {
                gst::SeekType::Set
            } else {
                kind
            }
        };
        segment.do_seek(rate, flags, kind(start_type), from, kind(stop_type), to)?;
        segment.set_duration(duration);
        Some(segment)
    }

    fn seek_here(&self, seek: &gst::event::Seek) -> bool {
        let (rate, flags, start_type, _, stop_type, _) = seek.get();
        let seqnum = seek.seqnum();
        if flags.contains(Flags::INSTANT_RATE_CHANGE) {
            let stays = [start_type, stop_type] == [gst::SeekType::None; 2]
                && !flags.contains(Flags::FLUSH);
            return stays && self.change_rate(rate, flags, seqnum);
        }
        if !self.can_seek() || self.sought_segment(seek).is_none() {
            return false;
        }
        gst::debug!(CAT, imp = self, "Seeking: {seek:?}");
        let flush = flags.contains(Flags::FLUSH);
        let (flush_start, flush_stop) = (
            gst::event::FlushStart::builder().seqnum(seqnum).build(),
            gst::event::FlushStop::builder(true).seqnum(seqnum).build(),
        );
        let pulling = self.drive() == Drive::Pulling;
        if flush {
            self.push_to_all(&flush_start);
            self.ranged.set_interrupted(true);
            if pulling {
                self.sinkpad.push_event(flush_start);
            }
        }
        if self.drive() == Drive::Pushed {
            let _idle = self.sinkpad.stream_lock();
            if self.drive() == Drive::Pushed {
                self.ranged.open(None);
                self.set_drive(Drive::Ranged);
            }
        }
        let _ = self.task_pad().pause_task();
        let _idle = self.task_pad().stream_lock();

        // Only now is the position final, which a seek that does not flush goes on from.
        let segment = self.sought_segment(seek);
        let keyframes_only = flags
            .contains(Flags::TRICKMODE_KEY_UNITS)
            .then(|| seek.trickmode_interval().unwrap_or_default().into());
        let selection = Selection {
            stop: None,
            disjoint: snap(flags).is_some() || rate < 0.0,
            keyframes_only,
            no_audio: flags.contains(Flags::TRICKMODE_NO_AUDIO),
        };
        if let Some(segment) = segment {
            self.stream().output.segment = segment.clone();
            *self.plan.lock().unwrap() = Some(Plan {
                segment,
                seqnum,
                snap: snap(flags),
                selection,
                stage: Stage::Requested,
            });
        }
        self.seeks.fetch_add(1, Ordering::AcqRel);
        if flush {
            self.stream().output.flush();
            self.ranged.set_interrupted(false);
            if pulling {
                self.sinkpad.push_event(flush_stop.clone());
            }
            self.push_to_all(&flush_stop);
        }
        self.start_task().is_ok()
    }

    fn change_rate(&self, rate: f64, flags: Flags, seqnum: gst::Seqnum) -> bool {
        let multiplier = rate / self.stream().output.segment.rate();
        let flags = gst::SegmentFlags::from_bits_truncate(flags.bits());
        multiplier > 0.0
            && self.push_to_all(
                &gst::event::InstantRateChange::builder(multiplier, flags)
                    .seqnum(seqnum)
                    .build(),
            )
    }

    /// Moves to where the plan goes on, if that is somewhere else.
    pub(super) fn follow_plan(&self) -> Result<(), gst::FlowError> {
        let Some(mut plan) = self
            .plan
            .lock()
            .unwrap()
            .clone()
            .filter(|plan| matches!(plan.stage, Stage::Requested | Stage::Before(_)))
        else {
            return Ok(());
        };
        let Some(mut navigator) = self.stream().navigator.take() else {
            return Ok(());
        };
        let is_new = plan.stage == Stage::Requested;
        let landing = self.search(&mut navigator, &mut plan);
        let mut stream = self.stream();
        stream.return_navigator(navigator);
        let landing = landing?;
        if is_new {
            stream.output.seqnum = plan.seqnum;
            stream.output.start_segment(plan.segment.clone());
        }
        stream.land(landing, plan.selection);
        drop(stream);
        *self.plan.lock().unwrap() = Some(plan.clone());
        if is_new && plan.segment.flags().contains(gst::SegmentFlags::SEGMENT) {
            self.post(
                gst::message::SegmentStart::builder(plan.segment.position())
                    .seqnum(plan.seqnum)
                    .src(&*self.obj())
                    .build(),
            );
        }
        Ok(())
    }

    fn search(
        &self,
        navigator: &mut Navigator,
        plan: &mut Plan,
    ) -> Result<Landing, gst::FlowError> {
        let size = self.upstream_size().ok_or(gst::FlowError::NotSupported)?;
        let walker = &mut Walker::new(self);
        let (start, stop) = (
            start_of(&plan.segment),
            plan.segment.stop().map(Nanos::from),
        );
        if plan.segment.rate() > 0.0 {
            // A seek that only changes the rate goes on from the position.
            let target = plan.segment.position().map_or(start, Nanos::from);
            let landing = navigator.locate(walker, size, target, plan.snap)?;
            start_at(
                &mut plan.segment,
                landing.time.min(stop.unwrap_or(Nanos::MAX)),
            );
            plan.segment.set_position(plan.segment.start());
            plan.segment.set_offset(gst::ClockTime::ZERO);
            (plan.selection.stop, plan.stage) = (stop, Stage::Forward);
            return Ok(landing);
        }
        let end = match plan.stage {
            Stage::Before(time) => time,
            _ => {
                let end = navigator.find_end(walker, size)?;
                let end = plan
                    .segment
                    .position()
                    .filter(|_| stop.is_some())
                    .map_or(end, Nanos::from)
                    .min(end)
                    .max(start);
                plan.segment.set_stop(gst::ClockTime::from(end));
                plan.segment.set_position(gst::ClockTime::from(end));
                plan.segment.set_offset(gst::ClockTime::ZERO);
                end
            }
        };
        let mut landing = navigator.locate(walker, size, end - Nanos(1), Some(Snap::Before))?;
        if !landing.on_keyframe {
            landing = navigator.locate(walker, size, end - REVERSE_STRIDE, None)?;
        }
        (plan.selection.stop, plan.stage) = (Some(end), Stage::Chunk(landing.time, end));
        Ok(landing)
    }

    /// At the end of a range: plans the next, if playback is in reverse and there is one.
    pub(super) fn plan_more(&self) -> bool {
        let mut plan = self.plan.lock().unwrap();
        let Some(plan) = plan.as_mut() else {
            return false;
        };
        let Stage::Chunk(from, to) = plan.stage else {
            return false;
        };
        let output = &mut self.stream().output;
        output.finish_range(to);
        let first = start_of(&plan.segment).max(output.start);
        output
            .segment
            .set_position(gst::ClockTime::from(from.max(start_of(&plan.segment))));
        let more = from > first && from < to;
        if more {
            plan.stage = Stage::Before(from);
        }
        more
    }

    /// EOS, or the end of a segment seek, whose message this posts.
    pub(super) fn final_event(&self) -> gst::Event {
        let mut stream = self.stream();
        let (duration, seqnum) = (stream.output.duration(), stream.output.seqnum);
        let segment = &mut stream.output.segment;
        let end = if segment.rate() < 0.0 {
            segment.start()
        } else {
            segment
                .stop()
                .into_iter()
                .chain(duration)
                .min()
                .max(segment.start())
        };
        segment.set_position(end);
        if !segment.flags().contains(gst::SegmentFlags::SEGMENT) {
            return gst::event::Eos::builder().seqnum(seqnum).build();
        }
        drop(stream);
        self.post(
            gst::message::SegmentDone::builder(end)
                .seqnum(seqnum)
                .src(&*self.obj())
                .build(),
        );
        gst::event::SegmentDone::builder(end).seqnum(seqnum).build()
    }
}
