// SPDX-License-Identifier: MPL-2.0

//! Downloads an HDS presentation, or an exact range of one, and fails if any of it was lost.
//! `flashmedia convert` does the same and more, over the same code.

#[allow(dead_code, unused_imports, reason = "the program uses the rest")]
#[path = "../src/bin/flashmedia/job/mod.rs"]
mod job;

use std::process::ExitCode;

use gst::ClockTime;
use job::{Format, Input, Job, Observer, Output, Problem, ReadOptions, Result, Status, TimeRange};

const USAGE: &str = "\
Usage: hds-download MANIFEST OUTPUT [OPTION]...

OUTPUT is written as FLV if it ends in .flv, and otherwise as F4V.
Ranges that adjoin hold every frame exactly once.

  --from SECONDS      start at the first keyframe from here on
  --to SECONDS        stop just before the first keyframe from here on
  --language CODE     choose the audio
  --max-bitrate KBPS  choose the best rendition within this
  --skip-missing      carry on after a missing fragment, but still fail in the end";

const BAR_WIDTH: usize = 40;

fn job_from(mut arguments: impl Iterator<Item = String>) -> Option<Job> {
    let input = Input::new(arguments.next()?.as_ref()).into_manifest();
    let output = arguments.next()?;
    let mut reading = ReadOptions::default();
    let mut range = TimeRange {
        from: ClockTime::ZERO,
        until: None,
        counts_from_start: true,
    };
    let seconds = |text: String| ClockTime::try_from_seconds_f64(text.parse().ok()?).ok();
    while let Some(option) = arguments.next() {
        match option.as_str() {
            "--from" => range.from = seconds(arguments.next()?)?,
            "--to" => range.until = Some(seconds(arguments.next()?)?),
            "--language" => reading.language = Some(arguments.next()?),
            "--max-bitrate" => reading.max_bitrate = Some(arguments.next()?.parse().ok()?),
            "--skip-missing" => reading.skip_missing = true,
            _ => return None,
        }
    }
    let output = Output {
        is_verbatim: output.to_lowercase().ends_with(".flv"),
        copy: true,
        overwrites: true,
        keeps_partial: true,
        ..Output::new(output.into(), Format::F4v)
    };
    let is_valid = range.until.is_none_or(|until| until > range.from);
    is_valid.then(|| Job {
        inputs: vec![input],
        reading,
        range: Some(range),
        output: Some(output),
    })
}

struct ProgressPrinter;

impl Observer for ProgressPrinter {
    fn wants_progress(&self) -> bool {
        true
    }

    fn progress(&mut self, position: ClockTime, share: Option<f64>) {
        match share {
            Some(share) => eprint!("\r{}", bar(share)),
            None => eprint!("\r{position:.0}"),
        }
    }

    fn problem(&mut self, problem: &Problem) {
        if !problem.is_repair {
            eprintln!("\rWarning: {}", problem.message);
        }
    }
}

fn bar(share: f64) -> String {
    let filled = "#".repeat((share * BAR_WIDTH as f64) as usize);
    format!("[{filled:-<BAR_WIDTH$}] {:3.0}%", share * 100.0)
}

fn download(job: &Job) -> Result<()> {
    job::start()?;
    let outcome = job.run(&mut ProgressPrinter);
    if let Some(error) = outcome.error {
        return Err(error.into());
    }
    if outcome.outputs.is_empty() {
        eprintln!("The range has no keyframe, so its frames belong to the one before it.");
    } else {
        eprintln!("\r{}", bar(1.0));
    }
    match outcome.status() {
        Status::Ok => Ok(()),
        _ => Err("the download is not all that was asked for".into()),
    }
}

fn main() -> ExitCode {
    let Some(job) = job_from(std::env::args().skip(1)) else {
        eprintln!("{USAGE}");
        return ExitCode::from(2);
    };
    match download(&job) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("\rError: {error}");
            ExitCode::FAILURE
        }
    }
}
