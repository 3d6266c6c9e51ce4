// SPDX-License-Identifier: MPL-2.0

//! The one element behind all muxers, and the [`Variant`] that makes it a particular one.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::collector::{self, Collecting, Collector};
use super::context::{MuxContext, OutputWriter};
use super::input::SinkTemplate;
use super::streams::InputStreams;
use crate::common::messages;
use crate::format::media::Codec;
use crate::format::media::time::Nanos;

/// Implemented by the settings of an element that merges streams.
pub(crate) trait Variant: Default + Clone + Send + 'static {
    /// The name of the element's factory, and of its debug category.
    const NAME: &'static str;
    /// What errors call the output, such as "F4V".
    const CONTAINER: &'static str;
    const SINK_PADS: &'static [SinkTemplate];
    /// False for a sink, which links the source pad to something inside it.
    const EXPOSES_SRC_PAD: bool = true;
    /// False for a container that can store video without knowing its size.
    const NEEDS_PICTURE_SIZE: bool = true;

    fn metadata() -> gst::subclass::ElementMetadata;

    fn holds(codec: Codec) -> bool;

    /// Narrows the template caps of a codec that the container holds only in some forms.
    fn adjust_caps(_codec: Codec, _caps: &mut gst::Structure) {}

    fn src_caps() -> gst::Caps;

    /// Lists the properties, to which `fail-on-loss` is added.
    fn properties() -> Vec<glib::ParamSpec>;

    fn set_property(&mut self, name: &str, value: &glib::Value);

    fn property(&self, name: &str) -> glib::Value;

    /// Starts an output, at the first frame or else at EOS.
    fn start(
        &self,
        context: MuxContext,
        streams: &InputStreams,
    ) -> Result<Box<dyn OutputWriter>, gst::ErrorMessage>;

    /// Tells how often upstream encoders are to be asked for a keyframe.
    fn keyframe_interval(&self) -> Option<Nanos> {
        None
    }

    /// Gives the source pad its place in a new element.
    fn install_src_pad(element: &gst::Element, pad: &gst::Pad) {
        element.add_pad(pad).expect("the pad is new");
    }
}

/// Declares the GObject type `$type` of a muxer with a source pad, and its `register` function.
macro_rules! file_muxer {
    ($type:ident, $gtype_name:literal, $variant:ty) => {
        type Imp = $crate::common::mux::MuxElement<$variant>;

        glib::wrapper! {
            pub(crate) struct $type(ObjectSubclass<Imp>)
                @extends gst::Element, gst::Object,
                @implements gst::TagSetter, gst::TocSetter;
        }

        #[glib::object_subclass]
        impl glib::subclass::types::ObjectSubclass for Imp {
            const NAME: &'static str = $gtype_name;
            type Type = $type;
            type ParentType = gst::Element;
            type Interfaces = (gst::TagSetter, gst::TocSetter);

            fn type_init(type_: &mut glib::subclass::InitializingType<Self>) {
                $crate::common::mux::xmp::add_interface(type_);
            }
        }

        impl gst::subclass::prelude::TagSetterImpl for Imp {}
        impl gst::subclass::prelude::TocSetterImpl for Imp {}

        pub(crate) fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
            Imp::register(plugin, gst::Rank::MARGINAL)
        }
    };
}
pub(crate) use file_muxer;

pub(crate) struct MuxElement<V> {
    settings: Mutex<V>,
    fail_on_loss: AtomicBool,
    collector: Collector,
}

/// A `MuxElement` for which a GObject type has been declared.
pub(crate) trait Declared:
    ObjectSubclass<Type: IsA<glib::Object> + IsA<gst::Object> + IsA<gst::Element> + Send + Sync>
{
}

impl<T> Declared for T where
    T: ObjectSubclass<Type: IsA<glib::Object> + IsA<gst::Object> + IsA<gst::Element> + Send + Sync>
{
}

