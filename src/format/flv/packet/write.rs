// SPDX-License-Identifier: MPL-2.0

//! Writes the headers that stand between a tag's header and its payload.
//!
//! Track 0 gets the legacy form if its codec has one, because every reader knows that form. All
//! else is Enhanced RTMP v2, with one track in each tag.

use crate::format::flv::tag::TagType;
use crate::format::media::{Codec, Sound, TrackFormat, TrackKind};

/// The sample rates that a legacy audio tag's flags can state, in the order of their codes.
pub(crate) const FLAG_RATES: [u32; 4] = [5512, 11_025, 22_050, 44_100];

/// `onTextData({text: …})` up to the string's 16-bit length, which the payload supplies.
const TEXT_OPENING: &[u8] = b"\x02\0\x0aonTextData\x08\0\0\0\x01\0\x04text\x02";
const TEXT_CLOSING: &[u8] = b"\0\0\x09";

// FrameType.
const KEYFRAME: u8 = 1;
const INTER_FRAME: u8 = 2;
const DISPOSABLE_FRAME: u8 = 3;
const INFO_FRAME: u8 = 5;

// Packet types. The first two are the same in legacy tags.
const SEQUENCE_START: u8 = 0;
const CODED_FRAMES: u8 = 1;
const CODED_FRAMES_X: u8 = 3;
const VIDEO_METADATA: u8 = 4;
const MULTICHANNEL_CONFIG: u8 = 4;
const AUDIO_MULTITRACK: u8 = 5;
const VIDEO_MULTITRACK: u8 = 6;

/// Why FLV has no tag for a track.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Unwritable {
    #[error("FLV cannot hold {0}")]
    Codec(Codec),
    #[error("FLV can hold {0} only as track 0; link it to the pad `{kind}`", kind = .0.kind())]
    TrackNumber(Codec),
    #[error(
        "FLV cannot hold {0} at {rate} Hz with {channels} channel(s); convert it to {fits}",
        rate = .1.rate, channels = .1.channels, fits = sounds_that_fit(*.0)
    )]
    Sound(Codec, Sound),
}

fn sounds_that_fit(codec: Codec) -> &'static str {
    match codec {
        Codec::Speex => "16000 Hz mono",
        Codec::ALaw | Codec::MuLaw => "8000 Hz, mono or stereo",
        _ => "5512, 11025, 22050 or 44100 Hz, mono or stereo",
    }
}

/// The bytes that surround a payload in a tag's body.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Envelope {
    pub tag_type: TagType,
    header: [u8; TEXT_OPENING.len()],
    header_len: u8,
    /// VP6's crop byte. It follows the header, and is encrypted with the payload.
    pub crop: Option<u8>,
    /// What follows the payload.
    pub closing: &'static [u8],
}

impl Envelope {
    /// The envelope of an AMF0 message.
    pub const SCRIPT: Self = Self::new(TagType::Script);

    const fn new(tag_type: TagType) -> Self {
        Self {
            tag_type,
            header: [0; _],
            header_len: 0,
            crop: None,
            closing: &[],
        }
    }

    #[inline(always)]
    fn put(&mut self, bytes: &[u8]) {
        self.header[self.header_len.into()..][..bytes.len()].copy_from_slice(bytes);
        self.header_len += bytes.len() as u8;
    }

    /// Gives what precedes the payload. Encryption leaves it in the clear.
    #[inline]
    pub fn header(&self) -> &[u8] {
        &self.header[..self.header_len.into()]
    }
}

/// The layouts of a packet header.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Framing {
    /// FrameType and this CodecID.
    Video(u8),
    /// As `Video`, then a packet type and a composition offset.
    Avc(u8),
    /// As `Video`, then the crop byte.
    Vp6 {
        id: u8,
        crop: u8,
    },
    /// This byte of SoundFormat and flags.
    Audio(u8),
    /// As `Audio`, then a packet type.
    Aac(u8),
    /// A packet type, this FourCC, and the track's number unless it is 0.
    Enhanced([u8; 4]),
    Text,
    Amf0,
    Amf3,
}

/// Makes the envelopes of one track's packets, for as long as its format stays the same.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Packetizer {
    codec: Codec,
    framing: Framing,
    tag_type: TagType,
    track: u8,
}

