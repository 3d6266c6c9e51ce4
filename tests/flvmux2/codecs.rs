// SPDX-License-Identifier: MPL-2.0

//! Each codec, from a real encoder where there is one, through the element and back.

use gst::prelude::*;
use serde_json::{Value, json};

use super::common::flv::{self, Tag};
use super::common::pipeline::{Pipeline, Recording};
use super::common::{Scratch, ffmpeg};
use super::{judges, mux, read, source};

const PICTURES: &str = "videotestsrc num-buffers=20 pattern=ball ! video/x-raw,width=176,height=144,framerate=25/1 ! videoconvert";
const I420: &str = "video/x-raw,format=I420";
/// It starts late, because `speexenc` gives no time to a frame that it moves before zero.
const SOUND: &str =
    "audiotestsrc num-buffers=20 timestamp-offset=50000000 ! audioconvert ! audioresample";
const H265: &str =
    "x265enc speed-preset=ultrafast key-int-max=10 option-string=log-level=none ! h265parse";
const VP9: &str = "vp9enc deadline=1 keyframe-max-dist=10";

/// A frame's payload, its PTS in milliseconds, and whether it is a keyframe.
type Seen = (Vec<u8>, f64, bool);

fn frames_of(recording: &Recording) -> Vec<Seen> {
    let segment = &recording.segments()[0];
    let has_headers = recording.caps()[0]
        .structure(0)
        .unwrap()
        .has_field("streamheader");
    let buffers = recording.buffers().into_iter();
    let frames = buffers
        .filter(|buffer| !(has_headers && buffer.flags().contains(gst::BufferFlags::HEADER)));
    let describe = |buffer: gst::Buffer| {
        let pts = segment.to_running_time(buffer.pts()).unwrap().seconds_f64() * 1000.0;
        let keyframe = !buffer.flags().contains(gst::BufferFlags::DELTA_UNIT);
        (buffer.map_readable().unwrap().to_vec(), pts, keyframe)
    };
    frames
        .map(describe)
        .filter(|frame| !frame.0.is_empty())
        .collect()
}

/// Muxes each branch into its pad. Gives the file's path, and the frames that each pad was given.
#[track_caller]
fn write(scratch: &Scratch, branches: &[(&str, &str)]) -> (String, Vec<Vec<Seen>>) {
    let path = scratch.path("out.flv");
    let inputs: String = branches
        .iter()
        .map(|(branch, pad)| format!(" {branch} ! m.{pad}"))
        .collect();
    let pipeline = Pipeline::new(&format!(
        "flvmux2 name=m ! filesink location={path} {inputs}"
    ));
    let record =
        |(_, pad): &(&str, &str)| Recording::of(&pipeline.element("m").static_pad(pad).unwrap());
    let recordings: Vec<_> = branches.iter().map(record).collect();
    assert_eq!(pipeline.play().ok().warnings, [""; 0]);
    (path, recordings.iter().map(frames_of).collect())
}

/// Asserts that all tracks have the same frames, at the same times but for one shared offset.
#[track_caller]
fn assert_same(actual: &[Vec<Seen>], expected: &[Vec<Seen>]) {
    let counts = |tracks: &[Vec<Seen>]| tracks.iter().map(Vec::len).collect::<Vec<_>>();
    assert_eq!(counts(actual), counts(expected));
    let offset = actual[0][0].1 - expected[0][0].1;
    for (nth, (actual, expected)) in actual.concat().iter().zip(expected.concat()).enumerate() {
        assert!(
            actual.0 == expected.0 && actual.2 == expected.2,
            "frame {nth} differs"
        );
        assert!(
            (actual.1 - expected.1 - offset).abs() <= 1.0,
            "frame {nth} is at {}, not {}",
            actual.1,
            expected.1 + offset
        );
    }
}

fn packets_of(stream: &Value) -> Vec<Seen> {
    let describe = |packet: &Value| {
        let data = serde_json::from_value(packet["data"].clone()).unwrap();
        (
            data,
            packet["pts"].as_f64().unwrap(),
            packet["keyframe"] == true,
        )
    };
    stream["packets"]
        .as_array()
        .unwrap()
        .iter()
        .map(describe)
        .collect()
}

/// Reads a file with `flvdemux2`, and gives the recordings of these pads.
#[track_caller]
fn demux(path: &str, pads: &[&str]) -> Vec<Recording> {
    let pipeline = Pipeline::new(&format!("filesrc location={path} ! flvdemux2 name=d"));
    let recordings = pipeline.record_pads("d");
    assert_eq!(pipeline.play().ok().warnings, [""; 0]);
    let recordings = recordings.lock().unwrap();
    pads.iter().map(|&pad| recordings[pad].clone()).collect()
}

