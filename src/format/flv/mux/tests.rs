// SPDX-License-Identifier: MPL-2.0

//! Files and streams written into memory, and read back by the demuxer.

use proptest::prelude::*;

use super::*;
use crate::format::amf::{Message, Value};
use crate::format::f4v::mux::fixtures::{KEY, aac, encryption, frame, h264};
use crate::format::flv::{Metadata, Part, Payload, Tag, TagType, fixtures, parts};
use crate::format::media::{Codec, Language, Picture, Sound, TrackFormat, TrackKind};
use crate::format::seeded;

const VIDEO: usize = 0;
const AUDIO: usize = 1;
const STREAM: FlvOptions = FlvOptions {
    streamable: true,
    duration: None,
    index_entries: None,
};

/// A muxer and all that it has put out.
struct MuxerRun {
    muxer: FlvMuxer,
    data: Vec<u8>,
    stream_headers: Vec<Vec<Bytes>>,
    packets: Vec<Frame>,
}

impl MuxerRun {
    fn new(options: FlvOptions, encryption: Option<Encryption>) -> Self {
        Self {
            muxer: FlvMuxer::new(options, encryption),
            data: Vec::new(),
            stream_headers: Vec::new(),
            packets: Vec::new(),
        }
    }

    /// Starts an output with an H.264 and an AAC track.
    fn with_tracks(options: FlvOptions) -> Self {
        let mut run = Self::new(options, None);
        run.add(h264(30), 0);
        run.add(aac(), 0);
        run
    }

    fn add(&mut self, format: TrackFormat, number: u32) -> usize {
        let track = self.muxer.tracks.len();
        self.set(track, format, number);
        track
    }

    fn set(&mut self, track: usize, format: TrackFormat, number: u32) {
        let mut info = TrackInfo::new(format.codec.kind());
        info.format = Some(format);
        self.muxer.handle_track(
            track,
            &info,
            TrackLabels {
                number,
                ..TrackLabels::default()
            },
        );
    }

    fn write(&mut self, track: usize, frame: Frame) {
        self.muxer.handle_frame(track, frame).unwrap();
        self.take_output();
    }

    /// Writes video with a keyframe every second, and audio.
    fn write_clip(&mut self, millis: std::ops::Range<i64>) {
        for time in millis {
            if time % 40 == 0 {
                self.write(VIDEO, picture(time, time % 1000 == 0, 20));
            }
            if time % 32 == 0 {
                self.write(
                    AUDIO,
                    Frame {
                        duration: Some(Nanos::from_millis(32)),
                        ..frame(time, vec![0x21; 128])
                    },
                );
            }
        }
    }

    fn take_output(&mut self) {
        for step in self.muxer.poll_steps() {
            match step {
                WriteStep::Append(data) => self.data.extend_from_slice(&data),
                WriteStep::Overwrite(at, data) => {
                    self.data[at as usize..][..data.len()].copy_from_slice(&data)
                }
                other => panic!("{other:?}"),
            }
        }
        if let Some(header) = self.muxer.poll_stream_header() {
            if self.stream_headers.is_empty() {
                self.data = header.concat();
            }
            self.stream_headers.push(header);
        }
        while let Some(packet) = self.muxer.poll_packet() {
            self.data.extend_from_slice(&packet.data);
            self.packets.push(packet);
        }
    }

