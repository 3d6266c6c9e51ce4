// SPDX-License-Identifier: MPL-2.0

//! What a manifest says about one rendition (F4M 3.0, section 11.16).

use std::fmt;
use std::sync::Arc;

use url::Url;

use super::annotations::script_body;
use super::document::ManifestDocument;
use super::loader::drm_headers;
use crate::format::amf::{Message, Value};
use crate::format::f4m::urls::redacted;
use crate::format::f4m::{DeliveryType, Media, MediaType};
use crate::format::hds::client::{Fault, FaultKind};

#[derive(Debug, Clone)]
pub(crate) struct Rendition {
    pub document: Arc<ManifestDocument>,
    pub set: usize,
    pub media: Arc<Media>,
    /// In kbit/s. If the manifest states none, it is estimated from other renditions, or zero.
    pub bitrate: u32,
    /// The area of the picture, or zero if that is unknown.
    pub pixels: u64,
    pub drawback: Drawback,
}

/// A reason to play another rendition of the same content, if there is one with a lesser reason.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Drawback {
    None,
    /// Encrypted, so it plays only with a key.
    Protected,
    /// Encrypted in a way that no key opens. Its error is better than losing the pictures in silence.
    Undecryptable,
    SoundOnly,
    /// It could not be fetched when it was tried in place of another.
    Failed,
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
            self.bitrate,
            self.set
        )
    }
}

impl Rendition {
    pub fn new(document: Arc<ManifestDocument>, set: usize, media: Media) -> Self {
        let metadata = metadata_members(&media);
        let number = |name: &str| {
            metadata
                .iter()
                .find(|(key, _)| key == name)?
                .1
                .as_number()
                .map(|number| number as u32)
        };
        let width = media.width.or(number("width")).unwrap_or(0);
        let height = media.height.or(number("height")).unwrap_or(0);
        // A width or a height alone still orders the renditions.
        let pixels = (u64::from(width) * u64::from(height)).max(width.max(height).into());

        let has_member = |prefix| metadata.iter().any(|(key, _)| key.starts_with(prefix));
        let mime_type = document.manifest.mime_type.as_deref().unwrap_or_default();
        let names_video = pixels > 0 || media.video_codec.is_some() || has_member("video");
        let names_audio = has_member("audio") || mime_type.starts_with("audio/");
        let mut rendition = Self {
            document,
            set,
            bitrate: media.bitrate.unwrap_or(0),
            media: Arc::new(media),
            pixels,
            drawback: Drawback::None,
        };
        if names_audio && !names_video && rendition.media_type() == MediaType::AudioVideo {
            rendition.drawback = Drawback::SoundOnly;
        } else if !drm_headers(&rendition).is_empty() {
            rendition.drawback = Drawback::Protected;
        }
        rendition
    }

    pub fn has_video_type(&self) -> bool {
        matches!(self.media_type(), MediaType::AudioVideo | MediaType::Video)
    }

    /// Returns whether the rendition holds script tags only.
    pub fn has_script_type(&self) -> bool {
        matches!(self.media_type(), MediaType::Data | MediaType::Text)
    }

    pub fn label(&self) -> Option<&str> {
        match &self.media.content.label {
            None if !self.media.content.alternate => self.document.manifest.label.as_deref(),
            own => own.as_deref(),
        }
    }

    /// Returns whether `name` is the rendition's label or language, with or without its region.
    pub fn is_called(&self, name: &str) -> bool {
        let language = self.language();
        let without_region = language.and_then(|code| code.split(['-', '_']).next());
        [language, without_region, self.label()]
            .into_iter()
            .flatten()
            .any(|own| own.to_lowercase() == name.to_lowercase())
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
        // Audio is told apart by language and codec (section 8.1), and all else by label too.
        let ignores_label = ours.lang.is_some() && self.media_type() == MediaType::Audio;
        let is_same_alternative = ours.lang == theirs.lang
            && ours.audio_codec == theirs.audio_codec
            && (ignores_label || ours.label == theirs.label);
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
        let has_bootstrap = self.document.has_bootstrap() || self.media.bootstrap_info_id.is_some();
        Ok(if !matches!(urls[0].scheme(), "http" | "https" | "file") {
            Some(Unfragmented::NotHttp(urls.swap_remove(0)))
        } else if manifest.delivery_type == Some(DeliveryType::Progressive) || !has_bootstrap {
            Some(Unfragmented::Progressive(urls))
        } else {
            None
        })
    }
}

/// Returns the members of a rendition's `onMetaData`.
fn metadata_members(media: &Media) -> Vec<(String, Value)> {
    let Some(data) = &media.metadata else {
        return Vec::new();
    };
    let body = script_body("onMetaData", Message::unwrap(data));
    Message::parse(&body).object().members().to_vec()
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
