// SPDX-License-Identifier: MPL-2.0

//! Recognises the input by its first bytes, and plugs the demuxer for it.
//!
//! `typefind` would not do: it gives up on FLV that begins with damage, which `flvdemux2` reads.

use std::sync::Arc;

use gst::prelude::*;

use super::settings::Settings;
use super::{CAT, Messenger, internal};

/// Enough for a box header, and for a byte order mark and an XML declaration.
const PEEK_LEN: usize = 512;

/// Connects an input to whatever takes its tracks.
#[derive(Clone)]
pub(super) struct InputPlugger {
    pub messenger: Messenger,
    pub settings: Arc<Settings>,
    /// Is given each demuxer before it starts.
    pub on_demuxer: Arc<dyn Fn(&gst::Element) + Send + Sync>,
}

/// Names the element that reads input which begins with `head`.
fn demuxer_for(head: &[u8]) -> &'static str {
    const FIRST_BOXES: [&[u8; 4]; 13] = [
        b"ftyp", b"moov", b"mdat", b"free", b"skip", b"wide", b"pdin", b"uuid", b"styp", b"sidx",
        b"moof", b"afra", b"abst",
    ];
    let is_boxes = match head.get(4..8) {
        Some(kind) => FIRST_BOXES.iter().any(|known| *known == kind),
        // The size of a first box begins with a zero.
        None => head.first() == Some(&0),
    };
    // Leaving out the zeros makes UTF-16 readable too.
    let text: Vec<u8> = head
        .iter()
        .take(PEEK_LEN)
        .copied()
        .filter(|&byte| byte != 0)
        .collect();
    if is_boxes {
        "f4vdemux"
    } else if !head.starts_with(b"FLV") && memchr::memmem::find(&text, b"<manifest").is_some() {
        "hdsdemux"
    } else {
        // For what is not FLV either, its error says what the input looks like.
        "flvdemux2"
    }
}

fn offers_pull(source: &gst::Pad) -> bool {
    let mut query = gst::query::Scheduling::new();
    source.query(&mut query)
        && query.has_scheduling_mode_with_flags(gst::PadMode::Pull, gst::SchedulingFlags::SEEKABLE)
}

/// Reads the first bytes from a source that has not started, if it allows random access.
fn peek(source: &gst::Pad) -> Option<gst::Buffer> {
    // Any other element might wait for data that comes only once the pipeline runs.
    let is_idle_source = !source.is_active() && source.parent_element()?.num_sink_pads() == 0;
    if !is_idle_source || !offers_pull(source) {
        return None;
    }
    source.activate_mode(gst::PadMode::Pull, true).ok()?;
    let head = source.range(0, PEEK_LEN as u32).unwrap_or_default();
    source.activate_mode(gst::PadMode::Pull, false).ok()?;
    Some(head)
}

/// Finds the source pad that feeds `entry`, which may be that pad itself.
fn source_of(entry: &gst::Pad) -> Option<gst::Pad> {
    match entry.direction() {
        gst::PadDirection::Sink => entry.peer(),
        _ => Some(entry.clone()),
    }
}

impl InputPlugger {
    /// Plugs a demuxer behind `entry`: now if the input can be read ahead, and else with its first
    /// buffer. `entry` is the bin's ghost sink pad, or a source pad inside the bin.
    ///
    /// Returns the probe that waits for that buffer, which stays until the caller removes it.
    pub fn attach(&self, entry: &gst::Pad) -> Result<Option<gst::PadProbeId>, gst::ErrorMessage> {
        if let Some(head) = source_of(entry).as_ref().and_then(peek) {
            return self.plug(entry, Some(&head), false).map(|()| None);
        }
        let this = self.clone();
        let plugged = std::sync::Once::new();
        let mask = gst::PadProbeType::BUFFER
            | gst::PadProbeType::BUFFER_LIST
            | gst::PadProbeType::EVENT_DOWNSTREAM;
        Ok(entry.add_probe(mask, move |entry, info| {
            let head = match &info.data {
                Some(gst::PadProbeData::Buffer(buffer)) if buffer.size() > 0 => {
                    Some(buffer.as_ref())
                }
                Some(gst::PadProbeData::BufferList(list)) => list.get(0),
                Some(gst::PadProbeData::Event(event)) if event.type_() == gst::EventType::Eos => {
                    None
                }
                Some(gst::PadProbeData::Buffer(_)) => return gst::PadProbeReturn::Handled,
                _ => return gst::PadProbeReturn::Ok,
            };
            plugged.call_once(|| {
                if let Err(error) = this.plug(entry, head, true) {
                    this.messenger.fail(error);
                }
            });
            gst::PadProbeReturn::Ok
        }))
    }

