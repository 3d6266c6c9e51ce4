// SPDX-License-Identifier: MPL-2.0

//! The abstract element that demuxers derive from: its class, pads and state changes.

use std::ops::Deref;
use std::sync::atomic::Ordering;

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::container::Container;
use super::driver::Driver;
use super::settings::DemuxSettings;
use super::upstream::ReadMode;
use crate::common::peers;
use crate::format::media::TrackId;

glib::wrapper! {
    pub(crate) struct BaseDemux(ObjectSubclass<Driver>) @extends gst::Element, gst::Object;
}

type Started = Result<(Box<dyn Container>, DemuxSettings), gst::ErrorMessage>;

/// What a demuxer adds to [`BaseDemux`], beside its metadata, properties and pad templates. The
/// sink pad's template is `sink`.
pub(crate) trait BaseDemuxImpl: ElementImpl + ObjectSubclass<Type: IsA<BaseDemux>> {
    /// The container's name in error messages, such as `FLV`.
    const FORMAT_NAME: &'static str;

    fn category() -> gst::DebugCategory;

    /// Names a track's pad. Its template has the same name, or `%u` in place of the number.
    fn pad_name(track: TrackId) -> String;

    /// Makes the container for a new stream, on the way to PAUSED.
    fn start(&self) -> Started;
}

#[repr(C)]
pub(crate) struct BaseDemuxClass {
    parent: gst::ffi::GstElementClass,
    /// GObject zeroes a class, so this is `None` until a subclass has set it.
    methods: Option<&'static Methods>,
}

/// A subclass's [`BaseDemuxImpl`].
struct Methods {
    format_name: &'static str,
    category: fn() -> gst::DebugCategory,
    pad_name: fn(TrackId) -> String,
    start: fn(&BaseDemux) -> Started,
}

// SAFETY: the struct is `repr(C)`, and starts with its parent's class.
unsafe impl ClassStruct for BaseDemuxClass {
    type Type = Driver;
}

// SAFETY: the parent classes are initialised too.
unsafe impl<T: BaseDemuxImpl> IsSubclassable<T> for BaseDemux {
    fn class_init(class: &mut glib::Class<Self>) {
        Self::parent_class_init::<T>(class);
        class.as_mut().methods = Some(
            const {
                &Methods {
                    format_name: T::FORMAT_NAME,
                    category: T::category,
                    pad_name: T::pad_name,
                    start: |element| {
                        let element = element.dynamic_cast_ref::<T::Type>();
                        element.expect("the class is T's").imp().start()
                    },
                }
            },
        );
    }
}

impl Deref for BaseDemuxClass {
    type Target = glib::Class<gst::Element>;

    fn deref(&self) -> &Self::Target {
        // SAFETY: the struct starts with its parent's class.
        unsafe { &*std::ptr::from_ref(self).cast() }
    }
}

impl BaseDemuxClass {
    fn methods(&self) -> &'static Methods {
        self.methods.expect("only subclasses have instances")
    }
}

#[glib::object_subclass]
impl ObjectSubclass for Driver {
    const NAME: &'static str = "GstFlashBaseDemux";
    const ABSTRACT: bool = true;
    type Type = BaseDemux;
    type ParentType = gst::Element;
    type Class = BaseDemuxClass;

    fn with_class(class: &Self::Class) -> Self {
        let category = (class.methods().category)();
        let panicked = move || Err(gst::loggable_error!(category, "Panic while activating"));
        let template = class.pad_template("sink").expect("a demuxer has a sink");
        let sinkpad = gst::Pad::builder_from_template(&template)
            .activate_function(move |pad, parent| {
                Self::catch_panic_pad_function(parent, panicked, |_| activate(pad))
            })
            .activatemode_function(move |_, parent, mode, active| {
                Self::catch_panic_pad_function(parent, panicked, |imp| {
                    imp.activate_mode(mode, active)
                })
            })
            .chain_function(|_, parent, buffer| {
                let failed = || Err(gst::FlowError::Error);
                Self::catch_panic_pad_function(parent, failed, |imp| imp.chain(buffer))
            })
            .event_function(|pad, parent, event| {
                Self::catch_panic_pad_function(parent, || false, |imp| imp.sink_event(pad, event))
            })
            .query_function(|pad, parent, query| {
                Self::catch_panic_pad_function(parent, || false, |imp| imp.sink_query(pad, query))
            })
            .build();
        Self::new(sinkpad, category)
    }
}

