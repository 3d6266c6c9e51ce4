// SPDX-License-Identifier: MPL-2.0

//! Seeks and queries, as GStreamer's design documents describe them.

use gst::prelude::*;
use gst::{ClockTime, SeekFlags, SeekType};

use crate::common::origin::Origin;
use crate::common::pipeline::{Pipeline, Recording};
use crate::common::{Scratch, flv};
use crate::site::*;

const MS: fn(u64) -> ClockTime = ClockTime::from_mseconds;

/// Prerolls `hdssrc ! flvdemux2`, and records what reaches the video sink.
fn demuxed(origin: &Origin) -> (Pipeline, Recording) {
    let pipeline = Pipeline::new(&format!(
        "hdssrc name=s location={}{MANIFEST} ! flvdemux2 name=d d.video ! queue ! fakesink name=v d.audio ! queue ! fakesink",
        origin.url
    ));
    let recording = Recording::of(&pipeline.element("v").static_pad("sink").unwrap());
    pipeline.preroll();
    (pipeline, recording)
}

fn seek(rate: f64, flags: SeekFlags, start: u64, stop: u64) -> gst::Event {
    gst::event::Seek::new(
        rate,
        flags,
        SeekType::Set,
        MS(start),
        SeekType::Set,
        MS(stop),
    )
}

fn video_between(start: i64, stop: i64) -> Vec<Vec<u8>> {
    let frames = flv::only(flv::VIDEO, &flv::frames(&flv::small()));
    frames
        .iter()
        .filter(|tag| (start..stop).contains(&tag.time))
        .map(|tag| tag.payload().to_vec())
        .collect()
}

#[test]
fn the_segment_starts_at_the_target_or_its_keyframe_and_carries_the_seeks_number() {
    let origin = Origin::serving(recorded(&flv::small(), ""));
    let (pipeline, video) = demuxed(&origin);
    for (flags, target, start, first_frame) in [
        (SeekFlags::ACCURATE, 5000, 5000, 4000),
        // The keyframe that is decoded at 4 s is shown later than that.
        (SeekFlags::ACCURATE, 4000, 4000, 2000),
        (SeekFlags::KEY_UNIT, 5000, 4000, 4000),
        (
            SeekFlags::KEY_UNIT | SeekFlags::SNAP_AFTER,
            4500,
            6000,
            6000,
        ),
    ] {
        let event = seek(1.0, SeekFlags::FLUSH | flags, target, 7000);
        assert!(pipeline.send_event(event.clone()));
        pipeline.play().ok();
        let segment = &video.segments()[0];
        assert_eq!(
            (segment.time(), segment.start(), segment.stop()),
            (Some(MS(start)), Some(MS(start)), Some(MS(7000)))
        );
        assert!(
            video
                .payloads()
                .starts_with(&video_between(first_frame, 6900))
        );
        let numbers = video.events(|view| match view {
            gst::EventView::Segment(event) => Some(event.seqnum()),
            gst::EventView::Eos(event) => Some(event.seqnum()),
            _ => None,
        });
        assert_eq!(numbers, [event.seqnum(); 2]);
    }
}

#[test]
fn segments_have_no_offset_at_the_start_or_after_any_seek() {
    let origin = Origin::serving(recorded(&flv::small(), ""));
    let pipeline = Pipeline::new(&format!(
        "hdssrc location={}{MANIFEST} ! fakesink name=s",
        origin.url
    ));
    let sink = Recording::of(&pipeline.element("s").static_pad("sink").unwrap());
    pipeline.preroll();
    assert_eq!(sink.segments()[0].offset(), Some(MS(0)));
    for (rate, flags) in [
        (1.0, SeekFlags::ACCURATE),
        (1.0, SeekFlags::KEY_UNIT),
        (-1.0, SeekFlags::empty()),
    ] {
        assert!(pipeline.send_event(seek(rate, SeekFlags::FLUSH | flags, 4500, 9000)));
        pipeline.preroll();
        assert_eq!(sink.segments()[0].offset(), Some(MS(0)), "{flags:?}");
    }
}

