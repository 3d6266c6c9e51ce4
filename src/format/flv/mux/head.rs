// SPDX-License-Identifier: MPL-2.0

//! What opens the output: the FLV header, `onMetaData`, `|AdditionalHeader` and `onXMPData`.
//!
//! A file's head is written twice with the same length: first with room to spare, and at the end
//! with the totals and the index. The spare room is a last member of `onMetaData`, so the file is
//! valid at every moment.

use bytes::Bytes;

use super::index::ENTRY_LEN;
use super::metadata::{FlvTags, MetadataSource};
use super::problem::{FlvWarning, MuxReport};
use super::scripts::ChapterMark;
use crate::format::amf::{Message, Value};
use crate::format::flv::tag::FILE_HEADER_LEN;
use crate::format::flv::{FileHeader, Script, TAG_HEADER_LEN, TRAILER_LEN, Tag, TagType};
use crate::format::media::TrackKind;

/// Room for the totals, and for the tracks, tags and chapters that turn up after the first frame.
const SPARE_LEN: usize = 3072;
const PADDING_NAME: &str = "padding";
/// The length of the padding member with an empty array.
const PADDING_OVERHEAD: usize = 2 + PADDING_NAME.len() + 5;
/// Numbers of 9 bytes and booleans of 2 add up to any length from 8 on.
const MIN_PADDING_LEN: usize = PADDING_OVERHEAD + 8;

/// Makes an array whose member takes `len` bytes. FFmpeg cannot skip a long string, and `flvdemux`
/// knows no null.
fn padding(len: usize) -> Value {
    let len = len - PADDING_OVERHEAD;
    let numbers = len / 9 - len % 9 % 2;
    let booleans = (len - 9 * numbers) / 2;
    let mut items = vec![Value::Number(0.0); numbers];
    items.resize(numbers + booleans, Value::Boolean(false));
    Value::Array(items)
}

/// The FLV header and the bodies of the script tags after it.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct FlvHead {
    flags: FileHeader,
    pub metadata: Vec<u8>,
    encryption: Option<Vec<u8>>,
    pub xmp: Option<Vec<u8>>,
}

impl FlvHead {
    /// `encryption` is the body of `|AdditionalHeader`.
    pub fn new(source: &MetadataSource, encryption: Option<&[u8]>) -> Self {
        Self::build(source, encryption, 0, None)
    }

    fn build(
        source: &MetadataSource,
        encryption: Option<&[u8]>,
        index_entries: usize,
        padding_len: Option<usize>,
    ) -> Self {
        let mut members = source.members(index_entries);
        members.extend(padding_len.map(|len| (PADDING_NAME, padding(len))));
        let xmp = source
            .tags
            .xmp
            .as_deref()
            .map(|xmp| Value::ecma_array([("liveXML", xmp.into())]));
        Self {
            flags: FileHeader {
                audio: source.tracks(TrackKind::Audio).next().is_some(),
                video: source.tracks(TrackKind::Video).next().is_some(),
            },
            metadata: Message::encode(Script::METADATA, &Value::ecma_array(members)),
            encryption: encryption.map(Vec::from),
            xmp: xmp.map(|xmp| Message::encode(Script::XMP, &xmp)),
        }
    }

    fn bodies(&self) -> impl Iterator<Item = &Vec<u8>> {
        std::iter::once(&self.metadata)
            .chain(&self.encryption)
            .chain(&self.xmp)
    }

    fn len(&self) -> usize {
        let tag_lens = self
            .bodies()
            .map(|body| TAG_HEADER_LEN + body.len() + TRAILER_LEN);
        FILE_HEADER_LEN + tag_lens.sum::<usize>()
    }

    /// Gives the FLV header, and then each tag.
    pub fn pieces(&self) -> Vec<Bytes> {
        let mut header = Vec::new();
        self.flags.write(&mut header);
        let tags = self.bodies().map(|body| {
            let mut out = Vec::new();
            let tag = Tag::new(TagType::Script, 0, body).expect("each part has a limit");
            tag.write(&mut out);
            out
        });
        std::iter::once(header)
            .chain(tags)
            .map(Bytes::from)
            .collect()
    }
}

/// The room that a file's head has, and what was known when it was reserved.
#[derive(Debug)]
pub(super) struct HeadRoom {
    len: usize,
    index_entries: usize,
    tags: FlvTags,
    chapters: Vec<ChapterMark>,
}

impl HeadRoom {
    /// Reserves room for what is known and for an index, and gives the first version of the head.
    pub fn reserve(
        source: &MetadataSource,
        encryption: Option<&[u8]>,
        index_entries: usize,
    ) -> (Self, Bytes) {
        let spare = SPARE_LEN + index_entries * ENTRY_LEN;
        let head = FlvHead::build(source, encryption, 0, Some(spare));
        let room = Self {
            len: head.len(),
            index_entries,
            tags: source.tags.clone(),
            chapters: source.chapters.to_vec(),
        };
        (room, head.pieces().concat().into())
    }

    /// Gives the final head. The index keeps the room that was reserved for it, if it needs that,
    /// and takes any that is left over. What came late gives way: first chapters, then tags, then
    /// the descriptions of single tracks. `chapters_have_tags` says that chapters can go unmissed.
    pub fn fill(
        &self,
        source: MetadataSource,
        encryption: Option<&[u8]>,
        chapters_have_tags: bool,
        report: &mut MuxReport,
    ) -> Option<Bytes> {
        let index = source.totals?.index;
        let needed = index.len().min(self.index_entries);
        let early_chapters = MetadataSource {
            chapters: &self.chapters,
            ..source
        };
        let early_tags = MetadataSource {
            tags: &self.tags,
            ..early_chapters
        };
        let no_maps = MetadataSource {
            has_track_maps: false,
            ..early_tags
        };
        let (kept, free) = [source, early_chapters, early_tags, no_maps]
            .into_iter()
            .find_map(|source| {
                let free = self
                    .len
                    .checked_sub(FlvHead::new(&source, encryption).len() + MIN_PADDING_LEN)?;
                (free >= needed * ENTRY_LEN).then_some((source, free))
            })?;
        for (is_missing, what) in [
            (
                kept.chapters != source.chapters && !chapters_have_tags,
                "the chapters that came after the first frame",
            ),
            (
                kept.tags != source.tags,
                "the tags that came after the first frame",
            ),
            (
                !kept.has_track_maps,
                "the languages, titles and rates of single tracks",
            ),
        ] {
            if is_missing {
                report.warn(FlvWarning::MetadataTooLarge(what));
            }
        }
        let listed = index.len().min(free / ENTRY_LEN);
        if (listed as u64) < index.full_len() {
            report.warn(FlvWarning::IndexThinned {
                listed,
                all: index.full_len(),
            });
        }
        let padding_len = MIN_PADDING_LEN + free - listed * ENTRY_LEN;
        report.decisions.push(format!(
            "Rewriting the head with {listed} index entries and {padding_len} bytes of padding"
        ));
        let head = FlvHead::build(&kept, encryption, listed, Some(padding_len));
        Some(head.pieces().concat().into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn padding_has_exactly_the_length_that_is_asked_for() {
        let encoded_len = |members: Vec<_>| Message::encode("", &Value::ecma_array(members)).len();
        for len in MIN_PADDING_LEN..100 {
            assert_eq!(
                encoded_len(vec![(PADDING_NAME, padding(len))]),
                encoded_len(vec![]) + len
            );
        }
    }
}
