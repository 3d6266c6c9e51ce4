// SPDX-License-Identifier: MPL-2.0

//! What one rendition has to offer, kept up to date while it is live.

use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use url::Url;

use super::annotations::Annotations;
use super::catalog::{Rendition, Unfragmented};
use super::context::Context;
use super::cursor::Ideal;
use super::loader::{self, Loader, Snapshot};
use super::timetable::{Fragment, Hints, Timetable};
use super::{Extent, Fault, Millis, update};
use crate::format::f4m::address::{fragment_url, redacted};
use crate::format::f4m::{MediaType, StreamType};

const MIN_REFRESH: Duration = Duration::from_millis(500);
const MAX_REFRESH: Duration = Duration::from_secs(10);
/// How long a bootstrap that lists nothing but its end is given to start after all.
const START_PATIENCE: Duration = Duration::from_secs(10);
const MAX_BACKUP_SERVERS: usize = 8;

/// What a rendition needs to know of the one that was played before it.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Precedent {
    /// Fixes the timeline.
    pub anchor: Option<Fragment>,
    pub was_live: bool,
}

/// A rendition whose documents have been read.
pub(super) struct Listing {
    snapshot: Snapshot,
    pub table: Timetable,
    pub annotations: Arc<Annotations>,
    /// Set if the manifest allows best-effort fetch.
    pub ideal: Option<Ideal>,
    /// What fragment names are appended to, the likeliest first.
    bases: Vec<Url>,
}

impl Listing {
    fn new(snapshot: Snapshot) -> Result<(Self, Option<Fault>), Fault> {
        let rendition = &snapshot.rendition;
        let document = &rendition.document;
        let ideal = ideal(rendition);
        let has_separate_audio = document.lineage().any(|document| {
            let manifest = &document.manifest;
            let contents = manifest
                .media
                .iter()
                .map(|m| &m.content)
                .chain(manifest.adaptive_sets.iter().map(|s| &s.content));
            contents
                .into_iter()
                .any(|content| content.media_type == Some(MediaType::Audio))
        });
        let hints = Hints {
            duration: document
                .lineage()
                .find_map(|document| document.manifest.duration),
            is_final: document.manifest.stream_type == Some(StreamType::Recorded)
                && loader::bootstrap_info(rendition).is_some_and(|info| info.url.is_none()),
            keep_dropouts: ideal.is_some() || has_separate_audio,
        };
        let table = Timetable::new(&snapshot.bootstrap, hints);
        let (annotations, warning) = Annotations::new(&snapshot, table.is_live());

        let reference = rendition.media.url.as_deref().unwrap_or_default();
        let mut bases = document.resolver.resolve(reference)?;
        for server in snapshot.bootstrap.servers.iter().take(MAX_BACKUP_SERVERS) {
            bases.extend(
                document
                    .resolver
                    .on_server(server, reference)
                    .ok()
                    .filter(|url| !bases.contains(url)),
            );
        }
        Ok((
            Self {
                snapshot,
                table,
                annotations: Arc::new(annotations),
                ideal,
                bases,
            },
            warning,
        ))
    }

    /// Every address at which a fragment may be, the likeliest first.
    pub fn urls(&self, fragment: &Fragment) -> Vec<Url> {
        let segments = self.table.segments_for(fragment);
        let on = |base| {
            segments
                .iter()
                .map(move |&segment| fragment_url(base, segment, fragment.number))
        };
        self.bases.iter().flat_map(on).collect()
    }

    /// Remembers which reading of the media's address, or which server, had a fragment.
    pub fn found_at(&mut self, url: &Url) {
        let is_base = |base: &Url| {
            let rest = url.path().strip_prefix(base.path());
            base.authority() == url.authority() && rest.is_some_and(|rest| !rest.contains('/'))
        };
        if let Some(index) = self.bases.iter().position(is_base) {
            self.bases[..=index].rotate_right(1);
        }
    }

    pub fn extent(&self) -> Extent {
        let mut span = self.table.span();
        let is_live = self.table.is_live();
        if let Some(dvr) = self.snapshot.dvr.as_ref().filter(|_| is_live) {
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
        let is_seekable = !is_live || self.snapshot.dvr.is_some();
        Extent {
            start: span.start.max(Millis::ZERO),
            end: span.end,
            is_live,
            is_seekable,
        }
    }

    /// How often a live rendition gains a fragment.
    pub fn pace(&self) -> Duration {
        let newest = self
            .table
            .last()
            .map(|fragment| fragment.duration.to_duration());
        newest
            .unwrap_or(2 * MIN_REFRESH)
            .clamp(MIN_REFRESH, MAX_REFRESH)
    }
}

fn ideal(rendition: &Rendition) -> Option<Ideal> {
    let info = rendition.document.lineage().find_map(|document| {
        let infos = &document.manifest.best_effort_fetch_infos;
        loader::referenced(infos, &rendition.media.best_effort_fetch_info_id, |info| {
            &info.id
        })
    })?;
    let bootstrap = loader::bootstrap_info(rendition)?;
    let positive =
        |duration: Option<Duration>| duration.map(Millis::from).filter(|&d| d > Millis::ZERO);
    Some(Ideal {
        fragment: positive(bootstrap.fragment_duration.or(info.fragment_duration))?,
        segment: positive(bootstrap.segment_duration.or(info.segment_duration)),
    })
}

pub(super) struct Source {
    pub listing: Option<Listing>,
    /// Set if the rendition failed to open because its manifest leads to such media.
    pub unfragmented: Option<Unfragmented>,
    precedent: Precedent,
    loader: Option<Loader>,
    opened_at: Duration,
    refreshed_at: Duration,
    refresh_after: Duration,
    /// Why the last refresh failed.
    pub refresh_fault: Option<Fault>,
    /// Where the last bootstrap ended, if it lay far behind the one in use.
    far_behind: Option<Millis>,
}

impl Source {
    pub fn new(rendition: Rendition, precedent: Precedent, now: Duration) -> Self {
        Self {
            listing: None,
            unfragmented: None,
            precedent,
            loader: Some(Loader::open(rendition, precedent.was_live)),
            opened_at: now,
            refreshed_at: now,
            refresh_after: Duration::ZERO,
            refresh_fault: None,
            far_behind: None,
        }
    }

