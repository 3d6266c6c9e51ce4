// SPDX-License-Identifier: MPL-2.0

//! Writes FLV and Enhanced FLV: takes the frames of all tracks in order of time, and gives the
//! bytes of a file or the packets of a stream.

mod announce;
mod frames;
mod head;
mod index;
mod metadata;
mod output;
mod problem;
mod scripts;
#[cfg(test)]
mod tests;
mod track;
mod track_headers;

use bytes::Bytes;

use head::{FlvHead, HeadRoom};
use index::KeyframeTable;
pub(crate) use index::MAX_ENTRIES as MAX_INDEX_ENTRIES;
pub(crate) use metadata::FlvTags;
use metadata::{MAX_CHAPTERS, MAX_TITLE_LEN, cut};
use output::{FileBytes, StreamPackets};
pub(crate) use problem::Error;
use problem::{FlvWarning, MuxReport};
use scripts::ScriptQueue;
use track::MuxedTrack;
pub(crate) use track::TrackLabels;

use crate::format::crypto::{self, Encryption, Encryptor};
use crate::format::media::time::Nanos;
use crate::format::media::{Frame, Notice, TrackInfo, WriteStep};

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct FlvOptions {
    /// Gives packets and a stream header, and never goes back. Otherwise the output is steps.
    pub streamable: bool,
    /// How long the input says that it is.
    pub duration: Option<Nanos>,
    /// How many index entries to reserve room for. `None` estimates that from the duration.
    pub index_entries: Option<usize>,
}

/// The chapters of the output.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct ChapterSource {
    pub list: Vec<(Nanos, String)>,
    /// The application set them, and their times count from the start of the output. Otherwise
    /// they come from upstream, on the frames' timeline.
    pub is_own: bool,
}

/// Turns frames into one FLV file or stream.
///
/// 1. Call [`Self::handle_track`] for each track before its first frame, and when it changes.
///    [`Self::handle_tags`] and [`Self::handle_chapters`] may come at any time.
/// 2. Call [`Self::handle_frame`] for the frames of all tracks, in order of time.
/// 3. Call [`Self::handle_end`] once. After an error, it still completes what came before.
///
/// After steps 2 and 3, a file has [`Self::poll_steps`], which holds short tags back until
/// [`Self::handle_batch_end`]. A stream has [`Self::poll_stream_header`] and then
/// [`Self::poll_packet`]. Notices and decisions can be polled at any time.
#[derive(Debug)]
pub(crate) struct FlvMuxer {
    options: FlvOptions,
    tracks: Vec<MuxedTrack>,
    tags: FlvTags,
    chapters: ChapterSource,
    scripts: ScriptQueue,
    encryptor: Option<Encryptor>,
    /// The body of `|AdditionalHeader`.
    encryption_header: Option<Vec<u8>>,
    /// The time on the frames' timeline that timestamps count from. The first frame sets it.
    zero: Option<Nanos>,
    /// The latest timestamp so far, in milliseconds.
    now: i64,
    /// The track whose keyframes playback starts at: the first video track, or else audio track.
    leader: Option<usize>,
    report: MuxReport,

    file: FileBytes,
    room: Option<HeadRoom>,
    index: KeyframeTable,

    packets: StreamPackets,
    /// The head as the stream's clients know it, and whether it may be out of date.
    sent_head: Option<FlvHead>,
    head_is_stale: bool,
    stream_header: Option<Vec<Bytes>>,
}

impl FlvMuxer {
    pub fn new(options: FlvOptions, encryption: Option<Encryption>) -> Self {
        let drm_metadata = encryption
            .as_ref()
            .map(|settings| &settings.drm_metadata[..]);
        Self {
            options,
            tracks: Vec::new(),
            tags: FlvTags::default(),
            chapters: ChapterSource::default(),
            scripts: ScriptQueue::default(),
            encryption_header: drm_metadata.map(crypto::additional_header),
            encryptor: encryption.map(Encryptor::new),
            zero: None,
            now: 0,
            leader: None,
            report: MuxReport::default(),
            file: FileBytes::default(),
            room: None,
            index: KeyframeTable::default(),
            packets: StreamPackets::default(),
            sent_head: None,
            head_is_stale: false,
            stream_header: None,
        }
    }

