// SPDX-License-Identifier: MPL-2.0

//! Seeking, and measuring the duration. These read wherever they need to, through a function that
//! gives a block of the file for an offset and a length, or `None` at the end of the file.

use std::ops::Range;

use super::event::{DemuxEvent, DemuxStop, EventQueue};
use super::fragment_index::IndexSource;
use super::input::{BlockCache, InputAccess};
use super::playback::{FrameSource, MoviePlayback};
use super::start_filter::StartFilter;
use super::top_level::LONG_HEADER_LEN;
use super::{DemuxPhase, F4vDemuxer};
use crate::format::media::TrackKind;
use crate::format::media::seek_range::Snap;
use crate::format::media::time::Nanos;

/// The least that is read at a time.
const READ_LEN: u64 = 8 << 10;
/// How far ahead of a seek's time fragments are read from, for audio that precedes its picture.
const FRAGMENT_MARGIN: Nanos = Nanos::from_millis(500);
/// How much earlier the search for a keyframe starts again, doubling each time.
const FIRST_STEP_BACK: Nanos = Nanos::from_seconds(2);

/// Where playback goes on after a seek.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct SeekOutcome {
    pub time: Nanos,
    /// The time is that of a keyframe.
    pub on_keyframe: bool,
    /// How a fragmented file was searched.
    pub index: Option<IndexSource>,
}

/// A frame, as far as a search cares.
#[derive(Debug, Clone, Copy)]
struct ScannedFrame {
    track: usize,
    dts: Nanos,
    pts: Nanos,
    end: Nanos,
    keyframe: bool,
    /// When it is first shown, which is later than its PTS if an edit starts after it.
    shown: Nanos,
}

/// The video keyframes around a target.
#[derive(Debug, Default)]
struct NearbyKeyframes {
    /// Of the leading track.
    before: Option<ScannedFrame>,
    after: Option<ScannedFrame>,
    /// Of the other tracks.
    others: Vec<ScannedFrame>,
}

/// An opened file, with the means to read it.
struct Searcher<'a, B, R> {
    playback: &'a mut MoviePlayback,
    input: &'a mut BlockCache<B>,
    read: R,
    /// What comes of scanning is not passed on.
    events: EventQueue,
}

impl<B: AsRef<[u8]>> F4vDemuxer<B> {
    fn searcher<R>(&mut self, read: R) -> Option<Searcher<'_, B, R>> {
        let DemuxPhase::Playing(playback) = &mut self.phase else {
            return None;
        };
        self.events
            .waiting
            .retain(|event| matches!(event, DemuxEvent::Opened | DemuxEvent::Notice(_)));
        self.wanted = 0..0;
        Some(Searcher {
            playback,
            input: &mut self.input,
            read,
            events: EventQueue::default(),
        })
    }

    /// Reads until the contents are known. A failure is left for [`Self::poll_event`] to report.
    pub fn open<E>(
        &mut self,
        mut read: impl FnMut(u64, usize) -> Result<Option<B>, E>,
    ) -> Result<(), E> {
        while let Err(DemuxStop::NeedsBytes(wanted)) = self.advance_opening() {
            self.wanted = wanted;
            let (offset, len) = self.poll_read();
            self.handle_block(offset, read(offset, len)?);
        }
        // Only a local file is worth a pass over its fragments that nobody has asked for.
        if self.input.access == InputAccess::Local
            && matches!(&self.phase, DemuxPhase::Playing(playback) if playback.needs_measuring())
        {
            self.find_end(&mut read)?;
            if let Some(mut searcher) = self.searcher(read) {
                searcher.restart(Nanos::MIN, Nanos::MIN)?;
            }
        }
        Ok(())
    }

    /// Finds when the last frame ends. A [`Self::seek`] must follow.
    pub fn find_end<E>(
        &mut self,
        read: impl FnMut(u64, usize) -> Result<Option<B>, E>,
    ) -> Result<Nanos, E> {
        let Some(mut searcher) = self.searcher(read) else {
            return Ok(Nanos::ZERO);
        };
        let contents = &searcher.playback.contents;
        if contents.is_fragmented || contents.is_hinted {
            let end = searcher.last_frame_end()?;
            let contents = &mut searcher.playback.contents;
            contents.end = end.or(contents.end);
        }
        Ok(searcher.playback.contents.end.unwrap_or_default())
    }

    /// Goes on with the frames that it takes to show `target`, or with `snap`, a keyframe near it.
    pub fn seek<E>(
        &mut self,
        target: Nanos,
        snap: Option<Snap>,
        read: impl FnMut(u64, usize) -> Result<Option<B>, E>,
    ) -> Result<SeekOutcome, E> {
        match self.searcher(read) {
            Some(mut searcher) => searcher.seek(target, snap),
            None => Ok(SeekOutcome {
                time: target,
                on_keyframe: false,
                index: None,
            }),
        }
    }
}

