// SPDX-License-Identifier: MPL-2.0

//! hdssrc and hdsdemux in real pipelines, against servers on loopback. The client's decisions are
//! tested in `format::hds`, on a simulated clock.

#![cfg(feature = "plugin")]

#[path = "../common/mod.rs"]
mod common;

mod download;
mod example;
mod hints;
mod network;
mod players;
mod progressive;
mod seeking;
mod site;
mod stress;
