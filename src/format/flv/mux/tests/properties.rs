// SPDX-License-Identifier: MPL-2.0

//! Seeded property tests.

use proptest::prelude::*;

use super::*;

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