#[test]
fn segment_seeks_join_up_in_running_time() {
    let origin = Origin::serving(recorded(&flv::small(), ""));
    let pipeline = Pipeline::new(&format!(
        "hdssrc name=s location={}{MANIFEST} ! fakesink",
        origin.url
    ));
    let recording = Recording::of(&pipeline.element("s").static_pad("src").unwrap());
    pipeline.preroll();
    assert!(pipeline.send_event(seek(2.0, SeekFlags::FLUSH | SeekFlags::SEGMENT, 3000, 5000)));
    pipeline.play().ok();
    assert!(pipeline.send_event(seek(1.0, SeekFlags::empty(), 9000, 10_000)));
    pipeline.play().ok();
    let segments: Vec<_> = recording
        .segments()
        .iter()
        .map(|segment| (segment.rate(), segment.base().unwrap()))
        .collect();
    assert_eq!(segments, [(2.0, MS(0)), (1.0, MS(1000))]);
}

#[test]
fn trick_modes_give_keyframes_in_either_direction() {
    let origin = Origin::serving(recorded(&flv::small(), ""));
    let (pipeline, video) = demuxed(&origin);
    let flags = SeekFlags::FLUSH | SeekFlags::TRICKMODE | SeekFlags::TRICKMODE_KEY_UNITS;
    for (rate, expected) in [(8.0, [2, 4, 6, 8]), (-8.0, [8, 6, 4, 2])] {
        assert!(pipeline.send_event(seek(rate, flags, 2500, 9000)));
        pipeline.play().ok();
        let seconds: Vec<_> = video
            .buffers()
            .iter()
            .map(|buffer| buffer.pts().unwrap().seconds())
            .collect();
        assert_eq!(
            (video.segments()[0].rate(), &seconds[..]),
            (rate, &expected[..])
        );
    }
}

#[test]
fn a_downloaded_range_is_a_valid_file_whenever_the_seek_comes() {
    let origin = Origin::serving(recorded(&flv::small(), ""));
    for state in [gst::State::Ready, gst::State::Paused, gst::State::Playing] {
        let scratch = Scratch::new();
        let path = scratch.path("out.flv");
        let pipeline = Pipeline::new(&format!(
            "hdssrc name=s location={}{MANIFEST} ! queue ! filesink location={path}",
            origin.url
        ));
        match state {
            gst::State::Ready => drop(pipeline.set_state(state).unwrap()),
            gst::State::Paused => pipeline.preroll(),
            _ => drop(pipeline.play().ok()),
        }
        assert!(pipeline.element("s").send_event(seek(
            1.0,
            SeekFlags::FLUSH | SeekFlags::KEY_UNIT,
            4000,
            8000
        )));
        pipeline.play().ok();
        let file = std::fs::read(path).unwrap();
        assert!(file.starts_with(flv::HEADER), "{state:?}");
        assert_same_frames(
            &flv::read(&file),
            &flv::filter(&flv::small(), |tag| (4000..8000).contains(&tag.time)),
        );
    }
}

#[test]
fn a_live_presentation_is_seekable_within_its_dvr_window_only() {
    for (dvr, window) in [
        ("", None),
        (
            "<dvrInfo windowDuration='8'/>",
            Some((MS(4000), MS(12_000))),
        ),
    ] {
        let mut files = recorded(&flv::small(), "");
        files.insert(
            MANIFEST.into(),
            manifest(&format!(
                "{dvr}{}<media url='clip'/>",
                inline(&bootstrap(6, 6, true))
            )),
        );
        let origin = Origin::serving(files);
        let (pipeline, video) = demuxed(&origin);
        let shown_at = || {
            video.segments()[0]
                .to_stream_time(video.buffers()[0].pts())
                .unwrap()
                .seconds()
        };
        assert_eq!(
            (shown_at(), pipeline.query_duration::<ClockTime>()),
            (6, None)
        );

        let mut query = gst::query::Seeking::new(gst::Format::Time);
        assert!(pipeline.query(&mut query));
        let (is_seekable, start, end) = query.result();
        assert_eq!(
            is_seekable.then_some((start, end)),
            window.map(|(start, end)| (start.into(), end.into()))
        );
        assert_eq!(
            pipeline
                .seek_simple(SeekFlags::FLUSH | SeekFlags::KEY_UNIT, MS(1000))
                .is_ok(),
            is_seekable
        );
        pipeline.preroll();
        assert_eq!(shown_at(), if is_seekable { 4 } else { 6 });
    }
}

