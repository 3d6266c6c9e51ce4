// SPDX-License-Identifier: MPL-2.0

//! flvdemux2 in real pipelines.

#![cfg(feature = "plugin")]

#[path = "../common/mod.rs"]
mod common;
