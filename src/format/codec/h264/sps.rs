// SPDX-License-Identifier: MPL-2.0

//! H.264's sequence parameter set, read by `h264-reader` as leniently as decoders read it.
//!
//! Cameras declare levels too low for their pictures, and write VUI that is cut short or out of
//! range. The size is still read from such an SPS.

use h264_reader::nal::sps::SeqParameterSet;
use h264_reader::rbsp::{BitRead, BitReader, BitReaderError, Integer, Primitive};

use crate::format::codec::nal;
use crate::format::media::{Picture, Ratio};

const LEVEL_BYTE: usize = 2;
const HIGHEST_LEVEL: u8 = 62;
const AFTER_TIMING: &[&str] = &[
    "hrd_parameters_present_flag",
    "pic_struct_present_flag",
    "bitstream_restriction_flag",
];
const WHOLE_VUI: &[&str] = &["vui_parameters_present_flag"];

pub(super) fn picture(unit: &[u8]) -> Option<Picture> {
    let mut content = nal::unescape(unit)?.into_owned();
    *content.get_mut(LEVEL_BYTE)? = HIGHEST_LEVEL;
    let read = |absent| {
        SeqParameterSet::from_bits(LenientBits {
            bits: BitReader::new(&content[..]),
            absent,
        })
        .ok()
    };
    let sps = read(AFTER_TIMING).or_else(|| read(WHOLE_VUI))?;
    let (width, height) = sps.pixel_dimensions().ok()?;
    let mut picture = Picture::new(width, height)?;
    if let Some(vui) = sps.vui_parameters {
        let aspect = vui.aspect_ratio_info.and_then(|aspect| aspect.get());
        picture.pixel_aspect =
            aspect.and_then(|(across, down)| Ratio::new(across.into(), down.into()));
        picture.full_range = vui
            .video_signal_type
            .is_some_and(|signal| signal.video_full_range_flag);
        // A tick is one field, so a frame takes two.
        picture.frame_rate = vui.timing_info.and_then(|timing| {
            Ratio::frame_rate(
                timing.time_scale.into(),
                2 * u64::from(timing.num_units_in_tick),
            )
        });
    }
    Some(picture)
}

pub(super) fn is_whole(content: &[u8]) -> bool {
    let mut content = content.to_vec();
    if let Some(level) = content.get_mut(LEVEL_BYTE) {
        *level = HIGHEST_LEVEL;
    }
    SeqParameterSet::from_bits(BitReader::new(&content[..])).is_ok()
}

/// A bit reader that reads the flags named in `absent` as zero, and allows trailing data.
struct LenientBits<'a> {
    bits: BitReader<&'a [u8]>,
    absent: &'static [&'static str],
}

type Read<T> = Result<T, BitReaderError>;

impl BitRead for LenientBits<'_> {
    fn read_bit(&mut self, name: &'static str) -> Read<bool> {
        Ok(!self.absent.contains(&name) && self.bits.read_bit(name)?)
    }

    fn finish_rbsp(self) -> Read<()> {
        Ok(())
    }

    fn read_ue(&mut self, name: &'static str) -> Read<u32> {
        self.bits.read_ue(name)
    }

    fn read_se(&mut self, name: &'static str) -> Read<i32> {
        self.bits.read_se(name)
    }

    fn read<const BITS: u32, I: Integer>(&mut self, name: &'static str) -> Read<I> {
        self.bits.read::<BITS, I>(name)
    }

    fn read_var<I: Integer>(&mut self, count: u32, name: &'static str) -> Read<I> {
        self.bits.read_var(count, name)
    }

    fn read_to<V: Primitive>(&mut self, name: &'static str) -> Read<V> {
        self.bits.read_to(name)
    }

    fn skip(&mut self, count: u32, name: &'static str) -> Read<()> {
        self.bits.skip(count, name)
    }

    fn byte_aligned(&self) -> bool {
        self.bits.byte_aligned()
    }

    fn has_more_rbsp_data(&mut self, name: &'static str) -> Read<bool> {
        self.bits.has_more_rbsp_data(name)
    }

    fn finish_sei_payload(self) -> Read<()> {
        self.bits.finish_sei_payload()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::codec::{golomb, pack};

    #[test]
    fn a_low_level_and_cut_usability_information_leave_the_size() {
        let level_1_at_720p = [
            (8, 0x67),
            (24, 0x42_000a),
            (3, 7),
            golomb(0),
            golomb(1),
            (1, 0),
            golomb(79),
            golomb(44),
            (4, 0b1101),
        ];
        let timing = [(5, 1), (32, 0x0101_0101), (32, 0x3232_3232), (1, 1)];
        let unit = pack(&[&level_1_at_720p[..], &timing].concat());
        let sized = Picture::new(1280, 720).unwrap();
        assert_eq!(
            picture(&unit),
            Some(Picture {
                frame_rate: Ratio::new(25, 1),
                ..sized
            })
        );
        assert_eq!(picture(&unit[..unit.len() - 4]), Some(sized));
    }
}
