// SPDX-License-Identifier: MPL-2.0

//! F4V (F4V 10.1, chapters 1 to 3 and Annexes A to D).

pub(crate) mod afra;
pub mod bootstrap;
