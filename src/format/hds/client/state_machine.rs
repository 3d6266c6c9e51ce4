// SPDX-License-Identifier: MPL-2.0

//! The client's interface to the element: responses and the time go in, requests and FLV come out.

use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use url::Url;

use super::context::{AudioChoice, ClientContext, ClientOptions};
use super::fetch::{
    FetchJob, FetchMode, FetchResponse, JobHandle, NetworkCommand, ProgressiveFetcher, RequestId,
};
use super::manifest::{ManifestDocument, RenditionCatalog, Unfragmented, not_hds_error};
use super::playback::PresentationPlayer;
use super::{ClientOutput, Fault, FaultKind, ListedRendition, Millis, PlayableRange, TimeSeek};
use crate::format::f4m::{self, urls::redacted};

enum ClientState {
    Opening {
        url: Url,
        handle: JobHandle,
        seek: TimeSeek,
    },
    Fragmented(Box<PresentationPlayer>),
    Progressive(ProgressiveFetcher),
    /// The media is at this URL, and the error that says so has been output.
    NotHttp(Url),
    Failed,
}

/// Plays one presentation.
///
/// After `new`, and after every `handle_*` or `poll_output` call, call [`Self::poll_commands`] and
/// carry out its commands. Pass each request's result to [`Self::handle_response`]. Call
/// [`Self::poll_output`] whenever downstream can take more, until it gives `End` or `Error`.
/// `now` may be on any monotonic clock.
pub(crate) struct Client {
    cx: ClientContext,
    state: ClientState,
}

impl Client {
    /// Creates a client for the manifest at `url`. `manifest` is the response, if another element
    /// has fetched it already.
    pub fn new(url: Url, manifest: Option<FetchResponse>, options: ClientOptions) -> Self {
        let mut client = Self {
            cx: ClientContext::new(options),
            state: ClientState::Failed,
        };
        let job = FetchJob {
            urls: vec![url.clone()],
            mode: FetchMode::Whole,
            limit: f4m::MAX_SIZE,
            has_backup: false,
            retries: client.cx.options.retries,
        };
        let handle = client.cx.requests.start(job);
        if let Some(response) = manifest {
            client.cx.requests.handle_prefetched(&handle, response);
        }
        client.state = ClientState::Opening {
            url,
            handle,
            seek: TimeSeek::default(),
        };
        client
    }

    /// Returns the requests to start and to cancel, and the time by which to call again.
    pub fn poll_commands(&mut self, now: Duration) -> (Vec<NetworkCommand>, Option<Duration>) {
        self.cx.clock.alarm = None;
        self.advance(now);
        (
            self.cx.requests.poll_commands(&mut self.cx.clock),
            self.cx.clock.alarm,
        )
    }

    pub fn handle_response(
        &mut self,
        id: RequestId,
        result: Result<FetchResponse, Fault>,
        now: Duration,
    ) {
        self.cx
            .requests
            .handle_response(id, result, now, &mut self.cx.log);
    }

    /// Returns the next output, if one is ready. Downloads run only a bounded amount ahead of these
    /// calls.
    pub fn poll_output(&mut self, now: Duration) -> Option<ClientOutput> {
        self.advance(now);
        self.cx.outputs.pop_front()
    }

    /// Turns the recording of decisions on or off. While it is off, they cost nothing.
    pub fn set_logging(&mut self, is_enabled: bool) {
        self.cx.log.is_enabled = is_enabled;
    }

    /// Returns the oldest recorded decision, for the debug log.
    pub fn poll_decision(&mut self) -> Option<String> {
        self.cx.log.lines.pop_front()
    }

    pub fn has_output(&self) -> bool {
        !self.cx.outputs.is_empty()
    }

    /// Returns `None` until the bootstrap has been read, and for progressive media.
    pub fn playable_range(&self) -> Option<PlayableRange> {
        match &self.state {
            ClientState::Fragmented(presentation) => presentation.playable_range,
            _ => None,
        }
    }

    /// Returns `Some` for progressive media, with its size in bytes if that is known.
    pub fn file_size(&self) -> Option<Option<u64>> {
        match &self.state {
            ClientState::Progressive(file) => Some(file.size),
            _ => None,
        }
    }

    /// Returns the media's URL if the client failed because its scheme is not HTTP or `file:`.
    pub fn non_http_media(&self) -> Option<Url> {
        match &self.state {
            ClientState::NotHttp(url) => Some(url.clone()),
            _ => None,
        }
    }

    /// Returns whether a seek by time is possible, as far as is known yet.
    pub fn can_seek(&self) -> bool {
        match &self.state {
            ClientState::Opening { .. } => true,
            ClientState::Fragmented(presentation) => presentation.can_seek(),
            _ => false,
        }
    }

