// SPDX-License-Identifier: MPL-2.0

//! What can be wrong with an F4V file, in a user's words.

use super::input::MAX_HELD_LEN;
use super::moov::MAX_TRACKS;
use crate::format::FourCc;
use crate::format::f4v::Error;
use crate::format::media::{Notice, Severity};

/// Something that reading goes on after. A `u32` is the id of a track.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(super) enum F4vProblem {
    #[error("The file is cut short, and the frames past its end are missing")]
    CutShort,
    #[error("The recording was never finished, and ends with the last frame that was written")]
    Unfinished,
    #[error("The file ends before the duration that it states")]
    EndsEarly,
    #[error("Skipped damaged data")]
    Garbage,
    #[error("Skipped a fragment, as {0}")]
    MalformedFragment(Error),
    #[error("Skipping a track, as {0}")]
    MalformedTrack(Error),
    #[error("Skipping the fragments of track {0}, which the 'moov' box does not list")]
    UndeclaredTrack(u32),
    #[error("Skipping frames of track {0}, whose tables disagree on how many there are")]
    SampleCounts(u32),
    #[error("Some times in track {0} are guessed, as its table of durations is too short")]
    DurationCounts(u32),
    #[error("Skipping frames of track {0} that refer to a sample description that it lacks")]
    MissingDescription(u32),
    #[error("Skipping frames of track {0} in the unsupported or malformed format '{1}'")]
    UnsupportedCodec(u32, FourCc),
    #[error("Skipping track {0}, which is of the unknown type '{1}'")]
    UnknownTrack(u32, FourCc),
    #[error("Skipping tracks past the limit of {MAX_TRACKS}")]
    TooManyTracks,
    #[error("Playing track {0} without part of its edit list, as {1}")]
    UnsupportedEdit(u32, &'static str),
    #[error("Skipped {0} that is larger than the limit of {1} MiB")]
    TooLarge(&'static str, u64),
    #[error(
        "Skipping frames of track {0} that lie earlier in the file, as the input cannot seek; read it from a file"
    )]
    OutOfReach(u32),
    #[error("Skipped a frame that does not decrypt")]
    Undecryptable,
    #[error("Skipped a malformed subtitle")]
    MalformedText,
    #[error("Skipped a hint sample, as {0}")]
    MalformedHint(Error),
}

impl F4vProblem {
    /// Gives the stable word for the `kind` in a message's details.
    fn word(&self) -> &'static str {
        match self {
            Self::CutShort => "cut-short",
            Self::Unfinished | Self::EndsEarly => "unfinished",
            Self::Garbage => "garbage",
            Self::MalformedFragment(_) | Self::UndeclaredTrack(_) => "malformed-fragment",
            Self::MalformedTrack(_) => "malformed-track",
            Self::SampleCounts(_) | Self::DurationCounts(_) | Self::MissingDescription(_) => {
                "contradictory-tables"
            }
            Self::UnsupportedCodec(..) => "unsupported-codec",
            Self::UnknownTrack(..) => "unknown-track",
            Self::TooManyTracks => "too-many-tracks",
            Self::UnsupportedEdit(..) => "unsupported-edit",
            Self::TooLarge(..) => "too-large",
            Self::OutOfReach(_) => "out-of-reach",
            Self::Undecryptable => "undecryptable",
            Self::MalformedText => "malformed-text",
            Self::MalformedHint(_) => "malformed-hint",
        }
    }

    fn severity(&self) -> Severity {
        match self {
            Self::Unfinished
            | Self::EndsEarly
            | Self::DurationCounts(_)
            | Self::UnknownTrack(..)
            | Self::UnsupportedEdit(..) => Severity::Doubt,
            _ => Severity::Loss,
        }
    }

    /// Tells whether it is a trait of the file, worth one mention, and not of one place in it.
    pub fn persists(&self) -> bool {
        matches!(
            self,
            Self::CutShort
                | Self::Unfinished
                | Self::EndsEarly
                | Self::UndeclaredTrack(_)
                | Self::MissingDescription(_)
                | Self::UnsupportedCodec(..)
                | Self::TooManyTracks
                | Self::OutOfReach(_)
        )
    }

    pub fn notice(&self) -> Notice {
        Notice::new(self.word(), self.severity(), self)
    }
}

/// Something that ends reading.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum F4vFailure {
    #[error("This is not an F4V file: {0}")]
    NotF4v(&'static str),
    #[error(
        "The file has no 'moov' box, without which its frames cannot be found: it is cut short, or its writer never finished it"
    )]
    NoMovie,
    #[error("The file's 'moov' box cannot be read: {0}")]
    MalformedMovie(Error),
    #[error(
        "The fragment at offset {0} holds no FLV tags, and cannot be read without its 'moov' box: put the file's start ahead of it"
    )]
    NoHints(u64),
    #[error(
        "The input cannot seek, and more than {} MiB of it come ahead of the tables that describe them: read it from a file, or from a server that takes range requests",
        MAX_HELD_LEN >> 20
    )]
    NeedsSeeking,
    #[error("The file is encrypted (from offset {0}), and no decryption-key is set")]
    NoKey(u64),
    #[error("The decryption key is wrong: it does not open the encrypted frame at offset {0}")]
    WrongKey(u64),
    #[error("The file is encrypted, but {0}")]
    UnsupportedEncryption(String),
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    #[test]
    fn the_manual_lists_every_kind() {
        let source = include_str!("problem.rs");
        let function = source.split("fn word").nth(1).unwrap();
        let function = function.split("fn severity").next().unwrap();
        let words: BTreeSet<_> = function.split('"').skip(1).step_by(2).collect();
        let manual = include_str!("../../../../docs/f4vdemux.md");
        let table = manual.split("| Kind |").nth(1).unwrap();
        let rows = table.lines().skip(2).take_while(|row| row.starts_with('|'));
        let listed: BTreeSet<_> = rows.filter_map(|row| row.split('`').nth(1)).collect();
        assert_eq!(listed, words);
    }
}