    pub fn precedent(&self) -> Precedent {
        self.precedent
    }

    /// Whether the presentation is live, or was while it has been played.
    pub fn was_live(&self) -> bool {
        self.precedent.was_live
    }

    pub fn refresh_soon(&mut self) {
        self.refresh_after = MIN_REFRESH;
    }

    /// Fails if the rendition cannot be opened. A refresh that fails is tried again.
    pub fn advance(&mut self, cx: &mut Context) -> Result<(), Fault> {
        loop {
            if let (None, Some(listing)) = (&self.loader, &self.listing) {
                if !listing.table.is_live()
                    || !cx.clock.has_reached(self.refreshed_at + self.refresh_after)
                {
                    return Ok(());
                }
                self.loader = Some(Loader::refresh(&listing.snapshot));
                self.refreshed_at = cx.clock.now;
            }
            let Some(Poll::Ready(result)) = self.loader.as_mut().map(|loader| loader.poll(cx))
            else {
                return Ok(());
            };
            if let (Some(loader), None) = (self.loader.take(), &self.listing) {
                self.unfragmented = loader.rendition().unfragmented().unwrap_or_default();
            }
            let has_grown = match self.listing.is_some() {
                true => {
                    let result = result.and_then(|snapshot| self.refresh(snapshot));
                    self.refresh_fault = result.clone().err();
                    result.unwrap_or(false)
                }
                false => self.open(cx, result?).map(|()| true)?,
            };
            if let Some(listing) = &self.listing {
                self.refresh_after =
                    (listing.pace() / if has_grown { 1 } else { 2 }).max(MIN_REFRESH);
                let may_start = listing.table.is_live()
                    && (!listing.table.has_end_marker()
                        || cx.clock.now < self.opened_at + START_PATIENCE);
                if listing.table.first().is_none() && !may_start {
                    let place = redacted(&listing.snapshot.rendition.document.url);
                    return Err(Fault::invalid(format!(
                        "The bootstrap of {place} lists no fragments"
                    )));
                }
            }
        }
    }

    fn open(&mut self, cx: &mut Context, snapshot: Snapshot) -> Result<(), Fault> {
        let (mut listing, warning) = Listing::new(snapshot)?;
        warning
            .into_iter()
            .for_each(|warning| cx.warn(warning.repaired()));
        if let Some(anchor) = &self.precedent.anchor {
            listing.table.align(anchor);
        }
        self.precedent.was_live |= listing.table.is_live();
        self.refreshed_at = cx.clock.now;
        self.listing = Some(listing);
        Ok(())
    }

    /// Returns whether there are new fragments.
    fn refresh(&mut self, mut snapshot: Snapshot) -> Result<bool, Fault> {
        let Some(old) = &mut self.listing else {
            return Ok(false);
        };
        snapshot.bootstrap = update::apply(&old.snapshot.bootstrap, snapshot.bootstrap);
        let (mut new, _) = Listing::new(snapshot)?;
        if let Some(anchor) = old.table.last().or(self.precedent.anchor) {
            new.table.align(&anchor);
        }
        if old.bases.len() == new.bases.len()
            && old.bases.iter().all(|base| new.bases.contains(base))
        {
            new.bases = old.bases.clone();
        }

        let (old_end, new_end) = (old.table.span().end, new.table.span().end);
        let pace = Millis::from(old.pace());
        let was_far_behind = self.far_behind.take();
        if old.table.first().is_none() {
            // Anything is news.
        } else if new.table.first().is_none() {
            if new.table.has_end_marker() || !new.table.is_live() {
                old.table.close();
            }
            return Ok(false);
        } else if new_end + pace * 4 < old_end {
            // A stale copy stands still. One that moves is from an encoder that has restarted.
            if was_far_behind.is_none_or(|end| new_end <= end) {
                self.far_behind = Some(new_end);
                return Ok(false);
            }
            new.table.restart_at(old_end);
        } else if new.table.is_live() && new.table.progress() < old.table.progress() {
            return Ok(false);
        }
        let has_grown = new.table.span().end > old_end;
        *old = new;
        Ok(has_grown)
    }
}
