// SPDX-License-Identifier: MPL-2.0

//! A bin that takes in a manifest, and then runs a source for its media and a queue that posts
//! buffering messages.

use std::sync::{Arc, Mutex};

use gst::prelude::*;
use gst::subclass::prelude::*;
use once_cell::sync::Lazy;
use url::Url;

use super::{CAT, upstream};
use crate::common::peers;
use crate::format::f4m::{self, urls::redacted};
use crate::hdssrc::settings::{self, Settings};
use crate::hdssrc::{HdsSrc, output_caps};

const QUEUE: &str = "buffer";
const BUFFER_TIME: gst::ClockTime = gst::ClockTime::from_seconds(3);
const BUFFER_BYTES: u32 = 32 << 20;
/// The buffer size for progressive media, which has no timestamps to measure by.
const UNTIMED_BUFFER_BYTES: u32 = 512 << 10;

#[derive(Default)]
struct State {
    manifest: Vec<u8>,
    http_headers: Option<gst::Structure>,
    source: Option<gst::Element>,
    /// The application's EOS event, kept for a source that has not started yet.
    eos: Option<gst::Event>,
    /// The queue has reported a level under 100%.
    has_buffered: bool,
}

pub(crate) struct HdsDemux {
    sink_pad: gst::Pad,
    settings: Mutex<Settings>,
    state: Mutex<State>,
}

impl HdsDemux {
    fn chain(&self, buffer: &gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
        let data = buffer.map_readable().map_err(|_| gst::FlowError::Error)?;
        let mut state = self.state.lock().unwrap();
        if state.manifest.len() + data.len() <= f4m::MAX_SIZE {
            gst::log!(
                CAT,
                imp = self,
                "Received {} bytes of the manifest",
                data.len()
            );
            state.manifest.extend_from_slice(&data);
            return Ok(gst::FlowSuccess::Ok);
        }
        drop(state);
        let limit = f4m::MAX_SIZE >> 20;
        gst::element_imp_error!(
            self,
            gst::ResourceError::Read,
            ("The manifest is larger than the limit of {limit} MiB")
        );
        Err(gst::FlowError::Error)
    }

    /// Handles the manifest's events. None is forwarded, because the media is another stream.
    fn sink_event(&self, event: &gst::Event) -> bool {
        match event.view() {
            gst::EventView::FlushStop(_) => self.state.lock().unwrap().manifest.clear(),
            gst::EventView::CustomDownstreamSticky(_) if event.has_name("http-headers") => {
                self.state.lock().unwrap().http_headers = event.structure().map(ToOwned::to_owned);
            }
            gst::EventView::Eos(_) => {
                if let Err(error) = self.start() {
                    self.post_error_message(error);
                    return false;
                }
            }
            _ => {}
        }
        true
    }

    fn start(&self) -> Result<(), gst::ErrorMessage> {
        let mut state = self.state.lock().unwrap();
        if state.source.is_some() {
            return Ok(());
        }
        let manifest = std::mem::take(&mut state.manifest);
        let http_headers = state.http_headers.take();
        drop(state);
        gst::debug!(
            CAT,
            imp = self,
            "Starting hdssrc on a manifest of {} bytes",
            manifest.len()
        );
        let mut settings = self.settings.lock().unwrap().clone();
        upstream::adopt(
            &mut settings,
            &self.sink_pad,
            manifest,
            http_headers.as_ref(),
        );
        let bin = self.obj().downgrade();
        settings.on_rtmp = Some(Arc::new(move |url| {
            // The source cannot be stopped from its own thread.
            if let Some(bin) = bin.upgrade() {
                bin.call_async(move |bin| bin.imp().switch_to_rtmp(&url));
            }
        }));
        self.expose()
            .and_then(|()| self.run(HdsSrc::with_settings(settings).upcast()))
            .map_err(start_error)
    }

