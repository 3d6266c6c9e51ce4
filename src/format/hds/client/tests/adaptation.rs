// SPDX-License-Identifier: MPL-2.0

//! Following the speed of the link.

use super::simulation::*;
use crate::format::boxes::write_box;
use crate::format::flv::TagType::Video;

const LADDER: &str = "<media url='a' bitrate='100'/><media url='b' bitrate='200'/><media url='c' bitrate='400'/><media url='d' bitrate='800'/>";

fn bitrate(name: char) -> i64 {
    100 << (name as u8 - b'a')
}

fn padded(path: &str, mut data: Vec<u8>) -> Reply {
    let size = bitrate(fragment_name(path).unwrap().0) as usize * 2000 / 8;
    write_box(&mut data, b"free", |out| out.resize(size, 0));
    Ok(data)
}

fn adaptive(connection_speed: Option<u32>) -> ClientOptions {
    ClientOptions {
        adaptive: true,
        connection_speed,
        ..ClientOptions::DEFAULT
    }
}

/// Delays fragments as a link would whose speed at a time is `link`, in kbit/s.
fn over(link: impl Fn(i64) -> i64 + 'static, mut sim: Simulation) -> Simulation {
    sim.delay = Box::new(move |path, now| {
        fragment_name(path).map_or(10, |(name, _)| bitrate(name) * 2000 / link(now))
    });
    sim
}

fn ladder(options: ClientOptions, count: u32) -> Simulation {
    Simulation::of(options, inline(&recorded(count)) + LADDER, |path| {
        padded(path, media(path)?)
    })
}

#[test]
fn it_starts_low_and_climbs_as_far_as_it_has_measured() {
    for (link, expected) in [
        (5000, &[('a', 0), ('b', 2000), ('d', 4000)][..]),
        (430, &[('a', 0), ('b', 2000)]),
    ] {
        let mut sim = over(move |_| link, ladder(adaptive(None), 10));
        sim.finish().assert_whole(0, 20_000);
        assert_eq!(sim.played.encodings(Video), expected);
        assert_eq!(sim.fragments_requested(), (1..=10).collect::<Vec<_>>());
    }
}

#[test]
fn it_descends_when_the_link_collapses_and_climbs_when_it_recovers() {
    let link = |now| {
        if (3000..30_000).contains(&now) {
            150
        } else {
            2000
        }
    };
    let mut sim = over(link, ladder(adaptive(Some(1000)), 60));
    sim.finish().assert_whole(0, 120_000);
    let names: String = sim
        .played
        .encodings(Video)
        .iter()
        .map(|&(name, _)| name)
        .collect();
    assert_eq!(names, "dad");
}

#[test]
fn max_bitrate_caps_the_climb_and_without_adaptation_nothing_moves() {
    let mut sim = over(
        |_| 5000,
        ladder(
            ClientOptions {
                max_bitrate: Some(500),
                ..adaptive(None)
            },
            6,
        ),
    );
    assert_eq!(sim.finish().encodings(Video).last(), Some(&('c', 4000)));
    let mut sim = over(
        |_| 50,
        ladder(
            ClientOptions {
                connection_speed: Some(100),
                ..ClientOptions::DEFAULT
            },
            6,
        ),
    );
    assert_eq!(sim.finish().encodings(Video), [('d', 0)]);
}

#[test]
fn renditions_that_are_not_aligned_meet_on_a_keyframe() {
    for (length, gop) in [(3000, 3000), (2000, 5000), (1200, 1200)] {
        let other = bootstrap(
            OPEN_SEGMENT,
            &[FragmentRun::new(1, 0, length as u32)],
            18_000,
        );
        let body = format!(
            "{}<bootstrapInfo id='x'>{}</bootstrapInfo><media url='a' bitrate='100'/><media url='b' bitrate='200' bootstrapInfoId='x'/>",
            inline(&recorded(9)),
            base64(&other.to_bytes()),
        );
        let sim = Simulation::of(adaptive(None), body, move |path| {
            match fragment_name(path).unwrap() {
                ('a', _) => padded(path, media(path)?),
                (_, n) => padded(
                    path,
                    fragment(
                        &Encoding {
                            gop,
                            ..Encoding::new('b')
                        }
                        .tags((n - 1) * length..n * length),
                    ),
                ),
            }
        });
        let mut sim = over(|_| 5000, sim);
        sim.finish().assert_whole(0, 18_000);
        assert!(
            matches!(sim.played.encodings(Video)[..], [('a', 0), ('b', at)] if at % gop == 0 && at <= 5000)
        );
    }
}

#[test]
fn a_rendition_that_fails_is_not_switched_to() {
    let sim = Simulation::of(adaptive(None), inline(&recorded(8)) + LADDER, |path| {
        if path.starts_with("h/d") {
            NOT_FOUND
        } else {
            padded(path, media(path)?)
        }
    });
    let mut sim = over(|_| 5000, sim);
    sim.finish().assert_whole(0, 16_000);
    assert_eq!(sim.played.encodings(Video).last(), Some(&('c', 6000)));
}

#[test]
fn a_live_presentation_switches_at_the_edge() {
    let server = |path: &str, now| match path {
        "h/f4m" => manifest(&(inline(&sliding(now, 4, 40)) + LADDER)),
        _ => padded(path, media(path)?),
    };
    let sim = Simulation::new(adaptive(None), server).starting_at(20_000);
    let mut sim = over(|now| if now < 50_000 { 180 } else { 5000 }, sim);
    sim.finish().assert_whole(2000, 68_000);
    assert_eq!(sim.played.encodings(Video), [('a', 2000), ('d', 40_000)]);
}

#[test]
fn another_rendition_stands_in_for_one_that_fails_while_it_plays() {
    for (first_missing, expected) in [(1, &[('b', 0)][..]), (3, &[('a', 0), ('b', 4000)])] {
        let serve = move |path: &str| match fragment_name(path) {
            Some(('a', number)) if number >= first_missing => NOT_FOUND,
            _ => padded(path, media(path)?),
        };
        let sim = Simulation::of(adaptive(None), inline(&recorded(8)) + LADDER, serve);
        let mut sim = over(|_| 150, sim);
        sim.finish().assert_whole(0, 16_000);
        assert_eq!(sim.played.encodings(Video), expected);
    }
}

#[test]
fn a_rendition_that_has_failed_gets_another_chance_later() {
    let sim = Simulation::new(adaptive(None), |path, now| match path {
        "h/f4m" => manifest(&(inline(&sliding(now, 4, 60)) + LADDER)),
        _ if path.starts_with("h/d") && now < 30_000 => NOT_FOUND,
        _ => padded(path, media(path)?),
    });
    let mut sim = over(|_| 5000, sim.starting_at(20_000));
    sim.finish().assert_whole(2000, 108_000);
    assert_eq!(sim.played.encodings(Video).last().unwrap().0, 'd');
}
