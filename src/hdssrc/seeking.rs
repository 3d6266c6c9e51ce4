// SPDX-License-Identifier: MPL-2.0

//! Seeks and changes of rate.

use std::sync::MutexGuard;

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst::{ClockTime, SeekFlags, SeekType, SegmentFlags};

use super::CAT;
use super::imp::HdsSrc;
use super::messages::clock_time;
use super::streaming::State;
use crate::format::hds::client::{Millis, PlayableRange, Snap, TimeSeek};

const TRICK_MODES: SeekFlags = SeekFlags::TRICKMODE
    .union(SeekFlags::TRICKMODE_KEY_UNITS)
    .union(SeekFlags::TRICKMODE_NO_AUDIO)
    .union(SeekFlags::TRICKMODE_FORWARD_PREDICTED);

/// A seek event in the client's terms.
enum SeekTarget {
    Time(TimeSeek),
    Offset(u64),
}

impl HdsSrc {
    pub(super) fn upstream_event(&self, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::Seek(seek) => self.seek(seek),
            gst::EventView::Latency(_)
            | gst::EventView::Reconfigure(_)
            | gst::EventView::Qos(_) => true,
            _ => false,
        }
    }

    pub(super) fn seek(&self, event: &gst::event::Seek) -> bool {
        let (rate, flags, _, start, ..) = event.get();
        let seqnum = event.seqnum();
        let Some(_seeking) = self.lock_seeking() else {
            return false;
        };
        // Each sink sends the same seek upstream, and it is handled only once.
        if self.state.lock().unwrap().seqnum == seqnum {
            return true;
        }
        gst::debug!(CAT, imp = self, "Handling {event:?}");
        if flags.contains(SeekFlags::INSTANT_RATE_CHANGE) {
            return self.change_rate(rate, flags, seqnum);
        }
        let (Some(network), true) = (self.network(), self.pad.is_active()) else {
            let mut state = self.state.lock().unwrap();
            if start.format() == gst::Format::Time
                && let Some(SeekTarget::Time(seek)) = state.apply(event, None)
            {
                state.early_seek = Some(seek);
                return true;
            }
            return false;
        };
        let (playable_range, is_possible) = network.inspect(|client| {
            (
                client.playable_range(),
                match start.format() {
                    gst::Format::Time => client.can_seek(),
                    gst::Format::Bytes => client.file_size().is_some() && rate > 0.0,
                    _ => false,
                },
            )
        });
        let mut trial = self.state.lock().unwrap().clone();
        if !is_possible || trial.apply(event, playable_range).is_none() {
            gst::debug!(
                CAT,
                imp = self,
                "Refusing the seek; playable: {playable_range:?}"
            );
            return false;
        }

        let is_flushing = flags.contains(SeekFlags::FLUSH);
        if is_flushing {
            self.pad
                .push_event(gst::event::FlushStart::builder().seqnum(seqnum).build());
        }
        network.interrupt();
        let _ = self.pad.pause_task();
        let _streaming = self.pad.stream_lock();
        if is_flushing {
            self.pad
                .push_event(gst::event::FlushStop::builder(true).seqnum(seqnum).build());
            self.note_flush();
        }
        let target = self.state.lock().unwrap().apply(event, playable_range);
        network.change(|client| match target {
            Some(SeekTarget::Time(seek)) => client.handle_seek(seek),
            Some(SeekTarget::Offset(offset)) => client.handle_byte_seek(offset),
            None => {}
        });
        if flags.contains(SeekFlags::SEGMENT) {
            let message = gst::message::SegmentStart::builder(start)
                .src(&*self.obj())
                .seqnum(seqnum)
                .build();
            let _ = self.obj().post_message(message);
        }
        self.start_task(&network).is_ok()
    }

    fn change_rate(&self, rate: f64, flags: SeekFlags, seqnum: gst::Seqnum) -> bool {
        // The trick-mode flags have the same values in a seek and in a segment.
        let tricks = SegmentFlags::from_bits_truncate((flags & TRICK_MODES).bits());
        let mut state = self.state.lock().unwrap();
        let multiplier = rate / state.segment.rate();
        // The frames between the keyframes have not been fetched.
        let needs_more =
            (state.segment.flags() - tricks).contains(SegmentFlags::TRICKMODE_KEY_UNITS);
        if multiplier <= 0.0 || needs_more || !self.pad.has_current_caps() {
            return false;
        }
        if state.rate_seqnum.replace(seqnum) == Some(seqnum) {
            return true;
        }
        drop(state);
        let change = gst::event::InstantRateChange::builder(multiplier, tricks).seqnum(seqnum);
        self.pad.push_event(change.build())
    }

    /// Takes the seek lock. The streaming thread only tries to, because the holder may be waiting
    /// for that thread to pause.
    pub(super) fn lock_seeking(&self) -> Option<MutexGuard<'_, ()>> {
        let streaming_thread = self.state.lock().unwrap().streaming_thread;
        if streaming_thread == Some(std::thread::current().id()) {
            self.seek_lock.try_lock().ok()
        } else {
            self.seek_lock.lock().ok()
        }
    }
}

