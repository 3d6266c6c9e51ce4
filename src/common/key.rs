// SPDX-License-Identifier: MPL-2.0

//! The write-only properties through which users give keys.

use gst::prelude::*;

use crate::format::crypto::{self, Key};

/// A key property's value. A malformed key is kept as such, since a setter cannot fail and an
/// element must not carry on in the clear.
#[derive(Debug, Clone, Default)]
pub(crate) struct KeySetting(Option<Result<Key, crypto::Error>>);

impl KeySetting {
    pub fn param_spec(name: &str, nick: &str, blurb: &str) -> glib::ParamSpec {
        glib::ParamSpecString::builder(name)
            .nick(nick)
            .blurb(blurb)
            .write_only()
            .mutable_ready()
            .build()
    }

    pub fn from_value(value: &glib::Value) -> Self {
        let text: Option<&str> = value.get().expect("type checked upstream");
        Self(text.map(|text| text.trim().parse()))
    }

    /// The key, or the error to post when `property` was given a malformed one.
    pub fn key(&self, property: &str) -> Result<Option<Key>, gst::ErrorMessage> {
        self.0.clone().transpose().map_err(|error| {
            gst::error_msg!(
                gst::LibraryError::Settings,
                ("The {property} is malformed: {error}")
            )
        })
    }
}
