// SPDX-License-Identifier: MPL-2.0

//! Enhanced FLV, wrapped here around what GStreamer's encoders make.

use gst::prelude::*;

use crate::common::flv::{self, AUDIO, Tag, VIDEO, amf};
use crate::common::pipeline::{Pipeline, Recording};
use crate::harness::{assert_recorded, decode, demux, millis, total_millis};

const PICTURES: &str =
    "videotestsrc num-buffers=10 ! video/x-raw,format=I420,width=128,height=72,framerate=10/1";
const TONE: &str =
    "audiotestsrc num-buffers=48 samplesperbuffer=1000 ! audioconvert ! audio/x-raw,rate=48000";

/// An encoder's configuration, and each frame's time and bytes.
fn encoded(description: &str) -> (Vec<u8>, Vec<(i64, Vec<u8>)>) {
    let pipeline = Pipeline::new(&format!("{description} ! fakesink name=out"));
    let recording = Recording::of(&pipeline.element("out").static_pad("sink").unwrap());
    pipeline.play().ok();
    let caps = recording.caps().pop().unwrap();
    let fields = caps.structure(0).unwrap();
    let header = fields
        .get::<gst::Array>("streamheader")
        .ok()
        .map(|headers| headers[0].get().unwrap());
    let config: Option<gst::Buffer> = fields.get("codec_data").ok().or(header);
    let mut buffers = recording.buffers();
    buffers.retain(|buffer| header_free(buffer, fields));
    let bytes = |buffer: &gst::Buffer| buffer.map_readable().unwrap().to_vec();
    let first = millis(buffers[0].pts());
    (
        config.as_ref().map(bytes).unwrap_or_default(),
        buffers
            .iter()
            .map(|buffer| (millis(buffer.pts()) - first, bytes(buffer)))
            .collect(),
    )
}

fn header_free(buffer: &gst::Buffer, fields: &gst::StructureRef) -> bool {
    !(fields.has_field("streamheader") && buffer.flags().contains(gst::BufferFlags::HEADER))
}

/// Flags every frame as an inter frame, so that keyframes can be found only in the bitstream.
fn wrap(
    kind: u8,
    config_head: &[u8],
    frame_head: &[u8],
    (config, frames): (Vec<u8>, Vec<(i64, Vec<u8>)>),
) -> Vec<u8> {
    let mut tags = vec![Tag::new(kind, 0, [config_head, &config].concat())];
    tags.extend(
        frames
            .iter()
            .map(|(time, frame)| Tag::new(kind, *time, [frame_head, frame].concat())),
    );
    flv::file(&tags)
}

#[test]
fn each_video_codec_has_its_size_and_keyframes_and_decodes() {
    const HEVC: &str = "x265enc tune=zerolatency speed-preset=ultrafast option-string=log-level=none ! h265parse ! video/x-h265";
    const AV1: &str = "av1enc cpu-used=5 lag-in-frames=0 ! av1parse ! video/x-av1,stream-format=obu-stream,alignment=tu";
    let cases: [(&str, &[u8], &[u8]); 9] = [
        (
            "x264enc tune=zerolatency ! video/x-h264,stream-format=avc",
            b"\x90avc1",
            b"\xa1avc1\0\0\0",
        ),
        (
            &format!("{HEVC},stream-format=hvc1"),
            b"\x90hvc1",
            b"\xa3hvc1",
        ),
        (
            &format!("{HEVC},stream-format=hvc1"),
            b"\x1c\0\0\0\0",
            b"\x2c\x01\0\0\0",
        ),
        (
            &format!("{HEVC},stream-format=byte-stream"),
            b"\x90hvc1",
            b"\xa3hvc1",
        ),
        (AV1, b"\x90av01", b"\xa1av01"),
        (AV1, b"\x1d\0\0\0\0", b"\x2d\x01\0\0\0"),
        (
            "vp8enc deadline=1 ! capssetter replace=true caps=video/x-vp8",
            b"\x90vp08",
            b"\xa1vp08",
        ),
        ("avenc_mpeg4", b"\x19\0\0\0\0", b"\x29\x01\0\0\0"),
        ("vp9enc deadline=1", b"\x90vp09", b"\xa1vp09"),
    ];
    for (encoder, config_head, frame_head) in cases {
        let data = wrap(
            VIDEO,
            config_head,
            frame_head,
            encoded(&format!("{PICTURES} ! {encoder}")),
        );
        let demuxed = demux(&data);
        assert_eq!(
            (
                demuxed.field("video", "width"),
                demuxed.field("video", "height")
            ),
            (128, 72),
            "{encoder}"
        );
        if encoder.starts_with("x26") {
            assert_eq!(
                demuxed.field::<gst::Fraction>("video", "framerate"),
                (10, 1).into(),
                "{encoder}"
            );
        }
        let deltas: Vec<_> = demuxed.pads["video"]
            .buffers()
            .iter()
            .map(|buffer| buffer.flags().contains(gst::BufferFlags::DELTA_UNIT))
            .collect();
        assert_eq!(deltas[..2], [false, true], "{encoder}");
        assert_eq!(decode(&data, "video").buffers().len(), 10, "{encoder}");
    }
}