    /// Adds the queue and the source pad.
    fn expose(&self) -> Result<(), glib::BoolError> {
        let bin = self.obj();
        let queue = gst::ElementFactory::make("queue2")
            .name(QUEUE)
            .property("use-rate-estimate", false)
            .property("max-size-buffers", 0u32)
            .property("max-size-bytes", BUFFER_BYTES)
            .property("max-size-time", BUFFER_TIME)
            .build()?;
        queue.static_pad("sink").unwrap().add_probe(
            gst::PadProbeType::EVENT_DOWNSTREAM,
            |pad, info| {
                if let Some(gst::EventView::Segment(event)) = info.event().map(|event| event.view())
                {
                    configure_queue(pad, event.segment().format());
                }
                gst::PadProbeReturn::Ok
            },
        );
        // A state change of the bin must not start it before the pad is linked.
        queue.set_locked_state(true);
        bin.add(&queue)?;

        let pad = gst::GhostPad::from_template_with_target(
            &bin.pad_template("src").unwrap(),
            &queue.static_pad("src").unwrap(),
        )?;
        pad.set_active(true)?;
        gst::debug!(CAT, imp = self, "Adding the source pad");
        bin.add_pad(&pad)?;
        bin.no_more_pads();
        queue.set_locked_state(false);
        queue.sync_state_with_parent()
    }

    /// Starts `source` in front of the queue.
    fn run(&self, source: gst::Element) -> Result<(), glib::BoolError> {
        let bin = self.obj();
        let queue = bin
            .by_name(QUEUE)
            .ok_or_else(|| glib::bool_error!("it has no queue"))?;
        source.set_locked_state(true);
        bin.add(&source)?;
        source.link(&queue)?;
        self.state.lock().unwrap().source = Some(source.clone());
        source.set_locked_state(false);
        source.sync_state_with_parent()?;
        let eos = self.state.lock().unwrap().eos.clone();
        if let Some(eos) = eos {
            source.send_event(eos);
        }
        Ok(())
    }

    /// Puts GStreamer's own RTMP source in the place of `hdssrc`.
    fn switch_to_rtmp(&self, url: &Url) {
        // The change to READY takes this lock too, and so waits until the new source is in place.
        let _starting = self.sink_pad.stream_lock();
        let old = self.state.lock().unwrap().source.clone();
        let (true, Some(old)) = (self.sink_pad.is_active(), old) else {
            return;
        };
        gst::debug!(
            CAT,
            imp = self,
            "Switching to an RTMP source for {}",
            redacted(url)
        );
        old.set_locked_state(true);
        let _ = old.set_state(gst::State::Null);
        let _ = self.obj().remove(&old);
        let result = self
            .make_rtmp_source(url)
            .and_then(|source| self.run(source).map_err(start_error));
        if let Err(error) = result {
            self.post_error_message(error);
        }
    }

    fn make_rtmp_source(&self, url: &Url) -> Result<gst::Element, gst::ErrorMessage> {
        gst::Element::make_from_uri(gst::URIType::Src, url.as_str(), None).map_err(|_| {
            let missing = gst_pbutils::MissingPluginMessage::builder_for_uri_source(url.scheme());
            let _ = self.obj().post_message(missing.src(&*self.obj()).build());
            let place = redacted(url);
            gst::error_msg!(
                gst::CoreError::MissingPlugin,
                ("The manifest's media is at {place}, which needs rtmp2src or rtmpsrc from gst-plugins-bad")
            )
        })
    }

    fn reset(&self) {
        let bin = self.obj();
        for child in bin.children() {
            let _ = child.set_state(gst::State::Null);
            let _ = bin.remove(&child);
        }
        for pad in bin.src_pads() {
            let _ = bin.remove_pad(&pad);
        }
        *self.state.lock().unwrap() = State::default();
    }
}

fn start_error(error: glib::BoolError) -> gst::ErrorMessage {
    gst::error_msg!(
        gst::CoreError::Failed,
        ("Could not start the media: {error}")
    )
}

/// Sets up the queue behind `pad`, once a segment shows what kind of media it is to hold.
fn configure_queue(pad: &gst::Pad, format: gst::Format) {
    let Some(queue) = pad.parent() else {
        return;
    };
    gst::debug!(CAT, obj = queue, "Buffering media in {format:?} format");
    if format != gst::Format::Time {
        queue.set_property("max-size-bytes", UNTIMED_BUFFER_BYTES);
    }
    // Pausing to buffer would only put an RTMP stream further behind.
    let source = pad.peer().and_then(|peer| peer.parent());
    if source.is_some_and(|source| source.is::<HdsSrc>()) {
        queue.set_property("use-buffering", true);
    }
}

