// SPDX-License-Identifier: MPL-2.0

//! Converts an FLV file, or a range of one, to F4V without decoding, and reports the damage in it.

use std::error::Error;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once};

use gst::prelude::*;
use gst::{ClockTime, MessageView, SeekFlags, SeekType};

const USAGE: &str = "\
Usage: flv2f4v INPUT OUTPUT [FROM TO]
       flv2f4v --ranges SECONDS INPUT

FROM and TO are seconds. Each moves on to the next keyframe, so ranges that meet hold every frame
once. --ranges prints such ranges for the whole input, one to a line.

The exit status is 0 if nothing was lost, 3 if OUTPUT is written but lacks media, and else 1.";

const MEDIA_LOST: u8 = 3;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// A pipeline that starts `filesrc ! flvdemux2`, and is shut down when dropped.
struct Reader {
    pipeline: gst::Pipeline,
    demuxer: gst::Element,
}

impl Drop for Reader {
    fn drop(&mut self) {
        let _ = self.pipeline.set_state(gst::State::Null);
    }
}

impl Reader {
    /// Builds the pipeline. Jobs that share a file need `always_scan` to agree on its timeline.
    fn new(input: &str, always_scan: bool) -> Result<Self> {
        let pipeline = gst::Pipeline::new();
        let source = gst::ElementFactory::make("filesrc")
            .property("location", input)
            .build()?;
        let demuxer = gst::ElementFactory::make("flvdemux2")
            .property("always-scan", always_scan)
            .property("expose-data", true)
            .build()?;
        pipeline.add_many([&source, &demuxer])?;
        source.link(&demuxer)?;
        Ok(Self { pipeline, demuxer })
    }

    /// Makes a paused reader, which can answer queries about the file.
    fn paused(input: &str) -> Result<Self> {
        let reader = Self::new(input, true)?;
        let sink = gst::ElementFactory::make("fakesink").build()?;
        reader.pipeline.add(&sink)?;
        // Any one pad will do.
        reader.demuxer.connect_pad_added(move |demuxer, pad| {
            _ = demuxer.link_pads(Some(&pad.name()), &sink, None)
        });
        // A failure to start is explained on the bus.
        let _ = reader.pipeline.set_state(gst::State::Paused);
        reader.wait()?;
        Ok(reader)
    }

    fn bus(&self) -> gst::Bus {
        self.pipeline.bus().expect("a pipeline has a bus")
    }

    fn wait(&self) -> Result<()> {
        let message = self.bus().timed_pop_filtered(
            ClockTime::NONE,
            &[gst::MessageType::AsyncDone, gst::MessageType::Error],
        );
        match message.as_ref().map(|message| message.view()) {
            Some(MessageView::Error(error)) => Err(error.error().into()),
            _ => Ok(()),
        }
    }

    /// Gives the times at which the file starts and ends.
    fn extent(&self) -> Result<(ClockTime, ClockTime)> {
        let mut query = gst::query::Seeking::new(gst::Format::Time);
        match self.demuxer.query(&mut query).then(|| query.result()) {
            Some((
                true,
                gst::GenericFormattedValue::Time(Some(start)),
                gst::GenericFormattedValue::Time(Some(end)),
            )) => Ok((start, end)),
            _ => Err("ranges need a file that can seek".into()),
        }
    }

    /// Finds the keyframe that an end of a range at `time` moves to.
    fn cut_at(&self, time: ClockTime) -> Result<ClockTime> {
        // Sound may come ahead of the first keyframe.
        let (start, _) = self.extent()?;
        if time <= start {
            return Ok(start);
        }
        self.demuxer.seek_simple(
            SeekFlags::FLUSH | SeekFlags::KEY_UNIT | SeekFlags::SNAP_AFTER,
            time,
        )?;
        self.wait()?;
        let mut query = gst::query::Segment::new(gst::Format::Time);
        match self.demuxer.query(&mut query).then(|| query.result().1) {
            Some(gst::GenericFormattedValue::Time(Some(start))) => Ok(start),
            _ => Err("the demuxer does not say where it is".into()),
        }
    }
}

fn print_ranges(input: &str, length: u64) -> Result<ExitCode> {
    let (start, end) = Reader::paused(input)?.extent()?;
    for from in (start.seconds()..=end.seconds()).step_by(length.try_into()?) {
        println!("{from} {}", from.saturating_add(length));
    }
    Ok(ExitCode::SUCCESS)
}

