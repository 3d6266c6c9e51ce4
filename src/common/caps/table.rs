// SPDX-License-Identifier: MPL-2.0

//! GStreamer's names for codecs and speakers, for both directions.

use gst_audio::AudioChannelPosition as Position;

use crate::format::media::Codec;

/// Indexed by the numbers in `TrackFormat::speakers`.
pub(super) const SPEAKERS: [Position; 24] = [
    Position::FrontLeft,
    Position::FrontRight,
    Position::FrontCenter,
    Position::Lfe1,
    Position::RearLeft,
    Position::RearRight,
    Position::FrontLeftOfCenter,
    Position::FrontRightOfCenter,
    Position::RearCenter,
    Position::SideLeft,
    Position::SideRight,
    Position::TopCenter,
    Position::TopFrontLeft,
    Position::TopFrontCenter,
    Position::TopFrontRight,
    Position::TopRearLeft,
    Position::TopRearCenter,
    Position::TopRearRight,
    Position::Lfe2,
    Position::TopSideLeft,
    Position::TopSideRight,
    Position::BottomFrontCenter,
    Position::BottomFrontLeft,
    Position::BottomFrontRight,
];

/// Gives the caps that a muxer needs of a codec, and the fields that a demuxer sets besides.
fn entry(codec: Codec) -> (&'static str, &'static str) {
    match codec {
        Codec::Sorenson => ("video/x-flash-video", "flvversion=1"),
        Codec::Screen => ("video/x-flash-screen", ""),
        Codec::Screen2 => ("video/x-flash-screen2", ""),
        Codec::Vp6 => ("video/x-vp6-flash", ""),
        Codec::Vp6Alpha => ("video/x-vp6-alpha", ""),
        Codec::H263 => ("video/x-h263", "variant=itu"),
        Codec::Mpeg4 => ("video/mpeg, mpegversion=4, systemstream=false", ""),
        Codec::H264 => ("video/x-h264, stream-format=avc, alignment=au", ""),
        Codec::H265 => ("video/x-h265, stream-format=hvc1, alignment=au", ""),
        Codec::H266 => ("video/x-h266, stream-format=vvc1, alignment=au", ""),
        Codec::Av1 => ("video/x-av1, stream-format=obu-stream, alignment=tu", ""),
        Codec::Vp8 => ("video/x-vp8", ""),
        Codec::Vp9 => ("video/x-vp9", ""),
        Codec::Jpeg => ("image/jpeg", ""),
        Codec::Png => ("image/png", ""),
        Codec::Gif => ("image/gif", ""),
        Codec::Pcm => ("audio/x-raw, format={U8, S16LE}, layout=interleaved", ""),
        Codec::Adpcm => ("audio/x-adpcm, layout=swf", ""),
        Codec::Mp3 => (
            "audio/mpeg, mpegversion=1, layer=3, parsed=true",
            "layer=[1, 3]",
        ),
        Codec::Nellymoser => ("audio/x-nellymoser", ""),
        Codec::ALaw => ("audio/x-alaw", ""),
        Codec::MuLaw => ("audio/x-mulaw", ""),
        Codec::Aac => (
            "audio/mpeg, mpegversion={4, 2}, stream-format=raw",
            "mpegversion=4, framed=true",
        ),
        Codec::Speex => ("audio/x-speex", ""),
        Codec::Opus => ("audio/x-opus", ""),
        Codec::Flac => ("audio/x-flac, framed=true", ""),
        Codec::Ac3 => ("audio/x-ac3, framed=true, alignment=frame", ""),
        Codec::Eac3 => ("audio/x-eac3, framed=true, alignment=frame", ""),
        Codec::Text => ("text/x-raw, format=utf8", ""),
        Codec::Markup => ("text/x-raw, format=pango-markup", ""),
        Codec::Amf0 => ("application/x-amf, version=0", ""),
        Codec::Amf3 => ("application/x-amf, version=3", ""),
    }
}

fn parse(text: &str) -> gst::Structure {
    text.parse().expect("the table holds valid caps")
}

/// Gives the fields that a demuxer sets for every stream of a codec.
pub(super) fn fields(codec: Codec) -> gst::Structure {
    match entry(codec) {
        (needed, "") => parse(needed),
        // The later of two fields with one name wins.
        (needed, besides) => parse(&format!("{needed}, {besides}")),
    }
}

/// Gives the template caps of a source pad that sends these codecs.
pub(crate) fn sent(codecs: impl IntoIterator<Item = Codec>) -> gst::Caps {
    codecs.into_iter().map(fields).collect()
}

/// Gives the template caps of a sink pad that takes these codecs.
pub(crate) fn accepted(codecs: impl IntoIterator<Item = Codec>) -> gst::Caps {
    codecs
        .into_iter()
        .map(|codec| parse(entry(codec).0))
        .collect()
}

/// Finds the codec that caps describe.
pub(crate) fn codec_of(caps: &gst::StructureRef) -> Option<Codec> {
    Codec::ALL.iter().copied().find(|&codec| {
        let needed = entry(codec).0;
        needed.starts_with(caps.name().as_str())
            && (caps.can_intersect(&parse(needed)) || caps.can_intersect(&fields(codec)))
    })
}
