// SPDX-License-Identifier: MPL-2.0

//! On-demand presentations over a network that does not fail.

use super::simulation::*;
use crate::format::amf::{Message, Value};
use crate::format::boxes::write_box;
use crate::format::flv::{Tag, TagType};

fn clip(count: u32) -> String {
    inline(&recorded(count)) + "<media url='a' bitrate='100'/>"
}

#[test]
fn fragments_that_arrive_out_of_order_are_played_in_order_with_one_configuration() {
    let mut sim = Simulation::of(ClientOptions::DEFAULT, clip(200), media);
    sim.delay =
        Box::new(|path, _| fragment_name(path).map_or(1, |(_, number)| 10 + number * 37 % 90));
    sim.finish().assert_whole(0, 400_000);
    assert_eq!(sim.played.encodings(TagType::Video), [('a', 0)]);
    assert_eq!(sim.fragments_requested(), (1..=200).collect::<Vec<_>>());
    assert_eq!(sim.most_in_flight, ClientOptions::DEFAULT.max_connections);
}

#[test]
fn a_slow_link_gets_few_requests_at_once() {
    let mut sim = Simulation::of(
        ClientOptions::DEFAULT,
        inline(&recorded(30)) + "<media url='a' bitrate='4000'/>",
        media,
    );
    sim.delay = Box::new(|_, _| 1500);
    sim.finish().assert_whole(0, 60_000);
    assert_eq!(sim.most_in_flight, 2);
}

#[test]
fn read_ahead_is_bounded_in_bytes_whatever_the_manifest_claims() {
    const SIZE: usize = 3 << 20;
    let options = ClientOptions {
        max_read_ahead: 4 * SIZE,
        ..ClientOptions::DEFAULT
    };
    let mut sim = Simulation::of(options, clip(12), |path| {
        let mut data = media(path)?;
        write_box(&mut data, b"free", |out| out.resize(SIZE - 8, 0));
        Ok(data)
    });
    sim.run_until(50);
    sim.is_paused = true;
    sim.requests.clear();
    sim.run_until(HOUR);
    assert!(sim.requests.len() <= 5, "{:?}", sim.requests);
    sim.is_paused = false;
    sim.finish().assert_whole(0, 24_000);
}

#[test]
fn the_highest_rendition_within_the_limit_is_chosen_by_the_top_manifests_figures() {
    for (max_bitrate, expected) in [
        (None, 'c'),
        (Some(1490), 'a'),
        (Some(1500), 'b'),
        (Some(1), 'a'),
    ] {
        let top = "<media href='b.f4m' bitrate='1500'/><media href='c.f4m' bitrate='2000'/><media href='a.f4m' bitrate='500'/>";
        let mut sim = Simulation::of(
            ClientOptions {
                max_bitrate,
                ..ClientOptions::DEFAULT
            },
            top.into(),
            |path| match path.strip_suffix(".f4m") {
                Some(name) => manifest(&format!(
                    "{}<media url='http://{name}' bitrate='1487'/>",
                    inline(&recorded(1))
                )),
                None => media(path),
            },
        );
        assert_eq!(sim.finish().encodings(TagType::Video), [(expected, 0)]);
    }
}

#[test]
fn wall_clock_times_that_wrap_inside_a_fragment_start_at_zero() {
    let start = (333 << 32) - 3000;
    let runs = [FragmentRun::new(233_002_941, start as u64, 2000)];
    let body = inline(&bootstrap(&[(1, 3)], &runs, start as u64 + 6000)) + "<media url='a'/>";
    let mut sim = Simulation::of(ClientOptions::DEFAULT, body, move |path| {
        let time = (fragment_name(path).unwrap().1 - 233_002_941) * 2000;
        Ok(fragment(
            &Encoding {
                clock: start,
                ..Encoding::new('a')
            }
            .tags(time..time + 2000),
        ))
    });
    sim.finish().assert_whole(0, 6000);
}

#[test]
fn tags_on_a_clock_of_their_own_are_moved_to_the_bootstraps() {
    let clocks: [fn(i64) -> i64; 3] = [
        |_| 68_590_341,
        |time| -time,
        |time| if time < 4000 { 0 } else { HOUR },
    ];
    for clock in clocks {
        let mut sim = Simulation::of(ClientOptions::DEFAULT, clip(4), move |path| {
            let time = (fragment_name(path).unwrap().1 - 1) * 2000;
            Ok(fragment(
                // Each fragment has its own content, or it would count as a repeat.
                &Encoding {
                    clock: clock(time),
                    ..Encoding::new((b'a' + (time / 2000) as u8).into())
                }
                .tags(time..time + 2000),
            ))
        });
        sim.finish().assert_whole(0, 8000);
    }
}

