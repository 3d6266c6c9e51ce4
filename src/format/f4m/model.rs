// SPDX-License-Identifier: MPL-2.0

//! The elements and attributes of a manifest (F4M 3.0, section 11 and Annex B).
//!
//! URLs are kept as written, and times have a resolution of one microsecond.

use std::fmt;
use std::time::Duration;

/// `<manifest>`: one document, be it single-level, set-level or stream-level.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Manifest {
    /// `@version`, or the version that the namespace implies.
    pub version: Version,
    /// `@profile`: profile identifiers, separated by spaces.
    pub profile: Option<String>,
    /// `<id>`.
    pub id: Option<String>,
    /// `<label>`: describes the primary renditions.
    pub label: Option<String>,
    /// `<lang>`: the language of the primary renditions.
    pub lang: Option<String>,
    /// `<duration>`: zero or absent when live.
    pub duration: Option<Duration>,
    /// `<startTime>`: an RFC 3339 date and time.
    pub start_time: Option<String>,
    /// `<mimeType>`.
    pub mime_type: Option<String>,
    /// `<streamType>`.
    pub stream_type: Option<StreamType>,
    /// `<deliveryType>`.
    pub delivery_type: Option<DeliveryType>,
    /// `<baseURL>`.
    pub base_url: Option<String>,
    /// `<pv-2.0>`, an extension of Akamai's: a challenge for Flash Player, a semicolon, and a query
    /// that fragment URLs need.
    pub player_verification: Option<String>,
    /// `<dvrInfo>`.
    pub dvr_info: Option<DvrInfo>,
    /// Every `<bestEffortFetchInfo>`.
    pub best_effort_fetch_infos: Vec<BestEffortFetchInfo>,
    /// Every `<bootstrapInfo>`.
    pub bootstrap_infos: Vec<BootstrapInfo>,
    /// Every `<drmAdditionalHeader>` outside a set.
    pub drm_headers: Vec<DrmHeader>,
    /// Every `<drmAdditionalHeaderSet>`.
    pub drm_header_sets: Vec<DrmHeaderSet>,
    /// Every `<cueInfo>`.
    pub cue_infos: Vec<CueInfo>,
    /// The children of `<smpteTimecodes>`.
    pub timecodes: Vec<Timecode>,
    /// Every `<media>` outside an `<adaptiveSet>`.
    pub media: Vec<Media>,
    /// Every `<adaptiveSet>`.
    pub adaptive_sets: Vec<AdaptiveSet>,
}

impl Manifest {
    /// Returns the query that `<pv-2.0>` gives for fragment URLs.
    pub(crate) fn fragment_query(&self) -> Option<&str> {
        let text = self.player_verification.as_deref()?;
        let query = text
            .split_once(';')
            .map_or(text, |(_challenge, query)| query);
        Some(query.trim().trim_matches([';', '?', '&'])).filter(|query| !query.is_empty())
    }
}

/// A manifest's version (section 6).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Version {
    /// Versions with the same major number are compatible.
    pub major: u32,
    /// The number after the point.
    pub minor: u32,
}

impl Version {
    /// Version 1.0, the default.
    pub const V1: Self = Self { major: 1, minor: 0 };
    /// Version 2.0, which added multi-level manifests and alternative content.
    pub const V2: Self = Self { major: 2, minor: 0 };
    /// Version 3.0, which added adaptive sets, cues and timecodes.
    pub const V3: Self = Self { major: 3, minor: 0 };
}

impl Default for Version {
    fn default() -> Self {
        Self::V1
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.major, self.minor)
    }
}

/// `<streamType>`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum StreamType {
    /// `live`.
    Live,
    /// `recorded`.
    Recorded,
    /// `liveOrRecorded`.
    LiveOrRecorded,
}

/// `<deliveryType>`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeliveryType {
    /// In fragments, or over RTMP.
    Streaming,
    /// As one plain file.
    Progressive,
}

/// `@type` of a rendition.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MediaType {
    /// `audio+video`.
    #[default]
    AudioVideo,
    /// `video`.
    Video,
    /// `audio`.
    Audio,
    /// `data`.
    Data,
    /// `text`.
    Text,
    /// `video-keyframe-only`, for trick modes.
    VideoKeyframeOnly,
}

/// The attributes that say what a rendition holds, on `<media>` or on its `<adaptiveSet>`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Content {
    /// `@type`.
    pub media_type: Option<MediaType>,
    /// `@alternate`.
    pub alternate: bool,
    /// `@label`.
    pub label: Option<String>,
    /// `@lang`.
    pub lang: Option<String>,
    /// `@audioCodec`, as in RFC 6381.
    pub audio_codec: Option<String>,
}

