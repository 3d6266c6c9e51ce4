// SPDX-License-Identifier: MPL-2.0

//! Makes caps of a track's format, complete enough to need no parser behind them.

use gst_video::{
    VideoColorMatrix, VideoColorPrimaries, VideoColorRange, VideoColorimetry, VideoTransferFunction,
};

use super::table::{self, SPEAKERS};
use crate::format::codec::{av1, flac, opus, speex, vpx};
use crate::format::media::{Codec, ColorInfo, Picture, Ratio, TrackFormat};

pub(crate) fn from_format(format: &TrackFormat) -> gst::Caps {
    let mut fields = table::fields(format.codec);
    let config = format.config.as_deref();
    if let Some(config) = config {
        add_config(&mut fields, format.codec, config);
    }
    if let Some(picture) = &format.picture {
        add_picture(&mut fields, picture);
    }
    if let Some(color) = &format.color {
        add_color(
            &mut fields,
            color,
            format.picture.is_some_and(|picture| picture.full_range),
        );
    }
    add_sound(&mut fields, format);
    let mut caps = gst::Caps::from(fields);
    // A profile or level that GStreamer has no name for is left out.
    let _ = match (format.codec, config) {
        (Codec::H264, Some([_, profile @ ..])) => {
            gst_pbutils::codec_utils_h264_caps_set_level_and_profile(caps.make_mut(), profile)
        }
        (Codec::H265, Some([_, profile @ ..])) => {
            gst_pbutils::codec_utils_h265_caps_set_level_tier_and_profile(
                caps.make_mut(),
                &profile[..12],
            )
        }
        (Codec::Aac, Some(config)) => {
            gst_pbutils::codec_utils_aac_caps_set_level_and_profile(caps.make_mut(), config)
        }
        _ => Ok(()),
    };
    caps
}

fn add_config(fields: &mut gst::Structure, codec: Codec, config: &[u8]) {
    match codec {
        Codec::Opus => {
            set_headers(fields, [config.to_vec(), opus::comment_header()]);
            let (family, streams) = opus::mapping(config);
            fields.set("channel-mapping-family", i32::from(family));
            if let [streams, coupled, mapping @ ..] = streams {
                fields.set("stream-count", i32::from(*streams));
                fields.set("coupled-count", i32::from(*coupled));
                fields.set(
                    "channel-mapping",
                    gst::Array::new(mapping.iter().copied().map(i32::from)),
                );
            }
        }
        Codec::Flac => {
            if let Some(info) = flac::StreamInfo::parse(config) {
                set_headers(fields, info.headers());
            }
        }
        Codec::Vp8 => {}
        Codec::Vp9 => {
            add_sampling(fields, vpx::sampling(config), ["0", "1", "2", "3"]);
            // Muxers expect this wherever the chroma format is 4:2:0, as vp9enc gives it.
            fields.set_if_some("chroma-site", vp9_chroma_site(config));
        }
        _ => fields.set("codec_data", gst::Buffer::from_slice(config.to_vec())),
    }
    if codec == Codec::Av1 {
        add_sampling(
            fields,
            av1::sampling(config),
            ["main", "high", "professional"],
        );
    }
}

/// Names where the chroma samples of 4:2:0 lie, by a VPCodecConfigurationRecord.
fn vp9_chroma_site(config: &[u8]) -> Option<&'static str> {
    let record = config.strip_prefix(&[1, 0, 0, 0]).unwrap_or(config);
    match record.get(2)? >> 1 & 7 {
        0 => Some("v-cosited"),
        1 => Some("cosited"),
        _ => None,
    }
}

fn set_headers(fields: &mut gst::Structure, headers: [Vec<u8>; 2]) {
    let buffers = headers.map(|header| {
        let mut buffer = gst::Buffer::from_slice(header);
        buffer.make_mut().set_flags(gst::BufferFlags::HEADER);
        buffer
    });
    fields.set("streamheader", gst::Array::new(buffers));
}

