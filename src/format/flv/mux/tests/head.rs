// SPDX-License-Identifier: MPL-2.0

//! A file's `onMetaData` and its index.

use super::*;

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
