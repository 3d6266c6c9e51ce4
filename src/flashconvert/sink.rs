// SPDX-License-Identifier: MPL-2.0

//! `flashconvertsink`: converts as `flashconvertbin` does, and writes the files itself. So it can
//! also publish HDS, split its output and join several inputs.

use std::sync::{Arc, Mutex};

use glib::subclass::Signal;
use gst::prelude::*;
use gst::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::output::FileOutput;
use super::router::{Router, RouterHooks};
use super::run::{Conversion, TrackTaker, remove_child};
use super::settings::{OutputFormat, Settings, SplitOn};
use super::{CAT, Messenger, internal};

const FORMAT_LOCATION: &str = "format-location";
const NEXT_INPUT: &str = "next-input";

pub(crate) struct FlashConvertSink {
    conversion: Conversion,
    /// The children that were there before the latest `next-input`, which stay to the end.
    permanent: Mutex<Vec<gst::Element>>,
}

impl FlashConvertSink {
    fn has_handler(&self, signal: &str) -> bool {
        let id = glib::subclass::SignalId::lookup(signal, self.obj().type_())
            .expect("the class has the signal");
        glib::signal::signal_has_handler_pending(&*self.obj(), id, None, true)
    }

    fn make_destination(
        &self,
        messenger: &Messenger,
        settings: &Arc<Settings>,
    ) -> Result<TrackTaker, gst::ErrorMessage> {
        let element = self.obj();
        let bin = element.upcast_ref();
        self.permanent.lock().unwrap().clear();
        let splits = !settings.split_every.is_zero() || settings.split_on != SplitOn::Nothing;
        let is_named_by_signal = self.has_handler(FORMAT_LOCATION);
        if let Some(location) = &settings.location
            && !is_named_by_signal
        {
            if splits && fill_in_number(location, 0).is_none() {
                return Err(gst::error_msg!(
                    gst::LibraryError::Settings,
                    ("To split, the location needs a place for the part's number, such as %02d")
                ));
            }
            if !splits && !self.has_handler(NEXT_INPUT) {
                return FileOutput::new(bin, messenger, settings, Some(location))
                    .map(TrackTaker::File);
            }
        }
        let weak = element.downgrade();
        let pattern = settings.location.clone();
        let location = move |part: u32| {
            let chosen = weak.upgrade().and_then(|element| {
                element.emit_by_name::<Option<String>>(FORMAT_LOCATION, &[&part])
            });
            let own = pattern.as_deref().and_then(|pattern| {
                if splits {
                    fill_in_number(pattern, part)
                } else {
                    Some(pattern.to_owned())
                }
            });
            chosen.or(own).ok_or_else(|| {
                gst::error_msg!(
                    gst::ResourceError::OpenWrite,
                    ("There is no file name for part {part}")
                )
            })
        };
        let writes = settings.location.is_some() || is_named_by_signal;
        let weak = element.downgrade();
        let hooks = RouterHooks {
            location: writes.then(|| Box::new(location) as _),
            next_input: Box::new(move || {
                weak.upgrade()
                    .is_some_and(|element| element.imp().start_next_input())
            }),
        };
        Router::new(bin, messenger, settings, hooks).map(TrackTaker::Router)
    }

    /// Asks the application for another input, and starts it. This runs in the thread of the last.
    fn start_next_input(&self) -> bool {
        let element = self.obj();
        let Some(source) = element.emit_by_name::<Option<gst::Element>>(NEXT_INPUT, &[]) else {
            return false;
        };
        gst::debug!(CAT, imp = self, "Going on with {}", source.name());
        // Earlier inputs are removed, so that any number of them needs only a few open files.
        let mut finished = element.children();
        let mut permanent = self.permanent.lock().unwrap();
        if permanent.is_empty() {
            *permanent = std::mem::take(&mut finished);
        }
        finished.retain(|child| !permanent.contains(child));
        drop(permanent);
        if let Err(error) = self.start_source(&source) {
            self.post_error_message(error);
        }
        // An element cannot be stopped from its own thread.
        element.call_async(move |element| {
            finished
                .iter()
                .for_each(|child| remove_child(element.upcast_ref(), child))
        });
        true
    }

    fn start_source(&self, source: &gst::Element) -> Result<(), gst::ErrorMessage> {
        let element = self.obj();
        let Some(plugger) = self.conversion.plugger() else {
            return Ok(());
        };
        let before = element.children();
        element.add(source).map_err(internal)?;
        source.set_state(gst::State::Ready).map_err(internal)?;
        plugger.attach_to_output_of(source)?;
        // A bin lists its newest child first, so a demuxer starts ahead of its source. A source
        // that fails says why itself.
        for child in element
            .children()
            .iter()
            .filter(|child| !before.contains(child))
        {
            if child.sync_state_with_parent().is_err() {
                break;
            }
        }
        Ok(())
    }
}

