// SPDX-License-Identifier: MPL-2.0

//! A small XML tree, which is all that manifests need: trimmed text, and no foreign namespaces.

use std::cell::RefCell;
use std::collections::BTreeSet;

use quick_xml::events::{BytesStart, Event};
use quick_xml::name::ResolveResult;
use quick_xml::{NsReader, Reader, XmlVersion, escape};

use super::value::XmlValue;
use super::{Error, MAX_SIZE, NAMESPACE_STEM, text};

const MAX_DEPTH: usize = 32;
/// The limit for elements and attributes together.
const MAX_NODES: usize = 500_000;

#[derive(Debug, Default)]
pub(super) struct XmlElement {
    pub name: String,
    pub attributes: Vec<(String, String)>,
    pub text: String,
    pub children: Vec<XmlElement>,
    /// The specification's spelling of each child or attribute that was found in another letter case.
    pub miscased: RefCell<BTreeSet<&'static str>>,
}

impl XmlElement {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            ..Self::default()
        }
    }

    pub fn with<V: XmlValue>(mut self, name: &str, value: Option<&V>) -> Self {
        self.attributes
            .extend(value.map(|value| (name.to_owned(), value.to_text())));
        self
    }

    pub fn with_text<V: XmlValue>(mut self, value: Option<&V>) -> Self {
        self.text = value.map(V::to_text).unwrap_or_default();
        self
    }

    /// Adds a child that holds nothing but `value`, if there is one.
    pub fn with_child<V: XmlValue>(self, name: &str, value: Option<&V>) -> Self {
        self.with_children(value.map(|value| Self::new(name).with_text(Some(value))))
    }

    pub fn with_children(mut self, children: impl IntoIterator<Item = Self>) -> Self {
        self.children.extend(children);
        self
    }

    pub fn write(&self, out: &mut String, depth: usize) {
        let indent = "  ".repeat(depth);
        let name = &self.name;
        *out += &format!("{indent}<{name}");
        for (name, value) in &self.attributes {
            *out += &format!(" {name}=\"{}\"", escaped(value));
        }
        if !self.children.is_empty() {
            *out += ">\n";
            self.children
                .iter()
                .for_each(|child| child.write(out, depth + 1));
            *out += &format!("{indent}</{name}>\n");
        } else if self.text.is_empty() {
            *out += "/>\n";
        } else {
            *out += &format!(">{}</{name}>\n", escaped(&self.text));
        }
    }
}

/// Escapes text. Control characters that XML cannot hold become U+FFFD.
fn escaped(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in escape::escape(text).chars() {
        match c {
            '\t' | '\n' | '\r' => out += &format!("&#{};", u32::from(c)),
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => out.push(char::REPLACEMENT_CHARACTER),
            _ => out.push(c),
        }
    }
    out
}

/// Returns the local name of the first element in `text`.
pub(super) fn root_name(text: &str) -> Option<String> {
    let mut reader = Reader::from_str(text);
    loop {
        match reader.read_event().ok()? {
            Event::Start(tag) | Event::Empty(tag) => {
                return Some(tag.local_name().into_inner().to_owned());
            }
            Event::Text(text) if !text.trim().is_empty() => return None,
            Event::Eof => return None,
            _ => {}
        }
    }
}

/// Reads a document whose root element has to be called `root`. Also returns its namespace.
pub(super) fn parse(
    data: &[u8],
    root: &str,
    warnings: &mut Vec<String>,
) -> Result<(XmlElement, String), Error> {
    if data.len() > MAX_SIZE {
        return Err(Error::Limit(format!("{} MiB", MAX_SIZE >> 20)));
    }
    let text = text::decode(data, warnings);
    if let Some(kind) = text::describe_foreign(data, &text) {
        return Err(Error::SomethingElse(kind.into()));
    }
    // Neither XML nor a C string can hold a NUL.
    let text = text.replace('\0', "\u{fffd}");
    if let Some(name) = root_name(&text).filter(|name| !name.eq_ignore_ascii_case(root)) {
        return Err(Error::SomethingElse(match name.as_str() {
            "html" => "a web page".into(),
            "MPD" => "a DASH description".into(),
            _ => format!("an XML document whose root is <{name:.40}>"),
        }));
    }

    let mut builder = TreeBuilder::default();
    let mut reader = NsReader::from_str(&text);
    reader.config_mut().expand_empty_elements = true;
    reader.config_mut().allow_dangling_amp = true;
    let root = loop {
        let step = match reader.read_resolved_event() {
            Ok((namespace, event)) => builder.take(&namespace, event),
            Err(error) => Err(error.to_string()),
        };
        builder.check_limits()?;
        match step {
            Ok(Some(root)) => break root,
            Ok(None) => {}
            Err(_) if !has_end_tag(&text, root) => {
                return Err(Error::Truncated);
            }
            Err(reason) => {
                let read = text.bytes().take(reader.buffer_position() as usize);
                let line = 1 + read.filter(|&byte| byte == b'\n').count();
                return Err(Error::Malformed {
                    line,
                    reason: format!("{reason:.200}"),
                });
            }
        }
    };
    if builder.found_bare_ampersand {
        warnings.push("an ampersand that starts no entity was taken literally".into());
    }
    Ok((root, builder.namespace))
}

