// SPDX-License-Identifier: MPL-2.0

//! From bytes to frames on one timeline.
//!
//! A [`Demuxer`] is small and owns no input, so a clone of one is a place to come back to.

use std::sync::Arc;

use super::decrypt::{Decryptor, Failure};
use super::event::{Event, Payload, Script, TagFrame};
use super::framer::{Framer, Item};
use super::problem::{Error, Problem, ProblemKind};
use super::timeline::{Lookahead, Mend, Stamp, Timeline};
use super::track::{self, Bytes, Coded, Track};
use crate::format::amf::Message;
use crate::format::crypto::{self, Key};
use crate::format::flv::metadata::{Hints, Metadata};
use crate::format::flv::packet::{MAX_TRACKS, Packet, PacketKind, Packets, TrackId};
use crate::format::flv::tag::{TAG_HEADER_LEN, Tag, TagType};
use crate::format::media::input_window::{Need, Window};
use crate::format::media::time::Nanos;
use crate::format::media::{Frame, TrackFormat};

/// How many bytes past a jump in time are read to judge it.
const LOOKAHEAD: u64 = 1 << 20;
/// A composition offset past this is garbage.
const MAX_COMPOSITION: Nanos = Nanos::from_seconds(15 * 60);

/// Why no more can be read for now.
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
enum Home<'a> {
    /// At this offset.
    Input(u64),
    Decrypted(&'a bytes::Bytes),
}

