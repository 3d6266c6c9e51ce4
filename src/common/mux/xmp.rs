// SPDX-License-Identifier: MPL-2.0

//! The `GstTagXmpWriter` interface, which gstreamer-rs does not wrap.

use glib::translate::*;
use gst::prelude::*;
use gst::subclass::prelude::*;

fn interface() -> glib::Type {
    // SAFETY: the function has no preconditions.
    unsafe { from_glib(gst_tag::ffi::gst_tag_xmp_writer_get_type()) }
}

pub(crate) fn add_interface<T: ElementImpl>(
    _registering: &mut glib::subclass::InitializingType<T>,
) {
    let no_methods = glib::gobject_ffi::GInterfaceInfo {
        interface_init: None,
        interface_finalize: None,
        interface_data: std::ptr::null_mut(),
    };
    // SAFETY: the type is being registered, so its data is set and nobody else uses it. It derives
    // from GstElement, which is all that the interface asks. GLib copies the info.
    unsafe {
        let type_ = T::type_data().as_ref().type_().into_glib();
        glib::gobject_ffi::g_type_add_interface_static(type_, interface().into_glib(), &no_methods);
    }
}

/// Writes the tags, if there are any, in the schemas that the application has left switched on.
pub(super) fn packet(element: &gst::Element, tags: &gst::TagList) -> Option<String> {
    if tags.n_tags() == 0 || !element.type_().is_a(interface()) {
        return None;
    }
    // SAFETY: the element implements the interface, and the caller owns the buffer returned.
    let buffer: Option<gst::Buffer> = unsafe {
        let read_only = true.into_glib();
        from_glib_full(gst_tag::ffi::gst_tag_xmp_writer_tag_list_to_xmp_buffer(
            element.as_ptr().cast(),
            tags.as_ptr(),
            read_only,
        ))
    };
    Some(String::from_utf8_lossy(&buffer?.map_readable().ok()?).into_owned())
}
