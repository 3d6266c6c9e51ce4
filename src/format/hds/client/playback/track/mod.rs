// SPDX-License-Identifier: MPL-2.0

//! Plays one content, such as the main programme or a dubbed language, as a continuous sequence of
//! tags from whichever rendition and server is best.

mod failover;
mod suitability;
mod switching;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Duration;

use super::keyframe_search::{StartSearch, StartSearchStep};
use super::resume_filter::ResumeFilter;
use super::retime::{PerAvKind, Retimer, TimedTag};
use crate::format::f4m::urls::redacted;
use crate::format::flv::FileHeader;
use crate::format::hds::client::bootstrap::{FragmentCursor, FragmentInfo, FragmentTimeline};
use crate::format::hds::client::context::ClientContext;
use crate::format::hds::client::fetch::{
    AvKind, BandwidthMeter, FetchPlan, FetchedFragment, FragmentQueue, QueueOutput,
    SAFE_BUFFER_FRAGMENTS, TagRole,
};
use crate::format::hds::client::manifest::{
    AdaptiveSets, Annotations, Drawback, Rendition, RenditionListing, TimelineReference,
    Unfragmented,
};
use crate::format::hds::client::{Fault, FaultKind, FragmentStats, Millis, TimeSeek, WarningKind};
use failover::{Failover, FailoverReason, MissingFragments};
use switching::PendingSwitch;

/// The tags of one fragment that are to be played.
#[derive(Debug)]
pub(crate) struct PlayableFragment {
    pub fragment: FragmentInfo,
    pub tags: Vec<TimedTag>,
    /// Whether the whole fragment has audio and video, before any tags were dropped.
    pub contents: FileHeader,
    pub annotations: Arc<Annotations>,
    pub statistics: FragmentStats,
}

#[derive(Debug)]
pub(crate) enum ContentOutput {
    /// The position that a seek resolved to. Comes before the first fragment.
    SeekResolved(Millis),
    Playable(Box<PlayableFragment>),
    End,
    Failed(Fault),
}

/// The state that a seek resets.
#[derive(Default)]
struct TrackProgress {
    ready: VecDeque<ContentOutput>,
    is_over: bool,
    keyframes_only: bool,
    search: Option<StartSearch>,
    filter: ResumeFilter,
    is_discont: bool,
    /// The last fragment delivered or given up.
    last_fragment: Option<FragmentInfo>,
    last_frames: PerAvKind<Option<Millis>>,
    /// The interval between the last two frames of each kind.
    frame_intervals: PerAvKind<Millis>,
    switch: Option<PendingSwitch>,
    /// The last fragment for which a switch was considered.
    considered: Option<Millis>,
    failover: Option<Failover>,
    hole: Option<MissingFragments>,
    /// The last fragment, if it was skipped as a repeat.
    repeated: Option<FragmentInfo>,
    /// When the queue ran dry at the live edge, and when the backups were last tried for that.
    starved: Option<(Duration, Duration)>,
}

pub(crate) struct ContentTrack {
    sets: AdaptiveSets,
    /// The index in `sets` of the current rendition's set.
    set: usize,
    queue: FragmentQueue,
    retimer: Retimer,
    /// Whether this track provides the video, if there is any.
    is_main: bool,
    is_adaptive: bool,
    /// The drawback of the last fragment played, or `None` before the first.
    drawback: Option<Drawback>,
    /// Whether renditions are being tried in turn for the best one to start with.
    is_comparing: bool,
    meter: BandwidthMeter,
    /// Renditions to which a switch failed, each with the time at which it may be tried again.
    failed_renditions: Vec<(Rendition, Duration)>,
    /// Where playback started. A backup starts there too if nothing has been output yet.
    origin: FragmentCursor,
    has_drm_header: bool,
    has_reported_repair: bool,
    progress: TrackProgress,
}

