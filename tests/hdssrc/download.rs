// SPDX-License-Identifier: MPL-2.0

//! Whole presentations, from a server and from the disk.

use std::sync::atomic::{AtomicU32, Ordering};

use gst::prelude::*;

use crate::common::origin::{Origin, Reply};
use crate::common::pipeline::{self, Pipeline, Recording};
use crate::common::{Scratch, ffmpeg, flv};
use crate::site::*;

#[test]
fn buffers_are_timestamped_whole_tags_on_a_time_segment() {
    let origin = Origin::serving(recorded(&flv::small(), ""));
    let pipeline = Pipeline::new(&format!(
        "hdssrc name=s location={}{MANIFEST} ! fakesink",
        origin.url
    ));
    let recording = Recording::of(&pipeline.element("s").static_pad("src").unwrap());
    pipeline.play().ok();

    assert_eq!(recording.segments()[0].start(), Some(gst::ClockTime::ZERO));
    assert_eq!(recording.payloads()[0], flv::HEADER);
    for (buffer, payload) in recording.buffers().iter().zip(recording.payloads()).skip(1) {
        let tags = flv::read(&payload);
        assert_eq!(buffer.dts().unwrap().mseconds() as i64, tags[0].time);
        let is_key = flv::frames(&tags)[0].is_keyframe();
        assert_eq!(
            buffer.flags().contains(gst::BufferFlags::DELTA_UNIT),
            !is_key
        );
    }
    let tags = flv::read(&recording.payloads().concat());
    assert_same_frames(&tags, &flv::small());
    assert_eq!(flv::configs(&tags).len(), 2);
    assert_eq!(
        pipeline.query_duration(),
        Some(gst::ClockTime::from_seconds(12))
    );
}

#[test]
fn what_ffmpeg_packages_is_read_from_the_disk_and_remuxed_for_ffmpeg() {
    let scratch = Scratch::new();
    let input = scratch.save("in.flv", flv::file(&flv::small()));
    let site = scratch.path("site");
    let output = scratch.path("out.f4v");
    ffmpeg::run(&format!(
        "-i {input} -c copy -b:v 60k -b:a 24k -min_frag_duration 2000000 -f hds {site}"
    ));
    for location in [
        format!("{site}{MANIFEST}"),
        format!("hds+file://{site}{MANIFEST}"),
    ] {
        let (outcome, file) = download(&location, "");
        assert!(outcome.ok().warnings.is_empty());
        assert_eq!(
            flv::frames(&flv::read(&file)).len(),
            flv::frames(&flv::small()).len()
        );
    }
    pipeline::run(&format!(
        "hdssrc location={site}{MANIFEST} ! flvdemux2 name=d f4vmux name=m ! filesink location={output} \
         d.video ! queue ! m.video_0 d.audio ! queue ! m.audio_0"
    )).ok();
    ffmpeg::assert_decodes_cleanly(&output);
    assert_eq!(ffmpeg::packets(&output, "v:0").len(), 300);
}

#[test]
fn adobes_origin_layout_is_read_through_its_indexes() {
    let scratch = Scratch::new();
    for (segment, fragments) in (1u16..).zip(fragments(&flv::small()).chunks(4)) {
        let mut file = [boxed(b"ftyp", &[b"f4v "]), boxed(b"moov", &[])].concat();
        let mut entries = Vec::new();
        for (number, fragment) in (4 * segment - 3..).zip(fragments) {
            let offset = (file.len() as u32).to_be_bytes();
            entries.extend(
                [
                    &[0; 8][..],
                    &segment.to_be_bytes(),
                    &number.to_be_bytes(),
                    &offset,
                    &[0; 4],
                ]
                .concat(),
            );
            file.extend(fragment);
        }
        let count = (fragments.len() as u32).to_be_bytes();
        scratch.save(
            &format!("my clipSeg{segment}.f4x"),
            boxed(b"afra", &[b"\0\0\0\0\x20", &[0; 8], &count, &entries]),
        );
        scratch.save(&format!("my clipSeg{segment}.f4f"), file);
    }
    let location = scratch.save(
        "clip.f4m",
        manifest(&(inline(&bootstrap(6, 4, false)) + "<media url='my clip'/>")),
    );
    assert_downloads(&location, "", &flv::small());

    std::fs::remove_file(scratch.path("my clipSeg2.f4x")).unwrap();
    let error = refusal(&location, "");
    assert!(
        error.contains("Seg2-Frag5") && error.contains("clipSeg2.f4x"),
        "{error}"
    );
}

