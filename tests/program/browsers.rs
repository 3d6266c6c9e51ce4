// SPDX-License-Identifier: MPL-2.0

//! Chromium plays what each of Flash's own codecs is converted to.

use super::*;
use crate::browser::{self, Job};

/// Makes 2 s of VP6, for which there is no free encoder. Whatever bits follow a valid header are
/// some picture to VP6's range decoder, so every frame is a keyframe of 32x32 with zeros for data.
fn vp6(with_alpha: bool) -> Vec<u8> {
    let frame = [&[0x78, 0x46, 2, 2, 2, 2][..], &[0; 400]].concat();
    let mut body = vec![0x14 + u8::from(with_alpha), 0];
    if with_alpha {
        body.extend(&(frame.len() as u32).to_be_bytes()[1..]);
        body.extend(&frame);
    }
    body.extend(&frame);
    flv::file(&Vec::from_iter(
        (0..50).map(|index| Tag::new(VIDEO, 40 * index, body.clone())),
    ))
}

#[test]
fn chromium_plays_every_legacy_codec_once_converted() {
    let scratch = Scratch::new();
    let encoded = [
        "-c:v flv -c:a nellymoser",
        "-c:v flashsv -c:a adpcm_swf",
        "-c:v flashsv2 -c:a libspeex -ar 16000",
        "-c:v h263 -s 128x96 -strict -2 -c:a pcm_alaw -ar 8000",
        "-c:v flv -c:a pcm_mulaw -ar 8000",
        "-c:v flv -c:a pcm_u8 -ar 5512",
        "-c:v flv -c:a pcm_s16le",
        "-c:v flv -c:a libmp3lame -ar 22050",
    ];
    let inputs = encoded
        .iter()
        .map(|options| ffmpeg::encode(2, "32x32", options))
        .chain([vp6(false), vp6(true)]);
    let mut outputs = Vec::new();
    for (number, input) in inputs.enumerate() {
        scratch.save("in.flv", input);
        let text = flashmedia(&scratch, &format!("convert in.flv -o {number}.mp4"), 0);
        assert_eq!(
            text.contains("transparency"),
            number == encoded.len() + 1,
            "{text}"
        );
        outputs.push(scratch.path(&format!("{number}.mp4")));
    }
    let jobs: Vec<_> = outputs.iter().map(|path| Job::plain(path, 1.0)).collect();
    for (number, playback) in browser::play(&jobs).iter().enumerate() {
        let is_right = (playback.duration - 2.0).abs() < 0.2
            && playback.pictures > 0
            && (playback.audio_bytes > 0) == (number < encoded.len());
        assert!(is_right, "{number}: {playback:?}");
    }
}
