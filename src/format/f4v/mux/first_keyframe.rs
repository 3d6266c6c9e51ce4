// SPDX-License-Identifier: MPL-2.0

//! Leaves out the pictures ahead of a track's first keyframe. No decoder can show them, and
//! Chromium does not start to play a file that begins with one.
//!
//! They are buffered until that keyframe comes, because a track that has none keeps everything:
//! its flags may be wrong, or it may refresh the picture gradually.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;

use super::{Error, MovieProblem, MuxTracks, frames};
use crate::format::media::time::Nanos;
use crate::format::media::{Frame, TrackFormat};

/// A track that has no keyframe within these limits is taken to have none.
const MAX_BUFFERED_LEN: usize = 64 << 20;
const MAX_BUFFERED_LIVE: Nanos = Nanos::from_seconds(30);

#[derive(Debug, Default)]
struct LeadingFrames {
    frames: Vec<(Arc<TrackFormat>, Frame)>,
    len: usize,
    start: Option<Nanos>,
}

/// Stands between the input and [`MuxTracks`], for the tracks that have no sample yet.
///
/// The order of calls: [`handle_frame`](Self::handle_frame) for each frame of such a track, then
/// [`handle_end`](Self::handle_end) once, ahead of [`MuxTracks::handle_end`].
#[derive(Debug)]
pub(super) struct FirstKeyframeFilter {
    live: bool,
    buffered: BTreeMap<usize, LeadingFrames>,
}

impl FirstKeyframeFilter {
    pub fn new(live: bool) -> Self {
        Self {
            live,
            buffered: BTreeMap::new(),
        }
    }

    pub fn handle_frame(
        &mut self,
        track: usize,
        mut frame: Frame,
        tracks: &mut MuxTracks,
    ) -> Result<(), Error> {
        let format = tracks.list()[track].format();
        let format = format.ok_or(Error::NoFormat { track })?.clone();
        frame.keyframe |= frames::is_keyframe(&format, &frame.data);
        if frame.keyframe || !format.codec.has_delta_frames() {
            if let Some(leading) = self.buffered.remove(&track) {
                tracks.warn(MovieProblem::BeforeKeyframe(leading.frames.len()).of(track));
            }
            return tracks.handle_frame(track, frame);
        }

        let leading = self.buffered.entry(track).or_default();
        let time = frame.dts.or(frame.pts);
        leading.start = leading.start.or(time);
        let waited = time.zip(leading.start).map(|(time, start)| time - start);
        // The data may be a view that keeps a far larger block of input alive.
        frame.data = Bytes::copy_from_slice(&frame.data);
        leading.len += frame.data.len() + size_of::<Frame>();
        leading.frames.push((format, frame));
        if leading.len > MAX_BUFFERED_LEN || (self.live && waited > Some(MAX_BUFFERED_LIVE)) {
            return self.release(track, tracks);
        }
        Ok(())
    }

    pub fn handle_end(&mut self, tracks: &mut MuxTracks) -> Result<(), Error> {
        (0..tracks.list().len()).try_for_each(|track| self.release(track, tracks))
    }

    /// Passes on all that is buffered of a track, each frame with the format that it came in.
    fn release(&mut self, track: usize, tracks: &mut MuxTracks) -> Result<(), Error> {
        for (format, frame) in self.buffered.remove(&track).unwrap_or_default().frames {
            tracks.set_format(track, &format);
            tracks.handle_frame(track, frame)?;
        }
        Ok(())
    }
}
