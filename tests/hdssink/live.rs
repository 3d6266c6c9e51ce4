// SPDX-License-Identifier: MPL-2.0

//! Presentations that are read while they are written, or never finished.

use gstflashmedia::format::f4m::StreamType;

use super::common::pipeline::wait_until;
use super::*;

fn wait_for(scratch: &Scratch, name: &str) {
    wait_until(|| files(scratch).iter().any(|found| found == name));
}

#[test]
fn a_stop_without_eos_ends_the_presentation_with_a_warning() {
    let scratch = Scratch::new();
    let publisher = Pipeline::new(&format!(
        "{} videotestsrc is-live=true ! {TEST_PICTURE} ! x264enc tune=zerolatency ! m.video_0",
        sink(&scratch, "fragment-duration=400")
    ));
    publisher.set_state(gst::State::Playing).unwrap();
    wait_for(&scratch, "index.f4m");
    publisher.set_state(gst::State::Ready).unwrap();
    let message = publisher
        .bus()
        .unwrap()
        .pop_filtered(&[gst::MessageType::Warning])
        .unwrap();
    let gst::MessageView::Warning(warning) = message.view() else {
        unreachable!()
    };
    assert!(
        warning
            .error()
            .to_string()
            .starts_with("Stopped before the end")
    );
    assert!(!flv::frames(&download(&scratch, "")).is_empty());
}

#[test]
fn hdssrc_plays_a_live_presentation_to_its_marked_end() {
    let scratch = Scratch::new();
    let inputs = format!(
        "videotestsrc is-live=true num-buffers=100 ! {TEST_PICTURE} ! x264enc tune=zerolatency ! m.video_0"
    );
    let publisher = Pipeline::new(&format!(
        "{} {inputs}",
        sink(&scratch, "fragment-duration=400")
    ));
    publisher.set_state(gst::State::Playing).unwrap();
    wait_for(&scratch, "index.f4m");
    let manifest = read_manifest(&scratch);
    assert_eq!(manifest.stream_type, Some(StreamType::Live));
    assert!(manifest.dvr_info.is_some());

    let played = flv::frames(&download(&scratch, ""));
    publisher.play().ok();
    let all = flv::frames(&download(&scratch, ""));
    let payloads = |tags: &[Tag]| {
        tags.iter()
            .map(|tag| tag.payload().to_vec())
            .collect::<Vec<_>>()
    };
    assert_eq!(all.len(), 100);
    assert!(!played.is_empty());
    assert!(
        payloads(&all).ends_with(&payloads(&played)),
        "the {} frames played are not the last",
        played.len()
    );
}

#[test]
fn a_window_keeps_the_folder_small() {
    let scratch = Scratch::new();
    let tags = flv::looped(&flv::small(), 5);
    publish(&scratch, "max-fragments=3", &source(&scratch, &tags));
    assert_eq!(
        files(&scratch)
            .iter()
            .filter(|name| name.contains("Frag"))
            .count(),
        3 + 4
    );
    let video = |tags: &[Tag]| flv::frames(&flv::only(flv::VIDEO, tags));
    assert!(
        video(&download(&scratch, ""))
            .iter()
            .map(Tag::payload)
            .eq(video(&tags)[27 * 50..].iter().map(Tag::payload))
    );
}

#[test]
fn what_a_kill_would_leave_plays() {
    let scratch = Scratch::new();
    let publisher = Pipeline::new(&format!(
        "{} {}",
        sink(&scratch, ""),
        source(&scratch, &flv::small())
    ));
    for pad in publisher.element("m").sink_pads() {
        pad.add_probe(gst::PadProbeType::EVENT_DOWNSTREAM, |_, info| {
            match info.event().unwrap().type_() {
                gst::EventType::Eos => gst::PadProbeReturn::Handled,
                _ => gst::PadProbeReturn::Ok,
            }
        });
    }
    publisher.set_state(gst::State::Playing).unwrap();
    wait_for(&scratch, "index.f4m");
    let played = flv::frames(&flv::only(flv::VIDEO, &download(&scratch, "")));
    assert!(played.len().is_multiple_of(50) && (50..300).contains(&played.len()));
}

#[test]
fn stopping_without_an_end_still_marks_it() {
    let scratch = Scratch::new();
    let inputs = format!(
        "videotestsrc is-live=true ! {TEST_PICTURE} ! x264enc tune=zerolatency ! m.video_0"
    );
    let publisher = Pipeline::new(&format!(
        "{} {inputs}",
        sink(&scratch, "fragment-duration=200")
    ));
    publisher.set_state(gst::State::Playing).unwrap();
    wait_for(&scratch, "index.f4m");
    drop(publisher);
    assert_eq!(
        read_manifest(&scratch).stream_type,
        Some(StreamType::Recorded)
    );
    assert!(flv::frames(&download(&scratch, "")).len() >= 5);
}

#[test]
fn nothing_is_written_until_the_pipeline_plays() {
    let scratch = Scratch::new();
    Pipeline::new(&format!(
        "{} {}",
        sink(&scratch, ""),
        source(&scratch, &flv::small())
    ))
    .preroll();
    assert_eq!(files(&scratch), [""; 0]);
}

#[test]
fn a_broadcast_from_a_pipe_is_live_until_it_ends() {
    let scratch = Scratch::new();
    let publisher = Pipeline::new(&format!(
        "{} appsrc name=a caps=video/x-flv ! flvdemux2 name=d d.video ! queue ! m.video_0 d.audio ! queue ! m.audio_0",
        sink(&scratch, "")
    ));
    publisher.set_state(gst::State::Playing).unwrap();
    let source = publisher.element("a");
    let buffer = gst::Buffer::from_slice(flv::file(&flv::small()));
    let _ = source.emit_by_name::<gst::FlowReturn>("push-buffer", &[&buffer]);
    wait_for(&scratch, "index.f4m");
    assert_eq!(read_manifest(&scratch).stream_type, Some(StreamType::Live));

    let _ = source.emit_by_name::<gst::FlowReturn>("end-of-stream", &[]);
    publisher.play().ok();
    assert_eq!(
        read_manifest(&scratch).stream_type,
        Some(StreamType::Recorded)
    );
    assert_same_frames(&download(&scratch, ""), &flv::small());
}

#[test]
fn a_file_is_never_published_as_live() {
    let scratch = Scratch::new();
    publish(&scratch, "", &source(&scratch, &flv::small()));
    assert!(
        !files(&scratch)
            .iter()
            .any(|name| name.ends_with(".bootstrap"))
    );
}
