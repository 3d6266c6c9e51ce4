// SPDX-License-Identifier: MPL-2.0

//! Converts between track formats and caps.

mod to_caps;

pub(crate) use to_caps::{from_description, template};
