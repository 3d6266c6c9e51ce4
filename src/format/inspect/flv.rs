// SPDX-License-Identifier: MPL-2.0

//! Describes FLV tags and their script data, exactly as they are stored.

use super::{Outline, error, flag, integer, joined, list, nonzero, text};
use crate::format::amf::{Message, Value};
use crate::format::bytes::Reader;
use crate::format::flv::{FileHeader, Packet, TRAILER_LEN, Tag, TagType};
use crate::format::media::TrackKind;

pub(super) fn file(data: &[u8]) -> Outline {
    let mut reader = Reader::new(data);
    let (Ok([.., version, flags]), Ok(header_len)) = (reader.array::<5>(), reader.u32()) else {
        return error("the FLV header is cut short");
    };
    let header = FileHeader::from_flags(flags);
    let start = (header_len as usize).saturating_add(TRAILER_LEN);
    Outline::record([
        ("format", text("FLV")),
        ("version", integer(version)),
        ("audio", Some(Outline::Flag(header.audio))),
        ("video", Some(Outline::Flag(header.video))),
        ("tags", tags(data.get(start..).unwrap_or_default(), start)),
    ])
}

/// Describes a run of tags that lies at `base` in its file. After damage it goes on with the next
/// tag whose trailer is right.
pub(super) fn tags(data: &[u8], base: usize) -> Option<Outline> {
    let tag_at = |offset: usize| {
        let tag = Tag::parse(&data[offset..])
            .filter(|tag| !matches!(tag.header.kind, TagType::Other(_)))?;
        let end = offset + tag.header.tag_len() as usize;
        Some((
            tag,
            Reader::new(&data[end..]).u32() == Ok(tag.header.tag_len()),
        ))
    };
    let mut offset = 0;
    let mut found = Vec::new();
    while offset < data.len() {
        let place = Outline::record([("offset", integer(base + offset))]);
        if let Some((tag, intact)) = tag_at(offset) {
            found.push(joined(place, describe_tag(tag, intact)));
            offset += tag.header.tag_len() as usize + TRAILER_LEN;
        } else {
            let next =
                (offset..data.len()).find(|&next| tag_at(next).is_some_and(|(_, intact)| intact));
            let len = next.unwrap_or(data.len()) - offset;
            found.push(joined(
                place,
                error(format!("{len} bytes are not a whole tag")),
            ));
            offset += len;
        }
    }
    list(found)
}

fn describe_tag(tag: Tag, intact: bool) -> Outline {
    let fields = Outline::record([
        (
            "type",
            text(format!("{:?}", tag.header.kind).to_lowercase()),
        ),
        ("size", integer(tag.header.body_len)),
        ("time", integer(tag.header.timestamp)),
        ("encrypted", flag(tag.header.filtered)),
        ("wrong_trailer", flag(!intact)),
    ]);
    let mut packets: Vec<_> = tag
        .packets()
        .map(|packet| packet.map_or_else(error, describe_packet))
        .collect();
    match (tag.script(), packets.len()) {
        (Some(script), _) => joined(fields, message(script)),
        (None, 1) => joined(fields, packets.remove(0)),
        (None, _) => joined(fields, Outline::record([("tracks", list(packets))])),
    }
}

fn describe_packet(packet: Packet) -> Outline {
    let is_picture = packet.is_frame() && packet.track.media == TrackKind::Video;
    Outline::record([
        ("track", nonzero(packet.track.number)),
        (
            "codec",
            packet
                .codec
                .map_or_else(text, |codec| text(format!("{codec:?}"))),
        ),
        ("packet", text(format!("{:?}", packet.kind).to_lowercase())),
        ("keyframe", flag(is_picture && packet.keyframe)),
        ("composition", nonzero(packet.composition)),
    ])
}

/// Describes an AMF0 message.
pub(super) fn message(data: &[u8]) -> Outline {
    let message = Message::parse(data);
    Outline::record([
        ("name", text(&message.name)),
        ("arguments", list(message.arguments.iter().map(value))),
        ("error", message.error.and_then(text)),
    ])
}

fn value(amf: &Value) -> Outline {
    match amf {
        Value::Undefined | Value::Null => Outline::Null,
        Value::Boolean(flag) => Outline::Flag(*flag),
        Value::Number(number) | Value::Date(number) => Outline::Number(*number),
        Value::String(text) | Value::Xml(text) => Outline::Text(text.clone()),
        Value::Bytes(data) => Outline::bytes(data),
        Value::Array(items) => Outline::List(items.iter().map(value).collect()),
        Value::Dictionary(pairs) => Outline::List(
            pairs
                .iter()
                .map(|(key, item)| Outline::List(vec![value(key), value(item)]))
                .collect(),
        ),
        Value::Object(members) | Value::TypedObject(_, members) | Value::EcmaArray(members) => {
            Outline::Record(
                members
                    .iter()
                    .map(|(name, member)| (name.clone(), value(member)))
                    .collect(),
            )
        }
    }
}
