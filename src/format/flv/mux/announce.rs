// SPDX-License-Identifier: MPL-2.0

//! The part of the muxer that tells readers what is coming: the head, and changes of format.

use bytes::Bytes;

use super::head::{FlvHead, HeadRoom};
use super::index::{MAX_ENTRIES, estimate_entries};
use super::metadata::{FileTotals, MetadataSource};
use super::output::ReadyTag;
use super::scripts::ChapterMark;
use super::{Error, FlvMuxer};
use crate::format::flv::MAX_BODY_LEN;
use crate::format::flv::packet::MAX_TRACKS;
use crate::format::flv::packet::write::Packetizer;
use crate::format::media::time::Nanos;
use crate::format::media::{TrackKind, WriteStep};

impl FlvMuxer {
    /// Writes the head, and the header packets of every track whose format is known, because
    /// players look for tracks only at the start.
    #[cold]
    pub(super) fn start(&mut self, zero: Nanos) -> Result<Nanos, Error> {
        if self
            .encryption_header
            .as_ref()
            .is_some_and(|header| header.len() > MAX_BODY_LEN)
        {
            return Err(Error::DrmMetadataTooLarge);
        }
        self.zero = Some(zero);
        self.packets.zero = zero;
        self.report.decisions.push(format!(
            "Timestamps count from {:.3} s of running time",
            zero.seconds()
        ));
        self.schedule_chapters();
        for index in 0..self.tracks.len() {
            // A format that FLV cannot hold becomes an error at the track's first frame.
            let _ = self.apply_format(index);
        }
        self.head_is_stale = false;
        if self.options.streamable {
            self.sent_head = Some(self.stream_head());
            self.update_stream_header(0)?;
            return Ok(zero);
        }
        let entries = self
            .options
            .index_entries
            .unwrap_or(estimate_entries(self.options.duration));
        let entries = entries.min(MAX_ENTRIES);
        let chapters = self.scripts.list_chapters(Nanos::MAX);
        let source = self.metadata_source(&chapters);
        let (room, head) = HeadRoom::reserve(&source, self.encryption_header.as_deref(), entries);
        self.report.decisions.push(format!(
            "Reserving {} bytes for a head with {entries} index entries",
            head.len()
        ));
        self.room = Some(room);
        self.index.set_room(entries);
        self.file.append(head);
        let mut videos = self
            .tracks
            .iter()
            .filter(|track| track.kind == TrackKind::Video);
        if videos.any(|track| !track.headers.packets.is_empty()) {
            self.index.headers_offset = Some(self.file.len);
        }
        for tag in self.header_tags(0)? {
            self.file.append(tag);
        }
        Ok(zero)
    }

    pub(super) fn schedule_chapters(&mut self) {
        let Some(zero) = self.zero else {
            return;
        };
        let origin = if self.chapters.is_own {
            Nanos::ZERO
        } else {
            zero
        };
        let chapters = self
            .chapters
            .list
            .iter()
            .map(|(time, title)| (*time - origin, title.clone()));
        // A demuxer's chapters are the cue points on its data pad over again.
        let need_tags = self.chapters.is_own || !self.has_data_track();
        // A stream has no other place for a chapter that comes late.
        let now = (!self.options.streamable).then_some(self.now);
        self.scripts
            .handle_chapters(chapters.collect(), need_tags, now);
    }

    pub(super) fn has_data_track(&self) -> bool {
        let mut tracks = self.tracks.iter();
        tracks
            .any(|track| track.kind == TrackKind::Data && (track.format.is_some() || !track.ended))
    }

    /// Puts a track's latest format in force, and tells whether its header packets are new.
    fn apply_format(&mut self, index: usize) -> Result<(Packetizer, bool), Error> {
        let in_use = self
            .tracks
            .iter()
            .filter(|track| !track.kind.is_sparse() && track.described.is_some());
        let is_full = in_use.count() == MAX_TRACKS;
        let track = &mut self.tracks[index];
        if is_full && !track.kind.is_sparse() && track.described.is_none() {
            return Err(Error::TooManyTracks);
        }
        let (packetizer, is_new) = track.apply_format(self.options.streamable)?;
        if let Some(format) = &track.format {
            let form = if packetizer.is_enhanced() {
                "enhanced"
            } else {
                "legacy"
            };
            let number = track.labels.number;
            self.report.decisions.push(format!(
                "Writing {} track {number} as {} in {form} tags",
                track.kind, format.codec
            ));
        }
        Ok((packetizer, is_new))
    }

