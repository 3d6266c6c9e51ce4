// SPDX-License-Identifier: MPL-2.0

//! What can go wrong, in a user's words.

use std::fmt::Display;
use std::time::Duration;

use crate::format::f4m::{self, urls::UrlError};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FaultKind {
    NotFound,
    NotAuthorized,
    /// A timeout, a broken connection or a busy server.
    Network,
    /// Any other failure to fetch, which a retry would not fix.
    Refused,
    TooLarge,
    /// Cut short or garbled, as a file that is still being written may be.
    Damaged,
    /// A document that is malformed, or of the wrong type.
    Invalid,
    Protected,
    Unsupported,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text}")]
pub(crate) struct Fault {
    pub kind: FaultKind,
    /// The message for the user. URLs in it are redacted.
    pub text: String,
    /// How long the server asked to be left alone, up to [`Fault::MAX_RETRY_AFTER`].
    pub retry_after: Option<Duration>,
}

impl Fault {
    pub const MAX_RETRY_AFTER: Duration = Duration::from_secs(120);

    pub fn new(kind: FaultKind, text: impl Display) -> Self {
        Self {
            kind,
            text: text.to_string(),
            retry_after: None,
        }
    }

    pub fn invalid(text: impl Display) -> Self {
        Self::new(FaultKind::Invalid, text)
    }

    pub fn too_large(limit: usize) -> Self {
        Self::new(
            FaultKind::TooLarge,
            format!("it is larger than the limit of {} MiB", limit >> 20),
        )
    }

    /// Puts what was being done in front of the reason.
    pub fn context(self, what: impl Display) -> Self {
        Self {
            text: format!("{what}: {self}"),
            ..self
        }
    }

    /// Returns whether the resource is missing. Object stores answer 403 for a missing object.
    pub fn is_absence(&self) -> bool {
        matches!(self.kind, FaultKind::NotFound | FaultKind::NotAuthorized)
    }

    pub fn is_transient(&self) -> bool {
        matches!(self.kind, FaultKind::Network | FaultKind::Damaged)
    }
}

impl From<f4m::Error> for Fault {
    fn from(error: f4m::Error) -> Self {
        match error {
            f4m::Error::Truncated => Self::new(FaultKind::Damaged, error),
            _ => Self::invalid(error),
        }
    }
}

impl From<UrlError> for Fault {
    fn from(error: UrlError) -> Self {
        match error {
            UrlError::Invalid(_) => Self::invalid(error),
            UrlError::LocalFile(_) => Self::new(FaultKind::NotAuthorized, error),
        }
    }
}
