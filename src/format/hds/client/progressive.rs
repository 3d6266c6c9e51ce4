// SPDX-License-Identifier: MPL-2.0

//! Media that is one plain FLV file (F4M 3.0, section 11.7). Its bytes are passed on as they are,
//! and the demuxer seeks in them as in any other download.

use std::collections::VecDeque;
use std::task::Poll;

use url::Url;

use super::context::Context;
use super::downloads::{Download, Job, Ticket, Want};
use super::{Fault, FaultKind, Output};
use crate::format::f4m::address::redacted;
use crate::format::flv::FileHeader;

const BLOCK_SIZE: usize = 1 << 20;
const BLOCKS_AHEAD: usize = 4;

pub(super) struct Progressive {
    urls: Vec<Url>,
    /// Of the next block; `None` at the end.
    offset: Option<u64>,
    ticket: Option<Ticket>,
    outputs: VecDeque<Output>,
    pub size: Option<u64>,
}

impl Progressive {
    pub fn new(urls: Vec<Url>) -> Self {
        let mut file = Self {
            urls,
            offset: None,
            ticket: None,
            outputs: VecDeque::new(),
            size: None,
        };
        file.seek(0);
        file
    }

    pub fn seek(&mut self, offset: u64) {
        (self.offset, self.ticket) = (Some(offset), None);
        self.outputs = [Output::BeginBytes(offset)].into();
    }

    pub fn advance(&mut self, cx: &mut Context) {
        while let Some(offset) = self.offset.filter(|_| self.outputs.len() < BLOCKS_AHEAD) {
            if self.size.is_some_and(|size| offset >= size) {
                return self.finish(Output::End);
            }
            let ticket = self.ticket.get_or_insert_with(|| {
                let (urls, retries) = (self.urls.clone(), cx.options.retries);
                cx.downloads.start(Job {
                    urls,
                    want: Want::From(offset),
                    limit: BLOCK_SIZE,
                    retries,
                })
            });
            let read = |download: &Download| {
                let mut signature = download.response.body.iter().zip(FileHeader::SIGNATURE);
                if offset == 0 && signature.any(|(found, wanted)| found != wanted) {
                    let text =
                        "it is not an FLV file, so open that address with playbin or uridecodebin";
                    return Err(Fault::new(FaultKind::Unsupported, text));
                }
                Ok((download.requested.clone(), download.response.clone()))
            };
            let Poll::Ready(result) = cx.downloads.take(ticket, cx.clock.now, read) else {
                return;
            };
            self.ticket = None;
            match result {
                Ok((_, response)) if response.body.is_empty() => self.finish(Output::End),
                Ok((url, response)) => {
                    (self.urls, self.size) = (vec![url], response.total_size);
                    self.offset = Some(offset.saturating_add(response.body.len() as u64));
                    self.outputs.push_back(Output::Bytes {
                        offset,
                        data: response.body,
                    });
                }
                Err(fault) => {
                    let what = format!("Could not read the media {}", redacted(&self.urls[0]));
                    self.finish(Output::Error(fault.context(what)));
                }
            }
        }
    }

    fn finish(&mut self, last: Output) {
        self.offset = None;
        self.outputs.push_back(last);
    }

    pub fn next(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }
}
