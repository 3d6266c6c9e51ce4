// SPDX-License-Identifier: MPL-2.0

//! Finds the keyframes at which a range starts and stops, so that ranges which meet hold every
//! frame once.

use gst::prelude::*;
use gst::{ClockTime, SeekFlags, SeekType};

use super::pipeline::Running;
use super::{Input, ReadOptions, Result};

const CANNOT_SEEK: &str = "A range needs an input that can seek";

#[derive(Debug, Clone, Copy)]
pub struct TimeRange {
    pub from: ClockTime,
    pub until: Option<ClockTime>,
    /// Otherwise the times are the file's own timestamps, which a recording starts anywhere.
    pub counts_from_start: bool,
}

/// A range whose ends are on keyframes, in the input's stream time.
#[derive(Debug, Clone, Copy)]
pub struct Cuts {
    pub start: ClockTime,
    pub stop: Option<ClockTime>,
    /// It starts with the input, where sound may come ahead of the first keyframe.
    is_first: bool,
    is_hds: bool,
}

impl TimeRange {
    /// Gives `None` if no keyframe lies in the range: its frames belong to the range before.
    pub fn find_cuts(self, input: &Input, options: &ReadOptions) -> Result<Option<Cuts>> {
        let is_hds = matches!(input, Input::Manifest(_));
        let reader = if is_hds {
            None
        } else {
            Some(paused(input, options)?)
        };
        let span = reader
            .as_ref()
            .map(|reader| seekable_span(&reader.reader()).ok_or(CANNOT_SEEK))
            .transpose()?;
        let first = span.map_or(ClockTime::ZERO, |(first, _)| first);
        let cut_at = |time: ClockTime| {
            let time = if self.counts_from_start {
                time.saturating_add(first)
            } else {
                time
            };
            match reader.as_ref().zip(span) {
                _ if time <= first => Ok(Some(first)),
                Some((reader, (_, end))) => {
                    keyframe_in_file(reader, time).map(|cut| (cut < end).then_some(cut))
                }
                None => keyframe_in_presentation(input, options, time),
            }
        };
        let stop = self.until.map(cut_at).transpose()?.flatten();
        let start = cut_at(self.from)?.filter(|&start| stop.is_none_or(|stop| start < stop));
        Ok(start.map(|start| Cuts {
            start,
            stop,
            is_first: start == first,
            is_hds,
        }))
    }
}

impl Cuts {
    /// Makes a pipeline that has not started play only the range.
    pub fn apply(&self, running: &Running) -> Result<()> {
        if self.is_hds {
            return seek_presentation(&running.source, self.start, self.stop);
        }
        let flags = SeekFlags::FLUSH
            | if self.is_first {
                SeekFlags::ACCURATE
            } else {
                SeekFlags::KEY_UNIT
            };
        running.sink.set_property("always-scan", true);
        Ok(running.sink.seek(
            1.0,
            flags,
            SeekType::Set,
            self.start,
            SeekType::Set,
            self.stop,
        )?)
    }
}

/// Gives the stream times at which an input starts and ends.
pub fn extent(input: &Input, options: &ReadOptions) -> Result<(ClockTime, ClockTime)> {
    input.check_that_it_exists()?;
    Ok(seekable_span(&paused(input, options)?.reader()).ok_or(CANNOT_SEEK)?)
}

pub fn seekable_span(reader: &gst::Element) -> Option<(ClockTime, ClockTime)> {
    use gst::GenericFormattedValue::Time;
    let mut query = gst::query::Seeking::new(gst::Format::Time);
    match reader.query(&mut query).then(|| query.result())? {
        (true, Time(start), Time(end)) => start.zip(end),
        _ => None,
    }
}

/// Opens the input to ask questions about it.
fn paused(input: &Input, options: &ReadOptions) -> Result<Running> {
    if matches!(input, Input::Stdin) {
        return Err(CANNOT_SEEK.into());
    }
    let sink = options.make_sink()?;
    // Jobs that share a file must agree on its timeline, which only a scan makes certain.
    sink.set_property("always-scan", true);
    let running = Running::new(input, options, sink)?;
    running.set_state(gst::State::Paused);
    running.wait_for(gst::MessageType::AsyncDone, |_| ())?;
    Ok(running)
}

/// Finds the first keyframe from `time` on, or else the end.
fn keyframe_in_file(running: &Running, time: ClockTime) -> Result<ClockTime> {
    let demuxer = running.reader();
    let flags = SeekFlags::FLUSH | SeekFlags::KEY_UNIT | SeekFlags::SNAP_AFTER;
    demuxer.seek_simple(flags, time).map_err(|_| CANNOT_SEEK)?;
    running.wait_for(gst::MessageType::AsyncDone, |_| ())?;
    let mut query = gst::query::Segment::new(gst::Format::Time);
    match demuxer.query(&mut query).then(|| query.result().1) {
        Some(gst::GenericFormattedValue::Time(Some(start))) => Ok(start),
        _ => Err("The demuxer does not say where it is".into()),
    }
}

/// Finds the first keyframe from `time` on, if there is one.
fn keyframe_in_presentation(
    input: &Input,
    options: &ReadOptions,
    time: ClockTime,
) -> Result<Option<ClockTime>> {
    let running = Running::new(
        input,
        options,
        gst::ElementFactory::make("fakesink").build()?,
    )?;
    seek_presentation(&running.source, time, None)?;
    running.set_state(gst::State::Paused);
    running.wait_for(gst::MessageType::AsyncDone, |_| ())?;
    let cut = running.source.query_position::<ClockTime>();
    if cut.is_some_and(|cut| cut.mseconds() < time.mseconds()) {
        return Err(format!("{time:.3} is beyond the live edge").into());
    }
    let end = running.source.query_duration::<ClockTime>();
    Ok(cut.filter(|&cut| end.is_none_or(|end| cut < end)))
}

/// Seeks `hdssrc` before it starts, so that it fetches nothing outside the range.
fn seek_presentation(
    source: &gst::Element,
    start: ClockTime,
    stop: Option<ClockTime>,
) -> Result<()> {
    let mut flags = SeekFlags::FLUSH | SeekFlags::KEY_UNIT;
    flags.set(SeekFlags::SNAP_AFTER, !start.is_zero());
    Ok(source.seek(1.0, flags, SeekType::Set, start, SeekType::Set, stop)?)
}
