// SPDX-License-Identifier: MPL-2.0

//! Decides for each track whether it is copied or transcoded, and keeps the account of it.

use gst::prelude::*;

use super::settings::{OutputFormat, Settings};
use crate::common::caps;
use crate::format::media::{Codec, TrackKind};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Treatment {
    Copy,
    Transcode(Codec),
    LeaveOut,
    /// The sink has no location, and only reads.
    Read,
}

/// What became of a track's frames in one codec.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct TrackReport {
    /// The name of the demuxer's pad.
    pub name: String,
    pub codec: Codec,
    pub treatment: Treatment,
    pub frames: u64,
}

impl TrackReport {
    /// Gives the codec that reaches the muxer.
    pub fn output_codec(&self) -> Codec {
        match self.treatment {
            Treatment::Transcode(codec) => codec,
            Treatment::Copy | Treatment::LeaveOut | Treatment::Read => self.codec,
        }
    }

    pub fn to_structure(&self) -> gst::Structure {
        let action = match self.treatment {
            Treatment::Copy => "copied",
            Treatment::Transcode(_) => "transcoded",
            Treatment::LeaveOut => "left-out",
            Treatment::Read => "read",
        };
        gst::Structure::builder("track")
            .field("name", &self.name)
            .field("kind", self.codec.kind().to_string())
            .field("codec", self.codec.name())
            .field("action", action)
            .field("output-codec", self.output_codec().name())
            .field("frames", self.frames)
            .build()
    }
}

pub(super) fn codec_of(name: &str, caps: &gst::Caps) -> Result<Codec, gst::ErrorMessage> {
    caps.structure(0).and_then(caps::codec_of).ok_or_else(|| {
        let codec = gst_pbutils::pb_utils_get_codec_description(caps);
        gst::error_msg!(
            gst::StreamError::CodecNotFound,
            ("The {name} track is in a codec that cannot be converted: {codec}")
        )
    })
}

/// Tells whether browsers, phones and desktop players take the codec in MP4.
fn plays_today(codec: Codec) -> bool {
    use Codec::*;
    match codec {
        H264 | H265 | Av1 | Vp9 | Aac | Mp3 | Opus | Flac | Ac3 | Eac3 => true,
        Text | Markup | Amf0 | Amf3 => true,
        H266 | Vp8 | Sorenson | Screen | Screen2 | Vp6 | Vp6Alpha | H263 | Mpeg4 | Jpeg | Png
        | Gif | Pcm | Adpcm | Nellymoser | ALaw | MuLaw | Speex => false,
    }
}

/// Chooses what to do with a track that has these caps.
pub(super) fn choose(
    settings: &Settings,
    muxer: &gst::Element,
    name: &str,
    caps: &gst::Caps,
) -> Result<TrackReport, gst::ErrorMessage> {
    let codec = codec_of(name, caps)?;
    let takes = |template: &gst::PadTemplate| {
        template.direction() == gst::PadDirection::Sink && template.caps().can_intersect(caps)
    };
    let is_held = muxer.pad_template_list().iter().any(takes);
    let is_wanted = settings.format != OutputFormat::Mp4 || plays_today(codec);
    let treatment = match codec.kind() {
        _ if is_held && is_wanted => Treatment::Copy,
        TrackKind::Video if !settings.copy => Treatment::Transcode(Codec::H264),
        TrackKind::Audio if !settings.copy => Treatment::Transcode(Codec::Aac),
        _ if settings.skip_unsupported => Treatment::LeaveOut,
        _ => {
            let format = settings.format.name();
            let why = if is_held {
                "would not play in"
            } else {
                "cannot be copied into"
            };
            return Err(gst::error_msg!(
                gst::StreamError::Format,
                ("The {name} track is {codec}, which {why} {format}: allow transcoding, or convert to FLV")
            ));
        }
    };
    Ok(TrackReport {
        name: name.to_owned(),
        codec,
        treatment,
        frames: 0,
    })
}