    pub fn handle_seek(&mut self, to: TimeSeek) {
        match &mut self.state {
            ClientState::Opening { seek, .. } => *seek = to,
            ClientState::Fragmented(presentation) => presentation.handle_seek(to),
            _ => return,
        }
        self.flush();
    }

    /// Seeks in progressive media.
    pub fn handle_byte_seek(&mut self, offset: u64) {
        if let ClientState::Progressive(file) = &mut self.state {
            file.handle_seek(offset);
            self.flush();
        }
    }

    /// Drops the queued media, and keeps the queued messages.
    fn flush(&mut self) {
        use ClientOutput::*;
        self.cx.outputs.retain(|output| {
            matches!(
                output,
                Manifest(_) | DurationChanged | Warning(_) | Error(_)
            )
        });
    }

    pub fn handle_audio_choice(&mut self, choice: AudioChoice) {
        self.cx.options.audio = choice;
        if let ClientState::Fragmented(presentation) = &mut self.state {
            presentation.choose_audio(&mut self.cx);
        }
    }

    fn advance(&mut self, now: Duration) {
        let cx = &mut self.cx;
        cx.clock.now = cx.clock.now.max(now);
        if let ClientState::Opening { url, handle, seek } = &self.state {
            let inherit = cx.options.inherit_query;
            let Poll::Ready(document) = cx.poll_result(handle, |download| {
                ManifestDocument::read(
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
        if let ClientState::Fragmented(presentation) = &mut self.state {
            presentation.advance(cx);
            if let Some((media, seek)) = presentation.unfragmented() {
                self.state = open_unfragmented(cx, media, seek);
            }
        }
        let output = match &mut self.state {
            ClientState::Fragmented(presentation) => {
                cx.outputs.is_empty().then(|| presentation.poll_output(cx))
            }
            ClientState::Progressive(file) => {
                file.advance(cx);
                cx.outputs.is_empty().then(|| file.poll_output())
            }
            _ => None,
        };
        cx.outputs.extend(output.flatten());
    }
}

fn fail(cx: &mut ClientContext, fault: Fault) -> ClientState {
    cx.outputs.push_back(ClientOutput::Error(fault));
    ClientState::Failed
}

fn open(
    cx: &mut ClientContext,
    document: ManifestDocument,
    seek: TimeSeek,
) -> Result<ClientState, Fault> {
    document.report_warnings(cx);
    let catalog = RenditionCatalog {
        renditions: Arc::new(document).renditions()?,
    };
    let sets = catalog.main(cx)?;
    if matches!(sets.any_rendition().unfragmented(), Ok(Some(_))) {
        cx.options.disable_adaptation();
    }
    let chosen = &sets.first_choice(0, cx.options.adaptive, &cx.options);
    log_decision!(
        cx.log,
        "Of {} renditions, the first choice is {chosen}",
        catalog.renditions.len()
    );
    let offers = catalog.renditions.iter().map(|rendition| ListedRendition {
        media: rendition.media.clone(),
        language: rendition.language().map(str::to_owned),
        is_chosen: rendition.is(chosen),
    });
    cx.outputs
        .push_back(ClientOutput::Manifest(offers.collect()));

    let Some(mut media) = chosen.unfragmented()? else {
        let presentation = PresentationPlayer::new(cx, catalog, sets, seek);
        return Ok(ClientState::Fragmented(Box::new(presentation)));
    };
    if let Unfragmented::Progressive(urls) = &mut media {
        for backup in (1..sets.count()).map(|set| sets.ladder(set)) {
            let backup = backup.nearest(chosen.bitrate).unfragmented();
            if let Ok(Some(Unfragmented::Progressive(more))) = backup {
                urls.extend(more);
            }
        }
    }
    Ok(open_unfragmented(cx, media, seek))
}

fn open_unfragmented(cx: &mut ClientContext, media: Unfragmented, seek: TimeSeek) -> ClientState {
    match media {
        Unfragmented::NotHttp(url) => {
            cx.outputs
                .push_back(ClientOutput::Error(not_hds_error(&url)));
            ClientState::NotHttp(url)
        }
        Unfragmented::Progressive(_) if seek.start > Some(Millis::ZERO) || seek.stop.is_some() => {
            let text =
                "The manifest's media is a plain file, in which only a demuxer can seek by time";
            fail(cx, Fault::new(FaultKind::Unsupported, text))
        }
        Unfragmented::Progressive(urls) => {
            log_decision!(cx.log, "{} is progressive media", redacted(&urls[0]));
            ClientState::Progressive(ProgressiveFetcher::new(urls))
        }
    }
}