impl ContentTrack {
    /// Opens the primary set, but fetches no fragment before a `start` method is called.
    pub fn new(
        cx: &ClientContext,
        sets: AdaptiveSets,
        reference: TimelineReference,
        is_main: bool,
    ) -> Self {
        let is_adaptive = is_main && cx.options.adaptive && sets.ladder(0).0.len() > 1;
        let rendition = sets.first_choice(0, is_adaptive, &cx.options);
        let plan = FetchPlan {
            range: Millis::MIN..Millis::MAX,
            is_reverse: false,
            reads_ahead: !is_adaptive,
            has_backup: sets.count() > 1,
        };
        Self {
            queue: FragmentQueue::new(
                rendition,
                reference,
                plan,
                FragmentCursor::Hold,
                cx.clock.now,
            ),
            sets,
            set: 0,
            retimer: Retimer::default(),
            is_main,
            drawback: None,
            is_comparing: false,
            is_adaptive,
            meter: BandwidthMeter::default(),
            failed_renditions: Vec::new(),
            origin: FragmentCursor::Hold,
            has_drm_header: false,
            has_reported_repair: false,
            progress: TrackProgress::default(),
        }
    }

    pub fn rendition(&self) -> &Rendition {
        &self.queue.rendition
    }

    pub fn listing(&self) -> Option<&RenditionListing> {
        self.queue.listing()
    }

    pub fn unfragmented(&self) -> Option<&Unfragmented> {
        self.queue.refresher.unfragmented.as_ref()
    }

    /// Returns what another rendition needs to join this one's timeline.
    pub fn reference(&self) -> TimelineReference {
        let inherited = self.queue.refresher.reference();
        let listed = self
            .listing()
            .and_then(|listing| match listing.table.is_live() {
                true => listing.table.last(),
                false => listing.table.first(),
            });
        TimelineReference {
            anchor: self.progress.last_fragment.or(listed).or(inherited.anchor),
            ..inherited
        }
    }

    /// Drops everything that has been fetched.
    pub fn hold(&mut self) {
        self.restart(FragmentCursor::Hold, Millis::MIN..Millis::MAX, false);
    }

    /// Starts fetching for a seek, whose start must lie within the playable range.
    pub fn start(&mut self, cx: &ClientContext, seek: &TimeSeek) {
        let range = seek.start.unwrap_or(Millis::MIN)..seek.stop.unwrap_or(Millis::MAX);
        let cursor = match seek.start {
            _ if seek.is_reverse => FragmentCursor::At(range.end - Millis(1)),
            Some(start) => FragmentCursor::At(start),
            None => FragmentCursor::Start {
                edge_distance: cx.options.live_edge_distance,
            },
        };
        self.restart(cursor, range, seek.is_reverse);
        self.progress.keyframes_only = seek.keyframes_only;
        if !seek.is_reverse {
            self.progress.search = seek.start.map(|start| StartSearch::new(start, seek.snap));
        }
    }

    /// Puts this track's tags on the same clock as those of `main`. A track without frames cannot
    /// find out by itself how its tags' clock differs from the bootstrap's.
    pub fn follow_clock_of(&mut self, main: &Self) {
        self.retimer.skew = main.retimer.skew;
    }

    /// Starts a track without video, with the first tag at or after `position`.
    pub fn start_at(&mut self, position: Millis, stop: Millis) {
        self.restart(FragmentCursor::At(position), position..stop, false);
        self.progress.filter.through[AvKind::Audio] = Some(position - Millis(1));
    }

    fn restart(&mut self, cursor: FragmentCursor, range: Range<Millis>, is_reverse: bool) {
        self.progress = TrackProgress::default();
        self.origin = cursor;
        self.retimer.interrupt();
        self.queue.restart(
            FetchPlan {
                range,
                is_reverse,
                ..self.queue.plan
            },
            cursor,
        );
    }

    pub fn poll_output(&mut self) -> Option<ContentOutput> {
        self.progress.ready.pop_front()
    }

    /// Fetches and prepares fragments until the buffer is full. `main` is the timeline of the track
    /// that this one must stay in sync with.
    pub fn advance(&mut self, cx: &mut ClientContext, main: Option<&FragmentTimeline>) {
        while !self.progress.is_over {
            if let Err(fault) = self.queue.advance(cx) {
                self.fail(cx, FailoverReason::Unusable, fault);
            } else if self.is_full(cx) || self.step(cx, main).is_pending() {
                break;
            }
        }
    }

