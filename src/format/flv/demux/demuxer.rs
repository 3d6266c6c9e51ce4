// SPDX-License-Identifier: MPL-2.0

//! Runs the framer, the timeline and the tracks over the input.
//!
//! A [`Demuxer`] is small and owns no input, so a clone of it serves as a checkpoint for seeking.

use std::sync::Arc;

use super::decrypt::{DecryptFailure, Decryptor};
use super::event::{Event, Script};
use super::framer::{Framed, Framer};
use super::lookahead;
use super::problem::{Error, ProblemKind};
use super::repeats::{Fingerprint, Novelty, RepeatFilter};
use super::tag_output::{BodyLocation, PacketOutput, TagContext};
use super::timeline::{FrameStamp, TimeRepair, Timeline};
use super::track::{PacketFacts, TrackReader, Uncertainty};
use crate::format::amf::Message;
use crate::format::crypto::{self, Key};
use crate::format::flv::metadata::{Metadata, MetadataHints};
use crate::format::flv::packet::{MAX_TRACKS, Packet, PacketKind, Packets, TrackId};
use crate::format::flv::tag::{TAG_HEADER_LEN, Tag, TagType};
use crate::format::media::input_window::{Need, Window};
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, Severity, TrackFormat};

/// The repairs that happen only on request, because the stream may be meant as it is.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct OptionalRepairs {
    /// Drop frames that were sent before.
    pub drop_repeats: bool,
    /// Close each hole in all tracks that is longer than this.
    pub max_gap: Option<Nanos>,
}

/// What has been decided about a tag before its content is read.
#[derive(Debug, Clone, Copy, Default)]
struct TagTiming {
    time: Nanos,
    /// The track whose next tag holds another slice of the same picture.
    picture_continues: Option<TrackId>,
}

/// Why [`Demuxer::poll_events`] has read nothing.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Halt {
    Need(Need),
    End,
    Failed(Error),
}

impl From<Need> for Halt {
    fn from(need: Need) -> Self {
        Self::Need(need)
    }
}

/// A track, and the flags for its next frame.
#[derive(Debug, Clone)]
struct TrackEntry {
    track: TrackReader,
    discontinuous: bool,
    resynchronised: bool,
}

impl TrackEntry {
    fn new(track: TrackReader) -> Self {
        Self {
            track,
            discontinuous: false,
            resynchronised: false,
        }
    }
}

/// The order of calls:
///
/// 1. Optionally `handle_start_time` and `handle_probed_format`, with what a probe has found.
/// 2. [`poll_events`](Self::poll_events), until it halts. After [`Halt::Need`], call it again with
///    input that reaches the offset given. Events go to a callback, since they borrow the input.
/// 3. Between any two polls, `handle_jump` or `handle_resume` if the input has moved.
#[derive(Debug, Clone)]
pub(crate) struct Demuxer {
    framer: Framer,
    timeline: Timeline,
    decryptor: Decryptor,
    repeats: Option<RepeatFilter>,
    /// A track sends each slice in a tag of its own.
    splits_pictures: bool,
    entries: Vec<TrackEntry>,
    /// Hints from the latest `onMetaData`. A track without an entry uses that of track 0.
    hints: Arc<[(TrackId, MetadataHints)]>,
    /// No input has been skipped, so the timeline and configurations are certain.
    exact: bool,
    clock_varies: bool,
}

impl Demuxer {
    pub fn new(key: Option<Key>) -> Self {
        Self::with_repairs(key, OptionalRepairs::default())
    }

    pub fn with_repairs(key: Option<Key>, repairs: OptionalRepairs) -> Self {
        Self {
            framer: Framer::new(),
            timeline: Timeline::new(repairs.max_gap),
            repeats: repairs.drop_repeats.then(RepeatFilter::default),
            splits_pictures: false,
            decryptor: Decryptor::new(key),
            entries: Vec::new(),
            hints: Arc::new([]),
            exact: true,
            clock_varies: repairs.drop_repeats || repairs.max_gap.is_some(),
        }
    }

    /// Returns the offset of the first byte that is still needed.
    pub fn position(&self) -> u64 {
        self.framer.position()
    }

    /// Returns the latest DTS so far.
    pub fn reached(&self) -> Option<Nanos> {
        self.timeline.reached()
    }

    pub fn is_exact(&self) -> bool {
        self.exact
    }

    /// Tells whether a timestamp alone may not give the time, so that seeks must read every tag.
    /// That is so after a clock restart or a second file header, and with any optional repair.
    pub fn clock_varies(&self) -> bool {
        self.clock_varies
    }

    /// Tells whether there is a sign that a track changes its configuration.
    pub fn config_varies(&self) -> bool {
        self.entries.iter().any(|entry| entry.track.varies())
    }

