// SPDX-License-Identifier: MPL-2.0

//! Builders of bootstraps and fragments, for tests and fuzzing seeds.

use std::ops::Range;

use crate::format::boxes::write_box;
use crate::format::f4v::afra::FragmentRandomAccess;
use crate::format::f4v::bootstrap::{Bootstrap, FragmentRun, SegmentRun};
use crate::format::flv::{Tag, TagType};

pub const VIDEO_INTERVAL: i64 = 40;
pub const AUDIO_INTERVAL: i64 = 25;

/// Builds a bootstrap. `segments` holds each run's first segment and its fragments per segment.
pub fn bootstrap(segments: &[(u32, u32)], runs: &[FragmentRun], now: u64) -> Bootstrap {
    let run = |&(first_segment, fragments_per_segment)| SegmentRun {
        first_segment,
        fragments_per_segment,
    };
    Bootstrap::with_runs(segments.iter().map(run).collect(), runs.to_vec(), now)
}

/// Mock H.264 and AAC, whose every tag ends in the name of its encoding.
#[derive(Debug, Clone, Copy)]
pub struct Encoding {
    pub name: u8,
    /// The interval between keyframes, or zero for no video.
    pub gop: i64,
    /// Added to the times in the tags.
    pub clock: i64,
    /// How much later than the video the audio is cut.
    pub audio_lag: i64,
}

impl Encoding {
    pub fn new(name: char) -> Self {
        Self {
            name: name as u8,
            gop: 2000,
            clock: 0,
            audio_lag: 0,
        }
    }

    /// Writes the codec configurations, then the frames within `times`.
    pub fn tags(&self, times: Range<i64>) -> Vec<u8> {
        let mut out = Vec::new();
        let mut write = |kind, time: i64, head: &[u8]| {
            let body = [head, &[self.name]].concat();
            Tag::new(kind, (time + self.clock) as u32, &body)
                .expect("a short body")
                .write(&mut out);
        };
        if self.gop > 0 {
            write(TagType::Video, times.start, &[0x17, 0, 0, 0, 0]);
        }
        write(TagType::Audio, times.start, &[0xaf, 0]);
        for time in times {
            if self.gop > 0 && time % VIDEO_INTERVAL == 0 {
                write(
                    TagType::Video,
                    time,
                    &[if time % self.gop == 0 { 0x17 } else { 0x27 }, 1, 0, 0, 0],
                );
            }
            if time % AUDIO_INTERVAL == 0 {
                write(TagType::Audio, time + self.audio_lag, &[0xaf, 1]);
            }
        }
        out
    }
}

pub fn fragment(tags: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    FragmentRandomAccess::default().write(&mut out);
    write_box(&mut out, b"moof", |out| out.extend([0; 16]));
    write_box(&mut out, b"mdat", |out| out.extend(tags));
    out
}
