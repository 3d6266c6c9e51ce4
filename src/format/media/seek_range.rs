// SPDX-License-Identifier: MPL-2.0

//! Where a seek starts reading, and which of the frames from there on belong to its range.

use super::time::Nanos;
use super::{Frame, TrackId, TrackKind};

/// How far a track may lag behind the others in the file, and still be waited for.
pub(crate) const MAX_TRACK_LAG: Nanos = Nanos::from_seconds(10);
/// How far a picture's PTS may be before its DTS.
pub(crate) const MAX_PTS_LEAD: Nanos = Nanos::from_millis(250);
/// Audio decoders need the frames just before the first that is heard.
const AUDIO_PREROLL: Nanos = Nanos::from_millis(80);
/// This is more pictures than any codec reorders.
const MAX_HELD: usize = 64;

/// Which keyframe's time takes the place of a seek's target.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Snap {
    Before,
    /// As `Before`, but a keyframe also counts if only its DTS is at or before the target, since
    /// keyframe indexes list the DTS. This is for a seek with no snap flag.
    BeforeByDts,
    After,
    Nearest,
}

/// What a search for a seek's target has found.
#[derive(Debug, Clone)]
pub(crate) struct SeekPoint {
    /// The target, or the time that it snapped to.
    pub time: Nanos,
    /// `time` is the PTS of a keyframe.
    pub on_keyframe: bool,
    /// The audio and video tracks, all of which must pass the stop for the range to be complete.
    pub tracks: Vec<TrackId>,
    /// The offset of the first frame to send, by video track. A track that is not listed starts at
    /// its first keyframe from `time` on.
    pub entries: Vec<(TrackId, u64)>,
}

/// Which frames a seek wants.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Selection {
    pub stop: Option<Nanos>,
    /// Audio that starts ahead of the range is left out, so that adjacent ranges share no frame.
    pub disjoint: bool,
    /// Of the video, only keyframes at least this far apart are wanted.
    pub keyframe_interval: Option<Nanos>,
    pub no_audio: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Admission {
    Drop,
    /// The frame is shown after the stop, and is needed only if a later frame of its track passes.
    Hold,
    /// The frame is sent, after those of its track that are held.
    Pass,
}

#[derive(Debug)]
struct FilteredTrack {
    id: TrackId,
    /// The offset of the first picture to send, once that is known.
    entry: Option<u64>,
    last_keyframe: Option<Nanos>,
    held_count: usize,
    is_finished: bool,
}

#[derive(Debug)]
pub(crate) struct RangeFilter {
    start: Nanos,
    selection: Selection,
    tracks: Vec<FilteredTrack>,
    latest_dts: Nanos,
}

impl RangeFilter {
    pub fn everything() -> Self {
        Self {
            start: Nanos::MIN,
            selection: Selection::default(),
            tracks: Vec::new(),
            latest_dts: Nanos::MIN,
        }
    }

    pub fn new(point: &SeekPoint, selection: Selection) -> Self {
        let mut filter = Self {
            start: point.time,
            selection,
            ..Self::everything()
        };
        for &track in &point.tracks {
            filter.track(track);
        }
        for &(track, offset) in &point.entries {
            filter.track(track).entry = Some(offset);
        }
        filter
    }

    fn track(&mut self, id: TrackId) -> &mut FilteredTrack {
        let known = self.tracks.iter().position(|track| track.id == id);
        let index = known.unwrap_or_else(|| {
            self.tracks.push(FilteredTrack {
                id,
                entry: None,
                last_keyframe: None,
                held_count: 0,
                is_finished: false,
            });
            self.tracks.len() - 1
        });
        &mut self.tracks[index]
    }

    /// Tells whether an instant, such as a cue point's, lies in the range.
    pub fn contains(&self, time: Nanos) -> bool {
        time >= self.start && self.selection.stop.is_none_or(|stop| time < stop)
    }

    /// Tells whether no later frame can be admitted.
    #[inline]
    pub fn is_complete(&self) -> bool {
        self.selection.stop.is_some_and(|stop| {
            self.latest_dts > stop + MAX_TRACK_LAG
                || self.latest_dts >= stop && self.tracks.iter().all(|track| track.is_finished)
        })
    }

    /// Tells whether frames are left out between those of a track that pass.
    #[inline]
    pub fn skips_frames(&self, id: TrackId) -> bool {
        self.selection.keyframe_interval.is_some() && id.media == TrackKind::Video
    }

    /// Judges the frames in file order. `offset` is where the frame is in the file.
    #[inline]
    pub fn admit<D>(&mut self, id: TrackId, offset: u64, frame: &Frame<Nanos, D>) -> Admission {
        if self.start == Nanos::MIN {
            return Admission::Pass;
        }
        let start = self.start;
        let selection = self.selection;
        let stop = selection.stop.unwrap_or(Nanos::MAX);
        if !id.media.is_sparse() {
            self.latest_dts = self.latest_dts.max(frame.dts);
            self.track(id).is_finished |= frame.dts >= stop + MAX_PTS_LEAD;
        }
        let has_begun = match id.media {
            TrackKind::Video => return self.admit_picture(id, offset, frame),
            TrackKind::Audio if selection.no_audio => false,
            TrackKind::Audio if selection.disjoint => frame.pts >= start,
            TrackKind::Audio => frame.end() > start - AUDIO_PREROLL,
            TrackKind::Text | TrackKind::Data => frame.pts >= start || frame.end() > start,
        };
        if has_begun && frame.pts < stop {
            Admission::Pass
        } else {
            Admission::Drop
        }
    }

    fn admit_picture<D>(&mut self, id: TrackId, offset: u64, frame: &Frame<Nanos, D>) -> Admission {
        let start = self.start;
        let selection = self.selection;
        let is_past_stop = selection.stop.is_some_and(|stop| frame.pts >= stop);
        let track = self.track(id);
        if frame.keyframe && frame.pts >= start {
            track.entry.get_or_insert(offset);
        }
        if track.is_finished || track.entry.is_none_or(|entry| offset < entry) {
            return Admission::Drop;
        }
        if let Some(interval) = selection.keyframe_interval {
            let is_too_soon = (track.last_keyframe).is_some_and(|last| frame.pts < last + interval);
            if !frame.keyframe || is_past_stop || is_too_soon {
                return Admission::Drop;
            }
            track.last_keyframe = Some(frame.pts);
        }
        if !is_past_stop {
            track.held_count = 0;
            return Admission::Pass;
        }
        track.held_count += 1;
        track.is_finished = track.held_count > MAX_HELD;
        Admission::Hold
    }
}
