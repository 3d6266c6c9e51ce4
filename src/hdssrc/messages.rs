// SPDX-License-Identifier: MPL-2.0

//! What the element posts on the bus.

use gst::prelude::*;

use super::CAT;
use crate::common::messages::{HDS_DETAILS, post};
use crate::format::hds::client::{
    ClientWarning, Fault, FaultKind, FragmentStats, ListedRendition, ManifestEvent, Millis,
};

/// Converts a time, to zero if it is negative.
pub(super) fn clock_time(time: Millis) -> gst::ClockTime {
    gst::ClockTime::MSECOND.saturating_mul(time.0.max(0) as u64)
}

/// The error code of a fault, in one of two domains.
enum ErrorCode {
    Resource(gst::ResourceError),
    Stream(gst::StreamError),
}

fn error_code(kind: FaultKind) -> ErrorCode {
    use gst::{ResourceError, StreamError};
    match kind {
        FaultKind::NotFound => ErrorCode::Resource(ResourceError::NotFound),
        FaultKind::NotAuthorized => ErrorCode::Resource(ResourceError::NotAuthorized),
        FaultKind::Network | FaultKind::TooLarge => ErrorCode::Resource(ResourceError::Read),
        FaultKind::Refused => ErrorCode::Resource(ResourceError::OpenRead),
        FaultKind::Damaged | FaultKind::Invalid => ErrorCode::Stream(StreamError::Demux),
        FaultKind::Protected => ErrorCode::Stream(StreamError::Decrypt),
        FaultKind::Unsupported => ErrorCode::Stream(StreamError::Format),
    }
}

/// Posts a warning. With `fail_on_loss`, a loss is posted as an error and returned as one.
pub(super) fn warn(
    element: &gst::Element,
    warning: &ClientWarning,
    fail_on_loss: bool,
) -> Result<(), gst::FlowError> {
    let notice = warning.notice();
    let cause = if notice.is_loss() {
        warning.fault.kind
    } else {
        FaultKind::Invalid
    };
    match error_code(cause) {
        ErrorCode::Resource(code) => post(element, *CAT, HDS_DETAILS, code, &notice, fail_on_loss),
        ErrorCode::Stream(code) => post(element, *CAT, HDS_DETAILS, code, &notice, fail_on_loss),
    }
}

pub(super) fn fail(element: &gst::Element, fault: &Fault) {
    gst::error!(CAT, obj = element, "{fault}");
    let text = &fault.text.replace('\0', "");
    let error = match error_code(fault.kind) {
        ErrorCode::Resource(code) => gst::message::Error::builder(code, text),
        ErrorCode::Stream(code) => gst::message::Error::builder(code, text),
    };
    let _ = element.post_message(error.src(element).build());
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
