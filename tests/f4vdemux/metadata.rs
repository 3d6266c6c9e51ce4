// SPDX-License-Identifier: MPL-2.0

//! Cue points, subtitles, chapters and tags.

use gst::prelude::*;

use crate::common::pipeline::{Outcome, run};
use crate::common::{Scratch, ffmpeg, flv};
use crate::harness::*;

/// Lists the start, in milliseconds, and the title of each chapter in the last TOC message.
fn chapters(outcome: &Outcome) -> Vec<(i64, String)> {
    let toc = outcome
        .messages
        .iter()
        .rev()
        .find_map(|message| match message.view() {
            gst::MessageView::Toc(message) => Some(message.toc().0),
            _ => None,
        });
    let chapter = |entry: gst::TocEntry| {
        let title = entry
            .tags()
            .unwrap()
            .get::<gst::tags::Title>()
            .unwrap()
            .get()
            .to_owned();
        (entry.start_stop_times().unwrap().0 / 1_000_000, title)
    };
    toc.unwrap().entries()[0]
        .sub_entries()
        .into_iter()
        .map(chapter)
        .collect()
}

fn tag(demuxed: &Demuxed, pad: &str, name: &str) -> Option<glib::SendValue> {
    demuxed.pads[pad]
        .tags()
        .iter()
        .rev()
        .find_map(|list| list.generic(name))
}

#[test]
fn cue_points_come_back_as_messages_and_on_the_data_pad() {
    let scratch = Scratch::new();
    let cues = [
        flv::cue_point("intro", 1000),
        flv::cue_point("second", 7000),
    ];
    for mode in MUX_MODES {
        let path = muxed(
            &scratch,
            &flv::merged(&clip(), &cues),
            &format!("mode={mode} encryption-key={KEY}"),
        );
        let demuxed = demux(&path, &format!("expose-data=true decryption-key={KEY}"));
        assert_eq!(
            demuxed.pads["data_0"].payloads(),
            cues.each_ref().map(|cue| cue.body.clone())
        );
        let messages = demuxed.outcome.named("flash-cue-point");
        let names: Vec<&str> = messages
            .iter()
            .map(|cue| cue.get("name").unwrap())
            .collect();
        assert_eq!(names, ["intro", "second"]);
        // The first picture was at 80 ms, and the muxer has moved the timeline.
        let time = messages[1]
            .get::<gst::ClockTime>("time")
            .unwrap()
            .mseconds() as f64;
        let since_first = time - shown_times(&demuxed.pads["video_0"])[0];
        assert!(
            mode == "hds" || (since_first - 6920.0).abs() <= 1.0,
            "{mode}: {since_first}"
        );
        let titles: Vec<_> = chapters(&demuxed.outcome)
            .into_iter()
            .map(|(_, title)| title)
            .collect();
        assert_eq!(titles, names, "{mode}");
        let hidden = demux(&path, &format!("decryption-key={KEY}"));
        assert!(
            !hidden.pads.contains_key("data_0")
                && hidden.outcome.named("flash-cue-point").len() == 2
        );
    }
}

