// SPDX-License-Identifier: MPL-2.0

//! Streams: into a sink that cannot seek, to a client that joins late, and through an RTMP server.

use std::io::Read;
use std::net::TcpStream;
use std::sync::mpsc;

use gst::prelude::*;

use super::common::flv::{self, Tag};
use super::common::nginx::Nginx;
use super::common::pipeline::{PATIENCE, Pipeline, Recording, wait_until};
use super::common::{Scratch, ffmpeg};
use super::judges;
use super::{assert_same_frames, mux, read, source};

fn two_configurations() -> Vec<Tag> {
    [flv::small(), flv::shift(&flv::large(), flv::CLIP_LEN + 100)].concat()
}

#[test]
fn a_sink_that_cannot_seek_gets_a_stream_header_and_a_tag_a_buffer() {
    let scratch = Scratch::new();
    let tags = flv::small();
    let pipeline = Pipeline::new(&format!(
        "flvmux2 name=m ! fakesink name=s {}",
        source(&scratch, &tags)
    ));
    let recording = Recording::of(&pipeline.element("s").sink_pads()[0]);
    assert_eq!(pipeline.play().ok().warnings, [""; 0]);

    let caps = recording.caps().pop().unwrap();
    let header = caps
        .structure(0)
        .unwrap()
        .get::<gst::ArrayRef>("streamheader")
        .unwrap();
    let bytes = |value: &gst::glib::SendValue| {
        value
            .get::<gst::Buffer>()
            .unwrap()
            .map_readable()
            .unwrap()
            .to_vec()
    };
    assert_eq!(
        header.iter().map(bytes).collect::<Vec<_>>(),
        recording.payloads()[..4]
    );
    // Once the video has ended, a client can join at any audio frame.
    let video_len = tags.iter().rposition(|tag| tag.kind == flv::VIDEO).unwrap();
    for (buffer, data) in recording
        .buffers()
        .iter()
        .zip(recording.payloads())
        .take(video_len)
        .skip(4)
    {
        let [tag] = &flv::read(&data)[..] else {
            panic!("a buffer is not one tag");
        };
        assert_eq!(
            buffer.flags().contains(gst::BufferFlags::DELTA_UNIT),
            !tag.is_keyframe()
        );
        assert!(buffer.pts().unwrap().mseconds().abs_diff(tag.time as u64) <= 80);
    }
    let path = scratch.save("stream.flv", recording.payloads().concat());
    assert_same_frames(&read(&path), &tags);
    judges::assert_flvmeta_finds_no_error(&path);
    ffmpeg::assert_decodes_cleanly(&path);
}

#[test]
fn streamable_writes_no_duration_or_index_into_a_file() {
    let scratch = Scratch::new();
    let (path, outcome) = mux(
        &scratch,
        "streamable=true",
        &source(&scratch, &flv::small()),
    );
    outcome.ok();
    assert_same_frames(&read(&path), &flv::small());
    let metadata = judges::metadata(&path);
    assert_eq!(metadata["width"].as_f64(), Some(160.0));
    assert!(
        ["duration", "keyframes", "padding"]
            .iter()
            .all(|key| metadata.get(key).is_none())
    );
}

#[test]
fn a_client_that_joins_late_starts_at_a_keyframe_with_the_current_configuration() {
    const JOIN_AT: gst::ClockTime = gst::ClockTime::from_seconds(15);
    let scratch = Scratch::new();
    let tags = two_configurations();
    let pipeline = Pipeline::new(&format!(
        "flvmux2 name=m ! tcpserversink name=s host=127.0.0.1 port=0 sync=false sync-method=next-keyframe {}",
        source(&scratch, &tags)
    ));
    let sink = pipeline.element("s");
    let (joined, client) = mpsc::channel();
    sink.sink_pads()[0].add_probe(gst::PadProbeType::BUFFER, move |pad, info| {
        if info.buffer().unwrap().pts() < Some(JOIN_AT) {
            return gst::PadProbeReturn::Ok;
        }
        let sink = pad.parent_element().unwrap();
        let mut socket =
            TcpStream::connect(("127.0.0.1", sink.property::<i32>("current-port") as u16)).unwrap();
        wait_until(|| sink.property::<u32>("num-handles") == 1);
        let reader = std::thread::spawn(move || {
            let mut data = Vec::new();
            socket.read_to_end(&mut data).map(|_| data)
        });
        joined.send(reader).unwrap();
        gst::PadProbeReturn::Remove
    });
    pipeline.play().ok();
    let expected = flv::frames(&tags);
    let expected = &expected[expected
        .iter()
        .position(|tag| tag.is_keyframe() && tag.time > 15_000)
        .unwrap()..];
    let len: usize = expected.iter().map(|tag| tag.bytes().len()).sum();
    wait_until(|| sink.property::<u64>("bytes-served") as usize > len);
    drop(pipeline);

    let data = client
        .recv_timeout(PATIENCE.into())
        .unwrap()
        .join()
        .unwrap()
        .unwrap();
    let received = flv::read(&data);
    assert_eq!(flv::frames(&received)[0], expected[0]);
    let path = scratch.save("client.flv", &data);
    assert_eq!(judges::ffmpeg_8(&path, &[])[0]["decoded"], 200);
    assert_eq!(judges::metadata(&path)["width"].as_f64(), Some(320.0));
}

#[test]
fn nginx_gives_back_the_frames_that_rtmp2sink_publishes() {
    let scratch = Scratch::new();
    let tags = two_configurations();
    let server = Nginx::start();
    let publisher = Pipeline::new(&format!(
        "flvmux2 name=m ! rtmp2sink sync=false location={} {}",
        server.url(),
        source(&scratch, &tags)
    ));
    assert_eq!(publisher.play().ok().warnings, [""; 0]);

    let last = flv::frames(&tags).pop().unwrap().bytes();
    wait_until(|| std::fs::read(server.recording()).is_ok_and(|data| data.ends_with(&last)));
    assert_same_frames(&read(&server.recording()), &tags);
    assert_eq!(
        judges::ffmpeg_8(&server.recording(), &[])[0]["decoded"],
        600
    );
}