    /// Ends the output, and gives the kinds of all notices.
    fn end(&mut self) -> Vec<&'static str> {
        self.muxer.handle_end().unwrap();
        self.take_output();
        self.muxer
            .poll_notices()
            .iter()
            .map(|(_, notice)| notice.kind)
            .collect()
    }

    /// Lists the timestamp and argument of each message of this name.
    fn messages(&self, name: &str) -> Vec<(u32, Value)> {
        let messages = tags(&self.data)
            .filter_map(|tag| Some((tag.header.timestamp, Message::parse(tag.script()?))));
        let named = messages.filter(|(_, message)| message.name == name);
        named
            .map(|(time, message)| (time, message.object().clone()))
            .collect()
    }

    fn texts(&self, name: &str, member: &str) -> Vec<(u32, String)> {
        let text = |value: Value| value.get(member).unwrap().as_str().unwrap().to_owned();
        self.messages(name)
            .into_iter()
            .map(|(time, value)| (time, text(value)))
            .collect()
    }

    fn metadata(&self) -> Value {
        self.messages("onMetaData").remove(0).1
    }

    fn number(&self, name: &str) -> f64 {
        self.metadata().get(name).unwrap().as_number().unwrap()
    }

    /// Gives the keyframes' times in the index, after checking where each entry leads.
    fn index(&self) -> Vec<i64> {
        let mut entries = Metadata(&self.metadata()).index();
        if !entries.is_empty() {
            let first = Tag::parse(&self.data[entries.remove(0).offset as usize..]).unwrap();
            assert!(
                first.body.starts_with(&[0x17, 0]),
                "the sequence header is not listed first"
            );
        }
        for entry in &entries {
            let tag = Tag::parse(&self.data[entry.offset as usize..]).unwrap();
            let packet = tag.packets().next().unwrap().unwrap();
            assert!(packet.keyframe && packet.is_frame());
            assert_eq!(i64::from(tag.header.timestamp), entry.time.millis());
        }
        entries.iter().map(|entry| entry.time.millis()).collect()
    }
}

fn tags(data: &[u8]) -> impl Iterator<Item = Tag<'_>> {
    parts(data).filter_map(|part| match part {
        Part::Header(_) => None,
        Part::Tag(_, tag) => Some(tag),
        other => panic!("{other:?}"),
    })
}

/// Makes an H.264 frame of one slice with `len` bytes after its header.
fn picture(millis: i64, keyframe: bool, len: usize) -> Frame {
    let slice = if keyframe { 0x65 } else { 0x41 };
    let data = [
        &(len as u32 + 1).to_be_bytes()[..],
        &[slice],
        &vec![0x9a; len],
    ]
    .concat();
    Frame {
        keyframe,
        ..frame(millis, data)
    }
}

fn cue(name: &str, seconds: f64) -> Vec<u8> {
    let members = [
        ("name", name.into()),
        ("time", seconds.into()),
        ("type", "navigation".into()),
        ("parameters", Value::object([("k", "v".into())])),
    ];
    Message::encode("onCuePoint", &Value::object(members))
}

fn chapters(list: &[(i64, &str)], is_own: bool) -> ChapterSource {
    let list = list
        .iter()
        .map(|&(millis, name)| (Nanos::from_millis(millis), name.into()));
    ChapterSource {
        list: list.collect(),
        is_own,
    }
}

fn titled(title: &str) -> FlvTags {
    FlvTags {
        texts: vec![("title", title.into())],
        xmp: None,
    }
}

fn owned<const N: usize>(texts: [(u32, &str); N]) -> [(u32, String); N] {
    texts.map(|(time, text)| (time, text.to_owned()))
}

#[test]
fn a_file_starts_at_zero_and_its_metadata_is_true() {
    let mut run = MuxerRun::with_tracks(FlvOptions::default());
    run.write_clip(500_000..504_000);
    assert_eq!(run.end(), [""; 0]);
    assert_eq!(run.index(), [0, 1000, 2000, 3000]);
    let names = [
        "duration",
        "framerate",
        "audiodatarate",
        "videocodecid",
        "audiosamplerate",
        "width",
    ];
    assert_eq!(
        names.map(|name| run.number(name)),
        [4.0, 25.0, 31.25, 7.0, 32_000.0, 160.0]
    );
    assert_eq!(run.number("filesize"), run.data.len() as f64);
}

#[test]
fn a_false_frame_rate_is_measured_and_a_hole_does_not_change_a_true_one() {
    let rate = |times: &[i64]| {
        let mut run = MuxerRun::with_tracks(FlvOptions::default());
        times
            .iter()
            .for_each(|&time| run.write(VIDEO, picture(time, true, 1)));
        assert_eq!(run.end(), ["no-frames"]);
        assert_eq!(run.data[4], 1, "only video is announced");
        run.number("framerate")
    };
    assert_eq!(rate(&[0, 100, 200, 300]), 10.0);
    assert_eq!(rate(&[0, 40, 80, 5000, 5040]), 25.0);
}