#[derive(Debug, Clone)]
struct Slot {
    track: Track,
    discontinuous: bool,
    resynchronised: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct Demuxer {
    framer: Framer,
    timeline: Timeline,
    decryptor: Decryptor,
    slots: Vec<Slot>,
    /// Each medium's track 0 stands for the tracks that have no entry.
    hints: Arc<[(TrackId, Hints)]>,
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
            slots: Vec::new(),
            hints: Arc::new([]),
            exact: true,
            clock_varies: false,
        }
    }

    /// The first byte that is still needed.
    pub fn position(&self) -> u64 {
        self.framer.position()
    }

    /// The latest decoding time so far.
    pub fn reached(&self) -> Option<Nanos> {
        self.timeline.reached()
    }

    pub fn is_exact(&self) -> bool {
        self.exact
    }

    /// Whether it has met a restart or a joined file.
    pub fn clock_varies(&self) -> bool {
        self.clock_varies
    }

    /// Whether it has met a sign that a track changes its configuration.
    pub fn config_varies(&self) -> bool {
        self.slots.iter().any(|slot| slot.track.varies())
    }

    pub fn configs_are_confirmed(&self) -> bool {
        self.slots.iter().all(|slot| slot.track.is_confirmed())
    }

    /// The tracks that any packet has named so far.
    pub fn tracks(&self) -> impl Iterator<Item = TrackId> {
        self.slots.iter().map(|slot| slot.track.id)
    }

    /// Expects the next frame near `time`, once `lift` is added to every timestamp.
    pub fn rebase(&mut self, time: Nanos, lift: Nanos) {
        self.timeline.rebase(time, lift);
    }

    /// Lends a track's first configuration to the frames that come ahead of it.
    pub fn seed(&mut self, id: TrackId, description: &TrackFormat) {
        if self.tracks().all(|known| known != id) {
            self.slots.push(Slot {
                track: Track::seeded(id, description),
                discontinuous: false,
                resynchronised: false,
            });
        }
    }

    /// Goes on at the first tag from `offset`, on the assumption that nothing has changed.
    pub fn jump(&mut self, offset: u64) {
        self.framer.jump(offset);
        self.timeline
            .rebase(self.reached().unwrap_or_default(), Nanos::ZERO);
        self.slots.iter_mut().for_each(|slot| slot.track.doubt());
        self.exact = false;
        self.announce();
    }

    /// Goes on at `offset` with a source that has moved to about `time`, by the tags' own clock.
    pub fn resume(&mut self, offset: u64, time: Nanos) {
        self.framer.resume(offset);
        self.timeline
            .rebase(time, Nanos::ZERO - self.timeline.offset());
        self.mark_discontinuity();
    }

    /// Makes each track's next frame come with its description.
    pub fn announce(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.track.announce());
    }

    fn mark_discontinuity(&mut self) {
        self.slots
            .iter_mut()
            .for_each(|slot| slot.discontinuous = true);
    }

    /// Reads one tag, file header or stretch of damage. `window` starts at or before
    /// [`position`](Self::position).
    #[inline(always)]
    pub fn step(&mut self, window: &Window, emit: &mut impl FnMut(Event)) -> Result<(), Halt> {
        let before = self.framer;
        let (offset, tag, wrong_trailer) = match self.framer.next_if_flawless(window) {
            Some(tag) => (before.position(), tag, false),
            None => match self.framer.next(window)? {
                Item::Tag {
                    offset,
                    tag,
                    wrong_trailer,
                } => (offset, tag, wrong_trailer),
                Item::Header(header) => {
                    self.clock_varies |= self.reached().is_some() || !self.exact;
                    self.timeline.join();
                    emit(Event::Header(header));
                    return Ok(());
                }
                Item::Damage(problem) => {
                    self.mark_discontinuity();
                    emit(Event::Problem(problem));
                    return Ok(());
                }
                Item::Failed(error) => return Err(Halt::Failed(error)),
                Item::End => return Err(Halt::End),
            },
        };
        let mut packets = tag.packets();
        packets.advance();
        let placed = match stamp(&tag, &packets) {
            Some(stamp) => {
                let placed = self
                    .timeline
                    .place(stamp, || lookahead(self.framer, window));
                Some(placed.inspect_err(|_| self.framer = before)?)
            }
            None => None,
        };
        let mut place = Place {
            offset,
            size: tag.header.tag_len().into(),
            emit,
        };
        if wrong_trailer && placed.is_some() {
            place.report(ProblemKind::WrongTrailer);
        }
        self.tag(&tag, &mut packets, placed, &mut place)
            .map_err(Halt::Failed)
    }

    /// `packets` are the tag's, with the first one read.
    #[inline(always)]
    fn tag(
        &mut self,
        tag: &Tag,
        packets: &mut Packets,
        placed: Option<(Nanos, Option<Mend>)>,
        place: &mut Place<impl FnMut(Event)>,
    ) -> Result<(), Error> {
        match placed.and_then(|(_, mend)| mend) {
            Some(Mend::Restart) => {
                self.clock_varies = true;
                self.slots
                    .iter_mut()
                    .for_each(|slot| slot.resynchronised = true);
                place.report(ProblemKind::ClockRestart);
            }
            Some(Mend::Stray) => place.report(ProblemKind::StrayTime),
            None => {}
        }
        let time = placed.map_or(Nanos::ZERO, |(time, _)| time);
        if let TagType::Other(id) = tag.header.kind {
            place.report(ProblemKind::UnknownTag(id));
        } else if !tag.header.filtered {
            self.decryptor.pass();
            return self.content(
                tag,
                packets,
                time,
                Home::Input(place.offset + TAG_HEADER_LEN as u64),
                place,
            );
        } else if !tag.body.is_empty() {
            match self.decryptor.open(place.offset, tag) {
                Ok(body) => {
                    let body = bytes::Bytes::from(body);
                    let mut plain = Tag {
                        body: &body,
                        ..*tag
                    };
                    plain.header.filtered = false;
                    let mut packets = plain.packets();
                    packets.advance();
                    return self.content(&plain, &mut packets, time, Home::Decrypted(&body), place);
                }
                Err(Failure::Fatal(error)) => return Err(error),
                Err(Failure::Damage(kind)) => {
                    self.mark_discontinuity();
                    place.report(kind);
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn content(
        &mut self,
        tag: &Tag,
        packets: &mut Packets,
        time: Nanos,
        home: Home,
        place: &mut Place<impl FnMut(Event)>,
    ) -> Result<(), Error> {
        if let Some(data) = tag.script() {
            return self.script(data, tag.header.timestamp, place);
        }
        while let Some(packet) = packets.current() {
            match packet {
                Ok(packet) => self.packet(packet, tag.body, time, home, place),
                Err(_) => {
                    self.mark_discontinuity();
                    place.report(ProblemKind::MalformedTag);
                }
            }
            packets.advance();
        }
        Ok(())
    }

    #[inline(always)]
    fn packet(
        &mut self,
        packet: &Packet,
        body: &[u8],
        time: Nanos,
        home: Home,
        place: &mut Place<impl FnMut(Event)>,
    ) {
        let id = packet.track;
        let payload = &body[packet.payload.clone()];
        let codec = match (packet.kind, packet.codec) {
            (PacketKind::Command | PacketKind::EndOfSequence, _) => return,
            (PacketKind::Reserved(_), _) => return place.report(ProblemKind::ReservedPacket(id)),
            _ if payload.is_empty() => return,
            (_, Ok(codec)) => codec,
            (_, Err(unknown)) => return place.report(ProblemKind::UnsupportedCodec(id, unknown)),
        };
        let index = self
            .tracks()
            .position(|known| known == id)
            .unwrap_or(self.slots.len());
        if index == MAX_TRACKS {
            return place.report(ProblemKind::TooManyTracks(MAX_TRACKS));
        } else if index == self.slots.len() {
            let mut track = Track::new(id, codec);
            if !self.exact {
                track.doubt();
            }
            self.slots.push(Slot {
                track,
                discontinuous: false,
                resynchronised: false,
            });
        }
        if packet.is_frame() && composition(packet).is_none() {
            place.report(ProblemKind::AbsurdComposition);
        }
        let hints_of = |id| {
            self.hints
                .iter()
                .find(|(track, _)| *track == id)
                .map(|(_, hints)| hints)
        };
        let hints = hints_of(id)
            .or_else(|| hints_of(TrackId { number: 0, ..id }))
            .unwrap_or(&Hints::NONE);
        let Slot {
            track,
            discontinuous,
            resynchronised,
        } = &mut self.slots[index];
        let dts = time + Nanos(packet.nanos.into());
        let mut out = Frames {
            packet,
            home,
            dts,
            discontinuous,
            resynchronised,
            place,
        };
        track.read(codec, packet, payload, dts, hints, &mut out);
    }

    fn script(
        &mut self,
        data: &[u8],
        timestamp: u32,
        place: &mut Place<impl FnMut(Event)>,
    ) -> Result<(), Error> {
        if data.is_empty() {
            return Ok(());
        }
        let message = Message::parse(data);
        if let Some(error) = message.error {
            place.report(ProblemKind::MalformedScript(error));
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
                    .map_err(|error| Error::UnsupportedEncryption(place.offset, error))?;
            }
            _ => {}
        }
        (place.emit)(Event::Script(Script {
            time: self.timeline.script_time(timestamp),
            clock_offset: self.timeline.offset(),
            message: &message,
            data: Message::unwrap(data),
        }));
        Ok(())
    }
}

/// The tag being read, and where its events go.
struct Place<'e, E> {
    offset: u64,
    size: u64,
    emit: &'e mut E,
}

impl<E: FnMut(Event)> Place<'_, E> {
    fn report(&mut self, kind: ProblemKind) {
        (self.emit)(Event::Problem(Problem {
            offset: self.offset,
            size: self.size,
            kind,
        }));
    }
}

