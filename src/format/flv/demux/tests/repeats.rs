// SPDX-License-Identifier: MPL-2.0

//! Frames that a server sends again.

use super::*;
use crate::format::amf::{Message, Value};

fn read_once(data: &[u8], block_len: usize) -> Reading {
    let repairs = OptionalRepairs {
        drop_repeats: true,
        max_gap: None,
    };
    fixtures::read_with(Demuxer::with_repairs(None, repairs), data, || block_len)
}

fn retimed(tags: &[Vec<u8>], millis: i32) -> Vec<Vec<u8>> {
    let retime = |bytes: &Vec<u8>| {
        let Tag { header, body } = Tag::parse(bytes).unwrap();
        tag(
            header.kind,
            header.timestamp.wrapping_add_signed(millis),
            body,
        )
    };
    tags.iter().map(retime).collect()
}

/// Makes 12 s of tags, two for each 40 ms. A still picture repeats every two groups of pictures.
fn broadcast(still: bool, silent: bool) -> Vec<Vec<u8>> {
    let pair = |number: u32| {
        let mut pair = frames(number..number + 1, 200);
        let shown = number % 100;
        if still {
            let len = if shown.is_multiple_of(50) { 500 } else { 0 };
            pair[0] =
                retimed(&frames(shown..shown + 1, len), (number - shown) as i32 * 40).remove(0);
        }
        if silent {
            pair[1] = tag(TagType::Audio, number * 40 + 10, b"\xaf\x01\x21\0");
        }
        pair
    };
    (0..300).flat_map(pair).collect()
}

fn stream(parts: &[&[Vec<u8>]]) -> Vec<u8> {
    file(&[configs(0, 30), parts.concat()].concat())
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn a_reconnection_leaves_no_trace(
        group in 1..4_usize,
        overlap in 20..180_usize,
        clock in 0..4_usize,
        has_header: bool,
        silent: bool,
        block in 1..2000_usize,
    ) {
        let tags = broadcast(false, silent);
        let from = 100 * group;
        // The times are the same, start from zero, carry on, or come from another server.
        let shift = [0, from as i32 * -20, overlap as i32 * 20, 7_654_321][clock];
        let headers = if has_header { [vec![header()], configs(0, 30)].concat() } else { Vec::new() };
        let reading = read_once(&stream(&[&tags[..from + overlap], &headers, &retimed(&tags[from..], shift)]), block);
        let clean = read(&stream(&[&tags]));
        prop_assert_eq!(kinds(&reading), ["repeat"]);
        prop_assert!(contents(&reading) == contents(&clean));
    }

    #[test]
    fn a_group_or_a_tag_sent_several_times_comes_out_once(at in 200..500_usize, len in prop_oneof![1..4_usize, 4..200_usize], times in 1..4_usize, skipped in 0..2_usize) {
        let tags = broadcast(false, false);
        let again = vec![&tags[at - len..at - skipped * (len / 2)]; times].concat();
        let reading = read_once(&stream(&[&tags[..at], &again, &tags[at..]]), 997);
        prop_assert!(contents(&reading) == contents(&read(&stream(&[&tags]))));
    }
}

#[test]
fn silence_and_still_pictures_are_no_repeats() {
    for (still, silent) in [(true, true), (true, false), (false, true)] {
        let data = stream(&[&broadcast(still, silent)]);
        assert!(
            read_once(&data, 997) == read(&data),
            "still {still}, silent {silent}"
        );
    }
}

#[test]
fn a_still_picture_sent_again_with_its_times_is_a_repeat() {
    let tags = broadcast(true, true);
    let reading = read_once(&stream(&[&tags[..450], &tags[400..]]), 997);
    assert!(contents(&reading) == contents(&read(&stream(&[&tags]))));
}

#[test]
fn a_new_broadcast_with_the_same_first_frames_is_no_repeat() {
    let tags = broadcast(false, true);
    let other = [&tags[..2], &retimed(&tags[402..], -8000)].concat();
    let data = stream(&[&tags[..300], &other]);
    assert!(read_once(&data, 997) == read(&data));
}

#[test]
fn a_cue_point_among_repeats_comes_out_once() {
    let mut tags = broadcast(false, false);
    tags.insert(
        150,
        tag(
            TagType::Script,
            3000,
            &Message::encode("onCuePoint", &Value::Null),
        ),
    );
    let data = stream(&[&tags[..200], &tags[100..]]);
    let mut demuxer = Demuxer::with_repairs(
        None,
        OptionalRepairs {
            drop_repeats: true,
            max_gap: None,
        },
    );
    let mut count = 0;
    let mut note = |event: Event| count += usize::from(matches!(event, Event::Script(_)));
    while demuxer
        .poll_events(&Window::whole(&data), &mut note)
        .is_ok()
    {}
    assert_eq!(count, 1);
}
