// SPDX-License-Identifier: MPL-2.0

//! Chooses which contents of a presentation to play (F4M 3.0, section 8).

use super::adaptive_sets::AdaptiveSets;
use super::renditions::{Drawback, Rendition};
use crate::format::f4m::MediaType;
use crate::format::hds::client::context::{AudioChoice, ClientContext};
use crate::format::hds::client::{Fault, FaultKind, WarningKind};

/// The value of `text_languages` or `data_label` that selects no rendition.
const NONE: &str = "none";

/// Every rendition of the top-level manifest. Never empty.
pub(crate) struct RenditionCatalog {
    pub renditions: Vec<Rendition>,
}

impl RenditionCatalog {
    /// Collects the sets with the same content as `example`.
    fn sets_like(&self, example: &Rendition, max_bitrate: Option<u32>) -> AdaptiveSets {
        let alike: Vec<_> = self
            .renditions
            .iter()
            .filter(|r| r.has_same_content(example))
            .cloned()
            .collect();
        AdaptiveSets::new(&alike, max_bitrate)
    }

    /// Chooses the main content, which defines the timeline.
    pub fn main(&self, cx: &mut ClientContext) -> Result<AdaptiveSets, Fault> {
        let label = cx.options.video_label.clone();
        let has_label = |r: &Rendition| {
            label.as_ref().is_none_or(|label| {
                r.has_video_type()
                    && r.label()
                        .is_some_and(|own| own.to_lowercase() == label.to_lowercase())
            })
        };
        let rank = |r: &&Rendition| {
            let kind = r.media_type();
            let lacks_video = kind == MediaType::Audio || r.drawback == Drawback::SoundOnly;
            // An alternative of the default type may be a dub, which must not displace the primary.
            let is_typed_video = r.has_video_type() && r.media.content.media_type.is_some();
            let is_dub = r.media.content.alternate && !is_typed_video;
            (
                !has_label(r),
                is_dub,
                lacks_video,
                r.media.content.alternate,
                kind != MediaType::AudioVideo,
            )
        };
        let playable = self
            .renditions
            .iter()
            .filter(|r| r.has_video_type() || r.media_type() == MediaType::Audio);
        let Some(best) = playable.min_by_key(rank) else {
            return Err(self.renditions[0]
                .document
                .unplayable("lists no audio or video"));
        };
        if let (Some(label), false) = (&label, has_label(best)) {
            let videos = self.renditions.iter().filter(|r| r.has_video_type());
            warn_not_found(
                cx,
                &format!("video labelled {label}"),
                videos.filter_map(Rendition::label),
            );
        }
        Ok(self.sets_like(best, cx.options.max_bitrate))
    }

    /// Chooses one `text` and one `data` content, where the manifest has them.
    pub fn scripts(&self, cx: &mut ClientContext) -> Vec<AdaptiveSets> {
        let choices = [
            (MediaType::Text, cx.options.text_languages.clone()),
            (
                MediaType::Data,
                Vec::from_iter(cx.options.data_label.clone()),
            ),
        ];
        let mut chosen = Vec::new();
        for (kind, names) in choices {
            if names.first().is_some_and(|name| name == NONE) {
                continue;
            }
            let offered = || self.renditions.iter().filter(|r| r.media_type() == kind);
            let has_name = |r: &Rendition| names.iter().any(|name| r.is_called(name));
            let best = offered().min_by_key(|r| {
                let has_exact_name = names.first().is_some_and(|name| r.is_called(name));
                (
                    !has_exact_name,
                    !has_name(r),
                    r.media.content.alternate,
                    !has_default_language(r),
                )
            });
            if let (Some(name), false) = (names.first(), best.is_some_and(has_name)) {
                warn_not_found(
                    cx,
                    &format!("{kind} called {name}"),
                    offered().filter_map(|r| r.label().or(r.language())),
                );
            }
            chosen.extend(best.map(|best| self.sets_like(best, None)));
        }
        chosen
    }

    pub fn keyframes_only(&self, max_bitrate: Option<u32>) -> Option<AdaptiveSets> {
        let example = self
            .renditions
            .iter()
            .find(|r| r.media_type() == MediaType::VideoKeyframeOnly)?;
        Some(self.sets_like(example, max_bitrate))
    }

    /// Chooses the audio to merge in, or `None` if the audio of `main` is the best match.
    pub fn audio(&self, cx: &mut ClientContext, main: &Rendition) -> Option<AdaptiveSets> {
        let AudioChoice { languages, codec } = cx.options.audio.clone();
        let has_language =
            |r: &Rendition| languages.is_empty() || languages.iter().any(|code| r.is_called(code));
        let has_codec = |r: &Rendition| {
            let own = r.media.content.audio_codec.as_deref().unwrap_or_default();
            codec
                .as_ref()
                .is_none_or(|codec| own.to_lowercase().starts_with(&codec.to_lowercase()))
        };
        let mismatches = |r: &&Rendition| {
            // Alternative video brings its own audio, unless another is asked for.
            let is_own = r.is(main);
            (
                !has_language(r),
                !has_codec(r),
                !languages.first().is_none_or(|code| r.is_called(code)),
                !is_own && r.media.content.alternate,
                !is_own && !has_default_language(r),
            )
        };
        let own = Some(main).filter(|main| main.media_type() != MediaType::Video);
        let of_type = |kind| {
            self.renditions
                .iter()
                .filter(move |r| r.media_type() == kind)
        };
        // Alternative audio without a `@type` has the default type, `audio+video`.
        let with_video = of_type(MediaType::AudioVideo).filter(|r| !r.has_same_content(main));
        let candidates: Vec<_> = own
            .into_iter()
            .chain(of_type(MediaType::Audio))
            .chain(with_video)
            .collect();
        let best = candidates.iter().copied().min_by_key(mismatches);

        let wanted: Vec<_> = languages
            .first()
            .into_iter()
            .chain(&codec)
            .cloned()
            .collect();
        if !wanted.is_empty() && !best.is_some_and(|best| has_language(best) && has_codec(best)) {
            let offered = candidates.iter().map(|r| r.language().unwrap_or("und"));
            warn_not_found(cx, &format!("audio in {}", wanted.join(" and ")), offered);
        }
        best.filter(|best| !best.has_same_content(main))
            .map(|best| self.sets_like(best, None))
    }
}

fn has_default_language(rendition: &Rendition) -> bool {
    let default = rendition.document.manifest.lang.as_deref();
    default.is_some_and(|code| rendition.is_called(code))
}

fn warn_not_found<'a>(
    cx: &mut ClientContext,
    wanted: &str,
    offered: impl Iterator<Item = &'a str>,
) {
    let mut offered: Vec<_> = offered.collect();
    offered.dedup();
    if offered.is_empty() {
        offered.push("none");
    }
    let text = format!(
        "There is no {wanted}; the manifest offers: {}",
        offered.join(", ")
    );
    cx.warn(
        WarningKind::RenditionNotFound,
        None,
        Fault::new(FaultKind::NotFound, text),
    );
}
