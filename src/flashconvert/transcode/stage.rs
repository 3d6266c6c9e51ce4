// SPDX-License-Identifier: MPL-2.0

//! A private element that runs one of the transcoder's own filters.

use std::sync::Mutex;

use gst::prelude::*;
use gst::subclass::prelude::*;

use crate::flashconvert::any_pad;

/// Turns each buffer into any number of others, at once.
pub(super) trait StageFilter: Send + 'static {
    /// Takes the input's caps, and gives the output's. `None` refuses them.
    fn handle_caps(&mut self, caps: &gst::CapsRef) -> Option<gst::Caps>;
    fn handle_buffer(
        &mut self,
        buffer: gst::Buffer,
        output: &gst::Pad,
    ) -> Result<gst::FlowSuccess, gst::FlowError>;
    /// Is called at EOS and after a flush.
    fn handle_end(&mut self) {}
}

glib::wrapper! {
    pub(super) struct Stage(ObjectSubclass<StageImp>) @extends gst::Element, gst::Object;
}

impl Stage {
    pub fn element(filter: impl StageFilter) -> gst::Element {
        let stage: Self = glib::Object::new();
        *stage.imp().filter.lock().unwrap() = Some(Box::new(filter));
        stage.upcast()
    }
}

pub(super) struct StageImp {
    srcpad: gst::Pad,
    filter: Mutex<Option<Box<dyn StageFilter>>>,
}

impl StageImp {
    fn with_filter<T>(&self, action: impl FnOnce(&mut dyn StageFilter) -> T) -> T {
        action(
            self.filter
                .lock()
                .unwrap()
                .as_deref_mut()
                .expect("a stage is made with its filter"),
        )
    }

    fn handle_event(&self, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::Caps(event) => {
                let caps = self.with_filter(|filter| filter.handle_caps(event.caps()));
                return caps
                    .is_some_and(|caps| self.srcpad.push_event(gst::event::Caps::new(&caps)));
            }
            gst::EventView::Eos(_) | gst::EventView::FlushStop(_) => {
                self.with_filter(|filter| filter.handle_end())
            }
            _ => {}
        }
        self.srcpad.push_event(event)
    }
}

#[glib::object_subclass]
impl ObjectSubclass for StageImp {
    const NAME: &'static str = "GstFlashConvertStage";
    type Type = Stage;
    type ParentType = gst::Element;

    fn new() -> Self {
        Self {
            srcpad: any_pad(gst::PadDirection::Src, "src").build(),
            filter: Mutex::default(),
        }
    }
}

impl ObjectImpl for StageImp {
    fn constructed(&self) {
        self.parent_constructed();
        // Neither pad proxies caps or allocation, so each side negotiates on its own.
        let sinkpad = any_pad(gst::PadDirection::Sink, "sink")
            .chain_function(|_, parent, buffer| {
                Self::catch_panic_pad_function(
                    parent,
                    || Err(gst::FlowError::Error),
                    |this| this.with_filter(|filter| filter.handle_buffer(buffer, &this.srcpad)),
                )
            })
            .event_function(|_, parent, event| {
                Self::catch_panic_pad_function(parent, || false, |this| this.handle_event(event))
            })
            .build();
        for pad in [&sinkpad, &self.srcpad] {
            self.obj().add_pad(pad).expect("the pads' names differ");
        }
    }
}

impl GstObjectImpl for StageImp {}

impl ElementImpl for StageImp {}
