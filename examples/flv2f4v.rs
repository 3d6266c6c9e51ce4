// SPDX-License-Identifier: MPL-2.0

//! Converts an FLV file, or a range of one, to F4V without decoding, and reports the damage in it.
//! `flashmedia convert` does the same and more, over the same code.

#[allow(dead_code, unused_imports, reason = "the program uses the rest")]
#[path = "../src/bin/flashmedia/job/mod.rs"]
mod job;

use std::path::Path;
use std::process::ExitCode;

use gst::ClockTime;
use job::{Format, Input, Job, Observer, Output, Problem, ReadOptions, Result, TimeRange};

const USAGE: &str = "\
Usage: flv2f4v INPUT OUTPUT [FROM TO]
       flv2f4v --ranges SECONDS INPUT

FROM and TO are seconds. Each moves on to the next keyframe, so ranges that meet hold every frame
once. --ranges prints such ranges for the whole input, one to a line.

The exit status is 0 if nothing was lost, 3 if OUTPUT is written but lacks media, and else 1.";

struct ProblemPrinter;

impl Observer for ProblemPrinter {
    fn problem(&mut self, problem: &Problem) {
        let label = if problem.lost { "Lost" } else { "Repaired" };
        eprintln!("{label}: {}", problem.message);
    }
}

fn print_ranges(input: &str, length: u64) -> Result<ExitCode> {
    let (start, end) = job::extent(&Input::File(input.into()), &ReadOptions::default())?;
    for from in (start.seconds()..=end.seconds()).step_by(length.try_into()?) {
        println!("{from} {}", from.saturating_add(length));
    }
    Ok(ExitCode::SUCCESS)
}

fn convert(input: &str, output: &str, range: Option<TimeRange>) -> Result<ExitCode> {
    let [from, to] = [input, output].map(|path| Path::new(path).canonicalize().ok());
    if from.is_some() && from == to {
        return Err("the output would overwrite the input".into());
    }
    let job = Job {
        inputs: vec![Input::File(input.into())],
        reading: ReadOptions::default(),
        range,
        output: Some(Output {
            copy: true,
            skips_unsupported: true,
            overwrites: true,
            ..Output::new(output.into(), Format::F4v)
        }),
    };
    let outcome = job.run(&mut ProblemPrinter);
    if let Some(error) = outcome.error {
        return Err(error.into());
    }
    if outcome.outputs.is_empty() {
        eprintln!("No keyframe lies in this range, so {output} is not written.");
    }
    Ok(outcome.status().into())
}

fn run(arguments: &[&str]) -> Result<ExitCode> {
    job::start()?;
    let seconds =
        |text: &str| -> Result<ClockTime> { Ok(ClockTime::try_from_seconds_f64(text.parse()?)?) };
    match *arguments {
        ["--ranges", length, input] => {
            print_ranges(input, length.parse::<std::num::NonZero<u64>>()?.get())
        }
        [input, output] => convert(input, output, None),
        [input, output, from, to] => {
            let range = TimeRange {
                from: seconds(from)?,
                until: Some(seconds(to)?),
                counts_from_start: false,
            };
            convert(input, output, Some(range))
        }
        _ => {
            eprintln!("{USAGE}");
            Ok(ExitCode::from(2))
        }
    }
}

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    run(&arguments.iter().map(String::as_str).collect::<Vec<_>>()).unwrap_or_else(|error| {
        eprintln!("Error: {error}");
        ExitCode::FAILURE
    })
}
