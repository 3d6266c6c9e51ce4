// SPDX-License-Identifier: MPL-2.0

//! Cut files, and files that are not F4V.

use crate::common::{Scratch, flv};
use crate::harness::*;

#[test]
fn a_cut_file_gives_its_whole_frames_and_one_warning() {
    let scratch = Scratch::new();
    for mode in ["progressive", "fragmented", "hds"] {
        let whole = std::fs::read(muxed(&scratch, &clip(), &format!("mode={mode}"))).unwrap();
        let kept = &whole[..whole.len() * 3 / 4];
        let path = scratch.save("cut.f4v", kept);
        let demuxed = demux(&path, "");
        let warnings = &demuxed.outcome.warnings;
        assert!(
            !warnings.is_empty() && warnings.iter().any(|text| text.contains("cut short")),
            "{mode}: {warnings:?}"
        );
        let pictures = flv::only(flv::VIDEO, &flv::frames(&clip()));
        let came = demuxed.pads["video_0"].payloads();
        assert!(
            came.len() > 100
                && came
                    .iter()
                    .eq(pictures[..came.len()].iter().map(flv::Tag::payload))
        );
        let next = pictures[came.len()].payload();
        assert!(
            !kept.windows(next.len()).any(|window| window == next),
            "{mode}: a whole frame is missing"
        );
        let strict = demux_from(
            &format!("filesrc location={path}"),
            "f4vdemux fail-on-loss=true",
        );
        assert!(strict.outcome.error.unwrap().contains("fail-on-loss"));
    }
}

#[test]
fn what_cannot_be_played_is_an_error_that_says_why() {
    let scratch = Scratch::new();
    let error = |data: &[u8]| demux(&scratch.save("bad", data), "").outcome.error.unwrap();
    assert!(error(&flv::file(&clip())).contains("flvdemux2"));
    let recording = std::fs::read(muxed(&scratch, &clip(), "mode=recording")).unwrap();
    assert!(error(&recording[..recording.len() / 2]).contains("no 'moov'"));
    let progressive = std::fs::read(muxed(&scratch, &clip(), "")).unwrap();
    assert!(error(&progressive[..offsets_of(&progressive, b"mdat")[0] + 9]).contains("cut short"));
    let alac = std::fs::read(encoded(&scratch, 1, "-vn -c:a alac")).unwrap();
    assert!(error(&alac).contains("'alac'"));
}

#[test]
fn a_track_in_an_unknown_codec_is_reported_and_the_rest_plays() {
    let scratch = Scratch::new();
    let path = encoded(&scratch, 1, "-c:v libx264 -c:a alac");
    let demuxed = demux(&path, "");
    assert!(matches!(&demuxed.outcome.warnings[..], [warning] if warning.contains("'alac'")));
    assert_packets(&demuxed.pads["video_0"], &path, "v:0");
}
