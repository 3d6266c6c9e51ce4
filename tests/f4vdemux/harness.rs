// SPDX-License-Identifier: MPL-2.0

//! Making F4V files, and running a demuxer over them.

use std::collections::BTreeMap;

use gst::prelude::*;

use crate::common::flv::{self, Tag};
use crate::common::pipeline::{Outcome, Pipeline, Recording, run};
use crate::common::{Scratch, ffmpeg};

pub const KEY: &str = "000102030405060708090a0b0c0d0e0f";
pub const MUX_MODES: [&str; 4] = ["progressive", "recording", "fragmented", "hds"];

/// Has f4vmux write the tags, and gives the file's path.
pub fn muxed(scratch: &Scratch, tags: &[Tag], properties: &str) -> String {
    let input = scratch.save("in.flv", flv::file(tags));
    let output = scratch.path("muxed.f4v");
    let has_scripts = tags.iter().any(|tag| tag.kind == flv::SCRIPT);
    let data = if has_scripts {
        "d.data ! queue ! m.data_0"
    } else {
        ""
    };
    run(&format!(
        "filesrc location={input} ! flvdemux2 name=d expose-data={has_scripts} \
         f4vmux name=m {properties} ! filesink location={output} \
         d.video ! queue ! m.video_0 d.audio ! queue ! m.audio_0 {data}"
    ))
    .ok();
    output
}

/// Gives the configurations and frames of a clip of twelve seconds, with B-frames.
pub fn clip() -> Vec<Tag> {
    flv::filter(&flv::small(), |tag| tag.kind != flv::SCRIPT)
}

/// Has FFmpeg encode a picture and a tone with these options, and gives the file's path.
pub fn encoded(scratch: &Scratch, seconds: u32, options: &str) -> String {
    let path = scratch.path("encoded.mp4");
    ffmpeg::run(&format!(
        "-f lavfi -i testsrc2=s=96x64:r=25:d={seconds} -f lavfi -i sine=d={seconds}:r=48000 {options} {path}"
    ));
    path
}

pub struct Demuxed {
    pub outcome: Outcome,
    pub pads: BTreeMap<String, Recording>,
}

pub fn demux_from(source: &str, demuxer: &str) -> Demuxed {
    let pipeline = Pipeline::new(&format!("{source} ! {demuxer} name=d"));
    let pads = pipeline.record_pads("d");
    let outcome = pipeline.play();
    let pads = pads.lock().unwrap().clone();
    Demuxed { outcome, pads }
}

/// Demuxes in pull mode, in push mode, and from a source that cannot seek, which must all agree.
#[track_caller]
pub fn demux(path: &str, properties: &str) -> Demuxed {
    let sources = [
        format!("filesrc location={path}"),
        format!("filesrc location={path} blocksize=997 ! queue"),
        format!("pushfilesrc location={path} real-filesrc::blocksize=997 time-segment=true"),
    ];
    let [pull, others @ ..] =
        sources.map(|source| demux_from(&source, &format!("f4vdemux {properties}")));
    let essence = |demuxed: &Demuxed| {
        let pads = demuxed.pads.iter();
        let pads =
            pads.map(|(name, pad)| (name.clone(), pad.caps(), shown_times(pad), pad.payloads()));
        (
            pads.filter(|(.., payloads)| !payloads.is_empty())
                .collect::<Vec<_>>(),
            demuxed.outcome.error.clone(),
        )
    };
    for (index, other) in others.iter().enumerate() {
        assert!(
            essence(&pull) == essence(other),
            "pushed source {index} differs from pull mode"
        );
        assert_eq!(
            pull.outcome.warnings.is_empty(),
            other.outcome.warnings.is_empty()
        );
    }
    pull
}

/// Gives each buffer's PTS in milliseconds of stream time, by the pad's last segment.
pub fn shown_times(pad: &Recording) -> Vec<f64> {
    let segment = pad.segments().pop().unwrap_or_default();
    let millis = |time: Option<gst::ClockTime>| time.unwrap().nseconds() as f64 / 1e6;
    let offset = millis(segment.time()) - millis(segment.start());
    let times = pad
        .buffers()
        .into_iter()
        .map(|buffer| millis(buffer.pts()) + offset);
    times.map(|time| (time * 1000.0).round() / 1000.0).collect()
}

/// Asserts that a pad had the packets that FFmpeg finds in a stream such as `v:0`.
#[track_caller]
pub fn assert_packets(pad: &Recording, path: &str, stream: &str) {
    let packets = ffmpeg::packets(path, stream);
    assert_eq!(pad.buffers().len(), packets.len(), "{stream}");
    for ((buffer, time), packet) in pad.buffers().iter().zip(shown_times(pad)).zip(packets) {
        let keyframe = !buffer.flags().contains(gst::BufferFlags::DELTA_UNIT);
        assert_eq!((buffer.size(), keyframe), (packet.size, packet.keyframe));
        assert!(
            (time - packet.pts).abs() < 0.1,
            "{stream}: {time} for {}",
            packet.pts
        );
    }
}

/// Asserts that the payloads of these tags came out, and no others.
#[track_caller]
pub fn assert_payloads(demuxed: &Demuxed, tags: &[Tag]) {
    assert_eq!(demuxed.outcome.error, None);
    for (pad, kind) in [("video_0", flv::VIDEO), ("audio_0", flv::AUDIO)] {
        let frames = flv::only(kind, &flv::frames(tags));
        let payloads = demuxed.pads[pad].payloads();
        assert_eq!(payloads.len(), frames.len(), "{pad}");
        assert!(
            payloads.iter().eq(frames.iter().map(Tag::payload)),
            "{pad} differs"
        );
    }
}

/// Decodes one pad, and gives what comes out.
pub fn decode(path: &str, demuxer: &str, pad: &str) -> Recording {
    let pipeline = Pipeline::new(&format!(
        "filesrc location={path} ! {demuxer} name=d d.{pad} ! decodebin ! fakesink name=out"
    ));
    let raw = Recording::of(&pipeline.element("out").static_pad("sink").unwrap());
    pipeline.play().ok();
    raw
}

/// Finds where each box of a type starts.
pub fn offsets_of(file: &[u8], kind: &[u8; 4]) -> Vec<usize> {
    let windows = file.windows(4).enumerate();
    windows
        .filter(|(_, window)| window == kind)
        .map(|(at, _)| at - 4)
        .collect()
}
