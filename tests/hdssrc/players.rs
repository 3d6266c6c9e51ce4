// SPDX-License-Identifier: MPL-2.0

//! hdsdemux and the typefinder, through the elements that players are built on.

use std::net::TcpListener;
use std::process::{Command, Stdio};

use gst::prelude::*;

use crate::common::origin::{Origin, Reply};
use crate::common::pipeline::{self, PATIENCE, Pipeline, Recording, wait_until};
use crate::common::{self, Scratch, flv};
use crate::site::*;

/// Builds a player, and records the pictures that it shows.
pub fn player(name: &str, uri: &str) -> (Pipeline, Recording) {
    let pipeline = Pipeline::new(&format!(
        "{name} uri={uri} audio-sink=fakesink video-sink=fakesink"
    ));
    let sink = pipeline.property::<gst::Element>("video-sink");
    let pictures = Recording::of(&sink.static_pad("sink").unwrap());
    (pipeline, pictures)
}

#[test]
fn players_play_buffer_and_seek() {
    let origin = Origin::serving(recorded(&flv::small(), ""));
    for (name, scheme) in [
        ("playbin", ""),
        ("playbin", "hds+"),
        ("playbin3", ""),
        ("playbin3", "hds+"),
    ] {
        let (pipeline, pictures) = player(name, &format!("{scheme}{}{MANIFEST}", origin.url));
        pipeline.preroll();
        assert_eq!(
            pipeline.query_duration(),
            Some(gst::ClockTime::from_seconds(12)),
            "{name} {scheme}"
        );
        pipeline
            .seek_simple(
                gst::SeekFlags::FLUSH | gst::SeekFlags::KEY_UNIT,
                gst::ClockTime::from_seconds(7),
            )
            .unwrap();
        let outcome = pipeline.play().ok();
        assert_eq!(pictures.buffers().len(), 150, "{name} {scheme}");

        let mut percents = outcome
            .messages
            .iter()
            .filter_map(|message| match message.view() {
                gst::MessageView::Buffering(buffering) => Some(buffering.percent()),
                _ => None,
            });
        if scheme.is_empty() {
            assert_ne!(
                percents.next(),
                Some(100),
                "{name} is full before it starts"
            );
        }
        assert_eq!(percents.next_back(), Some(100), "{name} {scheme}");
    }
}

#[test]
fn an_applications_eos_ends_a_live_presentation_in_a_player() {
    let mut files = recorded(&flv::small(), "");
    let body = inline(&bootstrap(6, 6, true)) + "<media url='clip'/>";
    files.insert(MANIFEST.into(), manifest(&body));
    let origin = Origin::serving(files);
    for name in ["playbin", "playbin3"] {
        let (pipeline, _) = player(name, &format!("{}{MANIFEST}", origin.url));
        pipeline.preroll();
        pipeline.send_event(gst::event::Eos::new());
        pipeline.play().ok();
    }
}

#[test]
fn the_discoverer_describes_a_manifest_on_a_server_or_on_the_disk() {
    common::init();
    let files = recorded(&flv::small(), "");
    let scratch = Scratch::new();
    files
        .iter()
        .for_each(|(path, data)| drop(scratch.save(&path[1..], data)));
    let origin = Origin::serving(files);
    for uri in [
        format!("{}{MANIFEST}", origin.url),
        format!("file://{}", scratch.path(&MANIFEST[1..])),
    ] {
        let info = gst_pbutils::Discoverer::new(PATIENCE)
            .unwrap()
            .discover_uri(&uri)
            .unwrap();
        assert_eq!(
            (info.duration(), info.is_seekable()),
            (Some(gst::ClockTime::from_seconds(12)), true)
        );
        assert_eq!(
            (
                info.video_streams()[0].width(),
                info.audio_streams()[0].sample_rate()
            ),
            (160, 44_100)
        );
    }
}

