// SPDX-License-Identifier: MPL-2.0

//! Starts, runs and stops the writing thread.

use std::sync::{Arc, MutexGuard};
use std::time::{Duration, Instant};

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::inbox::{BATCH_WEIGHT, Inbox};
use super::output::{Continuation, OutputState};
use super::shared::Collecting;
use super::upstream;
use crate::common::mux::context::{MuxContext, OutputWriter, WriteError};
use crate::common::mux::streams::InputStreams;
use crate::common::peers::SinkFile;

/// How long a batch of less than `BATCH_WEIGHT` is left to grow.
const LINGER: Duration = Duration::from_millis(10);
/// How often the thread wakes to look at pads that have no stream yet.
const WATCH_INTERVAL: Duration = Duration::from_millis(100);
/// How often it looks for a track that such a pad refused, and how long it first waits for links.
const REFUSAL_INTERVAL: Duration = Duration::from_secs(1);

/// Does the collector's part of a state change around `chain_up`.
pub(crate) fn change_state<T: Collecting>(
    imp: &T,
    transition: gst::StateChange,
    chain_up: impl FnOnce() -> Result<gst::StateChangeSuccess, gst::StateChangeError>,
) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
    let this = imp.collector();
    let runs = transition.next() >= gst::State::Paused;
    // A bin that fails on its way to PAUSED comes back down without passing through it.
    let was_running = this.inbox().active;
    if runs == was_running {
        return chain_up();
    }
    if runs {
        this.inbox().reset(true);
        let result = chain_up().inspect_err(|_| this.inbox().reset(false))?;
        let _control = this.control.lock().unwrap();
        *this.sink_file.lock().unwrap() = SinkFile::behind(&this.srcpad).map(Arc::new);
        this.srcpad
            .set_active(true)
            .and_then(|()| start(imp))
            .map_err(|_| gst::StateChangeError)?;
        return Ok(result);
    }

    this.inbox().active = false;
    this.wake_all();
    let result = chain_up();
    let _control = this.control.lock().unwrap();
    // Both fail only for a pad that is being destroyed.
    let _ = this.srcpad.set_active(false).and(this.srcpad.stop_task());
    finish_after_stop(imp);
    *this.sink_file.lock().unwrap() = None;
    this.inbox().reset(false);
    result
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

fn context<T: Collecting>(imp: &T) -> MuxContext {
    MuxContext {
        element: imp.obj().clone().upcast(),
        category: imp.collector().category,
        srcpad: imp.collector().srcpad.clone(),
        fail_on_loss: imp.fails_on_loss(),
        sink_file: None,
        seqnum: None,
    }
}

fn start_writer<T: Collecting>(
    imp: &T,
    streams: &InputStreams,
) -> Result<Box<dyn OutputWriter>, WriteError> {
    let mut context = context(imp);
    context.seqnum = streams.seqnum;
    let earlier = imp.collector().sink_file.lock().unwrap().clone();
    context.sink_file = earlier
        .filter(|file| file.is_behind(&context.srcpad))
        .or_else(|| SinkFile::behind(&context.srcpad).map(Arc::new));
    gst::debug!(
        context.category,
        imp = imp,
        "A stop can finish the sink's file: {}",
        context.sink_file.is_some()
    );
    if context.srcpad.stream_id().is_none() {
        let id = format!("{}-{:08x}", context.element.name(), glib::random_int());
        let event = gst::event::StreamStart::builder(&id).group_id(gst::GroupId::next());
        context.srcpad.push_event(event.build());
    }
    Ok(imp.start(context, streams)?)
}

