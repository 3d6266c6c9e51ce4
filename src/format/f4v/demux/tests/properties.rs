// SPDX-License-Identifier: MPL-2.0

//! Seeded property tests.

use proptest::prelude::*;

use super::*;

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
