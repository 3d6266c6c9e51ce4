// SPDX-License-Identifier: MPL-2.0

//! Waiting, interleaving, seeking and failing.

use std::collections::BTreeSet;

use super::common::pipeline::{PATIENCE, wait_until};
use super::*;

/// Makes a clip whose audio is more than one pad may get ahead of another.
fn past_the_limit() -> Vec<Tag> {
    flv::looped(&flv::small(), 70)
}

fn drop_gaps(pipeline: &Pipeline) {
    for pad in pipeline.element("m").sink_pads() {
        pad.add_probe(gst::PadProbeType::EVENT_DOWNSTREAM, |_, info| {
            match info.event().unwrap().type_() {
                gst::EventType::Gap => gst::PadProbeReturn::Handled,
                _ => gst::PadProbeReturn::Ok,
            }
        });
    }
}

#[test]
fn the_same_input_gives_the_same_bytes_with_queues_or_without() {
    let scratch = Scratch::new();
    let tags = flv::merged(
        &flv::looped(&flv::small(), 15),
        &[flv::cue_point("late", 100_000)],
    );
    for mode in MODES {
        let properties = format!("mode={mode} creation-time=2020-01-01T00:00:00Z");
        let write = |queue: &str| {
            let (path, outcome) = mux(
                &scratch,
                &properties,
                &source(&scratch, &tags).replace("queue", queue),
            );
            outcome.ok();
            std::fs::read(path).unwrap()
        };
        let first = write("queue");
        assert!(
            ["queue max-size-buffers=1", "identity", "queue"]
                .iter()
                .all(|queue| write(queue) == first),
            "{mode}"
        );
    }
}

#[test]
fn a_track_that_falls_silent_without_gaps_does_not_deadlock() {
    let scratch = Scratch::new();
    let tags = flv::filter(&past_the_limit(), |tag| {
        tag.kind == flv::AUDIO || tag.time < 12_000
    });
    let path = scratch.path("out.f4v");
    let pipeline = Pipeline::new(&format!(
        "f4vmux name=m ! filesink location={path} {}",
        source(&scratch, &tags)
    ));
    drop_gaps(&pipeline);
    pipeline.play().ok();
    drop(pipeline);
    assert_holds(&path, &tags);
}

#[test]
fn independent_sources_are_interleaved_however_far_one_could_run_ahead() {
    let scratch = Scratch::new();
    let input = scratch.save("in.flv", flv::file(&past_the_limit()));
    let inputs = format!(
        "filesrc location={input} ! flvdemux2 name=a a.audio ! identity ! m.audio_0 \
         filesrc location={input} ! flvdemux2 name=v v.video ! identity sleep-time=50 ! m.video_0"
    );
    let (path, _) = mux(&scratch, "", &inputs);
    let report = ffmpeg::probe(&path, "-show_entries packet=pos,dts_time");
    let number = |value: &serde_json::Value| value.as_str().unwrap().parse::<f64>().unwrap();
    let mut packets: Vec<_> = report["packets"]
        .as_array()
        .unwrap()
        .iter()
        .map(|packet| (number(&packet["pos"]), number(&packet["dts_time"])))
        .collect();
    packets.sort_by(|a, b| a.0.total_cmp(&b.0));
    packets.iter().fold(0.0, |newest: f64, &(_, time)| {
        assert!(newest - time < 0.6, "{time} follows {newest}");
        newest.max(time)
    });
}

#[test]
fn a_stalled_live_input_does_not_hold_up_the_rest() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let pipeline = Pipeline::new(&format!(
        "f4vmux name=m mode=recording fragment-duration=200 ! filesink location={path} \
         videotestsrc is-live=true ! {TEST_PICTURE} ! x264enc tune=zerolatency ! m.video_0 \
         appsrc is-live=true format=time ! {AAC} ! m.audio_0"
    ));
    pipeline.set_state(gst::State::Playing).unwrap();
    let fragments = || {
        std::fs::read(&path)
            .unwrap()
            .windows(4)
            .filter(|kind| kind == b"moof")
            .count()
    };
    wait_until(|| fragments() >= 3);
}

