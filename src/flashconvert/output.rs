// SPDX-License-Identifier: MPL-2.0

//! One output file: its muxer, and each track's way to it.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

use super::plan::{self, TrackReport, Treatment};
use super::settings::{OutputFormat, Settings};
use super::{CAT, Messenger, internal, transcode};
use crate::common::demux::query::FRAMES_QUERY;
use crate::common::frame_pad::FramePad;
use crate::format::media::{Codec, Notice, Severity, TrackKind};

pub(super) struct FileOutput {
    /// Holds the muxer and the transcoders.
    bin: glib::WeakRef<gst::Bin>,
    messenger: Messenger,
    settings: Arc<Settings>,
    pub muxer: gst::Element,
    branches: Mutex<Vec<Branch>>,
}

/// A track's way from its source pad to the muxer.
struct Branch {
    source: gst::Pad,
    muxer_pad: Option<gst::Pad>,
    transcoder: Option<gst::Bin>,
    /// One for each codec that the track has had. Frames are counted for all but the last.
    reports: Vec<TrackReport>,
}

impl Branch {
    /// Asks the source how many frames it has sent in its present codec.
    fn latest_frames(&self) -> u64 {
        let mut query = gst::query::Custom::new(gst::Structure::new_empty(FRAMES_QUERY));
        self.source.query(&mut query);
        let total = query
            .structure()
            .and_then(|answer| answer.get::<u64>("frames").ok());
        let earlier = self.reports.iter().map(|report| report.frames).sum();
        total.unwrap_or(0).saturating_sub(earlier)
    }
}

impl FileOutput {
    /// Adds the muxer to `bin`. With a `location`, it also adds what writes the file.
    pub fn new(
        bin: &gst::Bin,
        messenger: &Messenger,
        settings: &Arc<Settings>,
        location: Option<&str>,
    ) -> Result<Arc<Self>, gst::ErrorMessage> {
        let muxer = messenger.make(settings.format.muxer(), "flashmedia")?;
        settings.check_encryption(&muxer)?;
        settings.configure(&muxer)?;
        bin.add(&muxer).map_err(internal)?;
        match location {
            Some(location) if settings.format == OutputFormat::Hds => {
                muxer.set_property("location", location)
            }
            Some(location) => {
                let sink = messenger.make("filesink", "libgstreamer1.0-0")?;
                sink.set_property("location", location);
                // The muxer gathers its output already.
                sink.set_property_from_str("buffer-mode", "unbuffered");
                bin.add(&sink).map_err(internal)?;
                muxer.link(&sink).map_err(internal)?;
            }
            None => {}
        }
        Ok(Arc::new(Self {
            bin: bin.downgrade(),
            messenger: messenger.clone(),
            settings: settings.clone(),
            muxer,
            branches: Mutex::default(),
        }))
    }

    /// Takes a source pad's track to the muxer, and follows its changes of codec.
    pub fn add_track(self: &Arc<Self>, source: &gst::Pad) {
        self.branches.lock().unwrap().push(Branch {
            source: source.clone(),
            muxer_pad: None,
            transcoder: None,
            reports: Vec::new(),
        });
        // A pad announces new caps before it sends them, so there is time to link it elsewhere.
        let this = Arc::downgrade(self);
        source.connect_caps_notify(move |source| {
            if let Some(this) = this.upgrade() {
                this.handle_caps(source);
            }
        });
        self.handle_caps(source);
    }

    /// Fails if every audio and video track has been left out.
    pub fn check_that_a_track_is_left(&self) {
        let reports = self.reports();
        let mut media = reports
            .iter()
            .filter(|report| !report.codec.kind().is_sparse())
            .peekable();
        if media.peek().is_some() && media.all(|report| report.treatment == Treatment::LeaveOut) {
            let format = self.settings.format.name();
            self.messenger.fail(gst::error_msg!(
                gst::StreamError::Format,
                ("No track is left that {format} can hold: allow transcoding")
            ));
        }
    }

    pub fn reports(&self) -> Vec<TrackReport> {
        let mut reports = Vec::new();
        for branch in self.branches.lock().unwrap().iter() {
            if let Some((latest, earlier)) = branch.reports.split_last() {
                reports.extend_from_slice(earlier);
                reports.push(TrackReport {
                    frames: branch.latest_frames(),
                    ..latest.clone()
                });
            }
        }
        reports
    }

    fn handle_caps(&self, source: &gst::Pad) {
        let Some(caps) = source.current_caps() else {
            return;
        };
        if let Err(error) = self.connect(source, &caps) {
            self.messenger.fail(error);
        }
    }

    fn with_branch<T>(&self, source: &gst::Pad, action: impl FnOnce(&mut Branch) -> T) -> T {
        let mut branches = self.branches.lock().unwrap();
        action(
            branches
                .iter_mut()
                .find(|branch| branch.source == *source)
                .expect("the track has been added"),
        )
    }

