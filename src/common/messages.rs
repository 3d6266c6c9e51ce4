// SPDX-License-Identifier: MPL-2.0

//! Posts what the user must know about the media, with the same details from every element.

use gst::prelude::*;

use crate::format::media::{Notice, Severity};

/// The names of the `details` structures, which applications match on.
pub(crate) const DEMUX_DETAILS: &str = "flash-damage";
pub(crate) const MUX_DETAILS: &str = "flash-mux-warning";
pub(crate) const HDS_DETAILS: &str = "hds-warning";

/// Describes the `fail-on-loss` property.
pub(crate) fn fail_on_loss_property() -> glib::ParamSpec {
    glib::ParamSpecBoolean::builder("fail-on-loss")
        .nick("Fail on loss")
        .blurb("Stop with an error, instead of a warning, when media is lost")
        .mutable_ready()
        .build()
}

/// Logs a notice and posts it: a repair as an info message, and anything else as a warning.
///
/// With `fail_on_loss`, a loss is posted as an error, and the caller is told to stop.
pub(crate) fn post(
    element: &impl IsA<gst::Element>,
    category: gst::DebugCategory,
    details_name: &str,
    code: impl gst::MessageErrorDomain,
    notice: &Notice,
    fail_on_loss: bool,
) -> Result<(), gst::FlowError> {
    let element = element.upcast_ref();
    let details = gst::Structure::builder(details_name)
        .field("kind", notice.kind)
        .field("lost", notice.is_loss())
        .field_if_some("offset", notice.offset)
        .field_if_some("size", notice.size)
        .field_if_some("time", notice.time.map(gst::ClockTime::from))
        .build();
    // The text may quote the input, and a C string ends at a NUL.
    let text = notice.text.replace('\0', "");
    let is_fatal = fail_on_loss && notice.is_loss();
    let message = if is_fatal {
        let text = format!("Media is lost, and fail-on-loss is set: {text}");
        gst::error!(category, obj = element, "{}: {text}", notice.kind);
        gst::message::Error::builder(code, &text)
            .details(details)
            .src(element)
            .build()
    } else if notice.severity == Severity::Repair {
        gst::info!(category, obj = element, "{}: {text}", notice.kind);
        gst::message::Info::builder(code, &text)
            .details(details)
            .src(element)
            .build()
    } else {
        gst::warning!(category, obj = element, "{}: {text}", notice.kind);
        gst::message::Warning::builder(code, &text)
            .details(details)
            .src(element)
            .build()
    };
    // Posting fails only for an element without a bus, to which nobody listens.
    let _ = gst::Element::post_message(element, message);
    if is_fatal {
        Err(gst::FlowError::Error)
    } else {
        Ok(())
    }
}
