// SPDX-License-Identifier: MPL-2.0

//! The renditions of a presentation, grouped into adaptive sets, and the choice among them
//! (F4M 3.0, sections 8 and 9).

use std::fmt;
use std::sync::Arc;

use url::Url;

use crate::format::f4m::urls::{InheritQuery, UrlResolver, redacted};
use crate::format::f4m::{Content, DeliveryType, Manifest, Media, MediaType};
use crate::format::hds::client::context::{AudioChoice, ClientContext, ClientOptions};
use crate::format::hds::client::{Fault, FaultKind, WarningKind};

const MAX_RENDITIONS: usize = 1024;

/// A manifest, and where it came from.
#[derive(Debug)]
pub(crate) struct ManifestDocument {
    pub manifest: Manifest,
    /// The URL before redirects, which a refresh requests again.
    pub url: Url,
    pub resolver: UrlResolver,
    pub parent: Option<Arc<ManifestDocument>>,
    pub warnings: Vec<Fault>,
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
        let place = format!("In the manifest {}", redacted(found));
        let warnings = warnings
            .iter()
            .map(|text| Fault::invalid(text).context(&place))
            .collect();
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
            cx.warn(WarningKind::ManifestRepaired, None, warning.clone());
        }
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
        let rendition = |(set, media)| Rendition {
            document: self.clone(),
            set,
            media: Arc::new(self.with_link_as_href(media)),
        };
        let renditions: Vec<_> = self
            .media()
            .take(MAX_RENDITIONS + 1)
            .map(rendition)
            .collect();
        let problem = match renditions.len() {
            0 => "lists no media".to_owned(),
            1..=MAX_RENDITIONS => return Ok(renditions),
            _ => format!("is past the limit of {MAX_RENDITIONS} renditions"),
        };
        Err(Fault::invalid(format!(
            "The manifest {} {problem}",
            redacted(&self.url)
        )))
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

#[derive(Debug, Clone)]
pub(crate) struct Rendition {
    pub document: Arc<ManifestDocument>,
    set: usize,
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

