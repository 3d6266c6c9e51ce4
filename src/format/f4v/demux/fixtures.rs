// SPDX-License-Identifier: MPL-2.0

//! Builds files box by box, owing nothing to the muxer, for tests and for the fuzzer's seeds.
//!
//! All times are milliseconds.

pub(super) const AVC_CONFIG: &[u8] = &[1, 66, 0, 30, 0xff, 0xe1, 0, 2, 0x67, 30, 1, 0, 1, 0x68];

pub(super) fn boxed(kind: &str, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    [&words(&[body.len() as u32 + 8]), kind.as_bytes(), &body].concat()
}

pub(super) fn words(numbers: &[u32]) -> Vec<u8> {
    numbers
        .iter()
        .flat_map(|number| number.to_be_bytes())
        .collect()
}

/// Makes a box of version 0 that holds a count and that many rows.
pub(super) fn table<const N: usize>(kind: &str, rows: &[[u32; N]]) -> Vec<u8> {
    boxed(
        kind,
        &[&words(&[0, rows.len() as u32]), &words(rows.as_flattened())],
    )
}

pub(super) fn file_type() -> Vec<u8> {
    boxed("ftyp", &[b"f4v \0\0\0\0"])
}

pub(super) fn video_entry(width: u16) -> Vec<u8> {
    boxed(
        "avc1",
        &[
            &[0; 24],
            &width.to_be_bytes(),
            &[0, 120],
            &[0; 50],
            &boxed("avcC", &[AVC_CONFIG]),
        ],
    )
}

pub(super) fn mp3_entry() -> Vec<u8> {
    boxed(".mp3", &[&[0; 16], &words(&[0x2_0010, 0, 44_100 << 16])])
}

/// `modes` are the mode, the optional fields and the length of the trailer.
pub(super) fn hint_entry(modes: &[[u8; 3]]) -> Vec<u8> {
    boxed(
        "rtmp",
        &[
            &[0; 14],
            &boxed(
                "amhp",
                &[&[0; 4], &[modes.len() as u8], modes.as_flattened()],
            ),
        ],
    )
}

/// `edits` are the length, the media time and the rate. `tables` follow `stsd`.
pub(super) fn track(
    id: u32,
    handler: &str,
    entries: &[Vec<u8>],
    edits: &[[i32; 3]],
    tables: &[u8],
) -> Vec<u8> {
    let edits: Vec<_> = edits
        .iter()
        .map(|&[len, at, rate]| [len as u32, at as u32, (rate as u32) << 16])
        .collect();
    let descriptions = boxed(
        "stsd",
        &[&words(&[0, entries.len() as u32]), &entries.concat()],
    );
    let media = [
        boxed("mdhd", &[&words(&[0, 0, 0, 1000, 0, 0x15c7 << 16])]),
        boxed("hdlr", &[&[0; 8], handler.as_bytes(), &[0; 13]]),
        boxed("minf", &[&boxed("stbl", &[&descriptions, tables])]),
    ];
    let header = boxed("tkhd", &[&words(&[7, 0, 0, id]), &[0; 68]]);
    boxed(
        "trak",
        &[
            &header,
            &boxed("edts", &[&table("elst", &edits)]),
            &boxed("mdia", &[&media.concat()]),
        ],
    )
}

pub(super) fn movie(children: &[Vec<u8>]) -> Vec<u8> {
    boxed(
        "moov",
        &[
            &boxed("mvhd", &[&words(&[0, 0, 0, 1000]), &[0; 84]]),
            &children.concat(),
        ],
    )
}

/// Makes the tables of samples that follow each other from `offset` on.
pub(super) fn tables(offset: u32, duration: u32, sizes: &[u32], sync: &[[u32; 1]]) -> Vec<u8> {
    let count = sizes.len() as u32;
    [
        table("stts", &[[count, duration]]),
        table("stsc", &[[1, count, 1]]),
        boxed("stsz", &[&words(&[0, 0, count]), &words(sizes)]),
        table("stco", &[[offset]]),
        table("stss", sync),
    ]
    .concat()
}

/// Makes a picture of eight bytes, which ends in its number.
pub(super) fn picture(number: u8, keyframe: bool) -> [u8; 8] {
    [
        0,
        0,
        0,
        4,
        if keyframe { 0x65 } else { 0x41 },
        0x9a,
        0,
        number,
    ]
}

/// Where the samples start in a file of [`with_samples`].
pub(super) const FIRST_SAMPLE: u32 = 24;

/// Makes a file whose `moov` comes last.
pub(super) fn with_samples(samples: &[u8], tracks: &[Vec<u8>]) -> Vec<u8> {
    [file_type(), boxed("mdat", &[samples]), movie(tracks)].concat()
}

/// Makes a file of thirty pictures of 100 ms, with a keyframe every second.
pub(super) fn edited_file(edits: &[[i32; 3]]) -> Vec<u8> {
    let samples: Vec<_> = (0..30)
        .flat_map(|number| picture(number, number % 10 == 0))
        .collect();
    let tables = tables(FIRST_SAMPLE, 100, &[8; 30], &[[1], [11], [21]]);
    with_samples(
        &samples,
        &[track(1, "vide", &[video_entry(160)], edits, &tables)],
    )
}

/// Makes a `moov` whose tracks, numbered from 1, are all in fragments.
pub(super) fn fragmented_movie(tracks: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let ids = 1..=tracks.len() as u32;
    let defaults: Vec<_> = ids
        .clone()
        .flat_map(|id| boxed("trex", &[&words(&[0, id, 1, 100, 0, 0])]))
        .collect();
    let empty = tables(0, 0, &[], &[]);
    let track = |((handler, entry), id): (&(&str, Vec<u8>), u32)| {
        track(id, handler, std::slice::from_ref(entry), &[], &empty)
    };
    let mut children: Vec<_> = tracks.iter().zip(ids).map(track).collect();
    children.push(boxed("mvex", &[&defaults]));
    [file_type(), movie(&children)].concat()
}

