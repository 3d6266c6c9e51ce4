// SPDX-License-Identifier: MPL-2.0

//! What came of a job.

use std::path::PathBuf;
use std::process::ExitCode;

use gst::prelude::*;

/// Further problems are not kept, but for the first loss.
const MAX_PROBLEMS: usize = 10_000;

/// From best to worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Ok,
    Damaged,
    Failed,
}

impl Status {
    pub fn word(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Damaged => "damaged",
            Self::Failed => "failed",
        }
    }
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> Self {
        Self::from(match status {
            Status::Ok => 0,
            Status::Damaged => 3,
            Status::Failed => 1,
        })
    }
}

#[derive(Debug, Default)]
pub struct Outcome {
    /// The files that were written; of HDS, only the manifest.
    pub outputs: Vec<PathBuf>,
    pub error: Option<String>,
    /// The error is that GStreamer lacks an element.
    pub lacks_plugin: bool,
    pub tracks: Vec<TrackSummary>,
    pub problems: Vec<Problem>,
    has_lost_media: bool,
}

impl Outcome {
    pub fn add_problem(&mut self, problem: Problem) {
        let is_first_loss = problem.lost && !self.has_lost_media;
        self.has_lost_media |= problem.lost;
        if self.problems.len() < MAX_PROBLEMS || is_first_loss {
            self.problems.push(problem);
        }
    }

    pub fn status(&self) -> Status {
        match self.error {
            Some(_) => Status::Failed,
            None if self.has_lost_media => Status::Damaged,
            None => Status::Ok,
        }
    }
}

/// An entry of the sink's `tracks`.
#[derive(Debug)]
pub struct TrackSummary {
    pub name: String,
    pub kind: String,
    pub codec: String,
    pub action: String,
    pub output_codec: String,
    pub frames: u64,
}

impl TrackSummary {
    /// Lists the tracks that had a frame.
    pub fn list(sink: &gst::Element) -> Vec<Self> {
        let read = |value: &glib::SendValue| {
            let track = value.get::<&gst::StructureRef>().ok()?;
            Some(Self {
                name: track.get("name").ok()?,
                kind: track.get("kind").ok()?,
                codec: track.get("codec").ok()?,
                action: track.get("action").ok()?,
                output_codec: track.get("output-codec").ok()?,
                frames: track.get("frames").ok()?,
            })
        };
        let tracks = sink.property::<gst::Structure>("tracks");
        tracks
            .iter()
            .filter_map(|(_, track)| read(track))
            .filter(|track| track.frames > 0 || track.action == "left-out")
            .collect()
    }
}

/// A warning or info message.
#[derive(Debug)]
pub struct Problem {
    pub kind: String,
    pub lost: bool,
    pub is_repair: bool,
    pub message: String,
    pub offset: Option<u64>,
    pub size: Option<u64>,
    /// In nanoseconds.
    pub time: Option<u64>,
}

impl Problem {
    pub fn from_message(message: &gst::Message) -> Option<Self> {
        let (error, details, is_repair) = match message.view() {
            gst::MessageView::Info(info) => (info.error(), info.details(), true),
            gst::MessageView::Warning(warning) => (warning.error(), warning.details(), false),
            _ => return None,
        };
        let number = |name| details?.get(name).ok();
        Some(Self {
            kind: details
                .and_then(|details| details.get("kind").ok())
                .unwrap_or_else(|| "other".into()),
            // Other plugins' warnings do not say, and may mean that media is missing.
            lost: details
                .and_then(|details| details.get("lost").ok())
                .unwrap_or(!is_repair),
            is_repair,
            message: error.message().to_owned(),
            offset: number("offset"),
            size: number("size"),
            time: number("time"),
        })
    }

    pub fn label(&self) -> &'static str {
        if self.lost {
            "lost"
        } else if self.is_repair {
            "repaired"
        } else {
            "warning"
        }
    }
}
