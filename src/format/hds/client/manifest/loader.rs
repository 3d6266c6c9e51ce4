// SPDX-License-Identifier: MPL-2.0

//! Fetches the documents that describe a rendition, once: its stream-level manifest, the DVR
//! information, the bootstrap and the DRM headers.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::Arc;
use std::task::{Poll, ready};

use bytes::Bytes;
use url::Url;

use super::document::ManifestDocument;
use super::renditions::{Rendition, Unfragmented, not_hds_error};
use crate::format::boxes::BoxHeader;
use crate::format::f4m::urls::redacted;
use crate::format::f4m::{self, BootstrapInfo, DrmHeader, DvrInfo, Version};
use crate::format::f4v::bootstrap::Bootstrap;
use crate::format::hds::client::context::ClientContext;
use crate::format::hds::client::fetch::{Download, FetchJob, FetchMode, JobHandle};
use crate::format::hds::client::{Fault, FaultKind, WarningKind};

const MAX_MANIFEST_LEVELS: usize = 4;
const MAX_BOOTSTRAP_SIZE: usize = 16 << 20;
const MAX_DRM_HEADERS: usize = 1024;
/// The limit for all linked DRM headers of a rendition together.
const MAX_DRM_SIZE: usize = 16 << 20;

/// A rendition's documents, as fetched at one time.
#[derive(Debug, Clone)]
pub(crate) struct RenditionDocuments {
    /// The rendition as listed by the manifest that has its media URL.
    pub rendition: Rendition,
    pub bootstrap: Bootstrap,
    pub dvr: Option<DvrInfo>,
    /// The linked DRM headers, by their `url` attribute.
    pub drm: HashMap<String, Bytes>,
}

pub(crate) struct RenditionLoader {
    rendition: Rendition,
    is_refresh: bool,
    must_reload_manifest: bool,
    has_checked_dvr: bool,
    dvr: Option<DvrInfo>,
    bootstrap: Option<Bootstrap>,
    drm: HashMap<String, Bytes>,
    handle: Option<JobHandle>,
}

impl RenditionLoader {
    /// Starts a first load. With `is_stale`, the manifest was read earlier and may have changed.
    pub fn open(rendition: Rendition, is_stale: bool) -> Self {
        let is_inline = bootstrap_info(&rendition).is_some_and(|info| info.url.is_none());
        Self {
            must_reload_manifest: is_stale && is_inline && rendition.media.href.is_none(),
            rendition,
            is_refresh: false,
            has_checked_dvr: false,
            dvr: None,
            bootstrap: None,
            drm: HashMap::new(),
            handle: None,
        }
    }

    pub fn refresh(previous: &RenditionDocuments) -> Self {
        let mut loader = Self::open(previous.rendition.clone(), true);
        // Cues, timecodes and rotating headers may appear in a live manifest at any time.
        let manifest = &previous.rendition.document.manifest;
        loader.must_reload_manifest |= manifest.version >= Version::V3
            || !(manifest.cue_infos.is_empty()
                && manifest.timecodes.is_empty()
                && manifest.drm_header_sets.is_empty());
        Self {
            is_refresh: true,
            dvr: previous.dvr.clone(),
            drm: previous.drm.clone(),
            ..loader
        }
    }

    /// Returns the rendition in the deepest manifest that has been read so far.
    pub fn rendition(&self) -> &Rendition {
        &self.rendition
    }

    /// Fetches the next missing document. Must not be called again after it returns `Ready`.
    pub fn poll_documents(
        &mut self,
        cx: &mut ClientContext,
    ) -> Poll<Result<RenditionDocuments, Fault>> {
        ready!(self.follow_links(cx))?;
        ready!(self.load_dvr(cx))?;
        if self.bootstrap.is_none() {
            self.bootstrap = Some(ready!(self.load_bootstrap(cx))?);
        }
        // The manifest is reloaded after the bootstrap, so that it covers every listed fragment.
        if self.must_reload_manifest {
            let _ = ready!(self.reload_manifest(cx));
        }
        ready!(self.load_drm_headers(cx))?;
        Poll::Ready(Ok(RenditionDocuments {
            rendition: self.rendition.clone(),
            bootstrap: self.bootstrap.take().unwrap_or_default(),
            dvr: self.dvr.take(),
            drm: std::mem::take(&mut self.drm),
        }))
    }

