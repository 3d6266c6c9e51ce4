// SPDX-License-Identifier: MPL-2.0

//! Playing over HTTP.

use gst::prelude::*;

use crate::common::flv::{self, file, small};
use crate::common::origin::{Files, Origin, Reply};
use crate::common::pipeline::{Pipeline, Recording};

/// Makes a player for the origin's file, and records the pictures that it shows.
fn player(element: &str, origin: &Origin) -> (Pipeline, Recording) {
    let pipeline = Pipeline::new(&format!(
        "{element} uri={}/in.flv flags=video+audio audio-sink=fakesink",
        origin.url
    ));
    pipeline.connect("source-setup", false, |arguments| {
        arguments[1]
            .get::<gst::Element>()
            .unwrap()
            .set_property("proxy", "");
        None
    });
    let sink = gst::ElementFactory::make("fakesink").build().unwrap();
    let pictures = Recording::of(&sink.static_pad("sink").unwrap());
    pipeline.set_property("video-sink", sink);
    (pipeline, pictures)
}

fn serve(data: Vec<u8>) -> Origin {
    let files = Files::from([("/in.flv".into(), data)]);
    Origin::new(move |request| Reply::from(&files, request).with("Accept-Ranges", "bytes"))
}

#[test]
fn playing_from_the_start_takes_one_request() {
    // With a ring buffer, the demuxer is in pull mode.
    for queue in ["", "! queue2 ring-buffer-max-size=1000000"] {
        let origin = serve(file(&flv::looped(&small(), 20)));
        let pipeline = Pipeline::new(&format!(
            "souphttpsrc proxy=\"\" location={}/in.flv {queue} ! flvdemux2 name=d",
            origin.url
        ));
        let pads = pipeline.record_pads("d");
        pipeline.play().ok();
        assert_eq!(pads.lock().unwrap()["video"].buffers().len(), 6000);
        assert_eq!(origin.requests().len(), 1, "{queue}");
    }
}

#[test]
fn playbin3_prerolls_and_seeks_in_a_ring_buffer() {
    let origin = serve(file(&flv::looped(&small(), 20)));
    let (pipeline, pictures) = player("playbin3 ring-buffer-max-size=8000000", &origin);
    pipeline.preroll();
    let flags = gst::SeekFlags::FLUSH | gst::SeekFlags::KEY_UNIT;
    pipeline.seek_simple(flags, 201.seconds()).unwrap();
    pipeline.preroll();
    assert_eq!(pictures.buffers()[0].pts(), Some(200_080.mseconds()));
}

#[test]
fn a_segment_seek_loops_in_playbin() {
    let origin = serve(file(&flv::filter(&small(), |tag| tag.time < 2000)));
    let (pipeline, pictures) = player("playbin", &origin);
    pipeline.preroll();
    let flush = gst::SeekFlags::FLUSH;
    let segment = gst::SeekFlags::SEGMENT;
    for flags in [flush | segment, segment, gst::SeekFlags::empty()] {
        pipeline.seek_simple(flags, 0.seconds()).unwrap();
        pipeline.play().ok();
    }
    assert_eq!(pictures.buffers().len(), 150);
}
