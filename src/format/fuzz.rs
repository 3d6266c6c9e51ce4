// SPDX-License-Identifier: MPL-2.0

//! The fuzz targets' way in. It exists only in the builds that `cargo fuzz` makes, and in tests.

use super::{amf, f4m, f4v, flv, hds::client};

pub struct FuzzTarget {
    /// Parses the data and asks every question of the result.
    pub exercise: fn(&[u8]),
    /// Valid inputs, from the crate's own writers.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

macro_rules! targets {
    ($($name:ident: $module:ident),*) => {
        $(pub const $name: FuzzTarget = FuzzTarget { exercise: $module::fuzz::exercise, seeds: $module::fuzz::seeds };)*
    };
}

targets!(AMF: amf, FLV: flv, BOXES: f4v, BOOTSTRAP: client, MANIFEST: f4m);

#[test]
fn every_target_takes_every_seed_cut_anywhere() {
    let targets = [AMF, FLV, BOXES, BOOTSTRAP, MANIFEST];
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
