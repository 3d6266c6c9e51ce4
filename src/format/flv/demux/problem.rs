// SPDX-License-Identifier: MPL-2.0

//! What can be wrong with an FLV stream, in a user's words.

use std::fmt;

use super::sniff::Resemblance;
use crate::format::codec::normalise::NalFault;
use crate::format::flv::packet::{TrackId, UnknownCodec};
use crate::format::media::Severity;
use crate::format::media::time::Nanos;
use crate::format::{amf, crypto};

/// A fault that the demuxer skips or repairs, and the bytes that it concerns.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Problem {
    pub offset: u64,
    pub size: u64,
    pub kind: ProblemKind,
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum ProblemKind {
    #[error("Skipped damaged data")]
    Unreadable,
    #[error("Skipped data that is not FLV ahead of the stream")]
    Preamble,
    #[error("Skipped a damaged or unfinished end of the stream")]
    CutShort,
    #[error("Skipped a malformed tag")]
    MalformedTag,
    #[error("Skipped a {0} frame whose parts do not add up to its size")]
    BrokenFrame(TrackId),
    #[error("Skipped a tag that does not decrypt")]
    Undecryptable,
    #[error("Skipped a malformed {0} configuration")]
    MalformedConfig(TrackId),
    #[error("Skipping {0} frames that have no codec configuration, starting with one")]
    Unconfigured(TrackId),
    #[error("Skipping {0} in the unsupported codec {1}, starting with a tag")]
    UnsupportedCodec(TrackId, UnknownCodec),
    #[error("Skipping tags of the unknown type {0}, starting with one")]
    UnknownTag(u8),
    #[error("Skipping {0} packets of a reserved type, starting with one")]
    ReservedPacket(TrackId),
    #[error("Skipping tracks past the limit of {0}, starting with a tag")]
    TooManyTracks(usize),
    #[error("Script data could only be read in part, as {0}")]
    MalformedScript(amf::Error),
    #[error("Took {0} to be AAC-LC, as it has no configuration, starting with a frame")]
    GuessedConfig(TrackId),
    #[error("Kept a tag that is followed by a wrong size")]
    WrongTrailer,
    #[error("Continued the timeline where the clock restarts")]
    ClockRestart,
    #[error("Replaced the stray timestamp of a frame")]
    StrayTime,
    #[error("Ignored the absurd composition offset of a frame")]
    AbsurdComposition,
    #[error("Removing ADTS headers from {0}, starting with a frame")]
    Adts(TrackId),
    #[error("Converting start codes in {0}, starting with a tag")]
    AnnexB(TrackId),
    #[error("Dropped the unreadable end of a {0} frame")]
    UnreadableFrameEnd(TrackId),
    #[error("Skipping the bytes that follow every tag, starting with these")]
    Padding,
    #[error("Closed a gap of {:.3} s in all tracks", .0.seconds())]
    GapClosed(Nanos),
    #[error("Dropping frames that were sent before, starting with one")]
    Repeat,
    #[error("Removing empty NAL units from {0}, starting with a frame")]
    EmptyUnits(TrackId),
    #[error("Removing bytes after the last NAL unit in {0}, starting with a frame")]
    StrayBytes(TrackId),
    #[error("Repairing padded or unescaped parameter sets in {0}, starting with a tag")]
    BadParameterSet(TrackId),
    #[error("Joining parameter sets and SEI to the next picture in {0}, starting with a tag")]
    SeparateHeaders(TrackId),
    #[error("Joining the slices of each picture in {0}, starting with a tag")]
    SeparateSlices(TrackId),
    #[error("Taking {0} to be at {1} Hz, as its timestamps show, starting with a frame")]
    SampleRate(TrackId, u32),
}

impl ProblemKind {
    pub(super) fn from_nal_fault(track: TrackId, fault: NalFault) -> Self {
        match fault {
            NalFault::StartCodes => Self::AnnexB(track),
            NalFault::EmptyUnits => Self::EmptyUnits(track),
            NalFault::StrayBytes => Self::StrayBytes(track),
            NalFault::UnreadableEnd => Self::UnreadableFrameEnd(track),
            NalFault::ParameterSet => Self::BadParameterSet(track),
        }
    }

