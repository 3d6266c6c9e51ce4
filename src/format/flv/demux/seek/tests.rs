// SPDX-License-Identifier: MPL-2.0

use std::sync::LazyLock;

use proptest::prelude::*;

use super::*;
use crate::format::amf::{Message, Value};
use crate::format::flv::fixtures::{self, CountingFile, configs, file, frames, tag};
use crate::format::flv::{Event, OptionalRepairs, TagFrame, TagType};
use crate::format::media::TrackKind;
use crate::format::media::input_window::Window;
use crate::format::media::seek_range::{Admission, RangeFilter, SeekPoint, Selection, Snap};
use crate::format::seeded;

const LOCAL: SeekPolicy = SeekPolicy {
    always_scan: false,
    remote: false,
};
const REMOTE: SeekPolicy = SeekPolicy {
    always_scan: false,
    remote: true,
};
/// With this many bytes a frame, ten minutes are past the size that is always scanned.
const FRAME_LEN: u32 = 2000;
const FEW_MB: usize = 4 << 20;

/// Makes the frames of a range of seconds.
fn seconds(range: std::ops::Range<u32>) -> Vec<u8> {
    frames(range.start * 25..range.end * 25, FRAME_LEN).concat()
}

fn head(level: u8) -> Vec<u8> {
    file(&configs(0, level))
}

static TEN_MINUTES: LazyLock<Vec<u8>> = LazyLock::new(|| [head(30), seconds(0..600)].concat());

type Landing = (Demuxer, SeekPoint);

struct Player<'a> {
    file: CountingFile<'a>,
    navigator: Navigator,
}

impl<'a> Player<'a> {
    fn new(data: &'a [u8], policy: SeekPolicy) -> Self {
        let mut file = CountingFile { data, read: 0 };
        Self {
            navigator: file.open(policy),
            file,
        }
    }

    fn seek(&mut self, millis: i64, snap: Option<Snap>) -> Landing {
        let size = self.file.data.len() as u64;
        self.file.read = 0;
        let Ok(landing) = self.navigator.locate(
            &mut Walker::new(&mut self.file),
            size,
            Nanos::from_millis(millis),
            snap,
        );
        landing
    }

    /// Gives the frames that are sent, and the level of the H.264 configuration that they start with.
    fn play(&self, landing: &Landing, stop: Nanos) -> (Vec<TagFrame>, u8) {
        let mut filter = RangeFilter::new(
            &landing.1,
            Selection {
                stop: Some(stop),
                disjoint: true,
                ..Selection::default()
            },
        );
        let mut demuxer = landing.0.clone();
        let mut frames = Vec::<TagFrame>::new();
        let mut level = 0;
        demuxer.repeat_formats();
        let mut more = true;
        while more && !filter.is_complete() {
            let step =
                demuxer.poll_events(&Window::whole(self.file.data), &mut |event| match event {
                    Event::Description(track, description)
                        if track.media == TrackKind::Video && frames.is_empty() =>
                    {
                        level = description.config.as_ref().unwrap()[3];
                    }
                    Event::Frame(frame)
                        if filter.admit(frame.track, frame.offset, &frame.frame)
                            == Admission::Pass =>
                    {
                        frames.push(frame)
                    }
                    _ => {}
                });
            more = step.is_ok();
        }
        (frames, level)
    }

