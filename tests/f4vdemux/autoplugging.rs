// SPDX-License-Identifier: MPL-2.0

//! Which demuxer the players choose.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

use crate::common::Scratch;
use crate::common::origin::Origin;
use crate::common::pipeline::{Pipeline, Recording};
use crate::harness::*;

/// Plays to the end, and gives the demuxer's name and the number of pictures.
fn play(player: &str, uri: &str) -> (String, usize) {
    let pipeline = Pipeline::new(&format!("{player} uri={uri}"));
    let sink = || {
        gst::ElementFactory::make("fakesink")
            .property("sync", false)
            .build()
            .unwrap()
    };
    let video_sink = sink();
    let pictures = Recording::of(&video_sink.static_pad("sink").unwrap());
    pipeline.set_property("video-sink", video_sink);
    pipeline.set_property("audio-sink", sink());
    let chosen = Arc::new(Mutex::new(String::new()));
    let noted = chosen.clone();
    pipeline.connect("element-setup", false, move |values| {
        let element = values[1].get::<gst::Element>().unwrap();
        let name = element.factory()?.name();
        if name == "f4vdemux" {
            element.set_property("decryption-key", KEY);
        }
        if name.ends_with("demux") {
            *noted.lock().unwrap() = name.into();
        }
        None
    });
    pipeline.play().ok();
    let chosen = chosen.lock().unwrap().clone();
    (chosen, pictures.buffers().len())
}

#[test]
fn players_take_it_only_for_what_qtdemux_cannot_play() {
    let scratch = Scratch::new();
    let file = |properties: &str| std::fs::read(muxed(&scratch, &clip(), properties)).unwrap();
    let segment = file("mode=hds");
    let encrypted = file(&format!("encryption-key={KEY}"));
    let files = [
        ("clear.f4v", file(""), "qtdemux"),
        (
            "Seg1-Frag1",
            segment[offsets_of(&segment, b"afra")[0]..].to_vec(),
            "f4vdemux",
        ),
        ("encrypted.f4v", encrypted.clone(), "f4vdemux"),
        ("encrypted.mp4", encrypted, "f4vdemux"),
    ];
    for (name, data, demuxer) in files {
        let origin = Origin::serving([(format!("/{name}"), data.clone())].into());
        let local = format!("file://{}", scratch.save(name, data));
        for (player, uri) in [
            ("playbin", &local),
            ("playbin3", &local),
            ("playbin", &format!("{}/{name}", origin.url)),
        ] {
            assert_eq!(play(player, uri), (demuxer.into(), 300), "{player} {uri}");
        }
    }
}
