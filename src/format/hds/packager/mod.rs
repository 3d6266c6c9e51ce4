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
use crate::format::f4v::mux::{Error, Problem, Role, Sample, Tracks, Warning, hds};
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, Frame, Timecode, TrackKind};

/// The first manifest waits this many fragments for a rendition that has none yet.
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

/// What to do in the manifest's folder.
#[derive(Debug)]
pub(crate) enum FileAction {
    /// Make a file with this content appear at once.
    Publish(String, Vec<Bytes>),
    Remove(String),
}

pub(crate) use {FileAction as Action, PackagerOptions as Options}; // ALIAS

/// Tracks are numbered from zero in the order in which they were added.
#[derive(Debug)]
pub(crate) struct Packager {
    options: PackagerOptions,
    renditions: BTreeMap<u32, RenditionWriter>,
    /// For each track, its rendition and its number within that.
    routes: Vec<(u32, usize)>,
    pub title: Option<String>,
    /// The time of the first sample, from which the presentation counts.
    zero: Option<Nanos>,
    /// The numbers and presentation times of the latest fragments of video.
    starts: VecDeque<(u32, Nanos)>,
    aligner: KeyframeAligner<Option<Box<Timecode>>>,
    cues: CuesAndTimecodes,
    finished: bool,
    actions: Vec<FileAction>,
    /// The text of each manifest as last published.
    published: BTreeMap<String, String>,
    admitted: Vec<Sample>,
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
            admitted: Vec::new(),
        }
    }

    pub fn track_count(&self) -> usize {
        self.routes.len()
    }

    pub fn add_track(&mut self, number: u32, kind: TrackKind) {
        let rendition = self
            .renditions
            .entry(number)
            .or_insert_with(|| RenditionWriter::new(number, &self.options));
        self.routes.push((number, rendition.tracks.add(kind)));
    }

    /// The tracks of the rendition that `track` belongs to, and its number among them.
    pub fn tracks_of(&mut self, track: usize) -> (&mut Tracks, usize) {
        let (rendition, index) = self.route(track);
        (&mut rendition.tracks, index)
    }

    /// Names the rendition that `track` belongs to.
    pub fn set_label(&mut self, track: usize, label: &str) {
        self.route(track).0.label = Some(label.to_owned());
    }

    fn route(&mut self, track: usize) -> (&mut RenditionWriter, usize) {
        let (number, index) = self.routes[track];
        (
            self.renditions
                .get_mut(&number)
                .expect("a route is added with its rendition"),
            index,
        )
    }

    /// Adds a cue to the manifest. One that is there already is ignored.
    pub fn add_cue(&mut self, time: Nanos, name: String) {
        self.cues.add_cue(time, name, Nanos::ZERO);
    }

    /// The time on the common timeline at which the presentation starts, once that is known.
    pub fn zero(&self) -> Option<Nanos> {
        self.zero
    }

    /// An error is about `track`, whatever number it holds.
    pub fn handle_frame(&mut self, track: usize, mut frame: Frame) -> Result<(), Error> {
        let (number, mut timecode) = (self.routes[track].0, frame.timecode.take());
        let mut admitted = std::mem::take(&mut self.admitted);
        let (tracks, index) = self.tracks_of(track);
        hds::check(tracks, index, frame.data.len())?;
        tracks.admit(index, frame, &mut admitted)?;
        for sample in admitted.drain(..) {
            let timecode = timecode.take_if(|_| sample.track == index);
            self.aligner.handle_sample(number, sample, timecode);
        }
        self.admitted = admitted;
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

    /// The first rendition with video decides where those without are cut.
    fn add_to_rendition(
        &mut self,
        number: u32,
        sample: Sample,
        timecode: Option<Timecode>,
        may_cut: bool,
    ) -> Result<(), Error> {
        let (timing, kind, index) = (sample.timing, sample.kind, sample.track);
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
            (TrackKind::Video, _) => Role::Leads { may_cut },
            (_, Some(_)) => Role::Follows,
            (_, None) => Role::Free,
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
            rendition.tracks.warn(Problem::Misaligned.of(index));
        }
        rendition.publish_complete(&self.options, zero, false, &mut self.actions)?;

        if kind == TrackKind::Video && leader == Some(number) {
            let followers = self
                .renditions
                .values_mut()
                .filter(|rendition| !rendition.has_video());
            followers.for_each(|rendition| rendition.cutter.follow(timing.time, begins));
            if let Some(timecode) = timecode {
                self.cues.add_timecode(timing.pts, timecode, begins);
            }
        }
        Ok(())
    }

    /// Writes what is left, and cues the end.
    pub fn handle_end(&mut self) -> Result<(), Error> {
        self.finished = true;
        let mut result = self.drain_aligner();
        let zero = self.zero.unwrap_or_default();
        for rendition in self.renditions.values_mut() {
            result = result.and(rendition.handle_end(&self.options, zero, &mut self.actions));
        }
        result
    }

    /// What is to be done since the last call: fragments, then the bootstraps and manifests that
    /// list them, then the removal of what nothing has listed for a long time.
    pub fn poll_actions(&mut self) -> Vec<FileAction> {
        let changed = self.finished || !self.actions.is_empty();
        let mut actions = std::mem::take(&mut self.actions);
        if !changed {
            return actions;
        }
        for rendition in self.renditions.values_mut().filter(|_| self.options.live) {
            actions.extend(rendition.poll_bootstrap(self.finished));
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

    pub fn poll_warnings(&mut self) -> Vec<Warning> {
        let mut warnings = Vec::from_iter(self.cues.poll_warning());
        for (&number, rendition) in &mut self.renditions {
            let track = |index| {
                self.routes
                    .iter()
                    .position(|&route| route == (number, index))
            };
            let own = rendition.tracks.poll_warnings().iter();
            warnings.extend(own.map(|&warning| Warning {
                track: warning.track.and_then(track),
                ..warning
            }));
        }
        warnings
    }
}

/// Whether no other rendition has begun the fragment of this number at another time.
fn lines_up(starts: &mut VecDeque<(u32, Nanos)>, fragment: u32, pts: Nanos) -> bool {
    const REMEMBERED: usize = 16;
    if let Some(&(_, known)) = starts.iter().find(|&&(number, _)| number == fragment) {
        return known.distance(pts) <= align::TOLERANCE;
    }
    starts.push_front((fragment, pts));
    starts.truncate(REMEMBERED);
    true
}
