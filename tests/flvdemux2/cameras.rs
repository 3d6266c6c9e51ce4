// SPDX-License-Identifier: MPL-2.0

//! What cameras, drones and CDNs send, made from clips that FFmpeg encodes.

use gst::prelude::*;

use crate::common::flv::{self, AUDIO, Tag, VIDEO, amf, file, only, shift, small};
use crate::common::pipeline::Pipeline;
use crate::common::{Scratch, ffmpeg};
use crate::damage::{halves, units};
use crate::harness::{decode, demux, demux_with, millis};

fn packed(units: &[&[u8]]) -> Vec<u8> {
    units
        .iter()
        .flat_map(|unit| [&(unit.len() as u32).to_be_bytes(), *unit].concat())
        .collect()
}

/// Replaces each picture by one tag for each of the payloads that `change` gives.
fn each_picture(tags: &[Tag], change: impl Fn(&Tag) -> Vec<Vec<u8>>) -> Vec<Tag> {
    let replace = |tag: &Tag| {
        if tag.kind != VIDEO || !tag.is_frame() {
            return vec![tag.clone()];
        }
        let holding =
            |payload: Vec<u8>| Tag::new(VIDEO, tag.time, [&tag.body[..5], &payload].concat());
        change(tag).into_iter().map(holding).collect()
    };
    tags.iter().flat_map(replace).collect()
}

#[track_caller]
fn assert_repaired(data: &[u8], properties: &str, wanted: &[Tag]) {
    let demuxed = demux_with(data, &format!("fail-on-loss=true {properties}"));
    assert_eq!(demuxed.assert_frames(wanted).outcome.warnings, [""; 0]);
}

#[test]
fn faults_in_the_framing_of_units_cost_nothing() {
    let faults: [fn(&Tag) -> _; 4] = [
        |tag| vec![[tag.payload(), b"\0\0\0\x20"].concat()],
        |tag| vec![[&[0; 4], tag.payload(), &[0; 6]].concat()],
        |tag| vec![tag.payload().to_vec(), vec![0; 4]],
        |tag| {
            vec![packed(&[&[
                b"\0\0\0\x01",
                &units(tag.payload()).join(&[0, 0, 1][..])[..],
            ]
            .concat()])]
        },
    ];
    for fault in faults {
        assert_repaired(&file(&each_picture(&small(), fault)), "", &small());
    }
}

#[test]
fn slices_and_parameter_sets_in_tags_of_their_own_are_joined() {
    let scratch = Scratch::new();
    let path = scratch.path("slices.flv");
    ffmpeg::run(&format!(
        "-f lavfi -i testsrc2=s=160x120:d=2 -pix_fmt yuv420p -c:v libx264 -threads 1 -g 20 \
         -x264-params slices=3:repeat-headers=1 {path}"
    ));
    let whole = flv::frames(&flv::read(&std::fs::read(path).unwrap()));
    let split = file(&each_picture(&whole, |tag| {
        units(tag.payload())
            .iter()
            .map(|unit| packed(&[unit]))
            .collect()
    }));
    assert_repaired(&split, "", &whole);
    assert_eq!(decode(&split, "video").buffers().len(), 50);
}

#[test]
fn clock_bytes_after_every_tag_are_no_loss() {
    let padded = small()
        .into_iter()
        .flat_map(|tag| [tag.bytes(), (tag.time as u128).to_be_bytes().into()].concat());
    assert_repaired(
        &[flv::HEADER, &padded.collect::<Vec<_>>()].concat(),
        "",
        &small(),
    );
}

#[test]
fn a_step_back_of_any_size_keeps_the_tracks_in_sync() {
    let (head, tail) = halves();
    for step in [300, 2030] {
        let demuxed = demux(&file(&[head.clone(), shift(&tail, -step)].concat()));
        demuxed.assert_frames(&small());
    }
}

#[test]
fn repeats_and_holes_are_removed_on_request_and_the_duration_agrees() {
    let (head, tail) = halves();
    let again = flv::filter(&head, |tag| tag.time >= 4000);
    let data = file(&[head, shift(&again, -4000), shift(&tail, 30_000)].concat());
    let properties = "drop-repeats=true max-gap=1000000000";
    assert_repaired(&data, properties, &small());

    let scratch = Scratch::new();
    let duration = |data: &[u8]| {
        let path = scratch.save("in.flv", data);
        let pipeline = Pipeline::new(&format!(
            "filesrc location={path} ! flvdemux2 {properties} ! video/x-h264 ! fakesink"
        ));
        pipeline.preroll();
        pipeline.query_duration::<gst::ClockTime>().unwrap()
    };
    assert_eq!(duration(&data), duration(&file(&small())));
}

#[test]
fn g711_and_pcm_have_their_true_rate_from_the_first_frame() {
    for (flags, sample_len, declared, rate) in [
        (0x82, 1, 16_000, 16_000),
        (0x72, 1, 44_100, 8000),
        (0x3e, 2, 48_000, 48_000),
        (0x36, 2, 0, 16_000),
    ] {
        let frame = |n: i64| {
            Tag::new(
                AUDIO,
                20 * n,
                [vec![flags], vec![n as u8; rate / 50 * sample_len]].concat(),
            )
        };
        let metadata = flv::script(
            "onMetaData",
            0,
            &[("audiosamplerate", amf::number(declared.into()))],
        );
        let tags = flv::merged(
            &only(VIDEO, &small()),
            &(0..100).map(frame).collect::<Vec<_>>(),
        );
        let demuxed = demux(&file(&[vec![metadata], tags].concat()));
        assert_eq!(demuxed.field::<i32>("audio", "rate"), rate as i32);
        let audio = &demuxed.pads["audio"];
        assert!(
            audio.caps().len() == 1
                && audio
                    .buffers()
                    .iter()
                    .all(|buffer| millis(buffer.duration()) == 20)
        );
    }
}

#[test]
fn a_file_of_scripts_alone_feeds_the_data_pad() {
    let scripts: Vec<_> = (0..10)
        .map(|n| flv::script("chat", 500 * n, &[("line", amf::number(n as f64))]))
        .collect();
    let data = file(&scripts);
    let demuxed = demux_with(&data, "expose-data=true");
    assert_eq!(demuxed.outcome.error, None);
    assert!(
        demuxed.pads["data"]
            .payloads()
            .iter()
            .eq(scripts.iter().map(|tag| &tag.body))
    );
    assert!(
        demux(&data)
            .outcome
            .error
            .unwrap()
            .contains("nothing to play")
    );
}
