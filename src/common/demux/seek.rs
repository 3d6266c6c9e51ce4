// SPDX-License-Identifier: MPL-2.0

//! Handles seek events: stops streaming, and leaves a plan for the element's task.

use gst::SeekFlags;
use gst::prelude::*;
use gst::subclass::prelude::*;

use super::driver::Driver;
use super::seek_plan::SeekPlan;
use super::upstream::ReadMode;

impl Driver {
    pub(super) fn src_event(&self, pad: &gst::Pad, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::Seek(seek) => self.handle_seek(seek),
            // Reconfiguring changes nothing about the input. A source would answer it with an
            // allocation query, which a `queue` at EOS never replies to.
            gst::EventView::Reconfigure(_) => true,
            // Every stream is sent anyway.
            gst::EventView::SelectStreams(_) => false,
            _ => gst::Pad::event_default(pad, Some(&*self.obj()), event),
        }
    }

    pub(super) fn handle_seek(&self, seek: &gst::event::Seek) -> bool {
        // Each sink sends its own copy.
        if self.state().last_seek == Some(seek.seqnum()) {
            return true;
        }
        let by_upstream = self.upstream.mode() == ReadMode::Push
            && self.upstream.sinkpad.push_event(seek.event().to_owned());
        let done = by_upstream || self.seek_here(seek);
        gst::debug!(
            self.category,
            imp = self,
            "{seek:?}: done {done}, by upstream {by_upstream}"
        );
        if done {
            self.state().last_seek = Some(seek.seqnum());
        }
        done
    }

    fn plan(&self, seek: &gst::event::Seek) -> Option<SeekPlan> {
        let playhead = &self.output().playhead;
        SeekPlan::new(seek, playhead.segment.clone(), playhead.duration())
    }

    fn seek_here(&self, seek: &gst::event::Seek) -> bool {
        let (rate, flags, start_type, _, stop_type, _) = seek.get();
        let seqnum = seek.seqnum();
        let flushes = flags.contains(SeekFlags::FLUSH);
        if flags.contains(SeekFlags::INSTANT_RATE_CHANGE) {
            let keeps_position = [start_type, stop_type] == [gst::SeekType::None; 2];
            return keeps_position && !flushes && self.change_rate(rate, flags, seqnum);
        }
        if !self.can_seek() || self.plan(seek).is_none() {
            return false;
        }
        let upstream = &self.upstream;
        let is_pulling = upstream.mode() == ReadMode::Pull;
        if flushes {
            let flush_start = gst::event::FlushStart::builder().seqnum(seqnum).build();
            self.push_to_all(&flush_start);
            upstream.range_reader.set_interrupted(true);
            if is_pulling {
                upstream.sinkpad.push_event(flush_start);
            }
        }
        if upstream.mode() == ReadMode::Push {
            let _upstream_is_idle = upstream.sinkpad.stream_lock();
            if upstream.mode() == ReadMode::Push {
                upstream.set_mode(ReadMode::Ranges);
            }
        }
        let _ = upstream.task_pad().pause_task();
        let _task_is_idle = upstream.task_pad().stream_lock();

        // The position, from which a seek that does not flush goes on, is final only now.
        if let Some(plan) = self.plan(seek) {
            self.output().playhead.segment = plan.segment.clone();
            self.state().plan = Some(plan);
        }
        self.count_seek();
        if flushes {
            let flush_stop = gst::event::FlushStop::builder(true).seqnum(seqnum).build();
            self.output().handle_flush();
            upstream.range_reader.set_interrupted(false);
            if is_pulling {
                upstream.sinkpad.push_event(flush_stop.clone());
            }
            self.push_to_all(&flush_stop);
        }
        self.start_task().is_ok()
    }

    fn change_rate(&self, rate: f64, flags: SeekFlags, seqnum: gst::Seqnum) -> bool {
        let multiplier = rate / self.output().playhead.segment.rate();
        let flags = gst::SegmentFlags::from_bits_truncate(flags.bits());
        multiplier > 0.0
            && self.push_to_all(
                &gst::event::InstantRateChange::builder(multiplier, flags)
                    .seqnum(seqnum)
                    .build(),
            )
    }
}