    /// Gives the time of the first video frame after a key-unit seek, and its configuration's level.
    fn lands(&mut self, seconds: i64) -> (i64, u8) {
        let landing = self.seek(seconds * 1000, Some(Snap::Before));
        let (frames, level) = self.play(&landing, landing.1.time + Nanos::from_seconds(1));
        assert!(frames[0].keyframe && frames[0].pts == landing.1.time);
        (landing.1.time.millis(), level)
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn bisection_lands_where_a_scan_does(remote: bool, targets in prop::collection::vec(0..610_000_i64, 4)) {
        let mut quick = Player::new(&TEN_MINUTES, SeekPolicy { remote, ..LOCAL });
        for target in targets {
            let keyframe = ((target - 80).div_euclid(2000).min(299) * 2000 + 80).max(target.min(80));
            prop_assert_eq!(quick.seek(target, Some(Snap::Before)).1.time.millis(), keyframe);
            prop_assert!(quick.file.read < FEW_MB, "read {} bytes", quick.file.read);
        }
    }

    #[test]
    fn adjacent_ranges_hold_every_frame_once(mut cuts in prop::collection::vec(0..22_000_i64, 3)) {
        let data = [head(30), seconds(0..20)].concat();
        let mut player = Player::new(&data, LOCAL);
        cuts.sort();
        let mut landings = vec![player.seek(0, None)];
        landings.extend(cuts.iter().map(|&cut| player.seek(cut, Some(Snap::After))));
        let stops = landings[1..].iter().map(|landing| landing.1.time).chain([Nanos::MAX]);
        let mut offsets: Vec<_> = landings.iter().zip(stops).flat_map(|(landing, stop)| player.play(landing, stop).0).map(|frame| frame.offset).collect();
        offsets.sort();
        let all = fixtures::read(&data, None, || 1 << 20).frames;
        prop_assert_eq!(offsets, all.iter().map(|frame| frame.offset).collect::<Vec<_>>());
    }
}

#[test]
fn each_snap_picks_its_keyframe() {
    let mut player = Player::new(&TEN_MINUTES, LOCAL);
    let mut times = |target| {
        [
            None,
            Some(Snap::Before),
            Some(Snap::After),
            Some(Snap::Nearest),
        ]
        .map(|snap| player.seek(target, snap).1.time.millis())
    };
    assert_eq!(times(300_500), [300_500, 300_080, 302_080, 300_080]);
    assert_eq!(times(301_500), [301_500, 300_080, 302_080, 302_080]);
    assert_eq!(times(302_080), [302_080; 4]);
}

#[test]
fn a_keyframe_counts_by_its_dts_only_if_asked() {
    let mut player = Player::new(&TEN_MINUTES, LOCAL);
    let mut time = |target, snap| player.seek(target, Some(snap)).1.time.millis();
    assert_eq!(time(2000, Snap::Before), 80);
    assert_eq!(time(2000, Snap::BeforeByDts), 2080);
    assert_eq!(time(1999, Snap::BeforeByDts), 80);
    assert_eq!(time(0, Snap::BeforeByDts), 0);
}

#[test]
fn the_duration_comes_from_the_ends_of_the_file_and_a_remote_one_is_read_only_on_demand() {
    let end = Nanos::from_millis(600_080);
    let local = Player::new(&TEN_MINUTES, LOCAL);
    assert_eq!(local.navigator.end(), Some(end));
    assert!(local.file.read < FEW_MB);

    let mut remote = Player::new(&TEN_MINUTES, REMOTE);
    assert_eq!(remote.navigator.end(), None);
    let walker = &mut Walker::new(&mut remote.file);
    let size = TEN_MINUTES.len() as u64;
    assert_eq!(remote.navigator.find_end(walker, size), Ok(end));
    assert!(remote.file.read < FEW_MB);
}

#[test]
fn an_index_is_checked_as_it_is_used() {
    let keyframes: Vec<_> = fixtures::read(&TEN_MINUTES, None, || 1 << 20)
        .frames
        .into_iter()
        .filter(|frame| frame.keyframe && frame.track.media == TrackKind::Video)
        .collect();
    for (seconds_off, bytes_off) in [
        (0.0, 0.0),
        (0.0, 50.0),
        (10.0, 0.0),
        (-200.0, 0.0),
        (0.0, 1e12),
    ] {
        let metadata = |base: usize| {
            let column = |value: &dyn Fn(&TagFrame) -> f64| {
                Value::Array(keyframes.iter().map(|frame| value(frame).into()).collect())
            };
            let times = column(&|frame| frame.dts.millis() as f64 / 1000.0 + seconds_off);
            let offsets = column(&|frame| (base as u64 + frame.offset) as f64 + bytes_off);
            let index = Value::object([(
                "keyframes",
                Value::object([("times", times), ("filepositions", offsets)]),
            )]);
            tag(TagType::Script, 0, &Message::encode("onMetaData", &index))
        };
        let data = [&file(&[metadata(metadata(0).len())]), &TEN_MINUTES[13..]].concat();
        let mut player = Player::new(&data, REMOTE);
        assert_eq!(player.lands(301), (300_080, 30));
        assert!(player.file.read < FEW_MB);
        assert_eq!(
            player.navigator.findings().index.is_empty(),
            seconds_off != 0.0 || bytes_off > 50.0
        );
    }
}

#[test]
fn a_restart_anywhere_is_noticed_and_scanned() {
    for (first, join) in [(40, head(30)), (300, Vec::new()), (590, Vec::new())] {
        // A second file starts after the first one's audio, which ends 10 ms later than its video.
        let late = if join.is_empty() { 0 } else { 10 };
        let data = [head(30), seconds(0..first), join, seconds(0..600 - first)].concat();
        assert_eq!(
            Player::new(&data, LOCAL).navigator.end(),
            Some(Nanos::from_millis(600_080 + late))
        );
        for policy in [LOCAL, REMOTE] {
            assert_eq!(
                Player::new(&data, policy).lands(595),
                (594_080 + late, 30),
                "{first} s, {policy:?}"
            );
        }
    }
}

#[test]
fn duration_and_seeks_follow_the_optional_repairs() {
    let repairs = OptionalRepairs {
        drop_repeats: true,
        max_gap: Some(Nanos::from_seconds(1)),
    };
    let data = [
        head(30),
        seconds(0..200),
        seconds(190..300),
        seconds(400..600),
    ]
    .concat();
    for policy in [LOCAL, REMOTE] {
        let mut file = CountingFile {
            data: &data,
            read: 0,
        };
        let navigator = file.open_with(Demuxer::with_repairs(None, repairs), policy);
        let mut player = Player { file, navigator };
        assert_eq!(
            player.navigator.end(),
            (!policy.remote).then_some(Nanos::from_millis(500_080))
        );
        assert_eq!(
            [451, 199, 201].map(|target| player.lands(target).0),
            [450_080, 198_080, 200_080]
        );
    }
}

#[test]
fn a_change_of_configuration_is_found_close_by_and_then_remembered() {
    let data = [
        head(30),
        seconds(0..300),
        configs(300_000, 40).concat(),
        seconds(300..600),
    ]
    .concat();
    assert_eq!(
        Player::new(
            &data,
            SeekPolicy {
                always_scan: true,
                ..LOCAL
            }
        )
        .lands(501)
        .1,
        40
    );
    let mut player = Player::new(&data, LOCAL);
    assert_eq!(
        [321, 501, 101].map(|target| player.lands(target).1),
        [40, 40, 30]
    );
}

#[test]
fn a_repeated_configuration_needs_no_scan() {
    let gops = (0..300).map(|n| {
        [
            configs(n * 2000, 30 + n as u8 / 100).concat(),
            seconds(2 * n..2 * n + 2),
        ]
        .concat()
    });
    let data = [fixtures::header()]
        .into_iter()
        .chain(gops)
        .collect::<Vec<_>>()
        .concat();
    let mut player = Player::new(&data, LOCAL);
    for (target, level) in [(451, 32), (251, 31), (151, 30)] {
        assert_eq!(player.lands(target).1, level);
        assert!(player.file.read < FEW_MB);
    }
}

#[test]
fn a_far_keyframe_is_gone_back_to() {
    let inter = frames(1..3000, 100)
        .into_iter()
        .filter(|tag| tag[11] != 0x17);
    let data = file(&[configs(0, 30), frames(0..1, 0), inter.collect()].concat());
    assert_eq!(Player::new(&data, LOCAL).lands(110).0, 80);
}

#[test]
fn checkpoints_thin_out_and_stay_in_order() {
    let mut demuxer = Demuxer::new(None);
    let mut checkpoints = Checkpoints::new(demuxer.clone());
    for megabyte in 1..100_000 {
        demuxer.handle_jump(megabyte << 20);
        checkpoints.offer(&demuxer);
    }
    assert!(checkpoints.first().position() == 0 && checkpoints.last().position() > 99_000 << 20);
    assert!(checkpoints.len() <= checkpoints::MAX_COUNT);
}
