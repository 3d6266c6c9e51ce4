// SPDX-License-Identifier: MPL-2.0

//! Both elements under abuse. A hang, a critical or a leak is the failure.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use gst::prelude::*;

use crate::common::origin::{Files, Origin};
use crate::common::pipeline::{self, Pipeline, Recording};
use crate::common::{Random, Scratch, flv};
use crate::site::*;

/// A presentation on a server, and the start of a pipeline for each element, which is named `s`.
struct Served {
    hdssrc: String,
    hdsdemux: String,
    _kept: (Origin, Scratch),
}

impl Served {
    /// `hdsdemux` gets a copy of the manifest from the disk, because `souphttpsrc` 1.22 can crash
    /// inside libsoup when it is stopped in the middle of a request.
    fn new(files: Files) -> Self {
        let manifest = String::from_utf8(files[MANIFEST].clone()).unwrap();
        let origin = Origin::serving(files);
        let scratch = Scratch::new();
        let end = format!("<baseURL>{}/</baseURL></manifest>", origin.url);
        let copy = scratch.save("index.f4m", manifest.replace("</manifest>", &end));
        Self {
            hdssrc: format!("hdssrc name=s location={}{MANIFEST}", origin.url),
            hdsdemux: format!("filesrc location={copy} ! hdsdemux name=s"),
            _kept: (origin, scratch),
        }
    }

    fn sources(&self) -> [&str; 2] {
        [&self.hdssrc, &self.hdsdemux]
    }
}

/// Links the pad of `s` each time that it appears, and records what reaches the sink.
fn relinking(source: &str) -> (Pipeline, Recording) {
    let pipeline = Pipeline::new(&format!("{source} queue name=q ! fakesink name=sink"));
    let source = pipeline.element("s");
    let queue = pipeline.element("q").static_pad("sink").unwrap();
    if let Some(pad) = source.static_pad("src") {
        pad.link(&queue).unwrap();
    }
    source.connect_pad_added(move |_, pad| _ = pad.link(&queue));
    let recording = Recording::of(&pipeline.element("sink").static_pad("sink").unwrap());
    (pipeline, recording)
}

#[test]
fn random_state_changes_seeks_and_languages_leave_the_element_reusable() {
    let served = Served::new(dubbed());
    for source in served.sources() {
        let (pipeline, recording) = relinking(source);
        let mut random = Random(7);
        for _ in 0..200 {
            match random.below(8) as usize {
                state @ 0..4 => {
                    let states = [
                        gst::State::Null,
                        gst::State::Ready,
                        gst::State::Paused,
                        gst::State::Playing,
                    ];
                    let _ = pipeline.set_state(states[state]);
                }
                4 => pipeline
                    .element("s")
                    .set_property("audio-language", ["de", "en"][random.below(2) as usize]),
                _ => drop(pipeline.seek_simple(
                    gst::SeekFlags::FLUSH,
                    gst::ClockTime::from_mseconds(random.below(13_000)),
                )),
            }
            thread::sleep(Duration::from_micros(random.below(6000)));
        }
        pipeline.set_state(gst::State::Null).unwrap();
        pipeline.element("s").set_property("audio-language", "en");
        let before = recording.buffers().len();
        pipeline.play().ok();
        assert_same_frames(
            &flv::read(&recording.payloads()[before..].concat()),
            &flv::small(),
        );
    }
}

#[test]
fn seeks_from_several_threads_end_in_a_playing_pipeline() {
    let served = Served::new(recorded(&flv::small(), ""));
    for source in served.sources() {
        let (pipeline, _) = relinking(source);
        pipeline.preroll();
        thread::scope(|scope| {
            for seed in 0..3 {
                let pipeline = &pipeline;
                let mut random = Random(seed);
                scope.spawn(move || {
                    for _ in 0..30 {
                        let _ = pipeline.seek_simple(
                            gst::SeekFlags::FLUSH,
                            gst::ClockTime::from_mseconds(random.below(11_000)),
                        );
                    }
                });
            }
        });
        pipeline.play().ok();
    }
}

#[test]
fn a_seek_from_the_streaming_thread_is_followed() {
    let served = Served::new(recorded(&flv::small(), ""));
    let (pipeline, recording) = relinking(&served.hdssrc);
    // The flush may come while the pipeline is between PAUSED and PLAYING. A bin that is changing
    // state ignores a sink's return to preroll, and would leave an asynchronous one paused.
    pipeline.element("sink").set_property("async", false);
    let pad = pipeline.element("s").static_pad("src").unwrap();
    let has_sought = AtomicBool::new(false);
    pad.add_probe(gst::PadProbeType::BUFFER, move |pad, info| {
        if info.buffer().unwrap().dts().is_none() || has_sought.swap(true, Ordering::SeqCst) {
            return gst::PadProbeReturn::Ok;
        }
        let flags = gst::SeekFlags::FLUSH | gst::SeekFlags::KEY_UNIT;
        let target = gst::ClockTime::from_seconds(8);
        pad.parent_element()
            .unwrap()
            .seek_simple(flags, target)
            .unwrap();
        gst::PadProbeReturn::Drop
    });
    pipeline.play().ok();
    assert_same_frames(
        &flv::read(&recording.payloads().concat()),
        &flv::filter(&flv::small(), |tag| tag.time >= 8000),
    );
}

#[test]
fn the_element_is_freed_after_seeks() {
    let served = Served::new(recorded(&flv::small(), ""));
    let (pipeline, _) = relinking(&served.hdssrc);
    let element = pipeline.element("s").downgrade();
    for seconds in [3, 9] {
        pipeline.preroll();
        pipeline
            .seek_simple(gst::SeekFlags::FLUSH, gst::ClockTime::from_seconds(seconds))
            .unwrap();
    }
    drop(pipeline);
    assert!(element.upgrade().is_none());
}

#[test]
fn an_unlinked_pad_or_a_failure_downstream_is_an_error() {
    let served = Served::new(recorded(&flv::small(), ""));
    for source in served.sources() {
        for rest in ["fakesink", "! identity error-after=3 ! fakesink"] {
            assert!(pipeline::run(&format!("{source} {rest}")).error.is_some());
        }
        pipeline::run(&format!("{source} ! fakesink num-buffers=3")).ok();
    }
}

#[test]
fn an_eos_before_any_data_ends_the_stream() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let pipeline = Pipeline::new(&format!(
        "hdssrc name=s location=http://{}{MANIFEST} timeout=0 ! fakesink",
        silent.local_addr().unwrap()
    ));
    pipeline.set_state(gst::State::Playing).unwrap();
    assert!(pipeline.element("s").send_event(gst::event::Eos::new()));
    pipeline.play().ok();
}
