// SPDX-License-Identifier: MPL-2.0

//! Each codec, from FFmpeg's encoders by way of Matroska and from GStreamer's own.

use std::sync::atomic::{AtomicU64, Ordering};

use gst::prelude::*;

use super::common::pipeline::Pipeline;
use super::*;

const PICTURES: &str = "-f lavfi -i testsrc2=s=64x64:r=25:d=1";
const X265: &str = "-c:v libx265 -x265-params log-level=none:keyint=10:pools=1";
const AOM: &str = "-c:v libaom-av1 -cpu-used 8 -usage realtime -g 10";
const VP9: &str = "-c:v libvpx-vp9 -deadline realtime -g 10";

/// Encodes to Matroska, and returns that file with a pipeline that feeds it to the muxer.
fn encoded(scratch: &Scratch, options: &str, parser: &str) -> (String, String) {
    let path = scratch.path("in.mkv");
    ffmpeg::run(&format!("{options} {path}"));
    let kind = if options.contains("-c:a") {
        "audio"
    } else {
        "video"
    };
    let inputs = format!("filesrc location={path} ! matroskademux ! {parser} ! m.{kind}_0");
    (path, inputs)
}

fn decoded(path: &str, format: &str) -> Vec<u8> {
    ffmpeg::run(&format!("-i {path} -fps_mode passthrough -f {format} -"))
}

/// Gives a box as FFmpeg's own muxer writes it for the same stream.
fn by_ffmpeg(scratch: &Scratch, input: &str, kind: &str) -> Vec<Vec<u8>> {
    let path = scratch.path("reference.mp4");
    ffmpeg::run(&format!(
        "-i {input} -c copy -strict -2 -movflags faststart {path}"
    ));
    bodies(&path, kind)
}

#[test]
fn video_keeps_its_pictures_and_keyframes_in_every_mode() {
    for (options, entry) in [
        ("-c:v libx264 -g 10", "avc1"),
        (X265, "hvc1"),
        (AOM, "av01"),
        ("-c:v libvpx -g 10", "vp08"),
        (VP9, "vp09"),
    ] {
        let scratch = Scratch::new();
        let (input, inputs) = encoded(&scratch, &format!("{PICTURES} {options}"), parser(entry));
        let pictures = decoded(&input, "rawvideo");
        let keyframes = |path: &str| -> Vec<_> {
            let packets = ffmpeg::packets(path, "v");
            packets.iter().map(|packet| packet.keyframe).collect()
        };
        let expected = keyframes(&input);
        for mode in ["progressive", "recording", "pipe"] {
            let path = mux(&scratch, mode, &inputs);
            assert_eq!(streams(&path)[0]["codec_tag_string"], entry);
            assert!(decoded(&path, "rawvideo") == pictures, "{entry}, {mode}");
            if mode == "progressive" {
                // FFmpeg finds keyframes in the frames themselves, so read the table.
                let numbers = (1_u32..).zip(&expected).filter(|(_, keyframe)| **keyframe);
                let table: Vec<_> = numbers
                    .flat_map(|(number, _)| number.to_be_bytes())
                    .collect();
                assert_eq!(bodies(&path, "stss")[0][8..], table, "{entry}");
            }
        }
    }
}

/// Names the parser that completes matroskademux's caps.
fn parser(entry: &str) -> &'static str {
    match entry {
        "mp4a" => "mpegaudioparse",
        "ac-3" | "ec-3" => "ac3parse",
        "fLaC" => "flacparse",
        _ => "identity",
    }
}

#[test]
fn records_are_completed_from_the_first_keyframe() {
    for pixels in ["yuv420p", "yuv422p10le", "yuv444p12le", "gray"] {
        let scratch = Scratch::new();
        let options = format!("{PICTURES} -frames 2 -pix_fmt {pixels}");
        let bare = "capssetter replace=true caps=video/x-av1,stream-format=obu-stream,alignment=tu,width=64,height=64";
        let (input, inputs) = encoded(&scratch, &format!("{options} {AOM}"), bare);
        let path = mux(&scratch, "progressive", &inputs);
        assert_eq!(
            bodies(&path, "av1C"),
            by_ffmpeg(&scratch, &input, "av1C"),
            "{pixels}"
        );
        assert!(bodies(&path, "ftyp")[0].ends_with(b"av01"));

        let (input, inputs) = encoded(&scratch, &format!("{options} {VP9}"), "identity");
        let sampling = |record: &[u8]| (record[4], record[6] >> 4, (record[6] >> 1 & 7).max(1));
        assert_eq!(
            sampling(&bodies(&mux(&scratch, "progressive", &inputs), "vpcC")[0]),
            sampling(&by_ffmpeg(&scratch, &input, "vpcC")[0]),
            "{pixels}"
        );
    }
}

