// SPDX-License-Identifier: MPL-2.0

//! The writing thread: takes batches from the inbox through the element's session.

use std::time::Duration;

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::inbox::{Inbox, Item};
use super::upstream::is_dangling;
use super::{Collecting, Collector, Failure, Session, Streams};

/// A batch of this weight is taken at once. A larger one would have left the processor's cache.
pub(super) const BATCH_WEIGHT: usize = 1 << 20;
/// How long a smaller one is left to grow.
const LINGER: Duration = Duration::from_millis(10);
/// How often pads without a stream are looked at, once they alone keep the output open.
const DANGLING_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Writer {
    streams: Streams,
    session: Option<Box<dyn Session>>,
    /// The session has been finished, but perhaps not delivered.
    finished: bool,
    batch: Vec<(usize, Item)>,
}

impl Writer {
    /// Forgets the output, and keeps what is known of the streams.
    pub fn discard(&mut self) {
        (self.session, self.finished) = (None, false);
        self.streams.events.clear();
        self.streams
            .list
            .iter_mut()
            .for_each(|stream| stream.info.ended = false);
    }

    fn begin<T: Collecting>(&mut self, imp: &T) -> Result<(), gst::ErrorMessage> {
        let srcpad = &imp.collector().srcpad;
        if srcpad.stream_id().is_none() {
            let id = format!("{}-{:08x}", imp.obj().name(), glib::random_int());
            srcpad.push_event(
                gst::event::StreamStart::builder(&id)
                    .group_id(gst::GroupId::next())
                    .build(),
            );
            srcpad.push_event(gst::event::Caps::new(&srcpad.pad_template_caps()));
        }
        let segment = gst::FormattedSegment::<gst::format::Bytes>::new();
        let segment = gst::event::Segment::builder(&segment).seqnum_if_some(self.streams.seqnum);
        srcpad.push_event(segment.build());
        self.session
            .insert(imp.begin(&self.streams)?)
            .update(&self.streams);
        Ok(())
    }

    /// Takes in every note of the batch, and its frames up to the first error.
    fn write_batch<T: Collecting>(&mut self, imp: &T) -> Result<(), gst::ErrorMessage> {
        let (mut batch, mut result) = (std::mem::take(&mut self.batch), Ok(()));
        for (track, item) in batch.drain(..) {
            match item {
                Item::Note(note) => {
                    let changed = self.streams.note(track, *note);
                    if let Some(session) = self.session.as_mut().filter(|_| changed) {
                        session.update(&self.streams);
                    }
                }
                Item::Frame(frame) => {
                    if self.session.is_none() {
                        result = result.and_then(|()| self.begin(imp));
                    }
                    if let Some(session) = &mut self.session {
                        result = result.and_then(|()| session.write(&self.streams, track, frame));
                    }
                }
            }
        }
        self.batch = batch;
        result
    }

    fn finish(&mut self) -> Result<(), gst::ErrorMessage> {
        match &mut self.session {
            Some(session) if !std::mem::replace(&mut self.finished, true) => {
                session.finish(&self.streams)
            }
            _ => Ok(()),
        }
    }

    fn deliver(&mut self, srcpad: &gst::Pad) -> Result<(), Failure> {
        if let Some(session) = &mut self.session {
            session.deliver(&self.streams)?;
            for event in self.streams.events.drain(..) {
                srcpad.push_event(event);
            }
        }
        Ok(())
    }

    /// Writes the batch, and if it is the `last` or has an error, the end of the output.
    /// `Ok(true)` means that there is more to come.
    fn run<T: Collecting>(
        &mut self,
        imp: &T,
        last: bool,
        failure: Option<gst::ErrorMessage>,
    ) -> Result<bool, Failure> {
        let srcpad = &imp.collector().srcpad;
        let mut result = self.write_batch(imp).and(failure.map_or(Ok(()), Err));
        if result.is_ok() && !last {
            match self.deliver(srcpad) {
                Err(Failure::Error(error)) => result = Err(error),
                delivered => return delivered.map(|()| true),
            }
        }
        if self.session.is_none() {
            result = result.and_then(|()| self.begin(imp));
        }
        let result = result.and(self.finish());
        let delivered = self.deliver(srcpad);
        if !matches!(delivered, Err(Failure::Flow(gst::FlowError::Flushing))) {
            self.session = None;
        }
        result
            .map_err(Failure::Error)
            .and(delivered)
            .map(|()| false)
    }
}

