// SPDX-License-Identifier: MPL-2.0

//! Random access to an upstream that only pushes, but seeks in bytes: an HTTP source, say.
//!
//! Upstream's thread leaves data here and the element's task picks it up, so seeking works the
//! same way as in pull mode.

use std::sync::{Condvar, Mutex, MutexGuard};

/// Upstream waits while this much is unread.
const CAPACITY: usize = 256 << 10;
/// Up to this many bytes are read and dropped to save a request.
const MAX_SKIP: u64 = 256 << 10;

#[derive(Debug, Default)]
struct RangeState {
    data: gst_base::UniqueAdapter,
    /// The offset of the first byte in `data`. It is unknown between a flush and the next segment.
    offset: Option<u64>,
    ended: bool,
    upstream_flushing: bool,
    interrupted: bool,
    closed: bool,
}

#[derive(Debug, Default)]
pub(super) struct RangeReader {
    state: Mutex<RangeState>,
    changed: Condvar,
}

impl RangeReader {
    fn lock(&self) -> MutexGuard<'_, RangeState> {
        self.state.lock().unwrap()
    }

    fn update(&self, change: impl FnOnce(&mut RangeState)) {
        change(&mut self.lock());
        self.changed.notify_all();
    }

    /// Starts afresh, so that the next read makes a request.
    pub fn open(&self) {
        self.update(|state| *state = RangeState::default());
    }

    /// Makes both upstream's pushes and the task's reads fail, even those that are waiting.
    pub fn close(&self) {
        self.update(|state| {
            *state = RangeState {
                closed: true,
                ..RangeState::default()
            }
        });
    }

    /// Makes reads fail at once, or work again.
    pub fn set_interrupted(&self, interrupted: bool) {
        self.update(|state| state.interrupted = interrupted);
    }

    /// Takes a buffer from upstream's thread, once there is room.
    pub fn handle_buffer(&self, buffer: gst::Buffer) -> Result<(), gst::FlowError> {
        let refuses = |state: &RangeState| state.upstream_flushing || state.closed;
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
    pub fn handle_event(&self, event: &gst::Event) {
        self.update(|state| match event.view() {
            gst::EventView::FlushStart(_) => state.upstream_flushing = true,
            gst::EventView::FlushStop(_) => {
                state.data.clear();
                state.offset = None;
                state.ended = false;
                state.upstream_flushing = false;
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

    /// Reads up to `len` bytes from `offset`, and returns as soon as there are any. Calls
    /// `request` if upstream has to move there.
    pub fn read(
        &self,
        offset: u64,
        len: usize,
        request: impl Fn() -> Result<(), gst::FlowError>,
    ) -> Result<gst::Buffer, gst::FlowError> {
        let mut state = self.lock();
        let mut requested = false;
        loop {
            if state.interrupted || state.closed {
                return Err(gst::FlowError::Flushing);
            }
            match state.offset {
                Some(at) if at <= offset && (requested || offset - at <= MAX_SKIP) => {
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
                    request()?;
                    requested = true;
                    state = self.lock();
                    continue;
                }
            }
            state = self.changed.wait(state).unwrap();
        }
    }
}
