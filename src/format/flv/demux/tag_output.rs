// SPDX-License-Identifier: MPL-2.0

//! Turns what the demuxer and its tracks find in a tag into events.

use super::event::{Event, Payload, TagFrame};
use super::lookahead::composition;
use super::problem::{Problem, ProblemKind};
use super::track::{CodedFrame, FrameBytes, TrackOutput};
use crate::format::flv::packet::Packet;
use crate::format::media::time::Nanos;
use crate::format::media::{Frame, TrackFormat};

/// Where the body of a tag is.
#[derive(Clone, Copy)]
pub(super) enum BodyLocation<'a> {
    /// In the input, at this offset.
    Input(u64),
    Decrypted(&'a bytes::Bytes),
}

/// The tag being read, and where its events go.
pub(super) struct TagContext<'e, E> {
    pub offset: u64,
    pub size: u64,
    pub emit: &'e mut E,
}

impl<E: FnMut(Event)> TagContext<'_, E> {
    pub fn report(&mut self, kind: ProblemKind) {
        (self.emit)(Event::Problem(Problem {
            offset: self.offset,
            size: self.size,
            kind,
        }));
    }
}

/// Turns a track's frames and problems into events.
pub(super) struct PacketOutput<'a, 'e, E> {
    pub packet: &'a Packet,
    pub location: BodyLocation<'a>,
    pub dts: Nanos,
    pub discontinuous: &'a mut bool,
    pub resynchronised: &'a mut bool,
    pub context: &'a mut TagContext<'e, E>,
}

impl<E: FnMut(Event)> TrackOutput for PacketOutput<'_, '_, E> {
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
