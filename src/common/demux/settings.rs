// SPDX-License-Identifier: MPL-2.0

//! The properties that every demuxer has.

use gst::prelude::*;

use crate::common::key::KeySetting;
use crate::common::messages;
use crate::format::crypto::Key;

const DECRYPTION_KEY: &str = "decryption-key";

#[derive(Debug, Clone, Default)]
pub(crate) struct DemuxSettings {
    pub expose_data: bool,
    pub fail_on_loss: bool,
    key: KeySetting,
}

impl DemuxSettings {
    pub fn properties() -> Vec<glib::ParamSpec> {
        vec![
            glib::ParamSpecBoolean::builder("expose-data")
                .nick("Expose data")
                .blurb("Add a data pad, which carries script messages such as cue points as AMF")
                .mutable_ready()
                .build(),
            messages::fail_on_loss_property(),
            KeySetting::param_spec(
                DECRYPTION_KEY,
                "Decryption key",
                "The AES-128 key of an encrypted stream, as 32 hexadecimal digits",
            ),
        ]
    }

    pub fn set(&mut self, name: &str, value: &glib::Value) {
        match name {
            "expose-data" => self.expose_data = value.get().expect("type checked upstream"),
            "fail-on-loss" => self.fail_on_loss = value.get().expect("type checked upstream"),
            DECRYPTION_KEY => self.key = KeySetting::from_value(value),
            _ => unreachable!("no property {name}"),
        }
    }

    pub fn get(&self, name: &str) -> glib::Value {
        match name {
            "expose-data" => self.expose_data.to_value(),
            "fail-on-loss" => self.fail_on_loss.to_value(),
            _ => unreachable!("no readable property {name}"),
        }
    }

    /// Gives the decryption key, or the error to post if it is malformed.
    pub fn key(&self) -> Result<Option<Key>, gst::ErrorMessage> {
        self.key.key(DECRYPTION_KEY)
    }
}