impl State {
    /// Applies a seek to the segment. Returns `None` if the seek is invalid.
    fn apply(
        &mut self,
        event: &gst::event::Seek,
        playable_range: Option<PlayableRange>,
    ) -> Option<SeekTarget> {
        let (_, _, _, start, ..) = event.get();
        let target = match start.format() {
            gst::Format::Time => SeekTarget::Time(self.apply_time(event, playable_range)?),
            _ => SeekTarget::Offset(self.apply_bytes(event)?),
        };
        self.seqnum = event.seqnum();
        self.is_eos_requested = false;
        Some(target)
    }

    fn apply_bytes(&mut self, event: &gst::event::Seek) -> Option<u64> {
        use gst::GenericFormattedValue::Bytes;
        let (rate, flags, SeekType::Set, Bytes(start), stop_type, Bytes(stop)) = event.get() else {
            return None;
        };
        if stop_type == SeekType::End || stop.is_some() && start > stop {
            return None;
        }
        let mut segment = gst::FormattedSegment::<gst::format::Bytes>::new();
        segment.do_seek(rate, flags, SeekType::Set, start, stop_type, stop)?;
        let offset = *segment.start()?;
        self.byte_segment = Some(segment);
        Some(offset)
    }

    fn apply_time(
        &mut self,
        event: &gst::event::Seek,
        playable_range: Option<PlayableRange>,
    ) -> Option<TimeSeek> {
        let (rate, flags, start_type, start, stop_type, stop) = event.get();
        let is_reverse = rate < 0.0;
        // If the seek does not set the end that playback starts from, the position is used.
        let (old_start, old_stop) = match is_reverse {
            true => (self.segment.start(), self.segment.position()),
            false => (self.segment.position(), self.segment.stop()),
        };
        let resolve = |kind, value: i64, unchanged| match kind {
            SeekType::Set => Some(u64::try_from(value).ok().map(ClockTime::from_nseconds)),
            SeekType::End => {
                let back = ClockTime::from_nseconds(value.min(0).unsigned_abs());
                Some(Some(clock_time(playable_range?.end).saturating_sub(back)))
            }
            _ => Some(unchanged),
        };
        let start = resolve(start_type, start.value(), old_start)?.unwrap_or_default();
        let stop = resolve(stop_type, stop.value(), old_stop)?;
        if stop.is_some_and(|stop| stop < start) {
            return None;
        }
        self.segment
            .do_seek(rate, flags, SeekType::Set, start, SeekType::Set, stop)?;

        let snap = match (
            flags.contains(SeekFlags::SNAP_BEFORE),
            flags.contains(SeekFlags::SNAP_AFTER),
        ) {
            (true, true) => Snap::Nearest,
            (false, true) => Snap::After,
            (_, false) => Snap::Before,
        };
        Some(TimeSeek {
            start: Some(Millis(start.mseconds() as i64)),
            stop: stop
                .map(|stop| Millis(stop.nseconds().div_ceil(ClockTime::MSECOND.nseconds()) as i64)),
            snap: flags.contains(SeekFlags::KEY_UNIT).then_some(snap),
            is_reverse,
            keyframes_only: flags.contains(SeekFlags::TRICKMODE_KEY_UNITS),
        })
    }
}
