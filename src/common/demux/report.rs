// SPDX-License-Identifier: MPL-2.0

//! Limits the rate of notices, so that a badly damaged stream does not flood the application.

use crate::format::media::time::Nanos;
use crate::format::media::{Notice, Severity};

/// This many notices are posted at once; after that, one for each second of media.
const BURST: i64 = 100;

/// The sum of the notices that were over the limit.
#[derive(Debug, Default)]
struct Withheld {
    count: u64,
    first_offset: Option<u64>,
    first_time: Option<Nanos>,
    size: u64,
    has_loss: bool,
}

#[derive(Debug)]
pub(super) struct NoticeLimiter {
    allowance: i64,
    /// The media time at which the allowance last grew.
    refilled_at: Nanos,
    withheld: Withheld,
}

impl Default for NoticeLimiter {
    fn default() -> Self {
        Self {
            allowance: BURST,
            refilled_at: Nanos::MIN,
            withheld: Withheld::default(),
        }
    }
}

impl NoticeLimiter {
    /// Tells whether a notice may be posted at the media time `position`, and counts it if not.
    pub fn admit(&mut self, notice: &Notice, position: Nanos) -> bool {
        let seconds = position.distance(self.refilled_at).millis() / 1000;
        if seconds > 0 {
            self.allowance = (self.allowance + seconds).min(BURST);
            self.refilled_at = position;
        }
        if self.allowance > 0 {
            self.allowance -= 1;
            return true;
        }
        let withheld = &mut self.withheld;
        withheld.count += 1;
        withheld.first_offset = withheld.first_offset.or(notice.offset);
        withheld.first_time = withheld.first_time.or(notice.time);
        withheld.size += notice.size.unwrap_or_default();
        withheld.has_loss |= notice.is_loss();
        false
    }

    /// Gives one notice for all that were withheld since the last call, if there are any.
    pub fn take_summary(&mut self) -> Option<Notice> {
        let withheld = std::mem::take(&mut self.withheld);
        let Withheld { count, size, .. } = withheld;
        let offset = withheld.first_offset.unwrap_or_default();
        let severity = if withheld.has_loss {
            Severity::Loss
        } else {
            Severity::Doubt
        };
        (count > 0).then(|| Notice {
            offset: withheld.first_offset,
            size: Some(size),
            time: withheld.first_time,
            ..Notice::new(
                "more-faults",
                severity,
                format!("Met {count} more faults ({size} bytes in all, from offset {offset})"),
            )
        })
    }
}
