// SPDX-License-Identifier: MPL-2.0

//! Builds and reads synthetic FLV files, for the tests and the fuzzer.

use std::convert::Infallible;

use super::seek::{Navigator, RandomAccess, SeekPolicy, Walker};
use super::{
    Demuxer, Error, Event, FileHeader, Halt, Payload, Probe, Problem, Tag, TagFrame, TagType,
};
use crate::format::crypto::Key;
use crate::format::media::input_window::{Supply, Window};
use crate::format::media::time::Nanos;

pub(super) const FRAME_MILLIS: u32 = 40;
pub(super) const GOP_FRAMES: u32 = 50;

pub(super) fn header() -> Vec<u8> {
    let mut out = Vec::new();
    FileHeader {
        audio: true,
        video: true,
    }
    .write(&mut out);
    out
}

pub(super) fn tag(kind: TagType, millis: u32, body: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    Tag::new(kind, millis, body)
        .expect("it is short")
        .write(&mut out);
    out
}

/// Makes H.264 and AAC sequence headers. `level` tells one H.264 configuration from another.
pub(super) fn configs(millis: u32, level: u8) -> Vec<Vec<u8>> {
    let record = [
        0x17, 0, 0, 0, 0, 1, 66, 0, level, 0xff, 0xe1, 0, 2, 0x67, 66, 1, 0, 1, 0x68,
    ];
    vec![
        tag(TagType::Video, millis, &record),
        tag(TagType::Audio, millis, &[0xaf, 0, 0x12, 0x10]),
    ]
}

/// Makes a video and an audio tag for each frame number. Video frames are a little over `len`
/// bytes.
pub(super) fn frames(numbers: std::ops::Range<u32>, len: u32) -> Vec<Vec<u8>> {
    let noise = |seed: u32, len| {
        let states = std::iter::successors(Some(seed), |state| {
            Some(state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223))
        });
        states
            .skip(2)
            .take(len as usize)
            .map(|state| (state >> 24) as u8)
            .collect::<Vec<_>>()
    };
    let filler = vec![0x55; len as usize];
    let pair = |number: u32| {
        let unit = [&noise(number, 8 + number % 23)[..], &filler].concat();
        let (flags, slice) = if number.is_multiple_of(GOP_FRAMES) {
            (0x17, 0x65)
        } else {
            (0x27, 0x41)
        };
        let video = [
            &[flags, 1, 0, 0, 80][..],
            &(unit.len() as u32 + 1).to_be_bytes(),
            &[slice],
            &unit,
        ]
        .concat();
        let audio = [&[0xaf, 1, 0x21][..], &noise(!number, 5 + number % 17)].concat();
        [
            tag(TagType::Video, number * FRAME_MILLIS, &video),
            tag(TagType::Audio, number * FRAME_MILLIS + 10, &audio),
        ]
    };
    numbers.flat_map(pair).collect()
}

pub(super) fn file(tags: &[Vec<u8>]) -> Vec<u8> {
    [header(), tags.concat()].concat()
}

/// The demuxer's output for a file. Every payload is a copy.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Reading {
    pub frames: Vec<TagFrame>,
    pub problems: Vec<Problem>,
    pub error: Option<Error>,
}

/// Reads a file in blocks of the lengths that `block_len` gives. It discards every byte before the
/// demuxer's position, as the element does.
pub(super) fn read(data: &[u8], key: Option<Key>, block_len: impl FnMut() -> usize) -> Reading {
    read_with(Demuxer::new(key), data, block_len)
}

pub(super) fn read_with(
    mut demuxer: Demuxer,
    data: &[u8],
    mut block_len: impl FnMut() -> usize,
) -> Reading {
    let mut reading = Reading::default();
    let mut arrived = 0;
    loop {
        let offset = demuxer.position().min(arrived.min(data.len()) as u64);
        let window = Window {
            offset,
            data: &data[offset as usize..arrived.min(data.len())],
            last: arrived > data.len(),
        };
        let step = demuxer.poll_events(&window, &mut |event| match event {
            Event::Frame(mut frame) => {
                if let Payload::Input(range) = &frame.data {
                    frame.data = Payload::Rewritten(
                        window.from(range.start)[..(range.end - range.start) as usize]
                            .to_vec()
                            .into(),
                    );
                }
                reading.frames.push(frame);
            }
            Event::Problem(problem) => reading.problems.push(problem),
            _ => {}
        });
        match step {
            Ok(()) => {}
            Err(Halt::Need(need)) => {
                assert!(
                    need.0 > window.end() && !window.last,
                    "it asks for what it has or cannot get"
                );
                while (arrived as u64) < need.0.min(data.len() as u64 + 1) {
                    arrived += block_len();
                }
            }
            Err(Halt::End) => return reading,
            Err(Halt::Failed(error)) => {
                return Reading {
                    error: Some(error),
                    ..reading
                };
            }
        }
    }
}

/// A file in memory that counts what is read of it.
pub(super) struct CountingFile<'a> {
    pub data: &'a [u8],
    pub read: usize,
}

impl RandomAccess for &mut CountingFile<'_> {
    type Error = Infallible;

    fn read(
        &mut self,
        offset: u64,
        len: usize,
        into: impl FnOnce(&[u8]),
    ) -> Result<(), Infallible> {
        let Ok(bytes) = Window::whole(self.data).get(offset, len) else {
            unreachable!("the window is the whole file");
        };
        self.read += bytes.len();
        into(bytes);
        Ok(())
    }
}

impl CountingFile<'_> {
    /// Opens and measures the file, as the element does.
    pub fn open(&mut self, policy: SeekPolicy) -> Navigator {
        self.open_with(Demuxer::new(None), policy)
    }

    pub fn open_with(&mut self, demuxer: Demuxer, policy: SeekPolicy) -> Navigator {
        let size = self.data.len() as u64;
        let supply = if policy.remote {
            Supply::Download
        } else {
            Supply::Local
        };
        let mut probe = Probe::new(demuxer, supply, Nanos::from_seconds(6));
        let walker = &mut Walker::new(self);
        let Ok(()) = walker.run_probe(&mut probe);
        let (demuxer, findings) = probe.finish(true);
        let mut navigator = Navigator::new(demuxer, findings, policy);
        let Ok(()) = navigator.measure(walker, size);
        navigator
    }
}
