// SPDX-License-Identifier: MPL-2.0

//! The element's state: input on one side, output on the other, and the demuxer between them.

use std::ops::RangeInclusive;

use super::feed::Feed;
use super::memory::Block;
use super::output::Output;
use super::settings::Settings;
use super::time::{Segment, start_of};
use crate::format::crypto::Key;
use crate::format::flv::seek::{Gate, Landing, Navigator, Policy, Selection};
use crate::format::flv::{Demuxer, Error, Halt, Need, Opening, Supply};
use crate::format::media::time::Nanos;

/// How many bytes the element's own task asks for at a time.
const BLOCK_LEN: RangeInclusive<usize> = 256 << 10..=1 << 20;
/// How many tags a block should hold. With fewer, the threads downstream are woken too often; with
/// more, the buffers leave the processor's cache before they are used.
const BLOCK_TAGS: RangeInclusive<usize> = 128..=512;
/// How many bytes are read before their frames go out, however large the block.
const STRIDE: u64 = *BLOCK_LEN.end() as u64;

#[derive(Debug)]
enum Phase {
    /// Before the first input, and after upstream has flushed.
    Idle(Option<Demuxer>),
    Opening(Box<Opening>, Start),
    Reading(Demuxer),
}

/// How a run of input that is pushed to us begins.
#[derive(Debug, Clone)]
pub(super) enum Start {
    /// At this offset of a file. The segment starts with the first frame.
    Bytes(u64),
    /// From a source that seeks in time, in its segment.
    Time(Segment),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Progress {
    More,
    Starved,
    /// At the end of the input, or of the range that a seek asked for.
    Finished,
}

#[derive(Debug)]
pub(super) struct Stream {
    pub settings: Settings,
    key: Option<Key>,
    feed: Feed,
    block_len: usize,
    /// How many tags have been read since a block was last asked for.
    block_tags: usize,
    phase: Phase,
    need: Need,
    gate: Gate,
    pub supply: Supply,
    pub output: Output,
    /// For a file, once it is open. The task borrows it while it searches.
    pub navigator: Option<Navigator>,
}

impl Stream {
    pub fn new(settings: Settings, key: Option<Key>) -> Self {
        Self {
            output: Output::new(&settings),
            settings,
            key,
            feed: Feed::default(),
            block_len: *BLOCK_LEN.start(),
            block_tags: 0,
            phase: Phase::Idle(None),
            need: Need::default(),
            gate: Gate::open(),
            supply: Supply::Live,
            navigator: None,
        }
    }

    pub fn is_idle(&self) -> bool {
        matches!(self.phase, Phase::Idle(_))
    }

    /// The offset and length of the next block. In a local file, reading the start of an
    /// unfinished tag again is cheaper than joining its pieces.
    pub fn next_read(&mut self) -> (u64, usize) {
        let tags = std::mem::take(&mut self.block_tags);
        if let Phase::Reading(demuxer) = &self.phase
            && self.supply == Supply::Local
            && self.feed.block_len() == self.block_len
        {
            if tags < *BLOCK_TAGS.start() {
                self.block_len = (self.block_len * 2).min(*BLOCK_LEN.end());
            } else if tags > *BLOCK_TAGS.end() {
                self.block_len = (self.block_len / 2).max(*BLOCK_LEN.start());
            }
            if self.need.0.saturating_sub(demuxer.position()) <= self.block_len as u64 / 2 {
                self.feed = Feed::at(demuxer.position());
            }
        }
        (self.feed.end(), self.block_len)
    }

    /// A look ahead from the start of the file.
    pub fn opening(&self) -> Opening {
        self.opening_from(Demuxer::new(self.key.clone()))
    }

    fn opening_from(&self, demuxer: Demuxer) -> Opening {
        Opening::new(demuxer, self.supply, self.output.threshold())
    }

    pub fn policy(&self) -> Policy {
        Policy {
            always_scan: self.settings.always_scan,
            remote: self.supply != Supply::Local,
        }
    }

    /// Drops the input at hand, until [`begin`](Self::begin).
    pub fn suspend(&mut self) {
        self.phase = Phase::Idle(self.take_demuxer());
    }

    /// Drops the input at hand, and gives up the demuxer if one has got past the opening.
    fn take_demuxer(&mut self) -> Option<Demuxer> {
        self.feed = Feed::at(self.feed.end());
        match std::mem::replace(&mut self.phase, Phase::Idle(None)) {
            Phase::Idle(demuxer) => demuxer,
            Phase::Opening(..) => None,
            Phase::Reading(demuxer) => Some(demuxer),
        }
    }

    pub fn begin(&mut self, start: Start) {
        let earlier = self.take_demuxer();
        let demuxer = match (&start, earlier) {
            (Start::Time(segment), Some(mut demuxer)) => {
                demuxer.resume(self.feed.end(), start_of(segment));
                self.output.start_segment(segment.clone());
                return self.read(demuxer, Gate::open());
            }
            (Start::Time(segment), None) => {
                let mut demuxer = Demuxer::new(self.key.clone());
                demuxer.rebase(start_of(segment), Nanos::ZERO);
                demuxer
            }
            (Start::Bytes(offset @ 1..), Some(mut demuxer)) => {
                demuxer.jump(*offset);
                demuxer
            }
            (Start::Bytes(_), _) => Demuxer::new(self.key.clone()),
        };
        (self.feed, self.need) = (Feed::at(demuxer.position()), Need::default());
        self.phase = Phase::Opening(Box::new(self.opening_from(demuxer)), start);
    }