fn convert_range(input: &str, output: &str, from: ClockTime, to: ClockTime) -> Result<ExitCode> {
    let reader = Reader::paused(input)?;
    let start = reader.cut_at(from)?;
    let stop = reader.cut_at(to)?;
    let (first, end) = reader.extent()?;
    drop(reader);
    if start >= stop.min(end) {
        eprintln!("No keyframe lies in this range, so {output} is not written.");
        return Ok(ExitCode::SUCCESS);
    }
    let flags = SeekFlags::FLUSH
        | if start == first {
            SeekFlags::ACCURATE
        } else {
            SeekFlags::KEY_UNIT
        };
    convert(
        input,
        output,
        Some(gst::event::Seek::new(
            1.0,
            flags,
            SeekType::Set,
            start,
            SeekType::Set,
            stop,
        )),
    )
}

/// What became of the input's audio and video tracks.
#[derive(Default)]
struct Tracks {
    any_kept: AtomicBool,
    any_refused: AtomicBool,
}

fn convert(input: &str, output: &str, seek: Option<gst::Event>) -> Result<ExitCode> {
    let reader = Reader::new(input, seek.is_some())?;
    let muxer = gst::ElementFactory::make("f4vmux").build()?;
    let sink = gst::ElementFactory::make("filesink")
        .property("location", output)
        .build()?;
    reader.pipeline.add_many([&muxer, &sink])?;
    muxer.link(&sink)?;
    let opened = Once::new();
    let tracks = Arc::new(Tracks::default());
    let seen = tracks.clone();
    reader.demuxer.connect_pad_added(move |demuxer, pad| {
        // No frame has gone out yet, so the muxer sees only the range.
        opened.call_once(|| {
            if seek.clone().is_some_and(|seek| !demuxer.send_event(seek)) {
                gst::element_error!(
                    demuxer,
                    gst::ResourceError::Seek,
                    ("cannot seek to the range")
                );
            }
        });
        if demuxer.link_pads(Some(&pad.name()), &muxer, None).is_ok() {
            let is_media = ["audio", "video"]
                .iter()
                .any(|kind| pad.name().starts_with(kind));
            seen.any_kept.fetch_or(is_media, Ordering::Relaxed);
        } else {
            seen.any_refused.store(true, Ordering::Relaxed);
            let codec = pad
                .current_caps()
                .map(|caps| gst_pbutils::pb_utils_get_codec_description(&caps))
                .unwrap_or_default();
            gst::element_warning!(
                demuxer,
                gst::StreamError::Format,
                ("F4V cannot hold the {} track ({codec})", pad.name())
            );
        }
    });
    let _ = reader.pipeline.set_state(gst::State::Playing);

    let mut status = ExitCode::SUCCESS;
    for message in reader.bus().iter_timed(ClockTime::NONE) {
        match message.view() {
            MessageView::Info(info) => eprintln!("Repaired: {}", info.error()),
            MessageView::Warning(warning)
                if warning
                    .details()
                    .is_some_and(|details| details.get("lost") == Ok(false)) =>
            {
                eprintln!("Repaired: {}", warning.error());
            }
            MessageView::Warning(warning) => {
                eprintln!("Lost: {}", warning.error());
                status = ExitCode::from(MEDIA_LOST);
            }
            MessageView::Error(error) => return Err(error.error().into()),
            MessageView::Eos(_) => break,
            _ => {}
        }
    }
    if tracks.any_refused.load(Ordering::Relaxed) && !tracks.any_kept.load(Ordering::Relaxed) {
        return Err("no audio or video is left. Transcode the input to H.264 and AAC first".into());
    }
    Ok(status)
}

fn run(arguments: &[&str]) -> Result<ExitCode> {
    gst::init()?;
    gstflashmedia::plugin_register_static()?;
    let seconds =
        |text: &str| -> Result<ClockTime> { Ok(ClockTime::try_from_seconds_f64(text.parse()?)?) };
    match *arguments {
        ["--ranges", length, input] => {
            print_ranges(input, length.parse::<std::num::NonZero<u64>>()?.get())
        }
        [input, output, ..]
            if std::fs::canonicalize(input).is_ok_and(|input| {
                std::fs::canonicalize(output).is_ok_and(|output| input == output)
            }) =>
        {
            Err("the output would overwrite the input".into())
        }
        [input, output] => convert(input, output, None),
        [input, output, from, to] => convert_range(input, output, seconds(from)?, seconds(to)?),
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
