// SPDX-License-Identifier: MPL-2.0

//! Audio frames: their shape and duration, and the repair of ADTS.

use super::{CodedFrame, ConfigOrigin, FrameBytes, TrackOutput, TrackReader};
use crate::format::codec::{aac, ac3, flac, flash, mp3, opus, speex};
use crate::format::flv::demux::problem::ProblemKind;
use crate::format::flv::metadata::MetadataHints;
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, Sound};

const NELLYMOSER_SAMPLES_PER_BYTE: u32 = 4;

impl TrackReader {
    pub(super) fn configure_audio(&mut self, config: &[u8]) -> Option<()> {
        let sound = match self.format.codec {
            Codec::Aac => {
                let parsed = aac::AacConfig::parse(config)?;
                self.samples = parsed.samples;
                // Only the frames know, and stereo is what the tags claim.
                Sound {
                    channels: if parsed.sound.channels == 0 {
                        2
                    } else {
                        parsed.sound.channels
                    },
                    ..parsed.sound
                }
            }
            Codec::Opus => opus::parse_head(config)?,
            Codec::Flac => flac::StreamInfo::parse(config)?.sound,
            _ => return Some(()),
        };
        self.set_config(config);
        self.set(|format| &mut format.sound, Some(sound));
        Some(())
    }

    /// `flagged` is the shape that a legacy tag claims.
    #[inline]
    pub(super) fn audio_frame(
        &mut self,
        payload: &[u8],
        flagged: Option<Sound>,
        hints: &MetadataHints,
        out: &mut impl TrackOutput,
    ) {
        let codec = self.format.codec;
        if codec == Codec::Aac && payload[0] == 0xff && aac::Adts::covers(payload) {
            return self.adts_frames(payload, out);
        }
        if self.origin == ConfigOrigin::Missing {
            self.supply_missing_config(flagged, hints, out);
        }
        let (len, known) = (payload.len() as u32, self.format.sound);
        let per_channel = |samples: u32| flagged.map(|sound| samples / u32::from(sound.channels));
        let (sound, samples) = match codec {
            Codec::Aac => (known, Some(self.samples)),
            Codec::Opus => (known, opus::samples(payload)),
            Codec::Flac => (known, flac::samples(payload)),
            Codec::Pcm => (
                flagged,
                flagged.and_then(|sound| per_channel(len / u32::from(sound.bits / 8))),
            ),
            Codec::ALaw | Codec::MuLaw => (flagged, per_channel(len)),
            Codec::Adpcm => (
                flagged,
                flagged.and_then(|sound| flash::adpcm_samples(payload, sound.channels)),
            ),
            Codec::Nellymoser => (flagged, Some(len * NELLYMOSER_SAMPLES_PER_BYTE)),
            Codec::Speex => {
                let frames = Some(speex::frames(payload)).filter(|&frames| frames > 0);
                let frames_per_packet = frames.unwrap_or(self.format.frames_per_packet);
                self.set(|format| &mut format.frames_per_packet, frames_per_packet);
                (flagged, frames_per_packet.checked_mul(speex::FRAME_SAMPLES))
            }
            // Some writers cut the stream with no regard for its frames.
            Codec::Mp3 => match mp3::Mp3Header::parse(payload) {
                Some(header) => {
                    self.set(|format| &mut format.layer, header.layer);
                    (Some(header.sound), Some(mp3::samples(payload)))
                }
                None => (known.or(flagged).or(hints.sound), None),
            },
            _ => ac3::measure(payload).map_or((known, None), |(sound, samples)| {
                (Some(sound), Some(samples))
            }),
        };
        let Some(sound) = sound else {
            return out.problem(ProblemKind::Unconfigured(self.id));
        };
        self.set(|format| &mut format.sound, Some(sound));
        let duration = samples.map(|samples| Nanos::from_ticks(samples.into(), sound.rate));
        self.emit(
            CodedFrame {
                bytes: FrameBytes::Within(0..payload.len()),
                keyframe: true,
                delay: Nanos::ZERO,
                duration,
            },
            out,
        );
    }

    /// Stands in for a missing configuration, where the codec allows it.
    fn supply_missing_config(
        &mut self,
        flagged: Option<Sound>,
        hints: &MetadataHints,
        out: &mut impl TrackOutput,
    ) {
        match self.format.codec {
            Codec::Opus => {
                let laid_out = self
                    .format
                    .speakers
                    .as_ref()
                    .map(|speakers| speakers.len() as u8);
                let channels = laid_out
                    .or(flagged.map(|sound| sound.channels))
                    .unwrap_or(2);
                if self
                    .format
                    .sound
                    .is_none_or(|sound| sound.channels != channels)
                {
                    self.configure_audio(&opus::default_head(channels));
                }
            }
            Codec::Aac if self.format.config.is_none() => {
                if let Some(config) = [hints.sound, flagged]
                    .into_iter()
                    .flatten()
                    .find_map(aac::low_complexity_config)
                {
                    self.configure_audio(&config);
                    self.format.guessed = true;
                    out.problem(ProblemKind::GuessedConfig(self.id));
                }
            }
            _ => {}
        }
    }

    fn adts_frames(&mut self, payload: &[u8], out: &mut impl TrackOutput) {
        out.problem(ProblemKind::Adts(self.id));
        let (mut start, mut delay) = (0, Nanos::ZERO);
        while let Some(frame) = aac::Adts::parse(&payload[start..]) {
            // ADTS cannot signal SBR, so a sequence header that agrees with it knows more.
            let core = aac::AacConfig::parse(&frame.config)
                .map(|core| Nanos::from_ticks(core.samples.into(), core.sound.rate));
            if self.origin != ConfigOrigin::Declared || core != self.aac_duration() {
                self.configure(&frame.config, ConfigOrigin::InBand);
            }
            let (bytes, duration) = (
                start + frame.header_len..start + frame.frame_len,
                self.aac_duration(),
            );
            if !bytes.is_empty() {
                self.emit(
                    CodedFrame {
                        bytes: FrameBytes::Within(bytes),
                        keyframe: true,
                        delay,
                        duration,
                    },
                    out,
                );
            }
            start += frame.frame_len;
            delay = delay + duration.unwrap_or_default();
        }
    }

    fn aac_duration(&self) -> Option<Nanos> {
        self.format
            .sound
            .map(|sound| Nanos::from_ticks(self.samples.into(), sound.rate))
    }
}
