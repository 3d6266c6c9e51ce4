// SPDX-License-Identifier: MPL-2.0

//! What an element that writes owes to its inputs. The tests of `hdssink` use this module too.

use gst::prelude::*;

use super::common::pipeline::{PATIENCE, Pipeline, run, wait_until};
use super::common::{Scratch, ffmpeg, flv};
use super::{count_frames, writer};

const BOTH_TRACKS: &str = "d.video ! queue ! m.video_0 d.audio ! queue ! m.audio_0";
const SORENSON: &str = "-c:v flv -c:a aac";

fn demuxer(scratch: &Scratch, name: &str, codecs: &str) -> String {
    let path = scratch.save(&format!("{name}.flv"), ffmpeg::encode(2, "64x64", codecs));
    format!("filesrc location={path} ! flvdemux2 name={name}")
}

fn error_of(scratch: &Scratch, inputs: &str) -> Option<String> {
    run(&format!("{} {inputs}", writer(scratch, 0))).error
}

#[test]
fn a_track_that_cannot_be_held_is_an_error_that_names_the_codec_and_the_way_out() {
    let scratch = Scratch::new();
    let direct = "d.video ! m.video_0 d.audio ! m.audio_0";
    let parsed = "d.video ! queue ! h264parse ! m.video_0 d.audio ! queue ! aacparse ! m.audio_0";
    for (codecs, words) in [
        (SORENSON, ["video_0", "Sorenson", "x264enc"]),
        (
            "-c:v libx264 -c:a nellymoser",
            ["audio_0", "Nellymoser", "avenc_aac"],
        ),
    ] {
        let demuxer = demuxer(&scratch, "d", codecs);
        for links in [BOTH_TRACKS, direct, parsed] {
            let error = error_of(&scratch, &format!("{demuxer} {links}")).expect(links);
            assert!(
                words.iter().all(|word| error.contains(word)),
                "{links}: {error}"
            );
        }
    }
}

#[test]
fn a_track_that_only_its_branch_refuses_is_an_error_too() {
    let scratch = Scratch::new();
    let demuxer = demuxer(&scratch, "d", "-c:v libx264 -c:a libmp3lame");
    let links = BOTH_TRACKS.replace("m.audio_0", "aacparse ! m.audio_0");
    let error = error_of(&scratch, &format!("{demuxer} {links}")).unwrap();
    assert!(
        error.starts_with("The elements ahead of pad audio_0") && error.contains("MP3"),
        "{error}"
    );
}

#[test]
fn a_refused_track_is_reported_before_a_broadcast_ends() {
    let scratch = Scratch::new();
    let pipeline = Pipeline::new(&format!(
        "{} appsrc name=in caps=video/x-flv ! flvdemux2 name=d {BOTH_TRACKS}",
        writer(&scratch, 1)
    ));
    pipeline.set_state(gst::State::Paused).unwrap();
    let data = gst::Buffer::from_slice(ffmpeg::encode(10, "64x64", SORENSON));
    let _: gst::FlowReturn = pipeline.element("in").emit_by_name("push-buffer", &[&data]);
    assert!(pipeline.play().error.unwrap().contains("Sorenson"));
}

#[test]
fn a_track_that_is_absent_or_not_asked_for_is_no_error() {
    let scratch = Scratch::new();
    let sorenson = demuxer(&scratch, "s", SORENSON);
    let no_video = demuxer(&scratch, "d", "-vn -c:a aac");
    for inputs in [
        format!("{no_video} {BOTH_TRACKS}"),
        format!("{sorenson} s.audio ! queue ! m.audio_0"),
        format!("{sorenson} s.audio ! queue ! m.audio_0 s.text ! queue ! m.subtitle_0"),
        format!("{sorenson} s.audio ! queue ! m.audio_1 {no_video} {BOTH_TRACKS}"),
        format!(
            "{sorenson} s.audio ! queue ! m.audio_0 s.video ! queue ! decodebin ! videoconvert ! x264enc tune=zerolatency ! m.video_0"
        ),
    ] {
        assert_eq!(error_of(&scratch, &inputs), None, "{inputs}");
    }
}

