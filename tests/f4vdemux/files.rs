// SPDX-License-Identifier: MPL-2.0

//! Each layout and codec, clear and encrypted.

use crate::common::Scratch;
use crate::harness::*;

#[test]
fn each_mode_of_f4vmux_comes_back_clear_and_encrypted() {
    let scratch = Scratch::new();
    for mode in MUX_MODES {
        for encryption in [
            "",
            "encryption-key=K",
            "encryption-key=K selective-encryption=true",
        ] {
            let path = muxed(
                &scratch,
                &clip(),
                &format!("mode={mode} {}", encryption.replace('K', KEY)),
            );
            let demuxed = demux(&path, &format!("decryption-key={KEY}"));
            assert_payloads(&demuxed, &clip());
            assert_eq!(demuxed.outcome.warnings, [""; 0], "{mode} {encryption}");
        }
    }
}

#[test]
fn a_missing_key_and_a_wrong_one_are_errors_that_say_so() {
    let scratch = Scratch::new();
    let wrong = "5".repeat(32);
    for mode in ["progressive", "hds"] {
        let path = muxed(
            &scratch,
            &clip(),
            &format!("mode={mode} encryption-key={KEY}"),
        );
        assert!(
            demux(&path, "")
                .outcome
                .error
                .unwrap()
                .contains("no decryption-key")
        );
        let error = demux(&path, &format!("decryption-key={wrong}"))
            .outcome
            .error
            .unwrap();
        assert!(
            error.contains("key is wrong") && !error.contains(&wrong),
            "{error}"
        );
    }
}

#[test]
fn ffmpegs_layouts_give_ffmpegs_packets() {
    let scratch = Scratch::new();
    for flags in [
        "-f f4v",
        "-movflags +faststart",
        "-movflags +frag_keyframe",
        "-movflags +frag_keyframe+delay_moov+default_base_moof",
        "-movflags +frag_keyframe+empty_moov+separate_moof",
        "-movflags +negative_cts_offsets",
    ] {
        let path = encoded(&scratch, 3, &format!("-c:v libx264 -g 25 -c:a aac {flags}"));
        let demuxed = demux(&path, "");
        assert_eq!(demuxed.outcome.warnings, [""; 0], "{flags}");
        assert_packets(&demuxed.pads["video_0"], &path, "v:0");
        assert_packets(&demuxed.pads["audio_0"], &path, "a:0");
        let caps = demuxed.pads["video_0"].caps().remove(0);
        assert_eq!(
            caps.structure(0).unwrap().get("framerate"),
            Ok(gst::Fraction::new(25, 1)),
            "{flags}"
        );
        let mut video = demuxed.pads["video_0"].buffers().into_iter();
        assert!(video.all(|buffer| buffer.dts() <= buffer.pts()), "{flags}");
    }
}

#[test]
fn each_codec_decodes_as_behind_qtdemux() {
    let scratch = Scratch::new();
    for (pad, options) in [
        ("video_0", "-an -c:v libx264 -vf setsar=4/3"),
        (
            "video_0",
            "-an -c:v libx265 -x265-params log-level=none -tag:v hvc1",
        ),
        ("video_0", "-an -c:v libx265 -x265-params log-level=none"),
        ("video_0", "-an -c:v libaom-av1 -cpu-used 8"),
        ("video_0", "-an -c:v libvpx-vp9 -deadline realtime"),
        ("video_0", "-an -c:v mpeg4"),
        ("video_0", "-an -c:v mjpeg -f mov"),
        ("video_0", "-an -c:v png -f mov"),
        ("audio_0", "-vn -c:a aac -ac 6"),
        ("audio_0", "-vn -c:a aac -f mov"),
        ("audio_0", "-vn -c:a libmp3lame -ar 22050"),
        ("audio_0", "-vn -c:a libopus"),
        ("audio_0", "-vn -c:a flac -strict -2"),
        ("audio_0", "-vn -c:a ac3 -ac 6"),
        ("audio_0", "-vn -c:a eac3"),
    ] {
        let path = encoded(&scratch, 1, options);
        let [ours, control] = ["f4vdemux", "qtdemux"].map(|demuxer| decode(&path, demuxer, pad));
        let caps = [&ours, &control].map(|raw| raw.caps().pop().unwrap());
        for field in [
            "width",
            "height",
            "framerate",
            "pixel-aspect-ratio",
            "rate",
            "channels",
        ] {
            let [ours, control] = caps
                .each_ref()
                .map(|caps| format!("{:?}", caps.structure(0).unwrap().value(field).ok()));
            assert_eq!(ours, control, "{options}: {field}");
        }
        // qtdemux may drop the last frame of primed audio, so ours may go on for longer.
        let [ours, control] = [ours, control].map(|raw| raw.payloads().concat());
        let lengths = (ours.len(), control.len());
        assert!(
            !control.is_empty() && ours.starts_with(&control),
            "{options}: {lengths:?}"
        );
        assert!(
            ours.len() <= control.len() * 11 / 10,
            "{options}: {lengths:?}"
        );
    }
}

