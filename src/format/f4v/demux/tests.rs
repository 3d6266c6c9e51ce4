// SPDX-License-Identifier: MPL-2.0

use proptest::prelude::*;

use super::fixtures::*;
use super::fragment_index::IndexSource;
use super::fuzz::{self, MemoryDriver};
use super::*;
use crate::format::f4v::File;
use crate::format::f4v::mux::fixtures::{self as muxed, KEY, MODES};
use crate::format::flv::Payload;
use crate::format::media::seek_range::Snap;
use crate::format::media::time::Nanos;

const ACCESSES: [InputAccess; 3] = [
    InputAccess::Local,
    InputAccess::Remote,
    InputAccess::Sequential,
];

fn local(file: &[u8]) -> MemoryDriver<'_> {
    let mut driver = MemoryDriver::new(file, Some(KEY), InputAccess::Local, usize::MAX);
    let (demuxer, read) = driver.parts();
    let Ok(()) = demuxer.open(read);
    driver
}

/// Plays to the end, which must come without a failure.
fn play(driver: &mut MemoryDriver) -> Vec<DemuxEvent> {
    let (events, failure) = driver.play(usize::MAX);
    assert_eq!(failure, None);
    events
}

/// Lists the PTS, in milliseconds, and the bytes of a track's frames.
fn frames(events: &[DemuxEvent], track: usize) -> Vec<(i64, Vec<u8>)> {
    let frames = events.iter().filter_map(|event| match event {
        DemuxEvent::Frame(index, frame) if *index == track => match &frame.data {
            Payload::Rewritten(bytes) => Some((frame.pts.millis(), bytes.to_vec())),
            Payload::Input(_) => unreachable!("the driver copies payloads"),
        },
        _ => None,
    });
    frames.collect()
}

/// Lists the PTS and the number of each picture of the first track.
fn pictures(events: &[DemuxEvent]) -> Vec<(i64, u8)> {
    frames(events, 0)
        .into_iter()
        .map(|(pts, data)| (pts, data[7]))
        .collect()
}

fn numbered(numbers: std::ops::Range<u8>, first_pts: i64) -> Vec<(i64, u8)> {
    (first_pts..).step_by(100).zip(numbers).collect()
}

fn kinds(events: &[DemuxEvent]) -> Vec<&'static str> {
    let notices = events.iter().filter_map(|event| match event {
        DemuxEvent::Notice(notice) => Some(notice.kind),
        _ => None,
    });
    notices.collect()
}

/// Seeks, and gives the time that it chose, how it searched, and the events from there on.
fn seek(
    driver: &mut MemoryDriver,
    millis: i64,
    snap: Option<Snap>,
) -> (i64, Option<IndexSource>, Vec<DemuxEvent>) {
    let (demuxer, read) = driver.parts();
    let Ok(outcome) = demuxer.seek(Nanos::from_millis(millis), snap, read);
    (outcome.time.millis(), outcome.index, play(driver))
}

/// Has the muxer write a clip with a keyframe every second. Each picture holds its own time.
fn muxed_file(mode: usize, encrypted: bool, millis: i64) -> Vec<u8> {
    let mut muxer = muxed::muxer(
        muxed::options(MODES[mode]),
        encrypted.then(|| muxed::encryption(true)),
    );
    let mut clip = muxed::clip(0..millis);
    for (_, frame) in clip.iter_mut().filter(|(track, _)| *track == muxed::VIDEO) {
        let unit_type = if frame.keyframe { 0x65 } else { 0x41 };
        let time = format!("{:08}", frame.pts.unwrap().millis());
        frame.data = [&[0, 0, 0, 10, unit_type, 0x9a], time.as_bytes()]
            .concat()
            .into();
    }
    muxed::write(&mut muxer, clip).unwrap().file
}

fn offsets_of(file: &[u8], kind: &[u8; 4]) -> Vec<usize> {
    memchr::memmem::find_iter(file, kind)
        .map(|at| at - 4)
        .collect()
}

