// SPDX-License-Identifier: MPL-2.0

//! What applications know of `flvdemux`: streams, segments, queries, flows and autoplugging.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use gst::prelude::*;

use crate::common::Scratch;
use crate::common::flv::{self, AUDIO, VIDEO, amf, file, only, shift, small};
use crate::common::pipeline::{self, Pipeline, Recording};
use crate::harness::{MODES, demux, demux_in, millis};

#[test]
fn the_frames_are_those_of_flvdemux_whatever_the_block_size() {
    let scratch = Scratch::new();
    let data = file(&small());
    let pipeline = Pipeline::new(&format!(
        "filesrc location={} ! flvdemux name=d",
        scratch.save("in.flv", &data)
    ));
    let theirs = pipeline.record_pads("d");
    pipeline.play().ok();
    for size in [7, 4096, 1 << 23] {
        let ours = demux_in(&format!("blocksize={size} ! queue"), &data, "");
        for (name, pad) in theirs.lock().unwrap().iter() {
            let comparable = |pad: &Recording| {
                pad.buffers()
                    .iter()
                    .map(|buffer| (buffer.pts(), buffer.offset(), buffer.size()))
                    .collect::<Vec<_>>()
            };
            assert_eq!(comparable(&ours.pads[name]), comparable(pad));
        }
        ours.assert_frames(&small());
    }
}

#[test]
fn streams_share_a_group_and_a_collection() {
    let demuxed = demux(&file(&small()));
    let groups = ["video", "audio"].map(|name| {
        let start = |event: gst::EventView| match event {
            gst::EventView::StreamStart(start) => {
                assert!(start.stream_id().ends_with(&format!("/{name}")));
                assert!(start.stream_flags().contains(gst::StreamFlags::SELECT));
                start.group_id()
            }
            _ => None,
        };
        demuxed.pads[name].events(start).remove(0)
    });
    assert_eq!(groups[0], groups[1]);
    let sizes = demuxed
        .outcome
        .messages
        .iter()
        .filter_map(|message| match message.view() {
            gst::MessageView::StreamCollection(message) => Some(message.stream_collection().len()),
            _ => None,
        });
    assert_eq!(sizes.collect::<Vec<_>>(), [2]);
}

#[test]
fn the_segment_is_plain_and_starts_at_the_earliest_pts() {
    let audio_first = [
        shift(&only(VIDEO, &small())[..5], 300),
        only(AUDIO, &small())[..9].to_vec(),
    ]
    .concat();
    let mid_gop = flv::filter(&only(VIDEO, &small()), |tag| {
        tag.is_config() || tag.time >= 40
    });
    for tags in [small(), shift(&small(), 3_600_000), audio_first, mid_gop] {
        let demuxed = demux(&file(&tags));
        let running_times = demuxed.pads.values().flat_map(|pad| {
            let [segment] = &pad.segments()[..] else {
                panic!("not one segment")
            };
            assert_eq!(segment.start(), segment.time());
            assert_eq!([segment.offset(), segment.base()], [Some(0.seconds()); 2]);
            pad.buffers()
                .iter()
                .map(|buffer| segment.to_running_time(buffer.pts()).unwrap())
                .collect::<Vec<_>>()
        });
        assert_eq!(running_times.min(), Some(gst::ClockTime::ZERO));
    }
}

#[test]
fn queries_are_answered() {
    let scratch = Scratch::new();
    let claims = [
        ("duration", 210.7),
        ("videodatarate", 60.0),
        ("audiodatarate", 24.0),
    ]
    .map(|(name, value)| (name, amf::number(value)));
    let path = scratch.save(
        "in.flv",
        file(&[vec![flv::script("onMetaData", 0, &claims)], small()].concat()),
    );
    for (mode, at_first) in MODES.into_iter().zip([12, 210]) {
        let pipeline = Pipeline::new(&format!(
            "filesrc location={path} {mode} ! flvdemux2 name=d d.video ! fakesink"
        ));
        pipeline.preroll();
        let demuxer = pipeline.element("d");
        let mut seeking = gst::query::Seeking::new(gst::Format::Time);
        let mut bitrate = gst::query::Bitrate::new();
        assert_eq!(
            demuxer
                .query_duration::<gst::ClockTime>()
                .unwrap()
                .seconds(),
            at_first
        );
        assert!(demuxer.query(&mut seeking) && seeking.result().0);
        assert!(demuxer.static_pad("sink").unwrap().query(&mut bitrate));
        assert_eq!(bitrate.bitrate(), 84 * 1024 + 2048);
        pipeline.play().ok();
        assert_eq!(
            demuxer
                .query_duration::<gst::ClockTime>()
                .unwrap()
                .seconds(),
            12
        );
        assert!(millis(demuxer.query_position()) > 11_900);
    }
}

