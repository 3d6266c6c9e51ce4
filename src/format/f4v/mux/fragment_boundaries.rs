// SPDX-License-Identifier: MPL-2.0

//! Decides where fragments begin, and gathers their samples.
//!
//! Fragments are due at whole multiples of their duration on the common timeline, so streams that
//! are cut separately line up. Video is cut at the first keyframe from then on.

use std::collections::VecDeque;

use super::MuxSample;
use crate::format::media::TrackKind;
use crate::format::media::time::Nanos;

/// A fragment is cut at this many bytes, keyframe or not.
const MAX_FRAGMENT_LEN: usize = 256 << 20;
/// A keyframe that rounding has put just before a fragment is due counts as on time.
const ROUNDING: Nanos = Nanos::from_millis(1);
/// After this long without a video frame, and at least two fragments, other tracks are cut by time.
const VIDEO_TIMEOUT: Nanos = Nanos::from_millis(3000);

/// The samples of one fragment, with their true durations where those are known.
#[derive(Debug)]
pub(crate) struct FragmentSamples {
    pub samples: Vec<MuxSample>,
    /// The memory that they take.
    pub len: usize,
    /// When the next fragment starts.
    pub next: Option<Nanos>,
    pub reason: CutReason,
}

/// Why a fragment ends where it does. It derives `Error` only for the `Display` that comes with it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum CutReason {
    #[error("at a keyframe")]
    Keyframe,
    #[error("by time alone")]
    Time,
    #[error("where another stream's video was cut")]
    OtherVideo,
    #[error("at the limit of its size")]
    Size,
    #[error("with the input")]
    End,
}

/// A sample's part in deciding where fragments begin.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CutRole {
    /// It is of the leading video, whose keyframes begin fragments. `may_cut` marks those.
    Leads { may_cut: bool },
    /// Another track is the leading video.
    Follows,
    /// No video leads, so any sample can begin a fragment.
    Free,
}

/// Groups samples into fragments.
///
/// The order of calls: [`handle_sample`](Self::handle_sample) in order of time, then
/// [`handle_end`](Self::handle_end) once. [`poll_fragment`](Self::poll_fragment) can follow any.
#[derive(Debug)]
pub(crate) struct Fragmenter {
    interval: Nanos,
    /// How long a fragment that has been cut waits for each track's next sample, whose DTS gives
    /// the true duration of that track's last sample in the fragment.
    max_wait: Nanos,
    /// When the next fragment is due.
    due: Option<Nanos>,
    /// When the leading video last had a sample, or else when the stream began.
    last_video: Option<Nanos>,
    /// The open fragment has a sample of the leading video.
    open_has_video: bool,
    /// The next sample begins a fragment.
    forced: bool,
    open: Vec<MuxSample>,
    open_len: usize,
    /// The fragment that waits, with each track that it waits for and its last sample's index.
    closing: Option<(FragmentSamples, Vec<(usize, usize)>)>,
    complete: VecDeque<FragmentSamples>,
}

impl Fragmenter {
    pub fn new(interval: Nanos, max_wait: Nanos) -> Self {
        Self {
            interval: interval.max(ROUNDING),
            max_wait,
            due: None,
            last_video: None,
            open_has_video: false,
            forced: false,
            open: Vec::new(),
            open_len: 0,
            closing: None,
            complete: VecDeque::new(),
        }
    }

    /// Notes a sample at `time` of leading video that is in another stream, and any `cut` there.
    pub fn handle_other_video(&mut self, time: Nanos, cut: bool) {
        self.last_video = Some(time);
        self.forced |= cut && !self.open.is_empty();
    }

    /// Adds a sample, and tells whether it begins a fragment.
    pub fn handle_sample(&mut self, sample: MuxSample, role: CutRole) -> bool {
        let time = sample.timing.time;
        let reason = self.cut_before(&sample, role);
        if let Some(reason) = reason {
            self.close(Some(time), reason);
        }
        if let Some((cut, awaited)) = &mut self.closing {
            for (_, last) in awaited.extract_if(.., |(track, _)| *track == sample.track) {
                end_at(&mut cut.samples[last], &sample);
            }
            let only_data = awaited
                .iter()
                .all(|&(_, last)| cut.samples[last].kind == TrackKind::Data);
            if only_data || cut.next.is_some_and(|next| time - next >= self.max_wait) {
                self.stop_waiting();
            }
        }
        self.open_len += sample.data.len() + size_of::<MuxSample>();
        self.open.push(sample);
        reason.is_some()
    }

    pub fn handle_end(&mut self) {
        self.close(None, CutReason::End);
        self.stop_waiting();
    }

    pub fn poll_fragment(&mut self) -> Option<FragmentSamples> {
        self.complete.pop_front()
    }

    fn stop_waiting(&mut self) {
        self.complete
            .extend(self.closing.take().map(|(cut, _)| cut));
    }

    /// Decides whether the sample begins a fragment, and if so schedules the next one.
    fn cut_before(&mut self, sample: &MuxSample, role: CutRole) -> Option<CutReason> {
        let time = sample.timing.time;
        let leads = matches!(role, CutRole::Leads { .. });
        let at = ROUNDING + if leads { sample.timing.pts } else { time };
        let silence = time - *self.last_video.get_or_insert(time);
        let video_is_absent = silence > VIDEO_TIMEOUT.max(self.interval + self.interval);
        let is_due = self.due.is_some_and(|due| at >= due);
        let wanted = match role {
            CutRole::Leads { may_cut } if self.open_has_video => may_cut && is_due,
            CutRole::Leads { may_cut } => may_cut && video_is_absent,
            CutRole::Follows => is_due && video_is_absent,
            CutRole::Free => is_due,
        };
        let reason = if wanted && leads {
            Some(CutReason::Keyframe)
        } else if wanted || self.due.is_none() {
            Some(CutReason::Time)
        } else if std::mem::take(&mut self.forced) {
            Some(CutReason::OtherVideo)
        } else {
            (self.open_len > MAX_FRAGMENT_LEN).then_some(CutReason::Size)
        };

        if reason.is_some() || (leads && !self.open_has_video) {
            let intervals = at.0.div_euclid(self.interval.0).saturating_add(1);
            self.due = Some(Nanos(intervals.saturating_mul(self.interval.0)));
            self.open_has_video = leads;
        }
        if leads {
            self.last_video = Some(time);
        }
        reason
    }

    /// Ends the open fragment, unless it is empty. It then waits for each track's next sample.
    fn close(&mut self, next: Option<Nanos>, reason: CutReason) {
        if self.open.is_empty() {
            return;
        }
        self.stop_waiting();
        let mut samples = std::mem::take(&mut self.open);
        let len = std::mem::take(&mut self.open_len);
        self.forced = false;
        let mut lasts: Vec<(usize, usize)> = Vec::new();
        for index in 0..samples.len() {
            let (earlier, later) = samples.split_at_mut(index);
            match lasts.iter_mut().find(|(track, _)| *track == later[0].track) {
                Some((_, last)) => end_at(&mut earlier[std::mem::replace(last, index)], &later[0]),
                None => lasts.push((later[0].track, index)),
            }
        }
        self.closing = Some((
            FragmentSamples {
                samples,
                len,
                next,
                reason,
            },
            lasts,
        ));
    }
}

/// Makes a sample last until the next one of its track.
fn end_at(sample: &mut MuxSample, next: &MuxSample) {
    sample.timing.duration = (next.timing.dts - sample.timing.dts) as u32;
}
