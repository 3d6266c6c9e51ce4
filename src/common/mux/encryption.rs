// SPDX-License-Identifier: MPL-2.0

//! The encryption properties of the writing elements.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use gst::prelude::*;

use crate::common::key::KeySetting;
use crate::format::crypto::Encryption;

const KEY: &str = "encryption-key";
const SELECTIVE: &str = "selective-encryption";
const DRM_METADATA: &str = "drm-metadata";

#[derive(Debug, Clone, Default)]
pub(crate) struct EncryptionSettings {
    key: KeySetting,
    selective: bool,
    drm_metadata: Option<String>,
}

impl EncryptionSettings {
    pub fn properties() -> [glib::ParamSpec; 3] {
        [
            KeySetting::param_spec(
                KEY,
                "Encryption key",
                "Encrypt with this AES-128 key of 32 hexadecimal digits",
            ),
            glib::ParamSpecBoolean::builder(SELECTIVE)
                .nick("Selective encryption")
                .blurb("Leave video frames other than keyframes in the clear")
                .mutable_ready()
                .build(),
            glib::ParamSpecString::builder(DRM_METADATA)
                .nick("DRM metadata")
                .blurb("What a DRM client needs to find the key, in Base64")
                .mutable_ready()
                .build(),
        ]
    }

    pub fn set_property(&mut self, name: &str, value: &glib::Value) {
        match name {
            KEY => self.key = KeySetting::from_value(value),
            SELECTIVE => self.selective = value.get().expect("type checked upstream"),
            DRM_METADATA => self.drm_metadata = value.get().expect("type checked upstream"),
            _ => unreachable!("no property {name} was installed"),
        }
    }

    pub fn property(&self, name: &str) -> glib::Value {
        match name {
            SELECTIVE => self.selective.to_value(),
            DRM_METADATA => self.drm_metadata.to_value(),
            _ => unreachable!("no readable property {name} was installed"),
        }
    }

    /// Tells how to encrypt, if a key is set.
    pub fn encryption(&self) -> Result<Option<Encryption>, gst::ErrorMessage> {
        let Some(key) = self.key.key(KEY)? else {
            return Ok(None);
        };
        let encoded: String = self
            .drm_metadata
            .iter()
            .flat_map(|text| text.split_whitespace())
            .collect();
        let drm_metadata = STANDARD.decode(encoded).map_err(|error| {
            gst::error_msg!(
                gst::LibraryError::Settings,
                ("The {DRM_METADATA} is not Base64: {error}")
            )
        })?;
        Ok(Some(Encryption {
            key,
            selective: self.selective,
            drm_metadata,
            entropy: |bytes| getrandom::fill(bytes).map_err(|error| error.to_string()),
        }))
    }
}
