// SPDX-License-Identifier: MPL-2.0

//! Seeks and queries.

use std::sync::MutexGuard;

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst::{ClockTime, SeekFlags, SeekType};

use super::imp::HdsSrc;
use super::messages::clock_time;
use super::streaming::State;
use crate::format::hds::{Client, Extent, Millis, Seek, Snap};

/// Where a seek has the client go.
enum Target {
    Time(Seek),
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
        // Every sink passes the same seek up.
        if self.state.lock().unwrap().seqnum == seqnum {
            return true;
        }
        if flags.contains(SeekFlags::INSTANT_RATE_CHANGE) {
            let multiplier = rate / self.state.lock().unwrap().segment.rate();
            // The trick-mode flags have the same values in a seek and in a segment.
            let tricks = flags
                & (SeekFlags::TRICKMODE
                    | SeekFlags::TRICKMODE_KEY_UNITS
                    | SeekFlags::TRICKMODE_NO_AUDIO);
            let tricks = gst::SegmentFlags::from_bits_truncate(tricks.bits());
            let change = || {
                gst::event::InstantRateChange::builder(multiplier, tricks)
                    .seqnum(seqnum)
                    .build()
            };
            return multiplier > 0.0 && self.pad.push_event(change());
        }
        let Some(session) = self.session().filter(|_| self.pad.is_active()) else {
            let mut state = self.state.lock().unwrap();
            if start.format() == gst::Format::Time
                && let Some(Target::Time(seek)) = state.apply(event, None)
            {
                state.early_seek = Some(seek);
                return true;
            }
            return false;
        };
        let (extent, is_possible) = session.inspect(|client| {
            (
                client.extent(),
                match start.format() {
                    gst::Format::Time => client.can_seek(),
                    gst::Format::Bytes => client.file_size().is_some() && rate > 0.0,
                    _ => false,
                },
            )
        });
        if !is_possible
            || self
                .state
                .lock()
                .unwrap()
                .clone()
                .apply(event, extent)
                .is_none()
        {
            return false;
        }

        let is_flushing = flags.contains(SeekFlags::FLUSH);
        if is_flushing {
            self.pad
                .push_event(gst::event::FlushStart::builder().seqnum(seqnum).build());
        }
        session.interrupt();
        let _ = self.pad.pause_task();
        let _streaming = self.pad.stream_lock();
        if is_flushing {
            self.pad
                .push_event(gst::event::FlushStop::builder(true).seqnum(seqnum).build());
            self.note_flush();
        }
        let target = self.state.lock().unwrap().apply(event, extent);
        session.change(|client| match target {
            Some(Target::Time(seek)) => client.seek(seek),
            Some(Target::Offset(offset)) => client.seek_bytes(offset),
            None => {}
        });
        if flags.contains(SeekFlags::SEGMENT) {
            let message = gst::message::SegmentStart::builder(start)
                .src(&*self.obj())
                .seqnum(seqnum)
                .build();
            let _ = self.obj().post_message(message);
        }
        self.start_task(&session).is_ok()
    }

    /// Whoever holds the lock may be waiting for the streaming thread, so that must not wait.
    fn lock_seeking(&self) -> Option<MutexGuard<'_, ()>> {
        let streaming_thread = self.state.lock().unwrap().streaming_thread;
        if streaming_thread == Some(std::thread::current().id()) {
            self.seek_lock.try_lock().ok()
        } else {
            self.seek_lock.lock().ok()
        }
    }

    pub(super) fn answer(&self, query: &mut gst::QueryRef) -> bool {
        let facts = |client: &Client| (client.extent(), client.file_size());
        let (extent, file_size) = self
            .session()
            .map(|session| session.inspect(facts))
            .unwrap_or_default();
        let size = file_size
            .flatten()
            .filter(|&size| size < u64::MAX)
            .map(gst::format::Bytes::from_u64);
        let (segment, byte_segment) = {
            let state = self.state.lock().unwrap();
            (state.segment.clone(), state.byte_segment.clone())
        };
        let is_file = file_size.is_some();

        use gst::QueryViewMut::*;
        match query.view_mut() {
            Duration(query) if query.format() == gst::Format::Time => match extent {
                Some(extent) => query.set(extent.duration().map(clock_time)),
                None => return false,
            },
            Duration(query) if query.format() == gst::Format::Bytes && size.is_some() => {
                query.set(size)
            }
            Position(query) if query.format() == gst::Format::Time && !is_file => {
                query.set(segment.position())
            }
            Position(query) if query.format() == gst::Format::Bytes && is_file => {
                query.set(byte_segment.and_then(|segment| segment.position()));
            }
            Seeking(query) => match (query.format(), extent) {
                (
                    gst::Format::Time,
                    Some(Extent {
                        start,
                        end,
                        is_seekable: true,
                        ..
                    }),
                ) => query.set(true, clock_time(start), clock_time(end)),
                (gst::Format::Bytes, _) if is_file => {
                    query.set(true, Some(gst::format::Bytes::ZERO), size)
                }
                (format, _) => {
                    let unknown = gst::GenericFormattedValue::new(format, -1);
                    query.set(false, unknown, unknown);
                }
            },
            Segment(query) if !is_file => {
                let end = extent.and_then(|extent| extent.duration()).map(clock_time);
                query.set(segment.rate(), segment.start(), segment.stop().or(end));
            }
            Formats(query) => query.set([if is_file {
                gst::Format::Bytes
            } else {
                gst::Format::Time
            }]),
            // A live presentation is fetched behind its edge, and prerolls like any other.
            Latency(query) => query.set(false, ClockTime::ZERO, ClockTime::NONE),
            Scheduling(query) => {
                let is_local = self
                    .settings
                    .lock()
                    .unwrap()
                    .url()
                    .is_ok_and(|url| url.scheme() == "file");
                let mut flags = gst::SchedulingFlags::SEQUENTIAL;
                flags.set(gst::SchedulingFlags::BANDWIDTH_LIMITED, !is_local);
                query.set(flags, 1, -1, 0);
                query.add_scheduling_modes([gst::PadMode::Push]);
            }
            Uri(query) => query.set_uri(URIHandlerImpl::uri(self).as_deref()),
            Caps(_) | AcceptCaps(_) => {
                return gst::Pad::query_default(&self.pad, Some(&*self.obj()), query);
            }
            _ => return false,
        }
        true
    }
}

