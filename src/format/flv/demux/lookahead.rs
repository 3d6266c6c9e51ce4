// SPDX-License-Identifier: MPL-2.0

//! Reads the frames after the current tag without consuming them.

use super::framer::{Framed, Framer};
use super::timeline::FrameStamp;
use super::track::SLICE_TOLERANCE;
use crate::format::codec::nal;
use crate::format::codec::normalise::{NalSyntax, UnitClass};
use crate::format::flv::packet::{Packet, Packets};
use crate::format::flv::tag::Tag;
use crate::format::media::input_window::{Need, Window};
use crate::format::media::time::Nanos;

/// How many bytes after the current tag are read.
const MAX_LOOKAHEAD: u64 = 4 << 20;
/// How many frames of other tracks may lie between two slices of a picture.
const MAX_INTERLEAVED: usize = 32;
/// A composition offset past this is garbage.
const MAX_COMPOSITION: Nanos = Nanos::from_seconds(15 * 60);

/// Returns the packet's composition offset, unless it is absurd.
#[inline]
pub(super) fn composition(packet: &Packet) -> Option<Nanos> {
    Some(Nanos::from_millis(packet.composition.into()))
        .filter(|offset| offset.distance(Nanos::ZERO) <= MAX_COMPOSITION)
}

/// Returns the times of the tag's first coded frame. Other tags do not move the timeline, because
/// their timestamps are often arbitrary. `packets` must not be past the tag's first packet.
#[inline(always)]
pub(super) fn stamp(tag: &Tag, packets: &Packets) -> Option<FrameStamp> {
    let of = |packet: &Packet| {
        (packet.is_frame() && packet.codec.is_ok()).then(|| FrameStamp {
            track: packet.track,
            timestamp: tag.header.timestamp,
            composition: composition(packet).unwrap_or_default(),
        })
    };
    let first = packets.current().and_then(|packet| of(packet.ok()?));
    first.or_else(|| packets.clone().flatten().find_map(|packet| of(&packet)))
}

/// Returns the payload of a tag that holds NAL units of one track, unencrypted.
fn nal_payload<'a>(tag: &Tag<'a>) -> Option<(NalSyntax, &'a [u8])> {
    let packet = tag.packets().next()?.ok()?;
    let syntax = NalSyntax::of(packet.codec.ok()?)?;
    let is_only_packet = packet.payload.end == tag.body.len();
    (is_only_packet && !tag.header.filtered).then(|| (syntax, &tag.body[packet.payload]))
}

/// Tells whether a tag that is marked as a frame holds only empty units, or units that precede a
/// picture. Its timestamp may be as arbitrary as a sequence header's.
pub(super) fn lacks_picture(tag: &Tag) -> bool {
    // With another length size, the lengths do not add up, and the tag counts as a picture.
    const LENGTH_SIZE: usize = 4;
    nal_payload(tag).is_some_and(|(syntax, payload)| {
        let is_header = |unit: &[u8]| {
            unit.is_empty()
                || matches!(
                    syntax.class(unit),
                    UnitClass::ParameterSet | UnitClass::Prefix
                )
        };
        payload.len() >= LENGTH_SIZE
            && nal::units(payload, LENGTH_SIZE).all(|unit| unit.is_ok_and(is_header))
    })
}

/// Lists the tags with a picture or sound from the framer's position, up to the next file header.
pub(super) fn frames<'a>(
    mut framer: Framer,
    window: &Window<'a>,
) -> impl Iterator<Item = Result<(FrameStamp, Tag<'a>), Need>> + use<'a> {
    let limit = framer.position() + MAX_LOOKAHEAD;
    let window = window.until(limit);
    std::iter::from_fn(move || {
        loop {
            match framer.poll_item(&window) {
                Ok(Framed::Tag { tag, .. }) => match stamp(&tag, &tag.packets()) {
                    Some(stamp) if !lacks_picture(&tag) => return Some(Ok((stamp, tag))),
                    _ => continue,
                },
                Ok(Framed::Damage(_)) => continue,
                Err(need) if window.end() < limit => return Some(Err(Need(need.0.min(limit)))),
                _ => return None,
            }
        }
    })
}

/// Tells whether the next frame of `current`'s track, from the framer's position, is another slice
/// of the same picture.
pub(super) fn picture_continues(
    current: FrameStamp,
    length_size: usize,
    framer: Framer,
    window: &Window,
) -> Result<bool, Need> {
    for frame in frames(framer, window).take(MAX_INTERLEAVED) {
        let (next, tag) = frame?;
        if next.track == current.track {
            let step = next.timestamp.wrapping_sub(current.timestamp).cast_signed();
            let continues = nal_payload(&tag).is_some_and(|(syntax, payload)| {
                let first = match payload {
                    [0, 0, 0, 1, unit @ ..] => unit,
                    _ => payload.get(length_size..).unwrap_or_default(),
                };
                syntax.class(first) == UnitClass::Slice && syntax.continues_picture(first)
            });
            return Ok(
                continues && Nanos::from_millis(step.unsigned_abs().into()) <= SLICE_TOLERANCE
            );
        }
    }
    Ok(false)
}
