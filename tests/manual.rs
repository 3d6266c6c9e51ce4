// SPDX-License-Identifier: MPL-2.0

//! Checks the manual's pages against the elements that they describe.

#![cfg(feature = "plugin")]

mod common;

use std::collections::BTreeMap;

use common::project_path;
use glib::{ParamFlags, ParamSpec, Value};
use gst::prelude::*;

/// Reads the names and defaults from the table of properties on an element's page.
fn documented(element: &str) -> BTreeMap<String, String> {
    let page = std::fs::read_to_string(project_path(&format!("docs/{element}.md"))).unwrap();
    let section = page
        .split("\n## ")
        .find(|section| section.starts_with("Properties"))
        .unwrap();
    let row = |line: &str| {
        let mut cells = line
            .strip_prefix("| `")?
            .split('|')
            .map(|cell| cell.trim().trim_matches('`').to_owned());
        cells.next().zip(cells.next())
    };
    section.lines().filter_map(row).collect()
}

/// Returns a property's default as the manual writes it.
fn default_of(element: &gst::Element, property: &ParamSpec) -> String {
    if property.flags().contains(ParamFlags::READABLE) {
        describe(&element.property_value(property.name()))
    } else {
        "none".into()
    }
}

/// Writes a null value or an empty list as `none`. How GStreamer serialises those depends on its
/// version: an empty list of strings is an error in 1.22, and `<>` in 1.26.
fn describe(value: &Value) -> String {
    if is_null(value) || is_empty_list(value) {
        "none".into()
    } else if let Ok(text) = value.get::<String>() {
        text
    } else if let Ok(strings) = value.get::<Vec<String>>() {
        strings.join(", ")
    } else {
        value.serialize().unwrap().into()
    }
}

/// Tells whether a string, an object or a boxed value of any type is null.
fn is_null(value: &Value) -> bool {
    use glib::gobject_ffi::{g_value_fits_pointer, g_value_peek_pointer};
    // SAFETY: the value is initialised, and the pointer is read only if the value holds one.
    unsafe {
        g_value_fits_pointer(value.as_ptr()) != 0 && g_value_peek_pointer(value.as_ptr()).is_null()
    }
}

fn is_empty_list(value: &Value) -> bool {
    value.get::<Vec<String>>().is_ok_and(|list| list.is_empty())
        || value.get::<gst::Array>().is_ok_and(|list| list.is_empty())
        || value.get::<gst::List>().is_ok_and(|list| list.is_empty())
        || value
            .get::<gst::Structure>()
            .is_ok_and(|fields| fields.n_fields() == 0)
}

#[test]
fn only_null_values_and_empty_lists_are_written_as_none() {
    common::init();
    let cases = [
        (None::<String>.to_value(), "none"),
        (None::<gst::Structure>.to_value(), "none"),
        (None::<gst::Caps>.to_value(), "none"),
        (Vec::<String>::new().to_value(), "none"),
        (gst::Array::default().to_value(), "none"),
        (vec!["a=1".to_owned()].to_value(), "a=1"),
        (0u32.to_value(), "0"),
        (false.to_value(), "false"),
    ];
    for (value, expected) in cases {
        assert_eq!(describe(&value), expected, "{}", value.type_());
    }
}

#[test]
fn each_element_has_a_page_with_its_properties_and_their_defaults() {
    common::init();
    let features = gst::Registry::get().features_by_plugin("flashmedia");
    let factories: Vec<_> = features
        .into_iter()
        .filter_map(|feature| feature.downcast::<gst::ElementFactory>().ok())
        .collect();
    assert_eq!(factories.len(), 11);
    for factory in factories {
        let element = factory.create().build().unwrap();
        let properties = element.list_properties();
        let own = properties
            .iter()
            .filter(|property| property.owner_type() == element.type_());
        let actual =
            own.map(|property| (property.name().to_owned(), default_of(&element, property)));
        // The sink's page lists only the properties that the bin lacks or has otherwise.
        let mut listed = BTreeMap::new();
        if factory.name() == "flashconvertsink" {
            listed = documented("flashconvertbin");
        }
        listed.extend(documented(&factory.name()));
        assert_eq!(listed, actual.collect(), "{}", factory.name());
    }
}

#[test]
fn every_link_within_the_manual_leads_somewhere() {
    let pages = std::fs::read_dir(project_path("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    for page in pages.chain([project_path("README.md")]) {
        let text = std::fs::read_to_string(&page).unwrap();
        let targets = text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split([')', '#']).next());
        for target in targets.filter(|target| !target.contains("://")) {
            assert!(
                page.parent().unwrap().join(target).exists(),
                "{}: {target}",
                page.display()
            );
        }
    }
}