#[test]
fn an_unfinished_file_is_valid_and_claims_no_duration() {
    let mut run = MuxerRun::with_tracks(FlvOptions::default());
    run.write_clip(0..2000);
    run.muxer.handle_batch_end();
    run.take_output();
    let reading = fixtures::read(&run.data, None, || 4096);
    assert_eq!((reading.frames.len(), reading.problems), (50 + 63, vec![]));
    assert_eq!(run.metadata().get("duration"), None);
}

#[test]
fn an_index_that_outgrows_its_room_is_thinned_evenly() {
    let mut run = MuxerRun::with_tracks(FlvOptions {
        index_entries: Some(10),
        ..FlvOptions::default()
    });
    run.write(AUDIO, frame(0, "a"));
    (0..2000).for_each(|number| run.write(VIDEO, picture(number * 40, true, 1)));
    assert_eq!(run.end(), ["index-thinned"]);
    let index = run.index();
    let mean_step = 80_000 / index.len() as i64;
    assert!(index.len() > 100 && index[0] == 0);
    assert!(
        index
            .windows(2)
            .all(|pair| (pair[1] - pair[0] - mean_step).abs() <= 40)
    );
}

#[test]
fn audio_is_indexed_until_video_begins() {
    let mut run = MuxerRun::with_tracks(FlvOptions::default());
    (0..100).for_each(|number| run.write(AUDIO, frame(number * 40, "a")));
    run.write_clip(4000..6000);
    run.end();
    assert_eq!(run.index(), [0, 1000, 2000, 4000, 5000]);
}

#[test]
fn late_tags_are_kept_if_they_fit_and_never_displace_the_index() {
    for (len, kept, notices) in [(2000, 2000, &[][..]), (9000, 5, &["metadata-too-large"])] {
        let mut run = MuxerRun::with_tracks(FlvOptions {
            index_entries: Some(3),
            ..FlvOptions::default()
        });
        run.muxer.handle_tags(titled("early"));
        run.write_clip(0..3000);
        run.muxer.handle_tags(titled(&"x".repeat(len)));
        assert_eq!(run.end(), notices);
        assert_eq!(run.texts("onMetaData", "title")[0].1.len(), kept);
        assert_eq!(run.index().len(), 3);
    }
}

#[test]
fn the_head_holds_all_that_the_limits_allow() {
    let mut run = MuxerRun::with_tracks(FlvOptions {
        index_entries: Some(usize::MAX),
        ..FlvOptions::default()
    });
    let texts = vec![("title", "ä".repeat(40_000)); 16];
    run.muxer.handle_tags(FlvTags {
        texts,
        xmp: Some("x".repeat(8 << 20)),
    });
    let title = "t".repeat(300);
    let list: Vec<_> = (0..10_001)
        .map(|number| (10_000 + number, &title[..]))
        .collect();
    run.muxer.handle_chapters(chapters(&list, true));
    run.write_clip(0..100);
    run.muxer.handle_tags(FlvTags::default());
    assert_eq!(run.end(), ["metadata-too-large"; 3]);
    assert_eq!(tags(&run.data).count(), 1 + 2 + 3 + 4);
}

#[test]
fn time_that_runs_backwards_is_held_and_a_missing_one_is_filled_in() {
    let mut run = MuxerRun::with_tracks(FlvOptions::default());
    for time in [0, 100, 50, 150] {
        run.write(VIDEO, picture(time, true, 1));
    }
    for _ in 0..4 {
        run.write(
            AUDIO,
            Frame {
                duration: Some(Nanos(23_400_000)),
                data: "a".into(),
                ..Frame::default()
            },
        );
    }
    assert_eq!(run.end(), ["time-ran-backwards", "missing-timestamp"]);
    let frames = fixtures::read(&run.data, None, || 4096).frames;
    let times: Vec<_> = frames
        .iter()
        .map(|frame| (frame.dts.millis(), frame.pts.millis()))
        .collect();
    assert_eq!(times[..4], [(0, 0), (100, 100), (100, 50), (150, 150)]);
    assert_eq!(times[4..], [150, 173, 197, 220].map(|time| (time, time)));
}