    /// Returns whether enough is buffered. An adaptive track buffers here, because its queue does
    /// not read ahead.
    fn is_full(&self, cx: &ClientContext) -> bool {
        let capacity = if self.is_adaptive {
            SAFE_BUFFER_FRAGMENTS + 2
        } else {
            1
        };
        let size = |item: &ContentOutput| {
            if let ContentOutput::Playable(playable) = item {
                playable.statistics.size
            } else {
                0
            }
        };
        self.progress.ready.len() >= capacity
            || self.progress.ready.iter().map(size).sum::<usize>() > cx.options.max_read_ahead
    }

    fn step(&mut self, cx: &mut ClientContext, main: Option<&FragmentTimeline>) -> Poll<()> {
        if self.progress.failover.is_none() {
            self.consider_switch(cx);
        }
        if ready!(self.poll_switch(cx)) {
            return Poll::Ready(());
        }
        let Poll::Ready(delivery) = self.queue.poll_fragment(cx) else {
            return self.check_live_timeout(cx);
        };
        self.progress.starved = None;
        match delivery {
            QueueOutput::Fetched(fetched) => self.accept(cx, fetched, main),
            QueueOutput::Missing(fragment, fault) => {
                self.fail(cx, FailoverReason::Missing(fragment), fault)
            }
            QueueOutput::End => self.finish(cx, ContentOutput::End),
        }
        Poll::Ready(())
    }

    fn finish(&mut self, cx: &mut ClientContext, last: ContentOutput) {
        self.report_hole(cx);
        let end = self
            .listing()
            .map_or(Millis::ZERO, |listing| listing.table.span().end);
        let landed = self
            .progress
            .search
            .take()
            .map(|search| search.fallback_position(end));
        self.progress
            .ready
            .extend(landed.map(ContentOutput::SeekResolved));
        self.progress.ready.push_back(last);
        self.progress.is_over = true;
        self.queue
            .restart(self.queue.plan.clone(), FragmentCursor::End);
    }

    fn accept(
        &mut self,
        cx: &mut ClientContext,
        fetched: Box<FetchedFragment>,
        main: Option<&FragmentTimeline>,
    ) {
        if self.reject_unsuitable(cx, &fetched) {
            return;
        }
        self.progress.failover = None;
        self.meter.record(fetched.size, fetched.took);
        if self.progress.search.is_some() || self.queue.plan.is_reverse {
            self.retimer.interrupt();
        }
        let fragment = fetched.fragment;
        // Each rendition closes a jump by its own rounded durations, but they have to agree.
        let main_shift = main
            .and_then(|main| main.at(fragment.position + fragment.duration / 2))
            .map(|f| f.shift());
        let shift =
            main_shift.filter(|shift| shift.distance(fragment.shift()) <= fragment.duration);
        let shift = shift.unwrap_or(fragment.shift());
        if self.retimer.skip_repeat(shift, &fetched.body.tags) {
            let text = format!(
                "The fragment {} repeats the one before, and was left out",
                redacted(&fetched.url)
            );
            cx.warn(
                WarningKind::FragmentRepeated,
                Some(fragment.position),
                Fault::invalid(text),
            );
            self.progress.last_fragment = Some(fragment);
            self.progress.repeated = Some(fragment);
            return;
        }
        let old_skew = self.retimer.skew;
        let playable = make_playable(&self.queue, &mut self.retimer, &fetched, shift);
        if fragment.follows_jump || self.retimer.skew != old_skew {
            log_decision!(
                cx.log,
                "The clock jumps at fragment {}; tags are now moved by {}",
                fragment.number,
                self.retimer.skew + fragment.shift()
            );
        }

        if let Some(text) = fetched.body.repair
            && !std::mem::replace(&mut self.has_reported_repair, true)
        {
            let place = format!(
                "The fragment {} was repaired, as later ones will be",
                playable.statistics.url
            );
            let fault = Fault::invalid(text).context(place);
            cx.warn(
                WarningKind::FragmentRepaired,
                Some(fragment.position),
                fault,
            );
        }
        if let (Some(search), Some(listing)) = (&mut self.progress.search, self.queue.listing()) {
            let before = listing.table.before(&fragment);
            let after = listing.table.after(&fragment);
            // A seek into a gap starts after the gap.
            let before =
                before.filter(|before| before.end() + before.duration / 2 >= fragment.position);
            let neighbours = (before.is_some(), after.map(|after| after.position));
            match (
                search.handle_fragment(&fragment, &playable.tags, neighbours),
                before,
            ) {
                (StartSearchStep::Rewind, Some(before)) => {
                    log_decision!(
                        cx.log,
                        "The seek needs the earlier fragment {}",
                        before.number
                    );
                    return self.queue.rewind(fetched, before);
                }
                (StartSearchStep::Land(filter, position), _) => {
                    log_decision!(
                        cx.log,
                        "The seek starts at {position}, in fragment {}",
                        fragment.number
                    );
                    self.progress.filter = filter;
                    self.progress.search = None;
                    self.progress
                        .ready
                        .push_back(ContentOutput::SeekResolved(position));
                }
                _ => return,
            }
        }
        self.note_gap_before(&playable, cx.clock.now);
        self.deliver(cx, playable);
    }

