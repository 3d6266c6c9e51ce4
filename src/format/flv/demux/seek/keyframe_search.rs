// SPDX-License-Identifier: MPL-2.0

//! Chooses the keyframes that a seek starts from.

use super::Navigator;
use super::walker::{RandomAccess, Walker};
use crate::format::flv::demux::demuxer::Demuxer;
use crate::format::flv::demux::event::{Event, TagFrame};
use crate::format::media::seek_range::{MAX_PTS_LEAD, MAX_TRACK_LAG, SeekPoint, Snap};
use crate::format::media::time::Nanos;
use crate::format::media::{TrackId, TrackKind};

/// Reading starts at least this long before a target, for audio and for reordered pictures.
const MIN_LEAD: Nanos = Nanos::from_seconds(1);
/// A search for a keyframe gives up on a video track that has no frame for this long.
const MAX_STILL: Nanos = Nanos::from_seconds(60);

#[derive(Debug, Clone, Copy)]
struct FoundKeyframe {
    offset: u64,
    pts: Nanos,
    dts: Nanos,
}

/// One video track's keyframes on both sides of a target.
#[derive(Debug)]
struct TrackKeyframes {
    track: TrackId,
    before: Option<FoundKeyframe>,
    after: Option<FoundKeyframe>,
    /// The DTS of the track's last frame, if it has had one.
    reached: Option<Nanos>,
}

#[derive(Debug)]
struct KeyframeSurvey {
    target: Nanos,
    /// The first is the track that seeks snap to.
    tracks: Vec<TrackKeyframes>,
    /// The end of the last frame that was read, or else the target.
    end: Nanos,
}

impl KeyframeSurvey {
    fn track(&mut self, track: TrackId) -> &mut TrackKeyframes {
        let at = self
            .tracks
            .partition_point(|keyframes| keyframes.track < track);
        if self
            .tracks
            .get(at)
            .is_none_or(|keyframes| keyframes.track != track)
        {
            self.tracks.insert(
                at,
                TrackKeyframes {
                    track,
                    before: None,
                    after: None,
                    reached: None,
                },
            );
        }
        &mut self.tracks[at]
    }

    /// Takes note of a frame, and returns whether it is the best place so far to start its track.
    fn handle_frame(&mut self, frame: &TagFrame) -> bool {
        self.end = self.end.max(frame.end());
        if frame.track.media != TrackKind::Video {
            return false;
        }
        let target = self.target;
        let keyframes = self.track(frame.track);
        keyframes.reached = Some(frame.dts);
        let keyframe = frame.keyframe.then_some(FoundKeyframe {
            offset: frame.offset,
            pts: frame.pts,
            dts: frame.dts,
        });
        // Of keyframes at one time the first counts: it may hold only parameter sets.
        let better = keyframe.is_some_and(|new| {
            new.pts <= target && keyframes.before.is_none_or(|old| old.pts < new.pts)
        });
        if better {
            keyframes.before = keyframe;
        }
        keyframes.after = keyframes
            .after
            .or(keyframe.filter(|keyframe| keyframe.pts >= target));
        better
    }

    fn is_done(&self, reached: Option<Nanos>, wants_after: bool) -> bool {
        let passed = |time: Option<Nanos>, margin| time > Some(self.target + margin);
        let awaits_keyframe = |keyframes: &TrackKeyframes| {
            keyframes.after.is_none()
                && reached < Some(keyframes.reached.unwrap_or(self.target) + MAX_STILL)
        };
        let all_passed = passed(reached, MAX_PTS_LEAD)
            && self
                .tracks
                .iter()
                .all(|keyframes| passed(keyframes.reached, MAX_PTS_LEAD));
        (all_passed || passed(reached, MAX_TRACK_LAG))
            && !(wants_after && self.tracks.first().is_some_and(awaits_keyframe))
    }
}

impl Navigator {
    /// Finds where to read from to show `target`, in a file of `size` bytes. The demuxer stands
    /// ahead of every frame that is needed.
    pub fn locate<S: RandomAccess>(
        &mut self,
        walker: &mut Walker<S>,
        size: u64,
        target: Nanos,
        snap: Option<Snap>,
    ) -> Result<(Demuxer, SeekPoint), S::Error> {
        self.size = size;
        let target = target.max(self.findings.start.unwrap_or_default());
        let (mut demuxer, mut survey) = self.survey(
            walker,
            target,
            matches!(snap, Some(Snap::After | Snap::Nearest)),
        )?;
        let (before, after) = survey.tracks.first().map_or((None, None), |keyframes| {
            (keyframes.before, keyframes.after)
        });
        let keyframe = snap.and_then(|snap| match snap {
            Snap::Before => before,
            Snap::BeforeByDts => before.and(after.filter(|after| after.dts <= target).or(before)),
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
        // From the start of the file, even frames that no keyframe precedes come out.
        let from_start = demuxer.reached().is_none().then_some(0);
        let entry = |keyframes: &TrackKeyframes| {
            Some((
                keyframes.track,
                keyframes
                    .before
                    .map(|keyframe| keyframe.offset)
                    .or(from_start)?,
            ))
        };
        let entries = if past_the_end {
            Vec::new()
        } else {
            survey.tracks.iter().filter_map(entry).collect()
        };
        let point = SeekPoint {
            time,
            on_keyframe: keyframe.is_some(),
            tracks: demuxer.tracks().collect(),
            entries,
        };
        Ok((demuxer, point))
    }

    /// Reads across `target` from ever further back, until each video track has a keyframe.
    fn survey<S: RandomAccess>(
        &mut self,
        walker: &mut Walker<S>,
        target: Nanos,
        wants_after: bool,
    ) -> Result<(Demuxer, KeyframeSurvey), S::Error> {
        let mut lead = MIN_LEAD;
        let mut exact = false;
        let mut anchor = target;
        loop {
            let from = self.place_before(walker, anchor - lead, exact)?;
            let mut survey = KeyframeSurvey {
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
            let mut demuxer = from.clone();
            let mut confirmed = from.configs_are_confirmed();
            let mut more = true;
            while more && !survey.is_done(demuxer.reached(), wants_after) {
                let mut entry = false;
                more = walker.step(&mut demuxer, &mut |event| {
                    if let Event::Frame(frame) = event {
                        entry |= survey.handle_frame(&frame);
                    }
                })?;
                confirmed |= entry && demuxer.configs_are_confirmed();
            }
            self.learn_from(&demuxer);
            let lacking = |keyframes: &TrackKeyframes| {
                keyframes.before.is_none() && (keyframes.reached.is_some() || lead < MAX_STILL)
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