/// Writes one track, and has FFmpeg 8 and `flvdemux2` read it back. Gives FFmpeg's stream.
#[track_caller]
fn round_trip(scratch: &Scratch, branch: &str, pad: &str, codec: &str) -> Value {
    println!("{branch}");
    let (path, expected) = write(scratch, &[(branch, pad)]);
    let [stream] = &judges::ffmpeg_8(&path, &[])[..] else {
        panic!("FFmpeg finds more or less than one stream");
    };
    assert_eq!(stream["codec"], codec);
    assert_same(&[packets_of(stream)], &expected);
    assert!(stream["decoded"].as_u64().unwrap() as usize + 1 >= expected[0].len());
    assert_same(&[frames_of(&demux(&path, &[pad])[0])], &expected);
    stream.clone()
}

#[test]
fn legacy_video_passes_flvmeta_and_ffmpeg() {
    let scratch = Scratch::new();
    for (encoder, codec) in [
        (
            &format!("{I420} ! x264enc key-int-max=10 bframes=2")[..],
            "h264",
        ),
        ("avenc_flv", "flv1"),
        ("avenc_flashsv", "flashsv"),
        ("avenc_flashsv2", "flashsv2"),
    ] {
        round_trip(&scratch, &format!("{PICTURES} ! {encoder}"), "video", codec);
        judges::assert_flvmeta_finds_no_error(&scratch.path("out.flv"));
    }
}

#[test]
fn legacy_audio_passes_flvmeta_and_ffmpeg() {
    let scratch = Scratch::new();
    for (encoder, codec) in [
        ("avenc_aac", "aac"),
        (
            "audio/x-raw,rate=48000 ! lamemp3enc ! mpegaudioparse",
            "mp3",
        ),
        ("audio/x-raw,format=U8,rate=11025", "pcm_u8"),
        ("audio/x-raw,format=S16LE,channels=2", "pcm_s16le"),
        ("avenc_adpcm_swf", "adpcm_swf"),
        ("audio/x-raw,rate=8000 ! avenc_nellymoser", "nellymoser"),
        ("audio/x-raw,rate=22050 ! avenc_nellymoser", "nellymoser"),
        ("alawenc", "pcm_alaw"),
        ("mulawenc", "pcm_mulaw"),
        ("speexenc", "speex"),
    ] {
        round_trip(&scratch, &format!("{SOUND} ! {encoder}"), "audio", codec);
        judges::assert_flvmeta_finds_no_error(&scratch.path("out.flv"));
    }
}

/// FFmpeg 8.1 does not know VP8's FourCC. It splits H.263 and MPEG-4 into several streams, in its
/// own files too.
#[test]
fn the_demuxer_reads_what_ffmpeg_cannot() {
    let scratch = Scratch::new();
    let mpeg4 = scratch.path("in.mkv");
    ffmpeg::run(&format!(
        "-f lavfi -i testsrc2=s=176x144:d=0.8 -c:v mpeg4 -bf 2 {mpeg4}"
    ));
    for (branch, decoder, opening) in [
        (
            format!("{PICTURES} ! vp8enc deadline=1"),
            "vp8dec",
            &b"\x90vp08\x01\0\0\0"[..],
        ),
        (format!("{PICTURES} ! avenc_h263"), "avdec_h263", b"\x18"),
        (
            format!("filesrc location={mpeg4} ! matroskademux ! queue"),
            "avdec_mpeg4",
            b"\x19\0\0\0\0",
        ),
    ] {
        let (path, expected) = write(&scratch, &[(&branch, "video")]);
        assert!(read(&path).iter().any(|tag| tag.body.starts_with(opening)));
        assert_same(&[frames_of(&demux(&path, &["video"])[0])], &expected);
        let player = Pipeline::new(&format!(
            "filesrc location={path} ! flvdemux2 ! {decoder} ! fakesink name=s"
        ));
        let pictures = Recording::of(&player.element("s").sink_pads()[0]);
        player.play().ok();
        assert_eq!(pictures.buffers().len(), 20);
    }
}

#[test]
fn ffmpeg_reads_enhanced_video() {
    let scratch = Scratch::new();
    for (encoder, codec) in [
        (H265, "hevc"),
        (VP9, "vp9"),
        ("av1enc cpu-used=5 ! av1parse", "av1"),
    ] {
        round_trip(
            &scratch,
            &format!("{PICTURES} ! {I420} ! {encoder}"),
            "video",
            codec,
        );
    }
}

