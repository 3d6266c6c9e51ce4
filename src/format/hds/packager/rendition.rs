// SPDX-License-Identifier: MPL-2.0

//! One rendition's files, its sliding window and its bootstrap.

use std::collections::VecDeque;
use std::ops::Range;

use super::{FileAction, PackagerOptions};
use crate::format::f4v::afra::{FragmentRandomAccess, GlobalEntry};
use crate::format::f4v::bootstrap::{Bootstrap, FragmentRun, SegmentRun};
use crate::format::f4v::mux::hds::{self, FragmentLocation, HdsFragment};
use crate::format::f4v::mux::{CutRole, Error, FragmentSamples, Fragmenter, MuxSample, MuxTracks};
use crate::format::media::TrackKind;
use crate::format::media::time::Nanos;

/// How long a complete fragment waits for each track's next sample. The wait is short, because it
/// only makes the last durations in `moof` exact, and the FLV tags have none.
const MAX_TRACK_WAIT: Nanos = Nanos::from_millis(200);
/// A segment ends early at this many bytes, because it is assembled in memory.
const MAX_SEGMENT_LEN: usize = 256 << 20;

/// Files that are published and removed together: a fragment, or in the origin layout a segment
/// and its index.
#[derive(Debug)]
struct Publication {
    segment: u32,
    /// One for each fragment.
    runs: Vec<FragmentRun>,
    files: Vec<String>,
}

/// Call [`Self::handle_sample`] and then [`Self::publish_complete`] for each sample, and
/// [`Self::handle_end`] once. The `poll_*` methods may follow either.
#[derive(Debug)]
pub(super) struct RenditionWriter {
    pub number: u32,
    /// The prefix of its file names.
    pub name: String,
    pub label: Option<String>,
    pub tracks: MuxTracks,
    pub fragmenter: Fragmenter,
    /// Complete fragments that are not written yet.
    cuts: Vec<FragmentSamples>,
    first_fragment: u32,
    /// How many fragments have been begun, and written.
    begun: u32,
    pub written: u32,
    segments: u32,
    written_bytes: u64,
    written_millis: u64,
    /// What the bootstrap lists.
    listed: VecDeque<Publication>,
    /// No longer listed, but a client may still be about to fetch them.
    retired: VecDeque<Publication>,
    /// How many fragments had been written when the bootstrap was last published.
    in_bootstrap: u32,
}

fn fragment_count(publications: &VecDeque<Publication>) -> usize {
    publications
        .iter()
        .map(|publication| publication.runs.len())
        .sum()
}

impl RenditionWriter {
    pub fn new(number: u32, options: &PackagerOptions) -> Self {
        Self {
            number,
            name: format!("{}-{number}", options.stem()),
            label: None,
            tracks: MuxTracks::new(options.encryption.clone(), true),
            fragmenter: Fragmenter::new(options.fragment_duration, MAX_TRACK_WAIT),
            cuts: Vec::new(),
            first_fragment: 1,
            begun: 0,
            written: 0,
            segments: 0,
            written_bytes: 0,
            written_millis: 0,
            listed: VecDeque::new(),
            retired: VecDeque::new(),
            in_bootstrap: 0,
        }
    }

    /// Tells whether more video is to come.
    pub fn has_video(&self) -> bool {
        self.tracks
            .list()
            .iter()
            .any(|track| track.kind == TrackKind::Video && !track.closed)
    }

    /// Gives the number of the fragment being filled, or zero before the first.
    pub fn open_fragment(&self) -> u32 {
        (self.first_fragment - 1).saturating_add(self.begun)
    }

    /// Takes a sample, and tells whether it begins a fragment. A rendition that starts late
    /// continues the numbering of the others, which have reached `latest_fragment`.
    pub fn handle_sample(
        &mut self,
        sample: MuxSample,
        role: CutRole,
        latest_fragment: u32,
    ) -> bool {
        if self.begun == 0 {
            self.first_fragment = latest_fragment.max(1);
        }
        let begins = self.fragmenter.handle_sample(sample, role);
        self.begun = self.begun.saturating_add(begins.into());
        begins
    }

