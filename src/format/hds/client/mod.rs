// SPDX-License-Identifier: MPL-2.0

//! A client for HTTP Dynamic Streaming, as a state machine with no I/O and no clock of its own.
//!
//! From the outside in:
//!
//! - [`Client`] reads the manifest, and a `Presentation` chooses from its `Catalog`.
//! - A `Mixer` merges the main `Track` with an audio one, and a `Writer` makes FLV of the result.
//! - A `Track` lands seeks, fails over and switches bitrate, by moving from `Feed` to `Feed`.
//! - A `Feed` fetches one rendition's fragments in the order that a `Cursor` gives.
//! - A `Source` keeps that rendition's `Timetable` current, through a `Loader`.
//! - `Downloads` turns all their wishes into [`Command`]s, and retries what fails.

mod adaptation;
mod annotations;
pub(crate) mod archive;
mod body;
mod catalog;
mod context;
mod cursor;
mod downloads;
mod fault;
mod feed;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod gate;
mod loader;
mod mixer;
mod placer;
mod presentation;
mod progressive;
#[cfg(any(test, fuzzing))]
mod samples;
mod segments;
mod source;
mod state_machine;
#[cfg(test)]
mod tests;
mod time;
mod timetable;
mod track;
mod update;
mod window;
mod writer;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use annotations::Mark;
pub(crate) use context::{AudioChoice, Options};
pub(crate) use downloads::{Command, Request, RequestId, Response, Want};
pub(crate) use fault::{Fault, FaultKind};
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
pub(crate) struct Seek {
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
pub(crate) struct Extent {
    pub start: Millis,
    pub end: Millis,
    pub is_live: bool,
    pub is_seekable: bool,
}

impl Extent {
    pub fn duration(&self) -> Option<Millis> {
        (!self.is_live).then_some(self.end)
    }
}

/// What the client has to say, in the order in which it is to be passed on.
#[derive(Debug)]
pub(crate) enum Output {
    Manifest(Vec<Offer>),
    DurationChanged,
    /// Comes before the first chunk, and again after each seek.
    Begin(Begin),
    Chunk(Chunk),
    Mark {
        mark: Mark,
        position: Millis,
    },
    Fetched(Statistics),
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
pub(crate) struct Offer {
    pub media: Arc<Media>,
    pub language: Option<String>,
    /// Playback starts with this one.
    pub is_chosen: bool,
}

#[derive(Debug)]
pub(crate) struct Begin {
    /// Where playback starts.
    pub position: Millis,
    /// The position of a tag whose time is zero.
    pub base: Millis,
    /// The FLV header and the metadata tags.
    pub header: Vec<u8>,
}

/// Whole tags with their trailers.
#[derive(Debug)]
pub(crate) struct Chunk {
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
pub(crate) struct Statistics {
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