#[test]
fn edits_play_in_turn_each_from_its_keyframe() {
    let file = edited_file(&[[500, 1500, 1], [200, -1, 1], [300, 0, 1]]);
    let mut driver = local(&file);
    let contents = driver.demuxer.contents().unwrap();
    assert_eq!(
        (contents.shift.millis(), contents.end.unwrap().millis()),
        (1500, 1000)
    );
    let events = play(&mut driver);
    assert_eq!(
        pictures(&events),
        [numbered(10..20, -500), numbered(0..3, 700)].concat()
    );
    let windows = events.iter().filter_map(|event| match event {
        DemuxEvent::Edit(_, window) => Some((window.start.millis(), window.end.millis())),
        _ => None,
    });
    assert_eq!(windows.collect::<Vec<_>>(), [(0, 500), (700, 1000)]);
    let (time, _, events) = seek(&mut driver, 850, Some(Snap::Before));
    assert_eq!((time, pictures(&events)), (700, numbered(0..3, 700)));
}

#[test]
fn messages_that_share_a_time_all_follow_a_seek_to_it() {
    let entry = boxed("amf0", &[&[0; 8]]);
    let mut tables = tables(FIRST_SAMPLE, 0, &[4; 4], &[]);
    tables.splice(0..0, table("stts", &[[1, 500], [2, 0], [1, 500]]));
    let messages = b"\x02\0\x01a\x02\0\x01b\x02\0\x01c\x02\0\x01d";
    let file = with_samples(messages, &[track(1, "data", &[entry], &[], &tables)]);
    let names = seek(&mut local(&file), 500, None)
        .2
        .into_iter()
        .filter_map(|event| match event {
            DemuxEvent::Script(_, sample) => Some(sample.message.name),
            _ => None,
        });
    assert_eq!(names.collect::<String>(), "bcd");
}

#[test]
fn a_dwell_holds_one_picture() {
    let events = play(&mut local(&edited_file(&[[2000, 1200, 0]])));
    assert_eq!(pictures(&events), numbered(10..13, -200));
    assert!(
        matches!(events.last(), Some(DemuxEvent::Frame(_, last)) if last.end().millis() == 2000)
    );
}

#[test]
fn descriptions_change_with_their_chunks_and_offsets_take_64_bits() {
    let tables = [
        table("stts", &[[2, 100]]),
        table("ctts", &[[1, 0], [1, -40_i32 as u32]]),
        table("stsc", &[[1, 1, 2], [2, 1, 1]]),
        boxed("stsz", &[&words(&[0, 8, 2])]),
        table("co64", &[[0, 40], [0, 32]]),
    ];
    let movie = movie(&[track(
        1,
        "vide",
        &[video_entry(160), video_entry(320)],
        &[],
        &tables.concat(),
    )]);
    let mdat = [
        &words(&[1]),
        &b"mdat"[..],
        &words(&[0, 32]),
        &picture(1, true),
        &picture(0, true),
    ]
    .concat();
    let events = play(&mut local(&[file_type(), mdat, movie].concat()));
    let summary = events.iter().filter_map(|event| match event {
        DemuxEvent::Format(_, format) => Some(format.size().0.into()),
        DemuxEvent::Frame(_, frame) => Some(frame.dts.millis()),
        _ => None,
    });
    assert_eq!(summary.collect::<Vec<i64>>(), [320, -40, 160, 60]);
    assert_eq!(pictures(&events), [(0, 0), (60, 1)]);
}

