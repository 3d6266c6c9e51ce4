// SPDX-License-Identifier: MPL-2.0

//! Runs the framer, the timeline and the tracks over the input.
//!
//! A [`Demuxer`] is small and owns no input, so a clone of it serves as a checkpoint for seeking.

use std::sync::Arc;

use super::decrypt::{DecryptFailure, Decryptor};
use super::event::{Event, Payload, Script, TagFrame};
use super::framer::{Framed, Framer};
use super::problem::{Error, Problem, ProblemKind};
use super::timeline::{FrameStamp, Lookahead, TimeRepair, Timeline};
use super::track::{self, CodedFrame, FrameBytes, TrackReader};
use crate::format::amf::Message;
use crate::format::crypto::{self, Key};
use crate::format::flv::metadata::{Metadata, MetadataHints};
use crate::format::flv::packet::{MAX_TRACKS, Packet, PacketKind, Packets, TrackId};
use crate::format::flv::tag::{TAG_HEADER_LEN, Tag, TagType};
use crate::format::media::input_window::{Need, Window};
use crate::format::media::time::Nanos;
use crate::format::media::{Frame, TrackFormat};

/// How many bytes after a jump in time are read to classify it.
const LOOKAHEAD: u64 = 1 << 20;
/// A composition offset past this is garbage.
const MAX_COMPOSITION: Nanos = Nanos::from_seconds(15 * 60);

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

/// Where the body of a tag is.
#[derive(Clone, Copy)]
enum BodyLocation<'a> {
    /// In the input, at this offset.
    Input(u64),
    Decrypted(&'a bytes::Bytes),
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
    entries: Vec<TrackEntry>,
    /// Hints from the latest `onMetaData`. A track without an entry uses that of track 0.
    hints: Arc<[(TrackId, MetadataHints)]>,
    /// No input has been skipped, so the timeline and configurations are certain.
    exact: bool,
    clock_varies: bool,
}