    fn has_same_content(&self, other: &Self) -> bool {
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

/// The renditions of one adaptive set, by ascending bitrate. Never empty.
#[derive(Debug, Clone)]
pub(crate) struct BitrateLadder(pub Vec<Rendition>);

impl BitrateLadder {
    /// Returns the best rendition within `bitrate`, or else the lowest.
    pub fn within(&self, bitrate: u32) -> &Rendition {
        let best = self
            .0
            .iter()
            .map(Rendition::bitrate)
            .filter(|&own| own <= bitrate)
            .max();
        self.nearest(best.unwrap_or(0))
    }

    pub fn nearest(&self, bitrate: u32) -> &Rendition {
        let distance = |rendition: &&Rendition| rendition.bitrate().abs_diff(bitrate);
        self.0.iter().min_by_key(distance).unwrap_or(&self.0[0])
    }
}

/// The adaptive sets that hold one content: the primary one, then its backups. Never empty.
#[derive(Debug, Clone)]
pub(crate) struct AdaptiveSets(pub Vec<BitrateLadder>);

impl AdaptiveSets {
    /// Returns the rendition to start with. Adaptation starts at `connection_speed`, or the lowest.
    pub fn first_choice(&self, options: &ClientOptions) -> &Rendition {
        self.0[0].within(match options.adaptive {
            true => options.connection_speed.unwrap_or(0),
            false => u32::MAX,
        })
    }

    pub fn any_rendition(&self) -> &Rendition {
        &self.0[0].0[0]
    }
}

pub(crate) struct RenditionCatalog {
    pub renditions: Vec<Rendition>,
}

impl RenditionCatalog {
    /// Collects the sets with the same content as `example`. Renditions above `max_bitrate` are
    /// left out, unless a set has no others.
    fn sets_like(&self, example: &Rendition, max_bitrate: Option<u32>) -> AdaptiveSets {
        let alike: Vec<_> = self
            .renditions
            .iter()
            .filter(|r| r.has_same_content(example))
            .cloned()
            .collect();
        let ladder = |set: &[Rendition]| {
            let mut set = set.to_vec();
            set.sort_by_key(Rendition::bitrate);
            let within = set.partition_point(|r| max_bitrate.is_none_or(|max| r.bitrate() <= max));
            set.truncate(within.max(1));
            BitrateLadder(set)
        };
        AdaptiveSets(alike.chunk_by(|a, b| a.set == b.set).map(ladder).collect())
    }

    /// Chooses the main content, which defines the timeline.
    pub fn main(&self, max_bitrate: Option<u32>) -> Result<AdaptiveSets, Fault> {
        let rank = |rendition: &&Rendition| {
            let kind = match rendition.media_type() {
                MediaType::AudioVideo => 0,
                MediaType::Video => 1,
                MediaType::Audio => 2,
                _ => return None,
            };
            Some((rendition.media.content.alternate, kind))
        };
        let best = self
            .renditions
            .iter()
            .filter(|r| rank(r).is_some())
            .min_by_key(rank);
        let none = || Fault::invalid("The manifest lists no audio or video");
        Ok(self.sets_like(best.ok_or_else(none)?, max_bitrate))
    }

    pub fn keyframes_only(&self, max_bitrate: Option<u32>) -> Option<AdaptiveSets> {
        let example = self
            .renditions
            .iter()
            .find(|r| r.media_type() == MediaType::VideoKeyframeOnly)?;
        Some(self.sets_like(example, max_bitrate))
    }

    /// Chooses the audio to merge in, or `None` if the audio of `main` matches `choice` best. Also
    /// returns a warning if no rendition matches in full.
    pub fn audio(
        &self,
        main: &Rendition,
        choice: &AudioChoice,
    ) -> (Option<AdaptiveSets>, Option<Fault>) {
        let speaks = |rendition: &Rendition, code: &str| {
            let language = rendition.language().unwrap_or_default();
            let names = [
                language,
                language.split(['-', '_']).next().unwrap_or_default(),
            ];
            let label = rendition.media.content.label.as_deref();
            names
                .into_iter()
                .chain(label)
                .any(|name| name.eq_ignore_ascii_case(code))
        };
        let has_language = |r: &Rendition| {
            choice.languages.is_empty() || choice.languages.iter().any(|code| speaks(r, code))
        };
        let has_codec = |rendition: &Rendition| {
            let codec = rendition
                .media
                .content
                .audio_codec
                .as_deref()
                .unwrap_or_default();
            choice
                .codec
                .as_ref()
                .is_none_or(|wanted| codec.to_lowercase().starts_with(&wanted.to_lowercase()))
        };
        let default_language = main.document.manifest.lang.as_deref();
        let mismatches = |rendition: &&Rendition| {
            (
                !has_language(rendition),
                !has_codec(rendition),
                !choice
                    .languages
                    .first()
                    .is_none_or(|code| speaks(rendition, code)),
                rendition.media.content.alternate,
                !default_language.is_some_and(|code| speaks(rendition, code)),
            )
        };
        let own = Some(main).filter(|main| main.media_type() != MediaType::Video);
        let of_type = |kind| {
            self.renditions
                .iter()
                .filter(move |r| r.media_type() == kind)
        };
        // Alternative audio without a `@type` has the default type, `audio+video`.
        let untyped = of_type(MediaType::AudioVideo).filter(|r| r.media.content.alternate);
        let candidates: Vec<_> = own
            .into_iter()
            .chain(of_type(MediaType::Audio))
            .chain(untyped)
            .collect();
        let best = candidates.iter().copied().min_by_key(mismatches);

        let is_asked = !choice.languages.is_empty() || choice.codec.is_some();
        let warning = (is_asked && !best.is_some_and(|best| has_language(best) && has_codec(best)))
            .then(|| {
                let wanted: Vec<_> = choice
                    .languages
                    .first()
                    .into_iter()
                    .chain(&choice.codec)
                    .cloned()
                    .collect();
                let offered: Vec<_> = candidates
                    .iter()
                    .map(|r| r.language().unwrap_or("und"))
                    .collect();
                let text = format!(
                    "There is no audio in {}; the manifest offers: {}",
                    wanted.join(" and "),
                    offered.join(", ")
                );
                Fault::new(FaultKind::NotFound, text)
            });
        let sets = best
            .filter(|best| !best.has_same_content(main))
            .map(|best| self.sets_like(best, None));
        (sets, warning)
    }
}
