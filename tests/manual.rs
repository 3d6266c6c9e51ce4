// SPDX-License-Identifier: MPL-2.0

//! The manual's pages against the elements that they describe.

#![cfg(feature = "plugin")]

mod common;

use std::collections::BTreeMap;
use std::path::Path;

use gst::glib::{ParamFlags, ParamSpec};
use gst::prelude::*;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// Names and defaults from a page's table of properties.
fn documented(element: &str) -> BTreeMap<String, String> {
    let page = std::fs::read_to_string(root().join(format!("docs/{element}.md"))).unwrap();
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

fn default_of(element: &gst::Element, property: &ParamSpec) -> String {
    let value = property
        .flags()
        .contains(ParamFlags::READABLE)
        .then(|| element.property_value(property.name()));
    let text = value.and_then(|value| match value.get::<Option<String>>() {
        Ok(text) => text,
        Err(_)
            if value.get::<Option<gst::Structure>>() == Ok(None)
                || matches!(value.get::<Option<gst::DateTime>>(), Ok(None)) =>
        {
            None
        }
        Err(_) => value
            .serialize()
            .ok()
            .map(String::from)
            .filter(|text| text != "NULL"),
    });
    text.unwrap_or_else(|| "none".into())
}

#[test]
fn each_element_has_a_page_with_its_properties_and_their_defaults() {
    common::init();
    let features = gst::Registry::get().features_by_plugin("flashmedia");
    let factories: Vec<_> = features
        .into_iter()
        .filter_map(|feature| feature.downcast::<gst::ElementFactory>().ok())
        .collect();
    assert_eq!(factories.len(), 5);
    for factory in factories {
        let element = factory.create().build().unwrap();
        let properties = element.list_properties();
        let own = properties
            .iter()
            .filter(|property| property.owner_type() == element.type_());
        let actual =
            own.map(|property| (property.name().to_owned(), default_of(&element, property)));
        assert_eq!(
            documented(&factory.name()),
            actual.collect(),
            "{}",
            factory.name()
        );
    }
}

#[test]
fn every_link_within_the_manual_leads_somewhere() {
    let pages = std::fs::read_dir(root().join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    for page in pages.chain([root().join("README.md")]) {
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
