// SPDX-License-Identifier: MPL-2.0

//! On-demand presentations play back as they went in.

use super::*;

#[test]
fn every_layout_plays_back_frame_for_frame() {
    for properties in [
        "",
        "multi-level=true",
        "layout=origin fragments-per-segment=4",
    ] {
        let scratch = Scratch::new();
        publish(
            &scratch,
            properties,
            &(rendition(&scratch, 0, &flv::small()) + &rendition(&scratch, 1, &flv::large())),
        );
        let bitrate = read_manifest(&scratch)
            .media
            .iter()
            .filter_map(|media| media.bitrate)
            .min()
            .unwrap();
        assert_eq!(read_manifest(&scratch).media.len(), 2);
        let lowest = download(&scratch, &format!("max-bitrate={bitrate}"));
        let is_small = flv::configs(&lowest).contains(&flv::configs(&flv::small())[0]);
        assert_same_frames(&lowest, &if is_small { flv::small() } else { flv::large() });
    }
}

#[test]
fn each_fragment_decodes_on_its_own() {
    let scratch = Scratch::new();
    publish(&scratch, "", &source(&scratch, &flv::small()));
    assert_eq!(files(&scratch).len(), 6 + 1);
    for number in 1..=6 {
        let path = scratch.save("fragment.flv", flv::file(&fragment(&scratch, 0, number)));
        ffmpeg::assert_decodes_cleanly(&path);
        let packets = ffmpeg::packets(&path, "v");
        assert!(packets.len() == 50 && packets[0].keyframe);
    }
}

#[test]
fn each_segment_of_the_origin_layout_is_a_playable_file() {
    let scratch = Scratch::new();
    publish(
        &scratch,
        "layout=origin fragments-per-segment=4",
        &source(&scratch, &flv::small()),
    );
    let expected = [
        "index-0-Seg1.f4f",
        "index-0-Seg1.f4x",
        "index-0-Seg2.f4f",
        "index-0-Seg2.f4x",
        "index.f4m",
    ];
    assert_eq!(files(&scratch), expected);
    for (segment, frames) in [(1, 200), (2, 100)] {
        let path = scratch.path(&format!("site/index-0-Seg{segment}.f4f"));
        ffmpeg::assert_decodes_cleanly(&path);
        assert_eq!(ffmpeg::packets(&path, "v").len(), frames);
    }
}

#[test]
fn encoders_are_asked_for_keyframes_so_that_renditions_line_up() {
    let scratch = Scratch::new();
    let inputs = format!(
        "videotestsrc num-buffers=250 ! {TEST_PICTURE} ! tee name=t \
         t. ! queue max-size-time=0 ! x264enc key-int-max=70 bframes=2 ! m.video_0 \
         t. ! queue max-size-time=0 ! x264enc key-int-max=1000 tune=zerolatency ! m.video_1"
    );
    publish(&scratch, "fragment-duration=1000", &inputs);
    // The first requests come too late for an encoder that looks far ahead.
    let count = files(&scratch).len() as u32 / 2;
    assert!(count >= 5);
    for number in 1..=count {
        let [first, second] =
            [0, 1].map(|rendition| flv::frames(&fragment(&scratch, rendition, number)));
        assert!(first[0].is_keyframe() && second[0].is_keyframe());
        assert_eq!(
            (first.len(), first[0].pts()),
            (second.len(), second[0].pts())
        );
        assert!(number <= 2 || first.len() == 25);
    }
}

#[test]
fn an_encrypted_presentation_opens_only_with_its_key() {
    for selective in [false, true] {
        let scratch = Scratch::new();
        let properties = format!(
            "encryption-key={KEY} selective-encryption={selective} drm-metadata=bGljZW5jZQ=="
        );
        let manifest = publish(&scratch, &properties, &source(&scratch, &flv::small()));
        let header = String::from_utf8_lossy(manifest.drm_headers[0].data.as_ref().unwrap());
        assert!(header.contains("|AdditionalHeader") && header.contains("bGljZW5jZQ=="));

        let play = |key: &str| {
            let description = format!(
                "hdssrc location={} ! flvdemux2 name=d {key}",
                scratch.path(MANIFEST)
            );
            let pipeline = Pipeline::new(&description);
            let pads = pipeline.record_pads("d");
            pipeline
                .play()
                .error
                .map_or_else(|| Ok(pads.lock().unwrap()["video"].payloads()), Err)
        };
        assert!(play("").unwrap_err().contains("encrypted"));
        let frames = flv::frames(&flv::only(flv::VIDEO, &flv::small()));
        assert!(
            play(&format!("decryption-key={KEY}"))
                .unwrap()
                .iter()
                .eq(frames.iter().map(Tag::payload))
        );
    }
}

#[test]
fn a_name_that_needs_escaping_stays_a_name() {
    let scratch = Scratch::new();
    let manifest = scratch.path("a&b #1?.f4m");
    let out = scratch.path("out.flv");
    run(&format!(
        "hdssink name=m location=\"{manifest}\" {}",
        source(&scratch, &flv::small())
    ))
    .ok();
    run(&format!(
        "hdssrc location=\"{manifest}\" ! filesink location={out}"
    ))
    .ok();
    assert_same_frames(&flv::read(&std::fs::read(out).unwrap()), &flv::small());
}

#[test]
fn a_place_that_cannot_be_written_is_an_error_that_names_it() {
    let scratch = Scratch::new();
    std::fs::create_dir_all(scratch.path("site/index-0-Seg1-Frag3/taken")).unwrap();
    let inputs = source(&scratch, &flv::small());
    assert!(
        run(&format!("{} {inputs}", sink(&scratch, "")))
            .error
            .unwrap()
            .contains("Frag3")
    );
    assert!(!files(&scratch).iter().any(|name| name.ends_with(".part")));
    let error = run(&format!(
        "hdssink name=m location={} {inputs}",
        scratch.path("site")
    ))
    .error
    .unwrap();
    assert!(error.contains("not the path of a manifest"));
}