#[test]
fn tables_that_disagree_give_what_they_agree_on_and_a_notice() {
    for (kind, field, value, expected, notice) in [
        (b"stsz", 16, u32::MAX, 30, None),
        (b"stsz", 16, 20, 20, Some("contradictory-tables")),
        (b"stsz", 12, 8, 30, None),
        (b"stsc", 20, 12, 12, Some("contradictory-tables")),
        (b"stsc", 24, 7, 0, Some("contradictory-tables")),
        (b"stts", 16, 3, 30, Some("contradictory-tables")),
        (b"stco", 12, 0, 0, Some("contradictory-tables")),
        (b"stco", 16, 1 << 30, 0, Some("cut-short")),
        (b"mdhd", 20, 0, 0, Some("malformed-track")),
        (
            b"avc1",
            4,
            u32::from_be_bytes(*b"what"),
            0,
            Some("unsupported-codec"),
        ),
    ] {
        let mut file = edited_file(&[]);
        let at = offsets_of(&file, kind)[0] + field;
        file[at..at + 4].copy_from_slice(&value.to_be_bytes());
        let events = play(&mut local(&file));
        assert_eq!(
            pictures(&events),
            numbered(0..expected, 0),
            "{kind:?} {field}"
        );
        assert_eq!(kinds(&events), Vec::from_iter(notice), "{kind:?} {field}");
    }
}

#[test]
fn a_count_that_nothing_backs_is_not_believed() {
    let huge = [
        table("stts", &[[u32::MAX, 1]]),
        table("stsc", &[[1, u32::MAX, 1]]),
        boxed("stsz", &[&words(&[0, 1, u32::MAX])]),
        table("stco", &[[0]]),
    ];
    let file = with_samples(
        &[],
        &[track(1, "soun", &[mp3_entry()], &[], &huge.concat())],
    );
    let events = play(&mut local(&file));
    assert_eq!(
        (frames(&events, 0).len(), kinds(&events)),
        (file.len(), vec!["contradictory-tables"])
    );

    let traf = boxed(
        "traf",
        &[
            &boxed("tfhd", &[&words(&[0, 1])]),
            &boxed("trun", &[&words(&[0, u32::MAX])]),
        ],
    );
    let moof = boxed("moof", &[&boxed("mfhd", &[&[0; 8]]), &traf]);
    let file = [fragmented_movie(&[("soun", mp3_entry())]), moof].concat();
    assert!(kinds(&play(&mut local(&file))).contains(&"malformed-fragment"));
}

#[test]
fn many_small_fragments_cannot_claim_more_samples_than_the_file_has_bytes() {
    // Every fragment lists the file's first 3,000 bytes as samples of one byte.
    let header = boxed("tfhd", &[&words(&[0x11, 1, 0, 0, 1])]);
    let traf = boxed("traf", &[&header, &boxed("trun", &[&words(&[0, 3000])])]);
    let moof = boxed("moof", &[&boxed("mfhd", &[&[0; 8]]), &traf]);
    let file = [fragmented_movie(&[("soun", mp3_entry())]), moof.repeat(200)].concat();
    let events = play(&mut local(&file));
    assert!((3000..65_536 + 2 * file.len()).contains(&frames(&events, 0).len()));
    assert!(kinds(&events).contains(&"malformed-fragment"));
}

#[test]
fn what_is_not_a_whole_movie_fails_with_the_reason() {
    let failure = |file: &[u8]| local(file).play(usize::MAX).1.unwrap().to_string();
    assert!(failure(b"").contains("empty"));
    assert!(failure(b"FLV\x01\x05\0\0\0\x09\0\0\0\0").contains("flvdemux2"));
    assert!(failure(&edited_file(&[])[..100]).contains("no 'moov'"));
    assert!(failure(&fragment(&[(1, vec![vec![7; 40]])])).contains("no FLV tags"));
}

#[test]
fn a_missing_key_and_a_wrong_one_are_told_apart() {
    for mode in 0..MODES.len() {
        let file = muxed_file(mode, true, 500);
        let failure = |key| {
            MemoryDriver::new(&file, key, InputAccess::Local, 4096)
                .play(usize::MAX)
                .1
        };
        assert!(matches!(failure(None), Some(F4vFailure::NoKey(_))));
        assert!(matches!(
            failure(Some(&"7".repeat(32))),
            Some(F4vFailure::WrongKey(_))
        ));
    }
}

