// SPDX-License-Identifier: MPL-2.0

//! What a file says about its tracks and itself, as FFmpeg reads it.

use gst::prelude::*;
use serde_json::json;

use super::common::pipeline::Pipeline;
use super::*;

const VIDEO: &str =
    "videotestsrc num-buffers=3 ! video/x-raw,format=I420,width=64,height=48 ! x264enc";
const AUDIO: &str = "audiotestsrc num-buffers=10 ! avenc_aac";

#[test]
fn colour_and_hdr_levels_are_described() {
    let scratch = Scratch::new();
    let caps = "video/x-h264,colorimetry=bt2100-pq,content-light-level=(string)1000:400,\
                mastering-display-info=(string)34000:16000:13250:34500:7500:3000:15635:16450:10000000:50";
    let path = mux(
        &scratch,
        "progressive",
        &format!("{VIDEO} ! capssetter caps=\"{caps}\" ! m."),
    );
    assert_eq!(bodies(&path, "colr"), [b"nclx\0\x09\0\x10\0\x09\0"]);
    let side_data = &streams(&path)[0]["side_data_list"];
    for (index, field, value) in [
        (0, "red_x", json!("34000/50000")),
        (0, "green_y", json!("34500/50000")),
        (0, "blue_x", json!("7500/50000")),
        (0, "white_point_y", json!("16450/50000")),
        (0, "min_luminance", json!("50/10000")),
        (1, "max_content", json!(1000)),
        (1, "max_average", json!(400)),
    ] {
        assert_eq!(side_data[index][field], value, "{field}");
    }
}

#[test]
fn ffmpeg_turns_the_picture_as_the_tag_says() {
    let scratch = Scratch::new();
    let picture = |path: &str, options: &str| {
        ffmpeg::run(&format!("-i {path} {options} -frames 1 -f rawvideo -"))
    };
    let upright = mux(&scratch, "progressive", &format!("{VIDEO} ! m."));
    for (tag, filter) in [
        ("rotate-90", "transpose=clock"),
        ("rotate-180", "hflip,vflip"),
        ("rotate-270", "transpose=cclock"),
        ("flip-rotate-0", "hflip"),
        ("flip-rotate-90", "hflip,transpose=clock"),
        ("flip-rotate-180", "vflip"),
        ("flip-rotate-270", "hflip,transpose=cclock"),
    ] {
        let inputs = format!("{VIDEO} ! taginject tags=image-orientation={tag} ! m.");
        let path = mux(&scratch, "progressive", &inputs);
        assert!(
            picture(&path, "") == picture(&upright, &format!("-vf {filter}")),
            "{tag}"
        );
    }
}

#[test]
fn sound_tracks_are_named_alternatives_of_which_the_first_is_the_default() {
    let scratch = Scratch::new();
    let inputs = |second: &str| {
        format!(
            "{AUDIO} ! taginject tags=language-code=en,title=Original ! queue ! m.audio_0 \
             {AUDIO} ! taginject tags=language-code={second},title=Dubbed ! queue ! m.audio_1"
        )
    };
    let groups =
        |path: &str| -> Vec<_> { bodies(path, "tkhd").iter().map(|body| body[35]).collect() };
    for mode in ["progressive", "pipe"] {
        let path = mux(&scratch, mode, &inputs("de"));
        let describe = |stream: &serde_json::Value| {
            let tags = &stream["tags"];
            json!([
                tags["language"],
                tags["handler_name"],
                stream["disposition"]["default"]
            ])
        };
        let found: Vec<_> = streams(&path).iter().map(describe).collect();
        assert_eq!(
            found,
            [json!(["eng", "Original", 1]), json!(["deu", "Dubbed", 0])]
        );
        assert_eq!(
            bodies(&path, "name"),
            ["Original", "Dubbed"].map(str::as_bytes)
        );
        assert_eq!(groups(&path), [2, 2]);
    }
    for (second, group) in [("de", 2), ("en", 0)] {
        let (path, _) = write(&scratch, "f4vmux", "progressive", &inputs(second));
        assert_eq!(groups(&path), [group; 2]);
    }
}

