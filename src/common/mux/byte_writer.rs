// SPDX-License-Identifier: MPL-2.0

//! Carries out the muxer's steps as few large writes, and keeps each until it is known to have
//! been taken.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use bytes::{Bytes, BytesMut};
use gst::prelude::*;

use super::spool::Spool;
use crate::common::mux::collector::Failure;
use crate::format::media::WriteStep;

/// Anything shorter is copied together with its neighbours, which costs less than a buffer of its
/// own. Anything longer is passed on as it came.
const MAX_COPIED_LEN: usize = 8 << 10;
const STAGING_LEN: usize = 256 << 10;

/// More than a sink buffers. `filesink` drops what it has buffered when it is stopped.
const RECENT_LEN: u64 = 1 << 20;

enum Pending {
    /// Pieces that follow one another from an offset.
    Run(u64, Vec<Bytes>),
    /// The rest of the spool, from an offset.
    Spooled(u64),
}

pub(crate) struct Outlet {
    pad: gst::Pad,
    spool: Option<Spool>,
    pending: VecDeque<Pending>,
    /// The last runs that downstream took, and their length.
    recent: VecDeque<(u64, Vec<Bytes>)>,
    recent_len: u64,
    /// The run at the end of the output, which is still growing, and the short pieces after it.
    run: Vec<Bytes>,
    run_start: u64,
    staging: BytesMut,
    /// The length of the output, once all is written.
    end: u64,
    /// Where downstream will put the next byte.
    position: u64,
}

fn len_of(pieces: &[Bytes]) -> u64 {
    pieces.iter().map(|piece| piece.len() as u64).sum()
}

pub(crate) fn can_seek(pad: &gst::Pad) -> bool {
    let mut query = gst::query::Seeking::new(gst::Format::Bytes);
    pad.peer_query(&mut query) && query.result().0 && !appends(pad)
}

/// Whether the pad leads to a sink that writes only at the end of its file. `filesink` says that
/// it can seek even then.
fn appends(pad: &gst::Pad) -> bool {
    const MAX_HOPS: usize = 32;
    let next = |pad: &gst::Pad| pad.peer()?.parent_element();
    std::iter::successors(next(pad), |element| next(element.src_pads().first()?))
        .take(MAX_HOPS)
        .any(|sink| {
            sink.has_property_with_type("append", bool::static_type()) && sink.property("append")
        })
}

impl Outlet {
    pub fn new(pad: gst::Pad, spool: Option<Spool>) -> Self {
        Self {
            pad,
            spool,
            pending: VecDeque::new(),
            recent: VecDeque::new(),
            recent_len: 0,
            run: Vec::new(),
            run_start: 0,
            staging: BytesMut::new(),
            end: 0,
            position: 0,
        }
    }

    /// Fails if the spool does, but still takes the step.
    pub fn take(&mut self, step: WriteStep) -> Result<(), gst::ErrorMessage> {
        match (step, &mut self.spool) {
            (WriteStep::Append(data), _) => self.append(data),
            (WriteStep::Overwrite(offset, data), _) => {
                self.close_run();
                self.pending.push_back(Pending::Run(offset, vec![data]));
            }
            (WriteStep::Spool(data), Some(spool)) => spool.write(&data)?,
            (WriteStep::Unspool, Some(spool)) => {
                let len = spool.len();
                self.close_run();
                self.pending.push_back(Pending::Spooled(self.end));
                self.end += len;
                self.run_start = self.end;
            }
            (WriteStep::Spool(_) | WriteStep::Unspool, None) => {
                unreachable!("the options say when there is a spool")
            }
        }
        Ok(())
    }

    fn append(&mut self, data: Bytes) {
        self.end += data.len() as u64;
        if data.len() > MAX_COPIED_LEN {
            self.close_staging();
            self.run.push(data);
            return;
        }
        if self.staging.capacity() - self.staging.len() < data.len() {
            self.close_staging();
            self.staging = BytesMut::with_capacity(STAGING_LEN);
        }
        self.staging.extend_from_slice(&data);
    }