#[test]
fn the_demuxer_seeks_in_progressive_media() {
    let clip = flv::file(&flv::looped(&flv::small(), 10));
    let body = "<deliveryType>progressive</deliveryType><media url='clip.flv'/>";
    let origin = Origin::serving(
        [
            (MANIFEST.into(), manifest(body)),
            ("/clip.flv".into(), clip),
        ]
        .into(),
    );
    let (pipeline, video) = demuxed(&origin);
    pipeline
        .seek_simple(
            SeekFlags::FLUSH | SeekFlags::KEY_UNIT | SeekFlags::SNAP_BEFORE,
            MS(113_000),
        )
        .unwrap();
    pipeline.play().ok();
    assert!(video.payloads() == video_between(4000, 12_000));
}

#[test]
fn past_the_stop_come_only_frames_that_others_may_refer_to() {
    let origin = Origin::serving(recorded(&flv::small(), ""));
    let (pipeline, video) = demuxed(&origin);
    for stop in (6900..7200).step_by(40).chain([6000]) {
        assert!(pipeline.send_event(seek(
            1.0,
            SeekFlags::FLUSH | SeekFlags::ACCURATE,
            5000,
            stop
        )));
        pipeline.play().ok();
        let mut expected = flv::only(flv::VIDEO, &flv::frames(&flv::small()));
        expected.retain(|tag| tag.time >= 4000);
        while expected.pop_if(|tag| tag.pts() >= stop as i64).is_some() {}
        assert_eq!(video.buffers().len(), expected.len(), "stop at {stop}");
    }
}

#[test]
fn a_segment_is_done_where_the_media_ends_and_an_eos_may_follow() {
    let origin = Origin::serving(recorded(&flv::small(), ""));
    let pipeline = Pipeline::new(&format!(
        "hdssrc name=s location={}{MANIFEST} ! fakesink",
        origin.url
    ));
    pipeline.preroll();
    assert!(pipeline.send_event(seek(
        1.0,
        SeekFlags::FLUSH | SeekFlags::SEGMENT,
        9000,
        99_000
    )));
    pipeline.play().ok();
    assert_eq!(pipeline.element("s").query_position(), Some(MS(12_000)));
    assert!(pipeline.send_event(gst::event::Eos::new()));
    pipeline.play().ok();
}

#[test]
fn an_instant_rate_change_reaches_the_sinks_with_no_new_segment() {
    let origin = Origin::serving(recorded(&flv::looped(&flv::small(), 20), ""));
    let (pipeline, video) = demuxed(&origin);
    assert!(pipeline.send_event(seek(2.0, SeekFlags::FLUSH, 0, 240_000)));
    pipeline.preroll();
    let change = |rate| {
        let flags = SeekFlags::INSTANT_RATE_CHANGE | SeekFlags::TRICKMODE_FORWARD_PREDICTED;
        let none = ClockTime::NONE;
        pipeline.seek(rate, flags, SeekType::None, none, SeekType::None, none)
    };
    assert!(change(-2.0).is_err() && change(8.0).is_ok());
    pipeline.play().ok();
    let mut changes = video.events(|view| match view {
        gst::EventView::InstantRateChange(change) => Some(change.get()),
        _ => None,
    });
    // Pads repeat a sticky event that is not serialized.
    changes.dedup();
    assert_eq!(
        changes,
        [(4.0, gst::SegmentFlags::TRICKMODE_FORWARD_PREDICTED)]
    );
    assert_eq!(video.segments().len(), 1);
}
