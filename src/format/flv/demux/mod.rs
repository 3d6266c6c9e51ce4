// SPDX-License-Identifier: MPL-2.0

//! Turns the bytes of an FLV stream into frames on one timeline.
//!
//! From the bottom up: `framer` cuts bytes into tags, `timeline` gives each frame its time, `track`
//! keeps each track's codec state, and `demuxer` runs them. `probe` and `seek` run copies of a
//! demuxer to look ahead.

mod decrypt;
pub(super) mod demuxer;
pub(super) mod event;
pub(super) mod framer;
mod lookahead;
pub(super) mod probe;
pub(super) mod problem;
mod repeats;
pub(crate) mod seek;
mod sniff;
mod tag_output;
mod tag_validation;
#[cfg(test)]
mod tests;
mod timeline;
mod track;