#[test]
fn a_change_of_size_comes_with_new_caps() {
    use crate::common::flv;
    let scratch = Scratch::new();
    let larger = flv::filter(&flv::large(), |tag| tag.kind != flv::SCRIPT);
    let tags = [clip(), flv::shift(&larger, flv::CLIP_LEN + 100)].concat();
    for mode in ["progressive", "hds"] {
        let path = muxed(&scratch, &tags, &format!("mode={mode}"));
        let demuxed = demux(&path, "");
        assert_eq!(decode(&path, "f4vdemux", "video_0").buffers().len(), 600);
        let widths = demuxed.pads["video_0"].caps().into_iter();
        let widths: Vec<i32> = widths
            .map(|caps| caps.structure(0).unwrap().get("width").unwrap())
            .collect();
        assert!(
            matches!(widths[..], [first, second] if first < second),
            "{widths:?}"
        );
    }
}

#[test]
fn hds_fragments_play_alone_and_in_a_row() {
    let scratch = Scratch::new();
    let segment = std::fs::read(muxed(&scratch, &clip(), "mode=hds")).unwrap();
    let starts = offsets_of(&segment, b"afra");
    assert_payloads(
        &demux(&scratch.save("all", &segment[starts[0]..]), ""),
        &clip(),
    );
    let second = scratch.save("Seg1-Frag2", &segment[starts[1]..starts[2]]);
    let pictures = demux(&second, "").pads["video_0"].buffers();
    let decoded = decode(&second, "f4vdemux", "video_0");
    assert!(!pictures.is_empty() && decoded.buffers().len() == pictures.len());
    assert!(decoded.segments()[0].start() >= Some(gst::ClockTime::SECOND));
}

#[test]
fn what_mp4mux2_writes_comes_back_with_its_caps() {
    use crate::common::pipeline::run;
    let scratch = Scratch::new();
    let hdr = "-color_primaries bt2020 -color_trc smpte2084 -colorspace bt2020nc";
    for (pad, options) in [
        (
            "video_0",
            format!("-an -c:v libx265 -x265-params log-level=none -tag:v hvc1 {hdr}"),
        ),
        ("video_0", "-an -c:v libaom-av1 -cpu-used 8".into()),
        ("video_0", "-an -c:v libvpx-vp9 -deadline realtime".into()),
        ("audio_0", "-vn -c:a libmp3lame".into()),
        ("audio_0", "-vn -c:a libopus -ac 6".into()),
        ("audio_0", "-vn -c:a flac -strict -2".into()),
        ("audio_0", "-vn -c:a ac3 -ac 6".into()),
        ("audio_0", "-vn -c:a eac3".into()),
    ] {
        let path = encoded(&scratch, 1, &options);
        let original = &demux(&path, "").pads[pad];
        for mode in ["progressive", "fragmented"] {
            let copy = scratch.path("copy.mp4");
            run(&format!("filesrc location={path} ! f4vdemux ! mp4mux2 mode={mode} ! filesink location={copy}")).ok();
            let copied = &demux(&copy, "").pads[pad];
            assert_eq!(
                copied.caps().last(),
                original.caps().last(),
                "{options} {mode}"
            );
            assert!(copied.payloads() == original.payloads(), "{options} {mode}");
            assert_eq!(
                shown_times(copied),
                shown_times(original),
                "{options} {mode}"
            );
        }
    }
}
