// SPDX-License-Identifier: MPL-2.0

//! Finds the size, duration and type of video frames, and converts Annex B to length prefixes.

use super::{CodedFrame, ConfigOrigin, FrameBytes, TrackOutput, TrackReader};
use crate::format::bytes::Truncated;
use crate::format::codec::nal::{self, UnitRole};
use crate::format::codec::{FrameHeader, av1, flash, h264, h265, h266, mpeg4, vpx};
use crate::format::flv::demux::problem::ProblemKind;
use crate::format::flv::metadata::MetadataHints;
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, Picture};

/// How many units of a frame are searched for parameter sets.
const LEADING_UNITS: usize = 512;

/// Estimates durations from the frames so far, since waiting for the next would delay live input.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct DurationEstimator {
    last: Option<Nanos>,
    step: Option<Nanos>,
}

impl DurationEstimator {
    /// Returns the nominal duration, unless the last two DTS steps agree on another.
    fn duration(&mut self, dts: Nanos, nominal: Option<Nanos>) -> Option<Nanos> {
        const ROUNDING: Nanos = Nanos::from_millis(1);
        const LONGEST: Nanos = Nanos::from_seconds(1);
        let step = self
            .last
            .map(|last| dts - last)
            .filter(|&step| step > Nanos::ZERO && step <= LONGEST);
        let steady = step
            .zip(self.step)
            .is_some_and(|(step, before)| step.distance(before) <= ROUNDING);
        let fallback = step.or(self.step);
        *self = Self {
            last: Some(dts),
            step: fallback,
        };
        nominal
            .filter(|&nominal| {
                !steady || step.is_some_and(|step| step.distance(nominal) <= ROUNDING)
            })
            .or(fallback)
    }
}

/// What a frame's NAL units say about it.
#[derive(Debug, Clone, Copy)]
struct UnitSummary {
    keyframe: bool,
    has_parameters: bool,
}

/// The codecs that no FLV video tag has. Matches name them, so that a new codec is a compile error.
macro_rules! not_flv_video {
    () => {
        Codec::Jpeg
            | Codec::Png
            | Codec::Gif
            | Codec::Aac
            | Codec::Mp3
            | Codec::Pcm
            | Codec::Adpcm
            | Codec::Nellymoser
            | Codec::ALaw
            | Codec::MuLaw
            | Codec::Speex
            | Codec::Opus
            | Codec::Flac
            | Codec::Ac3
            | Codec::Eac3
            | Codec::Markup
            | Codec::Text
            | Codec::Amf0
            | Codec::Amf3
    };
}

impl TrackReader {
    pub(super) fn configure_video(&mut self, mut config: &[u8]) -> Option<()> {
        (self.length_size, self.coded_picture) = match self.format.codec {
            // Some cameras send parameter sets with start codes in place of a record.
            Codec::H264 | Codec::H265 if nal::starts_with_start_code(config) => {
                let record = self.record_from(nal::annex_b(config))?;
                return self.configure_video(&record);
            }
            Codec::H264 => h264::AvcConfig::parse(config)
                .map(|config| (config.length_size, config.picture()))?,
            Codec::H265 => h265::HevcConfig::parse(config)
                .map(|config| (config.length_size, config.picture()))?,
            Codec::H266 => {
                config = h266::bare_record(config);
                h266::VvcConfig::parse(config).map(|config| (config.length_size, config.picture))?
            }
            Codec::Av1 => av1::sampling(config)
                .map(|_| (0, av1::config_picture(config).or(self.coded_picture)))?,
            Codec::Mpeg4 => (0, mpeg4::visual(config).picture),
            Codec::Sorenson
            | Codec::Screen
            | Codec::Screen2
            | Codec::Vp6
            | Codec::Vp6Alpha
            | Codec::H263
            | Codec::Vp8
            | Codec::Vp9 => (0, self.coded_picture),
            not_flv_video!() => return None,
        };
        self.set_config(config);
        Some(())
    }

