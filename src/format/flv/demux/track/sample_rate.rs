// SPDX-License-Identifier: MPL-2.0

//! Finds the true sample rate of G.711 and PCM.
//!
//! FLV fixes G.711 at 8 kHz and has flags for only four PCM rates, so cameras with other rates write
//! a false one. The timestamps show how fast the samples really arrive.

use crate::format::media::time::Nanos;

/// How much audio one measurement covers. It needs at least `MIN_FRAMES`, and stops at `MAX_FRAMES`.
const SPAN: Nanos = Nanos::from_millis(500);
const MIN_FRAMES: usize = 4;
const MAX_FRAMES: usize = 256;
/// How many measurements may be spoilt, by a hole or a burst, before the flags are believed.
const MAX_ATTEMPTS: u8 = 4;
const COMMON_RATES: [u32; 11] = [
    8000, 11_025, 12_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 88_200, 96_000,
];

#[derive(Debug, Clone, Default)]
pub(super) struct RateEstimator {
    /// The rate by the tag's flags.
    flagged: u32,
    /// The rate by the metadata.
    declared: Option<u32>,
    /// The rate in force.
    rate: u32,
    attempts_left: u8,
    /// The DTS and sample count of each frame of the current measurement.
    frames: Vec<(Nanos, u32)>,
}

/// Returns the difference between two rates, as a fraction of the second.
fn error(measured: f64, rate: u32) -> f64 {
    (measured / f64::from(rate) - 1.0).abs()
}

impl RateEstimator {
    /// Takes a frame of `samples` samples per channel, and returns its rate.
    #[inline]
    pub fn handle_frame(
        &mut self,
        flagged: u32,
        declared: Option<u32>,
        dts: Nanos,
        samples: u32,
    ) -> u32 {
        if (flagged, declared) != (self.flagged, self.declared) {
            let rate = if flagged == self.flagged {
                self.rate
            } else {
                flagged
            };
            *self = Self {
                flagged,
                declared,
                rate,
                attempts_left: MAX_ATTEMPTS,
                frames: Vec::new(),
            };
        }
        if self.is_measuring() {
            self.frames.push((dts, samples));
            let count = self.frames.len();
            if count == MAX_FRAMES || count >= MIN_FRAMES && dts - self.frames[0].0 >= SPAN {
                let measured = self.measure();
                self.rate = measured.unwrap_or(self.rate);
                self.attempts_left = if measured.is_some() {
                    0
                } else {
                    self.attempts_left - 1
                };
                self.frames = Vec::new();
            }
        }
        self.rate
    }

    pub fn is_measuring(&self) -> bool {
        self.attempts_left > 0
    }

    /// Returns the rate in force for frames whose flags say `flagged`, once it has been measured.
    pub fn measured(&self, flagged: u32) -> Option<u32> {
        (flagged == self.flagged && !self.is_measuring()).then_some(self.rate)
    }

    /// Returns the metadata's rate, if it is not just the flagged one rounded, as 22,000 Hz is.
    pub fn rival(&self) -> Option<u32> {
        self.declared
            .filter(|&declared| error(declared.into(), self.flagged) > 0.02)
    }

    /// Returns the rate that the frames show, or `None` if they show none.
    fn measure(&self) -> Option<u32> {
        let steps = || {
            self.frames
                .windows(2)
                .map(|pair| (pair[1].0 - pair[0].0, pair[0].1))
        };
        let seconds: f64 = steps().map(|(step, _)| step.seconds()).sum();
        let measured = steps().map(|(_, samples)| f64::from(samples)).sum::<f64>() / seconds;
        let flagged_error = error(measured, self.flagged);
        let fits =
            |rate: u32, tolerance: f64| error(measured, rate) <= tolerance.min(flagged_error / 4.0);
        if let Some(rate) = self.rival().filter(|&rate| fits(rate, 0.1)) {
            return Some(rate);
        }
        if flagged_error <= 0.05 || self.declared.is_some() && self.rival().is_none() {
            return Some(self.flagged);
        }
        // Without the metadata, every step must agree. Lost frames also look like a lower rate, so
        // for that the steps may differ only by rounding.
        let is_steady = |rate: u32| {
            steps().all(|(step, samples)| {
                let duration = Nanos::from_ticks(samples.into(), rate);
                let jitter = if rate > self.flagged {
                    Nanos(duration.0 * 3 / 4)
                } else {
                    Nanos::ZERO
                };
                step.distance(duration) <= jitter.max(Nanos::from_millis(1))
            })
        };
        let by_error = |a: &u32, b: &u32| error(measured, *a).total_cmp(&error(measured, *b));
        COMMON_RATES
            .into_iter()
            .min_by(by_error)
            .filter(|&rate| fits(rate, 0.04) && is_steady(rate))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the rate after 3 s of frames of `samples`, whose steps in ms repeat `steps`.
    fn rate(flagged: u32, declared: Option<u32>, samples: u32, steps: &[i64]) -> u32 {
        let mut estimator = RateEstimator::default();
        let mut time = 0;
        for step in steps.iter().cycle() {
            let rate = estimator.handle_frame(flagged, declared, Nanos::from_millis(time), samples);
            time += step;
            if time > 3000 {
                return rate;
            }
        }
        unreachable!()
    }

    #[test]
    fn timestamps_confirm_or_refute_the_metadata() {
        assert_eq!(rate(8000, Some(16_000), 320, &[20]), 16_000);
        assert_eq!(rate(8000, Some(16_000), 320, &[0, 0, 60]), 16_000);
        assert_eq!(rate(44_100, Some(48_000), 1024, &[21, 21, 22]), 48_000);
        assert_eq!(rate(22_050, Some(16_000), 320, &[18, 22]), 16_000);
        assert_eq!(rate(8000, Some(44_100), 160, &[20]), 8000);
        assert_eq!(rate(44_100, Some(48_000), 1024, &[23, 23, 23, 24]), 44_100);
        assert_eq!(rate(22_050, Some(22_000), 441, &[20]), 22_050);
    }

    #[test]
    fn timestamps_alone_must_be_steady() {
        assert_eq!(rate(8000, None, 640, &[35, 45]), 16_000);
        assert_eq!(rate(44_100, None, 320, &[20]), 16_000);
        assert_eq!(rate(22_050, None, 441, &[20, 60]), 22_050);
        assert_eq!(rate(8000, None, 160, &[0, 0, 30]), 8000);
        assert_eq!(rate(22_050, Some(22_050), 441, &[40]), 22_050);
    }
}
