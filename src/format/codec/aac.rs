// SPDX-License-Identifier: MPL-2.0

//! AAC's AudioSpecificConfig and ADTS header (ISO/IEC 14496-3, sections 1.6.2 and 1.A.2).

use super::Sound;
use crate::format::bytes::{BitReader, Truncated};

const RATES: [u32; 13] = [
    96_000, 88_200, 64_000, 48_000, 44_100, 32_000, 24_000, 22_050, 16_000, 12_000, 11_025, 8_000,
    7_350,
];
/// The channel count for each channel configuration. Configuration 0 means that a
/// program_config_element gives it, and the other zeros are reserved.
const CHANNELS: [u8; 16] = [0, 1, 2, 3, 4, 5, 6, 8, 0, 0, 0, 7, 8, 24, 8, 0];

const LOW_COMPLEXITY: u8 = 2;
const SBR: u8 = 5;
const LOW_DELAY: u8 = 23;
const PARAMETRIC_STEREO: u8 = 29;
const ENHANCED_LOW_DELAY: u8 = 39;
const SBR_SYNC: u32 = 0x2b7;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct AacConfig {
    /// The first audio object type: the last part of an RFC 6381 codec string.
    pub object_type: u8,
    /// The decoder's output. The channel count is 0 if the configuration does not give it.
    pub sound: Sound,
    /// The samples in one frame, at the output rate.
    pub samples: u32,
}

impl AacConfig {
    /// Parses an AudioSpecificConfig, ignoring any bytes after it.
    pub fn parse(data: &[u8]) -> Option<Self> {
        let bits = &mut BitReader::new(data);
        let object_type = read_object_type(bits)
            .ok()
            .filter(|&object_type| object_type != 0)?;
        let core_rate = read_rate(bits)?;
        let layout = bits.bits(4).ok()? as usize;
        let mut rate = core_rate;
        let mut core_type = object_type;
        let mut channels = CHANNELS[layout];
        if matches!(object_type, SBR | PARAMETRIC_STEREO) {
            rate = read_rate(bits)?;
            core_type = read_object_type(bits).ok()?;
        }
        let short_frames = bits.flag().unwrap_or(false);
        if matches!(core_type, 1..=4) && skip_core_coder(bits).is_ok() {
            if layout == 0 {
                channels = program_channels(bits).unwrap_or(0);
            }
            if bits.bits(11) == Ok(SBR_SYNC)
                && read_object_type(bits) == Ok(SBR)
                && bits.flag() == Ok(true)
            {
                rate = read_rate(bits).unwrap_or(rate);
            }
        }
        if object_type == PARAMETRIC_STEREO && channels == 1 {
            channels = 2;
        }
        let long = if matches!(core_type, LOW_DELAY | ENHANCED_LOW_DELAY) {
            512
        } else {
            1024
        };
        let core_samples = if short_frames { long / 16 * 15 } else { long };
        let samples = (core_samples * u64::from(rate) / u64::from(core_rate))
            .try_into()
            .ok()?;
        Some(Self {
            object_type,
            sound: Sound::new(rate, channels),
            samples,
        })
    }
}

fn read_object_type(bits: &mut BitReader) -> Result<u8, Truncated> {
    Ok(match bits.bits(5)? {
        31 => 32 + bits.bits(6)?,
        short => short,
    } as u8)
}

fn read_rate(bits: &mut BitReader) -> Option<u32> {
    match bits.bits(4).ok()? {
        15 => bits.bits(24).ok().filter(|&rate| rate > 0),
        index => RATES.get(index as usize).copied(),
    }
}

fn skip_core_coder(bits: &mut BitReader) -> Result<(), Truncated> {
    let delay = if bits.flag()? { 14 } else { 0 };
    bits.skip(delay + 1)
}

/// Counts the channels of a program_config_element.
fn program_channels(bits: &mut BitReader) -> Result<u8, Truncated> {
    bits.skip(10)?;
    let placed = bits.bits(4)? + bits.bits(4)? + bits.bits(4)?;
    let low_frequency = bits.bits(2)?;
    let data = bits.bits(3)?;
    let coupling = bits.bits(4)?;
    for mixdown in [4, 4, 3] {
        if bits.flag()? {
            bits.skip(mixdown)?;
        }
    }
    let mut channels = low_frequency;
    for _ in 0..placed {
        channels += 1 + (bits.bits(5)? >> 4);
    }
    bits.skip((4 * (low_frequency + data) + 5 * coupling) as usize)?;
    bits.align();
    let comment = bits.bits(8)?;
    bits.skip(8 * comment as usize)?;
    Ok(channels as u8)
}

