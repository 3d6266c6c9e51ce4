// SPDX-License-Identifier: MPL-2.0

//! Keeps the list of one rendition's fragments up to date while it is live.

use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use url::Url;

use super::annotations::Annotations;
use super::loader::{RenditionDocuments, RenditionLoader, bootstrap_info, referenced};
use super::renditions::{Rendition, Unfragmented};
use crate::format::f4m::urls::{append_query, fragment_url, redacted};
use crate::format::f4m::{MediaType, StreamType};
use crate::format::f4v::hinted_movie::HintedMovie;
use crate::format::hds::client::bootstrap::{
    FragmentInfo, FragmentTimeline, IdealDurations, ManifestHints, ROUNDING, apply_update,
};
use crate::format::hds::client::context::ClientContext;
use crate::format::hds::client::{Fault, Millis, PlayableRange, WarningKind};

const MIN_REFRESH: Duration = Duration::from_millis(500);
const MAX_REFRESH: Duration = Duration::from_secs(10);
/// How long to wait for a first fragment when a live bootstrap has only an end marker.
const START_TIMEOUT: Duration = Duration::from_secs(10);
/// How long the server must insist on an end that contradicts what it listed before. Flash Media
/// Server now and then answers a poll with an empty bootstrap.
const END_TIMEOUT: Duration = Duration::from_secs(20);
const MAX_BACKUP_SERVERS: usize = 8;

/// What a new rendition needs in order to continue the timeline of the previous one.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct TimelineReference {
    /// A fragment whose position is known, to which the new timeline is aligned.
    pub anchor: Option<FragmentInfo>,
    pub was_live: bool,
}

/// A rendition whose documents have been read.
pub(crate) struct RenditionListing {
    documents: RenditionDocuments,
    pub table: FragmentTimeline,
    pub annotations: Arc<Annotations>,
    /// Set if the fragments hold hint samples rather than FLV tags.
    pub movie: Option<HintedMovie>,
    /// Set if the manifest allows best-effort fetch.
    pub ideal: Option<IdealDurations>,
    /// The URLs that fragment names are appended to, the likeliest first.
    bases: Vec<Url>,
}

impl RenditionListing {
    fn new(documents: RenditionDocuments) -> Result<(Self, Option<Fault>), Fault> {
        let rendition = &documents.rendition;
        let document = &rendition.document;
        let ideal = ideal(rendition);
        let has_separate_content = document.self_and_parents().any(|document| {
            let manifest = &document.manifest;
            let contents = manifest
                .media
                .iter()
                .map(|m| &m.content)
                .chain(manifest.adaptive_sets.iter().map(|s| &s.content));
            contents.into_iter().any(|content| {
                matches!(
                    content.media_type,
                    Some(MediaType::Audio | MediaType::Data | MediaType::Text)
                )
            })
        });
        let hints = ManifestHints {
            duration: document
                .self_and_parents()
                .find_map(|document| document.manifest.duration),
            is_final: document.manifest.stream_type == Some(StreamType::Recorded)
                && bootstrap_info(rendition).is_some_and(|info| info.url.is_none()),
            keep_dropouts: ideal.is_some() || has_separate_content,
        };
        let table = FragmentTimeline::new(&documents.bootstrap, hints);
        let (annotations, warning) = Annotations::new(&documents, table.is_live());

        let reference = rendition.media.url.as_deref().unwrap_or_default();
        let mut bases = document.resolver.resolve(reference)?;
        for server in documents.bootstrap.servers.iter().take(MAX_BACKUP_SERVERS) {
            bases.extend(
                document
                    .resolver
                    .on_server(server, reference)
                    .ok()
                    .filter(|url| !bases.contains(url)),
            );
        }
        if let Some(query) = document
            .self_and_parents()
            .find_map(|document| document.manifest.fragment_query())
        {
            bases.iter_mut().for_each(|base| append_query(base, query));
        }
        let movie = rendition.media.moov.as_deref().and_then(HintedMovie::parse);
        Ok((
            Self {
                documents,
                movie,
                table,
                annotations: Arc::new(annotations),
                ideal,
                bases,
            },
            warning,
        ))
    }

    /// Lists every URL at which a fragment may be, the likeliest first.
    pub fn urls(&self, fragment: &FragmentInfo) -> Vec<Url> {
        let segments = self.table.segments_for(fragment);
        let on = |base| {
            segments
                .iter()
                .map(move |&segment| fragment_url(base, segment, fragment.number))
        };
        self.bases.iter().flat_map(on).collect()
    }

    /// Moves the base URL that served a fragment to the front, for the next requests.
    pub fn found_at(&mut self, url: &Url) {
        let is_base = |base: &Url| {
            let rest = url.path().strip_prefix(base.path());
            base.authority() == url.authority() && rest.is_some_and(|rest| !rest.contains('/'))
        };
        if let Some(index) = self.bases.iter().position(is_base) {
            self.bases[..=index].rotate_right(1);
        }
    }

