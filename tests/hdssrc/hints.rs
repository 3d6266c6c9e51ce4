// SPDX-License-Identifier: MPL-2.0

//! Fragments in the sample hint mode, whose tags have to be built with the manifest's `moov`.

use crate::common::flv::{self, Tag};
use crate::common::origin::{Files, Origin};
use crate::site::*;

const VIDEO_ID: u32 = 1;
const AUDIO_ID: u32 = 2;
const HINT_ID: u32 = 3;

fn track(id: u32, handler: &[u8], entry: Vec<u8>, more: &[u8]) -> Vec<u8> {
    let empty = |kind| boxed(kind, &[&[0; 8]]);
    let descriptions = boxed(b"stsd", &[&words(&[0, 1]), &entry]);
    let table = boxed(
        b"stbl",
        &[
            &descriptions,
            &empty(b"stts"),
            &empty(b"stsc"),
            &boxed(b"stsz", &[&[0; 12]]),
            &empty(b"stco"),
        ],
    );
    let data = boxed(
        b"dinf",
        &[&boxed(
            b"dref",
            &[&words(&[0, 1]), &boxed(b"url ", &[&words(&[1])])],
        )],
    );
    let media = boxed(
        b"mdia",
        &[
            &boxed(b"mdhd", &[&words(&[0, 0, 0, 1000, 0, 0])]),
            &boxed(b"hdlr", &[&[0; 8], handler, &[0; 13]]),
            &boxed(b"minf", &[&data, &table]),
        ],
    );
    boxed(
        b"trak",
        &[
            &boxed(b"tkhd", &[&words(&[3, 0, 0, id]), &[0; 68]]),
            more,
            &media,
        ],
    )
}

fn moov(tags: &[Tag]) -> Vec<u8> {
    let config = |kind| flv::only(kind, &flv::configs(tags))[0].payload().to_vec();
    let descriptor = |tag: u8, body: &[u8]| [&[tag, body.len() as u8], body].concat();
    let decoder = descriptor(
        4,
        &[
            &[0x40, 0x15][..],
            &[0; 11],
            &descriptor(5, &config(flv::AUDIO)),
        ]
        .concat(),
    );
    let esds = boxed(
        b"esds",
        &[
            &[0; 4],
            &descriptor(3, &[&[0; 3][..], &decoder, &descriptor(6, &[2])].concat()),
        ],
    );
    let entry = words(&[0, 1]);
    let avc1 = boxed(
        b"avc1",
        &[&entry, &[0; 70], &boxed(b"avcC", &[&config(flv::VIDEO)])],
    );
    let mp4a = boxed(b"mp4a", &[&entry, &[0; 20], &esds]);
    // One mode, the sample mode, with a length field and no trailer.
    let rtmp = boxed(
        b"rtmp",
        &[
            &entry,
            &[0, 1, 0, 1, 0, 0],
            &boxed(b"amhp", &[&[0; 4], &[1, 2, 0x40, 0]]),
        ],
    );
    let hinted = boxed(
        b"tref",
        &[&boxed(b"hint", &[&words(&[VIDEO_ID, AUDIO_ID])])],
    );
    let defaults =
        [VIDEO_ID, AUDIO_ID, HINT_ID].map(|id| boxed(b"trex", &[&words(&[0, id, 1, 0, 0, 0])]));
    boxed(
        b"moov",
        &[
            &boxed(b"mvhd", &[&words(&[0, 0, 0, 1000]), &[0; 84]]),
            &track(VIDEO_ID, b"vide", avc1, &[]),
            &track(AUDIO_ID, b"soun", mp4a, &[]),
            &track(HINT_ID, b"hint", rtmp, &hinted),
            &boxed(b"mvex", &[&defaults.concat()]),
        ],
    )
}

