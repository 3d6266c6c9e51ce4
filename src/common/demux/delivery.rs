// SPDX-License-Identifier: MPL-2.0

//! Carries out the output's actions in order, and pushes the data among them.

use std::collections::VecDeque;
use std::ops::Range;

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::action::{Actions, PadAction};
use super::buffer_list;
use super::driver::{Driver, ExposedPad};
use super::src_pad::buffer_for;
use super::upstream::ReadMode;
use crate::common::frame_pad::FramePad;
use crate::format::media::Frame;

/// With fewer actions than this, finding out whether lists may be used costs more than it saves.
const MIN_ACTIONS_FOR_LISTS: usize = 16;

type Flow = Result<(), gst::FlowError>;

/// What has been gathered for a pad, to go out in one push.
#[derive(Default)]
enum Pending {
    #[default]
    Nothing,
    Buffers(Vec<gst::Buffer>),
    /// The pad's next bare frames, by the numbers that their buffers would have.
    Frames(Range<u64>),
    /// GAPs in a row, as one.
    Gap(Range<gst::ClockTime>),
}

/// One pad during a delivery.
struct Destination {
    exposed: ExposedPad,
    takes_lists: bool,
    /// The peer, if it takes bare frames.
    muxer: Option<FramePad>,
    pending: Pending,
    /// An error of this pad alone, which did not stop the stream.
    tolerated: Option<gst::FlowError>,
}

/// One run through the output's actions.
struct Delivery<'a> {
    driver: &'a Driver,
    seek_count: u32,
    destinations: Vec<Destination>,
    /// Each pad's bare frames that have not gone out yet.
    frames: Vec<VecDeque<Frame>>,
    wants_lists: bool,
    /// It is yet to be found out which destinations take lists.
    list_check_due: bool,
}

impl Driver {
    /// Carries out actions in order. Data stops at the first fatal flow, but pads and notices
    /// never go missing.
    pub(super) fn deliver(&self, actions: Actions) -> Flow {
        let mut delivery = Delivery {
            driver: self,
            seek_count: self.seek_count(),
            destinations: Vec::new(),
            frames: actions.frames,
            wants_lists: actions.list.len() >= MIN_ACTIONS_FOR_LISTS,
            list_check_due: false,
        };
        delivery.find_destinations();
        let mut flow = Ok(());
        for action in actions.list {
            match action {
                action if flow.is_err() && action.is_flushable() => {}
                PadAction::Buffer(index, buffer) => flow = delivery.push_buffer(index, buffer),
                PadAction::Frame(index, number) => flow = delivery.push_frame(index, number),
                PadAction::Gap(index, start, end) => flow = delivery.push_gap(index, start..end),
                action => {
                    // Events and messages follow the frames that precede them in the stream.
                    flow = flow.and_then(|()| delivery.push_all_pending());
                    flow = match action {
                        action if flow.is_err() && action.is_flushable() => flow,
                        PadAction::Event(index, event) => delivery.push_event(index, event),
                        action => flow.and(self.announce(action)),
                    };
                    // The application may have linked or probed pads in a callback.
                    delivery.find_destinations();
                }
            }
        }
        flow.and_then(|()| delivery.push_all_pending())
    }

    /// Pushes an event on every pad, past the output's queue. Returns whether any pad handled it.
    pub(super) fn push_to_all(&self, event: &gst::Event) -> bool {
        gst::debug!(self.category, imp = self, "Pushing on all pads: {event:?}");
        self.obj().src_pads().iter().fold(false, |handled, pad| {
            pad.push_event(event.clone()) | handled
        })
    }

    /// Gives the stream's flow after a pad has returned EOS or NOT_LINKED. The stream has ended, or
    /// is unlinked, only when that is true of every pad.
    fn combined_flow(&self) -> Flow {
        let mut combined = gst::FlowError::NotLinked;
        for pad in self.obj().src_pads().iter().filter(|pad| pad.is_linked()) {
            match pad.last_flow_result() {
                Err(gst::FlowError::Eos) if self.output().has_several_edits => return Ok(()),
                Err(gst::FlowError::Eos) => combined = gst::FlowError::Eos,
                Err(gst::FlowError::NotLinked) => {}
                _ => return Ok(()),
            }
        }
        // The pad that downstream wants may be yet to come.
        if combined == gst::FlowError::NotLinked && !self.state().pads_are_final {
            return Ok(());
        }
        Err(combined)
    }
}

