// SPDX-License-Identifier: MPL-2.0

//! What a manifest adds to a rendition's media: metadata, DRM headers, cues and timecodes, and
//! when each is due (F4M 3.0, sections 10, 11.5, 11.17 and 11.20).

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;

use bytes::Bytes;

use super::loader::{RenditionDocuments, drm_headers, referenced};
use crate::format::amf::{Message, Value};
use crate::format::crypto::ADDITIONAL_HEADER;
use crate::format::f4m::{Cue, Timecode};
use crate::format::flv::MAX_BODY_LEN;
use crate::format::hds::client::fetch::is_call_of;
use crate::format::hds::client::{Fault, Millis};

/// How long after its time a cue that a live manifest has only just gained is still announced.
const MAX_LATENESS: Millis = Millis(60_000);

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum ManifestEvent {
    Cue(Cue),
    Timecode(Timecode),
}

impl ManifestEvent {
    pub fn time(&self) -> Millis {
        match self {
            Self::Cue(cue) => cue.time.into(),
            Self::Timecode(timecode) => timecode.timestamp.into(),
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Annotations {
    /// The bodies of the script tags that open the stream.
    pub metadata: Vec<Bytes>,
    /// The script tag body of each DRM header, sorted by the time from which it applies.
    drm_headers: Vec<(Millis, Bytes)>,
    /// Sorted by time.
    marks: Vec<ManifestEvent>,
}

impl Annotations {
    /// Collects a rendition's annotations, with a warning if its metadata had to be left out.
    pub fn new(documents: &RenditionDocuments, is_live: bool) -> (Self, Option<Fault>) {
        let manifest = &documents.rendition.document.manifest;
        let media = &documents.rendition.media;
        let (metadata, warning) = match media
            .metadata
            .as_deref()
            .map(|data| metadata(data, is_live))
        {
            Some(Err(fault)) => (None, Some(fault)),
            other => (other.and_then(Result::ok), None),
        };
        let xmp = media.xmp_metadata.as_deref().map(xmp);

        let headers = drm_headers(&documents.rendition);
        let mut drm_headers: Vec<_> = headers
            .iter()
            .filter_map(|header| {
                let data = header
                    .data
                    .as_deref()
                    .or_else(|| Some(documents.drm.get(header.url.as_ref()?)?))?;
                // A header with only a deadline is announced in advance, and has no start time yet.
                let is_future = header.prefetch_deadline.is_some() && headers.len() > 1;
                let start = header
                    .start_timestamp
                    .map(Millis::from)
                    .or((!is_future).then_some(Millis::MIN))?;
                Some((start, script_body(ADDITIONAL_HEADER, data)))
            })
            .collect();
        drm_headers.sort_by_key(|&(start, _)| start);

        let cues = referenced(&manifest.cue_infos, &media.cue_info_id, |info| &info.id);
        let cues = cues
            .into_iter()
            .flat_map(|info| &info.cues)
            .cloned()
            .map(ManifestEvent::Cue);
        let mut marks: Vec<_> = cues
            .chain(
                manifest
                    .timecodes
                    .iter()
                    .cloned()
                    .map(ManifestEvent::Timecode),
            )
            .collect();
        marks.sort_by_key(ManifestEvent::time);

        let metadata = metadata
            .into_iter()
            .chain(xmp)
            .filter(|body| body.len() <= MAX_BODY_LEN)
            .collect();
        (
            Self {
                metadata,
                drm_headers,
                marks,
            },
            warning,
        )
    }

    /// Returns the header that applies at `time`. The first header also applies before its start.
    pub fn drm_header(&self, time: Millis) -> Option<&Bytes> {
        let after = self
            .drm_headers
            .partition_point(|&(start, _)| start <= time);
        self.drm_headers
            .get(after.saturating_sub(1))
            .map(|(_, body)| body)
    }
}

/// Builds a script tag's body from data that may or may not begin with the name.
pub(crate) fn script_body(name: &str, data: &[u8]) -> Bytes {
    let mut body = Vec::new();
    if !is_call_of(name, data) {
        Value::from(name).write(&mut body);
    }
    body.extend(data);
    body.into()
}

fn metadata(data: &[u8], is_live: bool) -> Result<Bytes, Fault> {
    const NAME: &str = "onMetaData";
    let body = script_body(NAME, Message::unwrap(data));
    let message = Message::parse(&body);
    let mut members = message.object().members().to_vec();
    match message.error {
        Some(error) if members.is_empty() => {
            return Err(Fault::invalid(error).context("The manifest's metadata was left out"));
        }
        None if !is_live => return Ok(body),
        _ => {}
    }
    // A live packager writes how much it had recorded so far.
    members.retain(|(name, _)| !is_live || !matches!(name.as_str(), "duration" | "filesize"));
    Ok(Message::encode(NAME, &Value::EcmaArray(members)).into())
}

fn xmp(data: &[u8]) -> Bytes {
    const NAME: &str = "onXMPData";
    match str::from_utf8(data) {
        Ok(xml) if xml.trim_start().starts_with('<') => {
            Message::encode(NAME, &Value::object([("liveXML", xml.into())])).into()
        }
        _ => script_body(NAME, data),
    }
}

/// Outputs each cue and timecode once, across manifest refreshes and changes of rendition.
#[derive(Debug, Default)]
pub(crate) struct EventSchedule {
    annotations: Arc<Annotations>,
    since: Millis,
    pending: VecDeque<ManifestEvent>,
    announced: HashSet<ManifestEvent>,
}

impl EventSchedule {
    pub fn starting_at(time: Millis) -> Self {
        Self {
            since: time,
            ..Self::default()
        }
    }

    pub fn annotations(&self) -> &Annotations {
        &self.annotations
    }

    pub fn handle_annotations(&mut self, annotations: &Arc<Annotations>, now: Millis) {
        if Arc::ptr_eq(annotations, &self.annotations) {
            return;
        }
        self.annotations = annotations.clone();
        self.since = self.since.max(now - MAX_LATENESS);
        let marks = &annotations.marks;
        let (past, coming) = marks.split_at(marks.partition_point(|mark| mark.time() < self.since));
        // The last timecode before the start is the one that the first frames count from.
        let in_force = past
            .iter()
            .rfind(|mark| matches!(mark, ManifestEvent::Timecode(_)));
        let (announced, pending): (Vec<_>, Vec<_>) = in_force
            .into_iter()
            .chain(coming)
            .cloned()
            .partition(|mark| self.announced.contains(mark));
        self.announced = announced.into_iter().collect();
        self.pending = pending.into();
    }

    pub fn poll_due(&mut self, time: Millis) -> Option<ManifestEvent> {
        self.pending.front().filter(|mark| mark.time() <= time)?;
        let mark = self.pending.pop_front()?;
        self.announced.insert(mark.clone());
        Some(mark)
    }
}