/// Builds a fragment whose offsets count from `base` in its segment, or else from its `moof`.
/// `numbers` holds how many video and audio samples came before.
fn fragment(frames: &[Tag], numbers: &mut [u32; 2], base: Option<u32>) -> Vec<u8> {
    let mut samples: [Vec<Vec<u8>>; 3] = Default::default();
    for tag in frames {
        let index = usize::from(tag.kind == flv::AUDIO);
        let whole = flv::body(std::slice::from_ref(tag));
        let len = tag.payload().len();
        numbers[index] += 1;
        let constructor = words(&[(index as u32 + 1) << 24 | len as u32, numbers[index], 0]);
        samples[index].push(tag.payload().to_vec());
        samples[2].push([&whole[..whole.len() - len - 4], &constructor].concat());
    }
    let moof = |mut offset: u32| {
        let mut tracks = Vec::new();
        for (id, samples) in (1..).zip(&samples) {
            let sizes: Vec<_> = samples.iter().map(|sample| sample.len() as u32).collect();
            let header = base.map_or(words(&[0x2_0000, id]), |base| words(&[1, id, 0, base]));
            let run = boxed(
                b"trun",
                &[&words(&[0x201, sizes.len() as u32, offset]), &words(&sizes)],
            );
            tracks.extend(boxed(b"traf", &[&boxed(b"tfhd", &[&header]), &run]));
            offset += sizes.iter().sum::<u32>();
        }
        boxed(b"moof", &[&boxed(b"mfhd", &[&words(&[0, 1])]), &tracks])
    };
    [
        boxed(b"afra", &[&[0; 13]]),
        moof(moof(0).len() as u32 + 8),
        boxed(b"mdat", &[&samples.concat().concat()]),
    ]
    .concat()
}

fn presentation(base: Option<u32>, restarts_numbers: bool) -> Files {
    let moov = glib::base64_encode(&moov(&flv::small()));
    let body = format!(
        "{}<media url='clip'><moov>{moov}</moov></media>",
        inline(&bootstrap(6, 6, false))
    );
    let mut files = Files::from([(MANIFEST.into(), manifest(&body))]);
    let mut numbers = [0; 2];
    let frames = flv::frames(&flv::small());
    for (number, frames) in
        (1..).zip(frames.chunk_by(|a, b| a.time / FRAGMENT_LEN == b.time / FRAGMENT_LEN))
    {
        if restarts_numbers {
            numbers = [0; 2];
        }
        files.insert(
            format!("/clipSeg1-Frag{number}"),
            fragment(frames, &mut numbers, base),
        );
    }
    files
}

#[test]
fn tags_and_configurations_are_built_however_offsets_and_samples_are_counted() {
    for (base, restarts_numbers) in [(None, false), (None, true), (Some(70_000), false)] {
        let origin = Origin::serving(presentation(base, restarts_numbers));
        let (outcome, file) = download(&format!("{}{MANIFEST}", origin.url), "");
        assert!(outcome.ok().warnings.is_empty());
        let tags = flv::read(&file);
        assert_same_frames(&tags, &flv::small());
        for kind in [flv::AUDIO, flv::VIDEO] {
            let [found, expected] =
                [&tags, &flv::small()].map(|tags| flv::only(kind, &flv::configs(tags)));
            assert!(found.len() == 1 && found[0].payload() == expected[0].payload());
        }
    }
}

#[test]
fn a_fragment_that_is_cut_short_is_an_error() {
    let mut files = presentation(None, false);
    files.get_mut("/clipSeg1-Frag3").unwrap().pop();
    let origin = Origin::serving(files);
    assert!(refusal(&format!("{}{MANIFEST}", origin.url), "retries=0").contains("Frag3"));
}

#[test]
fn fragments_that_hold_tags_after_all_are_read_as_tags() {
    let mut files = presentation(None, false);
    add_media(&mut files, "clip", &flv::small());
    let origin = Origin::serving(files);
    assert_downloads(&format!("{}{MANIFEST}", origin.url), "", &flv::small());
}