#[test]
fn vp6_gets_its_crop_byte_from_the_configuration_or_the_size() {
    for (config, crop) in [(Some([0x12].into()), 0x12), (None, 0xc4)] {
        let mut run = MuxerRun::new(FlvOptions::default(), None);
        run.add(
            TrackFormat {
                config,
                picture: Picture::new(100, 60),
                ..TrackFormat::new(Codec::Vp6)
            },
            0,
        );
        run.write(VIDEO, frame(0, "vp6"));
        run.end();
        assert_eq!(
            tags(&run.data).last().unwrap().body,
            [0x14, crop, b'v', b'p', b'6']
        );
    }
}

#[test]
fn other_tracks_are_described_in_the_maps() {
    let mut run = MuxerRun::with_tracks(FlvOptions::default());
    let mut info = TrackInfo::new(TrackKind::Audio);
    info.language = Language::new("deu");
    info.format = Some(TrackFormat {
        sound: Some(Sound::new(48_000, 6)),
        ..TrackFormat::new(Codec::Ac3)
    });
    run.muxer.handle_track(
        2,
        &info,
        TrackLabels {
            number: 3,
            ..TrackLabels::default()
        },
    );
    run.write_clip(0..100);
    run.write(2, frame(100, "ac3"));
    run.end();
    let metadata = run.metadata();
    let entry = metadata
        .get("audioTrackIdInfoMap")
        .unwrap()
        .get("3")
        .unwrap();
    assert_eq!(entry.get("language"), Some(&"deu".into()));
    assert_eq!(entry.get("channels"), Some(&6.0.into()));
    assert_eq!(
        entry.get("audiocodecid"),
        Some(&f64::from(0x6163_2d33).into())
    );
    assert_eq!(metadata.get("videoTrackIdInfoMap"), None);
}

#[test]
fn what_cannot_be_written_is_an_error_and_the_file_stays_whole() {
    let mut run = MuxerRun::with_tracks(FlvOptions::default());
    run.write_clip(0..1000);
    let too_high = run.add(aac(), 256);
    assert_eq!(
        run.muxer.handle_frame(too_high, frame(1000, "a")),
        Err(Error::NumberTooHigh)
    );
    assert_eq!(
        run.muxer.handle_frame(VIDEO, picture(1000, true, 1 << 24)),
        Err(Error::TagTooLarge)
    );
    for number in 1..=63 {
        let track = run.add(aac(), number);
        let expected = if number < 63 {
            Ok(())
        } else {
            Err(Error::TooManyTracks)
        };
        assert_eq!(run.muxer.handle_frame(track, frame(1000, "a")), expected);
    }
    run.end();
    assert_eq!(
        (run.index(), run.number("filesize")),
        (vec![0], run.data.len() as f64)
    );
    assert_eq!(fixtures::read(&run.data, None, || 4096).problems, []);
}

#[test]
fn a_caption_is_cleared_unless_the_next_follows_at_once() {
    let mut run = MuxerRun::with_tracks(FlvOptions::default());
    let text = run.add(TrackFormat::new(Codec::Markup), 0);
    for (time, markup) in [(0, "<b>a</b> &lt;"), (1000, "b"), (3000, "c")] {
        run.write(
            text,
            Frame {
                duration: Some(Nanos::from_seconds(1)),
                ..frame(time, markup)
            },
        );
        run.write_clip(time..time + 1000);
    }
    run.end();
    assert_eq!(
        run.texts("onTextData", "text"),
        owned([(0, "a <"), (1000, "b"), (2000, ""), (3000, "c"), (4000, "")])
    );
}

