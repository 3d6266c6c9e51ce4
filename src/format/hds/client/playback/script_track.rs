// SPDX-License-Identifier: MPL-2.0

//! Merges the script tags of a `data` or `text` rendition into the stream (F4M 3.0, section 8.1).

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::task::Poll;

use super::chunk_writer::{ChunkWriter, TagSource};
use super::retime::TimedTag;
use super::track::{ContentOutput, ContentTrack};
use crate::format::f4m::MediaType;
use crate::format::hds::client::context::ClientContext;
use crate::format::hds::client::fetch::TagRole;
use crate::format::hds::client::manifest::Annotations;
use crate::format::hds::client::{ClientOutput, Millis, WarningKind};

pub(crate) struct ScriptTrack {
    track: ContentTrack,
    tags: VecDeque<TimedTag>,
    annotations: Arc<Annotations>,
    /// The end of the last fragment received. No tag before it is still to come.
    complete_until: Millis,
}

impl ScriptTrack {
    pub fn new(track: ContentTrack) -> Self {
        Self {
            track,
            tags: VecDeque::new(),
            annotations: Arc::default(),
            complete_until: Millis::MIN,
        }
    }

    pub fn advance(&mut self, cx: &mut ClientContext, main: &ContentTrack) {
        self.track.follow_clock_of(main);
        self.track
            .advance(cx, main.listing().map(|listing| &listing.table));
    }

    /// Writes the tags before `range.end`. Those that come late are moved up to `range.start`.
    /// `shift` turns the server's times into positions.
    ///
    /// A live rendition is waited for only briefly, because it may have nothing to send for hours.
    pub fn poll_write(
        &mut self,
        cx: &mut ClientContext,
        main: &ContentTrack,
        writer: &mut ChunkWriter,
        range: Range<Millis>,
        shift: Millis,
    ) -> Poll<()> {
        let source = match self.track.rendition().media_type() {
            MediaType::Text => TagSource::Text,
            _ => TagSource::Data,
        };
        loop {
            let due = self
                .tags
                .iter()
                .take_while(|tag| tag.position < range.end)
                .count();
            for mut tag in self.tags.drain(..due) {
                tag.position = tag.position.max(range.start);
                tag.is_discont = false;
                writer.write(
                    &tag,
                    source,
                    self.annotations.drm_header(tag.position - shift),
                );
            }
            if !self.tags.is_empty() || self.complete_until >= range.end {
                return Poll::Ready(());
            }
            self.advance(cx, main);
            match self.track.poll_output() {
                None if self.track.is_overdue(cx) => return Poll::Ready(()),
                None => return Poll::Pending,
                Some(ContentOutput::SeekResolved(_)) => {}
                Some(ContentOutput::Playable(playable)) => {
                    let is_script =
                        |tag: &TimedTag| matches!(tag.raw.role, TagRole::Data | TagRole::DrmHeader);
                    self.complete_until = playable.fragment.end();
                    self.annotations = playable.annotations;
                    self.tags
                        .extend(playable.tags.into_iter().filter(is_script));
                    writer.emit(ClientOutput::Fetched(playable.statistics));
                }
                Some(ContentOutput::Failed(fault)) => {
                    let kind = self.track.rendition().media_type();
                    let fault = fault.context(format!("The {kind} rendition is left out"));
                    cx.warn(WarningKind::RenditionFailed, Some(range.start), fault);
                    self.complete_until = Millis::MAX;
                }
                Some(ContentOutput::End) => self.complete_until = Millis::MAX,
            }
        }
    }
}
