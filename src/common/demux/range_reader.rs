// SPDX-License-Identifier: MPL-2.0

//! Random access to an upstream that only pushes, but seeks in bytes: an HTTP source, say.
//!
//! Its thread leaves data here and the element's task picks it up, so seeking works the same way
//! as in pull mode.

use std::sync::{Condvar, Mutex, MutexGuard};

use gst::prelude::*;

/// Upstream waits while this much is unread.
const CAPACITY: usize = 256 << 10;
/// Up to this many bytes are read and dropped to save a request.
const SKIP: u64 = 256 << 10;

#[derive(Debug, Default)]
struct State {
    data: gst_base::UniqueAdapter,
    /// Of the first byte in `data`. Unknown between a flush and the next segment.
    offset: Option<u64>,
    ended: bool,
    upstream_flushing: bool,
    interrupted: bool,
    closed: bool,
}

#[derive(Debug, Default)]
pub(super) struct Ranged {
    state: Mutex<State>,
    changed: Condvar,
}

impl Ranged {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    fn update(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.lock());
        self.changed.notify_all();
    }

    /// Starts afresh, with the offset of upstream's next byte if that is known.
    pub fn open(&self, offset: Option<u64>) {
        self.update(|state| {
            *state = State {
                offset,
                ..State::default()
            }
        });
    }

    /// Sends both threads away.
    pub fn close(&self) {
        self.update(|state| {
            *state = State {
                closed: true,
                ..State::default()
            }
        });
    }

    /// While set, reads fail at once.
    pub fn set_interrupted(&self, interrupted: bool) {
        self.update(|state| state.interrupted = interrupted);
    }

    pub fn deliver(&self, buffer: gst::Buffer) -> Result<(), gst::FlowError> {
        let refuses = |state: &State| state.upstream_flushing || state.closed;
        let mut state = self
            .changed
            .wait_while(self.lock(), |state| {
                state.data.available() >= CAPACITY && !refuses(state)
            })
            .unwrap();
        if refuses(&state) {
            return Err(gst::FlowError::Flushing);
        }
        state.data.push(buffer);
        self.changed.notify_all();
        Ok(())
    }

    /// Follows upstream's flushes, segments and EOS.
    pub fn note(&self, event: &gst::Event) {
        self.update(|state| match event.view() {
            gst::EventView::FlushStart(_) => state.upstream_flushing = true,
            gst::EventView::FlushStop(_) => {
                state.data.clear();
                (state.offset, state.ended, state.upstream_flushing) = (None, false, false);
            }
            gst::EventView::Segment(event) if state.offset.is_none() => {
                state.offset = event
                    .segment()
                    .downcast_ref::<gst::format::Bytes>()
                    .and_then(|segment| segment.start())
                    .map(|start| *start);
            }
            gst::EventView::Eos(_) => state.ended = true,
            _ => {}
        });
    }

    /// Up to `len` bytes from `offset`, as soon as there are any.
    pub fn read(
        &self,
        sinkpad: &gst::Pad,
        offset: u64,
        len: usize,
    ) -> Result<gst::Buffer, gst::FlowError> {
        let (mut state, mut requested) = (self.lock(), false);
        loop {
            if state.interrupted || state.closed {
                return Err(gst::FlowError::Flushing);
            }
            match state.offset {
                Some(at) if at <= offset && (requested || offset - at <= SKIP) => {
                    let skipped = (offset - at).min(state.data.available() as u64) as usize;
                    let len = len.min(state.data.available() - skipped);
                    state.data.flush(skipped);
                    state.offset = Some(at + (skipped + len) as u64);
                    self.changed.notify_all();
                    if len > 0 {
                        return state
                            .data
                            .take_buffer(len)
                            .map_err(|_| gst::FlowError::Error);
                    } else if state.ended {
                        return Err(gst::FlowError::Eos);
                    }
                }
                None if requested && state.ended => return Err(gst::FlowError::Eos),
                None if requested => {}
                Some(_) if requested => return Err(gst::FlowError::NotSupported),
                _ => {
                    drop(state);
                    request(sinkpad, offset)?;
                    (state, requested) = (self.lock(), true);
                    continue;
                }
            }
            state = self.changed.wait(state).unwrap();
        }
    }
}

fn request(sinkpad: &gst::Pad, offset: u64) -> Result<(), gst::FlowError> {
    // An HTTP server answers a range past the end with an error.
    if sinkpad
        .peer_query_duration::<gst::format::Bytes>()
        .is_some_and(|size| offset >= *size)
    {
        return Err(gst::FlowError::Eos);
    }
    let flags = gst::SeekFlags::FLUSH | gst::SeekFlags::ACCURATE;
    let seek = gst::event::Seek::new(
        1.0,
        flags,
        gst::SeekType::Set,
        Some(offset.bytes()),
        gst::SeekType::None,
        gst::format::Bytes::NONE,
    );
    if sinkpad.push_event(seek) {
        Ok(())
    } else if sinkpad.pad_flags().contains(gst::PadFlags::FLUSHING) {
        Err(gst::FlowError::Flushing)
    } else {
        Err(gst::FlowError::NotSupported)
    }
}