impl Delivery<'_> {
    /// Looks at what each pad leads to now, and tells the output which pads need no buffers.
    ///
    /// Frames go bare on all pads that are in use or on none, for the same reason as lists do.
    fn find_destinations(&mut self) {
        let pads = self.driver.state().pads.clone();
        let destination = |exposed: ExposedPad| Destination {
            muxer: buffer_list::muxer_behind(&exposed.pad),
            exposed,
            takes_lists: false,
            pending: Pending::Nothing,
            tolerated: None,
        };
        self.destinations = pads.into_iter().map(destination).collect();
        self.list_check_due = self.wants_lists;
        let needs_buffers = self.destinations.iter().any(|destination| {
            destination.muxer.is_none() && !buffer_list::is_unused(&destination.exposed.pad)
        });
        let is_pulled = self.driver.upstream.mode() == ReadMode::Pull;
        let mut output = self.driver.output();
        output.lender.may_lend = is_pulled;
        for (destination, pad) in self.destinations.iter_mut().zip(&mut output.pads.list) {
            if needs_buffers {
                destination.muxer = None;
            }
            pad.feeds_muxer = destination.muxer.is_some();
        }
    }

    /// Fails if a callback on this thread has seeked, which makes the remaining data stale.
    #[inline]
    fn check_for_seek(&self) -> Flow {
        if self.driver.seek_count() == self.seek_count {
            Ok(())
        } else {
            Err(gst::FlowError::Flushing)
        }
    }

    /// Allows lists on all linked pads or on none. A list puts its pad ahead of the others, which
    /// would stall a pad that gets single buffers behind a full queue.
    fn check_for_lists(&mut self) {
        self.list_check_due = false;
        let is_safe = |destination: &Destination| buffer_list::is_safe_on(&destination.exposed.pad);
        let allows_lists = self.destinations.iter().all(is_safe);
        gst::log!(
            self.driver.category,
            imp = self.driver,
            "Lists allowed: {allows_lists}"
        );
        if allows_lists {
            for destination in &mut self.destinations {
                destination.takes_lists = destination.exposed.pad.is_linked();
            }
        }
    }

    #[inline]
    fn push_buffer(&mut self, index: usize, buffer: gst::Buffer) -> Flow {
        let pad = &self.destinations[index].exposed.pad;
        gst::log!(self.driver.category, obj = pad, "Pushing {buffer:?}");
        // The first buffer of a stream, or after a seek, goes alone: bins set themselves up on it.
        if buffer.flags().contains(gst::BufferFlags::DISCONT) {
            self.push_all_pending()?;
            return self.push_alone(index, buffer);
        }
        if self.list_check_due {
            self.check_for_lists();
        }
        let destination = &mut self.destinations[index];
        match &mut destination.pending {
            Pending::Buffers(buffers) => buffers.push(buffer),
            Pending::Nothing if !destination.takes_lists => return self.push_alone(index, buffer),
            _ => return self.start_pending(index, Pending::Buffers(vec![buffer])),
        }
        Ok(())
    }

    #[inline]
    fn push_alone(&mut self, index: usize, buffer: gst::Buffer) -> Flow {
        self.check_for_seek()?;
        let exposed = &self.destinations[index].exposed;
        exposed.count_pushes(1);
        let flow = exposed.pad.push(buffer);
        self.combine(index, flow)
    }

    #[inline]
    fn push_frame(&mut self, index: usize, number: u64) -> Flow {
        let destination = &mut self.destinations[index];
        if let Pending::Frames(numbers) = &mut destination.pending
            && numbers.end == number
        {
            numbers.end += 1;
            Ok(())
        } else if destination.muxer.is_some() {
            self.start_pending(index, Pending::Frames(number..number + 1))
        } else {
            let frame = self.frames[index].pop_front();
            frame.map_or(Ok(()), |frame| {
                self.push_buffer(index, buffer_for(frame, number))
            })
        }
    }

    fn push_gap(&mut self, index: usize, gap: Range<gst::ClockTime>) -> Flow {
        let destination = &mut self.destinations[index];
        if let Pending::Gap(earlier) = &mut destination.pending
            && earlier.end == gap.start
        {
            earlier.end = gap.end;
            return Ok(());
        }
        let is_due = destination.muxer.is_none();
        self.start_pending(index, Pending::Gap(gap))?;
        if is_due {
            self.push_pending(index)?;
        }
        Ok(())
    }

    /// Starts to gather something else for a pad. If that has anything to go first, all pads' data
    /// goes, so that none falls behind.
    fn start_pending(&mut self, index: usize, pending: Pending) -> Flow {
        if !matches!(self.destinations[index].pending, Pending::Nothing) {
            self.push_all_pending()?;
        }
        self.destinations[index].pending = pending;
        Ok(())
    }

    fn push_all_pending(&mut self) -> Flow {
        // GAPs go first, so that a muxer can write the frames as soon as it has them.
        for index in 0..self.destinations.len() {
            if matches!(self.destinations[index].pending, Pending::Gap(_)) {
                self.push_pending(index)?;
            }
        }
        (0..self.destinations.len()).try_for_each(|index| self.push_pending(index))
    }

    fn push_pending(&mut self, index: usize) -> Flow {
        self.check_for_seek()?;
        let destination = &mut self.destinations[index];
        match std::mem::take(&mut destination.pending) {
            Pending::Nothing => Ok(()),
            Pending::Buffers(buffers) => {
                let pad = &destination.exposed.pad;
                let count = buffers.len();
                gst::log!(
                    self.driver.category,
                    obj = pad,
                    "The last {count} go as a list"
                );
                destination.exposed.count_pushes(count);
                let flow = pad.push_list(buffers.into_iter().collect());
                self.combine(index, flow)
            }
            Pending::Frames(numbers) => self.hand_over(index, numbers),
            Pending::Gap(gap) => {
                let event = gst::event::Gap::builder(gap.start).duration(gap.end - gap.start);
                self.push_event(index, event.build())
            }
        }
    }

    /// Gives the muxer a pad's next bare frames. They go as buffers if another thread has just
    /// changed the link.
    fn hand_over(&mut self, index: usize, numbers: Range<u64>) -> Flow {
        let count = (numbers.end - numbers.start) as usize;
        let queue = &mut self.frames[index];
        let mut frames: Vec<_> = if count == queue.len() {
            std::mem::take(queue).into()
        } else {
            queue.drain(..count).collect()
        };
        let exposed = &self.destinations[index].exposed;
        for frame in &frames {
            gst::log!(
                self.driver.category,
                obj = &exposed.pad,
                "Handing over {} bytes: PTS {:?}, DTS {:?}, keyframe {}",
                frame.data.len(),
                frame.pts,
                frame.dts,
                frame.keyframe
            );
        }
        if let Some(muxer) = buffer_list::muxer_behind(&exposed.pad) {
            muxer.leave_frames(frames);
            let flow = exposed.pad.push_list(gst::BufferList::new());
            frames = muxer.take_frames();
            exposed.count_pushes(count - frames.len());
            self.combine(index, flow)?;
        }
        let mut left = frames.into_iter().zip(numbers);
        left.try_for_each(|(frame, number)| self.push_alone(index, buffer_for(frame, number)))
    }

    fn push_event(&mut self, index: usize, event: gst::Event) -> Flow {
        self.check_for_seek()?;
        let ExposedPad { pad, stream, .. } = &self.destinations[index].exposed;
        match event.view() {
            gst::EventView::Caps(event) if pad.current_caps().as_deref() == Some(event.caps()) => {
                return Ok(());
            }
            gst::EventView::Caps(event) => stream.set_caps(Some(&event.caps_owned())),
            gst::EventView::Segment(event) => {
                gst::debug!(
                    self.driver.category,
                    obj = pad,
                    "Starting {:?}",
                    event.segment()
                )
            }
            gst::EventView::Tag(event) if event.tag().scope() == gst::TagScope::Stream => {
                stream.set_tags(Some(&event.tag_owned()))
            }
            _ => {}
        }
        gst::debug!(self.driver.category, obj = pad, "Pushing {event:?}");
        // A refused event shows in the flow of the next buffer.
        pad.push_event(event);
        Ok(())
    }

    #[inline]
    fn combine(&mut self, index: usize, flow: Result<gst::FlowSuccess, gst::FlowError>) -> Flow {
        let tolerated = &mut self.destinations[index].tolerated;
        match flow {
            Ok(_) => *tolerated = None,
            Err(error) if *tolerated == Some(error) => {}
            Err(error @ (gst::FlowError::Eos | gst::FlowError::NotLinked)) => {
                *tolerated = Some(error);
                return self.driver.combined_flow();
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }
}