#[test]
fn no_more_pads_comes_at_the_threshold() {
    let scratch = Scratch::new();
    let metadata = flv::script("onMetaData", 0, &[("duration", amf::number(12.0))]);
    let path = scratch.save("in.flv", file(&flv::merged(&[metadata], &small())));
    let pipeline = Pipeline::new(&format!(
        "filesrc location={path} ! queue ! flvdemux2 name=d no-more-pads-threshold=3000000000"
    ));
    let pads = pipeline.record_pads("d");
    let frames = Arc::new(Mutex::new(Vec::new()));
    let seen = frames.clone();
    pipeline.element("d").connect_no_more_pads(move |_| {
        seen.lock()
            .unwrap()
            .push(pads.lock().unwrap()["video"].buffers().len())
    });
    pipeline.play().ok();
    assert!(matches!(frames.lock().unwrap()[..], [75..=90]));
}

#[test]
fn flows_are_combined_and_explained() {
    let scratch = Scratch::new();
    let path = scratch.save("in.flv", file(&small()));
    for mode in MODES {
        let error = |rest: &str| {
            pipeline::run(&format!(
                "filesrc location={path} {mode} ! flvdemux2 name=d {rest}"
            ))
            .error
        };
        assert_eq!(error("d.audio ! fakesink"), None);
        assert_eq!(error("d.audio ! fakesink num-buffers=5"), None);
        assert!(
            error("")
                .unwrap()
                .contains("Nothing is linked to any of the FLV stream's tracks: video (H.264, ")
        );
        assert!(error("d.audio ! identity error-after=5 ! fakesink").is_some());
    }
}

#[test]
fn players_choose_it_and_show_every_picture() {
    let scratch = Scratch::new();
    let caption = flv::script("onTextData", 9000, &[("text", amf::string("x"))]);
    let path = scratch.save("in.flv", file(&flv::merged(&small(), &[caption])));
    for (player, scheme) in [
        ("playbin", "file"),
        ("playbin", "pushfile"),
        ("playbin3", "file"),
        ("playbin3", "pushfile"),
    ] {
        let pipeline = Pipeline::new(&format!(
            "{player} uri={scheme}://{path} audio-sink=fakesink flags=video+audio"
        ));
        let sink = gst::ElementFactory::make("fakesink").build().unwrap();
        let pictures = Recording::of(&sink.static_pad("sink").unwrap());
        pipeline.set_property("video-sink", sink);
        let chosen = Arc::new(AtomicUsize::new(0));
        let count = chosen.clone();
        pipeline.connect_deep_element_added(move |_, _, element| {
            count.fetch_add(
                usize::from(
                    element
                        .factory()
                        .is_some_and(|factory| factory.name() == "flvdemux2"),
                ),
                Ordering::SeqCst,
            );
        });
        pipeline.play().ok();
        assert_eq!(
            (chosen.load(Ordering::SeqCst), pictures.buffers().len()),
            (1, 300),
            "{player} {scheme}"
        );
    }
}

#[test]
fn a_track_too_late_for_decodebin_gets_a_warning_there_and_a_pad_in_parsebin() {
    let scratch = Scratch::new();
    let mut data = file(&flv::merged(
        &only(VIDEO, &small()),
        &shift(&only(AUDIO, &small())[..99], 9000),
    ));
    data[4] = 1;
    let path = scratch.save("in.flv", data);
    let outcome = pipeline::run(&format!(
        "filesrc location={path} ! queue ! decodebin ! fakesink"
    ))
    .ok();
    assert!(outcome.warnings[0].starts_with("Skipping the audio track"));

    let pipeline = Pipeline::new(&format!(
        "filesrc location={path} ! queue ! parsebin name=p"
    ));
    let pads = pipeline.record_pads("p");
    assert_eq!(pipeline.play().ok().warnings, [""; 0]);
    assert_eq!(pads.lock().unwrap()["src_1"].buffers().len(), 98);
}