/// `<media>`: one rendition.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Media {
    /// `@url`: the media itself.
    pub url: Option<String>,
    /// `@href`: the stream-level manifest.
    pub href: Option<String>,
    /// `@streamId`.
    pub stream_id: Option<String>,
    /// `@bitrate`, in kbit/s.
    pub bitrate: Option<u32>,
    /// `@width`.
    pub width: Option<u32>,
    /// `@height`.
    pub height: Option<u32>,
    /// What the rendition holds.
    pub content: Content,
    /// `@videoCodec`, as in RFC 6381.
    pub video_codec: Option<String>,
    /// `@bootstrapInfoId`.
    pub bootstrap_info_id: Option<String>,
    /// `@bestEffortFetchInfoId`.
    pub best_effort_fetch_info_id: Option<String>,
    /// `@cueInfoId`.
    pub cue_info_id: Option<String>,
    /// `@drmAdditionalHeaderId`.
    pub drm_header_id: Option<String>,
    /// `@drmAdditionalHeaderSetId`.
    pub drm_header_set_id: Option<String>,
    /// `@groupspec`, for RTMFP multicast.
    pub groupspec: Option<String>,
    /// `@multicastStreamName`, for RTMFP multicast.
    pub multicast_stream_name: Option<String>,
    /// `<metadata>`: the body of an `onMetaData` script tag.
    pub metadata: Option<Vec<u8>>,
    /// `<xmpMetadata>`, from version 1.0.
    pub xmp_metadata: Option<Vec<u8>>,
    /// `<moov>`, from version 1.0.
    pub moov: Option<Vec<u8>>,
}

/// `<adaptiveSet>`: renditions of the same content, usually a backup.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct AdaptiveSet {
    /// Applies to every rendition in the set.
    pub content: Content,
    /// The renditions.
    pub media: Vec<Media>,
}

/// `<bootstrapInfo>`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BootstrapInfo {
    /// `@id`.
    pub id: Option<String>,
    /// `@profile`, normally `named`.
    pub profile: Option<String>,
    /// `@url`, which takes precedence over `data`.
    pub url: Option<String>,
    /// `@fragmentDuration`: the ideal one.
    pub fragment_duration: Option<Duration>,
    /// `@segmentDuration`: the ideal one.
    pub segment_duration: Option<Duration>,
    /// An inline `abst` box.
    pub data: Option<Vec<u8>>,
}

/// `<bestEffortFetchInfo>`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BestEffortFetchInfo {
    /// `@id`.
    pub id: Option<String>,
    /// `@fragmentDuration`, superseded by that of [`BootstrapInfo`].
    pub fragment_duration: Option<Duration>,
    /// `@segmentDuration`, superseded by that of [`BootstrapInfo`]. Zero is endless.
    pub segment_duration: Option<Duration>,
}

/// `<dvrInfo>`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DvrInfo {
    /// `@id`.
    pub id: Option<String>,
    /// `@url`: a document that holds the current `<dvrInfo>`.
    pub url: Option<String>,
    /// `@windowDuration`, or `None` for no limit.
    pub window_duration: Option<Duration>,
    /// `@beginOffset`, from version 1.0: how much of the start is withheld.
    pub begin_offset: Option<Duration>,
    /// `@endOffset`, from version 1.0: how far behind the edge a client may go.
    pub end_offset: Option<Duration>,
    /// `@offline`.
    pub offline: bool,
}

/// `<drmAdditionalHeader>`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DrmHeader {
    /// `@id`.
    pub id: Option<String>,
    /// `@url`.
    pub url: Option<String>,
    /// `@startTimestamp`.
    pub start_timestamp: Option<Duration>,
    /// `@prefetchDeadline`.
    pub prefetch_deadline: Option<Duration>,
    /// The body of an `|AdditionalHeader` script tag, when inline.
    pub data: Option<Vec<u8>>,
}

/// `<drmAdditionalHeaderSet>`: headers that take over from one another.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DrmHeaderSet {
    /// `@id`.
    pub id: Option<String>,
    /// The headers.
    pub headers: Vec<DrmHeader>,
}

/// `<cueInfo>`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CueInfo {
    /// `@id`.
    pub id: Option<String>,
    /// The cues.
    pub cues: Vec<Cue>,
}

/// `<cue>`: a place where other content may be spliced in.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Cue {
    /// `@id`.
    pub id: String,
    /// `@type`: `spliceOut` is the only one specified.
    pub cue_type: String,
    /// `@time`.
    pub time: Duration,
    /// `@duration`.
    pub duration: Duration,
    /// `@programId`.
    pub program_id: Option<String>,
    /// `@availNum`.
    pub avail_num: Option<u32>,
    /// `@availsExpected`.
    pub avails_expected: Option<u32>,
}

/// `<smpteTimecode>`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Timecode {
    /// `@timestamp`.
    pub timestamp: Duration,
    /// `@smpte`, as `hour:minute:second:frame`.
    pub smpte: String,
    /// `@date`, as `YYYY-MM-DD`.
    pub date: Option<String>,
    /// `@timezone`, as `+hh:mm` or `-hh:mm`.
    pub timezone: Option<String>,
}