#[test]
fn all_hint_modes_play_and_seek_with_a_movie_and_without() {
    for mode in 0..HINT_MODES.len() {
        let segment = hinted_segment(mode, 6);
        let bare: Vec<_> = (0..6)
            .flat_map(|second| hinted_fragment(mode, second))
            .collect();
        for (file, index) in [(&segment, IndexSource::Afra), (&bare, IndexSource::Walk)] {
            for access in ACCESSES {
                let events = play(&mut MemoryDriver::new(file, None, access, 97));
                assert_eq!(
                    (pictures(&events), kinds(&events)),
                    (numbered(0..60, 0), vec![]),
                    "{mode}"
                );
            }
            let mut driver = local(file);
            assert_eq!(
                driver.demuxer.contents().unwrap().end.unwrap().millis(),
                6000
            );
            let (time, searched, events) = seek(&mut driver, 4500, Some(Snap::Before));
            assert_eq!(
                (time, searched, pictures(&events)),
                (4000, Some(index), numbered(40..60, 4000))
            );
        }
        let lone = hinted_fragment(mode, 3);
        let mut driver = local(&lone);
        assert_eq!(driver.demuxer.contents().unwrap().start.millis(), 3000);
        assert_eq!(pictures(&play(&mut driver)), numbered(30..40, 3000));
    }
}

#[test]
fn a_plain_file_with_only_a_hint_track_plays_and_seeks() {
    let samples: Vec<_> = (0..4).flat_map(|second| hint_samples(1, second)).collect();
    let sizes: Vec<_> = samples.iter().map(|sample| sample.len() as u32).collect();
    let hints = track(
        1,
        "hint",
        &[hint_entry(HINT_MODES[1])],
        &[],
        &tables(FIRST_SAMPLE, 91, &sizes, &[]),
    );
    let file = with_samples(&samples.concat(), &[hints]);
    let mut driver = local(&file);
    assert_eq!(pictures(&play(&mut driver)), numbered(0..40, 0));
    assert_eq!(
        pictures(&seek(&mut driver, 2500, None).2),
        numbered(20..40, 2000)
    );
}

#[test]
fn tracks_in_fragments_of_their_own_come_out_in_order_of_time() {
    let second = |track, second: u8| {
        let samples = (0..10).map(|index| picture(second * 10 + index, index == 0).to_vec());
        fragment(&[(track, samples.collect())])
    };
    let mut file = fragmented_movie(&[("vide", video_entry(160)), ("soun", mp3_entry())]);
    file.extend((0..8).flat_map(|index| [second(1, index), second(2, index)].concat()));
    let mut driver = local(&file);
    let events = play(&mut driver);
    let times = events.iter().filter_map(|event| match event {
        DemuxEvent::Frame(_, frame) => Some(frame.dts.millis()),
        _ => None,
    });
    let times: Vec<_> = times.collect();
    assert!(times.len() == 160 && times.windows(2).all(|pair| pair[0] - pair[1] <= 200));
    let (time, index, events) = seek(&mut driver, 5300, Some(Snap::After));
    assert_eq!(
        (time, index, pictures(&events)),
        (6000, Some(IndexSource::Walk), numbered(60..80, 6000))
    );
    assert_eq!(frames(&events, 1)[0].0, 6000 - 100);
}

#[test]
fn damage_between_fragments_costs_one_fragment() {
    for (field, damage) in [(0, [0; 4]), (4, [1; 4]), (0, [0x7f; 4])] {
        let mut file = muxed_file(2, false, 4000);
        let at = offsets_of(&file, b"moof")[1] + field;
        file[at..at + 4].copy_from_slice(&damage);
        let events = play(&mut local(&file));
        let times: Vec<_> = frames(&events, 0).into_iter().map(|(pts, _)| pts).collect();
        assert_eq!(
            times,
            (0..1000).chain(2000..4000).step_by(40).collect::<Vec<_>>()
        );
        assert!(kinds(&events).contains(&"garbage"));
    }
}

