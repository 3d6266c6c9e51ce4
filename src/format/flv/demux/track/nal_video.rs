// SPDX-License-Identifier: MPL-2.0

//! Reads H.264, H.265 and H.266: normalises each frame, joins the tags that make up one picture,
//! and finds the keyframes.

use std::borrow::Cow;

use super::{ConfigOrigin, FrameBytes, PacketFacts, TrackOutput, TrackReader};
use crate::format::codec::nal::{self, UnitRole};
use crate::format::codec::normalise::{self, NalSyntax, Normaliser, UnitClass};
use crate::format::flv::demux::problem::ProblemKind;
use crate::format::media::time::Nanos;

/// The most bytes that are held for one picture. Past it, they go out as a frame.
const MAX_HELD_LEN: usize = 16 << 20;
/// How far apart the timestamps of one picture's slices may be. Some cameras stamp each on sending.
pub(crate) const SLICE_TOLERANCE: Nanos = Nanos::from_millis(15);

#[derive(Debug, Clone, Default)]
pub(super) struct NalState {
    pub normaliser: Normaliser,
    /// The stream has sent the slices of one picture in separate tags.
    pub splits_pictures: bool,
    /// The DTS of the last tag with a slice.
    last_slice: Option<Nanos>,
    /// A second tag with a slice has shown whether the stream splits pictures.
    pub is_known: bool,
    /// Units from earlier tags that belong to the next frame.
    pub held: Vec<u8>,
    /// One of those tags was flagged as a keyframe.
    held_flag: bool,
}

/// What a frame's NAL units say about it.
#[derive(Debug, Clone, Copy, Default)]
struct UnitSummary {
    keyframe: bool,
    has_sps: bool,
    has_slice: bool,
    /// It has a unit that is neither a slice nor one that precedes slices.
    has_other: bool,
    /// Its first slice is not the first of a picture.
    continues_picture: bool,
}

impl UnitSummary {
    /// Classifies a normalised frame. A random access picture is a keyframe whatever the tag says.
    /// A frame `flagged` as a keyframe stays one unless it is clearly an inter frame.
    #[inline]
    fn of(syntax: NalSyntax, length_size: usize, frame: &[u8], flagged: bool) -> Self {
        let mut summary = Self::default();
        let mut inter = false;
        for unit in nal::units(frame, length_size).flatten() {
            match syntax.class(unit) {
                UnitClass::Slice if !summary.has_slice => {
                    summary.has_slice = true;
                    summary.continues_picture = syntax.continues_picture(unit);
                }
                UnitClass::Other => summary.has_other = true,
                _ => {}
            }
            match syntax.role(unit, flagged) {
                UnitRole::RandomAccess | UnitRole::RecoveryPoint => summary.keyframe = true,
                UnitRole::Inter => inter = true,
                // The second field of an intra picture may refer to the first.
                UnitRole::Intra => summary.keyframe |= !inter,
                UnitRole::SequenceParameters => summary.has_sps = true,
                UnitRole::Other => {}
            }
        }
        summary.keyframe |= flagged && !inter;
        summary
    }
}

impl TrackReader {
    /// Returns a frame's bytes and whether it is a keyframe, if the packet completes one.
    #[inline]
    pub(super) fn read_nal_frame(
        &mut self,
        syntax: NalSyntax,
        payload: &[u8],
        flagged: bool,
        facts: &PacketFacts,
        out: &mut impl TrackOutput,
    ) -> Option<(FrameBytes, bool)> {
        if !flagged
            && !self.nal.splits_pictures
            && self.nal.held.is_empty()
            && self.origin != ConfigOrigin::Missing
            && let Some(slice) = self
                .nal
                .normaliser
                .single_slice(syntax, self.length_size, payload)
            && !syntax.continues_picture(slice)
        {
            self.nal.last_slice = Some(facts.dts);
            let keyframe = syntax.role(slice, flagged) == UnitRole::RandomAccess;
            return Some((FrameBytes::Within(0..payload.len()), keyframe));
        }
        self.read_any_nal_frame(syntax, payload, flagged, facts, out)
    }

