// SPDX-License-Identifier: MPL-2.0

//! Downloads an HDS presentation, or an exact range of one, and fails if any of it was lost.

use std::error::Error;
use std::process::ExitCode;

use gst::prelude::*;
use gst::{ClockTime, MessageView, SeekFlags, SeekType};

const USAGE: &str = "\
Usage: hds-download MANIFEST OUTPUT [OPTION]...

OUTPUT is written as FLV if it ends in .flv, and otherwise as F4V.

  --from SECONDS      start here (F4V only)
  --to SECONDS        stop here (F4V only)
  --language CODE     choose the audio
  --max-bitrate KBPS  choose the best rendition within this
  --skip-missing      carry on after a missing fragment, but still fail in the end";

const BAR_WIDTH: usize = 40;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

#[derive(Default)]
struct Job {
    manifest: String,
    output: String,
    from: Option<ClockTime>,
    to: Option<ClockTime>,
    language: Option<String>,
    max_bitrate: u32,
    skip_missing: bool,
}

impl Job {
    fn from_arguments(mut arguments: impl Iterator<Item = String>) -> Option<Self> {
        let mut job = Self {
            manifest: arguments.next()?,
            output: arguments.next()?,
            ..Self::default()
        };
        let seconds = |text: String| ClockTime::try_from_seconds_f64(text.parse().ok()?).ok();
        while let Some(option) = arguments.next() {
            match option.as_str() {
                "--from" => job.from = Some(seconds(arguments.next()?)?),
                "--to" => job.to = Some(seconds(arguments.next()?)?),
                "--language" => job.language = Some(arguments.next()?),
                "--max-bitrate" => job.max_bitrate = arguments.next()?.parse().ok()?,
                "--skip-missing" => job.skip_missing = true,
                _ => return None,
            }
        }
        Some(job)
    }

    fn build(&self) -> Result<(gst::Pipeline, gst::Element)> {
        let pipeline = gst::Pipeline::new();
        let source = gst::ElementFactory::make("hdssrc")
            .property("location", &self.manifest)
            .property("audio-language", &self.language)
            .property("max-bitrate", self.max_bitrate)
            .property("skip-missing", self.skip_missing)
            .build()?;
        let sink = gst::ElementFactory::make("filesink")
            .property("location", &self.output)
            .build()?;
        pipeline.add_many([&source, &sink])?;

        let is_range = self.from.is_some() || self.to.is_some();
        match self.output.to_lowercase().ends_with(".flv") {
            true if is_range => {
                return Err(
                    "an exact range needs F4V, since FLV can only start on a keyframe".into(),
                );
            }
            true => source.link(&sink)?,
            false => remux(&pipeline, &source, &sink)?,
        }
        if is_range {
            // Before the pipeline starts, so that nothing outside the range is fetched.
            let (flags, from) = (
                SeekFlags::FLUSH | SeekFlags::ACCURATE,
                self.from.unwrap_or_default(),
            );
            source
                .seek(1.0, flags, SeekType::Set, from, SeekType::Set, self.to)
                .map_err(|_| "the range ends before it starts")?;
        }
        Ok((pipeline, source))
    }

    /// Runs the pipeline to its end, and returns whether everything arrived.
    fn watch(&self, pipeline: &gst::Pipeline, source: &gst::Element) -> Result<bool> {
        let bus = pipeline.bus().ok_or("the pipeline has no bus")?;
        let mut is_whole = true;
        // A failure to start is explained on the bus.
        let _ = pipeline.set_state(gst::State::Playing);
        loop {
            let message = bus.timed_pop(ClockTime::from_mseconds(200));
            match message.as_ref().map(|message| message.view()) {
                Some(MessageView::Eos(_)) => {
                    eprintln!("\r{}", bar(1.0));
                    return Ok(is_whole);
                }
                Some(MessageView::Error(error)) => return Err(error.error().into()),
                Some(MessageView::Warning(warning)) => {
                    eprintln!("\rWarning: {}", warning.error());
                    is_whole &= warning
                        .details()
                        .is_some_and(|details| details.get("repaired") == Ok(true));
                }
                Some(MessageView::Element(_)) | None => self.show_progress(source),
                Some(_) => {}
            }
        }
    }

    fn show_progress(&self, source: &gst::Element) {
        let from = self.from.unwrap_or_default();
        let done = source
            .query_position::<ClockTime>()
            .unwrap_or_default()
            .saturating_sub(from);
        match self
            .to
            .into_iter()
            .chain(source.query_duration())
            .min()
            .filter(|&end| end > from)
        {
            Some(end) => eprint!("\r{}", bar(done.seconds_f64() / (end - from).seconds_f64())),
            None => eprint!("\r{done:.0}"),
        }
    }
}

fn remux(pipeline: &gst::Pipeline, source: &gst::Element, sink: &gst::Element) -> Result<()> {
    let demuxer = gst::ElementFactory::make("flvdemux2").build()?;
    let muxer = gst::ElementFactory::make("f4vmux").build()?;
    pipeline.add_many([&demuxer, &muxer])?;
    source.link(&demuxer)?;
    muxer.link(sink)?;
    demuxer.connect_pad_added(move |demuxer, pad| {
        if demuxer.link_pads(Some(&pad.name()), &muxer, None).is_err() {
            gst::element_error!(
                demuxer,
                gst::StreamError::Format,
                ("F4V cannot hold the {} track: download to FLV", pad.name())
            );
        }
    });
    Ok(())
}

fn bar(share: f64) -> String {
    let share = share.clamp(0.0, 1.0);
    let filled = "#".repeat((share * BAR_WIDTH as f64) as usize);
    format!("[{filled:-<BAR_WIDTH$}] {:3.0}%", share * 100.0)
}

fn run(job: &Job) -> Result<()> {
    gst::init()?;
    gstflashmedia::plugin_register_static()?;
    let (pipeline, source) = job.build()?;
    let is_whole = job.watch(&pipeline, &source);
    pipeline.set_state(gst::State::Null)?;
    if is_whole? {
        Ok(())
    } else {
        Err("the download is not all that was asked for".into())
    }
}

fn main() -> ExitCode {
    let Some(job) = Job::from_arguments(std::env::args().skip(1)) else {
        eprintln!("{USAGE}");
        return ExitCode::from(2);
    };
    match run(&job) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("\rError: {error}");
            ExitCode::FAILURE
        }
    }
}
