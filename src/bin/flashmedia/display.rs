// SPDX-License-Identifier: MPL-2.0

//! What the user sees: a progress bar on a terminal, and a report on each job.

use std::io::{IsTerminal, Write};

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use crate::job::{Job, Observer, Outcome, Problem, Status, TrackSummary};

/// The steps of the bar for each job.
const STEPS: u64 = 10_000;
/// A report for people lists this many problems.
const LISTED_PROBLEMS: usize = 20;

/// Escapes control characters, so that a file or its name cannot send commands to the terminal.
pub fn printable(text: &str) -> String {
    let escape = |letter: char| {
        if letter.is_control() {
            letter.escape_debug().to_string()
        } else {
            letter.to_string()
        }
    };
    text.chars().map(escape).collect()
}

pub struct Reporter {
    /// Only on a terminal.
    bar: Option<ProgressBar>,
    json: bool,
}

/// One job's share of the bar.
pub struct JobProgress<'a> {
    bar: Option<&'a ProgressBar>,
    shown: u64,
}

impl Observer for JobProgress<'_> {
    fn wants_progress(&self) -> bool {
        self.bar.is_some()
    }

    fn progress(&mut self, position: gst::ClockTime, share: Option<f64>) {
        let Some(bar) = self.bar else {
            return;
        };
        let steps = (share.unwrap_or(0.0) * STEPS as f64) as u64;
        bar.inc(steps.saturating_sub(self.shown));
        self.shown = self.shown.max(steps);
        bar.set_message(match share {
            Some(_) => format!("{} left", indicatif::HumanDuration(bar.eta())),
            None => format!("at {position:.0}"),
        });
    }
}

impl Drop for JobProgress<'_> {
    fn drop(&mut self) {
        if let Some(bar) = self.bar {
            bar.inc(STEPS.saturating_sub(self.shown));
        }
    }
}

impl Reporter {
    pub fn new(jobs: usize, json: bool) -> Self {
        let style = ProgressStyle::with_template("{wide_bar} {percent:>3}% {msg:18}")
            .expect("the template is valid");
        let bar = std::io::stderr()
            .is_terminal()
            .then(|| ProgressBar::new(jobs as u64 * STEPS).with_style(style));
        Self { bar, json }
    }

    pub fn progress(&self) -> JobProgress<'_> {
        JobProgress {
            bar: self.bar.as_ref(),
            shown: 0,
        }
    }

    pub fn report(&self, job: &Job, outcome: &Outcome) {
        // A reader that has gone away does not stop the conversion.
        self.aside(|| {
            let _ = if self.json {
                std::io::stdout().write_all(format!("{}\n", to_json(job, outcome)).as_bytes())
            } else {
                std::io::stderr().write_all(to_text(job, outcome).as_bytes())
            };
        });
    }

    /// Prints something without disturbing the bar.
    pub fn aside(&self, print: impl FnOnce()) {
        match &self.bar {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }

    pub fn finish(&self, statuses: &[Status]) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
        if statuses.len() > 1 && !self.json {
            let [ok, damaged, failed] = [Status::Ok, Status::Damaged, Status::Failed]
                .map(|wanted| statuses.iter().filter(|&&status| status == wanted).count());
            let _ = writeln!(
                std::io::stderr(),
                "{} inputs: {ok} whole, {damaged} with lost media, {failed} failed",
                statuses.len()
            );
        }
    }
}

pub fn to_json(job: &Job, outcome: &Outcome) -> serde_json::Value {
    let track = |track: &TrackSummary| {
        json!({
            "name": track.name,
            "kind": track.kind,
            "codec": track.codec,
            "action": track.action,
            "copied": track.action == "copied",
            "transcoded": track.action == "transcoded",
            "output_codec": track.output_codec,
            "frames": track.frames,
        })
    };
    let problem = |problem: &Problem| {
        let mut fields =
            json!({ "kind": problem.kind, "lost": problem.lost, "message": problem.message });
        for (name, value) in [
            ("offset", problem.offset),
            ("size", problem.size),
            ("time", problem.time),
        ] {
            if let Some(value) = value {
                fields[name] = value.into();
            }
        }
        fields
    };
    let outputs: Vec<_> = outcome
        .outputs
        .iter()
        .map(|path| path.to_string_lossy())
        .collect();
    let mut report = json!({
        "input": job.inputs[0].to_string(),
        "output": outputs.first(),
        "status": outcome.status().word(),
        "error": outcome.error,
        "tracks": Vec::from_iter(outcome.tracks.iter().map(track)),
        "problems": Vec::from_iter(outcome.problems.iter().map(problem)),
    });
    if job.inputs.len() > 1 {
        report["inputs"] = job.inputs.iter().map(ToString::to_string).collect();
    }
    if outputs.len() > 1 {
        report["parts"] = json!(outputs);
    }
    report
}

fn to_text(job: &Job, outcome: &Outcome) -> String {
    let inputs = Vec::from_iter(job.inputs.iter().map(ToString::to_string)).join(" + ");
    let outputs =
        Vec::from_iter(outcome.outputs.iter().map(|path| path.to_string_lossy())).join(", ");
    let verdict = if outcome.status() == Status::Damaged {
        "media was lost"
    } else {
        "nothing lost"
    };
    let mut lines = vec![match &outcome.error {
        Some(error) => format!("{inputs}: failed: {error}"),
        None if job.output.is_none() && outputs.is_empty() => format!("{inputs}: {verdict}"),
        None if outputs.is_empty() => {
            format!("{inputs}: no keyframe lies in this range, so nothing is written")
        }
        None => format!("{inputs} -> {outputs}: {verdict}"),
    }];
    for track in &outcome.tracks {
        let action = match track.action.as_str() {
            "transcoded" => format!("transcoded to {}", track.output_codec),
            action => action.replace('-', " "),
        };
        let plural = if track.frames == 1 { "" } else { "s" };
        lines.push(format!(
            "  {}: {}, {} frame{plural}, {action}",
            track.name, track.codec, track.frames
        ));
    }
    // Losses come first, so that a long list of repairs hides none.
    let mut problems: Vec<_> = outcome.problems.iter().collect();
    problems.sort_by_key(|problem| !problem.lost);
    for problem in problems.iter().take(LISTED_PROBLEMS) {
        lines.push(format!("  {}: {}", problem.label(), problem.message));
    }
    if problems.len() > LISTED_PROBLEMS {
        lines.push(format!(
            "  and {} more, which --json lists",
            problems.len() - LISTED_PROBLEMS
        ));
    }
    lines.iter().map(|line| printable(line) + "\n").collect()
}
