// SPDX-License-Identifier: MPL-2.0

//! What the fuzz targets share. `fuzz/run` runs them.

/// Defines a target, which first writes its seeds to the folder that `SEEDS` names.
#[macro_export]
macro_rules! target {
    ($name:ident) => {
        use gstflashmedia::format::fuzz::$name as TARGET;

        libfuzzer_sys::fuzz_target!(
            init: $crate::write_seeds((TARGET.seeds)()),
            |data: &[u8]| (TARGET.exercise)(data)
        );
    };
}

pub fn write_seeds(seeds: Vec<Vec<u8>>) {
    let Some(folder) = std::env::var_os("SEEDS").map(std::path::PathBuf::from) else {
        return;
    };
    for (number, seed) in seeds.iter().enumerate() {
        std::fs::write(folder.join(format!("seed-{number}")), seed).expect("cannot write a seed");
    }
}
