// SPDX-License-Identifier: MPL-2.0

//! Presentations published into a folder in memory.

use super::*;
use crate::format::amf::{Message, Value};
use crate::format::boxes::children;
use crate::format::f4m::{Manifest, StreamType};
use crate::format::f4v::File;
use crate::format::f4v::afra::FragmentRandomAccess;
use crate::format::f4v::bootstrap::{Bootstrap, FragmentRun};
use crate::format::f4v::mux::fixtures::{AUDIO, VIDEO, aac, clip, frame, h264};
use crate::format::media::TrackFormat;

fn options() -> PackagerOptions {
    PackagerOptions {
        manifest: "a b.f4m".into(),
        fragment_duration: Nanos::from_millis(2000),
        window: None,
        fragments_per_segment: None,
        multi_level: false,
        live: false,
        encryption: None,
    }
}

struct PublishedFolder {
    packager: Packager,
    files: BTreeMap<String, Vec<u8>>,
}

impl PublishedFolder {
    /// Starts a presentation whose rendition 0 has the two tracks of [`clip`].
    fn new(options: PackagerOptions) -> Self {
        let mut folder = Self {
            packager: Packager::new(options),
            files: BTreeMap::new(),
        };
        folder.add(0, TrackKind::Video, h264(30));
        folder.add(0, TrackKind::Audio, aac());
        folder
    }

    fn add(&mut self, rendition: u32, kind: TrackKind, format: TrackFormat) -> usize {
        let track = self.packager.routes.len();
        let mut info = TrackInfo::new(kind);
        info.format = Some(format);
        self.packager.handle_track(track, rendition, &info);
        track
    }

    /// Applies the actions, and checks after each that every listed fragment exists.
    fn apply_actions(&mut self) {
        for action in self.packager.poll_actions() {
            match action {
                FileAction::Publish(name, pieces) => self.files.insert(name, pieces.concat()),
                FileAction::Remove(name) => Some(self.files.remove(&name).unwrap()),
            };
            if self.files.contains_key("a b.f4m")
                && self.packager.options.fragments_per_segment.is_none()
            {
                let listed = self.listed(0);
                assert!(listed.iter().all(|(number, _)| {
                    self.files.contains_key(&format!("a b-0-Seg1-Frag{number}"))
                }));
            }
        }
    }

    fn feed(&mut self, mut frames: Vec<(usize, Frame)>) {
        frames.sort_by_key(|(_, frame)| frame.dts);
        for (track, frame) in frames {
            self.packager.handle_frame(track, frame).unwrap();
            self.apply_actions();
        }
    }

    fn finish(&mut self) {
        self.packager.handle_end().unwrap();
        self.apply_actions();
    }

    fn manifest(&self, name: &str) -> Manifest {
        let (manifest, repairs) = Manifest::parse(&self.files[name]).unwrap();
        assert_eq!(repairs, [""; 0]);
        manifest
    }

    fn bootstrap(&self, rendition: usize) -> Bootstrap {
        let top = self.manifest("a b.f4m");
        let info = match &top.media[rendition].href {
            Some(href) => self
                .manifest(&href.replace("%20", " "))
                .bootstrap_infos
                .remove(0),
            None => top.bootstrap_infos[rendition].clone(),
        };
        Bootstrap::parse(
            &info
                .data
                .unwrap_or_else(|| self.files[&info.url.unwrap().replace("%20", " ")].clone()),
        )
        .unwrap()
    }

    /// Gives the number and start of each listed fragment.
    fn listed(&self, rendition: usize) -> Vec<(u32, u64)> {
        let bootstrap = self.bootstrap(rendition);
        let count: u32 = bootstrap.segment_tables[0]
            .runs
            .iter()
            .map(|run| run.fragments_per_segment)
            .sum();
        let runs: Vec<_> = bootstrap.fragment_tables[0]
            .runs
            .iter()
            .filter(|run| run.duration > 0)
            .collect();
        let start = |number: u32| {
            let run = runs
                .iter()
                .rfind(|run| run.first_fragment <= number)
                .unwrap();
            (
                number,
                run.timestamp + u64::from((number - run.first_fragment) * run.duration),
            )
        };
        (runs[0].first_fragment..)
            .take(count as usize)
            .map(start)
            .collect()
    }
}

