// SPDX-License-Identifier: MPL-2.0

//! The subclass: state changes, the sink pad's modes, and the steps that every mode shares.

use once_cell::sync::Lazy;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Mutex, MutexGuard};

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::push::Upstream;
use super::ranged::Ranged;
use super::seek::Plan;
use super::settings::{DECRYPTION_KEY, Settings};
use super::stream::{Progress, Stream};
use super::{CAT, pads};

/// What moves the data.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Drive {
    /// Upstream's thread.
    Pushed,
    /// Our task, with `pull_range`.
    Pulling,
    /// Our task, by seeking an upstream that pushes.
    Ranged,
}

pub(crate) struct FlvDemux2 {
    pub(super) sinkpad: gst::Pad,
    /// Never added to the element: it only lends its task.
    pub(super) ranged_task: gst::Pad,
    pub(super) ranged: Ranged,
    settings: Mutex<Settings>,
    drive: Mutex<Drive>,
    /// Taken after `plan` where both are, and never held across a push, a query or a read.
    stream: Mutex<Stream>,
    pub(super) upstream: Mutex<Upstream>,
    pub(super) plan: Mutex<Option<Plan>>,
    pub(super) last_seek: Mutex<Option<gst::Seqnum>>,
    /// Counts seeks, so that work which one has overtaken can tell.
    pub(super) seeks: AtomicU32,
    /// Kept until streaming has stopped. A stream tells each collection that it is in of a change,
    /// and GStreamer 1.22 does not keep another thread from freeing the collection meanwhile.
    pub(super) collections: Mutex<Vec<gst::StreamCollection>>,
    reported_error: AtomicBool,
}

#[glib::object_subclass]
impl ObjectSubclass for FlvDemux2 {
    const NAME: &'static str = "GstFlvDemux2";
    type Type = super::FlvDemux2;
    type ParentType = gst::Element;

    fn with_class(class: &Self::Class) -> Self {
        let failed = || Err(gst::FlowError::Error);
        let panicked = || {
            Err(gst::loggable_error!(
                CAT,
                "Panic while activating the sink pad"
            ))
        };
        let sinkpad = gst::Pad::builder_from_template(
            &class
                .pad_template("sink")
                .expect("there is a sink template"),
        )
        .activate_function(move |pad, parent| {
            Self::catch_panic_pad_function(parent, panicked, |_| activate(pad))
        })
        .activatemode_function(move |_, parent, mode, active| {
            Self::catch_panic_pad_function(parent, panicked, |imp| imp.activate_mode(mode, active))
        })
        .chain_function(move |_, parent, buffer| {
            Self::catch_panic_pad_function(parent, failed, |imp| imp.chain(buffer))
        })
        .chain_list_function(move |_, parent, list| {
            Self::catch_panic_pad_function(parent, failed, |imp| imp.chain_list(list))
        })
        .event_function(|pad, parent, event| {
            Self::catch_panic_pad_function(parent, || false, |imp| imp.sink_event(pad, event))
        })
        .query_function(|pad, parent, query| {
            Self::catch_panic_pad_function(parent, || false, |imp| imp.sink_query(pad, query))
        })
        .build();
        Self {
            sinkpad,
            ranged_task: gst::Pad::builder(gst::PadDirection::Sink)
                .name("flvdemux2")
                .build(),
            ranged: Ranged::default(),
            settings: Mutex::default(),
            drive: Mutex::new(Drive::Pushed),
            stream: Mutex::new(Stream::new(Settings::default(), None)),
            upstream: Mutex::default(),
            plan: Mutex::default(),
            last_seek: Mutex::default(),
            seeks: AtomicU32::new(0),
            collections: Mutex::default(),
            reported_error: AtomicBool::new(false),
        }
    }
}

impl ObjectImpl for FlvDemux2 {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<Vec<glib::ParamSpec>> = Lazy::new(Settings::properties);
        &PROPERTIES
    }

    fn set_property(&self, _id: usize, value: &glib::Value, pspec: &glib::ParamSpec) {
        self.settings.lock().unwrap().set(pspec.name(), value);
    }

    fn property(&self, _id: usize, pspec: &glib::ParamSpec) -> glib::Value {
        self.settings.lock().unwrap().get(pspec.name())
    }

    fn constructed(&self) {
        self.parent_constructed();
        self.obj()
            .add_pad(&self.sinkpad)
            .expect("the element has no pads yet");
    }
}

impl GstObjectImpl for FlvDemux2 {}

impl ElementImpl for FlvDemux2 {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
            gst::subclass::ElementMetadata::new(
                "FLV demuxer",
                "Codec/Demuxer",
                "Splits FLV and Enhanced FLV into audio, video, caption and script streams; reads past damage, and seeks without an index",
                "The flashmedia developers",
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<Vec<gst::PadTemplate>> = Lazy::new(pads::templates);
        &TEMPLATES
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        if transition == gst::StateChange::ReadyToPaused {
            let settings = self.settings.lock().unwrap().clone();
            let key = settings.key.key(DECRYPTION_KEY).map_err(|error| {
                self.post_error_message(error);
                gst::StateChangeError
            })?;
            self.reset(Stream::new(settings, key));
        }
        let success = self.parent_change_state(transition)?;
        if transition == gst::StateChange::PausedToReady {
            self.remove_pads();
            self.reset(Stream::new(Settings::default(), None));
        }
        Ok(success)
    }

