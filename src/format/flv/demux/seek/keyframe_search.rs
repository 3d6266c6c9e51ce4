// SPDX-License-Identifier: MPL-2.0

//! Choosing the keyframes that a seek starts from.

use super::Navigator;
use super::walker::{Source, Walker};
use crate::format::flv::demux::demuxer::Demuxer;
use crate::format::flv::demux::event::{Event, TagFrame};
use crate::format::flv::packet::TrackId;
use crate::format::media::TrackKind;
use crate::format::media::time::Nanos;

/// Reading starts at least this long before a target, for audio and for reordered pictures.
const LEAD: Nanos = Nanos::from_seconds(1);
/// How far a track may lag behind the others in the file, and still be waited for.
pub(super) const MAX_SKEW: Nanos = Nanos::from_seconds(10);
/// A track with no frame for this long has no picture to go back to.
const MAX_STILL: Nanos = Nanos::from_seconds(60);
/// How much earlier than its decoding time a picture may be shown.
pub(super) const REORDER: Nanos = Nanos::from_millis(250);

/// Which keyframe's time takes the place of the target.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Snap {
    Before,
    After,
    Nearest,
}

#[derive(Debug, Clone)]
pub(crate) struct Landing {
    /// Ahead of everything that is needed.
    pub demuxer: Demuxer,
    /// The target, or the time that it snapped to.
    pub time: Nanos,
    /// Whether `time` is that of a keyframe.
    pub on_keyframe: bool,
    /// The offset of each video track's first frame.
    pub entries: Vec<(TrackId, u64)>,
}

#[derive(Debug, Clone, Copy)]
struct Keyframe {
    offset: u64,
    pts: Nanos,
}

/// One video track's keyframes on both sides of a target.
#[derive(Debug)]
struct Sides {
    track: TrackId,
    before: Option<Keyframe>,
    after: Option<Keyframe>,
    /// The decoding time of its last frame, if it has had one.
    reached: Option<Nanos>,
}

#[derive(Debug)]
struct Survey {
    target: Nanos,
    /// The first is the track that seeks snap to.
    tracks: Vec<Sides>,
    /// The end of the last frame that was read, or else the target.
    end: Nanos,
}

impl Survey {
    fn track(&mut self, track: TrackId) -> &mut Sides {
        let at = self.tracks.partition_point(|sides| sides.track < track);
        if self.tracks.get(at).is_none_or(|sides| sides.track != track) {
            self.tracks.insert(
                at,
                Sides {
                    track,
                    before: None,
                    after: None,
                    reached: None,
                },
            );
        }
        &mut self.tracks[at]
    }

    /// Returns whether the frame is the best place so far to start its track.
    fn note(&mut self, frame: &TagFrame) -> bool {
        self.end = self.end.max(frame.end());
        if frame.track.media != TrackKind::Video {
            return false;
        }
        let target = self.target;
        let sides = self.track(frame.track);
        sides.reached = Some(frame.dts);
        let keyframe = frame.keyframe.then_some(Keyframe {
            offset: frame.offset,
            pts: frame.pts,
        });
        // Of keyframes at one time the first counts: it may hold only parameter sets.
        let better = keyframe.is_some_and(|new| {
            new.pts <= target && sides.before.is_none_or(|old| old.pts < new.pts)
        });
        if better {
            sides.before = keyframe;
        }
        sides.after = sides
            .after
            .or(keyframe.filter(|keyframe| keyframe.pts >= target));
        better
    }

    fn is_done(&self, reached: Option<Nanos>, wants_after: bool) -> bool {
        let passed = |time: Option<Nanos>, margin| time > Some(self.target + margin);
        let awaits_keyframe = |sides: &Sides| {
            sides.after.is_none()
                && reached < Some(sides.reached.unwrap_or(self.target) + MAX_STILL)
        };
        let all_passed = passed(reached, REORDER)
            && self
                .tracks
                .iter()
                .all(|sides| passed(sides.reached, REORDER));
        (all_passed || passed(reached, MAX_SKEW))
            && !(wants_after && self.tracks.first().is_some_and(awaits_keyframe))
    }
}