#[test]
fn an_input_is_asked_again_whether_it_is_live_when_the_latency_changes() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let pipeline = Pipeline::new(&format!(
        "f4vmux name=m mode=recording fragment-duration=200 ! filesink location={path} \
         videotestsrc ! {TEST_PICTURE} ! identity sleep-time=20000 ! x264enc tune=zerolatency ! m.video_0 \
         appsrc format=time ! {AAC} ! m.audio_0"
    ));
    let [video, output] =
        ["video_0", "src"].map(|name| pipeline.element("m").static_pad(name).unwrap());
    let arrived = Recording::of(&video);
    pipeline.set_state(gst::State::Playing).unwrap();
    wait_until(|| arrived.buffers().len() > 2);
    video.add_probe(gst::PadProbeType::QUERY_UPSTREAM, |_, info| {
        let gst::QueryViewMut::Latency(latency) = info.query_mut().unwrap().view_mut() else {
            return gst::PadProbeReturn::Ok;
        };
        latency.set(true, gst::ClockTime::ZERO, gst::ClockTime::NONE);
        gst::PadProbeReturn::Handled
    });
    output.send_event(gst::event::Latency::new(gst::ClockTime::ZERO));
    wait_until(|| contains(&std::fs::read(&path).unwrap(), b"moof"));
}

#[test]
fn a_later_segment_shows_that_a_sparse_pad_has_nothing_before_it() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let pipeline = Pipeline::new(&format!(
        "f4vmux name=m mode=fragmented ! filesink location={path} {}",
        source(&scratch, &flv::looped(&flv::small(), 20))
    ));
    let text = pipeline
        .element("m")
        .request_pad_simple("subtitle_0")
        .unwrap();
    pipeline.set_state(gst::State::Playing).unwrap();
    let mut segment = gst::FormattedSegment::<gst::ClockTime>::new();
    segment.set_base(gst::ClockTime::from_seconds(100));
    for event in [
        gst::event::StreamStart::new("text"),
        gst::event::Caps::new(&"text/x-raw,format=utf8".parse().unwrap()),
        gst::event::Segment::new(&segment),
    ] {
        assert!(text.send_event(event));
    }
    wait_until(|| contains(&std::fs::read(&path).unwrap(), b"moof"));
}

#[test]
fn an_idle_pad_does_not_hold_up_a_broadcast_that_is_not_live() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let pipeline = Pipeline::new(&format!(
        "f4vmux name=m mode=recording fragment-duration=200 ! filesink location={path} \
         videotestsrc ! {TEST_PICTURE} ! identity sleep-time=33000 ! x264enc tune=zerolatency ! m.video_0 \
         queue ! m.audio_0 appsrc format=time ! text/x-raw,format=utf8 ! m.subtitle_0"
    ));
    pipeline.set_state(gst::State::Playing).unwrap();
    wait_until(|| contains(&std::fs::read(&path).unwrap(), b"moof"));
}

#[test]
fn frames_that_wait_for_a_silent_pad_are_written_on_a_stop() {
    let scratch = Scratch::new();
    let tags = flv::only(flv::VIDEO, &flv::small());
    for mode in MODES {
        let inputs = source(&scratch, &tags).replace("queue", "identity error-after=101");
        let inputs = format!("appsrc format=time ! {AAC} ! m.audio_0 {inputs}");
        let (path, outcome) = mux(&scratch, &format!("mode={mode}"), &inputs);
        assert!(outcome.error.is_some());
        assert_eq!(ffmpeg::packets(&path, "v").len(), 100, "{mode}");
    }
}

#[test]
fn a_warning_says_whether_media_is_lost() {
    let scratch = Scratch::new();
    let pipeline = Pipeline::new(&format!(
        "appsrc name=in format=time ! text/x-raw,format=utf8 ! f4vmux ! filesink location={}",
        scratch.path("out.f4v")
    ));
    feed(
        &pipeline,
        "in",
        [
            buffer(900, "a"),
            buffer(100, "earlier"),
            buffer(2000, "long".repeat(20_000)),
        ],
    );
    pipeline.set_state(gst::State::Playing).unwrap();
    let lost = || {
        let message = pipeline
            .bus()
            .unwrap()
            .timed_pop_filtered(PATIENCE, &[gst::MessageType::Warning])
            .unwrap();
        match message.view() {
            gst::MessageView::Warning(warning) => warning.details().unwrap().get("lost"),
            _ => unreachable!(),
        }
    };
    assert_eq!([lost(), lost()], [Ok(false), Ok(true)]);
}