impl ObjectImpl for Driver {
    fn constructed(&self) {
        self.parent_constructed();
        let added = self.obj().add_pad(&self.upstream.sinkpad);
        added.expect("the element has no pads yet");
    }
}

impl GstObjectImpl for Driver {}

impl ElementImpl for Driver {
    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        let element = self.obj();
        if transition == gst::StateChange::ReadyToPaused {
            let (container, settings) = (self.methods().start)(&element).map_err(|error| {
                self.post_error_message(error);
                gst::StateChangeError
            })?;
            self.reset(Some(container));
            let has_deep_queues = peers::adds_deep_queues(element.upcast_ref());
            let mut output = self.output();
            output.fail_on_loss = settings.fail_on_loss;
            output.pads.has_deep_queues = has_deep_queues;
        }
        let success = self.parent_change_state(transition)?;
        if transition == gst::StateChange::PausedToReady {
            for pad in element.src_pads() {
                let _ = pad.set_active(false);
                let _ = element.remove_pad(&pad);
            }
            self.reset(None);
        }
        Ok(success)
    }

    fn send_event(&self, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::Seek(seek) => self.handle_seek(seek),
            _ => self.parent_send_event(event),
        }
    }

    fn post_message(&self, message: gst::Message) -> bool {
        let is_error = message.type_() == gst::MessageType::Error;
        self.has_posted_error.fetch_or(is_error, Ordering::Relaxed);
        self.parent_post_message(message)
    }
}

/// Activates the sink pad, in pull mode if upstream offers that.
fn activate(sinkpad: &gst::Pad) -> Result<(), gst::LoggableError> {
    let mut query = gst::query::Scheduling::new();
    let can_pull = sinkpad.peer_query(&mut query)
        && query.has_scheduling_mode_with_flags(gst::PadMode::Pull, gst::SchedulingFlags::SEEKABLE);
    let mode = if can_pull {
        gst::PadMode::Pull
    } else {
        gst::PadMode::Push
    };
    Ok(sinkpad.activate_mode(mode, true)?)
}

impl Driver {
    fn methods(&self) -> &'static Methods {
        self.obj().class().as_ref().methods()
    }

    pub(super) fn format_name(&self) -> &'static str {
        self.methods().format_name
    }

    pub(super) fn build_src_pad(&self, track: TrackId) -> gst::Pad {
        let name = (self.methods().pad_name)(track);
        let numbered = format!("{}%u", name.trim_end_matches(char::is_numeric));
        let template = [&name, &numbered].map(|name| self.obj().pad_template(name));
        let template = template.into_iter().flatten().next();
        gst::Pad::builder_from_template(&template.expect("each pad has a template"))
            .name(name)
            .flags(gst::PadFlags::FIXED_CAPS)
            .event_function(|pad, parent, event| {
                Self::catch_panic_pad_function(parent, || false, |imp| imp.src_event(pad, event))
            })
            .query_function(|pad, parent, query| {
                Self::catch_panic_pad_function(parent, || false, |imp| imp.src_query(pad, query))
            })
            .build()
    }

    fn activate_mode(&self, mode: gst::PadMode, active: bool) -> Result<(), gst::LoggableError> {
        let upstream = &self.upstream;
        if active && mode == gst::PadMode::Pull {
            upstream.set_mode(ReadMode::Pull);
            self.start_task()?;
        } else if !active {
            // Upstream's thread may be about to start the task, so it is waited for first. The
            // first close unblocks it, and the second is in case it has opened the reader since.
            upstream.range_reader.close();
            drop(upstream.sinkpad.stream_lock());
            upstream.range_reader.close();
            upstream.task_pad().stop_task()?;
            upstream.set_mode(ReadMode::Push);
        }
        Ok(())
    }
}
