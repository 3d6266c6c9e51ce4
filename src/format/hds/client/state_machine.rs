// SPDX-License-Identifier: MPL-2.0

//! The client as its driver sees it: commands and outputs come out, results and the time go in.

use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use url::Url;

use super::catalog::{self, Catalog, Document, Unfragmented};
use super::context::Context;
use super::downloads::{Job, Ticket, Want};
use super::presentation::Presentation;
use super::progressive::Progressive;
use super::*;
use crate::format::f4m::{self, address::redacted};

enum State {
    Opening {
        url: Url,
        ticket: Ticket,
        seek: Seek,
    },
    Fragmented(Box<Presentation>),
    Progressive(Progressive),
    /// The media is at this address, and the error for it has been put out.
    Foreign(Url),
    Failed,
}

/// Times passed as `now` are on any clock that does not go back.
pub(crate) struct Client {
    cx: Context,
    state: State,
}

impl Client {
    /// `manifest` is the answer to a request for `url`, if one has been made already.
    pub fn new(url: Url, manifest: Option<Response>, options: Options) -> Self {
        let mut client = Self {
            cx: Context::new(options),
            state: State::Failed,
        };
        let job = Job {
            urls: vec![url.clone()],
            want: Want::Whole,
            limit: f4m::MAX_SIZE,
            retries: client.cx.options.retries,
        };
        let ticket = client.cx.downloads.start(job);
        if let Some(response) = manifest {
            client.cx.downloads.answer(&ticket, response);
        }
        client.state = State::Opening {
            url,
            ticket,
            seek: Seek::default(),
        };
        client
    }

    /// What to do on the network, and by when to call again. To be called after every other
    /// method that changes the client.
    pub fn commands(&mut self, now: Duration) -> (Vec<Command>, Option<Duration>) {
        self.cx.clock.alarm = None;
        self.advance(now);
        (
            self.cx.downloads.commands(&mut self.cx.clock),
            self.cx.clock.alarm,
        )
    }

    pub fn finish(&mut self, id: RequestId, result: Result<Response, Fault>, now: Duration) {
        self.cx.downloads.finish(id, result, now);
    }

    /// The next output, if there is one yet. Nothing is fetched far ahead of these calls.
    pub fn next(&mut self, now: Duration) -> Option<Output> {
        self.advance(now);
        self.cx.outputs.pop_front()
    }

    pub fn has_output(&self) -> bool {
        !self.cx.outputs.is_empty()
    }

    /// Unknown until the bootstrap has been read, and for progressive media.
    pub fn extent(&self) -> Option<Extent> {
        match &self.state {
            State::Fragmented(presentation) => presentation.extent,
            _ => None,
        }
    }

    /// For progressive media: its size in bytes, if known.
    pub fn file_size(&self) -> Option<Option<u64>> {
        match &self.state {
            State::Progressive(file) => Some(file.size),
            _ => None,
        }
    }

    /// Where the media is, if the client has failed because that is neither HTTP nor the disk.
    pub fn foreign_media(&self) -> Option<Url> {
        match &self.state {
            State::Foreign(url) => Some(url.clone()),
            _ => None,
        }
    }

    /// Whether [`Self::seek`] would be followed, as far as is known.
    pub fn can_seek(&self) -> bool {
        match &self.state {
            State::Opening { .. } => true,
            State::Fragmented(presentation) => presentation.can_seek(),
            _ => false,
        }
    }

    pub fn seek(&mut self, to: Seek) {
        match &mut self.state {
            State::Opening { seek, .. } => *seek = to,
            State::Fragmented(presentation) => presentation.seek(to),
            _ => return,
        }
        self.flush();
    }

    /// Seeks in progressive media.
    pub fn seek_bytes(&mut self, offset: u64) {
        if let State::Progressive(file) = &mut self.state {
            file.seek(offset);
            self.flush();
        }
    }