#[test]
fn each_audio_codec_has_its_shape_and_decodes() {
    let cases: [(&str, i32, &[u8], &[u8]); 8] = [
        ("avenc_aac", 2, b"\x90mp4a", b"\x91mp4a"),
        ("lamemp3enc", 1, b"\x90.mp3", b"\x91.mp3"),
        ("opusenc", 2, b"\x90Opus", b"\x91Opus"),
        ("opusenc", 6, b"\x90Opus", b"\x91Opus"),
        ("opusenc", 1, b"\xde\0", b"\xde\x01"),
        ("flacenc", 2, b"\x90fLaC", b"\x91fLaC"),
        ("avenc_ac3", 6, b"\x90ac-3", b"\x91ac-3"),
        ("avenc_eac3", 2, b"\x90ec-3", b"\x91ec-3"),
    ];
    for (encoder, channels, config_head, frame_head) in cases {
        let layout = if channels == 6 {
            ",channel-mask=(bitmask)0x3f"
        } else {
            ""
        };
        let (mut config, frames) =
            encoded(&format!("{TONE},channels={channels}{layout} ! {encoder}"));
        if encoder == "flacenc" {
            let ogg_prefix = ..9;
            config.drain(ogg_prefix);
        }
        let data = wrap(AUDIO, config_head, frame_head, (config, frames));
        let demuxed = demux(&data);
        assert_eq!(
            (
                demuxed.field("audio", "rate"),
                demuxed.field("audio", "channels")
            ),
            (48_000, channels),
            "{encoder}"
        );
        for recording in [&demuxed.pads["audio"], &decode(&data, "audio")] {
            assert!(
                (980..1080).contains(&total_millis(recording)),
                "{encoder}: {}",
                total_millis(recording)
            );
        }
    }
}

#[test]
fn vvc_has_its_record_and_size() {
    let record = [
        0xff, 0, 0x15, 0x5f, 1, 2, 51, 0x80, 0, 7, 0x80, 4, 0x38, 0, 0, 0,
    ];
    let demuxed = demux(&wrap(
        VIDEO,
        b"\x90vvc1",
        b"\xa1vvc1\0\0\x28",
        (record.into(), vec![(0, vec![0, 0, 0, 3, 0, 0x41, 9])]),
    ));
    assert_eq!(
        (
            demuxed.field::<String>("video", "stream-format"),
            demuxed.field("video", "width")
        ),
        ("vvc1".into(), 1920)
    );
    let frame = &demuxed.pads["video"].buffers()[0];
    assert!(millis(frame.pts()) == 40 && !frame.flags().contains(gst::BufferFlags::DELTA_UNIT));
}