#[test]
fn buffers_go_back_to_a_bounded_pool() {
    const LEN: u32 = 20_000;
    let scratch = Scratch::new();
    for (variant, in_lists) in [(0, false), (1, false), (1, true), (2, true)] {
        let pipeline = Pipeline::new(&format!(
            "{} appsrc name=in format=time ! video/x-vp6-flash,width=64,height=64 ! m.video_0",
            writer(&scratch, variant)
        ));
        let pool = gst::BufferPool::new();
        let mut config = pool.config();
        config.set_params(None, LEN, 0, 4);
        pool.set_config(config).unwrap();
        pool.set_active(true).unwrap();
        pipeline.set_state(gst::State::Playing).unwrap();
        let source = pipeline.element("in");
        let no_wait =
            gst::BufferPoolAcquireParams::with_flags(gst::BufferPoolAcquireFlags::DONTWAIT);
        for frame in 0..50 {
            wait_until(|| pool.acquire_buffer(Some(&no_wait)).is_ok());
            let mut buffer = pool.acquire_buffer(None).unwrap();
            buffer
                .make_mut()
                .set_pts(gst::ClockTime::from_mseconds(frame * 40));
            let _: gst::FlowReturn = if in_lists {
                source.emit_by_name("push-buffer-list", &[&gst::BufferList::from([buffer])])
            } else {
                source.emit_by_name("push-buffer", &[&buffer])
            };
        }
        let _: gst::FlowReturn = source.emit_by_name("end-of-stream", &[]);
        pipeline.play().ok();
        pool.set_active(false).unwrap();
    }
}

#[test]
fn the_caps_that_a_parser_makes_up_after_a_gap_are_passed_over() {
    let scratch = Scratch::new();
    for variant in 0..4 {
        let pipeline = Pipeline::new(&format!(
            "{} videotestsrc num-buffers=20 ! video/x-raw,format=I420,width=64,height=48 ! x264enc tune=zerolatency \
             ! video/x-h264,stream-format=byte-stream ! h264parse name=parser ! m.video_0",
            writer(&scratch, variant)
        ));
        pipeline.element("parser").sink_pads()[0].add_probe(gst::PadProbeType::BUFFER, |pad, _| {
            pad.send_event(gst::event::Gap::new(
                gst::ClockTime::ZERO,
                gst::ClockTime::NSECOND,
            ));
            gst::PadProbeReturn::Remove
        });
        pipeline.play().ok();
        drop(pipeline);
        assert_eq!(count_frames(&scratch, flv::VIDEO), 20);
    }
}

#[test]
fn the_sink_pads_ask_for_buffer_lists() {
    let scratch = Scratch::new();
    let pipeline = Pipeline::new(&format!("{} fakesrc", writer(&scratch, 0)));
    let pad = pipeline.element("m").request_pad_simple("video_0").unwrap();
    let answers = |name| {
        pad.query(&mut gst::query::Custom::new(gst::Structure::new_empty(
            name,
        )))
    };
    assert!(answers("flashmedia-buffer-lists"));
    assert!(!answers("another-query"));
}

#[test]
fn a_loss_is_a_warning_or_with_fail_on_loss_an_error() {
    let scratch = Scratch::new();
    for (fail_on_loss, expected) in [
        (false, gst::MessageType::Warning),
        (true, gst::MessageType::Error),
    ] {
        let pipeline = Pipeline::new(&format!(
            "{} fakesrc num-buffers=1 format=time datarate=70000 sizetype=fixed sizemax=70000 filltype=pattern-span \
             ! text/x-raw,format=utf8 ! m.subtitle_0 audiotestsrc num-buffers=20 ! avenc_aac ! m.audio_0",
            writer(&scratch, 0)
        ));
        pipeline
            .element("m")
            .set_property("fail-on-loss", fail_on_loss);
        pipeline.set_state(gst::State::Playing).unwrap();
        let types = [
            gst::MessageType::Warning,
            gst::MessageType::Error,
            gst::MessageType::Eos,
        ];
        let message = pipeline
            .bus()
            .unwrap()
            .timed_pop_filtered(PATIENCE, &types)
            .unwrap();
        assert_eq!(message.type_(), expected);
        let details: gst::Structure = message.structure().unwrap().get("details").unwrap();
        assert_eq!(details.get("kind"), Ok("text-too-long"));
        assert_eq!(details.get("lost"), Ok(true));
    }
}
