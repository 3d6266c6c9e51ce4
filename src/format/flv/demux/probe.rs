// SPDX-License-Identifier: MPL-2.0

//! Reads ahead at the start of a stream, for what must be known before the first frame is sent:
//! which tracks there are, and when the earliest of them starts.

use std::collections::BTreeMap;
use std::fmt;

use super::demuxer::{Demuxer, Halt};
use super::event::{Event, Script};
use super::problem::ProblemKind;
use super::track::Uncertainty;
use crate::format::flv::metadata::{IndexEntry, Metadata};
use crate::format::flv::tag::FileHeader;
use crate::format::media::input_window::{Need, Supply, Window};
use crate::format::media::time::Nanos;
use crate::format::media::{TrackFormat, TrackId, TrackKind};

/// A probe reads no more than this many bytes.
const MAX_PROBE_LEN: u64 = 16 << 20;
/// How much of a live stream is read for a track that is announced but has had no frame.
const LIVE_WAIT: Nanos = Nanos::from_seconds(1);
/// At least this many bytes of a download are read for such a track.
const DOWNLOAD_WAIT: u64 = 1 << 20;
/// How much media is read to learn a writer's habits: one slice a tag, or a false sample rate.
const HABIT_WAIT: Nanos = Nanos::from_seconds(2);

/// What a stream is known to hold, and what its first `onMetaData` claims.
#[derive(Debug, Clone, Default)]
pub(crate) struct ProbeFindings {
    /// Each track's first format, in the order of their first frames.
    pub tracks: Vec<(TrackId, TrackFormat)>,
    pub has_captions: bool,
    /// The times of the first and the last script message, other than `onMetaData`.
    scripts: Option<(Nanos, Nanos)>,
    /// There are audio or video tags that cannot be read.
    has_unreadable_media: bool,
    /// The earliest PTS or DTS of any frame.
    pub start: Option<Nanos>,
    pub first_pts: Option<Nanos>,
    /// The latest time at which any frame ends.
    pub end: Option<Nanos>,
    pub claimed_duration: Option<Nanos>,
    pub claimed_size: Option<u64>,
    pub index: Vec<IndexEntry>,
}

impl ProbeFindings {
    pub fn handle_event(&mut self, event: &Event) {
        match event {
            Event::Description(id, format) => {
                match self.tracks.iter_mut().find(|(known, _)| known == id) {
                    Some((_, first)) if first.guessed && first.codec == format.codec => {
                        *first = (*format).clone()
                    }
                    Some(_) => {}
                    None => self.tracks.push((*id, (*format).clone())),
                }
            }
            Event::Frame(frame) => {
                let start = frame.dts.min(frame.pts);
                self.start = Some(self.start.unwrap_or(Nanos::MAX).min(start));
                self.first_pts = Some(self.first_pts.unwrap_or(Nanos::MAX).min(frame.pts));
                self.end = self.end.max(Some(frame.end()));
            }
            Event::Script(script) if script.message.name != Script::METADATA => {
                self.has_captions |= script.caption().is_some();
                let first = self.scripts.map_or(script.time, |(first, _)| first);
                self.scripts = Some((first, script.time));
            }
            Event::Problem(problem) => {
                use ProblemKind::{Unconfigured, UnknownTag, UnsupportedCodec};
                self.has_unreadable_media |= matches!(
                    problem.kind,
                    UnsupportedCodec(..) | Unconfigured(_) | UnknownTag(_)
                );
            }
            Event::Header(_) | Event::Script(_) => {}
        }
    }

    /// Gives the times of the first and the last script message, if there is nothing else.
    pub fn scripts_alone(&self) -> Option<(Nanos, Nanos)> {
        if self.tracks.is_empty() && !self.has_unreadable_media {
            self.scripts
        } else {
            None
        }
    }
}

impl fmt::Display for ProbeFindings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (track, format) in &self.tracks {
            write!(f, "{track} in {}, ", format.codec)?;
        }
        let times = [self.start, self.first_pts, self.claimed_duration];
        let [start, first_pts, duration] = times.map(|time| time.map(Nanos::seconds));
        write!(
            f,
            "start {start:?} s, first PTS {first_pts:?} s, claimed duration {duration:?} s"
        )
    }
}

/// Call [`handle_input`](Self::handle_input) until it needs no more, then [`finish`](Self::finish).
#[derive(Debug)]
pub(crate) struct Probe {
    at_start: Demuxer,
    ahead: Demuxer,
    supply: Supply,
    download_wait: Nanos,
    header: FileHeader,
    findings: ProbeFindings,
    /// The tracks that the first `onMetaData` lists, once that has been read.
    listed_tracks: Option<Vec<TrackId>>,
    latest_dts: BTreeMap<TrackId, Nanos>,
}

impl Probe {
    /// Starts where `demuxer` stands. A download is read through `download_wait` of media for a
    /// missing track.
    pub fn new(demuxer: Demuxer, supply: Supply, download_wait: Nanos) -> Self {
        Self {
            ahead: demuxer.clone(),
            at_start: demuxer,
            supply,
            download_wait,
            header: FileHeader::default(),
            findings: ProbeFindings::default(),
            listed_tracks: None,
            latest_dts: BTreeMap::new(),
        }
    }