impl<V: Variant> MuxElement<V>
where
    Self: Declared,
{
    pub fn register(plugin: &gst::Plugin, rank: gst::Rank) -> Result<(), glib::BoolError> {
        gst::Element::register(Some(plugin), V::NAME, rank, Self::type_())
    }

    fn src_template() -> gst::PadTemplate {
        let direction = gst::PadDirection::Src;
        gst::PadTemplate::new("src", direction, gst::PadPresence::Always, &V::src_caps())
            .expect("the name suits a pad")
    }
}

impl<V: Variant> Default for MuxElement<V>
where
    Self: Declared,
{
    fn default() -> Self {
        let description = format!("{} writer", V::CONTAINER);
        let category =
            gst::DebugCategory::new(V::NAME, gst::DebugColorFlags::empty(), Some(&description));
        Self {
            settings: Mutex::default(),
            fail_on_loss: AtomicBool::new(false),
            collector: collector::new::<Self>(&Self::src_template(), category),
        }
    }
}

// GObject asks for the properties, metadata and templates once for each type. They are leaked,
// because a `static` in a generic function would be shared by all variants.
impl<V: Variant> ObjectImpl for MuxElement<V>
where
    Self: Declared,
{
    fn properties() -> &'static [glib::ParamSpec] {
        let mut properties = V::properties();
        properties.push(messages::fail_on_loss_property());
        properties.leak()
    }

    fn set_property(&self, _id: usize, value: &glib::Value, pspec: &glib::ParamSpec) {
        match pspec.name() {
            "fail-on-loss" => {
                let is_set = value.get().expect("type checked upstream");
                self.fail_on_loss.store(is_set, Ordering::Relaxed);
            }
            name => self.settings.lock().unwrap().set_property(name, value),
        }
    }

    fn property(&self, _id: usize, pspec: &glib::ParamSpec) -> glib::Value {
        match pspec.name() {
            "fail-on-loss" => self.fails_on_loss().to_value(),
            name => self.settings.lock().unwrap().property(name),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        let element = self.obj();
        self.collector.owner.set(Some(element.upcast_ref()));
        V::install_src_pad(element.upcast_ref(), &self.collector.srcpad);
    }
}

impl<V: Variant> GstObjectImpl for MuxElement<V> where Self: Declared {}

impl<V: Variant> ElementImpl for MuxElement<V>
where
    Self: Declared,
{
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        Some(Box::leak(Box::new(V::metadata())))
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        let mut templates: Vec<_> = V::SINK_PADS
            .iter()
            .map(|pad| pad.build(V::holds, V::adjust_caps))
            .collect();
        if V::EXPOSES_SRC_PAD {
            templates.push(Self::src_template());
        }
        templates.leak()
    }

    fn request_new_pad(
        &self,
        template: &gst::PadTemplate,
        name: Option<&str>,
        _caps: Option<&gst::Caps>,
    ) -> Option<gst::Pad> {
        let is_asked_for = |known: &&SinkTemplate| known.name == template.name_template();
        let known = V::SINK_PADS.iter().find(is_asked_for)?;
        collector::request_pad(self, template, known, name)
    }

    fn release_pad(&self, pad: &gst::Pad) {
        collector::release_pad(self, pad);
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        collector::change_state(self, transition, || self.parent_change_state(transition))
    }
}

impl<V: Variant> Collecting for MuxElement<V>
where
    Self: Declared,
{
    const CONTAINER: &'static str = V::CONTAINER;
    const NEEDS_PICTURE_SIZE: bool = V::NEEDS_PICTURE_SIZE;

    fn collector(&self) -> &Collector {
        &self.collector
    }

    fn start(
        &self,
        context: MuxContext,
        streams: &InputStreams,
    ) -> Result<Box<dyn OutputWriter>, gst::ErrorMessage> {
        let settings = self.settings.lock().unwrap().clone();
        settings.start(context, streams)
    }

    fn keyframe_interval(&self) -> Option<Nanos> {
        self.settings.lock().unwrap().keyframe_interval()
    }

    fn fails_on_loss(&self) -> bool {
        self.fail_on_loss.load(Ordering::Relaxed)
    }
}
