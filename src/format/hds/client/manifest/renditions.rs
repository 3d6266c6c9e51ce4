// SPDX-License-Identifier: MPL-2.0

//! What a manifest says about one rendition (F4M 3.0, section 11.16).

use std::fmt;
use std::sync::Arc;

use url::Url;

use super::document::ManifestDocument;
use crate::format::f4m::urls::redacted;
use crate::format::f4m::{DeliveryType, Media, MediaType};
use crate::format::hds::client::{Fault, FaultKind};

#[derive(Debug, Clone)]
pub(crate) struct Rendition {
    pub document: Arc<ManifestDocument>,
    pub set: usize,
    pub media: Arc<Media>,
}

/// Where the media of a rendition is, if it does not come in fragments.
#[derive(Debug, Clone)]
pub(crate) enum Unfragmented {
    Progressive(Vec<Url>),
    /// RTMP, RTMFP or anything else that is not HTTP.
    NotHttp(Url),
}

/// Names the rendition for the log, by no more of its URL than the file name.
impl fmt::Display for Rendition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let url = self.media.href.as_deref().or(self.media.url.as_deref());
        let path = url.and_then(|url| url.split(['?', ';']).next());
        let name = path
            .and_then(|path| path.rsplit(['/', '@']).next())
            .unwrap_or_default();
        write!(
            f,
            "\"{name}\" ({}, {} kbit/s, set {})",
            self.media_type(),
            self.bitrate(),
            self.set
        )
    }
}

impl Rendition {
    /// Returns the bitrate in kbit/s, or zero if the manifest states none.
    pub fn bitrate(&self) -> u32 {
        self.media.bitrate.unwrap_or(0)
    }

    pub fn media_type(&self) -> MediaType {
        self.media.content.media_type.unwrap_or_default()
    }

    pub fn language(&self) -> Option<&str> {
        match &self.media.content.lang {
            None if !self.media.content.alternate => self.document.manifest.lang.as_deref(),
            own => own.as_deref(),
        }
    }

    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.media, &other.media)
    }

    /// Copies the attributes that playback needs and only a set-level `<media>` has.
    pub fn inherit_from(&mut self, parent: &Self) {
        let own = &mut Arc::make_mut(&mut self.media).best_effort_fetch_info_id;
        *own = own
            .take()
            .or_else(|| parent.media.best_effort_fetch_info_id.clone());
    }

    pub fn has_same_content(&self, other: &Self) -> bool {
        let ours = &self.media.content;
        let theirs = &other.media.content;
        let is_same_alternative = ours.lang == theirs.lang
            && ours.audio_codec == theirs.audio_codec
            && (ours.lang.is_some() || ours.label == theirs.label);
        self.media_type() == other.media_type()
            && ours.alternate == theirs.alternate
            && (!ours.alternate || is_same_alternative)
    }

    pub fn unfragmented(&self) -> Result<Option<Unfragmented>, Fault> {
        let (Some(reference), None) = (&self.media.url, &self.media.href) else {
            return Ok(None);
        };
        let mut urls = self.document.resolver.resolve(reference)?;
        let manifest = &self.document.manifest;
        let has_bootstrap =
            !manifest.bootstrap_infos.is_empty() || self.media.bootstrap_info_id.is_some();
        Ok(if !matches!(urls[0].scheme(), "http" | "https" | "file") {
            Some(Unfragmented::NotHttp(urls.swap_remove(0)))
        } else if manifest.delivery_type == Some(DeliveryType::Progressive) || !has_bootstrap {
            Some(Unfragmented::Progressive(urls))
        } else {
            None
        })
    }
}

/// Builds the error for media that is not delivered over HTTP.
pub(crate) fn not_hds_error(url: &Url) -> Fault {
    let advice = match url.scheme() {
        "rtmp" | "rtmps" => "use rtmp2src with that address, or open the manifest with playbin",
        "rtmpe" | "rtmpt" | "rtmpte" | "rtmpts" => {
            "use rtmpsrc with that address, or open the manifest with playbin"
        }
        "rtmfp" => "GStreamer has no RTMFP source, so use an RTMFP client such as librtmfp",
        _ => "use a source element for that scheme",
    };
    let text = format!(
        "The manifest's media is at {}, which is not HDS: {advice}",
        redacted(url)
    );
    Fault::new(FaultKind::Unsupported, text)
}
