// SPDX-License-Identifier: MPL-2.0

//! What the muxer reads in the frames of each codec, and the parameter sets that it adds to them.

use bytes::{BufMut, Bytes};

use crate::format::codec::parameter_sets::{NalSyntax, ParameterSets};
use crate::format::codec::{ac3, av1, flac, nal, opus, vpx};
use crate::format::media::{Codec, TrackFormat};

/// How a codec's frames are built, as far as the muxer looks into them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum FrameSyntax {
    Nal(NalSyntax),
    Av1,
    Vp8,
    Vp9,
    Opus,
    Flac,
    Ac3,
    Opaque,
}

#[inline]
fn syntax(codec: Codec) -> FrameSyntax {
    use Codec::*;
    match codec {
        H264 => FrameSyntax::Nal(NalSyntax::H264),
        H265 => FrameSyntax::Nal(NalSyntax::H265),
        H266 => FrameSyntax::Nal(NalSyntax::H266),
        Av1 => FrameSyntax::Av1,
        Vp8 => FrameSyntax::Vp8,
        Vp9 => FrameSyntax::Vp9,
        Opus => FrameSyntax::Opus,
        Flac => FrameSyntax::Flac,
        Ac3 | Eac3 => FrameSyntax::Ac3,
        Sorenson | Screen | Screen2 | Vp6 | Vp6Alpha | H263 | Mpeg4 | Jpeg | Png | Gif | Aac
        | Mp3 | Pcm | Adpcm | Nellymoser | ALaw | MuLaw | Speex | Text | Markup | Amf0 | Amf3 => {
            FrameSyntax::Opaque
        }
    }
}

fn parameter_sets(format: &TrackFormat) -> Option<ParameterSets<'_>> {
    match syntax(format.codec) {
        FrameSyntax::Nal(syntax) => ParameterSets::parse(syntax, format.config()),
        _ => None,
    }
}

/// Tells whether the frame's own headers say that a decoder can start at it.
pub(super) fn is_keyframe(format: &TrackFormat, frame: &[u8]) -> bool {
    let header = match syntax(format.codec) {
        FrameSyntax::Nal(syntax) => {
            return parameter_sets(format).is_some_and(|sets| {
                let mut units = nal::units(frame, sets.length_size).map_while(Result::ok);
                units.any(|unit| syntax.is_random_access(unit))
            });
        }
        FrameSyntax::Av1 => Some(av1::temporal_unit(frame)),
        FrameSyntax::Vp8 => vpx::vp8(frame),
        FrameSyntax::Vp9 => vpx::vp9(frame),
        _ => None,
    };
    header.is_some_and(|header| header.keyframe == Some(true) && header.picture.is_some())
}

/// Tells whether the data is one of FLAC's metadata blocks. flacparse 1.22 makes up a comment block
/// for a stream that has none, and sends it without the flag that marks headers.
#[inline]
pub(super) fn is_metadata(codec: Codec, data: &[u8]) -> bool {
    matches!(syntax(codec), FrameSyntax::Flac)
        && crate::format::codec::flac::is_metadata_block(data)
}

/// Counts the samples in a frame of audio, for the codecs in which that can vary.
#[inline]
pub(super) fn sample_count(codec: Codec, frame: &[u8]) -> Option<u32> {
    let count = match syntax(codec) {
        FrameSyntax::Opus => opus::samples(frame),
        FrameSyntax::Flac => flac::samples(frame),
        FrameSyntax::Ac3 => ac3::measure(frame).map(|(_, samples)| samples),
        _ => None,
    };
    count.filter(|&count| count > 0)
}

/// Tells whether the first frame has more to say for the sample description than the caps do.
pub(super) fn completes_description(format: &TrackFormat) -> bool {
    match syntax(format.codec) {
        FrameSyntax::Av1 => av1::config_picture(format.config()).is_none(),
        FrameSyntax::Vp9 | FrameSyntax::Ac3 => true,
        _ => false,
    }
}

/// Tells whether frames of `format` can be decoded under the description of `other`, provided that
/// they carry their parameter sets.
pub(super) fn can_share_description(format: &TrackFormat, other: &TrackFormat) -> bool {
    let length_size = |format| parameter_sets(format).map(|sets| sets.length_size);
    format.codec == other.codec
        && match syntax(format.codec) {
            FrameSyntax::Nal(_) => length_size(format) == length_size(other),
            FrameSyntax::Av1 | FrameSyntax::Vp8 | FrameSyntax::Vp9 => true,
            _ => false,
        }
}

/// Puts the format's parameter sets into a frame, unless it has them or the codec has none.
pub(super) fn with_parameter_sets(format: &TrackFormat, frame: &[u8]) -> Option<Bytes> {
    let sets = parameter_sets(format)?;
    let units = || nal::units(frame, sets.length_size).map_while(Result::ok);
    if sets
        .units
        .iter()
        .all(|set| units().any(|unit| unit == *set))
    {
        return None;
    }
    // An access unit delimiter has to stay first.
    let delimiter = units().next().filter(|unit| sets.syntax.is_delimiter(unit));
    let (head, rest) = frame.split_at(delimiter.map_or(0, |unit| sets.length_size + unit.len()));
    let mut out = head.to_vec();
    for set in &sets.units {
        if (set.len() as u64) >> (8 * sets.length_size) != 0 {
            return None;
        }
        out.put_uint(set.len() as u64, sets.length_size);
        out.put_slice(set);
    }
    out.put_slice(rest);
    Some(out.into())
}
