// SPDX-License-Identifier: MPL-2.0

//! The descriptive properties of an XMP packet (FLV 10.1, section E.6; ISO 16684-1).

use quick_xml::NsReader;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};
use quick_xml::name::ResolveResult;

const DUBLIN_CORE: &str = "http://purl.org/dc/elements/1.1/";
const BASIC: &str = "http://ns.adobe.com/xap/1.0/";
const DYNAMIC_MEDIA: &str = "http://ns.adobe.com/xmp/1.0/DynamicMedia/";
const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
const MAX_VALUES: usize = 256;
const MAX_DEPTH: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Property {
    Title,
    Creator,
    Description,
    Rights,
    Subject,
    CreateDate,
    CreatorTool,
    Album,
    Genre,
    Composer,
}

/// The role of an XML element.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Node {
    /// An RDF or wrapper element around properties and their values.
    Wrapper,
    Known(Property),
    /// An unknown property. Its content may describe other files, such as the clips of an edit.
    Other,
}

fn classify(namespace: ResolveResult, name: &str) -> Node {
    let ResolveResult::Bound(namespace) = namespace else {
        return Node::Other;
    };
    Node::Known(match (namespace.as_ref(), name) {
        (RDF | "adobe:ns:meta/", _) => return Node::Wrapper,
        (DUBLIN_CORE, "title") => Property::Title,
        (DUBLIN_CORE, "creator") | (DYNAMIC_MEDIA, "artist") => Property::Creator,
        (DUBLIN_CORE, "description") => Property::Description,
        (DUBLIN_CORE, "rights") => Property::Rights,
        (DUBLIN_CORE, "subject") => Property::Subject,
        (BASIC, "CreateDate") => Property::CreateDate,
        (BASIC, "CreatorTool") => Property::CreatorTool,
        (DYNAMIC_MEDIA, "album") => Property::Album,
        (DYNAMIC_MEDIA, "genre") => Property::Genre,
        (DYNAMIC_MEDIA, "composer") => Property::Composer,
        _ => return Node::Other,
    })
}

/// Lists each value of each known property, up to the first malformed XML.
pub(crate) fn properties(packet: &str) -> Vec<(Property, String)> {
    let mut reader = NsReader::from_str(packet);
    let mut found = Vec::new();
    let mut path = Vec::new();
    let mut text = String::new();
    while found.len() < MAX_VALUES && path.len() < MAX_DEPTH {
        let within = path.last().copied().unwrap_or(Node::Wrapper);
        match reader.read_event() {
            Ok(Event::Start(element)) => {
                path.push(enter(&reader, &element, within, &mut found));
                text.clear();
            }
            Ok(Event::Empty(element)) => _ = enter(&reader, &element, within, &mut found),
            Ok(Event::Text(part)) => text.push_str(&part),
            Ok(Event::CData(part)) => text.push_str(&part),
            Ok(Event::GeneralRef(name)) => {
                text.push_str(&unescape(&format!("&{};", &*name)).unwrap_or_default())
            }
            Ok(Event::End(_)) => {
                if let Some(Node::Known(property)) = path.pop() {
                    found.push((property, text.trim().to_owned()));
                }
                text.clear();
            }
            Ok(Event::Eof) | Err(_) => break,
            Ok(_) => {}
        }
    }
    found.retain(|(_, value)| !value.is_empty());
    found
}

/// Collects the properties that are written as attributes, and returns the element's role.
fn enter(
    reader: &NsReader<&[u8]>,
    element: &BytesStart,
    within: Node,
    found: &mut Vec<(Property, String)>,
) -> Node {
    let (namespace, name) = reader.resolver().resolve_element(element.name());
    let node = match (within, classify(namespace, name.as_ref())) {
        (Node::Wrapper, node) | (node, Node::Wrapper) => node,
        _ => Node::Other,
    };
    if node != Node::Wrapper {
        return node;
    }
    for attribute in element
        .attributes()
        .with_checks(false)
        .map_while(Result::ok)
        .take(MAX_VALUES)
    {
        let (namespace, name) = reader.resolver().resolve_attribute(attribute.key);
        if let (Node::Known(property), Ok(value)) = (
            classify(namespace, name.as_ref()),
            unescape(&attribute.value),
        ) {
            found.push((property, value.into_owned()));
        }
    }
    node
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn elements_and_attributes_count_and_other_files_do_not() {
        let packet = format!(
            r#"<?xpacket begin=""?><x:xmpmeta xmlns:x="adobe:ns:meta/"><r:RDF xmlns:r="{RDF}">
            <r:Description xmlns:d="{DUBLIN_CORE}" xmlns:b="{BASIC}" b:CreatorTool="A &amp; B">
            <d:title><r:Alt><r:li xml:lang="x-default">Tom &amp; J&#233;r</r:li></r:Alt></d:title>
            <b:Pantry><r:Description b:CreatorTool="C"><d:title>Clip</d:title></r:Description></b:Pantry>
            </r:Description></r:RDF></x:xmpmeta>"#
        );
        assert_eq!(
            properties(&packet),
            [
                (Property::CreatorTool, "A & B".into()),
                (Property::Title, "Tom & Jér".into())
            ]
        );
    }
}
