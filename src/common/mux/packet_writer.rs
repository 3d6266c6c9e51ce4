// SPDX-License-Identifier: MPL-2.0

//! Sends a stream that clients can join: `streamheader` caps, and one timed buffer for each packet.

use std::collections::VecDeque;

use bytes::Bytes;
use gst::prelude::*;

use super::context::MuxContext;
use crate::format::media::Frame;

enum Outgoing {
    Caps(gst::Caps),
    Segment,
    Buffer(gst::Buffer),
}

pub(super) struct PacketWriter {
    context: MuxContext,
    queue: VecDeque<Outgoing>,
    has_header: bool,
    /// Downstream has taken a buffer, which it does once it is playing.
    pub has_begun: bool,
}

impl PacketWriter {
    pub fn new(context: MuxContext) -> Self {
        Self {
            context,
            queue: VecDeque::new(),
            has_header: false,
            has_begun: false,
        }
    }

    pub fn handle_header(&mut self, pieces: Vec<Bytes>) {
        let to_buffer = |piece| {
            let mut buffer = gst::Buffer::from_slice(piece);
            buffer.make_mut().set_flags(gst::BufferFlags::HEADER);
            buffer
        };
        let buffers: Vec<_> = pieces.into_iter().map(to_buffer).collect();
        let mut caps = self.context.srcpad.pad_template_caps();
        caps.make_mut()
            .set("streamheader", gst::Array::new(&buffers));
        self.queue.push_back(Outgoing::Caps(caps));
        if !std::mem::replace(&mut self.has_header, true) {
            self.queue.push_back(Outgoing::Segment);
            self.queue.extend(buffers.into_iter().map(Outgoing::Buffer));
        }
    }

    pub fn handle_packet(&mut self, packet: Frame) {
        let mut buffer = gst::Buffer::from_slice(packet.data);
        let fields = buffer.make_mut();
        fields.set_pts(packet.pts.map(gst::ClockTime::from));
        fields.set_dts(packet.dts.map(gst::ClockTime::from));
        fields.set_duration(packet.duration.map(gst::ClockTime::from));
        if !packet.keyframe {
            fields.set_flags(gst::BufferFlags::DELTA_UNIT);
        }
        self.queue.push_back(Outgoing::Buffer(buffer));
    }

    /// Pushes the buffers one by one, because a sink syncs a list only by its first buffer.
    pub fn push(&mut self) -> Result<(), gst::FlowError> {
        while let Some(next) = self.queue.pop_front() {
            match next {
                Outgoing::Caps(caps) => self.context.push_caps(&caps),
                Outgoing::Segment => {
                    let segment = gst::FormattedSegment::<gst::ClockTime>::new();
                    self.context.push_segment(&segment);
                }
                Outgoing::Buffer(buffer) => {
                    self.context.srcpad.push(buffer)?;
                    self.has_begun = true;
                }
            }
        }
        Ok(())
    }
}
