// SPDX-License-Identifier: MPL-2.0

//! Keeps one track's codec configuration, and turns its packets into frames.

mod audio;
mod nal_video;
mod sample_rate;
mod video;

use std::ops::Range;
use std::sync::Arc;

use super::problem::ProblemKind;
use crate::format::codec::av1;
use crate::format::codec::normalise::{self, NalSyntax};
use crate::format::flv::metadata::MetadataHints;
use crate::format::flv::packet::parse_speakers;
use crate::format::flv::packet::{Packet, PacketKind, TrackId};
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, ColorInfo, Picture, TrackFormat, TrackKind};
pub(super) use nal_video::SLICE_TOLERANCE;

/// The largest sequence header, in bytes.
const MAX_CONFIG_LEN: usize = 256 << 10;

/// A frame, ready for a decoder.
#[derive(Debug)]
pub(super) struct CodedFrame {
    pub bytes: FrameBytes,
    pub keyframe: bool,
    /// The frame's offset from its packet's time, where a packet holds several frames.
    pub delay: Nanos,
    pub duration: Option<Nanos>,
}

#[derive(Debug)]
pub(super) enum FrameBytes {
    /// Part of the packet's payload.
    Within(Range<usize>),
    Rewritten(Vec<u8>),
}

/// What the demuxer knows about a packet, beyond its own bytes.
pub(super) struct PacketFacts<'a> {
    pub dts: Nanos,
    pub hints: &'a MetadataHints,
    /// The track's next tag holds another slice of the same picture.
    pub picture_continues: bool,
}

/// Whether more frames could still change how a track's first frames are read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Uncertainty {
    None,
    /// They could, but nothing suggests it.
    Slight,
    /// The stream contradicts itself, and more frames will decide.
    Real,
}

/// Receives the frames and problems of a packet.
pub(super) trait TrackOutput {
    /// Takes a frame. `changed` is the track's format, if this is the first frame that has it.
    fn frame(&mut self, frame: CodedFrame, changed: Option<&TrackFormat>);
    fn problem(&mut self, kind: ProblemKind);
}

/// Where a track's configuration comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum ConfigOrigin {
    Missing,
    /// From a sequence header that was read.
    Declared,
    /// From the frames themselves.
    InBand,
}

#[derive(Debug, Clone)]
pub(super) struct TrackReader {
    pub id: TrackId,
    format: TrackFormat,
    origin: ConfigOrigin,
    /// The format has changed since the last frame.
    changed: bool,
    /// Input was skipped, and the stream has not repeated the configuration since.
    unconfirmed: bool,
    /// The configuration has changed at least once.
    reconfigured: bool,
    /// The bytes in a NAL unit's length prefix.
    length_size: usize,
    /// The size and rate as the bitstream gives them.
    coded_picture: Option<Picture>,
    /// The samples in an AAC frame.
    samples: u32,
    durations: video::DurationEstimator,
    nal: nal_video::NalState,
    rate: sample_rate::RateEstimator,
    /// The state for the previous codec, kept in case the track switches back.
    previous_codec: Option<Box<TrackReader>>,
}

impl TrackReader {
    pub fn new(id: TrackId, codec: Codec) -> Self {
        Self {
            id,
            format: TrackFormat::new(codec),
            origin: ConfigOrigin::Missing,
            changed: true,
            unconfirmed: false,
            reconfigured: false,
            length_size: 4,
            coded_picture: None,
            samples: 0,
            durations: video::DurationEstimator::default(),
            nal: nal_video::NalState::default(),
            rate: sample_rate::RateEstimator::default(),
            previous_codec: None,
        }
    }

    /// Makes a track that already has the configuration of `format`, unless that is a guess.
    pub fn with_format(id: TrackId, format: &TrackFormat) -> Self {
        let mut track = Self::new(id, format.codec);
        if let Some(config) = &format.config
            && !format.guessed
        {
            track.configure(config, ConfigOrigin::InBand);
        }
        track
    }

    /// Takes over what a probe's copy of this track has learnt about the writer, and corrects the
    /// track's first `format` by it.
    pub fn learn_from(&mut self, probed: &Self, format: &mut TrackFormat) {
        if probed.format.codec != self.format.codec {
            return;
        }
        self.nal.splits_pictures |= probed.nal.splits_pictures;
        if let Some(sound) = &mut format.sound
            && let Some(rate) = probed.rate.measured(sound.rate)
        {
            sound.rate = rate;
            self.rate = probed.rate.clone();
        }
    }

    pub fn uncertainty(&self) -> Uncertainty {
        let may_split = self.format.codec.has_nal_units() && !self.nal.is_known;
        if self.rate.is_measuring() && self.rate.rival().is_some() {
            Uncertainty::Real
        } else if self.rate.is_measuring() || may_split {
            Uncertainty::Slight
        } else {
            Uncertainty::None
        }
    }

    /// Returns the size of NAL length prefixes, if the track sends each slice in a tag of its own.
    #[inline]
    pub fn split_picture_length_size(&self) -> Option<usize> {
        self.nal.splits_pictures.then_some(self.length_size)
    }

    /// Counts the bytes that are held for the next frame.
    pub fn held_len(&self) -> usize {
        self.nal.held.len()
    }