#[test]
fn speakers_that_flac_cannot_name_are_listed() {
    let scratch = Scratch::new();
    let path = mux(
        &scratch,
        "progressive",
        "audiotestsrc num-buffers=10 ! audio/x-raw,channels=3,channel-mask=(bitmask)7 ! flacenc ! flacparse \
         ! capssetter caps=audio/x-flac,channel-mask=(bitmask)0xb ! m.",
    );
    assert_eq!(bodies(&path, "chnl"), [[0, 0, 0, 0, 1, 0, 0, 1, 3]]);
}

#[test]
fn the_bitrates_are_those_of_the_frames() {
    let scratch = Scratch::new();
    let inputs = source(&scratch, &flv::small());
    for muxer in ["mp4mux2", "f4vmux"] {
        let (path, _) = write(&scratch, muxer, "progressive", &inputs);
        let stated = bodies(&path, "btrt");
        for (index, stream) in streams(&path).iter().enumerate() {
            let field = |at: usize| {
                f64::from(u32::from_be_bytes(
                    stated[index][at..][..4].try_into().unwrap(),
                ))
            };
            let packets = ffmpeg::packets(&path, &index.to_string());
            let largest = packets.iter().map(|packet| packet.size).max().unwrap();
            let average: f64 = stream["bit_rate"].as_str().unwrap().parse().unwrap();
            assert_eq!(field(0), largest as f64);
            assert!(
                (field(8) / average - 1.0).abs() < 0.01,
                "{} for {average}",
                field(8)
            );
            assert!((field(8)..2.0 * field(8)).contains(&field(4)));
        }
        // Its buffer size has three bytes, and the rest is the same.
        assert!(
            bodies(&path, "esds")[0]
                .windows(11)
                .any(|part| part == &stated[1][1..])
        );
    }
}

#[test]
fn tags_chapters_and_subtitles_are_where_mp4_has_them() {
    let scratch = Scratch::new();
    let subtitles = scratch.save("in.srt", "1\n00:00:00,020 --> 00:00:00,060\nGrüße\n\n");
    let pipeline = Pipeline::new(&format!(
        "{} {VIDEO} ! queue ! m.video_0 filesrc location={subtitles} ! subparse ! queue ! m.subtitle_0",
        writer(&scratch, 0)
    ));
    let muxer = pipeline.element("m");
    let tags = muxer.dynamic_cast_ref::<gst::TagSetter>().unwrap();
    tags.add_tag::<gst::tags::Title>(&"Film", gst::TagMergeMode::Replace);
    let mut chapter = gst::TocEntry::new(gst::TocEntryType::Chapter, "one");
    chapter.make_mut().set_start_stop_times(0, -1);
    chapter.make_mut().set_tags(tags.tag_list());
    let mut toc = gst::Toc::new(gst::TocScope::Global);
    toc.make_mut().append_entry(chapter);
    muxer
        .dynamic_cast_ref::<gst::TocSetter>()
        .unwrap()
        .set_toc(Some(&toc));
    pipeline.play().ok();

    let path = scratch.path("out.mp4");
    let report = ffmpeg::probe(&path, "-show_format -show_chapters");
    assert_eq!(report["format"]["tags"]["major_brand"], "isom");
    assert_eq!(report["format"]["tags"]["title"], "Film");
    assert_eq!(report["chapters"][0]["tags"]["title"], "Film");
    let text = String::from_utf8(ffmpeg::run(&format!("-i {path} -f srt -"))).unwrap();
    assert!(
        text.contains("00:00:00,020 --> 00:00:00,060") && text.contains("Grüße"),
        "{text}"
    );
    assert_eq!(bodies(&path, "hdlr")[1][8..12], *b"sbtl");
    assert!(bodies(&path, "pdin").is_empty() && bodies(&path, "titl\0").is_empty());
}
