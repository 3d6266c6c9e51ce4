// SPDX-License-Identifier: MPL-2.0

//! Files: their metadata, index, messages and encryption, and what is left of an unfinished one.

use gst::prelude::*;
use serde_json::json;

use super::common::flv::{self, Tag, amf};
use super::common::pipeline::{Pipeline, Recording, run, wait_until};
use super::common::{Scratch, ffmpeg};
use super::{assert_same_frames, judges, mux, read, source};

const KEY: &str = "000102030405060708090a0b0c0d0e0f";

fn scripts(tags: &[Tag], name: &str) -> Vec<Tag> {
    flv::filter(tags, |tag| {
        tag.kind == flv::SCRIPT && tag.body.starts_with(&amf::string(name))
    })
}

#[test]
fn a_repaired_file_starts_at_zero_with_true_metadata_and_an_index() {
    let scratch = Scratch::new();
    let tags = flv::looped(&flv::small(), 5);
    let (path, outcome) = mux(&scratch, "", &source(&scratch, &flv::shift(&tags, 700_000)));
    assert_eq!(outcome.ok().warnings, [""; 0]);
    assert_same_frames(&read(&path), &tags);
    judges::assert_flvmeta_finds_no_error(&path);
    ffmpeg::assert_decodes_cleanly(&path);

    let data = std::fs::read(&path).unwrap();
    let metadata = judges::metadata(&path);
    let number = |value: &serde_json::Value| value.as_f64().unwrap();
    assert_eq!(number(&metadata["filesize"]), data.len() as f64);
    assert!((number(&metadata["duration"]) - 60.0).abs() < 0.2);
    assert_eq!(number(&metadata["framerate"]), 25.0);
    // The first entry is the sequence header's.
    let column = |name: &str| {
        metadata["keyframes"][name].as_array().unwrap()[1..]
            .iter()
            .map(number)
    };
    let keyframes = flv::filter(&tags, Tag::is_keyframe);
    assert_eq!(column("times").len(), keyframes.len());
    for ((time, offset), keyframe) in column("times").zip(column("filepositions")).zip(keyframes) {
        assert_eq!((time * 1000.0).round() as i64, keyframe.time);
        assert!(data[offset as usize..].starts_with(&keyframe.bytes()));
    }
}

#[test]
fn flvdemux_reads_the_tags_and_seeks() {
    let scratch = Scratch::new();
    let inputs = source(&scratch, &flv::small()).replace(
        "! m.video",
        "! taginject tags=\"title=Zoe,artist=Someone\" ! m.video",
    );
    let (path, outcome) = mux(
        &scratch,
        "encoder=mine creation-time=2008-09-05T12:30:00Z",
        &inputs,
    );
    outcome.ok();
    let pipeline = Pipeline::new(&format!(
        "filesrc location={path} ! flvdemux name=d d.video ! fakesink name=s"
    ));
    let recording = Recording::of(&pipeline.element("s").sink_pads()[0]);
    pipeline.preroll();
    let tags = recording
        .tags()
        .into_iter()
        .rfind(|tags| tags.scope() == gst::TagScope::Global)
        .unwrap();
    let text = |name| tags.generic(name).unwrap().get::<String>().unwrap();
    assert_eq!(
        ["title", "artist", "encoder"].map(text),
        ["Zoe", "Someone", "mine"]
    );
    let date = tags.get::<gst::tags::DateTime>().unwrap().get();
    assert_eq!(date.to_iso8601_string().unwrap(), "2008-09-05T12:30:00Z");
    pipeline
        .seek_simple(
            gst::SeekFlags::FLUSH | gst::SeekFlags::KEY_UNIT,
            gst::ClockTime::from_seconds(7),
        )
        .unwrap();
    pipeline.preroll();
    assert_eq!(
        recording.buffers()[0].dts(),
        Some(gst::ClockTime::from_seconds(6))
    );
}

#[test]
fn the_same_input_gives_the_same_bytes() {
    let scratch = Scratch::new();
    let inputs = source(&scratch, &flv::small());
    let [first, second] = [inputs.clone(), inputs.replace("! queue ", "")].map(|inputs| {
        let (path, outcome) = mux(&scratch, "", &inputs);
        outcome.ok();
        std::fs::read(path).unwrap()
    });
    assert!(first == second);
}