#[test]
fn a_jump_in_time_is_closed_and_flagged() {
    for clock in [HOUR, -4000] {
        let resumed = (4000 + clock) as u64;
        let runs = [
            FragmentRun::new(1, 0, 2000),
            FragmentRun::marker(3, Discontinuity::Time),
            FragmentRun::new(3, resumed, 2000),
        ];
        let body = inline(&bootstrap(&[(1, 4)], &runs, resumed + 4000)) + "<media url='a'/>";
        let mut sim = Simulation::of(ClientOptions::DEFAULT, body, move |path| {
            let time = (fragment_name(path).unwrap().1 - 1) * 2000;
            let clock = if time < 4000 { 0 } else { clock };
            Ok(fragment(
                &Encoding {
                    clock,
                    ..Encoding::new('a')
                }
                .tags(time..time + 2000),
            ))
        });
        sim.finish().assert_whole(0, 8000);
        assert_eq!(sim.played.disconts, [4000]);
    }
}

#[test]
fn frames_ahead_of_the_bootstraps_first_time_are_kept() {
    let mut sim = Simulation::of(ClientOptions::DEFAULT, clip(1), |_| {
        Ok(fragment(&Encoding::new('a').tags(-50..2000)))
    });
    sim.finish().assert_whole(-50, 2000);
    assert_eq!(sim.played.begin, Some((-50, -50)));
    sim.seek(TimeSeek {
        start: Some(Millis::ZERO),
        snap: Some(Snap::Before),
        ..TimeSeek::default()
    });
    sim.finish().assert_whole(-50, 2000);
}

#[test]
fn repairs_that_cost_no_media_get_one_warning() {
    let defects: [fn(Vec<u8>) -> Vec<u8>; 4] = [
        |tags| fragment(&tags[..tags.len() - 4]),
        |tags| fragment(&[&tags[..], b"\x09\0\0"].concat()),
        |tags| [fragment(&tags), b"\r\n".to_vec()].concat(),
        |tags| [&b"\x7f\0\0\0mdat"[..], &tags].concat(),
    ];
    for defect in defects {
        let mut sim = Simulation::of(ClientOptions::DEFAULT, clip(3), move |path| {
            let time = (fragment_name(path).unwrap().1 - 1) * 2000;
            Ok(defect(Encoding::new('a').tags(time..time + 2000)))
        });
        sim.finish().assert_holds(&[(0, 6000)]);
        assert_eq!(sim.played.warnings.len(), 1);
    }
}

#[test]
fn every_mdat_is_read_and_a_changed_configuration_is_passed_on() {
    let halves = [
        Encoding::new('a').tags(0..1000),
        Encoding::new('b').tags(1000..2000),
    ];
    let mut sim = Simulation::of(ClientOptions::DEFAULT, clip(1), move |_| {
        Ok(halves.iter().flat_map(|tags| fragment(tags)).collect())
    });
    sim.finish().assert_whole(0, 2000);
    assert_eq!(
        sim.played.encodings(TagType::Video),
        [('a', 0), ('b', 1000)]
    );
}

#[test]
fn metadata_opens_the_stream_and_bad_metadata_stops_nothing() {
    let good = Message::encode("onMetaData", &Value::object([("width", 640.0.into())]));
    for (metadata, warnings) in [(&good[..], 0), (b"\x02\0\x0aonMetaData\x7f", 1)] {
        let body = format!(
            "{}<media url='a'><metadata>{}</metadata></media>",
            inline(&recorded(1)),
            base64(metadata)
        );
        let mut sim = Simulation::of(ClientOptions::DEFAULT, body, media);
        sim.finish().assert_holds(&[(0, 2000)]);
        assert_eq!(sim.played.warnings.len(), warnings);
        assert_eq!(
            Tag::parse(&sim.played.header[13..]).map(|tag| tag.body),
            (warnings == 0).then_some(metadata)
        );
    }
}

#[test]
fn cues_and_timecodes_come_just_ahead_of_their_frames() {
    let body = clip(3)
        + "<cueInfo><cue id='late' time='6'/><cue id='7' time='4.5' duration='30'/></cueInfo>
        <smpteTimecodes><smpteTimecode timestamp='1' smpte='10:00:00:00'/></smpteTimecodes>";
    let mut sim = Simulation::of(ClientOptions::DEFAULT, body, media);
    let played = sim.finish();
    let places = played
        .marks
        .iter()
        .map(|&(_, position, tags)| (position, played.tags.get(tags).map(|tag| tag.position)));
    assert_eq!(
        places.collect::<Vec<_>>(),
        [(1000, Some(1000)), (4500, Some(4500)), (6000, None)]
    );

    sim.seek(TimeSeek {
        start: Some(Millis(5000)),
        stop: Some(Millis(6000)),
        ..TimeSeek::default()
    });
    assert!(matches!(
        sim.finish().marks[..],
        [(ManifestEvent::Timecode(_), 1000, 0)]
    ));
}

