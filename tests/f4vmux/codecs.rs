// SPDX-License-Identifier: MPL-2.0

//! Every codec that the pad templates offer.

use super::*;

fn stream(path: &str, selector: &str) -> serde_json::Value {
    // Made-up payloads cannot be decoded.
    ffmpeg::probe(
        path,
        &format!("-v quiet -select_streams {selector} -show_streams"),
    )["streams"][0]
        .take()
}

fn media_type(pad: &Recording) -> String {
    pad.caps()[0].structure(0).unwrap().name().to_string()
}

/// Muxes made-up frames, and checks that qtdemux gives them back.
fn made_up(scratch: &Scratch, mode: &str, pad: &str, caps: &str) -> (String, Recording) {
    let path = scratch.path("out.f4v");
    let pipeline = Pipeline::new(&format!(
        "f4vmux name=m mode={mode} ! filesink location={path} appsrc name=in format=time ! {caps} ! m.{pad}"
    ));
    feed(
        &pipeline,
        "in",
        (0..5).map(|n| buffer(n * 40, [n as u8; 9])),
    );
    pipeline.play().ok();
    drop(pipeline);
    let read = qtdemux(&path).remove(pad).unwrap();
    assert_eq!(
        read.payloads(),
        (0..5).map(|n| vec![n; 9]).collect::<Vec<_>>()
    );
    (path, read)
}

#[test]
fn mp3_is_stored_under_its_own_type_in_every_mode() {
    let scratch = Scratch::new();
    let input = scratch.save(
        "in.flv",
        ffmpeg::encode(2, "64x48", "-vn -c:a libmp3lame -ar 22050"),
    );
    for mode in MODES {
        let inputs = format!("filesrc location={input} ! flvdemux2 ! m.audio_0");
        let (path, _) = mux(&scratch, &format!("mode={mode}"), &inputs);
        ffmpeg::assert_decodes_cleanly(&path);
        assert_eq!(stream(&path, "a")["codec_tag_string"], ".mp3");
        assert_eq!(
            qtdemux(&path)["audio_0"].buffers().len(),
            ffmpeg::packets(&input, "a").len()
        );
    }
}

#[test]
fn he_aac_counts_time_at_its_output_rate() {
    let scratch = Scratch::new();
    let caps = "audio/mpeg,mpegversion=4,stream-format=raw,rate=24000,channels=2,codec_data=(buffer)2b118800";
    let (path, read) = made_up(&scratch, "progressive", "audio_0", caps);
    assert_eq!(stream(&path, "a")["time_base"], "1/48000");
    assert!(read.caps()[0].to_string().contains("2b118800"));
}

#[test]
fn vp6_keeps_its_cropped_size_with_and_without_alpha() {
    let scratch = Scratch::new();
    for (caps, codec) in [("video/x-vp6-flash", "vp6f"), ("video/x-vp6-alpha", "vp6a")] {
        for mode in MODES {
            let (path, read) = made_up(
                &scratch,
                mode,
                "video_0",
                &format!("{caps},width=100,height=50"),
            );
            let stream = stream(&path, "v");
            assert_eq!(
                (&stream["codec_name"], &stream["width"]),
                (&codec.into(), &100.into())
            );
            assert!(media_type(&read).to_lowercase().contains("vp6"));
        }
        let tags = flv::read(&find(&scratch.path("out.f4v"), "mdat")[0]);
        assert_eq!(tags[0].body[1], 12 << 4 | 14, "the adjustment byte");
    }
}

#[test]
fn still_pictures_are_stored_whole() {
    let scratch = Scratch::new();
    for (caps, codec) in [
        ("image/jpeg", "mjpeg"),
        ("image/png", "png"),
        ("image/gif", "gif"),
    ] {
        let picture = ffmpeg::run(&format!(
            "-f lavfi -i testsrc2=s=64x48 -frames:v 1 -c:v {codec} -f image2pipe -"
        ));
        let path = scratch.path("out.f4v");
        let pipeline = Pipeline::new(&format!(
            "appsrc name=in format=time ! {caps},width=64,height=48,framerate=0/1 ! f4vmux ! filesink location={path}"
        ));
        feed(
            &pipeline,
            "in",
            [0, 5000].map(|millis| buffer(millis, &*picture)),
        );
        pipeline.play().ok();
        drop(pipeline);
        ffmpeg::assert_decodes_cleanly(&path);
        assert_eq!(stream(&path, "v")["codec_name"], codec);
        let read = &qtdemux(&path)["video_0"];
        assert_eq!(
            (media_type(read).as_str(), running_times(read)),
            (caps, vec![0.0, 5000.0])
        );
        assert!(read.payloads()[1] == picture);
    }
}

