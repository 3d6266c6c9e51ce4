// SPDX-License-Identifier: MPL-2.0

mod cameras;
mod repeats;

use std::ops::Range;

use proptest::prelude::*;

use super::framer::{Framed, Framer};
use super::sniff::Resemblance;
use crate::format::flv::fixtures::{self, Reading, configs, file, frames, header, tag};
use crate::format::flv::*;
use crate::format::media::Severity;
use crate::format::media::input_window::Window;
use crate::format::media::time::Nanos;
use crate::format::seeded;

fn clip() -> Vec<Vec<u8>> {
    [configs(0, 30), frames(0..60, 40)].concat()
}

fn read(data: &[u8]) -> Reading {
    fixtures::read(data, None, || data.len() + 1)
}

fn contents(reading: &Reading) -> Vec<(Nanos, &Payload)> {
    reading
        .frames
        .iter()
        .map(|frame| (frame.pts, &frame.data))
        .collect()
}

/// Lists each kind of problem once, in the order of its first report.
fn kinds(reading: &Reading) -> Vec<&'static str> {
    let mut kinds = Vec::new();
    for problem in &reading.problems {
        if !kinds.contains(&problem.kind.word()) {
            kinds.push(problem.kind.word());
        }
    }
    kinds
}

fn with_trailers(tags: &[Vec<u8>], mut trailer: impl FnMut(u32) -> Option<u32>) -> Vec<Vec<u8>> {
    let rewrite = |tag: &Vec<u8>| {
        let tag = &tag[..tag.len() - TRAILER_LEN];
        [
            tag,
            &trailer(tag.len() as u32).map_or(Vec::new(), |size| size.to_be_bytes().to_vec()),
        ]
        .concat()
    };
    tags.iter().map(rewrite).collect()
}

/// Makes the clip with right trailers, and with each kind of wrong trailer that writers produce.
fn trailer_variants() -> Vec<Vec<Vec<u8>>> {
    let mut total = 0;
    let running_total = with_trailers(&clip(), |len| {
        total += len;
        Some(total)
    });
    let habits: [fn(u32) -> Option<u32>; 4] =
        [Some, |len| Some(len - 1), |len| Some(len - 11), |_| Some(0)];
    habits
        .map(|habit| with_trailers(&clip(), habit))
        .into_iter()
        .chain([running_total])
        .collect()
}

/// Replaces a range of the file, anywhere past the first frames, by other bytes.
fn damage() -> impl Strategy<Value = (Range<usize>, Vec<u8>)> {
    let len = file(&clip()).len();
    let noise = prop::collection::vec(any::<u8>(), 1..200);
    let filler = prop_oneof![noise.clone(), (1..200_usize).prop_map(|len| vec![0; len])];
    prop_oneof![
        (300..len, filler).prop_map(|(at, bytes)| (at..at, bytes)),
        (300..len, 1..400_usize).prop_map(move |(at, count)| (at..len.min(at + count), Vec::new())),
        (300..len, 1..400_usize, noise)
            .prop_map(move |(at, count, bytes)| (at..len.min(at + count), bytes)),
    ]
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn any_split_gives_the_same_result(
        habit in 0..5_usize,
        faults in prop::collection::vec(damage(), 0..4),
        joined: bool,
        blocks in prop::collection::vec(1..300_usize, 1..8),
    ) {
        let mut data = file(&trailer_variants()[habit]).repeat(1 + usize::from(joined));
        for (range, bytes) in faults {
            data.splice(range.start.min(data.len())..range.end.min(data.len()), bytes);
        }
        let mut blocks = blocks.into_iter().cycle();
        prop_assert_eq!(fixtures::read(&data, None, || blocks.next().unwrap()), read(&data));
    }

    #[test]
    fn the_fast_path_gives_the_same_items(habit in 0..5_usize, (range, bytes) in damage()) {
        let mut data = file(&trailer_variants()[habit]);
        data.splice(range, bytes);
        let window = Window::whole(&data);
        let mut quick = Framer::new();
        let mut thorough = Framer::new();
        loop {
            let offset = quick.position();
            let item = match quick.poll_flawless_tag(&window) {
                Some(tag) => Framed::Tag { offset, tag, wrong_trailer: false },
                None => quick.poll_item(&window).unwrap(),
            };
            prop_assert_eq!(&item, &thorough.poll_item(&window).unwrap());
            if item == Framed::End {
                break;
            }
        }
    }

    #[test]
    fn damage_costs_only_the_tags_that_it_touches(habit in 0..5_usize, (range, bytes) in damage()) {
        let tags = &trailer_variants()[habit];
        let mut data = file(tags);
        let clean = read(&data);
        data.splice(range.clone(), bytes);
        let damaged = read(&data);
        let found = contents(&damaged);

        let mut lost = 0;
        for (frame, tag) in clean.frames.iter().zip(&tags[2..]) {
            let start = frame.offset as usize;
            let touched = range.start < start + tag.len() && range.end > start;
            let kept = found.contains(&(frame.pts, &frame.data));
            prop_assert!(kept || touched, "the tag at {start} is lost");
            lost += usize::from(!kept);
        }
        // Bytes overwritten in place cannot be detected, and neither can a cut that joins two tags
        // into one of the right length. Wrong trailers hide more.
        let undetected = damaged.frames.len() + lost - clean.frames.len();
        let no_loss_reported = damaged.problems.iter().all(|problem| problem.kind.severity() != Severity::Loss);
        prop_assert!(undetected == 0 || undetected == 1 && (no_loss_reported || habit > 0), "{undetected} broken frames came out");
    }
}