fn has_end_tag(text: &str, name: &str) -> bool {
    let mut tags = text
        .split("</")
        .skip(1)
        .filter_map(|rest| rest.split_once('>'));
    tags.any(|(tag, _)| {
        tag.trim_end()
            .to_lowercase()
            .ends_with(&name.to_lowercase())
    })
}

#[derive(Default)]
struct TreeBuilder {
    /// The open elements, each with whether it belongs to F4M.
    open: Vec<(XmlElement, bool)>,
    namespace: String,
    nodes: usize,
    found_bare_ampersand: bool,
}

impl TreeBuilder {
    /// Returns the root once it is closed. Whatever follows it is ignored.
    fn take(
        &mut self,
        namespace: &ResolveResult,
        event: Event,
    ) -> Result<Option<XmlElement>, String> {
        match event {
            Event::Start(tag) => self.start(namespace, &tag)?,
            Event::End(_) => return Ok(self.end()),
            Event::CData(text) => self.append(&text),
            Event::Text(text) => {
                self.found_bare_ampersand |= text.contains('&');
                self.append(&text);
            }
            Event::GeneralRef(name) => {
                let text = self.unescape(&format!("&{};", &*name))?;
                self.append(&text);
            }
            Event::Eof => return Err("the document ends too early".into()),
            _ => {}
        }
        Ok(None)
    }

    fn start(&mut self, namespace: &ResolveResult, tag: &BytesStart) -> Result<(), String> {
        let is_ours = match namespace {
            ResolveResult::Bound(name) if self.open.is_empty() => {
                self.namespace = name.into_inner().to_owned();
                true
            }
            ResolveResult::Bound(name) => {
                name.into_inner() == self.namespace || name.into_inner().starts_with(NAMESPACE_STEM)
            }
            ResolveResult::Unbound => true,
            ResolveResult::Unknown(_) => false,
        };
        let mut element = XmlElement::new(tag.local_name().into_inner());
        for attribute in tag.attributes().with_checks(false).take(MAX_NODES) {
            let mut attribute = attribute.map_err(|error| error.to_string())?;
            attribute.value = self.repair(&attribute.value).into();
            let value = attribute.normalized_value(XmlVersion::Implicit1_0);
            let value = value.map_err(|error| error.to_string())?.trim().to_owned();
            element
                .attributes
                .push((attribute.key.into_inner().to_owned(), value));
        }
        self.nodes += 1 + element.attributes.len();
        self.open.push((element, is_ours));
        Ok(())
    }

    fn end(&mut self) -> Option<XmlElement> {
        let (mut element, is_ours) = self.open.pop()?;
        element.text = element.text.trim().to_owned();
        let Some((parent, _)) = self.open.last_mut() else {
            return Some(element);
        };
        parent.children.extend(is_ours.then_some(element));
        None
    }

    fn append(&mut self, text: &str) {
        if let Some((element, _)) = self.open.last_mut() {
            element.text += text;
        }
    }

    fn repair(&mut self, text: &str) -> String {
        let repaired = text::escape_bare_ampersands(text);
        self.found_bare_ampersand |= repaired.len() != text.len();
        repaired.into_owned()
    }

    fn unescape(&mut self, text: &str) -> Result<String, String> {
        escape::unescape(&self.repair(text))
            .map(String::from)
            .map_err(|error| error.to_string())
    }

    fn check_limits(&self) -> Result<(), Error> {
        if self.open.len() > MAX_DEPTH {
            Err(Error::Limit(format!("{MAX_DEPTH} nested elements")))
        } else if self.nodes > MAX_NODES {
            Err(Error::Limit(format!("{MAX_NODES} elements and attributes")))
        } else {
            Ok(())
        }
    }
}
