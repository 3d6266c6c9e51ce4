// SPDX-License-Identifier: MPL-2.0

//! The layouts, read back with [`File`].

mod players;
mod progressive;

use std::time::Duration;

use proptest::prelude::*;

use super::fixtures::*;
use super::*;
use crate::format::boxes::children;
use crate::format::f4v::boxes::Movie;
use crate::format::f4v::layout::Atom;
use crate::format::f4v::{self, File};
use crate::format::flv::Tag;
use crate::format::media::{Sound, TrackFormat, TrackKind};

fn top_level(file: &[u8]) -> String {
    let kinds = children(file).map(|child| child.unwrap().kind.to_string());
    kinds
        .filter(|kind| kind != "free")
        .collect::<Vec<_>>()
        .join(" ")
}

fn first<T: Atom>(file: &[u8]) -> T {
    let child = children(file)
        .map_while(Result::ok)
        .find(|child| child.kind == T::KIND);
    T::parse(child.unwrap().body).unwrap()
}

fn payloads(file: &File, track: usize) -> Vec<Vec<u8>> {
    let track = &file.tracks()[track];
    track
        .samples()
        .iter()
        .map(|sample| file.payload(track, sample).unwrap().into())
        .collect()
}

fn assert_holds(file: &File, frames: &[(usize, Frame)]) {
    for track in [VIDEO, AUDIO] {
        let own = frames.iter().filter(|(number, _)| *number == track);
        assert!(
            payloads(file, track)
                == own
                    .map(|(_, frame)| frame.data.to_vec())
                    .collect::<Vec<_>>()
        );
    }
}

fn problems(muxer: &mut MovieMuxer) -> Vec<MovieProblem> {
    muxer
        .tracks
        .poll_warnings()
        .iter()
        .map(|warning| warning.problem)
        .collect()
}

#[test]
fn a_recording_cut_off_at_any_step_holds_whole_fragments() {
    let mut muxer = muxer(options(MovieMode::Recording), None);
    let mut disk = MemoryOutput::default();
    let check = |file: &[u8], now: i64| {
        let frames = File::parse(file).map_or(0, |file| payloads(&file, VIDEO).len() as i64);
        assert!(now - frames * 40 <= 1100, "{frames} frames at {now} ms");
    };
    let mut carry_out = |muxer: &mut MovieMuxer, now: i64| {
        for step in muxer.poll_steps() {
            if let WriteStep::Append(data) = &step {
                check(&[&disk.file, &data[..data.len() / 2]].concat(), now);
            }
            disk.carry_out(step);
            check(&disk.file, now);
        }
    };
    // No keyframe after the first: a recording does not wait for one.
    for (track, frame) in clip(0..4500) {
        let now = frame.pts.unwrap().millis();
        muxer
            .handle_frame(
                track,
                Frame {
                    keyframe: now == 0,
                    ..frame
                },
            )
            .unwrap();
        carry_out(&mut muxer, now);
    }
    muxer.handle_end().unwrap();
    carry_out(&mut muxer, 4500);
    assert_eq!(top_level(&disk.file), "ftyp mdat moov");
}

#[test]
fn hds_fragments_begin_with_their_configuration_and_a_keyframe() {
    let data = write(&mut muxer(options(MovieMode::Hds), None), clip(0..3000))
        .unwrap()
        .file;
    assert_eq!(
        top_level(&data),
        format!("ftyp moov{}", " afra abst moof mdat".repeat(3))
    );
    let boxes: Vec<_> = children(&data)
        .map(Result::unwrap)
        .skip_while(|child| &child.kind.0 != b"afra")
        .collect();
    for (fragment, second) in boxes.chunks(4).zip(0..) {
        let [entry] = f4v::afra::FragmentRandomAccess::parse_body(fragment[0].body)
            .unwrap()
            .local[..]
        else {
            panic!("not one keyframe");
        };
        let keyframe = Tag::parse(&data[fragment[0].offset + entry.offset as usize..]).unwrap();
        assert_eq!(
            (keyframe.header.timestamp, &keyframe.body[..2]),
            (second * 1000, &[0x17, 1][..])
        );
        assert_eq!(
            Tag::parse(fragment[3].body).unwrap().body[5..],
            *h264(30).config()
        );
    }
    let file = File::parse(&data).unwrap();
    let hint = &file.tracks()[2];
    let tags: Vec<_> = hint
        .samples()
        .iter()
        .flat_map(|sample| file.flv_tags(hint, sample).unwrap())
        .collect();
    assert!(
        tags == boxes
            .chunks(4)
            .flat_map(|fragment| fragment[3].body.to_vec())
            .collect::<Vec<_>>()
    );
}