#[test]
fn wrong_or_missing_trailers_cost_nothing() {
    let clean = read(&file(&clip()));
    assert_eq!(clean.frames.len(), 120);
    for tags in trailer_variants()
        .into_iter()
        .chain([with_trailers(&clip(), |_| None)])
    {
        let reading = read(&file(&tags));
        assert_eq!(
            (contents(&reading), &reading.problems),
            (contents(&clean), &Vec::new())
        );
    }
}

#[test]
fn a_cut_never_outputs_a_partial_frame() {
    let data = file(&clip());
    let clean = read(&data);
    let within = clean.frames[100].offset as usize + 30;
    for count in 1..data.len() - within {
        let reading = read(&[&data[..within], &data[within + count..]].concat());
        let whole = contents(&reading)
            .iter()
            .all(|frame| contents(&clean).contains(frame));
        // A cut that is a whole number of tags long shows only as a wrong trailer.
        let no_loss_reported = reading
            .problems
            .iter()
            .all(|problem| problem.kind == ProblemKind::WrongTrailer);
        assert!(whole || no_loss_reported, "{count} bytes");
    }
}

#[test]
fn a_file_cut_anywhere_keeps_each_whole_body() {
    let tags = [configs(0, 30), frames(0..3, 0)].concat();
    let data = file(&tags);
    let clean = read(&data);
    for len in clean.frames[0].offset as usize..data.len() {
        let whole = clean
            .frames
            .iter()
            .zip(&tags[2..])
            .filter(|(frame, tag)| frame.offset as usize + tag.len() - TRAILER_LEN <= len);
        assert_eq!(
            contents(&read(&data[..len])),
            contents(&clean)[..whole.count()],
            "{len} bytes"
        );
    }
}

#[test]
fn damage_is_reported_with_its_place_and_marks_each_track() {
    let head = file(&clip()[..20]);
    let tail = clip()[20..].concat();
    let reading = read(&[&head[..], &[0x77; 37], &tail].concat());
    assert_eq!(
        reading.problems,
        [Problem {
            offset: head.len() as u64,
            size: 37,
            kind: ProblemKind::Unreadable
        }]
    );
    let marked: Vec<_> = (0..120)
        .filter(|&n| reading.frames[n].discontinuous)
        .collect();
    assert_eq!(marked, [18, 19]);
}

#[test]
fn a_file_joined_onto_an_unfinished_one_follows_on() {
    let data = file(&clip());
    let reading = read(&[&data[..data.len() - 9], &data].concat());
    assert_eq!(
        (reading.frames.len(), reading.frames[119].dts),
        (239, Nanos::from_millis(2400))
    );
}

#[test]
fn a_stream_is_found_behind_whatever_precedes_it() {
    let tags = clip().concat();
    let clean = read(&file(&clip()));
    let id3 = [&b"ID3\x03\0\0\0\0\0\x0a"[..], &[0; 10], &header()].concat();
    let warning = [&b"<br>Warning: x.php"[..], &header()].concat();
    let headers: [&[u8]; 7] = [
        &id3,
        &warning,
        b"FLV\x01\x05\0\0\0\x0d\0\0\0\0\0\0\0\0",
        b"FLV\x01\x05\0\0\0\x0d\0\0\0\0",
        b"FLV\x01\x05\0\0\0\x09\0\0\0\x09",
        b"FLV\x01\x05\0\0\0\x09",
        b"",
    ];
    for header in headers {
        let reading = read(&[header, &tags].concat());
        assert_eq!(contents(&reading), contents(&clean), "{header:?}");
        assert_eq!(reading.problems.len(), usize::from(header == warning));
    }
}

