// SPDX-License-Identifier: MPL-2.0

//! Runs the FLV parser over the input: first as a probe, then for the frames, and for seeks.

use std::ops::RangeInclusive;
use std::sync::Mutex;

use super::CAT;
use super::events::EventHandler;
use super::settings::Settings;
use crate::common::demux::{Block, Container, InputBuffer, Output, Progress, Start, Upstream};
use crate::format::crypto::Key;
use crate::format::flv::seek::{Navigator, RandomAccess, SeekPolicy, Walker};
use crate::format::flv::{Demuxer, Error, Halt, OptionalRepairs, Probe};
use crate::format::media::input_window::{Need, Supply};
use crate::format::media::seek_range::{SeekPoint, Snap};
use crate::format::media::time::Nanos;

/// How many bytes the element's own task asks for at a time.
const BLOCK_LEN: RangeInclusive<usize> = 256 << 10..=1 << 20;
/// How many tags a block should hold. With fewer, the threads downstream are woken too often; with
/// more, the buffers leave the processor's cache before they are used.
const BLOCK_TAGS: RangeInclusive<usize> = 128..=512;
/// How many bytes are read before their frames are pushed, however large the block.
const MAX_READ_AT_ONCE: u64 = *BLOCK_LEN.end() as u64;

#[derive(Debug, Default)]
enum ReadPhase {
    #[default]
    NotStarted,
    Probing(Box<Probe>, Start),
    Demuxing(Demuxer),
}

#[derive(Debug, Default)]
pub(super) struct FlvContainer {
    key: Option<Key>,
    repairs: OptionalRepairs,
    always_scan: bool,
    no_more_pads_threshold: Nanos,
    supply: Supply,
    input: InputBuffer,
    block_len: usize,
    /// How many tags have been read since a block was last asked for.
    block_tags: usize,
    phase: ReadPhase,
    /// How far the input must reach before reading can go on.
    need: Need,
    events: EventHandler,
    /// What is known of a file's layout, once its start has been probed.
    navigator: Option<Navigator>,
    /// A seek may have found the duration, which the output is yet to be told.
    duration_due: bool,
}

impl RandomAccess for &Upstream {
    type Error = gst::FlowError;

    fn read(
        &mut self,
        offset: u64,
        len: usize,
        into: impl FnOnce(&[u8]),
    ) -> Result<(), Self::Error> {
        if let Some(block) = Upstream::read(self, offset, len)? {
            into(&block);
        }
        Ok(())
    }
}

impl FlvContainer {
    pub fn new(settings: &Settings) -> Result<Self, gst::ErrorMessage> {
        let nanos = |value: u64| Nanos(value.try_into().unwrap_or(i64::MAX));
        let mut container = Self {
            key: settings.common.key()?,
            repairs: OptionalRepairs {
                drop_repeats: settings.drop_repeats,
                max_gap: (settings.max_gap > 0).then(|| nanos(settings.max_gap)),
            },
            always_scan: settings.always_scan,
            no_more_pads_threshold: nanos(settings.no_more_pads_threshold),
            block_len: *BLOCK_LEN.start(),
            ..Self::default()
        };
        container.events.expose_data = settings.common.expose_data;
        Ok(container)
    }

    fn new_demuxer(&self) -> Demuxer {
        Demuxer::with_repairs(self.key.clone(), self.repairs)
    }

    fn seek_policy(&self) -> SeekPolicy {
        SeekPolicy {
            always_scan: self.always_scan,
            remote: self.supply != Supply::Local,
        }
    }

    /// Reads frames from where `demuxer` stands. The buffered input must cover that place.
    fn start_demuxing(&mut self, mut demuxer: Demuxer) {
        demuxer.repeat_formats();
        self.need = Need::default();
        self.phase = ReadPhase::Demuxing(demuxer);
    }

    fn jump_to(&mut self, demuxer: Demuxer) {
        self.input = InputBuffer::at(demuxer.position());
        self.start_demuxing(demuxer);
    }

    fn probe(&mut self, output: &mut Output) -> Progress {
        while let ReadPhase::Probing(probe, _) = &mut self.phase {
            let Some(view) = self.input.view(probe.position(), self.need) else {
                return Progress::NeedsInput;
            };
            match probe.handle_input(&view.window) {
                Ok(()) => self.finish_probing(output),
                Err(need) => self.need = need,
            }
        }
        Progress::More
    }

