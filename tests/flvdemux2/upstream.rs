// SPDX-License-Identifier: MPL-2.0

//! Push mode with the test as the source: latency, flushes and upstream's segments.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::prelude::*;

use crate::common::flv::{self, Tag, VIDEO, body, file, frames, only, shift, small};
use crate::common::pipeline::Recording;
use crate::harness::assert_recorded;

type Segment = gst::FormattedSegment<gst::ClockTime>;

/// A demuxer that the test pushes into, so that everything happens on the calling thread.
struct Rig {
    source: gst::Pad,
    video: Recording,
    pipeline: crate::common::pipeline::Pipeline,
}

impl Rig {
    fn new(segment: &gst::Segment) -> Self {
        let pipeline = crate::common::pipeline::Pipeline::new(
            "flvdemux2 name=d d.video ! fakesink name=v async=false",
        );
        let video = Recording::of(&pipeline.element("v").static_pad("sink").unwrap());
        let source = gst::Pad::builder(gst::PadDirection::Src)
            .event_function(|_, _, event| event.type_() == gst::EventType::Seek)
            .build();
        source
            .link(&pipeline.element("d").static_pad("sink").unwrap())
            .unwrap();
        source.set_active(true).unwrap();
        pipeline.set_state(gst::State::Playing).unwrap();
        source.push_event(gst::event::StreamStart::new("test"));
        source.push_event(gst::event::Segment::new(segment));
        Self {
            source,
            video,
            pipeline,
        }
    }

    fn push(&self, bytes: Vec<u8>) {
        self.source.push(gst::Buffer::from_slice(bytes)).unwrap();
    }

    fn flush(&self, segment: &gst::Segment) {
        for event in [
            gst::event::FlushStart::new(),
            gst::event::FlushStop::new(true),
            gst::event::Segment::new(segment),
        ] {
            assert!(self.source.push_event(event));
        }
    }
}

fn bytes_from(offset: usize) -> gst::Segment {
    crate::common::init();
    let mut segment = gst::FormattedSegment::<gst::format::Bytes>::new();
    segment.set_start((offset as u64).bytes());
    segment.upcast()
}

fn time_from(seconds: u64) -> Segment {
    crate::common::init();
    let mut segment = Segment::new();
    segment.set_start(seconds.seconds());
    segment.set_time(seconds.seconds());
    segment
}

fn video_in(range: std::ops::Range<i64>) -> Vec<Tag> {
    flv::filter(&frames(&only(VIDEO, &small())), |tag| {
        range.contains(&tag.time)
    })
}

#[test]
fn each_tag_leaves_as_soon_as_it_is_whole() {
    let rig = Rig::new(&bytes_from(0));
    let tags = small();
    // By then every track has started.
    let probed = tags.iter().position(|tag| tag.time > 120).unwrap();
    rig.push(file(&tags[..probed]));
    let mut sent = only(VIDEO, &frames(&tags[..probed])).len();
    for tag in &tags[probed..] {
        let mut bytes = tag.bytes();
        let last = bytes.split_off(bytes.len() - 1);
        rig.push(bytes);
        assert_eq!(rig.video.buffers().len(), sent);
        rig.push(last);
        sent += usize::from(tag.kind == VIDEO);
        assert_eq!(rig.video.buffers().len(), sent);
    }
}

#[test]
fn a_frame_does_not_pin_a_huge_block() {
    for (loops, is_pinned) in [(1, true), (40, false)] {
        let rig = Rig::new(&bytes_from(0));
        let block: Arc<[u8]> = file(&flv::looped(&small(), loops)).into();
        rig.source
            .push(gst::Buffer::from_slice(block.clone()))
            .unwrap();
        // The next block replaces it in the demuxer, while the recording keeps all its frames.
        rig.push(body(&shift(&video_in(0..40), loops * flv::CLIP_LEN)));
        assert_eq!(rig.video.buffers().len() as i64, loops * 300 + 1);
        assert_eq!(Arc::strong_count(&block) > 1, is_pinned);
    }
}

#[test]
fn frames_that_are_kept_do_not_drain_upstreams_pool() {
    let rig = Rig::new(&bytes_from(0));
    let pool = gst::BufferPool::new();
    let mut config = pool.config();
    config.set_params(None, 4096, 0, 2);
    pool.set_config(config).unwrap();
    pool.set_active(true).unwrap();
    let at_once = gst::BufferPoolAcquireParams::with_flags(gst::BufferPoolAcquireFlags::DONTWAIT);
    for block in file(&small()).chunks(4096) {
        let mut buffer = pool.acquire_buffer(Some(&at_once)).unwrap();
        buffer.make_mut().copy_from_slice(0, block).unwrap();
        buffer.make_mut().set_size(block.len());
        rig.source.push(buffer).unwrap();
    }
    assert_recorded(&rig.video, &video_in(0..flv::CLIP_LEN));
}

