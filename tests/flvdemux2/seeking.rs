// SPDX-License-Identifier: MPL-2.0

//! Every kind of seek, in pull mode, in push mode and over HTTP.

use std::ops::Range;

use gst::SeekFlags as Flags;
use gst::prelude::*;

use crate::common::Scratch;
use crate::common::flv::{self, AUDIO, CLIP_LEN, Tag, VIDEO, file, frames, only, small};
use crate::common::origin::{Files, Origin, Reply};
use crate::common::pipeline::{Pipeline, Recording};
use crate::harness::{MODES, assert_recorded, millis};

/// Keyframes are shown this long after each even second.
const DELAY: i64 = 80;

struct Player {
    pipeline: Pipeline,
    video: Recording,
    audio: Recording,
}

impl Player {
    fn new(source: &str, video_chain: &str) -> Self {
        let pipeline = Pipeline::new(&format!(
            "{source} ! flvdemux2 name=d d.video ! queue ! {video_chain} fakesink name=v d.audio ! queue ! fakesink name=a"
        ));
        let [video, audio] = ["v", "a"]
            .map(|name| Recording::of(&pipeline.element(name).static_pad("sink").unwrap()));
        pipeline.preroll();
        Self {
            pipeline,
            video,
            audio,
        }
    }

    fn seek(&self, rate: f64, flags: Flags, start: i64, stop: Option<i64>) {
        let time = |millis: i64| (millis as u64).mseconds();
        self.pipeline
            .seek(
                rate,
                flags,
                gst::SeekType::Set,
                Some(time(start)),
                gst::SeekType::Set,
                stop.map(time),
            )
            .unwrap();
    }

    /// Plays from a flushing seek to the end, and returns where the segment starts.
    fn play(&self, rate: f64, flags: Flags, start: i64, stop: Option<i64>) -> i64 {
        self.seek(rate, flags | Flags::FLUSH, start, stop);
        self.pipeline.play().ok();
        millis(self.video.segments()[0].start())
    }
}

fn serve(data: Vec<u8>) -> Origin {
    let files = Files::from([("/in.flv".into(), data)]);
    Origin::new(move |request| Reply::from(&files, request).with("Accept-Ranges", "bytes"))
}

/// Runs `check` on a prerolled player for each way to get at the data.
fn each_way(data: &[u8], video_chain: &str, check: impl Fn(&Player)) {
    let scratch = Scratch::new();
    let origin = serve(data.to_vec());
    let path = scratch.save("in.flv", data);
    let local = MODES.map(|mode| format!("filesrc location={path} {mode}"));
    for source in local.into_iter().chain([format!(
        "souphttpsrc proxy=\"\" location={}/in.flv",
        origin.url
    )]) {
        println!("{source}");
        check(&Player::new(&source, video_chain));
    }
}

fn part(kind: u8, range: Range<i64>) -> Vec<Tag> {
    flv::filter(&frames(&only(kind, &small())), |tag| {
        range.contains(&tag.time)
    })
}

#[test]
fn key_unit_seeks_snap_as_asked() {
    each_way(&file(&small()), "", |player| {
        let nearest = Flags::SNAP_NEAREST;
        for (snap, target, keyframe) in [
            (Flags::empty(), 5900, 4000),
            (Flags::empty(), 6000, 6000),
            (Flags::SNAP_BEFORE, 6080, 6000),
            (Flags::SNAP_AFTER, 2100, 4000),
            (nearest, 9000, 8000),
            (nearest, 9200, 10_000),
        ] {
            assert_eq!(
                player.play(1.0, Flags::KEY_UNIT | snap, target, None),
                keyframe + DELAY
            );
            assert_recorded(&player.video, &part(VIDEO, keyframe..CLIP_LEN));
            assert_recorded(&player.audio, &part(AUDIO, keyframe + DELAY..CLIP_LEN));
            assert!(
                player.video.buffers()[0]
                    .flags()
                    .contains(gst::BufferFlags::DISCONT)
            );
        }
    });
}

#[test]
fn an_accurate_range_decodes_to_exactly_its_pictures() {
    each_way(&file(&small()), "avdec_h264 !", |player| {
        for (start, stop) in [(7320, 9000), (80, 120), (3000, 6080), (11_000, 99_000)] {
            assert_eq!(player.play(2.0, Flags::ACCURATE, start, Some(stop)), start);
            let shown: Vec<_> = player
                .video
                .buffers()
                .iter()
                .map(|buffer| millis(buffer.pts()))
                .collect();
            assert_eq!(
                shown,
                (start..stop.min(CLIP_LEN + DELAY))
                    .step_by(40)
                    .collect::<Vec<_>>()
            );
            assert!(millis(player.audio.buffers()[0].pts()) <= start);
            assert_eq!(player.video.segments()[0].rate(), 2.0);
        }
    });
}

