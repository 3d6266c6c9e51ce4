// SPDX-License-Identifier: MPL-2.0

//! Turns fetched fragments into one FLV stream: seeks, switches, failover and merging.

mod chunk_writer;
mod keyframe_search;
mod merge;
mod presentation;
mod resume_filter;
mod retime;
mod script_track;
mod track;

pub(crate) use presentation::PresentationPlayer;
