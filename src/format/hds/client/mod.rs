// SPDX-License-Identifier: MPL-2.0

//! A client for HTTP Dynamic Streaming, as a state machine with no I/O and no clock of its own.
//!
//! From the outside in:
//!
//! - [`Client`] reads the manifest, and a `PresentationPlayer` chooses from its `RenditionCatalog`.
//! - A `TrackMerger` merges the main `ContentTrack` with an audio one, and a `ChunkWriter` makes FLV of the result.
//! - A `ContentTrack` lands seeks, fails over and switches bitrate, by moving from `FragmentQueue` to `FragmentQueue`.
//! - A `FragmentQueue` fetches one rendition's fragments in the order that a `FragmentCursor` gives.
//! - A `RenditionRefresher` keeps that rendition's `FragmentTimeline` current, through a `RenditionLoader`.
//! - `RequestScheduler` turns all their wishes into [`NetworkCommand`]s, and retries what fails.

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

use std::sync::Arc;
use std::time::Duration;

pub(crate) use context::{AudioChoice, ClientOptions};
pub(crate) use fault::{Fault, FaultKind};
pub(crate) use fetch::{FetchMode, FetchRequest, FetchResponse, NetworkCommand, RequestId};
pub(crate) use manifest::ManifestEvent;
pub(crate) use state_machine::Client;
pub(crate) use time::Millis;

use crate::format::f4m::Media;

/// Which keyframe a seek moves to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Snap {
    Before,
    After,
    Nearest,
}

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

/// What the client has to say, in the order in which it is to be passed on.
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
    BeginBytes(u64),
    Bytes {
        offset: u64,
        data: bytes::Bytes,
    },
    Warning(Fault),
    Error(Fault),
    End,
}

/// A rendition, as the manifest lists it.
#[derive(Debug)]
pub(crate) struct ListedRendition {
    pub media: Arc<Media>,
    pub language: Option<String>,
    /// Playback starts with this one.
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

/// Whole tags with their trailers.
#[derive(Debug)]
pub(crate) struct TagChunk {
    pub data: Vec<u8>,
    /// Of the first tag, before it is wrapped to 32 bits.
    pub time: Millis,
    pub duration: Millis,
    pub is_discont: bool,
    /// Decoding can start here.
    pub is_key: bool,
}

/// How the download of one fragment went.
#[derive(Debug)]
pub(crate) struct FragmentStats {
    /// Redacted.
    pub url: String,
    pub number: u64,
    pub position: Millis,
    pub duration: Millis,
    /// Of its rendition, in kbit/s; zero if not stated.
    pub bitrate: u32,
    pub size: usize,
    pub download_time: Duration,
}
