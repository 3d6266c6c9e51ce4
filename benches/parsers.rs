// SPDX-License-Identifier: MPL-2.0

//! The throughput of the parsers, on inputs made here.

#[path = "../tests/common/ffmpeg.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod ffmpeg;
#[path = "../tests/common/flv.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod flv;

use divan::counter::BytesCount;
use divan::{Bencher, black_box};
use flv::amf;
use gstflashmedia::format::amf::Message;
use gstflashmedia::format::f4m::Manifest;
use gstflashmedia::format::f4v::File;
use gstflashmedia::format::f4v::bootstrap::Bootstrap;
use gstflashmedia::format::flv::parts;

fn main() {
    divan::main();
}

fn measure(bencher: Bencher, data: &[u8], parse: impl Fn(&[u8]) -> usize) {
    assert!(parse(data) > 0);
    bencher
        .counter(BytesCount::of_slice(data))
        .bench_local(|| parse(black_box(data)));
}

fn ten_minutes() -> Vec<u8> {
    flv::file(&flv::looped(&flv::small(), 50))
}

#[divan::bench]
fn flv_tags(bencher: Bencher) {
    measure(bencher, &ten_minutes(), |data| parts(data).count());
}

#[divan::bench]
fn flv_with_every_other_kilobyte_cut(bencher: Bencher) {
    let data = ten_minutes()
        .chunks(1024)
        .step_by(2)
        .collect::<Vec<_>>()
        .concat();
    measure(bencher, &data, |data| parts(data).count());
}

#[divan::bench]
fn amf_keyframe_index(bencher: Bencher) {
    let column = || amf::array((0..10_000).map(|n| amf::number(n.into())));
    let index = amf::object(&[("times", column()), ("filepositions", column())]);
    let tag = flv::script("onMetaData", 0, &[("keyframes", index)]);
    measure(bencher, &tag.body, |data| {
        Message::parse(data).arguments.len()
    });
}

#[divan::bench]
fn f4v_sample_tables(bencher: Bencher) {
    let folder = tempfile::tempdir().unwrap();
    let [input, output] = ["in.flv", "out.f4v"].map(|name| folder.path().join(name));
    std::fs::write(&input, ten_minutes()).unwrap();
    ffmpeg::run(&format!(
        "-v fatal -i {} -c copy {}",
        input.display(),
        output.display()
    ));
    measure(bencher, &std::fs::read(output).unwrap(), |data| {
        File::parse(data).unwrap().tracks()[0].samples().len()
    });
}

#[divan::bench]
fn bootstrap_of_a_day(bencher: Bencher) {
    let full_box = |kind: &[u8], body: &[u8]| {
        [&(body.len() as u32 + 12).to_be_bytes(), kind, &[0; 4], body].concat()
    };
    let run = |n: u32| {
        [
            &n.to_be_bytes()[..],
            &(u64::from(n) * 4000).to_be_bytes(),
            &4000_u32.to_be_bytes(),
        ]
        .concat()
    };
    let runs: Vec<_> = (1..=21_600).flat_map(run).collect();
    let segments = full_box(b"asrt", b"\0\0\0\0\x01\0\0\0\x01\xff\xff\xff\xff");
    let fragments = full_box(
        b"afrt",
        &[b"\0\0\x03\xe8\0", &21_600_u32.to_be_bytes()[..], &runs].concat(),
    );
    let head = [&b"\0\0\0\x01\0\0\0\x03\xe8"[..], &[0; 21]].concat();
    let data = full_box(
        b"abst",
        &[&head[..], &[1], &segments, &[1], &fragments].concat(),
    );
    measure(bencher, &data, |data| Bootstrap::parse(data).iter().count());
}

#[divan::bench]
fn manifest_with_100_renditions(bencher: Bencher) {
    let media: Vec<_> = (1..=100)
        .map(|n| format!(r#"<media url="clip{n}" bitrate="{n}00" width="640" height="360"/>"#))
        .collect();
    let text = format!(
        r#"<manifest xmlns="http://ns.adobe.com/f4m/1.0">{}</manifest>"#,
        media.concat()
    );
    measure(bencher, text.as_bytes(), |data| {
        Manifest::parse(data).iter().count()
    });
}