    /// Drops the outputs that have a place in the stream.
    fn flush(&mut self) {
        use Output::*;
        self.cx.outputs.retain(|output| {
            matches!(
                output,
                Manifest(_) | DurationChanged | Warning(_) | Error(_)
            )
        });
    }

    pub fn set_audio(&mut self, choice: AudioChoice) {
        self.cx.options.audio = choice;
        if let State::Fragmented(presentation) = &mut self.state {
            presentation.choose_audio(&mut self.cx);
        }
    }

    fn advance(&mut self, now: Duration) {
        let cx = &mut self.cx;
        cx.clock.now = cx.clock.now.max(now);
        if let State::Opening { url, ticket, seek } = &self.state {
            let inherit = cx.options.inherit_query;
            let Poll::Ready(document) = cx.downloads.take(ticket, now, |download| {
                Document::read(
                    &download.response.body,
                    (url, &download.response.url),
                    None,
                    inherit,
                )
            }) else {
                return;
            };
            let context = |fault: Fault| {
                fault.context(format!("Could not read the manifest {}", redacted(url)))
            };
            self.state = document
                .map_err(context)
                .and_then(|document| open(cx, document, *seek))
                .unwrap_or_else(|fault| fail(cx, fault));
        }
        if let State::Fragmented(presentation) = &mut self.state {
            presentation.advance(cx);
            if let Some((media, seek)) = presentation.unfragmented() {
                self.state = open_unfragmented(cx, media, seek);
            }
        }
        let output = match &mut self.state {
            State::Fragmented(presentation) => cx.outputs.is_empty().then(|| presentation.next(cx)),
            State::Progressive(file) => {
                file.advance(cx);
                cx.outputs.is_empty().then(|| file.next())
            }
            _ => None,
        };
        cx.outputs.extend(output.flatten());
    }
}

fn fail(cx: &mut Context, fault: Fault) -> State {
    cx.outputs.push_back(Output::Error(fault));
    State::Failed
}

fn open(cx: &mut Context, document: Document, seek: Seek) -> Result<State, Fault> {
    document
        .warnings
        .iter()
        .for_each(|warning| cx.warn(warning.clone()));
    let catalog = Catalog {
        renditions: Arc::new(document).renditions()?,
    };
    let sets = catalog.main(cx.options.max_bitrate)?;
    if matches!(sets.any_rendition().unfragmented(), Ok(Some(_))) {
        cx.options.forgo_adaptation();
    }
    let chosen = sets.first_choice(&cx.options);
    let offers = catalog.renditions.iter().map(|rendition| Offer {
        media: rendition.media.clone(),
        language: rendition.language().map(str::to_owned),
        is_chosen: rendition.is(chosen),
    });
    cx.outputs.push_back(Output::Manifest(offers.collect()));

    let Some(mut media) = chosen.unfragmented()? else {
        let presentation = Presentation::new(cx, catalog, sets, seek);
        return Ok(State::Fragmented(Box::new(presentation)));
    };
    if let Unfragmented::Progressive(urls) = &mut media {
        for backup in &sets.0[1..] {
            let backup = backup.nearest(chosen.bitrate()).unfragmented();
            if let Ok(Some(Unfragmented::Progressive(more))) = backup {
                urls.extend(more);
            }
        }
    }
    Ok(open_unfragmented(cx, media, seek))
}

fn open_unfragmented(cx: &mut Context, media: Unfragmented, seek: Seek) -> State {
    match media {
        Unfragmented::Foreign(url) => {
            cx.outputs.push_back(Output::Error(catalog::foreign(&url)));
            State::Foreign(url)
        }
        Unfragmented::Progressive(_) if seek.start > Some(Millis::ZERO) || seek.stop.is_some() => {
            let text = "The manifest's media is a plain FLV file, in which only a demuxer can seek by time";
            fail(cx, Fault::new(FaultKind::Unsupported, text))
        }
        Unfragmented::Progressive(urls) => State::Progressive(Progressive::new(urls)),
    }
}