    fn finish_probing(&mut self, output: &mut Output) {
        let ReadPhase::Probing(probe, start) = std::mem::take(&mut self.phase) else {
            return;
        };
        let is_whole_stream = matches!(start, Start::Bytes(_)) && probe.start_offset() == 0;
        let (demuxer, findings) = probe.finish(is_whole_stream);
        gst::debug!(CAT, obj = output.sinkpad, "Probed: {findings}");
        match start {
            Start::Bytes(_) => output.start_whole_stream(findings.first_pts.unwrap_or_default()),
            Start::Time(segment) => output.start_segment(segment),
            Start::Skip(_) => {}
        }
        self.events.announce(&findings, self.supply, output);
        if is_whole_stream && self.supply != Supply::Live {
            self.navigator = Some(Navigator::new(
                demuxer.clone(),
                findings,
                self.seek_policy(),
            ));
            output.is_seekable = true;
        }
        self.start_demuxing(demuxer);
    }

    fn demux(&mut self, output: &mut Output) -> Result<Progress, Error> {
        let ReadPhase::Demuxing(demuxer) = &mut self.phase else {
            return Ok(Progress::NeedsInput);
        };
        let limit = demuxer.position() + MAX_READ_AT_ONCE;
        let progress = 'input: loop {
            let Some(view) = self.input.view(demuxer.position(), self.need) else {
                break Progress::NeedsInput;
            };
            self.need = loop {
                if output.is_range_complete() {
                    break 'input Progress::Finished;
                } else if demuxer.position() >= limit || output.has_failed() {
                    break 'input Progress::More;
                }
                let events = &mut self.events;
                match demuxer.poll_events(&view.window, &mut |event| {
                    events.handle(event, &view, output)
                }) {
                    Ok(()) => self.block_tags += 1,
                    Err(Halt::Need(need)) => break need,
                    Err(Halt::Failed(error)) => return Err(error),
                    Err(Halt::End) => {
                        if demuxer.is_exact() && self.supply != Supply::Live {
                            output.set_duration_from_frames();
                        }
                        break 'input Progress::Finished;
                    }
                }
            };
        };
        if let Some(navigator) = &mut self.navigator {
            navigator.learn_from(demuxer);
        }
        Ok(progress)
    }

    /// Runs a search through the file, whose size it is given, and logs how it went about it.
    fn search<T>(
        &mut self,
        upstream: &Upstream,
        search: impl FnOnce(&mut Navigator, &mut Walker<&Upstream>, u64) -> Result<T, gst::FlowError>,
    ) -> Result<T, gst::FlowError> {
        let (Some(navigator), Some(size)) = (&mut self.navigator, upstream.size()) else {
            return Err(gst::FlowError::NotSupported);
        };
        let found = search(navigator, &mut Walker::new(upstream), size);
        log_decisions(navigator, upstream);
        self.duration_due = true;
        found
    }
}

fn log_decisions(navigator: &mut Navigator, upstream: &Upstream) {
    for decision in navigator.poll_decisions() {
        gst::debug!(CAT, obj = upstream.sinkpad, "{decision:?}");
    }
}

impl Container for FlvContainer {
    fn handle_start(&mut self, start: Start, upstream: &Upstream, output: &mut Output) {
        self.supply = upstream.supply();
        output.no_more_pads_threshold = self.no_more_pads_threshold;
        let earlier = match std::mem::take(&mut self.phase) {
            ReadPhase::Demuxing(demuxer) => Some(demuxer),
            ReadPhase::NotStarted | ReadPhase::Probing(..) => None,
        };
        let demuxer = match (&start, start.time(), earlier) {
            // The tracks are known, and the source says where it is: there is nothing to probe for.
            (_, Some(time), Some(mut demuxer)) => {
                demuxer.handle_resume(self.input.end(), time);
                if let Start::Time(segment) = start {
                    output.start_segment(segment);
                }
                return self.jump_to(demuxer);
            }
            (_, Some(time), None) => {
                let mut demuxer = self.new_demuxer();
                demuxer.handle_start_time(time, Nanos::ZERO);
                demuxer
            }
            (Start::Bytes(offset @ 1..), _, Some(mut demuxer)) => {
                demuxer.handle_jump(*offset);
                demuxer
            }
            _ => self.new_demuxer(),
        };
        self.input = InputBuffer::at(demuxer.position());
        self.need = Need::default();
        let probe = Probe::new(demuxer, self.supply, self.no_more_pads_threshold);
        self.phase = ReadPhase::Probing(Box::new(probe), start);
    }

