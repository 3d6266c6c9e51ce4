// SPDX-License-Identifier: MPL-2.0

//! One conversion, from the names of its inputs to finished files. The examples `flv2f4v` and
//! `hds-download` use it too.

mod input;
mod outcome;
mod pipeline;
mod range;
mod reserve;
mod staging;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use gst::prelude::*;
pub use input::{Input, ReadOptions};
pub use outcome::{Outcome, Problem, Status, TrackSummary};
pub use pipeline::{Running, is_interrupted, start};
use range::Cuts;
pub use range::{TimeRange, extent};
use staging::Staging;

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Mp4,
    F4v,
    Flv,
    Hds,
}

impl Format {
    pub fn of(path: &Path) -> Option<Self> {
        Some(match path.extension()?.to_str()?.to_lowercase().as_str() {
            "mp4" | "m4v" | "m4a" => Self::Mp4,
            "f4v" | "f4a" => Self::F4v,
            "flv" => Self::Flv,
            "f4m" => Self::Hds,
            _ => return None,
        })
    }

    /// Gives the value for the sink's `format`, which but for HDS is also the extension.
    pub fn nick(self) -> &'static str {
        match self {
            Self::Mp4 => "mp4",
            Self::F4v => "f4v",
            Self::Flv => "flv",
            Self::Hds => "hds",
        }
    }
}

pub struct Output {
    pub path: PathBuf,
    pub format: Format,
    pub copy: bool,
    /// With `copy`, leaves out what cannot be copied.
    pub skips_unsupported: bool,
    /// Stores the source's FLV as it is, whatever `format` says.
    pub is_verbatim: bool,
    pub quality: Option<u32>,
    pub splits_on_change: bool,
    pub overwrites: bool,
    /// Keeps what was written before a failure or an interruption, by writing under the final name.
    pub keeps_partial: bool,
}

impl Output {
    pub fn new(path: PathBuf, format: Format) -> Self {
        Self {
            path,
            format,
            copy: false,
            skips_unsupported: false,
            is_verbatim: false,
            quality: None,
            splits_on_change: false,
            overwrites: false,
            keeps_partial: false,
        }
    }

    fn configure(&self, sink: &gst::Element, staging: &Staging) {
        sink.set_property("location", staging.location());
        if self.is_verbatim {
            return;
        }
        sink.set_property_from_str("format", self.format.nick());
        sink.set_property("copy", self.copy);
        sink.set_property("skip-unsupported", self.skips_unsupported);
        // The temporary directory may be small, or in memory.
        sink.set_property("spool-directory", staging.folder());
        if let Some(quality) = self.quality {
            sink.set_property("quality", quality);
        }
        if self.splits_on_change {
            sink.set_property_from_str("split-on", "change");
        }
    }
}

/// Is told how a job goes while it runs.
pub trait Observer {
    fn wants_progress(&self) -> bool {
        false
    }

    /// `share` runs from 0 to 1, if the input's length is known.
    fn progress(&mut self, _position: gst::ClockTime, _share: Option<f64>) {}

    fn problem(&mut self, _problem: &Problem) {}
}

pub struct Job {
    /// At least one. More are joined.
    pub inputs: Vec<Input>,
    pub reading: ReadOptions,
    pub range: Option<TimeRange>,
    /// Without one, the input is only checked.
    pub output: Option<Output>,
}

