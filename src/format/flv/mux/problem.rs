// SPDX-License-Identifier: MPL-2.0

//! What can go wrong in writing FLV, in a user's words. A text about a track follows its name.

use super::index::MAX_ENTRIES;
use crate::format::flv::MAX_BODY_LEN;
use crate::format::flv::packet::MAX_TRACKS;
use crate::format::flv::packet::write::Unwritable;
use crate::format::media::time::Nanos;
use crate::format::media::{Notice, Severity};

/// Why a frame cannot be written.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Error {
    #[error("a frame came before its format")]
    NoFormat,
    #[error(transparent)]
    Unwritable(#[from] Unwritable),
    #[error("the track's number is above FLV's limit of 255; use a pad with a lower number")]
    NumberTooHigh,
    #[error("the track is past the limit of {MAX_TRACKS} audio and video tracks")]
    TooManyTracks,
    #[error("a frame with its headers is larger than FLV's limit of {MAX_BODY_LEN} bytes")]
    TagTooLarge,
    #[error("drm-metadata is larger than FLV's limit of {MAX_BODY_LEN} bytes")]
    DrmMetadataTooLarge,
    #[error("the system gave no random numbers to encrypt with: {0}")]
    NoEntropy(String),
}

/// Something that the output is valid in spite of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(super) enum FlvWarning {
    #[error("a frame had no presentation time, and was given one from its neighbours")]
    MissingTimestamp,
    #[error("time ran backwards, and frames were moved up to keep their order")]
    TimeRanBackwards,
    #[error("no frame arrived")]
    NoFrames,
    #[error("a cue point's time was set to its place in the output, which has another clock")]
    CuePointMoved,
    #[error("an onMetaData or encryption header was left out, because the output has its own")]
    MessageReplaced,
    #[error("The output has no room for {0}")]
    MetadataTooLarge(&'static str),
    #[error(
        "The index has only {listed} of {all} entries, so seeks are coarser; \
         set index-entries to reserve more room (at most {MAX_ENTRIES})"
    )]
    IndexThinned { listed: usize, all: u64 },
}

impl FlvWarning {
    fn notice(self) -> Notice {
        let (kind, severity) = match self {
            Self::MissingTimestamp => ("missing-timestamp", Severity::Doubt),
            Self::TimeRanBackwards => ("time-ran-backwards", Severity::Doubt),
            Self::NoFrames => ("no-frames", Severity::Doubt),
            Self::CuePointMoved => ("cue-point-moved", Severity::Repair),
            Self::MessageReplaced => ("message-replaced", Severity::Repair),
            Self::MetadataTooLarge(_) => ("metadata-too-large", Severity::Doubt),
            Self::IndexThinned { .. } => ("index-thinned", Severity::Repair),
        };
        Notice::new(kind, severity, self)
    }
}

/// Collects what the element posts and logs.
#[derive(Debug, Default)]
pub(super) struct MuxReport {
    given: Vec<(Option<usize>, FlvWarning)>,
    pub notices: Vec<(Option<usize>, Notice)>,
    /// Lines for the debug log.
    pub decisions: Vec<String>,
}

impl MuxReport {
    /// Adds a warning about the whole output, unless it has been given before.
    pub fn warn(&mut self, warning: FlvWarning) {
        self.add(None, None, warning);
    }

    /// Adds a warning about a track, unless it has been given before for that track.
    pub fn warn_of(&mut self, track: usize, millis: Option<i64>, warning: FlvWarning) {
        self.add(Some(track), millis.map(Nanos::from_millis), warning);
    }

    #[cold]
    fn add(&mut self, track: Option<usize>, time: Option<Nanos>, warning: FlvWarning) {
        if !self.given.contains(&(track, warning)) {
            self.given.push((track, warning));
            self.notices.push((
                track,
                Notice {
                    time,
                    ..warning.notice()
                },
            ));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_lists_every_kind() {
        use FlvWarning::*;
        let page = include_str!("../../../../docs/flvmux2.md");
        let thinned = IndexThinned { listed: 1, all: 2 };
        for warning in [
            MissingTimestamp,
            TimeRanBackwards,
            NoFrames,
            CuePointMoved,
            MessageReplaced,
            MetadataTooLarge(""),
            thinned,
        ] {
            let notice = warning.notice();
            let level = if notice.severity == Severity::Repair {
                "Info"
            } else {
                "Warning"
            };
            assert!(
                page.contains(&format!("| `{}` | {level} |", notice.kind)),
                "{}",
                notice.kind
            );
        }
    }
}