    /// Gives the stable word for the `kind` in a message's details.
    pub fn word(&self) -> &'static str {
        match self {
            Self::Unreadable => "garbage",
            Self::Preamble => "preamble",
            Self::CutShort => "cut-short",
            Self::MalformedTag => "malformed-tag",
            Self::BrokenFrame(_) => "broken-frame",
            Self::Undecryptable => "undecryptable",
            Self::MalformedConfig(_) => "malformed-config",
            Self::Unconfigured(_) => "missing-config",
            Self::UnsupportedCodec(..) => "unsupported-codec",
            Self::UnknownTag(_) => "unknown-tag",
            Self::ReservedPacket(_) => "reserved-packet",
            Self::TooManyTracks(_) => "too-many-tracks",
            Self::MalformedScript(_) => "malformed-script",
            Self::GuessedConfig(_) => "guessed-config",
            Self::WrongTrailer => "wrong-previous-tag-size",
            Self::ClockRestart => "clock-restart",
            Self::StrayTime => "stray-timestamp",
            Self::AbsurdComposition => "absurd-composition-offset",
            Self::Adts(_) => "adts",
            Self::AnnexB(_) => "start-codes",
            Self::UnreadableFrameEnd(_) => "unreadable-frame-end",
            Self::Padding => "tag-padding",
            Self::GapClosed(_) => "gap-closed",
            Self::Repeat => "repeat",
            Self::EmptyUnits(_) => "empty-units",
            Self::StrayBytes(_) => "stray-bytes",
            Self::BadParameterSet(_) => "parameter-set",
            Self::SeparateHeaders(_) => "separate-headers",
            Self::SeparateSlices(_) => "separate-slices",
            Self::SampleRate(..) => "sample-rate",
        }
    }

    pub fn severity(&self) -> Severity {
        match self {
            Self::Unreadable
            | Self::Preamble
            | Self::CutShort
            | Self::MalformedTag
            | Self::BrokenFrame(_)
            | Self::Undecryptable
            | Self::MalformedConfig(_)
            | Self::Unconfigured(_)
            | Self::UnsupportedCodec(..)
            | Self::UnknownTag(_)
            | Self::ReservedPacket(_)
            | Self::UnreadableFrameEnd(_)
            | Self::TooManyTracks(_) => Severity::Loss,
            Self::MalformedScript(_)
            | Self::GuessedConfig(_)
            | Self::WrongTrailer
            | Self::StrayTime
            | Self::AbsurdComposition => Severity::Doubt,
            Self::ClockRestart
            | Self::Adts(_)
            | Self::AnnexB(_)
            | Self::Padding
            | Self::GapClosed(_)
            | Self::Repeat
            | Self::EmptyUnits(_)
            | Self::StrayBytes(_)
            | Self::BadParameterSet(_)
            | Self::SeparateHeaders(_)
            | Self::SeparateSlices(_)
            | Self::SampleRate(..) => Severity::Repair,
        }
    }

    /// Tells whether the fault runs through the stream, so that it is reported only once.
    pub fn persists(&self) -> bool {
        matches!(
            self,
            Self::Unconfigured(_)
                | Self::UnsupportedCodec(..)
                | Self::UnknownTag(_)
                | Self::ReservedPacket(_)
                | Self::TooManyTracks(_)
                | Self::GuessedConfig(_)
                | Self::Adts(_)
                | Self::AnnexB(_)
                | Self::Padding
                | Self::EmptyUnits(_)
                | Self::StrayBytes(_)
                | Self::BadParameterSet(_)
                | Self::SeparateHeaders(_)
                | Self::SeparateSlices(_)
                | Self::SampleRate(..)
        )
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} ({} bytes at offset {})",
            self.kind, self.size, self.offset
        )
    }
}

/// A fault that stops the demuxer.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum Error {
    #[error("This is not an FLV file: {0}")]
    NotFlv(Resemblance),
    #[error("The stream is encrypted (from offset {0}), and no decryption key is set")]
    NoKey(u64),
    #[error("The decryption key is wrong: it does not open the tag at offset {0}")]
    WrongKey(u64),
    #[error("The stream is encrypted (at offset {0}), but {1}")]
    UnsupportedEncryption(u64, crypto::Error),
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::format::media::TrackKind;

    fn all_kinds() -> Vec<ProblemKind> {
        use ProblemKind::*;
        let track = TrackId {
            media: TrackKind::Video,
            number: 0,
        };
        vec![
            Unreadable,
            Preamble,
            CutShort,
            MalformedTag,
            BrokenFrame(track),
            Undecryptable,
            MalformedConfig(track),
            Unconfigured(track),
            UnsupportedCodec(track, UnknownCodec::Id(0)),
            UnknownTag(0),
            ReservedPacket(track),
            TooManyTracks(0),
            MalformedScript(amf::Error::Truncated),
            GuessedConfig(track),
            WrongTrailer,
            ClockRestart,
            StrayTime,
            AbsurdComposition,
            Adts(track),
            AnnexB(track),
            UnreadableFrameEnd(track),
            Padding,
            GapClosed(Nanos::ZERO),
            Repeat,
            EmptyUnits(track),
            StrayBytes(track),
            BadParameterSet(track),
            SeparateHeaders(track),
            SeparateSlices(track),
            SampleRate(track, 0),
        ]
    }

    #[test]
    fn the_manual_lists_every_kind_with_its_severity() {
        let messages = include_str!("problem.rs")
            .split("ProblemKind {")
            .nth(1)
            .unwrap();
        let variants = messages
            .split("\n}")
            .next()
            .unwrap()
            .matches("#[error(")
            .count();
        assert_eq!(all_kinds().len(), variants, "add the new kind to all_kinds");

        let manual = include_str!("../../../../docs/damage.md");
        let table = manual.split("## Kinds").nth(1).unwrap().lines();
        let listed: BTreeSet<_> = table
            .filter(|line| line.starts_with("| `"))
            .map(|line| {
                line.split('|')
                    .skip(1)
                    .take(3)
                    .map(str::trim)
                    .collect::<Vec<_>>()
                    .join(" ")
            })
            .collect();
        let row = |kind: &ProblemKind| {
            let often = if kind.persists() { "once" } else { "each time" };
            format!("`{}` {:?} {often}", kind.word(), kind.severity()).to_lowercase()
        };
        assert_eq!(listed, all_kinds().iter().map(row).collect());
    }
}
