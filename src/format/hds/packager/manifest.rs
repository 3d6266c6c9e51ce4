// SPDX-License-Identifier: MPL-2.0

//! Describes a presentation in F4M 3.0, in one document or in a set-level one and its children.

use std::time::Duration;

use super::Packager;
use super::rendition::RenditionWriter;
use crate::format::amf::{Message, Value};
use crate::format::crypto;
use crate::format::f4m::*;
use crate::format::f4v::mux::MuxTrack;
use crate::format::flv::packet::write::codec_id;
use crate::format::media::{Language, TrackFormat, TrackKind};

const CUES_ID: &str = "cues";
const DRM_ID: &str = "drm";

/// Percent-encodes a file name.
fn relative_url(name: &str) -> String {
    let encode = |byte: u8| match byte {
        b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'-' | b'.' | b'_' | b'~' => {
            char::from(byte).to_string()
        }
        _ => format!("%{byte:02X}"),
    };
    name.bytes().map(encode).collect()
}

impl RenditionWriter {
    fn track(&self, kind: TrackKind) -> Option<&MuxTrack> {
        self.tracks
            .list()
            .iter()
            .rfind(|track| track.kind == kind && track.format().is_some())
    }

    fn format(&self, kind: TrackKind) -> Option<&TrackFormat> {
        Some(self.track(kind)?.format()?)
    }

    fn language(&self) -> Option<String> {
        let language = self.track(TrackKind::Audio)?.language;
        (language != Language::default()).then(|| language.code())
    }
}

impl Packager {
    /// Builds each manifest with its file name, children before the set-level one.
    pub(super) fn manifests(&self) -> Vec<(String, Manifest)> {
        let renditions: Vec<_> = self
            .renditions
            .values()
            .filter(|rendition| rendition.written > 0)
            .collect();
        let with_video = renditions
            .iter()
            .find(|rendition| rendition.format(TrackKind::Video).is_some());
        let Some(&primary) = with_video.or(renditions.first()) else {
            return Vec::new();
        };
        let window = self.options.window.map(|count| {
            self.options
                .fragment_duration
                .to_duration()
                .saturating_mul(count)
        });
        let mut top = Manifest {
            label: self.title.clone(),
            lang: primary.language(),
            dvr_info: self.is_live().then(|| DvrInfo {
                window_duration: window,
                ..DvrInfo::default()
            }),
            ..self.document()
        };
        let mut documents = Vec::new();
        if !self.options.multi_level {
            self.add_shared(&mut top);
        }
        for &rendition in &renditions {
            let mut media = selection_attributes(rendition, primary);
            if self.options.multi_level {
                let name = format!("{}.f4m", rendition.name);
                let mut child = self.document();
                self.add_shared(&mut child);
                self.add_stream(&mut child, rendition, Media::default());
                media.href = Some(relative_url(&name));
                top.media.push(media);
                documents.push((name, child));
            } else {
                self.add_stream(&mut top, rendition, media);
            }
        }
        if self.options.multi_level {
            // yt-dlp follows links only in the 2.0 namespace. Clients of that version ignore the codec
            // attributes of 3.0, and everything else of 3.0 is in the stream-level manifests.
            top.version = Version::V2;
        }
        documents.push((self.options.manifest.clone(), top));
        documents
    }

    /// Tells whether the manifest says `live`. After the end it says `recorded`.
    fn is_live(&self) -> bool {
        self.options.live && !self.finished
    }

    fn duration(&self) -> Option<Duration> {
        let spans = || self.renditions.values().filter_map(RenditionWriter::span);
        let millis = spans().map(|span| span.end).max()? - spans().map(|span| span.start).min()?;
        (!self.is_live()).then(|| Duration::from_millis(millis))
    }

    fn document(&self) -> Manifest {
        Manifest {
            version: Version::V3,
            id: Some(self.options.stem().to_owned()),
            stream_type: Some(if self.is_live() {
                StreamType::Live
            } else {
                StreamType::Recorded
            }),
            delivery_type: Some(DeliveryType::Streaming),
            duration: self.duration(),
            ..Manifest::default()
        }
    }