#[test]
fn subtitles_keep_their_times_and_faces() {
    const SUBTITLES: &str = "1\n00:00:01,000 --> 00:00:01,900\n<b>Größer</b> & <i>schräg</i>\n\n\
        2\n00:00:02,500 --> 00:00:03,000\n<u>two</u>\n\n3\n00:00:09,000 --> 00:00:10,500\nthree\n\n";
    let scratch = Scratch::new();
    let text = format!(
        "filesrc location={} ! subparse ! m.subtitle_0",
        scratch.save("in.srt", SUBTITLES)
    );
    for mode in &MODES[..3] {
        let (path, _) = mux(
            &scratch,
            &format!("mode={mode}"),
            &format!("{} {text}", source(&scratch, &flv::small())),
        );
        let read = String::from_utf8(ffmpeg::run(&format!("-i {path} -f srt -"))).unwrap();
        for part in [
            "00:00:01,000 --> 00:00:01,900",
            "<b>Größer</b>",
            " & <i>schräg</i>",
            "<u>two</u>",
            "00:00:09,000 --> 00:00:10,500",
        ] {
            // FFmpeg 5.1 does not see when text in fragments ends.
            let part = if *mode == "fragmented" {
                part.split("-->").next().unwrap()
            } else {
                part
            };
            assert!(read.contains(part), "{mode}: {read}");
        }
        let pad = &qtdemux(&path)["subtitle_0"];
        let cues: Vec<_> = running_times(pad)
            .into_iter()
            .map(f64::round)
            .zip(pad.payloads())
            .collect();
        assert!(
            cues.contains(&(2500.0, b"two".into())) && cues.contains(&(9000.0, b"three".into())),
            "{mode}: {cues:?}"
        );
    }
}

#[test]
fn cue_points_survive_as_a_data_track() {
    let scratch = Scratch::new();
    let cues = [
        flv::cue_point("one", 1000),
        flv::cue_point("same time", 1000),
        flv::cue_point("two", 9000),
    ];
    let inputs =
        source(&scratch, &flv::merged(&flv::small(), &cues)) + " d.data ! queue ! m.data_0";
    for mode in MODES {
        let (path, _) = mux(&scratch, &format!("mode={mode}"), &inputs);
        assert_eq!(stream(&path, "d:0")["codec_tag_string"], "amf0");
        let first_picture = ffmpeg::packets(&path, "v")[0].pts
            - flv::frames(&flv::only(flv::VIDEO, &flv::small()))[0].pts() as f64;
        let packets = ffmpeg::packets(&path, "d:0");
        assert_eq!(packets.len(), cues.len(), "{mode}");
        for (packet, cue) in packets.iter().zip(&cues) {
            assert!(
                (packet.pts - first_picture - cue.time as f64).abs() <= 1.0,
                "{mode}: {packet:?}"
            );
            assert!(contains(&std::fs::read(&path).unwrap(), &cue.body));
        }
    }
}

#[test]
fn amf3_has_its_own_type_and_there_is_only_one_data_track() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let pipeline = Pipeline::new(&format!(
        "appsrc name=in format=time ! application/x-amf,version=3 ! f4vmux name=m ! filesink location={path}"
    ));
    assert_eq!(pipeline.element("m").request_pad_simple("data_%u"), None);
    feed(&pipeline, "in", [buffer(0, b"\x06\x03a")]);
    pipeline.play().ok();
    drop(pipeline);
    assert_eq!(stream(&path, "d")["codec_tag_string"], "amf3");
}

#[test]
fn each_audio_track_has_its_language() {
    let scratch = Scratch::new();
    let track = |language| {
        format!(
            "audiotestsrc num-buffers=20 ! avenc_aac ! taginject tags=language-code={language} ! m. "
        )
    };
    let (path, _) = mux(&scratch, "", &["de", "fre", "pt-BR"].map(track).concat());
    assert_eq!(
        [0, 1, 2].map(|n| stream(&path, &format!("a:{n}"))["tags"]["language"].take()),
        ["deu", "fra", "por"]
    );
    assert!(
        qtdemux(&path)["audio_1"]
            .tags()
            .iter()
            .any(|tags| tags.to_string().contains("language-code=(string)fr"))
    );
}

#[test]
fn a_change_of_picture_size_is_decoded_in_every_plain_mode() {
    let scratch = Scratch::new();
    let tags = flv::only(
        flv::VIDEO,
        &[flv::small(), flv::shift(&flv::large(), flv::CLIP_LEN)].concat(),
    );
    for mode in &MODES[..3] {
        let path = remux(&scratch, &format!("mode={mode}"), &tags);
        let frames = ffmpeg::probe(&path, "-show_entries frame=width")["frames"].take();
        let count = |width: u32| {
            frames
                .as_array()
                .unwrap()
                .iter()
                .filter(|frame| frame["width"] == width)
                .count()
        };
        assert_eq!((count(160), count(320)), (300, 300), "{mode}");
        assert_eq!(qtdemux(&path)["video_0"].buffers().len(), 600, "{mode}");
    }
}

#[test]
fn pixels_that_are_not_square_and_disposable_frames_are_marked() {
    let scratch = Scratch::new();
    let inputs = format!(
        "videotestsrc num-buffers=30 ! {TEST_PICTURE},pixel-aspect-ratio=4/3 ! x264enc bframes=2 b-adapt=false option-string=b-pyramid=none ! m."
    );
    let (path, _) = mux(&scratch, "", &inputs);
    assert_eq!(stream(&path, "v")["sample_aspect_ratio"], "4:3");
    let dependencies = &find(&path, "moov/trak/mdia/minf/stbl/sdtp")[0][4..];
    assert_eq!(
        (dependencies.len(), &dependencies[..4]),
        (30, &[0x20, 0x10, 0x18, 0x18][..])
    );
}
