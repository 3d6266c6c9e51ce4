// SPDX-License-Identifier: MPL-2.0

//! Our demuxers against the ones that they replace, ahead of real elements and inside real
//! applications. Each case runs with the established demuxer as the control. Whatever works with
//! the control must work with ours, and no worse.

#![cfg(feature = "plugin")]

#[path = "../common/mod.rs"]
mod common;

mod chains;
mod clips;
mod host;
mod matrix;
mod output;
mod pads;
mod player;

use clips::Clip;

/// A container format, with the two demuxers to compare on it.
pub struct Contest {
    pub ours: &'static str,
    pub control: &'static str,
    /// The name that both demuxers give the pad of the first video track.
    pub video_pad: &'static str,
    /// The name that both demuxers give the pad of the first audio track.
    pub audio_pad: &'static str,
    /// The caps fields, tags and discoverer's facts to which ours gives values of its own.
    pub own_values: &'static [&'static str],
    /// The chains in which the control loses media and yet succeeds, so that it is no measure.
    pub lossy_chains: &'static [&'static str],
    /// The chains in which the control is no measure in GStreamer later than 1.22.
    pub faulty_after_1_22: &'static [&'static str],
    /// Makes a clip in this format. Returns `None` to leave the clip out.
    pub make: fn(Clip) -> Option<Vec<u8>>,
}

/// Declares the module `$name`, which runs every comparison on `$contest`.
macro_rules! compare {
    ($name:ident, $contest:expr) => {
        mod $name {
            use super::*;

            const CONTEST: Contest = $contest;

            compare!(@chains muxers, segmenters, payloaders, filters, encoders);
            compare!(@chains autopluggers, plumbing, applications);
            compare!(@tests matrix: the_discoverer_reports_the_same);
            compare!(@tests pads: pads_caps_and_tags_are_kept, the_same_queries_are_answered);
            compare!(@tests player: seeks_show_the_same_pictures, steps_show_the_same_pictures);
            compare!(@tests player: a_segment_loop_repeats);
        }
    };
    (@chains $($group:ident),+) => {
        $(#[test]
        fn $group() {
            matrix::assert_no_worse(&CONTEST, &chains::$group());
        })+
    };
    (@tests $module:ident: $($test:ident),+) => {
        $(#[test]
        fn $test() {
            $module::$test(&CONTEST);
        })+
    };
}

compare!(
    flvdemux2,
    Contest {
        ours: "flvdemux2",
        control: "flvdemux",
        video_pad: "video",
        audio_pad: "audio",
        own_values: &[],
        lossy_chains: &[],
        // Behind flvdemux 1.26, a cut has sound from the keyframe before it.
        faulty_after_1_22: &["GES cut", "GES join"],
        make: |clip| Some(clips::flv(clip)),
    }
);

compare!(
    f4vdemux,
    Contest {
        ours: "f4vdemux",
        control: "qtdemux",
        video_pad: "video_0",
        audio_pad: "audio_0",
        // qtdemux believes a sample description that calls mono AAC stereo.
        own_values: &["container-format", "bitrate", "Stream ID", "channels"],
        // Behind qtdemux 1.22, a tenth or more of the audio is missing from the Ogg file.
        lossy_chains: &["theoraenc"],
        faulty_after_1_22: &[],
        make: clips::f4v,
    }
);
