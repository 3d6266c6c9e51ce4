// SPDX-License-Identifier: MPL-2.0

//! `flashmedia inspect`: prints the structure of a file, using the parsers alone.

use std::process::ExitCode;

use gstflashmedia::format::inspect::{self, Options};

use crate::arguments::InspectArguments;
use crate::job::Result;
use crate::outline;

pub fn run(arguments: InspectArguments) -> ExitCode {
    match print(arguments) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => crate::finish(Err(error)),
    }
}

/// Returns true if all of the file could be read.
fn print(arguments: InspectArguments) -> Result<bool> {
    let mut options = Options::default();
    options.samples = arguments.samples;
    options.at = arguments.at.map(Into::into);
    options.key = arguments.key;
    let path = arguments.file.display();
    let data =
        std::fs::read(&arguments.file).map_err(|error| format!("Cannot read {path}: {error}"))?;
    let outline = inspect::describe(&data, &options)
        .ok_or_else(|| format!("{path} is not an FLV, F4V, F4F, F4X, bootstrap or F4M file"))?;
    outline::print(&outline, arguments.json)?;
    Ok(!outline::has_error(&outline))
}