    fn fetch<T>(
        &mut self,
        cx: &mut ClientContext,
        (what, limit): (&str, usize),
        urls: Vec<Url>,
        read: impl FnOnce(&Download) -> Result<T, Fault>,
    ) -> Poll<Result<T, Fault>> {
        let first = urls[0].clone();
        // A refresh needs few retries, because the next refresh follows soon.
        let (mode, retries) = match self.is_refresh {
            true => (FetchMode::Fresh, cx.options.retries.min(1)),
            false => (FetchMode::Whole, cx.options.retries),
        };
        let handle = self.handle.get_or_insert_with(|| {
            cx.requests.start(FetchJob {
                urls,
                mode,
                limit,
                retries,
                has_backup: false,
            })
        });
        let result = ready!(cx.poll_result(handle, read));
        self.handle = None;
        Poll::Ready(result.map_err(|fault| {
            fault.context(format!("Could not read the {what} {}", redacted(&first)))
        }))
    }

    fn fetch_manifest(
        &mut self,
        cx: &mut ClientContext,
        urls: Vec<Url>,
        parent: Option<Arc<ManifestDocument>>,
    ) -> Poll<Result<Vec<Rendition>, Fault>> {
        let inherit = cx.options.inherit_query;
        let document = ready!(
            self.fetch(cx, ("manifest", f4m::MAX_SIZE), urls, |download| {
                let urls = (&download.requested, &download.response.url);
                ManifestDocument::read(&download.response.body, urls, parent, inherit)
            })
        )?;
        Poll::Ready(Arc::new(document).renditions())
    }

    fn follow_links(&mut self, cx: &mut ClientContext) -> Poll<Result<(), Fault>> {
        while let Some(href) = &self.rendition.media.href {
            let parent = self.rendition.document.clone();
            if parent.self_and_parents().count() >= MAX_MANIFEST_LEVELS {
                return Poll::Ready(Err(Fault::invalid(format!(
                    "The manifest {} leads to others past the limit of {MAX_MANIFEST_LEVELS} levels",
                    redacted(&parent.url)
                ))));
            }
            let urls = parent.resolver.resolve(href)?;
            let listed = ready!(self.fetch_manifest(cx, urls, Some(parent)))?;
            listed[0].document.report_warnings(cx);
            let wanted = &self.rendition;
            let best = listed.iter().min_by_key(|child| {
                let is_other_type = child.media_type() != wanted.media_type();
                // A stream-level manifest should list one rendition, whose bitrate may differ from
                // the parent's figure. If the parent states none, `max_bitrate` decides.
                let limit = cx.options.max_bitrate.unwrap_or(u32::MAX);
                let aim = wanted.media.bitrate.unwrap_or(limit);
                let is_over = wanted.media.bitrate.is_none() && child.bitrate > limit;
                (
                    is_other_type,
                    child.drawback,
                    is_over,
                    child.bitrate.abs_diff(aim),
                    Reverse(child.pixels),
                )
            });
            let mut child = best.unwrap_or(&listed[0]).clone();
            child.inherit_from(wanted);
            log_decision!(cx.log, "{wanted} links to {child}");
            self.rendition = child;
        }
        Poll::Ready(match self.rendition.unfragmented()? {
            Some(Unfragmented::NotHttp(url)) => Err(not_hds_error(&url)),
            Some(Unfragmented::Progressive(urls)) => Err(Fault::invalid(format!(
                "The media {} is a plain file, which cannot be mixed with fragments",
                redacted(&urls[0])
            ))),
            None => Ok(()),
        })
    }

    fn reload_manifest(&mut self, cx: &mut ClientContext) -> Poll<Result<(), Fault>> {
        let old = self.rendition.clone();
        let listed = ready!(self.fetch_manifest(
            cx,
            vec![old.document.url.clone()],
            old.document.parent.clone()
        ));
        self.must_reload_manifest = false;
        // Tokens in the query may be renewed.
        let path = |r: &Rendition| {
            r.media
                .url
                .as_ref()
                .and_then(|url| url.split('?').next().map(str::to_owned))
        };
        let same = listed?
            .into_iter()
            .filter(|new| new.media.href.is_none())
            .min_by_key(|new| {
                (
                    path(new) != path(&old),
                    new.media.content != old.media.content,
                    new.bitrate.abs_diff(old.bitrate),
                )
            });
        self.rendition = same.unwrap_or_else(|| old.clone());
        self.rendition.inherit_from(&old);
        Poll::Ready(Ok(()))
    }

    fn load_dvr(&mut self, cx: &mut ClientContext) -> Poll<Result<(), Fault>> {
        if self.has_checked_dvr {
            return Poll::Ready(Ok(()));
        }
        let document = self.rendition.document.clone();
        let stated = document
            .self_and_parents()
            .filter_map(|d| Some((d, d.manifest.dvr_info.as_ref()?)))
            .last();
        if let Some((document, info)) = stated {
            let loaded = match &info.url {
                Some(url) => ready!(self.fetch(
                    cx,
                    ("DVR information", f4m::MAX_SIZE),
                    document.resolver.resolve(url)?,
                    |download| Ok(DvrInfo::parse(&download.response.body)?)
                )),
                None => Ok(info.clone()),
            };
            match loaded {
                Ok(info) => self.dvr = Some(info),
                Err(_) if self.is_refresh => {}
                Err(fault) => {
                    cx.warn(WarningKind::DvrInfoFailed, None, fault);
                    self.dvr = Some(info.clone());
                }
            }
        }
        self.has_checked_dvr = true;
        if !self.is_refresh && self.dvr.as_ref().is_some_and(|dvr| dvr.offline) {
            let text = format!(
                "The manifest {} says that the stream is offline",
                redacted(&document.url)
            );
            return Poll::Ready(Err(Fault::new(FaultKind::NotFound, text)));
        }
        Poll::Ready(Ok(()))
    }

