// SPDX-License-Identifier: MPL-2.0

//! How many fragments to fetch at once, and how much memory to set aside for each.
//!
//! Many requests hide a distant server's latency, but on a slow link they only delay the fragment
//! that is due. So the window opens while fragments arrive much faster than they play.

use std::time::Duration;

use crate::format::hds::client::Millis;

const MIN_FRAGMENTS: usize = 2;
/// What may be asked for before anything is known of the link.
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

    /// One seek is often followed by another, so little is fetched until playback proceeds.
    pub fn close(&mut self) {
        self.fragments = Some(MIN_FRAGMENTS);
    }

    pub fn fragments(&self, max: usize) -> usize {
        self.fragments.unwrap_or(0).max(MIN_FRAGMENTS).min(max)
    }

    /// The most that a fragment which is not yet due may take. A larger one has to wait.
    pub fn size_limit(&self) -> usize {
        self.fragment_size.saturating_mul(2).max(MIN_SIZE_LIMIT)
    }

    pub fn exceeded(&mut self, size_limit: usize) {
        self.fragment_size = self.fragment_size.max(size_limit.saturating_mul(2));
    }

    /// Notes a fragment of `duration` whose request was answered with `size` bytes.
    pub fn record(&mut self, size: usize, took: Duration, duration: Millis, max: usize) {
        self.fragment_size = size.max(self.fragment_size - self.fragment_size / 16);
        let (fragments, took) = (self.fragments(max), Millis::from(took));
        if took * 4 <= duration {
            self.fragments = Some(fragments + 1);
        } else if took > duration {
            self.fragments = Some(fragments - fragments / 4);
        }
    }
}