    pub fn configs_are_confirmed(&self) -> bool {
        self.entries.iter().all(|entry| entry.track.is_confirmed())
    }

    /// Tells whether more frames could still change how the first frames are read.
    pub fn uncertainty(&self) -> Uncertainty {
        let tracks = self.entries.iter().map(|entry| entry.track.uncertainty());
        tracks.max().unwrap_or(Uncertainty::None)
    }

    /// Counts the bytes of unfinished pictures, which a clone would copy.
    pub fn held_len(&self) -> usize {
        self.entries
            .iter()
            .map(|entry| entry.track.held_len())
            .sum()
    }

    /// Lists the tracks that have had a packet so far.
    pub fn tracks(&self) -> impl Iterator<Item = TrackId> {
        self.entries.iter().map(|entry| entry.track.id)
    }

    /// Adds `lift` to every timestamp from now on, and expects the next frame near `time`.
    pub fn handle_start_time(&mut self, time: Nanos, lift: Nanos) {
        self.timeline.handle_start_time(time, lift);
    }

    /// Gives a track its first `format` in advance, for frames that precede the sequence header.
    /// `probe` is the clone that read ahead. What it has learnt about the track's writer is taken
    /// over, and may correct `format`.
    pub fn handle_probed_format(&mut self, id: TrackId, format: &mut TrackFormat, probe: &Self) {
        if self.tracks().all(|known| known != id) {
            self.entries
                .push(TrackEntry::new(TrackReader::with_format(id, format)));
        }
        let probed = probe.entries.iter().find(|entry| entry.track.id == id);
        let own = self.entries.iter_mut().find(|entry| entry.track.id == id);
        if let Some((own, probed)) = own.zip(probed) {
            own.track.learn_from(&probed.track, format);
        }
        self.splits_pictures |= probe.splits_pictures;
    }

    /// Continues at the first tag from `offset`, assuming that the skipped input changed neither
    /// the clock nor a configuration.
    pub fn handle_jump(&mut self, offset: u64) {
        self.framer.handle_jump(offset);
        self.forget_earlier_input();
        self.timeline
            .handle_start_time(self.reached().unwrap_or_default(), Nanos::ZERO);
        self.entries
            .iter_mut()
            .for_each(|entry| entry.track.note_skipped_input());
        self.exact = false;
        self.repeat_formats();
    }

    /// Continues at `offset`, after upstream has seeked to about `time` by the tags' timestamps.
    pub fn handle_resume(&mut self, offset: u64, time: Nanos) {
        self.framer.handle_resume(offset);
        self.forget_earlier_input();
        self.timeline
            .handle_start_time(time, Nanos::ZERO - self.timeline.offset());
        self.mark_discontinuity();
    }

    /// Makes each track send its format again with its next frame.
    pub fn repeat_formats(&mut self) {
        self.entries
            .iter_mut()
            .for_each(|entry| entry.track.repeat_format());
    }

    fn forget_earlier_input(&mut self) {
        if let Some(repeats) = &mut self.repeats {
            *repeats = RepeatFilter::default();
        }
        self.entries
            .iter_mut()
            .for_each(|entry| entry.track.drop_held());
    }

    fn mark_discontinuity(&mut self) {
        self.entries
            .iter_mut()
            .for_each(|entry| entry.discontinuous = true);
    }

    /// Reads one tag, file header or stretch of damage, and passes its events to `emit`. `window`
    /// must start at or before [`position`](Self::position).
    #[inline(always)]
    pub fn poll_events(
        &mut self,
        window: &Window,
        emit: &mut impl FnMut(Event),
    ) -> Result<(), Halt> {
        let before = self.framer;
        let (offset, tag, wrong_trailer) = match self.framer.poll_flawless_tag(window) {
            Some(tag) => (before.position(), tag, false),
            None => match self.framer.poll_item(window)? {
                Framed::Tag {
                    offset,
                    tag,
                    wrong_trailer,
                } => (offset, tag, wrong_trailer),
                Framed::Header(header) => {
                    self.clock_varies |= self.reached().is_some() || !self.exact;
                    self.timeline.handle_file_header();
                    emit(Event::Header(header));
                    return Ok(());
                }
                Framed::Damage(problem) => {
                    if problem.kind.severity() == Severity::Loss {
                        self.mark_discontinuity();
                    }
                    emit(Event::Problem(problem));
                    return Ok(());
                }
                Framed::Failed(error) => return Err(Halt::Failed(error)),
                Framed::End => return Err(Halt::End),
            },
        };
        let mut packets = tag.packets();
        packets.advance();
        let mut context = TagContext {
            offset,
            size: tag.header.tag_len().into(),
            emit,
        };
        let mut timing = TagTiming::default();
        if let Some(stamp) = lookahead::stamp(&tag, &packets) {
            let is_plain = self.repeats.is_none() && !self.splits_pictures;
            if is_plain && let Some(time) = self.timeline.handle_frame(stamp) {
                timing.time = time;
            } else {
                let decided = self.look_ahead(stamp, &tag, window, &mut context);
                match decided.inspect_err(|_| self.framer = before)? {
                    Some(decided) => timing = decided,
                    None => return Ok(()),
                }
            }
            if wrong_trailer {
                context.report(ProblemKind::WrongTrailer);
            }
        }
        self.read_tag(&tag, &mut packets, &timing, &mut context)
            .map_err(Halt::Failed)
    }

