// SPDX-License-Identifier: MPL-2.0

//! The element: its pad, properties and states.

use std::sync::{Arc, Mutex};

use gst::prelude::*;
use gst::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::network_thread::NetworkThread;
use super::settings::{self, SCHEME_PREFIX, Settings};
use super::streaming::State;

pub(crate) struct HdsSrc {
    pub(super) pad: gst::Pad,
    pub(super) settings: Mutex<Settings>,
    /// Present from PAUSED on.
    network: Mutex<Option<Arc<NetworkThread>>>,
    pub(super) state: Mutex<State>,
    /// Held throughout a seek, so that two do not mix their flushes.
    pub(super) seek_lock: Mutex<()>,
}

impl HdsSrc {
    pub(super) fn network(&self) -> Option<Arc<NetworkThread>> {
        self.network.lock().unwrap().clone()
    }

    fn open(&self) -> Result<(), gst::ErrorMessage> {
        let settings = self.settings.lock().unwrap().clone();
        let network = NetworkThread::start(self.obj().clone().upcast(), settings)
            .map_err(|text| gst::error_msg!(gst::ResourceError::Settings, ("{text}")))?;
        if let Some(seek) = self.state.lock().unwrap().early_seek.take() {
            network.change(|client| client.handle_seek(seek));
        }
        *self.network.lock().unwrap() = Some(Arc::new(network));
        Ok(())
    }

    fn close(&self) {
        let network = self.network.lock().unwrap().take();
        drop(network);
        *self.state.lock().unwrap() = State::default();
    }

    fn activate(&self, mode: gst::PadMode, active: bool) -> Result<(), gst::LoggableError> {
        match (mode, active, self.network()) {
            (gst::PadMode::Push, true, Some(network)) => Ok(self.start_task(&network)?),
            (gst::PadMode::Push, false, network) => {
                let _seeking = self.seek_lock.lock().unwrap();
                network.inspect(|network| network.interrupt());
                Ok(self.pad.stop_task()?)
            }
            _ => Err(gst::loggable_error!(
                super::CAT,
                "Only push mode is supported, from PAUSED on"
            )),
        }
    }
}

#[glib::object_subclass]
impl ObjectSubclass for HdsSrc {
    const NAME: &'static str = "GstHdsSrc";
    type Type = super::HdsSrc;
    type ParentType = gst::Element;
    type Interfaces = (gst::URIHandler,);

    fn with_class(class: &Self::Class) -> Self {
        let pad = gst::Pad::builder_from_template(&class.pad_template("src").unwrap())
            .activatemode_function(|_, parent, mode, active| {
                let panicked = || Err(gst::loggable_error!(super::CAT, "Panic while activating"));
                Self::catch_panic_pad_function(parent, panicked, |this| this.activate(mode, active))
            })
            .event_function(|_, parent, event| {
                Self::catch_panic_pad_function(parent, || false, |this| this.upstream_event(event))
            })
            .query_function(|_, parent, query| {
                Self::catch_panic_pad_function(parent, || false, |this| this.answer(query))
            })
            .flags(gst::PadFlags::FIXED_CAPS)
            .build();
        Self {
            pad,
            settings: Mutex::new(Settings::new(false)),
            network: Mutex::default(),
            state: Mutex::default(),
            seek_lock: Mutex::default(),
        }
    }
}

impl ObjectImpl for HdsSrc {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<Vec<glib::ParamSpec>> = Lazy::new(|| {
            let location = glib::ParamSpecString::builder("location")
                .nick("Location")
                .blurb("The F4M manifest: an HTTP or HTTPS URL, a file: URL or a path")
                .mutable_ready()
                .build();
            [vec![location], Settings::new(false).properties()].concat()
        });
        &PROPERTIES
    }

    fn set_property(&self, _id: usize, value: &glib::Value, pspec: &glib::ParamSpec) {
        let mut settings = self.settings.lock().unwrap();
        settings.set(pspec.name(), value);
        if settings::is_audio_choice(pspec.name())
            && let Some(network) = self.network()
        {
            network.change(|client| client.handle_audio_choice(settings.options().audio));
        }
    }

    fn property(&self, _id: usize, pspec: &glib::ParamSpec) -> glib::Value {
        self.settings.lock().unwrap().get(pspec.name())
    }

    fn constructed(&self) {
        self.parent_constructed();
        self.obj().add_pad(&self.pad).unwrap();
        self.obj().set_element_flags(gst::ElementFlags::SOURCE);
    }
}

impl GstObjectImpl for HdsSrc {}

impl ElementImpl for HdsSrc {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
            gst::subclass::ElementMetadata::new(
                "HDS source",
                "Source/Network",
                "Fetches an HTTP Dynamic Streaming presentation, on demand or live, as one FLV stream",
                "The flashmedia developers",
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<[gst::PadTemplate; 1]> = Lazy::new(|| {
            [gst::PadTemplate::new(
                "src",
                gst::PadDirection::Src,
                gst::PadPresence::Always,
                &super::output_caps(),
            )
            .unwrap()]
        });
        &*TEMPLATES
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        if transition == gst::StateChange::ReadyToPaused
            && let Err(error) = self.open()
        {
            self.post_error_message(error);
            return Err(gst::StateChangeError);
        }
        let result = self.parent_change_state(transition);
        if transition == gst::StateChange::PausedToReady
            || transition == gst::StateChange::ReadyToPaused && result.is_err()
        {
            self.close();
        }
        result
    }

    fn send_event(&self, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::Eos(_) => self.request_eos(event.seqnum()),
            gst::EventView::Seek(seek) => self.seek(seek),
            _ => self.parent_send_event(event),
        }
    }

    /// Answers directly, because the default implementation asks the pad only if it is linked.
    fn query(&self, query: &mut gst::QueryRef) -> bool {
        self.answer(query)
    }
}

impl URIHandlerImpl for HdsSrc {
    const URI_TYPE: gst::URIType = gst::URIType::Src;

    fn protocols() -> &'static [&'static str] {
        &["hds+http", "hds+https", "hds+file"]
    }

    fn uri(&self) -> Option<String> {
        self.settings
            .lock()
            .unwrap()
            .url()
            .ok()
            .map(|url| format!("{SCHEME_PREFIX}{url}"))
    }

    fn set_uri(&self, uri: &str) -> Result<(), glib::Error> {
        if self.network().is_some() {
            return Err(glib::Error::new(
                gst::URIError::BadState,
                "The URI cannot change while it is open",
            ));
        }
        let mut settings = self.settings.lock().unwrap();
        let mut changed = settings.clone();
        changed.location = Some(uri.to_owned());
        changed
            .url()
            .map_err(|text| glib::Error::new(gst::URIError::BadUri, &text))?;
        *settings = changed;
        Ok(())
    }
}