    fn deliver(&mut self, cx: &mut ClientContext, mut playable: Box<PlayableFragment>) {
        self.has_drm_header |= playable.annotations.drm_header(Millis::MAX).is_some()
            || playable
                .tags
                .iter()
                .any(|tag| tag.raw.role == TagRole::DrmHeader);
        if !self.has_drm_header && playable.tags.iter().any(|tag| tag.raw.header.filtered) {
            let text = format!(
                "The fragment {} is protected content: it is encrypted, and the manifest has no DRM header for it",
                playable.statistics.url
            );
            return self.finish(
                cx,
                ContentOutput::Failed(Fault::new(FaultKind::Protected, text)),
            );
        }
        self.report_hole(cx);
        let progress = &mut self.progress;
        if progress.filter.apply(&mut playable.tags)
            && progress.last_fragment.is_some()
            && !progress.is_discont
        {
            progress.is_discont = true;
            let text = format!(
                "Video was left out up to the next keyframe, as {} has none where it takes over",
                playable.statistics.url
            );
            cx.warn(
                WarningKind::KeyframeMissing,
                Some(playable.fragment.position),
                Fault::new(FaultKind::Damaged, text),
            );
        }
        if let Some(cut) = progress.switch.as_ref().and_then(PendingSwitch::keyframe) {
            playable.tags.retain(|tag| tag.position < cut);
        }
        let is_reverse = self.queue.plan.is_reverse;
        if progress.keyframes_only && playable.contents.video {
            playable
                .tags
                .retain(|tag| tag.is_keyframe_of(AvKind::Video));
            if is_reverse {
                playable.tags.reverse();
                playable
                    .tags
                    .iter_mut()
                    .for_each(|tag| tag.is_discont = true);
            }
        }
        progress.is_discont |= playable.fragment.follows_jump || is_reverse;
        for tag in &mut playable.tags {
            tag.is_discont |= std::mem::take(&mut progress.is_discont);
            if let TagRole::Frame { kind, .. } = tag.raw.role
                && let Some(last) = progress.last_frames[kind].replace(tag.position)
            {
                progress.frame_intervals[kind] = tag.position - last;
            }
        }
        progress.last_fragment = Some(playable.fragment);
        progress.ready.push_back(ContentOutput::Playable(playable));
    }
}

pub(super) fn make_playable(
    queue: &FragmentQueue,
    retimer: &mut Retimer,
    fetched: &FetchedFragment,
    shift: Millis,
) -> Box<PlayableFragment> {
    let fragment = fetched.fragment;
    Box::new(PlayableFragment {
        contents: fetched.body.contents(),
        fragment,
        tags: retimer.place(&fragment, shift, fetched.body.tags.clone()),
        annotations: queue
            .listing()
            .map(|listing| listing.annotations.clone())
            .unwrap_or_default(),
        statistics: FragmentStats {
            url: redacted(&fetched.url),
            number: fragment.number,
            position: fragment.position,
            duration: fragment.duration,
            bitrate: queue.rendition.media.bitrate.unwrap_or(0),
            size: fetched.size,
            download_time: fetched.took,
        },
    })
}
