// SPDX-License-Identifier: MPL-2.0

//! AC-3 and E-AC-3 frame headers (ATSC A/52, section 5.3 and Annex E).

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
}

enum Substream {
    Main,
    /// A dependent substream, with the number of channels it adds to 5.1.
    Extension(u8),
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
            Substream::Extension(added) => sound.channels = first.sound.channels + added,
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
    bits.skip(8)?;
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
    let role = match (stream_type, substream) {
        (1, _) => Substream::Extension(added_channels(bits, mode)?),
        (_, 0) => Substream::Main,
        _ => Substream::OtherProgramme,
    };
    Ok(Some(SyncFrame {
        sound,
        samples: blocks * BLOCK_SAMPLES,
        len: 2 * words as usize,
        role,
    }))
}

fn added_channels(bits: &mut BitReader, mode: usize) -> Result<u8, Truncated> {
    const BEYOND_5_1: u32 = 0x07fe;
    const PAIRS: u32 = 0x0674;
    bits.skip(5)?;
    for _programme in 0..if mode == 0 { 2 } else { 1 } {
        bits.skip(5)?;
        if bits.flag()? {
            bits.skip(8)?;
        }
    }
    let map = if bits.flag()? { bits.bits(16)? } else { 0 };
    Ok(((map & BEYOND_5_1).count_ones() + (map & PAIRS).count_ones()) as u8)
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
    }
}
