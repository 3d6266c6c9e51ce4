// SPDX-License-Identifier: MPL-2.0

//! One track's codec state: its configuration, and what that makes of each frame.

mod audio;
mod video;

use std::ops::Range;
use std::sync::Arc;

use super::problem::ProblemKind;
use crate::format::codec::av1;
use crate::format::flv::metadata::MetadataHints;
use crate::format::flv::packet::parse_speakers;
use crate::format::flv::packet::{Packet, PacketKind, TrackId};
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, ColorInfo, Picture, TrackFormat, TrackKind};

/// The largest sequence header, in bytes.
const MAX_CONFIG_LEN: usize = 256 << 10;

/// A frame, ready for a decoder.
#[derive(Debug)]
pub(super) struct CodedFrame {
    pub bytes: FrameBytes,
    pub keyframe: bool,
    /// How long after its packet's time it starts.
    pub delay: Nanos,
    pub duration: Option<Nanos>,
}

#[derive(Debug)]
pub(super) enum FrameBytes {
    /// Part of the packet's payload.
    Within(Range<usize>),
    Rewritten(Vec<u8>),
}

/// What reading a packet yields.
pub(super) trait TrackOutput {
    /// `changed` is the format, if this frame is the first that it applies to.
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
    /// The format has not gone out with a frame yet.
    changed: bool,
    /// The stream was entered in the middle, and has not repeated the configuration since.
    unconfirmed: bool,
    /// Its configuration has been replaced by another.
    reconfigured: bool,
    /// The bytes in a NAL unit's length prefix.
    length_size: usize,
    /// The size and rate as the bitstream gives them.
    coded_picture: Option<Picture>,
    /// In an AAC frame.
    samples: u32,
    durations: video::DurationEstimator,
    /// Its state under the codec before this one, should that come back.
    former: Option<Box<TrackReader>>,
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
            former: None,
        }
    }

    /// A track that has `format`'s configuration before any has been read.
    pub fn with_format(id: TrackId, format: &TrackFormat) -> Self {
        let mut track = Self::new(id, format.codec);
        if let Some(config) = format.config.as_ref().filter(|_| !format.guessed) {
            track.configure(config, ConfigOrigin::InBand);
        }
        track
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

    /// Whether the configuration is known to be the one in force.
    pub fn is_confirmed(&self) -> bool {
        !(self.unconfirmed && self.format.codec.needs_config())
    }

    /// Whether there is a sign that the stream does not keep to one configuration.
    pub fn varies(&self) -> bool {
        self.reconfigured || self.origin == ConfigOrigin::Missing && !self.is_confirmed()
    }

    #[inline]
    pub fn handle_packet(
        &mut self,
        codec: Codec,
        packet: &Packet,
        payload: &[u8],
        dts: Nanos,
        hints: &MetadataHints,
        out: &mut impl TrackOutput,
    ) {
        if codec != self.format.codec {
            self.switch(codec);
        }
        match packet.kind {
            PacketKind::Frame => match self.id.media {
                TrackKind::Video => self.video_frame(payload, packet.keyframe, dts, hints, out),
                _ => self.audio_frame(payload, packet.sound, hints, out),
            },
            PacketKind::Config => self.declare(Some(payload), out),
            PacketKind::Descriptor if codec == Codec::Av1 => {
                self.declare(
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
    fn switch(&mut self, codec: Codec) {
        let former = self
            .former
            .take()
            .filter(|former| former.format.codec == codec);
        let next = former.map_or_else(|| Self::new(self.id, codec), |former| *former);
        let former = std::mem::replace(self, next);
        (self.changed, self.reconfigured, self.unconfirmed) = (true, true, former.unconfirmed);
        self.former = Some(Box::new(former));
    }

    fn declare(&mut self, config: Option<&[u8]>, out: &mut impl TrackOutput) {
        if !config.is_some_and(|config| self.configure(config, ConfigOrigin::Declared)) {
            out.problem(ProblemKind::MalformedConfig(self.id));
        }
    }

    /// Takes up a configuration, if it is a valid one.
    fn configure(&mut self, config: &[u8], origin: ConfigOrigin) -> bool {
        let before = self
            .format
            .config
            .clone()
            .filter(|_| self.origin != ConfigOrigin::Missing);
        let valid = before.as_deref() == Some(config)
            || config.len() <= MAX_CONFIG_LEN
                && match self.id.media {
                    TrackKind::Video => self.configure_video(config),
                    _ => self.configure_audio(config),
                }
                .is_some();
        if valid {
            self.reconfigured |= before.is_some() && before != self.format.config;
            (self.origin, self.unconfirmed) = (origin, false);
            self.set(|format| &mut format.guessed, false);
        }
        valid
    }

    fn set_config(&mut self, config: &[u8]) {
        if self.format.config.as_deref() != Some(config) {
            (self.format.config, self.changed) = (Some(config.into()), true);
        }
    }

    #[inline]
    fn set<T: PartialEq>(&mut self, field: impl FnOnce(&mut TrackFormat) -> &mut T, value: T) {
        let field = field(&mut self.format);
        if *field != value {
            (*field, self.changed) = (value, true);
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
