// SPDX-License-Identifier: MPL-2.0

//! Measures a track's bitrates for `btrt` and `esds`.

use std::collections::VecDeque;

use super::clock::SampleTiming;
use crate::format::f4v::boxes::Bitrates;

#[derive(Debug, Default)]
pub(super) struct BitrateMeter {
    /// The DTS and size of each sample of the last second.
    window: VecDeque<(i64, u32)>,
    window_len: u64,
    max_window_len: u64,
    max_sample_len: u32,
    total_len: u64,
    /// The tick at which the last sample ends.
    end: i64,
}

impl BitrateMeter {
    /// Adds the next sample, whose DTS must be higher than the last one's.
    #[inline]
    pub fn add(&mut self, timing: &SampleTiming, len: u32, timescale: u32) {
        while let Some(&(dts, len)) = self.window.front()
            && timing.dts - dts >= i64::from(timescale)
        {
            self.window_len -= u64::from(len);
            self.window.pop_front();
        }
        self.window.push_back((timing.dts, len));
        self.window_len += u64::from(len);
        self.max_window_len = self.max_window_len.max(self.window_len);
        self.max_sample_len = self.max_sample_len.max(len);
        self.total_len += u64::from(len);
        self.end = timing.dts + i64::from(timing.duration);
    }

    /// Gives the figures of the samples so far, if there are any.
    pub fn bitrates(&self, timescale: u32) -> Option<Bitrates> {
        let bits = u128::from(self.total_len) * 8 * u128::from(timescale);
        let average = bits.checked_div(self.end.try_into().ok()?)?;
        // A track of less than a second never fills the window.
        let max = average.max(u128::from(self.max_window_len) * 8);
        Some(Bitrates {
            buffer_size: self.max_sample_len,
            max: max.try_into().unwrap_or(u32::MAX),
            average: average.try_into().unwrap_or(u32::MAX),
        })
    }
}
