// SPDX-License-Identifier: MPL-2.0

//! The entry points of the fuzz targets. They exist only in tests and in `cargo fuzz` builds.

use super::f4v::demux;
use super::{amf, f4m, f4v, flv, hds::client};

/// A parser to fuzz.
pub struct FuzzTarget {
    /// Parses the data and calls every accessor of the result.
    pub exercise: fn(&[u8]),
    /// Makes valid inputs with the crate's own writers.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

macro_rules! targets {
    ($($name:ident: $module:ident),*) => {
        $(#[doc = concat!("The target for `", stringify!($module), "`.")]
        pub const $name: FuzzTarget = FuzzTarget { exercise: $module::fuzz::exercise, seeds: $module::fuzz::seeds };)*
    };
}

targets!(AMF: amf, FLV: flv, BOXES: f4v, F4VDEMUX: demux, BOOTSTRAP: client, MANIFEST: f4m);

#[test]
fn every_target_takes_every_seed_cut_anywhere() {
    let targets = [AMF, FLV, BOXES, F4VDEMUX, BOOTSTRAP, MANIFEST];
    let seeds: Vec<_> = targets.iter().flat_map(|target| (target.seeds)()).collect();
    assert!(seeds.len() > targets.len());
    for (target, seed) in targets
        .iter()
        .flat_map(|target| seeds.iter().map(move |seed| (target, seed)))
    {
        (0..=seed.len())
            .rev()
            .step_by(seed.len() / 16 + 1)
            .for_each(|len| (target.exercise)(&seed[..len]));
    }
}
