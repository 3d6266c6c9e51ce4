// SPDX-License-Identifier: MPL-2.0

//! What the muxer does to files: sinks that append, and the file that it finishes after a stop.

use std::fs;

use super::common::pipeline::wait_until;
use super::*;

/// Remuxes into a sink that appends to `path`, and checks what follows the file's earlier content.
#[track_caller]
fn assert_appends_whole_file(scratch: &Scratch, sink: impl Fn(&str) -> String) {
    let tags = flv::looped(&flv::small(), 10);
    for mode in ["progressive", "recording", "fragmented"] {
        let path = scratch.save("out.f4v", "earlier");
        let pipeline = Pipeline::new(&format!(
            "f4vmux name=m mode={mode} {}",
            source(scratch, &tags)
        ));
        let bin = gst::parse::bin_from_description(&sink(&path), true).unwrap();
        pipeline.add(&bin).unwrap();
        pipeline.element("m").link(&bin).unwrap();
        pipeline.play().ok();
        drop(pipeline);
        let data = fs::read(path).unwrap();
        assert_holds(
            &scratch.save("added.f4v", data.strip_prefix(b"earlier").unwrap()),
            &tags,
        );
    }
}

#[test]
fn a_filesink_that_appends_counts_as_a_pipe_even_in_a_bin_behind_a_tee() {
    let scratch = Scratch::new();
    let other = scratch.path("other.f4v");
    assert_appends_whole_file(&scratch, |path| {
        format!(
            "tee name=t ! queue ! filesink location={other} t. ! queue ! filesink append=true location={path}"
        )
    });
}

#[test]
fn a_filesink_whose_file_mode_is_append_counts_as_a_pipe() {
    common::init();
    // The property came with GStreamer 1.24.
    let has_file_mode = gst::ElementFactory::make("filesink")
        .build()
        .unwrap()
        .has_property("file-mode");
    let property = if has_file_mode {
        // Its nick differs between versions.
        "file-mode=2"
    } else {
        "append=true"
    };
    assert_appends_whole_file(&Scratch::new(), |path| {
        format!("filesink {property} location={path}")
    });
}

#[cfg(unix)]
#[test]
fn a_descriptor_opened_for_appending_counts_as_a_pipe() {
    use std::os::fd::AsRawFd;
    let scratch = Scratch::new();
    let file = fs::File::options()
        .append(true)
        .open(scratch.save("out.f4v", ""))
        .unwrap();
    assert_appends_whole_file(&scratch, |_| format!("fdsink fd={}", file.as_raw_fd()));
}

#[test]
fn a_tee_with_a_branch_that_cannot_seek_counts_as_a_pipe() {
    let scratch = Scratch::new();
    let outcome = run(&format!(
        "f4vmux name=m mode=recording ! tee name=t ! queue ! filesink location={} t. ! queue ! fakesink {}",
        scratch.path("out.f4v"),
        source(&scratch, &flv::small())
    ));
    assert_eq!(
        outcome.ok().warnings,
        ["The output cannot seek, so the recording stays fragmented"]
    );
}

fn recorder(location: &str) -> Pipeline {
    Pipeline::new(&format!(
        "appsrc name=in format=time ! {AAC} ! f4vmux name=m mode=recording ! filesink name=out location={location}"
    ))
}

/// Plays until the muxer has taken `count` frames and the sink some bytes, and sends no EOS.
fn record(pipeline: &Pipeline, count: u64) {
    let pad = pipeline.element("m").sink_pads().remove(0);
    let arrived = Recording::of(&pad);
    pipeline.set_state(gst::State::Playing).unwrap();
    for frame in 0..count {
        let _: gst::FlowReturn = pipeline
            .element("in")
            .emit_by_name("push-buffer", &[&buffer(frame * 23, "a")]);
    }
    wait_until(|| arrived.buffers().len() as u64 == count);
    // The lock is free once the muxer has taken the last frame.
    drop(pad.stream_lock());
    let sink = pipeline.element("out").sink_pads().remove(0);
    wait_until(|| {
        sink.query_position::<gst::format::Bytes>()
            .is_some_and(|bytes| *bytes > 0)
    });
}

#[test]
fn a_recording_that_is_stopped_within_its_first_fragment_becomes_a_plain_file() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let pipeline = recorder(&path);
    record(&pipeline, 10);
    wait_until(|| fs::metadata(&path).unwrap().len() > 0);
    drop(pipeline);
    assert!(contains(&fs::read(&path).unwrap()[..48], b"mdat"));
    assert_eq!(qtdemux(&path)["audio_0"].buffers().len(), 10);
}

#[test]
fn a_stop_finishes_the_file_in_each_buffer_mode_of_the_sink() {
    for mode in ["default", "line", "full", "unbuffered"] {
        let scratch = Scratch::new();
        let path = scratch.path("out.f4v");
        record(&recorder(&format!("{path} buffer-mode={mode}")), 100);
        assert!(contains(&fs::read(&path).unwrap()[..48], b"mdat"), "{mode}");
        assert_eq!(qtdemux(&path)["audio_0"].buffers().len(), 100, "{mode}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_stop_finishes_a_renamed_file_and_leaves_alone_the_one_that_took_its_name() {
    let scratch = Scratch::new();
    let path = scratch.path("current.f4v");
    let renamed = scratch.path("earlier.f4v");
    let pipeline = recorder(&path);
    record(&pipeline, 100);
    fs::rename(&path, &renamed).unwrap();
    fs::write(&path, "another recording").unwrap();
    drop(pipeline);
    assert_eq!(fs::read(&path).unwrap(), b"another recording");
    assert_eq!(qtdemux(&renamed)["audio_0"].buffers().len(), 100);
}

#[cfg(unix)]
#[test]
fn a_stop_leaves_alone_a_file_that_took_the_name_before_the_first_frame() {
    for content in ["", "another recording"] {
        let scratch = Scratch::new();
        let path = scratch.path("current.f4v");
        let pipeline = recorder(&path);
        pipeline.set_state(gst::State::Paused).unwrap();
        fs::rename(&path, scratch.path("earlier.f4v")).unwrap();
        fs::write(&path, content).unwrap();
        record(&pipeline, 100);
        drop(pipeline);
        assert_eq!(fs::read(&path).unwrap(), content.as_bytes());
    }
}

#[cfg(unix)]
#[test]
fn a_stop_leaves_alone_a_file_that_the_path_only_seems_to_name() {
    let scratch = Scratch::new();
    fs::create_dir_all(scratch.path("disk/today")).unwrap();
    std::os::unix::fs::symlink("disk/today", scratch.path("link")).unwrap();
    let other = scratch.save("out.f4v", "unrelated");
    record(&recorder(&scratch.path("link/../out.f4v")), 100);
    assert_eq!(fs::read(other).unwrap(), b"unrelated");
    assert_eq!(
        qtdemux(&scratch.path("disk/out.f4v"))["audio_0"]
            .buffers()
            .len(),
        100
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_stop_leaves_alone_a_file_that_was_rewritten_after_the_sink_closed_it() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let pipeline = recorder(&path);
    record(&pipeline, 100);
    pipeline.element("out").set_state(gst::State::Null).unwrap();
    let other = "another recording".repeat(1000);
    fs::write(&path, &other).unwrap();
    pipeline.element("m").set_state(gst::State::Null).unwrap();
    assert_eq!(fs::read(&path).unwrap(), other.as_bytes());
}
