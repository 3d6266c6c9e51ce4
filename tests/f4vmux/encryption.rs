// SPDX-License-Identifier: MPL-2.0

//! Annex D, with FFmpeg's `crypto` protocol as the second implementation of the cipher.

use std::collections::HashSet;

use gstflashmedia::format::f4v::File;

use super::*;

const KEY: &str = "000102030405060708090a0b0c0d0e0f";

/// Reads the samples of each track, as stored.
fn stored(path: &str) -> Vec<Vec<Vec<u8>>> {
    let data = std::fs::read(path).unwrap();
    let sample = |sample: &gstflashmedia::format::f4v::Sample| {
        data[sample.offset as usize..][..sample.size as usize].to_vec()
    };
    File::parse(&data)
        .unwrap()
        .tracks()
        .iter()
        .map(|track| track.samples().iter().map(sample).collect())
        .collect()
}

#[test]
fn every_sample_has_a_fresh_iv_and_opens_with_the_key() {
    let scratch = Scratch::new();
    let tags = flv::merged(&flv::small(), &[flv::cue_point("secret", 1000)]);
    let inputs = source(&scratch, &tags) + " d.data ! queue ! m.data_0";
    let (path, _) = mux(
        &scratch,
        &format!("encryption-key={KEY} drm-metadata=bGljZW5jZQ=="),
        &inputs,
    );
    let descriptions = find(&path, "moov/trak/mdia/minf/stbl/stsd");
    for (description, kinds) in descriptions.iter().zip([
        ["encv", "frmaavc1"],
        ["enca", "frmamp4a"],
        ["encr", "frmaamf0"],
    ]) {
        let parts = [
            "adkm",
            "ahdr",
            "aprm",
            "AES-CBC\0\x10",
            "akey",
            "flxsbGljZW5jZQ==\0",
            "adaf",
        ];
        assert!(
            kinds
                .iter()
                .chain(&parts)
                .all(|part| contains(description, part.as_bytes())),
            "{kinds:?}"
        );
    }

    let samples = stored(&path).concat();
    let ivs: HashSet<_> = samples.iter().map(|sample| &sample[1..17]).collect();
    assert!(samples.iter().all(|sample| sample[0] == 0x80) && ivs.len() == samples.len());
    let iv: String = samples[0][1..17]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect();
    let cipher = scratch.save("sample", &samples[0][17..]);
    let plain = ffmpeg::run(&format!(
        "-key {KEY} -iv {iv} -f data -i crypto:{cipher} -map 0 -c copy -f data -"
    ));
    assert!(plain == tags.iter().find(|tag| tag.is_keyframe()).unwrap().payload());
}

#[test]
fn selective_encryption_leaves_only_delta_frames_in_the_clear() {
    let scratch = Scratch::new();
    let path = remux(
        &scratch,
        &format!("encryption-key={KEY} selective-encryption=true"),
        &flv::small(),
    );
    let tracks = stored(&path);
    for (sample, tag) in tracks[0]
        .iter()
        .zip(flv::frames(&flv::only(flv::VIDEO, &flv::small())))
    {
        assert_eq!(
            *sample == [&[0], tag.payload()].concat(),
            !tag.is_keyframe()
        );
    }
    assert!(tracks[1].iter().all(|sample| sample[0] == 0x80));
}

#[test]
fn the_tags_of_an_encrypted_segment_open_in_the_demuxer() {
    let scratch = Scratch::new();
    let path = remux(
        &scratch,
        &format!("mode=hds encryption-key={KEY}"),
        &flv::small(),
    );
    let tags = scratch.save(
        "tags.flv",
        [flv::HEADER, &find(&path, "mdat").concat()].concat(),
    );
    let inputs = format!(
        "filesrc location={tags} ! flvdemux2 name=d decryption-key={KEY} d.video ! m.video_0 d.audio ! m.audio_0"
    );
    assert_holds(&mux(&scratch, "", &inputs).0, &flv::small());
}

#[test]
fn a_malformed_key_is_an_error_that_does_not_show_it() {
    let scratch = Scratch::new();
    let (path, outcome) = mux(
        &scratch,
        "encryption-key=hunter2",
        &source(&scratch, &flv::small()),
    );
    let error = outcome.error.unwrap();
    assert!(error.contains("encryption-key") && !error.contains("hunter2"));
    assert_eq!(top_level(&path), "");
    let key = gst::ElementFactory::make("f4vmux")
        .build()
        .unwrap()
        .find_property("encryption-key")
        .unwrap();
    assert!(!key.flags().contains(gst::glib::ParamFlags::READABLE));
}
