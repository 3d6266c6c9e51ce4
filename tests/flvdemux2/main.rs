// SPDX-License-Identifier: MPL-2.0

//! flvdemux2 in real pipelines.

#![cfg(feature = "plugin")]

#[path = "../common/mod.rs"]
mod common;

mod bare_frames;
mod cameras;
mod codecs;
mod contract;
mod damage;
mod downstream;
mod encryption;
mod enhanced;
mod harness;
mod http;
mod lists;
mod reuse;
mod scripts;
mod seeking;
mod stress;
mod upstream;
