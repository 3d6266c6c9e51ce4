// SPDX-License-Identifier: MPL-2.0

//! Parses what containers need from coded media: configurations, picture sizes, keyframes and frame
//! durations. Nothing here decodes.

pub(crate) mod aac;
pub(crate) mod ac3;
pub(crate) mod av1;
pub(crate) mod flac;
pub(crate) mod flash;
pub(crate) mod h264;
pub(crate) mod h265;
pub(crate) mod h266;
pub(crate) mod mp3;
pub(crate) mod mpeg4;
pub(crate) mod nal;
pub(crate) mod normalise;
pub(crate) mod opus;
pub(crate) mod parameter_sets;
#[cfg(feature = "plugin")]
pub(crate) mod screen;
pub(crate) mod speex;
pub(crate) mod vpx;

use crate::format::media::{Picture, Ratio, Sound};

/// What the start of a video frame says, for codecs that repeat the size in the frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(crate) struct FrameHeader {
    /// `None` if the bitstream does not say.
    pub keyframe: Option<bool>,
    pub picture: Option<Picture>,
}

/// Makes an empty Vorbis comment, which the Xiph codecs need among their headers.
fn empty_comment() -> Vec<u8> {
    const VENDOR: &[u8] = b"flashmedia";
    [&(VENDOR.len() as u32).to_le_bytes(), VENDOR, &[0; 4]].concat()
}

/// Packs `(width, value)` fields, most significant bit first.
#[cfg(test)]
pub(crate) fn pack(fields: &[(usize, u32)]) -> Vec<u8> {
    let bits: Vec<_> = fields
        .iter()
        .flat_map(|&(width, value)| {
            (0..width)
                .rev()
                .map(move |bit| value.checked_shr(bit as u32).unwrap_or(0) as u8 & 1)
        })
        .collect();
    bits.chunks(8)
        .map(|byte| byte.iter().fold(0, |sum, bit| sum << 1 | bit) << (8 - byte.len()))
        .collect()
}

/// Makes an Exp-Golomb code, as a field for [`pack`].
#[cfg(test)]
pub(crate) fn golomb(value: u32) -> (usize, u32) {
    (2 * (value + 1).ilog2() as usize + 1, value + 1)
}
