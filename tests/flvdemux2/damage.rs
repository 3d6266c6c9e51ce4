// SPDX-License-Identifier: MPL-2.0

//! Files as recorders, CDNs and cameras really write them.

use gst::prelude::*;

use crate::common::Scratch;
use crate::common::flv::{
    self, AUDIO, CLIP_LEN, SCRIPT, Tag, VIDEO, amf, body, file, frames, only, shift, small,
};
use crate::common::pipeline::{Pipeline, Recording};
use crate::harness::{MODES, decode, demux, demux_with, millis};

/// Splits the clip at its keyframe at 6 s.
pub fn halves() -> (Vec<Tag>, Vec<Tag>) {
    let mut head = small();
    let tail = head.split_off(
        head.iter()
            .position(|tag| tag.is_keyframe() && tag.time == 6000)
            .unwrap(),
    );
    (head, tail)
}

fn with_middle(middle: &[u8]) -> Vec<u8> {
    let (head, tail) = halves();
    [&file(&head), middle, &body(&tail)].concat()
}

fn rewritten(kind: u8, rewrite: impl Fn(&Tag) -> Vec<u8>) -> Vec<Tag> {
    small()
        .into_iter()
        .map(|tag| {
            if tag.kind == kind && tag.is_frame() {
                Tag {
                    body: rewrite(&tag),
                    ..tag
                }
            } else {
                tag
            }
        })
        .collect()
}

pub fn units(mut payload: &[u8]) -> Vec<&[u8]> {
    std::iter::from_fn(|| {
        let len = u32::from_be_bytes(payload.split_off(..4)?.try_into().unwrap());
        payload.split_off(..len as usize)
    })
    .collect()
}

#[test]
fn the_header_flags_are_only_hints() {
    let video = only(VIDEO, &small());
    demux(&file(&[&only(AUDIO, &small())[..1], &video].concat())).assert_frames(&video);
    let late = flv::filter(&small(), |tag| {
        tag.kind == VIDEO || tag.is_config() || tag.time >= 8000
    });
    for flags in [0, 1] {
        let mut data = file(&late);
        data[4] = flags;
        demux(&data).assert_frames(&late);
    }
}

#[test]
fn garbage_gets_a_warning_with_its_place_and_a_discont() {
    let demuxed = demux(&with_middle(&[0x77; 37]));
    let offset = file(&halves().0).len();
    assert_eq!(
        demuxed.assert_frames(&small()).outcome.warnings,
        [format!(
            "Skipped damaged data (37 bytes at offset {offset})"
        )]
    );
    let marked = demuxed.pads["video"]
        .buffers()
        .into_iter()
        .filter(|buffer| buffer.flags().contains(gst::BufferFlags::DISCONT));
    assert_eq!(
        marked
            .map(|buffer| millis(buffer.dts()))
            .collect::<Vec<_>>(),
        [0, 6000]
    );
}

#[test]
fn fail_on_loss_turns_a_loss_into_an_error_and_a_repair_not() {
    let demuxed = demux_with(&with_middle(&[0x77; 37]), "fail-on-loss=true");
    assert!(
        demuxed
            .outcome
            .error
            .unwrap()
            .contains("37 bytes at offset")
    );
    assert_eq!(
        demux_with(&file(&small()).repeat(2), "fail-on-loss=true")
            .outcome
            .error,
        None
    );
}

#[test]
fn warnings_are_rate_limited_and_all_accounted_for() {
    let junk = [&[0x77; 20][..], &Tag::new(VIDEO, 6000, *b"\x57\0").bytes()]
        .concat()
        .repeat(5000);
    let warnings = demux(&with_middle(&junk)).outcome.warnings;
    assert_eq!(warnings.len(), 101);
    assert!(warnings[100].starts_with("Met 4900 more faults (98000 bytes"));
}

#[test]
fn a_frame_whose_units_do_not_add_up_is_skipped() {
    let demuxed = demux(&with_middle(
        &Tag::new(VIDEO, 5990, *b"\x27\x01\0\0\0\0\0\0\x09\x41\x9a").bytes(),
    ));
    assert!(demuxed.assert_frames(&small()).outcome.warnings[0].contains("do not add up"));
}