impl Packetizer {
    pub fn new(format: &TrackFormat, track: u8) -> Result<Self, Unwritable> {
        let codec = format.codec;
        let framing = match (legacy_framing(format)?, four_cc(codec)) {
            (Some(legacy), _) if track == 0 => legacy,
            (_, Some(code)) => Framing::Enhanced(*code),
            (Some(_), None) => return Err(Unwritable::TrackNumber(codec)),
            (None, None) => return Err(Unwritable::Codec(codec)),
        };
        let tag_type = match codec.kind() {
            TrackKind::Video => TagType::Video,
            TrackKind::Audio => TagType::Audio,
            TrackKind::Data if framing == Framing::Amf3 => TagType::Amf3Script,
            TrackKind::Text | TrackKind::Data => TagType::Script,
        };
        Ok(Self {
            codec,
            framing,
            tag_type,
            track,
        })
    }

    pub fn is_enhanced(&self) -> bool {
        matches!(self.framing, Framing::Enhanced(_))
    }

    /// Gives the number for `videocodecid` or `audiocodecid` in `onMetaData`.
    pub fn codec_id(&self) -> Option<f64> {
        match self.framing {
            Framing::Video(id) | Framing::Avc(id) | Framing::Vp6 { id, .. } => Some(id.into()),
            Framing::Audio(flags) | Framing::Aac(flags) => Some((flags >> 4).into()),
            Framing::Enhanced(code) => Some(u32::from_be_bytes(code).into()),
            Framing::Text | Framing::Amf0 | Framing::Amf3 => None,
        }
    }

    /// Makes the envelope of a sequence header, if the framing has one.
    pub fn config(&self) -> Option<Envelope> {
        match self.framing {
            Framing::Avc(_) | Framing::Aac(_) | Framing::Enhanced(_) => {
                Some(self.envelope(KEYFRAME, SEQUENCE_START, 0))
            }
            Framing::Video(_) | Framing::Vp6 { .. } | Framing::Audio(_) => None,
            Framing::Text | Framing::Amf0 | Framing::Amf3 => None,
        }
    }

    /// Makes the envelope of an enhanced video track's `colorInfo`. FFmpeg 8.1 would take it for a
    /// picture if it had another frame type.
    pub fn color_info(&self) -> Envelope {
        self.envelope(INFO_FRAME, VIDEO_METADATA, 0)
    }

    /// Makes the envelope of an enhanced audio track's channel layout.
    pub fn channel_layout(&self) -> Envelope {
        self.envelope(KEYFRAME, MULTICHANNEL_CONFIG, 0)
    }

    /// Makes the envelope of a frame whose PTS is `composition` milliseconds after its DTS.
    #[inline]
    pub fn frame(&self, keyframe: bool, disposable: bool, composition: i64) -> Envelope {
        let frame_type = if keyframe {
            KEYFRAME
        } else if disposable && self.codec == Codec::Sorenson {
            // The specification allows this type for no other codec.
            DISPOSABLE_FRAME
        } else {
            INTER_FRAME
        };
        let omits_offset = self.is_enhanced() && self.codec.has_nal_units() && composition == 0;
        let packet_type = if omits_offset {
            CODED_FRAMES_X
        } else {
            CODED_FRAMES
        };
        self.envelope(frame_type, packet_type, composition)
    }

    #[inline(always)]
    fn envelope(&self, frame_type: u8, packet_type: u8, composition: i64) -> Envelope {
        const ENHANCED_VIDEO: u8 = 0x80;
        const ENHANCED_AUDIO: u8 = 0x90;
        let [.., c2, c1, c0] = composition.clamp(-0x80_0000, 0x7f_ffff).to_be_bytes();
        let mut out = Envelope::new(self.tag_type);
        match self.framing {
            Framing::Video(id) => out.put(&[frame_type << 4 | id]),
            Framing::Avc(id) => out.put(&[frame_type << 4 | id, packet_type, c2, c1, c0]),
            Framing::Vp6 { id, crop } => {
                out.put(&[frame_type << 4 | id]);
                out.crop = Some(crop);
            }
            Framing::Audio(flags) => out.put(&[flags]),
            Framing::Aac(flags) => out.put(&[flags, packet_type]),
            Framing::Enhanced([a, b, c, d]) => {
                let (first, multitrack) = match self.tag_type {
                    TagType::Video => (ENHANCED_VIDEO | frame_type << 4, VIDEO_MULTITRACK),
                    _ => (ENHANCED_AUDIO, AUDIO_MULTITRACK),
                };
                match self.track {
                    0 => out.put(&[first | packet_type, a, b, c, d]),
                    // The second byte's high nibble is 0, for the OneTrack layout.
                    track => out.put(&[first | multitrack, packet_type, a, b, c, d, track]),
                }
                if packet_type == CODED_FRAMES && self.codec.has_nal_units() {
                    out.put(&[c2, c1, c0]);
                }
            }
            Framing::Text => {
                out.put(TEXT_OPENING);
                out.closing = TEXT_CLOSING;
            }
            Framing::Amf0 => {}
            Framing::Amf3 => out.put(&[0]),
        }
        out
    }
}

