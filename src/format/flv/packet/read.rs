// SPDX-License-Identifier: MPL-2.0

//! Splits an audio or video tag into the packets of its tracks.

use std::fmt;
use std::ops::Range;

use crate::format::boxes::FourCc;
use crate::format::bytes::{Reader, Truncated};
use crate::format::flv::tag::{Tag, TagType};
pub(crate) use crate::format::media::TrackId;
use crate::format::media::{Codec, Sound, TrackKind};

/// How many tracks of a stream are read, audio and video together.
pub(crate) const MAX_TRACKS: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum UnknownCodec {
    Id(u8),
    FourCc(FourCc),
}

impl fmt::Display for UnknownCodec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Id(id) => write!(f, "id {id}"),
            Self::FourCc(code) => write!(f, "'{code}'"),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum PacketKind {
    /// A sequence header.
    Config,
    /// AV1's configuration as an MPEG-2 TS descriptor.
    Descriptor,
    Frame,
    EndOfSequence,
    /// AMF pairs such as `colorInfo`.
    VideoMetadata,
    ChannelLayout,
    /// A marker for client-side seeking, which carries no picture.
    Command,
    Reserved(u8),
}

/// The part of a tag that belongs to one track.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Packet {
    pub track: TrackId,
    pub codec: Result<Codec, UnknownCodec>,
    pub kind: PacketKind,
    /// The tag's keyframe flag. It is true for all audio.
    pub keyframe: bool,
    pub disposable: bool,
    /// PTS minus DTS, in milliseconds.
    pub composition: i32,
    /// Nanoseconds to add to the tag's time.
    pub nanos: u32,
    /// The rate, channels and sample size in the flags of a legacy audio tag.
    pub sound: Option<Sound>,
    /// Where the payload lies in the tag's body. VP6's begins with its adjustment byte.
    pub payload: Range<usize>,
}

impl Packet {
    /// Tells whether the packet holds coded media, and is neither signalling nor empty.
    pub fn is_frame(&self) -> bool {
        self.kind == PacketKind::Frame && !self.payload.is_empty()
    }
}

const ENHANCED_VIDEO: u8 = 0x80;
const ENHANCED_AUDIO: u8 = 9;
const COMMAND_FRAME: u8 = 5;
const CODED_FRAMES: u8 = 1;
const VIDEO_METADATA: u8 = 4;
const MOD_EX: u8 = 7;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum TrackLayout {
    Single,
    OneTrack,
    ManyTracks,
    ManyCodecs,
}

/// The part of a tag that has not been read yet.
#[derive(Debug, Clone, Copy)]
enum Unread {
    All,
    /// Tracks that share a layout and a packet type.
    Tracks(TrackLayout, u8),
    Nothing,
}

/// The packets of a tag: one, or one for each track of a multitrack tag. An error is the last.
///
/// For speed, `advance` reads each packet into the same field, and `current` lends it. Moving a
/// packet that was just written field by field stalls the processor for longer than parsing takes.
#[derive(Debug, Clone)]
pub(crate) struct Packets<'a> {
    reader: Reader<'a>,
    rest: Unread,
    packet: Packet,
    /// The result of reading `packet`. It is `None` before the first packet and after the last.
    outcome: Option<Result<(), Truncated>>,
}

impl<'a> Tag<'a> {
    /// Splits the tag into packets. Empty tags and script tags have none.
    #[inline]
    pub(crate) fn packets(&self) -> Packets<'a> {
        let (media, rest) = match self.header.kind {
            TagType::Audio => (TrackKind::Audio, Unread::All),
            TagType::Video => (TrackKind::Video, Unread::All),
            _ => (TrackKind::Video, Unread::Nothing),
        };
        Packets {
            reader: Reader::new(self.body),
            rest,
            packet: Packet {
                track: TrackId { media, number: 0 },
                codec: Err(UnknownCodec::Id(0)),
                kind: PacketKind::Frame,
                keyframe: true,
                disposable: false,
                composition: 0,
                nanos: 0,
                sound: None,
                payload: 0..0,
            },
            outcome: None,
        }
    }
}

impl Iterator for Packets<'_> {
    type Item = Result<Packet, Truncated>;

    fn next(&mut self) -> Option<Self::Item> {
        self.advance();
        self.current().map(|packet| packet.cloned())
    }
}

