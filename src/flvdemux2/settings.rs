// SPDX-License-Identifier: MPL-2.0

//! The element's properties.

use gst::prelude::*;

use crate::common::demux::DemuxSettings;

const DEFAULT_NO_MORE_PADS_THRESHOLD: gst::ClockTime = gst::ClockTime::from_seconds(6);

#[derive(Debug, Clone)]
pub(super) struct Settings {
    pub common: DemuxSettings,
    /// In nanoseconds.
    pub no_more_pads_threshold: u64,
    pub always_scan: bool,
    pub drop_repeats: bool,
    /// In nanoseconds. Zero keeps every hole.
    pub max_gap: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            common: DemuxSettings::default(),
            no_more_pads_threshold: DEFAULT_NO_MORE_PADS_THRESHOLD.nseconds(),
            always_scan: false,
            drop_repeats: false,
            max_gap: 0,
        }
    }
}

impl Settings {
    pub fn properties() -> Vec<glib::ParamSpec> {
        let mut properties = DemuxSettings::properties();
        properties.extend([
            glib::ParamSpecUInt64::builder("no-more-pads-threshold")
                .nick("No-more-pads threshold")
                .blurb(
                    "How much of the stream (in ns) may pass before no further track is expected",
                )
                .default_value(DEFAULT_NO_MORE_PADS_THRESHOLD.nseconds())
                .mutable_ready()
                .build(),
            glib::ParamSpecBoolean::builder("always-scan")
                .nick("Always scan")
                .blurb("Read every tag for seeks and for a local file's duration, instead of bisecting large files: slower, but sure to find every join and change of codec configuration")
                .mutable_ready()
                .build(),
            glib::ParamSpecBoolean::builder("drop-repeats")
                .nick("Drop repeats")
                .blurb("Output only once the frames that a server sends again, whatever their timestamps")
                .mutable_ready()
                .build(),
            glib::ParamSpecUInt64::builder("max-gap")
                .nick("Maximum gap")
                .blurb("Close each hole in all tracks that is longer than this (in ns; 0 = keep all)")
                .mutable_ready()
                .build(),
        ]);
        properties
    }

    pub fn set(&mut self, name: &str, value: &glib::Value) {
        const CHECKED: &str = "type checked upstream";
        match name {
            "no-more-pads-threshold" => self.no_more_pads_threshold = value.get().expect(CHECKED),
            "always-scan" => self.always_scan = value.get().expect(CHECKED),
            "drop-repeats" => self.drop_repeats = value.get().expect(CHECKED),
            "max-gap" => self.max_gap = value.get().expect(CHECKED),
            _ => self.common.set(name, value),
        }
    }

    pub fn get(&self, name: &str) -> glib::Value {
        match name {
            "no-more-pads-threshold" => self.no_more_pads_threshold.to_value(),
            "always-scan" => self.always_scan.to_value(),
            "drop-repeats" => self.drop_repeats.to_value(),
            "max-gap" => self.max_gap.to_value(),
            _ => self.common.get(name),
        }
    }
}
