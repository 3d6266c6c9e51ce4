// SPDX-License-Identifier: MPL-2.0

//! f4vdemux in real pipelines, judged by FFmpeg and by qtdemux.

#![cfg(feature = "plugin")]

#[path = "../common/mod.rs"]
mod common;

mod autoplugging;
mod damage;
mod edits;
mod files;
mod harness;
mod metadata;
mod seeking;