#[glib::object_subclass]
impl ObjectSubclass for HdsDemux {
    const NAME: &'static str = "GstHdsDemux";
    type Type = super::HdsDemux;
    type ParentType = gst::Bin;

    fn with_class(class: &Self::Class) -> Self {
        let sink_pad = gst::Pad::builder_from_template(&class.pad_template("sink").unwrap())
            .chain_function(|_, parent, buffer| {
                Self::catch_panic_pad_function(
                    parent,
                    || Err(gst::FlowError::Error),
                    |this| this.chain(&buffer),
                )
            })
            .event_function(|_, parent, event| {
                Self::catch_panic_pad_function(parent, || false, |this| this.sink_event(&event))
            })
            .iterate_internal_links_function(|_, _| gst::Iterator::from_vec(Vec::new()))
            .build();
        Self {
            sink_pad,
            settings: Mutex::new(Settings::new(true)),
            state: Mutex::default(),
        }
    }
}

impl ObjectImpl for HdsDemux {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<Vec<glib::ParamSpec>> =
            Lazy::new(|| Settings::new(true).properties());
        &PROPERTIES
    }

    fn set_property(&self, _id: usize, value: &glib::Value, pspec: &glib::ParamSpec) {
        self.settings.lock().unwrap().set(pspec.name(), value);
        let source = self.state.lock().unwrap().source.clone();
        if let Some(source) =
            source.filter(|source| source.is::<HdsSrc>() && settings::is_audio_choice(pspec.name()))
        {
            source.set_property_from_value(pspec.name(), value);
        }
    }

    fn property(&self, _id: usize, pspec: &glib::ParamSpec) -> glib::Value {
        self.settings.lock().unwrap().get(pspec.name())
    }

    fn constructed(&self) {
        self.parent_constructed();
        let bin = self.obj();
        bin.add_pad(&self.sink_pad).unwrap();
        // An application's EOS goes only into bins that held a source when it was added to them.
        bin.set_suppressed_flags(gst::ElementFlags::SOURCE);
        bin.set_element_flags(gst::ElementFlags::SOURCE);
    }
}

impl GstObjectImpl for HdsDemux {}

impl ElementImpl for HdsDemux {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
            gst::subclass::ElementMetadata::new(
                "HDS demuxer",
                "Codec/Demuxer/Adaptive",
                "Plays the presentation that an F4M manifest describes, as one FLV stream",
                "The flashmedia developers",
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<[gst::PadTemplate; 2]> = Lazy::new(|| {
            use gst::{PadDirection, PadPresence, PadTemplate};
            [
                PadTemplate::new(
                    "sink",
                    PadDirection::Sink,
                    PadPresence::Always,
                    &super::manifest_caps(),
                )
                .unwrap(),
                PadTemplate::new(
                    "src",
                    PadDirection::Src,
                    PadPresence::Sometimes,
                    &output_caps(),
                )
                .unwrap(),
            ]
        });
        &*TEMPLATES
    }

    fn send_event(&self, event: gst::Event) -> bool {
        if event.type_() != gst::EventType::Eos || !self.sink_pad.is_active() {
            return self.parent_send_event(event);
        }
        let mut state = self.state.lock().unwrap();
        state.eos = Some(event.clone());
        let source = state.source.clone();
        drop(state);
        // A source that refuses is still starting, and gets the event afterwards.
        if let Some(source) = source {
            source.send_event(event);
        }
        true
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        let is_stopping = transition == gst::StateChange::PausedToReady;
        if is_stopping {
            // This waits for `start`, which would otherwise add children behind the bin's back.
            let _ = self.sink_pad.set_active(false);
        }
        let result = self.parent_change_state(transition);
        if is_stopping {
            self.reset();
        }
        result
    }
}

impl BinImpl for HdsDemux {
    fn handle_message(&self, message: gst::Message) {
        if let gst::MessageView::Buffering(buffering) = message.view() {
            let mut state = self.state.lock().unwrap();
            if peers::is_premature_buffering(buffering.percent(), &mut state.has_buffered) {
                return;
            }
        }
        self.parent_handle_message(message);
    }
}
