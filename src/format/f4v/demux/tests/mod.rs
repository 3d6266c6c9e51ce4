// SPDX-License-Identifier: MPL-2.0

//! Files in memory, played through the demuxer.

mod fragments;
mod opening;
mod properties;
mod tables;

use super::fixtures::*;
use super::fragment_index::IndexSource;
use super::fuzz::{self, MemoryDriver};
use super::*;
use crate::format::f4v::File;
use crate::format::f4v::mux::fixtures::{self as muxed, KEY, MODES};
use crate::format::flv::Payload;
use crate::format::media::seek_range::Snap;
use crate::format::media::time::Nanos;

const ACCESSES: [InputAccess; 3] = [
    InputAccess::Local,
    InputAccess::Remote,
    InputAccess::Sequential,
];

fn local(file: &[u8]) -> MemoryDriver<'_> {
    let mut driver = MemoryDriver::new(file, Some(KEY), InputAccess::Local, usize::MAX);
    let (demuxer, read) = driver.parts();
    let Ok(()) = demuxer.open(read);
    driver
}

/// Plays to the end, which must come without a failure.
fn play(driver: &mut MemoryDriver) -> Vec<DemuxEvent> {
    let (events, failure) = driver.play(usize::MAX);
    assert_eq!(failure, None);
    events
}

/// Lists the PTS, in milliseconds, and the bytes of a track's frames.
fn frames(events: &[DemuxEvent], track: usize) -> Vec<(i64, Vec<u8>)> {
    let frames = events.iter().filter_map(|event| match event {
        DemuxEvent::Frame(index, frame) if *index == track => match &frame.data {
            Payload::Rewritten(bytes) => Some((frame.pts.millis(), bytes.to_vec())),
            Payload::Input(_) => unreachable!("the driver copies payloads"),
        },
        _ => None,
    });
    frames.collect()
}

/// Lists the PTS and the number of each picture of the first track.
fn pictures(events: &[DemuxEvent]) -> Vec<(i64, u8)> {
    frames(events, 0)
        .into_iter()
        .map(|(pts, data)| (pts, data[7]))
        .collect()
}

fn numbered(numbers: std::ops::Range<u8>, first_pts: i64) -> Vec<(i64, u8)> {
    (first_pts..).step_by(100).zip(numbers).collect()
}

fn kinds(events: &[DemuxEvent]) -> Vec<&'static str> {
    let notices = events.iter().filter_map(|event| match event {
        DemuxEvent::Notice(notice) => Some(notice.kind),
        _ => None,
    });
    notices.collect()
}

/// Seeks, and gives the time that it chose, how it searched, and the events from there on.
fn seek(
    driver: &mut MemoryDriver,
    millis: i64,
    snap: Option<Snap>,
) -> (i64, Option<IndexSource>, Vec<DemuxEvent>) {
    let (demuxer, read) = driver.parts();
    let Ok(outcome) = demuxer.seek(Nanos::from_millis(millis), snap, read);
    (outcome.time.millis(), outcome.index, play(driver))
}

/// Has the muxer write a clip with a keyframe every second. Each picture holds its own time.
fn muxed_file(mode: usize, encrypted: bool, millis: i64) -> Vec<u8> {
    let mut muxer = muxed::muxer(
        muxed::options(MODES[mode]),
        encrypted.then(|| muxed::encryption(true)),
    );
    let mut clip = muxed::clip(0..millis);
    for (_, frame) in clip.iter_mut().filter(|(track, _)| *track == muxed::VIDEO) {
        let unit_type = if frame.keyframe { 0x65 } else { 0x41 };
        let time = format!("{:08}", frame.pts.unwrap().millis());
        frame.data = [&[0, 0, 0, 10, unit_type, 0x9a], time.as_bytes()]
            .concat()
            .into();
    }
    muxed::write(&mut muxer, clip).unwrap().file
}

fn offsets_of(file: &[u8], kind: &[u8; 4]) -> Vec<usize> {
    memchr::memmem::find_iter(file, kind)
        .map(|at| at - 4)
        .collect()
}