    /// Drops the units that are held for the next frame, because the input has moved.
    pub fn drop_held(&mut self) {
        self.nal.held = Vec::new();
    }

    /// Makes the next frame carry the format.
    pub fn repeat_format(&mut self) {
        self.changed = true;
    }

    /// Notes that input was skipped, which may have held another configuration.
    pub fn note_skipped_input(&mut self) {
        self.unconfirmed = true;
        self.durations = video::DurationEstimator::default();
    }

    /// Tells whether the configuration is certain to be the current one.
    pub fn is_confirmed(&self) -> bool {
        !(self.unconfirmed && self.format.codec.needs_config())
    }

    /// Tells whether there is a sign that the stream has more than one configuration.
    pub fn varies(&self) -> bool {
        self.reconfigured || self.origin == ConfigOrigin::Missing && !self.is_confirmed()
    }

    #[inline]
    pub fn handle_packet(
        &mut self,
        codec: Codec,
        packet: &Packet,
        payload: &[u8],
        facts: &PacketFacts,
        out: &mut impl TrackOutput,
    ) {
        if codec != self.format.codec {
            self.switch_codec(codec);
        }
        match packet.kind {
            PacketKind::Frame => match self.id.media {
                TrackKind::Video => self.read_video_frame(payload, packet.keyframe, facts, out),
                _ => self.read_audio_frame(payload, packet.sound, facts, out),
            },
            PacketKind::Config if payload.is_empty() => self.forget_opus_header(),
            PacketKind::Config => self.read_sequence_header(Some(payload), out),
            PacketKind::Descriptor if codec == Codec::Av1 => {
                self.read_sequence_header(
                    av1::config_from_descriptor(payload)
                        .as_ref()
                        .map(|config| &config[..]),
                    out,
                );
            }
            PacketKind::VideoMetadata => {
                if let Some(color) = ColorInfo::parse(payload) {
                    self.set(|format| &mut format.color, color.map(Arc::new));
                }
            }
            PacketKind::ChannelLayout => match parse_speakers(payload) {
                speakers @ Some(_) => self.set(|format| &mut format.speakers, speakers),
                None => out.problem(ProblemKind::MalformedConfig(self.id)),
            },
            PacketKind::Descriptor | PacketKind::Reserved(_) => {
                out.problem(ProblemKind::ReservedPacket(self.id))
            }
            PacketKind::EndOfSequence | PacketKind::Command => {}
        }
    }

    #[cold]
    fn switch_codec(&mut self, codec: Codec) {
        self.drop_held();
        let previous_codec = self
            .previous_codec
            .take()
            .filter(|previous_codec| previous_codec.format.codec == codec);
        let next = previous_codec.map_or_else(
            || Self::new(self.id, codec),
            |previous_codec| *previous_codec,
        );
        let previous_codec = std::mem::replace(self, next);
        self.changed = true;
        self.reconfigured = true;
        self.unconfirmed = previous_codec.unconfirmed;
        self.previous_codec = Some(Box::new(previous_codec));
    }

    fn read_sequence_header(&mut self, config: Option<&[u8]>, out: &mut impl TrackOutput) {
        let config = config.filter(|config| config.len() <= MAX_CONFIG_LEN);
        let normalised = config.and_then(|config| match NalSyntax::of(self.format.codec) {
            Some(syntax) if config != self.format.config() => {
                normalise::normalise_record(syntax, config)
            }
            _ => Some((config.into(), None)),
        });
        match normalised {
            Some((config, fault)) if self.configure(&config, ConfigOrigin::Declared) => {
                if let Some(fault) = fault {
                    out.problem(ProblemKind::from_nal_fault(self.id, fault));
                }
            }
            _ => out.problem(ProblemKind::MalformedConfig(self.id)),
        }
    }

    /// Adopts a configuration and returns true, if it is valid.
    fn configure(&mut self, config: &[u8], origin: ConfigOrigin) -> bool {
        let before = match self.origin {
            ConfigOrigin::Missing => None,
            ConfigOrigin::Declared | ConfigOrigin::InBand => self.format.config.clone(),
        };
        let valid = before.as_deref() == Some(config)
            || config.len() <= MAX_CONFIG_LEN
                && match self.id.media {
                    TrackKind::Video => self.configure_video(config),
                    _ => self.configure_audio(config),
                }
                .is_some();
        if valid {
            self.reconfigured |= before.is_some() && before != self.format.config;
            self.origin = origin;
            self.unconfirmed = false;
            self.set(|format| &mut format.guessed, false);
        }
        valid
    }

    fn set_config(&mut self, config: &[u8]) {
        if self.format.config.as_deref() != Some(config) {
            self.format.config = Some(config.into());
            self.changed = true;
        }
    }

    /// Sets a field of the format, and notes whether that changed it.
    #[inline]
    fn set<T: PartialEq>(&mut self, field: impl FnOnce(&mut TrackFormat) -> &mut T, value: T) {
        let field = field(&mut self.format);
        if *field != value {
            *field = value;
            self.changed = true;
        }
    }

    #[inline(always)]
    fn emit(&mut self, frame: CodedFrame, out: &mut impl TrackOutput) {
        out.frame(
            frame,
            std::mem::take(&mut self.changed).then_some(&self.format),
        );
    }
}