/// Turns what a track makes of a packet into events.
struct Frames<'a, 'e, E> {
    packet: &'a Packet,
    home: Home<'a>,
    dts: Nanos,
    discontinuous: &'a mut bool,
    resynchronised: &'a mut bool,
    place: &'a mut Place<'e, E>,
}

impl<E: FnMut(Event)> track::Output for Frames<'_, '_, E> {
    #[inline(always)]
    fn frame(&mut self, coded: Coded, changed: Option<&TrackFormat>) {
        if let Some(description) = changed {
            (self.place.emit)(Event::Description(self.packet.track, description));
        }
        let (dts, start) = (self.dts + coded.delay, self.packet.payload.start);
        let payload = match (coded.bytes, self.home) {
            (Bytes::Within(range), Home::Input(at)) => {
                Payload::Input(at + (start + range.start) as u64..at + (start + range.end) as u64)
            }
            (Bytes::Within(range), Home::Decrypted(body)) => {
                Payload::Rewritten(body.slice(start + range.start..start + range.end))
            }
            (Bytes::Rewritten(bytes), _) => Payload::Rewritten(bytes.into()),
        };
        let pts = dts + composition(self.packet).unwrap_or_default();
        (self.place.emit)(Event::Frame(TagFrame {
            track: self.packet.track,
            offset: self.place.offset,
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
        self.place.report(kind);
    }
}

fn composition(packet: &Packet) -> Option<Nanos> {
    Some(Nanos::from_millis(packet.composition.into()))
        .filter(|offset| offset.distance(Nanos::ZERO) <= MAX_COMPOSITION)
}

/// Only coded frames have a say in the timeline: other tags' timestamps are often arbitrary.
/// `packets` are the tag's, with at most the first one read.
#[inline(always)]
fn stamp(tag: &Tag, packets: &Packets) -> Option<Stamp> {
    let of = |packet: &Packet| {
        (packet.is_frame() && packet.codec.is_ok()).then(|| Stamp {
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
            match framer.next(&window.until(limit)) {
                Ok(Item::Tag { tag, .. }) => match stamp(&tag, &tag.packets()) {
                    Some(stamp) => return Some(Ok(stamp)),
                    None => continue,
                },
                Ok(Item::Damage(_)) => continue,
                Err(need) if window.end() < limit => return Some(Err(Need(need.0.min(limit)))),
                _ => return None,
            }
        }
    })
}
