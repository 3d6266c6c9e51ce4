// SPDX-License-Identifier: MPL-2.0

//! A client for HTTP Dynamic Streaming, as a state machine with no I/O and no clock of its own.
//!
//! From the outside in:
//!
//! - [`Client`] reads the manifest, and a `PresentationPlayer` chooses from its `RenditionCatalog`.
//! - A `TrackMerger` merges the main `ContentTrack` with others, and a `ChunkWriter` writes the
//!   result as FLV.
//! - A `ContentTrack` seeks, fails over and switches bitrate, by replacing its `FragmentQueue`.
//! - A `FragmentQueue` fetches one rendition's fragments, in the order of a `FragmentCursor`.
//! - A `RenditionRefresher` keeps that rendition's `FragmentTimeline` up to date.
//! - The `RequestScheduler` turns all their jobs into [`NetworkCommand`]s, and retries failures.

/// Records a decision in a `DecisionLog`. The arguments are evaluated only while the log is on.
macro_rules! log_decision {
    ($log:expr, $($format:tt)*) => {
        if $log.is_enabled {
            $log.lines.push_back(format!($($format)*));
        }
    };
}

mod bootstrap;
mod context;
mod fault;
mod fetch;
#[cfg(any(test, fuzzing))]
mod fixtures;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod manifest;
pub(crate) mod origin_layout;
mod playback;
mod state_machine;
#[cfg(test)]
mod tests;
mod time;
mod warning;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use context::{AudioChoice, ClientOptions};
pub(crate) use fault::{Fault, FaultKind};
pub(crate) use fetch::{FetchMode, FetchRequest, FetchResponse, NetworkCommand};
pub(crate) use manifest::ManifestEvent;
pub(crate) use state_machine::Client;
pub(crate) use time::Millis;
pub(crate) use warning::{ClientWarning, WarningKind};

use crate::format::f4m::Media;
pub(crate) use crate::format::media::seek_range::Snap;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct TimeSeek {
    /// `None` for the beginning, or the live edge.
    pub start: Option<Millis>,
    pub stop: Option<Millis>,
    /// `None` to start at `start` itself, with the earlier frames that decoding needs.
    pub snap: Option<Snap>,
    pub is_reverse: bool,
    pub keyframes_only: bool,
}

impl TimeSeek {
    /// Returns whether only the main track plays, because it plays backwards or in part.
    fn is_trick_mode(&self) -> bool {
        self.keyframes_only || self.is_reverse
    }
}

/// The positions that can be played.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct PlayableRange {
    pub start: Millis,
    pub end: Millis,
    pub is_live: bool,
    pub is_seekable: bool,
}

impl PlayableRange {
    pub fn duration(&self) -> Option<Millis> {
        (!self.is_live).then_some(self.end)
    }
}

/// The client's output, in the order in which the element must pass it on.
#[derive(Debug)]
pub(crate) enum ClientOutput {
    Manifest(Vec<ListedRendition>),
    DurationChanged,
    /// Comes before the first chunk, and again after each seek.
    Begin(PlaybackStart),
    Chunk(TagChunk),
    Mark {
        mark: ManifestEvent,
        position: Millis,
    },
    Fetched(FragmentStats),
    /// Progressive media starts, or goes on after a seek, at this offset.
    BeginBytes {
        offset: u64,
        /// The start of the file if it is F4V or MP4, for typefinding. `None` for FLV.
        mp4_head: Option<bytes::Bytes>,
    },
    Bytes {
        offset: u64,
        data: bytes::Bytes,
    },
    Warning(ClientWarning),
    Error(Fault),
    End,
}

/// A rendition, as the manifest lists it.
#[derive(Debug)]
pub(crate) struct ListedRendition {
    pub media: Arc<Media>,
    pub language: Option<String>,
    /// Whether the manifest's attributes make this the first choice.
    pub is_chosen: bool,
}

#[derive(Debug)]
pub(crate) struct PlaybackStart {
    /// Where playback starts.
    pub position: Millis,
    /// The position of a tag whose time is zero.
    pub base: Millis,
    /// The FLV header and the metadata tags.
    pub header: Vec<u8>,
}

/// Whole FLV tags, each with its PreviousTagSize.
#[derive(Debug)]
pub(crate) struct TagChunk {
    pub data: Vec<u8>,
    /// The first tag's timestamp, before it is wrapped to 32 bits.
    pub time: Millis,
    pub duration: Millis,
    pub is_discont: bool,
    /// Whether decoding can start at this chunk.
    pub is_key: bool,
}

/// How the download of one fragment went.
#[derive(Debug)]
pub(crate) struct FragmentStats {
    /// The fragment's URL, without credentials or query.
    pub url: String,
    pub number: u64,
    pub position: Millis,
    pub duration: Millis,
    /// The rendition's bitrate in kbit/s, or zero if the manifest states none.
    pub bitrate: u32,
    pub size: usize,
    pub download_time: Duration,
}