#[test]
fn custom_events_and_the_number_of_a_segment_reach_the_sink() {
    let pipeline = Pipeline::new(
        "audiotestsrc num-buffers=20 ! avenc_aac ! f4vmux name=m mode=fragmented ! fakesink name=out",
    );
    let [input, output] = ["m", "out"].map(|name| pipeline.element(name).sink_pads().remove(0));
    input.add_probe(gst::PadProbeType::BUFFER, |pad, _| {
        pad.send_event(gst::event::CustomDownstream::new(
            gst::Structure::new_empty("mark"),
        ));
        gst::PadProbeReturn::Remove
    });
    let [input, output] = [&input, &output].map(Recording::of);
    pipeline.play().ok();
    let numbers = |pad: &Recording| {
        pad.events(|event| match event {
            gst::EventView::Segment(event) => Some(event.seqnum()),
            gst::EventView::CustomDownstream(event) => Some(event.seqnum()),
            _ => None,
        })
    };
    assert!(numbers(&input).len() == 2 && numbers(&input) == numbers(&output));
}

#[test]
fn a_branch_for_a_track_that_the_file_lacks_is_given_up_on() {
    let scratch = Scratch::new();
    let tags = flv::only(flv::VIDEO, &flv::small());
    let (path, outcome) = mux(
        &scratch,
        "",
        &(source(&scratch, &tags) + " d.audio ! queue ! m.audio_0"),
    );
    assert!(
        outcome
            .ok()
            .warnings
            .contains(&"On pad audio_0, no frame arrived".into())
    );
    assert_holds(&path, &tags);
}

#[test]
fn a_flushing_seek_starts_the_file_afresh() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let keyframe = flv::small()
        .into_iter()
        .filter(Tag::is_keyframe)
        .nth(3)
        .unwrap();
    for (mode, target) in MODES.into_iter().zip(["d", "m", "m", "d"]) {
        let pipeline = Pipeline::new(&format!(
            "f4vmux name=m mode={mode} ! filesink location={path} {}",
            source(&scratch, &flv::small())
        ));
        pipeline.preroll();
        let flags = gst::SeekFlags::FLUSH | gst::SeekFlags::KEY_UNIT;
        let position = gst::ClockTime::from_mseconds(keyframe.pts() as u64 + 100);
        let seek = gst::event::Seek::new(
            1.0,
            flags,
            gst::SeekType::Set,
            position,
            gst::SeekType::None,
            gst::ClockTime::ZERO,
        );
        assert!(pipeline.element(target).src_pads()[0].send_event(seek));
        pipeline.play().ok();
        drop(pipeline);
        ffmpeg::assert_decodes_cleanly(&path);
        let video = qtdemux(&path)["video_0"].payloads();
        assert!(
            video.len() == 150 && video[0] == keyframe.payload(),
            "{mode}"
        );
    }
}

#[test]
fn bad_caps_are_an_error_after_a_playable_file() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let pipeline = Pipeline::new(&format!(
        "f4vmux name=m ! filesink location={path} {}",
        source(&scratch, &flv::small())
    ));
    let pad = pipeline.element("m").static_pad("audio_0").unwrap();
    pad.add_probe(gst::PadProbeType::EVENT_DOWNSTREAM, |pad, info| {
        if info.event().unwrap().type_() == gst::EventType::Eos {
            let caps = "audio/mpeg,mpegversion=4,stream-format=raw"
                .parse()
                .unwrap();
            pad.send_event(gst::event::Caps::new(&caps));
            let _ = pad.chain(buffer(12_000, "frame"));
        }
        gst::PadProbeReturn::Ok
    });
    assert_eq!(
        pipeline.play().error.unwrap(),
        "On pad audio_0, the caps lack a valid codec_data"
    );
    drop(pipeline);
    ffmpeg::assert_decodes_cleanly(&path);
    assert_eq!(
        ffmpeg::packets(&path, "a").len(),
        flv::frames(&flv::only(flv::AUDIO, &flv::small())).len()
    );
}

#[test]
fn stopping_before_the_end_still_finishes_the_file() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let tags = flv::only(flv::VIDEO, &flv::looped(&flv::small(), 30));
    for mode in MODES {
        let inputs = source(&scratch, &tags).replace("queue", "identity error-after=7001");
        let (_, outcome) = mux(&scratch, &format!("mode={mode}"), &inputs);
        assert!(outcome.error.is_some());
        assert_eq!(ffmpeg::packets(&path, "v").len(), 7000, "{mode}");
        ffmpeg::assert_decodes_cleanly(&path);
    }
}

