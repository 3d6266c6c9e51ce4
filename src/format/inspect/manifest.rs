// SPDX-License-Identifier: MPL-2.0

//! Describes a manifest, with its inline bootstraps and messages decoded.

use std::time::Duration;

use super::{Outline, boxes, error, flag, flv, integer, joined, list, text};
use crate::format::f4m::*;
use crate::format::f4v::bootstrap::Bootstrap;

fn string(value: &Option<String>) -> Option<Outline> {
    value.as_ref().and_then(text)
}

fn name(value: Option<impl std::fmt::Debug>) -> Option<Outline> {
    value.and_then(|value| text(format!("{value:?}")))
}

fn seconds(value: impl Into<Option<Duration>>) -> Option<Outline> {
    value
        .into()
        .map(|value| Outline::Number(value.as_secs_f64()))
}

pub(super) fn file(data: &[u8]) -> Outline {
    let content = Manifest::parse(data).map_or_else(error, |(manifest, repairs)| {
        joined(
            describe(&manifest),
            Outline::record([("warnings", list(repairs.iter().filter_map(text)))]),
        )
    });
    joined(Outline::record([("format", text("F4M"))]), content)
}

fn describe(manifest: &Manifest) -> Outline {
    let best_effort = manifest.best_effort_fetch_infos.iter().map(|info| {
        Outline::record([
            ("id", string(&info.id)),
            ("fragment_duration", seconds(info.fragment_duration)),
            ("segment_duration", seconds(info.segment_duration)),
        ])
    });
    let drm_sets = manifest.drm_header_sets.iter().map(|set| {
        Outline::record([
            ("id", string(&set.id)),
            ("headers", list(set.headers.iter().map(drm_header))),
        ])
    });
    let cue_infos = manifest.cue_infos.iter().map(|info| {
        Outline::record([
            ("id", string(&info.id)),
            ("cues", list(info.cues.iter().map(cue))),
        ])
    });
    let adaptive_sets = manifest.adaptive_sets.iter().map(|set| {
        joined(
            content(&set.content),
            Outline::record([("media", list(set.media.iter().map(media)))]),
        )
    });
    Outline::record([
        ("version", text(manifest.version)),
        ("profile", string(&manifest.profile)),
        ("id", string(&manifest.id)),
        ("label", string(&manifest.label)),
        ("lang", string(&manifest.lang)),
        ("duration", seconds(manifest.duration)),
        ("start_time", string(&manifest.start_time)),
        ("mime_type", string(&manifest.mime_type)),
        ("stream_type", name(manifest.stream_type)),
        ("delivery_type", name(manifest.delivery_type)),
        ("base_url", string(&manifest.base_url)),
        ("dvr_info", manifest.dvr_info.as_ref().map(dvr_info)),
        ("best_effort_fetch_infos", list(best_effort)),
        (
            "bootstrap_infos",
            list(manifest.bootstrap_infos.iter().map(bootstrap_info)),
        ),
        (
            "drm_headers",
            list(manifest.drm_headers.iter().map(drm_header)),
        ),
        ("drm_header_sets", list(drm_sets)),
        ("cue_infos", list(cue_infos)),
        ("timecodes", list(manifest.timecodes.iter().map(timecode))),
        ("media", list(manifest.media.iter().map(media))),
        ("adaptive_sets", list(adaptive_sets)),
    ])
}

fn dvr_info(info: &DvrInfo) -> Outline {
    Outline::record([
        ("id", string(&info.id)),
        ("url", string(&info.url)),
        ("window_duration", seconds(info.window_duration)),
        ("begin_offset", seconds(info.begin_offset)),
        ("end_offset", seconds(info.end_offset)),
        ("offline", Some(Outline::Flag(info.offline))),
    ])
}

fn bootstrap_info(info: &BootstrapInfo) -> Outline {
    Outline::record([
        ("id", string(&info.id)),
        ("profile", string(&info.profile)),
        ("url", string(&info.url)),
        ("fragment_duration", seconds(info.fragment_duration)),
        ("segment_duration", seconds(info.segment_duration)),
        (
            "bootstrap",
            info.data
                .as_ref()
                .map(|data| Bootstrap::parse(data).map_or_else(error, boxes::bootstrap)),
        ),
    ])
}

fn drm_header(header: &DrmHeader) -> Outline {
    Outline::record([
        ("id", string(&header.id)),
        ("url", string(&header.url)),
        ("start_timestamp", seconds(header.start_timestamp)),
        ("prefetch_deadline", seconds(header.prefetch_deadline)),
        ("header", header.data.as_deref().map(flv::message)),
    ])
}

fn cue(cue: &Cue) -> Outline {
    Outline::record([
        ("id", text(&cue.id)),
        ("type", text(&cue.cue_type)),
        ("time", seconds(cue.time)),
        ("duration", seconds(cue.duration)),
        ("program_id", string(&cue.program_id)),
        ("avail_num", cue.avail_num.and_then(integer)),
        ("avails_expected", cue.avails_expected.and_then(integer)),
    ])
}

fn timecode(timecode: &Timecode) -> Outline {
    Outline::record([
        ("timestamp", seconds(timecode.timestamp)),
        ("smpte", text(&timecode.smpte)),
        ("date", string(&timecode.date)),
        ("timezone", string(&timecode.timezone)),
    ])
}

fn content(content: &Content) -> Outline {
    Outline::record([
        ("type", name(content.media_type)),
        ("alternate", flag(content.alternate)),
        ("label", string(&content.label)),
        ("lang", string(&content.lang)),
        ("audio_codec", string(&content.audio_codec)),
    ])
}

fn media(media: &Media) -> Outline {
    let own = Outline::record([
        ("url", string(&media.url)),
        ("href", string(&media.href)),
        ("stream_id", string(&media.stream_id)),
        ("bitrate", media.bitrate.and_then(integer)),
        ("width", media.width.and_then(integer)),
        ("height", media.height.and_then(integer)),
        ("video_codec", string(&media.video_codec)),
        ("bootstrap_info_id", string(&media.bootstrap_info_id)),
        (
            "best_effort_fetch_info_id",
            string(&media.best_effort_fetch_info_id),
        ),
        ("cue_info_id", string(&media.cue_info_id)),
        ("drm_header_id", string(&media.drm_header_id)),
        ("drm_header_set_id", string(&media.drm_header_set_id)),
        ("groupspec", string(&media.groupspec)),
        (
            "multicast_stream_name",
            string(&media.multicast_stream_name),
        ),
        ("metadata", media.metadata.as_deref().map(flv::message)),
        (
            "xmp_metadata",
            media.xmp_metadata.as_deref().map(Outline::bytes),
        ),
        ("moov", media.moov.as_deref().map(Outline::bytes)),
    ]);
    joined(own, content(&media.content))
}