#[test]
fn seeks_past_the_end_finish_and_backward_ranges_are_refused() {
    each_way(&file(&small()), "", |player| {
        player.play(1.0, Flags::KEY_UNIT | Flags::SNAP_AFTER, 11_000, None);
        assert_eq!(player.video.buffers().len(), 0);
        assert_eq!(
            player.play(1.0, Flags::ACCURATE, 1_000_000, None),
            1_000_000
        );
        assert!(
            player
                .pipeline
                .seek(
                    1.0,
                    Flags::FLUSH,
                    gst::SeekType::Set,
                    5.seconds(),
                    gst::SeekType::Set,
                    4.seconds()
                )
                .is_err()
        );
    });
}

#[test]
fn segment_seeks_loop_without_a_gap_in_running_time() {
    each_way(&file(&small()), "", |player| {
        player.play(1.0, Flags::SEGMENT | Flags::KEY_UNIT, 2080, Some(4080));
        player.seek(1.0, Flags::KEY_UNIT, 2080, Some(4080));
        player.pipeline.play().ok();
        assert_recorded(
            &player.video,
            &[part(VIDEO, 2000..4000), part(VIDEO, 2000..4000)].concat(),
        );
        assert_eq!(millis(player.video.segments()[1].base()), 2000);
    });
}

#[test]
fn an_instant_rate_change_keeps_the_position_and_the_direction() {
    each_way(&file(&small()), "", |player| {
        let change = |rate| {
            let same = gst::SeekType::None;
            let none = gst::ClockTime::NONE;
            player
                .pipeline
                .seek(rate, Flags::INSTANT_RATE_CHANGE, same, none, same, none)
        };
        assert!(change(-1.0).is_err() && change(2.0).is_ok());
        player.pipeline.play().ok();
        let rates = player.video.events(|event| match event {
            gst::EventView::InstantRateChange(change) => Some(change.get().0),
            _ => None,
        });
        assert_eq!(rates.last(), Some(&2.0));
        assert_recorded(&player.video, &part(VIDEO, 0..CLIP_LEN));
    });
}

#[test]
fn reverse_playback_shows_each_picture_once_backwards() {
    each_way(&file(&small()), "avdec_h264 !", |player| {
        for (start, stop) in [(0, None), (3000, Some(7000))] {
            player.play(-1.0, Flags::ACCURATE, start, stop);
            let shown: Vec<_> = player
                .video
                .buffers()
                .iter()
                .rev()
                .map(|buffer| millis(buffer.pts()))
                .collect();
            assert_eq!(
                shown,
                (start.max(DELAY)..stop.unwrap_or(CLIP_LEN + DELAY))
                    .step_by(40)
                    .collect::<Vec<_>>()
            );
        }
        player.play(-1.0, Flags::empty(), 0, None);
        assert_eq!(player.audio.buffers().len(), part(AUDIO, 0..CLIP_LEN).len());
    });
}

#[test]
fn trick_mode_sends_only_keyframes() {
    each_way(&file(&small()), "", |player| {
        let flags = Flags::TRICKMODE | Flags::TRICKMODE_KEY_UNITS | Flags::TRICKMODE_NO_AUDIO;
        let mut keyframes = flv::filter(&small(), Tag::is_keyframe);
        for rate in [8.0, -8.0] {
            player.play(rate, flags, 0, None);
            assert_recorded(&player.video, &keyframes);
            assert_eq!(player.audio.buffers().len(), 0);
            keyframes.reverse();
        }
    });
}

#[test]
fn a_seek_in_joined_files_agrees_with_playback_and_restores_the_configuration() {
    each_way(
        &[file(&small()), file(&flv::large())].concat(),
        "",
        |player| {
            player.pipeline.play().ok();
            let played = player.video.buffers();
            assert_eq!(
                player
                    .pipeline
                    .query_duration::<gst::ClockTime>()
                    .unwrap()
                    .seconds(),
                24
            );
            for (target, frame, width) in [(5000, 100, 160), (17_000, 400, 320)] {
                player.play(1.0, Flags::KEY_UNIT, target, Some(target + 100));
                assert_eq!(player.video.buffers()[0].pts(), played[frame].pts());
                assert_eq!(
                    player
                        .video
                        .caps()
                        .pop()
                        .unwrap()
                        .structure(0)
                        .unwrap()
                        .get("width"),
                    Ok(width)
                );
            }
        },
    );
}

#[test]
fn a_large_file_is_bisected_with_range_requests_which_also_give_its_duration() {
    let origin = serve(file(&flv::looped(&small(), 200)));
    let player = Player::new(
        &format!("souphttpsrc proxy=\"\" location={}/in.flv", origin.url),
        "",
    );
    assert_eq!(
        player.play(1.0, Flags::KEY_UNIT, 2_001_000, Some(2_002_000)),
        2_000_000 + DELAY
    );
    assert!((3..30).contains(&origin.requests().len()));
    let duration = player.pipeline.query_duration::<gst::ClockTime>();
    assert_eq!(duration.unwrap().seconds(), 2400);
}
