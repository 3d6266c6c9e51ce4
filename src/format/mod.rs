// SPDX-License-Identifier: MPL-2.0

//! The formats themselves: no GStreamer, no I/O, no clock and no `unsafe`.

#![forbid(unsafe_code)]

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

pub use boxes::FourCc;

/// Property tests run the same cases every time.
#[cfg(test)]
pub(crate) fn seeded(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases,
        rng_seed: proptest::test_runner::RngSeed::Fixed(0x464c_5601),
        failure_persistence: None,
        ..Default::default()
    }
}