    pub fn handle_end(
        &mut self,
        options: &PackagerOptions,
        zero: Nanos,
        actions: &mut Vec<FileAction>,
    ) -> Result<(), Error> {
        let result = self.tracks.handle_end();
        while let Some(sample) = self.tracks.poll_sample() {
            self.fragmenter.handle_sample(sample, CutRole::Follows);
        }
        self.fragmenter.handle_end();
        result.and(self.publish_complete(options, zero, true, actions))
    }

    /// Publishes the fragments that are complete, or all of them if this is the `end`.
    pub fn publish_complete(
        &mut self,
        options: &PackagerOptions,
        zero: Nanos,
        end: bool,
        actions: &mut Vec<FileAction>,
    ) -> Result<(), Error> {
        self.cuts
            .extend(std::iter::from_fn(|| self.fragmenter.poll_fragment()));
        let wanted = options.fragments_per_segment.unwrap_or(1).max(1) as usize;
        let is_full = |cuts: &[FragmentSamples]| {
            cuts.iter().map(|cut| cut.len).sum::<usize>() > MAX_SEGMENT_LEN
        };
        while !self.cuts.is_empty() && (end || self.cuts.len() >= wanted || is_full(&self.cuts)) {
            let cuts = self.cuts.drain(..wanted.min(self.cuts.len())).collect();
            let publication = self.publish(cuts, options, zero, actions)?;
            self.listed.push_back(publication);
            let exceeds_window = |listed: &VecDeque<Publication>| {
                options.window.is_some_and(|window| {
                    fragment_count(listed) - listed[0].runs.len() >= window as usize
                })
            };
            while exceeds_window(&self.listed) {
                self.retired.extend(self.listed.pop_front());
            }
        }
        Ok(())
    }

    fn publish(
        &mut self,
        cuts: Vec<FragmentSamples>,
        options: &PackagerOptions,
        zero: Nanos,
        actions: &mut Vec<FileAction>,
    ) -> Result<Publication, Error> {
        let is_origin = options.fragments_per_segment.is_some();
        self.segments = if is_origin { self.segments + 1 } else { 1 };
        let head = if is_origin {
            let first = cuts.iter().flat_map(|cut| &cut.samples).next();
            hds::segment_head(
                &self.tracks,
                first.map_or(zero, |first| first.timing.time) - zero,
            )
        } else {
            Vec::new()
        };
        let mut location = FragmentLocation {
            segment: self.segments,
            fragment: 0,
            position: head.len() as u64,
            zero,
            live: options.live,
        };
        let mut pieces = vec![head.into()];
        let mut runs = Vec::new();
        let mut index = Vec::new();
        for cut in cuts {
            location.fragment = self.first_fragment.saturating_add(self.written);
            let fragment = hds::whole_fragment(&mut self.tracks, cut, location)?;
            index.extend(index_entries(&fragment, location));
            runs.push(FragmentRun::new(
                location.fragment,
                fragment.start,
                fragment.duration,
            ));
            self.written = self.written.saturating_add(1);
            self.written_bytes += fragment.len;
            self.written_millis += u64::from(fragment.duration);
            location.position += fragment.len;
            pieces.extend(fragment.pieces);
        }

        let name = format!("{}-Seg{}", self.name, location.segment);
        let files = if is_origin {
            let mut data = Vec::new();
            FragmentRandomAccess {
                timescale: hds::TIMESCALE,
                local: Vec::new(),
                global: index,
            }
            .write(&mut data);
            vec![
                (format!("{name}.f4f"), pieces),
                (format!("{name}.f4x"), vec![data.into()]),
            ]
        } else {
            vec![(format!("{name}-Frag{}", location.fragment), pieces)]
        };
        let names = files.iter().map(|(name, _)| name.clone()).collect();
        actions.extend(
            files
                .into_iter()
                .map(|(name, pieces)| FileAction::Publish(name, pieces)),
        );
        Ok(Publication {
            segment: location.segment,
            runs,
            files: names,
        })
    }

