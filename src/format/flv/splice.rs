// SPDX-License-Identifier: MPL-2.0

//! Joins the connections to a live server into one FLV stream, and finds the outages between them.
//!
//! It passes on whole tags only, so a connection that breaks leaves no damage behind. What the
//! server sends again stays in, for the demuxer's `drop-repeats`.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hasher};

use bytes::{Buf, Bytes, BytesMut};

use super::tag::{
    FILE_HEADER_LEN, FileHeader, TAG_HEADER_LEN, TRAILER_LEN, Tag, TagHeader, TagType,
};
use crate::format::media::time::Nanos;
use crate::format::media::{Notice, Severity};

/// The frames that are remembered: about two minutes, which is more than servers cache.
const REMEMBERED: usize = 8192;
/// After damage, a header that claims more than this is taken for chance, and not waited for.
const MAX_LEN_AFTER_DAMAGE: u32 = 1 << 20;
/// A connection may go on this much later than two frames after the last one, in milliseconds.
const SLACK: u32 = 100;

/// The server sent something other than FLV, such as a page that says that the stream is offline.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the server sent something that is not FLV")]
pub(crate) struct NotFlv;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum SpliceState {
    #[default]
    AtFileHeader,
    AtTag,
    /// Bytes are passed on one by one until a tag begins.
    InDamage,
}

/// The latest frame of the kind that outages are judged by: video, if the stream has any.
#[derive(Debug, Clone, Copy)]
struct LatestFrame {
    kind: TagType,
    timestamp: u32,
    /// The time since the frame before.
    step: u32,
}

/// Call `handle_bytes` as they arrive and `handle_disconnect` between connections, with
/// `poll_notice` after each.
#[derive(Debug, Default)]
pub(crate) struct ConnectionSplicer {
    pending: BytesMut,
    framing: SpliceState,
    has_sent_header: bool,
    /// The latest frames' timestamps, and hashes of their content.
    recent: VecDeque<(u32, u64)>,
    latest: Option<LatestFrame>,
    /// The connection's first frame has yet to show whether anything was missed.
    is_reconnected: bool,
    /// It still repeats frames, from this place in `recent` on.
    replay: Option<usize>,
    new_frames: u64,
    notice: Option<Notice>,
}

impl ConnectionSplicer {
    /// Gives the bytes that can be passed on.
    pub fn handle_bytes(&mut self, data: &[u8]) -> Result<Bytes, NotFlv> {
        self.pending.extend_from_slice(data);
        let mut pending = std::mem::take(&mut self.pending);
        let mut whole = 0;
        if self.framing == SpliceState::AtFileHeader && pending.len() >= FILE_HEADER_LEN {
            if !pending.starts_with(FileHeader::SIGNATURE) {
                return Err(NotFlv);
            }
            // To a demuxer, a second header begins another file, and would close an outage's hole.
            if std::mem::replace(&mut self.has_sent_header, true) {
                pending.advance(FILE_HEADER_LEN);
            } else {
                whole = FILE_HEADER_LEN;
            }
            self.framing = SpliceState::AtTag;
        }
        while self.framing != SpliceState::AtFileHeader
            && let Some(len) = self.take_part(&pending[whole..])
        {
            whole += len;
        }
        self.pending = pending;
        Ok(self.pending.split_to(whole).freeze())
    }

    /// Drops a tag that was cut short. Gives the bytes that are damaged, for the demuxer to report.
    pub fn handle_disconnect(&mut self) -> Bytes {
        let rest = self.pending.split().freeze();
        self.is_reconnected = self.latest.is_some();
        self.replay = None;
        match std::mem::take(&mut self.framing) {
            SpliceState::InDamage => rest,
            SpliceState::AtFileHeader | SpliceState::AtTag => Bytes::new(),
        }
    }

    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.notice.take()
    }

    /// Counts the frames so far, but for those that a new connection began by repeating.
    pub fn new_frames(&self) -> u64 {
        self.new_frames
    }

    /// Gives the length of the tag or damage at the start of `data`, once all of it is there.
    fn take_part(&mut self, data: &[u8]) -> Option<usize> {
        let header = TagHeader::parse(data)?;
        let is_in_damage = self.framing == SpliceState::InDamage;
        // Some writers fill in the stream id, and some get every PreviousTagSize wrong. After
        // damage, only a tag with both right is believed.
        let is_short = header.body_len <= MAX_LEN_AFTER_DAMAGE;
        let has_no_id = header.stream_id == 0;
        let is_plausible = if is_in_damage {
            is_short && has_no_id
        } else {
            is_short || has_no_id
        };
        if is_plausible && !matches!(header.kind, TagType::Other(_)) {
            let (tag, rest) = data.split_at_checked(header.tag_len() as usize)?;
            let trailer = u32::from_be_bytes(*rest.first_chunk()?);
            if !is_in_damage || trailer == header.tag_len() {
                self.framing = SpliceState::AtTag;
                self.note(Tag {
                    header,
                    body: &tag[TAG_HEADER_LEN..],
                });
                return Some(tag.len() + TRAILER_LEN);
            }
        }
        self.framing = SpliceState::InDamage;
        Some(1)
    }

    fn note(&mut self, tag: Tag) {
        let mut packets = tag.packets();
        packets.advance();
        let is_frame = packets
            .current()
            .is_some_and(|packet| packet.is_ok_and(|packet| packet.is_frame()));
        let TagHeader {
            kind, timestamp, ..
        } = tag.header;
        let has_video = self
            .latest
            .is_some_and(|latest| latest.kind == TagType::Video);
        if !is_frame {
            return;
        }
        if kind == TagType::Audio && has_video {
            self.new_frames += u64::from(!self.is_reconnected && self.replay.is_none());
            return;
        }
        let mut hasher = DefaultHasher::new();
        hasher.write(tag.body);
        let content = hasher.finish();
        if std::mem::take(&mut self.is_reconnected) {
            self.replay = self.find_repeat(timestamp, content);
            if self.replay.is_none() {
                self.notice = self.latest.and_then(|latest| outage(latest, timestamp));
            }
        }
        let is_repeat = |&index: &usize| {
            self.recent
                .get(index)
                .is_some_and(|&(_, known)| known == content)
        };
        self.replay = self.replay.filter(is_repeat).map(|index| index + 1);
        let before = self.latest.filter(|latest| latest.kind == kind);
        let step = before.map_or(0, |before| {
            timestamp
                .checked_sub(before.timestamp)
                .unwrap_or(before.step)
        });
        // Repeats end where the last connection did, unless this one breaks among them.
        if self.replay.is_none_or(|index| index == self.recent.len()) {
            self.latest = Some(LatestFrame {
                kind,
                timestamp,
                step: step.min(1000),
            });
        }
        if self.replay.is_none() {
            self.new_frames += 1;
            if self.recent.len() == REMEMBERED {
                self.recent.pop_front();
            }
            self.recent.push_back((timestamp, content));
        }
    }

    /// Finds the remembered frame that a connection's first one repeats.
    fn find_repeat(&self, timestamp: u32, content: u64) -> Option<usize> {
        let exact = self
            .recent
            .iter()
            .rposition(|&frame| frame == (timestamp, content));
        // A still picture or silence occurs many times, and so says nothing of where the stream is.
        let mut alike = self
            .recent
            .iter()
            .enumerate()
            .filter(|(_, (_, known))| *known == content);
        let only = alike.next().filter(|_| alike.next().is_none());
        exact.or(only.map(|(index, _)| index))
    }
}