#[test]
fn a_caption_on_both_pads_is_written_once_in_either_order() {
    let message = |text: &str| {
        Message::encode(
            "onTextData",
            &Value::object([("text", text.into()), ("own", true.into())]),
        )
    };
    let mut run = MuxerRun::with_tracks(FlvOptions::default());
    let text = run.add(TrackFormat::new(Codec::Text), 0);
    let data = run.add(TrackFormat::new(Codec::Amf0), 0);
    run.write(text, frame(0, "a"));
    run.write(data, frame(0, message("a")));
    run.write(data, frame(500, message("b")));
    run.write(text, frame(500, "b"));
    run.write(text, frame(900, "c"));
    run.end();
    assert_eq!(
        run.texts("onTextData", "text"),
        owned([(0, "a"), (500, "b"), (900, "c")])
    );
    assert!(
        run.messages("onTextData")[..2]
            .iter()
            .all(|(_, value)| value.get("own").is_some())
    );
}

#[test]
fn chapters_become_cue_points_on_the_outputs_clock() {
    let mut run = MuxerRun::with_tracks(FlvOptions::default());
    let list = [
        (1000, "before"),
        (8000, "one"),
        (9500, "two"),
        (60_000, "after"),
    ];
    run.muxer.handle_chapters(chapters(&list, false));
    run.write_clip(8000..12_000);
    run.muxer
        .handle_chapters(chapters(&[&list[..], &[(8500, "late")]].concat(), false));
    run.write_clip(12_000..13_000);
    run.end();
    assert_eq!(
        run.texts("onCuePoint", "name"),
        owned([(0, "one"), (1500, "two")])
    );
    let metadata = run.metadata();
    let listed = Metadata(&metadata)
        .cue_points()
        .map(|cue| (cue.time().unwrap().millis(), cue.name()));
    assert_eq!(
        listed.collect::<Vec<_>>(),
        [(0, "one"), (500, "late"), (1500, "two")]
    );
}

#[test]
fn a_cue_point_is_written_once_and_changed_only_if_its_clock_differs() {
    for (start, notices) in [(0, &[][..]), (500_000, &["cue-point-moved"])] {
        let mut run = MuxerRun::with_tracks(FlvOptions::default());
        let data = run.add(TrackFormat::new(Codec::Amf0), 0);
        run.muxer
            .handle_chapters(chapters(&[(start + 2000, "cue")], false));
        run.write_clip(start..start + 2000);
        run.write(
            data,
            frame(start + 2000, cue("cue", start as f64 / 1000.0 + 2.0)),
        );
        run.write_clip(start + 2000..start + 3000);
        assert_eq!(run.end(), notices);
        let scripts: Vec<_> = tags(&run.data)
            .filter_map(|tag| tag.script())
            .skip(1)
            .collect();
        assert_eq!(scripts, [cue("cue", 2.0)]);
        assert_eq!(Metadata(&run.metadata()).cue_points().count(), 1);
    }
}

#[test]
fn metadata_on_the_data_pad_passes_only_into_a_stream() {
    for (options, count) in [(FlvOptions::default(), 1), (STREAM, 2)] {
        let mut run = MuxerRun::with_tracks(options);
        let data = run.add(TrackFormat::new(Codec::Amf3), 0);
        run.write_clip(0..100);
        run.write(
            data,
            frame(
                100,
                Message::encode("onMetaData", &Value::object([("duration", 9.0.into())])),
            ),
        );
        assert_eq!(run.end().contains(&"message-replaced"), count == 1);
        assert_eq!(run.messages("onMetaData").len(), count);
    }
}

#[test]
fn a_stream_can_be_joined_at_video_keyframes_with_the_latest_header() {
    let mut run = MuxerRun::with_tracks(STREAM);
    run.write_clip(0..2000);
    run.muxer.handle_tags(titled("new"));
    run.write_clip(2000..3000);
    assert_eq!(run.stream_headers.len(), 1, "tags leave the header alone");
    run.set(VIDEO, h264(31), 0);
    run.write_clip(3000..4000);
    run.end();
    let entries = run.packets.iter().filter(|packet| packet.keyframe);
    assert_eq!(
        entries
            .map(|packet| packet.dts.unwrap().millis())
            .collect::<Vec<_>>(),
        [0, 1000, 2000, 3000]
    );
    assert_eq!(run.messages("onMetaData").len(), 2);
    let is_new_config =
        |tag: &Tag| tag.header.kind == TagType::Video && tag.body.ends_with(h264(31).config());
    assert_eq!(tags(&run.data).filter(is_new_config).count(), 1);
    assert_eq!(
        tags(&run.stream_headers[1].concat())
            .filter(is_new_config)
            .count(),
        1
    );
}

