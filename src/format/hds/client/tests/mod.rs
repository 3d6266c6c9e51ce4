// SPDX-License-Identifier: MPL-2.0

//! The client against simulated servers, on a simulated clock.

mod adaptation;
mod alternatives;
mod audio;
mod choice;
mod clocks;
mod failures;
mod live;
mod on_demand;
mod seeking;
mod simulation;
mod timeline;

use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::fuzz;

proptest! {
    #![proptest_config(crate::format::seeded(400))]

    #[test]
    fn no_damage_makes_the_client_panic_or_spin(
        mut seed in select(fuzz::seeds()),
        damage in prop::collection::vec((any::<Index>(), select(vec![0, 1, 2, 0x7f, 0xff])), 0..8),
        padding in 0..64usize,
    ) {
        for (at, byte) in damage {
            *at.get_mut(&mut seed) = byte;
        }
        seed.resize(seed.len() + padding, 0);
        fuzz::exercise(&seed);
    }
}
