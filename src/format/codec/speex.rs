// SPDX-License-Identifier: MPL-2.0

//! Speex as FLV carries it: wideband mono with no headers, and any number of frames a packet.

use crate::format::bytes::{BitReader, Truncated};

pub(crate) const RATE: u32 = 16_000;
pub(crate) const FRAME_SAMPLES: u32 = 320;

/// The length in bits of a narrowband frame and of a wideband layer, by mode, without the mode
/// field.
const NARROWBAND_BITS: [usize; 9] = [0, 38, 114, 155, 215, 295, 359, 487, 74];
const WIDEBAND_BITS: [usize; 5] = [0, 32, 108, 188, 348];
const REQUEST_BITS: [usize; 16] = [1, 1, 4, 4, 4, 4, 4, 4, 8, 8, 16, 16, 32, 32, 64, 64];
const USER_DATA: usize = 13;
const REQUEST: usize = 14;

/// Counts a packet's frames by walking their modes.
pub(crate) fn frames(packet: &[u8]) -> u32 {
    let mut bits = BitReader::new(packet);
    let mut count = 0;
    while let Ok(Some(frames)) = skip_unit(&mut bits) {
        count += frames;
    }
    count
}

/// Reads the frames in each packet from an identification header.
pub(crate) fn frames_per_packet(header: &[u8]) -> Option<u32> {
    let frames = u32::from_le_bytes(*header.get(64..)?.first_chunk()?);
    (frames > 0).then_some(frames)
}

/// Skips a frame, a wideband layer or an in-band message. Returns 1 for a frame, 0 for the others,
/// and `None` at the terminator.
fn skip_unit(bits: &mut BitReader) -> Result<Option<u32>, Truncated> {
    let (len, frames) = if bits.flag()? {
        (WIDEBAND_BITS.get(bits.bits(3)? as usize).copied(), 0)
    } else {
        match bits.bits(4)? as usize {
            USER_DATA => (Some(5 + 8 * bits.bits(4)? as usize), 0),
            REQUEST => (Some(REQUEST_BITS[bits.bits(4)? as usize]), 0),
            mode => (NARROWBAND_BITS.get(mode).copied(), 1),
        }
    };
    len.map(|len| bits.skip(len).map(|()| frames)).transpose()
}

/// Makes the identification and comment headers that decoders expect.
pub(crate) fn headers(frames_per_packet: u32) -> [Vec<u8>; 2] {
    const LEN: u32 = 80;
    const WIDEBAND: u32 = 1;
    const BITSTREAM_VERSION: u32 = 4;
    const UNKNOWN_BITRATE: u32 = u32::MAX;
    let mut header = b"Speex   1.2".to_vec();
    header.resize(28, 0);
    let fields = [
        1,
        LEN,
        RATE,
        WIDEBAND,
        BITSTREAM_VERSION,
        1,
        UNKNOWN_BITRATE,
        FRAME_SAMPLES,
        0,
        frames_per_packet,
    ];
    header.extend(fields.into_iter().flat_map(u32::to_le_bytes));
    header.resize(LEN as usize, 0);
    [header, super::empty_comment()]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::codec::pack;

    #[test]
    fn frames_are_counted_up_to_the_terminator() {
        let wideband = [(5, 3), (155, 0), (4, 9), (32, 0)];
        let silence = [(5, 0), (4, 8)];
        let request = [(5, 14), (4, 8), (8, 0)];
        let terminator = [(5, 15), (16, 0)];
        assert_eq!(
            frames(&pack(
                &[&wideband[..], &request, &silence, &wideband, &terminator].concat()
            )),
            3
        );
    }
}
