// SPDX-License-Identifier: MPL-2.0

//! Sample descriptions (sections 2.8.1 to 2.8.7).

use super::codecs::*;
use super::{Protection, Style, TextBox};
use crate::format::boxes::{FourCc, children, write_box};
use crate::format::bytes::Reader;
use crate::format::f4v::Error;
use crate::format::f4v::layout::{
    Atom, Child, Coding, Counted, Extra, Field, Opaque, Short, layouts,
};
use crate::format::outline::Outline;
use bytes::BufMut;

/// How every entry begins: six reserved bytes, and the first data reference.
const ENTRY: [u8; 8] = [0, 0, 0, 0, 0, 0, 0, 1];
/// 72 dpi both ways, a reserved field, one frame a sample, and no compressor name.
const PICTURE: [u8; 46] = {
    let mut fields = [0; 46];
    fields[1] = 72;
    fields[5] = 72;
    fields[13] = 1;
    fields
};

layouts! {
    #[derive(Default)]
    struct VisualEntry {
        _: [&ENTRY[..], &[0; 16]].concat(),
        width: u16,
        height: u16 => PICTURE,
        depth: u16 => [0xff; 2],
        avc: Option<AvcConfiguration> as Child,
        hevc: Option<HevcConfiguration> as Child,
        vvc: Option<VvcConfiguration> as Child,
        av1: Option<Av1Configuration> as Child,
        vp: Option<VpConfiguration> as Child,
        stream: Option<ElementaryStream> as Extra,
        color: Option<ColorDescription> as Extra,
        mastering: Option<MasteringDisplayVolume> as Extra,
        light_level: Option<ContentLightLevel> as Extra,
        pixel_aspect: Option<PixelAspect> as Child,
        bitrates: Option<Bitrates> as Extra,
        protection: Option<Protection> as Child,
    }

    struct AvcConfiguration: b"avcC" {
        record: Vec<u8> as Opaque,
    }

    /// From ISO/IEC 14496-12.
    struct PixelAspect: b"pasp" {
        horizontal: u32,
        vertical: u32,
    }

    #[derive(Default)]
    struct AudioEntry {
        _: [&ENTRY[..], &[0; 8]].concat(),
        channel_count: u16,
        sample_size: u16 => [0; 4],
        sample_rate: u16 => [0; 2],
        stream: Option<ElementaryStream> as Child,
        opus: Option<OpusConfiguration> as Child,
        flac: Option<FlacConfiguration> as Child,
        ac3: Option<Ac3Configuration> as Extra,
        eac3: Option<Eac3Configuration> as Extra,
        channel_layout: Option<ChannelLayout> as Extra,
        bitrates: Option<Bitrates> as Extra,
        protection: Option<Protection> as Child,
    }

    /// From 3GPP TS 26.245.
    struct TextEntry {
        _: ENTRY,
        display_flags: u32,
        horizontal_justification: u8,
        vertical_justification: u8,
        background_color: u32,
        text_box: TextBox,
        style: Style,
        fonts: Option<FontTable> as Child,
        protection: Option<Protection> as Child,
    }

    struct FontTable: b"ftab" {
        fonts: Vec<Font> as Counted<u16>,
    }

    struct Font {
        id: u16,
        name: String as Short,
    }

    struct DataEntry {
        _: ENTRY,
        protection: Option<Protection> as Child,
    }

    struct HintEntry {
        _: ENTRY,
        hint_track_version: u16,
        highest_compatible_version: u16,
        max_packet_size: u16,
        process: HintProcess as Child,
        time_offset: Option<HintTimeOffset> as Child,
    }

    struct HintProcess: b"amhp", version 0, flags 0 {
        modes: Vec<HintMode> as Counted<u8>,
    }

    #[derive(Copy)]
    struct HintMode {
        mode: u8,
        /// Which optional fields the hint samples have.
        fields: u8,
        trailer_default_size: u8,
    }

    struct HintTimeOffset: b"amto" {
        milliseconds: u32,
    }

    /// An entry of a type that is not known, or not laid out as its type says.
    struct OtherEntry {
        data: Vec<u8> as Opaque,
    }
}

impl HintMode {
    pub const IMMEDIATE: u8 = 0;
    pub const NO_DUPLICATION: u8 = 1;
    pub const SAMPLE: u8 = 2;

    pub const TRAILER_LENGTH_FIELD: u8 = 0x80;
    pub const LENGTH_FIELD: u8 = 0x40;
    pub const MODE_FIELD: u8 = 0x20;
    pub const CONSTRUCTOR_COUNT_FIELD: u8 = 0x10;
    pub const PACKET_COUNT_FIELD: u8 = 0x08;

