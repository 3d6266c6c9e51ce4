// SPDX-License-Identifier: MPL-2.0

//! A look ahead at the start of a stream, for what must be known before the first frame goes out:
//! which tracks there are, and when the earliest of them starts.

use std::collections::BTreeMap;

use super::demuxer::{Demuxer, Halt};
use super::event::{Event, Script};
use crate::format::flv::metadata::{IndexEntry, Metadata};
use crate::format::flv::packet::TrackId;
use crate::format::flv::tag::FileHeader;
use crate::format::media::input_window::{Need, Window};
use crate::format::media::time::Nanos;
use crate::format::media::{TrackFormat, TrackKind};

/// No look ahead goes further than this many bytes.
pub(crate) const MAX_OPENING: u64 = 16 << 20;
const LIVE_WAIT: Nanos = Nanos::from_seconds(1);
const DOWNLOAD_WAIT: u64 = 1 << 20;

/// How the input arrives, which decides how long a missing track is waited for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Supply {
    /// As it is made, so waiting is latency.
    Live,
    /// From a file, at the speed of a network.
    Download,
    /// From a file at hand.
    Local,
}

/// What a stream is known to hold.
#[derive(Debug, Clone, Default)]
pub(crate) struct Contents {
    /// Each track's first description, in the order of their first frames.
    pub tracks: Vec<(TrackId, TrackFormat)>,
    pub has_captions: bool,
    /// The earliest time of any frame.
    pub start: Option<Nanos>,
    /// The earliest presentation time of any frame.
    pub first_shown: Option<Nanos>,
    /// The latest time that any frame lasts to.
    pub end: Option<Nanos>,
}

impl Contents {
    pub fn note(&mut self, event: &Event) {
        match event {
            Event::Description(id, description) => {
                match self.tracks.iter_mut().find(|(known, _)| known == id) {
                    Some((_, first)) if first.guessed && first.codec == description.codec => {
                        *first = (*description).clone()
                    }
                    Some(_) => {}
                    None => self.tracks.push((*id, (*description).clone())),
                }
            }
            Event::Frame(frame) => {
                self.start = Some(
                    self.start
                        .unwrap_or(Nanos::MAX)
                        .min(frame.dts)
                        .min(frame.pts),
                );
                self.first_shown = Some(self.first_shown.unwrap_or(Nanos::MAX).min(frame.pts));
                self.end = self.end.max(Some(frame.end()));
            }
            Event::Script(script) => self.has_captions |= script.caption().is_some(),
            Event::Header(_) | Event::Problem(_) => {}
        }
    }
}

/// What the first `onMetaData` says of the file as a whole.
#[derive(Debug, Clone, Default)]
pub(crate) struct Claims {
    pub duration: Option<Nanos>,
    pub file_size: Option<u64>,
    pub index: Vec<IndexEntry>,
}

#[derive(Debug)]
pub(crate) struct Opening {
    origin: Demuxer,
    scout: Demuxer,
    supply: Supply,
    patience: Nanos,
    header: FileHeader,
    contents: Contents,
    claims: Option<Claims>,
    described: Vec<TrackId>,
    /// The decoding time of each track's latest frame.
    decoded: BTreeMap<TrackId, Nanos>,
}

#[derive(Debug, Clone)]
pub(crate) struct Opened {
    /// Ready to read from where the look ahead began.
    pub demuxer: Demuxer,
    pub contents: Contents,
    pub claims: Claims,
}

impl Opening {
    /// Unless the supply is live, a missing track is waited for through `patience` of media.
    pub fn new(demuxer: Demuxer, supply: Supply, patience: Nanos) -> Self {
        Self {
            scout: demuxer.clone(),
            origin: demuxer,
            supply,
            patience,
            header: FileHeader::default(),
            contents: Contents::default(),
            claims: None,
            described: Vec::new(),
            decoded: BTreeMap::new(),
        }
    }

    /// Where the look ahead began.
    pub fn origin(&self) -> u64 {
        self.origin.position()
    }

    /// The first byte that the look ahead still needs.
    pub fn position(&self) -> u64 {
        self.scout.position()
    }

    /// Reads until enough is known. An error ends the look ahead, and comes up again in its place.
    pub fn read(&mut self, window: &Window) -> Result<(), Need> {
        let limit = self.origin.position() + MAX_OPENING;
        while !self.is_settled() {
            let step = self.scout.step(&window.until(limit), &mut |event| {
                self.contents.note(&event);
                match event {
                    Event::Header(header) => self.header = header,
                    Event::Frame(frame) => _ = self.decoded.insert(frame.track, frame.dts),
                    Event::Script(script)
                        if script.message.name == Script::METADATA && self.claims.is_none() =>
                    {
                        let metadata = Metadata(script.message.object());
                        self.described = metadata.described_tracks().collect();
                        self.claims = Some(Claims {
                            duration: metadata.duration(),
                            file_size: metadata.file_size(),
                            index: metadata.index(),
                        });
                    }
                    _ => {}
                }
            });
            match step {
                Ok(()) => {}
                Err(Halt::Need(need)) if need.0 <= limit => return Err(need),
                Err(_) => break,
            }
        }
        Ok(())
    }

    fn is_settled(&self) -> bool {
        let (Some(start), Some(reached)) = (self.contents.start, self.scout.reached()) else {
            return false;
        };
        let found = || {
            self.contents
                .tracks
                .iter()
                .filter(|(_, description)| !description.guessed)
                .map(|(id, _)| *id)
        };
        let lacks = |media| found().all(|id| id.media != media);
        // A header that announces nothing leaves both open.
        let FileHeader { audio, video } = self.header;
        let promised = (audio || !video) && lacks(TrackKind::Audio)
            || (video || !audio) && lacks(TrackKind::Video)
            || self
                .scout
                .tracks()
                .chain(self.described.iter().copied())
                .any(|id| found().all(|found| found != id));
        let possible = promised || lacks(TrackKind::Audio) || lacks(TrackKind::Video);
        let (elapsed, read) = (reached - start, self.position() - self.origin.position());
        // Until then, a picture may yet come that is shown before all so far.
        if elapsed < LIVE_WAIT
            && self
                .decoded
                .values()
                .any(|&dts| Some(dts) < self.contents.first_shown)
        {
            return false;
        }
        match self.supply {
            Supply::Live => !promised || elapsed >= LIVE_WAIT,
            Supply::Download => {
                !possible || elapsed >= self.patience && (!promised || read >= DOWNLOAD_WAIT)
            }
            Supply::Local => !possible,
        }
    }

    /// With `lift`, a stream that starts before zero is moved to start there.
    pub fn finish(self, lift: bool) -> Opened {
        let Self {
            origin: mut demuxer,
            mut contents,
            claims,
            ..
        } = self;
        if let Some(start) = contents.start {
            let lift = if lift {
                // Whole milliseconds, like the timestamps that it is added to.
                Nanos::from_millis(-start.0.div_euclid(1_000_000).min(0))
            } else {
                Nanos::ZERO
            };
            demuxer.rebase(start + lift, lift);
            for time in [
                &mut contents.start,
                &mut contents.first_shown,
                &mut contents.end,
            ]
            .into_iter()
            .flatten()
            {
                *time = *time + lift;
            }
        }
        for (id, description) in &contents.tracks {
            demuxer.seed(*id, description);
        }
        Opened {
            demuxer,
            contents,
            claims: claims.unwrap_or_default(),
        }
    }
}
