// SPDX-License-Identifier: MPL-2.0

//! Every frame is presented at its time.

use std::sync::atomic::{AtomicU32, Ordering};

use super::*;

fn assert_exact_in_every_mode(tags: &[Tag]) {
    let scratch = Scratch::new();
    for mode in MODES {
        println!("{mode}");
        assert_holds(&remux(&scratch, &format!("mode={mode}"), tags), tags);
    }
}

fn without(kind: u8, millis: std::ops::Range<i64>) -> Vec<Tag> {
    flv::filter(&flv::small(), |tag| {
        tag.kind != kind || tag.is_config() || !millis.contains(&tag.time)
    })
}

#[test]
fn b_frames_and_the_offset_between_tracks_are_exact() {
    assert_exact_in_every_mode(&flv::small());
}

#[test]
fn a_keyframe_at_the_very_end_is_kept() {
    let video = flv::only(flv::VIDEO, &flv::small());
    assert_exact_in_every_mode(&video[..=video.iter().rposition(Tag::is_keyframe).unwrap()]);
}

#[test]
fn a_track_may_start_late() {
    assert_exact_in_every_mode(&without(flv::AUDIO, 0..3500));
    assert_exact_in_every_mode(&without(flv::VIDEO, 0..4000));
}

#[test]
fn a_track_may_be_far_shorter_than_the_movie() {
    assert_exact_in_every_mode(&without(flv::AUDIO, 1000..20_000));
    assert_exact_in_every_mode(&without(flv::VIDEO, 2000..20_000));
}

#[test]
fn a_reference_past_the_stop_is_stored_but_not_shown() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let frames = flv::frames(&flv::only(flv::VIDEO, &flv::small()));
    let reordered = |pair: &&[Tag]| pair[0].pts() > pair[1].pts();
    let stop = frames.windows(2).rfind(reordered).unwrap()[0].pts();
    let shown = frames.iter().filter(|tag| tag.pts() < stop).count();
    for mode in ["progressive", "recording"] {
        let pipeline = Pipeline::new(&format!(
            "f4vmux name=m mode={mode} ! filesink location={path} {}",
            source(&scratch, &flv::small())
        ));
        pipeline.preroll();
        let flags = gst::SeekFlags::FLUSH | gst::SeekFlags::ACCURATE;
        let set = gst::SeekType::Set;
        let [start, stop] = [0, stop as u64].map(gst::ClockTime::from_mseconds);
        pipeline.seek(1.0, flags, set, start, set, stop).unwrap();
        pipeline.play().ok();
        drop(pipeline);
        let decoded = ffmpeg::probe(&path, "-select_streams v -show_entries frame=pts");
        assert_eq!(decoded["frames"].as_array().unwrap().len(), shown);
        assert_eq!(ffmpeg::packets(&path, "v").len(), shown + 1);
    }
}

#[test]
fn times_count_in_a_segment_of_bytes_too() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let pipeline = Pipeline::new(&format!(
        "appsrc name=in ! text/x-raw,format=utf8 ! f4vmux ! filesink location={path}"
    ));
    feed(&pipeline, "in", [buffer(0, "a"), buffer(700, "b")]);
    assert_eq!(pipeline.play().ok().warnings, [""; 0]);
    drop(pipeline);
    assert_eq!(ffmpeg::packets(&path, "s")[1].pts, 700.0);
}

#[test]
fn holes_are_kept() {
    assert_exact_in_every_mode(&without(flv::AUDIO, 3000..9000));
    assert_exact_in_every_mode(&without(flv::AUDIO, 3900..4600));
    assert_exact_in_every_mode(&without(flv::VIDEO, 4000..8000));
}

#[test]
fn a_variable_frame_rate_is_kept() {
    let stretch = |tag: Tag| Tag {
        time: tag.time + tag.time * tag.time / 20_000,
        ..tag
    };
    let tags = flv::read(&ffmpeg::encode(6, "64x48", "-an -c:v libx264 -bf 0"));
    let tags = flv::filter(&tags, |tag| tag.is_config() || tag.is_frame());
    assert_exact_in_every_mode(&tags.into_iter().map(stretch).collect::<Vec<_>>());
}

#[test]
fn ntsc_rates_come_out_exact_from_flv() {
    let scratch = Scratch::new();
    for rate in ["30000/1001", "24000/1001"] {
        let input = scratch.save("in.flv", ffmpeg::run(&format!("-f lavfi -i testsrc2=s=64x48:r={rate}:d=20 -f lavfi -i sine=d=20 -c:v libx264 -c:a aac -f flv -")));
        let inputs = format!(
            "filesrc location={input} ! flvdemux2 name=d d.video ! m.video_0 d.audio ! m.audio_0"
        );
        let (path, _) = mux(&scratch, "", &inputs);
        assert_eq!(
            ffmpeg::probe(&path, "-show_streams")["streams"][0]["r_frame_rate"],
            rate
        );
        for table in find(&path, "moov/trak/mdia/minf/stbl/stts") {
            assert!(table.len() <= 8 + 2 * 8, "the durations vary");
        }
    }
}