#[test]
fn times_past_24_bits_and_a_change_of_configuration_survive() {
    let scratch = Scratch::new();
    let tags = [flv::small(), flv::shift(&flv::large(), (1 << 24) - 6000)].concat();
    let (path, outcome) = mux(&scratch, "", &source(&scratch, &tags));
    outcome.ok();
    assert_same_frames(&read(&path), &tags);
    for kind in [flv::VIDEO, flv::AUDIO] {
        let bodies = |tags: &[Tag]| {
            flv::only(kind, &flv::configs(tags))
                .into_iter()
                .map(|tag| tag.body)
                .collect::<Vec<_>>()
        };
        assert_eq!(bodies(&read(&path)), bodies(&tags));
    }
    judges::assert_flvmeta_finds_no_error(&path);
    assert_eq!(judges::ffmpeg_8(&path, &[])[0]["decoded"], 600);
}

#[test]
fn cue_points_and_captions_come_out_once_whichever_pads_are_linked() {
    let scratch = Scratch::new();
    let caption = flv::script("onTextData", 1000, &[("text", amf::string("Grüße"))]);
    let messages = [
        flv::cue_point("one", 0),
        caption,
        flv::cue_point("two", 6000),
    ];
    let inputs = source(&scratch, &flv::merged(&flv::small(), &messages));
    for pads in [&["data"][..], &["text", "data"], &["text"]] {
        let links: String = pads
            .iter()
            .map(|pad| format!(" d.{pad} ! queue ! m.{pad}"))
            .collect();
        let (path, outcome) = mux(&scratch, "", &(inputs.clone() + &links));
        assert_eq!(outcome.ok().warnings, [""; 0]);
        judges::assert_flvmeta_finds_no_error(&path);
        let tags = read(&path);
        assert_eq!(scripts(&tags, "onTextData").len(), 1, "{pads:?}");
        if pads.contains(&"data") {
            let bodies = |tags: &[Tag]| tags.iter().map(|tag| tag.body.clone()).collect::<Vec<_>>();
            assert_eq!(
                bodies(&flv::only(flv::SCRIPT, &tags)[1..]),
                bodies(&messages)
            );
        }
        let listed = &judges::metadata(&path)["cuePoints"];
        assert_eq!(
            json!([listed[0]["name"], listed[1]["name"], listed[2]]),
            json!(["one", "two", null])
        );
    }
}

#[test]
fn subtitles_become_captions_that_ffmpeg_reads() {
    let scratch = Scratch::new();
    let srt = scratch.save(
        "in.srt",
        "1\n00:00:01,000 --> 00:00:02,500\n<i>Fish</i> & chips\n\n",
    );
    let inputs = format!(
        "{} filesrc location={srt} ! subparse ! m.text",
        source(&scratch, &flv::small())
    );
    let (path, outcome) = mux(&scratch, "", &inputs);
    outcome.ok();
    let captions = scripts(&read(&path), "onTextData");
    assert_eq!(captions.len(), 2);
    assert_eq!(captions[1].time - captions[0].time, 1500);
    let streams = judges::ffmpeg_8(&path, &["text"]);
    let text = streams
        .iter()
        .find(|stream| stream["kind"] == "subtitle")
        .unwrap();
    assert_eq!(text["packets"][0]["data"], json!(b"Fish & chips"));
}