    fn load_bootstrap(&mut self, cx: &mut ClientContext) -> Poll<Result<Bootstrap, Fault>> {
        let is_inline = bootstrap_info(&self.rendition).is_some_and(|info| info.url.is_none());
        if is_inline && self.must_reload_manifest {
            ready!(self.reload_manifest(cx))?;
        }
        let rendition = self.rendition.clone();
        let place = redacted(&rendition.document.url);
        Poll::Ready(match bootstrap_info(&rendition) {
            Some(BootstrapInfo { url: Some(url), .. }) => {
                let urls = rendition.document.resolver.resolve(url)?;
                ready!(self.fetch(cx, ("bootstrap", MAX_BOOTSTRAP_SIZE), urls, read_bootstrap))
            }
            Some(BootstrapInfo {
                data: Some(data), ..
            }) => Bootstrap::parse(data).map_err(|error| {
                Fault::invalid(error).context(format!("Could not read the bootstrap in {place}"))
            }),
            _ => Err(rendition
                .document
                .unplayable("has no bootstrap for its media")),
        })
    }

    fn load_drm_headers(&mut self, cx: &mut ClientContext) -> Poll<Result<(), Fault>> {
        let rendition = self.rendition.clone();
        let headers = drm_headers(&rendition);
        if headers.len() > MAX_DRM_HEADERS {
            let text = format!("The manifest is past the limit of {MAX_DRM_HEADERS} DRM headers");
            return Poll::Ready(Err(Fault::invalid(text)));
        }
        let links = || {
            headers
                .iter()
                .filter(|header| header.data.is_none())
                .filter_map(|header| header.url.as_ref())
        };
        while let Some(link) = links().find(|link| !self.drm.contains_key(*link)) {
            let room = MAX_DRM_SIZE.saturating_sub(self.drm.values().map(Bytes::len).sum());
            let urls = rendition.document.resolver.resolve(link)?;
            let body = ready!(self.fetch(cx, ("DRM header", room), urls, |download| Ok(
                download.response.body.clone()
            )))?;
            self.drm.insert(link.clone(), body);
        }
        self.drm
            .retain(|known, _| links().any(|link| link == known));
        Poll::Ready(Ok(()))
    }
}

/// Parses a bootstrap. A truncated one is retried, because SRS overwrites the file in place.
fn read_bootstrap(download: &Download) -> Result<Bootstrap, Fault> {
    let data = &download.response.body;
    let is_cut = BoxHeader::parse(data).map_or(true, |header| {
        &header.kind.0 == b"abst" && header.size > Some(data.len() as u64)
    });
    Bootstrap::parse(data).map_err(|error| match is_cut {
        true => Fault::new(FaultKind::Damaged, error),
        false => Fault::invalid(error),
    })
}

/// Finds the element with this `id`, or else the element that has no id.
pub(crate) fn referenced<'a, T>(
    elements: &'a [T],
    id: &Option<String>,
    id_of: impl Fn(&T) -> &Option<String>,
) -> Option<&'a T> {
    let with = |id| elements.iter().find(|element| id_of(element) == id);
    with(id).or_else(|| with(&None))
}

pub(crate) fn bootstrap_info(rendition: &Rendition) -> Option<&BootstrapInfo> {
    match &rendition.document.manifest.bootstrap_infos[..] {
        // Manifests that were merged by hand have ids that match nothing.
        [only] => Some(only),
        infos => referenced(infos, &rendition.media.bootstrap_info_id, |info| &info.id),
    }
}

pub(crate) fn drm_headers(rendition: &Rendition) -> &[DrmHeader] {
    let manifest = &rendition.document.manifest;
    let media = &rendition.media;
    let set = referenced(&manifest.drm_header_sets, &media.drm_header_set_id, |set| {
        &set.id
    });
    match (
        set,
        referenced(&manifest.drm_headers, &media.drm_header_id, |header| {
            &header.id
        }),
    ) {
        (Some(set), _) if media.drm_header_id.is_none() => &set.headers,
        (_, header) => header.map_or(&[], std::slice::from_ref),
    }
}
