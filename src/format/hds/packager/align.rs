// SPDX-License-Identifier: MPL-2.0

//! Finds the keyframes that all renditions share, because fragments line up only if they are
//! cut at those.
//!
//! A keyframe, and all that follows it, waits until the other renditions have reached its time.
//! That takes a few frames, and with one rendition no time at all.

use std::collections::{BTreeMap, VecDeque};

use crate::format::f4v::mux::MuxSample;
use crate::format::media::TrackKind;
use crate::format::media::time::Nanos;

/// Keyframes this close count as the same, since renditions can differ in frame rate.
pub(super) const TOLERANCE: Nanos = Nanos::from_millis(100);
/// A rendition that has had no video frame for this long is neither awaited nor consulted.
const MAX_VIDEO_GAP: Nanos = Nanos::from_millis(1000);
/// The most samples that are buffered, whatever their timestamps.
const MAX_WAITING: usize = 4096;

#[derive(Debug)]
struct VideoProgress {
    /// The PTS of the rendition's first video frame, and the DTS of its latest.
    start: Nanos,
    reached: Nanos,
    /// The PTS of its latest keyframes.
    keyframes: VecDeque<Nanos>,
}

/// A queue of samples, each with its rendition's number and a `T` of the caller's. After each
/// [`Self::handle_sample`], and at the end, call [`Self::poll_sample`] until it gives `None`.
#[derive(Debug)]
pub(super) struct KeyframeAligner<T> {
    /// After this long without a shared keyframe, a fragment may begin at any keyframe.
    max_unshared: Nanos,
    last_shared: Option<Nanos>,
    videos: BTreeMap<u32, VideoProgress>,
    waiting: VecDeque<(u32, MuxSample, T)>,
}

impl<T> KeyframeAligner<T> {
    pub fn new(fragment_duration: Nanos) -> Self {
        let max_unshared = Nanos::from_seconds(10).max(fragment_duration.times(3));
        Self {
            max_unshared,
            last_shared: None,
            videos: BTreeMap::new(),
            waiting: VecDeque::new(),
        }
    }

    pub fn handle_sample(&mut self, rendition: u32, sample: MuxSample, extra: T) {
        if sample.kind == TrackKind::Video {
            let time = sample.timing.time;
            let pts = sample.timing.pts;
            let video = self.videos.entry(rendition).or_insert(VideoProgress {
                start: pts,
                reached: time,
                keyframes: VecDeque::new(),
            });
            video.reached = time;
            if sample.flags.is_sync() {
                video.keyframes.push_front(pts);
                video.keyframes.truncate(256);
            }
        }
        self.waiting.push_back((rendition, sample, extra));
    }

    /// Takes the next sample, and tells whether a fragment may begin at it. If this is the `end`,
    /// a keyframe does not wait for the other renditions.
    pub fn poll_sample(&mut self, end: bool) -> Option<(u32, MuxSample, T, bool)> {
        let (rendition, sample, _) = self.waiting.front()?;
        let mut may_cut = sample.kind == TrackKind::Video && sample.flags.is_sync();
        if may_cut {
            let pts = sample.timing.pts;
            let now = self
                .waiting
                .back()
                .map_or(pts, |(_, newest, _)| newest.timing.time);
            let is_overdue = end || now - pts > MAX_VIDEO_GAP || self.waiting.len() > MAX_WAITING;
            let matches = |video: &VideoProgress| {
                video
                    .keyframes
                    .iter()
                    .any(|&other| other.distance(pts) <= TOLERANCE)
            };
            let is_active = |video: &VideoProgress| {
                video.start <= pts + TOLERANCE
                    && sample.timing.time - video.reached <= MAX_VIDEO_GAP
            };
            let others = self
                .videos
                .iter()
                .filter(|&(number, _)| number != rendition)
                .map(|(_, video)| video);
            let without_keyframe = others
                .filter(|video| is_active(video) && !matches(video))
                .map(|video| video.reached)
                .max();
            match without_keyframe {
                Some(reached) if reached > pts + TOLERANCE => {
                    may_cut = pts - *self.last_shared.get_or_insert(pts) > self.max_unshared;
                }
                Some(_) if !is_overdue => return None,
                _ => self.last_shared = Some(pts),
            }
        }
        self.waiting
            .pop_front()
            .map(|(rendition, sample, extra)| (rendition, sample, extra, may_cut))
    }
}