    pub fn start_offset(&self) -> u64 {
        self.at_start.position()
    }

    /// Gives the offset of the first byte that the probe still needs.
    pub fn position(&self) -> u64 {
        self.ahead.position()
    }

    /// Reads until enough is known. A fatal fault ends the probe, and playback meets it again.
    pub fn handle_input(&mut self, window: &Window) -> Result<(), Need> {
        let limit = self.start_offset() + MAX_PROBE_LEN;
        loop {
            let uncertainty = self.uncertainty();
            if uncertainty == Uncertainty::None {
                break;
            }
            let outcome = self.ahead.poll_events(&window.until(limit), &mut |event| {
                self.findings.handle_event(&event);
                match event {
                    Event::Header(header) => self.header = header,
                    Event::Frame(frame) => _ = self.latest_dts.insert(frame.track, frame.dts),
                    Event::Script(script)
                        if script.message.name == Script::METADATA
                            && self.listed_tracks.is_none() =>
                    {
                        let metadata = Metadata(script.message.object());
                        self.listed_tracks = Some(metadata.described_tracks().collect());
                        self.findings.claimed_duration = metadata.duration();
                        self.findings.claimed_size = metadata.file_size();
                        self.findings.index = metadata.index();
                    }
                    _ => {}
                }
            });
            match outcome {
                Ok(()) => {}
                // A live stream is not delayed for a habit that nothing suggests.
                Err(_) if uncertainty == Uncertainty::Slight && self.supply == Supply::Live => {
                    break;
                }
                Err(Halt::Need(need)) if need.0 <= limit => return Err(need),
                Err(_) => break,
            }
        }
        Ok(())
    }

    fn uncertainty(&self) -> Uncertainty {
        if !self.knows_tracks() {
            Uncertainty::Real
        } else if self.ahead.reached() < self.findings.start.map(|start| start + HABIT_WAIT) {
            self.ahead.uncertainty()
        } else {
            Uncertainty::None
        }
    }

    fn knows_tracks(&self) -> bool {
        let (Some(start), Some(reached)) = (self.findings.start, self.ahead.reached()) else {
            // A live stream that announces neither audio nor video may consist of scripts alone.
            let span = self
                .findings
                .scripts_alone()
                .map(|(first, last)| last - first);
            return self.supply == Supply::Live
                && self.header == FileHeader::default()
                && span >= Some(LIVE_WAIT);
        };
        let elapsed = reached - start;
        // Until each track's DTS has passed the first PTS, a frame with an earlier PTS may come.
        let is_behind = |&dts: &Nanos| Some(dts) < self.findings.first_pts;
        if elapsed < LIVE_WAIT && self.latest_dts.values().any(is_behind) {
            return false;
        }
        let found = || {
            let tracks = self.findings.tracks.iter();
            tracks
                .filter(|(_, format)| !format.guessed)
                .map(|(id, _)| *id)
        };
        let lacks = |kind| found().all(|id| id.media != kind);
        let listed = self.listed_tracks.iter().flatten().copied();
        // A header that announces neither audio nor video is taken to announce both.
        let FileHeader { audio, video } = self.header;
        let lacks_announced = (audio || !video) && lacks(TrackKind::Audio)
            || (video || !audio) && lacks(TrackKind::Video)
            || (self.ahead.tracks().chain(listed)).any(|id| found().all(|found| found != id));
        let lacks_any = lacks_announced || lacks(TrackKind::Audio) || lacks(TrackKind::Video);
        let bytes_read = self.position() - self.start_offset();
        match self.supply {
            Supply::Live => !lacks_announced || elapsed >= LIVE_WAIT,
            Supply::Download => {
                !lacks_any
                    || elapsed >= self.download_wait
                        && (!lacks_announced || bytes_read >= DOWNLOAD_WAIT)
            }
            Supply::Local => !lacks_any,
        }
    }

    /// Gives a demuxer that stands where the probe began, and the findings. With `shift_to_zero`, a
    /// stream that starts at a negative time is moved to start at zero.
    pub fn finish(self, shift_to_zero: bool) -> (Demuxer, ProbeFindings) {
        let mut demuxer = self.at_start;
        let mut findings = self.findings;
        if let Some(start) = findings.start {
            let shift = if shift_to_zero {
                // The shift is in whole milliseconds, like the timestamps that it is added to.
                Nanos::from_millis(-start.0.div_euclid(1_000_000).min(0))
            } else {
                Nanos::ZERO
            };
            demuxer.handle_start_time(start + shift, shift);
            for time in [
                &mut findings.start,
                &mut findings.first_pts,
                &mut findings.end,
            ] {
                *time = time.map(|time| time + shift);
            }
        }
        if let Some((first, _)) = findings.scripts_alone() {
            findings.first_pts = Some(first);
        }
        for (id, format) in &mut findings.tracks {
            demuxer.handle_probed_format(*id, format, &self.ahead);
        }
        (demuxer, findings)
    }
}