fn iterate<T: Collecting>(imp: &T) {
    let this = imp.collector();
    let context = context(imp);
    wait_for_batch(imp);
    let mut output = this.output.lock().unwrap();
    let written = take_batch(imp, &mut output).and_then(|continuation| {
        output.write(
            &context,
            &|streams| start_writer(imp, streams),
            continuation,
        )
    });
    let Err(error) = written else {
        return;
    };
    let flow = post_error(imp, error);
    gst::debug!(
        this.category,
        imp = imp,
        "Pausing the writing thread: {flow:?}"
    );
    if flow != gst::FlowError::Flushing {
        output.writer = None;
    }
    drop(output);

    // Pause before upstream can see the flow, since it may answer with a seek that restarts the task.
    let _ = this.srcpad.pause_task();
    let mut inbox = this.inbox();
    inbox.flow = Err(flow);
    inbox.failure = None;
    let seqnum = inbox.eos_seqnum;
    drop(inbox);
    this.has_room.notify_all();
    if flow != gst::FlowError::Flushing {
        this.srcpad
            .push_event(gst::event::Eos::builder().seqnum_if_some(seqnum).build());
    }
}

/// Posts the error if it is this element's to report, and gives the flow for upstream.
fn post_error<T: Collecting>(imp: &T, error: WriteError) -> gst::FlowError {
    match error {
        WriteError::Message(error) => imp.post_error_message(*error),
        WriteError::Loss(notice) => context(imp).post_now(&notice),
        WriteError::Flow(flow) => {
            // Upstream may have ended, and be in no position to report these.
            if matches!(
                flow,
                gst::FlowError::NotLinked | gst::FlowError::NotNegotiated
            ) {
                gst::element_imp_error!(
                    imp,
                    gst::StreamError::Failed,
                    ("The output cannot be passed on: {flow}")
                );
            }
            return flow;
        }
    }
    gst::FlowError::Error
}

/// Finishes an output that the element was stopped in the middle of, with all that has arrived.
fn finish_after_stop<T: Collecting>(imp: &T) {
    let this = imp.collector();
    let mut output = std::mem::take(&mut *this.output.lock().unwrap());
    let mut inbox = this.inbox();
    // The flow tells, because there is no writer yet if every frame is waiting for a silent pad.
    let is_open = matches!(inbox.flow, Ok(()) | Err(gst::FlowError::Flushing));
    if !is_open || inbox.restarting {
        return;
    }
    gst::debug!(
        this.category,
        imp = imp,
        "Stopped with the output unfinished"
    );
    inbox.end_all();
    inbox.release();
    inbox.take_ready(&mut output.batch);
    drop(inbox);
    let written = output.write_after_stop(&context(imp), &|streams| start_writer(imp, streams));
    if let Err(error) = written {
        // No upstream thread is left to take the flow.
        let _ = post_error(imp, error);
    }
}

/// Waits until there is something for the writing thread to do.
fn wait_for_batch<T: Collecting>(imp: &T) {
    let this = imp.collector();
    let is_urgent = |inbox: &Inbox| {
        inbox.is_stopped()
            || inbox.is_complete()
            || inbox.has_inline_error()
            || inbox.ready_weight >= BATCH_WEIGHT
    };
    let mut inbox = this.inbox();
    loop {
        if !inbox.is_stopped() {
            inbox = fail_on_refused_track(imp, inbox);
            inbox = end_dangling_pads(imp, inbox);
        }
        // After a full batch, the writer may have kept bytes back for the next.
        if inbox.has_ready() || inbox.is_busy || is_urgent(&inbox) {
            (inbox, _) = this
                .has_work
                .wait_timeout_while(inbox, LINGER, |inbox| !is_urgent(inbox))
                .unwrap();
            if is_urgent(&inbox) || inbox.inline_result.take().is_none() {
                return;
            }
        } else if inbox.pads_without_stream().next().is_some() {
            inbox = this.has_work.wait_timeout(inbox, WATCH_INTERVAL).unwrap().0;
        } else {
            inbox = this.has_work.wait(inbox).unwrap();
        }
    }
}

/// Moves what is ready into `output`.
fn take_batch<T: Collecting>(
    imp: &T,
    output: &mut OutputState,
) -> Result<Continuation, WriteError> {
    let this = imp.collector();
    let mut inbox = this.inbox();
    inbox.inline_result.take().transpose()?;
    if inbox.is_stopped() {
        return Err(gst::FlowError::Flushing.into());
    }
    inbox.is_busy = inbox.ready_weight >= BATCH_WEIGHT;
    move_batch(&mut inbox, output);
    this.has_room.notify_all();
    if !inbox.is_complete() {
        return Ok(Continuation::More);
    }
    let failure = inbox.failure.clone();
    Ok(Continuation::End(
        failure.or_else(|| find_refused_track(imp, inbox, true)),
    ))
}

