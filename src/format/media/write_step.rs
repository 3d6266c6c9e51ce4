// SPDX-License-Identifier: MPL-2.0

//! How a muxer, which does no I/O, says which bytes go where.

use bytes::Bytes;

/// What to do with the output, in order.
#[derive(Debug)]
pub(crate) enum WriteStep {
    Append(Bytes),
    /// Replace what is at this offset, once everything before this step has been written.
    Overwrite(u64, Bytes),
    /// Keep this in a temporary file.
    Spool(Bytes),
    /// Append all that is in the temporary file.
    Unspool,
}