#[test]
fn a_recording_killed_at_any_write_gives_its_frames_and_a_notice() {
    let mut muxer = muxed::muxer(muxed::options(MODES[1]), None);
    for (track, frame) in muxed::clip(0..3500) {
        muxer.handle_frame(track, frame).unwrap();
    }
    let mut output = muxed::MemoryOutput::default();
    let mut most = 0;
    for step in muxer.poll_steps() {
        output.carry_out(step);
        if offsets_of(&output.file, b"mfhd").is_empty() {
            continue;
        }
        let events = play(&mut local(&output.file));
        let count = frames(&events, 0).len() + frames(&events, 1).len();
        assert!(
            (most..=most + 1).contains(&count),
            "{count} frames after {most}"
        );
        assert!(
            kinds(&events)
                .iter()
                .any(|kind| ["unfinished", "cut-short"].contains(kind))
        );
        most = count;
    }
    assert!(most > 100);
}

#[test]
fn an_index_spares_the_walk_and_a_false_one_is_dropped() {
    let mut file = muxed_file(2, false, 200_000);
    let mut driver = MemoryDriver::new(&file, None, InputAccess::Remote, 4096);
    driver.play(10);
    let (time, index, _) = seek(&mut driver, 195_500, Some(Snap::Before));
    assert_eq!((time, index), (195_000, Some(IndexSource::Mfra)));
    assert!(driver.reads.iter().map(|&(_, len)| len).sum::<usize>() < file.len() / 2);

    let first = offsets_of(&file, b"moof")[0];
    file.splice(first..first, boxed("skip", &[&[0; 3]]));
    let mut driver = MemoryDriver::new(&file, None, InputAccess::Remote, 4096);
    driver.play(10);
    let (time, index, _) = seek(&mut driver, 195_500, Some(Snap::Before));
    assert_eq!((time, index), (195_000, Some(IndexSource::Walk)));
}

#[test]
fn tracks_that_lie_far_apart_play_from_any_input() {
    const SIZE: u32 = 1 << 20;
    let video = tables(FIRST_SAMPLE, 100, &[SIZE; 40], &[]);
    let audio = tables(FIRST_SAMPLE + 40 * SIZE, 100, &[8; 40], &[]);
    let tracks = [
        track(1, "vide", &[video_entry(160)], &[], &video),
        track(2, "soun", &[mp3_entry()], &[], &audio),
    ];
    let file = with_samples(&vec![0; 40 * SIZE as usize + 320], &tracks);
    for access in ACCESSES {
        let mut driver = MemoryDriver::new(&file, None, access, 1 << 18);
        let events = play(&mut driver);
        assert_eq!(
            (frames(&events, 0).len(), frames(&events, 1).len()),
            (40, 40)
        );
        let jumps = driver
            .reads
            .windows(2)
            .filter(|pair| pair[0].0 + pair[0].1 as u64 != pair[1].0);
        assert!(jumps.count() <= 4, "{access:?}");
    }
}

#[test]
fn only_encrypted_files_and_hds_fragments_need_this_demuxer() {
    let needs = |file: &[u8]| {
        needs_f4v_demuxer(&mut |offset, len| {
            Some(file.get(offset as usize..)?.get(..len)?.to_vec())
        })
    };
    for mode in 0..MODES.len() {
        assert!(needs(&muxed_file(mode, true, 100)) && !needs(&muxed_file(mode, false, 100)));
    }
    let fragment = hinted_fragment(0, 0);
    assert!(needs(&fragment) && !needs(&fragment[..offsets_of(&fragment, b"moof")[0]]));
    let mut foreign = muxed_file(0, true, 100);
    foreign[8..12].copy_from_slice(b"isom");
    assert!(needs(&foreign));
    for at in offsets_of(&foreign, b"adkm") {
        foreign[at + 4..at + 8].copy_from_slice(b"cenc");
    }
    assert!(!needs(&foreign));
    assert!(
        local(&foreign)
            .play(usize::MAX)
            .1
            .unwrap()
            .to_string()
            .contains("'cenc'")
    );
}