pub fn encrypted(path: &str, tag_type: u8) -> Reply {
    let time = (fragment_name(path).unwrap().1 - 1) * 2000;
    let mut tags = Encoding::new('a').tags(time..time + 2000);
    let mut at = 0;
    while let Some(Tag { header, body }) = Tag::parse(&tags[at..]) {
        let next = at + body.len() + 15;
        if header.kind == TagType::Video {
            tags[at] = tag_type;
        }
        at = next;
    }
    Ok(fragment(&tags))
}

#[test]
fn drm_headers_rotate_and_the_one_in_force_follows_a_seek() {
    let header = |name: &str| Message::encode("|AdditionalHeader", &name.into());
    let body = format!(
        "{}<drmAdditionalHeaderSet id='s'><drmAdditionalHeader startTimestamp='0'>{}</drmAdditionalHeader>
         <drmAdditionalHeader startTimestamp='3' url='key'/><drmAdditionalHeader prefetchDeadline='5'>AA==</drmAdditionalHeader>
         </drmAdditionalHeaderSet><media url='a' drmAdditionalHeaderSetId='s'/>",
        inline(&recorded(3)),
        base64(&header("one")),
    );
    let mut sim = Simulation::of(ClientOptions::DEFAULT, body, move |path| {
        if path == "h/key" {
            Ok(header("two"))
        } else {
            encrypted(path, 41)
        }
    });
    let scripts = |played: &Played| -> Vec<_> {
        played
            .tags
            .iter()
            .filter(|tag| tag.kind == TagType::Script)
            .map(|tag| (tag.position, tag.body.clone()))
            .collect()
    };
    assert_eq!(
        scripts(sim.finish()),
        [(0, header("one")), (3000, header("two"))]
    );
    assert_eq!(sim.played.tags[0].kind, TagType::Script);
    sim.seek(TimeSeek {
        start: Some(Millis(4000)),
        ..TimeSeek::default()
    });
    assert_eq!(scripts(sim.finish()), [(4000, header("two"))]);
}

#[test]
fn encryption_that_no_header_explains_is_refused_at_once() {
    for tag_type in [11, 41] {
        let mut sim = Simulation::of(
            ClientOptions {
                skip_missing: true,
                ..ClientOptions::DEFAULT
            },
            clip(3),
            move |path| encrypted(path, tag_type),
        );
        assert_eq!(sim.finish().error().kind, FaultKind::Protected);
        assert!(sim.played.tags.is_empty() && sim.now < 100);
    }
}

#[test]
fn media_that_is_not_hds_is_named_with_what_to_use() {
    for (url, advice) in [("rtmp://h/app/v", "rtmp2src"), ("rtmfp://h/app", "RTMFP")] {
        let mut sim = Simulation::of(
            ClientOptions::DEFAULT,
            format!("<media url='{url}?secret'/>"),
            media,
        );
        let text = &sim.finish().error().text;
        assert!(
            text.contains(url) && text.contains(advice) && !text.contains("secret"),
            "{text}"
        );
    }
}

#[test]
fn a_short_last_fragment_may_overstate_its_size_too() {
    let short = bootstrap(&[(1, 1)], &[FragmentRun::new(1, 0, 2000)], 1000);
    let mut sim = Simulation::of(
        ClientOptions::DEFAULT,
        inline(&short) + "<media url='a'/>",
        |_| Ok([&b"\x7f\0\0\0mdat"[..], &Encoding::new('a').tags(0..1000)].concat()),
    );
    sim.finish().assert_holds(&[(0, 1000)]);
}

#[test]
fn a_link_without_a_bitrate_leads_to_the_best_rendition_within_the_limit() {
    for (link, max_bitrate, expected) in [("href", None, 'c'), ("url", Some(290), 'b')] {
        let options = ClientOptions {
            max_bitrate,
            ..ClientOptions::DEFAULT
        };
        let top = format!("<media {link}='all.f4m?t=1'/>");
        let mut sim = Simulation::of(options, top, |path| match path {
            "h/all.f4m" => manifest(
                &(clip(1) + "<media url='b' bitrate='200'/><media url='c' bitrate='300'/>"),
            ),
            _ => media(path),
        });
        assert_eq!(sim.finish().encodings(TagType::Video), [(expected, 0)]);
    }
}