#[test]
fn the_application_sets_tags_and_chapters() {
    let scratch = Scratch::new();
    let path = scratch.path("out.flv");
    let pipeline = Pipeline::new(&format!(
        "flvmux2 name=m ! filesink location={path} {}",
        source(&scratch, &flv::small())
    ));
    let element = pipeline.element("m");
    let setter = element.dynamic_cast_ref::<gst::TagSetter>().unwrap();
    setter.add_tag::<gst::tags::Title>(&"<A & B>", gst::TagMergeMode::Replace);
    setter.add_tag::<gst::tags::ApplicationName>(&"Editor", gst::TagMergeMode::Replace);
    let mut chapter = gst::TocEntry::new(gst::TocEntryType::Chapter, "1");
    chapter.make_mut().set_start_stop_times(4_000_000_000, -1);
    let mut toc = gst::Toc::new(gst::TocScope::Global);
    toc.make_mut().append_entry(chapter);
    element
        .dynamic_cast_ref::<gst::TocSetter>()
        .unwrap()
        .set_toc(Some(&toc));
    pipeline.play().ok();

    judges::assert_flvmeta_finds_no_error(&path);
    assert_eq!(
        ffmpeg::probe(&path, "-show_format")["format"]["tags"]["title"],
        "<A & B>"
    );
    assert_eq!(scripts(&read(&path), "onCuePoint")[0].time, 4000);
    let xmp = &scripts(&read(&path), "onXMPData")[0].body;
    assert!(String::from_utf8_lossy(xmp).contains("Editor"));
}

#[test]
fn xmp_is_written_only_if_it_adds_something() {
    let scratch = Scratch::new();
    let inputs = source(&scratch, &flv::small())
        .replace("! m.video", "! taginject tags=title=Plain ! m.video");
    for (properties, count) in [("", 0), ("xmp=<x/>", 1)] {
        let (path, outcome) = mux(&scratch, properties, &inputs);
        outcome.ok();
        assert_eq!(scripts(&read(&path), "onXMPData").len(), count);
    }
}

#[test]
fn an_encrypted_file_opens_with_its_key_alone() {
    let scratch = Scratch::new();
    let tags = flv::small();
    for selective in [false, true] {
        let properties = format!("encryption-key={KEY} selective-encryption={selective}");
        let (path, outcome) = mux(&scratch, &properties, &source(&scratch, &tags));
        outcome.ok();
        assert_eq!(scripts(&read(&path)[1..2], "|AdditionalHeader").len(), 1);
        let data = std::fs::read(&path).unwrap();
        let is_readable = |tag: &Tag| {
            data.windows(tag.payload().len())
                .any(|bytes| bytes == tag.payload())
        };
        let video = flv::only(flv::VIDEO, &flv::frames(&tags));
        assert_eq!(
            [is_readable(&video[0]), is_readable(&video[1])],
            [false, selective]
        );

        let clear = scratch.path("clear.flv");
        run(&format!(
            "filesrc location={path} ! flvdemux2 name=d decryption-key={KEY} flvmux2 name=m \
             ! filesink location={clear} d.video ! m.video d.audio ! m.audio"
        ))
        .ok();
        assert_same_frames(&read(&clear), &tags);
    }
}

/// A copy of the file in mid-recording is what a kill leaves behind.
#[test]
fn a_recording_plays_at_any_moment_and_is_finished_on_a_stop() {
    let scratch = Scratch::new();
    let path = scratch.path("out.flv");
    let tags = flv::only(flv::VIDEO, &flv::small());
    let pipeline = Pipeline::new(&format!(
        "appsrc name=a caps=video/x-flv ! flvdemux2 ! flvmux2 ! filesink location={path}"
    ));
    pipeline.set_state(gst::State::Playing).unwrap();
    let buffer = gst::Buffer::from_slice(flv::file(&tags));
    assert_eq!(
        pipeline
            .element("a")
            .emit_by_name::<gst::FlowReturn>("push-buffer", &[&buffer]),
        gst::FlowReturn::Ok
    );
    let last = flv::frames(&tags).last().unwrap().bytes();
    wait_until(|| std::fs::read(&path).is_ok_and(|data| data.ends_with(&last)));

    let killed = scratch.save("killed.flv", std::fs::read(&path).unwrap());
    judges::assert_flvmeta_finds_no_error(&killed);
    assert_eq!(judges::ffmpeg_8(&killed, &[])[0]["decoded"], 300);
    assert!(judges::metadata(&killed).get("duration").is_none());

    pipeline.set_state(gst::State::Null).unwrap();
    assert_eq!(
        judges::metadata(&path)["keyframes"]["times"]
            .as_array()
            .unwrap()
            .len(),
        1 + 6
    );
}