#[test]
fn a_language_is_found_by_any_of_its_codes() {
    let origin = Origin::serving(dubbed());
    let german = [
        flv::only(flv::VIDEO, &flv::small()),
        flv::only(flv::AUDIO, &flv::large()),
    ]
    .concat();
    for (language, expected) in [
        ("de", &german),
        ("deu", &german),
        ("DE-ch", &german),
        ("en", &flv::small()),
    ] {
        assert_downloads(
            &format!("{}{MANIFEST}", origin.url),
            &format!("audio-language={language}"),
            expected,
        );
    }
}

#[test]
fn the_language_changes_while_playing() {
    let origin = Origin::serving(dubbed());
    let pipeline = Pipeline::new(&format!(
        "hdssrc name=s location={}{MANIFEST} ! fakesink",
        origin.url
    ));
    let pad = pipeline.element("s").static_pad("src").unwrap();
    let recording = Recording::of(&pad);
    pad.add_probe(gst::PadProbeType::BUFFER, |pad, info| {
        if info.buffer().unwrap().dts() < Some(gst::ClockTime::from_seconds(4)) {
            return gst::PadProbeReturn::Ok;
        }
        pad.parent().unwrap().set_property("audio-language", "de");
        gst::PadProbeReturn::Remove
    });
    pipeline.play().ok();

    let audio = flv::only(flv::AUDIO, &flv::read(&recording.payloads().concat()));
    let change = flv::configs(&audio)[1].time;
    assert!((4000..6000).contains(&change));
    let before = flv::filter(&flv::small(), |tag| tag.time < change);
    let after = flv::filter(&flv::large(), |tag| tag.time >= change);
    assert_same_frames(&audio, &flv::only(flv::AUDIO, &[before, after].concat()));
}

#[test]
fn messages_describe_the_manifest_its_marks_and_each_fragment() {
    let more = "<lang>eng</lang><media url='de' type='audio' alternate='true' lang='deu' label='German'/>
        <cueInfo><cue type='spliceOut' id='7' time='4.5' duration='30' availNum='2'/></cueInfo>
        <smpteTimecodes><smpteTimecode timestamp='1' smpte='10:00:00:00' date='2013-04-01'/></smpteTimecodes>";
    let origin = Origin::serving(recorded(&flv::small(), more));
    let outcome = assert_downloads(
        &format!("{}{MANIFEST}?token=secret", origin.url),
        "",
        &flv::small(),
    );

    let manifest = &outcome.named("hds-manifest")[0];
    let list = |name| manifest.get::<gst::ArrayRef>(name).unwrap();
    let languages: Vec<String> = list("languages")
        .iter()
        .map(|value| value.get().unwrap())
        .collect();
    assert_eq!(languages, ["eng", "deu"]);
    let first = list("renditions")[0].get::<gst::Structure>().unwrap();
    assert_eq!(
        (first.get("bitrate"), first.get("selected")),
        (Ok(100u32), Ok(true))
    );

    let cue = &outcome.named("hds-cue")[0];
    assert_eq!((cue.get("id"), cue.get("avail-num")), (Ok("7"), Ok(2u32)));
    assert_eq!(
        (cue.get("time"), cue.get("duration")),
        (Ok(4_500_000_000u64), Ok(30_000_000_000u64))
    );
    assert_eq!(
        outcome.named("hds-timecode")[0].get("smpte"),
        Ok("10:00:00:00")
    );

    let fragments = outcome.named("hds-fragment");
    assert_eq!(fragments.len(), 6);
    assert_eq!(
        fragments[5].get("uri"),
        Ok(format!("{}/clipSeg1-Frag6", origin.url))
    );
}

#[test]
fn a_live_presentation_is_followed_to_its_end_past_caches() {
    let mut files = recorded(&flv::small(), "");
    files.insert(
        MANIFEST.into(),
        manifest("<bootstrapInfo url='abst'/><media url='clip'/>"),
    );
    let polls = AtomicU32::new(0);
    let origin = Origin::new(move |request| match request.path() {
        "/abst" if polls.fetch_add(1, Ordering::SeqCst) == 0 => Reply::ok(bootstrap(4, 6, true)),
        "/abst" if request.header("cache-control") == Some("no-cache") => {
            Reply::ok(bootstrap(6, 6, false))
        }
        _ => Reply::from(&files, request),
    });
    let from_the_edge = flv::shift(&flv::filter(&flv::small(), |tag| tag.time >= 2000), -2000);
    assert_downloads(&format!("{}{MANIFEST}", origin.url), "", &from_the_edge);
}

