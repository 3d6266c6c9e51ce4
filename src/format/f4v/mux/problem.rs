// SPDX-License-Identifier: MPL-2.0

//! The muxer's errors and warnings, in a user's words. The element puts the pad's name in front of
//! a text that concerns one track.

use super::tracks::MAX_DESCRIPTIONS;
use crate::format::media::{Codec, Notice, Severity};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Error {
    #[error("a frame came before its format")]
    NoFormat { track: usize },
    #[error("the caps lack a width and a height of at most 65535")]
    NoPictureSize { track: usize },
    #[error("this kind of file cannot hold {codec}")]
    UnsupportedCodec { track: usize, codec: Codec },
    #[error("a frame is larger than the limit of {limit} bytes")]
    FrameTooLarge { track: usize, limit: usize },
    #[error("the format changed to more than the limit of {MAX_DESCRIPTIONS} different ones")]
    TooManyFormats { track: usize },
    #[error("the AMF version changed, and a data track has only one")]
    DataFormatChanged { track: usize },
    #[error("HDS cannot carry still pictures")]
    NotInFlv { track: usize },
    #[error("an HDS segment already has a track of this kind, and can carry only one")]
    SecondOfKind { track: usize },
    #[error(
        "the track began or changed its format after the header was final; \
         use an output that can seek, or the progressive mode"
    )]
    NotInHeader { track: usize },
    #[error("The system gave no random numbers to encrypt with: {0}")]
    NoEntropy(String),
}

impl Error {
    pub fn track(&self) -> Option<usize> {
        match *self {
            Self::NoFormat { track }
            | Self::NoPictureSize { track }
            | Self::UnsupportedCodec { track, .. }
            | Self::FrameTooLarge { track, .. }
            | Self::TooManyFormats { track }
            | Self::DataFormatChanged { track }
            | Self::NotInFlv { track }
            | Self::SecondOfKind { track }
            | Self::NotInHeader { track } => Some(track),
            Self::NoEntropy(_) => None,
        }
    }
}

/// A fault that still leaves a valid file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum MovieProblem {
    #[error("a frame had no presentation time, and was given one from its neighbours")]
    NoTimestamp,
    #[error("time ran backwards, and frames were moved up to keep their order")]
    TimeFell,
    #[error("a hole was longer than a sample can last, and the frames after it came early")]
    HoleTooLong,
    #[error("a text was cut to the limit of 65535 bytes")]
    TextTooLong,
    #[error("no decoder can show the pictures ahead of the first keyframe, so {0} were left out")]
    BeforeKeyframe(usize),
    #[error("no frame arrived")]
    NoFrames,
    #[error("the track began or changed after the header was final, and only its FLV tags say so")]
    OnlyInTags,
    #[error("the keyframes differ from another rendition's, so the fragments do not line up")]
    Misaligned,
    #[error("The output has no room for {0}")]
    MetadataTooLarge(&'static str),
    #[error("Tags or chapters arrived after the header was final, and are not in the file")]
    MetadataTooLate,
    #[error("The input outgrew the room reserved for its index, so moov follows the media")]
    MoovLast,
    #[error("The output cannot seek, so the recording stays fragmented")]
    RecordingStaysFragmented,
}

impl MovieProblem {
    /// Gives the stable word for the `kind` in a message's details.
    pub fn word(self) -> &'static str {
        match self {
            Self::NoTimestamp => "missing-timestamp",
            Self::TimeFell => "time-ran-backwards",
            Self::HoleTooLong => "hole-too-long",
            Self::TextTooLong => "text-too-long",
            Self::BeforeKeyframe(_) => "before-first-keyframe",
            Self::NoFrames => "no-frames",
            Self::OnlyInTags => "header-outdated",
            Self::Misaligned => "keyframes-misaligned",
            Self::MetadataTooLarge(_) => "metadata-too-large",
            Self::MetadataTooLate => "metadata-too-late",
            Self::MoovLast => "moov-last",
            Self::RecordingStaysFragmented => "stays-fragmented",
        }
    }

    pub fn severity(self) -> Severity {
        if self == Self::TextTooLong {
            Severity::Loss
        } else {
            Severity::Doubt
        }
    }

    /// Makes a warning about one track.
    pub fn of(self, track: usize) -> MovieWarning {
        MovieWarning {
            track: Some(track),
            problem: self,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct MovieWarning {
    pub track: Option<usize>,
    pub problem: MovieProblem,
}

impl MovieWarning {
    /// Converts the warning to the form in which it is posted, with the track that it concerns.
    pub fn notice(&self) -> (Option<usize>, Notice) {
        let problem = self.problem;
        (
            self.track,
            Notice::new(problem.word(), problem.severity(), problem),
        )
    }
}

impl From<MovieProblem> for MovieWarning {
    fn from(problem: MovieProblem) -> Self {
        Self {
            track: None,
            problem,
        }
    }
}
