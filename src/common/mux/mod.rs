// SPDX-License-Identifier: MPL-2.0

//! What the writing elements share. It knows no container.

pub(crate) mod byte_writer;
pub(crate) mod collector;
pub(crate) mod encryption;
pub(crate) mod input;
pub(crate) mod spool;
mod streams;
