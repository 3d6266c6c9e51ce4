// SPDX-License-Identifier: MPL-2.0

//! State changes, seeks and faults at random moments.

use std::time::Duration;

use gst::prelude::*;

use crate::common::flv::{self, VIDEO, file, small};
use crate::common::pipeline::{Pipeline, Recording, wait_until};
use crate::common::{Random, Scratch};
use crate::harness::{MODES, assert_recorded};

fn player(path: &str, mode: &str) -> (Pipeline, Recording) {
    let pipeline = Pipeline::new(&format!(
        "filesrc location={path} {mode} ! flvdemux2 name=d queue name=video ! fakesink name=v queue name=audio ! fakesink"
    ));
    // Unlike a link in the description, this one is made again after READY.
    pipeline.element("d").connect_pad_added(|demuxer, pad| {
        let queue = demuxer
            .parent()
            .and_downcast::<gst::Bin>()
            .unwrap()
            .by_name(&pad.name())
            .unwrap();
        pad.link(&queue.static_pad("sink").unwrap()).unwrap();
    });
    let video = Recording::of(&pipeline.element("v").static_pad("sink").unwrap());
    (pipeline, video)
}

#[test]
fn it_survives_any_order_of_states_and_seeks() {
    let scratch = Scratch::new();
    let tags = flv::looped(&small(), 5);
    let path = scratch.save("in.flv", file(&tags));
    for (seed, mode) in (0..8).zip(MODES.into_iter().cycle()) {
        let (pipeline, video) = player(&path, mode);
        let mut random = Random(seed);
        // A bin can lose track of asynchronous state changes that overlap each other or a flush.
        for sink in pipeline.iterate_sinks() {
            sink.unwrap().set_property("async", false);
        }
        for _ in 0..60 {
            std::thread::sleep(Duration::from_micros(random.below(3000)));
            let flags = gst::SeekFlags::FLUSH
                | [gst::SeekFlags::KEY_UNIT, gst::SeekFlags::ACCURATE][random.below(2) as usize];
            let rate = [1.0, -1.0][random.below(2) as usize];
            let start = random.below(70_000).mseconds();
            // A seek is refused until the stream is open.
            match random.below(8) as usize {
                state @ 0..4 => {
                    _ = pipeline
                        .set_state(
                            [
                                gst::State::Ready,
                                gst::State::Paused,
                                gst::State::Playing,
                                gst::State::Playing,
                            ][state],
                        )
                        .unwrap()
                }
                _ => {
                    _ = pipeline.seek(
                        rate,
                        flags,
                        gst::SeekType::Set,
                        Some(start),
                        gst::SeekType::Set,
                        gst::ClockTime::NONE,
                    )
                }
            }
        }
        pipeline.set_state(gst::State::Playing).unwrap();
        let set = gst::SeekType::Set;
        let flush = gst::SeekFlags::FLUSH;
        wait_until(|| {
            pipeline
                .seek(
                    1.0,
                    flush,
                    set,
                    Some(0.seconds()),
                    set,
                    gst::ClockTime::NONE,
                )
                .is_ok()
        });
        // The bus may hold the EOS of an earlier pass.
        wait_until(|| video.has_ended());
        let error = pipeline
            .bus()
            .unwrap()
            .pop_filtered(&[gst::MessageType::Error]);
        assert!(error.is_none(), "{error:?}");
        assert_recorded(&video, &flv::frames(&flv::only(VIDEO, &tags)));
    }
}

#[test]
fn a_callback_on_the_streaming_thread_may_seek() {
    let scratch = Scratch::new();
    let (pipeline, video) = player(&scratch.save("in.flv", file(&small())), "");
    pipeline.element("d").connect_no_more_pads(|demuxer| {
        demuxer
            .seek_simple(
                gst::SeekFlags::FLUSH | gst::SeekFlags::KEY_UNIT,
                11.seconds(),
            )
            .unwrap()
    });
    pipeline.play().ok();
    assert_eq!(video.buffers().len(), 50);
}

#[test]
fn a_seek_from_the_first_pad_added_loses_nothing_on_the_other_pad() {
    let scratch = Scratch::new();
    let path = scratch.save("in.flv", file(&small()));
    for mode in MODES {
        let pipeline = Pipeline::new(&format!(
            "filesrc location={path} {mode} ! flvdemux2 name=d"
        ));
        let pads = pipeline.record_pads("d");
        pipeline.element("d").connect_pad_added(|demuxer, _| {
            if demuxer.num_src_pads() == 1 {
                let flags = gst::SeekFlags::FLUSH | gst::SeekFlags::KEY_UNIT;
                demuxer.seek_simple(flags, 11.seconds()).unwrap();
                std::thread::sleep(Duration::from_millis(50));
            }
        });
        pipeline.play().ok();
        let pads = pads.lock().unwrap();
        let from = |kind, time| flv::filter(&flv::only(kind, &small()), |tag| tag.time >= time);
        assert_recorded(&pads["video"], &from(VIDEO, 10_000));
        assert_recorded(&pads["audio"], &from(flv::AUDIO, 10_080));
    }
}

#[test]
fn a_stream_collection_lives_for_as_long_as_its_streams_may_change() {
    let scratch = Scratch::new();
    let path = scratch.save("in.flv", file(&small()));
    let pipeline = Pipeline::new(&format!(
        "filesrc location={path} ! flvdemux2 name=d d.video ! fakesink"
    ));
    let (sender, found) = std::sync::mpsc::channel();
    let collection = {
        let outcome = pipeline.play().ok();
        let mut views = outcome.messages.iter().map(|message| message.view());
        views
            .find_map(|view| match view {
                gst::MessageView::StreamCollection(message) => {
                    Some(message.stream_collection().downgrade())
                }
                _ => None,
            })
            .unwrap()
    };
    // By then the pads have dropped their events, which were the last to hold it downstream.
    let watched = collection.clone();
    pipeline
        .element("d")
        .connect_pad_removed(move |_, _| _ = sender.send(watched.upgrade().is_some()));
    pipeline.set_state(gst::State::Null).unwrap();
    assert_eq!(found.try_iter().collect::<Vec<_>>(), [true, true]);
    assert!(collection.upgrade().is_none());
}

#[test]
fn a_pad_may_be_unlinked_while_data_flows() {
    let scratch = Scratch::new();
    let path = scratch.save("in.flv", file(&small()));
    for mode in MODES {
        let (pipeline, video) = player(&path, mode);
        pipeline.preroll();
        let queue = pipeline.element("audio").static_pad("sink").unwrap();
        queue.peer().unwrap().unlink(&queue).unwrap();
        pipeline.set_state(gst::State::Playing).unwrap();
        queue.send_event(gst::event::Eos::new());
        pipeline.play().ok();
        assert_eq!(video.buffers().len(), 300);
    }
}

#[test]
fn it_is_reusable_after_an_error() {
    let scratch = Scratch::new();
    for mode in MODES {
        let (pipeline, video) = player(&scratch.save("in.flv", ""), mode);
        assert!(pipeline.play().error.is_some());
        pipeline.set_state(gst::State::Null).unwrap();
        scratch.save("in.flv", file(&small()));
        pipeline.play().ok();
        assert_eq!(video.buffers().len(), 300);
    }
}