#[test]
fn ffmpegs_subtitles_chapters_and_tags_are_read() {
    let scratch = Scratch::new();
    let subtitles = scratch.save(
        "in.srt",
        "1\n00:00:00,500 --> 00:00:01,000\nplain <b>bold</b> & ü\n\n2\n00:00:02,000 --> 00:00:02,500\n<i>two</i>\n",
    );
    let metadata = scratch.save(
        "in.txt",
        ";FFMETADATA1\ntitle=A <title>\nartist=Someone\ndate=2009\ntrack=3/12\n\
         [CHAPTER]\nTIMEBASE=1/1000\nSTART=0\nEND=1500\ntitle=One\n\
         [CHAPTER]\nTIMEBASE=1/1000\nSTART=1500\nEND=3000\ntitle=Two\n",
    );
    let cover = scratch.path("cover.png");
    ffmpeg::run(&format!("-f lavfi -i color=s=8x8 -frames:v 1 {cover}"));
    let path = encoded(
        &scratch,
        3,
        &format!(
            "-i {subtitles} -i {metadata} -i {cover} -map 0 -map 1 -map 2 -map 4 -map_metadata 3 -map_chapters 3 \
             -c:v:0 libx264 -c:v:1 copy -disposition:v:1 attached_pic -c:s mov_text -metadata:s:a language=deu"
        ),
    );
    let demuxed = demux(&path, "");
    assert_eq!(demuxed.outcome.warnings, [""; 0]);
    assert_eq!(
        Vec::from_iter(demuxed.pads.keys()),
        ["audio_0", "subtitle_0", "video_0"]
    );
    let text = &demuxed.pads["subtitle_0"];
    assert_eq!(
        text.payloads(),
        ["plain <b>bold</b> &amp; ü", "<i>two</i>"].map(str::as_bytes)
    );
    assert_eq!(shown_times(text), [500.0, 2000.0]);
    assert_eq!(text.buffers()[0].duration(), Some(500.mseconds()));
    assert_eq!(
        chapters(&demuxed.outcome),
        [(0, "One".into()), (1500, "Two".into())]
    );
    let value = |name| tag(&demuxed, "audio_0", name).unwrap();
    for (name, text) in [
        ("title", "A <title>"),
        ("artist", "Someone"),
        ("language-code", "de"),
    ] {
        assert_eq!(value(name).get(), Ok(text));
    }
    assert_eq!(
        ["track-number", "track-count"].map(|name| value(name).get()),
        [Ok(3_u32), Ok(12)]
    );
    assert_eq!(
        value("datetime").get::<gst::DateTime>().unwrap().year(),
        2009
    );
    let image = value("image").get::<gst::Sample>().unwrap();
    assert_eq!(
        *image.buffer().unwrap().map_readable().unwrap(),
        std::fs::read(cover).unwrap()
    );
}

#[test]
fn xmp_becomes_tags_and_a_turned_picture_says_so() {
    let scratch = Scratch::new();
    let plain = encoded(&scratch, 1, "-an -c:v libx264");
    let mut file = std::fs::read(plain).unwrap();
    let matrix = offsets_of(&file, b"tkhd").pop().unwrap() + 48;
    file.splice(
        matrix..matrix + 20,
        [0, 1 << 16, 0, -1 << 16, 0]
            .into_iter()
            .flat_map(i32::to_be_bytes),
    );
    let packet = r#"<x:xmpmeta xmlns:x="adobe:ns:meta/"><r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
        <r:Description xmlns:d="http://purl.org/dc/elements/1.1/" d:rights="Ours"/></r:RDF></x:xmpmeta>"#;
    file.extend((24 + packet.len() as u32).to_be_bytes());
    file.extend(b"uuid\xbe\x7a\xcf\xcb\x97\xa9\x42\xe8\x9c\x71\x99\x94\x91\xe3\xaf\xac");
    file.extend(packet.bytes());
    let demuxed = demux(&scratch.save("xmp.mp4", file), "");
    assert_eq!(
        tag(&demuxed, "video_0", "copyright").unwrap().get(),
        Ok("Ours")
    );
    assert_eq!(
        tag(&demuxed, "video_0", "image-orientation").unwrap().get(),
        Ok("rotate-90")
    );
}

#[test]
fn decrypting_into_f4vmux_gives_the_clear_file() {
    let scratch = Scratch::new();
    let tags = flv::merged(&clip(), &[flv::cue_point("intro", 1000)]);
    let clear = scratch.save(
        "clear.f4v",
        std::fs::read(muxed(&scratch, &tags, "")).unwrap(),
    );
    let secret = muxed(&scratch, &tags, &format!("encryption-key={KEY}"));
    let output = scratch.path("out.f4v");
    run(&format!(
        "filesrc location={secret} ! f4vdemux name=d decryption-key={KEY} expose-data=true \
         f4vmux name=m ! filesink location={output} \
         d.video_0 ! queue ! m.video_0 d.audio_0 ! queue ! m.audio_0 d.data_0 ! queue ! m.data_0"
    ))
    .ok();
    ffmpeg::assert_decodes_cleanly(&output);
    for stream in ["v:0", "a:0", "d:0"] {
        assert_eq!(
            ffmpeg::packets(&output, stream),
            ffmpeg::packets(&clear, stream),
            "{stream}"
        );
    }
}
