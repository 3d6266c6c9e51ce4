// SPDX-License-Identifier: MPL-2.0

//! Decides where fragments begin, and gathers their samples.
//!
//! Fragments are due at whole multiples of their duration on the common timeline, so streams that
//! are cut separately line up. Video is cut at the first keyframe from then on.

use super::MuxSample;
use crate::format::media::TrackKind;
use crate::format::media::time::Nanos;

/// A fragment is cut at this many bytes, keyframe or not.
const MAX_FRAGMENT_LEN: usize = 256 << 20;
/// A keyframe that rounding has put just before a fragment is due counts as on time.
const ROUNDING: Nanos = Nanos::from_millis(1);
/// Video that has been silent for this long, and for two fragments, no longer decides the cuts.
const VIDEO_PATIENCE: Nanos = Nanos::from_millis(3000);

/// The samples of one fragment, with their true durations where those are known.
#[derive(Debug)]
pub(crate) struct FragmentSamples {
    pub samples: Vec<MuxSample>,
    /// The memory that they take.
    pub len: usize,
    /// When the next fragment starts.
    pub next: Option<Nanos>,
}

/// What a sample has to do with where fragments begin.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CutRole {
    /// It belongs to the video whose keyframes begin fragments, and may be one that does.
    Leads { may_cut: bool },
    /// There is such a video, and this is not it.
    Follows,
    /// Any sample can begin a fragment.
    Free,
}

#[derive(Debug)]
pub(crate) struct Fragmenter {
    interval: Nanos,
    /// How long a complete fragment waits for each track's next sample, which settles the
    /// duration of its last.
    grace: Nanos,
    due: Option<Nanos>,
    /// When the leading video was last seen, or else when the stream began.
    led_at: Option<Nanos>,
    /// The open fragment has a sample of the leading video.
    is_led: bool,
    /// The next sample begins a fragment.
    forced: bool,
    open: Vec<MuxSample>,
    open_len: usize,
    /// The fragment before the open one, and the tracks whose next sample it waits for, each with
    /// the place of its last.
    closing: Option<(FragmentSamples, Vec<(usize, usize)>)>,
}

impl Fragmenter {
    pub fn new(interval: Nanos, grace: Nanos) -> Self {
        Self {
            interval: interval.max(ROUNDING),
            grace,
            due: None,
            led_at: None,
            is_led: false,
            forced: false,
            open: Vec::new(),
            open_len: 0,
            closing: None,
        }
    }

    /// Follows the video of another stream, which has a sample at `time` and may have `cut` there.
    pub fn follow(&mut self, time: Nanos, cut: bool) {
        self.led_at = Some(time);
        self.forced |= cut && !self.open.is_empty();
    }

    /// Appends to `out` the fragments that are now complete. True if the sample begins one.
    pub fn push(
        &mut self,
        sample: MuxSample,
        role: CutRole,
        out: &mut Vec<FragmentSamples>,
    ) -> bool {
        let time = sample.timing.time;
        let begins = self.begins_fragment(&sample, role);
        if begins && !self.open.is_empty() {
            self.close(Some(time), out);
        }
        if let Some((cut, awaited)) = &mut self.closing {
            for (_, last) in awaited.extract_if(.., |(track, _)| *track == sample.track) {
                settle(&mut cut.samples[last], &sample);
            }
            let only_data = awaited
                .iter()
                .all(|&(_, last)| cut.samples[last].kind == TrackKind::Data);
            if only_data || cut.next.is_some_and(|next| time - next >= self.grace) {
                out.extend(self.closing.take().map(|(cut, _)| cut));
            }
        }
        self.open_len += sample.data.len() + size_of::<MuxSample>();
        self.open.push(sample);
        begins
    }

    pub fn finish(&mut self, out: &mut Vec<FragmentSamples>) {
        if !self.open.is_empty() {
            self.close(None, out);
        }
        out.extend(self.closing.take().map(|(cut, _)| cut));
    }

    fn begins_fragment(&mut self, sample: &MuxSample, role: CutRole) -> bool {
        let time = sample.timing.time;
        let leads = matches!(role, CutRole::Leads { .. });
        let at = ROUNDING + if leads { sample.timing.pts } else { time };
        let silence = time - *self.led_at.get_or_insert(time);
        let unled = silence > VIDEO_PATIENCE.max(self.interval + self.interval);
        let is_due = self.due.is_some_and(|due| at >= due);
        let wanted = match role {
            CutRole::Leads { may_cut } => may_cut && if self.is_led { is_due } else { unled },
            CutRole::Follows => is_due && unled,
            CutRole::Free => is_due,
        };
        let begins = self.due.is_none()
            || wanted
            || std::mem::take(&mut self.forced)
            || self.open_len > MAX_FRAGMENT_LEN;

        if begins || (leads && !self.is_led) {
            let intervals = at.0.div_euclid(self.interval.0).saturating_add(1);
            self.due = Some(Nanos(intervals.saturating_mul(self.interval.0)));
            self.is_led = leads;
        }
        if leads {
            self.led_at = Some(time);
        }
        begins
    }

    fn close(&mut self, next: Option<Nanos>, out: &mut Vec<FragmentSamples>) {
        out.extend(self.closing.take().map(|(cut, _)| cut));
        let mut samples = std::mem::take(&mut self.open);
        let len = std::mem::take(&mut self.open_len);
        self.forced = false;
        let mut lasts: Vec<(usize, usize)> = Vec::new();
        for index in 0..samples.len() {
            let (earlier, later) = samples.split_at_mut(index);
            match lasts.iter_mut().find(|(track, _)| *track == later[0].track) {
                Some((_, last)) => settle(&mut earlier[std::mem::replace(last, index)], &later[0]),
                None => lasts.push((later[0].track, index)),
            }
        }
        self.closing = Some((FragmentSamples { samples, len, next }, lasts));
    }
}

fn settle(sample: &mut MuxSample, next: &MuxSample) {
    sample.timing.duration = (next.timing.dts - sample.timing.dts) as u32;
}