impl Navigator {
    /// Finds where to read from to show `target`, in a file of `size` bytes.
    pub fn locate<S: Source>(
        &mut self,
        walker: &mut Walker<S>,
        size: u64,
        target: Nanos,
        snap: Option<Snap>,
    ) -> Result<Landing, S::Error> {
        self.size = size;
        let target = target.max(self.contents.start.unwrap_or_default());
        let (mut demuxer, mut survey) = self.survey(
            walker,
            target,
            matches!(snap, Some(Snap::After | Snap::Nearest)),
        )?;
        let (before, after) = survey
            .tracks
            .first()
            .map_or((None, None), |sides| (sides.before, sides.after));
        let keyframe = snap.and_then(|snap| match snap {
            Snap::Before => before,
            Snap::After => after,
            Snap::Nearest => before
                .into_iter()
                .chain(after)
                .min_by_key(|keyframe| keyframe.pts.distance(target)),
        });
        // After the last keyframe, the next place to start is the end.
        let past_the_end = snap == Some(Snap::After) && before.is_some() && after.is_none();
        let time = keyframe.map_or(if past_the_end { survey.end } else { target }, |keyframe| {
            keyframe.pts
        });
        if time != target {
            (demuxer, survey) = self.survey(walker, time, false)?;
        }
        demuxer.announce();
        // From the start of the file, even frames that no keyframe precedes come out.
        let from_start = demuxer.reached().is_none().then_some(0);
        let entry = |sides: &Sides| {
            Some((
                sides.track,
                sides
                    .before
                    .map(|keyframe| keyframe.offset)
                    .or(from_start)?,
            ))
        };
        let entries = survey
            .tracks
            .iter()
            .filter(|_| !past_the_end)
            .filter_map(entry)
            .collect();
        Ok(Landing {
            demuxer,
            time,
            on_keyframe: keyframe.is_some(),
            entries,
        })
    }

    /// Reads across `target` from ever further back, until each video track has a keyframe.
    fn survey<S: Source>(
        &mut self,
        walker: &mut Walker<S>,
        target: Nanos,
        wants_after: bool,
    ) -> Result<(Demuxer, Survey), S::Error> {
        let (mut lead, mut exact) = (LEAD, false);
        let mut anchor = target;
        loop {
            let from = self.place_before(walker, anchor - lead, exact)?;
            let mut survey = Survey {
                target,
                tracks: Vec::new(),
                end: target,
            };
            for track in from
                .tracks()
                .filter(|track| track.media == TrackKind::Video)
            {
                survey.track(track);
            }
            let (mut demuxer, mut confirmed) = (from.clone(), from.configs_are_confirmed());
            let mut more = true;
            while more && !survey.is_done(demuxer.reached(), wants_after) {
                let mut entry = false;
                more = walker.step(&mut demuxer, &mut |event| {
                    if let Event::Frame(frame) = event {
                        entry |= survey.note(&frame);
                    }
                })?;
                confirmed |= entry && demuxer.configs_are_confirmed();
            }
            self.note(&demuxer);
            let lacking = |sides: &Sides| {
                sides.before.is_none() && (sides.reached.is_some() || lead < MAX_STILL)
            };
            if !from.is_exact() && (self.must_scan() || self.config_varies && !confirmed) {
                exact = true;
            } else if from.reached().is_some() && survey.tracks.iter().any(lacking) {
                // A target beyond the end is far from any frame.
                anchor = anchor.min(demuxer.reached().unwrap_or(anchor));
                lead = lead.max(anchor - from.reached().unwrap_or(anchor)).times(2);
            } else {
                return Ok((from, survey));
            }
        }
    }
}
