// SPDX-License-Identifier: MPL-2.0

//! Retries, other addresses, backups and holes.

use super::simulation::*;
use crate::format::flv::TagType::Video;

fn clip(more: &str) -> String {
    inline(&recorded(6)) + "<media url='a' bitrate='500'/>" + more
}

/// Serves every fragment but those for which `fails` holds.
fn except(reply: Reply, fails: impl Fn(char, i64) -> bool) -> impl FnMut(&str) -> Reply {
    move |path| match fragment_name(path) {
        Some((name, number)) if fails(name, number) => reply.clone(),
        _ => media(path),
    }
}

#[test]
fn retries_back_off_and_then_the_error_names_the_fragment() {
    let mut sim = Simulation::of(
        ClientOptions::DEFAULT,
        clip(""),
        except(BUSY, |_, number| number == 3),
    );
    assert!(sim.finish().error().text.contains("http://h/aSeg1-Frag3"));
    assert_eq!(sim.played.times(Video), every(VIDEO_INTERVAL, 0..4000));
    let waits: Vec<_> = sim
        .requests_for("Frag3")
        .windows(2)
        .map(|pair| pair[1] - pair[0] - 20)
        .collect();
    assert_eq!(waits, [250, 500, 1000, 2000]);
}

#[test]
fn a_fragment_cut_anywhere_is_fetched_again_and_never_played_in_part() {
    let whole = media("aSeg1-Frag2").unwrap();
    for len in [0, 5, 30, 100, 2000, whole.len() - 6] {
        for cuts in [2, 9] {
            let mut left = cuts;
            let cut = whole[..len].to_vec();
            let mut sim = Simulation::of(ClientOptions::DEFAULT, clip(""), move |path| {
                let is_cut = path.ends_with("Frag2") && left > 0;
                left -= i32::from(is_cut);
                if is_cut { Ok(cut.clone()) } else { media(path) }
            });
            if cuts == 2 {
                sim.finish().assert_whole(0, 12_000);
            } else {
                assert!(sim.finish().error().text.contains("Frag2"));
                assert_eq!(sim.played.times(Video), every(VIDEO_INTERVAL, 0..2000));
            }
        }
    }
}

#[test]
fn skipping_reports_each_missing_range_once() {
    let options = ClientOptions {
        skip_missing: true,
        ..ClientOptions::DEFAULT
    };
    let mut sim = Simulation::of(
        options,
        clip(""),
        except(NOT_FOUND, |_, number| number <= 3 || number == 5),
    );
    sim.finish().assert_holds(&[(6000, 8000), (10_000, 12_000)]);
    assert!(sim.played.warnings[0].starts_with("Fragments 1 to 3 are missing"));
    assert!(sim.played.warnings[1].starts_with("Fragment 5 is missing"));
    assert_eq!(
        (sim.played.warnings.len(), &sim.played.disconts[..]),
        (2, &[6000, 10_000][..])
    );
    assert_eq!(sim.played.begin, Some((6000, 6000)));
}

#[test]
fn backups_are_tried_in_order_at_the_nearest_bitrate() {
    let backups = "<adaptiveSet><media href='gone.f4m'/></adaptiveSet>
        <adaptiveSet><media url='b' bitrate='100'/><media url='c' bitrate='600'/></adaptiveSet>";
    let fails = |name, number| name == 'a' && number == 3 || name == 'c' && number == 5;
    let mut sim = Simulation::of(ClientOptions::DEFAULT, clip(backups), except(BUSY, fails));
    sim.finish().assert_whole(0, 12_000);
    assert_eq!(
        sim.played.encodings(Video),
        [('a', 0), ('c', 4000), ('a', 8000)]
    );
}

#[test]
fn a_backup_that_is_cut_differently_is_joined_by_time() {
    let thirds = bootstrap(&[(1, 4)], &[FragmentRun::new(101, 0, 3000)], 12_000);
    let backup = format!(
        "<bootstrapInfo id='x'>{}</bootstrapInfo><adaptiveSet><media url='b' bitrate='500' bootstrapInfoId='x'/></adaptiveSet>",
        base64(&thirds.to_bytes())
    );
    let mut sim = Simulation::of(
        ClientOptions::DEFAULT,
        clip(&backup),
        |path| match fragment_name(path).unwrap() {
            ('a', 3..) => NOT_FOUND,
            ('a', _) => media(path),
            (_, number) => Ok(fragment(
                &Encoding::new('b').tags((number - 101) * 3000..(number - 100) * 3000),
            )),
        },
    );
    sim.finish().assert_whole(0, 12_000);
}

#[test]
fn a_fragment_that_no_set_has_is_a_hole_after_which_the_primary_goes_on() {
    let body = || clip("<adaptiveSet><media url='b'/></adaptiveSet>");
    let mut sim = Simulation::of(
        ClientOptions::DEFAULT,
        body(),
        except(NOT_FOUND, |_, number| number == 2),
    );
    assert!(sim.finish().error().text.contains("aSeg1-Frag2"));

    let options = ClientOptions {
        skip_missing: true,
        ..ClientOptions::DEFAULT
    };
    let mut sim = Simulation::of(options, body(), except(NOT_FOUND, |_, number| number == 2));
    sim.finish().assert_holds(&[(0, 2000), (4000, 12_000)]);
    assert_eq!(sim.played.encodings(Video), [('a', 0)]);
}