#[test]
fn vp9_that_is_joined_between_keyframes_gets_its_size_from_the_next_one() {
    let scratch = Scratch::new();
    let ivf = ffmpeg::run(&format!("{PICTURES} {VP9} -f ivf -"));
    let mut rest = &ivf[32..];
    let mut tags = Vec::new();
    while let Some((header, data)) = rest.split_first_chunk::<12>() {
        let (frame, next) =
            data.split_at(u32::from_le_bytes(*header.first_chunk().unwrap()) as usize);
        // This is Enhanced FLV's header for a coded frame, and whether that is a keyframe.
        let flags = if frame[0] & 4 == 0 { 0x91 } else { 0xa1 };
        let body = [&[flags][..], b"vp09", frame].concat();
        tags.push(flv::Tag::new(flv::VIDEO, 40 * tags.len() as i64, body));
        rest = next;
    }
    let (path, outcome) = write(&scratch, "mp4mux2", "pipe", &source(&scratch, &tags[3..]));
    assert!(
        outcome
            .warnings
            .iter()
            .any(|text| text.contains("7 were left out")),
        "{outcome:?}"
    );
    assert_eq!(decoded(&path, "rawvideo").len(), 15 * 64 * 64 * 3 / 2);
}

/// No encoder of H.266 is at hand, so the frames are made up and only their carriage is judged.
#[test]
fn h266_is_stored_with_its_record() {
    let scratch = Scratch::new();
    let path = scratch.path("out.mp4");
    let pipeline = Pipeline::new(&format!(
        "appsrc name=source format=time caps=video/x-h266,stream-format=vvc1,alignment=au,width=64,height=48,\
         codec_data=(buffer)fe018f00010003007973 ! mp4mux2 ! filesink location={path}"
    ));
    pipeline.set_state(gst::State::Paused).unwrap();
    let source = pipeline.element("source");
    for number in 0..4 {
        let mut buffer = gst::Buffer::from_slice(*b"\0\0\0\x03\0\x01s");
        let edit = buffer.make_mut();
        edit.set_pts(gst::ClockTime::from_mseconds(40 * number));
        if number % 2 == 1 {
            edit.set_flags(gst::BufferFlags::DELTA_UNIT);
        }
        let _: gst::FlowReturn = source.emit_by_name("push-buffer", &[&buffer]);
    }
    let _: gst::FlowReturn = source.emit_by_name("end-of-stream", &[]);
    pipeline.play().ok();
    assert_eq!(bodies(&path, "vvc1").len(), 1);
    assert_eq!(
        bodies(&path, "vvcC"),
        [b"\0\0\0\0\xfe\x01\x8f\0\x01\0\x03\0\x79s"]
    );
    // The bitstream is made up. ffprobe 7 fails on it, but a copy reads only the container.
    let listing = ffmpeg::run(&format!("-v quiet -i {path} -c copy -f framecrc -"));
    let listing = String::from_utf8(listing).unwrap();
    let packets = listing.lines().filter(|line| !line.starts_with('#'));
    let found: Vec<_> = packets
        .map(|line| {
            (
                line.split(',').nth(2).unwrap().trim(),
                !line.contains("F=0x0"),
            )
        })
        .collect();
    assert_eq!(
        found,
        [
            ("0", true),
            ("3600", false),
            ("7200", true),
            ("10800", false)
        ]
    );
}