fn move_batch(inbox: &mut Inbox, output: &mut OutputState) {
    inbox.take_ready(&mut output.batch);
    output.streams.live = inbox.interleaver.is_live();
    output.streams.is_busy = inbox.is_busy;
}

/// Writes what is ready in the caller's thread, and returns false if that is not possible now.
pub(super) fn write_inline<T: Collecting>(imp: &T) -> bool {
    let this = imp.collector();
    let mut output = this.output.lock().unwrap();
    let mut inbox = this.inbox();
    // A flush of live input does not reach the sink, and so would not free this thread.
    let is_live = inbox.interleaver.is_live();
    if is_live
        || inbox.is_stopped()
        || inbox.flow.is_err()
        || inbox.has_inline_error()
        || output.writer.is_none()
    {
        return false;
    }
    let was_busy = std::mem::replace(&mut inbox.is_busy, true);
    inbox.inline_result = Some(Ok(()));
    move_batch(&mut inbox, &mut output);
    drop(inbox);
    let start = |streams: &_| start_writer(imp, streams);
    let result = output.write(&context(imp), &start, Continuation::More);
    let must_wake = result.is_err() || !was_busy;
    this.inbox().inline_result = Some(result);
    if must_wake {
        this.has_work.notify_one();
    }
    true
}

/// Fails at once, and not only after hours of recording, if a track that was asked for is dropped.
fn fail_on_refused_track<'a, T: Collecting>(
    imp: &'a T,
    mut inbox: MutexGuard<'a, Inbox>,
) -> MutexGuard<'a, Inbox> {
    if !inbox.fed || inbox.pads_without_stream().next().is_none() {
        return inbox;
    }
    let now = Instant::now();
    if now < *inbox.next_check.get_or_insert(now + REFUSAL_INTERVAL) {
        return inbox;
    }
    inbox.next_check = None;
    let error = find_refused_track(imp, inbox, false);
    let mut inbox = imp.collector().inbox();
    if let Some(error) = error {
        inbox.fail(error);
        inbox.release();
    }
    inbox
}

/// Unlocks the inbox before it looks upstream, because the queries come back to the sink pads.
fn find_refused_track<T: Collecting>(
    imp: &T,
    inbox: MutexGuard<Inbox>,
    has_input_ended: bool,
) -> Option<gst::ErrorMessage> {
    let pads: Vec<_> = inbox
        .pads_without_stream()
        .map(|(pad, kind)| (pad.clone(), kind))
        .collect();
    drop(inbox);
    pads.iter().find_map(|(pad, kind)| {
        upstream::refused_track_error(
            imp.obj().upcast_ref(),
            T::CONTAINER,
            pad,
            *kind,
            has_input_ended,
        )
    })
}

/// Ends the output if all that keeps it open is pads on which nothing will ever arrive.
fn end_dangling_pads<'a, T: Collecting>(
    imp: &'a T,
    inbox: MutexGuard<'a, Inbox>,
) -> MutexGuard<'a, Inbox> {
    let this = imp.collector();
    if !inbox.fed || !inbox.all_streams_have_ended() {
        return inbox;
    }
    let pads: Vec<_> = inbox
        .running()
        .filter_map(|input| input.pad.clone())
        .collect();
    drop(inbox);
    let are_dangling = pads
        .iter()
        .all(|pad| upstream::is_dangling(imp.obj().upcast_ref(), pad));
    let mut inbox = this.inbox();
    if are_dangling && inbox.all_streams_have_ended() {
        for pad in pads {
            gst::debug!(
                this.category,
                obj = pad,
                "Nothing can feed this pad any more"
            );
        }
        inbox.end_all();
        inbox.release();
    }
    inbox
}
