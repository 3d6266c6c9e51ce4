// SPDX-License-Identifier: MPL-2.0

//! The codecs of the FLV specification, as FFmpeg writes and reads them.

use crate::common::flv::{self, Tag};
use crate::common::{Scratch, ffmpeg};
use crate::harness::{Demuxed, decode, demux, millis, total_millis};

fn agrees_with_ffmpeg(data: &[u8], pad: &str) -> Demuxed {
    let scratch = Scratch::new();
    let wanted = ffmpeg::packets(&scratch.save("in.flv", data), &pad[..1]);
    let demuxed = demux(data);
    let found = demuxed.pads[pad].buffers();
    let ours = found.iter().map(|buffer| {
        (
            buffer.size(),
            millis(buffer.pts()),
            !buffer.flags().contains(gst::BufferFlags::DELTA_UNIT),
        )
    });
    let theirs = wanted
        .iter()
        .map(|packet| (packet.size, packet.pts.round() as i64, packet.keyframe));
    assert_eq!(ours.collect::<Vec<_>>(), theirs.collect::<Vec<_>>());
    demuxed
}

/// Leaves out `onMetaData`, so that the caps can come only from the bitstream.
fn bare(data: &[u8]) -> Vec<u8> {
    flv::file(&flv::filter(&flv::read(data), |tag| {
        tag.kind != flv::SCRIPT
    }))
}

#[test]
fn each_video_codec_has_its_size_and_decodes() {
    for (options, size, media_type) in [
        ("flv1", (100, 60), "video/x-flash-video"),
        ("flashsv", (100, 60), "video/x-flash-screen"),
        ("flashsv2 -g 1", (100, 60), "video/x-flash-screen2"),
        ("libx264", (100, 60), "video/x-h264"),
        ("h263 -strict -1", (176, 144), "video/x-h263"),
    ] {
        let data = bare(&ffmpeg::encode(
            1,
            &format!("{}x{}", size.0, size.1),
            &format!("-an -v fatal -c:v {options}"),
        ));
        let demuxed = agrees_with_ffmpeg(&data, "video");
        assert_eq!(
            demuxed.pads["video"].caps()[0].structure(0).unwrap().name(),
            media_type
        );
        assert_eq!(
            (
                demuxed.field("video", "width"),
                demuxed.field("video", "height")
            ),
            size,
            "{options}"
        );
        assert_eq!(decode(&data, "video").buffers().len(), 25, "{options}");
    }
}

#[test]
fn each_audio_codec_has_its_shape_and_durations_and_decodes() {
    for (codec, rate, channels) in [
        ("pcm_u8", 11_025, 1),
        ("pcm_s16le", 22_050, 2),
        ("adpcm_swf", 22_050, 2),
        ("libmp3lame", 48_000, 2),
        ("libmp3lame", 22_050, 1),
        ("nellymoser", 8_000, 1),
        ("nellymoser", 16_000, 1),
        ("nellymoser", 44_100, 1),
        ("pcm_alaw", 8_000, 1),
        ("pcm_mulaw", 8_000, 1),
        ("aac", 32_000, 6),
        ("libspeex", 16_000, 1),
        ("libspeex -frames_per_packet 5 -abr 1 -b:a 20k", 16_000, 1),
    ] {
        let data = bare(&ffmpeg::encode(
            2,
            "16x16",
            &format!("-vn -c:a {codec} -ar {rate} -ac {channels}"),
        ));
        let demuxed = agrees_with_ffmpeg(&data, "audio");
        assert_eq!(
            (
                demuxed.field("audio", "rate"),
                demuxed.field("audio", "channels")
            ),
            (rate, channels),
            "{codec}"
        );
        let buffers = demuxed.pads["audio"].buffers();
        for pair in buffers[1..].windows(2) {
            assert!(
                (millis(pair[1].pts()) - millis(pair[0].pts()) - millis(pair[0].duration())).abs()
                    <= 1,
                "{codec}: {pair:?}"
            );
        }
        assert!(
            (1950..2250).contains(&total_millis(&decode(&data, "audio"))),
            "{codec}"
        );
    }
}

#[test]
fn vp6_is_cropped_by_its_adjustment_byte() {
    for (id, alpha_offset, media_type) in [
        (4, &[][..], "video/x-vp6-flash"),
        (5, &[0, 0, 6], "video/x-vp6-alpha"),
    ] {
        let frame = [alpha_offset, &[0x78, 0x46, 4, 7, 4, 7]].concat();
        let demuxed = demux(&flv::file(&[Tag::new(
            flv::VIDEO,
            0,
            [&[0x10 | id, 0xc4], &frame[..]].concat(),
        )]));
        let caps = format!("{media_type}, codec_data=(buffer)c4, width=100, height=60");
        assert_eq!(
            demuxed.pads["video"].caps(),
            [caps.parse::<gst::Caps>().unwrap()]
        );
        assert_eq!(demuxed.pads["video"].payloads(), [frame]);
    }
}

#[test]
fn the_bitstream_overrules_the_metadata() {
    let claims = [("width", 999.0), ("height", 999.0), ("framerate", 7.0)]
        .map(|(name, value)| (name, flv::amf::number(value)));
    let demuxed = demux(&flv::file(
        &[vec![flv::script("onMetaData", 0, &claims)], flv::small()].concat(),
    ));
    assert_eq!(demuxed.field::<i32>("video", "width"), 160);
    assert_eq!(
        demuxed.field::<gst::Fraction>("video", "framerate"),
        (25, 1).into()
    );
    assert!(
        demuxed.pads["video"]
            .buffers()
            .iter()
            // The DTS of the first two is before the segment.
            .skip(2)
            .all(|buffer| millis(buffer.duration()) == 40)
    );
}
