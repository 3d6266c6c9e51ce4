// SPDX-License-Identifier: MPL-2.0

//! Rough handling of an element that writes, which `writer` describes. The tests of `hdssink`
//! use this module too.

use std::time::Duration;

use gst::prelude::*;

use super::common::pipeline::{PATIENCE, Pipeline, Recording, run};
use super::common::{Random, Scratch, flv};
use super::{count_frames, source, writer};

fn pipeline(scratch: &Scratch, variant: u64) -> Pipeline {
    let input = scratch.save("in.flv", flv::file(&flv::looped(&flv::small(), 5)));
    let pipeline = Pipeline::new(&format!(
        "{} filesrc location={input} ! flvdemux2 name=d queue name=video ! m.video_0 queue name=audio ! m.audio_0",
        writer(scratch, variant)
    ));
    // Links in a description are made only once, and the demuxer's pads come anew with each run.
    let bin = pipeline.downgrade();
    pipeline.element("d").connect_pad_added(move |_, pad| {
        let queue = bin.upgrade().unwrap().by_name(&pad.name()).unwrap();
        pad.link(&queue.sink_pads()[0]).unwrap();
    });
    pipeline
}

fn pause(random: &mut Random) {
    std::thread::sleep(Duration::from_micros(random.below(15_000)));
}

/// Checks that the pipeline plays to EOS after going to NULL, which clears its bus.
#[track_caller]
fn assert_plays_again(pipeline: &Pipeline) {
    pipeline.set_state(gst::State::Null).unwrap();
    pipeline.play().ok();
}

#[test]
fn states_change_at_random_moments() {
    const STATES: [gst::State; 4] = [
        gst::State::Null,
        gst::State::Ready,
        gst::State::Paused,
        gst::State::Playing,
    ];
    let scratch = Scratch::new();
    let mut random = Random(1);
    for variant in 0..4 {
        let pipeline = pipeline(&scratch, variant);
        for _ in 0..40 {
            pipeline
                .set_state(STATES[random.below(4) as usize])
                .unwrap();
            pause(&mut random);
            let error = pipeline
                .bus()
                .unwrap()
                .pop_filtered(&[gst::MessageType::Error]);
            assert!(error.is_none(), "{error:?}");
        }
        assert_plays_again(&pipeline);
    }
}

#[test]
fn flushing_seeks_come_at_random_moments() {
    let scratch = Scratch::new();
    let mut random = Random(2);
    for variant in 0..4 {
        let pipeline = pipeline(&scratch, variant);
        pipeline.preroll();
        for round in 0..30 {
            let position = gst::ClockTime::from_mseconds(random.below(60_000));
            pipeline
                .seek_simple(gst::SeekFlags::FLUSH, position)
                .unwrap();
            if round % 5 == 0 {
                pipeline
                    .set_state([gst::State::Paused, gst::State::Playing][random.below(2) as usize])
                    .unwrap();
            }
            pause(&mut random);
        }
        pipeline.set_state(gst::State::Paused).unwrap();
        pipeline
            .seek_simple(gst::SeekFlags::FLUSH, gst::ClockTime::ZERO)
            .unwrap();
        assert!(pipeline.state(PATIENCE).0.is_ok());
        let error = pipeline
            .bus()
            .unwrap()
            .pop_filtered(&[gst::MessageType::Error]);
        assert!(error.is_none(), "{error:?}");
        pipeline.play().ok();
    }
}

#[test]
fn the_element_is_reused_after_ready() {
    let scratch = Scratch::new();
    for variant in 0..4 {
        let pipeline = pipeline(&scratch, variant);
        for _ in 0..3 {
            assert_eq!(pipeline.play().ok().warnings, [""; 0]);
            pipeline.set_state(gst::State::Ready).unwrap();
        }
    }
}

#[test]
fn a_pad_is_released_while_data_flows() {
    let mut random = Random(3);
    let input = flv::frames(&flv::looped(&flv::small(), 5));
    for round in 0..8 {
        let scratch = Scratch::new();
        let pipeline = pipeline(&scratch, round as u64 % 4);
        let element = pipeline.element("m");
        // A live window would not keep every frame.
        if element.has_property("max-fragments") {
            element.set_property("max-fragments", 0u32);
        }
        let (name, released, kept) = [
            ("audio_0", flv::AUDIO, flv::VIDEO),
            ("video_0", flv::VIDEO, flv::AUDIO),
        ][round / 4];
        let pad = element.static_pad(name).unwrap();
        let arrived = Recording::of(&pad);
        pipeline.preroll();
        pipeline.set_state(gst::State::Playing).unwrap();
        pause(&mut random);
        // An application must cut off the branch first, or that would fail as not linked.
        let branch = pad.peer().unwrap();
        branch.add_probe(gst::PadProbeType::DATA_DOWNSTREAM, |_, _| {
            gst::PadProbeReturn::Handled
        });
        let (done, idle) = std::sync::mpsc::channel();
        branch.add_probe(gst::PadProbeType::IDLE, move |_, _| {
            let _ = done.send(());
            gst::PadProbeReturn::Remove
        });
        idle.recv().unwrap();
        element.release_request_pad(&pad);
        pipeline.play().ok();
        drop(pipeline);
        assert_eq!(
            count_frames(&scratch, kept),
            flv::only(kept, &input).len(),
            "round {round}"
        );
        assert_eq!(
            count_frames(&scratch, released),
            arrived.buffers().len(),
            "round {round}"
        );
    }
}

#[test]
fn a_pad_that_is_never_linked_is_left_out() {
    let scratch = Scratch::new();
    for variant in 0..4 {
        let pipeline = Pipeline::new(&format!(
            "{} {}",
            writer(&scratch, variant),
            source(&scratch, &flv::small())
        ));
        let element = pipeline.element("m");
        element.request_pad_simple("audio_7").unwrap();
        element.release_request_pad(&element.request_pad_simple("video_7").unwrap());
        assert_eq!(
            pipeline.play().ok().warnings,
            ["On pad audio_7, no frame arrived"]
        );
    }
}

#[test]
fn an_error_downstream_stops_the_pipeline() {
    let scratch = Scratch::new();
    for variant in 0..4 {
        let pipeline = pipeline(&scratch, variant);
        let sinks = pipeline.iterate_recurse().into_iter().flatten();
        let sink = sinks
            .into_iter()
            .find(|element| element.is::<gst_base::BaseSink>())
            .unwrap();
        let data = gst::PadProbeType::BUFFER | gst::PadProbeType::BUFFER_LIST;
        sink.sink_pads()[0].add_probe(data, |pad, info| {
            gst::element_error!(
                pad.parent_element().unwrap(),
                gst::ResourceError::Write,
                ("Broken")
            );
            info.flow_res = Err(gst::FlowError::Error);
            gst::PadProbeReturn::Handled
        });
        assert_eq!(pipeline.play().error.unwrap(), "Broken");
    }
}

#[test]
fn the_input_ends_before_any_data() {
    let scratch = Scratch::new();
    for variant in 0..4 {
        let outcome = run(&format!(
            "{} fakesrc num-buffers=0 ! m.video_0",
            writer(&scratch, variant)
        ));
        assert_eq!(outcome.ok().warnings, ["On pad video_0, no frame arrived"]);
    }
}

#[test]
fn there_is_a_limit_to_the_number_of_pads() {
    let scratch = Scratch::new();
    let pipeline = Pipeline::new(&format!("{} fakesrc", writer(&scratch, 0)));
    let element = pipeline.element("m");
    assert_eq!(
        std::iter::from_fn(|| element.request_pad_simple("audio_%u")).count(),
        256
    );
}
