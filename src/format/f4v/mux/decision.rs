// SPDX-License-Identifier: MPL-2.0

//! The choices that the muxer makes, as values for the element to log.

use super::fragment_boundaries::CutReason;
use crate::format::media::time::Nanos;

/// It derives `Error` only for the `Display` that comes with it.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum MovieDecision {
    #[error("Track {track} uses sample description {number} from {:.3} s", time.seconds())]
    Description {
        track: usize,
        number: u32,
        time: Nanos,
    },
    #[error("Fragment {number} has {samples} samples, and ends {reason}")]
    Cut {
        number: u32,
        samples: usize,
        reason: CutReason,
    },
    #[error("Reserving {0} bytes for moov, and writing the media in place")]
    Reserve(usize),
    #[error("Spooling the media, because the output cannot seek or the duration is unknown")]
    Spool,
    #[error("Writing {len} bytes of moov and metadata at offset {offset}")]
    Moov { offset: u64, len: usize },
    #[error("Leaving moov as it is, because the output cannot seek or moov has outgrown its room")]
    MoovIsFinal,
}
