// SPDX-License-Identifier: MPL-2.0

//! The part of a timeline that one edit of a track shows.

use super::time::Nanos;

/// Frames outside the window are decoded, for those inside it, but not shown.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct EditWindow {
    pub start: Nanos,
    pub end: Nanos,
    /// Another edit follows.
    pub has_successor: bool,
}

impl EditWindow {
    pub const ALL: Self = Self {
        start: Nanos::MIN,
        end: Nanos::MAX,
        has_successor: false,
    };
}
