// SPDX-License-Identifier: MPL-2.0

//! The `flashmedia` program. It parses arguments, runs pipelines and prints: the conversion itself
//! is `flashconvertsink`'s.

mod arguments;
mod batch;
mod check;
mod convert;
mod display;
mod inspect;
mod job;
mod outline;
mod part_names;
mod quick_start;
mod ranges;
mod record;

use std::io::Write;
use std::process::ExitCode;

use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};

fn main() -> ExitCode {
    match Arguments::parse().command {
        Command::Convert(arguments) => convert::run(arguments),
        Command::Check(arguments) => check::run(arguments),
        Command::Record(arguments) => record::run(arguments),
        Command::Inspect(arguments) => inspect::run(arguments),
        Command::Ranges(arguments) => ranges::run(arguments),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "flashmedia", &mut script);
            finish(std::io::stdout().write_all(&script))
        }
        Command::Manual { folder } => {
            finish(clap_mangen::generate_to(Arguments::command(), folder))
        }
    }
}

/// Prints an error, if there is one, and gives the exit status.
fn finish(result: Result<(), impl std::fmt::Display>) -> ExitCode {
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("flashmedia: {}", display::printable(&error.to_string()));
            ExitCode::FAILURE
        }
    }
}
