// SPDX-License-Identifier: MPL-2.0

//! Packages renditions for HTTP Dynamic Streaming: takes their frames in order of time, and says
//! which files to publish and to remove, in the order that keeps the presentation playable.

mod align;
mod cues;
mod manifest;
mod rendition;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};

use align::KeyframeAligner;
use bytes::Bytes;
use cues::CuesAndTimecodes;
use rendition::RenditionWriter;

use crate::format::crypto::Encryption;
use crate::format::f4v::mux::{CutRole, Error, MovieProblem, MovieWarning, MuxSample, hds};
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, Frame, SmpteTimecode, TrackInfo, TrackKind};

/// The first manifest waits for every rendition's first fragment, until one has this many.
const MAX_MANIFEST_DELAY: u32 = 3;

#[derive(Debug, Clone)]
pub(crate) struct PackagerOptions {
    /// The file name of the manifest. The names of all other files begin with its stem.
    pub manifest: String,
    pub fragment_duration: Nanos,
    /// How many fragments are listed; `None` for all.
    pub window: Option<u32>,
    /// For Adobe's origin layout, the fragments in a segment; `None` for a file a fragment.
    pub fragments_per_segment: Option<u32>,
    pub multi_level: bool,
    pub live: bool,
    pub encryption: Option<Encryption>,
}

impl PackagerOptions {
    fn stem(&self) -> &str {
        self.manifest
            .rsplit_once('.')
            .map_or(&self.manifest, |(stem, _)| stem)
    }
}

/// A change to the files in the manifest's folder.
#[derive(Debug)]
pub(crate) enum FileAction {
    /// Create or replace a file atomically.
    Publish(String, Vec<Bytes>),
    Remove(String),
}

/// Turns the frames of all renditions into fragments, bootstraps and manifests.
///
/// 1. Call [`Self::handle_track`] for each track before its first frame, and when it changes.
/// 2. Call [`Self::handle_frame`] for the frames of all tracks, in order of time.
/// 3. Call [`Self::handle_end`] once, also after an error.
///
/// [`Self::handle_title`] and [`Self::handle_cue`] may come at any time. After steps 2 and 3, take
/// [`Self::poll_warnings`] and carry out [`Self::poll_actions`] in order.
#[derive(Debug)]
pub(crate) struct Packager {
    options: PackagerOptions,
    renditions: BTreeMap<u32, RenditionWriter>,
    /// For each track, its rendition's number and its index within that rendition.
    routes: Vec<(u32, usize)>,
    title: Option<String>,
    /// The time of the first sample, from which the presentation counts.
    zero: Option<Nanos>,
    /// The number and first PTS of each recent video fragment.
    starts: VecDeque<(u32, Nanos)>,
    aligner: KeyframeAligner<Option<Box<SmpteTimecode>>>,
    cues: CuesAndTimecodes,
    finished: bool,
    actions: Vec<FileAction>,
    /// The text of each manifest as last published.
    published: BTreeMap<String, String>,
}

impl Packager {
    pub fn new(options: PackagerOptions) -> Self {
        Self {
            aligner: KeyframeAligner::new(options.fragment_duration),
            options,
            renditions: BTreeMap::new(),
            routes: Vec::new(),
            title: None,
            zero: None,
            starts: VecDeque::new(),
            cues: CuesAndTimecodes::default(),
            finished: false,
            actions: Vec::new(),
            published: BTreeMap::new(),
        }
    }

    /// Takes what is now known of a track of the rendition `number`. Tracks are numbered from
    /// zero, and the next number adds one. A track's label names its rendition.
    pub fn handle_track(&mut self, track: usize, number: u32, info: &TrackInfo) {
        if track == self.routes.len() {
            let rendition = self
                .renditions
                .entry(number)
                .or_insert_with(|| RenditionWriter::new(number, &self.options));
            self.routes.push((number, rendition.tracks.add(info.kind)));
        }
        let (rendition, index) = self.route(track);
        rendition.tracks.handle_track(index, info);
        if info.label.is_some() {
            rendition.label.clone_from(&info.label);
        }
    }

    pub fn handle_title(&mut self, title: Option<String>) {
        self.title = title;
    }

    fn route(&mut self, track: usize) -> (&mut RenditionWriter, usize) {
        let (number, index) = self.routes[track];
        let rendition = self.renditions.get_mut(&number);
        (rendition.expect("a route has a rendition"), index)
    }

    /// Adds a cue to the manifest. A duplicate is ignored.
    pub fn handle_cue(&mut self, time: Nanos, name: String) {
        self.cues.add_cue(time, name, Nanos::ZERO);
    }

    /// Gives the time on the common timeline at which the presentation starts, once it is known.
    pub fn start_time(&self) -> Option<Nanos> {
        self.zero
    }

    /// Takes a frame. An error concerns `track`: the index inside it is only the rendition's own.
    pub fn handle_frame(&mut self, track: usize, mut frame: Frame) -> Result<(), Error> {
        let mut timecode = frame.timecode.take();
        let (rendition, index) = self.route(track);
        let number = rendition.number;
        hds::check(&rendition.tracks, index, frame.data.len())?;
        rendition.tracks.handle_frame(index, frame)?;
        while let Some(sample) = self.route(track).0.tracks.poll_sample() {
            let timecode = timecode.take_if(|_| sample.track == index);
            self.aligner.handle_sample(number, sample, timecode);
        }
        self.drain_aligner()
    }

