// SPDX-License-Identifier: MPL-2.0

//! `flashmedia record`: `flvlivesrc ! flashconvertsink`, until the stream or the user ends it.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::{Arc, Mutex};

use gst::prelude::*;

use crate::arguments::{RecordArguments, refuse};
use crate::display::{Reporter, printable};
use crate::job::{
    self, Format, Input, Job, Observer, Outcome, Problem, ReadOptions, Running, TrackSummary,
};
use crate::part_names::PartNames;

pub fn run(arguments: RecordArguments) -> ExitCode {
    let format = Format::of(&arguments.output).filter(|&format| format != Format::Hds);
    let format = format
        .unwrap_or_else(|| refuse("record", "the output's name must end in .mp4, .f4v or .flv"));
    let Some(output) = arguments.output.to_str() else {
        refuse("record", "the output's name must be valid UTF-8");
    };
    if arguments.split_every.is_some_and(|every| every.is_zero()) {
        refuse("record", "--split-every must be more than 0");
    }
    let names = PartNames::new(
        output,
        arguments.split_every.is_some() || arguments.split_on_change,
    );
    let job = Job {
        inputs: vec![Input::new(arguments.url.as_ref())],
        reading: ReadOptions::default(),
        range: None,
        output: None,
    };
    let reporter = Reporter::new(1, arguments.json);
    let files = Arc::default();
    let mut outcome = Outcome::default();
    if let Err(error) = record(&arguments, format, names, &files, &reporter, &mut outcome) {
        outcome.error = Some(error.to_string());
    }
    outcome.outputs = std::mem::take(&mut *files.lock().unwrap());
    reporter.finish(&[]);
    reporter.report(&job, &outcome);
    outcome.status().into()
}

fn record(
    arguments: &RecordArguments,
    format: Format,
    names: PartNames,
    files: &Arc<Mutex<Vec<PathBuf>>>,
    reporter: &Reporter,
    outcome: &mut Outcome,
) -> job::Result<()> {
    if !arguments.overwrite && !names.is_numbered() && arguments.output.symlink_metadata().is_ok() {
        return Err(format!(
            "{} exists already: use --overwrite to replace it",
            arguments.output.display()
        )
        .into());
    }
    if let Some(folder) = arguments.output.parent() {
        std::fs::create_dir_all(folder)
            .map_err(|error| format!("Cannot make {}: {error}", folder.display()))?;
    }
    job::start()?;
    let sink = make_sink(arguments, format)?;
    name_parts(&sink, names, arguments.overwrite, files.clone());
    let running = Running::link(make_source(arguments)?, sink, None)?;
    running.set_state(gst::State::Playing);

    let mut progress = reporter.progress();
    let mut is_stopping = false;
    let mut note = |message: &gst::Message| {
        if let Some(problem) = Problem::from_message(message) {
            reporter.aside(|| {
                _ = writeln!(
                    std::io::stderr(),
                    "{}: {}",
                    problem.label(),
                    printable(&problem.message)
                )
            });
            outcome.add_problem(problem);
        }
    };
    while !running.wait_a_tick(gst::MessageType::Eos, &mut note)? {
        if job::is_interrupted() && !std::mem::replace(&mut is_stopping, true) {
            // EOS finishes the file, but a demuxer that has had no frame takes it for an error.
            running.source.send_event(gst::event::Eos::new());
        }
        if let Some(position) = progress
            .wants_progress()
            .then(|| running.reader().query_position())
            .flatten()
        {
            progress.progress(position, None);
        }
    }
    outcome.tracks = TrackSummary::list(&running.sink);
    Ok(())
}

fn make_source(arguments: &RecordArguments) -> job::Result<gst::Element> {
    let mut headers = gst::Structure::new_empty("headers");
    for (name, value) in &arguments.headers {
        headers.set(name, value);
    }
    Ok(gst::ElementFactory::make("flvlivesrc")
        .property("location", &arguments.url)
        .property("wait", arguments.wait)
        .property("proxy", &arguments.proxy)
        .property_if("extra-headers", headers, !arguments.headers.is_empty())
        .build()?)
}

fn make_sink(arguments: &RecordArguments, format: Format) -> job::Result<gst::Element> {
    Ok(gst::ElementFactory::make("flashconvertsink")
        .property_from_str("format", format.nick())
        .property_from_str("mode", "recording")
        .property("drop-repeats", true)
        .property_if_some("max-gap", arguments.max_gap.map(gst::ClockTime::nseconds))
        .property(
            "split-every",
            arguments.split_every.unwrap_or_default().nseconds(),
        )
        .property_from_str(
            "split-on",
            if arguments.split_on_change {
                "change"
            } else {
                "codec"
            },
        )
        .build()?)
}

/// Gives each part the next name that is free, since a recording must not stop for a name.
fn name_parts(
    sink: &gst::Element,
    names: PartNames,
    overwrites: bool,
    files: Arc<Mutex<Vec<PathBuf>>>,
) {
    let numbers = Mutex::new(0..u32::MAX);
    sink.connect("format-location", false, move |_| {
        let is_free = |name: &String| overwrites || Path::new(name).symlink_metadata().is_err();
        let name = numbers
            .lock()
            .unwrap()
            .by_ref()
            .map(|number| names.name(number))
            .find(is_free);
        files.lock().unwrap().extend(name.iter().map(PathBuf::from));
        Some(name.to_value())
    });
}
