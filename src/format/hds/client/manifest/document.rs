// SPDX-License-Identifier: MPL-2.0

//! A manifest that has been fetched, and the renditions that it lists.

use std::sync::Arc;

use url::Url;

use super::renditions::Rendition;
use crate::format::f4m::urls::{InheritQuery, UrlResolver, redacted};
use crate::format::f4m::{Content, IGNORED, Manifest, Media};
use crate::format::hds::client::context::ClientContext;
use crate::format::hds::client::{Fault, WarningKind};

const MAX_RENDITIONS: usize = 1024;

/// A manifest, and where it came from.
#[derive(Debug)]
pub(crate) struct ManifestDocument {
    pub manifest: Manifest,
    /// The URL before redirects, which a refresh requests again.
    pub url: Url,
    pub resolver: UrlResolver,
    pub parent: Option<Arc<ManifestDocument>>,
    /// What the parser repaired or ignored.
    warnings: Vec<String>,
}

impl ManifestDocument {
    pub fn read(
        data: &[u8],
        (requested, found): (&Url, &Url),
        parent: Option<Arc<Self>>,
        inherit: InheritQuery,
    ) -> Result<Self, Fault> {
        let (manifest, warnings) = Manifest::parse(data)?;
        let outer = parent.as_ref().map(|parent| &parent.resolver);
        let resolver = UrlResolver::new(
            outer,
            (requested, found),
            manifest.base_url.as_deref(),
            inherit,
        )?;
        Ok(Self {
            manifest,
            url: requested.clone(),
            resolver,
            parent,
            warnings,
        })
    }

    pub fn report_warnings(&self, cx: &mut ClientContext) {
        for warning in &self.warnings {
            let text = format!("In the manifest {}: {warning}", redacted(&self.url));
            cx.warn(WarningKind::ManifestRepaired, None, Fault::invalid(text));
        }
    }

    /// Builds the error for a manifest that cannot be played. It lists what the parser ignored,
    /// which is the likely cause.
    pub fn unplayable(&self, problem: &str) -> Fault {
        let mut text = format!("The manifest {} {problem}", redacted(&self.url));
        for warning in self.warnings.iter().filter(|text| text.contains(IGNORED)) {
            text += &format!("; {warning}");
        }
        Fault::invalid(text)
    }

    /// Returns whether the manifest has a `<bootstrapInfo>`, even one that could not be read.
    pub fn has_bootstrap(&self) -> bool {
        let ignored = format!("<bootstrapInfo> {IGNORED}");
        !self.manifest.bootstrap_infos.is_empty()
            || self.warnings.iter().any(|text| text.starts_with(&ignored))
    }

    /// Iterates over this document and the manifests that linked to it.
    pub fn self_and_parents(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |document| document.parent.as_deref())
    }

    /// Iterates over every `<media>` that has a URL, with the attributes inherited from its
    /// adaptive set and that set's number. Implicit sets have the number 0.
    fn media(&self) -> impl Iterator<Item = (usize, Media)> {
        let implicit = self.manifest.media.iter().map(|media| (0, media.clone()));
        let explicit = self
            .manifest
            .adaptive_sets
            .iter()
            .zip(1..)
            .flat_map(|(set, number)| {
                set.media.iter().map(move |media| {
                    let content = inherited(&media.content, &set.content);
                    (
                        number,
                        Media {
                            content,
                            ..media.clone()
                        },
                    )
                })
            });
        implicit
            .chain(explicit)
            .filter(|(_, media)| media.url.is_some() || media.href.is_some())
    }

    /// Treats a `@url` that names a manifest as `@href`, which did not exist before version 2.0.
    fn with_link_as_href(&self, mut media: Media) -> Media {
        let is_link = |url: &mut String| url.split('?').next().is_some_and(|p| p.ends_with(".f4m"));
        if media.href.is_none() && self.manifest.bootstrap_infos.is_empty() {
            media.href = media.url.take_if(is_link);
        }
        media
    }

    pub fn renditions(self: &Arc<Self>) -> Result<Vec<Rendition>, Fault> {
        let rendition =
            |(set, media)| Rendition::new(self.clone(), set, self.with_link_as_href(media));
        let renditions: Vec<_> = self
            .media()
            .take(MAX_RENDITIONS + 1)
            .map(rendition)
            .collect();
        let problem = match renditions.len() {
            0 if self.manifest.media.is_empty() => "lists no media".to_owned(),
            0 => "lists no media: no <media> has a url or an href".to_owned(),
            1..=MAX_RENDITIONS => return Ok(renditions),
            _ => format!("is past the limit of {MAX_RENDITIONS} renditions"),
        };
        Err(self.unplayable(&problem))
    }
}

fn inherited(own: &Content, set: &Content) -> Content {
    Content {
        media_type: own.media_type.or(set.media_type),
        alternate: own.alternate || set.alternate,
        label: own.label.clone().or_else(|| set.label.clone()),
        lang: own.lang.clone().or_else(|| set.lang.clone()),
        audio_codec: own.audio_codec.clone().or_else(|| set.audio_codec.clone()),
    }
}
