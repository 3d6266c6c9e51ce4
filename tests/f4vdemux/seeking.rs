// SPDX-License-Identifier: MPL-2.0

//! Seeks in each layout, from a file and over HTTP.

use gst::SeekFlags;
use gst::prelude::*;

use crate::common::origin::{Origin, Reply};
use crate::common::pipeline::{Pipeline, Recording};
use crate::common::{Scratch, flv};
use crate::harness::*;

struct Player {
    pipeline: Pipeline,
    video: Recording,
    audio: Recording,
}

impl Player {
    /// `decoder` goes ahead of the video sink.
    fn new(source: &str, decoder: &str) -> Self {
        let pipeline = Pipeline::new(&format!(
            "{source} ! f4vdemux name=d decryption-key={KEY} \
             d.video_0 ! queue ! {decoder} fakesink name=v d.audio_0 ! queue ! fakesink name=a"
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

    /// Seeks to a range of milliseconds, and plays it.
    fn play(&self, rate: f64, flags: SeekFlags, start: u64, stop: Option<u64>) {
        let set = gst::SeekType::Set;
        let (start, stop) = (
            Some(start.mseconds()),
            stop.map(gst::ClockTime::from_mseconds),
        );
        self.pipeline
            .seek(rate, flags | SeekFlags::FLUSH, set, start, set, stop)
            .unwrap();
        self.pipeline.play().ok();
    }
}

/// Gives a file in each layout, and a source for it in pull mode and over HTTP.
fn for_each_source(check: impl Fn(&str)) {
    let scratch = Scratch::new();
    for mode in MUX_MODES {
        let path = muxed(
            &scratch,
            &clip(),
            &format!("mode={mode} encryption-key={KEY}"),
        );
        let origin = Origin::serving([("/a.f4v".into(), std::fs::read(&path).unwrap())].into());
        println!("mode={mode}");
        check(&format!("filesrc location={path}"));
        check(&format!("souphttpsrc location={}/a.f4v", origin.url));
    }
}

#[test]
fn key_unit_seeks_snap_to_the_keyframe_on_either_side() {
    let pictures = flv::only(flv::VIDEO, &flv::frames(&clip()));
    for_each_source(|source| {
        let player = Player::new(source, "");
        for (snap, seconds) in [
            (SeekFlags::SNAP_BEFORE, 4),
            (SeekFlags::SNAP_AFTER, 6),
            (SeekFlags::SNAP_NEAREST, 6),
        ] {
            player.play(1.0, SeekFlags::KEY_UNIT | snap, 5400, None);
            let expected = pictures[seconds * 25..].iter().map(flv::Tag::payload);
            assert!(player.video.payloads().iter().eq(expected), "{snap:?}");
            assert_eq!(
                player.video.segments()[0].start(),
                player.video.buffers()[0].pts()
            );
            let lag = shown_times(&player.audio)[0] - shown_times(&player.video)[0];
            assert!((0.0..24.0).contains(&lag), "{lag}");
        }
    });
}

#[test]
fn ranges_show_the_same_pictures_forward_in_reverse_and_in_a_loop() {
    for_each_source(|source| {
        let player = Player::new(source, "avdec_h264 !");
        player.pipeline.play().ok();
        let all = player.video.payloads();
        let first = shown_times(&player.video)[0] as u64;
        let (start, stop) = (first + 3000, Some(first + 7000));
        for flags in [SeekFlags::ACCURATE, SeekFlags::SEGMENT] {
            player.play(1.0, flags, start, stop);
            // A segment's last pictures may still be in the queue and the decoder.
            let shown = player.video.payloads();
            assert!(
                all[75..175].starts_with(&shown)
                    && (shown.len() == 100 || flags == SeekFlags::SEGMENT)
            );
        }
        player.play(-1.0, SeekFlags::ACCURATE, start, stop);
        assert!(player.video.payloads().iter().eq(all[75..175].iter().rev()));
        player.play(
            8.0,
            SeekFlags::TRICKMODE | SeekFlags::TRICKMODE_KEY_UNITS,
            0,
            None,
        );
        assert!(player.video.payloads().iter().eq(all.iter().step_by(50)));
    });
}

#[test]
fn playing_takes_one_request_even_with_moov_last() {
    let scratch = Scratch::new();
    let file = std::fs::read(muxed(&scratch, &clip(), "mode=recording")).unwrap();
    let origin = Origin::new(move |_| Reply::ok(file.clone()));
    let demuxed = demux_from(
        &format!("souphttpsrc location={}/a.f4v", origin.url),
        "f4vdemux",
    );
    assert_payloads(&demuxed, &clip());
    assert_eq!(origin.requests().len(), 1);
}

#[test]
fn a_distant_moov_is_fetched_with_a_range_request() {
    let scratch = Scratch::new();
    let mut file = std::fs::read(muxed(&scratch, &clip(), "mode=recording")).unwrap();
    let moov = offsets_of(&file, b"moov").pop().unwrap();
    let padding = [
        &(20_u32 << 20).to_be_bytes()[..],
        b"free",
        &vec![0; (20 << 20) - 8],
    ]
    .concat();
    file.splice(moov..moov, padding);
    let origin = Origin::serving([("/a.f4v".into(), file)].into());
    let demuxed = demux_from(
        &format!("souphttpsrc location={}/a.f4v", origin.url),
        "f4vdemux",
    );
    assert_payloads(&demuxed, &clip());
    assert!((2..=3).contains(&origin.requests().len()));
}
