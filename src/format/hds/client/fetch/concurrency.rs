// SPDX-License-Identifier: MPL-2.0

//! How many fragments to fetch at once, and how much memory to set aside for each.
//!
//! Parallel requests hide a distant server's latency, but on a slow link they only delay the next
//! fragment to play. So the limit grows while fragments arrive much faster than they play.

use std::time::Duration;

use crate::format::hds::client::Millis;

const MIN_FRAGMENTS: usize = 2;
/// How many bytes may be requested before the link has been measured.
const INITIAL_BYTES: usize = 1 << 20;
const MIN_SIZE_LIMIT: usize = 1 << 20;

#[derive(Debug)]
pub(crate) struct ConcurrencyLimit {
    /// Unknown until the first fragment is planned.
    fragments: Option<usize>,
    /// About the size of the largest recent fragment.
    fragment_size: usize,
}

impl ConcurrencyLimit {
    pub fn new() -> Self {
        Self {
            fragments: None,
            fragment_size: 0,
        }
    }

    /// Takes a first estimate from the manifest's `bitrate`, in kbit/s.
    pub fn expect(&mut self, bitrate: u32, duration: Millis) {
        if self.fragment_size == 0 {
            self.fragment_size = ((duration * bitrate.into()).0 / 8)
                .try_into()
                .unwrap_or(usize::MAX);
        }
        self.fragments
            .get_or_insert(INITIAL_BYTES.checked_div(self.fragment_size).unwrap_or(0));
    }

    /// Lowers the limit to the minimum, because one seek is often followed by another.
    pub fn reset(&mut self) {
        self.fragments = Some(MIN_FRAGMENTS);
    }

    pub fn fragments(&self, max: usize) -> usize {
        self.fragments.unwrap_or(0).max(MIN_FRAGMENTS).min(max)
    }

    /// Returns the size limit for a fragment that is read ahead. A larger one waits for its turn.
    pub fn size_limit(&self) -> usize {
        self.fragment_size.saturating_mul(2).max(MIN_SIZE_LIMIT)
    }

    pub fn exceeded(&mut self, size_limit: usize) {
        self.fragment_size = self.fragment_size.max(size_limit.saturating_mul(2));
    }

    /// Adjusts the limit after a fragment of `duration` and `size` bytes took `took` to fetch.
    pub fn record(&mut self, size: usize, took: Duration, duration: Millis, max: usize) {
        self.fragment_size = size.max(self.fragment_size - self.fragment_size / 16);
        let fragments = self.fragments(max);
        let took = Millis::from(took);
        if took * 4 <= duration {
            self.fragments = Some(fragments + 1);
        } else if took > duration {
            self.fragments = Some(fragments - fragments / 4);
        }
    }
}