#[test]
fn audio_keeps_its_samples_and_channels() {
    for (options, entry, record) in [
        ("-c:a libmp3lame -ac 2", "mp4a", None),
        ("-c:a libmp3lame -ar 22050", "mp4a", None),
        ("-c:a libopus -ac 6", "Opus", Some("dOps")),
        (
            "-c:a flac -ar 96000 -sample_fmt s32 -af aformat=channel_layouts=5.1(side)",
            "fLaC",
            Some("dfLa"),
        ),
        ("-c:a ac3 -ac 6", "ac-3", Some("dac3")),
        ("-c:a ac3 -ar 32000", "ac-3", Some("dac3")),
        ("-c:a eac3 -ar 48000 -ac 6", "ec-3", Some("dec3")),
    ] {
        let scratch = Scratch::new();
        let options = format!("-f lavfi -i sine=d=1 {options}");
        let (input, inputs) = encoded(&scratch, &options, parser(entry));
        let sound = decoded(&input, "s32le");
        let expected = &streams(&input)[0];
        for mode in ["progressive", "pipe"] {
            let path = mux(&scratch, mode, &inputs);
            let stream = &streams(&path)[0];
            assert_eq!(stream["codec_tag_string"], entry);
            for field in ["codec_name", "sample_rate", "channel_layout"] {
                assert_eq!(stream[field], expected[field], "{options}, {mode}");
            }
            assert!(
                decoded(&path, "s32le").starts_with(&sound),
                "{options}, {mode}"
            );
            if let Some(kind) = record {
                let reference = by_ffmpeg(&scratch, &input, kind);
                // FFmpeg may end `dec3` with a reserved byte.
                assert!(
                    reference[0].starts_with(&bodies(&path, kind)[0]),
                    "{options}, {mode}"
                );
            }
        }
    }
}

#[test]
fn encoders_are_taken_directly_and_their_priming_is_hidden() {
    for encoder in ["opusenc", "opusenc frame-size=5", "flacenc ! flacparse"] {
        let scratch = Scratch::new();
        let path = mux(
            &scratch,
            "progressive",
            &format!(
                "audiotestsrc num-buffers=10 samplesperbuffer=1000 ! audio/x-raw,rate=48000,channels=1 ! {encoder} ! m."
            ),
        );
        ffmpeg::assert_decodes_cleanly(&path);
        // The edit starts after the priming and lasts for 10,000 samples, in the movie's ticks.
        let edit = &bodies(&path, "elst")[0][8..];
        let priming = bodies(&path, "dOps")
            .first()
            .map_or([0; 2], |head| [head[2], head[3]]);
        assert_eq!(
            edit[..8],
            [18_750_u32.to_be_bytes(), [0, 0, priming[0], priming[1]]].concat(),
            "{encoder}"
        );
    }
}

#[test]
fn the_pre_skip_of_opus_is_hidden_when_only_its_header_states_it() {
    let scratch = Scratch::new();
    let (_, inputs) = encoded(
        &scratch,
        "-f lavfi -i sine=d=1 -c:a libopus",
        "identity name=strip",
    );
    let path = scratch.path("out.mp4");
    let pipeline = Pipeline::new(&format!(
        "mp4mux2 name=m ! filesink location={path} {inputs}"
    ));
    let pad = pipeline.element("strip").static_pad("src").unwrap();
    // FLV has the frames like this: 20 ms apart from the first on, with nothing about priming.
    let count = AtomicU64::new(0);
    pad.add_probe(gst::PadProbeType::BUFFER, move |_, info| {
        let buffer = info.buffer_mut().unwrap().make_mut();
        buffer.set_pts(gst::ClockTime::from_mseconds(
            20 * count.fetch_add(1, Ordering::Relaxed),
        ));
        buffer.set_duration(None);
        if let Some(meta) = buffer.meta_mut::<gst_audio::AudioClippingMeta>() {
            meta.remove().unwrap();
        }
        gst::PadProbeReturn::Ok
    });
    pipeline.play().ok();
    let times: Vec<_> = ffmpeg::packets(&path, "a")
        .iter()
        .map(|packet| packet.pts)
        .collect();
    assert_eq!(times[..2], [-6.5, 13.5]);
    // Every frame has the same duration, and a seek needs the four before it.
    assert_eq!(bodies(&path, "stts")[0][4..8], [0, 0, 0, 1]);
    assert!(bodies(&path, "sgpd")[0].ends_with(&(-4_i16).to_be_bytes()));
}

#[test]
fn a_codec_that_mp4_cannot_hold_is_an_error_that_names_it() {
    let scratch = Scratch::new();
    let input = scratch.save("in.flv", ffmpeg::encode(1, "64x48", "-c:v flv -c:a aac"));
    let outcome = run(&format!(
        "{} filesrc location={input} ! flvdemux2 name=d d.video ! queue ! m.video_0 d.audio ! queue ! m.audio_0",
        writer(&scratch, 0)
    ));
    let error = outcome.error.unwrap();
    assert!(
        error.contains("MP4") && error.contains("Sorenson"),
        "{error}"
    );
}