    fn close_staging(&mut self) {
        if !self.staging.is_empty() {
            self.run.push(self.staging.split().freeze());
        }
    }

    fn close_run(&mut self) {
        self.close_staging();
        if !self.run.is_empty() {
            let start = std::mem::replace(&mut self.run_start, self.end);
            self.pending
                .push_back(Pending::Run(start, std::mem::take(&mut self.run)));
        }
    }

    /// Passes everything that is pending to `write`. What that refuses stays pending.
    fn drain(
        &mut self,
        mut write: impl FnMut(u64, &[Bytes]) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        self.close_run();
        while let Some(next) = self.pending.front_mut() {
            match next {
                Pending::Run(offset, pieces) => write(*offset, pieces)?,
                Pending::Spooled(offset) => {
                    let block = self
                        .spool
                        .as_mut()
                        .map(Spool::read)
                        .transpose()?
                        .unwrap_or_default();
                    if !block.is_empty() {
                        let start = std::mem::replace(offset, *offset + block.len() as u64);
                        self.pending.push_front(Pending::Run(start, vec![block]));
                        continue;
                    }
                }
            }
            if let Some(Pending::Run(offset, pieces)) = self.pending.pop_front() {
                self.remember(offset, pieces);
            }
        }
        Ok(())
    }

    fn remember(&mut self, offset: u64, pieces: Vec<Bytes>) {
        self.recent_len += len_of(&pieces);
        self.recent.push_back((offset, pieces));
        while let Some(oldest) = self.recent.front().map(|(_, pieces)| len_of(pieces))
            && self.recent_len - oldest >= RECENT_LEN
        {
            self.recent.pop_front();
            self.recent_len -= oldest;
        }
    }

    /// Pushes everything that is pending downstream.
    pub fn push(&mut self) -> Result<(), Failure> {
        let (pad, mut position) = (self.pad.clone(), self.position);
        let move_to = |offset: u64, position: u64| {
            if offset != position {
                let mut segment = gst::FormattedSegment::<gst::format::Bytes>::new();
                segment.set_start(gst::format::Bytes::from_u64(offset));
                let seqnum = pad
                    .sticky_event::<gst::event::Segment>(0)
                    .map(|first| first.seqnum());
                let segment = gst::event::Segment::builder(&segment).seqnum_if_some(seqnum);
                pad.push_event(segment.build());
            }
        };
        let result = self.drain(|offset, pieces| {
            move_to(offset, position);
            pad.push_list(
                pieces
                    .iter()
                    .cloned()
                    .map(gst::Buffer::from_slice)
                    .collect(),
            )?;
            position = offset + len_of(pieces);
            Ok(())
        });
        if result.is_ok() {
            // Moving also makes filesink write out what it has buffered.
            move_to(self.end, position);
            position = self.end;
        }
        self.position = position;
        result
    }

    /// Whether downstream has taken anything, which it does once it is playing.
    pub fn has_begun(&self) -> bool {
        self.position > 0
    }

    /// The file that the next element writes to, if it is a sink that writes one.
    pub fn file(&self) -> Option<PathBuf> {
        let sink = self.pad.peer()?.parent_element()?;
        let uri = sink.dynamic_cast_ref::<gst::URIHandler>()?.uri()?;
        url::Url::parse(&uri)
            .ok()?
            .to_file_path()
            .ok()
            .filter(|path| path.is_file())
    }

    /// Writes everything that is pending straight into that file, once the sink has stopped, and
    /// before it all that the sink may not have got round to.
    pub fn complete(&mut self, path: &Path) -> Result<(), Failure> {
        let failed = |error: io::Error| gst::error_msg!(gst::ResourceError::Write, ("{error}"));
        let mut file = File::options().write(true).open(path).map_err(failed)?;
        for (offset, pieces) in self.recent.drain(..).rev() {
            self.pending.push_front(Pending::Run(offset, pieces));
        }
        self.recent_len = 0;
        self.drain(|offset, pieces| {
            file.seek(SeekFrom::Start(offset)).map_err(failed)?;
            for piece in pieces {
                file.write_all(piece).map_err(failed)?;
            }
            Ok(())
        })
    }
}