    /// Announces a format that came after the start, ahead of the track's frame at `time`.
    #[cold]
    pub(super) fn change_format(&mut self, index: usize, time: i64) -> Result<Packetizer, Error> {
        let (packetizer, is_new) = self.apply_format(index)?;
        self.update_metadata()?;
        if is_new {
            for (envelope, payload) in self.tracks[index].headers.packets.clone() {
                self.write_plain(&envelope, time, payload)?;
            }
            self.update_stream_header(time)?;
        }
        Ok(packetizer)
    }

    /// Sends a stream's `onMetaData` and `onXMPData` again if they have changed.
    ///
    /// The stream header keeps the old ones until a configuration changes, because sinks send a
    /// new header to the clients that they already have.
    #[cold]
    pub(super) fn update_metadata(&mut self) -> Result<(), Error> {
        self.head_is_stale = false;
        let Some(sent) = self.sent_head.take() else {
            return Ok(());
        };
        let head = self.stream_head();
        self.sent_head = Some(head.clone());
        if head.metadata != sent.metadata {
            self.report
                .decisions
                .push("Sending a new onMetaData".into());
            self.write_script(self.now, head.metadata)?;
        }
        match head.xmp {
            Some(xmp) if Some(&xmp) != sent.xmp.as_ref() => self.write_script(self.now, xmp),
            _ => Ok(()),
        }
    }

    fn stream_head(&self) -> FlvHead {
        FlvHead::new(
            &self.metadata_source(&[]),
            self.encryption_header.as_deref(),
        )
    }

    fn update_stream_header(&mut self, time: i64) -> Result<(), Error> {
        if let Some(mut pieces) = self.sent_head.as_ref().map(FlvHead::pieces) {
            pieces.extend(self.header_tags(time)?);
            self.stream_header = Some(pieces);
        }
        Ok(())
    }

    /// Makes the tags of all tracks' header packets: video first, each kind in order of number.
    fn header_tags(&mut self, time: i64) -> Result<Vec<Bytes>, Error> {
        let mut tracks: Vec<_> = self.tracks.iter().collect();
        tracks.sort_by_key(|track| (track.kind, track.labels.number));
        let packets = tracks.into_iter().flat_map(|track| &track.headers.packets);
        packets
            .map(|(envelope, payload)| {
                let tag = ReadyTag::new(
                    envelope,
                    time,
                    payload.clone(),
                    self.encryptor.as_mut(),
                    false,
                )?;
                Ok(tag.to_bytes())
            })
            .collect()
    }

    fn metadata_source<'a>(&'a self, chapters: &'a [ChapterMark]) -> MetadataSource<'a> {
        MetadataSource {
            tracks: &self.tracks,
            tags: &self.tags,
            chapters,
            has_track_maps: true,
            totals: None,
        }
    }

    /// Overwrites a file's head with one that has the totals and the index.
    pub(super) fn rewrite_head(&mut self) {
        let Some(room) = self.room.take() else {
            return;
        };
        let ends = self.tracks.iter().map(|track| track.totals.end);
        let duration = ends.fold(Nanos::from_millis(self.now), Nanos::max);
        let chapters = self.scripts.list_chapters(duration);
        let mut report = std::mem::take(&mut self.report);
        let source = MetadataSource {
            totals: Some(FileTotals {
                duration,
                len: self.file.len,
                last_timestamp: self.now,
                index: &self.index,
            }),
            ..self.metadata_source(&chapters)
        };
        let have_tags = self.scripts.all_have_tags(&chapters);
        let head = room.fill(
            source,
            self.encryption_header.as_deref(),
            have_tags,
            &mut report,
        );
        self.report = report;
        self.file
            .steps
            .extend(head.map(|head| WriteStep::Overwrite(0, head)));
    }
}
