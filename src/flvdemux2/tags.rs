// SPDX-License-Identifier: MPL-2.0

//! `onMetaData` as tag lists.

use gst::TagMergeMode::Replace;

use crate::common::demux::tags::{self, StreamTags};
use crate::format::amf::Value;
use crate::format::flv::Metadata;
use crate::format::media::TrackId;

pub(super) fn set_container_format(stream: &mut StreamTags) {
    let list = stream.container.make_mut();
    list.add::<gst::tags::ContainerFormat>(&"Flash", Replace);
}

/// Replaces the tags of any earlier `onMetaData`.
pub(super) fn set_metadata(stream: &mut StreamTags, metadata: Metadata) {
    stream.container = tags::from_amf(metadata.0);
    set_container_format(stream);
    if let Some(duration) = metadata.duration() {
        let list = stream.container.make_mut();
        list.add::<gst::tags::Duration>(&duration.into(), Replace);
    }
    stream.tracks.retain(|track, _| track.media.is_sparse());
    let tracks = metadata.tracks();
    stream
        .tracks
        .extend(tracks.map(|track| (track, track_tags(metadata, track))));
}

fn track_tags(metadata: Metadata, track: TrackId) -> gst::TagList {
    let mut tags = gst::TagList::new();
    let list = tags.make_mut();
    if let Some(bitrate) = metadata.bitrate(track) {
        list.add::<gst::tags::NominalBitrate>(&bitrate, Replace);
    }
    if let Some(entry) = metadata.own_entry(track) {
        tags::add_language(list, entry);
        tags::add_text(
            list,
            "title",
            entry.get("title").and_then(Value::as_str),
            Replace,
        );
    }
    tags
}
