// SPDX-License-Identifier: MPL-2.0

//! Fragmented files, hint tracks and unfinished recordings.

use super::*;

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