    /// Adds the cues, timecodes and DRM header, which a set-level manifest may not hold.
    fn add_shared(&self, manifest: &mut Manifest) {
        let zero = self.zero.unwrap_or_default();
        let cues = self.cues.cues(zero);
        // A live client polls for cues only if the first manifest that it sees has a `cueInfo`.
        let has_data = self
            .renditions
            .values()
            .any(|rendition| rendition.track(TrackKind::Data).is_some());
        if !cues.is_empty() || (has_data && self.is_live()) {
            manifest.cue_infos = vec![CueInfo {
                id: Some(CUES_ID.into()),
                cues,
            }];
        }
        manifest.timecodes = self.cues.timecodes(zero);
        manifest.drm_headers.extend(
            self.options
                .encryption
                .as_ref()
                .map(|encryption| DrmHeader {
                    id: Some(DRM_ID.into()),
                    data: Some(crypto::additional_header(&encryption.drm_metadata)),
                    ..DrmHeader::default()
                }),
        );
    }

    /// Adds `media` with the rendition's URL, bootstrap and metadata.
    fn add_stream(&self, manifest: &mut Manifest, rendition: &RenditionWriter, media: Media) {
        let id = Some(format!("bootstrap{}", rendition.number));
        let fragment_duration = self.options.fragment_duration.to_duration();
        let segment_duration = self
            .options
            .fragments_per_segment
            .map(|count| fragment_duration.saturating_mul(count));
        manifest.bootstrap_infos.push(BootstrapInfo {
            id: id.clone(),
            profile: Some("named".into()),
            url: self
                .is_live()
                .then(|| relative_url(&rendition.bootstrap_name())),
            fragment_duration: Some(fragment_duration),
            segment_duration,
            data: (!self.is_live()).then(|| rendition.bootstrap(false, self.finished)),
        });
        manifest.media.push(Media {
            url: Some(relative_url(&format!("{}-", rendition.name))),
            bootstrap_info_id: id,
            cue_info_id: manifest.cue_infos.first().and_then(|info| info.id.clone()),
            drm_header_id: manifest
                .drm_headers
                .first()
                .and_then(|header| header.id.clone()),
            metadata: Some(self.on_metadata(rendition)),
            ..media
        });
    }

    fn on_metadata(&self, rendition: &RenditionWriter) -> Vec<u8> {
        let video = rendition.format(TrackKind::Video);
        let audio = rendition.format(TrackKind::Audio);
        let sound = audio.and_then(|format| format.sound);
        let rate = video.and_then(|format| format.frame_rate());
        let numbers = [
            (
                "duration",
                self.duration().map(|duration| duration.as_secs_f64()),
            ),
            ("width", video.map(|format| format.size().0.into())),
            ("height", video.map(|format| format.size().1.into())),
            (
                "framerate",
                rate.map(|rate| f64::from(rate.numerator) / f64::from(rate.denominator)),
            ),
            ("videocodecid", video.and_then(codec_id)),
            ("audiocodecid", audio.and_then(codec_id)),
            ("audiosamplerate", sound.map(|sound| sound.rate.into())),
            ("audiochannels", sound.map(|sound| sound.channels.into())),
        ];
        let numbers = numbers
            .into_iter()
            .filter_map(|(name, number)| Some((name, Value::Number(number?))));
        let title = self.title.as_deref().map(|title| ("title", title.into()));
        Message::encode("onMetaData", &Value::ecma_array(numbers.chain(title)))
    }
}

/// Gives the attributes that a client chooses a rendition by. An audio-only rendition is marked as
/// alternate audio, unless `primary` is also audio-only and has the same language.
fn selection_attributes(rendition: &RenditionWriter, primary: &RenditionWriter) -> Media {
    let video = rendition.format(TrackKind::Video);
    let audio = rendition.format(TrackKind::Audio);
    let media_type = match (video, audio, rendition.format(TrackKind::Text)) {
        (Some(_), Some(_), _) => None,
        (Some(_), None, _) => Some(MediaType::Video),
        (None, Some(_), _) => Some(MediaType::Audio),
        (None, None, Some(_)) => Some(MediaType::Text),
        (None, None, None) => Some(MediaType::Data),
    };
    let differs =
        primary.format(TrackKind::Video).is_some() || rendition.language() != primary.language();
    let alternate = video.is_none() && differs;
    let lang = rendition
        .language()
        .or_else(|| alternate.then(|| Language::default().code()));
    let label = rendition
        .label
        .clone()
        .or_else(|| rendition.language())
        .unwrap_or_else(|| rendition.name.clone());
    let (width, height) = video.map(TrackFormat::display_size).unzip();
    Media {
        stream_id: Some(rendition.name.clone()),
        bitrate: Some(rendition.bitrate()),
        width: width.map(u32::from),
        height: height.map(u32::from),
        video_codec: video.and_then(TrackFormat::codec_string),
        content: Content {
            media_type,
            alternate,
            label: alternate.then_some(label),
            lang,
            audio_codec: audio.and_then(TrackFormat::codec_string),
        },
        ..Media::default()
    }
}