#[test]
fn the_file_starts_with_its_first_frame_whatever_the_running_time() {
    let scratch = Scratch::new();
    let inputs = format!(
        "videotestsrc num-buffers=10 timestamp-offset=7200000000000 ! {TEST_PICTURE},framerate=25/1 ! x264enc ! m."
    );
    let (path, _) = mux(&scratch, "", &inputs);
    assert_eq!(ffmpeg::packets(&path, "v")[0].pts, 0.0);
    assert_eq!(
        ffmpeg::probe(&path, "-show_format")["format"]["duration"],
        "0.400000"
    );
}

#[test]
fn priming_is_decoded_but_not_heard() {
    let scratch = Scratch::new();
    let input = scratch.path("in.m4a");
    ffmpeg::run(&format!("-f lavfi -i sine=d=1:r=48000 -c:a aac {input}"));
    let flv = scratch.save(
        "in.flv",
        ffmpeg::run(&format!("-i {input} -c copy -f flv -")),
    );
    let path = scratch.path("out.f4v");
    let pipeline = Pipeline::new(&format!(
        "filesrc location={flv} ! flvdemux2 ! queue name=early ! m.audio_0 f4vmux name=m ! filesink location={path}"
    ));
    pipeline.element("early").src_pads()[0].set_offset(-1024 * 1_000_000_000 / 48_000);
    pipeline.play().ok();
    drop(pipeline);
    assert_eq!(
        qtdemux(&path)["audio_0"].payloads().last(),
        flv::frames(&flv::read(&std::fs::read(flv).unwrap()))
            .last()
            .map(|tag| tag.payload().to_vec())
            .as_ref()
    );
    let decoded = |path: &str| ffmpeg::run(&format!("-i {path} -f s16le -"));
    assert!(ffmpeg::packets(&path, "a")[0].pts < -21.0);
    assert!(decoded(&path) == decoded(&input));
}

#[test]
fn priming_can_come_as_a_clipping_meta() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let pipeline = Pipeline::new(&format!(
        "audiotestsrc num-buffers=20 ! audio/x-raw,rate=48000 ! avenc_aac name=encoder ! f4vmux ! filesink location={path}"
    ));
    pipeline
        .element("encoder")
        .static_pad("src")
        .unwrap()
        .add_probe(gst::PadProbeType::BUFFER, |_, info| {
            let samples = |count| gst::format::Default::from_u64(count);
            gst_audio::AudioClippingMeta::add(
                info.buffer_mut().unwrap().make_mut(),
                samples(480),
                samples(0),
            );
            gst::PadProbeReturn::Remove
        });
    pipeline.play().ok();
    drop(pipeline);
    assert_eq!(ffmpeg::packets(&path, "a")[0].pts, -10.0);
}

#[test]
fn frames_without_timestamps_are_placed_with_a_warning() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let pipeline = Pipeline::new(&format!(
        "videotestsrc num-buffers=31 ! {TEST_PICTURE},framerate=25/1 ! x264enc name=encoder tune=zerolatency \
         ! f4vmux ! filesink location={path}"
    ));
    let count = AtomicU32::new(0);
    pipeline
        .element("encoder")
        .static_pad("src")
        .unwrap()
        .add_probe(gst::PadProbeType::BUFFER, move |_, info| {
            if count.fetch_add(1, Ordering::Relaxed).is_multiple_of(15) {
                let buffer = info.buffer_mut().unwrap().make_mut();
                buffer.set_pts(None);
                buffer.set_dts(None);
            }
            gst::PadProbeReturn::Ok
        });
    let warnings = pipeline.play().ok().warnings;
    drop(pipeline);
    assert!(
        matches!(&warnings[..], [only] if only.contains("no presentation time")),
        "{warnings:?}"
    );
    let times: Vec<_> = ffmpeg::packets(&path, "v")
        .iter()
        .map(|packet| packet.pts.round() as i64)
        .collect();
    assert_eq!(times, (0..31).map(|frame| frame * 40).collect::<Vec<_>>());
}

#[test]
fn video_without_decoding_times_keeps_its_order() {
    let scratch = Scratch::new();
    let flv = scratch.save("in.flv", flv::file(&flv::small()));
    let matroska = scratch.path("in.mkv");
    ffmpeg::run(&format!("-i {flv} -an -c copy {matroska}"));
    let pictures = |path: &str| {
        ffmpeg::run(&format!(
            "-i {path} -an -fps_mode passthrough -f rawvideo -"
        ))
    };
    for mode in MODES {
        let inputs = format!("filesrc location={matroska} ! matroskademux ! m.video_0");
        let (path, _) = mux(&scratch, &format!("mode={mode}"), &inputs);
        assert!(pictures(&path) == pictures(&flv), "{mode}");
        assert_holds(&path, &flv::only(flv::VIDEO, &flv::small()));
    }
}