    /// Links the source as its caps require, unless it is linked so already.
    fn connect(&self, source: &gst::Pad, caps: &gst::Caps) -> Result<(), gst::ErrorMessage> {
        let Some(bin) = self.bin.upgrade() else {
            return Ok(());
        };
        let name = source.name();
        let report = plan::choose(&self.settings, &self.muxer, &name, caps)?;
        let (before, muxer_pad) = self.with_branch(source, |branch| {
            let before = branch.reports.last().map(|last| TrackReport {
                frames: branch.latest_frames(),
                ..last.clone()
            });
            (before, branch.muxer_pad.clone())
        });
        if let Some(before) = before {
            if before.codec == report.codec && before.treatment == report.treatment {
                return Ok(());
            }
            self.disconnect(&bin, source);
            self.check_change(&before, &report)?;
            self.with_branch(source, |branch| {
                branch.reports.last_mut().map(|last| *last = before)
            });
        }
        gst::debug!(
            CAT,
            obj = bin,
            "The {name} track is {}: {:?}",
            report.codec,
            report.treatment
        );
        self.with_branch(source, |branch| branch.reports.push(report.clone()));

        let transcoder = match report.treatment {
            Treatment::Transcode(_) => Some(transcode::make(
                &self.messenger,
                &report,
                caps,
                self.settings.quality,
            )?),
            Treatment::Copy => None,
            Treatment::LeaveOut | Treatment::Read => {
                let format = self.settings.format.name();
                let text = format!("{format} cannot hold the {name} track ({})", report.codec);
                // With fail-on-loss, the message is the error.
                let _ = self
                    .messenger
                    .notify(&Notice::new("track-left-out", Severity::Loss, text));
                return Ok(());
            }
        };
        let muxer_pad = muxer_pad.map_or_else(|| self.request_pad(&report), Ok)?;
        self.with_branch(source, |branch| {
            branch.muxer_pad = Some(muxer_pad.clone());
            branch.transcoder = transcoder.clone();
        });
        if self.settings.format == OutputFormat::Hds && report.codec == Codec::Amf0 {
            drop_captions_from_data(&muxer_pad);
        }
        let mut next = muxer_pad;
        if let Some(transcoder) = transcoder {
            bin.add(&transcoder).map_err(internal)?;
            transcoder.src_pads()[0].link(&next).map_err(internal)?;
            transcoder.sync_state_with_parent().map_err(internal)?;
            next = transcoder.sink_pads().remove(0);
        }
        // The plan has compared the caps already.
        source
            .link_full(&next, gst::PadLinkCheck::empty())
            .map(drop)
            .map_err(internal)
    }

    /// Only FLV can change a track's codec: MP4 allows it, but no player follows.
    fn check_change(
        &self,
        before: &TrackReport,
        after: &TrackReport,
    ) -> Result<(), gst::ErrorMessage> {
        let is_written = |report: &TrackReport| report.treatment != Treatment::LeaveOut;
        let differs = before.output_codec() != after.output_codec()
            && is_written(before)
            && is_written(after);
        if !differs
            || self.settings.format == OutputFormat::Flv
            || after.codec.kind() == TrackKind::Text
        {
            return Ok(());
        }
        let format = self.settings.format.name();
        Err(gst::error_msg!(
            gst::StreamError::Format,
            (
                "The {} track changes from {} to {}, which one {format} file cannot hold: use --split-on-change (split-on=change in flashconvertsink), or convert to FLV",
                after.name,
                before.codec,
                after.codec
            )
        ))
    }

    /// Unlinks the source, and lets its transcoder send what it still holds.
    fn disconnect(&self, bin: &gst::Bin, source: &gst::Pad) {
        if let Some(peer) = source.peer() {
            let _ = source.unlink(&peer);
        }
        if let Some(transcoder) = self.with_branch(source, |branch| branch.transcoder.take()) {
            transcode::drain(&transcoder);
            transcoder.set_locked_state(true);
            // Neither fails for a child of this bin.
            let _ = transcoder.set_state(gst::State::Null);
            let _ = bin.remove(&transcoder);
        }
    }

    fn request_pad(&self, report: &TrackReport) -> Result<gst::Pad, gst::ErrorMessage> {
        let kind = report.codec.kind();
        let number = report
            .name
            .rsplit_once('_')
            .map_or("0", |(_, number)| number);
        let name = match (kind, self.settings.format) {
            (TrackKind::Text | TrackKind::Data, OutputFormat::Flv) => kind.to_string(),
            (TrackKind::Text, _) => format!("subtitle_{number}"),
            _ => format!("{kind}_{number}"),
        };
        let is_taken = self.muxer.static_pad(&name).is_some();
        let pad = if is_taken {
            None
        } else {
            self.muxer.request_pad_simple(&name)
        };
        if let Some(pad) = pad.and_downcast_ref::<FramePad>() {
            pad.allow_inline_writing();
        }
        pad.ok_or_else(|| {
            let format = self.settings.format.name();
            gst::error_msg!(
                gst::StreamError::Mux,
                (
                    "{format} has no room for another {kind} track, such as {}",
                    report.name
                )
            )
        })
    }
}

/// Keeps captions from appearing twice in HDS. A demuxer sends each as text and as script data, and
/// `hdssink` makes a script tag of both.
fn drop_captions_from_data(data_pad: &gst::Pad) {
    const CAPTION: &[u8] = b"\x02\0\x0aonTextData";
    data_pad.add_probe(gst::PadProbeType::BUFFER, |pad, info| {
        let has_text = pad
            .parent_element()
            .is_some_and(|muxer| muxer.static_pad("subtitle_0").is_some());
        let data = info.buffer().and_then(|buffer| buffer.map_readable().ok());
        if has_text && data.is_some_and(|data| data.starts_with(CAPTION)) {
            gst::PadProbeReturn::Handled
        } else {
            gst::PadProbeReturn::Ok
        }
    });
}