/// Takes the frames of the track `own`, and assigns them to `track`.
fn copy_track(own: usize, track: usize, frames: Vec<(usize, Frame)>) -> Vec<(usize, Frame)> {
    frames
        .into_iter()
        .filter(|&(number, _)| number == own)
        .map(|(_, frame)| (track, frame))
        .collect()
}

#[test]
fn a_live_window_slides_and_its_files_are_removed_later() {
    let mut folder = PublishedFolder::new(PackagerOptions {
        window: Some(3),
        live: true,
        ..options()
    });
    folder.feed(clip(0..41_000));
    let manifest = folder.manifest("a b.f4m");
    assert_eq!(manifest.stream_type, Some(StreamType::Live));
    assert_eq!(
        manifest
            .dvr_info
            .unwrap()
            .window_duration
            .unwrap()
            .as_secs(),
        6
    );
    assert_eq!(folder.listed(0), [(18, 34_000), (19, 36_000), (20, 38_000)]);
    let kept = folder
        .files
        .keys()
        .filter_map(|name| name.rsplit_once("Frag")?.1.parse::<u32>().ok());
    assert_eq!(kept.min(), Some(14));

    folder.finish();
    let polled = Bootstrap::parse(&folder.files["a b-0.bootstrap"]).unwrap();
    assert!(
        polled.live
            && polled.fragment_tables[0]
                .runs
                .ends_with(&[FragmentRun::END])
    );
    assert_eq!(
        folder.manifest("a b.f4m").stream_type,
        Some(StreamType::Recorded)
    );
}

#[test]
fn audio_on_its_own_is_an_alternative_cut_where_the_video_is() {
    let mut folder = PublishedFolder::new(PackagerOptions {
        fragment_duration: Nanos::from_millis(1500),
        ..options()
    });
    let dub = folder.add(1, TrackKind::Audio, aac());
    folder.feed([clip(0..7000), copy_track(AUDIO, dub, clip(0..7000))].concat());
    folder.finish();
    assert_eq!(
        folder.listed(0),
        [(1, 0), (2, 2000), (3, 3000), (4, 5000), (5, 6000)]
    );
    assert_eq!(
        folder.listed(1),
        [(1, 0), (2, 2016), (3, 3008), (4, 5024), (5, 6016)]
    );
    let content = &folder.manifest("a b.f4m").media[1].content;
    assert!(content.alternate && content.label.is_some() && content.lang.is_some());
}

#[test]
fn a_rendition_that_starts_late_continues_the_numbering() {
    let mut folder = PublishedFolder::new(options());
    let late = folder.add(1, TrackKind::Video, h264(31));
    folder.feed([clip(0..8000), copy_track(VIDEO, late, clip(4000..8000))].concat());
    folder.finish();
    assert_eq!(folder.listed(1), folder.listed(0)[2..]);
    assert_eq!(folder.packager.poll_warnings(), []);
}

/// Publishes a clip with a second video whose keyframes are where `is_keyframe` says.
fn two_videos(is_keyframe: fn(i64) -> bool) -> PublishedFolder {
    let mut folder = PublishedFolder::new(options());
    let other = folder.add(1, TrackKind::Video, h264(31));
    let frames = (0..20_000).step_by(40).map(|time| {
        (
            other,
            Frame {
                keyframe: is_keyframe(time),
                ..frame(time, "a")
            },
        )
    });
    folder.feed(clip(0..20_000).into_iter().chain(frames).collect());
    folder.finish();
    folder
}

#[test]
fn renditions_are_cut_only_at_the_keyframes_that_they_share() {
    let mut folder = two_videos(|time| time % 2400 == 0 || time % 5000 == 0);
    assert_eq!(
        folder.listed(0),
        [(1, 0), (2, 5000), (3, 10_000), (4, 12_000), (5, 15_000)]
    );
    assert_eq!(
        (folder.listed(1), folder.packager.poll_warnings()),
        (folder.listed(0), vec![])
    );
}

#[test]
fn renditions_that_share_no_keyframe_are_cut_separately_with_a_warning() {
    let mut folder = two_videos(|time| time == 0 || time % 1000 == 400);
    assert_eq!(
        (folder.listed(0)[1], folder.listed(1)[1]),
        ((2, 11_000), (2, 10_400))
    );
    assert_eq!(
        folder.packager.poll_warnings()[0].problem,
        MovieProblem::Misaligned
    );
}

