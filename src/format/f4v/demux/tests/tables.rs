// SPDX-License-Identifier: MPL-2.0

//! Sample tables and edit lists.

use super::*;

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