#[test]
fn a_live_recording_outlasts_a_flush_and_a_sudden_stop() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let pipeline = Pipeline::new(&format!(
        "appsrc name=in is-live=true format=time ! {AAC} ! f4vmux name=m ! filesink name=out location={path}"
    ));
    let source = pipeline.element("in");
    let pad = pipeline.element("m").sink_pads().remove(0);
    let arrived = Recording::of(&pad);
    pipeline.set_state(gst::State::Playing).unwrap();
    for half in 0..2 {
        for frame in 0..50 {
            let _: gst::FlowReturn =
                source.emit_by_name("push-buffer", &[&buffer((half * 50 + frame) * 23, "a")]);
        }
        wait_until(|| arrived.buffers().len() == 50);
        // The lock is free once the muxer has taken the last frame.
        drop(pad.stream_lock());
        if half == 0 {
            assert!(
                pad.send_event(gst::event::FlushStart::new())
                    && pad.send_event(gst::event::FlushStop::new(false))
            );
            pad.send_event(gst::event::Segment::new(&gst::FormattedSegment::<
                gst::ClockTime,
            >::new()));
        }
    }
    let sink = pipeline.element("out");
    wait_until(|| {
        sink.sink_pads()[0]
            .query_position::<gst::format::Bytes>()
            .is_some_and(|bytes| *bytes > 0)
    });
    drop((pipeline, source, pad, sink));
    assert_eq!(qtdemux(&path)["audio_0"].buffers().len(), 100);
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_an_error() {
    let scratch = Scratch::new();
    for mode in MODES {
        let inputs = source(&scratch, &flv::small());
        assert!(
            run(&format!(
                "f4vmux name=m mode={mode} ! filesink location=/dev/full {inputs}"
            ))
            .error
            .is_some()
        );
    }
}

#[test]
fn an_output_that_is_not_linked_is_an_error() {
    let scratch = Scratch::new();
    assert!(
        run(&format!(
            "f4vmux name=m {}",
            source(&scratch, &flv::small())
        ))
        .error
        .is_some()
    );
}

#[test]
fn caps_that_are_replaced_before_the_first_frame_leave_no_trace() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    for mode in ["progressive", "recording", "fragmented"] {
        let pipeline = Pipeline::new(&format!(
            "f4vmux name=m mode={mode} ! filesink location={path} \
             videotestsrc num-buffers=30 ! {TEST_PICTURE} ! x264enc tune=zerolatency ! m.video_0 \
             audiotestsrc num-buffers=20 timestamp-offset=500000000 ! audio/x-raw,rate=48000 ! lamemp3enc ! mpegaudioparse ! m.audio_0"
        ));
        let pad = pipeline.element("m").static_pad("audio_0").unwrap();
        let arrived = Recording::of(&pad);
        pad.add_probe(gst::PadProbeType::BUFFER, |pad, _| {
            let caps = pad.current_caps().unwrap();
            let made_up = "audio/mpeg,mpegversion=1,layer=3,parsed=true,rate=8000,channels=1";
            pad.send_event(gst::event::Caps::new(&made_up.parse().unwrap()));
            pad.send_event(gst::event::Gap::new(
                gst::ClockTime::ZERO,
                gst::ClockTime::from_mseconds(400),
            ));
            pad.send_event(gst::event::Caps::new(&caps));
            gst::PadProbeReturn::Remove
        });
        pipeline.play().ok();
        drop(pipeline);
        let report = ffmpeg::probe(&path, "-select_streams a -show_streams");
        assert_eq!(report["streams"][0]["time_base"], "1/48000", "{mode}");
        assert_eq!(
            ffmpeg::packets(&path, "a").len(),
            arrived.buffers().len(),
            "{mode}"
        );
    }
}

#[test]
fn the_manual_lists_every_kind_of_warning() {
    let code = include_str!("../../src/format/f4v/mux/problem.rs");
    let function = code
        .split("fn word")
        .nth(1)
        .unwrap()
        .split("\n    }")
        .next()
        .unwrap();
    let kinds: BTreeSet<_> = function
        .split('"')
        .skip(1)
        .step_by(2)
        .chain(["stopped-early"])
        .collect();
    let pages = [
        include_str!("../../docs/f4vmux.md"),
        include_str!("../../docs/hdssink.md"),
    ];
    let tables = pages.map(|page| {
        page.split("\n## ")
            .find(|section| section.starts_with("Messages"))
            .unwrap()
    });
    let rows = tables.iter().flat_map(|table| table.lines());
    let listed: BTreeSet<_> = rows
        .filter_map(|row| row.strip_prefix("| `")?.split('`').next())
        .collect();
    assert_eq!(listed, kinds);
}