#[test]
fn a_format_that_returns_reuses_its_description() {
    for mode in MODES {
        let mut muxer = muxer(options(mode), None);
        for (second, level) in [(0, 30), (1, 31), (2, 30)] {
            muxer.tracks.set_format(VIDEO, &h264(level));
            muxer
                .handle_frame(VIDEO, frame(second * 1000, "a"))
                .unwrap();
        }
        let data = write(&mut muxer, Vec::new()).unwrap().file;
        let file = File::parse(&data).unwrap();
        let numbers: Vec<_> = file.tracks()[VIDEO]
            .samples()
            .iter()
            .map(|sample| sample.description)
            .collect();
        assert_eq!(numbers, [1, 2, 1], "{mode:?}");
    }
}

#[test]
fn a_pipe_waits_for_a_late_format_but_refuses_a_changed_one() {
    let mut muxer = MovieMuxer::new(
        MovieOptions {
            seekable: false,
            ..options(MovieMode::Fragmented)
        },
        None,
    );
    muxer.tracks.add(TrackKind::Video);
    muxer.tracks.add(TrackKind::Audio);
    muxer.tracks.set_format(VIDEO, &h264(30));
    let mut frames = clip(0..9000);
    frames.retain(|(track, frame)| *track == VIDEO || frame.pts.unwrap().millis() > 5000);
    for (track, frame) in frames.clone() {
        if track == AUDIO {
            muxer.tracks.set_format(AUDIO, &aac());
        }
        muxer.handle_frame(track, frame).unwrap();
    }
    muxer.tracks.set_format(
        AUDIO,
        &TrackFormat {
            config: Some([0x12, 0x90].into()),
            ..aac()
        },
    );
    muxer.handle_frame(AUDIO, frame(9024, "changed")).unwrap();
    assert_eq!(muxer.handle_end(), Err(Error::NotInHeader { track: AUDIO }));

    let mut disk = MemoryOutput::default();
    muxer.poll_steps().for_each(|step| disk.carry_out(step));
    assert_holds(&File::parse(&disk.file).unwrap(), &frames);
}

#[test]
fn a_format_that_no_frame_has_used_is_replaced() {
    let mut muxer = muxer(options(MovieMode::Fragmented), None);
    let made_up = TrackFormat {
        sound: Some(Sound::new(8000, 1)),
        ..aac()
    };
    muxer.tracks.set_format(AUDIO, &made_up);
    for (track, frame) in clip(0..3000) {
        if track == VIDEO {
            muxer.handle_frame(track, frame).unwrap();
        }
    }
    muxer.tracks.set_format(AUDIO, &aac());
    let movie: Movie = first(&write(&mut muxer, clip(3000..4000)).unwrap().file);
    let audio = &movie.tracks[AUDIO].media;
    assert_eq!(audio.header.timescale, 32_000);
    assert_eq!(audio.information.table.descriptions.entries.len(), 1);
}

#[test]
fn cuts_and_descriptions_are_reported() {
    let mut muxer = muxer(options(MovieMode::Fragmented), None);
    write(&mut muxer, clip(0..1500)).unwrap();
    let mut log: Vec<_> = muxer.poll_decisions().map(|it| it.to_string()).collect();
    log.retain(|line| !line.contains("moov"));
    let expected = [
        "Track 0 uses sample description 1 from 0.000 s",
        "Track 1 uses sample description 1 from 0.000 s",
        "Fragment 1 has 57 samples, and ends at a keyframe",
        "Fragment 2 has 28 samples, and ends with the input",
    ];
    assert_eq!(log, expected);
}

#[test]
fn encrypted_samples_need_the_right_key() {
    for (mode, selective) in MODES.into_iter().zip([false, true, false, true]) {
        let data = write(
            &mut muxer(options(mode), Some(encryption(selective))),
            clip(0..2000),
        )
        .unwrap()
        .file;
        let mut file = File::parse(&data).unwrap();
        let video = &file.tracks()[VIDEO];
        let readable = video
            .samples()
            .iter()
            .filter(|sample| file.payload(video, sample).is_ok())
            .count();
        assert_eq!(readable, if selective { 48 } else { 0 });
        file.set_key(KEY).unwrap();
        assert_holds(&file, &clip(0..2000));
    }
}

