// SPDX-License-Identifier: MPL-2.0

//! Downloads an HDS presentation, or an exact range of one, and fails if any of it was lost.

use std::error::Error;
use std::process::ExitCode;

use gst::prelude::*;
use gst::{ClockTime, MessageType, MessageView, SeekFlags, SeekType};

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

type Result<T> = std::result::Result<T, Box<dyn Error>>;

#[derive(Default)]
struct Job {
    manifest: String,
    output: String,
    from: ClockTime,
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
                "--from" => job.from = seconds(arguments.next()?)?,
                "--to" => job.to = Some(seconds(arguments.next()?)?),
                "--language" => job.language = Some(arguments.next()?),
                "--max-bitrate" => job.max_bitrate = arguments.next()?.parse().ok()?,
                "--skip-missing" => job.skip_missing = true,
                _ => return None,
            }
        }
        job.to.is_none_or(|to| to > job.from).then_some(job)
    }

    /// Makes a pipeline whose source is set to play from the keyframe at or after `from`.
    fn open(
        &self,
        from: ClockTime,
        to: Option<ClockTime>,
    ) -> Result<(gst::Pipeline, gst::Element)> {
        let source = gst::ElementFactory::make("hdssrc")
            .property("location", &self.manifest)
            .property("audio-language", &self.language)
            .property("max-bitrate", self.max_bitrate)
            .property("skip-missing", self.skip_missing)
            .build()?;
        // Seeking before the start means that nothing outside the range is fetched.
        let mut flags = SeekFlags::FLUSH | SeekFlags::KEY_UNIT;
        flags.set(SeekFlags::SNAP_AFTER, !from.is_zero());
        source.seek(1.0, flags, SeekType::Set, from, SeekType::Set, to)?;
        let pipeline = gst::Pipeline::new();
        pipeline.add(&source)?;
        Ok((pipeline, source))
    }

    /// Finds the time of the first keyframe from `time` on, if there is one.
    fn find_cut(&self, time: ClockTime) -> Result<Option<ClockTime>> {
        if time.is_zero() {
            return Ok(Some(time));
        }
        let (pipeline, source) = self.open(time, None)?;
        let sink = gst::ElementFactory::make("fakesink").build()?;
        pipeline.add(&sink)?;
        source.link(&sink)?;
        let _ = pipeline.set_state(gst::State::Paused);
        let bus = pipeline.bus().ok_or("the pipeline has no bus")?;
        let message = bus.timed_pop_filtered(None, &[MessageType::AsyncDone, MessageType::Error]);
        let cut = source.query_position::<ClockTime>();
        let end = source.query_duration::<ClockTime>();
        pipeline.set_state(gst::State::Null)?;
        match message.as_ref().map(|message| message.view()) {
            Some(MessageView::Error(error)) => Err(error.error().into()),
            _ if cut.is_some_and(|cut| cut.mseconds() < time.mseconds()) => {
                Err(format!("{time:.3} is beyond the live edge").into())
            }
            _ => Ok(cut.filter(|&cut| end.is_none_or(|end| cut < end))),
        }
    }

    fn run(mut self) -> Result<()> {
        gst::init()?;
        gstflashmedia::plugin_register_static()?;
        self.to = self.to.map(|to| self.find_cut(to)).transpose()?.flatten();
        let Some(from) = self
            .find_cut(self.from)?
            .filter(|&from| self.to != Some(from))
        else {
            eprintln!("The range has no keyframe, so its frames belong to the one before it.");
            return Ok(());
        };
        self.from = from;

        let (pipeline, source) = self.open(self.from, self.to)?;
        let sink = gst::ElementFactory::make("filesink")
            .property("location", &self.output)
            .build()?;
        pipeline.add(&sink)?;
        if self.output.to_lowercase().ends_with(".flv") {
            // Progressive media may be MP4, which must not end up under this name.
            source.link_filtered(&sink, &gst::Caps::new_empty_simple("video/x-flv"))?;
        } else {
            remux(&pipeline, &source, &sink)?;
        }
        let is_whole = self.watch(&pipeline, &source);
        pipeline.set_state(gst::State::Null)?;
        if is_whole? {
            Ok(())
        } else {
            Err("the download is not all that was asked for".into())
        }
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
                        .is_some_and(|details| details.get("lost") == Ok(false));
                }
                Some(MessageView::Element(_)) | None => self.show_progress(source),
                Some(_) => {}
            }
        }
    }

    fn show_progress(&self, source: &gst::Element) {
        let from = self.from;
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
    // The data pad carries cue points and other script tags.
    let demuxer = gst::ElementFactory::make("flvdemux2")
        .property("expose-data", true)
        .build()?;
    let muxer = gst::ElementFactory::make("f4vmux").build()?;
    pipeline.add_many([&demuxer, &muxer])?;
    source.link(&demuxer)?;
    muxer.link(sink)?;
    demuxer.connect_pad_added(move |demuxer, pad| {
        if demuxer.link_pads(Some(&pad.name()), &muxer, None).is_err() {
            let codec = pad
                .current_caps()
                .map(|caps| gst_pbutils::pb_utils_get_codec_description(&caps))
                .unwrap_or_default();
            gst::element_error!(
                demuxer,
                gst::StreamError::Format,
                (
                    "F4V cannot hold the {} track ({codec}): download to FLV",
                    pad.name()
                )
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

fn main() -> ExitCode {
    let Some(job) = Job::from_arguments(std::env::args().skip(1)) else {
        eprintln!("{USAGE}");
        return ExitCode::from(2);
    };
    match job.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("\rError: {error}");
            ExitCode::FAILURE
        }
    }
}