#[test]
fn tags_with_nothing_to_show_change_nothing() {
    let video: [&[u8]; 7] = [
        b"",
        b"\x27\x01\0\0\0",
        b"\x57\0",
        b"\x52\x01",
        b"\x17\0\0\0\0",
        b"\x17\x02\0\0\0",
        b"\x92avc1",
    ];
    let audio: [&[u8]; 5] = [b"", b"\xaf", b"\xaf\x01", b"\xaf\0", b"\x2f"];
    let empties = [
        &video.map(|body| Tag::new(VIDEO, 6000, body))[..],
        &audio.map(|body| Tag::new(AUDIO, 0, body)),
    ]
    .concat();
    let repeats = shift(&flv::configs(&small()), -48_807);
    let demuxed = demux(&with_middle(&body(&[empties, repeats].concat())));
    assert_eq!(demuxed.assert_frames(&small()).outcome.warnings, [""; 0]);
    assert!(demuxed.pads.values().all(|pad| pad.caps().len() == 1));
}

#[test]
fn restarts_and_joins_move_all_tracks_by_one_offset() {
    for data in [
        file(&small()).repeat(2),
        file(&[small(), frames(&small())].concat()),
    ] {
        let demuxed = demux(&data);
        let restart = &demuxed.pads["video"].buffers()[300];
        let offset = millis(restart.dts());
        assert!(
            (CLIP_LEN..CLIP_LEN + 25).contains(&offset)
                && restart.flags().contains(gst::BufferFlags::RESYNC)
        );
        demuxed.assert_frames(&[small(), shift(&small(), offset)].concat());
    }
}

#[test]
fn rollovers_and_negative_starts_keep_the_spacing() {
    for (start, period, first) in [
        (-120, 1 << 32, 0),
        (-5000, 1 << 32, 0),
        ((1 << 31) - 5000, 1 << 32, (1 << 31) - 5000),
        ((1 << 24) - 5000, 1 << 24, (1 << 24) - 5000),
    ] {
        let wrapped: Vec<_> = small()
            .into_iter()
            .map(|tag| Tag {
                time: (tag.time + start) % period,
                ..tag
            })
            .collect();
        demux(&file(&wrapped)).assert_frames(&shift(&small(), first));
    }
}

#[test]
fn composition_offsets_never_underflow_or_run_away() {
    let mut tags = only(VIDEO, &small());
    tags[1].body[2..5].copy_from_slice(&[0xff, 0xff, 0xde]);
    let mut wanted = shift(&tags, 34);
    tags[9].body[2..5].copy_from_slice(&[0x7f, 0, 0]);
    wanted[9].body[2..5].fill(0);
    assert_eq!(
        demux(&file(&tags))
            .assert_frames(&wanted)
            .outcome
            .warnings
            .len(),
        1
    );
}

#[test]
fn a_hole_is_kept_and_covered_by_gaps() {
    let (head, tail) = halves();
    let tags = [head, shift(&tail, 3_600_000)].concat();
    for pad in demux(&file(&tags)).assert_frames(&tags).pads.values() {
        let gaps = pad.events(|event| {
            if let gst::EventView::Gap(gap) = event {
                gap.get().1
            } else {
                None
            }
        });
        assert_eq!(
            gaps.into_iter()
                .sum::<gst::ClockTime>()
                .seconds_f64()
                .round(),
            3600.0
        );
    }
}

