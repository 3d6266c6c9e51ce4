// SPDX-License-Identifier: MPL-2.0

//! The two kinds of file that the muxer writes: which codecs each holds, and its `ftyp`.

use super::{MovieMode, MuxTrack};
use crate::format::boxes::FourCc;
use crate::format::f4v::boxes::FileType;
use crate::format::f4v::layout::Atom;
use crate::format::media::Codec;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Brand {
    /// Adobe's F4V, version 10.1.
    F4v,
    /// Plain ISO MP4, for today's players.
    Mp4,
}

impl Brand {
    pub fn holds(self, codec: Codec) -> bool {
        self.entry_type(codec).is_some()
    }

    /// Gives the type of a codec's sample entry, if the brand holds the codec.
    pub(super) fn entry_type(self, codec: Codec) -> Option<FourCc> {
        use Codec::*;
        let (f4v, mp4) = match codec {
            H264 => (Some(b"avc1"), Some(b"avc1")),
            H265 => (None, Some(b"hvc1")),
            H266 => (None, Some(b"vvc1")),
            Av1 => (None, Some(b"av01")),
            Vp8 => (None, Some(b"vp08")),
            Vp9 => (None, Some(b"vp09")),
            Vp6 => (Some(b"VP6F"), None),
            Vp6Alpha => (Some(b"VP6A"), None),
            Jpeg => (Some(b"jpeg"), None),
            Png => (Some(b"png "), None),
            Gif => (Some(b"gif "), None),
            Aac => (Some(b"mp4a"), Some(b"mp4a")),
            Mp3 => (Some(b".mp3"), Some(b"mp4a")),
            Opus => (None, Some(b"Opus")),
            Flac => (None, Some(b"fLaC")),
            Ac3 => (None, Some(b"ac-3")),
            Eac3 => (None, Some(b"ec-3")),
            Text | Markup => (Some(b"tx3g"), Some(b"tx3g")),
            Amf0 => (Some(b"amf0"), Some(b"amf0")),
            Amf3 => (Some(b"amf3"), Some(b"amf3")),
            Sorenson | Screen | Screen2 | H263 | Mpeg4 | Pcm | Adpcm | Nellymoser | ALaw
            | MuLaw | Speex => (None, None),
        };
        let kind = match self {
            Self::F4v => f4v,
            Self::Mp4 => mp4,
        };
        kind.copied().map(FourCc)
    }

    /// Builds `ftyp` for a file that starts with these tracks.
    pub(super) fn file_type(self, mode: MovieMode, tracks: &[MuxTrack]) -> Vec<u8> {
        let (major, mut compatible) = match (self, mode) {
            // These are the brands that Adobe's tools write.
            (Self::F4v, _) => (b"f4v ", vec![b"isom", b"mp42", b"m4v "]),
            // Earlier brands do not allow data offsets that count from `moof`.
            (Self::Mp4, MovieMode::Fragmented) => (b"iso6", vec![b"iso6", b"mp41"]),
            (Self::Mp4, _) => (b"isom", vec![b"isom", b"iso2", b"iso6", b"mp41", b"mp42"]),
        };
        // AV1's binding requires its brand.
        let mut formats = tracks.iter().filter_map(MuxTrack::format);
        if formats.any(|format| format.codec == Codec::Av1) {
            compatible.push(b"av01");
        }
        FileType {
            major_brand: FourCc(*major),
            minor_version: 0,
            compatible_brands: compatible.into_iter().copied().map(FourCc).collect(),
        }
        .to_vec()
    }
}