    /// Takes the names of the files that left the window more than a window ago. By then, a
    /// client has had time to play the whole of the last bootstrap that listed them.
    pub fn poll_expired(&mut self, options: &PackagerOptions) -> Vec<String> {
        let mut files = Vec::new();
        let kept = options
            .window
            .map_or(usize::MAX, |window| window as usize + 1);
        while self.retired.front().is_some_and(|publication| {
            fragment_count(&self.retired) - publication.runs.len() >= kept
        }) {
            files.extend(
                self.retired
                    .pop_front()
                    .into_iter()
                    .flat_map(|publication| publication.files),
            );
        }
        files
    }

    /// Gives the range of milliseconds that the listed fragments cover.
    pub fn span(&self) -> Option<Range<u64>> {
        let first = self.listed.front()?.runs.first()?;
        let last = self.listed.back()?.runs.last()?;
        Some(first.timestamp..last.timestamp + u64::from(last.duration))
    }

    /// Gives the average bitrate so far, in kbit/s.
    pub fn bitrate(&self) -> u32 {
        (self.written_bytes * 8)
            .div_ceil(self.written_millis.max(1))
            .try_into()
            .unwrap_or(u32::MAX)
    }

    pub fn bootstrap(&self, live: bool, ended: bool) -> Vec<u8> {
        let mut segments: Vec<SegmentRun> = Vec::new();
        for publication in &self.listed {
            let count = publication.runs.len() as u32;
            // Equal segments are not merged, because some clients read each run as one segment.
            match segments.last_mut() {
                Some(last) if last.first_segment == publication.segment => {
                    last.fragments_per_segment += count
                }
                _ => segments.push(SegmentRun {
                    first_segment: publication.segment,
                    fragments_per_segment: count,
                }),
            }
        }
        let mut runs: Vec<_> = self
            .listed
            .iter()
            .flat_map(|publication| &publication.runs)
            .copied()
            .collect();
        // The last fragment keeps a run of its own, because streamlink stops at the first fragment of
        // the run before the end marker.
        let last = if ended { runs.pop() } else { None };
        runs.dedup_by(|next, run| {
            let elapsed =
                u64::from(next.first_fragment - run.first_fragment) * u64::from(run.duration);
            next.duration == run.duration && next.timestamp == run.timestamp + elapsed
        });
        runs.extend(last);
        runs.extend(ended.then_some(FragmentRun::END));
        let bootstrap =
            Bootstrap::with_runs(segments, runs, self.span().map_or(0, |span| span.end));
        Bootstrap {
            version: self.written,
            live,
            ..bootstrap
        }
        .to_bytes()
    }

    pub fn bootstrap_name(&self) -> String {
        format!("{}.bootstrap", self.name)
    }

    /// Gives the bootstrap file that live clients poll, if it has changed. Its Live flag stays set
    /// after the end, because some clients refuse a bootstrap that clears it.
    pub fn poll_bootstrap(&mut self, ended: bool) -> Option<FileAction> {
        let changed = std::mem::replace(&mut self.in_bootstrap, self.written) != self.written;
        (changed || (ended && self.written > 0)).then(|| {
            FileAction::Publish(
                self.bootstrap_name(),
                vec![self.bootstrap(true, ended).into()],
            )
        })
    }
}

/// Lists a fragment's keyframes for the `.f4x` index. A fragment without keyframes gets an entry
/// for its start, because the origin finds fragments through the index.
fn index_entries(
    fragment: &HdsFragment,
    location: FragmentLocation,
) -> impl Iterator<Item = GlobalEntry> {
    let keyframes = fragment
        .keyframes
        .iter()
        .map(|entry| (entry.time, entry.offset));
    let fallback = fragment.keyframes.is_empty().then_some((fragment.start, 0));
    keyframes
        .chain(fallback)
        .map(move |(time, offset_from_afra)| GlobalEntry {
            time,
            segment: location.segment,
            fragment: location.fragment,
            afra_offset: location.position,
            offset_from_afra,
        })
}
