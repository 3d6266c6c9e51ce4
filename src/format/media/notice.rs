// SPDX-License-Identifier: MPL-2.0

//! What the user is told about the media, short of an error.

use super::time::Nanos;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Severity {
    /// Media is, or may be, missing from the output.
    Loss,
    /// All media comes out, but something else may be wrong or missing.
    Doubt,
    /// Something was put right, and the output is whole.
    Repair,
}

/// A fault or a repair. Elements post it as a warning or an info message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Notice {
    /// A stable word for programs to match on, such as `clock-restart`. The manual lists them.
    pub kind: &'static str,
    pub severity: Severity,
    /// A sentence for the user.
    pub text: String,
    /// Where in the input it is, and how many bytes it covers.
    pub offset: Option<u64>,
    pub size: Option<u64>,
    /// Where in the media it is.
    pub time: Option<Nanos>,
}

impl Notice {
    pub fn new(kind: &'static str, severity: Severity, text: impl ToString) -> Self {
        Self {
            kind,
            severity,
            text: text.to_string(),
            offset: None,
            size: None,
            time: None,
        }
    }

    pub fn is_loss(&self) -> bool {
        self.severity == Severity::Loss
    }
}
