// SPDX-License-Identifier: MPL-2.0

//! One track's codec state: its configuration, and what that makes of each frame.

mod audio;
mod video;

use std::ops::Range;
use std::sync::Arc;

use super::problem::ProblemKind;
use crate::format::codec::av1;
use crate::format::flv::metadata::Hints;
use crate::format::flv::packet::parse_speakers;
use crate::format::flv::packet::{Packet, PacketKind, TrackId};
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, ColorInfo, Picture, TrackFormat, TrackKind};

/// The largest sequence header, in bytes.
const MAX_CONFIG_LEN: usize = 256 << 10;

/// A frame, ready for a decoder.
#[derive(Debug)]
pub(super) struct Coded {
    pub bytes: Bytes,
    pub keyframe: bool,
    /// How long after its packet's time it starts.
    pub delay: Nanos,
    pub duration: Option<Nanos>,
}

#[derive(Debug)]
pub(super) enum Bytes {
    /// Part of the packet's payload.
    Within(Range<usize>),
    Rewritten(Vec<u8>),
}

/// What reading a packet yields.
pub(super) trait Output {
    /// `changed` is the description, if this frame is the first that it applies to.
    fn frame(&mut self, frame: Coded, changed: Option<&TrackFormat>);
    fn problem(&mut self, kind: ProblemKind);
}

/// Where a track's configuration comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Origin {
    Missing,
    /// From a sequence header that was read.
    Declared,
    /// From the frames themselves.
    InBand,
}

#[derive(Debug, Clone)]
pub(super) struct Track {
    pub id: TrackId,
    description: TrackFormat,
    origin: Origin,
    /// The description has not gone out with a frame yet.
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
    pace: video::Pace,
    /// Its state under the codec before this one, should that come back.
    former: Option<Box<Track>>,
}

impl Track {
    pub fn new(id: TrackId, codec: Codec) -> Self {
        Self {
            id,
            description: TrackFormat::new(codec),
            origin: Origin::Missing,
            changed: true,
            unconfirmed: false,
            reconfigured: false,
            length_size: 4,
            coded_picture: None,
            samples: 0,
            pace: video::Pace::default(),
            former: None,
        }
    }

    /// A track that has `description`'s configuration before any has been read.
    pub fn seeded(id: TrackId, description: &TrackFormat) -> Self {
        let mut track = Self::new(id, description.codec);
        if let Some(config) = description.config.as_ref().filter(|_| !description.guessed) {
            track.configure(config, Origin::InBand);
        }
        track
    }

    /// Makes the next frame carry the description.
    pub fn announce(&mut self) {
        self.changed = true;
    }

    /// Notes that input was skipped, which may have held another configuration.
    pub fn doubt(&mut self) {
        self.unconfirmed = true;
        self.pace = video::Pace::default();
    }

    /// Whether the configuration is known to be the one in force.
    pub fn is_confirmed(&self) -> bool {
        !(self.unconfirmed && self.description.codec.needs_config())
    }

    /// Whether there is a sign that the stream does not keep to one configuration.
    pub fn varies(&self) -> bool {
        self.reconfigured || self.origin == Origin::Missing && !self.is_confirmed()
    }

    #[inline]
    pub fn read(
        &mut self,
        codec: Codec,
        packet: &Packet,
        payload: &[u8],
        dts: Nanos,
        hints: &Hints,
        out: &mut impl Output,
    ) {
        if codec != self.description.codec {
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
                    self.set(|description| &mut description.color, color.map(Arc::new));
                }
            }
            PacketKind::ChannelLayout => match parse_speakers(payload) {
                speakers @ Some(_) => self.set(|description| &mut description.speakers, speakers),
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
            .filter(|former| former.description.codec == codec);
        let next = former.map_or_else(|| Self::new(self.id, codec), |former| *former);
        let former = std::mem::replace(self, next);
        (self.changed, self.reconfigured, self.unconfirmed) = (true, true, former.unconfirmed);
        self.former = Some(Box::new(former));
    }

    fn declare(&mut self, config: Option<&[u8]>, out: &mut impl Output) {
        if !config.is_some_and(|config| self.configure(config, Origin::Declared)) {
            out.problem(ProblemKind::MalformedConfig(self.id));
        }
    }

    /// Takes up a configuration, if it is a valid one.
    fn configure(&mut self, config: &[u8], origin: Origin) -> bool {
        let before = self
            .description
            .config
            .clone()
            .filter(|_| self.origin != Origin::Missing);
        let valid = before.as_deref() == Some(config)
            || config.len() <= MAX_CONFIG_LEN
                && match self.id.media {
                    TrackKind::Video => self.configure_video(config),
                    _ => self.configure_audio(config),
                }
                .is_some();
        if valid {
            self.reconfigured |= before.is_some() && before != self.description.config;
            (self.origin, self.unconfirmed) = (origin, false);
            self.set(|description| &mut description.guessed, false);
        }
        valid
    }

    fn set_config(&mut self, config: &[u8]) {
        if self.description.config.as_deref() != Some(config) {
            (self.description.config, self.changed) = (Some(config.into()), true);
        }
    }

    #[inline]
    fn set<T: PartialEq>(&mut self, field: impl FnOnce(&mut TrackFormat) -> &mut T, value: T) {
        let field = field(&mut self.description);
        if *field != value {
            (*field, self.changed) = (value, true);
        }
    }

    #[inline(always)]
    fn emit(&mut self, frame: Coded, out: &mut impl Output) {
        out.frame(
            frame,
            std::mem::take(&mut self.changed).then_some(&self.description),
        );
    }
}
