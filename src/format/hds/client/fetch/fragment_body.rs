// SPDX-License-Identifier: MPL-2.0

//! The FLV tags in the body of a fragment (F4V 10.1, Annex C.3).
//!
//! Normally only `mdat` boxes are read. The offsets in a real `moof` point into the segment that
//! the fragment was cut from, and some packagers write no `moof` at all.

use bytes::Bytes;

use crate::format::boxes::{self, BoxError, BoxHeader};
use crate::format::crypto::ADDITIONAL_HEADER;
use crate::format::f4v::hinted_movie::HintedMovie;
use crate::format::flv::{self, PacketKind, TAG_HEADER_LEN, TRAILER_LEN, TagHeader, TagType};
use crate::format::hds::client::bootstrap::ROUNDING;
use crate::format::hds::client::{Fault, FaultKind, Millis};

pub(crate) const MAX_FRAGMENT_SIZE: usize = 96 << 20;
const MAX_TAGS: usize = 250_000;
/// The tag types of Akamai's own encryption.
const AKAMAI_TYPES: [TagType; 2] = [TagType::Other(10), TagType::Other(11)];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum AvKind {
    Audio,
    Video,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TagRole {
    /// An audio or video frame. All audio frames are keyframes.
    Frame {
        kind: AvKind,
        is_key: bool,
        composition: Millis,
    },
    Config(AvKind),
    /// Any other audio or video tag, such as the end of a sequence.
    Signal(AvKind),
    /// `onMetaData` or `onXMPData`.
    Metadata,
    DrmHeader,
    Data,
}

impl TagRole {
    fn of(tag: &flv::Tag) -> Self {
        let kind = match tag.header.kind {
            TagType::Audio => AvKind::Audio,
            TagType::Video => AvKind::Video,
            _ => {
                let is = |name| tag.script().is_some_and(|script| is_call_of(name, script));
                return match () {
                    _ if is("onMetaData") || is("onXMPData") => Self::Metadata,
                    _ if is(ADDITIONAL_HEADER) => Self::DrmHeader,
                    _ => Self::Data,
                };
            }
        };
        match tag.packets().next() {
            Some(Ok(packet)) if packet.is_frame() => Self::Frame {
                kind,
                is_key: packet.keyframe,
                composition: Millis(packet.composition.into()),
            },
            Some(Ok(packet)) if packet.kind == PacketKind::Config && packet.track.number == 0 => {
                Self::Config(kind)
            }
            _ => Self::Signal(kind),
        }
    }

    pub fn kind(self) -> Option<AvKind> {
        match self {
            Self::Frame { kind, .. } | Self::Config(kind) | Self::Signal(kind) => Some(kind),
            _ => None,
        }
    }

    pub fn is_frame(self) -> bool {
        matches!(self, Self::Frame { .. })
    }
}

/// Returns whether AMF0 data starts with the string `name`.
pub(crate) fn is_call_of(name: &str, script: &[u8]) -> bool {
    let rest = script.strip_prefix(&[2, 0, name.len() as u8]);
    rest.is_some_and(|rest| rest.starts_with(name.as_bytes()))
}

#[derive(Debug, Clone)]
pub(crate) struct FragmentTag {
    pub header: TagHeader,
    pub role: TagRole,
    pub body: Bytes,
}

#[derive(Debug, Default)]
pub(crate) struct FragmentBody {
    pub tags: Vec<FragmentTag>,
    /// Describes a defect that was repaired without loss of media.
    pub repair: Option<&'static str>,
}

fn damaged(text: impl std::fmt::Display) -> Fault {
    Fault::new(FaultKind::Damaged, text)
}

impl FragmentBody {
    /// Parses a fragment, whose duration according to the bootstrap is `duration`. `movie` is set if
    /// the manifest says that the tags must be built from hint samples.
    pub fn parse(
        data: &Bytes,
        duration: Millis,
        movie: Option<&HintedMovie>,
    ) -> Result<Self, Fault> {
        match movie.map(|movie| movie.flv_tags(data)) {
            None => Self::from_mdat(data, duration),
            Some(Ok(tags)) => {
                let mut body = Self::default();
                body.read_tags(tags.into()).map(|()| body)
            }
            // A server may have turned the hints into tags already.
            Some(Err(error)) => Self::from_mdat(data, duration).map_err(|_| damaged(error)),
        }
    }

    fn from_mdat(data: &Bytes, duration: Millis) -> Result<Self, Fault> {
        let mut body = Self::default();
        let mut has_mdat = false;
        let mut end = 0;
        for child in boxes::children(data) {
            match child {
                Ok(child) => {
                    end = child.offset + child.header_len + child.body.len();
                    if &child.kind.0 == b"mdat" {
                        has_mdat = true;
                        body.read_tags(data.slice_ref(child.body))?;
                    }
                }
                Err(error @ BoxError::BodyCut(kind)) if &kind.0 == b"mdat" => {
                    // Either the size is wrong or the end is missing. The tags' times tell which.
                    let header = BoxHeader::parse(&data[end..]).map_err(damaged)?;
                    body.read_tags(data.slice(end + header.len..))?;
                    if body.repair.is_some() || !body.fills_duration(duration) {
                        return Err(damaged(error));
                    }
                    has_mdat = true;
                    body.repair = Some("its mdat box claims more bytes than it has");
                }
                Err(error @ BoxError::BodyCut(kind))
                    if matches!(&kind.0, b"afra" | b"abst" | b"moof") =>
                {
                    return Err(damaged(error));
                }
                Err(_) => body.repair = Some("stray bytes follow its last box"),
            }
        }
        match has_mdat {
            true => Ok(body),
            false => Err(damaged(
                "it has no mdat box, so it is cut short or is no HDS fragment",
            )),
        }
    }

    /// Returns which kinds of media the fragment has.
    pub fn contents(&self) -> flv::FileHeader {
        let has = |kind| self.tags.iter().any(|tag| tag.role.kind() == Some(kind));
        flv::FileHeader {
            audio: has(AvKind::Audio),
            video: has(AvKind::Video),
        }
    }

    fn read_tags(&mut self, data: Bytes) -> Result<(), Fault> {
        let mut rest = &data[..];
        while !rest.is_empty() {
            if rest.len() < TRAILER_LEN || rest.iter().all(|&byte| byte == 0) {
                self.repair = Some("stray bytes follow its last tag");
                break;
            }
            let offset = data.len() - rest.len();
            let cut = || damaged(format!("its media ends inside the tag at byte {offset}"));
            let tag = flv::Tag::parse(rest).ok_or_else(cut)?;
            rest = &rest[TAG_HEADER_LEN + tag.body.len()..];
            let trailer = rest.split_off(..TRAILER_LEN);
            if trailer.is_none() {
                rest = &[];
                self.repair = Some("its last tag has no trailer");
            }

            let is_framed = trailer == Some(&tag.header.tag_len().to_be_bytes());
            if matches!(tag.header.kind, TagType::Other(_)) && !is_framed {
                return Err(damaged(format!(
                    "its media has no FLV tag at byte {offset}"
                )));
            }
            if AKAMAI_TYPES.contains(&tag.header.kind) {
                let text = "it is protected content, encrypted by a scheme of Akamai's that is not supported";
                return Err(Fault::new(FaultKind::Protected, text));
            }
            if self.tags.len() == MAX_TAGS {
                return Err(Fault::invalid(format!(
                    "it is past the limit of {MAX_TAGS} tags"
                )));
            }
            self.tags.push(FragmentTag {
                header: tag.header,
                role: TagRole::of(&tag),
                body: data.slice_ref(tag.body),
            });
        }
        Ok(())
    }

    /// Returns whether the frames fill `duration`, apart from the last frame and rounding.
    fn fills_duration(&self, duration: Millis) -> bool {
        let mut times = self
            .tags
            .iter()
            .filter(|tag| tag.role.is_frame())
            .map(|tag| tag.header.timestamp);
        let span = times
            .next()
            .zip(times.next_back())
            .map(|(first, last)| last.wrapping_sub(first));
        span.is_some_and(|span| Millis(span.into()) + ROUNDING >= duration)
    }
}