/// Judges a connection that begins with a new frame.
fn outage(latest: LatestFrame, timestamp: u32) -> Option<Notice> {
    let text = match timestamp.wrapping_sub(latest.timestamp) as i32 {
        advance @ 1.. if advance as u32 <= 2 * latest.step + SLACK => return None,
        advance @ 1.. => {
            let missing = Nanos::from_millis(i64::from(advance) - i64::from(latest.step));
            format!("The connection broke, and {:.1} s are missing", missing.seconds())
        }
        _ => "The connection broke, and the server restarted its clock, so it is unknown how much is missing".into(),
    };
    Some(Notice::new("outage", Severity::Loss, text))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// A connection with the Sorenson frames of these numbers, 40 ms apart from `start` on.
    fn connection(frames: std::ops::Range<u32>, start: u32, is_still: bool) -> Vec<u8> {
        let mut data = Vec::new();
        FileHeader::from_flags(1).write(&mut data);
        for (index, number) in (0..).zip(frames) {
            let body = [
                &[0x12],
                &(if is_still { 0 } else { number }).to_be_bytes()[..],
            ]
            .concat();
            Tag::new(TagType::Video, start + 40 * index, &body)
                .unwrap()
                .write(&mut data);
        }
        data
    }

    /// The count of new frames, and the notices.
    fn splice(connections: &[Vec<u8>]) -> (u64, Vec<String>) {
        let mut splicer = ConnectionSplicer::default();
        let mut notices = Vec::new();
        for data in connections {
            splicer.handle_bytes(data).unwrap();
            notices.extend(splicer.poll_notice().map(|notice| notice.text));
            splicer.handle_disconnect();
        }
        (splicer.new_frames(), notices)
    }

    #[test]
    fn repeats_and_seamless_connections_are_no_outage() {
        let first = connection(0..50, 0, false);
        for second in [
            connection(25..75, 1000, false),
            connection(25..75, 0, false),
            connection(25..75, 90_000, false),
            connection(50..75, 2000, false),
        ] {
            assert_eq!(splice(&[first.clone(), second]), (75, vec![]));
        }
        let broken_among_repeats = connection(25..30, 1000, false);
        assert_eq!(
            splice(&[
                first.clone(),
                broken_among_repeats,
                connection(50..75, 2000, false)
            ]),
            (75, vec![])
        );
        assert_eq!(splice(&[first.clone(), first]), (50, vec![]));
    }

    #[test]
    fn a_hole_is_an_outage_even_in_a_still_picture() {
        for is_still in [false, true] {
            let found = splice(&[
                connection(0..50, 0, is_still),
                connection(175..200, 7000, is_still),
            ]);
            assert_eq!(
                found,
                (
                    75,
                    vec!["The connection broke, and 5.0 s are missing".into()]
                )
            );
        }
        let (_, notices) = splice(&[connection(0..50, 0, false), connection(175..200, 0, false)]);
        assert!(notices[0].contains("restarted its clock"));
    }

    #[test]
    fn a_page_is_refused() {
        assert_eq!(
            ConnectionSplicer::default().handle_bytes(b"<html>Offline</html>"),
            Err(NotFlv)
        );
    }

    proptest! {
        #![proptest_config(crate::format::seeded(200))]

        #[test]
        fn only_whole_tags_come_out_and_damage_stays_in(cut in 0..200_usize, block in 1..50_usize, junk in 0..30_usize) {
            const TAG_LEN: usize = 20;
            let mut data = connection(0..20, 0, false);
            let at = FILE_HEADER_LEN + 3 * TAG_LEN;
            data.splice(at..at, vec![0xee; junk]);
            let mut splicer = ConnectionSplicer::default();
            let mut out = Vec::new();
            for block in data[..data.len() - cut].chunks(block) {
                out.extend(splicer.handle_bytes(block).unwrap());
            }
            out.extend(splicer.handle_disconnect());
            prop_assert_eq!(&out[..], &data[..data.len() - cut.next_multiple_of(TAG_LEN)]);
        }
    }
}
