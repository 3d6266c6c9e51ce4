// SPDX-License-Identifier: MPL-2.0

//! The codecs, and what is true of each in any container.

use std::fmt;

/// What a track holds, in the order in which files list their tracks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum TrackKind {
    Video,
    Audio,
    Text,
    Data,
}

impl TrackKind {
    /// Tells whether it is normal for such a track to have no frame for a long time.
    pub fn is_sparse(self) -> bool {
        matches!(self, Self::Text | Self::Data)
    }
}

impl fmt::Display for TrackKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Video => "video",
            Self::Audio => "audio",
            Self::Text => "text",
            Self::Data => "data",
        })
    }
}

/// Declares [`Codec`] with each codec's kind of track and its name in messages.
macro_rules! codecs {
    ($($codec:ident: $kind:ident, $name:literal;)*) => {
        /// Match on this exhaustively, so that a new codec is a compile error and not a wrong file.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub(crate) enum Codec {
            $($codec),*
        }

        impl Codec {
            /// In the order of pad templates, where upstream picks the first that it can make.
            pub const ALL: &[Self] = &[$(Self::$codec),*];

            pub fn kind(self) -> TrackKind {
                match self {
                    $(Self::$codec => TrackKind::$kind),*
                }
            }

            /// Gives the name that users know the codec by.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$codec => $name),*
                }
            }
        }
    };
}

codecs! {
    H264: Video, "H.264";
    H265: Video, "H.265";
    H266: Video, "H.266";
    Av1: Video, "AV1";
    Vp8: Video, "VP8";
    Vp9: Video, "VP9";
    Sorenson: Video, "Sorenson Spark";
    Screen: Video, "Screen Video";
    Screen2: Video, "Screen Video 2";
    Vp6: Video, "VP6";
    Vp6Alpha: Video, "VP6 with alpha";
    H263: Video, "H.263";
    Mpeg4: Video, "MPEG-4 Part 2";
    Jpeg: Video, "JPEG";
    Png: Video, "PNG";
    Gif: Video, "GIF";
    Aac: Audio, "AAC";
    Mp3: Audio, "MP3";
    Pcm: Audio, "PCM";
    Adpcm: Audio, "ADPCM";
    Nellymoser: Audio, "Nellymoser";
    ALaw: Audio, "G.711 A-law";
    MuLaw: Audio, "G.711 mu-law";
    Speex: Audio, "Speex";
    Opus: Audio, "Opus";
    Flac: Audio, "FLAC";
    Ac3: Audio, "AC-3";
    Eac3: Audio, "E-AC-3";
    Markup: Text, "Pango markup";
    Text: Text, "plain text";
    Amf0: Data, "AMF0";
    Amf3: Data, "AMF3";
}

/// How a codec's frames depend on each other, and how they are built.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Prediction {
    /// A decoder can start at any frame.
    Independent,
    /// Delta frames refer to earlier frames.
    Predicted,
    /// Delta frames may also refer to frames that are shown later.
    Reordered,
    /// Frames may be reordered, and consist of NAL units.
    NalUnits,
}

impl Codec {
    #[inline]
    fn prediction(self) -> Prediction {
        use Codec::*;
        match self {
            H264 | H265 | H266 => Prediction::NalUnits,
            Mpeg4 => Prediction::Reordered,
            Sorenson | Screen | Screen2 | Vp6 | Vp6Alpha | H263 | Av1 | Vp8 | Vp9 => {
                Prediction::Predicted
            }
            Jpeg | Png | Gif | Pcm | Adpcm | Mp3 | Nellymoser | ALaw | MuLaw | Aac | Speex
            | Opus | Flac | Ac3 | Eac3 | Text | Markup | Amf0 | Amf3 => Prediction::Independent,
        }
    }

    #[inline]
    pub fn has_nal_units(self) -> bool {
        self.prediction() == Prediction::NalUnits
    }

    /// Tells whether a frame can be anything but a keyframe.
    #[inline]
    pub fn has_delta_frames(self) -> bool {
        self.prediction() != Prediction::Independent
    }

    /// Tells whether a frame's PTS can differ from its DTS, as with B-frames.
    pub fn may_reorder(self) -> bool {
        matches!(
            self.prediction(),
            Prediction::Reordered | Prediction::NalUnits
        )
    }

    /// Tells whether a decoder needs a configuration that the frames do not carry.
    pub fn needs_config(self) -> bool {
        use Codec::*;
        match self {
            H264 | H265 | H266 | Mpeg4 | Av1 | Aac | Opus | Flac => true,
            Sorenson | Screen | Screen2 | Vp6 | Vp6Alpha | H263 | Vp8 | Vp9 | Jpeg | Png | Gif
            | Pcm | Adpcm | Mp3 | Nellymoser | ALaw | MuLaw | Speex | Ac3 | Eac3 | Text
            | Markup | Amf0 | Amf3 => false,
        }
    }
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
