// SPDX-License-Identifier: MPL-2.0

//! The cues and SMPTE timecodes that a manifest lists (F4M 3.0, sections 11.5 and 11.20).

use std::collections::{BTreeMap, HashSet};

use crate::format::amf::{Message, Value};
use crate::format::f4m;
use crate::format::f4v::mux::{MovieProblem, MovieWarning};
use crate::format::media::SmpteTimecode;
use crate::format::media::time::Nanos;

/// The most cues, and the most timecodes. It keeps a manifest within the size that clients accept.
const MAX_ENTRIES: usize = 20_000;
const MAX_NAME_LEN: usize = 255;

/// Times are on the common timeline.
#[derive(Debug, Default)]
pub(super) struct CuesAndTimecodes {
    /// The id and the duration of each cue, by its time and name.
    cues: BTreeMap<(Nanos, String), (String, Nanos)>,
    ids: HashSet<String>,
    /// There was no room for a cue.
    overflowed: bool,
    warned: bool,
    timecodes: Vec<(Nanos, SmpteTimecode)>,
}

impl CuesAndTimecodes {
    /// Adds a cue, unless one has the same time and name.
    pub fn add_cue(&mut self, time: Nanos, mut name: String, duration: Nanos) {
        name.truncate(name.floor_char_boundary(MAX_NAME_LEN));
        let key = (time, name);
        if self.cues.contains_key(&key) {
            return;
        }
        if self.cues.len() == MAX_ENTRIES {
            self.overflowed = true;
            return;
        }
        // An id has to be unique, and a name need not be.
        let id = if self.ids.contains(&key.1) {
            format!("{}-{}", key.1, time.millis())
        } else {
            key.1.clone()
        };
        self.ids.insert(id.clone());
        self.cues.insert(key, (id, duration));
    }

    /// Adds an AMF0 message if it is a cue point. The cue's duration is the `duration` member of
    /// the cue point or of its parameters, in seconds.
    pub fn add_message(&mut self, time: Nanos, data: &[u8]) {
        let message = Message::parse(data);
        if message.name == "onCuePoint" {
            let cue = message.object();
            let duration = cue
                .get("duration")
                .or_else(|| cue.get("parameters")?.get("duration"));
            let seconds = duration.and_then(Value::as_number).unwrap_or(0.0).max(0.0);
            let name = cue.get("name").and_then(Value::as_str).unwrap_or("cue");
            self.add_cue(time, name.to_owned(), Nanos::from_seconds_f64(seconds));
        }
    }

    /// Keeps the first timecode, and those that begin a fragment. At the limit it drops every
    /// second one, which loses little because clients extrapolate between them.
    pub fn add_timecode(&mut self, time: Nanos, timecode: SmpteTimecode, begins_fragment: bool) {
        if self.timecodes.len() == MAX_ENTRIES {
            self.timecodes = self.timecodes.drain(..).step_by(2).collect();
        }
        if begins_fragment || self.timecodes.is_empty() {
            self.timecodes.push((time, timecode));
        }
    }

    pub fn drop_before(&mut self, start: Nanos) {
        let past = self
            .cues
            .extract_if(.., |&(time, _), &mut (_, duration)| time + duration < start);
        past.for_each(|(_, (id, _))| _ = self.ids.remove(&id));
        // `start` was rounded to a millisecond, so the first timecode may lie just before it.
        self.timecodes
            .retain(|&(time, _)| time >= start - Nanos::from_millis(1));
    }

    pub fn poll_warning(&mut self) -> Option<MovieWarning> {
        let is_unreported = self.overflowed && !std::mem::replace(&mut self.warned, true);
        is_unreported
            .then(|| MovieProblem::MetadataTooLarge("more than 20000 cues in a manifest").into())
    }

    /// Lists the cues, with times that count from `zero`.
    pub fn cues(&self, zero: Nanos) -> Vec<f4m::Cue> {
        let cues = self
            .cues
            .iter()
            .map(|((time, _), (id, duration))| f4m::Cue {
                id: id.clone(),
                cue_type: "spliceOut".into(),
                time: (*time - zero).to_duration(),
                duration: duration.to_duration(),
                ..f4m::Cue::default()
            });
        cues.collect()
    }

    /// Lists the timecodes, with times that count from `zero`.
    pub fn timecodes(&self, zero: Nanos) -> Vec<f4m::Timecode> {
        let timecodes = self.timecodes.iter().map(|(time, timecode)| {
            let (date, timezone) = timecode.date.clone().unzip();
            f4m::Timecode {
                timestamp: (*time - zero).to_duration(),
                smpte: timecode.to_string(),
                date,
                timezone,
            }
        });
        timecodes.collect()
    }
}
