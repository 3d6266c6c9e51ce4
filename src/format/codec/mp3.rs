// SPDX-License-Identifier: MPL-2.0

//! MPEG audio frame headers (ISO/IEC 11172-3 and 13818-3).

use super::Sound;

/// Bit rates in kbit/s, from index 1. The rows are MPEG-1 layers I, II and III, MPEG-2 layer I, and
/// MPEG-2 layers II and III.
const BITRATES: [[u16; 14]; 5] = [
    [
        32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448,
    ],
    [
        32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384,
    ],
    [
        32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320,
    ],
    [
        32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256,
    ],
    [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160],
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Mp3Header {
    pub layer: u8,
    pub sound: Sound,
    pub samples: u32,
    /// The length of the frame, including its header. It is `None` in the free format.
    pub frame_len: Option<usize>,
}

impl Mp3Header {
    pub fn parse(data: &[u8]) -> Option<Self> {
        let &[0xff, b1 @ 0xe0..=0xff, b2, b3] = data.first_chunk()? else {
            return None;
        };
        let halvings = [Some(2), None, Some(1), Some(0)][usize::from(b1 >> 3 & 3)]?;
        let layer = Some(4 - (b1 >> 1 & 3)).filter(|&layer| layer < 4)?;
        let rate = [44_100, 48_000, 32_000].get(usize::from(b2 >> 2 & 3))? >> halvings;
        let (table, samples, slot) = match (halvings, layer) {
            (0, 1) => (0, 384, 4),
            (0, _) => (usize::from(layer) - 1, 1152, 1),
            (_, 1) => (3, 384, 4),
            (_, 2) => (4, 1152, 1),
            _ => (4, 576, 1),
        };
        let frame_len = match usize::from(b2 >> 4) {
            0 => None,
            index => {
                let bitrate = u32::from(*BITRATES[table].get(index - 1)?) * 1000;
                Some(
                    ((samples / 8 / slot * bitrate / rate + u32::from(b2 >> 1 & 1)) * slot)
                        as usize,
                )
            }
        };
        let channels = if b3 >> 6 == 3 { 1 } else { 2 };
        Some(Self {
            layer,
            sound: Sound::new(rate, channels),
            samples,
            frame_len,
        })
    }
}

/// Counts the samples of the frames that start in `data`.
pub(crate) fn samples(mut data: &[u8]) -> u32 {
    let mut total = 0_u32;
    while let Some(header) = Mp3Header::parse(data) {
        total = total.saturating_add(header.samples);
        data = header
            .frame_len
            .and_then(|len| data.get(len..))
            .unwrap_or_default();
    }
    total
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_frame_of_a_packet_counts() {
        let mut frame = vec![0xff, 0xfb, 0x90, 0x00];
        let header = Mp3Header::parse(&frame).unwrap();
        assert_eq!(
            (header.sound, header.frame_len),
            (Sound::new(44_100, 2), Some(417))
        );
        frame.resize(417, 0);
        assert_eq!(samples(&frame.repeat(3)), 3456);
    }

    #[test]
    fn low_rates_have_short_frames() {
        let header = Mp3Header::parse(&[0xff, 0xe3, 0x18, 0xc0]).unwrap();
        assert_eq!(
            (header.sound, header.samples, header.frame_len),
            (Sound::new(8_000, 1), 576, Some(72))
        );
    }
}