#[test]
fn joining_a_broadcast_between_keyframes_ends_the_pads_at_the_first_picture() {
    let rig = Rig::new(&bytes_from(0));
    let is_final = Arc::new(AtomicBool::new(false));
    let flag = is_final.clone();
    let demuxer = rig.pipeline.element("d");
    demuxer.connect_no_more_pads(move |_| flag.store(true, Ordering::SeqCst));
    let audio = flv::filter(&only(flv::AUDIO, &small()), |tag| tag.time < 2000);
    rig.push(file(&audio));
    assert!(demuxer.static_pad("audio").is_some() && !is_final.load(Ordering::SeqCst));
    let config = shift(&flv::configs(&only(VIDEO, &small())), 2000);
    rig.push(body(&[config, video_in(2000..2040)].concat()));
    assert!(is_final.load(Ordering::SeqCst));
}

#[test]
fn after_segment_done_upstreams_events_wait_for_the_next_segment() {
    use gst::EventType::{CustomDownstream, Segment, SegmentDone};

    let rig = Rig::new(time_from(0).upcast_ref());
    rig.push(file(&small()));
    let custom = gst::event::CustomDownstream::new(gst::Structure::new_empty("note"));
    let segment = gst::event::Segment::new(&time_from(2));
    for event in [gst::event::SegmentDone::new(12.seconds()), segment, custom] {
        rig.source.push_event(event);
    }
    rig.push(body(&video_in(2000..3000)));
    let order = rig.video.events(|event| match event {
        gst::EventView::Segment(_) => Some(Segment),
        gst::EventView::SegmentDone(_) => Some(SegmentDone),
        gst::EventView::CustomDownstream(_) => Some(CustomDownstream),
        _ => None,
    });
    assert_eq!(order, [Segment, SegmentDone, Segment, CustomDownstream]);
}

#[test]
fn a_source_that_seeks_in_time_gets_the_seek_and_its_segment_is_kept() {
    let rig = Rig::new(time_from(0).upcast_ref());
    rig.push(file(&small()));
    assert!(
        rig.pipeline
            .element("d")
            .seek_simple(gst::SeekFlags::FLUSH, 5.seconds())
            .is_ok()
    );
    for with_header in [false, true] {
        rig.flush(time_from(5).upcast_ref());
        let tags = video_in(4000..8000);
        rig.push(if with_header {
            file(&tags)
        } else {
            body(&tags)
        });
        assert_recorded(&rig.video, &tags);
        assert_eq!(rig.video.segments(), [time_from(5)]);
    }
}

#[test]
fn upstreams_timeline_may_be_longer_than_32_bits() {
    let rig = Rig::new(time_from(5_000_000).upcast_ref());
    rig.push(file(&shift(&small(), 5_000_000_000)));
    assert_recorded(
        &rig.video,
        &shift(&video_in(0..flv::CLIP_LEN), 5_000_000_000),
    );
}

#[test]
fn a_new_segment_without_a_flush_is_no_restart() {
    let rig = Rig::new(time_from(0).upcast_ref());
    rig.push(file(&small()));
    let mut again = time_from(0);
    again.set_base(12.seconds());
    rig.source.push_event(gst::event::Segment::new(&again));
    rig.push(body(&video_in(0..2000)));
    assert_recorded(
        &rig.video,
        &[video_in(0..flv::CLIP_LEN), video_in(0..2000)].concat(),
    );
    assert_eq!(rig.video.segments().pop(), Some(again));
}

#[test]
fn a_byte_seek_upstream_resumes_at_the_next_tag() {
    let rig = Rig::new(&bytes_from(0));
    let tags = only(VIDEO, &small());
    let data = file(&tags);
    let offset = file(&tags[..101]).len() - 9;
    rig.push(data[..9999].to_vec());
    rig.flush(&bytes_from(offset));
    rig.push(data[offset..].to_vec());
    assert_recorded(&rig.video, &tags[101..]);
    assert_eq!(rig.video.segments()[0].start(), Some(4080.mseconds()));
}
