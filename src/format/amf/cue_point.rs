// SPDX-License-Identifier: MPL-2.0

//! Cue points (FLV 10.1, Annex A).

use super::Value;
use crate::format::media::time::Nanos;

/// The argument of `onCuePoint`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct CuePoint<'a>(pub &'a Value);

impl<'a> CuePoint<'a> {
    pub fn name(self) -> &'a str {
        self.0
            .get("name")
            .and_then(Value::as_str)
            .unwrap_or_default()
    }

    /// Returns the type, which is `event` or `navigation`.
    pub fn kind(self) -> &'a str {
        self.0
            .get("type")
            .and_then(Value::as_str)
            .unwrap_or("event")
    }

    pub fn is_navigation(self) -> bool {
        self.kind().eq_ignore_ascii_case("navigation")
    }

    /// Returns the time by the stream's own timestamps, before any repair of the timeline.
    pub fn time(self) -> Option<Nanos> {
        self.0.get("time")?.as_number().map(Nanos::from_seconds_f64)
    }

    pub fn parameters(self) -> &'a Value {
        self.0.get("parameters").unwrap_or(&Value::Undefined)
    }
}
