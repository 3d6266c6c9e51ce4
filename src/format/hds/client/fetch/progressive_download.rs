// SPDX-License-Identifier: MPL-2.0

//! Media that is one plain FLV, F4V or MP4 file (F4M 3.0, section 11.7). Its bytes are passed on as
//! they are, and the demuxer seeks in them as in any other download.

use std::collections::VecDeque;
use std::task::Poll;

use bytes::Bytes;
use url::Url;

use super::requests::{Download, FetchJob, FetchMode, JobHandle};
use crate::format::f4m::urls::redacted;
use crate::format::flv::FileHeader;
use crate::format::hds::client::context::ClientContext;
use crate::format::hds::client::{ClientOutput, Fault, FaultKind};

const BLOCK_SIZE: usize = 1 << 20;
const BLOCKS_AHEAD: usize = 4;
/// Enough for an FLV signature or a box header.
const SIGNATURE_LEN: usize = 8;
/// Enough for a typefinder to see the first sample descriptions of a file that starts with `moov`.
const MP4_HEAD_LEN: usize = 64 << 10;
/// The boxes with which an F4V or MP4 file may start.
const FIRST_BOXES: [&[u8]; 9] = [
    b"ftyp", b"moov", b"mdat", b"free", b"skip", b"wide", b"pdin", b"afra", b"abst",
];

/// What is known of the file's format.
enum MediaFileKind {
    /// The first bytes are being gathered. Output is to begin at the offset `start`.
    Unknown {
        head: Vec<u8>,
        start: u64,
    },
    Flv,
    Mp4 {
        head: Bytes,
    },
}

pub(crate) struct ProgressiveFetcher {
    urls: Vec<Url>,
    file_type: MediaFileKind,
    /// The offset of the next block, or `None` at the end.
    offset: Option<u64>,
    handle: Option<JobHandle>,
    outputs: VecDeque<ClientOutput>,
    pub size: Option<u64>,
}

impl ProgressiveFetcher {
    pub fn new(urls: Vec<Url>) -> Self {
        Self {
            urls,
            file_type: MediaFileKind::Unknown {
                head: Vec::new(),
                start: 0,
            },
            offset: Some(0),
            handle: None,
            outputs: VecDeque::new(),
            size: None,
        }
    }

    pub fn handle_seek(&mut self, offset: u64) {
        let mp4_head = match &mut self.file_type {
            MediaFileKind::Unknown { start, .. } => return *start = offset,
            MediaFileKind::Flv => None,
            MediaFileKind::Mp4 { head } => Some(head.clone()),
        };
        self.offset = Some(offset);
        self.handle = None;
        self.outputs = [ClientOutput::BeginBytes { offset, mp4_head }].into();
    }

    pub fn advance(&mut self, cx: &mut ClientContext) {
        while self.outputs.len() < BLOCKS_AHEAD
            && let Some(offset) = self.offset
        {
            if self.size.is_some_and(|size| offset >= size) {
                self.handle_block(offset, Bytes::new());
                continue;
            }
            let handle = self.handle.get_or_insert_with(|| {
                cx.requests.start(FetchJob {
                    urls: self.urls.clone(),
                    mode: FetchMode::From(offset),
                    limit: BLOCK_SIZE,
                    retries: cx.options.retries,
                    has_backup: false,
                })
            });
            let read = |download: &Download| {
                if let MediaFileKind::Unknown { head, .. } = &self.file_type {
                    check_signature(head, &download.response.body)?;
                }
                Ok((download.requested.clone(), download.response.clone()))
            };
            let Poll::Ready(result) = cx.poll_result(handle, read) else {
                return;
            };
            self.handle = None;
            match result {
                Ok((url, response)) => {
                    self.urls = vec![url];
                    self.size = response.total_size.or(self.size);
                    self.handle_block(offset, response.body);
                }
                Err(fault) => {
                    let what = format!("Could not read the media {}", redacted(&self.urls[0]));
                    self.finish(ClientOutput::Error(fault.context(what)));
                }
            }
        }
    }

    /// Takes the bytes at `offset`, of which there are none at the end of the file.
    fn handle_block(&mut self, offset: u64, data: Bytes) {
        self.offset = Some(offset.saturating_add(data.len() as u64));
        let MediaFileKind::Unknown { head, start } = &mut self.file_type else {
            return match data.is_empty() {
                true => self.finish(ClientOutput::End),
                false => self.outputs.push_back(ClientOutput::Bytes { offset, data }),
            };
        };
        head.extend_from_slice(&data);
        let is_mp4 = is_mp4(head);
        if !data.is_empty() && head.len() < if is_mp4 { MP4_HEAD_LEN } else { SIGNATURE_LEN } {
            return;
        }
        let head = Bytes::from(std::mem::take(head));
        let start = *start;
        self.file_type = if is_mp4 {
            MediaFileKind::Mp4 { head: head.clone() }
        } else {
            MediaFileKind::Flv
        };
        self.handle_seek(start);
        if start == 0 {
            self.handle_block(0, head);
        }
    }

    fn finish(&mut self, last: ClientOutput) {
        self.offset = None;
        self.outputs.push_back(last);
    }

    pub fn poll_output(&mut self) -> Option<ClientOutput> {
        self.outputs.pop_front()
    }
}

fn is_mp4(head: &[u8]) -> bool {
    head.get(4..8)
        .is_some_and(|kind| FIRST_BOXES.contains(&kind))
}

/// Refuses a file that starts with `head` and `more`, if those show that it is of another type.
fn check_signature(head: &[u8], more: &[u8]) -> Result<(), Fault> {
    let start: Vec<u8> = head
        .iter()
        .chain(more)
        .take(SIGNATURE_LEN)
        .copied()
        .collect();
    let is_incomplete = start.len() < SIGNATURE_LEN && !more.is_empty();
    if is_incomplete || start.starts_with(FileHeader::SIGNATURE) || is_mp4(&start) {
        return Ok(());
    }
    let text =
        "it is not an FLV, F4V or MP4 file, so open that address with playbin or uridecodebin";
    Err(Fault::new(FaultKind::Unsupported, text))
}
