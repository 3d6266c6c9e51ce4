// SPDX-License-Identifier: MPL-2.0

//! The `GstTagXmpWriter` interface, which gstreamer-rs does not wrap.

use glib::translate::*;
use gst::prelude::*;
use gst::subclass::prelude::*;

use super::{F4vMux, imp};

pub(super) fn add_interface(_registering: &mut glib::subclass::InitializingType<imp::F4vMux>) {
    let no_methods = glib::gobject_ffi::GInterfaceInfo {
        interface_init: None,
        interface_finalize: None,
        interface_data: std::ptr::null_mut(),
    };
    // SAFETY: the type is being registered, so its data is set and nobody else uses it. It derives
    // from GstElement, which is all that the interface asks. GLib copies the info.
    unsafe {
        let interface = gst_tag::ffi::gst_tag_xmp_writer_get_type();
        let type_ = imp::F4vMux::type_data().as_ref().type_();
        glib::gobject_ffi::g_type_add_interface_static(type_.into_glib(), interface, &no_methods);
    }
}

/// The tags as a packet in the schemas that the application has left switched on.
pub(super) fn packet(element: &F4vMux, tags: &gst::TagList) -> Option<String> {
    // SAFETY: the element implements the interface, and the caller owns the buffer returned.
    let buffer: Option<gst::Buffer> = unsafe {
        let (writer, read_only) = (element.as_ptr().cast(), true.into_glib());
        from_glib_full(gst_tag::ffi::gst_tag_xmp_writer_tag_list_to_xmp_buffer(
            writer,
            tags.as_ptr(),
            read_only,
        ))
    };
    Some(String::from_utf8_lossy(&buffer?.map_readable().ok()?).into_owned())
}