    /// Takes what is now known of a track. Tracks count from zero, and the next index adds one.
    pub fn handle_track(&mut self, index: usize, info: &TrackInfo, mut labels: TrackLabels) {
        if index == self.tracks.len() {
            self.tracks.push(MuxedTrack::new(info.kind));
        }
        let track = &mut self.tracks[index];
        if info.format.is_some() && info.format != track.format {
            track.format.clone_from(&info.format);
            track.packetizer = None;
        }
        // Parsers revise their estimate of the bitrate all the time, which is no news to clients.
        if track.has_frames() {
            labels.nominal_bitrate = track.labels.nominal_bitrate;
        }
        if labels
            .title
            .as_ref()
            .is_some_and(|title| title.len() > MAX_TITLE_LEN)
        {
            self.report.warn(FlvWarning::MetadataTooLarge(
                "more than 255 bytes of a title",
            ));
        }
        self.head_is_stale |= labels != track.labels || info.language != track.language;
        track.labels = labels;
        track.language = info.language;
        track.ended = info.ended;
    }

    pub fn handle_tags(&mut self, mut tags: FlvTags) {
        tags.limit(&mut self.report);
        self.head_is_stale |= tags != self.tags;
        self.tags = tags;
    }

    pub fn handle_chapters(&mut self, mut chapters: ChapterSource) {
        if chapters.list.len() > MAX_CHAPTERS {
            chapters.list.truncate(MAX_CHAPTERS);
            self.report
                .warn(FlvWarning::MetadataTooLarge("more than 10000 chapters"));
        }
        for (_, title) in chapters
            .list
            .iter_mut()
            .filter(|(_, title)| title.len() > MAX_TITLE_LEN)
        {
            *title = cut(title, MAX_TITLE_LEN).into();
            self.report.warn(FlvWarning::MetadataTooLarge(
                "more than 255 bytes of a title",
            ));
        }
        if chapters != self.chapters {
            self.chapters = chapters;
            self.schedule_chapters();
        }
    }

    /// Takes a frame. An error concerns its track, and nothing of the frame has been written.
    #[inline]
    pub fn handle_frame(&mut self, index: usize, frame: Frame) -> Result<(), Error> {
        if !self.tracks[index].is_content(&frame.data) {
            return Ok(());
        }
        let zero = match self.zero {
            Some(zero) => zero,
            None => self.start(
                frame
                    .dts
                    .into_iter()
                    .chain(frame.pts)
                    .min()
                    .unwrap_or_default(),
            )?,
        };
        let (time, warning) = self.tracks[index].place(&frame, zero, self.now);
        if let Some(warning) = warning {
            self.report.warn_of(index, Some(time.dts), warning);
        }
        self.write_due_scripts(time.dts)?;
        let packetizer = match self.tracks[index].packetizer {
            Some(packetizer) => packetizer,
            None => self.change_format(index, time.dts)?,
        };
        if self.head_is_stale {
            self.update_metadata()?;
        }
        if self.tracks[index].kind.is_sparse() {
            self.write_sparse(index, &packetizer, time, frame)
        } else {
            self.write_media(index, &packetizer, time, frame)
        }
    }

    /// Lets out the tags that have been gathered, because no more frames are at hand.
    pub fn handle_batch_end(&mut self) {
        self.file.flush();
    }

    /// Writes what is left, and in a file the final head.
    pub fn handle_end(&mut self) -> Result<(), Error> {
        if self.zero.is_none() {
            self.start(Nanos::ZERO)?;
        }
        self.scripts.handle_end();
        let result = self.write_due_scripts(i64::MAX);
        for (index, track) in self.tracks.iter().enumerate() {
            if !track.kind.is_sparse() && !track.has_frames() {
                self.report.warn_of(index, None, FlvWarning::NoFrames);
            }
        }
        self.file.flush();
        self.rewrite_head();
        result
    }

    #[inline]
    pub fn poll_steps(&mut self) -> impl Iterator<Item = WriteStep> {
        self.file.steps.drain(..)
    }

    /// Takes what a client must get before it joins, if that has changed. The first also opens
    /// the stream. The new parts of a later one are among the packets too.
    #[inline]
    pub fn poll_stream_header(&mut self) -> Option<Vec<Bytes>> {
        self.stream_header.take()
    }

    /// Takes the next tag of a stream. A client can join at one whose `keyframe` is set.
    #[inline]
    pub fn poll_packet(&mut self) -> Option<Frame> {
        self.packets.queue.pop_front()
    }

    /// Takes the new notices, each with the track that it is about.
    pub fn poll_notices(&mut self) -> Vec<(Option<usize>, Notice)> {
        std::mem::take(&mut self.report.notices)
    }

    /// Takes the new lines for the debug log.
    pub fn poll_decisions(&mut self) -> Vec<String> {
        std::mem::take(&mut self.report.decisions)
    }
}