fn is_missing_plugin(error: &(dyn std::error::Error + 'static)) -> bool {
    let posted = error.downcast_ref::<glib::Error>();
    posted.is_some_and(|error| error.matches(gst::CoreError::MissingPlugin))
}

impl Job {
    pub fn run(&self, observer: &mut dyn Observer) -> Outcome {
        let mut outcome = Outcome::default();
        if let Err(error) = self.convert(observer, &mut outcome) {
            outcome.lacks_plugin = is_missing_plugin(&*error);
            outcome.error = Some(error.to_string());
        }
        outcome
    }

    fn convert(&self, observer: &mut dyn Observer, outcome: &mut Outcome) -> Result<()> {
        self.inputs
            .iter()
            .try_for_each(Input::check_that_it_exists)?;
        let staging = self.output.as_ref().map(Staging::new).transpose()?;
        let cuts = match self.range {
            Some(range) => match range.find_cuts(&self.inputs[0], &self.reading)? {
                None => return Ok(()),
                cuts => cuts,
            },
            None => None,
        };
        let is_verbatim = self
            .output
            .as_ref()
            .is_some_and(|output| output.is_verbatim);
        let sink = if is_verbatim {
            gst::ElementFactory::make("filesink").build()?
        } else {
            self.reading.make_sink()?
        };
        if let Some((output, staging)) = self.output.as_ref().zip(staging.as_ref()) {
            output.configure(&sink, staging);
        }
        let inputs_done = self.connect_further_inputs(&sink);
        // Declared ahead of the pipeline, so that it is dropped after that.
        let reservation;
        // An HDS presentation may be MP4, which must not be stored under an FLV's name.
        let filter = is_verbatim.then(|| gst::Caps::new_empty_simple("video/x-flv"));
        let running = Running::link(self.inputs[0].make_source(&self.reading)?, sink, filter)?;
        if let Some(cuts) = &cuts {
            cuts.apply(&running)?;
        }
        running.set_state(gst::State::Playing);
        reservation = staging
            .as_ref()
            .and_then(|staging| staging.reserve(self.expected_len()?));
        running.wait_for(gst::MessageType::Eos, |message| match message {
            Some(message) => {
                if let Some(problem) = Problem::from_message(message) {
                    observer.problem(&problem);
                    outcome.add_problem(problem);
                }
            }
            None if observer.wants_progress() => {
                self.show_progress(&running, cuts, &inputs_done, observer)
            }
            None => {}
        })?;
        if !is_verbatim {
            outcome.tracks = TrackSummary::list(&running.sink);
        }
        drop(running);
        drop(reservation);
        outcome.outputs = staging
            .map(Staging::publish)
            .transpose()?
            .unwrap_or_default();
        Ok(())
    }

    /// Estimates the output's length, if all of the input is converted and lies in files.
    fn expected_len(&self) -> Option<u64> {
        if self.range.is_some() {
            return None;
        }
        let len = |input: &Input| Some(input.file()?.metadata().ok()?.len());
        self.inputs.iter().map(len).sum()
    }

    /// Hands the sink each further input when it asks. Returns the count of those before it.
    fn connect_further_inputs(&self, sink: &gst::Element) -> Arc<AtomicUsize> {
        let done = Arc::new(AtomicUsize::new(0));
        if self.inputs.len() > 1 {
            let counter = done.clone();
            let inputs = self.inputs.clone();
            let reading = self.reading.clone();
            let next = move |sink: gst::Element| {
                let input = inputs.get(counter.fetch_add(1, Ordering::Relaxed) + 1)?;
                let source = input.make_source(&reading);
                source
                    .map_err(|error| {
                        gst::element_error!(
                            sink,
                            gst::ResourceError::OpenRead,
                            ("{input}: {error}")
                        )
                    })
                    .ok()
            };
            sink.connect("next-input", false, move |values| {
                Some(values[0].get().ok().and_then(&next).to_value())
            });
        }
        done
    }

    fn show_progress(
        &self,
        running: &Running,
        cuts: Option<Cuts>,
        inputs_done: &AtomicUsize,
        observer: &mut dyn Observer,
    ) {
        let reader = running.reader();
        let Some(position) = reader.query_position::<gst::ClockTime>() else {
            return;
        };
        let start = cuts
            .map(|cuts| cuts.start)
            .or(range::seekable_span(&reader).map(|(start, _)| start))
            .unwrap_or_default();
        let end = cuts
            .and_then(|cuts| cuts.stop)
            .or(reader.query_duration::<gst::ClockTime>());
        let done = position.saturating_sub(start);
        let share = end
            .filter(|&end| end > start)
            .map(|end| (done.seconds_f64() / (end - start).seconds_f64()).min(1.0));
        let of_all = |share: f64| {
            ((inputs_done.load(Ordering::Relaxed) as f64 + share) / self.inputs.len() as f64)
                .min(1.0)
        };
        observer.progress(done, share.map(of_all));
    }
}