#[test]
fn ffmpeg_reads_enhanced_audio() {
    let scratch = Scratch::new();
    for (encoder, codec) in [
        ("opusenc", "opus"),
        ("flacenc ! flacparse", "flac"),
        ("avenc_ac3 ! ac3parse", "ac3"),
        ("avenc_eac3 ! ac3parse", "eac3"),
    ] {
        round_trip(&scratch, &format!("{SOUND} ! {encoder}"), "audio", codec);
    }
}

#[test]
fn the_comment_block_that_flacparse_makes_up_is_no_frame() {
    let scratch = Scratch::new();
    let input = scratch.path("in.mka");
    ffmpeg::run(&format!("-f lavfi -i sine=d=1 -c:a flac {input}"));
    let (path, outcome) = mux(
        &scratch,
        "",
        &format!("filesrc location={input} ! matroskademux ! flacparse ! m.audio"),
    );
    assert_eq!(outcome.ok().warnings, [""; 0]);
    assert_eq!(
        packets_of(&judges::ffmpeg_8(&path, &[])[0]).len(),
        ffmpeg::packets(&input, "a").len()
    );
}

/// No H.266 encoder is at hand, so the frames are made up, and nothing decodes them.
#[test]
fn h266_keeps_its_record_and_composition_offsets() {
    let record = [
        0xff, 0x00, 0x25, 0x5f, 1, 2, 51, 0x80, 0x80, 32, 0, 7, 0x80, 4, 0x38, 25, 0, 0,
    ];
    let tags = [
        Tag::new(flv::VIDEO, 0, [b"\x90vvc1", &record[..]].concat()),
        Tag::new(flv::VIDEO, 0, *b"\x91vvc1\0\0\x50\0\0\0\x03\0\x41\x09"),
        Tag::new(flv::VIDEO, 40, *b"\xa3vvc1\0\0\0\x03\0\x01\x09"),
    ];
    let scratch = Scratch::new();
    let (path, outcome) = mux(&scratch, "", &source(&scratch, &tags));
    outcome.ok();
    assert_eq!(flv::only(flv::VIDEO, &read(&path)), tags);
    let stream = &judges::ffmpeg_8(&path, &["vvc"])[0];
    assert_eq!(stream["codec"], "vvc");
    assert_eq!(
        packets_of(stream)
            .iter()
            .map(|packet| packet.1)
            .collect::<Vec<_>>(),
        [80.0, 40.0]
    );
}

/// No VP6 encoder exists, so the frames are only the header of a keyframe of 7 by 4 blocks.
#[test]
fn vp6_keeps_its_crop_byte() {
    let frame = [0x00, 0x46, 4, 7, 4, 7, 0, 0];
    let scratch = Scratch::new();
    for opening in [&[0x14, 0xc4][..], &[0x15, 0x21, 0, 0, 8]] {
        let tags = [0, 40].map(|time| Tag::new(flv::VIDEO, time, [opening, &frame].concat()));
        let (path, outcome) = mux(&scratch, "", &source(&scratch, &tags));
        outcome.ok();
        assert_eq!(flv::only(flv::VIDEO, &read(&path)), tags);
        judges::assert_flvmeta_finds_no_error(&path);
    }
}

#[test]
fn a_recording_that_starts_between_keyframes_gets_its_size_from_the_first() {
    let scratch = Scratch::new();
    let inter = Tag::new(flv::VIDEO, 0, [0x24, 0xc4, 0x80, 0, 0, 0]);
    let tags = [
        inter,
        Tag::new(flv::VIDEO, 40, [0x14, 0xc4, 0x00, 0x46, 4, 7, 4, 7, 0, 0]),
    ];
    let (path, outcome) = mux(&scratch, "", &source(&scratch, &tags));
    outcome.ok();
    assert_eq!(flv::only(flv::VIDEO, &read(&path)), tags);
    assert_eq!(judges::metadata(&path)["width"].as_f64(), Some(100.0));
}

