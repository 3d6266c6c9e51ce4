// SPDX-License-Identifier: MPL-2.0

//! A player that an application controls: seeks, frame steps and loops.

use std::sync::{Arc, Mutex, PoisonError};

use gst::prelude::*;
use gst::{ClockTime, SeekFlags, SeekType};

use crate::common::origin::Origin;
use crate::common::pipeline::{Pipeline, wait_until};
use crate::common::{self, Scratch};
use crate::{Clip, Contest};

/// A prerolled `playbin` that plays as fast as it can.
struct Player {
    pipeline: Pipeline,
    video_sink: gst::Element,
    /// The stream time of each picture that the sink has rendered, in ms.
    rendered: Arc<Mutex<Vec<u64>>>,
    /// The same for each picture that the sink has prerolled on.
    prerolled: Arc<Mutex<Vec<u64>>>,
}

impl Player {
    fn new(contest: &Contest, demuxer: &str, uri: &str) -> Self {
        // Ranks belong to the whole process, and matter until the demuxer has been chosen.
        static RANKS: Mutex<()> = Mutex::new(());
        let _ranks = RANKS.lock().unwrap_or_else(PoisonError::into_inner);
        common::init();
        for name in [contest.ours, contest.control] {
            let rank = if name == demuxer { 1000 } else { 0 };
            gst::ElementFactory::find(name)
                .unwrap()
                .set_rank(rank.into());
        }
        let pipeline = Pipeline::new(&format!(
            "playbin uri={uri} audio-sink=fakesink video-sink=\"fakesink signal-handoffs=true\""
        ));
        let video_sink: gst::Element = pipeline.property("video-sink");
        let player = Self {
            rendered: record_times(&video_sink, "handoff"),
            prerolled: record_times(&video_sink, "preroll-handoff"),
            pipeline,
            video_sink,
        };
        player.pipeline.preroll();
        player
    }

    fn seek(&self, rate: f64, flags: SeekFlags, start: u64, stop: Option<u64>) {
        let start = ClockTime::from_mseconds(start);
        let stop = stop.map(ClockTime::from_mseconds);
        self.pipeline
            .seek(rate, flags, SeekType::Set, start, SeekType::Set, stop)
            .unwrap();
        if flags.contains(SeekFlags::FLUSH) {
            self.pipeline.preroll();
        }
    }

    /// Plays to the end, and returns the times of the pictures.
    fn play(&self) -> Vec<u64> {
        self.pipeline.play().ok();
        self.rendered.lock().unwrap().clone()
    }
}

/// Records the stream time of the buffer in each emission of a `fakesink`'s signal.
fn record_times(sink: &gst::Element, signal: &str) -> Arc<Mutex<Vec<u64>>> {
    let times = Arc::new(Mutex::new(Vec::new()));
    let recorded = times.clone();
    sink.connect(signal, false, move |arguments| {
        let buffer: gst::Buffer = arguments[1].get().unwrap();
        let pad: gst::Pad = arguments[2].get().unwrap();
        let event = pad.sticky_event::<gst::event::Segment>(0)?;
        let segment = event.segment().downcast_ref::<ClockTime>()?;
        let time = segment.to_stream_time(buffer.pts())?;
        recorded.lock().unwrap().push(time.mseconds());
        None
    });
    times
}

/// Runs `scenario` with the control on a local file, and with our demuxer on that file and over
/// HTTP. Checks that ours shows all the control's pictures in the same order, and starts at about
/// the same one. The control's pictures before `from`, in ms, do not count: in GStreamer 1.26,
/// flvdemux starts every seek at a keyframe, and qtdemux snaps forward to an audio frame.
///
/// The control does not run over HTTP, because flvdemux 1.22 raises a critical when it seeks in
/// push mode.
fn assert_same_pictures(
    contest: &Contest,
    name: &str,
    from: u64,
    scenario: impl Fn(&Player) -> Vec<u64>,
) {
    let data = Clip::AvcAac.data(contest).unwrap();
    let scratch = Scratch::new();
    let file_uri = format!("file://{}", scratch.save("in", &data));
    let origin = Origin::serving([("/in".to_owned(), data)].into());
    let mut control = scenario(&Player::new(contest, contest.control, &file_uri));
    control.retain(|&time| time >= from);
    assert!(!control.is_empty(), "{name}: the control shows nothing");
    for uri in [file_uri, format!("{}/in", origin.url)] {
        let ours = scenario(&Player::new(contest, contest.ours, &uri));
        let mut remaining = ours.iter();
        let has_all = control
            .iter()
            .all(|time| remaining.any(|ours| ours == time));
        // flvdemux seeks by DTS, and so misses the pictures within a reordering delay of the target.
        assert!(
            has_all && ours[0].abs_diff(control[0]) <= 80,
            "{name} in {uri} shows {ours:?}, and with the control {control:?}"
        );
    }
}

pub fn seeks_show_the_same_pictures(contest: &Contest) {
    let snap_after = SeekFlags::KEY_UNIT | SeekFlags::SNAP_AFTER;
    let seeks = [
        ("a seek to the start", 1.0, SeekFlags::empty(), 0, None),
        ("an accurate seek", 1.0, SeekFlags::ACCURATE, 2500, None),
        ("a key-unit seek", 1.0, SeekFlags::KEY_UNIT, 2500, None),
        (
            "a seek to an indexed time",
            1.0,
            SeekFlags::KEY_UNIT,
            2000,
            None,
        ),
        ("a snap forward", 1.0, snap_after, 1500, None),
        ("a range", 1.0, SeekFlags::ACCURATE, 1300, Some(2300)),
        ("double speed", 2.0, SeekFlags::empty(), 1500, None),
        ("reverse playback", -1.0, SeekFlags::empty(), 0, Some(2500)),
    ];
    for (name, rate, flags, start, stop) in seeks {
        let from = match flags {
            _ if flags == snap_after => 2080,
            SeekFlags::KEY_UNIT => 0,
            _ => start,
        };
        assert_same_pictures(contest, name, from, |player| {
            player.seek(rate, flags | SeekFlags::FLUSH, start, stop);
            player.play()
        });
    }
    assert_same_pictures(contest, "a seek after the end", 1500, |player| {
        player.play();
        player.pipeline.preroll();
        player.rendered.lock().unwrap().clear();
        player.seek(1.0, SeekFlags::FLUSH | SeekFlags::ACCURATE, 1500, None);
        player.play()
    });
}

pub fn steps_show_the_same_pictures(contest: &Contest) {
    assert_same_pictures(contest, "stepping", 0, |player| {
        let prerolled = || player.prerolled.lock().unwrap().clone();
        for steps in 1..=8 {
            let step = gst::event::Step::new(gst::format::Buffers::ONE, 1.0, true, false);
            assert!(player.video_sink.send_event(step));
            wait_until(|| prerolled().len() > steps);
            player.pipeline.preroll();
        }
        prerolled()
    });
}

pub fn a_segment_loop_repeats(contest: &Contest) {
    assert_same_pictures(contest, "a loop", 0, |player| {
        player.seek(1.0, SeekFlags::FLUSH | SeekFlags::SEGMENT, 0, None);
        player.play();
        player.seek(1.0, SeekFlags::empty(), 0, None);
        player.play()
    });
}