/// A frame's track, the milliseconds since the frame before, its composition offset, whether it is
/// a keyframe, and its length.
type FramePlan = (usize, i64, i64, bool, usize);

fn frame_plans() -> impl Strategy<Value = Vec<FramePlan>> {
    let step = prop_oneof![20 => 0..50_i64, 1 => Just(1 << 24)];
    let len = prop_oneof![10 => 1..300_usize, 1 => 8180..8200_usize];
    prop::collection::vec((0..4_usize, step, 0..200_i64, any::<bool>(), len), 1..80)
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn the_demuxer_gets_back_every_frame(
        plans in frame_plans(),
        start in -1000..1_000_000_i64,
        streamable: bool,
        selective in prop::option::of(any::<bool>()),
        change_at in 0..80_usize,
    ) {
        let options = FlvOptions { streamable, index_entries: Some(80), duration: None };
        let mut run = MuxerRun::new(options, selective.map(encryption));
        for (format, number) in [(h264(30), 0), (aac(), 0), (h264(30), 7), (aac(), 255)] {
            run.add(format, number);
        }
        let mut expected = Vec::new();
        let mut elapsed = 0;
        for (nth, &(track, step, composition, keyframe, len)) in plans.iter().enumerate() {
            elapsed += if nth == 0 { 0 } else { step };
            let mut frame = frame(start + elapsed, vec![0x21; len]);
            if track % 2 == 0 {
                frame = picture(start + elapsed, keyframe, len);
                frame.pts = Some(Nanos::from_millis(start + elapsed + composition));
            }
            if nth == change_at {
                run.set(2, h264(31), 7);
            }
            let times = [elapsed, frame.pts.unwrap().millis() - start];
            let data = Payload::Rewritten(frame.data.clone());
            expected.push(([0, 0, 7, 255][track], times, frame.keyframe, data));
            run.write(track, frame);
        }
        // The demuxer would take a last frame after a long hole for a stray timestamp.
        for extra in 1..9 {
            run.write(AUDIO, frame(start + elapsed + extra, "a"));
        }
        prop_assert!(run.end().iter().all(|&kind| kind == "no-frames"));
        let reading = fixtures::read(&run.data, Some(KEY.parse().unwrap()), || 1 << 20);
        prop_assert_eq!((reading.problems, reading.error), (vec![], None));
        prop_assert_eq!(reading.frames.len(), expected.len() + 8);
        for (read, expected) in reading.frames.into_iter().zip(expected) {
            let times = [read.dts.millis(), read.pts.millis()];
            prop_assert_eq!((read.track.number, times, read.keyframe, read.frame.data), expected);
        }
        if !streamable {
            prop_assert_eq!(run.number("filesize"), run.data.len() as f64);
            run.index();
        }
    }

    #[test]
    fn no_times_or_payloads_make_an_invalid_file(
        frames in prop::collection::vec(any::<(u8, [Option<i64>; 3], Vec<u8>)>(), 0..30),
        marks in prop::collection::vec((any::<i64>().prop_map(Nanos), ".{0,9}"), 0..4),
        streamable: bool,
    ) {
        let options = FlvOptions { streamable, index_entries: Some(1), duration: None };
        let mut run = MuxerRun::with_tracks(options);
        run.add(TrackFormat::new(Codec::Markup), 0);
        run.add(TrackFormat::new(Codec::Amf0), 0);
        run.muxer.handle_chapters(ChapterSource { list: marks, is_own: streamable });
        let mut media_frames = 0;
        for (track, times, data) in frames {
            let track = usize::from(track % 4);
            let [pts, dts, duration] = times.map(|time| time.map(Nanos));
            media_frames += usize::from(track < 2 && !data.is_empty());
            run.write(track, Frame { duration, ..Frame::new(pts, dts, data.into()) });
        }
        run.end();
        let media = tags(&run.data).filter(|tag| tag.script().is_none());
        prop_assert_eq!(media.count(), 2 + media_frames);
    }
}
