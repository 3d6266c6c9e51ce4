// SPDX-License-Identifier: MPL-2.0

//! Chromium plays and seeks what `mp4mux2` and `f4vmux` write, as files and through Media Source
//! Extensions. Each clip fades from black to white, so that a picture tells its own time.

use super::browser::{self, Job, Playback};
use super::*;

const SECONDS: f64 = 3.0;
/// In the middle of a picture, and of a group of them.
const SEEK: f64 = 2.3;
const H264_AAC: &str = "avc1.64000a,mp4a.40.2";

fn fade(size: &str) -> String {
    format!(
        "-f lavfi -i color=white:s={size}:r=25:d={SECONDS},fade=in:d={SECONDS} -f lavfi -i sine=r=48000:d={SECONDS} -g 25"
    )
}

/// Makes H.264 with B-frames and a keyframe each second, and AAC.
fn clip(size: &str) -> Vec<Tag> {
    let options = "-c:v libx264 -sc_threshold 0 -b_strategy 0 -c:a aac -f flv -";
    flv::read(&ffmpeg::run(&format!("{} {options}", fade(size))))
}

/// Plays the file as it is and, if it is in fragments, through Media Source Extensions too.
fn jobs(path: &str, mode: &str, codecs: &str) -> Vec<Job> {
    let mut jobs = vec![Job::plain(path, SEEK)];
    if matches!(mode, "fragmented" | "pipe") {
        jobs.push(Job::media_source(path, SEEK, codecs));
    }
    jobs
}

/// Checks a playback of a clip whose first `skipped` seconds are not in the file.
#[track_caller]
fn assert_plays(playback: &Playback, skipped: f64) {
    // In fragments, FFmpeg and so a plain `<video>` count a track's late start twice.
    let late_start = if skipped > 0.0 { 0.6 } else { 0.0 };
    let excess = playback.duration + skipped - SECONDS;
    assert!((-0.15..0.15 + late_start).contains(&excess), "{playback:?}");
    assert!(
        playback.audio_bytes > 0 && playback.buffered.len() <= 1,
        "{playback:?}"
    );
    let (time, brightness) = playback.sought.unwrap();
    let time_in_picture = brightness / 255.0 * SECONDS - skipped;
    assert!(
        (time - SEEK).abs() < 0.05 && (time_in_picture - SEEK).abs() < 0.12,
        "{playback:?}"
    );
}

#[test]
fn every_mode_of_both_muxers_plays_and_seeks() {
    let scratch = Scratch::new();
    let inputs = source(&scratch, &clip("64x48"));
    let mut list = Vec::new();
    for muxer in ["mp4mux2", "f4vmux"] {
        for mode in ["progressive", "recording", "fragmented", "pipe"] {
            list.extend(jobs(
                &write(&scratch, muxer, mode, &inputs).0,
                mode,
                H264_AAC,
            ));
        }
    }
    for playback in browser::play(&list) {
        assert_plays(&playback, 0.0);
        assert_eq!(
            (playback.pictures, playback.size),
            (75, [64, 48]),
            "{playback:?}"
        );
    }
}

/// Debian's Chromium has no software decoder for H.265, H.266, AC-3 or E-AC-3.
#[test]
fn every_codec_that_chromium_has_plays_and_seeks() {
    let scratch = Scratch::new();
    let input = scratch.path("in.mkv");
    let mut list = Vec::new();
    for (options, parser, codecs) in [
        (
            "-c:v libvpx-vp9 -deadline realtime -c:a libopus",
            "identity",
            "vp09.00.10.08,opus",
        ),
        (
            "-c:v libaom-av1 -cpu-used 8 -usage realtime -c:a flac",
            "flacparse",
            "av01.0.00M.08,flac",
        ),
        (
            "-c:v libx264 -c:a libmp3lame",
            "mpegaudioparse",
            "avc1.64000a,mp4a.6B",
        ),
        ("-c:v libvpx -c:a aac", "identity", "vp8,mp4a.40.2"),
    ] {
        ffmpeg::run(&format!("{} {options} {input}", fade("64x64")));
        let inputs = format!(
            "filesrc location={input} ! matroskademux name=d d.video_0 ! queue ! m.video_0 d.audio_0 ! queue ! {parser} ! m.audio_0"
        );
        list.push(Job::plain(&mux(&scratch, "progressive", &inputs), SEEK));
        // Media Source Extensions take neither VP8 nor MP3 in MP4.
        if !codecs.contains("vp8") && !codecs.contains("6B") {
            list.push(Job::media_source(
                &mux(&scratch, "pipe", &inputs),
                SEEK,
                codecs,
            ));
        }
    }
    for playback in browser::play(&list) {
        assert_plays(&playback, 0.0);
        assert_eq!(playback.pictures, 75, "{playback:?}");
    }
}

#[test]
fn playback_goes_on_past_a_change_of_configuration() {
    let small = clip("64x48");
    let large = flv::only(flv::VIDEO, &clip("128x96"));
    let before = flv::filter(&small, |tag| tag.kind == flv::AUDIO || tag.time < 1000);
    let mut after = flv::shift(&flv::configs(&large), 1000);
    after.extend(flv::filter(&flv::frames(&large), |tag| tag.time >= 1000));
    let scratch = Scratch::new();
    let inputs = source(&scratch, &flv::merged(&before, &after));
    let mut list = Vec::new();
    for (muxer, mode) in [
        ("f4vmux", "progressive"),
        ("mp4mux2", "recording"),
        ("mp4mux2", "fragmented"),
        ("mp4mux2", "pipe"),
    ] {
        list.extend(jobs(
            &write(&scratch, muxer, mode, &inputs).0,
            mode,
            H264_AAC,
        ));
    }
    for playback in browser::play(&list) {
        assert_plays(&playback, 0.0);
        assert_eq!(
            (playback.pictures, playback.size),
            (75, [128, 96]),
            "{playback:?}"
        );
    }
}

#[test]
fn input_that_starts_between_keyframes_plays_in_sync() {
    let scratch = Scratch::new();
    let tags = flv::filter(&clip("64x48"), |tag| tag.is_config() || tag.time >= 400);
    let inputs = source(&scratch, &tags);
    let mut list = Vec::new();
    for (muxer, mode) in [
        ("f4vmux", "progressive"),
        ("mp4mux2", "fragmented"),
        ("mp4mux2", "pipe"),
    ] {
        let (path, outcome) = write(&scratch, muxer, mode, &inputs);
        let warning = "On pad video_0, no decoder can show the pictures ahead of the first keyframe, so 15 were left out";
        assert!(
            outcome
                .warnings
                .iter()
                .any(|text| text.starts_with(warning)),
            "{outcome:?}"
        );
        list.extend(jobs(&path, mode, H264_AAC));
    }
    for playback in browser::play(&list) {
        // FLV's times are 80 ms later than the clip's, by the delay of its B-frames.
        assert_plays(&playback, 0.4 - 0.08);
        assert!(playback.pictures >= 50, "{playback:?}");
    }
}