    /// Makes the decisions about a frame that may depend on later frames. Returns `None` for a
    /// frame to drop. Nothing changes if more input is needed.
    #[cold]
    fn look_ahead(
        &mut self,
        stamp: FrameStamp,
        tag: &Tag,
        window: &Window,
        context: &mut TagContext<impl FnMut(Event)>,
    ) -> Result<Option<TagTiming>, Need> {
        let mut timing = TagTiming::default();
        if lookahead::lacks_picture(tag) {
            timing.time = self.timeline.script_time(stamp.timestamp);
            return Ok(Some(timing));
        }
        let framer = self.framer;
        let mut fingerprint = None;
        // The timeline as it will be if this is the first new frame after a run of repeats.
        let mut resumed = None;
        if let Some(repeats) = &mut self.repeats {
            let frame = *fingerprint.insert(Fingerprint::new(stamp, tag.body));
            let ahead = lookahead::frames(framer, window)
                .map(|frame| frame.map(|(stamp, tag)| Fingerprint::new(stamp, tag.body)));
            if let Some(offset) = repeats.run_offset() {
                resumed
                    .insert(self.timeline.clone())
                    .handle_end_of_repeat(stamp, offset);
            }
            match repeats.classify(frame, resumed.as_ref().unwrap_or(&self.timeline), ahead)? {
                Novelty::New => {}
                Novelty::StartsRun(run) => {
                    repeats.handle_repeat(run);
                    context.report(ProblemKind::Repeat);
                    return Ok(None);
                }
                Novelty::ContinuesRun(run) => {
                    repeats.handle_repeat(run);
                    return Ok(None);
                }
            }
        }
        let entry = self
            .entries
            .iter()
            .find(|entry| entry.track.id == stamp.track);
        if let Some(length_size) = entry.and_then(|entry| entry.track.split_picture_length_size()) {
            timing.picture_continues =
                lookahead::picture_continues(stamp, length_size, framer, window)?
                    .then_some(stamp.track);
        }
        let timeline = resumed.as_mut().unwrap_or(&mut self.timeline);
        let (time, repair) = match timeline.handle_frame(stamp) {
            Some(time) => (time, None),
            None => {
                let ahead = lookahead::frames(framer, window).map(|frame| Ok(frame?.0));
                timeline.handle_suspect(stamp, ahead)?
            }
        };
        timing.time = time;
        if let Some(resumed) = resumed {
            self.timeline = resumed;
        }
        if let Some((repeats, frame)) = self.repeats.as_mut().zip(fingerprint) {
            repeats.handle_new_frame(frame, timing.time);
        }
        match repair {
            Some(TimeRepair::Restart) => self.note_new_clock(ProblemKind::ClockRestart, context),
            Some(TimeRepair::Gap(len)) => self.note_new_clock(ProblemKind::GapClosed(len), context),
            Some(TimeRepair::Stray) => context.report(ProblemKind::StrayTime),
            None => {}
        }
        Ok(Some(timing))
    }

    fn note_new_clock(&mut self, cause: ProblemKind, context: &mut TagContext<impl FnMut(Event)>) {
        self.clock_varies = true;
        self.entries
            .iter_mut()
            .for_each(|entry| entry.resynchronised = true);
        context.report(cause);
    }

