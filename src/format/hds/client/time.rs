// SPDX-License-Identifier: MPL-2.0

//! Media time in the unit of FLV tags.

use std::fmt;
use std::ops::{Add, Div, Mul, Sub};
use std::time::Duration;

/// Milliseconds of media. Arithmetic saturates, since the values come from servers.
///
/// The client knows two timelines. A *time* is on the server's clock, which starts anywhere and
/// may jump. A *position* counts from the first fragment listed, with the jumps closed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Millis(pub i64);

impl Millis {
    pub const ZERO: Self = Self(0);
    pub const MIN: Self = Self(i64::MIN);
    pub const MAX: Self = Self(i64::MAX);

    /// Converts from `ticks`. A timescale of zero is read as the usual 1000.
    pub fn from_ticks(ticks: u128, timescale: u32) -> Self {
        let timescale = if timescale == 0 {
            1000
        } else {
            timescale.into()
        };
        Self(
            (ticks.saturating_mul(1000) / timescale)
                .try_into()
                .unwrap_or(i64::MAX),
        )
    }

    pub fn distance(self, other: Self) -> Self {
        self.max(other) - self.min(other)
    }

    /// Converts to a duration, which is zero for a negative time.
    pub fn to_duration(self) -> Duration {
        Duration::from_millis(self.0.max(0) as u64)
    }
}

impl fmt::Display for Millis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ms", self.0)
    }
}

impl From<Duration> for Millis {
    fn from(duration: Duration) -> Self {
        Self::from_ticks(duration.as_millis(), 1000)
    }
}

impl Add for Millis {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Millis {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<i64> for Millis {
    type Output = Self;

    fn mul(self, factor: i64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl Div<i64> for Millis {
    type Output = Self;

    fn div(self, divisor: i64) -> Self {
        Self(self.0 / divisor)
    }
}
