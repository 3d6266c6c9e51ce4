// SPDX-License-Identifier: MPL-2.0

//! Inputs long enough for the converter's quickest ways: full batches that the demuxer's thread
//! writes, reserved disk space, and a start without the registry.

use std::os::unix::fs::MetadataExt;

use gst::prelude::*;

use super::*;
use crate::common::flv::Tag;
use crate::common::pipeline::{Pipeline, run, wait_until};

const DATE: &str = "creation-time=2020-01-01T00:00:00Z";

/// Makes 10 MB of frames both short and long, with cue points.
fn long() -> Vec<Tag> {
    let clip = flv::read(&ffmpeg::encode(
        12,
        "320x240",
        "-c:v libx264 -preset ultrafast -qp 12 -c:a aac",
    ));
    let tags = flv::looped(&clip, 1 + (10 << 20) / flv::body(&clip).len() as i64);
    let cues = [5000, 20_000].map(|time| flv::cue_point("cue", time));
    flv::merged(&tags, &cues)
}

#[test]
fn the_sink_writes_what_a_pipeline_with_queues_does() {
    let scratch = Scratch::new();
    let input = scratch.save("in.flv", flv::file(&long()));
    let [quick, plain] = ["quick", "plain"].map(|name| scratch.path(name));
    for (options, muxer, suffix) in [
        ("format=mp4", "mp4mux2", "_0"),
        ("format=f4v mode=recording", "f4vmux mode=recording", "_0"),
        ("format=flv", "flvmux2", ""),
    ] {
        // The order of the pads decides between frames of the same time, so it is the demuxer's.
        let branches =
            ["audio", "video", "data"].map(|pad| format!("d.{pad} ! queue ! m.{pad}{suffix}"));
        run(&format!(
            "filesrc location={input} ! flvdemux2 name=d expose-data=true \
             {muxer} name=m {DATE} ! filesink location={plain} {}",
            branches.join(" ")
        ))
        .ok();
        run(&format!(
            "filesrc location={input} ! flashconvertsink {options} {DATE} location={quick}"
        ))
        .ok();
        assert!(
            std::fs::read(&quick).unwrap() == std::fs::read(&plain).unwrap(),
            "{options}"
        );
    }
}

#[test]
fn the_sink_can_be_paused_sought_and_stopped_while_it_writes() {
    let scratch = Scratch::new();
    let tags = long();
    let input = scratch.save("in.flv", flv::file(&tags));
    let output = scratch.path("out.mp4");
    let pipeline = Pipeline::new(&format!(
        "filesrc location={input} ! flashconvertsink location={output}"
    ));
    let pause_when_under_way = || {
        pipeline.set_state(gst::State::Playing).unwrap();
        wait_until(|| std::fs::metadata(&output).is_ok_and(|file| file.len() > 2 << 20));
        pipeline.preroll();
    };
    pause_when_under_way();
    pipeline.set_state(gst::State::Null).unwrap();
    assert!(ffmpeg::packets(&output, "v").len() > 50);
    ffmpeg::assert_decodes_cleanly(&output);

    std::fs::remove_file(&output).unwrap();
    pause_when_under_way();
    pipeline
        .seek_simple(gst::SeekFlags::FLUSH, gst::ClockTime::ZERO)
        .unwrap();
    pipeline.preroll();
    pipeline.play().ok();
    drop(pipeline);
    assert_hold(&scratch, &["out.mp4"], &tags);
}

#[test]
fn a_disk_that_fills_up_halfway_is_an_error() {
    let scratch = Scratch::new();
    scratch.save("in.flv", flv::file(&long()));
    let script = r#"ulimit -f 8000; exec "$0" convert in.flv -o out.flv"#;
    let mut shell = Command::new("sh");
    shell.args(["-c", script, env!("CARGO_BIN_EXE_flashmedia")]);
    let text = finish(shell.current_dir(scratch.dir()), 1);
    assert!(
        text.contains("Cannot write the output: File too large"),
        "{text}"
    );
    assert_eq!(listing(&scratch), ["in.flv"]);
}

#[test]
fn a_copy_needs_no_registry_and_keeps_no_spare_disk_space() {
    let scratch = Scratch::new();
    let tags = flv::small();
    scratch.save("in.flv", [flv::file(&tags), vec![0x77; 9 << 20]].concat());
    let mut convert = command(&scratch, ["convert", "in.flv", "-o", "out.mp4"]);
    finish(convert.env("GST_REGISTRY", scratch.path("registry")), 3);
    assert_eq!(listing(&scratch), ["in.flv", "out.mp4"]);
    assert_hold(&scratch, &["out.mp4"], &tags);
    let output = std::fs::metadata(scratch.path("out.mp4")).unwrap();
    assert!(output.blocks() * 512 < output.len() + (1 << 20));
}
