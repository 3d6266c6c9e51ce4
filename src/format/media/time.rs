// SPDX-License-Identifier: MPL-2.0

//! The unit of time, and its conversion to and from a track's ticks.

use std::ops::{Add, Sub};
use std::time::Duration;

const PER_SECOND: i64 = 1_000_000_000;

/// A signed time or duration in nanoseconds. Arithmetic saturates.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Nanos(pub i64);

impl Nanos {
    pub const MIN: Self = Self(i64::MIN);
    pub const ZERO: Self = Self(0);
    pub const MAX: Self = Self(i64::MAX);

    pub const fn from_millis(millis: i64) -> Self {
        Self(millis.saturating_mul(1_000_000))
    }

    pub const fn from_seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(PER_SECOND))
    }

    pub fn from_seconds_f64(seconds: f64) -> Self {
        Self((seconds * PER_SECOND as f64).round() as i64)
    }

    /// The nearest time to `ticks` of a clock that ticks `timescale` times a second.
    #[inline]
    pub fn from_ticks(ticks: i64, timescale: u32) -> Self {
        Self(scale(ticks, PER_SECOND, timescale.max(1).into()))
    }

    /// The nearest tick.
    #[inline]
    pub fn ticks(self, timescale: u32) -> i64 {
        scale(self.0, timescale.into(), PER_SECOND)
    }

    /// The nearest millisecond.
    #[inline]
    pub fn millis(self) -> i64 {
        const MILLI: i64 = PER_SECOND / 1000;
        self.0.saturating_add(MILLI / 2).div_euclid(MILLI)
    }

    pub fn distance(self, other: Self) -> Self {
        self.max(other) - self.min(other)
    }

    pub fn times(self, factor: i64) -> Self {
        Self(self.0.saturating_mul(factor))
    }

    /// Zero if it is negative.
    pub fn to_duration(self) -> Duration {
        Duration::from_nanos(self.0.try_into().unwrap_or(0))
    }

    pub fn seconds(self) -> f64 {
        self.0 as f64 / PER_SECOND as f64
    }
}

#[inline]
fn scale(value: i64, multiplier: i64, divisor: i64) -> i64 {
    // Division in 128 bits is slow, and is needed only after more than a day.
    if let Some(product) = value
        .checked_mul(multiplier)
        .and_then(|product| product.checked_add(divisor / 2))
    {
        return product.div_euclid(divisor);
    }
    let (multiplier, divisor) = (i128::from(multiplier), i128::from(divisor));
    let scaled = (i128::from(value) * multiplier + divisor / 2).div_euclid(divisor);
    scaled.clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

impl Add for Nanos {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Nanos {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_survive_the_trip_through_nanoseconds() {
        for ticks in [-2112, -1, 0, 1, 1024, 44_100 * 86_400 * 365 + 7] {
            assert_eq!(Nanos::from_ticks(ticks, 44_100).ticks(44_100), ticks);
        }
    }
}
