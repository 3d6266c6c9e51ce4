// SPDX-License-Identifier: MPL-2.0

//! Audio from another rendition than the video's.

use super::simulation::*;
use crate::format::flv::TagType::{Audio, Script, Video};

const DUBS: &str = "<lang>fra</lang>
    <media url='q' type='audio' alternate='true' lang='qaa' label='Original' bootstrapInfoId='x'/>
    <media url='d' type='audio' alternate='true' lang='de-AT' bootstrapInfoId='x'/>
    <media url='e' type='audio' alternate='true' lang='de-AT' audioCodec='ec-3' bootstrapInfoId='x'/>";

fn choice(language: &str, codec: Option<&str>) -> AudioChoice {
    AudioChoice {
        languages: language.split_whitespace().map(String::from).collect(),
        codec: codec.map(String::from),
    }
}

/// Simulates 12 s with alternative audio in 3 s fragments, of which `served` out of `listed` exist.
fn dubbed(audio: AudioChoice, main: &str, listed: u32, served: i64) -> Simulation {
    let thirds = bootstrap(
        &[(1, listed)],
        &[FragmentRun::new(1, 0, 3000)],
        3000 * u64::from(listed),
    );
    let body = format!(
        "{}<bootstrapInfo id='x'>{}</bootstrapInfo>{main}{DUBS}",
        inline(&recorded(6)),
        base64(&thirds.to_bytes())
    );
    Simulation::of(
        ClientOptions {
            audio,
            ..ClientOptions::DEFAULT
        },
        body,
        move |path| match fragment_name(path).unwrap() {
            ('a', _) => media(path),
            (name, n) if n <= served => Ok(fragment(
                &Encoding {
                    gop: 0,
                    ..Encoding::new(name)
                }
                .tags((n - 1) * 3000..n * 3000),
            )),
            _ => NOT_FOUND,
        },
    )
}

const MAIN: &str = "<media url='a'/>";

#[test]
fn audio_is_chosen_by_language_label_or_codec_and_merged_by_time() {
    for (language, codec, expected) in [
        ("", None, 'a'),
        ("fr fra", None, 'a'),
        ("qaa", None, 'q'),
        ("original", None, 'q'),
        ("deu de", None, 'd'),
        ("de", Some("EC-3"), 'e'),
        ("", Some("ec-3"), 'e'),
    ] {
        let mut sim = dubbed(choice(language, codec), MAIN, 4, 4);
        sim.finish().assert_whole(0, 12_000);
        assert_eq!(sim.played.encodings(Audio), [(expected, 0)]);
        assert!(sim.played.tags.is_sorted_by_key(|tag| tag.position));
    }
}

#[test]
fn a_language_that_is_not_there_gets_a_warning_that_lists_those_that_are() {
    let mut sim = dubbed(choice("sv", None), MAIN, 4, 4);
    assert_eq!(sim.finish().encodings(Audio), [('a', 0)]);
    assert!(sim.played.warnings[0].contains("fra, qaa, de-AT"));
}

#[test]
fn video_without_audio_takes_the_first_alternative_and_cannot_do_without() {
    let mut sim = dubbed(
        AudioChoice::default(),
        "<media url='a' type='video'/>",
        4,
        2,
    );
    assert!(sim.finish().error().text.contains("qSeg1-Frag3"));
    assert_eq!(sim.played.encodings(Audio), [('q', 0)]);
}

#[test]
fn the_main_audio_returns_when_the_alternative_ends_or_fails() {
    for (listed, warnings) in [(2, 0), (4, 1)] {
        let mut sim = dubbed(choice("qaa", None), MAIN, listed, 2);
        sim.finish().assert_holds(&[(0, 12_000)]);
        assert_eq!(sim.played.encodings(Audio), [('q', 0), ('a', 6000)]);
        assert_eq!(sim.played.warnings.len(), warnings);
    }
}

#[test]
fn the_main_track_decides_the_end() {
    let mut sim = dubbed(choice("qaa", None), MAIN, 99, 99);
    assert_eq!(sim.finish().times(Audio), every(AUDIO_INTERVAL, 0..12_000));
}

#[test]
fn the_language_changes_while_playing_with_no_gap_or_repeat() {
    let mut sim = dubbed(AudioChoice::default(), MAIN, 4, 4);
    sim.delay = Box::new(|path, _| {
        fragment_name(path)
            .filter(|&(name, _)| name == 'a')
            .map_or(1, |(_, number)| number * 1000)
    });
    for (time, language) in [(1500, "qaa"), (3500, "de"), (6500, "fra")] {
        sim.run_until(time);
        sim.client.handle_audio_choice(choice(language, None));
    }
    sim.finish().assert_whole(0, 12_000);
    let names: String = sim
        .played
        .encodings(Audio)
        .iter()
        .map(|&(name, _)| name)
        .collect();
    assert_eq!(
        (names.as_str(), sim.played.encodings(Video)),
        ("aqda", vec![('a', 0)])
    );
}

#[test]
fn the_alternative_follows_a_seek() {
    let mut sim = dubbed(choice("qaa", None), MAIN, 4, 4);
    sim.run_until(45);
    sim.seek(TimeSeek {
        start: Some(Millis(8500)),
        stop: Some(Millis(11_000)),
        snap: Some(Snap::Before),
        ..TimeSeek::default()
    });
    sim.finish().assert_whole(8000, 11_000);
    assert_eq!(sim.played.encodings(Audio), [('q', 8000)]);
}

#[test]
fn a_live_alternative_with_another_window_stays_in_step() {
    let server = |path: &str, now| match path {
        "h/f4m" => manifest(
            "<media href='a.f4m'/><media href='q.f4m' type='audio' alternate='true' lang='qaa'/>",
        ),
        "h/a.f4m" => manifest(&(inline(&sliding(now, 3, 20)) + "<media url='a'/>")),
        "h/q.f4m" => manifest(&(inline(&sliding(now - 700, 8, 20)) + "<media url='q'/>")),
        _ => media(path),
    };
    let mut sim = Simulation::new(
        ClientOptions {
            audio: choice("qaa", None),
            ..ClientOptions::DEFAULT
        },
        server,
    )
    .starting_at(20_000);
    sim.finish().assert_whole(0, 26_000);
    assert_eq!(
        (sim.played.encodings(Audio), sim.played.encodings(Video)),
        (vec![('q', 0)], vec![('a', 0)])
    );
}

#[test]
fn a_dub_needs_no_type_and_brings_its_own_drm_header() {
    let body = inline(&recorded(2))
        + "<drmAdditionalHeader id='1'>AQE=</drmAdditionalHeader>
        <drmAdditionalHeader id='2'>AQA=</drmAdditionalHeader>
        <media url='a' drmAdditionalHeaderId='1'/>
        <media url='d' drmAdditionalHeaderId='2' alternate='true' lang='de'/>";
    let options = ClientOptions {
        audio: choice("de", None),
        ..ClientOptions::DEFAULT
    };
    let mut sim = Simulation::of(options, body, media);
    sim.finish().assert_whole(0, 4000);
    assert_eq!(sim.played.encodings(Audio), [('d', 0)]);
    let scripts = sim.played.tags.iter().filter(|tag| tag.kind == Script);
    let last_bytes: Vec<_> = scripts.map(Written::encoding).collect();
    assert_eq!(last_bytes, ['\0', '\u{1}']);
}