fn add_sampling<const N: usize>(
    fields: &mut gst::Structure,
    sampling: Option<vpx::Sampling>,
    profiles: [&str; N],
) {
    if let Some(sampling) = sampling {
        fields.set_if_some(
            "profile",
            profiles.get(usize::from(sampling.profile)).copied(),
        );
        fields.set("chroma-format", sampling.chroma);
        set_bit_depth(fields, sampling.bit_depth);
    }
}

fn set_bit_depth(fields: &mut gst::Structure, depth: u8) {
    fields.set("bit-depth-luma", u32::from(depth));
    fields.set("bit-depth-chroma", u32::from(depth));
}

fn add_picture(fields: &mut gst::Structure, picture: &Picture) {
    let fraction =
        |ratio: Ratio| gst::Fraction::new(ratio.numerator as i32, ratio.denominator as i32);
    fields.set("width", i32::from(picture.width));
    fields.set("height", i32::from(picture.height));
    fields.set_if_some("pixel-aspect-ratio", picture.pixel_aspect.map(fraction));
    fields.set_if_some("framerate", picture.frame_rate.map(fraction));
}

fn add_color(fields: &mut gst::Structure, color: &ColorInfo, full_range: bool) {
    const UNSPECIFIED: u8 = 2;
    let codes =
        [color.matrix, color.transfer, color.primaries].map(|code| code.unwrap_or(UNSPECIFIED));
    if codes != [UNSPECIFIED; 3] {
        let [matrix, transfer, primaries] = codes.map(u32::from);
        let colorimetry = VideoColorimetry::new(
            if full_range {
                VideoColorRange::Range0_255
            } else {
                VideoColorRange::Range16_235
            },
            VideoColorMatrix::from_iso(matrix),
            VideoTransferFunction::from_iso(transfer),
            VideoColorPrimaries::from_iso(primaries),
        );
        fields.set("colorimetry", colorimetry.to_string());
    }
    if let Some(depth) = color
        .bit_depth
        .filter(|depth| (8..=16).contains(depth) && !fields.has_field("bit-depth-luma"))
    {
        set_bit_depth(fields, depth);
    }
    if let Some([content, frame_average]) = color.light_level {
        fields.set("content-light-level", format!("{content}:{frame_average}"));
    }
    if let Some(display) = &color.mastering {
        // GStreamer counts in the units of SMPTE ST 2086.
        let points = display
            .points
            .as_flattened()
            .iter()
            .map(|value| ((value * 50_000.0).round() as u16).to_string());
        let luminance = display
            .luminance
            .map(|value| ((value * 10_000.0).round() as u32).to_string());
        fields.set(
            "mastering-display-info",
            points.chain(luminance).collect::<Vec<_>>().join(":"),
        );
    }
}

fn add_sound(fields: &mut gst::Structure, format: &TrackFormat) {
    let Some(sound) = format.sound else {
        return;
    };
    fields.set("rate", sound.rate.min(i32::MAX as u32) as i32);
    fields.set("channels", i32::from(sound.channels));
    match format.codec {
        Codec::Pcm => fields.set("format", if sound.bits == 8 { "U8" } else { "S16LE" }),
        Codec::Speex => set_headers(fields, speex::headers(format.frames_per_packet)),
        Codec::Mp3 => fields.set("layer", i32::from(format.layer)),
        _ => {}
    }
    if let Some(speakers) = format
        .speakers
        .as_deref()
        .filter(|speakers| speakers.len() == usize::from(sound.channels) && speakers.len() > 1)
    {
        let mask = speakers
            .iter()
            .filter_map(|&speaker| SPEAKERS.get(usize::from(speaker)))
            .fold(0, |mask, position| mask | position.to_mask());
        fields.set_if(
            "channel-mask",
            gst::Bitmask::new(mask),
            mask.count_ones() as usize == speakers.len(),
        );
    }
}
