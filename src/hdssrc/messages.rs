// SPDX-License-Identifier: MPL-2.0

//! What the element posts on the bus.

use gst::prelude::*;

use super::CAT;
use crate::format::hds::client::{
    Fault, FaultKind, FragmentStats, ListedRendition, ManifestEvent, Millis,
};

/// Converts a time, to zero if it is negative.
pub(super) fn clock_time(time: Millis) -> gst::ClockTime {
    gst::ClockTime::MSECOND.saturating_mul(time.0.max(0) as u64)
}

fn error_of(fault: &Fault) -> glib::Error {
    use gst::{ResourceError, StreamError};
    let text = &fault.text.replace('\0', "");
    match fault.kind {
        FaultKind::NotFound => glib::Error::new(ResourceError::NotFound, text),
        FaultKind::NotAuthorized => glib::Error::new(ResourceError::NotAuthorized, text),
        FaultKind::Network | FaultKind::TooLarge => glib::Error::new(ResourceError::Read, text),
        FaultKind::Refused => glib::Error::new(ResourceError::OpenRead, text),
        FaultKind::Damaged | FaultKind::Invalid | FaultKind::Repaired => {
            glib::Error::new(StreamError::Demux, text)
        }
        FaultKind::Protected => glib::Error::new(StreamError::Decrypt, text),
        FaultKind::Unsupported => glib::Error::new(StreamError::Format, text),
    }
}

pub(super) fn warn(element: &gst::Element, fault: &Fault) {
    gst::warning!(CAT, obj = element, "{fault}");
    let details =
        gst::Structure::builder("hds-warning").field("lost", fault.kind != FaultKind::Repaired);
    let _ = element.post_message(
        gst::message::Warning::builder_from_error(error_of(fault))
            .details(details.build())
            .src(element)
            .build(),
    );
}

pub(super) fn fail(element: &gst::Element, fault: &Fault) {
    gst::error!(CAT, obj = element, "{fault}");
    let _ = element.post_message(
        gst::message::Error::builder_from_error(error_of(fault))
            .src(element)
            .build(),
    );
}

pub(super) fn manifest(offers: &[ListedRendition]) -> gst::Structure {
    let rendition = |offer: &ListedRendition| {
        let media = &offer.media;
        let content = &offer.media.content;
        gst::Structure::builder("rendition")
            .field("type", content.media_type.unwrap_or_default().to_string())
            .field("alternate", content.alternate)
            .field("selected", offer.is_chosen)
            .field_if_some("bitrate", media.bitrate)
            .field_if_some("width", media.width)
            .field_if_some("height", media.height)
            .field_if_some("language", offer.language.as_ref())
            .field_if_some("label", content.label.as_ref())
            .field_if_some("audio-codec", content.audio_codec.as_ref())
            .field_if_some("video-codec", media.video_codec.as_ref())
            .field_if_some("stream-id", media.stream_id.as_ref())
            .build()
    };
    let mut languages = Vec::new();
    for language in offers.iter().filter_map(|offer| offer.language.as_ref()) {
        if !languages.contains(&language) {
            languages.push(language);
        }
    }
    gst::Structure::builder("hds-manifest")
        .field("renditions", gst::Array::new(offers.iter().map(rendition)))
        .field("languages", gst::Array::new(languages))
        .build()
}

pub(super) fn fragment(statistics: &FragmentStats) -> gst::Structure {
    gst::Structure::builder("hds-fragment")
        .field("uri", &statistics.url)
        .field("number", statistics.number)
        .field("time", clock_time(statistics.position))
        .field("duration", clock_time(statistics.duration))
        .field("bitrate", statistics.bitrate)
        .field("size", statistics.size as u64)
        .field("download-time", statistics.download_time.as_nanos() as u64)
        .build()
}

pub(super) fn mark(
    mark: &ManifestEvent,
    position: Millis,
    running_time: Option<gst::ClockTime>,
) -> gst::Structure {
    let structure = match mark {
        ManifestEvent::Cue(cue) => gst::Structure::builder("hds-cue")
            .field("id", &cue.id)
            .field("type", &cue.cue_type)
            .field("duration", clock_time(cue.duration.into()))
            .field_if_some("program-id", cue.program_id.as_ref())
            .field_if_some("avail-num", cue.avail_num)
            .field_if_some("avails-expected", cue.avails_expected),
        ManifestEvent::Timecode(timecode) => gst::Structure::builder("hds-timecode")
            .field("smpte", &timecode.smpte)
            .field_if_some("date", timecode.date.as_ref())
            .field_if_some("timezone", timecode.timezone.as_ref()),
    };
    structure
        .field("time", clock_time(position))
        .field("media-time", clock_time(mark.time()))
        .field_if_some("running-time", running_time)
        .build()
}