    fn plug(
        &self,
        entry: &gst::Pad,
        head: Option<&gst::BufferRef>,
        is_flowing: bool,
    ) -> Result<(), gst::ErrorMessage> {
        let Some(bin) = self.messenger.element.upgrade() else {
            return Ok(());
        };
        let head = head.and_then(|head| head.map_readable().ok());
        let factory = demuxer_for(head.as_deref().unwrap_or_default());
        gst::debug!(CAT, obj = bin, "Reading the input with {factory}");
        let demuxer = self.messenger.make(factory, "flashmedia")?;
        if factory == "hdsdemux" {
            // A file is made of the best rendition, however slow the link is.
            demuxer.set_property("adaptive", false);
            demuxer.set_property("fail-on-loss", self.settings.fail_on_loss);
            self.attach_to_output_of(&demuxer)?;
        } else {
            self.settings.configure(&demuxer)?;
            (self.on_demuxer)(&demuxer);
        }
        bin.add(&demuxer).map_err(internal)?;

        let sinkpad = demuxer
            .static_pad("sink")
            .ok_or_else(|| internal("no sink pad"))?;
        match entry.downcast_ref::<gst::GhostPad>() {
            Some(ghost) if entry.direction() == gst::PadDirection::Sink => {
                ghost.set_target(Some(&sinkpad)).map_err(internal)?
            }
            _ => _ = entry.link(&sinkpad).map_err(internal)?,
        }
        if !is_flowing {
            return Ok(());
        }
        // Upstream is pushing from this very thread, so the demuxer must not switch it to pull mode.
        let must_refuse = source_of(entry).as_ref().is_some_and(offers_pull);
        let refusal =
            sinkpad.add_probe(gst::PadProbeType::QUERY_UPSTREAM, move |_, info| match info
                .query()
                .map(gst::QueryRef::view)
            {
                Some(gst::QueryView::Scheduling(_)) if must_refuse => gst::PadProbeReturn::Drop,
                _ => gst::PadProbeReturn::Ok,
            });
        let started = demuxer.sync_state_with_parent().map_err(internal);
        if let Some(refusal) = refusal {
            sinkpad.remove_probe(refusal);
        }
        started
    }

    /// Plugs a demuxer behind a child's source pad, whether it has that pad already or adds it later.
    pub fn attach_to_output_of(&self, child: &gst::Element) -> Result<(), gst::ErrorMessage> {
        if let Some(pad) = child.src_pads().first() {
            return self.attach(pad).map(drop);
        }
        let this = self.clone();
        child.connect_pad_added(move |_, pad| {
            if let Err(error) = this.attach(pad) {
                this.messenger.fail(error);
            }
        });
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_bytes_choose_the_demuxer() {
        let utf16: Vec<u8> = "\u{feff}<manifest>"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        for (head, demuxer) in [
            (&b"FLV\x01\x05\0\0\0\x09<manifest"[..], "flvdemux2"),
            (b"\0\0\0\0\0\0\0\0FLV", "flvdemux2"),
            (b"<html>", "flvdemux2"),
            (b"", "flvdemux2"),
            (b"\0\0\0\x1cftypf4v ", "f4vdemux"),
            (b"\0\0\0\x2dafra", "f4vdemux"),
            (b"\0\0", "f4vdemux"),
            (b"<?xml version=\"1.0\"?>\n<manifest xmlns=", "hdsdemux"),
            (&utf16, "hdsdemux"),
        ] {
            assert_eq!(demuxer_for(head), demuxer, "{head:?}");
        }
    }
}
