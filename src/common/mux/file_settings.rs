// SPDX-License-Identifier: MPL-2.0

//! The properties of every element that writes a file.

use std::path::PathBuf;

use gst::prelude::*;

use super::encryption::EncryptionSettings;

#[derive(Debug, Clone, Default)]
pub(crate) struct FileSettings {
    spool_directory: Option<String>,
    pub creation_time: Option<gst::DateTime>,
    pub xmp: Option<String>,
    pub encryption: EncryptionSettings,
}

impl FileSettings {
    pub fn properties() -> Vec<glib::ParamSpec> {
        let mut properties = vec![
            glib::ParamSpecString::builder("spool-directory")
                .nick("Spool directory")
                .blurb("Where the media waits for its index if it cannot be written in place (default: the temporary directory)")
                .mutable_ready()
                .build(),
            glib::ParamSpecBoxed::builder::<gst::DateTime>("creation-time")
                .nick("Creation time")
                .blurb("The date in the file's headers (default: the datetime tag, or else now)")
                .mutable_ready()
                .build(),
            glib::ParamSpecString::builder("xmp")
                .nick("XMP")
                .blurb("An XMP packet to store as it is (default: one made from the tags)")
                .mutable_ready()
                .build(),
        ];
        properties.extend(EncryptionSettings::properties());
        properties
    }

    pub fn set_property(&mut self, name: &str, value: &glib::Value) {
        const CHECKED: &str = "type checked upstream";
        match name {
            "spool-directory" => self.spool_directory = value.get().expect(CHECKED),
            "creation-time" => self.creation_time = value.get().expect(CHECKED),
            "xmp" => self.xmp = value.get().expect(CHECKED),
            _ => self.encryption.set_property(name, value),
        }
    }

    pub fn property(&self, name: &str) -> glib::Value {
        match name {
            "spool-directory" => self.spool_directory.to_value(),
            "creation-time" => self.creation_time.to_value(),
            "xmp" => self.xmp.to_value(),
            _ => self.encryption.property(name),
        }
    }

    pub(super) fn spool_directory(&self) -> PathBuf {
        self.spool_directory
            .as_ref()
            .map_or_else(std::env::temp_dir, PathBuf::from)
    }
}
