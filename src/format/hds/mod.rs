// SPDX-License-Identifier: MPL-2.0

//! HTTP Dynamic Streaming: a client that plays a presentation, and a packager that publishes one.

pub(crate) mod client;
pub(crate) mod packager;
