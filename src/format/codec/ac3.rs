// SPDX-License-Identifier: MPL-2.0

//! AC-3 and E-AC-3 frame headers (ATSC A/52, section 5.3 and Annex E).

use bytes::BufMut;

use super::Sound;
use crate::format::bytes::{BitReader, Truncated};

const RATES: [u32; 3] = [48_000, 44_100, 32_000];
const CHANNELS: [u8; 8] = [2, 1, 2, 3, 3, 4, 4, 5];
const BITRATES: [u32; 19] = [
    32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640,
];
const SYNC: u32 = 0x0b77;
const BLOCK_SAMPLES: u32 = 256;

struct SyncFrame {
    sound: Sound,
    samples: u32,
    len: usize,
    role: Substream,
    /// These are acmod, bsid and bsmod.
    mode: u8,
    version: u8,
    service: u8,
    /// An index into [`BITRATES`], for AC-3.
    bitrate_code: u8,
}

impl SyncFrame {
    /// Makes up the frame that is most likely in a stream of this shape.
    fn typical(sound: Sound, version: u8) -> Self {
        let channels = sound.channels.clamp(1, 6);
        Self {
            sound: Sound::new(sound.rate, channels),
            samples: 6 * BLOCK_SAMPLES,
            len: 0,
            role: Substream::Main,
            mode: [1, 2, 3, 6, 7, 7][usize::from(channels) - 1],
            version,
            service: 0,
            bitrate_code: BITRATES.len() as u8 - 1,
        }
    }

    /// Gives fscod and bsid, and then bsmod, acmod and lfeon: seven bits each.
    fn record_fields(&self) -> [u32; 2] {
        let rate = RATES.iter().position(|&rate| rate == self.sound.rate);
        let has_lfe = self.sound.channels > CHANNELS[usize::from(self.mode)];
        [
            (rate.unwrap_or(3) as u32) << 5 | u32::from(self.version),
            u32::from(self.service << 4 | self.mode << 1) | u32::from(has_lfe),
        ]
    }
}

/// Makes the body of `dac3` from a frame, or else from the stream's rate and channels.
pub(crate) fn ac3_record(data: &[u8], sound: Sound) -> Vec<u8> {
    let first = frame(data).ok().flatten();
    let first = first.unwrap_or_else(|| SyncFrame::typical(sound, 8));
    let [stream, channels] = first.record_fields();
    let bits = stream << 17 | channels << 10 | u32::from(first.bitrate_code) << 5;
    bits.to_be_bytes()[1..].to_vec()
}

/// Makes the body of `dec3` from a packet, or else from the stream's rate and channels.
pub(crate) fn eac3_record(mut data: &[u8], sound: Sound) -> Vec<u8> {
    const MAX_SUBSTREAMS: usize = 8;
    // Each independent substream, with the number of its dependent ones and their channel maps.
    let mut programmes: Vec<(SyncFrame, u32, u16)> = Vec::new();
    let mut len = 0;
    while let Ok(Some(frame)) = frame(data) {
        let frame_len = frame.len;
        let is_full = programmes.len() == MAX_SUBSTREAMS;
        match (&frame.role, programmes.last_mut()) {
            (Substream::Main, Some(_)) => break,
            (Substream::Extension(map), Some((_, count, maps))) => {
                *count = (*count + 1).min(MAX_SUBSTREAMS as u32);
                *maps |= map;
            }
            _ if is_full => break,
            _ => programmes.push((frame, 0, 0)),
        }
        len += frame_len as u64;
        data = data.get(frame_len..).unwrap_or_default();
    }
    if programmes.is_empty() {
        programmes.push((SyncFrame::typical(sound, 16), 0, 0));
    }
    let (first, ..) = &programmes[0];
    let kilobits = len * 8 * u64::from(first.sound.rate) / u64::from(first.samples) / 1000;
    let mut record = Vec::new();
    record.put_u16((kilobits.min(0x1fff) as u16) << 3 | (programmes.len() - 1) as u16);
    for (frame, dependents, map) in &programmes {
        let [stream, channels] = frame.record_fields();
        let bits = u64::from(stream << 17 | channels << 8 | dependents << 1);
        if *dependents == 0 {
            record.put_uint(bits, 3);
        } else {
            // chan_loc has the bits 5 to 12 and 14 of chanmap, which numbers them from the top.
            let locations = map.reverse_bits() >> 5 & 0xff | (map & 2) << 7;
            record.put_uint(bits << 8 | u64::from(locations), 4);
        }
    }
    record
}

enum Substream {
    Main,
    /// A dependent substream, with its channel map.
    Extension(u16),
    OtherProgramme,
}

/// Returns the rate and channels of the first programme in a packet, and its number of samples.
pub(crate) fn measure(mut data: &[u8]) -> Option<(Sound, u32)> {
    let first = frame(data).ok()??;
    let mut sound = first.sound;
    let mut samples = 0_u32;
    while let Ok(Some(frame)) = frame(data) {
        match frame.role {
            Substream::Main => samples = samples.saturating_add(frame.samples),
            Substream::Extension(map) => {
                sound.channels = first.sound.channels + added_channels(map)
            }
            Substream::OtherProgramme => {}
        }
        data = data.get(frame.len..).unwrap_or_default();
    }
    Some((sound, samples))
}

