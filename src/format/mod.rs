// SPDX-License-Identifier: MPL-2.0

//! Parsers for FLV, F4V, AMF and HDS manifests. They use no GStreamer, I/O, clock or `unsafe`.
//!
//! ```
//! use gstflashmedia::format::flv;
//!
//! let error = flv::Clip::parse(b"<html>Not found</html>").unwrap_err();
//! assert_eq!(error.to_string(), "This is not an FLV file: it looks like a web page (HTML)");
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

pub mod amf;
pub(crate) mod boxes;
pub(crate) mod bytes;
pub(crate) mod codec;
pub(crate) mod crypto;
pub mod f4m;
pub mod f4v;
pub mod flv;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
pub(crate) mod hds;
pub mod inspect;
pub(crate) mod media;
mod outline;
mod track_config;

pub use boxes::FourCc;
pub use track_config::TrackConfig;

/// Configures a property test to run the same cases every time.
#[cfg(test)]
pub(crate) fn seeded(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases,
        rng_seed: proptest::test_runner::RngSeed::Fixed(0x464c_5601),
        failure_persistence: None,
        ..Default::default()
    }
}