#[test]
fn progressive_media_is_passed_on_as_it_is() {
    let clip = flv::file(&flv::looped(&flv::small(), 20));
    let files = [
        (MANIFEST, manifest("<media url='clip.flv'/>")),
        ("/clip.flv", clip.clone()),
    ];
    let scratch = Scratch::new();
    files
        .iter()
        .for_each(|(name, data)| drop(scratch.save(&name[1..], data)));
    let origin = Origin::serving(files.map(|(name, data)| (name.into(), data)).into());
    for location in [
        format!("{}{MANIFEST}", origin.url),
        scratch.path(&MANIFEST[1..]),
    ] {
        let (outcome, file) = download(&location, "");
        outcome.ok();
        assert!(file == clip);
    }
    assert_eq!(origin.count("clip.flv"), 1);
}

#[test]
fn bad_settings_are_refused_by_name() {
    assert!(refusal("", "").contains("location"));
    assert!(refusal("/no/such.f4m", "").contains("/no/such.f4m"));
    assert!(refusal("ftp://127.0.0.1/a.f4m", "").contains("ftp:"));
    assert!(refusal("a.f4m", "ssl-ca-file=/no/such.pem").contains("/no/such.pem"));
    assert!(refusal("a.f4m", r#"extra-headers="h,X-A=\"a\\012b\"""#).contains("X-A"));
}

#[test]
fn progressive_media_is_found_through_links_and_backups_at_its_best_bitrate() {
    let clip = flv::file(&flv::small());
    for body in [
        "<media url='gone.flv' bitrate='1'/><media url='clip.flv' bitrate='2'/>",
        "<media href='low.f4m' bitrate='1'/><media href='high.f4m' bitrate='2'/>",
        "<media url='gone.flv'/><adaptiveSet><media url='clip.flv'/></adaptiveSet>",
    ] {
        let files = [
            (MANIFEST, manifest(body)),
            ("/low.f4m", manifest("<media url='gone.flv'/>")),
            ("/high.f4m", manifest("<media url='clip.flv'/>")),
            ("/clip.flv", clip.clone()),
        ];
        let origin = Origin::serving(files.map(|(path, data)| (path.into(), data)).into());
        let (outcome, file) = download(&format!("{}{MANIFEST}", origin.url), "adaptive=true");
        outcome.ok();
        assert!(file == clip, "{body}");
    }
}

#[test]
fn a_local_name_may_hold_a_hash_or_a_question_mark() {
    for name in ["Part #1", "Why? ", "a?b=c"] {
        let scratch = Scratch::new();
        for (number, data) in (1..).zip(fragments(&flv::small())) {
            scratch.save(&format!("{name}-Seg1-Frag{number}"), data);
        }
        let body = format!("{}<media url='{name}-'/>", inline(&bootstrap(6, 6, false)));
        assert_downloads(
            &scratch.save("index.f4m", manifest(&body)),
            "",
            &flv::small(),
        );
    }
}

#[test]
fn alternative_video_and_captions_are_chosen_by_their_properties() {
    let more = "<media url='side' type='video' alternate='true' lang='eng' label='Side'/>
        <media url='en' type='text' alternate='true' lang='eng' label='English'/>
        <media url='de' type='text' alternate='true' lang='deu' label='German'/>";
    let mut files = recorded(&flv::small(), more);
    add_media(&mut files, "side", &flv::only(flv::VIDEO, &flv::large()));
    let caption = b"\x02\0\x0aonTextData\x03\0\x04text\x02\0\x05Hallo\0\0\x09";
    for number in 1..=6 {
        let time = words(&[(number * 2000 - 1000) << 8]);
        let tag: [&[u8]; 5] = [
            &[18, 0, 0, caption.len() as u8],
            &time,
            &[0; 3],
            caption,
            &words(&[caption.len() as u32 + 11]),
        ];
        files.insert(format!("/deSeg1-Frag{number}"), boxed(b"mdat", &tag));
    }
    let origin = Origin::serving(files);
    let location = format!("{}{MANIFEST}", origin.url);
    let properties = "video-label=Side text-language=de";
    let expected = [
        flv::only(flv::VIDEO, &flv::large()),
        flv::only(flv::AUDIO, &flv::small()),
    ]
    .concat();
    assert_downloads(&location, properties, &expected);

    let pipeline = Pipeline::new(&format!(
        "hdssrc location={location} {properties} ! flvdemux2 name=d"
    ));
    let pads = pipeline.record_pads("d");
    pipeline.play().ok();
    let captions = pads.lock().unwrap()["text"].buffers();
    let seconds: Vec<_> = captions
        .iter()
        .map(|buffer| buffer.pts().unwrap().seconds())
        .collect();
    assert_eq!(seconds, [1, 3, 5, 7, 9, 11]);
}