/// Tells whether FLV has a tag for the codec, in either form.
pub(crate) fn holds(codec: Codec) -> bool {
    !matches!(
        Packetizer::new(&TrackFormat::new(codec), 0),
        Err(Unwritable::Codec(_))
    )
}

/// Gives the number for `videocodecid` or `audiocodecid` of a track 0.
pub(crate) fn codec_id(format: &TrackFormat) -> Option<f64> {
    Packetizer::new(format, 0).ok()?.codec_id()
}

fn four_cc(codec: Codec) -> Option<&'static [u8; 4]> {
    use Codec::*;
    Some(match codec {
        H264 => b"avc1",
        H265 => b"hvc1",
        H266 => b"vvc1",
        Av1 => b"av01",
        Vp8 => b"vp08",
        Vp9 => b"vp09",
        Aac => b"mp4a",
        Mp3 => b".mp3",
        Opus => b"Opus",
        Flac => b"fLaC",
        Ac3 => b"ac-3",
        Eac3 => b"ec-3",
        Sorenson | Screen | Screen2 | Vp6 | Vp6Alpha | H263 | Mpeg4 | Jpeg | Png | Gif | Pcm
        | Adpcm | Nellymoser | ALaw | MuLaw | Speex | Markup | Text | Amf0 | Amf3 => return None,
    })
}

/// Gives the codec's form in FLV 10.1, if it has one. H.263 and MPEG-4 get FFmpeg's private ids,
/// because they have no other.
fn legacy_framing(format: &TrackFormat) -> Result<Option<Framing>, Unwritable> {
    use Codec::*;
    let sound = format.sound.unwrap_or(Sound::new(44_100, 2));
    let unfit = Unwritable::Sound(format.codec, sound);
    let flags = |id: u8, rate_code: usize| {
        let is_16_bit = sound.bits != 8 || format.codec != Pcm;
        id << 4 | (rate_code as u8) << 2 | u8::from(is_16_bit) << 1 | u8::from(sound.channels > 1)
    };
    let at_flag_rate = |id| {
        let rate_code = FLAG_RATES.iter().position(|&rate| rate == sound.rate);
        match (rate_code, sound.channels) {
            (Some(rate_code), 1 | 2) => Ok(Framing::Audio(flags(id, rate_code))),
            _ => Err(unfit),
        }
    };
    let crop = vp6_crop(format);
    Ok(Some(match (format.codec, sound.rate, sound.channels) {
        (Sorenson, ..) => Framing::Video(2),
        (Screen, ..) => Framing::Video(3),
        (Vp6, ..) => Framing::Vp6 { id: 4, crop },
        (Vp6Alpha, ..) => Framing::Vp6 { id: 5, crop },
        (Screen2, ..) => Framing::Video(6),
        (H264, ..) => Framing::Avc(7),
        (H263, ..) => Framing::Video(8),
        (Mpeg4, ..) => Framing::Avc(9),
        (Adpcm, ..) => at_flag_rate(1)?,
        // The nearest rate will do, because decoders read the true one from the frames.
        (Mp3, rate, _) => {
            let rate_code = [8000, 16_000, 32_000].partition_point(|&least| least <= rate);
            Framing::Audio(flags(2, rate_code))
        }
        (Pcm, ..) => at_flag_rate(3)?,
        (Nellymoser, 16_000, 1) => Framing::Audio(flags(4, 0)),
        (Nellymoser, 8000, 1) => Framing::Audio(flags(5, 0)),
        (Nellymoser, ..) => at_flag_rate(6)?,
        (ALaw, 8000, 1 | 2) => Framing::Audio(flags(7, 0)),
        (MuLaw, 8000, 1 | 2) => Framing::Audio(flags(8, 0)),
        // The flags are fixed, because decoders read the configuration.
        (Aac, ..) => Framing::Aac(0xaf),
        (Speex, 16_000, 1) => Framing::Audio(flags(11, 0)),
        (ALaw | MuLaw | Speex, ..) => return Err(unfit),
        (Text | Markup, ..) => Framing::Text,
        (Amf0, ..) => Framing::Amf0,
        (Amf3, ..) => Framing::Amf3,
        (H265 | H266 | Av1 | Vp8 | Vp9 | Jpeg | Png | Gif | Opus | Flac | Ac3 | Eac3, ..) => {
            return Ok(None);
        }
    }))
}