impl<B: AsRef<[u8]>, E, R: FnMut(u64, usize) -> Result<Option<B>, E>> Searcher<'_, B, R> {
    fn seek(&mut self, target: Nanos, snap: Option<Snap>) -> Result<SeekOutcome, E> {
        let start = self.playback.contents.start;
        let target = target.max(start);
        let wants_later = matches!(snap, Some(Snap::After | Snap::Nearest));
        let mut from = target;
        let mut step = FIRST_STEP_BACK;
        let mut nearby = NearbyKeyframes::default();
        while let Some(leader) = self.playback.leading_track() {
            let covers_all = self.restart(from, target)?;
            nearby = self.scan_keyframes(leader, target, wants_later)?;
            if nearby.before.is_some() || covers_all {
                break;
            }
            from = if from > start {
                from - step
            } else {
                Nanos::MIN
            };
            step = step.times(2);
        }
        let chosen = match (snap, nearby.before, nearby.after) {
            (Some(Snap::After), Some(before), _) if before.shown == target => Some(before),
            (Some(Snap::Nearest), Some(before), Some(after))
                if target - before.shown <= after.shown - target =>
            {
                Some(before)
            }
            (Some(Snap::After | Snap::Nearest), before, after) => after.or(before),
            (_, before, _) => before,
        };
        let snapped = chosen.filter(|_| snap.is_some());
        let time = snapped.map_or(target, |keyframe| keyframe.shown.max(start));
        let mut keyframes = vec![Nanos::MIN; self.playback.contents.tracks.len()];
        let earlier = nearby.others.iter().filter(|other| other.shown <= time);
        for keyframe in earlier.chain(&chosen) {
            keyframes[keyframe.track] = keyframe.pts;
        }
        if time == start {
            self.restart(Nanos::MIN, Nanos::MIN)?;
        } else {
            self.restart(from.min(time - FRAGMENT_MARGIN), time)?;
            self.playback.filter = StartFilter::new(time, keyframes);
        }
        let index = self.playback.index.as_ref().map(|index| index.source);
        Ok(SeekOutcome {
            time,
            on_keyframe: snapped.is_some(),
            index,
        })
    }

    fn scan_keyframes(
        &mut self,
        leader: usize,
        target: Nanos,
        wants_later: bool,
    ) -> Result<NearbyKeyframes, E> {
        const MAX_OTHERS: usize = 4096;
        let mut nearby = NearbyKeyframes::default();
        while let Some(frame) = self.next_frame()? {
            let is_video = self.playback.contents.tracks[frame.track].kind() == TrackKind::Video;
            if frame.keyframe && frame.track == leader {
                if frame.shown > target {
                    nearby.after = Some(frame);
                    break;
                }
                nearby.before = Some(frame);
            } else if frame.keyframe && is_video && nearby.others.len() < MAX_OTHERS {
                nearby.others.push(frame);
            }
            // Another track's frames may run ahead of the leader's, by a fragment or so.
            let slack = if frame.track == leader {
                Nanos::ZERO
            } else {
                Nanos::from_seconds(10)
            };
            if !wants_later && frame.dts > target + slack {
                break;
            }
        }
        Ok(nearby)
    }

    fn last_frame_end(&mut self) -> Result<Option<Nanos>, E> {
        self.extend_index(Nanos::MAX)?;
        // The last fragment may be cut short, or hold only one of the tracks.
        let last = self
            .playback
            .index
            .as_ref()
            .and_then(|index| index.last_time());
        let from = last.map_or(Nanos::MIN, |last| last - FRAGMENT_MARGIN);
        self.restart(from, from)?;
        let mut end = None;
        while let Some(frame) = self.next_frame()? {
            if !self.playback.contents.tracks[frame.track]
                .kind()
                .is_sparse()
            {
                end = end.max(Some(frame.end));
            }
        }
        Ok(end)
    }

    fn extend_index(&mut self, time: Nanos) -> Result<(), E> {
        self.retry(|playback, input, _| {
            let tracks = match &playback.source {
                FrameSource::Samples(samples) => &samples.schedule.tracks[..],
                FrameSource::Hints(_) => &[],
            };
            match &mut playback.index {
                Some(index) => index.extend_to(time, tracks, playback.contents.start, input),
                None => Ok(()),
            }
        })?;
        Ok(())
    }

    /// Goes to a fragment or hint sample at or before `from`, or in the tables of media tracks, to
    /// exactly what `time` takes. Tells whether starting earlier could find nothing more.
    fn restart(&mut self, from: Nanos, time: Nanos) -> Result<bool, E> {
        if from > Nanos::MIN {
            self.extend_index(from)?;
        }
        self.events = EventQueue::default();
        let playback = &mut *self.playback;
        let reader = playback.index.as_ref().map(|index| index.reader_at(from));
        let is_first = reader.as_ref().is_none_or(|&(_, is_first)| is_first);
        *playback.fragments() = reader.map(|(reader, _)| reader);
        playback.filter = StartFilter::default();
        match &mut playback.source {
            FrameSource::Samples(samples) => {
                samples.repeat_formats();
                for track in &mut samples.schedule.tracks {
                    track.restart(is_first.then_some(time));
                }
                Ok(is_first)
            }
            FrameSource::Hints(hints) => {
                hints.source.listed.clear();
                if let Some(table) = &mut hints.source.table {
                    table.restart(is_first.then_some(from));
                }
                hints.restart(from.max(playback.contents.start));
                Ok(from == Nanos::MIN || is_first && playback.index.is_some())
            }
        }
    }

    /// Steps to the next frame. Of media tracks, it reads only the tables.
    fn next_frame(&mut self) -> Result<Option<ScannedFrame>, E> {
        self.retry(|playback, input, events| {
            if let FrameSource::Samples(samples) = &mut playback.source {
                let index = samples
                    .schedule
                    .next_track(input, events)?
                    .ok_or(DemuxStop::End)?;
                let track = &mut samples.schedule.tracks[index];
                let sample = track.take().ok_or(DemuxStop::End)?;
                let window = track.edits[sample.edit].window;
                let is_in_file = input.size.is_none_or(|size| sample.range.end <= size);
                return Ok(ScannedFrame {
                    track: index,
                    dts: sample.dts,
                    pts: sample.pts,
                    end: if is_in_file {
                        sample.pts + sample.duration
                    } else {
                        Nanos::ZERO
                    },
                    keyframe: sample.keyframe && sample.pts < window.end,
                    shown: sample.pts.max(window.start),
                });
            }
            loop {
                match events.waiting.pop_front() {
                    Some(DemuxEvent::Frame(track, frame)) => {
                        let (dts, pts, keyframe) = (frame.dts, frame.pts, frame.keyframe);
                        return Ok(ScannedFrame {
                            track,
                            dts,
                            pts,
                            end: frame.end(),
                            keyframe,
                            shown: pts,
                        });
                    }
                    Some(_) => {}
                    None => _ = playback.read(input, events)?,
                }
            }
        })
    }

    /// Repeats `step` until it has all the bytes that it needs. Gives `None` at the end of the
    /// file, and at a failure, which playback then meets again.
    fn retry<T>(
        &mut self,
        step: impl Fn(&mut MoviePlayback, &BlockCache<B>, &mut EventQueue) -> Result<T, DemuxStop>,
    ) -> Result<Option<T>, E> {
        loop {
            match step(self.playback, self.input, &mut self.events) {
                Ok(value) => return Ok(Some(value)),
                Err(DemuxStop::NeedsBytes(wanted)) => self.fetch(&wanted)?,
                Err(DemuxStop::End | DemuxStop::Failed(_)) => return Ok(None),
            }
        }
    }

    fn fetch(&mut self, wanted: &Range<u64>) -> Result<(), E> {
        // A step that is repeated reads the header of its box again.
        let mut cursors = vec![wanted.start.saturating_sub(LONG_HEADER_LEN)];
        self.playback.cursors(self.input.access, &mut cursors);
        if let Some(index) = &self.playback.index {
            index.cursors(&mut cursors);
        }
        self.input.release(wanted, &cursors);
        while let Some(offset) = self.input.first_missing(wanted) {
            let len = (wanted.end - offset).clamp(READ_LEN, 1 << 20);
            self.input
                .handle_block(offset, (self.read)(offset, len as usize)?);
        }
        Ok(())
    }
}

impl MoviePlayback {
    /// Finds the video track whose keyframes seeks snap to: not a still picture, if there is another.
    fn leading_track(&self) -> Option<usize> {
        let tracks = || self.contents.tracks.iter();
        let moving = tracks().position(|track| track.format.codec.has_delta_frames());
        moving.or_else(|| tracks().position(|track| track.kind() == TrackKind::Video))
    }

    fn needs_measuring(&self) -> bool {
        self.contents.is_fragmented && self.stated.of_fragments.is_none()
    }
}