    pub fn playable_range(&self) -> PlayableRange {
        let mut span = self.table.span();
        let is_live = self.table.is_live();
        if is_live && let Some(dvr) = &self.documents.dvr {
            let length =
                |limit: Option<Duration>| limit.filter(|limit| !limit.is_zero()).map(Millis::from);
            let begin = length(dvr.begin_offset).unwrap_or(span.start);
            let reach = length(dvr.window_duration).or(length(dvr.end_offset));
            let start = match reach {
                Some(reach) if span.end > reach => span.end - reach,
                _ => begin,
            };
            span.start = start.max(span.start).min(span.end);
        }
        let is_seekable = !is_live || self.documents.dvr.is_some();
        PlayableRange {
            start: span.start.max(Millis::ZERO),
            end: span.end,
            is_live,
            is_seekable,
        }
    }

    /// Returns how often a live rendition gains a fragment.
    pub fn fragment_interval(&self) -> Duration {
        let newest = self
            .table
            .last()
            .map(|fragment| fragment.duration.to_duration());
        newest
            .unwrap_or(2 * MIN_REFRESH)
            .clamp(MIN_REFRESH, MAX_REFRESH)
    }
}

fn ideal(rendition: &Rendition) -> Option<IdealDurations> {
    let info = rendition.document.self_and_parents().find_map(|document| {
        let infos = &document.manifest.best_effort_fetch_infos;
        referenced(infos, &rendition.media.best_effort_fetch_info_id, |info| {
            &info.id
        })
    })?;
    let bootstrap = bootstrap_info(rendition)?;
    let positive =
        |duration: Option<Duration>| duration.map(Millis::from).filter(|&d| d > Millis::ZERO);
    Some(IdealDurations {
        fragment: positive(bootstrap.fragment_duration.or(info.fragment_duration))?,
        segment: positive(bootstrap.segment_duration.or(info.segment_duration)),
    })
}

pub(crate) struct RenditionRefresher {
    pub listing: Option<RenditionListing>,
    /// Set if the rendition failed to open because its media is not in fragments.
    pub unfragmented: Option<Unfragmented>,
    timeline: TimelineReference,
    loader: Option<RenditionLoader>,
    opened_at: Duration,
    refreshed_at: Duration,
    refresh_after: Duration,
    /// Why the last refresh failed.
    pub refresh_fault: Option<Fault>,
    /// The end of the last bootstrap fetched, if it was far behind the one in use.
    far_behind: Option<Millis>,
    /// Since when every bootstrap has had an end that contradicts the listed fragments.
    doubted_end: Option<Duration>,
}

impl RenditionRefresher {
    pub fn new(rendition: Rendition, timeline: TimelineReference, now: Duration) -> Self {
        Self {
            listing: None,
            unfragmented: None,
            timeline,
            loader: Some(RenditionLoader::open(rendition, timeline.was_live)),
            opened_at: now,
            refreshed_at: now,
            refresh_after: Duration::ZERO,
            refresh_fault: None,
            far_behind: None,
            doubted_end: None,
        }
    }

    pub fn reference(&self) -> TimelineReference {
        self.timeline
    }

    /// Returns whether the presentation has been live at any time during playback.
    pub fn was_live(&self) -> bool {
        self.timeline.was_live
    }

    pub fn refresh_soon(&mut self) {
        self.refresh_after = MIN_REFRESH;
    }

    /// Opens or refreshes the rendition. Only a failure to open is an error: refreshes are retried.
    pub fn advance(&mut self, cx: &mut ClientContext) -> Result<(), Fault> {
        loop {
            if let (None, Some(listing)) = (&self.loader, &self.listing) {
                if !listing.table.is_live()
                    || !cx.clock.has_reached(self.refreshed_at + self.refresh_after)
                {
                    return Ok(());
                }
                self.loader = Some(RenditionLoader::refresh(&listing.documents));
                self.refreshed_at = cx.clock.now;
            }
            let Some(Poll::Ready(result)) =
                self.loader.as_mut().map(|loader| loader.poll_documents(cx))
            else {
                return Ok(());
            };
            if let (Some(loader), None) = (self.loader.take(), &self.listing) {
                self.unfragmented = loader.rendition().unfragmented().unwrap_or_default();
            }
            let has_grown = match self.listing.is_some() {
                true => {
                    let result = result.and_then(|documents| self.refresh(cx, documents));
                    self.refresh_fault = result.clone().err();
                    result.unwrap_or(false)
                }
                false => self.open(cx, result?).map(|()| true)?,
            };
            if let Some(listing) = &self.listing {
                self.refresh_after =
                    (listing.fragment_interval() / if has_grown { 1 } else { 2 }).max(MIN_REFRESH);
                if let Some(delay) = self
                    .refresh_fault
                    .as_ref()
                    .and_then(|fault| fault.retry_after)
                {
                    self.refreshed_at = cx.clock.now;
                    self.refresh_after = self.refresh_after.max(delay);
                }
                let may_start = listing.table.is_live()
                    && (!listing.table.has_end_marker()
                        || cx.clock.now < self.opened_at + START_TIMEOUT);
                if listing.table.first().is_none() && !may_start {
                    let place = redacted(&listing.documents.rendition.document.url);
                    return Err(Fault::invalid(format!(
                        "The bootstrap of {place} lists no fragments"
                    )));
                }
            }
        }
    }

