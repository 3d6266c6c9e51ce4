// SPDX-License-Identifier: MPL-2.0

//! Finds the size, duration and type of video frames.

use super::{CodedFrame, FrameBytes, PacketFacts, TrackOutput, TrackReader};
use crate::format::codec::normalise::NalSyntax;
use crate::format::codec::{FrameHeader, av1, flash, h264, h265, h266, mpeg4, vpx};
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, Picture};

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
        self.nal.normaliser.handle_new_config();
        Some(())
    }

    #[inline]
    pub(super) fn read_video_frame(
        &mut self,
        payload: &[u8],
        flagged: bool,
        facts: &PacketFacts,
        out: &mut impl TrackOutput,
    ) {
        let frame = match NalSyntax::of(self.format.codec) {
            Some(syntax) => self.read_nal_frame(syntax, payload, flagged, facts, out),
            None => self.read_other_frame(payload, flagged),
        };
        let Some((bytes, keyframe)) = frame else {
            return;
        };
        if self.changed {
            let hints = facts.hints;
            self.format.picture = self.coded_picture.or(hints.picture).map(|picture| Picture {
                pixel_aspect: picture.pixel_aspect.or(hints.pixel_aspect),
                frame_rate: picture.frame_rate.or(hints.frame_rate),
                ..picture
            });
        }
        let rate = self.format.picture.and_then(|picture| picture.frame_rate);
        let duration = self.durations.duration(
            facts.dts,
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