impl Packets<'_> {
    /// Reads the next packet.
    #[inline(always)]
    pub fn advance(&mut self) {
        self.outcome = match std::mem::replace(&mut self.rest, Unread::Nothing) {
            Unread::Nothing => None,
            _ if self.reader.is_empty() => None,
            Unread::All => Some(self.read_first()),
            Unread::Tracks(layout, packet_type) => Some(self.read_track(layout, packet_type)),
        };
    }

    /// Returns the packet that `advance` has read.
    #[inline]
    pub fn current(&self) -> Option<Result<&Packet, Truncated>> {
        Some(self.outcome?.map(|()| &self.packet))
    }

    #[inline(always)]
    fn read_first(&mut self) -> Result<(), Truncated> {
        let byte = self.reader.u8()?;
        let high = byte >> 4;
        let low = byte & 0x0f;
        self.packet.codec = Err(UnknownCodec::Id(low));
        match self.packet.track.media {
            TrackKind::Audio if high == ENHANCED_AUDIO => return self.read_enhanced(low, false),
            TrackKind::Audio => self.read_legacy_audio(high, low),
            _ => {
                let frame_type = high & 7;
                self.packet.keyframe = matches!(frame_type, 1 | 4);
                self.packet.disposable = frame_type == 3;
                if byte & ENHANCED_VIDEO != 0 {
                    return self.read_enhanced(low, frame_type == COMMAND_FRAME);
                } else if frame_type == COMMAND_FRAME {
                    self.packet.kind = PacketKind::Command;
                } else {
                    self.read_legacy_video(low)?;
                }
            }
        }
        self.packet.payload = self.reader.position()..self.end();
        Ok(())
    }

    fn end(&self) -> usize {
        self.reader.position() + self.reader.rest().len()
    }

    fn read_legacy_kind(&mut self) -> PacketKind {
        // A tag that stops short of its packet type is an empty frame.
        match self.reader.u8().unwrap_or(CODED_FRAMES) {
            0 => PacketKind::Config,
            1 => PacketKind::Frame,
            2 => PacketKind::EndOfSequence,
            other => PacketKind::Reserved(other),
        }
    }

    #[inline(always)]
    fn read_legacy_video(&mut self, id: u8) -> Result<(), Truncated> {
        let (codec, has_packet_type) = match id {
            2 => (Codec::Sorenson, false),
            3 => (Codec::Screen, false),
            4 => (Codec::Vp6, false),
            5 => (Codec::Vp6Alpha, false),
            6 => (Codec::Screen2, false),
            7 => (Codec::H264, true),
            // Ids 8 and 9 are FFmpeg's own.
            8 => (Codec::H263, false),
            9 => (Codec::Mpeg4, true),
            // Ids 12 and 13 come from Chinese CDNs, which disagree about 14 and 15.
            12 => (Codec::H265, true),
            13 => (Codec::Av1, true),
            _ => return Ok(()),
        };
        self.packet.codec = Ok(codec);
        if has_packet_type {
            self.packet.kind = self.read_legacy_kind();
            if !self.reader.is_empty() {
                self.packet.composition = self.reader.i24()?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn read_legacy_audio(&mut self, id: u8, flags: u8) {
        let flagged = Sound {
            rate: 44_100 >> (3 - (flags >> 2)),
            channels: 1 + (flags & 1),
            bits: if flags & 2 == 0 { 8 } else { 16 },
        };
        let at = |rate| Sound { rate, ..flagged };
        let mono = |rate| Sound {
            channels: 1,
            ..at(rate)
        };
        let (codec, sound) = match id {
            // Format 0 has the byte order of its writer, which in practice was little-endian.
            0 | 3 => (Codec::Pcm, flagged),
            1 => (Codec::Adpcm, flagged),
            2 => (Codec::Mp3, flagged),
            4 => (Codec::Nellymoser, mono(16_000)),
            5 => (Codec::Nellymoser, mono(8_000)),
            6 => (Codec::Nellymoser, flagged),
            7 => (Codec::ALaw, at(8_000)),
            8 => (Codec::MuLaw, at(8_000)),
            10 => (Codec::Aac, flagged),
            11 => (Codec::Speex, mono(16_000)),
            // Id 13 comes from libflv.
            13 => (Codec::Opus, at(48_000)),
            14 => (Codec::Mp3, at(8_000)),
            _ => {
                self.packet.codec = Err(UnknownCodec::Id(id));
                return;
            }
        };
        self.packet.codec = Ok(codec);
        self.packet.sound = Some(sound);
        if matches!(codec, Codec::Aac | Codec::Opus) {
            self.packet.kind = self.read_legacy_kind();
        }
    }

    fn read_enhanced(&mut self, mut packet_type: u8, command: bool) -> Result<(), Truncated> {
        while packet_type == MOD_EX {
            packet_type = self.read_modifier()?;
        }
        // A multitrack tag's real packet type is in the next byte. A command byte is 0 or 1.
        let next = self.reader.rest().first().map(|byte| byte & 0x0f);
        let is_metadata =
            packet_type == VIDEO_METADATA || packet_type == 6 && next == Some(VIDEO_METADATA);
        if command && !is_metadata {
            self.packet.kind = PacketKind::Command;
            return Ok(());
        }
        let mut layout = TrackLayout::Single;
        if matches!(
            (self.packet.track.media, packet_type),
            (TrackKind::Video, 6) | (TrackKind::Audio, 5)
        ) {
            let byte = self.reader.u8()?;
            packet_type = byte & 0x0f;
            layout = match byte >> 4 {
                0 => TrackLayout::OneTrack,
                1 => TrackLayout::ManyTracks,
                2 => TrackLayout::ManyCodecs,
                _ => {
                    self.packet.kind = PacketKind::Reserved(byte);
                    return Ok(());
                }
            };
        }
        self.packet.kind = match (self.packet.track.media, packet_type) {
            (_, 0) => PacketKind::Config,
            (_, CODED_FRAMES) | (TrackKind::Video, 3) => PacketKind::Frame,
            (_, 2) => PacketKind::EndOfSequence,
            (TrackKind::Video, VIDEO_METADATA) => PacketKind::VideoMetadata,
            (TrackKind::Video, 5) => PacketKind::Descriptor,
            (TrackKind::Audio, 4) => PacketKind::ChannelLayout,
            (_, other) => PacketKind::Reserved(other),
        };
        if layout != TrackLayout::ManyCodecs {
            self.packet.codec = self.read_four_cc()?;
        }
        self.read_track(layout, packet_type)
    }

    /// Reads one ModEx block and returns the packet type that follows it.
    fn read_modifier(&mut self) -> Result<u8, Truncated> {
        let len = match self.reader.u8()? {
            u8::MAX => usize::from(self.reader.u16()?),
            short => short.into(),
        };
        let data = self.reader.take(len + 1)?;
        let byte = self.reader.u8()?;
        if byte >> 4 == 0 {
            self.packet.nanos = Reader::new(data).u24()?.min(999_999);
        }
        Ok(byte & 0x0f)
    }

    fn read_track(&mut self, layout: TrackLayout, packet_type: u8) -> Result<(), Truncated> {
        if layout == TrackLayout::ManyCodecs {
            self.packet.codec = self.read_four_cc()?;
        }
        if layout != TrackLayout::Single {
            self.packet.track.number = self.reader.u8()?;
        }
        let len = match layout {
            TrackLayout::Single | TrackLayout::OneTrack => self.reader.rest().len(),
            TrackLayout::ManyTracks | TrackLayout::ManyCodecs => self.reader.u24()? as usize,
        };
        let mut payload = Reader::new(self.reader.take(len)?);
        let has_offset = packet_type == CODED_FRAMES
            && self.packet.codec.is_ok_and(Codec::has_nal_units)
            && len > 0;
        self.packet.composition = if has_offset { payload.i24()? } else { 0 };
        let end = self.reader.position();
        self.packet.payload = end - payload.rest().len()..end;
        // In the layouts with one track no bytes are left, so `advance` ends there.
        self.rest = Unread::Tracks(layout, packet_type);
        Ok(())
    }

    fn read_four_cc(&mut self) -> Result<Result<Codec, UnknownCodec>, Truncated> {
        let code = self.reader.array()?;
        Ok(Ok(match (self.packet.track.media, &code) {
            (TrackKind::Video, b"avc1") => Codec::H264,
            (TrackKind::Video, b"hvc1") => Codec::H265,
            (TrackKind::Video, b"vvc1") => Codec::H266,
            (TrackKind::Video, b"av01") => Codec::Av1,
            (TrackKind::Video, b"vp08") => Codec::Vp8,
            (TrackKind::Video, b"vp09") => Codec::Vp9,
            (TrackKind::Audio, b"mp4a") => Codec::Aac,
            (TrackKind::Audio, b".mp3") => Codec::Mp3,
            (TrackKind::Audio, b"Opus") => Codec::Opus,
            (TrackKind::Audio, b"fLaC") => Codec::Flac,
            (TrackKind::Audio, b"ac-3") => Codec::Ac3,
            (TrackKind::Audio, b"ec-3") => Codec::Eac3,
            _ => return Ok(Err(UnknownCodec::FourCc(FourCc(code)))),
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Track number, codec, composition offset and payload of each packet.
    fn split(kind: TagType, body: &[u8]) -> Vec<(u8, Codec, i32, &[u8])> {
        let packets = Tag::new(kind, 0, body)
            .unwrap()
            .packets()
            .map(Result::unwrap);
        packets
            .map(|p| {
                (
                    p.track.number,
                    p.codec.unwrap(),
                    p.composition,
                    &body[p.payload],
                )
            })
            .collect()
    }

    #[test]
    fn composition_offsets_are_signed() {
        assert_eq!(
            split(TagType::Video, b"\x27\x01\xff\xff\xdex"),
            [(0, Codec::H264, -34, &b"x"[..])]
        );
    }

    #[test]
    fn only_nal_codecs_have_an_offset_in_enhanced_tags() {
        assert_eq!(
            split(TagType::Video, b"\x91hvc1\0\0\x28x"),
            [(0, Codec::H265, 40, &b"x"[..])]
        );
        assert_eq!(
            split(TagType::Video, b"\x93hvc1x"),
            [(0, Codec::H265, 0, &b"x"[..])]
        );
        assert_eq!(
            split(TagType::Video, b"\x91av01x"),
            [(0, Codec::Av1, 0, &b"x"[..])]
        );
    }

    #[test]
    fn all_three_multitrack_layouts_are_split() {
        assert_eq!(
            split(TagType::Audio, b"\x95\x01Opus\x02ab"),
            [(2, Codec::Opus, 0, &b"ab"[..])]
        );
        assert_eq!(
            split(
                TagType::Video,
                b"\x96\x11avc1\0\0\0\x04\0\0\x01a\x01\0\0\x04\0\0\x02b"
            ),
            [(0, Codec::H264, 1, &b"a"[..]), (1, Codec::H264, 2, b"b")]
        );
        assert_eq!(
            split(TagType::Audio, b"\x95\x21mp4a\0\0\0\x01afLaC\x07\0\0\x01b"),
            [(0, Codec::Aac, 0, &b"a"[..]), (7, Codec::Flac, 0, b"b")]
        );
    }

    #[test]
    fn a_track_does_not_inherit_the_offset_of_the_one_before() {
        assert_eq!(
            split(
                TagType::Video,
                b"\x96\x21avc1\0\0\0\x04\0\0\x28aav01\x01\0\0\x01b"
            ),
            [(0, Codec::H264, 40, &b"a"[..]), (1, Codec::Av1, 0, b"b")]
        );
    }

    #[test]
    fn modifiers_chain_and_unknown_ones_are_skipped() {
        let body = [
            &b"\x97\xff\x01\x00"[..],
            &[0; 257],
            b"\x57\x02\x01\xe2\x40\x01Opusx",
        ]
        .concat();
        let packet = Tag::new(TagType::Audio, 0, &body)
            .unwrap()
            .packets()
            .next()
            .unwrap()
            .unwrap();
        assert_eq!((packet.nanos, &body[packet.payload]), (123_456, &b"x"[..]));
    }

    #[test]
    fn an_overlong_track_is_an_error_after_the_whole_ones() {
        let tag = Tag::new(TagType::Audio, 0, b"\x95\x11Opus\0\0\0\x01a\x01\0\0\x09b").unwrap();
        assert_eq!(
            tag.packets()
                .map(|packet| packet.is_ok())
                .collect::<Vec<_>>(),
            [true, false]
        );
    }
}
