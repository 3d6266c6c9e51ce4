// SPDX-License-Identifier: MPL-2.0

//! Reads the tracks and frames of an FLV file that is in memory.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::{Demuxer, Event, Halt, Payload, Probe, Problem, TagFrame, TrackId};
use crate::format::TrackConfig;
use crate::format::crypto::{self, Key};
use crate::format::media::input_window::{Supply, Window};
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, Severity, TrackKind};

/// How many faults are remembered as already listed. Each new fault is compared with them all.
const MAX_REPORTED_ONCE: usize = 256;

/// The audio and video of an FLV file, repaired and on one timeline as `flvdemux2` outputs them.
#[derive(Debug)]
pub struct Clip<'a> {
    tracks: Vec<ClipTrack<'a>>,
    problems: Vec<ClipProblem>,
}

/// An audio or video track of a [`Clip`].
#[derive(Debug)]
pub struct ClipTrack<'a> {
    id: TrackId,
    frames: Vec<ClipFrame<'a>>,
}

/// A coded frame of a [`ClipTrack`].
#[derive(Debug, Clone)]
pub struct ClipFrame<'a> {
    /// The decoding time.
    pub dts: Duration,
    /// The presentation time.
    pub pts: Duration,
    /// The duration, if it is known. For video it is an estimate.
    pub duration: Option<Duration>,
    /// Whether decoding can start here.
    pub keyframe: bool,
    /// The coded data. It is a copy only if it was repaired or decrypted.
    pub data: Cow<'a, [u8]>,
    codec: Codec,
    config: Arc<TrackConfig>,
}

/// A fault in the file that was skipped or repaired.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClipProblem {
    /// A stable word such as `garbage`, as listed in the manual's page on damage.
    pub kind: &'static str,
    /// Whether media is, or may be, missing.
    pub lost: bool,
    /// The offset of the fault in the file.
    pub offset: u64,
    /// A sentence for the user.
    pub message: String,
}

/// Why a file cannot be read: it is not FLV, or it cannot be decrypted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ClipError(String);

impl<'a> Clip<'a> {
    /// Reads a whole file. Damage is no error: see [`Clip::problems`].
    pub fn parse(data: &'a [u8]) -> Result<Self, ClipError> {
        Self::read(data, None)
    }

    /// Reads an encrypted file, with a key of 32 hexadecimal digits.
    pub fn parse_with_key(data: &'a [u8], key: &str) -> Result<Self, ClipError> {
        let key = key
            .parse()
            .map_err(|error: crypto::Error| ClipError(error.to_string()))?;
        Self::read(data, Some(key))
    }

    /// Lists the tracks that have frames: video before audio, each in the order of their numbers.
    pub fn tracks(&self) -> &[ClipTrack<'a>] {
        &self.tracks
    }

    /// Lists the faults in the order of the file. One that runs through a track is listed once.
    pub fn problems(&self) -> &[ClipProblem] {
        &self.problems
    }

    fn read(data: &'a [u8], key: Option<Key>) -> Result<Self, ClipError> {
        let window = Window::whole(data);
        let mut probe = Probe::new(Demuxer::new(key), Supply::Local, Nanos::MAX);
        // The window holds the whole file, so the probe cannot need more.
        let _ = probe.handle_input(&window);
        let (mut demuxer, _) = probe.finish(true);

        let mut formats = BTreeMap::new();
        let mut tracks = BTreeMap::<_, Vec<_>>::new();
        let mut problems = Vec::new();
        let mut reported = Vec::new();
        let mut take = |event: Event| match event {
            Event::Description(id, format) => {
                formats.insert(id, (format.codec, Arc::new(TrackConfig::new(format))));
            }
            Event::Frame(frame) => {
                if let Some((codec, config)) = formats.get(&frame.track) {
                    let frames = tracks.entry(frame.track).or_default();
                    frames.push(ClipFrame::new(frame, data, *codec, config.clone()));
                }
            }
            Event::Problem(problem) if !reported.contains(&problem.kind) => {
                problems.push(ClipProblem::new(&problem));
                if problem.kind.persists() && reported.len() < MAX_REPORTED_ONCE {
                    reported.push(problem.kind);
                }
            }
            Event::Problem(_) | Event::Header(_) | Event::Script(_) => {}
        };
        loop {
            match demuxer.poll_events(&window, &mut take) {
                Ok(()) => {}
                Err(Halt::Failed(error)) => return Err(ClipError(error.to_string())),
                Err(Halt::End | Halt::Need(_)) => break,
            }
        }
        let tracks = tracks
            .into_iter()
            .map(|(id, frames)| ClipTrack { id, frames })
            .collect();
        Ok(Self { tracks, problems })
    }
}

impl<'a> ClipTrack<'a> {
    /// Tells whether the track is video. Otherwise it is audio.
    pub fn is_video(&self) -> bool {
        self.id.media == TrackKind::Video
    }

    /// Returns the track's number, which is 0 except in multitrack Enhanced FLV.
    pub fn number(&self) -> u8 {
        self.id.number
    }

    /// Lists the frames, in decoding order. There is at least one.
    pub fn frames(&self) -> &[ClipFrame<'a>] {
        &self.frames
    }
}

impl<'a> ClipFrame<'a> {
    fn new(
        TagFrame { frame, .. }: TagFrame,
        file: &'a [u8],
        codec: Codec,
        config: Arc<TrackConfig>,
    ) -> Self {
        Self {
            dts: frame.dts.to_duration(),
            pts: frame.pts.to_duration(),
            duration: frame.duration.map(Nanos::to_duration),
            keyframe: frame.keyframe,
            data: match frame.data {
                Payload::Input(range) => file[range.start as usize..range.end as usize].into(),
                Payload::Rewritten(bytes) => Vec::from(bytes).into(),
            },
            codec,
            config,
        }
    }

    /// Returns the name of the frame's codec, such as `H.264` or `AAC`.
    pub fn codec(&self) -> &'static str {
        self.codec.name()
    }

    /// Returns the configuration for decoding the frame.
    pub fn config(&self) -> &TrackConfig {
        &self.config
    }
}

impl ClipProblem {
    fn new(problem: &Problem) -> Self {
        Self {
            kind: problem.kind.word(),
            lost: problem.kind.severity() == Severity::Loss,
            offset: problem.offset,
            message: problem.to_string(),
        }
    }
}