#[test]
fn the_bootstraps_servers_stand_in_and_the_one_that_works_is_kept() {
    let body = inline(&Bootstrap {
        servers: vec!["dead".into(), "http://spare/x".into()],
        ..recorded(9)
    }) + "<media url='a'/>";
    let mut sim = Simulation::of(ClientOptions::DEFAULT, body, |path| {
        if path.starts_with("spare/x/a") {
            media(path)
        } else {
            BUSY
        }
    });
    sim.finish().assert_whole(0, 18_000);
    assert_eq!(sim.requests_for("Frag9").len(), 1);
}

#[test]
fn the_rfc_reading_of_an_address_is_tried_after_a_404() {
    let body = inline(&recorded(6)) + "<baseURL>http://h/dir</baseURL><media url='/a'/>";
    let mut sim = Simulation::of(ClientOptions::DEFAULT, body, |path| {
        if path.starts_with("h/a") {
            media(path)
        } else {
            NOT_FOUND
        }
    });
    sim.finish().assert_whole(0, 12_000);
    assert_eq!(sim.requests_for("dir/").len(), 2);
}

#[test]
fn a_segment_boundary_may_be_off_by_one() {
    for lead in [-1, 1] {
        let body = inline(&bootstrap(
            &[(1, 5), (3, 5)],
            &[FragmentRun::new(1, 0, 2000)],
            28_000,
        )) + "<media url='a'/>";
        let mut sim = Simulation::of(ClientOptions::DEFAULT, body, move |path| {
            let segment = (fragment_name(path).unwrap().1 - 1 + lead) / 5 + 1;
            if path.contains(&format!("Seg{segment}-")) {
                media(path)
            } else {
                NOT_FOUND
            }
        });
        sim.finish().assert_whole(0, 28_000);
    }
}

#[test]
fn fragments_that_only_the_current_time_suggests_are_due_once_one_exists() {
    let serving = |count| {
        let runs = [FragmentRun::new(1, 0, 2000)];
        let body = inline(&bootstrap(&[(1, 2)], &runs, 12_000)) + "<media url='a'/>";
        Simulation::of(
            ClientOptions::DEFAULT,
            body,
            except(NOT_FOUND, move |_, number| number > count),
        )
    };
    serving(2).finish().assert_whole(0, 4000);
    serving(6).finish().assert_whole(0, 12_000);
    assert!(serving(3).finish().error().text.contains("Frag4"));
}

#[test]
fn a_manifest_or_bootstrap_that_is_cut_short_is_fetched_again() {
    for (name, len) in [("h/f4m", 70), ("h/abst", 0), ("h/abst", 30)] {
        let mut cut = Some(len);
        let mut sim = Simulation::new(ClientOptions::DEFAULT, move |path, _| {
            let mut body = match path {
                "h/f4m" => manifest("<bootstrapInfo url='abst'/><media url='a'/>")?,
                "h/abst" => recorded(2).to_bytes(),
                _ => media(path)?,
            };
            body.truncate(cut.take_if(|_| path == name).unwrap_or(usize::MAX));
            Ok(body)
        });
        sim.finish().assert_whole(0, 4000);
        assert_eq!(sim.requests_for(name).len(), 2);
    }
}

#[test]
fn retry_after_delays_a_retry_unless_a_backup_server_can_take_over() {
    for (servers, expected) in [(vec![], &[30_020][..]), (vec!["spare".into()], &[20])] {
        let body = inline(&Bootstrap {
            servers,
            ..recorded(1)
        }) + "<media url='a'/>";
        let mut is_first = true;
        let mut sim = Simulation::of(ClientOptions::DEFAULT, body, move |path| {
            if std::mem::take(&mut is_first) {
                BUSY
            } else {
                media(path)
            }
        });
        sim.retry_after = Some(std::time::Duration::from_secs(30));
        sim.finish().assert_whole(0, 2000);
        let times = sim.requests_for("Frag1");
        assert_eq!(
            times
                .windows(2)
                .map(|pair| pair[1] - pair[0])
                .collect::<Vec<_>>(),
            expected
        );
    }
}

#[test]
fn the_error_for_a_manifest_with_nothing_to_play_says_what_was_ignored() {
    for (body, expected) in [
        (
            "<media url='a' type='hologram'/>",
            "<media> was ignored because its type is \"hologram\"",
        ),
        (
            "<media url='a' type='movie'/><media url='t' type='text'/>",
            "no audio or video; <media> was ignored",
        ),
        (
            "<bootstrapInfo>!</bootstrapInfo><media url='a'/>",
            "<bootstrapInfo> was ignored because its content",
        ),
        ("<media src='a'/>", "no <media> has a url"),
    ] {
        let mut sim = Simulation::of(ClientOptions::DEFAULT, body.into(), media);
        let text = &sim.finish().error().text;
        assert!(text.contains(expected), "{text}");
    }
}
