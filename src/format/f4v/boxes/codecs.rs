// SPDX-License-Identifier: MPL-2.0

//! The boxes that MP4 adds to F4V's sample entries: the configurations of later codecs, colour,
//! channel layouts and bitrates.

use super::{EntryBody, SampleEntry};
use crate::format::f4v::layout::{Opaque, layouts};

const OPUS_MAGIC: &[u8] = b"OpusHead";

layouts! {
    /// ISO/IEC 14496-15, section 8.4.1.
    struct HevcConfiguration: b"hvcC" {
        record: Vec<u8> as Opaque,
    }

    /// ISO/IEC 14496-15, section 11.2.4.3.
    struct VvcConfiguration: b"vvcC", version 0, flags 0 {
        record: Vec<u8> as Opaque,
    }

    /// AV1 Codec ISO Media File Format Binding, section 2.3.
    struct Av1Configuration: b"av1C" {
        record: Vec<u8> as Opaque,
    }

    /// VP Codec ISO Media File Format Binding, for VP8 and VP9.
    struct VpConfiguration: b"vpcC" {
        /// With the box's version and flags in front, as FLV has it.
        record: Vec<u8> as Opaque,
    }

    /// Encapsulation of Opus in ISO Base Media File Format, section 4.3.2.
    struct OpusConfiguration: b"dOps" {
        _: [0],
        channels: u8,
        pre_skip: u16,
        input_rate: u32,
        gain: i16,
        /// The mapping family and, unless that is 0, the stream counts and the mapping.
        mapping: Vec<u8> as Opaque,
    }

    /// Encapsulation of FLAC in ISO Base Media File Format, section 3.3.2.
    struct FlacConfiguration: b"dfLa", version 0, flags 0 {
        /// Metadata blocks with their headers. STREAMINFO is the first.
        blocks: Vec<u8> as Opaque,
    }

    /// ETSI TS 102 366, Annex F.4.
    struct Ac3Configuration: b"dac3" {
        record: Vec<u8> as Opaque,
    }

    /// ETSI TS 102 366, Annex F.6.
    struct Eac3Configuration: b"dec3" {
        record: Vec<u8> as Opaque,
    }

    /// ISO/IEC 14496-12, section 12.1.5. The fields hold only for `nclx` and QuickTime's `nclc`.
    struct ColorDescription: b"colr" {
        color_type: crate::format::FourCc,
        /// These three are code points of ITU-T H.273.
        primaries: u16,
        transfer: u16,
        matrix: u16,
        /// In `nclx` one byte, whose top bit stands for the full range.
        range: Vec<u8> as Opaque,
    }

    /// SMPTE ST 2086.
    struct MasteringDisplayVolume: b"mdcv" {
        green: Chromaticity,
        blue: Chromaticity,
        red: Chromaticity,
        white: Chromaticity,
        /// In units of 0.0001 cd/m².
        max_luminance: u32,
        min_luminance: u32,
    }

    /// In units of 0.00002.
    struct Chromaticity {
        x: u16,
        y: u16,
    }

    /// In cd/m².
    struct ContentLightLevel: b"clli" {
        max_content: u16,
        max_frame_average: u16,
    }

    /// ISO/IEC 14496-12, section 12.2.4.
    struct ChannelLayout: b"chnl", version 0, flags 0 {
        /// 1 for channels, 2 for objects.
        structure: u8,
        /// A ChannelConfiguration of ISO/IEC 23091-3, or 0 if `positions` lists the speakers.
        defined_layout: u8,
        /// An OutputChannelPosition of ISO/IEC 23091-3 for each channel.
        positions: Vec<u8> as Opaque,
    }

    #[derive(Copy, Default)]
    struct Bitrates: b"btrt" {
        /// In bytes.
        buffer_size: u32,
        /// In bits per second, over any one second.
        max: u32,
        average: u32,
    }
}

impl OpusConfiguration {
    /// Converts an identification header, whose numbers are little-endian.
    pub fn from_head(head: &[u8]) -> Option<Self> {
        let (fields, mapping) = head.strip_prefix(OPUS_MAGIC)?.split_first_chunk()?;
        let [_version, channels, s0, s1, r0, r1, r2, r3, g0, g1] = *fields;
        Some(Self {
            channels,
            pre_skip: u16::from_le_bytes([s0, s1]),
            input_rate: u32::from_le_bytes([r0, r1, r2, r3]),
            gain: i16::from_le_bytes([g0, g1]),
            mapping: mapping.to_vec(),
        })
    }

    fn to_head(&self) -> Vec<u8> {
        [
            OPUS_MAGIC,
            &[1, self.channels],
            &self.pre_skip.to_le_bytes(),
            &self.input_rate.to_le_bytes(),
            &self.gain.to_le_bytes(),
            &self.mapping,
        ]
        .concat()
    }
}

impl ChannelLayout {
    /// The position of each speaker, indexed by the numbers in `TrackFormat::speakers`.
    pub const POSITIONS: [u8; 24] = [
        0, 1, 2, 3, 8, 9, 6, 7, 10, 4, 5, 25, 17, 19, 18, 20, 22, 21, 26, 23, 24, 29, 27, 28,
    ];
}

impl SampleEntry {
    /// Gives the codec's configuration, in the form that `TrackFormat::config` has.
    pub fn codec_config(&self) -> Option<Vec<u8>> {
        let config = match &self.body {
            EntryBody::Visual(entry) => None
                .or(entry.avc.as_ref().map(|avc| &avc.record))
                .or(entry.hevc.as_ref().map(|hevc| &hevc.record))
                .or(entry.vvc.as_ref().map(|vvc| &vvc.record))
                .or(entry.av1.as_ref().map(|av1| &av1.record))
                .or(entry.vp.as_ref().map(|vp| &vp.record))
                .or(entry.stream.as_ref().map(|stream| &stream.config))?
                .clone(),
            EntryBody::Audio(entry) => match (&entry.opus, &entry.flac) {
                (Some(opus), _) => opus.to_head(),
                (_, Some(flac)) => flac.blocks.get(4..38)?.to_vec(),
                _ => entry.stream.as_ref()?.config.clone(),
            },
            EntryBody::Text(_) | EntryBody::Data(_) | EntryBody::Hint(_) | EntryBody::Other(_) => {
                return None;
            }
        };
        (!config.is_empty()).then_some(config)
    }
}
