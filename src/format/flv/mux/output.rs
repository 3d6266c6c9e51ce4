// SPDX-License-Identifier: MPL-2.0

//! Frames tags, encrypts them (Annex F.3), and queues them as a file's steps or a stream's packets.

use std::collections::VecDeque;

use bytes::{BufMut, Bytes, BytesMut};

use super::Error;
use crate::format::crypto::{self, Encryptor};
use crate::format::flv::packet::write::Envelope;
use crate::format::flv::{TRAILER_LEN, TagHeader, TagType};
use crate::format::media::time::Nanos;
use crate::format::media::{Frame, WriteStep};

/// A payload up to this length is copied into a block, which costs less than a buffer of its own.
const MAX_COPIED_LEN: usize = 12 << 10;
const BLOCK_LEN: usize = 256 << 10;

/// A tag whose lengths are known and whose payload is encrypted, if it is to be.
pub(super) struct ReadyTag<'a> {
    body_len: usize,
    envelope: &'a Envelope,
    /// The encryption filter's header.
    filter: Vec<u8>,
    crop: Option<u8>,
    payload: Bytes,
    /// In milliseconds, and not wrapped.
    time: i64,
}

impl<'a> ReadyTag<'a> {
    /// Prepares a tag. With an `encryptor`, an audio or video tag gets a filter, which encrypts
    /// the payload if `encrypt` is set.
    #[inline(always)]
    pub fn new(
        envelope: &'a Envelope,
        time: i64,
        mut payload: Bytes,
        encryptor: Option<&mut Encryptor>,
        encrypt: bool,
    ) -> Result<Self, Error> {
        let mut filter = Vec::new();
        let mut crop = envelope.crop;
        if let Some(encryptor) = encryptor
            && matches!(envelope.tag_type, TagType::Audio | TagType::Video)
        {
            if let Some(crop) = crop.take() {
                payload = [&[crop], &payload[..]].concat().into();
            }
            crypto::write_filter_header(&mut filter, encrypt);
            payload = encryptor
                .seal(&payload, encrypt)
                .map_err(Error::NoEntropy)?;
        }
        let body_len =
            envelope.header().len() + filter.len() + crop.as_slice().len() + payload.len();
        TagHeader::new(envelope.tag_type, 0, body_len).ok_or(Error::TagTooLarge)?;
        Ok(Self {
            body_len,
            envelope,
            filter,
            crop,
            payload,
            time,
        })
    }

    #[inline(always)]
    fn header(&self) -> TagHeader {
        TagHeader {
            kind: self.envelope.tag_type,
            filtered: !self.filter.is_empty(),
            body_len: self.body_len as u32,
            // An FLV timestamp wraps at 32 bits.
            timestamp: self.time as u32,
            stream_id: 0,
        }
    }

    /// Gives the length in the output, with PreviousTagSize.
    fn len(&self) -> usize {
        self.header().tag_len() as usize + TRAILER_LEN
    }

    /// Writes all that precedes the payload.
    #[inline(always)]
    fn put_opening(&self, out: &mut BytesMut) {
        out.extend_from_slice(&self.header().to_bytes());
        out.extend_from_slice(self.envelope.header());
        if !self.filter.is_empty() {
            out.extend_from_slice(&self.filter);
        }
        if let Some(crop) = self.crop {
            out.put_u8(crop);
        }
    }

    pub fn to_bytes(&self) -> Bytes {
        let mut out = BytesMut::with_capacity(self.len());
        self.put_opening(&mut out);
        out.extend_from_slice(&self.payload);
        out.put_u32(self.header().tag_len());
        out.freeze()
    }
}

/// The bytes of a file. Short tags are gathered in blocks, and long payloads pass by reference.
#[derive(Debug, Default)]
pub(super) struct FileBytes {
    pub steps: Vec<WriteStep>,
    block: BytesMut,
    /// The length of the file so far.
    pub len: u64,
}

impl FileBytes {
    pub fn append(&mut self, data: Bytes) {
        self.flush();
        self.len += data.len() as u64;
        self.steps.push(WriteStep::Append(data));
    }

    #[inline(always)]
    pub fn append_tag(&mut self, tag: ReadyTag) {
        let is_copied = tag.payload.len() <= MAX_COPIED_LEN;
        let copied_len = tag.len() - if is_copied { 0 } else { tag.payload.len() };
        if self.block.capacity() - self.block.len() < copied_len {
            self.flush();
            self.block = BytesMut::with_capacity(BLOCK_LEN);
        }
        self.len += tag.len() as u64;
        let trailer = tag.header().tag_len().to_be_bytes();
        tag.put_opening(&mut self.block);
        if is_copied {
            self.block.extend_from_slice(&tag.payload);
        } else {
            self.flush();
            self.steps.push(WriteStep::Append(tag.payload));
        }
        self.block.extend_from_slice(&trailer);
    }

    /// Moves what has been gathered to the steps.
    pub fn flush(&mut self) {
        if !self.block.is_empty() {
            self.steps
                .push(WriteStep::Append(self.block.split().freeze()));
        }
    }
}

/// The packets of a stream, each one whole tag, as RTMP sinks need them.
#[derive(Debug, Default)]
pub(super) struct StreamPackets {
    pub queue: VecDeque<Frame>,
    /// The time on the input's timeline that timestamps count from.
    pub zero: Nanos,
}

impl StreamPackets {
    /// Queues a tag. A client can join at it if `is_entry` is set.
    pub fn append_tag(&mut self, tag: &ReadyTag, duration: Option<Nanos>, is_entry: bool) {
        // Sinks send a buffer at its time, and a tag is due when it is to be decoded.
        let time = Some(self.zero + Nanos::from_millis(tag.time));
        self.queue.push_back(Frame {
            duration,
            keyframe: is_entry,
            ..Frame::new(time, time, tag.to_bytes())
        });
    }
}