/// Makes a `moof` without decoding times, and its `mdat`. Samples last 100 ms, and each track's
/// first is a keyframe.
pub(super) fn fragment(tracks: &[(u32, Vec<Vec<u8>>)]) -> Vec<u8> {
    let moof = |mut offset: u32| {
        let trafs = tracks.iter().flat_map(|(id, samples)| {
            let sizes: Vec<_> = samples.iter().map(|sample| sample.len() as u32).collect();
            let header = boxed("tfhd", &[&words(&[0x2_0020, *id, 1 << 16])]);
            let run = boxed(
                "trun",
                &[
                    &words(&[0x205, sizes.len() as u32, offset, 0]),
                    &words(&sizes),
                ],
            );
            offset += sizes.iter().sum::<u32>();
            boxed("traf", &[&header, &run])
        });
        boxed(
            "moof",
            &[&boxed("mfhd", &[&[0; 8]]), &trafs.collect::<Vec<_>>()],
        )
    };
    let samples: Vec<_> = tracks
        .iter()
        .flat_map(|(_, samples)| samples.concat())
        .collect();
    [moof(moof(0).len() as u32 + 8), boxed("mdat", &[&samples])].concat()
}

/// The modes of [`hinted_fragment`], as [`hint_entry`] takes them: FLV-compatible, immediate with
/// counts and lengths, and immediate mixed with references to samples.
pub(super) const HINT_MODES: [&[[u8; 3]]; 3] =
    [&[[1, 0, 4]], &[[0, 0x58, 0]], &[[0, 0x60, 0], [2, 0x60, 0]]];

/// Makes the hint samples of the ten pictures of a second, after their configuration.
pub(super) fn hint_samples(mode: usize, second: u8) -> Vec<Vec<u8>> {
    let sample = |number: u8, is_config: bool| {
        let picture = picture(number, number.is_multiple_of(10));
        let payload = if is_config { AVC_CONFIG } else { &picture };
        let len = payload.len() as u32;
        let frame_type = if number.is_multiple_of(10) {
            0x17
        } else {
            0x27
        };
        let header = words(&[9 << 24 | (len + 5), (u32::from(number) * 100) << 8]);
        let head = [
            &header[..],
            &[0, 0, 0, frame_type, u8::from(!is_config), 0, 0, 0],
        ]
        .concat();
        match mode {
            0 => [&head, payload, &words(&[len + 16])].concat(),
            1 => [&[1], &head[..], &words(&[1 << 24 | len]), payload].concat(),
            _ if is_config => [&head, &words(&[len]), payload].concat(),
            _ => [
                &head[..],
                &[2],
                &words(&[1 << 24 | len, u32::from(number) + 1, 0]),
            ]
            .concat(),
        }
    };
    let frames = (second * 10..second * 10 + 10).map(|number| sample(number, false));
    [sample(second * 10, true)]
        .into_iter()
        .chain(frames)
        .collect()
}

/// Makes an HDS fragment of one second. Track 1 is the video, and track 2 the hints.
pub(super) fn hinted_fragment(mode: usize, second: u8) -> Vec<u8> {
    let numbers = second * 10..second * 10 + 10;
    let pictures = numbers.map(|number| picture(number, number % 10 == 0).to_vec());
    let mut tracks = vec![(2, hint_samples(mode, second))];
    if mode == 2 {
        tracks.insert(0, (1, pictures.collect()));
    }
    let afra = boxed(
        "afra",
        &[
            &[0; 5],
            &words(&[1000, 1, 0, 7000 + u32::from(second) * 1000, 0]),
        ],
    );
    [afra, fragment(&tracks)].concat()
}

/// Makes an HDS segment that opens with a global index of its fragments.
pub(super) fn hinted_segment(mode: usize, seconds: u8) -> Vec<u8> {
    let movie = fragmented_movie(&[
        ("vide", video_entry(160)),
        ("hint", hint_entry(HINT_MODES[mode])),
    ]);
    let (file_type, movie) = movie.split_at(file_type().len());
    let fragments: Vec<_> = (0..seconds)
        .map(|second| hinted_fragment(mode, second))
        .collect();
    let afra = |mut offset: usize| {
        let entries = fragments.iter().zip(0..).flat_map(|(fragment, second)| {
            offset += fragment.len();
            words(&[
                0,
                second * 1000,
                1 << 16 | (second + 1),
                (offset - fragment.len()) as u32,
                0,
            ])
        });
        let entries: Vec<_> = entries.collect();
        boxed(
            "afra",
            &[
                &[0, 0, 0, 0, 0x20],
                &words(&[1000, 0, seconds.into()]),
                &entries,
            ],
        )
    };
    let afra = afra(file_type.len() + afra(0).len() + movie.len());
    [file_type, &afra, movie, &fragments.concat()].concat()
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = vec![edited_file(&[
        [500, 1500, 1],
        [200, -1, 1],
        [300, 450, 0],
        [700, 0, 1],
    ])];
    let movie = fragmented_movie(&[("vide", video_entry(160)), ("soun", mp3_entry())]);
    let fragments =
        (0..6).flat_map(|index| fragment(&[(1 + index % 2, vec![picture(0, true).to_vec(); 11])]));
    seeds.push(movie.into_iter().chain(fragments).collect());
    for mode in 0..HINT_MODES.len() {
        seeds.extend([hinted_segment(mode, 3), hinted_fragment(mode, 1)]);
    }
    seeds
}
