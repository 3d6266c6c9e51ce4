// SPDX-License-Identifier: MPL-2.0

//! Chooses which contents of a presentation to play (F4M 3.0, section 8).

use super::adaptive_sets::{AdaptiveSets, BitrateLadder};
use super::renditions::Rendition;
use crate::format::f4m::MediaType;
use crate::format::hds::client::context::AudioChoice;
use crate::format::hds::client::{Fault, FaultKind};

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