impl Demuxer {
    pub fn new(key: Option<Key>) -> Self {
        Self {
            framer: Framer::new(),
            timeline: Timeline::default(),
            decryptor: Decryptor::new(key),
            entries: Vec::new(),
            hints: Arc::new([]),
            exact: true,
            clock_varies: false,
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

    /// Tells whether a clock restart or a second file header has been read.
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

    /// Lists the tracks that have had a packet so far.
    pub fn tracks(&self) -> impl Iterator<Item = TrackId> {
        self.entries.iter().map(|entry| entry.track.id)
    }

    /// Adds `lift` to every timestamp from now on, and expects the next frame near `time`.
    pub fn handle_start_time(&mut self, time: Nanos, lift: Nanos) {
        self.timeline.handle_start_time(time, lift);
    }

    /// Gives a track its first configuration in advance, for frames that precede the sequence
    /// header.
    pub fn handle_probed_format(&mut self, id: TrackId, format: &TrackFormat) {
        if self.tracks().all(|known| known != id) {
            self.entries
                .push(TrackEntry::new(TrackReader::with_format(id, format)));
        }
    }

    /// Continues at the first tag from `offset`, assuming that the skipped input changed neither
    /// the clock nor a configuration.
    pub fn handle_jump(&mut self, offset: u64) {
        self.framer.handle_jump(offset);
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
                    self.mark_discontinuity();
                    emit(Event::Problem(problem));
                    return Ok(());
                }
                Framed::Failed(error) => return Err(Halt::Failed(error)),
                Framed::End => return Err(Halt::End),
            },
        };
        let mut packets = tag.packets();
        packets.advance();
        let placed = match stamp(&tag, &packets) {
            Some(stamp) => {
                let placed = self
                    .timeline
                    .handle_frame(stamp, || lookahead(self.framer, window));
                Some(placed.inspect_err(|_| self.framer = before)?)
            }
            None => None,
        };
        let mut context = TagContext {
            offset,
            size: tag.header.tag_len().into(),
            emit,
        };
        if wrong_trailer && placed.is_some() {
            context.report(ProblemKind::WrongTrailer);
        }
        self.read_tag(&tag, &mut packets, placed, &mut context)
            .map_err(Halt::Failed)
    }

    /// Reports the timeline's repair, decrypts the tag if necessary, and reads its content.
    /// `packets` must be at the tag's first packet.
    #[inline(always)]
    fn read_tag(
        &mut self,
        tag: &Tag,
        packets: &mut Packets,
        placed: Option<(Nanos, Option<TimeRepair>)>,
        context: &mut TagContext<impl FnMut(Event)>,
    ) -> Result<(), Error> {
        match placed.and_then(|(_, repair)| repair) {
            Some(TimeRepair::Restart) => {
                self.clock_varies = true;
                self.entries
                    .iter_mut()
                    .for_each(|entry| entry.resynchronised = true);
                context.report(ProblemKind::ClockRestart);
            }
            Some(TimeRepair::Stray) => context.report(ProblemKind::StrayTime),
            None => {}
        }
        let time = placed.map_or(Nanos::ZERO, |(time, _)| time);
        if let TagType::Other(id) = tag.header.kind {
            context.report(ProblemKind::UnknownTag(id));
        } else if !tag.header.filtered {
            self.decryptor.note_clear_tag();
            return self.read_content(
                tag,
                packets,
                time,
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
                        time,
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
        time: Nanos,
        location: BodyLocation,
        context: &mut TagContext<impl FnMut(Event)>,
    ) -> Result<(), Error> {
        if let Some(data) = tag.script() {
            return self.read_script(data, tag.header.timestamp, context);
        }
        while let Some(packet) = packets.current() {
            match packet {
                Ok(packet) => self.read_packet(packet, tag.body, time, location, context),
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
        time: Nanos,
        location: BodyLocation,
        context: &mut TagContext<impl FnMut(Event)>,
    ) {
        let id = packet.track;
        let payload = &body[packet.payload.clone()];
        let codec = match (packet.kind, packet.codec) {
            (PacketKind::Command | PacketKind::EndOfSequence, _) => return,
            (PacketKind::Reserved(_), _) => return context.report(ProblemKind::ReservedPacket(id)),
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
        if packet.is_frame() && composition(packet).is_none() {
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
        let dts = time + Nanos(packet.nanos.into());
        let mut out = PacketOutput {
            packet,
            location,
            dts,
            discontinuous,
            resynchronised,
            context,
        };
        track.handle_packet(codec, packet, payload, dts, hints, &mut out);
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
        match message.name.as_str() {
            Script::METADATA => {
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
            _ => {}
        }
        (context.emit)(Event::Script(Script {
            time: self.timeline.script_time(timestamp),
            clock_offset: self.timeline.offset(),
            message: &message,
            data: Message::unwrap(data),
        }));
        Ok(())
    }
}

/// The tag being read, and where its events go.
struct TagContext<'e, E> {
    offset: u64,
    size: u64,
    emit: &'e mut E,
}

impl<E: FnMut(Event)> TagContext<'_, E> {
    fn report(&mut self, kind: ProblemKind) {
        (self.emit)(Event::Problem(Problem {
            offset: self.offset,
            size: self.size,
            kind,
        }));
    }
}

/// Turns a track's frames and problems into events.
struct PacketOutput<'a, 'e, E> {
    packet: &'a Packet,
    location: BodyLocation<'a>,
    dts: Nanos,
    discontinuous: &'a mut bool,
    resynchronised: &'a mut bool,
    context: &'a mut TagContext<'e, E>,
}

impl<E: FnMut(Event)> track::TrackOutput for PacketOutput<'_, '_, E> {
    #[inline(always)]
    fn frame(&mut self, coded: CodedFrame, changed: Option<&TrackFormat>) {
        if let Some(format) = changed {
            (self.context.emit)(Event::Description(self.packet.track, format));
        }
        let dts = self.dts + coded.delay;
        let start = self.packet.payload.start;
        let payload = match (coded.bytes, self.location) {
            (FrameBytes::Within(range), BodyLocation::Input(at)) => {
                Payload::Input(at + (start + range.start) as u64..at + (start + range.end) as u64)
            }
            (FrameBytes::Within(range), BodyLocation::Decrypted(body)) => {
                Payload::Rewritten(body.slice(start + range.start..start + range.end))
            }
            (FrameBytes::Rewritten(bytes), _) => Payload::Rewritten(bytes.into()),
        };
        let pts = dts + composition(self.packet).unwrap_or_default();
        (self.context.emit)(Event::Frame(TagFrame {
            track: self.packet.track,
            offset: self.context.offset,
            frame: Frame {
                duration: coded.duration,
                keyframe: coded.keyframe,
                disposable: self.packet.disposable,
                discontinuous: std::mem::take(self.discontinuous),
                resynchronised: std::mem::take(self.resynchronised),
                ..Frame::new(pts, dts, payload)
            },
        }));
    }

    fn problem(&mut self, kind: ProblemKind) {
        *self.discontinuous |= matches!(
            kind,
            ProblemKind::BrokenFrame(_) | ProblemKind::Unconfigured(_)
        );
        self.context.report(kind);
    }
}

/// Returns the packet's composition offset, unless it is absurd.
fn composition(packet: &Packet) -> Option<Nanos> {
    Some(Nanos::from_millis(packet.composition.into()))
        .filter(|offset| offset.distance(Nanos::ZERO) <= MAX_COMPOSITION)
}

/// Returns the times of the tag's first coded frame. Other tags do not move the timeline, because
/// their timestamps are often arbitrary. `packets` must not be past the tag's first packet.
#[inline(always)]
fn stamp(tag: &Tag, packets: &Packets) -> Option<FrameStamp> {
    let of = |packet: &Packet| {
        (packet.is_frame() && packet.codec.is_ok()).then(|| FrameStamp {
            track: packet.track,
            timestamp: tag.header.timestamp,
            composition: composition(packet).unwrap_or_default(),
        })
    };
    let first = packets.current().and_then(|packet| of(packet.ok()?));
    first.or_else(|| packets.clone().flatten().find_map(|packet| of(&packet)))
}

fn lookahead(mut framer: Framer, window: &Window) -> impl Lookahead {
    let limit = framer.position() + LOOKAHEAD;
    std::iter::from_fn(move || {
        loop {
            match framer.poll_item(&window.until(limit)) {
                Ok(Framed::Tag { tag, .. }) => match stamp(&tag, &tag.packets()) {
                    Some(stamp) => return Some(Ok(stamp)),
                    None => continue,
                },
                Ok(Framed::Damage(_)) => continue,
                Err(need) if window.end() < limit => return Some(Err(Need(need.0.min(limit)))),
                _ => return None,
            }
        }
    })
}

#[allow(dead_code)] // ALIAS
#[rustfmt::skip]
impl Demuxer {
    #[inline(always)]
    pub fn step(&mut self, window: &Window, emit: &mut impl FnMut(Event)) -> Result<(), Halt> { self.poll_events(window, emit) } // ALIAS
    pub fn jump(&mut self, offset: u64) { self.handle_jump(offset) } // ALIAS
    pub fn resume(&mut self, offset: u64, time: Nanos) { self.handle_resume(offset, time) } // ALIAS
    pub fn rebase(&mut self, time: Nanos, lift: Nanos) { self.handle_start_time(time, lift) } // ALIAS
    pub fn seed(&mut self, id: TrackId, format: &TrackFormat) { self.handle_probed_format(id, format) } // ALIAS
    pub fn announce(&mut self) { self.repeat_formats() } // ALIAS
}