#[test]
fn hdsdemux_takes_over_the_sources_headers_and_adapts() {
    let mut files = recorded(&flv::small(), "<media url='high' bitrate='101'/>");
    add_media(&mut files, "high", &flv::large());
    let origin = Origin::new(move |request| match request.path() {
        "/watch/now" => Reply::redirect(MANIFEST),
        MANIFEST => Reply::from(&files, request).with("Set-Cookie", "id=7"),
        _ => Reply::from(&files, request),
    });
    pipeline::run(&format!(
        "souphttpsrc location={}/watch/now?t=1 user-agent=me extra-headers=h,X-Token=2 ! hdsdemux ! fakesink",
        origin.url
    )).ok();
    assert_eq!(
        (
            origin.count(MANIFEST),
            origin.count("clipSeg1-Frag1"),
            origin.count("highSeg1-Frag6")
        ),
        (1, 1, 1)
    );
    let last = origin.requests().pop().unwrap();
    assert!(last.target.ends_with("?t=1"));
    assert_eq!(
        ["user-agent", "x-token", "cookie"].map(|name| last.header(name)),
        [Some("me"), Some("2"), Some("id=7")]
    );
}

#[test]
fn rtmp_media_is_handed_to_gstreamers_own_source() {
    // rtmp2src gets no media out of FFmpeg's server.
    common::init();
    gst::ElementFactory::find("rtmp2src")
        .unwrap()
        .set_rank(gst::Rank::NONE);
    let scratch = Scratch::new();
    let clip = scratch.save("in.flv", flv::file(&flv::looped(&flv::small(), 5)));
    let address = TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let arguments = format!(
        "-nostdin -v quiet -re -i {clip} -c copy -f flv -listen 1 rtmp://{address}/app/clip"
    );
    let mut server = Command::new("ffmpeg")
        .args(arguments.split(' '))
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let location = scratch.save("set.f4m", manifest("<media href='rtmp.f4m'/>"));
    scratch.save(
        "rtmp.f4m",
        manifest(&format!(
            "<baseURL>rtmp://{address}/app</baseURL><media url='clip'/>"
        )),
    );

    // The server takes one connection, so the only way to learn that it is up is to play.
    let plays = || {
        let pipeline = Pipeline::new(&format!(
            "filesrc location={location} ! parsebin ! video/x-h264 ! fakesink num-buffers=5"
        ));
        pipeline.play().error.is_none()
    };
    let result = std::panic::catch_unwind(|| wait_until(plays));
    server.kill().and_then(|()| server.wait()).unwrap();
    assert!(result.is_ok());
}

#[test]
fn what_cannot_be_played_is_named() {
    let scratch = Scratch::new();
    for (document, expected) in [
        (
            manifest("<media url='rtmfp://127.0.0.1/app'/>"),
            "rtmfp://127.0.0.1/app",
        ),
        (Vec::new(), "empty"),
    ] {
        let location = scratch.save("index.f4m", document);
        let error = pipeline::run(&format!(
            "filesrc location={location} ! hdsdemux ! fakesink"
        ))
        .error
        .unwrap();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn after_a_redirect_each_server_gets_its_own_cookies_and_the_users_stay_home() {
    // The hosts differ, because cookies are not separated by port.
    for user in [None, Some("mine=1")] {
        let files = recorded(&flv::small(), "");
        let edge_url = std::sync::Arc::new(std::sync::OnceLock::<String>::new());
        let target = edge_url.clone();
        let portal = Origin::new(move |request| match request.path() {
            "/watch" => Reply::redirect(format!("{}/enter", target.get().unwrap())),
            _ => Reply::from(&files, request),
        });
        let body = format!(
            "<bootstrapInfo url='abst'/><media url='{}/clip'/>",
            portal.url
        );
        let edge = Origin::new(move |request| match request.path() {
            "/enter" => Reply::redirect(MANIFEST).with("Set-Cookie", "pass=2; Path=/"),
            MANIFEST => Reply::ok(manifest(&body)),
            _ => Reply::ok(bootstrap(6, 6, false)),
        });
        edge_url
            .set(edge.url.replace("127.0.0.1", "localhost"))
            .unwrap();
        // In a process of its own, as libsoup's cookies outlive a pipeline.
        let cookies = user
            .map(|cookie| format!(" extra-headers=h,Cookie=\"{cookie}\""))
            .unwrap_or_default();
        let result = launch(&format!(
            "souphttpsrc location={}/watch{cookies} ! queue ! hdsdemux ! fakesink",
            portal.url
        ))
        .output()
        .unwrap();
        assert!(result.status.success(), "{result:?}");
        let last_cookie =
            |origin: &Origin| origin.requests().pop().unwrap().headers.remove("cookie");
        assert_eq!(last_cookie(&edge).as_deref(), Some("pass=2"));
        assert_eq!(last_cookie(&portal).as_deref(), user);
    }
}
