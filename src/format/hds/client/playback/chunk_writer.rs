// SPDX-License-Identifier: MPL-2.0

//! Writes tags as an FLV stream, in chunks of whole tags.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;

use super::retime::{PerAvKind, TimedTag};
use crate::format::flv::{self, TagHeader, TagType};
use crate::format::hds::client::fetch::{AvKind, FragmentTag, TagRole};
use crate::format::hds::client::{ClientOutput, Millis, TagChunk};

/// Chunks are short, so that queues downstream can measure their level in time.
const MAX_CHUNK_DURATION: Millis = Millis(500);
const MAX_CHUNK_SIZE: usize = 1 << 20;

/// The track that a tag comes from.
#[derive(Debug, Clone, Copy)]
pub(crate) enum TagSource {
    Main,
    Dub,
    Text,
    Data,
}

#[derive(Default)]
pub(crate) struct ChunkWriter {
    pub outputs: VecDeque<ClientOutput>,
    /// The position that is written as time zero.
    pub base: Millis,
    pub last_audio: Option<Millis>,
    chunk: Option<TagChunk>,
    has_video: bool,
    /// The current DRM header of each `TagSource`.
    source_headers: [Option<Bytes>; 4],
    // The last ones written, so that identical repeats are dropped.
    configs: PerAvKind<Option<Arc<FragmentTag>>>,
    drm_header: Option<Bytes>,
    metadata: Option<Bytes>,
}

impl ChunkWriter {
    /// Appends a tag, after its codec configuration and `drm_header` if those have changed.
    pub fn write(&mut self, tag: &TimedTag, source: TagSource, drm_header: Option<&Bytes>) {
        let time = (tag.position - self.base).max(Millis::ZERO);
        let is_keyframe = tag.is_keyframe_of(AvKind::Video);
        self.has_video |= tag.is_frame_of(AvKind::Video);
        let is_full = |chunk: &TagChunk| {
            time - chunk.time >= MAX_CHUNK_DURATION || chunk.data.len() >= MAX_CHUNK_SIZE
        };
        if is_keyframe || tag.is_discont || self.chunk.as_ref().is_some_and(is_full) {
            self.flush_until(time);
        }
        let is_key = is_keyframe || !self.has_video;
        let chunk = self.chunk.get_or_insert_with(|| TagChunk {
            data: Vec::new(),
            time,
            duration: Millis::ZERO,
            is_discont: tag.is_discont,
            is_key,
        });
        chunk.duration = chunk.duration.max(time - chunk.time);
        let out = &mut chunk.data;

        if let Some(header) = drm_header
            && replace(&mut self.source_headers[source as usize], header)
            && replace(&mut self.drm_header, header)
        {
            write_script(out, time, header);
        }
        match tag.raw.role {
            TagRole::Frame { kind, .. } => {
                if let Some(config) = &tag.config
                    && self.configs[kind]
                        .as_ref()
                        .is_none_or(|sent| sent.body != config.body)
                {
                    self.configs[kind] = Some(config.clone());
                    write_tag(out, time, config);
                }
                if kind == AvKind::Audio {
                    self.last_audio = Some(tag.position);
                }
            }
            TagRole::Metadata if !replace(&mut self.metadata, &tag.raw.body) => return,
            TagRole::DrmHeader if self.drm_header.as_ref() == Some(&tag.raw.body) => return,
            _ => {}
        }
        write_tag(out, time, &tag.raw);
    }

    /// Builds the FLV header and the metadata tags that follow it.
    pub fn header(&mut self, contents: flv::FileHeader, metadata: &[Bytes]) -> Vec<u8> {
        let mut out = Vec::new();
        contents.write(&mut out);
        metadata
            .iter()
            .for_each(|body| write_script(&mut out, Millis::ZERO, body));
        self.metadata = metadata.first().cloned();
        out
    }

    /// Ends the chunk, and puts `output` after it.
    pub fn emit(&mut self, output: ClientOutput) {
        self.flush();
        self.outputs.push_back(output);
    }

    pub fn flush(&mut self) {
        let chunk = self.chunk.take().filter(|chunk| !chunk.data.is_empty());
        self.outputs.extend(chunk.map(ClientOutput::Chunk));
    }

    fn flush_until(&mut self, next: Millis) {
        if let Some(chunk) = &mut self.chunk
            && next - chunk.time <= MAX_CHUNK_DURATION * 2
        {
            chunk.duration = chunk.duration.max(next - chunk.time);
        }
        self.flush();
    }
}

/// Stores `new`, and returns whether it differs from the previous value.
fn replace(sent: &mut Option<Bytes>, new: &Bytes) -> bool {
    let is_new = sent
        .as_ref()
        .is_none_or(|sent| !std::ptr::eq(&**sent, &**new) && sent != new);
    *sent = Some(new.clone());
    is_new
}

fn write_tag(out: &mut Vec<u8>, time: Millis, tag: &FragmentTag) {
    // Tag times wrap after 49 days.
    let header = TagHeader {
        timestamp: time.0 as u32,
        stream_id: 0,
        ..tag.header
    };
    flv::Tag {
        header,
        body: &tag.body,
    }
    .write(out);
}

fn write_script(out: &mut Vec<u8>, time: Millis, body: &[u8]) {
    if let Some(tag) = flv::Tag::new(TagType::Script, time.0 as u32, body) {
        tag.write(out);
    }
}