fn short_config(object_type: u8, rate_index: u8, layout: u8) -> [u8; 2] {
    (u16::from(object_type) << 11 | u16::from(rate_index) << 7 | u16::from(layout) << 3)
        .to_be_bytes()
}

/// Makes an AAC-LC configuration, if one can express this rate and channel count.
pub(crate) fn low_complexity_config(sound: Sound) -> Option<[u8; 2]> {
    let rate = RATES.iter().position(|&rate| rate == sound.rate)?;
    let layout = CHANNELS
        .iter()
        .position(|&channels| channels == sound.channels)?;
    Some(short_config(LOW_COMPLEXITY, rate as u8, layout as u8))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Adts {
    pub config: [u8; 2],
    pub header_len: usize,
    /// The length of the frame, including its header.
    pub frame_len: usize,
}

impl Adts {
    /// Reads the ADTS header at the start of `data`, if the whole frame is there.
    pub fn parse(data: &[u8]) -> Option<Self> {
        let &[0xff, b1, b2, b3, b4, b5, _] = data.first_chunk()? else {
            return None;
        };
        let rate_index = b2 >> 2 & 0x0f;
        let header_len = if b1 & 1 == 1 { 7 } else { 9 };
        let frame_len = usize::from(b3 & 3) << 11 | usize::from(b4) << 3 | usize::from(b5 >> 5);
        let valid = b1 & 0xf6 == 0xf0
            && usize::from(rate_index) < RATES.len()
            && (header_len..=data.len()).contains(&frame_len);
        let config = short_config((b2 >> 6) + 1, rate_index, (b2 & 1) << 2 | b3 >> 6);
        valid.then_some(Self {
            config,
            header_len,
            frame_len,
        })
    }

    /// Tells whether `data` consists of whole ADTS frames.
    pub fn covers(mut data: &[u8]) -> bool {
        while let Some(frame) = Self::parse(data) {
            data = &data[frame.frame_len..];
        }
        data.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::codec::pack;

    fn shape(data: &[u8]) -> (u32, u8, u32) {
        let config = AacConfig::parse(data).unwrap();
        (config.sound.rate, config.sound.channels, config.samples)
    }

    #[test]
    fn sbr_doubles_the_rate_and_the_frame() {
        assert_eq!(shape(&[0x12, 0x10]), (44_100, 2, 1024));
        assert_eq!(shape(&[0x2b, 0x92, 0x08, 0x00]), (44_100, 2, 2048));
        assert_eq!(shape(&[0x13, 0x90, 0x56, 0xe5, 0xa0]), (44_100, 2, 2048));
        assert_eq!(shape(&[0x12, 0x10, 0x56, 0xe5, 0x00]), (44_100, 2, 1024));
        assert_eq!(shape(&[0xeb, 0x8a, 0x08, 0x00]), (44_100, 2, 2048));
    }

    #[test]
    fn channels_come_from_a_program_element() {
        let head = [(5, 2), (4, 3), (4, 0), (3, 0), (10, 0)];
        let one_single_one_pair_one_lfe = [
            (4, 2),
            (8, 0),
            (2, 1),
            (7, 0),
            (3, 0),
            (5, 0),
            (5, 16),
            (4, 0),
            (16, 0),
        ];
        assert_eq!(
            shape(&pack(&[&head[..], &one_single_one_pair_one_lfe].concat())),
            (48_000, 4, 1024)
        );
    }

    #[test]
    fn adts_gives_the_config_and_must_fit() {
        let frame = [0xff, 0xf1, 0x50, 0x80, 0x01, 0x1f, 0xfc, 0x21];
        assert_eq!(
            Adts::parse(&frame),
            Some(Adts {
                config: [0x12, 0x10],
                header_len: 7,
                frame_len: 8
            })
        );
        assert_eq!(Adts::parse(&frame[..7]), None);
        assert_eq!(
            low_complexity_config(Sound::new(44_100, 2)),
            Some([0x12, 0x10])
        );
    }
}