#[test]
fn every_multitrack_layout_gives_each_track_a_pad() {
    let tracks = [flv::small(), flv::large()].map(|clip| flv::only(VIDEO, &clip));
    // What follows the track's id: a record, or a composition offset and a frame.
    let content = |tag: &Tag| tag.body[if tag.is_config() { 5 } else { 2 }..].to_vec();
    let sized = |tag: &Tag| {
        [
            &(content(tag).len() as u32).to_be_bytes()[1..],
            &content(tag),
        ]
        .concat()
    };
    for layout in 0..3 {
        let tags = tracks[0]
            .iter()
            .zip(&tracks[1])
            .flat_map(|(first, second)| {
                let head = [0x86 | first.body[0] & 0x70, layout << 4 | first.body[1]];
                let bodies = match layout {
                    0 => vec![
                        [&head[..], b"avc1\0", &content(first)].concat(),
                        [&head[..], b"avc1\x05", &content(second)].concat(),
                    ],
                    1 => vec![
                        [&head[..], b"avc1\0", &sized(first), b"\x05", &sized(second)].concat(),
                    ],
                    _ => vec![
                        [
                            &head[..],
                            b"avc1\0",
                            &sized(first),
                            b"avc1\x05",
                            &sized(second),
                        ]
                        .concat(),
                    ],
                };
                bodies
                    .into_iter()
                    .map(|body| Tag::new(VIDEO, first.time, body))
            });
        let entry = amf::object(&[
            ("videodatarate", amf::number(2.0)),
            ("language", amf::string("de")),
        ]);
        let metadata = flv::script(
            "onMetaData",
            0,
            &[("videoTrackIdInfoMap", amf::object(&[("5", entry)]))],
        );
        let demuxed = demux(&flv::file(
            &[metadata].into_iter().chain(tags).collect::<Vec<_>>(),
        ));
        assert_recorded(&demuxed.pads["video"], &flv::frames(&tracks[0]));
        assert_recorded(&demuxed.pads["video_5"], &flv::frames(&tracks[1]));
        let tags = demuxed.pads["video_5"]
            .tags()
            .into_iter()
            .find(|tags| tags.scope() == gst::TagScope::Stream)
            .unwrap();
        assert_eq!(tags.get::<gst::tags::NominalBitrate>().unwrap().get(), 2048);
        assert_eq!(tags.get::<gst::tags::LanguageCode>().unwrap().get(), "de");
    }
}

#[test]
fn a_layout_and_nanoseconds_reach_a_headerless_opus_track() {
    let tags = [
        &b"\x90Opus"[..],
        b"\x94Opus\x01\x06\0\0\x06\x0f",
        b"\x97\x02\x01\xe2\x40\x01Opus\xfc",
    ]
    .map(|body| Tag::new(AUDIO, 7, body));
    let demuxed = demux(&flv::file(&tags));
    assert_eq!(
        demuxed.field::<gst::Bitmask>("audio", "channel-mask"),
        gst::Bitmask::new(0xc0f)
    );
    assert_eq!(demuxed.field::<i32>("audio", "stream-count"), 4);
    assert_eq!(
        demuxed.pads["audio"].buffers()[0].pts(),
        Some(7_123_456.nseconds())
    );
}

#[test]
fn color_info_becomes_hdr_caps_until_it_is_reset() {
    let numbers = |members: &[(&str, f64)]| {
        amf::object(
            &members
                .iter()
                .map(|&(name, value)| (name, amf::number(value)))
                .collect::<Vec<_>>(),
        )
    };
    let info = amf::object(&[
        (
            "colorConfig",
            numbers(&[
                ("bitDepth", 10.0),
                ("colorPrimaries", 9.0),
                ("transferCharacteristics", 16.0),
                ("matrixCoefficients", 9.0),
            ]),
        ),
        ("hdrCll", numbers(&[("maxFall", 400.0), ("maxCLL", 1000.0)])),
        (
            "hdrMdcv",
            numbers(&[
                ("redX", 0.68),
                ("redY", 0.32),
                ("greenX", 0.265),
                ("greenY", 0.69),
                ("blueX", 0.15),
                ("blueY", 0.06),
                ("whitePointX", 0.3127),
                ("whitePointY", 0.329),
                ("maxLuminance", 1000.0),
                ("minLuminance", 0.005),
            ]),
        ),
    ]);
    let metadata = |value: &[u8]| {
        Tag::new(
            VIDEO,
            0,
            [b"\xd4avc1", &amf::string("colorInfo")[..], value].concat(),
        )
    };
    let mut tags = flv::only(VIDEO, &flv::small());
    tags.insert(51, metadata(&[6]));
    tags.insert(1, metadata(&info));
    let caps = demux(&flv::file(&tags)).pads["video"].caps();
    assert_eq!(
        caps[0].structure(0).unwrap().get("colorimetry"),
        Ok("bt2100-pq")
    );
    let light = gst_video::VideoContentLightLevel::from_caps(&caps[0]).unwrap();
    assert_eq!(
        (
            light.max_content_light_level(),
            light.max_frame_average_light_level()
        ),
        (1000, 400)
    );
    let display = gst_video::VideoMasteringDisplayInfo::from_caps(&caps[0]).unwrap();
    assert_eq!(
        (
            display.display_primaries()[1].x,
            display.min_display_mastering_luminance()
        ),
        (13_250, 50)
    );
    assert!(!caps[1].structure(0).unwrap().has_field("colorimetry"));
}
