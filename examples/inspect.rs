// SPDX-License-Identifier: MPL-2.0

//! Prints the structure of an FLV, F4V, F4F, F4X, bootstrap or F4M file, using the parsers alone.
//!
//! ```text
//! cargo run --no-default-features --example inspect -- --json clip.f4v
//! ```

#[path = "../src/bin/flashmedia/outline.rs"]
mod outline;

use std::error::Error;
use std::process::ExitCode;
use std::time::Duration;

use gstflashmedia::format::inspect::{self, Options};

const USAGE: &str = "\
Usage: inspect [OPTION]... FILE

  --json        print JSON, with every table in full
  --samples     list an F4V file's samples, with their text, AMF data or FLV tags
  --at SECONDS  list only the samples that are presented at that time
  --key HEX     decrypt samples with this key

The exit status is 1 if anything in the file could not be read.";

fn main() -> ExitCode {
    match run() {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::from(2)
        }
    }
}

/// Prints the file. Returns true if all of it could be read.
fn run() -> Result<bool, Box<dyn Error>> {
    let mut options = Options::default();
    let mut json = false;
    let mut path = None;
    let mut arguments = std::env::args_os().skip(1);
    while let Some(argument) = arguments.next() {
        let mut value = || {
            arguments
                .next()
                .and_then(|value| value.into_string().ok())
                .ok_or(USAGE)
        };
        match argument.to_str() {
            Some("--json") => json = true,
            Some("--samples") => options.samples = true,
            Some("--at") => {
                options.at = Some(Duration::try_from_secs_f64(
                    value()?.parse().map_err(|_| USAGE)?,
                )?)
            }
            Some("--key") => options.key = Some(value()?),
            Some(option) if option.starts_with('-') => return Err(USAGE.into()),
            _ if path.is_some() => return Err(USAGE.into()),
            _ => path = Some(argument),
        }
    }
    let path = path.ok_or(USAGE)?;
    let data =
        std::fs::read(&path).map_err(|error| format!("Cannot read {}: {error}", path.display()))?;
    let outline = inspect::describe(&data, &options).ok_or_else(|| {
        format!(
            "{} is not an FLV, F4V, F4F, F4X, bootstrap or F4M file",
            path.display()
        )
    })?;

    outline::print(&outline, json)?;
    Ok(!outline::has_error(&outline))
}