#[test]
fn ffmpeg_reads_every_track_of_a_multitrack_file() {
    let x264 = "x264enc key-int-max=10 bframes=2";
    let video = [x264, H265, x264].map(|encoder| format!("{PICTURES} ! {I420} ! {encoder}"));
    let audio = [
        "avenc_aac",
        "opusenc",
        "avenc_aac",
        "lamemp3enc ! mpegaudioparse",
    ]
    .map(|encoder| format!("{SOUND} ! {encoder}"));
    let pads = [
        "video",
        "video_1",
        "video_2",
        "audio",
        "audio_1",
        "audio_2",
        "audio_200",
    ];
    let branches: Vec<_> = video
        .iter()
        .chain(&audio)
        .map(String::as_str)
        .zip(pads)
        .collect();
    let scratch = Scratch::new();
    let (path, expected) = write(&scratch, &branches);

    let streams = judges::ffmpeg_8(&path, &[]);
    let codecs: Vec<_> = streams.iter().map(|stream| &stream["codec"]).collect();
    assert_eq!(
        codecs,
        ["h264", "hevc", "h264", "aac", "opus", "aac", "mp3"]
    );
    assert_same(
        &streams.iter().map(packets_of).collect::<Vec<_>>(),
        &expected,
    );
    assert_same(
        &demux(&path, &pads)
            .iter()
            .map(frames_of)
            .collect::<Vec<_>>(),
        &expected,
    );
}

#[test]
fn each_track_keeps_its_own_colours() {
    const DISPLAY: &str = "34000:16000:13250:34500:7500:3000:15635:16450:10000000:1";
    let hdr = format!(
        "colorimetry=bt2100-pq,content-light-level=(string)1000:400,mastering-display-info=(string){DISPLAY}"
    );
    let branches = [&hdr[..], &hdr.replace("1000:400", "600:200")].map(|fields| {
        format!("{PICTURES} ! {I420} ! {VP9} ! capssetter caps=\"video/x-vp9,{fields}\"")
    });
    let scratch = Scratch::new();
    let (path, _) = write(
        &scratch,
        &[(&branches[0], "video"), (&branches[1], "video_1")],
    );

    let streams = judges::ffmpeg_8(&path, &[]);
    // FFmpeg 8.1 reads only track 0's description. Its decoder takes the matrix from the bitstream.
    assert_eq!([&streams[0]["color"][0], &streams[0]["color"][1]], [9, 16]);
    assert!(streams.iter().all(|stream| stream["decoded"] == 20));
    for (recording, levels) in demux(&path, &["video", "video_1"])
        .iter()
        .zip(["1000:400", "600:200"])
    {
        let caps = recording.caps().remove(0);
        let field = |name| caps.structure(0).unwrap().get::<String>(name).unwrap();
        assert_eq!(
            [
                "colorimetry",
                "content-light-level",
                "mastering-display-info"
            ]
            .map(field),
            ["bt2100-pq", levels, DISPLAY]
        );
    }
}

#[test]
fn a_channel_layout_reaches_ffmpeg_and_the_demuxer() {
    // No reader's default for four channels has a subwoofer.
    const FRONT_AND_LFE: u64 = 0xf;
    let scratch = Scratch::new();
    let branch = format!(
        "{SOUND} ! audio/x-raw,channels=4,channel-mask=(bitmask)0x33 ! flacenc ! flacparse \
         ! capssetter caps=\"audio/x-flac,channel-mask=(bitmask){FRONT_AND_LFE:#x}\""
    );
    assert_eq!(
        round_trip(&scratch, &branch, "audio", "flac")["layout"],
        "3.1"
    );
    let caps = demux(&scratch.path("out.flv"), &["audio"])[0]
        .caps()
        .remove(0);
    assert_eq!(
        caps.structure(0).unwrap().get("channel-mask"),
        Ok(gst::Bitmask(FRONT_AND_LFE))
    );

    let branch = format!("{SOUND} ! audio/x-raw,channels=6,channel-mask=(bitmask)0x3f ! opusenc");
    assert_eq!(
        round_trip(&scratch, &branch, "audio", "opus")["layout"],
        "5.1"
    );
}

#[test]
fn converters_choose_a_rate_that_flv_can_state() {
    let scratch = Scratch::new();
    let input = "audiotestsrc num-buffers=5 ! audio/x-raw,rate=48000,channels=6 ! audioconvert ! audioresample ! m.audio";
    let (path, outcome) = mux(&scratch, "", input);
    outcome.ok();
    let stream = &ffmpeg::probe(&path, "-show_streams")["streams"][0];
    assert_eq!(
        (&stream["sample_rate"], &stream["channels"]),
        (&json!("44100"), &json!(2))
    );
}

#[test]
fn a_legacy_codec_on_another_track_is_a_clear_error() {
    let scratch = Scratch::new();
    let (_, outcome) = mux(&scratch, "", &format!("{PICTURES} ! avenc_flv ! m.video_1"));
    assert_eq!(
        outcome.error.unwrap(),
        "On pad video_1, FLV can hold Sorenson Spark only as track 0; link it to the pad `video`"
    );
}
