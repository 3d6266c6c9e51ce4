// SPDX-License-Identifier: MPL-2.0

//! The converters as elements, in an application's own pipeline.

use gst::prelude::*;

use super::*;
use crate::common::pipeline::{Pipeline, run};

const KEY: &str = "000102030405060708090a0b0c0d0e0f";

#[test]
fn the_bin_works_in_push_mode_and_again_after_a_stop() {
    let scratch = Scratch::new();
    let input = scratch.save("in.flv", flv::file(&flv::small()));
    let output = scratch.path("out.mp4");
    for between in ["", "! queue", "! identity", "! typefind"] {
        let pipeline = Pipeline::new(&format!(
            "filesrc location={input} {between} ! flashconvertbin name=c ! filesink location={output}"
        ));
        for _ in 0..2 {
            assert_eq!(pipeline.play().ok().warnings, [""; 0]);
            let tracks = pipeline.element("c").property::<gst::Structure>("tracks");
            let is_video = |track: gst::Structure| {
                track.get("action") == Ok("copied") && track.get("frames") == Ok(300_u64)
            };
            assert!(
                tracks
                    .iter()
                    .any(|(_, track)| is_video(track.get().unwrap())),
                "{tracks:?}"
            );
            pipeline.set_state(gst::State::Ready).unwrap();
            assert_hold(&scratch, &["out.mp4"], &flv::small());
        }
    }
}

#[test]
fn properties_reach_the_muxer_and_the_demuxer() {
    let scratch = Scratch::new();
    let input = scratch.save("in.flv", flv::file(&flv::small()));
    let [locked, output] = ["locked.f4v", "out.mp4"].map(|name| scratch.path(name));
    run(&format!("filesrc location={input} ! flashconvertbin format=f4v encryption-key={KEY} ! filesink location={locked}")).ok();
    let unlock = |key: &str| {
        run(&format!(
            "filesrc location={locked} ! flashconvertbin mode=fragmented {key} ! filesink location={output}"
        ))
    };
    assert!(unlock("").error.unwrap().contains("key"));
    unlock(&format!("decryption-key={KEY}")).ok();
    assert_hold(&scratch, &["out.mp4"], &flv::small());
    assert!(
        std::fs::read(&output)
            .unwrap()
            .windows(4)
            .any(|kind| kind == b"moof")
    );

    let broken = scratch.save("broken.flv", damaged(&flv::small()));
    let error = run(&format!(
        "filesrc location={broken} ! flashconvertbin fail-on-loss=true ! fakesink"
    ))
    .error;
    assert!(error.unwrap().contains("fail-on-loss"));
}

#[test]
fn the_sink_splits_by_time_and_says_when_a_part_is_closed() {
    let scratch = Scratch::new();
    let input = scratch.save("in.flv", flv::file(&flv::small()));
    let pattern = scratch.path("%02d.mp4");
    let outcome = run(&format!(
        "filesrc location={input} ! flashconvertsink location={pattern} split-every=5000000000"
    ))
    .ok();
    assert_eq!(outcome.named("flash-part-closed").len(), 2);
    assert_hold(&scratch, &["00.mp4", "01.mp4"], &flv::small());
}

#[test]
fn a_stop_at_any_moment_returns() {
    let scratch = Scratch::new();
    let input = scratch.save(
        "in.flv",
        ffmpeg::encode(4, "64x48", "-c:v flv -g 5 -c:a nellymoser"),
    );
    let pattern = scratch.path("%d.mp4");
    let mut random = common::Random(1);
    for tail in [
        "flashconvertbin ! fakesink".to_owned(),
        format!("flashconvertsink location={pattern} split-every=1"),
    ] {
        let pipeline = Pipeline::new(&format!("filesrc location={input} ! {tail}"));
        for _ in 0..15 {
            pipeline.set_state(gst::State::Playing).unwrap();
            std::thread::sleep(std::time::Duration::from_millis(random.below(60)));
            pipeline.set_state(gst::State::Null).unwrap();
        }
        pipeline.play().ok();
    }
}