impl State {
    /// Updates the segment, unless the seek makes no sense.
    fn apply(&mut self, event: &gst::event::Seek, extent: Option<Extent>) -> Option<Target> {
        let (rate, flags, start_type, start, stop_type, stop) = event.get();
        if let (gst::GenericFormattedValue::Bytes(start), gst::GenericFormattedValue::Bytes(stop)) =
            (start, stop)
        {
            if start_type != SeekType::Set
                || stop_type == SeekType::End
                || start.zip(stop).is_some_and(|(start, stop)| start > stop)
            {
                return None;
            }
            let mut segment = gst::FormattedSegment::<gst::format::Bytes>::new();
            segment.do_seek(rate, flags, start_type, start, stop_type, stop)?;
            let offset = *segment.start()?;
            (self.byte_segment, self.seqnum, self.is_eos_requested) =
                (Some(segment), event.seqnum(), false);
            return Some(Target::Offset(offset));
        }

        let resolve =
            |kind, value: gst::GenericFormattedValue, unchanged: Option<ClockTime>| match kind {
                SeekType::Set => Some(
                    u64::try_from(value.value())
                        .ok()
                        .map(ClockTime::from_nseconds),
                ),
                SeekType::End => {
                    let end = clock_time(extent?.end)
                        .nseconds()
                        .saturating_add_signed(value.value().min(0));
                    Some(Some(ClockTime::from_nseconds(end)))
                }
                _ => Some(unchanged),
            };
        // What a seek leaves unchanged, in the direction of play, goes on from the position.
        let (position, is_reverse) = (self.segment.position(), rate < 0.0);
        let start = resolve(
            start_type,
            start,
            if is_reverse {
                self.segment.start()
            } else {
                position
            },
        )?
        .unwrap_or_default();
        let stop = resolve(
            stop_type,
            stop,
            if is_reverse {
                position
            } else {
                self.segment.stop()
            },
        )?;
        if stop.is_some_and(|stop| stop < start) {
            return None;
        }
        self.segment
            .do_seek(rate, flags, SeekType::Set, start, SeekType::Set, stop)?;
        (self.seqnum, self.is_eos_requested) = (event.seqnum(), false);

        let snap = match (
            flags.contains(SeekFlags::SNAP_BEFORE),
            flags.contains(SeekFlags::SNAP_AFTER),
        ) {
            (true, true) => Snap::Nearest,
            (false, true) => Snap::After,
            (_, false) => Snap::Before,
        };
        Some(Target::Time(Seek {
            start: Some(Millis(start.mseconds() as i64)),
            stop: stop
                .map(|stop| Millis(stop.nseconds().div_ceil(ClockTime::MSECOND.nseconds()) as i64)),
            snap: flags.contains(SeekFlags::KEY_UNIT).then_some(snap),
            is_reverse,
            keyframes_only: flags.contains(SeekFlags::TRICKMODE_KEY_UNITS),
        }))
    }
}