#[test]
fn other_files_are_named() {
    let describe = |data: &[u8]| read(data).error.unwrap().to_string();
    assert!(
        describe(&[b"\0\0\0\x10ftypf4v \0\0\0\x01", &clip().concat()[..]].concat())
            .contains("F4V/MP4")
    );
    assert!(describe(&b"\n<!DOCTYPE html>".repeat(100_000)).contains("web page"));
    assert_eq!(read(b"").error, Some(Error::NotFlv(Resemblance::Empty)));
}

#[test]
fn a_prefix_that_resembles_a_start_code_is_left_alone() {
    let payload = [&[0, 0, 1, 0x22, 0x65][..], &[7; 289]].concat();
    let frame = tag(
        TagType::Video,
        0,
        &[&[0x17, 1, 0, 0, 0], &payload[..]].concat(),
    );
    let reading = read(&file(&[configs(0, 30), vec![frame]].concat()));
    assert_eq!(reading.frames[0].data, Payload::Rewritten(payload.into()));
}

/// What looks like the start of a video tag of 11 MB.
const FALSE_HEADER: &[u8] = b"\x09\xa7\0\0\x55\x55\x55\x55\0\0\0\x27";

#[test]
fn a_false_header_of_a_long_tag_does_not_delay_later_frames() {
    let tags = clip();
    let junk = [&[0x77; 20][..], FALSE_HEADER, FALSE_HEADER].concat();
    let data = [file(&tags[..20]), junk, tags[20..].concat()].concat();
    let unfinished = Window {
        last: false,
        ..Window::whole(&data)
    };
    let mut demuxer = Demuxer::new(None);
    let mut count = 0;
    let mut note = |event: Event| count += usize::from(matches!(event, Event::Frame(_)));
    while demuxer.poll_events(&unfinished, &mut note).is_ok() {}
    assert_eq!(count, tags.len() - 2);
}

#[test]
fn a_long_tag_is_found_behind_any_number_of_false_headers() {
    let tags = [clip(), frames(60..62, 2 << 20)].concat();
    let junk = [&[0x77; 20][..], &FALSE_HEADER.repeat(100_000)].concat();
    let data = [file(&clip()), junk, tags[clip().len()..].concat()].concat();
    let reading = read(&data);
    assert!(contents(&reading) == contents(&read(&file(&tags))));
    assert!(fixtures::read(&data, None, || 997) == reading);
}

#[test]
fn keyframes_are_judged_by_their_slices() {
    let is_key = |flags: u8, units: &[&[u8]]| {
        let units: Vec<_> = units
            .iter()
            .map(|unit| [&[0, 0, 0, unit.len() as u8], *unit].concat())
            .collect();
        let frame = tag(
            TagType::Video,
            0,
            &[&[flags, 1, 0, 0, 0], &units.concat()[..]].concat(),
        );
        read(&file(&[configs(0, 30), vec![frame]].concat())).frames[0].keyframe
    };
    let (idr, intra, inter, recovery): (&[u8], &[u8], &[u8], &[u8]) = (
        &[0x65, 0x88],
        &[0x41, 0x88],
        &[0x41, 0x9a],
        &[6, 6, 1, 0xc4, 0x80],
    );
    assert!(is_key(0x27, &[&[9, 0x10], idr]));
    assert!(is_key(0x17, &[intra, inter]) && is_key(0x17, &[recovery, inter]));
    assert!(!is_key(0x17, &[inter]) && !is_key(0x27, &[intra]));
}

#[test]
fn tracks_past_the_limit_are_reported() {
    let tags: Vec<_> = (0..70)
        .map(|number| {
            tag(
                TagType::Audio,
                0,
                &[b"\x95\x01Opus", &[number, 0xfc][..]].concat(),
            )
        })
        .collect();
    let reading = read(&file(&tags));
    assert_eq!(
        (reading.frames.len(), &reading.problems[0].kind),
        (64, &ProblemKind::TooManyTracks(64))
    );
}

#[test]
fn parts_cover_the_file() {
    let data = [&file(&clip()[..1])[..], b"junk", &clip()[1]].concat();
    let listed: Vec<_> = parts(&data).collect();
    assert!(matches!(
        listed[..],
        [
            Part::Header(_),
            Part::Tag(13, _),
            Part::Damage(Range { start: 47, end: 51 }),
            Part::Tag(51, _)
        ]
    ));
}

#[test]
fn the_fuzzers_first_seed_is_a_valid_file() {
    let seeds = fuzz::seeds();
    seeds.iter().for_each(|seed| fuzz::exercise(seed));
    let key = "0".repeat(32).parse().ok();
    assert_eq!(fixtures::read(&seeds[0], key, || 9).frames.len(), 13);
}
