// SPDX-License-Identifier: MPL-2.0

//! The element's properties.

use gst::prelude::*;

use crate::common::key::KeySetting;

const DEFAULT_EXPOSE_DATA: bool = false;
const DEFAULT_NO_MORE_PADS_THRESHOLD: gst::ClockTime = gst::ClockTime::from_seconds(6);
const DEFAULT_ALWAYS_SCAN: bool = false;
const DEFAULT_FAIL_ON_LOSS: bool = false;

pub(super) const DECRYPTION_KEY: &str = "decryption-key";

#[derive(Debug, Clone)]
pub(super) struct Settings {
    pub expose_data: bool,
    /// In nanoseconds.
    pub no_more_pads_threshold: u64,
    pub always_scan: bool,
    pub fail_on_loss: bool,
    pub key: KeySetting,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            expose_data: DEFAULT_EXPOSE_DATA,
            no_more_pads_threshold: DEFAULT_NO_MORE_PADS_THRESHOLD.nseconds(),
            always_scan: DEFAULT_ALWAYS_SCAN,
            fail_on_loss: DEFAULT_FAIL_ON_LOSS,
            key: KeySetting::default(),
        }
    }
}

impl Settings {
    pub fn properties() -> Vec<glib::ParamSpec> {
        let flag = |name, nick, blurb, default| {
            glib::ParamSpecBoolean::builder(name)
                .nick(nick)
                .blurb(blurb)
                .default_value(default)
                .mutable_ready()
                .build()
        };
        vec![
            flag(
                "expose-data",
                "Expose data",
                "Add the data pad, which carries script tags such as cue points as AMF0",
                DEFAULT_EXPOSE_DATA,
            ),
            glib::ParamSpecUInt64::builder("no-more-pads-threshold")
                .nick("No-more-pads threshold")
                .blurb(
                    "How much of the stream (in ns) may pass before no further track is expected",
                )
                .default_value(DEFAULT_NO_MORE_PADS_THRESHOLD.nseconds())
                .mutable_ready()
                .build(),
            flag(
                "always-scan",
                "Always scan",
                "Read every tag for the duration and for seeks, instead of bisecting large files: slower, but sure to find every join and change of codec configuration",
                DEFAULT_ALWAYS_SCAN,
            ),
            flag(
                "fail-on-loss",
                "Fail on loss",
                "Stop with an error where media is lost to damage, instead of warning and going on",
                DEFAULT_FAIL_ON_LOSS,
            ),
            KeySetting::param_spec(
                DECRYPTION_KEY,
                "Decryption key",
                "The AES-128 key of an encrypted stream, as 32 hexadecimal digits",
            ),
        ]
    }

    pub fn set(&mut self, name: &str, value: &glib::Value) {
        const CHECKED: &str = "type checked upstream";
        match name {
            "expose-data" => self.expose_data = value.get().expect(CHECKED),
            "no-more-pads-threshold" => self.no_more_pads_threshold = value.get().expect(CHECKED),
            "always-scan" => self.always_scan = value.get().expect(CHECKED),
            "fail-on-loss" => self.fail_on_loss = value.get().expect(CHECKED),
            DECRYPTION_KEY => self.key = KeySetting::from_value(value),
            _ => unreachable!("no property {name}"),
        }
    }

    pub fn get(&self, name: &str) -> glib::Value {
        match name {
            "expose-data" => self.expose_data.to_value(),
            "no-more-pads-threshold" => self.no_more_pads_threshold.to_value(),
            "always-scan" => self.always_scan.to_value(),
            "fail-on-loss" => self.fail_on_loss.to_value(),
            _ => unreachable!("no readable property {name}"),
        }
    }
}