    #[inline(never)]
    fn read_any_nal_frame(
        &mut self,
        syntax: NalSyntax,
        payload: &[u8],
        flagged: bool,
        facts: &PacketFacts,
        out: &mut impl TrackOutput,
    ) -> Option<(FrameBytes, bool)> {
        let Some(normalised) = self
            .nal
            .normaliser
            .handle_frame(syntax, self.length_size, payload)
        else {
            self.nal.held.clear();
            out.problem(ProblemKind::BrokenFrame(self.id));
            return None;
        };
        for &fault in &normalised.faults {
            out.problem(ProblemKind::from_nal_fault(self.id, fault));
        }
        let mut frame = normalised.data;
        if frame.is_empty() {
            return None;
        }
        let mut summary = UnitSummary::of(syntax, self.length_size, &frame, flagged);
        if summary.has_slice {
            let last = self.nal.last_slice.replace(facts.dts);
            self.nal.is_known = last.is_some();
            if summary.continues_picture
                && last.is_some_and(|last| last.distance(facts.dts) <= SLICE_TOLERANCE)
            {
                self.nal.splits_pictures = true;
                out.problem(ProblemKind::SeparateSlices(self.id));
            }
        }
        let precedes_slices = !summary.has_slice && !summary.has_other;
        if precedes_slices || facts.picture_continues || !self.nal.held.is_empty() {
            if precedes_slices {
                out.problem(ProblemKind::SeparateHeaders(self.id));
            }
            self.hold(syntax, &frame, flagged);
            if (precedes_slices || facts.picture_continues) && self.nal.held.len() < MAX_HELD_LEN {
                return None;
            }
            frame = std::mem::take(&mut self.nal.held).into();
            summary = UnitSummary::of(syntax, self.length_size, &frame, self.nal.held_flag);
        }
        if summary.has_sps {
            self.adopt_parameters(syntax, &frame);
        }
        if self.origin == ConfigOrigin::Missing {
            out.problem(ProblemKind::Unconfigured(self.id));
            return None;
        }
        let bytes = match frame {
            Cow::Borrowed(start) => FrameBytes::Within(0..start.len()),
            Cow::Owned(frame) => FrameBytes::Rewritten(frame),
        };
        Some((bytes, summary.keyframe))
    }

    /// Adds a tag's units to those of the next frame.
    #[cold]
    fn hold(&mut self, syntax: NalSyntax, mut units: &[u8], flagged: bool) {
        let held = &mut self.nal.held;
        self.nal.held_flag = flagged || self.nal.held_flag && !held.is_empty();
        // A frame has at most one access unit delimiter, which comes first.
        if let Some(Ok(first)) = nal::units(units, self.length_size).next()
            && syntax.is_delimiter(first)
        {
            let (delimiter, rest) = units.split_at(self.length_size + first.len());
            if !syntax.is_delimiter(held.get(self.length_size..).unwrap_or_default()) {
                held.splice(..0, delimiter.iter().copied());
            }
            units = rest;
        }
        held.extend_from_slice(units);
    }

    /// Builds a configuration from the parameter sets in a frame, if the track has none or they
    /// give another picture size.
    fn adopt_parameters(&mut self, syntax: NalSyntax, frame: &[u8]) {
        let units = nal::units(frame, self.length_size).flatten();
        let Some(record) = normalise::record_from_units(syntax, units, self.length_size) else {
            return;
        };
        let mut trial = Self::new(self.id, self.format.codec);
        trial.configure_video(&record);
        let size = |track: &Self| {
            track
                .coded_picture
                .map(|picture| (picture.width, picture.height))
        };
        if self.origin == ConfigOrigin::Missing
            || size(&trial).is_some_and(|new| Some(new) != size(self))
        {
            self.configure(&record, ConfigOrigin::InBand);
        }
        self.unconfirmed = false;
    }
}