    /// Decrypts the tag if necessary, and reads its content. `packets` must be at the tag's first
    /// packet.
    #[inline(always)]
    fn read_tag(
        &mut self,
        tag: &Tag,
        packets: &mut Packets,
        timing: &TagTiming,
        context: &mut TagContext<impl FnMut(Event)>,
    ) -> Result<(), Error> {
        if let TagType::Other(id) = tag.header.kind {
            context.report(ProblemKind::UnknownTag(id));
        } else if !tag.header.filtered {
            self.decryptor.note_clear_tag();
            return self.read_content(
                tag,
                packets,
                timing,
                BodyLocation::Input(context.offset + TAG_HEADER_LEN as u64),
                context,
            );
        } else if !tag.body.is_empty() {
            match self.decryptor.decrypt(context.offset, tag) {
                Ok(body) => {
                    let body = bytes::Bytes::from(body);
                    let mut plain = Tag {
                        body: &body,
                        ..*tag
                    };
                    plain.header.filtered = false;
                    let mut packets = plain.packets();
                    packets.advance();
                    return self.read_content(
                        &plain,
                        &mut packets,
                        timing,
                        BodyLocation::Decrypted(&body),
                        context,
                    );
                }
                Err(DecryptFailure::Fatal(error)) => return Err(error),
                Err(DecryptFailure::Damage(kind)) => {
                    self.mark_discontinuity();
                    context.report(kind);
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn read_content(
        &mut self,
        tag: &Tag,
        packets: &mut Packets,
        timing: &TagTiming,
        location: BodyLocation,
        context: &mut TagContext<impl FnMut(Event)>,
    ) -> Result<(), Error> {
        if let Some(data) = tag.script() {
            return self.read_script(data, tag.header.timestamp, context);
        }
        while let Some(packet) = packets.current() {
            match packet {
                Ok(packet) => self.read_packet(packet, tag.body, timing, location, context),
                Err(_) => {
                    self.mark_discontinuity();
                    context.report(ProblemKind::MalformedTag);
                }
            }
            packets.advance();
        }
        Ok(())
    }

    #[inline(always)]
    fn read_packet(
        &mut self,
        packet: &Packet,
        body: &[u8],
        timing: &TagTiming,
        location: BodyLocation,
        context: &mut TagContext<impl FnMut(Event)>,
    ) {
        let id = packet.track;
        let payload = &body[packet.payload.clone()];
        let codec = match (packet.kind, packet.codec) {
            (PacketKind::Command | PacketKind::EndOfSequence, _) => return,
            (PacketKind::Reserved(_), _) => return context.report(ProblemKind::ReservedPacket(id)),
            // Enhanced RTMP allows Opus alone an empty sequence start. Legacy tags have `sound`.
            (PacketKind::Config, Ok(Codec::Opus)) if packet.sound.is_none() => Codec::Opus,
            _ if payload.is_empty() => return,
            (_, Ok(codec)) => codec,
            (_, Err(unknown)) => return context.report(ProblemKind::UnsupportedCodec(id, unknown)),
        };
        let index = self
            .tracks()
            .position(|known| known == id)
            .unwrap_or(self.entries.len());
        if index == MAX_TRACKS {
            return context.report(ProblemKind::TooManyTracks(MAX_TRACKS));
        } else if index == self.entries.len() {
            let mut track = TrackReader::new(id, codec);
            if !self.exact {
                track.note_skipped_input();
            }
            self.entries.push(TrackEntry::new(track));
        }
        if packet.kind == PacketKind::Config {
            self.timeline.handle_headers();
        } else if packet.is_frame() && lookahead::composition(packet).is_none() {
            context.report(ProblemKind::AbsurdComposition);
        }
        let hints_of = |id| {
            self.hints
                .iter()
                .find(|(track, _)| *track == id)
                .map(|(_, hints)| hints)
        };
        let hints = hints_of(id)
            .or_else(|| hints_of(TrackId { number: 0, ..id }))
            .unwrap_or(&MetadataHints::NONE);
        let TrackEntry {
            track,
            discontinuous,
            resynchronised,
        } = &mut self.entries[index];
        let dts = timing.time + Nanos(packet.nanos.into());
        let facts = PacketFacts {
            dts,
            hints,
            picture_continues: timing.picture_continues == Some(id),
        };
        let mut out = PacketOutput {
            packet,
            location,
            dts,
            discontinuous,
            resynchronised,
            context,
        };
        track.handle_packet(codec, packet, payload, &facts, &mut out);
        self.splits_pictures |= track.split_picture_length_size().is_some();
    }

    fn read_script(
        &mut self,
        data: &[u8],
        timestamp: u32,
        context: &mut TagContext<impl FnMut(Event)>,
    ) -> Result<(), Error> {
        if data.is_empty() {
            return Ok(());
        }
        let message = Message::parse(data);
        if let Some(error) = message.error {
            context.report(ProblemKind::MalformedScript(error));
        }
        let time = self.timeline.script_time(timestamp);
        match message.name.as_str() {
            Script::METADATA => {
                self.timeline.handle_headers();
                let metadata = Metadata(message.object());
                self.hints = metadata
                    .tracks()
                    .map(|track| (track, metadata.hints(track)))
                    .collect();
            }
            crypto::ADDITIONAL_HEADER => {
                crypto::check_additional_header(message.object())
                    .map_err(|error| Error::UnsupportedEncryption(context.offset, error))?;
            }
            _ => {
                if self
                    .repeats
                    .as_mut()
                    .is_some_and(|repeats| repeats.handle_script(data, time))
                {
                    return Ok(());
                }
            }
        }
        (context.emit)(Event::Script(Script {
            time,
            clock_offset: self.timeline.offset(),
            message: &message,
            data: Message::unwrap(data),
        }));
        Ok(())
    }
}
