// SPDX-License-Identifier: MPL-2.0

//! Measures the link, and chooses the rendition that it can carry.

use std::time::Duration;

use crate::format::hds::client::manifest::{BitrateLadder, Rendition};

/// With more fragments than this buffered, a slow download does not lower the bitrate.
pub(crate) const SAFE_BUFFER_FRAGMENTS: usize = 2;
/// The share of the measured rate that a rendition may take.
const HEADROOM: f64 = 0.9;
/// The weight of the newest download against the one before.
const NEWEST_WEIGHT: f64 = 0.7;

/// The rates of the last two downloads, in kbit/s.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct BandwidthMeter {
    newest: Option<f64>,
    previous: Option<f64>,
}

impl BandwidthMeter {
    pub fn record(&mut self, size: usize, took: Duration) {
        let rate = size as f64 * 8.0 / 1000.0 / took.as_secs_f64().max(1e-4);
        self.previous = self.newest.replace(rate);
    }

    /// Returns the rendition to switch to, if any. One download is enough to switch down, or up by
    /// one step. A larger step up needs two downloads that agree.
    pub fn choose_rendition<'a>(
        &self,
        ladder: &'a BitrateLadder,
        current: &Rendition,
        buffered: usize,
    ) -> Option<&'a Rendition> {
        let newest = self.newest?;
        let previous = self.previous.unwrap_or(newest);
        let estimate = NEWEST_WEIGHT * newest + (1.0 - NEWEST_WEIGHT) * previous;
        let within = |rate: f64| ladder.within((rate * HEADROOM) as u32);
        let is_higher = |rendition: &&Rendition| rendition.bitrate > current.bitrate;

        // With little buffered, the average would hide a sudden drop in speed for too long.
        let rate = if buffered <= 1 {
            newest.min(estimate)
        } else {
            estimate
        };
        if rate < f64::from(current.bitrate) {
            return Some(within(rate)).filter(|lower| {
                buffered <= SAFE_BUFFER_FRAGMENTS && lower.bitrate < current.bitrate
            });
        }
        let highest = Some(within(newest.min(previous))).filter(is_higher)?;
        if self.previous.is_some() {
            Some(highest)
        } else {
            ladder.0.iter().find(is_higher)
        }
    }
}
