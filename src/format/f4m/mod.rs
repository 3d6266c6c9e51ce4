// SPDX-License-Identifier: MPL-2.0

//! Flash Media Manifests (F4M), versions 1.0 to 3.0.
//!
//! [`Manifest::parse`] reads one, and [`Manifest::to_xml`] writes one:
//!
//! ```
//! use gstflashmedia::format::f4m::{Manifest, Media};
//!
//! let xml = br#"<manifest xmlns="http://ns.adobe.com/f4m/1.0">
//!     <media href="low.f4m" bitrate="400"/>
//! </manifest>"#;
//! let (mut manifest, warnings) = Manifest::parse(xml)?;
//! assert_eq!(manifest.media[0].bitrate, Some(400));
//! assert!(warnings.is_empty());
//!
//! // The structs are non-exhaustive, so start from their defaults.
//! let mut high = Media::default();
//! high.href = Some("high.f4m".into());
//! high.bitrate = Some(1500);
//! manifest.media.push(high);
//! assert!(manifest.to_xml().contains(r#"<media href="high.f4m" bitrate="1500"/>"#));
//! # Ok::<(), gstflashmedia::format::f4m::Error>(())
//! ```

#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod model;
mod read;
#[cfg(test)]
mod tests;
mod text;
pub(crate) mod urls;
mod value;
mod write;
mod xml;

pub use model::*;
pub(crate) use text::looks_like_manifest;

/// The largest manifest that is read, in bytes.
pub(crate) const MAX_SIZE: usize = 16 << 20;

/// What the parser's warning about an element that it ignored says after the element's name.
pub(crate) const IGNORED: &str = "was ignored because";

const NAMESPACE_STEM: &str = "http://ns.adobe.com/f4m/";

/// Why a document could not be read as a manifest.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The document is of another kind, which the text describes.
    #[error("it is {0}, not an F4M manifest")]
    SomethingElse(String),
    /// The XML is broken beyond repair.
    #[error("its XML is broken on line {line}: {reason}")]
    #[non_exhaustive]
    Malformed {
        /// Counted from 1.
        line: usize,
        /// What was found there.
        reason: String,
    },
    /// The document ends before its root element does.
    #[error("it is cut short")]
    Truncated,
    /// The major version is one that this crate does not know.
    #[error("it is F4M version {0}, and only versions up to 3 are supported")]
    UnsupportedVersion(Version),
    /// The document is past the limit that the text names.
    #[error("it is past the limit of {0}")]
    Limit(String),
}
