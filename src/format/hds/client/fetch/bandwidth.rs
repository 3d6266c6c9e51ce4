// SPDX-License-Identifier: MPL-2.0

//! Which rendition the link can carry.

use std::time::Duration;

use crate::format::hds::client::manifest::{BitrateLadder, Rendition};

/// With more fragments than this in hand, a slow download is no reason to descend.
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

    /// The bitrate to change to. One download is enough to descend on, or to climb one step; a
    /// longer climb needs two that agree.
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
        let is_higher = |rendition: &&Rendition| rendition.bitrate() > current.bitrate();

        // A link that has just collapsed hides behind a fast download in the average.
        let rate = if buffered <= 1 {
            newest.min(estimate)
        } else {
            estimate
        };
        if rate < f64::from(current.bitrate()) {
            return Some(within(rate)).filter(|lower| {
                buffered <= SAFE_BUFFER_FRAGMENTS && lower.bitrate() < current.bitrate()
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
