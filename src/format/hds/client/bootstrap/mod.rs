// SPDX-License-Identifier: MPL-2.0

//! Which fragments a bootstrap lists, and where they lie on the timeline.

mod cursor;
mod fragments;
mod segments;
mod update;

pub(crate) use cursor::{FragmentCursor, IdealDurations, MAX_MISSES, NextFragment, live_start};
pub(crate) use fragments::{FragmentInfo, FragmentTimeline, ManifestHints, ROUNDING};
pub(crate) use update::apply_update;
