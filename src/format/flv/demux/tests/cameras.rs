// SPDX-License-Identifier: MPL-2.0

//! The habits of cameras and drones.

use super::*;
use crate::format::codec::opus;

/// Makes an H.264 tag of whole units.
fn units(millis: u32, keyframe: bool, units: &[&[u8]]) -> Vec<u8> {
    let mut body = vec![if keyframe { 0x17 } else { 0x27 }, 1, 0, 0, 0];
    for unit in units {
        body.extend([&(unit.len() as u32).to_be_bytes(), *unit].concat());
    }
    tag(TagType::Video, millis, &body)
}

fn pictures(data: &[u8]) -> Vec<(u128, bool, Vec<u8>)> {
    let clip = Clip::parse(data).unwrap();
    assert!(clip.problems().iter().all(|problem| !problem.lost));
    let frames = clip.tracks()[0].frames().iter();
    frames
        .map(|frame| (frame.dts.as_millis(), frame.keyframe, frame.data.to_vec()))
        .collect()
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn bytes_after_every_tag_are_no_loss(padding in prop::collection::vec(any::<u8>(), 1..=64), cut in 0..64_usize, block in 1..300_usize) {
        let data = file(&clip().into_iter().map(|tag| [tag, padding.clone()].concat()).collect::<Vec<_>>());
        let data = &data[..data.len() - cut.min(padding.len())];
        let reading = fixtures::read(data, None, || block);
        let clean = read(&file(&clip()));
        prop_assert_eq!((contents(&reading), kinds(&reading)), (contents(&clean), vec!["tag-padding"]));
        prop_assert!(reading.frames.iter().all(|frame| !frame.discontinuous));
    }
}

#[test]
fn damage_in_a_padded_stream_is_still_a_loss() {
    let mut tags: Vec<_> = clip()
        .into_iter()
        .map(|tag| [tag, vec![0x55; 16]].concat())
        .collect();
    tags[50].drain(15..20);
    let reading = read(&file(&tags));
    assert_eq!(
        (reading.frames.len(), kinds(&reading)),
        (119, vec!["tag-padding", "garbage"])
    );
}

#[test]
fn tags_without_a_picture_do_not_move_the_timeline() {
    let mut tags = [configs(0, 30), frames(100..160, 0)].concat();
    let clean = read(&file(&tags));
    tags.splice(
        40..40,
        [units(0, false, &[b""]), units(9_000_000, false, &[b""])],
    );
    let reading = read(&file(&tags));
    assert_eq!(
        (contents(&reading), kinds(&reading)),
        (contents(&clean), vec!["empty-units"])
    );
}

#[test]
fn one_unit_a_tag_gives_the_same_pictures() {
    let keyframe: &[&[u8]] = &[
        b"\x09\x10",
        b"\x67\x42\0\x1e\x80",
        b"\x68\xce",
        b"\x06\x05\x01\x07\x80",
        b"\x65\x88a",
        b"\x65\x48b",
        b"\x65\x28c",
    ];
    let inter: &[&[u8]] = &[b"\x09\x30", b"\x41\x9ad", b"\x41\x5ae"];
    let each = [
        (0, true, keyframe),
        (40, false, inter),
        (80, false, inter),
        (120, true, keyframe),
    ];
    let sound = |time| tag(TagType::Audio, time, b"\x2f\xff\xfb\x90\0");
    let whole = each.map(|(time, key, all)| units(time, key, all));
    let split = each.map(|(time, key, all)| {
        all.iter()
            .flat_map(|unit| [sound(time), units(time, key, &[unit])].concat())
            .collect()
    });
    assert_eq!(pictures(&file(&split)), pictures(&file(&whole)));
    assert_eq!(
        fixtures::read(&file(&split), None, || 1),
        read(&file(&split))
    );
}

#[test]
fn only_a_stream_with_split_pictures_waits_for_the_next_tag() {
    let count = |tags: &[Vec<u8>]| {
        let data = file(&[&configs(0, 30), tags].concat());
        let unfinished = Window {
            last: false,
            ..Window::whole(&data)
        };
        let mut demuxer = Demuxer::new(None);
        let mut count = 0;
        let mut note = |event: Event| count += usize::from(matches!(event, Event::Frame(_)));
        while demuxer.poll_events(&unfinished, &mut note).is_ok() {}
        count
    };
    let first = |time| units(time, true, &[b"\x65\x88a"]);
    let second = units(0, true, &[b"\x65\x48b"]);
    assert_eq!(
        count(&[units(0, true, &[b"\x68\xce"]), first(0), first(40)]),
        2
    );
    assert_eq!(count(&[first(0), second, first(40)]), 2);
}

#[test]
fn an_empty_opus_sequence_start_replaces_the_header() {
    let audio =
        |time, head: &[u8], rest: &[u8]| tag(TagType::Audio, time, &[head, b"Opus", rest].concat());
    let data = file(&[
        audio(0, b"\x90", &opus::default_head(6)),
        audio(0, b"\x94", b"\0\x06"),
        audio(0, b"\x91", b"\xfc"),
        audio(20, b"\x90", b""),
        audio(20, b"\x91", b"\xfc"),
        audio(40, b"\x90", b""),
        audio(40, b"\x94", b"\0\x01"),
        audio(40, b"\x91", b"\xfc"),
    ]);
    let clip = Clip::parse(&data).unwrap();
    let channels = clip.tracks()[0]
        .frames()
        .iter()
        .map(|frame| frame.config().channels.unwrap());
    assert_eq!(channels.collect::<Vec<_>>(), [6, 2, 1]);
}
