// SPDX-License-Identifier: MPL-2.0

//! Finds the rate, channels and duration of audio frames, and removes ADTS headers.

use std::ops::Range;

use super::{CodedFrame, ConfigOrigin, FrameBytes, PacketFacts, TrackOutput, TrackReader};
use crate::format::codec::{aac, ac3, flac, flash, mp3, opus, speex};
use crate::format::flv::demux::problem::ProblemKind;
use crate::format::flv::metadata::MetadataHints;
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, Sound};

const NELLYMOSER_SAMPLES_PER_BYTE: u32 = 4;

/// The codecs that no FLV audio tag has. Matches name them, so that a new codec is a compile error.
macro_rules! not_flv_audio {
    () => {
        Codec::Sorenson
            | Codec::Screen
            | Codec::Screen2
            | Codec::Vp6
            | Codec::Vp6Alpha
            | Codec::H263
            | Codec::Mpeg4
            | Codec::H264
            | Codec::H265
            | Codec::H266
            | Codec::Av1
            | Codec::Vp8
            | Codec::Vp9
            | Codec::Jpeg
            | Codec::Png
            | Codec::Gif
            | Codec::Markup
            | Codec::Text
            | Codec::Amf0
            | Codec::Amf3
    };
}

impl TrackReader {
    pub(super) fn configure_audio(&mut self, config: &[u8]) -> Option<()> {
        use Codec::*;
        let sound = match self.format.codec {
            Aac => {
                let parsed = aac::AacConfig::parse(config)?;
                self.samples = parsed.samples;
                // With no channel count, the layout is only inside the frames. AAC tags claim stereo.
                let mut sound = parsed.sound;
                if sound.channels == 0 {
                    sound.channels = 2;
                }
                sound
            }
            Opus => opus::parse_head(config)?,
            Flac => flac::StreamInfo::parse(config)?.sound,
            Pcm | Adpcm | Mp3 | Nellymoser | ALaw | MuLaw | Speex | Ac3 | Eac3 => return Some(()),
            not_flv_audio!() => return None,
        };
        self.set_config(config);
        self.set(|format| &mut format.sound, Some(sound));
        Some(())
    }

    /// Reads a frame. `flagged` is the rate and channel count in a legacy tag's flags.
    #[inline]
    pub(super) fn read_audio_frame(
        &mut self,
        payload: &[u8],
        flagged: Option<Sound>,
        facts: &PacketFacts,
        out: &mut impl TrackOutput,
    ) {
        let hints = facts.hints;
        let codec = self.format.codec;
        if codec == Codec::Aac && payload[0] == 0xff && aac::Adts::covers(payload) {
            return self.read_adts_frames(payload, out);
        }
        if self.origin == ConfigOrigin::Missing {
            self.supply_missing_config(flagged, hints, out);
        }
        let len = payload.len() as u32;
        let known = self.format.sound;

        let (sound, samples) = match codec {
            Codec::Aac => (known, Some(self.samples)),
            Codec::Opus => (known, opus::samples(payload)),
            Codec::Flac => (known, flac::samples(payload)),
            Codec::Pcm | Codec::ALaw | Codec::MuLaw => flagged
                .map(|flagged| self.measure_uncompressed(flagged, len, facts, out))
                .unzip(),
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
            // Some writers split the MP3 stream into tags without regard to frame boundaries.
            Codec::Mp3 => match mp3::Mp3Header::parse(payload) {
                Some(header) => {
                    self.set(|format| &mut format.layer, header.layer);
                    (Some(header.sound), Some(mp3::samples(payload)))
                }
                None => (known.or(flagged).or(hints.sound), None),
            },
            Codec::Ac3 | Codec::Eac3 => ac3::measure(payload)
                .map_or((known, None), |(sound, samples)| {
                    (Some(sound), Some(samples))
                }),
            not_flv_audio!() => (None, None),
        };
        let Some(sound) = sound else {
            return out.problem(ProblemKind::Unconfigured(self.id));
        };
        self.set(|format| &mut format.sound, Some(sound));
        let duration = samples.map(|samples| Nanos::from_ticks(samples.into(), sound.rate));
        self.emit(audio_frame(0..payload.len(), Nanos::ZERO, duration), out);
    }

    /// Returns the true rate of a G.711 or PCM frame of `len` bytes, and its samples per channel.
    fn measure_uncompressed(
        &mut self,
        flagged: Sound,
        len: u32,
        facts: &PacketFacts,
        out: &mut impl TrackOutput,
    ) -> (Sound, u32) {
        let sample_len = if self.format.codec == Codec::Pcm {
            flagged.bits / 8
        } else {
            1
        };
        let samples = len / u32::from(sample_len * flagged.channels);
        let rate =
            self.rate
                .handle_frame(flagged.rate, facts.hints.sample_rate, facts.dts, samples);
        let sound = Sound { rate, ..flagged };
        if rate != flagged.rate && self.format.sound != Some(sound) {
            out.problem(ProblemKind::SampleRate(self.id, rate));
        }
        (sound, samples)
    }

    /// Reads Opus's empty sequence start, which selects the default configuration.
    pub(super) fn forget_opus_header(&mut self) {
        if self.origin == ConfigOrigin::Declared {
            self.reconfigured = true;
            self.format.speakers = None;
        }
        if self.origin != ConfigOrigin::Missing {
            self.format.sound = None;
        }
        self.origin = ConfigOrigin::Missing;
        self.unconfirmed = false;
    }

    /// Makes a default configuration for Opus, and guesses one for AAC.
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

    fn read_adts_frames(&mut self, payload: &[u8], out: &mut impl TrackOutput) {
        out.problem(ProblemKind::Adts(self.id));
        let mut start = 0;
        let mut delay = Nanos::ZERO;
        while let Some(frame) = aac::Adts::parse(&payload[start..]) {
            // ADTS cannot signal SBR, so keep a sequence header that gives the same frame duration.
            let core = aac::AacConfig::parse(&frame.config)
                .map(|core| Nanos::from_ticks(core.samples.into(), core.sound.rate));
            if self.origin != ConfigOrigin::Declared || core != self.aac_duration() {
                self.configure(&frame.config, ConfigOrigin::InBand);
            }
            let bytes = start + frame.header_len..start + frame.frame_len;
            let duration = self.aac_duration();
            if !bytes.is_empty() {
                self.emit(audio_frame(bytes, delay, duration), out);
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

fn audio_frame(bytes: Range<usize>, delay: Nanos, duration: Option<Nanos>) -> CodedFrame {
    CodedFrame {
        bytes: FrameBytes::Within(bytes),
        keyframe: true,
        delay,
        duration,
    }
}