/// Puts a number in place of the last `%d`, or `%02d` and the like. All else stays as it is.
fn fill_in_number(pattern: &str, number: u32) -> Option<String> {
    pattern.rmatch_indices('%').find_map(|(at, _)| {
        let (digits, rest) = pattern[at + 1..].split_once('d')?;
        let width = match digits.as_bytes() {
            [] => 0,
            [b'0', width @ b'1'..=b'9'] => usize::from(width - b'0'),
            _ => return None,
        };
        Some(format!("{}{number:0width$}{rest}", &pattern[..at]))
    })
}

#[glib::object_subclass]
impl ObjectSubclass for FlashConvertSink {
    const NAME: &'static str = "GstFlashConvertSink";
    type Type = super::FlashConvertSink;
    type ParentType = gst::Bin;

    fn with_class(class: &Self::Class) -> Self {
        let template = class
            .pad_template("sink")
            .expect("the class has the template");
        Self {
            conversion: Conversion::new(&template),
            permanent: Mutex::default(),
        }
    }
}

impl ObjectImpl for FlashConvertSink {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<Vec<glib::ParamSpec>> = Lazy::new(|| {
            let own = vec![
                glib::ParamSpecString::builder("location")
                    .nick("Location")
                    .blurb("The file to write; when splitting, %02d stands for the part. If unset, the input is only read")
                    .mutable_ready()
                    .build(),
                glib::ParamSpecEnum::builder::<OutputFormat>("format").nick("Format").blurb("The format of the output").mutable_ready().build(),
                glib::ParamSpecUInt64::builder("split-every")
                    .nick("Split every")
                    .blurb("Start a new file at the first keyframe after this many nanoseconds; 0 for never")
                    .maximum(i64::MAX as u64)
                    .mutable_ready()
                    .build(),
                glib::ParamSpecEnum::builder::<SplitOn>("split-on").nick("Split on").blurb("The changes in a track that start a new file").mutable_ready().build(),
            ];
            [own, Settings::properties()].concat()
        });
        &PROPERTIES
    }

    fn signals() -> &'static [Signal] {
        static SIGNALS: Lazy<[Signal; 2]> = Lazy::new(|| {
            [
                Signal::builder(FORMAT_LOCATION)
                    .param_types([u32::static_type()])
                    .return_type::<Option<String>>()
                    .build(),
                Signal::builder(NEXT_INPUT)
                    .return_type::<Option<gst::Element>>()
                    .build(),
            ]
        });
        &*SIGNALS
    }

    fn set_property(&self, _id: usize, value: &glib::Value, property: &glib::ParamSpec) {
        const CHECKED: &str = "type checked upstream";
        let mut settings = self.conversion.settings.lock().unwrap();
        match property.name() {
            "location" => settings.location = value.get().expect(CHECKED),
            "format" => settings.format = value.get().expect(CHECKED),
            "split-every" => {
                settings.split_every = gst::ClockTime::from_nseconds(value.get().expect(CHECKED))
            }
            "split-on" => settings.split_on = value.get().expect(CHECKED),
            _ => settings.set_property(property, value),
        }
    }

    fn property(&self, _id: usize, property: &glib::ParamSpec) -> glib::Value {
        let settings = || self.conversion.settings.lock().unwrap();
        match property.name() {
            "location" => settings().location.to_value(),
            "format" => settings().format.to_value(),
            "split-every" => settings().split_every.nseconds().to_value(),
            "split-on" => settings().split_on.to_value(),
            _ => self.conversion.property(property),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        let element = self.obj();
        element
            .add_pad(&self.conversion.sinkpad)
            .expect("it is the only pad");
        // It is a sink and no source, whichever children it has at the moment.
        element.set_suppressed_flags(gst::ElementFlags::SOURCE | gst::ElementFlags::SINK);
        element.set_element_flags(gst::ElementFlags::SINK);
    }
}

impl GstObjectImpl for FlashConvertSink {}

impl ElementImpl for FlashConvertSink {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
            gst::subclass::ElementMetadata::new(
                "Flash media converter sink",
                "Generic/Bin/Sink/File",
                "Converts FLV, F4V or MP4 to files in MP4, F4V, FLV or HDS, which it can split and join",
                "The flashmedia developers",
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<[gst::PadTemplate; 1]> = Lazy::new(|| [Conversion::sink_template()]);
        &*TEMPLATES
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        self.conversion.change_state(
            self.obj().upcast_ref(),
            transition,
            |messenger, settings| self.make_destination(messenger, settings),
            || self.parent_change_state(transition),
        )
    }

    fn send_event(&self, event: gst::Event) -> bool {
        self.conversion
            .keep_early_seek(event)
            .is_none_or(|event| self.parent_send_event(event))
    }
}

impl BinImpl for FlashConvertSink {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_number_is_filled_in() {
        assert_eq!(
            fill_in_number("100%/%s-%03d.mp4", 7).as_deref(),
            Some("100%/%s-007.mp4")
        );
        assert_eq!(
            fill_in_number("%d/%d%.flv", 12).as_deref(),
            Some("%d/12%.flv")
        );
        assert_eq!(fill_in_number("a%20dog %n.flv", 1), None);
    }
}