    fn record_from<'a>(&self, units: impl Iterator<Item = &'a [u8]>) -> Option<Vec<u8>> {
        let units: Vec<_> = units.take(LEADING_UNITS).collect();
        match self.format.codec {
            Codec::H264 => h264::config_from_units(&units, self.length_size),
            Codec::H265 => h265::config_from_units(&units, self.length_size),
            _ => None,
        }
    }

    #[inline]
    pub(super) fn read_video_frame(
        &mut self,
        payload: &[u8],
        flagged: bool,
        dts: Nanos,
        hints: &MetadataHints,
        out: &mut impl TrackOutput,
    ) {
        let frame = if self.format.codec.has_nal_units() {
            self.read_nal_frame(payload, flagged, out)
        } else {
            self.read_other_frame(payload, flagged)
        };
        let Some((bytes, keyframe)) = frame else {
            return;
        };
        if self.changed {
            self.format.picture = self.coded_picture.or(hints.picture).map(|picture| Picture {
                pixel_aspect: picture.pixel_aspect.or(hints.pixel_aspect),
                frame_rate: picture.frame_rate.or(hints.frame_rate),
                ..picture
            });
        }
        let rate = self.format.picture.and_then(|picture| picture.frame_rate);
        let duration = self.durations.duration(
            dts,
            rate.map(|rate| Nanos::from_ticks(rate.denominator.into(), rate.numerator)),
        );
        self.emit(
            CodedFrame {
                bytes,
                keyframe,
                delay: Nanos::ZERO,
                duration,
            },
            out,
        );
    }

    fn read_other_frame(&mut self, payload: &[u8], flagged: bool) -> Option<(FrameBytes, bool)> {
        let mut start = 0;
        let header = match self.format.codec {
            codec @ (Codec::Vp6 | Codec::Vp6Alpha) => {
                let (&adjustment, frame) = payload
                    .split_first()
                    .filter(|(_, frame)| !frame.is_empty())?;
                let header = flash::vp6(frame, codec == Codec::Vp6Alpha, adjustment);
                if self.format.config.is_none()
                    || header.is_some_and(|header| header.picture.is_some())
                {
                    self.set_config(&[adjustment]);
                }
                start = 1;
                header
            }
            Codec::Sorenson => flash::sorenson(payload),
            Codec::Screen | Codec::Screen2 => flash::screen(payload),
            Codec::H263 => mpeg4::h263(payload),
            Codec::Mpeg4 => Some(mpeg4::visual(payload)),
            Codec::Av1 => Some(av1::temporal_unit(payload)),
            Codec::Vp8 => vpx::vp8(payload),
            Codec::Vp9 => vpx::vp9(payload),
            Codec::H264 | Codec::H265 | Codec::H266 | not_flv_video!() => None,
        };
        let FrameHeader { keyframe, picture } = header.unwrap_or_default();
        if picture.is_some() && picture != self.coded_picture {
            self.coded_picture = picture;
            self.changed = true;
        }
        Some((
            FrameBytes::Within(start..payload.len()),
            keyframe.unwrap_or(flagged),
        ))
    }

    #[inline]
    fn read_nal_frame(
        &mut self,
        payload: &[u8],
        flagged: bool,
        out: &mut impl TrackOutput,
    ) -> Option<(FrameBytes, bool)> {
        // A length prefix can resemble a start code, so try length prefixes first.
        let (converted, contents) = match self.contents(payload, flagged) {
            Ok(contents) => (None, contents),
            Err(Truncated) => {
                let converted = nal::starts_with_start_code(payload)
                    .then(|| nal::from_annex_b(payload, self.length_size))
                    .flatten();
                let Some(contents) = converted
                    .as_ref()
                    .and_then(|frame| self.contents(frame, flagged).ok())
                else {
                    out.problem(ProblemKind::BrokenFrame(self.id));
                    return None;
                };
                out.problem(ProblemKind::AnnexB(self.id));
                (converted, contents)
            }
        };
        if contents.has_parameters {
            self.adopt_parameters(converted.as_deref().unwrap_or(payload));
        }
        if self.origin == ConfigOrigin::Missing {
            out.problem(ProblemKind::Unconfigured(self.id));
            return None;
        }
        Some((
            converted.map_or(FrameBytes::Within(0..payload.len()), FrameBytes::Rewritten),
            contents.keyframe,
        ))
    }

    /// Classifies a frame, or fails if its length prefixes do not add up. A random access picture
    /// is a keyframe whatever the tag says. A frame `flagged` as a keyframe stays one unless it is
    /// clearly an inter frame.
    #[inline]
    fn contents(&self, frame: &[u8], flagged: bool) -> Result<UnitSummary, Truncated> {
        let mut entry = false;
        let mut inter = false;
        let mut has_parameters = false;
        let mut empty = true;
        for unit in nal::units(frame, self.length_size) {
            let unit = unit?;
            empty &= unit.is_empty();
            let role = match self.format.codec {
                Codec::H264 => h264::role(unit, flagged),
                Codec::H265 => h265::role(unit, flagged),
                Codec::H266 => h266::role(unit),
                _ => UnitRole::Other,
            };
            match role {
                UnitRole::RandomAccess | UnitRole::RecoveryPoint => entry = true,
                UnitRole::Inter => inter = true,
                // The second field of an intra picture may refer to the first.
                UnitRole::Intra => entry |= !inter,
                UnitRole::SequenceParameters => has_parameters = true,
                UnitRole::Other => {}
            }
        }
        if empty {
            Err(Truncated)
        } else {
            Ok(UnitSummary {
                keyframe: entry || flagged && !inter,
                has_parameters,
            })
        }
    }

    /// Builds a configuration from the parameter sets in a frame, if the track has none or they
    /// give another picture size.
    fn adopt_parameters(&mut self, frame: &[u8]) {
        let Some(record) = self.record_from(nal::units(frame, self.length_size).flatten()) else {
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

#[cfg(test)]
mod tests {
    use super::*;

    fn durations(nominal: Option<i64>, times: &[i64]) -> Vec<Option<i64>> {
        let mut durations = DurationEstimator::default();
        times
            .iter()
            .map(|&dts| {
                durations
                    .duration(Nanos::from_millis(dts), nominal.map(Nanos::from_millis))
                    .map(Nanos::millis)
            })
            .collect()
    }

    #[test]
    fn a_dropped_frame_does_not_change_the_duration_and_a_false_rate_does() {
        assert_eq!(durations(Some(40), &[0, 40, 120, 160]), [Some(40); 4]);
        assert_eq!(
            durations(Some(40), &[0, 100, 200]),
            [Some(40), Some(40), Some(100)]
        );
        assert_eq!(
            durations(None, &[0, 100, 9000]),
            [None, Some(100), Some(100)]
        );
    }
}