    fn drain_aligner(&mut self) -> Result<(), Error> {
        while let Some((number, sample, timecode, may_cut)) =
            self.aligner.poll_sample(self.finished)
        {
            self.add_to_rendition(number, sample, timecode.map(|timecode| *timecode), may_cut)?;
        }
        Ok(())
    }

    /// Adds a sample to its rendition. Renditions without video are cut where the first one with
    /// video is.
    fn add_to_rendition(
        &mut self,
        number: u32,
        sample: MuxSample,
        timecode: Option<SmpteTimecode>,
        may_cut: bool,
    ) -> Result<(), Error> {
        let timing = sample.timing;
        let kind = sample.kind;
        let index = sample.track;
        let zero = *self.zero.get_or_insert(timing.time);
        if sample.format.codec == Codec::Amf0 {
            self.cues.add_message(timing.pts, &sample.data);
        }
        let leader = self
            .renditions
            .values()
            .find(|rendition| rendition.has_video())
            .map(|rendition| rendition.number);
        let role = match (kind, leader) {
            (TrackKind::Video, _) => CutRole::Leads { may_cut },
            (_, Some(_)) => CutRole::Follows,
            (_, None) => CutRole::Free,
        };
        let latest_fragment = self
            .renditions
            .values()
            .map(RenditionWriter::open_fragment)
            .max()
            .unwrap_or(0);
        let Some(rendition) = self.renditions.get_mut(&number) else {
            return Ok(());
        };
        let begins = rendition.handle_sample(sample, role, latest_fragment);
        if begins
            && kind == TrackKind::Video
            && !lines_up(&mut self.starts, rendition.open_fragment(), timing.pts)
        {
            rendition.tracks.warn(MovieProblem::Misaligned.of(index));
        }
        rendition.publish_complete(&self.options, zero, false, &mut self.actions)?;

        if kind == TrackKind::Video && leader == Some(number) {
            let followers = self
                .renditions
                .values_mut()
                .filter(|rendition| !rendition.has_video());
            followers
                .for_each(|rendition| rendition.fragmenter.handle_other_video(timing.time, begins));
            if let Some(timecode) = timecode {
                self.cues.add_timecode(timing.pts, timecode, begins);
            }
        }
        Ok(())
    }

    /// Writes the remaining fragments, and marks the presentation as ended.
    pub fn handle_end(&mut self) -> Result<(), Error> {
        self.finished = true;
        let mut result = self.drain_aligner();
        let zero = self.zero.unwrap_or_default();
        for rendition in self.renditions.values_mut() {
            result = result.and(rendition.handle_end(&self.options, zero, &mut self.actions));
        }
        result
    }

    /// Takes the pending changes: new fragments, then the bootstraps and manifests that list them,
    /// then the removal of expired fragments.
    pub fn poll_actions(&mut self) -> Vec<FileAction> {
        let changed = self.finished || !self.actions.is_empty();
        let mut actions = std::mem::take(&mut self.actions);
        if !changed {
            return actions;
        }
        if self.options.live {
            let renditions = self.renditions.values_mut();
            actions.extend(renditions.filter_map(|each| each.poll_bootstrap(self.finished)));
        }
        let counts = || self.renditions.values().map(|rendition| rendition.written);
        if self.finished
            || counts().all(|count| count > 0)
            || counts().any(|count| count >= MAX_MANIFEST_DELAY)
        {
            self.drop_expired_cues();
            for (name, manifest) in self.manifests() {
                let xml = manifest.to_xml();
                if self.published.insert(name.clone(), xml.clone()).as_ref() != Some(&xml) {
                    actions.push(FileAction::Publish(name, vec![xml.into()]));
                }
            }
        }
        let expired = self
            .renditions
            .values_mut()
            .flat_map(|rendition| rendition.poll_expired(&self.options));
        actions.extend(expired.map(FileAction::Remove));
        actions
    }

    /// Drops the cues and timecodes that lie before the window.
    fn drop_expired_cues(&mut self) {
        let starts = self
            .renditions
            .values()
            .filter_map(|rendition| Some(rendition.span()?.start));
        let start =
            self.zero.unwrap_or_default() + Nanos::from_millis(starts.min().unwrap_or(0) as i64);
        self.cues.drop_before(start);
    }

    pub fn poll_warnings(&mut self) -> Vec<MovieWarning> {
        let mut warnings = Vec::from_iter(self.cues.poll_warning());
        for (&number, rendition) in &mut self.renditions {
            let track = |index| {
                self.routes
                    .iter()
                    .position(|&route| route == (number, index))
            };
            let own = rendition.tracks.poll_warnings().iter();
            warnings.extend(own.map(|&warning| MovieWarning {
                track: warning.track.and_then(track),
                ..warning
            }));
        }
        warnings
    }
}

/// Records a fragment's start, and tells whether it matches that of the other renditions.
fn lines_up(starts: &mut VecDeque<(u32, Nanos)>, fragment: u32, pts: Nanos) -> bool {
    const REMEMBERED: usize = 16;
    if let Some(&(_, known)) = starts.iter().find(|&&(number, _)| number == fragment) {
        return known.distance(pts) <= align::TOLERANCE;
    }
    starts.push_front((fragment, pts));
    starts.truncate(REMEMBERED);
    true
}