#[test]
fn audio_is_still_cut_when_the_video_stops() {
    let mut folder = PublishedFolder::new(options());
    folder.feed([clip(0..2000), copy_track(AUDIO, AUDIO, clip(2000..13_000))].concat());
    assert_eq!(
        folder.listed(0),
        [(1, 0), (2, 5984), (3, 6016), (4, 8000), (5, 10_016)]
    );
}

#[test]
fn a_multi_level_manifest_keeps_selection_and_streams_apart() {
    let mut folder = PublishedFolder::new(PackagerOptions {
        multi_level: true,
        ..options()
    });
    folder.feed(clip(0..4000));
    folder.finish();
    let top = folder.manifest("a b.f4m");
    let child = folder.manifest("a b-0.f4m");
    assert_eq!(
        (top.media[0].href.as_deref(), &top.media[0].url),
        (Some("a%20b-0.f4m"), &None)
    );
    assert_eq!(top.media[0].video_codec.as_deref(), Some("avc1.42001e"));
    assert!(
        top.bootstrap_infos.is_empty()
            && top.media[0].bitrate.is_some()
            && child.media[0].bitrate.is_none()
    );
}

#[test]
fn the_origin_layout_indexes_whole_segments() {
    let mut folder = PublishedFolder::new(PackagerOptions {
        fragments_per_segment: Some(2),
        ..options()
    });
    folder.feed(clip(0..10_000));
    folder.finish();
    assert_eq!(folder.listed(0).len(), 5);
    for (segment, frames) in [(1, 100), (2, 100), (3, 50)] {
        let [data, index] = ["f4f", "f4x"]
            .map(|extension| &folder.files[&format!("a b-0-Seg{segment}.{extension}")]);
        let file = File::parse(data).unwrap();
        let video = &file.tracks()[VIDEO];
        assert_eq!(video.samples().len(), frames);
        assert_eq!(
            *file.payload(video, &video.samples()[0]).unwrap(),
            ((segment - 1) * 4000_i64).to_be_bytes()
        );
        let start = (segment as u32 - 1) * 4000;
        let offset = data.windows(4).position(|kind| kind == b"amto").unwrap() + 4;
        assert_eq!(data[offset..][..4], start.to_be_bytes());
        let hint = file.tracks().last().unwrap();
        let at = |millis: u32| hint.sample_at(std::time::Duration::from_millis(millis.into()));
        assert_eq!(
            hint.samples()[at(start + 40).unwrap()].dts,
            i64::from(start) + 40
        );
        for entry in FragmentRandomAccess::parse_body(&index[8..])
            .unwrap()
            .global
        {
            let found = children(&data[entry.afra_offset as usize..])
                .next()
                .unwrap()
                .unwrap();
            assert_eq!(
                (found.kind, u64::from(entry.fragment)),
                (FragmentRandomAccess::KIND, entry.time / 2000 + 1)
            );
        }
    }
}

#[test]
fn audio_that_comes_late_does_not_move_a_fragment() {
    let mut folder = PublishedFolder::new(options());
    let mut frames = clip(0..8000);
    frames.sort_by_key(|(track, frame)| {
        frame.dts.unwrap().millis() + if *track == AUDIO { 2500 } else { 0 }
    });
    for (track, frame) in frames {
        folder.packager.handle_frame(track, frame).unwrap();
    }
    folder.finish();
    assert_eq!(folder.listed(0), [(1, 0), (2, 2000), (3, 4000), (4, 6000)]);
}

#[test]
fn cues_have_unique_ids_and_leave_with_the_window() {
    let mut folder = PublishedFolder::new(PackagerOptions {
        window: Some(3),
        live: true,
        ..options()
    });
    let data = folder.add(0, TrackKind::Data, TrackFormat::new(Codec::Amf0));
    let message = Message::encode(
        "onCuePoint",
        &Value::object([("name", "ad".into()), ("duration", 1.5.into())]),
    );
    let cues = [1000, 7000, 9000].map(|time| (data, frame(time, message.clone())));
    folder.feed([clip(0..11_000), cues.to_vec()].concat());
    let cues = folder.manifest("a b.f4m").cue_infos.remove(0).cues;
    let cues: Vec<_> = cues
        .iter()
        .map(|cue| {
            (
                cue.id.as_str(),
                cue.time.as_millis(),
                cue.duration.as_millis(),
            )
        })
        .collect();
    assert_eq!(cues, [("ad-7000", 7000, 1500), ("ad-9000", 9000, 1500)]);
}
