// SPDX-License-Identifier: MPL-2.0

//! F4V (F4V 10.1, chapters 1 to 3 and Annexes A to D).
//!
//! [`File`] reads the tracks and samples of a file that is in memory.
//!
//! ```no_run
//! use gstflashmedia::format::f4v::File;
//!
//! let data = std::fs::read("clip.f4v")?;
//! let file = File::parse(&data)?;
//! for track in file.tracks() {
//!     for sample in track.samples() {
//!         let size = track.config(sample)?.size;
//!         let payload = file.payload(track, sample)?;
//!         println!("{} {size:?}: {} bytes", track.format(sample)?, payload.len());
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub(crate) mod afra;
pub mod bootstrap;
pub(crate) mod boxes;
pub(crate) mod demux;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod hint;
pub(crate) mod hinted_movie;
pub(crate) mod layout;
pub(crate) mod mux;
mod reader;
mod samples;

pub use reader::{File, Track};
pub use samples::Sample;

use super::FourCc;
use super::boxes::BoxError;
use super::bytes::Truncated;

/// Why data could not be read as F4V.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A box is shorter than its sizes and counts say.
    #[error("it holds less than its sizes and counts promise")]
    Truncated,
    /// A required box is missing.
    #[error("it has no '{0}' box")]
    Missing(FourCc),
    /// The named field contradicts the specification or the rest of the file.
    #[error("it has an invalid {0}")]
    Invalid(&'static str),
    /// A sample cannot be decrypted, for the reason given.
    #[error("a sample cannot be decrypted: {0}")]
    Encrypted(String),
    /// The error lies inside the box of this name.
    #[error("in '{0}', {1}")]
    Within(FourCc, Box<Error>),
}

impl Error {
    fn within(self, kind: FourCc) -> Self {
        Self::Within(kind, Box::new(self))
    }
}

impl From<Truncated> for Error {
    fn from(_: Truncated) -> Self {
        Self::Truncated
    }
}

impl From<BoxError> for Error {
    fn from(error: BoxError) -> Self {
        match error {
            BoxError::HeaderCut => Self::Truncated,
            BoxError::TooSmall(kind) => Self::Invalid("size").within(kind),
            BoxError::BodyCut(kind) => Self::Truncated.within(kind),
        }
    }
}
