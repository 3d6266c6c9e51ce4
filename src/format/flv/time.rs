// SPDX-License-Identifier: MPL-2.0

//! Times on a file's timeline.

use std::ops::{Add, Sub};

/// An instant or a span in nanoseconds. Arithmetic saturates.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub(crate) struct Time(i64);

const SECOND: i64 = 1_000_000_000;
const MILLISECOND: i64 = 1_000_000;

impl Time {
    pub const ZERO: Self = Self(0);
    pub const MIN: Self = Self(i64::MIN);
    pub const MAX: Self = Self(i64::MAX);

    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    pub const fn from_millis(millis: i64) -> Self {
        Self(millis.saturating_mul(MILLISECOND))
    }

    pub const fn from_seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(SECOND))
    }

    pub fn from_seconds_f64(seconds: f64) -> Self {
        Self((seconds * SECOND as f64).round() as i64)
    }

    /// How long `count` samples or frames last at `rate` of them a second, which is not zero.
    pub fn of_count(count: u32, rate: u32) -> Self {
        Self(i64::from(count) * SECOND / i64::from(rate))
    }

    pub const fn nanos(self) -> i64 {
        self.0
    }

    pub const fn millis(self) -> i64 {
        self.0.div_euclid(MILLISECOND)
    }

    pub fn distance(self, other: Self) -> Self {
        self.max(other) - self.min(other)
    }

    pub fn times(self, factor: i64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl Add for Time {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Time {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}