proptest! {
    #![proptest_config(crate::format::seeded(48))]

    #[test]
    fn any_input_gives_the_samples_that_the_whole_file_reader_finds(
        mode in 0..4_usize,
        encrypted: bool,
        access in 0..3_usize,
        block_len in 1..3000_usize,
    ) {
        let file = muxed_file(mode, encrypted, 2500);
        let events = play(&mut MemoryDriver::new(&file, Some(KEY), ACCESSES[access], block_len));
        prop_assert_eq!(kinds(&events), [""; 0]);
        let mut whole = File::parse(&file).unwrap();
        whole.set_key(KEY).unwrap();
        for (index, track) in whole.tracks()[..2].iter().enumerate() {
            let expected = track.samples().iter().map(|sample| {
                (Nanos::from_ticks(sample.pts, track.timescale()).millis(), whole.payload(track, sample).unwrap().to_vec())
            });
            prop_assert_eq!(frames(&events, index), expected.collect::<Vec<_>>());
        }
    }

    #[test]
    fn a_cut_file_gives_every_whole_frame_and_a_notice(mode in 0..3_usize, access in 0..3_usize, kept in 0.0..1.0) {
        let file = muxed_file([0, 2, 3][mode], false, 3000);
        let whole = File::parse(&file).unwrap();
        let samples = || whole.tracks()[..2].iter().flat_map(|track| track.samples());
        // An FLV tag is whole once its PreviousTagSize is there.
        let ends = || samples().map(|sample| (sample.offset + u64::from(sample.size)) as usize + 4 * (mode / 2));
        let (first, last) = (ends().min().unwrap(), ends().max().unwrap());
        let len = first + ((last - 5 - first) as f64 * kept) as usize;
        let events = play(&mut MemoryDriver::new(&file[..len], None, ACCESSES[access], 500));
        let count = frames(&events, 0).len() + frames(&events, 1).len();
        let expected = ends().filter(|&end| end <= len).count();
        prop_assert!((expected..=expected + mode / 2).contains(&count), "{count} of {expected}");
        prop_assert!(kinds(&events).iter().any(|kind| ["cut-short", "unfinished"].contains(kind)));
    }

    #[test]
    fn a_seek_goes_on_from_the_right_keyframe(
        mode in 0..4_usize,
        seeks in prop::collection::vec((0..31_000_i64, 0..4_usize), 1..4),
    ) {
        let file = muxed_file(mode, false, 30_000);
        let mut driver = local(&file);
        let all = play(&mut driver);
        for (target, snap) in seeks {
            let before = (target / 1000 * 1000).min(29_000);
            let after = ((target + 999) / 1000 * 1000).min(29_000);
            let nearest = if target - before <= after - target { before } else { after };
            let (snap, keyframe) =
                [(None, before), (Some(Snap::Before), before), (Some(Snap::After), after), (Some(Snap::Nearest), nearest)][snap];
            let (time, _, events) = seek(&mut driver, target, snap);
            prop_assert_eq!(time, if snap.is_some() { keyframe } else { target });
            let from = |track, start| frames(&all, track).into_iter().filter(|(pts, _)| *pts >= start).collect::<Vec<_>>();
            prop_assert_eq!(frames(&events, 0), from(0, keyframe));
            prop_assert_eq!(frames(&events, 1), from(1, time - 131));
        }
    }
}

proptest! {
    #![proptest_config(crate::format::seeded(300))]

    #[test]
    fn no_damage_causes_a_panic(seed: prop::sample::Index, damage in prop::collection::vec((0..40_000_usize, any::<u8>()), 1..8)) {
        static SEEDS: std::sync::LazyLock<Vec<Vec<u8>>> = std::sync::LazyLock::new(fuzz::seeds);
        let mut data = seed.get(&SEEDS).clone();
        let len = data.len();
        damage.into_iter().for_each(|(at, byte)| data[at % len] = byte);
        fuzz::exercise(&data);
    }
}
