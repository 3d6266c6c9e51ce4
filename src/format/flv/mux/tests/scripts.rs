// SPDX-License-Identifier: MPL-2.0

//! Captions, cue points and other script messages.

use super::*;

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