#[test]
fn silence_between_texts_is_filled_with_empty_samples() {
    let mut muxer = muxer(options(MovieMode::Progressive), None);
    let text = muxer.tracks.add(TrackKind::Text);
    let cue = |start, duration: Option<i64>, words| {
        (
            text,
            Frame {
                duration: duration.map(Nanos::from_millis),
                ..frame(start, words)
            },
        )
    };
    let mut frames = [
        clip(0..5000),
        vec![
            cue(1000, Some(500), "a"),
            cue(2000, Some(5000), "b"),
            cue(3000, None, "c"),
        ],
    ]
    .concat();
    frames.sort_by_key(|(_, frame)| frame.pts);
    let data = write(&mut muxer, frames).unwrap().file;
    let file = File::parse(&data).unwrap();
    let times = file.tracks()[text]
        .samples()
        .iter()
        .map(|sample| sample.pts);
    let shown: Vec<_> = times
        .zip(payloads(&file, text))
        .map(|(time, data)| (time, data.get(2).copied()))
        .collect();
    assert_eq!(
        shown,
        [
            (0, None),
            (1000, Some(b'a')),
            (1500, None),
            (2000, Some(b'b')),
            (3000, Some(b'c')),
            (5023, None)
        ]
    );
}

#[test]
fn chapters_past_the_limit_are_dropped_with_a_warning() {
    let mut muxer = muxer(options(MovieMode::Progressive), None);
    let chapters = (0..300)
        .map(|start| (Nanos::from_millis(start), "é".repeat(200)))
        .collect();
    muxer.tracks.set_metadata(MovieMetadata {
        chapters,
        ..MovieMetadata::default()
    });
    let chapters = first::<Movie>(&write(&mut muxer, clip(0..400)).unwrap().file)
        .chapters
        .unwrap()
        .chapters;
    assert_eq!(
        (
            chapters.len(),
            chapters[1].timestamp,
            chapters[1].title.len()
        ),
        (255, 10_000, 254)
    );
    assert_eq!(problems(&mut muxer).len(), 2);
}

proptest! {
    #![proptest_config(crate::format::seeded(100))]

    #[test]
    fn each_frame_is_presented_at_its_time(
        mode in prop::sample::select(&MODES[..]),
        seekable: bool,
        start in 0..1_000_000_i64,
        steps in prop::collection::vec((0..2_usize, prop_oneof![9 => 3..50_i64, 1 => 50..3000_i64]), 1..200),
    ) {
        let mut now = start;
        let frames = steps.into_iter().map(|(track, step)| {
            now += step;
            (track, Frame { keyframe: now % 5 == 0, ..frame(now, now.to_be_bytes().to_vec()) })
        });
        let mut frames: Vec<_> = frames.collect();
        if let Some((_, first)) = frames.iter_mut().find(|(track, _)| *track == VIDEO) {
            first.keyframe = true;
        }
        let data = write(&mut muxer(MovieOptions { seekable, ..options(mode) }, None), frames.clone()).unwrap().file;
        let file = File::parse(&data).unwrap();
        for (track, frame) in &frames {
            let handler = [b"vide", b"soun"][*track];
            let track = file.tracks().iter().find(|track| &track.handler().0 == handler).unwrap();
            // Either time may have been rounded by a millisecond.
            let time = (frame.pts.unwrap() - frames[0].1.pts.unwrap()).0 as u64 + 1_100_000;
            let sample = track.samples()[track.sample_at(Duration::from_nanos(time)).unwrap()];
            prop_assert_eq!(&*file.payload(track, &sample).unwrap(), &*frame.data);
        }
    }

    #[test]
    fn no_timestamp_causes_a_panic_or_loses_a_frame(
        mode in prop::sample::select(&MODES[..]),
        times in prop::collection::vec((0..2_usize, any::<[Option<i64>; 5]>(), 0..64_u32), 1..30),
    ) {
        let frames = times.iter().map(|&(track, times, shift)| {
            let [pts, dts, duration, priming, padding] = times.map(|time| time.map(|time| Nanos(time >> shift)));
            let trim = [priming, padding].map(Option::unwrap_or_default);
            (track, Frame { pts, dts, duration, trim, ..frame(0, "a") })
        });
        let data = write(&mut muxer(options(mode), None), frames.collect()).unwrap().file;
        let file = File::parse(&data).unwrap();
        let media = file.tracks().iter().filter(|track| &track.handler().0 != b"hint");
        prop_assert_eq!(media.map(|track| track.samples().len()).sum::<usize>(), times.len());
    }
}
