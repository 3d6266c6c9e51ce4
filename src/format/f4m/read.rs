// SPDX-License-Identifier: MPL-2.0

//! From XML to the model. Unknown elements are ignored. So is an element with an unexpected value
//! in a known attribute, with a warning, as section 6.1 asks since version 3.0. In older manifests,
//! an odd value in a descriptive attribute costs only that attribute.

use std::collections::BTreeSet;
use std::time::Duration;

use super::value::XmlValue;
use super::xml::{self, XmlElement};
use super::*;

const MAX_WARNINGS: usize = 16;

/// Why an element is ignored. It never quotes a value that could be a URL, which may hold a token.
type IgnoreReason = String;

impl Manifest {
    /// Reads a manifest, and returns it with a sentence for each thing repaired or ignored.
    pub fn parse(data: &[u8]) -> Result<(Self, Vec<String>), Error> {
        let mut reader = ManifestReader::default();
        let (root, namespace) = xml::parse(data, "manifest", &mut reader.warnings)?;
        let stated = reader.keep(&root, root.optional("version")).flatten();
        let implied = namespace
            .strip_prefix(NAMESPACE_STEM)
            .and_then(Version::from_text);
        let version = stated.or(implied).unwrap_or_default();
        if version.major > Version::V3.major {
            return Err(Error::UnsupportedVersion(version));
        }
        reader.version = version;
        let manifest = reader.manifest(&root);
        let mut miscased = BTreeSet::from_iter((root.name != "manifest").then_some("manifest"));
        root.collect_miscased(&mut miscased);
        if !miscased.is_empty() {
            let names = Vec::from_iter(miscased).join(", ");
            reader
                .warnings
                .push(format!("names in another letter case were read as {names}"));
        }
        Ok((manifest, reader.warnings))
    }
}

impl DvrInfo {
    /// Reads the document that [`DvrInfo::url`] names.
    pub(crate) fn parse(data: &[u8]) -> Result<Self, Error> {
        let (root, _) = xml::parse(data, "dvrInfo", &mut Vec::new())?;
        dvr_info(&root).map_err(|reason| Error::Malformed { line: 1, reason })
    }
}

impl XmlElement {
    /// Returns whether `found` is `name` in any letter case, and records another case.
    fn is_name(&self, found: &str, name: &'static str) -> bool {
        let is_name = found.eq_ignore_ascii_case(name);
        if is_name && found != name {
            self.miscased.borrow_mut().insert(name);
        }
        is_name
    }

    fn collect_miscased(&self, names: &mut BTreeSet<&'static str>) {
        names.extend(self.miscased.take());
        self.children
            .iter()
            .for_each(|child| child.collect_miscased(names));
    }

    fn string(&self, name: &'static str) -> Option<String> {
        let exact = self.attributes.iter().find(|(key, _)| key == name);
        let (_, value) = exact.or_else(|| {
            self.attributes
                .iter()
                .find(|(key, _)| self.is_name(key, name))
        })?;
        (!value.is_empty()).then(|| value.clone())
    }

    fn optional<V: XmlValue>(&self, name: &'static str) -> Result<Option<V>, IgnoreReason> {
        let read = |text: String| {
            V::from_text(&text).ok_or_else(|| format!("its {name} is \"{text:.40}\""))
        };
        self.string(name).map(read).transpose()
    }

    fn required<V: XmlValue>(&self, name: &'static str) -> Result<V, IgnoreReason> {
        self.optional(name)?
            .ok_or_else(|| format!("it has no {name}"))
    }

    /// Reads a duration, where any negative number means no limit.
    fn limit(&self, name: &'static str) -> Result<Option<Duration>, IgnoreReason> {
        match self.string(name) {
            Some(text) if text.starts_with('-') => Ok(None),
            _ => self.optional(name),
        }
    }

