// SPDX-License-Identifier: MPL-2.0

//! Alternative video, and text and data renditions.

use super::simulation::*;
use crate::format::amf::Message;
use crate::format::flv::Tag;
use crate::format::flv::TagType::{Audio, Script, Video};

const ANGLES: &str = "<label>Stage</label><media url='a'/>
    <media url='b' type='video' alternate='true' lang='eng' label='Goal'/>
    <media url='c' type='audio+video' alternate='true' lang='eng' label='Crowd'/>
    <media url='d' type='video' alternate='true' lang='eng' label='Bench'/>";

#[test]
fn video_is_chosen_by_label_and_has_its_own_audio_or_the_primary_one() {
    for (label, video, audio) in [
        (None, 'a', 'a'),
        (Some("stage"), 'a', 'a'),
        (Some("Goal"), 'b', 'a'),
        (Some("Bench"), 'd', 'a'),
        (Some("Crowd"), 'c', 'c'),
        (Some("Roof"), 'a', 'a'),
    ] {
        let options = ClientOptions {
            video_label: label.map(String::from),
            ..ClientOptions::DEFAULT
        };
        let mut sim = Simulation::of(options, inline(&recorded(3)) + ANGLES, media);
        sim.finish().assert_holds(&[(0, 6000)]);
        assert_eq!(
            [Video, Audio].map(|kind| sim.played.encodings(kind)),
            [[(video, 0)], [(audio, 0)]]
        );
        let is_listed = |text: &String| text.ends_with("offers: Stage, Goal, Crowd, Bench");
        assert_eq!(
            sim.played.warnings.iter().any(is_listed),
            label == Some("Roof")
        );
    }
}

const SCRIPTS: &str = "<media url='a'/><media url='x' type='data'/>
    <media url='y' type='data' alternate='true' lang='und' label='Scores'/>
    <media url='t' type='text' alternate='true' lang='eng' label='English'/>
    <media url='u' type='text' alternate='true' lang='deu' label='German'/>";

/// Serves `a` as media, and others with one script tag, 500 ms into each odd fragment.
fn serve(path: &str) -> Reply {
    let (name, number) = fragment_name(path).unwrap();
    let body = Message::encode("onTextData", &name.to_string().as_str().into());
    let mut tags = Vec::new();
    match name {
        'a' => return media(path),
        _ if number % 2 == 1 => Tag::new(Script, number as u32 * 2000 - 1500, &body)
            .unwrap()
            .write(&mut tags),
        _ => {}
    }
    Ok(fragment(&tags))
}

fn scripts(played: &Played) -> Vec<(char, i64)> {
    assert!(played.tags.is_sorted_by_key(|tag| tag.position));
    let scripts = played.tags.iter().filter(|tag| tag.kind == Script);
    scripts.map(|tag| (tag.encoding(), tag.position)).collect()
}

#[test]
fn one_text_and_one_data_rendition_are_merged_by_time() {
    for (text, data, expected) in [
        (None, None, "tx"),
        (Some("deu"), Some("scores"), "uy"),
        (Some("none"), None, "x"),
        (Some("German"), Some("none"), "u"),
    ] {
        let options = ClientOptions {
            text_languages: text.map(String::from).into_iter().collect(),
            data_label: data.map(String::from),
            ..ClientOptions::DEFAULT
        };
        let mut sim = Simulation::of(options, inline(&recorded(4)) + SCRIPTS, serve);
        sim.finish().assert_whole(0, 8000);
        let at = |time| expected.chars().map(move |name| (name, time));
        assert_eq!(
            scripts(&sim.played),
            at(500).chain(at(4500)).collect::<Vec<_>>()
        );
    }
}

#[test]
fn script_renditions_follow_a_seek_and_fetch_no_more_than_its_range() {
    let mut sim = Simulation::of(
        ClientOptions::DEFAULT,
        inline(&recorded(300)) + SCRIPTS,
        serve,
    );
    sim.seek(TimeSeek {
        start: Some(Millis(100_600)),
        stop: Some(Millis(108_400)),
        ..TimeSeek::default()
    });
    sim.finish().assert_whole(100_000, 108_400);
    assert_eq!(scripts(&sim.played), [('t', 104_500), ('x', 104_500)]);
    assert!(
        sim.fragments_requested()
            .iter()
            .all(|number| (51..=55).contains(number))
    );
}

#[test]
fn a_script_rendition_that_fails_is_a_loss_and_the_media_plays_on() {
    for (rendition, kind) in [
        ("url='x'", WarningKind::FragmentsMissing),
        ("href='x.f4m'", WarningKind::RenditionFailed),
    ] {
        let body = format!(
            "{}<media url='a'/><media type='data' {rendition}/>",
            inline(&recorded(4))
        );
        let mut sim = Simulation::of(ClientOptions::DEFAULT, body, |path| {
            if path.starts_with("h/x") {
                NOT_FOUND
            } else {
                media(path)
            }
        });
        sim.finish().assert_holds(&[(0, 8000)]);
        assert_eq!(sim.played.warning_kinds, [kind]);
    }
}

#[test]
fn live_text_that_lags_is_waited_for_and_text_that_stops_holds_nothing_up() {
    let server = |path: &str, now: i64| match path {
        "h/f4m" => manifest("<media href='a.f4m'/><media href='t.f4m' type='text'/>"),
        "h/a.f4m" => manifest(&(inline(&sliding(now, 3, 100)) + "<media url='a'/>")),
        "h/t.f4m" => {
            manifest(&(inline(&sliding((now - 700).min(30_000), 8, 100)) + "<media url='t'/>"))
        }
        _ => serve(path),
    };
    let mut sim = Simulation::new(ClientOptions::DEFAULT, server).starting_at(20_000);
    sim.finish().assert_whole(0, 186_000);
    assert_eq!(
        scripts(&sim.played),
        [2500, 6500, 10_500, 14_500].map(|time| ('t', time))
    );
    assert!(sim.now < 204_000);
}