#[test]
fn late_sparse_and_finished_tracks_do_not_stall_default_queues() {
    let scratch = Scratch::new();
    let caption = flv::script("onTextData", 9000, &[("text", amf::string("late"))]);
    let cases = [(8000..CLIP_LEN, 0), (0..1000, 5)];
    for (mode, (audible, seconds)) in MODES
        .into_iter()
        .flat_map(|mode| cases.clone().map(|case| (mode, case)))
    {
        let tags = flv::filter(&small(), |tag| {
            tag.kind == VIDEO || tag.is_config() || audible.contains(&tag.time)
        });
        let path = scratch.save(
            "in.flv",
            file(&flv::merged(&tags, std::slice::from_ref(&caption))),
        );
        let text = if mode.is_empty() {
            "d.text ! queue ! fakesink"
        } else {
            ""
        };
        let pipeline = Pipeline::new(&format!(
            "filesrc location={path} {mode} ! flvdemux2 name=d d.video ! identity ! queue ! fakesink name=v d.audio ! queue ! fakesink {text}"
        ));
        let video = Recording::of(&pipeline.element("v").static_pad("sink").unwrap());
        pipeline.preroll();
        pipeline
            .seek_simple(
                gst::SeekFlags::FLUSH | gst::SeekFlags::ACCURATE,
                3900.mseconds(),
            )
            .unwrap();
        pipeline.preroll();
        pipeline
            .seek_simple(
                gst::SeekFlags::FLUSH | gst::SeekFlags::KEY_UNIT,
                seconds.seconds(),
            )
            .unwrap();
        pipeline.preroll();
        pipeline.play().ok();
        assert_eq!(video.buffers().len(), if seconds == 0 { 300 } else { 200 });
    }
}

#[test]
fn a_new_configuration_brings_new_caps_whether_declared_or_in_band() {
    let second = shift(&flv::large(), CLIP_LEN);
    let both = [small(), second.clone()].concat();
    let demuxed = demux(&file(&both));
    let field = |pad: &Recording, name| {
        pad.caps()
            .iter()
            .map(|caps| caps.structure(0).unwrap().get(name).unwrap())
            .collect::<Vec<i32>>()
    };
    assert_eq!(
        field(&demuxed.assert_frames(&both).pads["video"], "width"),
        [160, 320]
    );
    assert_eq!(field(&demuxed.pads["audio"], "rate"), [44_100, 48_000]);

    let in_band = file(&[only(VIDEO, &small()), as_annex_b(&second)].concat());
    assert_eq!(field(&demux(&in_band).pads["video"], "width"), [160, 320]);
    assert_eq!(decode(&in_band, "video").buffers().len(), 600);
}

/// Gives the video frames with start codes, and with the parameter sets in each keyframe.
fn as_annex_b(clip: &[Tag]) -> Vec<Tag> {
    let video = only(VIDEO, clip);
    let (sps, rest) = video[0].payload()[8..].split_at(video[0].payload()[7].into());
    let convert = |tag: &Tag| {
        let sets = if tag.is_keyframe() {
            vec![sps, &rest[3..3 + usize::from(rest[2])]]
        } else {
            Vec::new()
        };
        let units: Vec<_> = sets
            .into_iter()
            .chain(units(tag.payload()))
            .map(|unit| [&[0, 0, 0, 1], unit].concat())
            .collect();
        Tag::new(VIDEO, tag.time, [&tag.body[..5], &units.concat()].concat())
    };
    frames(&video).iter().map(convert).collect()
}

#[test]
fn annex_b_needs_no_configuration() {
    assert_eq!(
        decode(&file(&as_annex_b(&small())), "video")
            .buffers()
            .len(),
        300
    );
}

#[test]
fn adts_headers_are_removed_with_or_without_a_configuration() {
    for (protection, crc) in [(0xf1, &[][..]), (0xf0, &[1, 2])] {
        let tags = rewritten(AUDIO, |tag| {
            let len = tag.payload().len() + 7 + crc.len();
            [
                &[
                    0xaf,
                    1,
                    0xff,
                    protection,
                    0x50,
                    0x40,
                    (len >> 3) as u8,
                    (len << 5) as u8 | 0x1f,
                    0xfc,
                ],
                crc,
                tag.payload(),
            ]
            .concat()
        });
        for tags in [
            flv::filter(&tags, |tag| tag.kind == VIDEO || tag.is_frame()),
            tags,
        ] {
            assert_eq!(
                demux(&file(&tags))
                    .assert_frames(&small())
                    .field::<i32>("audio", "channels"),
                1
            );
        }
    }
}