    fn value<V: XmlValue>(&self) -> Result<Option<V>, IgnoreReason> {
        let read = || V::from_text(&self.text).ok_or_else(|| "its content is not valid".into());
        (!self.text.is_empty()).then(read).transpose()
    }

    fn named(&self, name: &'static str) -> impl Iterator<Item = &XmlElement> {
        self.children
            .iter()
            .filter(move |child| self.is_name(&child.name, name))
    }
}

#[derive(Default)]
struct ManifestReader {
    version: Version,
    warnings: Vec<String>,
}

impl ManifestReader {
    fn keep<T>(&mut self, element: &XmlElement, result: Result<T, IgnoreReason>) -> Option<T> {
        if let (Err(fault), true) = (&result, self.warnings.len() < MAX_WARNINGS) {
            self.warnings
                .push(format!("<{}> {IGNORED} {fault}", element.name));
        }
        result.ok()
    }

    /// Reads an attribute that only describes its element, which works without it.
    fn descriptive<V: XmlValue>(
        &mut self,
        element: &XmlElement,
        name: &'static str,
    ) -> Result<Option<V>, IgnoreReason> {
        match element.optional(name) {
            Err(reason) if self.version < Version::V3 => {
                if self.warnings.len() < MAX_WARNINGS {
                    self.warnings.push(format!(
                        "<{}> was read without an attribute, because {reason}",
                        element.name
                    ));
                }
                Ok(None)
            }
            result => result,
        }
    }

    /// Reads every child called `name`, and ignores those that `read` refuses.
    fn all<T>(
        &mut self,
        parent: &XmlElement,
        name: &'static str,
        read: impl Fn(&mut Self, &XmlElement) -> Result<T, IgnoreReason>,
    ) -> Vec<T> {
        let read = |child| {
            let result = read(self, child);
            self.keep(child, result)
        };
        parent.named(name).filter_map(read).collect()
    }

    /// Returns the first valid value among the children called `name`.
    fn first<V: XmlValue>(&mut self, parent: &XmlElement, name: &'static str) -> Option<V> {
        parent
            .named(name)
            .find_map(|child| self.keep(child, child.value()).flatten())
    }

    fn manifest(&mut self, root: &XmlElement) -> Manifest {
        Manifest {
            version: self.version,
            profile: root.string("profile"),
            id: self.first(root, "id"),
            label: self.first(root, "label"),
            lang: self.first(root, "lang"),
            duration: self.first(root, "duration"),
            start_time: self.first(root, "startTime"),
            mime_type: self.first(root, "mimeType"),
            stream_type: self.first(root, "streamType"),
            delivery_type: self.first(root, "deliveryType"),
            base_url: self.first(root, "baseURL"),
            player_verification: self.first(root, "pv-2.0"),
            dvr_info: self
                .all(root, "dvrInfo", |_, e| dvr_info(e))
                .into_iter()
                .next(),
            best_effort_fetch_infos: self.all(root, "bestEffortFetchInfo", |_, e| best_effort(e)),
            bootstrap_infos: self.all(root, "bootstrapInfo", bootstrap_info),
            drm_headers: self.drm_headers(root),
            drm_header_sets: self.all(root, "drmAdditionalHeaderSet", |reader, e| {
                Ok(DrmHeaderSet {
                    id: e.string("id"),
                    headers: reader.drm_headers(e),
                })
            }),
            cue_infos: self.all(root, "cueInfo", |reader, e| {
                Ok(CueInfo {
                    id: e.string("id"),
                    cues: reader.all(e, "cue", cue),
                })
            }),
            timecodes: root
                .named("smpteTimecodes")
                .flat_map(|list| self.all(list, "smpteTimecode", |_, e| timecode(e)))
                .collect(),
            media: self.all(root, "media", Self::media),
            adaptive_sets: self.all(root, "adaptiveSet", |reader, e| {
                Ok(AdaptiveSet {
                    content: content(e)?,
                    media: reader.all(e, "media", Self::media),
                })
            }),
        }
    }

