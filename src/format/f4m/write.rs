// SPDX-License-Identifier: MPL-2.0

//! From the model to XML.

use super::xml::XmlElement;
use super::*;

impl Manifest {
    /// Writes the manifest as XML, to be stored as UTF-8.
    ///
    /// Text is escaped for XML, but URLs must already be percent-encoded. Control characters that
    /// XML cannot hold become U+FFFD. Nothing checks that ids match, or that the elements used
    /// exist in [`Manifest::version`].
    pub fn to_xml(&self) -> String {
        let header_set = |set: &DrmHeaderSet| {
            XmlElement::new("drmAdditionalHeaderSet")
                .with("id", set.id.as_ref())
                .with_children(set.headers.iter().map(drm_header))
        };
        let cue_info = |info: &CueInfo| {
            XmlElement::new("cueInfo")
                .with("id", info.id.as_ref())
                .with_children(info.cues.iter().map(cue))
        };
        let adaptive_set = |set: &AdaptiveSet| {
            with_content(XmlElement::new("adaptiveSet"), &set.content)
                .with_children(set.media.iter().map(media))
        };
        let timecodes = (!self.timecodes.is_empty()).then(|| {
            XmlElement::new("smpteTimecodes").with_children(self.timecodes.iter().map(timecode))
        });

        // Every version uses the namespace of the first, but section 11.15 also allows that of 2.0
        // for a set-level manifest. yt-dlp follows `@href` in no other.
        let is_set_level = self.media.iter().any(|media| media.href.is_some());
        let namespace = if is_set_level && self.version == Version::V2 {
            Version::V2
        } else {
            Version::V1
        };
        let root = XmlElement::new("manifest")
            .with("xmlns", Some(&format!("{NAMESPACE_STEM}{namespace}")))
            .with("version", Some(&self.version))
            .with("profile", self.profile.as_ref())
            .with_child("id", self.id.as_ref())
            .with_child("label", self.label.as_ref())
            .with_child("lang", self.lang.as_ref())
            .with_child("duration", self.duration.as_ref())
            .with_child("startTime", self.start_time.as_ref())
            .with_child("mimeType", self.mime_type.as_ref())
            .with_child("streamType", self.stream_type.as_ref())
            .with_child("deliveryType", self.delivery_type.as_ref())
            .with_child("baseURL", self.base_url.as_ref())
            .with_child("pv-2.0", self.player_verification.as_ref())
            .with_children(self.dvr_info.iter().map(dvr_info))
            .with_children(self.best_effort_fetch_infos.iter().map(best_effort))
            .with_children(self.bootstrap_infos.iter().map(bootstrap_info))
            .with_children(self.drm_headers.iter().map(drm_header))
            .with_children(self.drm_header_sets.iter().map(header_set))
            .with_children(self.cue_infos.iter().map(cue_info))
            .with_children(timecodes)
            .with_children(self.media.iter().map(media))
            .with_children(self.adaptive_sets.iter().map(adaptive_set));

        let mut out = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
        root.write(&mut out, 0);
        out
    }
}

fn with_content(element: XmlElement, content: &Content) -> XmlElement {
    element
        .with("type", content.media_type.as_ref())
        .with("alternate", content.alternate.then_some(&true))
        .with("label", content.label.as_ref())
        .with("lang", content.lang.as_ref())
        .with("audioCodec", content.audio_codec.as_ref())
}

fn media(media: &Media) -> XmlElement {
    let element = XmlElement::new("media")
        .with("url", media.url.as_ref())
        .with("href", media.href.as_ref())
        .with("streamId", media.stream_id.as_ref())
        .with("bitrate", media.bitrate.as_ref())
        .with("width", media.width.as_ref())
        .with("height", media.height.as_ref());
    with_content(element, &media.content)
        .with("videoCodec", media.video_codec.as_ref())
        .with("bootstrapInfoId", media.bootstrap_info_id.as_ref())
        .with(
            "bestEffortFetchInfoId",
            media.best_effort_fetch_info_id.as_ref(),
        )
        .with("cueInfoId", media.cue_info_id.as_ref())
        .with("drmAdditionalHeaderId", media.drm_header_id.as_ref())
        .with("drmAdditionalHeaderSetId", media.drm_header_set_id.as_ref())
        .with("groupspec", media.groupspec.as_ref())
        .with("multicastStreamName", media.multicast_stream_name.as_ref())
        .with_child("metadata", media.metadata.as_ref())
        .with_child("xmpMetadata", media.xmp_metadata.as_ref())
        .with_child("moov", media.moov.as_ref())
}

fn bootstrap_info(info: &BootstrapInfo) -> XmlElement {
    XmlElement::new("bootstrapInfo")
        .with("profile", info.profile.as_ref())
        .with("id", info.id.as_ref())
        .with("url", info.url.as_ref())
        .with("fragmentDuration", info.fragment_duration.as_ref())
        .with("segmentDuration", info.segment_duration.as_ref())
        .with_text(info.data.as_ref())
}

fn best_effort(info: &BestEffortFetchInfo) -> XmlElement {
    XmlElement::new("bestEffortFetchInfo")
        .with("id", info.id.as_ref())
        .with("fragmentDuration", info.fragment_duration.as_ref())
        .with("segmentDuration", info.segment_duration.as_ref())
}

fn dvr_info(info: &DvrInfo) -> XmlElement {
    XmlElement::new("dvrInfo")
        .with("id", info.id.as_ref())
        .with("url", info.url.as_ref())
        .with("windowDuration", info.window_duration.as_ref())
        .with("beginOffset", info.begin_offset.as_ref())
        .with("endOffset", info.end_offset.as_ref())
        .with("offline", info.offline.then_some(&true))
}

fn drm_header(header: &DrmHeader) -> XmlElement {
    XmlElement::new("drmAdditionalHeader")
        .with("id", header.id.as_ref())
        .with("url", header.url.as_ref())
        .with("startTimestamp", header.start_timestamp.as_ref())
        .with("prefetchDeadline", header.prefetch_deadline.as_ref())
        .with_text(header.data.as_ref())
}

fn cue(cue: &Cue) -> XmlElement {
    XmlElement::new("cue")
        .with("type", Some(&cue.cue_type))
        .with("id", Some(&cue.id))
        .with("time", Some(&cue.time))
        .with("duration", Some(&cue.duration))
        .with("programId", cue.program_id.as_ref())
        .with("availNum", cue.avail_num.as_ref())
        .with("availsExpected", cue.avails_expected.as_ref())
}

fn timecode(timecode: &Timecode) -> XmlElement {
    XmlElement::new("smpteTimecode")
        .with("timestamp", Some(&timecode.timestamp))
        .with("smpte", Some(&timecode.smpte))
        .with("date", timecode.date.as_ref())
        .with("timezone", timecode.timezone.as_ref())
}