fn frame(data: &[u8]) -> Result<Option<SyncFrame>, Truncated> {
    let bits = &mut BitReader::new(data);
    match (bits.bits(16)?, data.get(5).ok_or(Truncated)? >> 3) {
        (SYNC, 0..=10) => ac3_frame(bits),
        (SYNC, 11..=16) => eac3_frame(bits),
        _ => Ok(None),
    }
}

fn ac3_frame(bits: &mut BitReader) -> Result<Option<SyncFrame>, Truncated> {
    bits.skip(16)?;
    let rate = bits.bits(2)?;
    let size = bits.bits(6)?;
    let (Some(&rate), Some(bitrate)) = (RATES.get(rate as usize), BITRATES.get(size as usize / 2))
    else {
        return Ok(None);
    };
    let version = bits.bits(5)? as u8;
    let service = bits.bits(3)? as u8;
    let mode = bits.bits(3)? as usize;
    let mix_levels = usize::from(mode & 1 == 1 && mode != 1)
        + usize::from(mode & 4 != 0)
        + usize::from(mode == 2);
    bits.skip(2 * mix_levels)?;
    let sound = Sound::new(rate, CHANNELS[mode] + bits.bits(1)? as u8);
    let words = bitrate * 96_000 / rate + u32::from(rate == 44_100) * (size & 1);
    Ok(Some(SyncFrame {
        sound,
        samples: 6 * BLOCK_SAMPLES,
        len: 2 * words as usize,
        role: Substream::Main,
        mode: mode as u8,
        version,
        service,
        bitrate_code: size as u8 / 2,
    }))
}

fn eac3_frame(bits: &mut BitReader) -> Result<Option<SyncFrame>, Truncated> {
    let stream_type = bits.bits(2)?;
    let substream = bits.bits(3)?;
    let words = bits.bits(11)? + 1;
    let (rate, blocks) = match (bits.bits(2)? as usize, bits.bits(2)? as usize) {
        (3, 3) => return Ok(None),
        (3, half) => (RATES[half] / 2, 6),
        (rate, blocks) => (RATES[rate], [1, 2, 3, 6][blocks]),
    };
    let mode = bits.bits(3)? as usize;
    let sound = Sound::new(rate, CHANNELS[mode] + bits.bits(1)? as u8);
    let version = bits.bits(5)? as u8;
    let role = match (stream_type, substream) {
        (1, _) => Substream::Extension(channel_map(bits, mode)?),
        (_, 0) => Substream::Main,
        _ => Substream::OtherProgramme,
    };
    Ok(Some(SyncFrame {
        sound,
        samples: blocks * BLOCK_SAMPLES,
        len: 2 * words as usize,
        role,
        mode: mode as u8,
        version,
        // The field is optional and lies deep in the header. Zero is the main service.
        service: 0,
        bitrate_code: 0,
    }))
}

/// Counts the channels that a dependent substream adds to 5.1.
fn added_channels(map: u16) -> u8 {
    const BEYOND_5_1: u16 = 0x07fe;
    const PAIRS: u16 = 0x0674;
    ((map & BEYOND_5_1).count_ones() + (map & PAIRS).count_ones()) as u8
}

fn channel_map(bits: &mut BitReader, mode: usize) -> Result<u16, Truncated> {
    for _programme in 0..if mode == 0 { 2 } else { 1 } {
        bits.skip(5)?;
        if bits.flag()? {
            bits.skip(8)?;
        }
    }
    Ok(if bits.flag()? {
        bits.bits(16)? as u16
    } else {
        0
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::codec::pack;

    #[test]
    fn ac3_counts_the_lfe_channel() {
        let frame = pack(&[
            (16, SYNC),
            (16, 0),
            (2, 0),
            (6, 20),
            (5, 8),
            (3, 0),
            (3, 7),
            (4, 0),
            (1, 1),
        ]);
        assert_eq!(measure(&frame), Some((Sound::new(48_000, 6), 1536)));
    }

    #[test]
    fn a_dependent_substream_adds_channels_and_no_time() {
        let frame = |stream_type, map| {
            pack(&[
                (16, SYNC),
                (2, stream_type),
                (3, 0),
                (11, 4),
                (2, 0),
                (2, 3),
                (3, 7),
                (1, 1),
                (5, 16),
                (6, 0),
                (1, 1),
                (16, map),
                (12, 0),
            ])
        };
        assert_eq!(
            measure(&[frame(0, 0), frame(1, 0x1a00)].concat()),
            Some((Sound::new(48_000, 8), 1536))
        );
        assert_eq!(
            eac3_record(&[frame(0, 0), frame(1, 0x1a00)].concat(), Sound::new(0, 0)),
            [0, 5 << 3, 0x20, 0x0f, 0x02, 0x02]
        );
    }
}