    /// Goes on with a source that has skipped to about `time` within its segment.
    pub fn skip_to(&mut self, time: Option<gst::ClockTime>) {
        let Some(mut demuxer) = self.take_demuxer() else {
            return self.begin(Start::Time(self.output.segment.clone()));
        };
        let time = time.map_or(start_of(&self.output.segment), Nanos::from);
        demuxer.resume(self.feed.end(), time);
        self.output.start_range(time, false);
        self.read(demuxer, Gate::open());
    }

    /// Starts a file from its beginning, with what the navigator has found in it.
    pub fn begin_file(&mut self, navigator: Navigator) {
        self.output.start_whole(navigator.contents());
        self.output.open(
            navigator.contents(),
            navigator.claims().duration,
            self.supply,
        );
        if navigator.is_complete() {
            self.output.no_more_pads();
        }
        self.read(navigator.origin(), Gate::open());
        self.return_navigator(navigator);
    }

    pub fn return_navigator(&mut self, navigator: Navigator) {
        if let Some(end) = navigator.end() {
            self.output.set_duration(end);
        }
        self.navigator = Some(navigator);
    }

    pub fn land(&mut self, landing: Landing, selection: Selection) {
        self.output
            .start_range(landing.time, selection.keyframes_only.is_some());
        let gate = Gate::new(&landing, selection);
        self.read(landing.demuxer, gate);
    }

    fn read(&mut self, mut demuxer: Demuxer, gate: Gate) {
        demuxer.announce();
        (self.feed, self.need, self.gate) = (Feed::at(demuxer.position()), Need::default(), gate);
        self.phase = Phase::Reading(demuxer);
    }

    /// `None` ends the input.
    pub fn push(&mut self, block: Option<Block>) {
        let keep = match &self.phase {
            Phase::Idle(_) => return,
            Phase::Opening(opening, _) => opening.origin(),
            Phase::Reading(demuxer) => demuxer.position(),
        };
        match block {
            Some(block) => self.feed.push(block, keep),
            None => self.feed.finish(),
        }
    }

    /// Works through some of the input at hand.
    pub fn advance(&mut self) -> Result<Progress, Error> {
        match self.phase {
            Phase::Opening(..) => Ok(self.look_ahead()),
            _ => self.demux(),
        }
    }

    fn look_ahead(&mut self) -> Progress {
        while let Phase::Opening(opening, _) = &mut self.phase {
            let Some(view) = self.feed.view(opening.position(), self.need) else {
                return Progress::Starved;
            };
            match opening.read(&view.window) {
                Ok(()) => self.open(),
                Err(need) => self.need = need,
            }
        }
        Progress::More
    }

    fn open(&mut self) {
        let Phase::Opening(opening, start) = std::mem::replace(&mut self.phase, Phase::Idle(None))
        else {
            return;
        };
        let from_the_top = matches!(start, Start::Bytes(_)) && opening.origin() == 0;
        let mut opened = opening.finish(from_the_top);
        match start {
            Start::Time(segment) => self.output.start_segment(segment),
            Start::Bytes(_) => self.output.start_whole(&opened.contents),
        }
        self.output
            .open(&opened.contents, opened.claims.duration, self.supply);
        opened.demuxer.announce();
        (self.phase, self.need, self.gate) = (
            Phase::Reading(opened.demuxer.clone()),
            Need::default(),
            Gate::open(),
        );
        if from_the_top && self.supply != Supply::Live {
            self.navigator = Some(Navigator::new(opened, self.policy()));
        }
    }

    fn demux(&mut self) -> Result<Progress, Error> {
        let Self {
            phase: Phase::Reading(demuxer),
            feed,
            block_tags,
            need,
            gate,
            output,
            navigator,
            ..
        } = self
        else {
            return Ok(Progress::Starved);
        };
        let limit = demuxer.position() + STRIDE;
        let progress = 'input: loop {
            let Some(view) = feed.view(demuxer.position(), *need) else {
                break Progress::Starved;
            };
            *need = loop {
                if gate.is_closed() {
                    break 'input Progress::Finished;
                } else if demuxer.position() >= limit || output.has_failed() {
                    break 'input Progress::More;
                }
                match demuxer.step(&view.window, &mut |event| output.take(event, &view, gate)) {
                    Ok(()) => *block_tags += 1,
                    Err(Halt::Need(need)) => break need,
                    Err(Halt::Failed(error)) => return Err(error),
                    Err(Halt::End) => {
                        if demuxer.is_exact() && self.supply != Supply::Live {
                            output.reach_end();
                        }
                        break 'input Progress::Finished;
                    }
                }
            };
        };
        if let Some(navigator) = navigator {
            navigator.note(demuxer);
        }
        Ok(progress)
    }
}
