// SPDX-License-Identifier: MPL-2.0

//! What the manifest says.

use gstflashmedia::format::amf::{Message, Value};
use gstflashmedia::format::f4m::{MediaType, StreamType};

use super::*;

#[test]
fn renditions_have_measured_bitrates_sizes_codecs_and_metadata() {
    let scratch = Scratch::new();
    let manifest = publish(&scratch, "", &source(&scratch, &flv::large()));
    assert_eq!(
        (manifest.version.to_string().as_str(), manifest.stream_type),
        ("3.0", Some(StreamType::Recorded))
    );
    let seconds = manifest.duration.unwrap().as_secs_f64();
    assert!((seconds - 12.0).abs() < 0.05, "{seconds}");

    let media = &manifest.media[0];
    let bytes: u64 = (1..=6)
        .map(|n| {
            std::fs::metadata(scratch.path(&format!("site/index-0-Seg1-Frag{n}")))
                .unwrap()
                .len()
        })
        .sum();
    assert_eq!(
        media.bitrate,
        Some((bytes as f64 * 0.008 / seconds).ceil() as u32)
    );
    assert_eq!((media.width, media.height), (Some(320), Some(240)));
    assert!(media.video_codec.as_ref().unwrap().starts_with("avc1.64"));
    assert_eq!(media.content.audio_codec.as_deref(), Some("mp4a.40.2"));
    let metadata = Message::parse(media.metadata.as_ref().unwrap());
    assert_eq!(
        metadata.arguments[0].get("audiosamplerate"),
        Some(&Value::Number(48_000.0))
    );
}

#[test]
fn audio_on_its_own_is_offered_by_language() {
    let scratch = Scratch::new();
    let dub = flv::only(flv::AUDIO, &flv::large());
    let inputs = rendition(&scratch, 0, &flv::small())
        + &rendition(&scratch, 1, &dub)
            .replace("queue", "taginject tags=\"language-code=de,title=Deutsch\"");
    let content = publish(&scratch, "", &inputs).media.remove(1).content;
    assert_eq!(
        (content.alternate, content.media_type),
        (true, Some(MediaType::Audio))
    );
    assert_eq!(
        (content.lang.as_deref(), content.label.as_deref()),
        (Some("deu"), Some("Deutsch"))
    );
    let heard = flv::frames(&flv::only(
        flv::AUDIO,
        &download(&scratch, "audio-language=de"),
    ));
    assert!(
        heard
            .iter()
            .map(Tag::payload)
            .eq(flv::frames(&dub).iter().map(Tag::payload))
    );
}

#[test]
fn cue_points_come_from_the_data_pad_or_the_table_of_contents() {
    let cues = [flv::cue_point("a<b", 3000), flv::cue_point("two", 9000)];
    for data in ["", " d0.data ! queue ! m.data_0"] {
        let scratch = Scratch::new();
        let manifest = publish(
            &scratch,
            "",
            &(source(&scratch, &flv::merged(&flv::small(), &cues)) + data),
        );
        let listed: Vec<_> = manifest.cue_infos[0]
            .cues
            .iter()
            .map(|cue| (cue.id.as_str(), cue.time.as_millis()))
            .collect();
        assert_eq!(listed, [("a<b", 3000), ("two", 9000)]);
        assert_eq!(manifest.media[0].cue_info_id, manifest.cue_infos[0].id);
        assert_eq!(
            fragment(&scratch, 0, 2).contains(&cues[0]),
            !data.is_empty()
        );
    }
}

#[test]
fn each_fragment_has_its_timecode() {
    let scratch = Scratch::new();
    let inputs = format!(
        "videotestsrc num-buffers=125 ! {TEST_PICTURE} ! timecodestamper ! x264enc tune=zerolatency ! m.video_0"
    );
    let timecodes = publish(&scratch, "", &inputs).timecodes;
    let listed: Vec<_> = timecodes
        .iter()
        .map(|code| (code.timestamp.as_millis(), code.smpte.as_str()))
        .collect();
    assert_eq!(
        listed,
        [
            (0, "00:00:00:00"),
            (2000, "00:00:02:00"),
            (4000, "00:00:04:00")
        ]
    );
}

#[test]
fn the_set_level_manifest_is_in_the_namespace_in_which_yt_dlp_follows_links() {
    let scratch = Scratch::new();
    publish(
        &scratch,
        "multi-level=true",
        &source(&scratch, &flv::small()),
    );
    let text = |name| std::fs::read_to_string(scratch.path(name)).unwrap();
    assert!(text(MANIFEST).contains(r#"f4m/2.0" version="2.0""#));
    assert!(text("site/index-0.f4m").contains(r#"f4m/1.0" version="3.0""#));
}

#[test]
fn the_last_of_equally_long_fragments_has_a_run_of_its_own() {
    let scratch = Scratch::new();
    let manifest = publish(
        &scratch,
        "",
        &source(&scratch, &flv::only(flv::VIDEO, &flv::small())),
    );
    let data = manifest.bootstrap_infos[0].data.as_ref().unwrap();
    let bootstrap = gstflashmedia::format::f4v::bootstrap::Bootstrap::parse(data).unwrap();
    let runs = bootstrap.fragment_tables[0]
        .runs
        .iter()
        .filter(|run| run.duration > 0);
    assert_eq!(
        runs.map(|run| run.first_fragment).collect::<Vec<_>>(),
        [1, 6]
    );
}