    fn open(&mut self, cx: &mut ClientContext, documents: RenditionDocuments) -> Result<(), Fault> {
        let (mut listing, warning) = RenditionListing::new(documents)?;
        if let Some(fault) = warning {
            cx.warn(WarningKind::MetadataLeftOut, None, fault);
        }
        if let Some(anchor) = &self.timeline.anchor {
            listing.table.align(anchor);
        }
        self.timeline.was_live |= listing.table.is_live();
        self.refreshed_at = cx.clock.now;
        log_decision!(
            cx.log,
            "Opened {}: {}",
            listing.documents.rendition,
            listing.table
        );
        self.listing = Some(listing);
        Ok(())
    }

    /// Applies refreshed documents, and returns whether there are new fragments.
    fn refresh(
        &mut self,
        cx: &mut ClientContext,
        mut documents: RenditionDocuments,
    ) -> Result<bool, Fault> {
        let Some(old) = &mut self.listing else {
            return Ok(false);
        };
        documents.bootstrap = apply_update(&old.documents.bootstrap, documents.bootstrap);
        let (mut new, _) = RenditionListing::new(documents)?;
        if let Some(anchor) = old.table.last().or(self.timeline.anchor) {
            new.table.align(&anchor);
        }
        if old.bases.len() == new.bases.len()
            && old.bases.iter().all(|base| new.bases.contains(base))
        {
            new.bases = old.bases.clone();
        }

        log_decision!(cx.log, "The refreshed bootstrap has {}", new.table);
        let old_end = old.table.span().end;
        let new_end = new.table.span().end;
        let fragment_interval = Millis::from(old.fragment_interval());
        let was_far_behind = self.far_behind.take();
        let doubted_since = self.doubted_end.take().unwrap_or(cx.clock.now);
        let is_empty = new.table.first().is_none();
        let is_far_behind = new_end + fragment_interval * 4 < old_end;
        let has_restarted =
            !is_empty && is_far_behind && was_far_behind.is_some_and(|end| new_end > end);
        let has_ended = new.table.has_end_marker() || !new.table.is_live();
        let drops_fragments = |last: FragmentInfo| {
            is_empty || new_end <= last.position + ROUNDING.min(last.duration / 2)
        };
        if old.table.first().is_none() {
            // Any bootstrap replaces an empty one.
        } else if has_ended && !has_restarted && old.table.last().is_some_and(drops_fragments) {
            log_decision!(
                cx.log,
                "Doubting its end, which comes before fragments already listed"
            );
            self.doubted_end = Some(doubted_since);
            self.far_behind = (is_far_behind && !is_empty).then_some(new_end);
            let waited = cx.clock.now - doubted_since;
            if waited >= END_TIMEOUT.max(4 * old.fragment_interval()) {
                old.table.close();
                let text = format!(
                    "The live presentation {} is taken to have ended: for {} s its bootstrap has had an end, but not the fragments that it listed before",
                    redacted(&old.documents.rendition.document.url),
                    waited.as_secs()
                );
                cx.warn(
                    WarningKind::EndNotConfirmed,
                    Some(old_end),
                    Fault::invalid(text),
                );
            }
            return Ok(false);
        } else if is_empty {
            return Ok(false);
        } else if is_far_behind {
            // An old bootstrap that does not grow is a stale copy. One that grows comes from an
            // encoder that has restarted.
            if !has_restarted {
                log_decision!(cx.log, "Ignoring it: it is far behind the one in use");
                self.far_behind = Some(new_end);
                return Ok(false);
            }
            log_decision!(cx.log, "The encoder has restarted; continuing at {old_end}");
            new.table.restart_at(old_end);
        } else if new.table.is_live() && new.table.progress() < old.table.progress() {
            log_decision!(cx.log, "Ignoring it: it is older than the one in use");
            return Ok(false);
        }
        let has_grown = new.table.span().end > old_end;
        *old = new;
        Ok(has_grown)
    }
}