    fn send_event(&self, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::Seek(seek) => self.seek(seek),
            _ => self.parent_send_event(event),
        }
    }

    fn post_message(&self, message: gst::Message) -> bool {
        self.reported_error.fetch_or(
            message.type_() == gst::MessageType::Error,
            Ordering::Relaxed,
        );
        self.parent_post_message(message)
    }
}

fn activate(sinkpad: &gst::Pad) -> Result<(), gst::LoggableError> {
    let mut query = gst::query::Scheduling::new();
    let pull = sinkpad.peer_query(&mut query)
        && query.has_scheduling_mode_with_flags(gst::PadMode::Pull, gst::SchedulingFlags::SEEKABLE);
    Ok(sinkpad.activate_mode(
        if pull {
            gst::PadMode::Pull
        } else {
            gst::PadMode::Push
        },
        true,
    )?)
}

impl FlvDemux2 {
    pub(super) fn stream(&self) -> MutexGuard<'_, Stream> {
        self.stream.lock().unwrap()
    }

    pub(super) fn drive(&self) -> Drive {
        *self.drive.lock().unwrap()
    }

    pub(super) fn set_drive(&self, drive: Drive) {
        *self.drive.lock().unwrap() = drive;
    }

    pub(super) fn has_reported_error(&self) -> bool {
        self.reported_error.load(Ordering::Relaxed)
    }

    fn reset(&self, stream: Stream) {
        *self.stream() = stream;
        *self.upstream.lock().unwrap() = Upstream::default();
        *self.plan.lock().unwrap() = None;
        *self.last_seek.lock().unwrap() = None;
        self.collections.lock().unwrap().clear();
        self.reported_error.store(false, Ordering::Relaxed);
    }

    fn activate_mode(&self, mode: gst::PadMode, active: bool) -> Result<(), gst::LoggableError> {
        if active && mode == gst::PadMode::Pull {
            self.set_drive(Drive::Pulling);
            self.start_task()?;
        } else if !active {
            // Upstream's thread may be about to start the task, so it is waited for first. The
            // first close frees it; the second is in case it has opened the reader meanwhile.
            self.ranged.close();
            drop(self.sinkpad.stream_lock());
            self.ranged.close();
            self.task_pad().stop_task()?;
            self.set_drive(Drive::Pushed);
        }
        Ok(())
    }

    /// Adds a block to the input at hand. `None` ends the input.
    pub(super) fn supply(&self, buffer: Option<gst::Buffer>) -> Result<(), gst::FlowError> {
        let block = buffer
            .map(gst::Buffer::into_mapped_buffer_readable)
            .transpose()
            .map_err(|_| {
                gst::element_imp_error!(
                    self,
                    gst::ResourceError::Read,
                    ("Cannot read a buffer of the FLV stream")
                );
                gst::FlowError::Error
            })?;
        self.stream().push(block);
        Ok(())
    }

    /// Works through the input at hand. Without `release`, more is at hand and batches stay open.
    pub(super) fn pump(&self, release: bool) -> Result<Progress, gst::FlowError> {
        loop {
            let mut stream = self.stream();
            let progress = stream.advance();
            if release || progress.is_err() {
                stream.output.release();
            }
            let (actions, failed) = (stream.output.take_actions(), stream.output.has_failed());
            drop(stream);
            self.perform(actions)?;
            match progress.map_err(|error| self.fail(&error))? {
                _ if failed => return Err(gst::FlowError::Error),
                Progress::More => {}
                progress => return Ok(progress),
            }
        }
    }

    /// Ends the stream, or a segment of it, with `event`.
    pub(super) fn conclude(&self, event: &gst::Event) {
        let mut stream = self.stream();
        stream.output.finish();
        let actions = stream.output.take_actions();
        let error = (!stream.output.has_media()).then(|| stream.output.reporter.nothing_to_play());
        drop(stream);
        let _ = self.perform(actions);
        match error {
            Some(error) if !self.has_reported_error() => self.post_error_message(error),
            None if !self.obj().src_pads().iter().any(|pad| pad.is_linked()) => {
                self.explain(gst::FlowError::NotLinked)
            }
            _ => {}
        }
        self.push_to_all(event);
    }

    /// Stops for a reason other than the end. EOS lets a muxer finish what it has.
    pub(super) fn abort(&self, flow: gst::FlowError) {
        gst::debug!(CAT, imp = self, "Stopping: {flow}");
        if flow != gst::FlowError::Flushing {
            self.explain(flow);
            let seqnum = self.stream().output.seqnum;
            self.push_to_all(&gst::event::Eos::builder().seqnum(seqnum).build());
        }
    }
}