    fn handle_block(&mut self, block: Option<Block>) {
        match &self.phase {
            ReadPhase::NotStarted => {}
            ReadPhase::Probing(probe, _) => self.input.push(block, probe.start_offset()),
            ReadPhase::Demuxing(demuxer) => self.input.push(block, demuxer.position()),
        }
    }

    fn poll_output(&mut self, output: &mut Output) -> Result<Progress, gst::ErrorMessage> {
        if std::mem::take(&mut self.duration_due)
            && let Some(end) = self.navigator.as_ref().and_then(Navigator::end)
        {
            output.set_duration(end);
        }
        if let ReadPhase::Probing(..) = self.phase {
            return Ok(self.probe(output));
        }
        self.demux(output).map_err(|error| {
            let code = match error {
                Error::NotFlv(_) => gst::StreamError::WrongType,
                Error::NoKey(_) => gst::StreamError::DecryptNokey,
                Error::WrongKey(_) | Error::UnsupportedEncryption(..) => gst::StreamError::Decrypt,
            };
            gst::error_msg!(code, ("{error}"))
        })
    }

    fn poll_read(&mut self) -> (u64, usize) {
        let tags = std::mem::take(&mut self.block_tags);
        if let ReadPhase::Demuxing(demuxer) = &self.phase
            && self.supply == Supply::Local
            && self.input.block_len() == self.block_len
        {
            if tags < *BLOCK_TAGS.start() {
                self.block_len = (self.block_len * 2).min(*BLOCK_LEN.end());
            } else if tags > *BLOCK_TAGS.end() {
                self.block_len = (self.block_len / 2).max(*BLOCK_LEN.start());
            }
            // Reading the start of an unfinished tag again is cheaper than joining its pieces.
            if self.need.0.saturating_sub(demuxer.position()) <= self.block_len as u64 / 2 {
                self.input = InputBuffer::at(demuxer.position());
            }
        }
        (self.input.end(), self.block_len)
    }

    fn open(&mut self, upstream: &Upstream, output: &Mutex<Output>) -> Result<(), gst::FlowError> {
        self.supply = upstream.supply();
        let mut probe = Probe::new(self.new_demuxer(), self.supply, self.no_more_pads_threshold);
        let mut walker = Walker::without_history(upstream);
        walker.run_probe(&mut probe)?;
        let (demuxer, findings) = probe.finish(true);
        let mut navigator = Navigator::new(demuxer.clone(), findings, self.seek_policy());
        if let Some(size) = upstream.size() {
            navigator.measure(&mut walker, size)?;
            log_decisions(&mut navigator, upstream);
        }

        let findings = navigator.findings();
        gst::debug!(CAT, obj = upstream.sinkpad, "Probed: {findings}");
        let output = &mut *output.lock().unwrap();
        output.is_seekable = true;
        output.no_more_pads_threshold = self.no_more_pads_threshold;
        output.start_whole_stream(findings.first_pts.unwrap_or_default());
        self.events.announce(findings, self.supply, output);
        if navigator.has_seen_all() {
            output.no_more_pads();
        }
        if let Some(end) = navigator.end() {
            output.set_duration(end);
        }
        self.navigator = Some(navigator);
        self.jump_to(demuxer);
        Ok(())
    }

    fn seek(
        &mut self,
        upstream: &Upstream,
        target: Nanos,
        snap: Option<Snap>,
    ) -> Result<SeekPoint, gst::FlowError> {
        let (demuxer, point) = self.search(upstream, |navigator, walker, size| {
            navigator.locate(walker, size, target, snap)
        })?;
        self.jump_to(demuxer);
        Ok(point)
    }

    fn find_end(&mut self, upstream: &Upstream) -> Result<Nanos, gst::FlowError> {
        self.search(upstream, |navigator, walker, size| {
            navigator.find_end(walker, size)
        })
    }

    fn nothing_to_play(&self) -> gst::ErrorMessage {
        self.events.nothing_to_play()
    }
}
