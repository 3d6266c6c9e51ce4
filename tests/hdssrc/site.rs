// SPDX-License-Identifier: MPL-2.0

//! Builds presentations without the crate's own writers, and downloads them.

use gst::glib;

use crate::common::Scratch;
use crate::common::flv::{self, Tag};
use crate::common::origin::Files;
use crate::common::pipeline::{self, Outcome};

pub const MANIFEST: &str = "/index.f4m";
pub const FRAGMENT_LEN: i64 = 2000;

pub fn boxed(kind: &[u8; 4], parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    [&(body.len() as u32 + 8).to_be_bytes(), kind, &body[..]].concat()
}

pub fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// Lists fragments 1 to `count`, `per_segment` to a segment.
pub fn bootstrap(count: u32, per_segment: u32, is_live: bool) -> Vec<u8> {
    let last_segment = count.div_ceil(per_segment);
    let asrt = boxed(
        b"asrt",
        &[
            &[0; 5],
            &words(&[2, 1, per_segment, last_segment, per_segment]),
        ],
    );
    let afrt = boxed(
        b"afrt",
        &[
            &words(&[0, 1000]),
            &[0],
            &words(&[1, 1, 0, 0, FRAGMENT_LEN as u32]),
        ],
    );
    let times = words(&[1000, 0, count * FRAGMENT_LEN as u32, 0, 0]);
    boxed(
        b"abst",
        &[
            &[0; 8],
            &[u8::from(is_live) << 5],
            &times,
            &[0; 5],
            &[1],
            &asrt,
            &[1],
            &afrt,
        ],
    )
}

pub fn inline(bootstrap: &[u8]) -> String {
    format!(
        "<bootstrapInfo>{}</bootstrapInfo>",
        glib::base64_encode(bootstrap)
    )
}

pub fn manifest(body: &str) -> Vec<u8> {
    format!("<manifest xmlns='http://ns.adobe.com/f4m/1.0'>{body}</manifest>").into()
}

/// Cuts tags into fragments, each of which starts with the codec configurations.
pub fn fragments(tags: &[Tag]) -> Vec<Vec<u8>> {
    let configs = flv::configs(tags);
    let frames = flv::filter(tags, |tag| tag.is_frame() || tag.kind == flv::SCRIPT);
    let fragment = |frames: &[Tag]| {
        let tags = [&flv::shift(&configs, frames[0].time), frames].concat();
        [
            boxed(b"afra", &[&[0; 13]]),
            boxed(b"moof", &[]),
            boxed(b"mdat", &[&flv::body(&tags)]),
        ]
        .concat()
    };
    frames
        .chunk_by(|a, b| a.time / FRAGMENT_LEN == b.time / FRAGMENT_LEN)
        .map(fragment)
        .collect()
}

pub fn add_media(files: &mut Files, name: &str, tags: &[Tag]) {
    files.extend(
        (1..)
            .zip(fragments(tags))
            .map(|(number, data)| (format!("/{name}Seg1-Frag{number}"), data)),
    );
}

/// Packages `tags` as the rendition `clip`, with `more` added to the manifest.
pub fn recorded(tags: &[Tag], more: &str) -> Files {
    let mut files = Files::new();
    add_media(&mut files, "clip", tags);
    let count = files.len() as u32;
    let body = format!(
        "{}<media url='clip' bitrate='100'/>{more}",
        inline(&bootstrap(count, count, false))
    );
    files.insert(MANIFEST.into(), manifest(&body));
    files
}

/// Packages the small clip, with the large one's audio as its German version.
pub fn dubbed() -> Files {
    let more = "<lang>eng</lang><media url='de' type='audio' alternate='true' lang='ger'/>";
    let mut files = recorded(&flv::small(), more);
    add_media(&mut files, "de", &flv::only(flv::AUDIO, &flv::large()));
    files
}

/// Runs `hdssrc ! filesink`, and returns the file too.
pub fn download(location: &str, properties: &str) -> (Outcome, Vec<u8>) {
    let scratch = Scratch::new();
    let path = scratch.path("out.flv");
    let outcome = pipeline::run(&format!(
        "hdssrc location=\"{location}\" {properties} ! filesink location={path}"
    ));
    (outcome, std::fs::read(path).unwrap_or_default())
}

#[track_caller]
pub fn assert_same_frames(found: &[Tag], expected: &[Tag]) {
    for kind in [flv::AUDIO, flv::VIDEO] {
        let [found, expected] = [found, expected].map(|tags| flv::only(kind, &flv::frames(tags)));
        assert_eq!(found.len(), expected.len(), "frames of type {kind}");
        assert!(found == expected, "frames of type {kind} differ");
    }
}

#[track_caller]
pub fn assert_downloads(location: &str, properties: &str, expected: &[Tag]) -> Outcome {
    let (outcome, file) = download(location, properties);
    assert_eq!((&outcome.error, &outcome.warnings[..]), (&None, &[][..]));
    assert!(file.starts_with(b"FLV"));
    assert_same_frames(&flv::read(&file), expected);
    outcome
}

#[track_caller]
pub fn refusal(location: &str, properties: &str) -> String {
    download(location, properties).0.error.expect("an error")
}

/// Prepares `gst-launch-1.0` to run a pipeline with the plugin that was built beside this test.
pub fn launch(description: &str) -> std::process::Command {
    let plugin = std::env::current_exe()
        .unwrap()
        .with_file_name("libgstflashmedia.so");
    let mut command = std::process::Command::new("gst-launch-1.0");
    command
        .arg(format!("--gst-plugin-load={}", plugin.display()))
        .arg("-q")
        .args(description.split(' '));
    command
}
