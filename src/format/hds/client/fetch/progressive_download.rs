// SPDX-License-Identifier: MPL-2.0

//! Media that is one plain FLV file (F4M 3.0, section 11.7). Its bytes are passed on as they are,
//! and the demuxer seeks in them as in any other download.

use std::collections::VecDeque;
use std::task::Poll;

use url::Url;

use super::requests::{Download, FetchJob, FetchMode, JobHandle};
use crate::format::f4m::urls::redacted;
use crate::format::flv::FileHeader;
use crate::format::hds::client::context::ClientContext;
use crate::format::hds::client::{ClientOutput, Fault, FaultKind};

const BLOCK_SIZE: usize = 1 << 20;
const BLOCKS_AHEAD: usize = 4;

pub(crate) struct ProgressiveFetcher {
    urls: Vec<Url>,
    /// The offset of the next block, or `None` at the end.
    offset: Option<u64>,
    handle: Option<JobHandle>,
    outputs: VecDeque<ClientOutput>,
    pub size: Option<u64>,
}

impl ProgressiveFetcher {
    pub fn new(urls: Vec<Url>) -> Self {
        let mut file = Self {
            urls,
            offset: None,
            handle: None,
            outputs: VecDeque::new(),
            size: None,
        };
        file.handle_seek(0);
        file
    }

    pub fn handle_seek(&mut self, offset: u64) {
        self.offset = Some(offset);
        self.handle = None;
        self.outputs = [ClientOutput::BeginBytes(offset)].into();
    }

    pub fn advance(&mut self, cx: &mut ClientContext) {
        while self.outputs.len() < BLOCKS_AHEAD
            && let Some(offset) = self.offset
        {
            if self.size.is_some_and(|size| offset >= size) {
                return self.finish(ClientOutput::End);
            }
            let handle = self.handle.get_or_insert_with(|| {
                let urls = self.urls.clone();
                let retries = cx.options.retries;
                cx.requests.start(FetchJob {
                    urls,
                    mode: FetchMode::From(offset),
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
            let Poll::Ready(result) = cx.poll_result(handle, read) else {
                return;
            };
            self.handle = None;
            match result {
                Ok((_, response)) if response.body.is_empty() => self.finish(ClientOutput::End),
                Ok((url, response)) => {
                    self.urls = vec![url];
                    self.size = response.total_size;
                    self.offset = Some(offset.saturating_add(response.body.len() as u64));
                    self.outputs.push_back(ClientOutput::Bytes {
                        offset,
                        data: response.body,
                    });
                }
                Err(fault) => {
                    let what = format!("Could not read the media {}", redacted(&self.urls[0]));
                    self.finish(ClientOutput::Error(fault.context(what)));
                }
            }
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
