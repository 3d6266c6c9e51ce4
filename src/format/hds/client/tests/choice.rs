// SPDX-License-Identifier: MPL-2.0

//! Which rendition plays: pictures before sound, clear before protected, and large before small.

use super::simulation::*;
use crate::format::amf::{Message, Value};
use crate::format::flv::TagType::{Audio, Video};

fn adaptive() -> ClientOptions {
    ClientOptions {
        adaptive: true,
        ..ClientOptions::DEFAULT
    }
}

/// Serves `s` and `t` as sound only, `p` as encrypted, and `x` not at all. `NAME.f4m` lists NAME.
fn serve(path: &str) -> Reply {
    if let Some(name) = path.strip_suffix(".f4m") {
        let header = if name == "h/p" {
            "<drmAdditionalHeader>AQE=</drmAdditionalHeader>"
        } else {
            ""
        };
        return manifest(&format!(
            "{}{header}<media url='http://{name}'/>",
            inline(&recorded(8))
        ));
    }
    match fragment_name(path).unwrap() {
        (name @ ('s' | 't'), n) => Ok(fragment(
            &Encoding {
                gop: 0,
                ..Encoding::new(name)
            }
            .tags((n - 1) * 2000..n * 2000),
        )),
        ('p', _) => super::on_demand::encrypted(path, 41),
        ('k', _) => super::on_demand::encrypted(path, 11),
        ('x', _) => NOT_FOUND,
        _ => media(path),
    }
}

fn offering(options: ClientOptions, renditions: &str) -> Simulation {
    Simulation::of(options, inline(&recorded(8)) + renditions, serve)
}

#[track_caller]
fn assert_plays_only(options: ClientOptions, renditions: &str, expected: char) {
    let mut sim = offering(options, renditions);
    sim.finish().assert_whole(0, 16_000);
    assert_eq!(sim.played.encodings(Video), [(expected, 0)], "{renditions}");
}

#[test]
fn playback_never_starts_on_sound_while_there_are_pictures() {
    let low =
        "<media url='s' bitrate='1'/><media url='t' bitrate='2'/><media url='a' bitrate='9999'/>";
    assert_plays_only(adaptive(), low, 'a');
    assert_plays_only(
        ClientOptions {
            max_bitrate: Some(50),
            ..ClientOptions::DEFAULT
        },
        low,
        'a',
    );
    assert_plays_only(
        ClientOptions::DEFAULT,
        "<media url='s' bitrate='128'/><media url='x' bitrate='110'/><media url='a' bitrate='100'/>",
        'a',
    );
    assert_plays_only(
        adaptive(),
        "<media href='s.f4m' bitrate='1'/><media href='a.f4m' bitrate='9999'/>",
        'a',
    );
}

#[test]
fn metadata_without_video_saves_the_request() {
    let metadata = base64(&Message::encode(
        "onMetaData",
        &Value::object([("audiocodecid", 10.0.into())]),
    ));
    let mut sim = offering(
        adaptive(),
        &format!(
            "<media url='s' bitrate='1'><metadata>{metadata}</metadata></media><media url='a' bitrate='2'/>"
        ),
    );
    sim.finish().assert_whole(0, 16_000);
    assert!(sim.requests_for("sSeg").is_empty());
}

#[test]
fn the_best_rendition_is_believed_to_have_the_pictures_that_the_manifest_states() {
    let mut sim = offering(
        ClientOptions::DEFAULT,
        "<media url='s' bitrate='2' width='8'/><media url='t' bitrate='1' width='4'/>",
    );
    sim.finish();
    assert!(sim.requests_for("tSeg").is_empty());
}

#[test]
fn neither_a_slow_link_nor_a_failure_falls_to_sound() {
    let renditions = "<media url='s' bitrate='1'/><media url='a' bitrate='500'/>";
    let options = || ClientOptions {
        connection_speed: Some(9999),
        ..adaptive()
    };
    let mut sim = offering(options(), renditions);
    sim.delay = Box::new(|_, _| 3000);
    sim.finish().assert_whole(0, 16_000);
    assert_eq!(sim.requests_for("sSeg").len(), 1);

    let mut sim = Simulation::of(options(), inline(&recorded(8)) + renditions, |path| {
        if path == "h/aSeg1-Frag2" {
            NOT_FOUND
        } else {
            serve(path)
        }
    });
    sim.delay = Box::new(|_, _| 1);
    assert!(sim.finish().error().text.contains("aSeg1-Frag2"));
}

#[test]
fn a_presentation_of_only_sound_plays_its_best_and_still_adapts() {
    let renditions =
        "<media url='s' bitrate='1'/><media url='t' bitrate='2'/><media url='x' bitrate='1'/>";
    for (options, expected) in [
        (ClientOptions::DEFAULT, &[('t', 0)][..]),
        (adaptive(), &[('s', 0), ('t', 2000)]),
    ] {
        let mut sim = offering(options, renditions);
        assert_eq!(sim.finish().times(Audio), every(AUDIO_INTERVAL, 0..16_000));
        assert_eq!(sim.played.encodings(Audio), expected);
    }
}

#[test]
fn a_clear_rendition_is_preferred_wherever_the_protection_shows() {
    for protected in [
        "<drmAdditionalHeader id='d'>AQE=</drmAdditionalHeader><media url='p' bitrate='2' drmAdditionalHeaderId='d'/>",
        "<media href='p.f4m' bitrate='2'/>",
        "<media url='p' bitrate='2'/>",
        "<media url='k' bitrate='2'/>",
    ] {
        for options in [ClientOptions::DEFAULT, adaptive()] {
            assert_plays_only(
                options,
                &format!("<media url='a' bitrate='1'/>{protected}"),
                'a',
            );
        }
    }
}

#[test]
fn protected_pictures_are_not_traded_for_clear_sound() {
    let mut sim = offering(
        adaptive(),
        "<media url='s' bitrate='1'/><media href='p.f4m' bitrate='2'/>",
    );
    assert_eq!(sim.finish().times(Video), every(VIDEO_INTERVAL, 0..16_000));
    let mut sim = offering(
        adaptive(),
        "<media url='s' bitrate='1'/><media url='k' bitrate='2'/>",
    );
    assert_eq!(sim.finish().error().kind, FaultKind::Protected);
}

#[test]
fn equal_or_missing_bitrates_go_by_size() {
    for (small, large) in [
        ("", ""),
        ("bitrate='0'", "bitrate='0'"),
        ("bitrate='9'", "bitrate='9'"),
        ("bitrate='9'", ""),
    ] {
        let small = format!("<media url='a' width='160' height='120' {small}/>");
        let large = format!("<media url='b' width='320' height='180' {large}/>");
        assert_plays_only(ClientOptions::DEFAULT, &format!("{small}{large}"), 'b');
        assert_plays_only(adaptive(), &format!("{large}{small}"), 'b');
    }
}
