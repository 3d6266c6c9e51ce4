// SPDX-License-Identifier: MPL-2.0

//! What both elements share: their settings, and the children that they have from PAUSED on.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

use super::input::InputPlugger;
use super::output::FileOutput;
use super::router::Router;
use super::settings::Settings;
use super::{CAT, Messenger};

/// Takes the demuxer's tracks.
#[derive(Clone)]
pub(super) enum TrackTaker {
    File(Arc<FileOutput>),
    Router(Arc<Router>),
}

struct ActiveRun {
    destination: TrackTaker,
    plugger: InputPlugger,
    probe: Option<gst::PadProbeId>,
}

pub(super) struct Conversion {
    pub sinkpad: gst::GhostPad,
    pub settings: Mutex<Settings>,
    /// A seek that came before there was a demuxer.
    early_seek: Arc<Mutex<Option<gst::Event>>>,
    running: Mutex<Option<ActiveRun>>,
}

impl Conversion {
    pub fn sink_template() -> gst::PadTemplate {
        gst::PadTemplate::new(
            "sink",
            gst::PadDirection::Sink,
            gst::PadPresence::Always,
            &gst::Caps::new_any(),
        )
        .expect("the template is valid")
    }

    pub fn new(template: &gst::PadTemplate) -> Self {
        Self {
            sinkpad: gst::GhostPad::from_template(template),
            settings: Mutex::default(),
            early_seek: Arc::default(),
            running: Mutex::default(),
        }
    }

    pub fn property(&self, property: &glib::ParamSpec) -> glib::Value {
        if property.name() != "tracks" {
            return self.settings.lock().unwrap().property(property);
        }
        let reports = match self.destination() {
            Some(TrackTaker::File(output)) => output.reports(),
            Some(TrackTaker::Router(router)) => router.reports(),
            None => Vec::new(),
        };
        // An array would suit, but Python's bindings cannot read one.
        let mut tracks = gst::Structure::new_empty("tracks");
        for (index, report) in reports.iter().enumerate() {
            tracks.set(format!("track-{index}"), report.to_structure());
        }
        tracks.to_value()
    }

    fn destination(&self) -> Option<TrackTaker> {
        Some(self.running.lock().unwrap().as_ref()?.destination.clone())
    }

    pub fn plugger(&self) -> Option<InputPlugger> {
        Some(self.running.lock().unwrap().as_ref()?.plugger.clone())
    }

    /// Keeps a seek for the start, if the element has not started. Gives back any other event.
    pub fn keep_early_seek(&self, event: gst::Event) -> Option<gst::Event> {
        if event.type_() != gst::EventType::Seek || self.destination().is_some() {
            return Some(event);
        }
        *self.early_seek.lock().unwrap() = Some(event);
        None
    }

    /// Changes state: makes the children on the way to PAUSED, and removes them on the way back.
    pub fn change_state(
        &self,
        bin: &gst::Bin,
        transition: gst::StateChange,
        make_destination: impl FnOnce(
            &Messenger,
            &Arc<Settings>,
        ) -> Result<TrackTaker, gst::ErrorMessage>,
        chain_up: impl FnOnce() -> Result<gst::StateChangeSuccess, gst::StateChangeError>,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        if transition == gst::StateChange::ReadyToPaused {
            // An earlier start may have failed halfway.
            self.remove_children(bin);
            self.start(bin, make_destination).map_err(|error| {
                bin.post_error_message(error);
                gst::StateChangeError
            })?;
        }
        let stops = transition.next() <= gst::State::Ready;
        if stops && let Some(TrackTaker::Router(router)) = self.destination() {
            router.stop();
        }
        let result = chain_up();
        if stops {
            self.remove_children(bin);
        }
        result
    }

    fn start(
        &self,
        bin: &gst::Bin,
        make_destination: impl FnOnce(
            &Messenger,
            &Arc<Settings>,
        ) -> Result<TrackTaker, gst::ErrorMessage>,
    ) -> Result<(), gst::ErrorMessage> {
        let settings = Arc::new(self.settings.lock().unwrap().clone());
        gst::debug!(CAT, obj = bin, "Converting to {}", settings.format.name());
        let messenger = Messenger {
            element: bin.downgrade(),
            fail_on_loss: settings.fail_on_loss,
        };
        let destination = make_destination(&messenger, &settings)?;
        let on_demuxer = {
            let destination = destination.clone();
            let early_seek = self.early_seek.clone();
            move |demuxer: &gst::Element| {
                connect_demuxer(demuxer, &destination, early_seek.lock().unwrap().take())
            }
        };
        let plugger = InputPlugger {
            messenger,
            settings,
            on_demuxer: Arc::new(on_demuxer),
        };
        let probe = plugger.attach(self.sinkpad.upcast_ref())?;
        *self.running.lock().unwrap() = Some(ActiveRun {
            destination,
            plugger,
            probe,
        });
        Ok(())
    }

    fn remove_children(&self, bin: &gst::Bin) {
        let running = self.running.lock().unwrap().take();
        if let Some(probe) = running.and_then(|running| running.probe) {
            self.sinkpad.remove_probe(probe);
        }
        for child in bin.children() {
            remove_child(bin, &child);
        }
    }
}

/// Stops a child and removes it, which also clears a ghost pad that leads to it.
pub(super) fn remove_child(bin: &gst::Bin, child: &gst::Element) {
    child.set_locked_state(true);
    // Going down to NULL does not fail, and removing does only if another thread came first.
    let _ = child.set_state(gst::State::Null);
    let _ = bin.remove(child);
}

fn connect_demuxer(demuxer: &gst::Element, destination: &TrackTaker, seek: Option<gst::Event>) {
    if let TrackTaker::File(output) = destination {
        let output = output.clone();
        demuxer.connect_no_more_pads(move |_| output.check_that_a_track_is_left());
    }
    let destination = destination.clone();
    let seek = Mutex::new(seek);
    demuxer.connect_pad_added(move |demuxer, pad| {
        // No frame has gone out yet, so the muxer sees only the range.
        let seek = seek.lock().unwrap().take();
        if seek.is_some_and(|seek| !demuxer.send_event(seek)) {
            gst::element_error!(
                demuxer,
                gst::ResourceError::Seek,
                ("A range needs an input that can seek")
            );
        }
        match &destination {
            TrackTaker::File(output) => output.add_track(pad),
            TrackTaker::Router(router) => router.add_track(pad),
        }
    });
}
