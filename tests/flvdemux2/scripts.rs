// SPDX-License-Identifier: MPL-2.0

//! Script tags: metadata, cue points, captions and the data pad.

use gst::tags;

use crate::common::flv::{self, SCRIPT, Tag, amf, cue_point, file, merged, script, small};
use crate::harness::{Demuxed, demux, demux_with, millis};

fn with(scripts: &[Tag]) -> Vec<u8> {
    file(&merged(scripts, &small()))
}

fn global_tags(demuxed: &Demuxed) -> Vec<gst::TagList> {
    demuxed.pads["video"]
        .tags()
        .into_iter()
        .filter(|tags| tags.scope() == gst::TagScope::Global)
        .collect()
}

#[test]
fn metadata_becomes_tags_once_however_often_it_is_repeated() {
    let members = [
        ("creator", amf::string(b"Gr\xfc\xdfe aus K\xf6ln")),
        ("title", amf::string("Kept\0")),
        ("creationdate", amf::string("Mon Sep  1 12:30:00 2008\n")),
        ("comment", amf::string("")),
    ];
    let lists = global_tags(&demux(&with(
        &[0, 2000, 4000].map(|time| script("onMetaData", time, &members)),
    )));
    assert_eq!(lists.len(), 1);
    assert_eq!(
        lists[0].get::<tags::Artist>().unwrap().get(),
        "Grüße aus Köln"
    );
    assert_eq!(lists[0].get::<tags::Title>().unwrap().get(), "Kept");
    assert_eq!(
        lists[0]
            .get::<tags::DateTime>()
            .unwrap()
            .get()
            .to_iso8601_string()
            .unwrap(),
        "2008-09-01T12:30:00Z"
    );
    assert!(
        lists[0].get::<tags::Comment>().is_none() && lists[0].get::<tags::AudioCodec>().is_some()
    );
}

#[test]
fn impossible_dates_are_left_out() {
    for date in [
        amf::string("Mon Feb 31 12:30:00 2008"),
        amf::string("0000-99-99"),
        amf::string("日本語の日付です"),
    ] {
        let lists = global_tags(&demux(&with(&[script(
            "onMetaData",
            0,
            &[("creationdate", date)],
        )])));
        assert!(lists[0].get::<tags::DateTime>().is_none());
    }
}

#[test]
fn wrapped_amf3_and_xmp_metadata_are_read() {
    let wrapped = Tag::new(
        SCRIPT,
        0,
        [
            amf::string("@setDataFrame"),
            script("onMetaData", 0, &[("title", amf::string("T"))]).body,
        ]
        .concat(),
    );
    let amf3 = Tag::new(
        15,
        0,
        *b"\0\x02\0\x0aonMetaData\x11\x0a\x0b\x01\x0btitle\x06\x03T\x01",
    );
    let packet = r#"<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><r:Description xmlns:dc="http://purl.org/dc/elements/1.1/" dc:title="T"/></r:RDF>"#;
    for tag in [
        wrapped,
        amf3,
        script("onXMPData", 0, &[("liveXML", amf::string(packet))]),
    ] {
        assert_eq!(
            global_tags(&demux(&with(&[tag])))[0]
                .get::<tags::Title>()
                .unwrap()
                .get(),
            "T"
        );
    }
}

#[test]
fn cue_points_reach_the_bus_and_the_toc_on_the_files_timeline() {
    let part = with(&[cue_point("intro", 0), cue_point("two", 6000)]);
    let demuxed = demux(&[&part[..], &with(&[cue_point("three", 3000)])].concat());
    let cues = demuxed.outcome.named("flash-cue-point");
    let times: Vec<_> = cues
        .iter()
        .map(|cue| cue.get::<gst::ClockTime>("time").unwrap().seconds())
        .collect();
    assert_eq!(times, [0, 6, 15]);
    assert_eq!(
        (cues[1].get("name"), cues[1].get("type")),
        (Ok("two"), Ok("navigation"))
    );
    assert_eq!(
        cues[1]
            .get::<gst::Structure>("parameters")
            .unwrap()
            .get("k"),
        Ok("v")
    );

    let mut tocs = demuxed.pads["video"].events(|event| {
        if let gst::EventView::Toc(toc) = event {
            Some(toc.toc_owned().0)
        } else {
            None
        }
    });
    let chapters = tocs.pop().unwrap().entries()[0].sub_entries();
    assert_eq!(chapters.len(), 3);
    assert_eq!(chapters[0].start_stop_times(), Some((0, 6_000_000_000)));
    assert_eq!(
        chapters[1]
            .tags()
            .unwrap()
            .get::<tags::Title>()
            .unwrap()
            .get(),
        "two"
    );
}

#[test]
fn captions_and_scripts_have_their_pads() {
    let caption = script(
        "onTextData",
        1000,
        &[
            ("text", amf::string("Zweite: ä")),
            ("language", amf::string("deu")),
        ],
    );
    let others = [
        caption,
        script("onFI", 2000, &[("st", amf::string("12:00"))]),
        cue_point("a", 3000),
    ];
    let hidden = ["onMetaData", "onXMPData", "|AdditionalHeader"].map(|name| script(name, 0, &[]));
    let data = with(&[&hidden[..], &others].concat());
    assert!(!demux(&data).pads.contains_key("data"));

    let demuxed = demux_with(&data, "expose-data=true");
    assert_eq!(demuxed.pads["text"].payloads(), ["Zweite: ä".as_bytes()]);
    assert_eq!(
        demuxed.pads["text"]
            .tags()
            .pop()
            .unwrap()
            .get::<tags::LanguageCode>()
            .unwrap()
            .get(),
        "deu"
    );
    assert_eq!(demuxed.pads["data"].payloads(), others.map(|tag| tag.body));
    assert_eq!(
        demuxed.pads["data"]
            .buffers()
            .iter()
            .map(|buffer| millis(buffer.pts()))
            .collect::<Vec<_>>(),
        [1000, 2000, 3000]
    );
    let message = &demuxed.outcome.named("flash-script")[1];
    assert_eq!(message.get("name"), Ok("onFI"));
    assert_eq!(
        message.get::<gst::Array>("arguments").unwrap()[0]
            .get::<gst::Structure>()
            .unwrap()
            .get("st"),
        Ok("12:00")
    );
    demuxed.assert_frames(&flv::small());
}

#[test]
fn arguments_and_arrays_of_mixed_types_arrive_whole() {
    let mixed = || [amf::string("home"), amf::number(4711.0), vec![1, 1]];
    let body = [
        amf::string("onScore"),
        mixed().concat(),
        amf::array(mixed()),
    ]
    .concat();
    let demuxed = demux(&with(&[Tag::new(SCRIPT, 100, body)]));
    let arguments: gst::Array = demuxed.outcome.named("flash-script")[0]
        .get("arguments")
        .unwrap();
    let nested: gst::Array = arguments[3].get().unwrap();
    for values in [&arguments, &nested] {
        let values = (values[0].get(), values[1].get(), values[2].get());
        assert_eq!(values, (Ok("home"), Ok(4711.0), Ok(true)));
    }
}