/// Gives the columns and rows to crop, since VP6 codes whole blocks of 16 pixels.
fn vp6_crop(format: &TrackFormat) -> u8 {
    let excess = |size: u16| (size.wrapping_neg() % 16) as u8;
    let (width, height) = format.size();
    let declared = format.config().first().copied();
    declared.unwrap_or(excess(width) << 4 | excess(height))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::flv::{PacketKind, Tag};

    fn audio(codec: Codec, rate: u32, channels: u8) -> TrackFormat {
        TrackFormat {
            sound: Some(Sound::new(rate, channels)),
            ..TrackFormat::new(codec)
        }
    }

    fn header(format: &TrackFormat, track: u8, keyframe: bool, composition: i64) -> Vec<u8> {
        let packetizer = Packetizer::new(format, track).unwrap();
        packetizer
            .frame(keyframe, false, composition)
            .header()
            .to_vec()
    }

    #[test]
    fn headers_have_the_bytes_of_the_specifications() {
        let video = TrackFormat::new;
        assert_eq!(
            header(&video(Codec::H264), 0, false, -34),
            b"\x27\x01\xff\xff\xde"
        );
        assert_eq!(
            header(&video(Codec::H264), 2, true, 40),
            b"\x96\x01avc1\x02\0\0\x28"
        );
        assert_eq!(header(&video(Codec::H265), 0, true, 0), b"\x93hvc1");
        assert_eq!(header(&video(Codec::Av1), 0, false, 0), b"\xa1av01");
        assert_eq!(
            header(&audio(Codec::Opus, 48_000, 2), 0, true, 0),
            b"\x91Opus"
        );
        assert_eq!(
            header(&audio(Codec::Mp3, 48_000, 2), 1, true, 0),
            b"\x95\x01.mp3\x01"
        );
        assert_eq!(header(&audio(Codec::Speex, 16_000, 1), 0, true, 0), b"\xb2");
        assert_eq!(header(&audio(Codec::Pcm, 22_050, 2), 0, true, 0), b"\x3b");
    }

    #[test]
    fn the_reader_gets_back_every_codec_track_and_sound_that_is_written() {
        let rates = [5512, 8000, 11_025, 16_000, 22_050, 44_100];
        let codecs = Codec::ALL.iter().filter(|codec| !codec.kind().is_sparse());
        for &codec in codecs.filter(|&&codec| holds(codec)) {
            let mut written = 0;
            for (rate, channels, track) in rates
                .iter()
                .flat_map(|&rate| [(rate, 1, 0), (rate, 2, 0), (rate, 1, 255)])
            {
                let format = audio(codec, rate, channels);
                let Ok(packetizer) = Packetizer::new(&format, track) else {
                    continue;
                };
                let composition = if codec.may_reorder() { -80 } else { 0 };
                let envelope = packetizer.frame(true, false, composition);
                let body = [envelope.header(), b"frame"].concat();
                let tag = Tag::new(envelope.tag_type, 0, &body).unwrap();
                let packet = tag.packets().next().unwrap().unwrap();
                assert_eq!((packet.codec, packet.track.number), (Ok(codec), track));
                assert_eq!(
                    (packet.kind, packet.composition.into()),
                    (PacketKind::Frame, composition)
                );
                assert_eq!(&body[packet.payload], b"frame");
                if codec.kind() == TrackKind::Audio && four_cc(codec).is_none() {
                    assert_eq!(packet.sound, format.sound, "{codec}");
                }
                written += 1;
            }
            assert!(written > 0, "{codec}");
        }
    }

    #[test]
    fn what_has_no_tag_is_refused_with_the_cure() {
        let refusal = |format, track| Packetizer::new(&format, track).unwrap_err().to_string();
        assert_eq!(
            refusal(TrackFormat::new(Codec::Png), 0),
            "FLV cannot hold PNG"
        );
        assert!(refusal(TrackFormat::new(Codec::Vp6), 1).ends_with("the pad `video`"));
        assert!(refusal(audio(Codec::Pcm, 48_000, 2), 0).contains("or 44100 Hz"));
        assert!(refusal(audio(Codec::Pcm, 44_100, 6), 0).contains("6 channel"));
        assert!(refusal(audio(Codec::ALaw, 16_000, 1), 0).contains("to 8000 Hz"));
    }
}
