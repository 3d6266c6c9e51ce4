// SPDX-License-Identifier: MPL-2.0

//! `flashconvertbin` and `flashconvertsink`: convert any Flash media, copying what they can.
//!
//! `input` plugs a demuxer, and `output` takes each of its tracks to a muxer, through a
//! `transcode` bin where `plan` says so. When the sink splits or joins files, `router` stands
//! between the two and writes one `part` after another. `run` holds these while the element plays.

mod bin;
mod input;
mod output;
mod part;
mod plan;
mod router;
mod run;
mod settings;
mod sink;
mod transcode;

use gst::prelude::*;
use once_cell::sync::Lazy;

use crate::common::messages;
use crate::format::media::Notice;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "flashconvert",
        gst::DebugColorFlags::empty(),
        Some("Flash media converter"),
    )
});

glib::wrapper! {
    pub(crate) struct FlashConvertBin(ObjectSubclass<bin::FlashConvertBin>)
        @extends gst::Bin, gst::Element, gst::Object, @implements gst::ChildProxy;
}

glib::wrapper! {
    pub(crate) struct FlashConvertSink(ObjectSubclass<sink::FlashConvertSink>)
        @extends gst::Bin, gst::Element, gst::Object, @implements gst::ChildProxy;
}

/// Registers both elements. The demuxers and muxers must be registered first, because these take
/// their properties from them.
pub(crate) fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(
        Some(plugin),
        "flashconvertbin",
        gst::Rank::NONE,
        FlashConvertBin::static_type(),
    )?;
    gst::Element::register(
        Some(plugin),
        "flashconvertsink",
        gst::Rank::NONE,
        FlashConvertSink::static_type(),
    )
}

/// Posts messages as the converter, from any thread, without keeping the element alive.
#[derive(Debug, Clone)]
struct Messenger {
    element: glib::WeakRef<gst::Bin>,
    fail_on_loss: bool,
}

impl Messenger {
    fn notify(&self, notice: &Notice) -> Result<(), gst::FlowError> {
        let element = self.element.upgrade().ok_or(gst::FlowError::Flushing)?;
        let code = gst::StreamError::Failed;
        messages::post(
            &element,
            *CAT,
            "flash-convert",
            code,
            notice,
            self.fail_on_loss,
        )
    }

    fn fail(&self, error: gst::ErrorMessage) {
        if let Some(element) = self.element.upgrade() {
            element.post_error_message(error);
        }
    }

    /// Posts an error, and gives the flow that stops the stream.
    fn fail_flow(&self, error: gst::ErrorMessage) -> gst::FlowError {
        self.fail(error);
        gst::FlowError::Error
    }

    fn post(&self, message: gst::Message) {
        if let Some(element) = self.element.upgrade() {
            // Posting fails only without a bus.
            let _ = element.post_message(message);
        }
    }

    /// Makes an element, or else names the Debian package that has it.
    fn make(&self, factory: &str, package: &str) -> Result<gst::Element, gst::ErrorMessage> {
        gst::ElementFactory::make(factory).build().map_err(|_| {
            self.post_missing(gst_pbutils::MissingPluginMessage::builder_for_element(
                factory,
            ));
            gst::error_msg!(
                gst::CoreError::MissingPlugin,
                ("GStreamer's {factory} element is missing: install {package}")
            )
        })
    }

    /// Posts the message from which an application can offer to install a plugin.
    fn post_missing(&self, message: gst_pbutils::missing_plugins::MissingPluginMessageBuilder<'_>) {
        if let Some(element) = self.element.upgrade() {
            self.post(message.src(&element).build());
        }
    }
}

/// Starts a pad that takes or sends any caps. Without a template, it would keep to its first ones.
fn any_pad(direction: gst::PadDirection, name: &str) -> gst::PadBuilder<gst::Pad> {
    let template = gst::PadTemplate::new(
        "any",
        direction,
        gst::PadPresence::Always,
        &gst::Caps::new_any(),
    );
    gst::Pad::builder_from_template(&template.expect("the template is valid")).name(name)
}

/// Words a failure to add, link or start the converter's own children.
fn internal(error: impl std::fmt::Display) -> gst::ErrorMessage {
    gst::error_msg!(
        gst::CoreError::Pad,
        ("The converter could not connect its elements: {error}")
    )
}