#[test]
fn frames_ahead_of_their_configuration_are_kept() {
    let mut tags = small();
    tags[..20].rotate_left(2);
    let demuxed = demux(&file(&tags));
    assert_eq!(demuxed.assert_frames(&small()).outcome.warnings, [""; 0]);
    assert!(demuxed.pads.values().all(|pad| pad.caps().len() == 1));
}

#[test]
fn wrong_keyframe_flags_are_corrected() {
    for flags in [0x17, 0x27] {
        let demuxed = demux(&file(&rewritten(VIDEO, |tag| {
            [&[flags], &tag.body[1..]].concat()
        })));
        let keyframes = demuxed.pads["video"]
            .buffers()
            .into_iter()
            .filter(|buffer| !buffer.flags().contains(gst::BufferFlags::DELTA_UNIT));
        assert_eq!(
            keyframes
                .map(|buffer| millis(buffer.dts()) / 1000)
                .collect::<Vec<_>>(),
            [0, 2, 4, 6, 8, 10]
        );
    }
}

#[test]
fn malformed_metadata_never_stops_the_media() {
    let name = amf::string("onMetaData");
    let bodies = [
        name.clone(),
        vec![0x63; 9],
        [&name[..], &b"\x03\0\x01a".repeat(100_000)].concat(),
        [&name[..], b"\x0a\xff\xff\xff\xff"].concat(),
    ];
    for body in bodies {
        demux(&file(&[vec![Tag::new(SCRIPT, 0, body)], small()].concat())).assert_frames(&small());
    }
}

#[test]
fn an_unsupported_codec_costs_only_its_track() {
    let tags: Vec<_> = flv::filter(
        &rewritten(AUDIO, |tag| [&[0xff], &tag.body[1..]].concat()),
        |tag| tag.kind == VIDEO || tag.is_frame(),
    );
    let demuxed = demux(&file(&tags));
    assert_eq!(
        demuxed
            .assert_frames(&only(VIDEO, &tags))
            .outcome
            .warnings
            .len(),
        1
    );
    let error = demux(&file(&only(AUDIO, &tags))).outcome.error.unwrap();
    assert_eq!(
        error,
        "The FLV stream has nothing to play: its audio is in the unsupported codec id 15"
    );
}

#[test]
fn what_is_not_flv_is_named() {
    for (data, words) in [
        (&b"<html>403</html>"[..], "a web page"),
        (b"\0\0\0\x18ftypf4v \0\0\0\0", "F4V/MP4"),
        (b"", "empty"),
        (flv::HEADER, "before its first"),
    ] {
        assert!(
            demux(data).outcome.error.unwrap().contains(words),
            "{words}"
        );
    }
}

#[test]
fn the_manual_lists_the_kinds_that_the_element_adds() {
    let sources = [
        include_str!("../../src/common/demux/announce.rs"),
        include_str!("../../src/common/demux/report.rs"),
    ];
    let calls = sources
        .iter()
        .flat_map(|text| text.split("Notice::new(").skip(1));
    let kinds: Vec<_> = calls.map(|call| call.split('"').nth(1).unwrap()).collect();
    let manual = include_str!("../../docs/flvdemux2.md");
    let table = manual.split("| Kind | Meaning |").nth(1).unwrap();
    let rows = table.split("\n\n").next().unwrap().lines();
    let listed: Vec<_> = rows.filter_map(|row| row.split('`').nth(1)).collect();
    assert_eq!(listed, kinds);
}

#[test]
fn a_notice_says_what_and_where_the_fault_is() {
    let outcome = demux(&[file(&small()), file(&small())].concat())
        .outcome
        .ok();
    let details = outcome
        .messages
        .iter()
        .find_map(|message| match message.view() {
            gst::MessageView::Info(info) => info.details().map(ToOwned::to_owned),
            _ => None,
        });
    let details = details.unwrap();
    assert_eq!(
        (details.get("kind"), details.get("lost")),
        (Ok("clock-restart"), Ok(false))
    );
    assert!(details.get::<u64>("offset").unwrap() > file(&small()).len() as u64);
    assert!((11_900..12_100).contains(&details.get::<gst::ClockTime>("time").unwrap().mseconds()));
}