pub(super) fn start<T: Collecting>(imp: &T) -> Result<(), glib::BoolError> {
    let element = imp.obj().downgrade();
    let srcpad = &imp.collector().srcpad;
    srcpad.start_task(move || {
        if let Some(element) = element.upgrade() {
            iterate(T::from_obj(&element));
        }
    })
}

fn iterate<T: Collecting>(imp: &T) {
    let this = imp.collector();
    let mut writer = this.writer.lock().unwrap();
    let outcome = this
        .next_batch(&mut writer)
        .and_then(|(last, failure)| writer.run(imp, last, failure));
    let flow = match outcome {
        Ok(true) => return,
        Ok(false) => gst::FlowError::Eos,
        Err(Failure::Error(error)) => {
            imp.post_error_message(error);
            gst::FlowError::Error
        }
        // Upstream may have ended, and be in no position to report these.
        Err(Failure::Flow(flow @ (gst::FlowError::NotLinked | gst::FlowError::NotNegotiated))) => {
            gst::element_imp_error!(
                imp,
                gst::StreamError::Failed,
                ("The output cannot be passed on: {flow}")
            );
            flow
        }
        Err(Failure::Flow(flow)) => flow,
    };
    if flow != gst::FlowError::Flushing {
        writer.session = None;
    }
    drop(writer);

    // Before upstream can see the result, since it may answer with a seek that restarts the task.
    let _ = this.srcpad.pause_task();
    let mut inbox = this.inbox();
    (inbox.flow, inbox.failure) = (Err(flow), None);
    let seqnum = inbox.eos_seqnum;
    drop(inbox);
    this.has_room.notify_all();
    if flow != gst::FlowError::Flushing {
        this.srcpad
            .push_event(gst::event::Eos::builder().seqnum_if_some(seqnum).build());
    }
}

/// Finishes an output that the element was stopped in the middle of, with all that has arrived.
pub(super) fn salvage<T: Collecting>(imp: &T) {
    let this = imp.collector();
    let mut writer = std::mem::take(&mut *this.writer.lock().unwrap());
    let mut inbox = this.inbox();
    // There is no session yet if every frame so far has been waiting for a silent pad.
    let is_open = matches!(inbox.flow, Ok(()) | Err(gst::FlowError::Flushing));
    if !is_open || inbox.restarting {
        return;
    }
    inbox.end_all();
    inbox.release();
    inbox.take_ready(&mut writer.batch);
    drop(inbox);
    let written = if writer.finished {
        Ok(())
    } else {
        writer.write_batch(imp)
    };
    if let Err(error) = written.and(writer.finish()) {
        let text = format!("The last frames could not be written: {error}");
        super::warn(&*imp.obj(), &text, true);
    }
    if let Some(session) = &mut writer.session {
        session.salvage(&writer.streams);
    }
}

impl Collector {
    /// Waits for a batch, and says whether it is the last and if a failure is the reason.
    fn next_batch(
        &self,
        writer: &mut Writer,
    ) -> Result<(bool, Option<gst::ErrorMessage>), Failure> {
        let is_stopped = |inbox: &Inbox| !inbox.active || inbox.restarting;
        let is_urgent = |inbox: &Inbox| {
            is_stopped(inbox) || inbox.is_complete() || inbox.ready_weight >= BATCH_WEIGHT
        };
        let mut inbox = self.inbox();
        while !inbox.has_ready() && !is_urgent(&inbox) {
            if inbox.fed && inbox.running().all(|(_, lane)| !lane.started) {
                let pads: Vec<_> = inbox
                    .running()
                    .filter_map(|(_, lane)| lane.pad.clone())
                    .collect();
                drop(inbox);
                let dangling = pads.iter().all(is_dangling);
                inbox = self.inbox();
                if dangling && inbox.running().all(|(_, lane)| !lane.started) {
                    inbox.end_all();
                    inbox.release();
                } else {
                    inbox = self
                        .has_work
                        .wait_timeout(inbox, DANGLING_INTERVAL)
                        .unwrap()
                        .0;
                }
            } else {
                inbox = self.has_work.wait(inbox).unwrap();
            }
        }
        (inbox, _) = self
            .has_work
            .wait_timeout_while(inbox, LINGER, |inbox| !is_urgent(inbox))
            .unwrap();
        if is_stopped(&inbox) {
            return Err(gst::FlowError::Flushing.into());
        }
        inbox.take_ready(&mut writer.batch);
        writer.streams.live = inbox.interleaver.is_live();
        self.has_room.notify_all();
        let last = inbox.is_complete();
        Ok((last, inbox.failure.clone().filter(|_| last)))
    }
}