    /// Each hint sample is an FLV tag with its PreviousTagSize.
    pub const FLV_COMPATIBLE: Self = Self {
        mode: Self::NO_DUPLICATION,
        fields: 0,
        trailer_default_size: 4,
    };
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum EntryBody {
    Visual(VisualEntry),
    Audio(AudioEntry),
    Text(TextEntry),
    Data(DataEntry),
    Hint(HintEntry),
    Other(OtherEntry),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SampleEntry {
    pub kind: FourCc,
    pub body: EntryBody,
}

impl SampleEntry {
    /// Reads an entry, and leaves the reader at its first child box.
    pub fn read(kind: FourCc, reader: &mut Reader) -> Self {
        let whole = reader.clone();
        let body = match &kind.0 {
            b"avc1" | b"H264" | b"h264" | b"VP6F" | b"VP6A" | b"VP60" | b"VP61" | b"VP62"
            | b"jpeg" | b"png " | b"gif " | b"avc3" | b"hvc1" | b"hev1" | b"vvc1" | b"vvi1"
            | b"av01" | b"vp08" | b"vp09" | b"mp4v" | b"encv" => {
                Field::read(reader, 0).map(EntryBody::Visual)
            }
            b"mp4a" | b".mp3" | b"Opus" | b"fLaC" | b"ac-3" | b"ec-3" | b"enca" => {
                Field::read(reader, 0).map(EntryBody::Audio)
            }
            b"tx3g" => Field::read(reader, 0).map(EntryBody::Text),
            b"amf0" | b"amf3" => Field::read(reader, 0).map(EntryBody::Data),
            b"rtmp" => Field::read(reader, 0).map(EntryBody::Hint),
            // Only the `sinf` box tells text from AMF, and its offset differs between the two.
            b"encr" => match DataEntry::read(reader, 0) {
                Ok(entry) if entry.protection.is_some() => Ok(EntryBody::Data(entry)),
                _ => {
                    *reader = whole.clone();
                    Field::read(reader, 0).map(EntryBody::Text)
                }
            },
            _ => Err(Error::Invalid("sample entry")),
        };
        let body = body.unwrap_or_else(|_| {
            *reader = Reader::new(&[]);
            EntryBody::Other(OtherEntry {
                data: whole.rest().to_vec(),
            })
        });
        Self { kind, body }
    }

    pub fn write_box(&self, out: &mut Vec<u8>) {
        write_box(out, &self.kind.0, |out| match &self.body {
            EntryBody::Visual(entry) => entry.write(out, 0),
            EntryBody::Audio(entry) => entry.write(out, 0),
            EntryBody::Text(entry) => entry.write(out, 0),
            EntryBody::Data(entry) => entry.write(out, 0),
            EntryBody::Hint(entry) => entry.write(out, 0),
            EntryBody::Other(entry) => entry.write(out, 0),
        });
    }

    pub fn outline(&self) -> Outline {
        match &self.body {
            EntryBody::Visual(entry) => entry.outline(),
            EntryBody::Audio(entry) => entry.outline(),
            EntryBody::Text(entry) => entry.outline(),
            EntryBody::Data(entry) => entry.outline(),
            EntryBody::Hint(entry) => entry.outline(),
            EntryBody::Other(entry) => entry.outline(),
        }
    }

    pub fn protection(&self) -> Option<&Protection> {
        match &self.body {
            EntryBody::Visual(VisualEntry { protection, .. })
            | EntryBody::Audio(AudioEntry { protection, .. })
            | EntryBody::Text(TextEntry { protection, .. })
            | EntryBody::Data(DataEntry { protection }) => protection.as_ref(),
            EntryBody::Hint(_) | EntryBody::Other(_) => None,
        }
    }

    /// Returns the entry's type, or its original type if it is encrypted.
    pub fn format(&self) -> FourCc {
        self.protection()
            .map_or(self.kind, |protection| protection.original.format)
    }

    /// Converts the entry to its encrypted form (Annex D.2).
    pub fn protected(mut self, drm_metadata: &str) -> Self {
        let (kind, protection) = match &mut self.body {
            EntryBody::Visual(entry) => (b"encv", &mut entry.protection),
            EntryBody::Audio(entry) => (b"enca", &mut entry.protection),
            EntryBody::Text(entry) => (b"encr", &mut entry.protection),
            EntryBody::Data(entry) => (b"encr", &mut entry.protection),
            EntryBody::Hint(_) | EntryBody::Other(_) => return self,
        };
        *protection = Some(Protection::new(self.kind, drm_metadata));
        self.kind = FourCc(*kind);
        self
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct SampleDescriptions {
    pub entries: Vec<SampleEntry>,
}

impl Atom for SampleDescriptions {
    const KIND: FourCc = FourCc(*b"stsd");
    const NESTS: bool = true;
}

impl Field for SampleDescriptions {
    fn read(reader: &mut Reader, _: u8) -> Result<Self, Error> {
        reader.take(4)?;
        let count = reader.u32()? as usize;
        let entries = children(reader.rest()).take(count).map(|child| {
            let child = child?;
            Ok(SampleEntry::read(child.kind, &mut Reader::new(child.body)))
        });
        Ok(Self {
            entries: entries.collect::<Result<_, Error>>()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>, _: u8) {
        out.put_u32(0);
        out.put_u32(self.entries.len() as u32);
        self.entries.iter().for_each(|entry| entry.write_box(out));
    }

    fn outline(&self) -> Outline {
        Outline::record([("count", Some((self.entries.len() as u64).outline()))])
    }
}

/// The descriptors of ISO/IEC 14496-1 that carry AAC's configuration.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ElementaryStream {
    pub object_type: u8,
    pub bitrates: Bitrates,
    pub config: Vec<u8>,
}

impl ElementaryStream {
    pub const MPEG4_AUDIO: u8 = 0x40;
    /// Layers I to III, at the sample rates that MPEG-2 added and at MPEG-1's.
    pub const MPEG2_AUDIO: u8 = 0x69;
    pub const MPEG1_AUDIO: u8 = 0x6b;

    const STREAM_TAG: u8 = 3;
    const DECODER_TAG: u8 = 4;
    const CONFIG_TAG: u8 = 5;
    const SYNC_LAYER_TAG: u8 = 6;

    fn descriptor<'a>(reader: &mut Reader<'a>, tag: u8) -> Result<Reader<'a>, Error> {
        if reader.u8()? != tag {
            return Err(Error::Invalid("descriptor"));
        }
        let mut len = 0;
        for _ in 0..4 {
            let byte = reader.u8()?;
            len = len << 7 | usize::from(byte & 0x7f);
            if byte < 0x80 {
                break;
            }
        }
        Ok(Reader::new(reader.take(len)?))
    }

    fn described(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
        let body = parts.concat();
        let [a, b, c, d] = [21, 14, 7, 0].map(|shift| (body.len() >> shift) as u8 & 0x7f);
        [&[tag, a | 0x80, b | 0x80, c | 0x80, d][..], &body].concat()
    }
}

impl Atom for ElementaryStream {
    const KIND: FourCc = FourCc(*b"esds");
}

impl Field for ElementaryStream {
    fn read(reader: &mut Reader, _: u8) -> Result<Self, Error> {
        reader.take(4)?;
        let mut stream = Self::descriptor(reader, Self::STREAM_TAG)?;
        let [_, _, flags] = stream.array()?;
        // Skip dependsOn_ES_ID, the URL and OCR_ES_Id, each of which is optional.
        stream.take(if flags & 0x80 != 0 { 2 } else { 0 })?;
        if flags & 0x40 != 0 {
            Short::read(&mut stream, 0)?;
        }
        stream.take(if flags & 0x20 != 0 { 2 } else { 0 })?;
        let mut decoder = Self::descriptor(&mut stream, Self::DECODER_TAG)?;
        let [object_type, _stream_type] = decoder.array()?;
        let bitrates = Bitrates {
            buffer_size: decoder.u24()?,
            max: decoder.u32()?,
            average: decoder.u32()?,
        };
        let config = Self::descriptor(&mut decoder, Self::CONFIG_TAG);
        Ok(Self {
            object_type,
            bitrates,
            config: config.map_or(Vec::new(), |config| config.rest().to_vec()),
        })
    }

    fn write(&self, out: &mut Vec<u8>, _: u8) {
        const AUDIO_STREAM: u8 = 0x15;
        let mut decoder = vec![self.object_type, AUDIO_STREAM];
        decoder.put_uint(self.bitrates.buffer_size.min(0xff_ffff).into(), 3);
        decoder.put_u32(self.bitrates.max);
        decoder.put_u32(self.bitrates.average);
        if !self.config.is_empty() {
            decoder.extend(Self::described(Self::CONFIG_TAG, &[&self.config]));
        }
        let decoder = Self::described(Self::DECODER_TAG, &[&decoder]);
        let sync_layer = Self::described(Self::SYNC_LAYER_TAG, &[&[2]]);
        out.put_u32(0);
        out.put_slice(&Self::described(
            Self::STREAM_TAG,
            &[&[0; 3], &decoder, &sync_layer],
        ));
    }

    fn outline(&self) -> Outline {
        Outline::record([
            ("object_type", Some(self.object_type.outline())),
            ("bitrates", Some(self.bitrates.outline())),
            ("config", Opaque::outline(&self.config)),
        ])
    }
}