    fn drm_headers(&mut self, parent: &XmlElement) -> Vec<DrmHeader> {
        self.all(parent, "drmAdditionalHeader", |_, element| {
            Ok(DrmHeader {
                id: element.string("id"),
                url: element.string("url"),
                start_timestamp: element.optional("startTimestamp")?,
                prefetch_deadline: element.optional("prefetchDeadline")?,
                data: element.value()?,
            })
        })
    }

    fn media(&mut self, element: &XmlElement) -> Result<Media, IgnoreReason> {
        Ok(Media {
            url: element.string("url"),
            href: element.string("href"),
            stream_id: element.string("streamId"),
            bitrate: self.descriptive(element, "bitrate")?,
            width: self.descriptive(element, "width")?,
            height: self.descriptive(element, "height")?,
            content: content(element)?,
            video_codec: element.string("videoCodec"),
            bootstrap_info_id: element.string("bootstrapInfoId"),
            best_effort_fetch_info_id: element.string("bestEffortFetchInfoId"),
            cue_info_id: element.string("cueInfoId"),
            drm_header_id: element.string("drmAdditionalHeaderId"),
            drm_header_set_id: element.string("drmAdditionalHeaderSetId"),
            groupspec: element.string("groupspec"),
            multicast_stream_name: element.string("multicastStreamName"),
            metadata: self.first(element, "metadata"),
            xmp_metadata: self.first(element, "xmpMetadata"),
            moov: self.first(element, "moov"),
        })
    }
}

fn content(element: &XmlElement) -> Result<Content, IgnoreReason> {
    Ok(Content {
        media_type: element.optional("type")?,
        alternate: element.optional("alternate")?.unwrap_or(false),
        label: element.string("label"),
        lang: element.string("lang"),
        audio_codec: element.string("audioCodec"),
    })
}

fn bootstrap_info(
    reader: &mut ManifestReader,
    element: &XmlElement,
) -> Result<BootstrapInfo, IgnoreReason> {
    let url = element.string("url");
    Ok(BootstrapInfo {
        id: element.string("id"),
        profile: element.string("profile"),
        fragment_duration: reader.descriptive(element, "fragmentDuration")?,
        segment_duration: reader.descriptive(element, "segmentDuration")?,
        data: element
            .value()
            .or_else(|fault| url.as_ref().map(|_| None).ok_or(fault))?,
        url,
    })
}

fn best_effort(element: &XmlElement) -> Result<BestEffortFetchInfo, IgnoreReason> {
    Ok(BestEffortFetchInfo {
        id: element.string("id"),
        fragment_duration: element.optional("fragmentDuration")?,
        segment_duration: element.optional("segmentDuration")?,
    })
}

fn dvr_info(element: &XmlElement) -> Result<DvrInfo, IgnoreReason> {
    Ok(DvrInfo {
        id: element.string("id"),
        url: element.string("url"),
        window_duration: element.limit("windowDuration")?,
        begin_offset: element.limit("beginOffset")?,
        end_offset: element.limit("endOffset")?,
        offline: element.optional("offline")?.unwrap_or(false),
    })
}

fn cue(reader: &mut ManifestReader, element: &XmlElement) -> Result<Cue, IgnoreReason> {
    Ok(Cue {
        id: element.string("id").unwrap_or_default(),
        cue_type: element.string("type").unwrap_or_default(),
        time: element.required("time")?,
        duration: element.optional("duration")?.unwrap_or_default(),
        program_id: element.string("programId"),
        avail_num: reader.descriptive(element, "availNum")?,
        avails_expected: reader.descriptive(element, "availsExpected")?,
    })
}

fn timecode(element: &XmlElement) -> Result<Timecode, IgnoreReason> {
    Ok(Timecode {
        timestamp: element.required("timestamp")?,
        smpte: element.required("smpte")?,
        date: element.string("date"),
        timezone: element.string("timezone"),
    })
}
