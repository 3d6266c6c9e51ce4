// SPDX-License-Identifier: MPL-2.0

//! Where the payload and `moov` of a plain file go.

use super::*;
use crate::format::boxes::BoxHeader;
use crate::format::f4v::boxes::ProgressiveDownload;

/// Makes a minute of frames, far more than the progressive layout keeps in memory.
fn heavy_clip() -> Vec<(usize, Frame)> {
    let fatten = |(track, frame): (usize, Frame)| {
        (
            track,
            Frame {
                data: frame.data.repeat(100).into(),
                ..frame
            },
        )
    };
    clip(0..60_000).into_iter().map(fatten).collect()
}

fn lasting(seconds: i64) -> MovieOptions {
    MovieOptions {
        duration: Some(Nanos::from_millis(seconds * 1000)),
        ..options(MovieMode::Progressive)
    }
}

#[test]
fn a_known_duration_and_a_seekable_output_need_no_spool() {
    let disk = write(&mut muxer(lasting(60), None), heavy_clip()).unwrap();
    assert_eq!(
        (top_level(&disk.file).as_str(), disk.spool.len()),
        ("ftyp pdin moov mdat", 0)
    );
    assert_holds(&File::parse(&disk.file).unwrap(), &heavy_clip());
}

#[test]
fn without_either_the_payload_is_spooled() {
    for options in [
        options(MovieMode::Progressive),
        MovieOptions {
            seekable: false,
            ..lasting(60)
        },
    ] {
        let mut muxer = muxer(options, None);
        let disk = write(&mut muxer, heavy_clip()).unwrap();
        assert!(muxer.spools() && !disk.spool.is_empty());
        assert_eq!(top_level(&disk.file), "ftyp pdin moov mdat");
        assert_holds(&File::parse(&disk.file).unwrap(), &heavy_clip());
    }
}

#[test]
fn a_reserve_that_is_too_small_puts_moov_last_with_a_warning() {
    let frames = [heavy_clip(), clip(60_000..400_000)].concat();
    let mut muxer = muxer(lasting(1), None);
    let file = write(&mut muxer, frames.clone()).unwrap().file;
    assert_eq!(
        (top_level(&file).as_str(), problems(&mut muxer)),
        ("ftyp mdat moov", vec![MovieProblem::MoovLast])
    );
    assert_holds(&File::parse(&file).unwrap(), &frames);
}

#[test]
fn the_reserve_holds_timing_that_changes_with_every_frame() {
    let jitter = |(index, (track, frame)): (usize, (usize, Frame))| {
        let shift =
            |time: Option<Nanos>, by: usize| time.map(|time| time + Nanos::from_millis(by as i64));
        let data = vec![0; 200].into();
        (
            track,
            Frame {
                dts: shift(frame.dts, index % 7 * 2),
                pts: shift(frame.pts, 14 + index % 11 * 2),
                data,
                ..frame
            },
        )
    };
    let frames = clip(0..600_000)
        .into_iter()
        .enumerate()
        .map(jitter)
        .collect();
    assert_eq!(
        top_level(&write(&mut muxer(lasting(600), None), frames).unwrap().file),
        "ftyp pdin moov mdat"
    );
}

#[test]
fn the_download_delays_let_every_sample_arrive_in_time() {
    let data = write(&mut muxer(lasting(60), None), heavy_clip())
        .unwrap()
        .file;
    let file = File::parse(&data).unwrap();
    let delays = first::<ProgressiveDownload>(&data).delays;
    assert!(delays.is_sorted_by(
        |slow, fast| slow.rate < fast.rate && slow.initial_delay >= fast.initial_delay
    ));
    for (track, delay) in file
        .tracks()
        .iter()
        .flat_map(|track| delays.iter().map(move |delay| (track, delay)))
    {
        for sample in track.samples() {
            let arrives = (sample.offset + u64::from(sample.size)) as f64 / f64::from(delay.rate);
            assert!(
                arrives
                    <= f64::from(delay.initial_delay) / 1000.0
                        + sample.dts as f64 / f64::from(track.timescale())
            );
        }
    }
}

/// Writes one frame of each size, a second apart, and keeps only the boxes around them.
fn skeleton(options: MovieOptions, sizes: &[usize]) -> (Movie, BoxHeader) {
    let block = Bytes::from(vec![0; 1 << 28]);
    let mut muxer = muxer(options, None);
    for (second, &size) in (0..).zip(sizes) {
        muxer
            .handle_frame(AUDIO, frame(second * 1000, block.slice(..size)))
            .unwrap();
    }
    muxer.handle_end().unwrap();
    let written: Vec<_> = (muxer.poll_steps())
        .filter_map(|step| match step {
            WriteStep::Append(data) | WriteStep::Overwrite(_, data) => Some(data),
            _ => None,
        })
        .filter(|data| data.get(4..8).is_some_and(|kind| kind != [0; 4]))
        .collect();
    let latest = |kind: &[u8]| {
        let at = |data: &Bytes| {
            Some(data.slice(data.windows(4).position(|window| window == kind)? - 4..))
        };
        written.iter().rev().find_map(at).unwrap()
    };
    (
        first(&latest(b"moov")),
        BoxHeader::parse(&latest(b"mdat")).unwrap(),
    )
}

#[test]
fn past_four_gibibytes_offsets_and_mdat_take_64_bits() {
    let sizes = [[2 << 20].as_slice(), &[1 << 28; 17]].concat();
    for options in [
        lasting(18),
        options(MovieMode::Progressive),
        options(MovieMode::Recording),
    ] {
        let (movie, mdat) = skeleton(options, &sizes);
        let table = &movie.tracks[0].media.information.table;
        assert!(
            table.offsets.is_none() && table.long_offsets.is_some(),
            "{options:?}"
        );
        assert!(mdat.len == 16 && mdat.size.unwrap() >= sizes.iter().sum::<usize>() as u64 + 16);
    }
}

#[test]
fn offsets_that_only_moov_pushes_past_four_gibibytes_take_64_bits_too() {
    let mut table = table::TableBuilder::default();
    let mut tracks = muxer(lasting(1), None).tracks;
    tracks.handle_frame(AUDIO, frame(0, "a")).unwrap();
    table.push(&tracks.poll_sample().unwrap(), u64::from(u32::MAX) - 100);
    assert!(table.build(100).long_offsets.is_none());
    assert_eq!(table.build(101).long_offsets.unwrap().offsets, [1 << 32]);
}

#[test]
fn a_duration_that_is_far_too_long_adds_no_padding() {
    let write = |options| write(&mut muxer(options, None), heavy_clip()).unwrap().file;
    assert!(write(lasting(80_000)) == write(options(MovieMode::Progressive)));
}
