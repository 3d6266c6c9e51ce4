// SPDX-License-Identifier: MPL-2.0

//! Frames, their timestamps, and the places where a stream can be joined.

use super::*;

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
